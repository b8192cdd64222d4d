"""The plot of each cluster's estimated frailty."""

import numpy as np

from survem._display.plots.canvas import axes_or_new, finish, plain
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
    kinds = (
        (lower > 1, "C3", "higher hazard"),
        (upper < 1, "C0", "lower hazard"),
        ((lower <= 1) & (upper >= 1), "0.5", None),
    )
    for rows, colour, label in kinds:
        if rows.any():
            ax.hlines(ranks[rows], lower[rows], upper[rows], colour, linewidth=0.8)
            ax.plot(mean[rows], ranks[rows], "o", markersize=3, color=colour, label=label)
    ax.axvline(1, color="0.2", linewidth=0.8)
    name = str(frame.index.name)
    if len(frame) <= _MOST_LABELS:
        size = "x-small" if len(frame) <= 25 else "xx-small"
        ax.set_yticks(ranks, list(map(plain, frame.index)), fontsize=size)
    title = f"frailty (multiplier of the hazard), with its {100 * (1 - alpha):g}% interval"
    if np.any((lower > 1) | (upper < 1)):
        ax.legend(frameon=False, fontsize="small", loc="lower right")
    return finish(ax, title, name if len(frame) <= _MOST_LABELS else f"{name}, by rank", False)
