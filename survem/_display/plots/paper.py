"""Probability paper, on which a family is a straight line."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from survem._data.time_arguments import as_times
from survem._display.plots.canvas import axes_or_new, finish, plain
from survem._display.plots.curves import curve_label, draw_curve, empirical_for, starting_age
from survem._errors import DataError, quietly
from survem._families.full import FullFamily, family_of
from survem._families.weibull import WEIBULL
from survem._inference.bounds.methods import WALD_NAMES
from survem._inference.prediction.curves import (
    Bands,
    Subject,
    time_grid,
    time_label,
    time_range,
    with_parts,
)
from survem._inference.prediction.predictor import Predictor
from survem._types import Array, Axes, Figure, Value

_PERCENTS = np.array(
    [*np.outer(10.0 ** np.arange(-7, 1), [1, 2, 5]).ravel(), 10, 20, 30, 50, 70, 90, 99, 99.9]
)
_MOST_POINTS, _MOST_BANDS, _MOST_ESTIMATES = 2000, 4, 7


class Paper(NamedTuple):
    """A share's height is the log of its quantile in a family, at these parameters."""

    family: FullFamily
    params: list[float]

    @classmethod
    def of(cls, fit: Predictor, asked: Any = None) -> Paper:
        """Return the paper asked for, or else the fit's own, or else Weibull's."""
        law, layout = fit.data.law, fit.data.layout
        own = law.family.baseline
        family = own if asked is None else family_of(asked, "paper")
        if family.is_log_location_scale:
            return cls(family, [0.0] * len(family.parameters))
        if family.definition is own.definition and not law.components:
            levels = layout.levels(layout.theta(fit.params)) | {family.main: 0.0}
            paper = cls(family, [levels[name] for name in family.parameters])
            if np.all(np.diff(paper.height(np.array([1e-3, 0.1, 0.5, 1 - 1e-9]))) < np.inf):
                return paper
        if asked is not None:
            raise DataError(
                f"{family.name} paper depends on its shape, so it needs a fit of that family."
            )
        return cls(WEIBULL, [0.0, 0.0])

    def height(self, share_failed: Value) -> Array:
        """Return where a share stands."""
        return self.family.log_time_at(_log_cumhazard(share_failed), *self.params)


def _log_cumhazard(share_failed: Value) -> Array:
    return np.log(-np.log1p(-share_failed))


def _shown(fit: Predictor, exog: Any) -> tuple[list[Subject], list[Subject]]:
    """List the lines of new rows, and those of the data, unless they would be an average."""
    if exog is None:
        return [], with_parts(fit, None)
    cells = with_parts(fit, None) if fit.data.in_memory and fit.data.terms else []
    return with_parts(fit, exog), [] if any(cell.averaged for cell in cells) else cells


def _points(fit: Predictor, subject: Subject, given: float) -> tuple[Array, Array, str | None]:
    """Return the times and the shares failed of a curve's data, and the name of their method."""
    found = empirical_for(fit, subject, given)
    if found is None:
        return np.empty(0), np.empty(0), None
    before = np.append(1.0, found.survival[:-1])[: len(found.survival)]
    position = np.where(found.begins == found.ends, fit.data.law.time_scale.plotting_position, 1.0)
    survival = (1 - position) * before + position * found.survival
    if given:
        survival = survival * subject.curve(fit, "survival", np.array([given]))[0][0]
    drawn = np.flatnonzero(
        (found.ends > 0) & (before - found.survival > 1e-4 * (1 - found.survival))
    )
    if len(drawn) > _MOST_POINTS:
        drawn = drawn[np.unique(np.geomspace(1, len(drawn), _MOST_POINTS).astype(int)) - 1]
    return (
        found.ends[drawn],
        1 - survival[drawn],
        found.name + f", joined to the fit at {given:g}" * bool(given),
    )


def _share_range(shares: Array, reach: bool) -> Array:
    """Return the lowest and highest share on the paper. New rows ``reach`` B1 and the median."""
    levels = _log_cumhazard(np.append(shares, [0.01, 0.5] * reach))
    levels = levels[np.isfinite(levels)]
    ends = (
        np.clip([levels.min(), levels.max()], -21, 1.8) + np.array([-0.5, 0.5])
        if len(levels)
        else [-5, 2]
    )
    return -np.expm1(-np.exp(ends))


def _time_range(
    fit: Predictor, new: list[Subject], cells: list[Subject], shares: Array, times: Any
) -> Array:
    if times is not None:
        ends = np.ravel(times)
        if not (len(ends) and np.all((ends > 0) & (ends < np.inf))):
            raise DataError("times must be positive and finite.")
        if ends.min() < ends.max():
            return np.array([ends.min(), ends.max()])
    reached = [subject.curve(fit, "quantile", shares)[0] for subject in new]
    ends = np.concatenate(
        [time_range(fit, new + cells), *reached, [] if times is None else np.ravel(times)]
    )
    ends = ends[(ends > 0) & (ends < np.inf)]
    # A use level needs room for the note in the corner.
    margin = max(ends.max() / ends.min(), 1.0001) ** 0.03
    return np.array([ends.min() / margin, ends.max() * margin ** (6 if new else 1)])


