"""A rough Weibull fit in closed form, from which every law takes its starting values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survem._data.observations import Observations
from survem._families.full import FullFamily
from survem._families.parameters import Point
from survem._types import Array, Value


@dataclass(frozen=True)
class InitialEstimate:
    """One log time for each informative row, with its count and whether it is a failure.

    If the rows have an ``owner`` among so many ``samples``, each result has a value for each.
    """

    log_time: Array
    failed: Array
    counts: Array
    owner: Array | None = None
    samples: int = 1

    @classmethod
    def of(
        cls,
        data: Observations,
        shift: Array | None = None,
        owner: Array | None = None,
        samples: int = 1,
        share: Array | None = None,
    ) -> InitialEstimate:
        """Put each failure in the middle of its interval, less any shift of its log time.

        With a ``share``, only so much of each row's failure counts as one.
        """
        data = data.members()
        lower, upper = data.within_window()
        failed = upper < np.inf
        time = np.where(failed, (lower + upper) / 2, lower)
        used = data.informative & (time > 0)
        log_time = np.log(time[used]) - (0.0 if shift is None else shift[used])
        owner = None if owner is None else owner[used]
        failed = failed if share is None else failed * share
        return cls(log_time, failed[used], data.counts[used], owner, samples)

    def take(self, rows: Array) -> InitialEstimate:
        """Select rows of a single sample."""
        return InitialEstimate(self.log_time[rows], self.failed[rows], self.counts[rows])

    def _total(self, values: Array) -> Value:
        if self.owner is None:
            return self.counts @ values
        return np.bincount(self.owner, self.counts * values, self.samples)

    def _by_row(self, values: Value) -> Value:
        return values if self.owner is None else values[self.owner]

    @cached_property
    def n_failures(self) -> Value:
        """The number of failures."""
        return self._total(self.failed)

    @cached_property
    def centre(self) -> Value:
        """The mean log time of the failures, or of all rows if there is no failure."""
        used = self.failed if self.failed.any() else self.failed == 0
        return self._total(used * self.log_time) / self._total(used) if len(used) else 0.0

    def log_shape(self) -> Value:
        """Guess the log of the Weibull shape, as log(1.2 / s).

        The standard deviation of a Weibull's log time is about 1.28 / shape. Here s is that of the
        failures' log times, or twice the mean excess of the later log times if that is larger.
        """
        gap = self.log_time - self._by_row(self.centre)
        later = self._total(np.maximum(gap, 0.0)) / (self._total(np.ones(len(gap))) + 1e-300)
        spread = np.sqrt(self._total(self.failed * gap**2) / (self.n_failures + 1e-300))
        spread = np.maximum(spread, 2 * later)
        return np.log(1.2 / np.where(spread > 1e-12, spread, 1.2))

    def starts(self, family: FullFamily, fixed: Point) -> list[Point]:
        """List a family's starts, each with the guessed cumulative hazard at the last time.

        For a Weibull of shape k with d failures, the maximum-likelihood estimate of H at the last
        time is d / sum_i (t_i / t_last)^k.
        """
        log_shape = self.log_shape()
        if self.owner is None:
            last = self.log_time.max()
        else:
            np.maximum.at(last := np.full(self.samples, -np.inf), self.owner, self.log_time)
        ages = self._by_row(np.exp(log_shape)) * (self.log_time - self._by_row(last))
        log_cumhazard = np.log(np.maximum(self.n_failures, 0.5) / self._total(np.exp(ages)))
        return family.through(log_shape, last, log_cumhazard, fixed)

    def never_failing(self) -> list[tuple[float, InitialEstimate]]:
        """Guess shares that never fail, each with the rows that the others' start comes from."""
        # At one maximum the survivors may never fail, and at another be merely late.
        survivors = np.clip(1 - self.n_failures / self.counts.sum(), 0.02, 1 - 1e-9)
        return [(survivors, self.take(self.failed)), (survivors / 3, self)]


def why_spike(data: Observations, lower: Array, upper: Array, spread: str) -> str | None:
    """Give the reason, if a spike at one time explains all the given failure intervals.

    The likelihood then rises for ever as the distribution narrows around that time.
    """
    if len(lower) == 0 or lower.max() > upper.min():
        return None
    exact = lower == upper
    if not exact.any():
        cause = "one failure time would fit every row's interval"
    elif exact.all() and len(exact) == len(data.only_informative()) and data.n_units > 1:
        cause = f"all failure times are equal ({upper.min():g})"
    elif data.counts @ (data.exact & (data.lower == upper.min())) <= 1:
        cause = f"the only failure ({upper.min():g}) is the last time"
    else:
        cause = f"all failure times are equal ({upper.min():g}), and no unit outlived them"
    return (
        f"{cause}, so the likelihood rises for ever as the distribution narrows. "
        f"Fix the {spread} at a value known from experience, as in fixed={{{spread!r}: 2}}."
    )
