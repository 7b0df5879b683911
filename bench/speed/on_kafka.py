"""The measures of whole stages, topic to topic, at 128 features and 10 classes."""

import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import workload
from cluster import PARTITIONS, PATIENCE, Cluster, Process
from confluent_kafka import Consumer, TopicPartition
from harness import Bench, figure, heading, interleave, ratio, require, row, spread
from in_memory import best_block_rows
from workload import Shape

FEATURES = 128
# A refit or a checkpoint costs the same at any rate, and a stage that is paused between rounds would owe one in each.
NO_TIMERS = "--refit-every", "24h", "--checkpoint-every", "24h"
FIRST_ROWS = 1 << 15  # a model of so many is not refitted early
NO_SAMPLE = {"KLPROJ_SAMPLE_ROWS": "0", "KLPROJ_OUTLIERS": "keep"}
# The shape of the messages, and how many make a round.
BACKLOGS = {
    Shape(FEATURES): 1000,
    Shape(FEATURES, layout="columns"): 800,
    Shape(FEATURES, rows=64): 10_000,
    Shape(FEATURES, rows=1): 100_000,
    Shape(FEATURES, rows=1, layout="columns"): 15_000,
}


def throughput(bench: Bench, cluster: Cluster) -> None:
    title = "Topic to topic, thousands of rows for each CPU-second of the stage"
    heading(title, "rows a message", "input", "klproj", "Python", "ratio", "exactly once", "÷ no sample")
    block_rows = best_block_rows(bench, FEATURES, 10)
    for shape, count in BACKLOGS.items():
        if bench.quick and (shape.layout, shape.rows) not in (("list", 1024), ("list", 1)):
            continue
        with ExitStack() as stack:
            race = Race(cluster, shape, stack)
            race.start(block_rows)
            race.check()
            ours, exactly_once, bare, theirs = race.rounds(int(bench.scaled(count))).values()
        cells = spread(ours, 1e3), spread(theirs, 1e3), ratio(ours, theirs), spread(exactly_once, 1e3)
        row(f"{shape.rows:,}", shape.layout, *cells, ratio(ours, bare))


