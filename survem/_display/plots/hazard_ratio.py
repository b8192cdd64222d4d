"""The ratio of two hazards over time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survem._display.plots.canvas import axes_or_new, finish, plain, unused_colours
from survem._display.plots.curves import MOST_BANDS, draw_curve
from survem._display.plots.overlay import last_time
from survem._display.plots.style import grey
from survem._formula.table import Table
from survem._inference.bounds.methods import WALD_NAMES
from survem._inference.nonparametric import first_reliable_age
from survem._inference.prediction.combined import Combination
from survem._inference.prediction.curves import (
    Bands,
    describe,
    subjects,
    time_grid,
    time_label,
    time_range,
)
from survem._inference.prediction.predictor import Predictor
from survem._types import Array, Axes, Figure

# The number of times at which a band that needs refitting is solved.
_KNOTS = {"profile": 25, "calibrated": 7}


def plot_hazard_ratio(
    fit: Predictor,
    ratio_at: Callable[[Array], Combination],
    exog: Any,
    times: Any,
    bands: Bands,
    ax: Axes | None,
) -> Figure:
    """Draw ``ratio_at(times)`` with its band on a log scale, a curve for each row of ``exog``."""
    data, scale = fit.data, fit.data.law.time_scale
    first, last = time_range(fit, [] if data.in_memory else subjects(fit, exog))
    last = last if times is None else last_time(times, fit)
    start = first_reliable_age(data.likelihood.data) if data.in_memory else 0.0
    grid = time_grid(fit, min(max(start, first, scale.earliest), last / 2), last)
    grid = grid[grid > 0]
    values = ratio_at(grid).predicted.reshape(-1, len(grid))
    count = _KNOTS.get(bands.method, len(grid))
    knots = np.unique(grid[np.linspace(0, len(grid) - 1, count).round().astype(int)])
    table = ratio_at(knots).summary_frame(**bands._asdict())
    ratios = table[["ci_lower", "ci_upper"]].div(table["predicted"], axis=0).to_numpy()
    ax, kind = axes_or_new(ax), "" if bands.method in WALD_NAMES else f" {bands.method}"
    labels = _labels(fit, exog) if len(values) > 1 else [f"{100 * (1 - bands.alpha):g}%{kind} band"]
    lines = zip(
        values, ratios.reshape(len(values), -1, 2), labels, unused_colours(ax), strict=False
    )
    for own, ends, label, colour in lines:
        band = own * np.exp([np.interp(grid, knots, np.log(end)) for end in ends.T])
        shown = band if len(values) <= MOST_BANDS else None
        draw_curve(ax, grid, own, shown, scale, color=colour, label=plain(label))
    ax.axhline(1.0, color=grey(ax, 0.5), linewidth=0.8, linestyle="--")
    ax.set_yscale("log")
    _plain_ticks(ax)
    return finish(ax, time_label(fit), "hazard ratio")


def _labels(fit: Predictor, exog: Any) -> list[str]:
    """Name each row by the covariates in which the rows differ."""
    inputs = {name for part in fit.data.terms.values() for name in part.inputs}
    frame = Table.of(exog).frame if isinstance(exog, Mapping | pd.DataFrame) else None
    if frame is None:
        return [f"row {number}" for number in range(len(exog))]
    frame = frame[[name for name in frame if name in inputs and frame[name].nunique() > 1]]
    return [
        describe(dict(frame.astype(object).iloc[i])) or f"row {x}"
        for i, x in enumerate(frame.index)
    ]


def _plain_ticks(ax: Axes) -> None:
    """Write 0.5 and 2, where a log axis would write powers of ten."""
    from matplotlib import ticker

    low, high = ax.get_ylim()
    if high < 1000 * low:
        steps = range(1, 10) if high < 8 * low else [1, 2, 5]
        narrow = high < 3 * low
        ax.yaxis.set_major_locator(
            ticker.AutoLocator() if narrow else ticker.LogLocator(subs=steps)
        )
        ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        ax.yaxis.set_minor_locator(ticker.NullLocator())
