"""Pairs of times, and the checks and counts of such rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from survem._data.counts import Kinds
from survem._data.observations import Observations
from survem._errors import warn
from survem._formula.columns import Column
from survem._types import Array


class Pairs:
    """The times and the statuses of pairs, and what they show of the three shocks.

    ``times`` and ``failed`` have shape (2, pairs). An array with a row for each shock has shape
    (3, pairs): member 1's own shock, member 2's own shock, and the common shock.
    """

    def __init__(self, times: Array, failed: Array) -> None:
        self.times = times
        self.failed = failed

    @classmethod
    def of(cls, data: Observations) -> Pairs:
        """Return the pairs of some rows."""
        return cls(data.lower, data.failed)

    def take(self, rows: Array | slice) -> Pairs:
        """Select pairs."""
        return Pairs(self.times[:, rows], self.failed[:, rows])

    def identifiers(self) -> tuple[Array, ...]:
        """Return the arrays that tell one pair from another."""
        return (*self.times, *self.failed)

    def by_kind(self) -> list[Array]:
        """List the positions of the pairs that have the same statuses and order of times."""
        (x, y), (first, second) = self.times, self.failed
        kinds = first + 2 * second + 4 * (x < y) + 8 * (x > y)
        return [np.flatnonzero(kinds == kind) for kind in np.flatnonzero(np.bincount(kinds))]

    @cached_property
    def tied(self) -> Array:
        """Whether both members failed at once."""
        return self.failed.all(axis=0) & (self.times[0] == self.times[1])

    @property
    def censored_early(self) -> Array:
        """Whether each member was censored while the other was still observed."""
        return ~self.failed & (self.times < self.times[::-1])

    @cached_property
    def failed_second(self) -> Array:
        """Whether each member failed after the other's time, and so from either of two shocks."""
        return self.failed & (self.times > self.times[::-1])

    @cached_property
    def known_shock(self) -> Array:
        """Whether each of the three shocks is known to have caused a failure."""
        return np.vstack([self.failed & ~self.failed_second & ~self.tied, self.tied])

    @cached_property
    def log_exposures(self) -> Array:
        """The logs of x, y and max(x, y), the times at risk of the shocks. log 0 is kept finite."""
        return np.maximum(np.log(np.vstack([self.times, self.times.max(axis=0)])), -1e10)

    @cached_property
    def log_ends(self) -> tuple[Array, Array]:
        """The logs of min(x, y) and of max(x, y)."""
        return self.log_exposures.min(axis=0), self.log_exposures[2]

    @cached_property
    def n_shocks(self) -> Array:
        """The number of distinct failure times in each pair."""
        return self.failed.sum(axis=0) - self.tied * 1.0

    @cached_property
    def sum_log_shock_times(self) -> Array:
        """The sum of the logs of each pair's distinct failure times."""
        seen = self.failed & ~self.tied
        return (np.vstack([seen, self.tied]) * self.log_exposures).sum(axis=0)


def pair_kinds(data: Observations) -> Kinds:
    """Sort the pairs into the six kinds of Bedar's likelihood (10), for the summary."""
    (first, second), (x, y) = data.failed, data.lower
    both = first & second
    usual = {
        "Both failed, tied": both & (x == y),
        "Both failed, 1 first": both & (x < y),
        "Both failed, 2 first": both & (x > y),
        "Only 1 failed": first & ~second,
        "Only 2 failed": second & ~first,
        "Both censored": ~first & ~second,
    }
    return usual, {}


def warn_of_near_ties(data: Observations, times: Sequence[Column]) -> None:
    """Warn of pairs whose failure times differ by no more than rounding."""
    first, second = data.lower
    near = data.failed.all(axis=0) & (first != second) & (np.abs(first - second) <= 2e-7 * first)
    if near.any():
        labels = times[0].labels()[np.flatnonzero(near)[:5]].tolist()
        warn(
            f"In {near.sum():,} pairs (rows {labels}), {times[0].name!r} and {times[1].name!r} "
            "differ only by floating-point noise, and are not counted as ties. If they are ties, "
            "round both columns."
        )
