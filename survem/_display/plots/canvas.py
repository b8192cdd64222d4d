"""The Axes that a plot is drawn on, with its colours, limits, labels and legend.

An Axes may already hold another plot. The new plot then takes unused colours and labels, and
widens the limits, so that both plots show.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survem._display.plots.style import chosen_style
from survem._errors import DataError
from survem._types import Axes, Figure

MOST_ENTRIES_INSIDE = 6


def plain(text: object) -> str:
    """Keep matplotlib from reading a user's words as mathematics, or as a hidden label."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def axes_or_new(ax: Axes | None, **subplot: Any) -> Axes:
    """Return the Axes given, or that of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(6.4, 4.4), layout="constrained").add_subplot(**subplot)
    return ax


def panel(ax: Any, count: int, columns: int, size: tuple[float, float]) -> list[Axes]:
    """Return ``count`` Axes: those given, the parts of a single Axes, or those of a new figure.

    ``size`` is the width and the height of each new Axes, in inches.
    """
    lines = -(-count // columns)
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(size[0] * columns, size[1] * lines), layout="constrained")
        return [figure.add_subplot(lines, columns, i + 1) for i in range(count)]
    given = list(np.ravel(ax))
    if len(given) == 1 < count:
        figure, place = given[0].figure, given[0].get_subplotspec()
        if place is None:
            # Axes from add_axes have a rectangle, and no place in a grid.
            left, bottom, right, top = given[0].get_position().extents
            edges = {"left": left, "bottom": bottom, "right": right, "top": top}
            grid = figure.add_gridspec(lines, columns, wspace=0.35, hspace=0.45, **edges)
        else:
            grid = place.subgridspec(lines, columns)
        given[0].remove()
        return [figure.add_subplot(grid[i]) for i in range(count)]
    if len(given) < count:
        raise DataError(
            f"This plot needs {count} Axes, not {len(given)}. Give more Axes, or a single Axes to "
            "be divided."
        )
    return given[:count]


def unused_colours(ax: Axes) -> Iterator[str]:
    """Return the colours of matplotlib's cycle without end, from those that ``ax`` lacks.

    The user's own colours take their place.
    """
    from matplotlib import colors, rcParams

    if chosen := chosen_style().colours:
        return itertools.cycle(chosen)
    used = {colors.to_hex(line.get_color()) for line in ax.lines}
    used |= {colors.to_hex(bar.get_facecolor()) for bar in ax.patches}
    cycle = [f"C{i}" for i in range(len(rcParams["axes.prop_cycle"]))]
    return itertools.cycle(sorted(cycle, key=lambda colour: colors.to_hex(colour) in used))


def unused_label(ax: Axes, label: str) -> str:
    """Return a new curve's label, after any label that the user gave."""
    style = chosen_style()
    label = numbered(ax, label if style.label is None else f"{plain(style.label)}, {label}")
    style.named.setdefault(ax, []).append(label)
    return label


def _name_a_single_curve(ax: Axes) -> None:
    """Let the user's label stand alone, if the plot has only one curve."""
    style = chosen_style()
    if style.label is not None and len(named := style.named.get(ax, [])) == 1:
        for artist, label in zip(*ax.get_legend_handles_labels(), strict=True):
            if label in named:
                artist.set_label(numbered(ax, plain(style.label)))


def numbered(ax: Axes, label: str) -> str:
    """Number a label that the legend has already, as in "Weibull (2)"."""
    taken = ax.get_legend_handles_labels()[1]
    repeats = (f"{label} ({number})" for number in itertools.count(2))
    return next(each for each in itertools.chain([label], repeats) if each not in taken)


def widen(ax: Axes, axis: str, ends: ArrayLike) -> tuple[float, float]:
    """Set the limits of the "x" or the "y" axis, and keep in view any limits set before."""
    if not getattr(ax, f"get_autoscale{axis}_on")():
        earlier = np.array(getattr(ax, f"get_{axis}lim")())
        is_log = getattr(ax, f"get_{axis}scale")() == "log"
        ends = np.append(ends, earlier[earlier > 0] if is_log else earlier)
    return getattr(ax, f"set_{axis}lim")(np.min(ends), np.max(ends))


def finish(
    ax: Axes, xlabel: str, ylabel: str, legend: bool = True, place: Any = "best", above: Any = None
) -> Figure:
    """Label the axes, add the legend, and return the figure.

    The legend stays above the artist ``above``, or else goes beside the Axes.
    """
    from survem._display.plots.ticks import space_out

    space_out(ax)
    _name_a_single_curve(ax)
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    # Two plots can have the same key, such as "Kaplan-Meier". It is listed once, at the end.
    entries = {label: handles[i] for i, label in enumerate(labels) if label not in labels[i + 1 :]}
    if legend and entries:
        draw = partial(ax.legend, entries.values(), entries, frameon=False, fontsize="small")
        # The strip along the bottom is kept free for the marks of ties.
        bottom = 0.06 + (0 if above is None else above.get_window_extent().height / ax.bbox.height)
        height = draw(loc="upper left").get_window_extent().height if above else 0
        if len(entries) > MOST_ENTRIES_INSIDE or bottom + height / ax.bbox.height > 0.94:
            draw(loc="upper left", bbox_to_anchor=(1, 1))
        else:
            draw(loc=place, bbox_to_anchor=(0, bottom, 1, 1 - bottom))
    return figure_of(ax)


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure, also for Axes in a subfigure."""
    return ax.figure.figure