class Race:
    """Long-running stages on one input topic. Each in turn is woken to clear the same backlog."""

    def __init__(self, cluster: Cluster, shape: Shape, stack: ExitStack) -> None:
        self.cluster, self.shape, self.stack = cluster, shape, stack
        self.source = f"{shape.layout}-{shape.rows}"
        self.names = [f"{self.source}-{stage}" for stage in ("klproj", "exactly-once", "bare", "python")]
        self.messages = workload.save(cluster.bench.folder / "messages", shape.messages())
        self.stages: dict[str, Process] = {}
        self.progress: dict[str, Callable[[], int]] = {name: partial(cluster.written, name) for name in self.names}
        self.sent = 0
        cluster.create(self.source, *self.names)

    def start(self, block_rows: int) -> None:
        cluster, (ours, exactly_once, bare, theirs) = self.cluster, self.names
        self.send(FIRST_ROWS // self.shape.rows)
        # Transaction markers take offsets in the output, so it cannot be counted.
        self.progress[exactly_once] = partial(
            self.committed, self.stack.enter_context(closing(cluster.consumer(exactly_once)))
        )
        self.join(exactly_once, cluster.klproj(self.source, exactly_once, *NO_TIMERS, "--delivery", "exactly-once"))
        self.join(ours, cluster.klproj(self.source, ours, *NO_TIMERS))
        self.join(bare, cluster.klproj(self.source, bare, *NO_TIMERS, env=NO_SAMPLE, binary=cluster.bench.baseline))

        model = cluster.bench.folder / "model.json"
        model.write_bytes(cluster.model(ours, "show", "1"))
        poll = max(16, 4096 // self.shape.rows)
        command = [sys.executable, Path(__file__).with_name("python_stage.py"), cluster.brokers, self.source, theirs]
        command += [model, self.shape.classes, block_rows, poll]
        self.join(theirs, Process(command, cluster.bench.folder / "python.log", {"OPENBLAS_NUM_THREADS": "1"}))

    def join(self, name: str, stage: Process) -> None:
        self.stages[name] = self.stack.enter_context(stage)
        self.drain(name)

    def check(self) -> None:
        """Compare the first messages, which both stages projected with the first model."""
        count = min(self.sent // PARTITIONS, 2048)
        ours, theirs = (self.cluster.first_messages(name, count) for name in self.names[::3])
        pairs = [
            (a, b) for a, b in zip(ours, theirs, strict=True) if ("klproj.model.version", b"1") in (a.headers() or ())
        ]
        for a, b in pairs:
            same = (a.key(), a.timestamp(), dict(a.headers() or ())) == (
                b.key(),
                b.timestamp(),
                dict(b.headers() or ()),
            )
            require(same, "the keys, timestamps or headers differ")
        workload.require_same_output([a.value() or b"" for a, _ in pairs], [b.value() or b"" for _, b in pairs])

    def rounds(self, count: int) -> dict[str, list[float]]:
        def rate(name: str) -> float:
            return count * self.shape.rows / self.drain(name)

        runs = {name: partial(rate, name) for name in self.names}
        interleave(1, runs, partial(self.send, count))  # to warm up
        rates = interleave(self.cluster.bench.rounds(), runs, partial(self.send, count))
        for name in self.names:
            require(self.progress[name]() == self.sent, f"{name} published a message twice")
        self.cluster.empty(self.source, *self.names)
        return rates

    def send(self, count: int) -> None:
        self.cluster.send(self.source, self.messages, count)
        self.sent += count

    def drain(self, name: str) -> float:
        """Let a stage catch up, and return the CPU time that took."""
        stage = self.stages[name]
        before = stage.cpu_seconds()
        stage.resume()
        stage.wait_until(lambda: self.progress[name]() >= self.sent)
        stage.pause()
        return stage.cpu_seconds() - before

    def committed(self, group: Consumer) -> int:
        partitions = [TopicPartition(self.source, p) for p in range(PARTITIONS)]
        return sum(max(partition.offset, 0) for partition in group.committed(partitions, PATIENCE))


def latency(bench: Bench, cluster: Cluster) -> None:
    title = "Latency at half of full load, with a refit every second, ms"
    heading(title, "rows a message", "rows a second", "percentile", "klproj", "copying", "ratio", "models a round")
    for shape in (Shape(FEATURES), Shape(FEATURES, rows=1))[: 1 if bench.quick else 2]:
        rate, ours, theirs = latency_rounds(bench, cluster, shape)
        models = spread([answer["models"] for answer in ours])
        for percentile in ("50", "99"):
            a, b = ([answer["p" + percentile] for answer in side] for side in (ours, theirs))
            cells = spread(a, 1e-3), spread(b, 1e-3), ratio(a, b), models
            row(f"{shape.rows:,}", figure(rate * shape.rows), percentile, *cells)


def latency_rounds(bench: Bench, cluster: Cluster, shape: Shape) -> tuple[float, list[Any], list[Any]]:
    messages = workload.save(bench.folder / "messages", shape.messages())
    ours, theirs = f"timed-{shape.rows}", f"copied-{shape.rows}"
    cluster.create(ours, theirs, f"{ours}-in", f"{theirs}-in")

    def trip(name: str, count: int, rate: float = 0) -> dict[str, Any]:
        job = {"topic": f"{name}-in", "output": name, "input": messages, "count": count, "rate": rate}
        answer = bench.worker("send", brokers=cluster.brokers, **job)
        cluster.empty(f"{name}-in", name)
        return answer

    copy = bench.worker_command("copy", brokers=cluster.brokers, topic=f"{theirs}-in", output=theirs)
    with (
        cluster.klproj(f"{ours}-in", ours, "--refit-every", "1s", "--min-gain", "0"),
        Process(copy, bench.folder / "copy.log"),
    ):
        count = int(bench.scaled(2 * BACKLOGS[shape]))
        for name in (ours, theirs):
            trip(name, count)
        # Full load is what klproj sustains with the producer, broker and consumer on the same cores.
        rate = max(count / trip(ours, count)["wall"] for _ in range(bench.rounds(2))) / 2
        count = int(rate * (2 if bench.quick else 5))
        runs = {name: partial(trip, name, count, rate) for name in (ours, theirs)}
        answers = interleave(bench.rounds(), runs)
    require(bench.quick or all(answer["models"] > 1 for answer in answers[ours]), "a round had no refit")
    return rate, answers[ours], answers[theirs]


def memory(bench: Bench, cluster: Cluster) -> None:
    shape, short = Shape(FEATURES), int(bench.scaled(500))
    messages = workload.save(bench.folder / "messages", shape.messages())

    def peak(count: int) -> float:
        name = f"memory-{time.monotonic_ns()}"
        cluster.create(name)
        with cluster.klproj(f"memory-{count}", name) as stage:
            stage.wait_until(lambda: cluster.written(name) >= count)
            return stage.peak_bytes()

    counts = short, 10 * short
    for count in counts:
        cluster.create(f"memory-{count}")
        cluster.send(f"memory-{count}", messages, count)
    a, b = interleave(bench.rounds(3), {str(count): partial(peak, count) for count in counts}).values()
    heading("Peak resident memory of the stage, MiB", *(f"{count * shape.rows:,} rows" for count in counts), "ratio")
    row(spread(a, 1 << 20), spread(b, 1 << 20), ratio(b, a))
    cluster.empty(*(f"memory-{count}" for count in counts))
