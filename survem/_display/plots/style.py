"""The colours of a plot, on a light or a dark background, and the user's ``color`` and ``label``.

A public plotting method draws inside ``styled``. The functions of ``canvas`` that hand out colours
and labels then use what the user chose, so no drawing code has to pass those choices along.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from survem._errors import DataError
from survem._types import Axes


class Style(NamedTuple):
    """The user's choices, and the labels that have been given to curves on each Axes."""

    colours: list[str]
    label: str | None
    named: dict[Axes, list[str]]


_STYLE: ContextVar[Style | None] = ContextVar("style", default=None)


def chosen_style() -> Style:
    """Return the choices for the plot that is being drawn."""
    return _STYLE.get() or Style([], None, {})


@contextlib.contextmanager
def styled(color: Any, label: str | None) -> Iterator[None]:
    """Draw with a colour or a list of colours, and with a label."""
    from matplotlib import colors

    try:
        given: Any = [] if color is None else colors.to_rgba_array(color)
    except (TypeError, ValueError) as error:
        raise DataError(f"color must be a Matplotlib colour or a list of them: {error}") from None
    token = _STYLE.set(Style([colors.to_hex(each, keep_alpha=True) for each in given], label, {}))
    try:
        yield
    finally:
        _STYLE.reset(token)


def _is_dark(ax: Axes) -> bool:
    from matplotlib import colors

    # Transparent Axes show the figure.
    behind = (
        ax.get_facecolor() if colors.to_rgba(ax.get_facecolor())[3] else ax.figure.get_facecolor()
    )
    *channels, opacity = colors.to_rgba(behind)
    return bool(opacity and np.mean(channels) < 0.5)


def grey(ax: Axes, level: float) -> str:
    """Return a grey, from 0 for the ink to 1 for the paper, which is black in a dark style."""
    return f"{1 - level if _is_dark(ax) else level:.2f}"


def shade_of(ax: Axes, colour: str) -> str:
    """Mix a curve's colour with the ink, for the data that the curve was fitted to."""
    from matplotlib import colors

    red, green, blue = 0.6 * np.array(colors.to_rgb(colour)) + 0.4 * _is_dark(ax)
    return colors.to_hex((red, green, blue))
