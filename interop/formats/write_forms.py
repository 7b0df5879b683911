"""Write one table in every form that pyarrow, pandas and Polars offer.

Usage: write_forms.py TABLE.csv FOLDER

The table has the columns id, three features and label. A file's extension says how it is read:
.arrows and .arrow as a message and as a file, .batch with schema.bin, and the rest as files.
"""

import sys
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Literal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet as pq

FEATURES = ["a", "b", "c"]


def write_ipc(table: pa.Table, path: Path, rows: int | None = None, **options: object) -> None:
    new = pa.ipc.new_stream if path.suffix == ".arrows" else pa.ipc.new_file
    with new(path, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, max_chunksize=rows)


def spark_vector(row: list[float], sparse: bool) -> dict[str, object]:
    if not sparse:
        return {"type": 1, "size": None, "indices": None, "values": row}
    indices = [i for i, value in enumerate(row) if value]
    return {"type": 0, "size": len(row), "indices": indices, "values": [row[i] for i in indices]}


def layouts(table: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    """The table with its features and its label in other types."""
    rows = [list(row) for row in zip(*(table[name].to_pylist() for name in FEATURES), strict=True)]
    spark = pa.struct(
        {"type": pa.int8(), "size": pa.int32(), "indices": pa.list_(pa.int32()), "values": pa.list_(pa.float64())}
    )
    vectors = {
        "list": pa.array(rows),
        "large-list": pa.array(rows, pa.large_list(pa.field("element", pa.float32()))),
        "fixed-list": pa.array(rows, pa.list_(pa.float32(), 3)),
        "list-view": pa.array(rows, pa.list_view(pa.float64())),
        "tensor": pa.ExtensionArray.from_storage(
            pa.fixed_shape_tensor(pa.float32(), [3]), pa.array(rows, pa.list_(pa.float32(), 3))
        ),
        "struct": pa.array([dict(zip(FEATURES, row, strict=True)) for row in rows]),
        "spark": pa.array([spark_vector(row, i % 2 == 0) for i, row in enumerate(rows)], spark),
    }
    for name, vector in vectors.items():
        yield name, table.drop_columns(FEATURES).append_column("v", vector)

    numbers = {"half": pa.float16(), "single": pa.float32()}
    for name, kind in numbers.items():
        yield name, table.set_column(1, "a", table["a"].cast(kind)).set_column(3, "c", table["c"].cast(pa.int8()))
    for kind in [pa.decimal32(9, 2), pa.decimal128(38, 18), pa.decimal256(50, 20)]:
        decimals = pa.array([Decimal(value) for value in table["a"].to_pylist()], kind)
        yield f"decimal{kind.bit_width}", table.set_column(1, "a", decimals)

    text = table["label"].cast(pa.string())
    labels = {
        "float": table["label"].cast(pa.float64()),
        "string": text,
        "large-string": text.cast(pa.large_string()),
        "string-view": text.cast(pa.string_view()),
        "binary": text.cast(pa.binary()),
        "padded": pa.array([label.encode().ljust(4, b"\0") for label in text.to_pylist()], pa.binary(4)),
        "dictionary": text.dictionary_encode(),
        "runs": pc.run_end_encode(text),
    }
    for name, label in labels.items():
        yield f"label-{name}", table.set_column(4, "label", label)


def write_pyarrow(table: pa.Table, folder: Path) -> None:
    for suffix in ["arrows", "arrow"]:
        for name, other in layouts(table):
            write_ipc(other, folder / f"pyarrow-{name}.{suffix}")
        for codec in [None, "lz4", "zstd"]:
            write_ipc(table, folder / f"pyarrow-{codec}.{suffix}", rows=37, compression=codec)
        old = {"use_legacy_format": True, "metadata_version": pa.ipc.MetadataVersion.V4}
        write_ipc(table, folder / f"pyarrow-legacy.{suffix}", rows=None, **old)
    for name, other in layouts(table):
        if name not in ("list-view", "label-runs"):  # pyarrow cannot put them in Parquet
            pq.write_table(other, folder / f"pyarrow-{name}.parquet", row_group_size=70)
    for codec in ["none", "snappy", "gzip", "brotli", "lz4", "zstd"]:
        pq.write_table(table, folder / f"pyarrow-{codec}.parquet", compression=codec, data_page_version="2.0")

    # Each part has its own dictionary, which grows in the first and is replaced in the second.
    text = table["label"].cast(pa.string()).combine_chunks()
    for name, deltas in [("deltas", True), ("replaced", False)]:
        parts = []
        for start, end in [(0, 1), (1, 2), (2, len(table))]:
            label = text[:end].dictionary_encode()[start:] if deltas else text[start:end].dictionary_encode()
            parts.append(table[start:end].set_column(4, "label", label))
        write_ipc(pa.concat_tables(parts), folder / f"pyarrow-{name}.arrows", emit_dictionary_deltas=deltas)

    joined = folder / "pyarrow-joined.arrows"
    write_ipc(table[:50], joined)
    first = joined.read_bytes()
    write_ipc(table[50:], joined, compression="lz4")
    joined.write_bytes(first + joined.read_bytes())

    (folder / "schema.bin").write_bytes(table.schema.serialize())
    (folder / "pyarrow-bare.batch").write_bytes(table.combine_chunks().to_batches()[0].serialize())
    pyarrow.feather.write_feather(table, folder / "pyarrow-feather.arrow")
    pyarrow.csv.write_csv(table, folder / "pyarrow.csv")


def write_pandas(table: pa.Table, folder: Path) -> None:
    plain = table.to_pandas()
    frames = {
        "plain": plain,
        "unnamed-index": plain.set_axis(pd.Index([i * i for i in range(len(plain))])),
        "categorical": plain.assign(label=plain["label"].astype(str).astype("category")),
        "nullable": plain.convert_dtypes(),
        "dated": plain.assign(when=pd.date_range("2024-01-01", periods=len(plain), tz="Europe/Paris")),
    }
    for name, frame in frames.items():
        frame.to_feather(folder / f"pandas-{name}.arrow")
        frame.to_parquet(folder / f"pandas-{name}.parquet")
        frame.to_csv(folder / f"pandas-{name}.csv")
        write_ipc(pa.Table.from_pandas(frame), folder / f"pandas-{name}.arrows")
    stepped = plain.assign(step=[i * i for i in range(len(plain))]).set_index("step")
    stepped.to_feather(folder / "pandas-named-index.arrow")
    stepped.to_parquet(folder / "pandas-named-index.parquet")
    plain.to_csv(folder / "pandas.csv.gz", index=False)
    plain.to_csv(folder / "pandas-german.csv", sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n")
    plain.astype({"label": float}).to_csv(folder / "pandas-utf16.csv", sep="\t", encoding="utf-16", float_format="%e")


def write_polars(table: pa.Table, folder: Path) -> None:
    plain = pl.DataFrame(table)
    text = pl.col("label").cast(pl.String)
    frames = {
        "plain": plain,
        "string": plain.with_columns(text),
        "categorical": plain.with_columns(text.cast(pl.Categorical)),
        "enum": plain.with_columns(text.cast(pl.Enum(["2", "1", "0", "unused"]))),
        "list": plain.select("id", "label", v=pl.concat_list(pl.col(FEATURES).cast(pl.Float64))),
        "array": plain.select("id", "label", v=pl.concat_arr(pl.col(FEATURES).cast(pl.Float32))),
        "struct": plain.select("id", "label", v=pl.struct(FEATURES)),
    }
    codecs: list[Literal["uncompressed", "lz4", "zstd"]] = ["uncompressed", "lz4", "zstd"]
    for name, frame in frames.items():
        for codec in codecs:
            frame.write_ipc(folder / f"polars-{name}-{codec}.arrow", compression=codec)
            frame.write_ipc_stream(folder / f"polars-{name}-{codec}.arrows", compression=codec)
        frame.write_ipc_stream(folder / f"polars-{name}-oldest.arrows", compat_level=pl.CompatLevel.oldest())
        frame.write_parquet(folder / f"polars-{name}.parquet")
    plain.write_csv(folder / "polars.csv")


def main() -> None:
    table = pyarrow.csv.read_csv(sys.argv[1])
    for write in [write_pyarrow, write_pandas, write_polars]:
        write(table, Path(sys.argv[2]))


if __name__ == "__main__":
    main()
