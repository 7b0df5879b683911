"""The measures that need no broker."""

import itertools
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import workload
from harness import DIMS, Bench, heading, interleave, ratio, row, spread
from numpy_stage import Learner, Stage
from scipy.linalg.blas import dsyrk
from workload import Array, Shape

WIDTHS = (32, 128, 784)
KERNEL_ROWS = 1024
KERNEL_BLOCK_ROWS = 128
BLOCK_ROWS = (1024, 4096, 16384)


def per_cpu_second(seconds: float, work: Callable[[], object], finish: Callable[[], object] = lambda: None) -> float:
    """Repeat work for at least the given time, and return how often it ran in a CPU-second."""
    start, deadline, count = time.process_time(), time.perf_counter() + seconds, 0
    while count == 0 or time.perf_counter() < deadline:
        work()
        count += 1
    finish()
    return count / (time.process_time() - start)


def kernel(bench: Bench) -> None:
    columns = "d", "klproj", "gonum", "OpenBLAS", "÷ gonum", "÷ OpenBLAS", "all of `stats.Add`"
    heading("Covariance kernel, one core, GFLOP/s", *columns)
    for d in WIDTHS:
        ours, gonum, openblas, whole = kernel_rates(bench, d).values()
        unit = 1e9 / (KERNEL_ROWS * d * (d + 1))
        rates = (spread(rate, unit) for rate in (ours, gonum, openblas))
        row(d, *rates, ratio(ours, gonum), ratio(ours, openblas), spread(whole, unit))


def kernel_rates(bench: Bench, d: int) -> dict[str, list[float]]:
    """Time XᵀX on centred rows, giving each peer the storage order that suits it."""
    x = np.random.default_rng(1).normal(size=(KERNEL_ROWS, d))
    # The kernel subtracts a block's first row from the others, so make that row zero.
    others = np.arange(KERNEL_ROWS) % KERNEL_BLOCK_ROWS > 0
    x[others] -= x[others].mean(axis=0)
    x[~others] = 0
    source, result, seconds = bench.folder / "rows", bench.folder / "result", bench.scaled(0.4)
    x.tofile(source)

    def in_go(library: str) -> float:
        answer = bench.worker("covariance", library=library, input=source, output=result, features=d, seconds=seconds)
        workload.require_same_moments(np.triu(np.fromfile(result).reshape(d, d)), np.triu(x.T @ x) / KERNEL_ROWS)
        return float(answer["passes"] / answer["cpu"])

    scatter = np.zeros((d, d), order="F")
    calls = [
        partial(dsyrk, 1.0, a, beta=1.0, c=scatter, trans=trans, lower=lower, overwrite_c=1)
        for trans, a in enumerate((x.T, np.asfortranarray(x)))
        for lower in (0, 1)
    ]
    openblas = max(calls, key=partial(per_cpu_second, seconds / 2))
    gonum = max(("gonum", "gonum-transposed"), key=in_go)
    contenders: dict[str, Callable[[], float]] = {
        "klproj": partial(in_go, "kernel"),
        "gonum": partial(in_go, gonum),
        "OpenBLAS": partial(per_cpu_second, seconds, openblas),
        "stats": partial(in_go, "stats"),
    }
    return interleave(bench.rounds(), contenders)


