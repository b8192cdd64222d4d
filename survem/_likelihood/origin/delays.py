"""The known distribution G of the delay D, and what it makes a recorded time say of the lifetime T.

A row records that l < D + T <= u. Given T = t, that has the probability

    w(t) = G(u - t) - G(l - t)    for t <= max_age.

Beyond max_age, w is 1 for a survivor and 0 for a failure. For an exact time y, w(t) is the density
g(y - t). The row's likelihood is the integral of f(t) w(t). A delay splits that integral into
*steps*, on which w is constant, and *ramps*, on which w is smooth. A step needs no quadrature.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from survem._data.intervals import Intervals, Kind
from survem._limits import require_at_most
from survem._numerics.kronrod import Panels
from survem._numerics.tabulated import Tabulated, kinks_between
from survem._types import Array, Value

#: Over this proportion of a row's times, a function that is smooth there counts as constant.
SLIVER = 1e-12
_MOST_VALUES = 100_000


class Delayed:
    """Recorded intervals of one kind. Each row's delay is the ``Delay`` times its ``scale``."""

    #: They share no formula with the rows of any other group.
    kind = None

    def __init__(self, recorded: Intervals, scale: Array) -> None:
        self.recorded, self.scale = recorded, scale
        self.lower, self.upper, self.exact = (
            recorded.lower,
            recorded.upper,
            recorded.kind is Kind.EXACT,
        )
        self.open_ended = recorded.kind is Kind.RIGHT

    def __len__(self) -> int:
        return len(self.scale)

    def take(self, rows: Array | slice) -> Delayed:
        """Select rows."""
        return Delayed(self.recorded.take(rows), self.scale[rows])

    def identifiers(self) -> tuple[Array, ...]:
        """Return the arrays that tell one row from another."""
        return *self.recorded.identifiers(), self.scale


class Steps(NamedTuple):
    """Terms w P(lower < T <= upper) of some rows, or w f(t) where the two ends are equal."""

    rows: Array
    lower: Array
    upper: Array
    weight: Array

    @classmethod
    def where(cls, present: Value, lower: Value, upper: Value, weight: Value) -> Steps:
        """Select terms from arrays that broadcast, with the rows along the last axis."""
        present, *others = np.broadcast_arrays(present & (weight > 0), lower, upper, weight)
        return cls(present.nonzero()[-1], *(each[present] for each in others))


class Ramps(NamedTuple):
    """Ranges of a variable z. ``at(piece, z)`` returns log t and log(w(t) dt / dz)."""

    rows: Array
    panels: Panels
    at: Callable[[Array, Array], tuple[Array, Array]]


class Delay(ABC):
    """A distribution from ``low`` to ``high``."""

    low, high = 0.0, 1.0
    #: The probability of an infinite delay, as that of a unit that is never sold.
    never = 0.0
    #: About how many steps hold a row's probability.
    steps_per_row = 4

    @abstractmethod
    def cdf(self, delay: Array) -> Array:
        """Return P(D <= delay)."""

    @abstractmethod
    def sf(self, delay: Array) -> Array:
        """Return P(D > delay)."""

    @abstractmethod
    def quantile(self, probability: Array) -> Array:
        """Return the least delay at which G reaches a probability."""

    @abstractmethod
    def split(
        self, times: Delayed, max_age: float, breaks: Sequence[float]
    ) -> tuple[list[Steps], Ramps | None]:
        """Split each row's integral. ``breaks`` are the ages at which f is not smooth."""

    @property
    def is_smooth(self) -> bool:
        """Whether ``split`` cuts at every kink of G."""
        return True

    def terms_per_row(self, latest: float) -> int:
        """Return about how many nodes a row's likelihood takes, for times up to the latest."""
        return 100

    def between(self, lower: Array, upper: Array) -> Array:
        """Return P(lower < D <= upper), from the tail in which it keeps its digits."""
        below = self.cdf(lower)
        return np.where(below < 0.5, self.cdf(upper) - below, self.sf(lower) - self.sf(upper))


