#!/usr/bin/env python3
"""Scores klproj and scikit-learn's LDA on Fashion-MNIST's own training and test rows.

    fashion.py KLPROJ [FOLDER]

FOLDER holds the four gzipped idx files. The default is where Debian's dataset-fashion-mnist puts them.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier

PIXELS, DIMS = 784, (2, 4, 8)

Array = NDArray[Any]


def read(folder: Path, part: str) -> tuple[Array, Array]:
    images = gzip.decompress((folder / f"{part}-images-idx3-ubyte.gz").read_bytes())
    labels = gzip.decompress((folder / f"{part}-labels-idx1-ubyte.gz").read_bytes())
    return np.frombuffer(images, np.uint8, offset=16).reshape(-1, PIXELS), np.frombuffer(labels, np.uint8, offset=8)


def main(binary: str, folder: Path) -> None:
    (train, train_labels), (test, test_labels) = read(folder, "train"), read(folder, "t10k")

    def scores(center: Array, matrix: Array) -> Array:
        seen, unseen = (train - center) @ matrix.T, (test - center) @ matrix.T
        classifiers = QuadraticDiscriminantAnalysis(reg_param=1e-3), KNeighborsClassifier(15)
        return np.array([100 * c.fit(seen, train_labels).score(unseen, test_labels) for c in classifiers])

    lda = LinearDiscriminantAnalysis().fit(train.astype(float), train_labels)
    print("| r | klproj QDA | LDA QDA | lead | klproj 15-NN | LDA 15-NN | lead |\n|---" + "|---:" * 6 + "|")
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        header = ",".join([*(f"pixel{i}" for i in range(PIXELS)), "label"])
        np.savetxt(file.name, np.column_stack([train, train_labels]), "%d", ",", header=header, comments="")
        for dims in DIMS:
            command = [binary, "fit", file.name, "--dims", str(dims), "--output", "-", "--log-level", "error"]
            model = json.loads(subprocess.check_output(command))
            ours = scores(np.array(model["center"]), np.array(model["matrix"]))
            theirs = scores(lda.xbar_, lda.scalings_[:, :dims].T)
            print(f"| {dims} |", *(f"{a:.1f} | {b:.1f} | {a - b:+.1f} |" for a, b in zip(ours, theirs, strict=True)))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2] if len(sys.argv) == 3 else "/usr/share/datasets/fashion-mnist"))
