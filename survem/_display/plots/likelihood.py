"""Plots of the likelihood: paths to its maximum, and profiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survem._display.plots.canvas import (
    axes_or_new,
    figure_of,
    finish,
    panel,
    unused_colours,
    unused_label,
    widen,
)
from survem._display.plots.style import chosen_style, grey
from survem._errors import DataError, quietly, require_choice
from survem._estimators.end_point import end_point_profile
from survem._inference.delta_method import normal_quantile
from survem._inference.fit import Fit
from survem._numerics.links import LOG
from survem._types import Array, Axes, Figure

_FLOOR = 1e-12


@quietly
def plot_convergence(fits: Sequence[Fit], ax: Axes | None) -> Figure:
    """Draw how far below its maximum each iterate lies."""
    from matplotlib.ticker import MaxNLocator

    ax = axes_or_new(ax)
    several = len({fit.data.title for fit in fits}) > 1
    for fit, colour in zip(fits, unused_colours(ax), strict=False):
        maximum = max(
            other.llf
            for other in fits
            if (other.data.title, other.layout.names) == (fit.data.title, fit.layout.names)
        )
        gaps = np.maximum(maximum - fit.estimate.values, _FLOOR)
        label = unused_label(ax, f"{fit.data.title}, " * several + fit.settings.title)
        ax.semilogy(gaps, "o-" if len(gaps) < 60 else "-", markersize=4, color=colour, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(ax, "iteration", "log-likelihood below the maximum")


@quietly
def plot_profile(fit: Fit, parameter: Any, ax: Any, alpha: float) -> Figure:
    """Draw each parameter's profile log-likelihood, less its maximum.

    The confidence interval ends where the profile has fallen by chi2(1 - alpha; 1) / 2, or for an
    end point by -log(alpha).
    """
    if hasattr(parameter, "figure"):
        parameter, ax = ax, parameter
    names = fit.layout.names
    default = names[:1] if hasattr(ax, "figure") else names
    chosen = default if parameter is None else np.atleast_1d(parameter).tolist()
    if not chosen:
        raise DataError("Every parameter is fixed, so there is no profile.")
    for name in chosen:
        require_choice("parameter", name, names)
    axes = panel(ax, len(chosen), 2 if len(chosen) == 4 else min(len(chosen), 3), (3.6, 3.0))
    for name, each in zip(chosen, axes, strict=True):
        position = names.index(name)
        trace = _end_point_profile if fit.end_point[position] else _smooth_profile
        values, drops, level = trace(fit, position, alpha)
        colour = next(unused_colours(each))
        label = None if chosen_style().label is None else unused_label(each, "profile")
        each.plot(values, -drops, color=colour, label=label)
        each.axhline(
            -level,
            color=grey(each, 0.4),
            linewidth=0.8,
            linestyle="--",
            label=f"{100 * (1 - alpha):g}% interval",
        )
        if not fit.unbounded[position]:
            each.plot(fit.params[position], 0.0, "o", color=colour, markersize=4)
        if (
            fit.layout.links[position] == LOG
            and values.max() > 20 * values.min() > 0
            and not fit.on_boundary[position]
        ):
            each.set_xscale("log")
        widen(each, "y", [-2 * level, 0.15 * level])
        finish(each, name, "profile log-likelihood", legend=each is axes[0])
    return figure_of(axes[0])


def _smooth_profile(fit: Fit, position: int, alpha: float) -> tuple[Array, Array, float]:
    level, cell = normal_quantile(alpha) ** 2 / 2, np.array([position])
    smooth = fit.profiled_smoothly[position]
    ends = fit.profile_ends(cell, (3.6 * level) ** 0.5)[0] if smooth else np.array([-1, 1]) * np.inf
    # Where the profile never falls that far, enough of it is shown to see it level off.
    known = fit.link_scale[cell] if fit.regular[position] else ends[np.isfinite(ends)]
    anchor = np.append(known, 0.0)[0]
    ends = np.where(np.isfinite(ends), ends, anchor + 8 * np.sign(ends))
    if fit.layout.links[position] == LOG:
        ends = np.clip(ends, anchor - 12, anchor + 12)
    if smooth and (region := fit.signed_root.region):
        # With a threshold, the profile stops at the first failure, and may stop at a shape of 1.
        name = fit.layout.names[position]
        if name in fit.data.ceilings:
            ends[1] = min(ends[1], np.log(fit.ranges[position, 1]) - 1e-12)
        elif region.corner and name in region.corner:
            ends[0] = max(ends[0], region.corner[name] + 1e-3)
    grid = np.linspace(ends[0], ends[1], 41)
    roots = fit.signed_root.along(fit.hypotheses, position, grid) if smooth else 0 * grid
    return fit.layout.links[position].invert(grid), roots**2 / 2, level


def _end_point_profile(fit: Fit, position: int, alpha: float) -> tuple[Array, Array, float]:
    profile, level, maximum = end_point_profile(fit.profile_likelihood()), -np.log(alpha), fit.llf
    positions = profile.positions_between(*profile.interval(maximum - 2 * level), 120)
    positions = np.union1d(positions, fit.params[position])
    return positions, np.array([maximum - profile.at(each).value for each in positions]), level
