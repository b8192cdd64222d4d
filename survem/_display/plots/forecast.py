"""The plot of a forecast of failures."""

import numpy as np
import pandas as pd

from survem._display.plots.canvas import (
    axes_or_new,
    finish,
    numbered,
    plain,
    unused_colours,
    unused_label,
    widen,
)
from survem._errors import DataError
from survem._types import Axes, Figure


def plot_forecast(
    frame: pd.DataFrame, ax: Axes | None, alpha: float, cumulative: bool, side: str
) -> Figure:
    """Draw a running total as a line, and the failures in each period as bars, for each group.

    A one-sided bound is joined to the expected count.
    """
    if np.isinf(frame.index.get_level_values(-1)).any():
        raise DataError("A plot needs finite horizons. Leave out the infinite horizon.")
    ax, groups = axes_or_new(ax), _groups(frame)
    kind = "prediction interval" if side == "both" else f"{side} prediction bound"
    interval = numbered(ax, f"{100 * (1 - alpha):g}% {kind}")
    low = "expected" if side == "upper" else "pi_lower"
    high = "expected" if side == "lower" else "pi_upper"
    for place, ((name, own), colour) in enumerate(zip(groups, unused_colours(ax), strict=False)):
        ends, label = own.index.get_level_values(-1).to_numpy(), unused_label(ax, plain(name))
        limits, shown = (own[low], own[high]), interval if place == len(groups) - 1 else ""
        if cumulative:
            ax.plot(ends, own["expected"], "o-", markersize=3, color=colour, label=label)
            ax.fill_between(ends, *limits, color=colour, alpha=0.15, linewidth=0, label=shown)
        else:
            lengths = np.diff(ends, prepend=0.0)
            widths = 0.9 * lengths / len(groups)
            middles = ends - 0.95 * lengths + (place + 0.5) * widths
            ax.bar(middles, own["expected"], widths, alpha=0.5, color=colour, label=label)
            ax.vlines(middles, *limits, colour, label=shown)
    widen(ax, "y", [0, 1.2 * max(frame[high].max(), 1)])
    return finish(
        ax, "time from now", "cumulative failures" if cumulative else "failures in the period"
    )


def _groups(frame: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Return each group's label in the legend, and its lines in order of horizon."""
    names = frame.index.names[:-1]
    if not names:
        return [("expected", frame.sort_index())]
    keys = [frame.index.get_level_values(i) for i in range(len(names))]
    return [
        (", ".join(f"{a} = {b}" for a, b in zip(names, key, strict=True)), own.sort_index())
        for key, own in frame.groupby(keys, observed=True, sort=False)
    ]