class Contest:
    """klproj and NumPy, both ready to learn and project one stream."""

    def __init__(self, bench: Bench, shape: Shape, with_arrow: bool = True) -> None:
        self.bench, self.shape, self.with_arrow = bench, shape, with_arrow
        self.messages, self.model = shape.messages(), workload.random_model(shape.features)
        self.rows = len(self.messages) * shape.rows
        model_file = bench.folder / "model.json"
        model_file.write_text(json.dumps(self.model))
        self.job = {"input": workload.save(bench.folder / "messages", self.messages), "model": model_file}

    def learner(self, block_rows: int) -> Learner:
        return Learner(self.model, self.shape.classes, block_rows)

    def check(self, block_rows: int) -> None:
        output, moments = self.bench.folder / "output", self.bench.folder / "moments"
        self.bench.worker("results", output=output, moments=moments, **self.job)
        stage = Stage(self.learner(block_rows))
        workload.require_same_output(workload.load(output), list(stage.process(self.messages)))
        workload.require_same_moments(np.fromfile(moments), stage.learner.moments())

    def klproj(self, seconds: float, cores: int = 1, clock: str = "cpu") -> float:
        answer = self.bench.worker("process", seconds=seconds, cores=cores, arrow=self.with_arrow, **self.job)
        return float(answer["passes"] * self.rows / answer[clock])

    def numpy(self, block_rows: int) -> Callable[[float], float]:
        stage = Stage(self.learner(block_rows))
        arrays: list[tuple[Array, Array]] = []

        def from_messages() -> None:
            for _ in stage.process(self.messages):
                pass

        def from_arrays() -> None:
            for x, labels in arrays:
                stage.learner.process(x, labels)

        for _ in range(2):  # to touch all of its memory
            from_messages()
        stage.learner.flush()
        if not self.with_arrow:
            batches = (pa.ipc.open_stream(message).read_next_batch() for message in self.messages)
            arrays = [(stage.matrix_of(batch), batch["label"].to_numpy()) for batch in batches]
        work = from_messages if self.with_arrow else from_arrays
        return lambda seconds: self.rows * per_cpu_second(seconds, work, stage.learner.flush)


def best_block_rows(bench: Bench, features: int, classes: int) -> int:
    """Find how many rows NumPy should gather before it updates the classes."""
    contest = Contest(bench, Shape(features, classes), with_arrow=False)
    trials = {str(n): partial(contest.numpy(n), bench.scaled(0.2)) for n in BLOCK_ROWS}
    rates = interleave(bench.rounds(3), trials)
    return int(max(rates, key=lambda n: max(rates[n])))


def learn(bench: Bench) -> None:
    title = "Learn and project, one core, thousands of rows a second"
    heading(title, "d", "K", "rows a message", "input", "klproj", "NumPy", "ratio")
    seconds = bench.scaled(0.25)
    cases = [(1024, "arrays"), *itertools.product((1024, 64, 1), ("list", "columns"))]
    for d, classes in itertools.product(WIDTHS, (10,) if bench.quick else (10, 2)):
        block_rows = best_block_rows(bench, d, classes)
        for rows, form in cases[:3] if bench.quick else cases:
            layout = "list" if form == "arrays" else form
            contest = Contest(bench, Shape(d, classes, rows, layout), with_arrow=form != "arrays")
            contest.check(block_rows)
            runs = {"klproj": partial(contest.klproj, seconds), "NumPy": partial(contest.numpy(block_rows), seconds)}
            ours, theirs = interleave(bench.rounds(), runs).values()
            row(d, classes, f"{rows:,}", form, spread(ours, 1e3), spread(theirs, 1e3), ratio(ours, theirs))


def cores(bench: Bench) -> None:
    heading("Learn and project, thousands of rows a second", "d", "one core", "two cores", "ratio")
    for d in WIDTHS:
        contest = Contest(bench, Shape(d))
        runs = {str(n): partial(contest.klproj, bench.scaled(1), n, "wall") for n in (1, 2)}
        one, two = interleave(bench.rounds(), runs).values()
        row(d, spread(one, 1e3), spread(two, 1e3), ratio(two, one))


def refit(bench: Bench) -> None:
    heading("Refit and checkpoint, one core", "d", "first fit, ms", "refit, ms", "checkpoint, ms", "checkpoint, bytes")
    for d in WIDTHS:
        source: Path = workload.save(bench.folder / "messages", Shape(d).messages())
        answers = [bench.worker("refit", input=source, dims=DIMS) for _ in range(bench.rounds(3))]
        times = (spread([answer[step] for answer in answers], 1e-3) for step in ("fit", "refit", "checkpoint"))
        row(d, *times, f"{answers[0]['bytes']:,}")
