"""The plot of each cluster's estimated frailty."""

from typing import Any

import numpy as np

from survem._display.plots.canvas import axes_or_new, finish, plain, unused_colours, unused_label
from survem._display.plots.style import chosen_style, grey
from survem._errors import quietly
from survem._inference.fit import Fit
from survem._inference.frailties import frailty_frame
from survem._types import Axes, Figure

_MOST_LABELS, _MOST_SHOWN = 40, 400


@quietly
def plot_frailties(fit: Fit, ax: Axes | None, alpha: float) -> Figure:
    """Draw the frailties in order, and colour those whose interval leaves out 1."""
    frame, ax = frailty_frame(fit, alpha).sort_values("frailty", kind="stable"), axes_or_new(ax)
    ranks = np.unique(np.linspace(0, len(frame) - 1, _MOST_SHOWN).round().astype(int))
    mean, lower, upper = frame.to_numpy()[ranks].T
    kinds: Any = (
        (lower > 1, "C3", "higher hazard"),
        (upper < 1, "C0", "lower hazard"),
        ((lower <= 1) & (upper >= 1), "0.5", None),
    )
    if (style := chosen_style()).colours or style.label is not None:
        kinds = [(np.isfinite(mean), next(unused_colours(ax)), unused_label(ax, "frailty"))]
    for rows, colour, label in kinds:
        if rows.any():
            ax.hlines(ranks[rows], lower[rows], upper[rows], colour, linewidth=0.8)
            ax.plot(mean[rows], ranks[rows], "o", markersize=3, color=colour, label=label)
    ax.axvline(1, color=grey(ax, 0.2), linewidth=0.8)
    name = str(frame.index.name)
    if len(frame) <= _MOST_LABELS:
        size = "x-small" if len(frame) <= 25 else "xx-small"
        ax.set_yticks(ranks, list(map(plain, frame.index)), fontsize=size)
    title = f"frailty (multiplier of the hazard), with its {100 * (1 - alpha):g}% interval"
    return finish(
        ax, title, name if len(frame) <= _MOST_LABELS else f"{name}, by rank", place="lower right"
    )
