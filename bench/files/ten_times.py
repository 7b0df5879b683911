"""Time `klproj fit` and `klproj apply`, and take their peak memory, on a file and on one ten times larger.

Usage: python3 bench/files/ten_times.py [ROWS]

Needs Linux, Go, and numpy and pyarrow from interop/requirements.txt. The larger files take about 1.5 GB under TMPDIR.
"""

import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

FEATURES, CLASSES, ROUNDS = 32, 10, 3
FORMATS = {"CSV": "csv", "Arrow, one batch": "arrow", "Parquet": "parquet"}


def write_files(folder: Path, rows: int) -> None:
    # Imported in a process of its own, since a child's peak memory starts from its parent's.
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    random = np.random.default_rng(1)
    label = random.integers(CLASSES, size=rows)
    columns = {f"x{j}": (random.normal(size=rows) + (label == j)).astype(np.float32) for j in range(FEATURES)}
    table = pa.table({"id": np.arange(rows), "label": label, **columns})
    pyarrow.csv.write_csv(table, folder / f"{rows}.csv")
    pyarrow.parquet.write_table(table, folder / f"{rows}.parquet", row_group_size=100_000)
    with pa.ipc.new_file(folder / f"{rows}.arrow", table.schema) as writer:
        writer.write_table(table)


def measure(command: list[str]) -> tuple[float, float]:
    """Return a command's CPU seconds and its peak resident MiB."""
    with subprocess.Popen([*command, "--log-level", "error"]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def compare(name: str, commands: list[list[str]]) -> None:
    rounds = [[measure(command) for command in commands] for _ in range(ROUNDS)]
    cells = []
    for quantity, digits in [(0, 2), (1, 0)]:
        small, large = (statistics.median(each[size][quantity] for each in rounds) for size in (0, 1))
        cells += [f"{small:.{digits}f} → {large:.{digits}f}", f"{large / small:.1f}×"]
    print("|", " | ".join([name, *cells]), "|", flush=True)


def main() -> None:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
    sizes = [rows, 10 * rows]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        klproj, model = str(folder / "klproj"), str(folder / "model.json")
        subprocess.run(["go", "build", "-o", klproj, "./cmd/klproj"], cwd=Path(__file__).parents[2], check=True)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.starmap(write_files, [(folder, size) for size in sizes])

        print(f"| {sizes[0]:,} → {sizes[1]:,} rows | CPU seconds | Ratio | Peak MiB | Ratio |\n" + "| --- " * 5 + "|")
        for name, extension in FORMATS.items():
            files, output = [f"{folder}/{size}.{extension}" for size in sizes], f"{folder}/out.{extension}"
            compare(f"`fit`, {name}", [[klproj, "fit", file, "--dims", "8", "-o", model] for file in files])
            compare(f"`apply`, {name}", [[klproj, "apply", file, "--model", model, "-o", output] for file in files])


if __name__ == "__main__":
    main()
