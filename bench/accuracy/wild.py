#!/usr/bin/env python3
"""Fits on a spoilt file, with `fit` and with a stage on three partitions, and scores the projection on clean rows.

    wild.py KLPROJ FILE...

Prints the points that 15 nearest neighbours gain or lose, beside a fit on the clean file.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import stage
from judge import features, heading, klproj, load, name_of, neighbours, projection, row, run, signed, split

DIMS = 4

Case = Callable[[pd.DataFrame], pd.DataFrame]


def overwrite(value: float, rows: list[int] | slice, columns: list[int] | slice) -> Case:
    def spoil(train: pd.DataFrame) -> pd.DataFrame:
        spoilt = train.copy()
        spoilt.loc[spoilt.index[rows], features(train).columns[columns]] = value
        return spoilt

    return spoil


def rounded_constant(train: pd.DataFrame) -> pd.DataFrame:
    """The constant went through float32 for some classes. The clean rows all have its exact value."""
    some = train["label"].isin(sorted(set(train["label"]))[::2])
    return train.assign(gain=np.where(some, float(np.float32(0.3)), 0.3))


CASES: dict[str, Case] = {
    "A row of 9.97e36": overwrite(9.97e36, [100], slice(None)),
    "The same as the first row": overwrite(9.97e36, [0], slice(None)),
    "One cell of 2147483647": overwrite(2147483647, [100], [2]),
    "−9999 in two columns of 0.5% of the rows": overwrite(-9999, slice(7, None, 200), [1, 3]),
    "A constant that went through float32": rounded_constant,
    "One cell of 10⁶ in the first row": overwrite(1e6, [0], [0]),
    "Two cells of −10¹² in the last row": overwrite(-1e12, [-1], [4, 5]),
    "65535 in five rows running": overwrite(65535, slice(200, 205), [9]),
    "99999 in one column of 2% of the rows": overwrite(99999, slice(3, None, 50), [6]),
    "Control: that 2% removed": lambda train: train.drop(train.index[3::50]),
}


def changes(binary: str, path: str) -> list[str]:
    table = load(path).assign(gain=0.3)
    train, test = split(table.astype(dict.fromkeys(features(table), float)), 0)
    cells = []
    for fit in (partial(klproj, binary), partial(stage.fit, binary, partitions=3)):
        projections = [projection(fit(rows, DIMS)) for rows in (train, *(spoil(train) for spoil in CASES.values()))]
        clean, *spoilt = (neighbours(project, train)(project, test) for project in projections)
        cells.append([f"{clean:.1f}", *(signed(score - clean) for score in spoilt)])
    return [" / ".join(pair) for pair in zip(*cells, strict=True)]


def main(binary: str, paths: list[str]) -> None:
    heading("`fit` / stage", *map(name_of, paths))
    for cells in zip(["Clean, in percent", *CASES], *(changes(binary, path) for path in paths), strict=True):
        row(*cells)


if __name__ == "__main__":
    run(main, sys.argv[1:], __doc__)
