#!/usr/bin/env python3
"""Repeats the experiments of Chen and Kortje with klproj: prints Markdown tables and writes two figures.

Needs Go and bench/requirements.txt. docs/paper.md discusses the results.
"""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import plots
from gaussians import ROOT, Array, Gaussian, Library, Pair, Projection, library, retained, split_kl
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.svm import SVC

WIDTHS = range(1, 11)
RANDOM_STARTS = 5
FEATURES, TRAIN_ROWS, TEST_ROWS, DRAWS = 6, 10_000, 1_000, 100
# D_mu / D_Sigma in the sampled study. The paper gives none, so these are those of its first experiment.
REGIMES = {"large-μ": 778.4 / 168.2, "small-μ": 1.7 / 220.8}
SAMPLED_METHODS = {"Algorithm 1": "large-mu", "Algorithm 2": "small-mu", "LoL": "lol", "auto": "auto"}


def table(title: str, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    names = [str(name) for name in header]
    print(f"\n{title}\n\n| " + " | ".join(names) + " |\n|---" + "|---:" * (len(names) - 1) + "|")
    for row in rows:
        print("| " + " | ".join(f"{x:.3f}" if isinstance(x, float) else str(x) for x in row) + " |", flush=True)


def signal_cases() -> dict[str, Pair]:
    """Returns the two cases of x = Hs + z, with t = 10 and d = 100."""
    cases = {}
    for case in json.loads((ROOT / "projector/testdata/two-class.json").read_text()):
        h = np.array(case["channel"])
        noise = case["noise_variance"] * np.eye(len(h))
        p, q = (Gaussian(h @ case[f"signal_mean_{k}"], h @ case[f"signal_covariance_{k}"] @ h.T + noise) for k in "12")
        cases[case["name"].replace("mu", "μ")] = p, q
    return cases


def four_ways(klproj: Library, pair: Pair, dims: int) -> dict[str, Projection]:
    ways = {}
    for number, method in enumerate(("large-mu", "small-mu"), 1):
        start = ways[f"Algorithm {number}"] = klproj.fit(pair, method, dims)
        ways[f"Gradient {number}"] = klproj.fit(pair, "gradient", dims, start.matrix)
    return ways


def density_separation(klproj: Library, folder: Path) -> None:
    rng, panels = np.random.default_rng(0), []
    for name, pair in signal_cases().items():
        rows = []
        for dims in WIDTHS:
            ways = four_ways(klproj, pair, dims)
            starts = rng.normal(size=(RANDOM_STARTS, dims, len(pair[0].mean)))
            at_random = max(retained(pair, klproj.fit(pair, "gradient", dims, start)) for start in starts)
            rows.append([dims, *(retained(pair, way) for way in ways.values()), at_random])
            if dims == 2:
                panels.append({f"{name}: {k}": (pair[0].through(w), pair[1].through(w)) for k, w in ways.items()})
        title = "Retained KL, {}: D_μ = {:.1f}, D_Σ = {:.1f}".format(name, *split_kl(*pair))
        table(title, ["r", *ways, f"Best of {RANDOM_STARTS} random starts"], rows)
    plots.grid(folder / "paper-contours.png", "Densities at 1/1000 of their peak, r = 2", panels, plots.contours)


def random_pair(rng: np.random.Generator, ratio: float) -> Pair:
    """Draws covariances AAᵀ and a mean difference from standard normals, and scales the latter to the regime."""
    a, b = rng.normal(size=(2, FEATURES, FEATURES))
    p, q = Gaussian(np.zeros(FEATURES), a @ a.T), Gaussian(rng.normal(size=FEATURES), b @ b.T)
    d_mu, d_sigma = split_kl(p, q)
    return p, Gaussian(q.mean * np.sqrt(ratio * d_sigma / d_mu), q.covariance)


class Sample:
    """Training and test rows of two random classes in six dimensions."""

    def __init__(self, seed: int, ratio: float) -> None:
        rng = np.random.default_rng(seed)
        pair = random_pair(rng, ratio)
        self.train = [g.draw(rng, TRAIN_ROWS) for g in pair]
        self.test = [g.draw(rng, TEST_ROWS) for g in pair]
        self.estimates = Gaussian.of(self.train[0]), Gaussian.of(self.train[1])


def labelled(classes: list[Array], projection: Projection) -> tuple[Array, Array]:
    return projection(np.vstack(classes)), np.repeat([1, 2], [len(rows) for rows in classes])


def classification(klproj: Library, folder: Path) -> None:
    rows, panels = [], []
    for regime, ratio in REGIMES.items():
        sample, panel = Sample(0, ratio), {}
        for name, method in SAMPLED_METHODS.items():
            projection = klproj.fit(sample.estimates, method, 2)
            train = labelled(sample.train, projection)
            tested = 100 * SVC().fit(*train).score(*labelled(sample.test, projection))
            kept, full = retained(sample.estimates, projection), sum(split_kl(*sample.estimates))
            rows.append([regime, name, f"{kept:.1f} of {full:.1f}", f"{tested:.2f}"])
            panel[f"{regime}: {name}"] = [projection(x) for x in sample.test]
        panels.append(panel)
    table("From 6 dimensions to 2, with an RBF SVC", ["regime", "method", "KL", "test %"], rows)
    plots.grid(folder / "paper-scatter.png", "Test rows, from 6 dimensions to 2", panels, plots.scatter)


def many_draws(klproj: Library) -> None:
    """Shows how much of that study holds beyond one draw of the parameters. QDA stands in for the slow SVC."""
    rows = []
    for regime, ratio in REGIMES.items():
        shares, scores = np.zeros((2, DRAWS, len(SAMPLED_METHODS)))
        for seed in range(DRAWS):
            sample = Sample(seed, ratio)
            for column, method in enumerate(SAMPLED_METHODS.values()):
                projection = klproj.fit(sample.estimates, method, 2)
                shares[seed, column] = 100 * retained(sample.estimates, projection) / sum(split_kl(*sample.estimates))
                qda = QuadraticDiscriminantAnalysis(tol=0).fit(*labelled(sample.train, projection))
                scores[seed, column] = 100 * qda.score(*labelled(sample.test, projection))
        lol = scores[:, list(SAMPLED_METHODS).index("LoL")]
        for name, share, score in zip(SAMPLED_METHODS, shares.T, scores.T, strict=True):
            rows.append([regime, name, f"{share.mean():.1f}", f"{score.mean():.1f}", int((score < lol).sum())])
    table(f"The same over {DRAWS} draws", ["regime", "method", "KL kept %", "QDA %", "draws behind LoL"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=Path, default=ROOT / "docs/images", help="folder for the figures")
    arguments = parser.parse_args()
    arguments.figures.mkdir(parents=True, exist_ok=True)
    with library() as klproj:
        density_separation(klproj, arguments.figures)
        classification(klproj, arguments.figures)
        many_draws(klproj)


if __name__ == "__main__":
    main()
