"""The joint density of simulated estimates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from survem._display.plots.canvas import (
    axes_or_new,
    figure_of,
    finish,
    plain,
    unused_colours,
    unused_label,
    widen,
)
from survem._display.plots.style import grey
from survem._errors import DataError, quietly
from survem._numerics.linalg import inverse
from survem._types import Array, Figure

_COVERAGES = np.array([0.95, 0.8, 0.5])


@quietly
def plot_density(
    estimates: pd.DataFrame, truth: Array, covariance: Array, title: str, kind: str, ax: Any
) -> Figure:
    """Draw a kernel estimate as a surface, or as contours over those of the normal limit."""
    points, (x, y) = estimates.to_numpy().T, estimates.columns
    if len(estimates) < 10 or not np.ptp(points, axis=1).all():
        raise DataError("A joint density needs at least ten replicates whose estimates vary.")
    low, high = np.quantile(points, [0.005, 0.995], axis=1)
    low, high = low - 0.2 * (high - low), high + 0.2 * (high - low)
    inside = points[:, np.all((low <= points.T) & (high >= points.T), axis=1)]
    kernel, grid = stats.gaussian_kde(inside), np.array(np.meshgrid(*np.linspace(low, high, 60).T))
    density = kernel(grid.reshape(2, -1)).reshape(grid.shape[1:])
    if kind == "surface":
        ax = axes_or_new(ax, projection="3d")
        ax.plot_surface(*grid, density, cmap="viridis", linewidth=0)
        ax.set(xlabel=plain(x), ylabel=plain(y), zlabel="density", title=title)
        ax.locator_params(nbins=4)
        ax.set_box_aspect(None, zoom=0.88)
        return figure_of(ax)
    ax, ranked = axes_or_new(ax), np.sort(density, axis=None)[::-1]
    colour = next(unused_colours(ax))
    ax.contour(
        *grid,
        density,
        np.unique(ranked[np.searchsorted(np.cumsum(ranked) / ranked.sum(), _COVERAGES)]),
        colors=colour,
    )
    ax.plot([], [], color=colour, label=unused_label(ax, "estimates: 50%, 80%, 95%"))
    gaps = np.moveaxis(grid, 0, -1) - truth
    distances = ((gaps @ inverse(covariance)) * gaps).sum(axis=-1)
    if np.isfinite(distances).all():
        ax.contour(
            *grid,
            distances,
            -2 * np.log1p(-_COVERAGES[::-1]),
            colors=grey(ax, 0.3),
            linestyles="--",
            linewidths=0.9,
        )
        ax.plot([], [], "--", color=grey(ax, 0.3), linewidth=0.9, label="normal limit")
    ax.plot(*truth, "+", color=grey(ax, 0.1))
    # matplotlib's legend does not avoid contours, so it gets a strip above them.
    widen(ax, "y", [low[1], high[1] + 0.2 * (high[1] - low[1])])
    ax.set_title(title)
    return finish(ax, x, y, place="upper right")
