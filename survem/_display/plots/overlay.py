"""Several fits of the same rows, drawn over an estimate without a model, and beyond the data."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._data.time_arguments import as_times
from survem._display.plots.canvas import (
    axes_or_new,
    figure_of,
    finish,
    panel,
    plain,
    unused_colours,
)
from survem._display.plots.curves import (
    draw_curve,
    empirical_for,
    hazard_axis,
    starting_age,
    survival_axis,
)
from survem._display.plots.style import grey
from survem._errors import DataError, quietly, require_choice
from survem._inference.nonparametric import binned_hazard
from survem._inference.prediction.curves import (
    AS_OBSERVED,
    Subject,
    describe,
    subjects,
    time_grid,
    time_label,
    time_range,
)
from survem._inference.prediction.predictor import Predictor
from survem._likelihood.layout import of_rows
from survem._likelihood.likelihood import Likelihood
from survem._limits import require_at_most
from survem._types import Axes, Component, Figure

_MOST_PANELS = 12


class Curves(NamedTuple):
    """What one fit adds to a panel: one curve, or one for each member of a pair."""

    fit: Predictor
    shown: list[Subject]


#: A panel's title, and its curves by the label of their fit.
Panel = tuple[str, Mapping[str, Curves]]


@quietly
def plot_overlay(
    fits: Mapping[str, Predictor],
    ax: Any,
    which: str = "survival",
    times: Any = None,
    by: str | None = None,
    exog: Any = None,
    component: Component = None,
) -> Figure:
    """Draw the fits in one panel, or in a panel for each level of ``by`` or row of ``exog``."""
    require_choice("which", which, ("survival", "hazard"))
    if by is not None and exog is not None:
        raise DataError("Give by or exog, not both.")
    end = None if times is None else last_time(times, next(iter(fits.values())))
    asked = AS_OBSERVED if component is None else component
    panels = list(_by_row(fits, exog, asked) if by is None else _by_level(fits, by, asked))
    require_at_most("The number of panels", len(panels), _MOST_PANELS, "Draw fewer at a time.")
    many = len(panels) > 1
    axes = panel(ax, len(panels), 2, (5.2, 4.0)) if many else [axes_or_new(ax)]
    for own, (title, curves) in zip(axes, panels, strict=True):
        _draw_panel(own, curves, which, end)
        if title:
            own.set_title(plain(title))
    if many:
        limits = np.array([own.get_ylim() for own in axes])
        is_log = any(own.get_yscale() == "log" for own in axes)
        lowest = limits[limits > 0].min() if is_log else limits.min()
        for own in axes:
            own.set(yscale="log" if is_log else "linear", ylim=(lowest, limits.max()))
            if own is not axes[1] and (legend := own.get_legend()):
                legend.remove()
    return figure_of(axes[0])


def last_time(times: Any, fit: Predictor) -> float:
    """Return the time to which a plot is asked to reach."""
    at = as_times("times", times, fit.data.time_unit)
    if not (np.all((at >= 0) & (at < np.inf)) and at.any()):
        raise DataError(f"times must be finite and not negative, and reach past 0, not {times!r}.")
    return float(at.max())


def _by_row(fits: Mapping[str, Predictor], exog: Any, component: Any) -> Iterator[Panel]:
    """Yield a panel for each row, or without rows one for the average of the data."""
    shown = {label: subjects(fit, exog, True, component) for label, fit in fits.items()}
    label = max(shown, key=lambda label: len(shown[label][0].label))
    size = len(fits[label].data.law.members)
    for first in range(0, len(shown[label]), size):
        own = {key: Curves(fit, shown[key][first : first + size]) for key, fit in fits.items()}
        yield "" if exog is None else shown[label][first].label, own


def _by_level(fits: Mapping[str, Predictor], by: str, component: Any) -> Iterator[Panel]:
    groups = {label: _split(fit, by) for label, fit in fits.items()}
    for level in next(iter(groups.values())):
        ((_, curves),) = _by_row({key: x[level] for key, x in groups.items()}, None, component)
        yield describe({by: level}), curves


def _split(fit: Predictor, by: str) -> dict[Any, Predictor]:
    """Return the same fit, holding only the rows of each level of a column."""
    data = fit.data.require_rows("A plot with by=")
    whole, table = data.likelihood, data.table
    if table is None or table.frame is None or whole.data.unit is not None:
        raise DataError(
            "by= needs the frame that from_formula was given, which is not saved, and rows without "
            "unit_id=. Give the rows to draw as exog instead."
        )
    column = table.argument("by", by)
    codes, levels = pd.factorize(pd.Series(column.values), sort=True)
    column.forbid(codes < 0, "has missing values", "Fill those cells, or drop the rows.")
    require_at_most(f"The number of levels of {by!r}", len(levels), _MOST_PANELS, "Merge some.")
    found = {}
    for code in np.unique(codes[whole.data.counts > 0]):
        rows = np.flatnonzero(codes == code)
        covariates = {name: of_rows(design, rows) for name, design in whole.covariates.items()}
        part = Likelihood(whole.law, whole.layout, whole.data.take(rows), covariates)
        found[levels[code]] = fit._replace(data=data.keeping(rows, part))
    return found


def _draw_panel(ax: Axes, curves: Mapping[str, Curves], which: str, end: float | None) -> None:
    first, shown = max(curves.values(), key=lambda each: each.fit.data.in_memory)
    given, (earliest, latest) = starting_age(first, shown), time_range(first, shown)
    end, scale = latest * 1.02 if end is None else end, first.data.law.time_scale
    if end <= given:
        raise DataError(f"The curves begin at the age {given:g}, so times must reach past it.")
    start = given if which == "survival" else max(given, scale.earliest or min(earliest, end / 200))
    for i, subject in enumerate(shown):
        _draw_data(ax, first, subject, which, given, labelled=not i)
    colours = unused_colours(ax)
    for i, (label, (fit, own)) in enumerate(curves.items()):
        times, colour = time_grid(fit, start, end), next(colours)
        for subject in own:
            values = subject.curve(fit, which, times, given if which == "survival" else 0.0)[0]
            style = {
                "color": colour,
                "linestyle": ("-", "--", "-.", ":")[i % 4],
                "label": None if subject.component == 2 else plain(label),
            }
            draw_curve(ax, times, values, None, fit.data.law.time_scale, **style)
    if first.data.in_memory and end > latest * 1.02:
        ax.axvspan(latest, end, color=grey(ax, 0.95), zorder=0, label="beyond the data")
    elif end < latest:
        ax.set_xlim(given, end)
    if which == "survival":
        survival_axis(ax, first, given)
    else:
        hazard_axis(ax)
        finish(ax, time_label(first), scale.hazard_label)


def _draw_data(
    ax: Axes, fit: Predictor, subject: Subject, which: str, given: float, labelled: bool
) -> None:
    """Draw the Kaplan-Meier or Turnbull estimate, or the hazard in bins."""
    found, data = empirical_for(fit, subject, given), subject.data(fit)
    if found is None or data is None:
        return
    style: dict[str, Any] = {"color": grey(ax, 0.2), "linewidth": 0.9, "zorder": 3}
    if which == "survival":
        ax.plot(*found.line(given), label=found.name if labelled else None, **style)
        return
    # The hazard of recurrent events is the rate of them all, and not of the first alone.
    edges, hazards = binned_hazard(
        fit.data.likelihood.data if fit.data.law.recurrent else data, given, found
    )
    label = "data, in bins" if labelled else None
    ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(hazards, 2), label=label, **style)
