"""The profile likelihood of an early-failure width, which jumps at every failure time.

Branch and bound finds its top exactly: one fit of ``WidthBoundLaw`` rules out a whole range of
widths, so the number of fits grows far more slowly than the number of rows.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from survem._errors import NoMaximumError
from survem._fitting.climb import End
from survem._fitting.newton import newton
from survem._fitting.problem import Problem
from survem._fitting.search import LARGE, data_starts, search
from survem._laws.early_failure import EarlyFailureLaw, WidthBoundLaw
from survem._likelihood.likelihood import Likelihood
from survem._types import Array

_JUST_BELOW = 1 - 1e-10
# Bounds are climbed only this near their top, in standard errors, and padded for it.
_BOUND_TOLERANCE = 1e-3


class Height(NamedTuple):
    """The profile at one width, or its bound over a range. ``theta`` is None without a top."""

    value: float
    width: float
    theta: Array | None


class WidthProfile:
    """The admissible widths: two failures or more covered, and three distinct ones beyond."""

    def __init__(self, likelihood: Likelihood) -> None:
        law = likelihood.law
        assert isinstance(law, EarlyFailureLaw)
        self._likelihood, self._law = likelihood, law
        data = likelihood.data.only_informative()
        lower, upper = data.within_window()
        failed = (upper < np.inf) & (upper >= law.start)
        offsets, position = np.unique(upper[failed] - law.start, return_inverse=True)
        enough = (np.cumsum(np.bincount(position, data.counts[failed])) >= 2) & (offsets > 0)
        candidates = offsets[:-3][enough[:-3] & (offsets[:-3] <= law.max_width)]
        if not len(candidates):
            within = f" of at most {law.max_width:g}" if law.max_width < np.inf else ""
            raise NoMaximumError(
                f"The width cannot be estimated: no width{within} covers two failures and leaves "
                "three distinct failure times beyond it. Give a known width."
            )
        self._last = min(offsets[-3] * _JUST_BELOW, law.max_width)
        # With complete data the profile only falls between failures. Otherwise it may rise.
        self._may_rise = data.truncated or not data.exact.all()
        if self._may_rise:
            times = np.concatenate([lower, upper, *data.window()]) - law.start
            candidates = np.unique(times[(times >= candidates[0]) & (times <= self._last)])
        self._knots = candidates

    def _end_of(self, knot: int) -> float:
        following = (
            self._knots[knot + 1] * _JUST_BELOW if knot + 1 < len(self._knots) else self._last
        )
        return max(following, self._knots[knot])

    def _climb(
        self, likelihood: Likelihood, width: float, near: Height | None, tol: float | None
    ) -> Height:
        problem = Problem(likelihood, {"width": width})
        starts = [] if near is None or near.theta is None else [near.theta]
        if likelihood.size <= LARGE:
            starts += data_starts(problem)
        elif near is None or not starts or not 0.5 < near.width / width < 2:
            starts = data_starts(problem)[:1]
        best = max(
            (newton(problem, start, tol=tol) for start in starts), key=lambda climb: climb.value
        )
        return Height(best.value, width, best.theta if best.end is End.TOP else None)

    def at(self, width: float, near: Height | None = None) -> Height:
        """Return the profile at one width."""
        height = self._climb(self._likelihood, width, near, None)
        if height.theta is not None:
            return height
        try:
            return Height(
                search(Problem(self._likelihood, {"width": width})).climb.value, width, None
            )
        except NoMaximumError:
            return Height(-np.inf, width, None)

    def _bound(self, first: int, last: int, near: Height | None) -> Height:
        widths = np.array(
            [self._knots[first], self._end_of(last) if self._may_rise else self._knots[last]]
        )
        bound = self._likelihood.under(WidthBoundLaw(self._law, widths))
        height = self._climb(bound, widths[1], near, _BOUND_TOLERANCE)
        return height._replace(
            value=height.value + (_BOUND_TOLERANCE**2 if height.theta is not None else 0.0)
        )

    def _peak(self, knot: int, near: Height | None) -> Height:
        """Return the highest point from one knot up to the next."""
        left, end = self.at(self._knots[knot], near), self._end_of(knot)
        if not self._may_rise or end == left.width:
            return left
        right = self.at(end, left)
        peaks = [left, right]
        if self._rises(left, 1e-6 * (end - left.width)) and self._rises(
            right, 1e-6 * (left.width - end)
        ):
            inside = optimize.minimize_scalar(
                lambda width: -self.at(width, left).value,
                bounds=(left.width, end),
                method="bounded",
                options={"xatol": 1e-9 * end},
            )
            peaks.append(self.at(inside.x, left))
        return max(peaks, key=lambda height: height.value)

    def _rises(self, height: Height, step: float) -> bool:
        if height.theta is None:
            return False
        theta = height.theta.copy()
        theta[-1] += step
        return self._likelihood.evaluate(theta, 0).value > height.value

    def best(self) -> Height:
        """Return the top of the profile."""
        best = Height(-np.inf, self._knots[0], None)
        ranges: list[tuple[float, int, int, Height | None]] = [
            (-np.inf, 0, len(self._knots) - 1, None)
        ]
        while ranges and -ranges[0][0] > best.value + 1e-8:
            _, first, last, near = heapq.heappop(ranges)
            if first == last:
                best = max(best, self._peak(first, near), key=lambda height: height.value)
                continue
            for part in _halves(first, last):
                bound = self._bound(*part, near)
                heapq.heappush(ranges, (-bound.value, *part, bound))
        return best

    def interval(self, level: float) -> tuple[float, float]:
        """Return the least and the greatest width at which the profile reaches a level."""
        ends = []
        for greatest in (False, True):
            knot, peak = next(self._reaching(level, 0, len(self._knots) - 1, None, greatest))
            edge = self._end_of(knot) if greatest else self._knots[knot]
            if self.at(edge, peak).value < level:
                edge = optimize.brentq(
                    lambda width, peak=peak: max(self.at(width, peak).value - level, -1e6),
                    peak.width,
                    edge,
                    xtol=1e-10 * edge,
                )
            ends.append(edge)
        return ends[0], ends[1]

    def _reaching(
        self, level: float, first: int, last: int, near: Height | None, downward: bool
    ) -> Iterator[tuple[int, Height]]:
        if first == last:
            peak = self._peak(first, near)
            if peak.value >= level:
                yield first, peak
            return
        bound = self._bound(first, last, near)
        if bound.value >= level:
            for part in _halves(first, last)[:: -1 if downward else 1]:
                yield from self._reaching(level, *part, bound, downward)

    def widths_between(self, low: float, high: float, most: int) -> Array:
        """List widths that show the profile's jumps within a range."""
        (knots,) = np.nonzero((self._knots >= low) & (self._knots <= high))
        knots = knots[:: max(1, 3 * len(knots) // most)]
        spans = [
            np.linspace(self._knots[k], min(self._end_of(k), high), max(2, most // len(knots)))
            for k in knots
        ]
        return np.concatenate(spans)


def _halves(first: int, last: int) -> list[tuple[int, int]]:
    middle = (first + last) // 2
    return [(first, middle), (middle + 1, last)]
