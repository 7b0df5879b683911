"""The peer: klproj's work on each message, written for speed with pyarrow and NumPy.

It parses the schema once and reads without copying, joins small messages into one
batch, gathers rows across messages, and updates each class with one dsyrk. It takes
the label as the class's index and trusts the Arrow buffers, which klproj cannot.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.linalg.blas import dsyrk
from workload import Array

END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"
JOINED_ROWS = 1024


class Learner:
    """Welford's update by blocks in float64, and the projection."""

    def __init__(self, model: Mapping[str, Any], classes: int, block_rows: int) -> None:
        self.weights = np.ascontiguousarray(np.array(model["matrix"]).T)
        self.offset = np.array(model["center"]) @ self.weights
        d = len(self.weights)
        self.counts = [0] * classes
        self.means = np.zeros((classes, d))
        self.scatters = [np.zeros((d, d), order="F") for _ in range(classes)]

        room = block_rows + 2 * JOINED_ROWS
        self.block_rows, self.held = block_rows, 0
        self.block, self.labels = np.empty((room, d)), np.empty(room, dtype=np.int16)
        self.group, self.ones = np.empty((room + 1, d)), np.ones(room)

    def process(self, x: Array, labels: Array) -> tuple[Array, Array | None]:
        """Learn rows and return their projection, with a mask of those not finite if there are any."""
        place = slice(self.held, self.held + len(x))
        self.block[place], self.labels[place] = x, labels
        y = self.block[place] @ self.weights
        y -= self.offset
        bad = None
        if not np.isfinite(y.sum()):  # cheaper than looking at x
            bad = ~np.isfinite(y).all(axis=1)
            self.labels[place][bad] = -1
        self.held = place.stop
        if self.held >= self.block_rows:
            self.flush()
        return y.astype(np.float32), bad

    def flush(self) -> None:
        labels = self.labels[: self.held]
        order = np.argsort(labels, kind="stable")
        edges = np.searchsorted(labels[order], np.arange(len(self.counts) + 1)).tolist()
        for k, n in enumerate(self.counts):
            m = edges[k + 1] - edges[k]
            if m == 0:
                continue
            rows = self.group[:m]
            self.block.take(order[edges[k] : edges[k + 1]], axis=0, out=rows, mode="clip")
            mean = self.ones[:m] @ rows / m
            rows -= mean
            delta = mean - self.means[k]
            self.group[m] = delta * (n * m / (n + m)) ** 0.5
            dsyrk(1.0, self.group[: m + 1].T, beta=1.0, c=self.scatters[k], lower=1, overwrite_c=1)
            self.means[k] += delta * (m / (n + m))
            self.counts[k] = n + m
        self.held = 0

    def moments(self) -> Array:
        """Return each class's mean and then its covariance, flat."""
        self.flush()
        parts = []
        for n, mean, lower in zip(self.counts, self.means, self.scatters, strict=True):
            parts += [mean, (lower + np.tril(lower, -1).T).ravel() / n]
        return np.concatenate(parts)


class Stage:
    """Turns input messages into output messages."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner
        self.prefix = b""

    def process(self, values: Sequence[bytes]) -> Iterator[bytes]:
        batches, rows = [], 0
        for value in values:
            if not self.prefix:
                self.adopt_schema(value)
            if not value.startswith(self.prefix):
                raise ValueError("the schema changed")
            batch = pa.ipc.read_record_batch(pa.py_buffer(value).slice(len(self.prefix)), self.schema)
            batches.append(batch)
            rows += batch.num_rows
            if rows >= JOINED_ROWS:
                yield from self.process_batches(batches)
                batches, rows = [], 0
        if batches:
            yield from self.process_batches(batches)

    def adopt_schema(self, value: bytes) -> None:
        self.schema = pa.ipc.open_stream(value).schema
        self.prefix = value[: 8 + int.from_bytes(value[4:8], "little")]
        self.features = list(range(2, len(self.schema)))
        self.output_type = pa.list_(pa.float32(), len(self.learner.offset))
        self.output_schema = pa.schema([self.schema[0], self.schema[1], ("projection", self.output_type)])
        self.output_prefix = self.output_schema.serialize().to_pybytes()

    def process_batches(self, batches: Sequence[pa.RecordBatch]) -> Iterator[bytes]:
        whole = batches[0] if len(batches) == 1 else pa.concat_batches(batches)
        ids, labels = whole.column(0), whole.column(1)
        y, bad = self.learner.process(self.matrix_of(whole), labels.to_numpy())
        mask = None if bad is None else pa.array(bad)
        projection = pa.FixedSizeListArray.from_arrays(pa.array(y.ravel()), type=self.output_type, mask=mask)
        output = pa.RecordBatch.from_arrays([ids, labels, projection], schema=self.output_schema)
        start = 0
        for batch in batches:
            rows = batch.num_rows
            yield b"".join((self.output_prefix, output.slice(start, rows).serialize(), END_OF_STREAM))
            start += rows

    def matrix_of(self, batch: pa.RecordBatch) -> Array:
        if len(self.features) == 1:
            return np.reshape(batch.column(2).values.to_numpy(), (batch.num_rows, -1))
        return np.asarray(batch.select(self.features).to_tensor(row_major=True).to_numpy())
