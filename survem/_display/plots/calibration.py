"""Observed against predicted risk, in rows that the fit has not seen."""

import pandas as pd

from survem._display.plots.canvas import axes_or_new, finish, plain, unused_colours, unused_label
from survem._display.plots.style import grey
from survem._types import Axes, Figure


def plot_calibration(table: pd.DataFrame, time_label: str, ax: Axes | None) -> Figure:
    """Draw each time's groups, about the diagonal on which a calibrated model lies."""
    ax = axes_or_new(ax)
    for (time, groups), colour in zip(table.groupby("time"), unused_colours(ax), strict=False):
        label = unused_label(ax, plain(f"{time_label} = {time:g}"))
        ax.plot(groups["predicted"], groups["observed"], "o-", color=colour, label=label)
        ends = groups["ci_lower"], groups["ci_upper"]
        ax.vlines(groups["predicted"], *ends, color=colour, linewidth=0.8)
    highest = 1.05 * max(ax.dataLim.x1, ax.dataLim.y1, 0.0) or 1.0
    ax.axline((0, 0), slope=1, color=grey(ax, 0.5), linewidth=0.8, linestyle="--")
    ax.set(xlim=(0, highest), ylim=(0, highest))
    return finish(ax, "predicted risk of failing", "observed risk (Kaplan-Meier)")