class _Pieces(NamedTuple):
    """The ages (start, end], of shape (pieces, rows), between which w and f are smooth.

    The ages up to ``first`` are left out, since f may be infinite at 0. ``last`` is the greatest
    age at which a failure can be recorded by the row's time.
    """

    start: Array
    end: Array
    first: Array
    last: Array
    #: For how many of the row's two times y the delay y - t is one that D can take.
    n_inside: Array

    @classmethod
    def of(cls, times: Delayed, kinks: Array, max_age: float, breaks: Sequence[float]) -> _Pieces:
        """Cut the ages at each time less each kink. The kinks begin and end with the support."""
        lower, upper, kinks = times.lower, times.upper, kinks[:, None] * times.scale
        ends = [lower] if times.exact or times.open_ended else [lower, upper]
        last = np.clip(ends[-1] - kinks[0], 0.0, max_age)
        least = np.where(lower > kinks[0], lower, ends[-1]) - kinks[0]
        first = SLIVER * np.clip(
            least if times.exact else np.minimum(least, upper - lower), 0, last
        )
        ages = np.vstack([*(y - kinks for y in ends), *np.broadcast_arrays(0.0, last, *breaks)])
        ages = np.sort(np.where(ages > 2 * first, np.minimum(ages, last), 0.0), axis=0)
        middle = (ages[:-1] + ages[1:]) / 2
        n_inside = sum((y - kinks[-1] < middle) & (middle < y - kinks[0]) for y in ends)
        return cls(np.maximum(ages[:-1], first), ages[1:], first, last, np.asarray(n_inside))

    def outer_steps(self, times: Delayed, first_weight: Array) -> list[Steps]:
        """Return the steps before the first piece and after the last."""
        return [
            Steps.where(self.first > 0, 0.0, self.first, first_weight),
            Steps.where(times.open_ended, self.last, np.inf, 1.0),
        ]


class UniformDelay(Delay):
    """D is uniform on (0, 1), so a row's delay is uniform up to its scale, and w is a trapezoid."""

    _EDGES = (-11.0, -4.0, -1.5)

    def cdf(self, delay: Array) -> Array:
        return np.clip(delay, 0.0, 1.0)

    def sf(self, delay: Array) -> Array:
        return 1 - self.cdf(delay)

    def quantile(self, probability: Array) -> Array:
        return probability

    def split(
        self, times: Delayed, max_age: float, breaks: Sequence[float]
    ) -> tuple[list[Steps], Ramps | None]:
        """Integrate each side of the trapezoid over z = log(t / end)."""
        lower, upper, window = times.lower, times.upper, times.scale
        earliest = lower - window
        if times.exact:
            # Dividing by the window as it was rounded keeps the digits of a very narrow one.
            width = np.where(earliest < lower, lower - earliest, 1.0)
            ages = np.maximum(earliest, 0.0), np.minimum(lower, max_age)
            return [Steps.where((earliest < max_age), *ages, 1 / width)], None
        height = np.minimum(upper - lower, window)

        def weight(age: Array, rows: Array | slice = slice(None)) -> Array:
            rise = np.minimum(np.minimum(age - earliest[rows], upper[rows] - age), height[rows])
            return np.maximum(rise, 0.0) / window[rows]

        pieces = _Pieces.of(times, np.array([0.0, 1.0]), max_age, breaks)
        start, end, slopes = pieces.start, pieces.end, pieces.n_inside == 1
        steps = Steps.where((start < end) & ~slopes, start, end, weight((start + end) / 2))
        lines, rows = ((start < end) & slopes).nonzero()
        start, log_end = start[lines, rows], np.log(end[lines, rows])

        def at(piece: Array, z: Array) -> tuple[Array, Array]:
            log_age = z + log_end[piece]
            return log_age, np.log(weight(np.exp(log_age), rows[piece])) + log_age

        panels = Panels.cut(np.log(start) - log_end, np.zeros(len(rows)), self._EDGES)
        return [steps, *pieces.outer_steps(times, weight(pieces.first / 2))], Ramps(
            rows, panels, at
        )


