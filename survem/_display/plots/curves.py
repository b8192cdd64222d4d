"""Fitted curves over time: survival, hazard and quantiles."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from survem._data.observations import Observations
from survem._data.time_arguments import as_age
from survem._display.plots.canvas import (
    axes_or_new,
    finish,
    plain,
    unused_colours,
    unused_label,
)
from survem._display.plots.style import grey, shade_of
from survem._errors import quietly
from survem._inference.bounds.methods import WALD_NAMES
from survem._inference.nonparametric import Empirical, estimate, first_reliable_age
from survem._inference.prediction.curves import (
    AS_OBSERVED,
    Bands,
    Subject,
    histories,
    jumps,
    subjects,
    time_grid,
    time_label,
    time_range,
)
from survem._inference.prediction.predictor import Predictor
from survem._likelihood.law import Law, TimeScale
from survem._likelihood.row_inputs import needs_inputs
from survem._types import Array, Axes, Component, Figure

#: With more curves than this, their confidence bands would hide each other.
MOST_BANDS = 4


class MarkedTimes(Law):
    """A law with times of its own to mark along a survival plot."""

    @abstractmethod
    def marked_times(self, data: Observations) -> Mapping[str, Array]:
        """Return the times by their label."""


def draw_curve(
    ax: Axes, x: Array, y: Array, band: Array | None, scale: TimeScale, **style: Any
) -> None:
    """Draw a curve, and its confidence band if it has one."""
    if style.get("label"):
        style["label"] = unused_label(ax, style["label"])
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
    """Return the Kaplan-Meier or Turnbull estimate from a curve's data, if it has data."""
    data = subject.data(fit)
    if data is None:
        return None
    found, limit = estimate(data, given), data.window()[1].max()
    if limit == np.inf:
        return found
    # Right-truncated data say nothing of the proportion that fails later, so the fit supplies it.
    seen = subject.curve(fit, "cdf", np.array([limit]), given)[0][0]
    return found._replace(
        name=f"{found.name}, scaled to the fit", survival=1 - seen * (1 - found.survival)
    )


def survival_axis(ax: Axes, fit: Predictor, given: float) -> Figure:
    """Fit the vertical axis to the survival curves, and finish the plot."""
    low = max(ax.dataLim.y0, 0.0)
    margin = 0.03 * (1 - low) or 0.03
    ax.set_ylim((low if low > 0.5 else 0.0) - margin, 1 + margin)
    ax.ticklabel_format(axis="y", useOffset=False)
    label = "survival until the first event" if fit.data.law.recurrent else "survival"
    label += f", given age {given:g}" if given else ""
    if ax.get_ylabel().startswith("survival") and ax.get_ylabel() != label:
        label = "survival, given the age at which each curve begins"
    return finish(ax, time_label(fit), label)


@quietly
def plot_survival(
    fit: Predictor,
    ax: Axes | None,
    exog: Any,
    given: float | None,
    bands: Bands,
    component: Component = None,
) -> Figure:
    """Draw each group's fitted survival over its Kaplan-Meier or Turnbull estimate."""
    asked = AS_OBSERVED if component is None else component
    shown, law = subjects(fit, exog, component=asked), fit.data.law
    given = (
        starting_age(fit, shown) if given is None else as_age("given", given, fit.data.time_unit)
    )
    ax = axes_or_new(ax)
    names: dict[str, None] = {}
    times = time_grid(fit, given, max(time_range(fit, shown)[1], given) * 1.02)
    beside = [] if exog is None else histories(fit)
    for subject, colour in zip(shown + beside, unused_colours(ax), strict=False):
        wanted = bands if exog is None or subject.positions is None else None
        values, band = subject.curve(fit, "survival", times, given, wanted)
        band = band if len(shown) <= MOST_BANDS else None
        label = curve_label(fit, subject, bands)
        draw_curve(ax, times, values, band, law.time_scale, color=colour, label=label)
        found = empirical_for(fit, subject, given)
        if found is not None:
            ax.plot(*found.line(given), color=shade_of(ax, colour), linewidth=0.8)
            names[found.name] = None
    if names:
        ax.plot([], [], color=grey(ax, 0.2), linewidth=0.8, label=" or ".join(names))
    if isinstance(law, MarkedTimes) and fit.data.in_memory:
        for label, marked in law.marked_times(fit.data.likelihood.data).items():
            if len(marked):
                heights, strip = np.full(len(marked), 0.03), ax.get_xaxis_transform()
                ax.plot(marked, heights, "|", color=grey(ax, 0.2), transform=strip, label=label)
    return survival_axis(ax, fit, given)


@quietly
def plot_hazard(
    fit: Predictor, ax: Axes | None, exog: Any, bands: Bands, component: Component = None
) -> Figure:
    """Draw each group's hazard, or with many groups the hazard at the mean covariates."""
    shown, law = subjects(fit, exog, component=component), fit.data.law
    ax, scale = axes_or_new(ax), law.time_scale
    (first, last), start = time_range(fit, shown), starting_age(fit, shown)
    times = time_grid(fit, max(start, scale.earliest or min(first, last / 200)), last)
    for subject, colour in zip(shown, unused_colours(ax), strict=False):
        if subject.averaged and subject.rows.paths is None and not needs_inputs(law, component):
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
        band = band if len(shown) <= MOST_BANDS else None
        label = curve_label(fit, subject, bands)
        draw_curve(ax, times, values, band, scale, color=colour, label=label)
        if not needs_inputs(law, component):
            _mark_bathtub(ax, fit, subject, times, values, colour)
    hazard_axis(ax)
    return finish(ax, time_label(fit), scale.hazard_label)


def hazard_axis(ax: Axes) -> None:
    """Fit the vertical axis to every curve on it, on a log scale if the hazards vary widely."""
    curves = [np.asarray(line.get_ydata(), float) for line in ax.lines]
    curves = [kept for curve in curves if len(kept := curve[(curve > 0) & (curve < np.inf)]) > 1]
    if not curves:
        return
    highest, typical = max(map(np.max, curves)), min(map(np.median, curves))
    lowest = min(max(curve.min(), np.median(curve) / 1e3) for curve in curves)
    if highest > 15 * typical or ax.get_yscale() == "log":
        ax.set(yscale="log", ylim=(lowest / 2, 2 * highest))
    else:
        ax.set_ylim(0, min(1.05 * ax.dataLim.y1, 2 * highest))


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
    """Draw the quantile function: the time by which each percentage of the units has failed."""
    ax, probabilities = axes_or_new(ax), np.linspace(0.01, 0.99, 50)
    for subject, colour in zip(
        subjects(fit, exog, component=None), unused_colours(ax), strict=False
    ):
        values, band = subject.curve(fit, "quantile", probabilities, bands=bands)
        label = curve_label(fit, subject, bands)
        draw_curve(
            ax,
            100 * probabilities,
            values,
            band,
            fit.data.law.time_scale,
            color=colour,
            label=label,
        )
    return finish(ax, "percent failed", time_label(fit))
