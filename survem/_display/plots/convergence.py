"""The paths of several methods to a maximum."""

from collections.abc import Sequence

import numpy as np

from survem._display.plots.canvas import axes_or_new, finish, plain, unused_colours, unused_label
from survem._display.plots.style import grey
from survem._types import Array, Axes, Figure

_FLOOR, _CEILING = 1e-10, 1e8


def plot_convergence(paths: Sequence[tuple[str, Array, Array, bool]], ax: Axes | None) -> Figure:
    """Draw how far each run lies below the best maximum, against its likelihood evaluations.

    A path holds a label, the evaluations so far, the gaps, and whether it reached that maximum.
    """
    ax, labels = axes_or_new(ax), list(dict.fromkeys(path[0] for path in paths))
    colours = dict(zip(labels, unused_colours(ax), strict=False))
    opacity = max((len(labels) / len(paths)) ** 0.4, 0.2)
    for label, evaluations, gaps, reached in paths:
        colour, gaps = colours[label], np.clip(gaps, _FLOOR, _CEILING)
        ax.loglog(evaluations, gaps, color=colour, alpha=opacity, linewidth=1)
        if not reached:
            ax.plot(evaluations[-1], gaps[-1], "x", color=colour)
    for label, colour in colours.items():
        ax.plot([], [], color=colour, label=unused_label(ax, plain(label)))
    if not all(path[-1] for path in paths):
        ax.plot([], [], "x", color=grey(ax, 0.2), label="did not reach the maximum")
    return finish(ax, "likelihood evaluations", "log-likelihood below the best maximum")
