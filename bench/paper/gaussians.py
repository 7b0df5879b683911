"""Gaussians in NumPy, and the klproj library that fits projections to them."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parents[2]

Array = NDArray[Any]


@dataclass
class Projection:
    matrix: Array
    center: Array

    def __call__(self, rows: Array) -> Array:
        return np.asarray((rows - self.center) @ self.matrix.T)


@dataclass
class Gaussian:
    mean: Array
    covariance: Array

    @staticmethod
    def of(rows: Array) -> "Gaussian":
        return Gaussian(rows.mean(axis=0), np.cov(rows.T, bias=True))

    def draw(self, rng: np.random.Generator, rows: int) -> Array:
        return rng.multivariate_normal(self.mean, self.covariance, rows, method="cholesky")

    def through(self, projection: Projection) -> "Gaussian":
        return Gaussian(projection(self.mean), projection.matrix @ self.covariance @ projection.matrix.T)


Pair = tuple[Gaussian, Gaussian]


def split_kl(p: Gaussian, q: Gaussian) -> tuple[float, float]:
    """Returns D_mu and D_Sigma, computed here so that klproj does not mark its own work."""
    offset, ratio = q.mean - p.mean, np.linalg.solve(q.covariance, p.covariance)
    d_mu = offset @ np.linalg.solve(q.covariance, offset) / 2
    return float(d_mu), float(np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(offset)) / 2


def retained(pair: Pair, projection: Projection) -> float:
    return sum(split_kl(pair[0].through(projection), pair[1].through(projection)))


@dataclass
class Library:
    requests: IO[str]
    answers: IO[str]

    def fit(self, pair: Pair, method: str, dims: int, start: Array | None = None) -> Projection:
        classes = [{"Mean": g.mean.tolist(), "Covariance": g.covariance.tolist()} for g in pair]
        options = {"Method": method, "Dims": dims, "Start": None if start is None else start.tolist()}
        print(json.dumps({"Classes": classes, "Options": options}), file=self.requests, flush=True)
        answer = self.answers.readline()
        if not answer:
            raise SystemExit(f"the fitter stopped on {method} at r = {dims}")
        model = json.loads(answer)
        return Projection(np.array(model["matrix"]), np.array(model["center"]))


@contextmanager
def library() -> Iterator[Library]:
    command = ["go", "run", "./bench/paper/fitter"]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdin and process.stdout
        yield Library(process.stdin, process.stdout)