@quietly
def plot_probability(
    fit: Predictor, ax: Axes | None, exog: Any, bands: Bands, paper: Any = None, times: Any = None
) -> Figure:
    """Draw the share failed against log time, for the data's cells and for any new rows."""
    (new, cells), paper, scale = (
        _shown(fit, exog),
        Paper.of(fit, paper),
        fit.data.law.time_scale,
    )
    shown, given = new + cells, starting_age(fit, cells)
    points = [_points(fit, subject, given) for subject in shown]
    seen = np.concatenate([shares for _, shares, _ in points])
    times = None if times is None else as_times("times", times, fit.data.time_unit)
    first, last = _time_range(fit, new, cells, _share_range(seen, True), times)
    grid = time_grid(
        fit, max(first, scale.earliest, 0 if new or times is not None else given), last, log=True
    )
    ax, lines, banded = axes_or_new(ax), [], False
    # One use level among the cells, or the one whole unit among its parts, stands out in black.
    leads = int(len(shown) > 1 and len(new or cells) == 1 + len(fit.data.law.shown_apart))
    for i, (subject, (ends, shares, name)) in enumerate(zip(shown, points, strict=True)):
        has_band = len(shown) <= _MOST_BANDS or i < len(new) <= _MOST_BANDS
        values, band = subject.curve(fit, "cdf", grid, bands=bands if has_band else None)
        heights = None if band is None else paper.height(np.clip(band, 1e-22, 1 - 1e-16))
        colour = "k" if i < leads else f"C{i - leads}"
        draw_curve(
            ax,
            grid,
            paper.height(values),
            heights,
            scale,
            color=colour,
            label=curve_label(fit, subject, bands),
        )
        lines.append(values)
        banded |= band is not None
        if name:
            ax.plot(
                ends,
                paper.height(shares),
                "o",
                markersize=3,
                color=colour if len(shown) > 1 else "0.2",
            )
    if names := [name for *_, name in points if name]:
        ax.plot([], [], "o", markersize=3, color="0.2", label=names[-1])
    # With times of the user's own, the paper shows where the lines have got to by then.
    reached = [] if times is None else [line[-1] for line in lines]
    shares = np.append(seen, reached) if len(seen) > 1 else np.concatenate(lines)
    _rule(ax, paper, _share_range(shares, bool(new)))
    ax.set_xlim(grid[0], grid[-1])
    _annotate(ax, fit, bands if banded else None)
    return finish(
        ax,
        time_label(fit),
        f"percent failed, {paper.family.name} scale",
        place="best" if new else "upper left",
    )


def _rule(ax: Axes, paper: Paper, shares: Array) -> None:
    """Rule the paper between two shares."""
    low, high = paper.height(shares)
    ticks: dict[float, str] = {}
    for percent, height in zip(_PERCENTS[::-1], paper.height(_PERCENTS[::-1] / 100), strict=True):
        if low <= height <= high and min(ticks, default=np.inf) - height > (high - low) / 16:
            ticks[height] = f"{np.format_float_positional(percent, 7, trim='-')}%"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set(xscale="log", ylim=(low, high))
    ax.grid(color="0.9", linewidth=0.6)


def _annotate(ax: Axes, fit: Predictor, bands: Bands | None) -> None:
    """Write the estimates, the counts and the confidence level in the corner below the lines."""
    data, failures = fit.data, fit.data.counts.failures
    values = dict(zip(data.layout.names, fit.params, strict=True))
    lines = [f"{name} = {value:.4g}" for name, value in values.items()]
    lines += [f"{name} = {value:g}, fixed" for name, value in data.fixed.items()]
    if len(lines) > _MOST_ESTIMATES:
        lines[_MOST_ESTIMATES - 1 :] = [f"and {len(lines) - _MOST_ESTIMATES + 1} more"]
    lines.append(f"{failures:,.10g} failures, {data.nobs - failures:,.10g} suspensions")
    if bands is not None:
        method = "Wald" if bands.method in WALD_NAMES else bands.method
        lines.append(f"{100 * (1 - bands.alpha):g}% two-sided {method} bounds")
    box = {"facecolor": "white", "edgecolor": "0.8", "alpha": 0.85}
    text = "\n".join(map(plain, [fit.data.title, *lines]))
    ax.text(
        0.98,
        0.03,
        text,
        transform=ax.transAxes,
        ha="right",
        va="bottom",
        fontsize="x-small",
        bbox=box,
    )
