#!/usr/bin/env python3
"""Sets klproj beside LDA, PCA, NCA and SQFA in held-out accuracy and fit time, as Markdown tables.

    peers.py KLPROJ FILE...

Splits, widths and classifiers are those of judge.py. Needs bench/accuracy/requirements.txt.
"""

import io
import os
import resource
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial

import judge
import pandas as pd
import sqfa
import torch
from judge import CLASSIFIERS, Projection, features, lda, load, name_of, scores, split, splits, widths
from sklearn.decomposition import PCA
from sklearn.neighbors import NeighborhoodComponentsAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

NCA_ROWS = 1500  # its time and memory grow with the square of the rows
SQFA_NOISES = (0.01, 0.1, 1.0)

# A fitter returns the projection and the CPU seconds that finding it took.
Fitter = Callable[[pd.DataFrame, int], tuple[Projection, float]]


def timed(fit: Callable[[pd.DataFrame, int], Projection], train: pd.DataFrame, dims: int) -> tuple[Projection, float]:
    start = time.process_time()
    return fit(train, dims), time.process_time() - start


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def klproj(binary: str, train: pd.DataFrame, dims: int) -> tuple[Projection, float]:
    """The time is the whole process's, so unlike the peers' it includes starting and reading the CSV."""
    start = children_seconds()
    return judge.projection(judge.klproj(binary, train, dims)), children_seconds() - start


def pca(train: pd.DataFrame, dims: int) -> Projection:
    method = make_pipeline(StandardScaler(), PCA(dims, svd_solver="full")).fit(features(train))
    return lambda table: method.transform(features(table))


def nca(train: pd.DataFrame, dims: int) -> Projection:
    rows = train[:NCA_ROWS]
    method = make_pipeline(StandardScaler(), NeighborhoodComponentsAnalysis(dims, random_state=0))
    method.fit(features(rows), rows["label"])
    return lambda table: method.transform(features(table))


def sqfa_at(noise: float, train: pd.DataFrame, dims: int) -> Projection:
    scaler = StandardScaler().fit(features(train))
    x = torch.tensor(scaler.transform(features(train)))
    torch.manual_seed(0)
    model = sqfa.model.SQFA(n_dim=x.shape[1], feature_noise=noise, n_filters=dims).double()
    model.fit_pca(X=x)
    with redirect_stdout(io.StringIO()):  # it reports each stop
        model.fit(X=x, y=torch.tensor(pd.factorize(train["label"])[0]), show_progress=False)
    filters = model.filters.detach().numpy()
    return lambda table: scaler.transform(features(table)) @ filters.T


def tuned_sqfa(train: pd.DataFrame, dims: int) -> tuple[Projection, float]:
    """Chooses the regularization on a part of the training rows. Only the last fit is timed."""
    inner, check = split(train, 0)
    noise = max(SQFA_NOISES, key=lambda n: scores(sqfa_at(n, inner, dims), inner, check).mean())
    return timed(partial(sqfa_at, noise), train, dims)


def measure(path: str, fitters: dict[str, Fitter]) -> list[dict[str, object]]:
    table, results = load(path), []
    for train, test in splits(table):
        for dims in widths(table):
            for name, fit in fitters.items():
                project, seconds = fit(train, dims)
                accuracy = dict(zip(CLASSIFIERS, scores(project, train, test).mean(axis=1), strict=True))
                place: dict[str, object] = {"file": name_of(path), "method": name, "width": f"r = {dims}"}
                results.append(place | accuracy | {"ms": 1000 * seconds})
    print(f"finished {path}", file=sys.stderr, flush=True)
    return results


def show(title: str, table: pd.DataFrame, digits: int, best: Callable[..., float]) -> None:
    print(f"\n{title}\n\n| | " + " | ".join(table.columns) + " |\n|---" + "|---:" * len(table.columns) + "|")
    for name, row in table.round(digits).iterrows():
        cells = (f"**{x:,.{digits}f}**" if x == best(row) else f"{x:,.{digits}f}" for x in row)
        print(f"| {name} | " + " | ".join(cells) + " |")


def report(results: pd.DataFrame) -> None:
    classifiers = list(CLASSIFIERS)
    results["accuracy"] = results[classifiers].mean(axis=1)
    # Each file counts once, however many splits it had.
    cells = results.groupby(["file", "width", "method"], sort=False).mean().reset_index()
    by_file = cells.pivot_table("accuracy", "file", "method", sort=False)
    by_width = cells.pivot_table("accuracy", "width", "method", sort=False)
    by_classifier = cells.groupby("method", sort=False)[classifiers].mean().T
    accuracy = pd.concat([by_file, by_width, by_classifier, by_file.mean().to_frame("all").T])
    show("Held-out accuracy in percent", accuracy, 1, max)
    show("CPU milliseconds for one fit", cells.pivot_table("ms", "file", "method", sort=False), 0, min)


def main(binary: str, paths: list[str]) -> None:
    fitters: dict[str, Fitter] = {
        "klproj": partial(klproj, binary),
        "LDA": partial(timed, lda),
        "shrunk LDA": partial(timed, partial(lda, shrunk=True)),
        "PCA": partial(timed, pca),
        "NCA": partial(timed, nca),
        "SQFA": tuned_sqfa,
    }
    os.environ["GOMAXPROCS"] = "1"
    torch.set_num_threads(1)
    with threadpool_limits(1):
        report(pd.DataFrame([result for path in paths for result in measure(path, fitters)]))


if __name__ == "__main__":
    judge.run(main, sys.argv[1:], __doc__)
