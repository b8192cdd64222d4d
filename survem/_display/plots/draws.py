"""Plots of posterior draws."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survem._display.plots.canvas import figure_of, finish, panel, unused_colours, unused_label
from survem._display.plots.style import chosen_style
from survem._types import Array, Axes, Figure

_MOST_CHAINS, _MOST_POINTS = 4, 2000


def _label(ax: Axes) -> str | None:
    """Name the draws only if the user asks."""
    return None if chosen_style().label is None else unused_label(ax, "draws")


def plot_trace(chains: Mapping[str, Array], ax: Any) -> Figure:
    """Draw each parameter against the draw's number."""
    axes = panel(ax, len(chains), 1, (7.0, 1.7))
    for each, (name, draws) in zip(axes, chains.items(), strict=True):
        shown = np.arange(0, draws.shape[1], 1 + draws.shape[1] // _MOST_POINTS)
        lines = zip(draws[:_MOST_CHAINS, shown], unused_colours(each), strict=False)
        for number, (chain, colour) in enumerate(lines):
            label = _label(each) if each is axes[0] and not number else None
            each.plot(shown, chain, linewidth=0.4, alpha=0.7, color=colour, label=label)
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
        colour = next(unused_colours(each))
        if i == j:
            label = None if i else _label(each)
            each.hist(draws[x], bins=50, range=limits[x], density=True, color=colour, label=label)
            each.set_yticks([])
        else:
            each.plot(shown[x], shown[y], ".", markersize=2, alpha=0.3, color=colour)
        if limits[x][0] < limits[x][1] and limits[y][0] < limits[y][1]:
            each.set(xlim=limits[x], ylim=None if i == j else limits[y])
        each.tick_params(labelsize="small", labelbottom=i == size - 1, labelleft=j == 0)
        finish(each, x if i == size - 1 else "", y if j == 0 and i else "")
    return figure_of(axes[0])
