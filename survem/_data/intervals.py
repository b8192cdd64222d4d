"""Rows that were observed in the same way, so that one formula serves them all."""

from __future__ import annotations

import enum
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from survem._types import Array


class Kind(enum.Enum):
    """What is known of a lifetime T."""

    EXACT = "T = lower"
    RIGHT = "T > lower"
    LEFT = "T <= upper"
    INTERVAL = "lower < T <= upper"
    AT_ZERO = "T = 0"
    AFTER_ZERO = "T > 0"
    EXACT_OR_RIGHT = "T = lower, or else T > lower"


class Intervals:
    """The ends of failure intervals of one kind, and their logarithms."""

    def __init__(self, kind: Kind, lower: Array, upper: Array) -> None:
        self.kind = kind
        self.lower = lower
        self.upper = upper

    def take(self, rows: Array | slice) -> Intervals:
        """Select rows."""
        return Intervals(self.kind, self.lower[rows], self.upper[rows])

    def identifiers(self) -> tuple[Array, ...]:
        """Return the arrays that tell one row from another."""
        if self.kind in (Kind.INTERVAL, Kind.EXACT_OR_RIGHT):
            return self.lower, self.upper
        return (self.upper if self.kind is Kind.LEFT else self.lower,)

    @cached_property
    def failed(self) -> Array:
        """1 for a failure, and 0 for a survivor."""
        return (self.upper < np.inf) * 1.0

    @cached_property
    def log_lower(self) -> Array:
        """The log of the lower end."""
        return np.log(self.lower)

    @cached_property
    def log_upper(self) -> Array:
        """The log of the upper end."""
        return np.log(self.upper)

    @cached_property
    def log_ratio(self) -> Array:
        """The log of upper / lower, with all its digits even for one cycle in billions."""
        return np.log1p((self.upper - self.lower) / self.lower)

    def complement(self) -> Iterator[Intervals]:
        """Yield what lies before and after the intervals."""
        if self.kind in (Kind.RIGHT, Kind.INTERVAL):
            yield Intervals(Kind.LEFT, np.zeros_like(self.lower), self.lower)
        if self.kind in (Kind.LEFT, Kind.INTERVAL):
            yield Intervals(Kind.RIGHT, self.upper, np.full_like(self.upper, np.inf))


def split_by_kind(lower: Array, upper: Array, used: Array) -> Iterator[tuple[Array, Intervals]]:
    """Yield the positions and the intervals of each kind among the rows that are used."""
    later = lower > 0
    exact, open_ended = lower == upper, upper == np.inf
    shapes = (
        (exact, Kind.EXACT, Kind.AT_ZERO),
        (open_ended, Kind.RIGHT, Kind.AFTER_ZERO),
        (~(exact | open_ended), Kind.INTERVAL, Kind.LEFT),
    )
    from_zero = used & ~later
    starts = [used & later, from_zero] if from_zero.any() else [used]
    for shape, *kinds in shapes:
        for kind, start in zip(kinds, starts, strict=False):
            (rows,) = (shape & start).nonzero()
            if len(rows):
                low = lower[rows]
                yield rows, Intervals(kind, low, low if kind is Kind.EXACT else upper[rows])
