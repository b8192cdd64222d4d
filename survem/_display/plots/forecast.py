"""The plot of a forecast of failures."""

import numpy as np
import pandas as pd

from survem._display.plots.canvas import axes_or_new, finish, unused_colours, unused_label, widen
from survem._errors import DataError
from survem._types import Axes, Figure


def plot_forecast(frame: pd.DataFrame, ax: Axes | None, alpha: float, cumulative: bool) -> Figure:
    """Draw a running total as a line, and the failures in each period as bars."""
    frame = frame.sort_index()
    ends, interval = frame.index.to_numpy(), f"{100 * (1 - alpha):g}% prediction interval"
    if np.isinf(ends).any():
        raise DataError("A plot needs finite horizons. Leave out the infinite horizon.")
    ax = axes_or_new(ax)
    colour, label = next(unused_colours(ax)), unused_label(ax, "expected")
    limits, interval = (frame["pi_lower"], frame["pi_upper"]), unused_label(ax, interval)
    if cumulative:
        ax.plot(ends, frame["expected"], "o-", markersize=3, color=colour, label=label)
        ax.fill_between(ends, *limits, color=colour, alpha=0.15, linewidth=0, label=interval)
    else:
        widths = np.diff(ends, prepend=0.0)
        ax.bar(
            ends - widths / 2, frame["expected"], 0.9 * widths, alpha=0.5, color=colour, label=label
        )
        ax.vlines(ends - widths / 2, *limits, colour, label=interval)
    widen(ax, "y", [0, 1.2 * max(frame["pi_upper"].max(), 1)])
    return finish(
        ax, "time from now", "cumulative failures" if cumulative else "failures in the period"
    )
