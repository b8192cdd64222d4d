"""Plots of recurrent events: the mean cumulative function, and the Duane plot."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from survem._data.time_arguments import as_age
from survem._display.plots.canvas import axes_or_new, finish, unused_colours
from survem._display.plots.curves import MOST_BANDS, curve_label, draw_curve
from survem._display.plots.style import grey, shade_of
from survem._errors import quietly
from survem._inference.prediction.curves import (
    Bands,
    Subject,
    subjects,
    time_grid,
    time_label,
    time_range,
)
from survem._inference.prediction.predictor import Predictor
from survem._inference.recurrent.mcf import mean_cumulative
from survem._types import Axes, Figure

_MOST_POINTS = 2000


def _with_data(
    fit: Predictor, shown: list[Subject], given: Any, alpha: float
) -> Iterator[tuple[Subject, float, pd.DataFrame | None]]:
    """Yield each curve with the age at which it begins, and with the MCF of any data it has."""
    age = None if given is None else as_age("given", given, fit.data.time_unit)
    for subject in shown:
        if subject.positions is None:
            yield subject, age or 0.0, None
            continue
        data = fit.data.likelihood.data.take(subject.positions)
        found = mean_cumulative(data, age, alpha, fit.data.sampled)
        found.attrs["last"] = max(data.lower.max(), found.attrs["given"])
        kept = np.linspace(0, len(found) - 1, min(len(found), _MOST_POINTS)).round().astype(int)
        yield subject, found.attrs["given"], found.iloc[kept]


@quietly
def plot_mcf(fit: Predictor, ax: Axes | None, exog: Any, given: Any, bands: Bands) -> Figure:
    """Draw each group's expected number of events over its mean cumulative function."""
    shown = subjects(fit, exog)
    curves, ax = list(_with_data(fit, shown, given, bands.alpha)), axes_or_new(ax)
    last, scale = time_range(fit, shown)[1], fit.data.law.time_scale
    for (subject, age, found), colour in zip(curves, unused_colours(ax), strict=False):
        times = time_grid(fit, age, 1.02 * max(last, age))
        values, band = subject.curve(fit, "cumhazard", times, age, bands)
        band = band if len(shown) <= MOST_BANDS else None
        label = curve_label(fit, subject, bands)
        draw_curve(ax, times, values, band, scale, color=colour, label=label)
        if found is None:
            continue
        steps = np.concatenate([[age], found["time"], [found.attrs["last"]]])
        for name in ("mcf", "ci_lower", "ci_upper")[: 3 if len(shown) == 1 else 1]:
            heights = np.append(0.0, found[name])[[*range(len(found) + 1), -1]]
            style = "-" if name == "mcf" else ":"
            ax.step(steps, heights, style, where="post", color=shade_of(ax, colour), linewidth=0.8)
    if estimates := [found for *_, found in curves if found is not None]:
        ax.plot([], [], color=grey(ax, 0.2), linewidth=0.8, label="mean cumulative function")
        if len(shown) == 1 and estimates[0]["se"].notna().any():
            label = f"its {100 * (1 - bands.alpha):g}% pointwise limits"
            ax.plot([], [], ":", color=grey(ax, 0.2), linewidth=0.8, label=label)
    ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1.0)
    label = "mean number of events per unit" + _since([age for _, age, _ in curves])
    return finish(ax, time_label(fit), label, place="upper left")


@quietly
def plot_duane(fit: Predictor, ax: Axes | None, exog: Any, given: Any, bands: Bands) -> Figure:
    """Draw the cumulative MTBF, t / MCF(t), and the instantaneous MTBF, on logarithmic axes."""
    shown = subjects(fit, exog)
    curves, ax = list(_with_data(fit, shown, given, bands.alpha)), axes_or_new(ax)
    (first, last), scale = time_range(fit, shown), fit.data.law.time_scale
    for (subject, age, found), colour in zip(curves, unused_colours(ax), strict=False):
        end = 1.05 * max(last, age)
        times = time_grid(fit, max(0.9 * first, age + (end - age) / 100 * (age > 0)), end, log=True)
        values, band = subject.curve(fit, "cumhazard", times, age, bands)
        band = (times - age) / band if band is not None and len(shown) <= MOST_BANDS else None
        label = curve_label(fit, subject, bands)
        draw_curve(ax, times, (times - age) / values, band, scale, color=colour, label=label)
        ax.plot(times, subject.curve(fit, "mtbf", times)[0], "--", color=colour, linewidth=1)
        if found is not None:
            observed = (found["time"] - age) / found["mcf"]
            ax.plot(found["time"], observed, "o", color=shade_of(ax, colour), markersize=3)
    ax.plot([], [], "--", color=grey(ax, 0.2), linewidth=1, label="instantaneous MTBF")
    ax.set(xscale="log", yscale="log")
    return finish(ax, time_label(fit), "cumulative MTBF" + _since([age for _, age, _ in curves]))


def _since(ages: list[float]) -> str:
    if len(set(ages)) > 1:
        return ", since each curve begins"
    return f", since age {ages[0]:g}" if any(ages) else ""
