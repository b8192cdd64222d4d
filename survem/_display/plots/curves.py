"""Fitted curves over time: survival, hazard and quantiles."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from survem._data.observations import Observations
from survem._data.time_arguments import as_age
from survem._display.plots.canvas import axes_or_new, finish, plain
from survem._errors import quietly
from survem._inference.bounds.methods import WALD_NAMES
from survem._inference.nonparametric import Empirical, estimate, first_reliable_age
from survem._inference.prediction.curves import (
    Bands,
    Subject,
    jumps,
    subjects,
    time_grid,
    time_label,
    time_range,
)
from survem._inference.prediction.predictor import Predictor
from survem._likelihood.law import Law, TimeScale
from survem._types import Array, Axes, Figure


class MarkedTimes(Law):
    """A law with times of its own to mark along a survival plot."""

    @abstractmethod
    def marked_times(self, data: Observations) -> Mapping[str, Array]:
        """Return the times by their label."""


def draw_curve(
    ax: Axes, x: Array, y: Array, band: Array | None, scale: TimeScale, **style: Any
) -> None:
    """Draw a line with its band."""
    (line,) = ax.plot(x, y, drawstyle=scale.drawstyle, **style)
    if band is not None:
        ax.fill_between(
            x,
            band[0],
            band[1],
            step=None if scale.drawstyle == "default" else "post",
            color=line.get_color(),
            alpha=0.15,
            linewidth=0,
        )


def curve_label(fit: Predictor, subject: Subject, bands: Bands) -> str:
    """Name a curve by its group, or by its model if there is only one."""
    kind = "" if bands.method in WALD_NAMES else f" {bands.method}"
    return plain(subject.label or f"{fit.data.title}, {100 * (1 - bands.alpha):g}%{kind} band")


def starting_age(fit: Predictor, shown: list[Subject]) -> float:
    """Return the first age at which every group has enough units at risk."""
    return max(
        (first_reliable_age(data) for subject in shown if (data := subject.data(fit)) is not None),
        default=0.0,
    )


def empirical_for(fit: Predictor, subject: Subject, given: float) -> Empirical | None:
    """Estimate a curve's survival from its data."""
    data = subject.data(fit)
    if data is None:
        return None
    found, limit = estimate(data, given), data.window()[1].max()
    if limit == np.inf:
        return found
    # Right-truncated data say nothing of the share that fails later, so the fit supplies it.
    seen = subject.curve(fit, "cdf", np.array([limit]), given)[0][0]
    return found._replace(
        name=f"{found.name}, scaled to the fit", survival=1 - seen * (1 - found.survival)
    )


def _survival_axis(ax: Axes, fit: Predictor, given: float) -> Figure:
    low = max(ax.dataLim.y0, 0.0)
    margin = 0.03 * (1 - low) or 0.03
    ax.set_ylim((low if low > 0.5 else 0.0) - margin, 1 + margin)
    ax.ticklabel_format(axis="y", useOffset=False)
    return finish(ax, time_label(fit), f"survival, given age {given:g}" if given else "survival")


@quietly
def plot_survival(
    fit: Predictor, ax: Axes | None, exog: Any, given: float | None, bands: Bands
) -> Figure:
    """Draw each group's fitted survival over its empirical one."""
    shown, law = subjects(fit, exog), fit.data.law
    given = (
        starting_age(fit, shown) if given is None else as_age("given", given, fit.data.time_unit)
    )
    ax = axes_or_new(ax)
    names: dict[str, None] = {}
    times = time_grid(fit, given, max(time_range(fit, shown)[1], given) * 1.02)
    for i, subject in enumerate(shown):
        values, band = subject.curve(fit, "survival", times, given, bands)
        draw_curve(
            ax,
            times,
            values,
            band if len(shown) <= 4 else None,
            law.time_scale,
            color=f"C{i}",
            label=curve_label(fit, subject, bands),
        )
        found = empirical_for(fit, subject, given)
        if found is not None:
            ax.plot(*found.line(given), color=f"C{i}" if len(shown) > 1 else "0.2", linewidth=0.8)
            names[found.name] = None
    if names:
        ax.plot([], [], color="0.2", linewidth=0.8, label=" or ".join(names))
    marks = law if isinstance(law, MarkedTimes) else None
    if marks is not None and fit.data.in_memory:
        for label, marked in marks.marked_times(fit.data.likelihood.data).items():
            if len(marked):
                heights, strip = np.full(len(marked), 0.03), ax.get_xaxis_transform()
                ax.plot(marked, heights, "|", color="0.2", transform=strip, label=label)
    return _survival_axis(ax, fit, given)