class _Given(Delay):
    """A distribution with the methods of SciPy's frozen ones."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self.low, self.high = map(float, distribution.support())
        self.never = float(distribution.sf(np.inf))

    def cdf(self, delay: Array) -> Array:
        return self._distribution.cdf(delay)

    def sf(self, delay: Array) -> Array:
        return self._distribution.sf(delay)

    def quantile(self, probability: Array) -> Array:
        return np.maximum(self._distribution.ppf(probability), self.low)


class ContinuousDelay(_Given):
    """A delay with a density, which may be infinite at an end. It may have masses at ``kinks``."""

    _EDGES = (-8.0, -1.0, 2.0, 9.0)

    def __init__(self, distribution: Any, kinks: Sequence[float] = ()) -> None:
        super().__init__(distribution)
        tails = self.quantile(np.array([1e-9, 1 - 1e-9]))
        # The nodes could miss a narrow peak far from 0, so it gets a piece of its own.
        peak = tails if tails[1] - self.low < 2 * (tails[0] - self.low) else ()
        at_low = self.cdf(np.array(self.low))
        self._centre = float(self.quantile((at_low + 1 - self.never) / 2)) - self.low
        #: The logit of G, by the delay's excess over its least value.
        self._log_odds = Tabulated(self._exact_log_odds, self._centre)
        start, end = self._log_odds.isolated + self.low
        # Beside an end of the support, rounding looks like a kink.
        hidden = (start > 1.001 * self.low) & (end < 0.999 * self.high)
        hidden &= self.between(start, end) > 1e-10
        hidden &= np.searchsorted(np.sort(kinks), start) == np.searchsorted(np.sort(kinks), end)
        kinks = [*kinks, *kinks_between(distribution.pdf, start[hidden], end[hidden])]
        self._kinks = np.unique(np.clip([self.low, *kinks, *peak, self.high], self.low, self.high))

    @cached_property
    def is_smooth(self) -> bool:
        """Whether polynomials fit G wherever it has any probability to speak of."""
        return bool(np.all(np.abs(self._exact_log_odds(self._log_odds.rough)) > 23))

    def _exact_log_odds(self, excess: Array) -> Array:
        return np.log(self.cdf(self.low + excess)) - np.log(self.sf(self.low + excess))

    @cached_property
    def _log_density(self) -> Tabulated:
        return Tabulated(self._exact_log_density, self._centre)

    def _exact_log_density(self, excess: Array) -> Array:
        return self._distribution.logpdf(self.low + excess)

    def _weight(self, times: Delayed, excess: Array, width: Array) -> Array:
        """Return w where l - t exceeds the least delay by so much, and u - l is the width."""
        if times.exact:
            return np.exp(self._log_density(excess, -np.inf))
        first = self._log_odds(excess, -np.inf)
        beyond = 1 / (1 + np.exp(first))
        if times.open_ended:
            return beyond
        second = self._log_odds(excess + width, -np.inf)
        between = beyond * -np.expm1(first - second) / (1 + np.exp(-second))
        # The difference would cancel, so the density in the middle stands for it.
        if (narrow := (width < 1e-5 * excess) & (second - first < 1e-4)).any():
            middle = np.exp(self._log_density(excess + width / 2, -np.inf))
            between = np.where(narrow, middle * width, between)
        return np.fmax(between, 0.0)

    def split(
        self, times: Delayed, max_age: float, breaks: Sequence[float]
    ) -> tuple[list[Steps], Ramps | None]:
        """Integrate over z = logit((t - left) / (end - left)), which smooths a power at each end.

        The left end is 0, where f may be infinite, or the age that the greatest delay leaves.
        """
        pieces, width = _Pieces.of(times, self._kinks, max_age, breaks), times.upper - times.lower
        start, end, first = pieces.start, pieces.end, pieces.first
        reach, slopes = times.lower - self.low, pieces.n_inside > 0
        # Outside the support w is 1 for the ages that fit the row whatever the delay, and else 0.
        fits = (start + end) / 2 > reach
        steps = [Steps.where((start < end) & ~slopes & fits, start, end, 1.0)]
        steps += pieces.outer_steps(times, self._weight(times, reach - first / 2, width))
        if times.exact:
            # The slivers that the panels leave out may hold much of the delay's probability.
            kinks = self._kinks[self._kinks < np.inf, None]
            ages, masses = times.lower - kinks, self.between(kinks - first, kinks + first)
            steps.append(Steps.where((ages > first) & (ages <= max_age), ages, ages, masses))
        lines, rows = ((start < end) & slopes).nonzero()
        start, end, first = start[lines, rows], end[lines, rows], first[rows]
        at_high = (start == times.lower[rows] - self.high) | (
            start == times.upper[rows] - self.high
        )
        left = np.where(at_high, start, 0.0)
        span, spare, width = end - left, reach[rows] - end, width[rows]

        def at(piece: Array, z: Array) -> tuple[Array, Array]:
            odds = np.exp(z)
            rest = 1 / (1 + odds)
            to_end = span[piece] * rest
            from_left = to_end * odds
            weight = self._weight(times, spare[piece] + to_end, width[piece])
            return np.log(left[piece] + from_left), np.log(weight * from_left * rest)

        before = np.where(at_high, np.minimum(first, 1e-8 * start), start)
        after = np.minimum(first, 1e-8 * end)
        z_start = np.log(before / (span - np.where(at_high, before, start)))
        z_end = np.log(span / after - 1)
        return steps, Ramps(rows, Panels.cut(z_start, z_end, self._EDGES), at)


class DiscreteDelay(_Given):
    """A delay that takes the listed ``values``, or else its least value plus a whole number."""

    def __init__(self, distribution: Any, values: Array | None = None) -> None:
        super().__init__(distribution)
        self._listed = values
        # Halfway to the next value, rounding cannot put a value on the wrong side.
        self._gap = 0.5 if values is None else np.diff(values).min(initial=1.0) / 2
        likely = self.quantile(np.array(1 - 1e-9)) - self.low + 1 if values is None else len(values)
        self.steps_per_row = int(min(likely, 500))

    def _values(self, latest: float) -> Array:
        if self._listed is not None:
            return self._listed[self._listed <= latest]
        count = np.floor(min(latest, self.high) - self.low) + 1
        if count > _MOST_VALUES and not self.sf(np.array(self.low + _MOST_VALUES)) > self.never:
            count = _MOST_VALUES
        require_at_most(
            "The number of values that origin_delay can take before the last time",
            count,
            _MOST_VALUES,
            "Give a continuous distribution of the delay.",
        )
        return self.low + np.arange(count)

    def terms_per_row(self, latest: float) -> int:
        return len(self._values(latest)) + 1

    def split(
        self, times: Delayed, max_age: float, breaks: Sequence[float]
    ) -> tuple[list[Steps], Ramps | None]:
        """Return a step for each value d: P(D = d) P(l - d < T <= u - d)."""
        last = times.lower if times.open_ended else times.upper
        values = self._values(last.max())
        masses = self.between(values - self._gap, values + self._gap)
        delays, masses = values[masses > 0, None], masses[masses > 0, None]
        lower, upper = (
            np.where(y - delays >= SLIVER * y, y - delays, 0.0) for y in (times.lower, times.upper)
        )
        if times.open_ended:
            begun = Steps.where(lower > 0, np.minimum(lower, max_age), np.inf, masses)
            waiting = self.sf(np.append(self.low - 1, delays + self._gap))[(lower > 0).sum(axis=0)]
            return [begun, Steps.where(True, 0.0, np.inf, waiting)], None
        if times.exact:
            possible = (lower > 0) & (lower <= max_age * (1 + SLIVER))
            return [Steps.where(possible, lower, lower, masses)], None
        upper = np.minimum(upper, max_age)
        return [Steps.where(lower < upper, lower, upper, masses)], None
