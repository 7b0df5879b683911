#!/usr/bin/env python3
"""Scores a klproj binary against scikit-learn on labelled CSV files.

    judge.py accuracy  KLPROJ FILE...   points ahead of LDA, on held-out rows after projection
    judge.py stability KLPROJ FILE...   what ten refits cost a frozen classifier

Each file has a `label` column; every other column is a feature. Needs pandas and scikit-learn.
A score is the mean of plain and balanced accuracy, over four kinds of classifier and the widths below.
LDA is scikit-learn's, plain or with Ledoit-Wolf shrinkage: whichever scores higher on that file.
klproj has its default settings, unless variables such as KLPROJ_OUTLIERS change them.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

MAX_ROWS, MIN_CLASS_ROWS = 8000, 20
CLASSIFIERS = "logistic", "QDA", "15-NN", "forest"

Array = NDArray[Any]
Projection = Callable[[pd.DataFrame], Array]


def read(path: str) -> pd.DataFrame:
    return pd.read_csv(path, keep_default_na=False, dtype={"label": str})


def load(path: str) -> pd.DataFrame:
    table = read(path)
    table = table.sample(min(len(table), MAX_ROWS), random_state=0)
    return table[table.groupby("label")["label"].transform("size") >= MIN_CLASS_ROWS]


def name_of(path: str) -> str:
    return Path(path).name.split(".")[0]


def features(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="label")


def split(table: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    train, test = train_test_split(table, test_size=0.3, random_state=seed, stratify=table["label"])
    return train, test


def splits(table: pd.DataFrame) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    return [split(table, seed) for seed in range(1 if len(table) > 3000 else 3)]


def widths(table: pd.DataFrame) -> list[int]:
    count = table.shape[1] - 1
    return [r for r in ((2, 4, 8) if count < 384 else (4, 16)) if r < count]


def projection(model: dict[str, Any]) -> Projection:
    matrix = np.array(model["matrix"])
    return lambda table: (table[model["features"]].to_numpy(float) - model["center"]) @ matrix.T


def klproj(binary: str, train: pd.DataFrame, dims: int, previous: dict[str, Any] | None = None) -> dict[str, Any]:
    """Returns the model that `klproj fit` gives."""
    with tempfile.TemporaryDirectory() as folder:
        data, before = Path(folder, "train.csv"), Path(folder, "previous.json")
        train.to_csv(data, index=False)
        command = [binary, "fit", str(data), "--dims", str(dims), "--output", "-"]
        if previous:
            before.write_text(json.dumps(previous))
            command += ["--previous", str(before)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"fit failed: {done.stderr.strip()}")
    model: dict[str, Any] = json.loads(done.stdout)
    return model


def lda(train: pd.DataFrame, dims: int, shrunk: bool = False) -> Projection:
    """Gives at most K - 1 axes."""
    options = {"solver": "eigen", "shrinkage": "auto"} if shrunk else {}
    method = make_pipeline(StandardScaler(), LinearDiscriminantAnalysis(**options)).fit(features(train), train["label"])
    return lambda table: method.transform(features(table))[:, :dims]


def scores(project: Projection, train: pd.DataFrame, test: pd.DataFrame) -> Array:
    """Plain and balanced accuracy of each classifier. For the second, its odds are divided by the priors."""
    classes, counts = np.unique(train["label"], return_counts=True)
    z, test_z, result = project(train), project(test), []
    for classifier in (
        LogisticRegression(max_iter=200),
        QuadraticDiscriminantAnalysis(solver="eigen", shrinkage=1e-3, tol=0),
        KNeighborsClassifier(15),
        RandomForestClassifier(30, min_samples_leaf=5, random_state=0),
    ):
        odds = classifier.fit(z, train["label"]).predict_proba(test_z)
        plain = np.mean(classes[odds.argmax(1)] == np.asarray(test["label"]))
        result.append((plain, balanced_accuracy_score(test["label"], classes[(odds / counts).argmax(1)])))
    return np.array(np.multiply(100, result))


def neighbours(project: Projection, train: pd.DataFrame) -> Callable[[Projection, pd.DataFrame], float]:
    """Trains a 15-NN on one projection, and returns a function that scores it on any."""
    classifier = KNeighborsClassifier(15).fit(project(train), train["label"])
    return lambda later, test: 100 * float(classifier.score(later(test), test["label"]))


def heading(*columns: str) -> None:
    row(*columns)
    row("---", *["---:"] * (len(columns) - 1))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def signed(points: float) -> str:
    return f"{points:+.1f}".replace("-", "−").replace("−0.0", "0.0").replace("+0.0", "0.0")


def accuracy(binary: str, paths: list[str]) -> None:
    leads = []
    heading("file", "LDA's score", "lead", *CLASSIFIERS)
    for path in paths:
        table, peers = load(path), []
        cases = [(train, test, dims) for train, test in splits(table) for dims in widths(table)]
        for shrunk in (False, True):
            try:
                peers.append([scores(lda(train, dims, shrunk), train, test) for train, test, dims in cases])
            except np.linalg.LinAlgError as error:
                print(f"{name_of(path)}: LDA with shrunk={shrunk} is left out: {error}", file=sys.stderr)
        ours = [scores(projection(klproj(binary, train, dims)), train, test) for train, test, dims in cases]
        theirs = np.array(max(peers, key=lambda runs: np.mean(runs)))
        leads.append((ours - theirs).mean(axis=(0, 2)))
        row(name_of(path), f"{theirs.mean():.1f}", *map(signed, (leads[-1].mean(), *leads[-1])))
    row("mean", "", f"{np.mean(leads):+.2f}", *map(signed, np.mean(leads, axis=0)))


def refits(binary: str, train: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    """Fits four dimensions to 30% of the rows, and refits ten times as the rest arrive."""
    model, steps = None, []
    for share in np.linspace(0.3, 1, 11):
        seen = train[: int(share * len(train))]
        model = klproj(binary, seen, 4, model)
        steps.append((seen, model))
    return steps


def frozen_loss(projections: list[Projection], first: pd.DataFrame, test: pd.DataFrame) -> float:
    frozen = neighbours(projections[0], first)
    run = [frozen(project, test) for project in projections]
    return run[0] - min(run)


def stability(binary: str, paths: list[str]) -> None:
    """The last figure is the price of stability: how far the last refit scores behind a fresh fit."""
    figures = []
    heading("file", "LDA's loss", "klproj's loss", "versions", "behind a fresh fit")
    for path in paths:
        train, test = split(load(path), 0)
        steps = refits(binary, train)
        ours, theirs = [projection(model) for _, model in steps], [lda(seen, 4) for seen, _ in steps]
        behind = scores(projection(klproj(binary, train, 4)), train, test) - scores(ours[-1], train, test)
        losses = (frozen_loss(projections, steps[0][0], test) for projections in (theirs, ours))
        figures.append((*losses, steps[-1][1]["version"], behind.mean()))
        row(name_of(path), *(f"{x:.1f}" for x in figures[-1]))
    row("mean", *(f"{x:.2f}" for x in np.mean(figures, axis=0)))
    row("worst", *(f"{x:.2f}" for x in np.max(figures, axis=0)))


def run(main: Callable[[str, list[str]], None], arguments: list[str], usage: str | None) -> None:
    """Calls a script's main with KLPROJ FILE..."""
    if len(arguments) < 2:
        sys.exit(usage)
    warnings.simplefilter("ignore")
    main(arguments[0], arguments[1:])


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in ("accuracy", "stability"):
        sys.exit(__doc__)
    run({"accuracy": accuracy, "stability": stability}[sys.argv[1]], sys.argv[2:], __doc__)
