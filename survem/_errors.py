"""Exceptions and warnings, and the wording that their messages share."""

import contextlib
import difflib
import functools
import inspect
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar, cast

import numpy as np
from statsmodels.tools.sm_exceptions import ModelWarning

from survem._progress import watching

_PACKAGE = f"{Path(__file__).parent}{os.sep}"
_COLLECTED: ContextVar[list[Any] | None] = ContextVar("collected", default=None)
_RECORDED: ContextVar[list[str] | None] = ContextVar("recorded", default=None)
_Function = TypeVar("_Function", bound=Callable[..., Any])


class DataError(ValueError):
    """The input is wrong or ambiguous.

    The message names the column, the first few row labels and the fix.
    """

    __module__ = "survem"


class NoMaximumError(ValueError):
    """The likelihood has no finite, unique maximum.

    The message says why, and what can be done about it.
    """

    __module__ = "survem"


class BoundaryWarning(ModelWarning):
    """The maximum lies on the edge of the parameter space.

    The fit is returned, and its summary says which edge.
    """

    __module__ = "survem"


class SmallSampleWarning(ModelWarning):
    """A one-sided Wald bound rests on so few failures that it covers less than its level.

    ``method="calibrated"`` gives one that holds.
    """

    __module__ = "survem"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's line, however deep the call is."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append((message, category))
        return
    if (recorded := _RECORDED.get()) is not None and message not in recorded:
        recorded.append(message)
    warnings.warn(message, category, stacklevel=_user_frame()[0])


def user_variables() -> list[Any]:
    """Return the values of the variables that the user's calling line can see."""
    frame = _user_frame()[1]
    return [] if frame is None else [*frame.f_locals.values(), *frame.f_globals.values()]


def _user_frame() -> tuple[int, FrameType | None]:
    """Return the nearest stack frame outside survem, and its ``stacklevel`` for the caller."""
    level, frame = 0, inspect.currentframe()
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__", "").startswith(("numpy.", "statsmodels.", "functools"))
    ):
        level, frame = level + 1, frame.f_back
    return level, frame


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Put this thread's warnings from survem in a list, and leave the process's filters alone."""
    collected: list[tuple[str, type[Warning]]] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


@contextlib.contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """List the text of this thread's warnings from survem, which are still issued."""
    recorded: list[str] = []
    token = _RECORDED.set(recorded)
    try:
        yield recorded
    finally:
        _RECORDED.reset(token)


def quietly(function: _Function) -> _Function:
    """Run a function without NumPy's warnings, and with a line of progress if it takes long.

    The numerical code works with infinite logs on purpose, and checks its own results.
    """

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"), watching():
            return function(*args, **kwargs)

    return cast(_Function, wrapper)


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items, and count the rest."""
    items = list(items)
    shown = ", ".join(repr(getattr(item, "item", lambda i=item: i)()) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def unknown(what: str, name: object, choices: Iterable[object]) -> str:
    """Say that a name is not among the choices, and suggest the nearest."""
    by_spelling = {str(choice).strip().lower(): choice for choice in choices}
    if not by_spelling:
        return f"Unknown {what} {name!r}. There are none to choose from."
    nearest = difflib.get_close_matches(str(name).strip().lower(), by_spelling, n=1)
    hint = f" Did you mean {by_spelling[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {what} {name!r}.{hint} The choices are {listing(by_spelling.values(), 15)}."


def require_choice(what: str, name: object, choices: Iterable[object]) -> None:
    """Raise a ``DataError`` unless the name is one of the choices."""
    choices = list(choices)
    if name not in choices:
        raise DataError(unknown(what, name, choices))


def require_keywords(given: Iterable[str], choices: Iterable[str]) -> None:
    """Raise a ``TypeError`` that suggests the nearest keyword, unless all are known."""
    choices = list(choices)
    for name in given:
        if name not in choices:
            raise TypeError(unknown("keyword", name, choices))


def require_probability(what: str, value: float) -> None:
    """Raise a ``DataError`` unless the value is strictly between 0 and 1."""
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise DataError(f"{what} must lie strictly between 0 and 1, not {value!r}.")


def require_positive(what: str, value: object) -> None:
    """Raise a ``DataError`` unless the value is one finite number above 0."""
    if value is True or not (isinstance(value, numbers.Real) and 0 < float(value) < np.inf):
        raise DataError(f"{what} must be a finite number above 0, not {value!r}.")
