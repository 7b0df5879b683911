"""Check that pyarrow, pandas and Polars read klproj's output, and find their columns unchanged.

Usage:
    check_output.py write FOLDER    writes input.arrows, with awkward columns beside the features
    check_output.py check FOLDER    checks model.json and each output.* against it
"""

import json
import sys
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

ROWS = 3000
NULL_ROW = 1500


def make_input() -> pa.Table:
    random = np.random.default_rng(1)
    label = np.arange(ROWS) % 2
    frame = pd.DataFrame(random.normal(size=(ROWS, 3)) + label[:, None], columns=["a", "b", "c"])
    frame.loc[NULL_ROW, "b"] = None
    frame["label"] = pd.Categorical.from_codes(label, categories=pd.Index(["low", "high", "unused"]), ordered=True)
    frame.index = pd.Index([f"r{i}" for i in range(ROWS)], name="key")
    table = pa.Table.from_pandas(frame)
    others: dict[str, tuple[pa.DataType, list[object]]] = {
        "view": (pa.string_view(), ["short", None, "longer than twelve bytes"]),
        "tags": (pa.list_(pa.string()), [["x", None], None, []]),
        "where": (pa.struct({"city": pa.string(), "floor": pa.int8()}), [{"city": "Oslo", "floor": 3}, None, {}]),
        "counts": (pa.map_(pa.string(), pa.int64()), [[("k", 1)], None, []]),
        "when": (pa.timestamp("us", "Europe/Paris"), [datetime(2024, 7, 1, 12), None, datetime(1960, 1, 1)]),
        "day": (pa.date32(), [date(2024, 2, 29), None, date(1, 1, 1)]),
        "took": (pa.duration("ms"), [timedelta(seconds=1.5), None, timedelta(0)]),
        "price": (pa.decimal128(9, 2), [Decimal("1.50"), None, Decimal("-0.01")]),
        "uuid": (pa.uuid(), [UUID(int=7).bytes, None, UUID(int=2**127).bytes]),
        "nothing": (pa.null(), [None] * 3),
    }
    for name, (kind, values) in others.items():
        field = pa.field(name, kind, metadata={"about": name})
        table = table.append_column(field, pa.array(values * (ROWS // 3), kind))
    return table


def check(path: Path, kept: pa.Table, projection: np.ndarray) -> None:
    if path.suffix == ".parquet":
        table, frame = pq.read_table(path), pl.read_parquet(path)
        kept = kept.set_column(kept.schema.get_field_index("took"), "took", kept["took"].cast(pa.int64()))
    elif path.suffix == ".arrow":
        table, frame = pa.ipc.open_file(path).read_all(), pl.read_ipc(path)
    else:
        table, frame = pa.ipc.open_stream(path).read_all(), pl.read_ipc_stream(path)
    table.validate(full=True)

    assert table.column_names == frame.columns == [*kept.column_names, "projection"], table.column_names
    for field in kept.schema:
        assert table[field.name].to_pylist() == kept[field.name].to_pylist(), field.name
        if path.suffix != ".parquet":
            assert table.field(field.name).equals(field, check_metadata=True), table.field(field.name)
    assert frame["label"].cast(pl.String).to_list() == kept["label"].to_pylist()
    restored = table.to_pandas()
    assert restored.index.name == "key"
    assert list(restored["label"].cat.categories) == ["low", "high", "unused"], restored["label"].dtype

    for rows in [table["projection"].to_pylist(), frame["projection"].to_list()]:
        assert rows.pop(NULL_ROW) is None
        np.testing.assert_allclose(rows, np.delete(projection, NULL_ROW, axis=0), rtol=1e-6)


def main() -> None:
    command, folder, table = sys.argv[1], Path(sys.argv[2]), make_input()
    if command == "write":
        with pa.ipc.new_stream(folder / "input.arrows", table.schema) as writer:
            writer.write_table(table, max_chunksize=1100)
        return
    model = json.loads((folder / "model.json").read_text())
    features = table.to_pandas()[model["features"]].to_numpy()
    projection = (features - model["center"]) @ np.transpose(model["matrix"])
    for path in sorted(folder.glob("output.*")):
        print(path.name, flush=True)
        check(path, table.drop_columns(model["features"]), projection)


if __name__ == "__main__":
    main()
