"""The messages that every contender is given, and the checks on what they return."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa
from harness import DIMS, require

Array = npt.NDArray[Any]

# More than a core's own caches hold, as a stream would be.
STREAM_BYTES = 32 << 20
MOST_MESSAGES = 4096


@dataclass(frozen=True)
class Shape:
    """A stream of Gaussian classes in float32, with an int64 id and an int32 label."""

    features: int
    classes: int = 10
    rows: int = 1024
    layout: str = "list"  # or "columns"

    def messages(self) -> list[bytes]:
        rng, d = np.random.default_rng(1), self.features
        means = 100 + rng.normal(size=(self.classes, d)) * 3 / np.sqrt(d)
        scales = rng.uniform(0.7, 1.4, size=(self.classes, d))
        mixing = np.eye(d) + rng.normal(size=(d, d)) / (2 * np.sqrt(d))

        def batch(rows: int) -> pa.RecordBatch:
            labels = rng.integers(self.classes, size=rows, dtype=np.int32)
            x = (means[labels] + (rng.normal(size=(rows, d)) * scales[labels]) @ mixing).astype(np.float32)
            return pa.record_batch({"id": np.arange(rows), "label": labels, **feature_columns(x, self.layout)})

        count = min(MOST_MESSAGES, STREAM_BYTES // len(stream_of(batch(self.rows))))
        whole = batch(count * self.rows)
        return [stream_of(whole.slice(i * self.rows, self.rows)) for i in range(count)]


def feature_columns(x: Array, layout: str) -> dict[str, Any]:
    if layout == "list":
        return {"x": pa.FixedSizeListArray.from_arrays(x.ravel(), x.shape[1])}
    return {f"x{j}": column for j, column in enumerate(np.ascontiguousarray(x.T))}


def stream_of(batch: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return bytes(sink.getvalue())


def random_model(features: int) -> dict[str, Any]:
    rng = np.random.default_rng(2)
    return {
        "center": (100 + rng.normal(size=features)).tolist(),
        "matrix": (rng.normal(size=(DIMS, features)) / np.sqrt(features)).tolist(),
    }


def save(path: Path, messages: Iterable[bytes]) -> Path:
    """Write messages for the Go worker, each after its length."""
    with path.open("wb") as file:
        for message in messages:
            file.write(struct.pack("<Q", len(message)) + message)
    return path


def load(path: Path) -> list[bytes]:
    with path.open("rb") as file:
        return [file.read(struct.unpack("<Q", size)[0]) for size in iter(lambda: file.read(8), b"")]


def require_same_output(ours: Sequence[bytes], theirs: Sequence[bytes]) -> None:
    require(len(ours) == len(theirs) > 0, f"{len(ours)} output messages against {len(theirs)}")
    a, b = (pa.concat_tables(pa.ipc.open_stream(m).read_all() for m in side) for side in (ours, theirs))
    require(a.drop_columns("projection").equals(b.drop_columns("projection")), "the passed columns differ")
    ya, yb = (table["projection"].combine_chunks().flatten().to_numpy() for table in (a, b))
    require(np.allclose(ya, yb, rtol=2e-7, atol=1e-9), "the projections differ")


def require_same_moments(ours: Array, theirs: Array) -> None:
    require(np.allclose(ours, theirs, rtol=1e-10, atol=1e-10), "the statistics differ")
