#!/usr/bin/env python3
"""Repeats the stability check of judge.py on several splits, and shows what stability costs.

    refits.py KLPROJ FILE...

On a small file one test row is worth more than a point, so a single split says little.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from judge import Projection, klproj, load, split
from sklearn.neighbors import KNeighborsClassifier

SPLITS, DIMS = 5, 4


def measure(binary: str, train: pd.DataFrame, test: pd.DataFrame, folder: str) -> list[float]:
    def learn(project: Projection, rows: pd.DataFrame) -> KNeighborsClassifier:
        return KNeighborsClassifier(15).fit(project(rows), rows["label"])

    def score(classifier: KNeighborsClassifier, project: Projection) -> float:
        return 100 * float(classifier.score(project(test), test["label"]))

    run: list[float] = []
    for share in np.linspace(0.3, 1, 11):
        seen = train[: int(share * len(train))]
        project = klproj(binary, seen, DIMS, folder, refit=bool(run))
        if not run:
            frozen = learn(project, seen)
        run.append(score(frozen, project))
    fresh = klproj(binary, train, DIMS, folder)
    behind = score(learn(fresh, train), fresh) - score(learn(project, train), project)
    return [run[0] - min(run), run[-1] - run[0], behind]


def main(binary: str, paths: list[str], folder: str) -> None:
    print("| file | frozen: worst loss | on the worst split | frozen: final gain | retrained: behind a fresh fit |")
    print("|---" + "|---:" * 4 + "|")
    for path in paths:
        table = load(path)
        runs = np.array([measure(binary, *split(table, seed), folder) for seed in range(1, 1 + SPLITS)])
        loss, gain, behind = runs.mean(axis=0)
        print(f"| {Path(path).stem} | {loss:.1f} | {runs[:, 0].max():.1f} | {gain:+.1f} | {behind:+.1f} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2:], scratch)
