"""Plots of posterior draws."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survem._display.plots.canvas import figure_of, finish, panel
from survem._types import Array, Figure

_MOST_CHAINS, _MOST_POINTS = 4, 2000


def plot_trace(chains: Mapping[str, Array], ax: Any) -> Figure:
    """Draw each parameter against the draw's number."""
    axes = panel(ax, len(chains), 1, (7.0, 1.7))
    for each, (name, draws) in zip(axes, chains.items(), strict=True):
        shown = np.arange(0, draws.shape[1], 1 + draws.shape[1] // _MOST_POINTS)
        each.plot(shown, draws[:_MOST_CHAINS, shown].T, linewidth=0.4, alpha=0.7)
        finish(each, "draw" if each is axes[-1] else "", name)
    return figure_of(axes[0])


def plot_pairs(draws: pd.DataFrame, ax: Any) -> Figure:
    """Draw histograms down the diagonal, and scatter plots below it."""
    size, names = draws.shape[1], list(draws.columns)
    axes = panel(ax, size * size, size, (2.1, 1.9))
    shown = draws.iloc[:: 1 + len(draws) // _MOST_POINTS]
    limits = {name: tuple(column.quantile([0.001, 0.999])) for name, column in draws.items()}
    for each, (i, j) in zip(axes, itertools.product(range(size), repeat=2), strict=True):
        if j > i:
            each.set_axis_off()
            continue
        x, y = names[j], names[i]
        if i == j:
            each.hist(draws[x], bins=50, range=limits[x], density=True)
            each.set_yticks([])
        else:
            each.plot(shown[x], shown[y], ".", markersize=2, alpha=0.3)
        if limits[x][0] < limits[x][1] and limits[y][0] < limits[y][1]:
            each.set(xlim=limits[x], ylim=None if i == j else limits[y])
        each.tick_params(labelsize="small", labelbottom=i == size - 1, labelleft=j == 0)
        finish(each, x if i == size - 1 else "", y if j == 0 and i else "")
    return figure_of(axes[0])
