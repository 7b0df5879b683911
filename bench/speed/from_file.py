"""klproj fit on an Arrow file, beside scikit-learn. Fashion-MNIST is by Xiao, Rasul and Vollgraf, 2017."""

import gzip
import json
import os
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from harness import DIMS, Bench, heading, interleave, ratio, require, row, spread
from scipy.linalg import subspace_angles
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import NeighborhoodComponentsAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits
from workload import Array, Shape, feature_columns

# Where Debian's dataset-fashion-mnist puts it.
FASHION_MNIST = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))
PIXELS = 784
SAMPLE_ROWS = 6000


def write_arrow(path: Path, rows: int) -> None:
    def read(kind: str, header: int) -> Array:
        files = (FASHION_MNIST / f"{part}-{kind}-ubyte.gz" for part in ("train", "t10k"))
        return np.concatenate([np.frombuffer(gzip.decompress(f.read_bytes()), np.uint8, offset=header) for f in files])

    x = read("images-idx3", 16).reshape(-1, PIXELS)[:rows].astype(np.float32)
    table = pa.table({"label": read("labels-idx1", 8)[:rows], **feature_columns(x, "list")})
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=4096)


def fit_file(bench: Bench, source: Path, model: Path, *flags: str) -> None:
    command = [str(bench.klproj), "fit", str(source), "--dims", str(DIMS), "--output", str(model), *flags]
    subprocess.run(command, check=True, capture_output=True, timeout=600)


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def nca(bench: Bench) -> None:
    """Both fit the same rows, which are as many as klproj samples."""
    source, rows = bench.folder / "rows.arrow", int(bench.scaled(SAMPLE_ROWS))
    table = pa.ipc.open_stream(Shape(128, rows=rows).messages()[0]).read_all()
    with pa.ipc.new_file(source, table.schema) as writer:
        writer.write_table(table)
    x = table["x"].combine_chunks().values.to_numpy().reshape(rows, -1).astype(float)
    peer = make_pipeline(StandardScaler(), NeighborhoodComponentsAnalysis(DIMS, random_state=0))
    contenders = {
        "klproj": partial(timed, partial(fit_file, bench, source, bench.folder / "model.json")),
        "NCA": partial(timed, partial(peer.fit, x, table["label"].to_numpy())),
    }
    with threadpool_limits(os.cpu_count()):
        ours, theirs = interleave(bench.rounds(3), contenders).values()
    heading(f"Fit on {rows:,} rows of 128 features, all cores, seconds", "`klproj fit`", "NCA", "NCA ÷ klproj")
    row(spread(ours), spread(theirs), ratio(theirs, ours))


def fit(bench: Bench) -> None:
    source, model = bench.folder / "fashion.arrow", bench.folder / "fashion.json"
    write_arrow(source, int(bench.scaled(70_000)))
    directions: dict[str, Array] = {}

    klproj = partial(fit_file, bench, source, model)

    def scikit_learn(solver: str) -> None:
        table = pa.ipc.open_file(pa.memory_map(str(source))).read_all()
        x = table["x"].combine_chunks().values.to_numpy().reshape(-1, PIXELS)
        lda = LinearDiscriminantAnalysis(solver=solver, n_components=DIMS).fit(x, table["label"].to_numpy())
        directions[solver] = lda.scalings_[:, :DIMS]

    contenders = {
        "`klproj fit`": partial(klproj),
        "`klproj fit --method lda`": partial(klproj, "--method", "lda"),
        'scikit-learn, `solver="eigen"`': partial(scikit_learn, "eigen"),
        'scikit-learn, `solver="svd"` (its default)': partial(scikit_learn, "svd"),
    }
    with threadpool_limits(os.cpu_count()):
        times = interleave(bench.rounds(), {name: partial(timed, work) for name, work in contenders.items()})

    klproj("--method", "lda", "--shrinkage", "0")
    angle = subspace_angles(np.array(json.loads(model.read_text())["matrix"]).T, directions["svd"]).max()
    require(angle < 0.05, f"the two LDA subspaces are {angle:.3f} radians apart")

    peer = min(list(times.values())[2:], key=np.median)
    heading("Fit on Fashion-MNIST, all cores", "program", "seconds", "÷ the faster scikit-learn")
    for name, seconds in times.items():
        row(name, spread(seconds), ratio(seconds, peer))
