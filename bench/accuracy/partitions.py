#!/usr/bin/env python3
"""Sends a table through a stage on 1 and on 12 partitions, and scores its model beside that of `fit`.

    partitions.py KLPROJ FILE...
"""

import sys

import stage
from judge import heading, klproj, load, name_of, projection, row, run, scores, signed, split

DIMS = 4


def main(binary: str, paths: list[str]) -> None:
    heading("file", "`fit`", "backlog, 1 partition", "backlog, 12", "growing, 12")
    for path in paths:
        train, test = split(load(path), 0)
        backlogs = (stage.fit(binary, train, DIMS, partitions) for partitions in (1, 12))
        models = klproj(binary, train, DIMS), *backlogs, stage.grow(binary, train, DIMS, 12)
        fitted, *streamed = (scores(projection(model), train, test).mean() for model in models)
        row(name_of(path), f"{fitted:.1f}", *(signed(score - fitted) for score in streamed))


if __name__ == "__main__":
    run(main, sys.argv[1:], __doc__)
