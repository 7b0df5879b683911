#!/usr/bin/env python3
"""Scores a klproj binary against scikit-learn on labelled CSV files.

    judge.py accuracy  KLPROJ FILE...   held-out accuracy after projection
    judge.py stability KLPROJ FILE...   what ten refits cost a frozen classifier

Each file has a `label` column; every other column is a feature. Needs pandas and scikit-learn.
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
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

MAX_ROWS, MIN_CLASS_ROWS, DIMS = 8000, 20, (2, 4, 8)

Projection = Callable[[pd.DataFrame], Any]


def load(path: str) -> pd.DataFrame:
    table = pd.read_csv(path, keep_default_na=False, dtype={"label": str})
    table = table.sample(min(len(table), MAX_ROWS), random_state=0)
    return table[table.groupby("label")["label"].transform("size") >= MIN_CLASS_ROWS]


def split(table: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    train, test = train_test_split(table, test_size=0.3, random_state=seed, stratify=table["label"])
    return train, test


def klproj(binary: str, train: pd.DataFrame, dims: int, folder: str, refit: bool = False) -> Projection:
    """Fits with the binary's defaults and returns the projection as a function of a table."""
    data, path = Path(folder, "train.csv"), Path(folder, "model.json")
    train.to_csv(data, index=False)
    previous = ["--previous", path.replace(Path(folder, "previous.json"))] if refit else []
    command = [binary, "fit", data, "--label", "label", "--dims", str(dims), "--output", path, *previous]
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"fit failed: {done.stderr.strip()}")
    model = json.loads(path.read_text())
    matrix = np.array(model["matrix"])
    if len(matrix) != dims:
        sys.exit(f"asked for {dims} dimensions, got {len(matrix)}")
    return lambda table: (table[model["features"]].to_numpy(float) - model["center"]) @ matrix.T


def peer(name: str, train: pd.DataFrame, dims: int) -> Projection:
    features = train.columns.drop("label")
    if name == "lda":
        method = LinearDiscriminantAnalysis(n_components=min(dims, train["label"].nunique() - 1))
    else:
        method = make_pipeline(StandardScaler(), PCA(dims, svd_solver="full"))
    method.fit(train[features], train["label"])
    return lambda table: method.transform(table[features])


def scores(project: Projection, train: pd.DataFrame, test: pd.DataFrame) -> list[float]:
    classifiers = (
        LogisticRegression(max_iter=200),
        QuadraticDiscriminantAnalysis(reg_param=1e-3),
        KNeighborsClassifier(15),
    )
    return [100 * c.fit(project(train), train["label"]).score(project(test), test["label"]) for c in classifiers]


def accuracy(binary: str, paths: list[str], folder: str) -> float:
    """Prints logistic / QDA / 15-NN accuracy for each file; returns the mean lead over LDA."""
    leads = []
    for path in paths:
        table = load(path)
        runs: dict[str, list[list[float]]] = {"klproj": [], "lda": [], "pca": []}
        for seed in range(1 if len(table) > 3000 else 3):
            train, test = split(table, seed)
            for dims in DIMS:
                runs["klproj"].append(scores(klproj(binary, train, dims, folder), train, test))
                for name in ("lda", "pca"):
                    runs[name].append(scores(peer(name, train, dims), train, test))
        means = {name: np.mean(run, axis=0) for name, run in runs.items()}
        print(f"{Path(path).name:16}", *(f"{name} {m[0]:.1f}/{m[1]:.1f}/{m[2]:.1f} " for name, m in means.items()))
        leads.append(np.mean(means["klproj"] - means["lda"]))
    print(f"points ahead of LDA: mean {np.mean(leads):.2f}, worst file {min(leads):.2f}")
    return float(np.mean(leads))


def stability(binary: str, paths: list[str], folder: str) -> float:
    """Freezes a 15-NN on the first model's output, refits ten times; returns the worst loss."""
    losses = []
    for path in paths:
        train, test = split(load(path), 0)
        loss = {}
        for name in ("klproj", "lda"):
            run: list[float] = []
            for share in np.linspace(0.3, 1, 11):
                seen = train[: int(share * len(train))]
                project = klproj(binary, seen, 4, folder, refit=bool(run)) if name == "klproj" else peer(name, seen, 4)
                if not run:
                    frozen = KNeighborsClassifier(15).fit(project(seen), seen["label"])
                run.append(100 * frozen.score(project(test), test["label"]))
            loss[name] = run[0] - min(run)
        print(f"{Path(path).name:16}", *(f"{name} loses {points:.1f} " for name, points in loss.items()))
        losses.append(loss["klproj"])
    print(f"points lost to refits: mean {np.mean(losses):.2f}, worst file {max(losses):.2f}")
    return max(losses)


if __name__ == "__main__":
    if len(sys.argv) < 4 or sys.argv[1] not in ("accuracy", "stability"):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        {"accuracy": accuracy, "stability": stability}[sys.argv[1]](sys.argv[2], sys.argv[3:], scratch)
