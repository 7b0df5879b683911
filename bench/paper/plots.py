"""The paper's two kinds of figure. Each is a grid with a row for each regime."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
from gaussians import Array, Pair
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = "#0072B2", "#D55E00"
CONTOUR_LEVEL = 1 / 1000

T = TypeVar("T")


def grid(path: Path, title: str, rows: list[dict[str, T]], draw: Callable[[Axes, T], None]) -> None:
    figure = Figure(figsize=(3.1 * len(rows[0]), 3.2 * len(rows) + 0.5), layout="constrained")
    for row, panels in zip(figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True):
        for axes, (name, content) in zip(row, panels.items(), strict=True):
            draw(axes, content)
            axes.set_title(name, fontsize=10)
            axes.tick_params(labelsize=8)
    figure.suptitle(title)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, markerscale=4)
    figure.savefig(path, dpi=80)


def contours(axes: Axes, pair: Pair) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.sqrt(-2 * np.log(CONTOUR_LEVEL)) * np.array([np.cos(angles), np.sin(angles)])
    for k, gaussian in enumerate(pair):
        x, y = gaussian.mean[:, None] + np.linalg.cholesky(gaussian.covariance) @ circle
        axes.plot(x, y, color=COLOURS[k], linestyle=("-", "--")[k], label=f"class {k + 1}")
    axes.set_aspect("equal", adjustable="datalim")


def scatter(axes: Axes, classes: list[Array]) -> None:
    for k, rows in enumerate(classes):
        axes.scatter(rows[:, 0], rows[:, 1], s=3, alpha=0.5, linewidths=0, color=COLOURS[k], label=f"class {k + 1}")