@quietly
def plot_overlay(fits: Mapping[str, Predictor], ax: Axes | None) -> Figure:
    """Draw several fits of the same data."""
    ax = axes_or_new(ax)
    first = next((fit for fit in fits.values() if fit.data.in_memory), next(iter(fits.values())))
    shown = subjects(first, pooled=True)
    given, end = starting_age(first, shown), time_range(first, shown)[1] * 1.02
    for i, subject in enumerate(shown):
        found = empirical_for(first, subject, given)
        if found is not None:
            ax.plot(*found.line(given), color="0.2", linewidth=0.8, label=None if i else found.name)
    for i, (label, fit) in enumerate(fits.items()):
        times = time_grid(fit, given, end)
        for subject in subjects(fit, pooled=True):
            values = subject.curve(fit, "survival", times, given)[0]
            style = {
                "color": f"C{i}",
                "linestyle": ("-", "--", "-.", ":")[i % 4],
                "label": None if subject.component == 2 else plain(label),
            }
            draw_curve(ax, times, values, None, fit.data.law.time_scale, **style)
    return _survival_axis(ax, first, given)


@quietly
def plot_hazard(fit: Predictor, ax: Axes | None, exog: Any, bands: Bands) -> Figure:
    """Draw each group's hazard."""
    shown, ax, scale = subjects(fit, exog), axes_or_new(ax), fit.data.law.time_scale
    (first, last), start = time_range(fit, shown), starting_age(fit, shown)
    times = time_grid(fit, max(start, scale.earliest or min(first, last / 200)), last)
    heights = []
    for i, subject in enumerate(shown):
        if subject.averaged and subject.rows.paths is None:
            means = {
                name: design.mean(axis=1, keepdims=True)
                for name, design in subject.rows.covariates.items()
            }
            row = subject.rows._replace(
                index=subject.rows.index[:1], covariates=means, missing=np.zeros(1, bool)
            )
            subject = subject._replace(
                rows=row, label=subject.label.replace("average of the rows", "mean covariates")
            )
        values, band = subject.curve(fit, "hazard", times, bands=bands)
        draw_curve(
            ax,
            times,
            values,
            band if len(shown) <= 4 else None,
            scale,
            color=f"C{i}",
            label=curve_label(fit, subject, bands),
        )
        heights.append(values)
        _mark_bathtub(ax, fit, subject, times, values, f"C{i}")
    finite = np.array(heights)[np.isfinite(heights) & (np.array(heights) > 0)]
    if len(finite) and finite.max() > 15 * np.median(finite):
        ax.set_yscale("log")
        ax.set_ylim(max(finite.min(), np.median(finite) / 1e3) / 2, finite.max() * 2)
    elif len(finite):
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * finite.max()))
    return finish(ax, time_label(fit), scale.hazard_label)


def _mark_bathtub(
    ax: Axes, fit: Predictor, subject: Subject, times: Array, hazard: Array, colour: str
) -> None:
    lowest = int(np.argmin(hazard))
    if jumps(fit) or not hazard[lowest] < (1 - 1e-6) * min(hazard[0], hazard[-1]):
        return
    fine = np.linspace(times[lowest - 1], times[lowest + 1], 2001)
    values = subject.curve(fit, "hazard", fine)[0]
    time = fine[np.argmin(values)]
    ax.plot(time, values.min(), "o", color=colour, label=f"lowest hazard, at {time:.4g}")


@quietly
def plot_quantiles(fit: Predictor, ax: Axes | None, exog: Any, bands: Bands) -> Figure:
    """Draw the time by which each share has failed."""
    ax, shares = axes_or_new(ax), np.linspace(0.01, 0.99, 50)
    for subject in subjects(fit, exog):
        values, band = subject.curve(fit, "quantile", shares, bands=bands)
        draw_curve(
            ax,
            100 * shares,
            values,
            band,
            fit.data.law.time_scale,
            label=curve_label(fit, subject, bands),
        )
    return finish(ax, "percent failed", time_label(fit))
