#!/usr/bin/env python3
"""Follows streams in their order of time, and tests each batch before it is learned.

    drift.py KLPROJ FILE...

Each projection is judged by 15 nearest neighbours among the rows of the last few batches, as it projects them.
"""

import sys
import time
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import stage
from judge import Projection, features, heading, lda, name_of, neighbours, projection, read, row, run
from sklearn.decomposition import IncrementalPCA
from sklearn.preprocessing import StandardScaler

DIMS, BATCHES = 3, 40
WINDOW, HALF_LIFE = 8, 4  # in batches, which are stamped a minute apart


class RunningPCA:
    """IncrementalPCA on features that are standardized as in the first window."""

    def __init__(self, first: pd.DataFrame) -> None:
        self.scaler, self.pca = StandardScaler().fit(features(first)), IncrementalPCA(DIMS)

    def learn(self, batch: pd.DataFrame) -> None:
        self.pca.partial_fit(self.scaler.transform(features(batch)))

    def projection(self) -> Projection:
        return lambda table: self.pca.transform(self.scaler.transform(features(table)))


def follow(binary: str, table: pd.DataFrame) -> tuple[dict[str, list[float]], int]:
    """Returns each projection's accuracy on each batch after the first window, and the stage's last version."""
    batches = [table.iloc[rows] for rows in np.array_split(range(len(table)), BATCHES)]
    pca, accuracy = RunningPCA(pd.concat(batches[:WINDOW])), defaultdict(list)
    began = 60 * (time.time() // 60 - BATCHES)
    models: list[dict[str, Any]] = []
    with stage.start(binary, DIMS, half_life=f"{HALF_LIFE}m") as fading:
        for i, batch in enumerate(batches):
            if i >= WINDOW:
                window = pd.concat(batches[i - WINDOW : i])
                for name, project in {
                    "stage": projection(models[-1]),
                    "frozen after a window": projection(models[WINDOW - 1]),
                    "LDA on the window": lda(window, DIMS),
                    "shrunk LDA on the window": lda(window, DIMS, shrunk=True),
                    "IncrementalPCA": pca.projection(),
                }.items():
                    accuracy[name].append(neighbours(project, window)(project, batch))
            fading.send(batch, began + 60 * i, len(batch))  # as one message, so that no refit sees a part of it
            models.append(fading.model())
            pca.learn(batch)
    return accuracy, models[-1]["version"]


def main(binary: str, paths: list[str]) -> None:
    for path in paths:
        accuracy, versions = follow(binary, read(path))
        if path == paths[0]:
            heading("stream", *accuracy, "the stage's versions")
        row(name_of(path), *(f"{np.mean(scores):.1f}" for scores in accuracy.values()), versions)


if __name__ == "__main__":
    run(main, sys.argv[1:], __doc__)
