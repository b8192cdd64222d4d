"""Probability paper, on which the distributions of one family are straight lines.

The horizontal axis is log t. The vertical axis is log Q(p), where Q is the quantile function of a
standard member of the family and p is the proportion failed. For the Weibull this is
log(-log(1 - p)), and a fit is a line whose slope is its shape.
"""

from __future__ import annotations

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from survem._data.time_arguments import as_times
from survem._display.plots.canvas import axes_or_new, finish, plain, unused_colours, widen
from survem._display.plots.curves import (
    MOST_BANDS,
    curve_label,
    draw_curve,
    empirical_for,
    starting_age,
)
from survem._display.plots.style import chosen_style, grey, shade_of
from survem._errors import DataError, quietly
from survem._families.full import FullFamily, family_of
from survem._families.weibull import WEIBULL
from survem._inference.bounds.methods import WALD_NAMES
from survem._inference.limit_fit import LimitFit
from survem._inference.prediction.curves import (
    Bands,
    Subject,
    histories,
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
_MOST_POINTS, _MOST_ESTIMATES, _MOST_LINES = 2000, 7, 16
_MORE = "and more fits"
#: The paper of each plot, by its box of estimates. Clearing the Axes removes the box.
_PAPERS: WeakKeyDictionary[Any, Paper] = WeakKeyDictionary()


class Paper(NamedTuple):
    """A family, and the link-scale parameters of the standard member that rules the paper."""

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
        if not family.stretches_time:
            if asked is None:
                return cls(WEIBULL, [0.0, 0.0])
            raise DataError(
                f"{family.name} has no probability paper. Use Weibull, lognormal or log-logistic "
                "paper instead."
            )
        if family.definition is own.definition and not law.components:
            levels = layout.levels(layout.theta(fit.params)) | {family.main: 0.0}
            paper = cls(family, [levels[name] for name in family.parameters])
            if np.all(np.diff(paper.height(np.array([1e-3, 0.1, 0.5, 1 - 1e-9]))) < np.inf):
                return paper
        if asked is not None:
            raise DataError(
                f"{family.name} paper depends on its shape, so it needs a fit of that family. Use "
                "Weibull, lognormal or log-logistic paper instead."
            )
        return cls(WEIBULL, [0.0, 0.0])

    def height(self, proportion: Value) -> Array:
        """Return the vertical coordinate log Q(p) of the proportions p."""
        return self.family.log_time_at(_log_cumhazard(proportion), *self.params)


def _log_cumhazard(proportion: Value) -> Array:
    return np.log(-np.log1p(-proportion))


def _shown(fit: Predictor, exog: Any) -> tuple[list[Subject], list[Subject]]:
    """List the lines of the new rows, and the lines of the data's groups.

    Beside new rows, data that have too many groups are left out, unless they are histories.
    """
    if exog is None:
        return [], with_parts(fit, None)
    groups = with_parts(fit, None) if fit.data.in_memory and fit.data.terms else []
    return with_parts(fit, exog), histories(fit) if any(
        group.averaged for group in groups
    ) else groups


def _points(fit: Predictor, subject: Subject, given: float) -> tuple[Array, Array, str | None]:
    """Return the times and the plotting positions of a curve's data, and the estimator's name.

    With S the Kaplan-Meier estimate, a failure at t is plotted at the middle of its step,
    p = 1 - (S(t-) + S(t)) / 2. In a complete sample without ties this is (i - 1/2) / n. Discrete
    times and Turnbull's intervals are plotted at their upper end, with p = 1 - S(t). If S is
    conditional on the age ``given``, it is first multiplied by the fitted survival at that age.
    """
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


def _proportion_range(proportions: Array, reach: bool) -> Array:
    """Return the ends of the vertical axis. With ``reach``, it includes 1% and 50% failed."""
    levels = _log_cumhazard(np.append(proportions, [0.01, 0.5] * reach))
    levels = levels[np.isfinite(levels)]
    ends = (
        np.clip([levels.min(), levels.max()], -21, 1.8) + np.array([-0.5, 0.5])
        if len(levels)
        else [-5, 2]
    )
    return -np.expm1(-np.exp(ends))


def _time_range(
    fit: Predictor, new: list[Subject], groups: list[Subject], proportions: Array, times: Any
) -> Array:
    if times is not None:
        ends = np.ravel(times)
        if not (len(ends) and np.all((ends > 0) & (ends < np.inf))):
            raise DataError("times must be positive and finite.")
        if ends.min() < ends.max():
            return np.array([ends.min(), ends.max()])
    reached = [subject.curve(fit, "quantile", proportions)[0] for subject in new]
    ends = np.concatenate(
        [time_range(fit, new + groups), *reached, [] if times is None else np.ravel(times)]
    )
    ends = ends[(ends > 0) & (ends < np.inf)]
    # A use level needs room for the note in the corner.
    margin = max(ends.max() / ends.min(), 1.0001) ** 0.03
    return np.array([ends.min() / margin, ends.max() * margin ** (6 if new else 1)])


@quietly
def plot_probability(
    fit: Predictor, ax: Axes | None, exog: Any, bands: Bands, paper: Any = None, times: Any = None
) -> Figure:
    """Draw the proportion failed against log time, for the data's groups and for any new rows."""
    (new, groups), scale = _shown(fit, exog), fit.data.law.time_scale
    box = next((text for text in getattr(ax, "texts", ()) if text in _PAPERS), None)
    if box and paper is not None and Paper.of(fit, paper).family.name != _PAPERS[box].family.name:
        raise DataError(
            f"ax already holds {_PAPERS[box].family.name} probability paper, and one Axes cannot "
            "show two papers. Leave paper out, or give another Axes."
        )
    paper = _PAPERS[box] if box else Paper.of(fit, paper)
    shown, given = new + groups, starting_age(fit, groups)
    points = [_points(fit, subject, given) for subject in shown]
    seen = np.concatenate([proportions for _, proportions, _ in points])
    times = None if times is None else as_times("times", times, fit.data.time_unit)
    first, last = _time_range(fit, new, groups, _proportion_range(seen, True), times)
    grid = time_grid(
        fit, max(first, scale.earliest, 0 if new or times is not None else given), last, log=True
    )
    ax, lines, banded = axes_or_new(ax), [], False
    # One use level among the groups, or the one whole unit among its parts, stands out in black.
    leads = len(shown) > 1 and len(new or groups) == 1 + len(fit.data.law.shown_apart)
    leads &= not (box or chosen_style().colours)
    colours = unused_colours(ax)
    for i, (subject, (ends, proportions, name)) in enumerate(zip(shown, points, strict=True)):
        has_band = len(shown) <= MOST_BANDS or i < len(new) <= MOST_BANDS
        has_band &= not (new and subject.averaged)
        values, band = subject.curve(fit, "cdf", grid, bands=bands if has_band else None)
        heights = None if band is None else paper.height(np.clip(band, 1e-22, 1 - 1e-16))
        colour = grey(ax, 0) if leads and i == 0 else next(colours)
        label = curve_label(fit, subject, bands)
        draw_curve(ax, grid, paper.height(values), heights, scale, color=colour, label=label)
        lines.append(values)
        banded |= band is not None
        if name:
            shade = colour if len(shown) > 1 else shade_of(ax, colour)
            ax.plot(ends, paper.height(proportions), "o", markersize=3, color=shade)
    if names := [name for *_, name in points if name]:
        ax.plot([], [], "o", markersize=3, color=grey(ax, 0.2), label=names[-1])
    # With times of the user's own, the paper shows where the lines have got to by then.
    reached = [] if times is None else [line[-1] for line in lines]
    proportions = np.append(seen, reached) if len(seen) > 1 else np.concatenate(lines)
    _rule(ax, paper, _proportion_range(proportions, bool(new)))
    if times is not None and np.ptp(times):
        ax.set_xlim(grid[0], grid[-1])
    elif box or (len(lines) > 1 and not new):
        # The estimates of several fits or components need room to the right of the last curve.
        left, right = ax.dataLim.intervalx
        widen(ax, "x", [grid[0], right * (right / left) ** 0.4])
    else:
        widen(ax, "x", grid)
    box = _write_estimates(ax, box, _estimates(fit, bands if banded else None))
    _PAPERS[box] = paper
    return finish(
        ax,
        time_label(fit),
        f"percent failed, {paper.family.name} scale",
        place="best" if new else "upper left",
        above=box,
    )


def _rule(ax: Axes, paper: Paper, proportions: Array) -> None:
    """Rule the paper between two proportions."""
    low, high = widen(ax, "y", paper.height(proportions))
    ticks: dict[float, str] = {}
    for percent, height in zip(_PERCENTS[::-1], paper.height(_PERCENTS[::-1] / 100), strict=True):
        if low <= height <= high and min(ticks, default=np.inf) - height > (high - low) / 16:
            ticks[height] = f"{np.format_float_positional(percent, 7, trim='-')}%"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_xscale("log")
    ax.grid(color=grey(ax, 0.9), linewidth=0.6)


def _estimates(fit: Predictor, bands: Bands | None) -> list[str]:
    """List the model's name, its estimates, the counts and the confidence level."""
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
        if method == "Wald" and isinstance(fit.fit, LimitFit):
            lines.append("profile bounds for what lies at infinity")
    return [plain(line) for line in (data.title, *lines)]


def _write_estimates(ax: Axes, box: Any, lines: list[str]) -> Any:
    """Write in the corner below the curves, in a new box or under the earlier fits in ``box``."""
    if box is None:
        style = {"facecolor": grey(ax, 1), "edgecolor": grey(ax, 0.8), "alpha": 0.85}
        box = ax.text(0.98, 0.03, "", ha="right", va="bottom", fontsize="x-small", bbox=style)
        box.set(transform=ax.transAxes, in_layout=False, zorder=1.9)
    earlier = box.get_text().splitlines()
    if same := sum(line.partition(" (")[0] == lines[0] for line in earlier):
        lines[0] += f" ({same + 1})"
    if len(earlier) + len(lines) > _MOST_LINES or _MORE in earlier:
        lines = [_MORE] * (_MORE not in earlier)
    box.set_text("\n".join([*earlier, *[""] * bool(earlier and lines), *lines]))
    return box
