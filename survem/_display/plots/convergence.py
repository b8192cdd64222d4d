"""The paths of several methods to a maximum."""

from collections.abc import Sequence

import numpy as np

from survem._display.plots.canvas import axes_or_new, finish, plain
from survem._types import Array, Axes, Figure

_FLOOR, _CEILING = 1e-10, 1e8


def plot_convergence(paths: Sequence[tuple[str, Array, Array, bool]], ax: Axes | None) -> Figure:
    """Draw runs, each given as its label, passes, gaps and whether it reached the maximum."""
    ax, labels = axes_or_new(ax), list(dict.fromkeys(path[0] for path in paths))
    opacity = max((len(labels) / len(paths)) ** 0.4, 0.2)
    for label, passes, gaps, reached in paths:
        colour, gaps = f"C{labels.index(label)}", np.clip(gaps, _FLOOR, _CEILING)
        ax.loglog(passes, gaps, color=colour, alpha=opacity, linewidth=1)
        if not reached:
            ax.plot(passes[-1], gaps[-1], "x", color=colour)
    for number, label in enumerate(labels):
        ax.plot([], [], color=f"C{number}", label=plain(label))
    if not all(path[-1] for path in paths):
        ax.plot([], [], "x", color="0.2", label="ended elsewhere")
    return finish(ax, "passes over the data", "log-likelihood below the best maximum")
