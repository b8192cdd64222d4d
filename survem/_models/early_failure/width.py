"""The profile log-likelihood of the early failures' width, and its maximum.

For uncensored data, a failure x adds p / width to its density as soon as the width covers x. The
profile therefore jumps up at each failure time and falls in between, and its maximum is at a
failure time. With censored or truncated rows it may also rise between two times. We call the
widths at which the profile jumps or bends its knots. This search replaces the update d = max(x_i)
that follows equation (9) of Muralidharan, Parikh and Lai.

A fit at every knot would cost n fits. Branch and bound needs far fewer. ``width_bounds.py`` has
functions that the log-likelihood cannot exceed at any width within a range. If their maximum is
below the best profile value so far, the whole range is ruled out. Otherwise the range is halved.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from survem._errors import NoMaximumError
from survem._estimators.end_point import ProfilePoint
from survem._estimators.newton import newton
from survem._estimators.newton_steps import approaches_submodel, newton_iterates
from survem._estimators.problem import Objective, Problem, ThetaFunction
from survem._estimators.run import End, Run
from survem._estimators.search import SAME_LOGLIKE, Search
from survem._estimators.starts import data_starts
from survem._likelihood.components import failures_needed
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sampling import LARGE
from survem._models.early_failure.law import NO_EXCESS, EarlyFailureLaw
from survem._models.early_failure.width_bounds import JUST_BELOW, ChordBound, WidthBoundLaw
from survem._types import Array

_COLLAPSED_LOG_SHAPE = 9.0
_WIDE, _CLEAR_GAIN = 0.002, 30.0
_MOST_STEPS_ABOVE_LEVEL = 12
_SAME_LEVEL, _SAME_THETA, _NEAR_THETA = 1e-6, 0.01, 0.15
_FEWEST_BLOCKS, _LEAST_BLOCK_ROWS = 16, 4_096
# The chord bound takes two fits. They pay on a level profile, in a narrow range of many knots.
_FEWEST_KNOTS_FOR_CHORD, _GREATEST_RATIO_FOR_CHORD, _FEWEST_ROWS_FOR_CHORD = 32, 2.0, 1_000


class _Bound(NamedTuple):
    """A function to maximise. By default it is the problem's own log-likelihood."""

    problem: Problem
    function: ThetaFunction | None = None


class WidthProfile:
    """The log-likelihood as a function of the width, maximised over the other parameters.

    An admissible width covers at least two failures, and leaves at least three distinct failure
    times beyond it. Otherwise one of the components could collapse onto a single time.
    """

    def __init__(self, likelihood: Likelihood, law: EarlyFailureLaw) -> None:
        self._likelihood, self._law = _in_order_of_time(likelihood), law
        data = likelihood.data.only_informative()
        lower, upper = data.within_window()
        failed = (upper < np.inf) & (upper >= law.start)
        offsets, position = np.unique(upper[failed] - law.start, return_inverse=True)
        enough = (np.cumsum(np.bincount(position, data.counts[failed])) >= 2) & (offsets > 0)
        # Each regression coefficient lets the main component fit one more failure exactly.
        slopes = likelihood.layout.by_name["scale"].n_regressors
        wanted = min(int(np.ceil(failures_needed(slopes))), len(np.unique(lower[failed])) // 4)
        beyond = max(3 + slopes, wanted)
        apart = upper < lower.max()
        self._last = min(
            _widest_leaving(beyond, lower[failed] - law.start, data.exact[failed]),
            # If the rows beyond the width all shared a time, a spike there would fit them.
            _widest_leaving(1, lower[apart] - law.start, data.exact[apart]),
            law.max_width,
        )
        candidates = offsets[enough & (offsets <= self._last)]
        if not len(candidates):
            within = f" of at most {law.max_width:g}" if law.max_width < np.inf else ""
            raise NoMaximumError(
                f"The width cannot be estimated: no width{within} covers two failures and leaves "
                f"{beyond} distinct failure times beyond it. Give a known width."
            )
        # With complete data the profile only falls between failures. Otherwise it may rise.
        self._may_rise = data.truncated or not data.exact.all()
        if self._may_rise:
            windows = data.window() if data.truncated else ()
            times = np.concatenate([lower, upper[lower < upper], *windows]) - law.start
            candidates = np.unique(times[(times >= candidates[0]) & (times <= self._last)])
        self._knots = candidates
        self._has_chord_bound = ChordBound.applies_to(likelihood)

    def _end_of(self, knot: int) -> float:
        """Return the greatest width before the next knot."""
        following = (
            self._knots[knot + 1] * JUST_BELOW if knot + 1 < len(self._knots) else self._last
        )
        return max(following, self._knots[knot])

    def at(self, width: float, near: ProfilePoint | None = None) -> ProfilePoint:
        """Return the profile at one width. The fit at a ``near`` width supplies a start."""
        problem = Problem(self._likelihood, {"width": width})
        starts = [_near_start(problem, near)]
        others = self._other_starts(problem, np.inf if near is None else near.value)
        starts += [start for start in others if not np.array_equal(start, starts[0])]
        best = _highest_run(problem, starts, self._null_loglike)
        if best is None or best.value < self._null_loglike:
            return ProfilePoint(self._null_loglike, width, None)
        if best.end is End.MAXIMUM:
            return ProfilePoint(best.value, width, best.theta)
        try:
            return ProfilePoint(Search(problem).highest_maxima((), ())[0].value, width, None)
        except NoMaximumError:
            if not self._collapses(best.theta):
                # The supremum is approached but never reached. If it wins, the fit says why.
                return ProfilePoint(best.value, width, None)
            if width == self._knots[0]:
                raise
            # A wide width can leave the main component so little that it collapses, and is then
            # passed over. A collapse at the narrowest width too is an error in the data.
            _ = self._narrowest
            return ProfilePoint(-np.inf, width, None)

    def _followed(self, width: float, near: ProfilePoint) -> ProfilePoint:
        """Return the local maximum to which a nearby fit leads, or else the profile."""
        if near.theta is not None:
            run = newton(Problem(self._likelihood, {"width": width}), near.theta)
            if run.end is End.MAXIMUM:
                return ProfilePoint(run.value, width, run.theta)
        return self.at(width, near)

    def _collapses(self, theta: Array) -> bool:
        shape = list(self._likelihood.layout.by_name).index("shape")
        return bool(np.max(self._likelihood.row_predictors(theta)[shape]) > _COLLAPSED_LOG_SHAPE)

    @cached_property
    def _narrowest(self) -> ProfilePoint:
        return self.at(self._knots[0])

    @cached_property
    def _null_loglike(self) -> float:
        """The maximum of the log-likelihood at p = 0, which is the same for every width."""
        if self._likelihood.layout.by_name["p"].level is None:
            return -np.inf
        problem = self._bounding(0, 0).restricted_to(NO_EXCESS)
        run = newton(problem, data_starts(problem)[-1])
        return run.value if run.end is End.MAXIMUM else -np.inf

    @cached_property
    def _sample(self) -> tuple[Likelihood, float] | None:
        """A subsample of large data, and the maximum of that subsample's profile."""
        if self._likelihood.clustered or self._likelihood.size <= LARGE:
            return None
        sample = self._likelihood.on_sample(lambda some: some)
        try:
            return sample, WidthProfile(sample, self._law).best().value
        except NoMaximumError:
            return None

    @cached_property
    def _is_level(self) -> bool:
        """Whether there are many rows, and a few trial widths show no clear gain over p = 0."""
        if self._likelihood.size < _FEWEST_ROWS_FOR_CHORD:
            return False
        clear = self._null_loglike + _CLEAR_GAIN
        # Each trial covers four times as many knots as the next.
        trials = (len(self._knots) / 4.0 ** np.arange(1, np.log2(len(self._knots)) / 2)).astype(int)
        return all(self._bound(knot, knot, None, clear).value < clear for knot in trials.tolist())

    def _other_starts(self, problem: Problem, level: float) -> list[Array]:
        # Many rows leave room for a second maximum only if they hardly show early failures.
        is_clear = self._likelihood.size > LARGE and level > self._null_loglike + _CLEAR_GAIN
        return [] if is_clear else data_starts(problem)

    def _widths(self, first: int, last: int) -> Array:
        end = self._end_of(last) if self._may_rise else self._knots[last]
        return np.array([self._knots[first], end])

    def _bounding(self, first: int, last: int) -> Problem:
        widths = self._widths(first, last)
        law = WidthBoundLaw(self._law, widths)
        return Problem(self._likelihood.under(law), {"width": widths[1]})

    def _bounds(self, first: int, last: int) -> list[_Bound]:
        """List functions whose highest maximum bounds the profile between two knots."""
        widths = self._widths(first, last)
        if (
            last - first >= _FEWEST_KNOTS_FOR_CHORD
            and widths[1] <= _GREATEST_RATIO_FOR_CHORD * widths[0]
            and self._has_chord_bound
            and self._is_level
        ):
            chord = ChordBound(self._likelihood, self._law, widths)
            return [_Bound(Problem(self._likelihood, {"width": w}), chord.evaluate) for w in widths]
        return [_Bound(self._bounding(first, last))]

    def _bound(
        self, first: int, last: int, near: ProfilePoint | None, level: float = -np.inf
    ) -> ProfilePoint:
        """Bound the profile from above between two knots, maximising from one start."""
        bounds = self._bounds(first, last)
        problem = bounds[0].problem
        start = _near_start(problem, near)
        if (
            len(bounds) == 1
            and last - first > _WIDE * len(self._knots)
            and self._sample is not None
        ):
            sample, sample_maximum = self._sample
            on_sample = replace(problem, likelihood=sample.under(problem.likelihood.law))
            start = _near_start(on_sample, near)
            estimate = _maximum_from_above(_Bound(on_sample), start, -np.inf, -np.inf)
            if estimate.value > sample_maximum:
                # The range will be split anyway, and infinity is a bound that costs nothing.
                return estimate._replace(value=np.inf)
            start = start if estimate.theta is None else estimate.theta
        maxima = []
        for bound in bounds:
            maxima.append(peak := _maximum_from_above(bound, start, level, self._null_loglike))
            start = start if peak.theta is None else peak.theta
        return max(maxima, key=lambda peak: peak.value)

    def _higher_bound(
        self, first: int, last: int, level: float, known: ProfilePoint | None
    ) -> ProfilePoint | None:
        """Before a range is ruled out, try other starts for a bound that reaches ``level``.

        ``known`` is the maximum below ``level`` that the first start led to.
        """
        bounds = self._bounds(first, last)
        known = known if len(bounds) == 1 else None
        maxima = (
            _maximum_from_above(bound, start, level, self._null_loglike, known)
            for bound in bounds
            for start in self._other_starts(bound.problem, level)
        )
        return next((peak for peak in maxima if peak.value >= level), None)

    def _peak(self, knot: int, near: ProfilePoint | None) -> ProfilePoint:
        """Return the maximum of the profile from one knot up to the next."""
        left, end = self.at(self._knots[knot], near), self._end_of(knot)
        if not self._may_rise or end == left.position:
            return left
        right = self.at(end, left)
        peaks = [left, right]
        if self._rises(left, 1e-6 * (end - left.position)) and self._rises(
            right, 1e-6 * (left.position - end)
        ):
            higher = max(peaks, key=lambda point: point.value)
            inside = optimize.minimize_scalar(
                lambda width: -self._followed(width, higher).value,
                bounds=(left.position, end),
                method="bounded",
                options={"xatol": 1e-9 * end},
            )
            peaks.append(self.at(inside.x, higher))
        return max(peaks, key=lambda point: point.value)

    def _rises(self, point: ProfilePoint, step: float) -> bool:
        if point.theta is None:
            return False
        theta = point.theta.copy()
        theta[-1] += step
        return self._likelihood.evaluate(theta, 0).value > point.value

    def best(self) -> ProfilePoint:
        """Return the maximum of the profile, by branch and bound, the highest bound first.

        If no width improves on p = 0, the narrowest width is returned.
        """
        best = ProfilePoint(self._null_loglike + SAME_LOGLIKE, self._knots[0], None)
        ranges: list[tuple[float, int, int, ProfilePoint | None]] = [
            (-np.inf, 0, len(self._knots) - 1, None)
        ]
        while ranges:
            depth, first, last, near = heapq.heappop(ranges)
            if (
                -depth < best.value
                and (near := self._higher_bound(first, last, best.value, near)) is None
            ):
                continue
            if first == last:
                best = max(best, self._peak(first, near), key=lambda point: point.value)
                continue
            for part in _halves(first, last):
                bound = self._bound(*part, near, best.value)
                heapq.heappush(ranges, (-bound.value, *part, bound))
        return best

    def interval(self, level: float) -> tuple[float, float]:
        """Return the least and the greatest width at which the profile reaches ``level``."""
        ends = []
        for greatest in (False, True):
            knot, peak = next(self._reaching(level, 0, len(self._knots) - 1, None, greatest))
            edge = self._end_of(knot) if greatest else self._knots[knot]
            end = self._crossing(self._followed, level, peak, edge)
            if end != edge and self.at(end, peak).value > level + _SAME_LEVEL:
                # Another local maximum has taken over on the way.
                end = self._crossing(self.at, level, peak, edge)
            ends.append(end)
        return ends[0], ends[1]

    @staticmethod
    def _crossing(
        profile: Callable[[float, ProfilePoint], ProfilePoint],
        level: float,
        peak: ProfilePoint,
        edge: float,
    ) -> float:
        """Return where a profile falls to ``level`` between a peak and an edge, or the edge."""

        @cache
        def excess(width: float) -> float:
            point = peak if width == peak.position else profile(width, peak)
            return max(point.value - level, -1e6)

        if excess(edge) >= 0:
            return edge
        return optimize.brentq(excess, peak.position, edge, xtol=1e-10 * edge)

    def _reaching(
        self, level: float, first: int, last: int, near: ProfilePoint | None, downward: bool
    ) -> Iterator[tuple[int, ProfilePoint]]:
        """Yield each knot whose peak reaches ``level``, in rising or in falling order."""
        bound: ProfilePoint | None = self._bound(first, last, near, level)
        if bound is None or bound.value < level:
            bound = self._higher_bound(first, last, level, bound)
        if bound is None:
            return
        if first == last:
            peak = self._peak(first, bound)
            if peak.value >= level:
                yield first, peak
        else:
            for part in _halves(first, last)[:: -1 if downward else 1]:
                yield from self._reaching(level, *part, bound, downward)

    def positions_between(self, low: float, high: float, most: int) -> Array:
        """List widths that show the profile's jumps within a range."""
        (knots,) = np.nonzero((self._knots >= low) & (self._knots <= high))
        knots = knots[:: max(1, 3 * len(knots) // most)]
        pieces = [
            np.linspace(self._knots[k], min(self._end_of(int(k)), high), max(2, most // len(knots)))
            for k in knots
        ]
        return np.concatenate(pieces)


def _in_order_of_time(likelihood: Likelihood) -> Likelihood:
    """Sort large data, so that whole blocks lie beyond a width and need no early component."""
    data = likelihood.data
    if likelihood.clustered or len(data) <= _LEAST_BLOCK_ROWS:
        return likelihood
    order = np.argsort(data.lower)
    ordered = likelihood.resampled(order, None if data.weight is None else data.weight[order])
    size = max(len(data) // _FEWEST_BLOCKS, _LEAST_BLOCK_ROWS)
    ordered.blocks = [part for block in ordered.blocks for part in block.split(size)]
    return ordered


def _widest_leaving(count: int, earliest: Array, exact: Array) -> float:
    """Return the greatest width that leaves ``count`` distinct failure times beyond it."""
    distinct = np.unique(earliest)
    if len(distinct) < count:
        return -np.inf
    return float(
        distinct[-count] * (JUST_BELOW if exact[earliest == distinct[-count]].any() else 1.0)
    )


def _near_start(problem: Problem, near: ProfilePoint | None) -> Array:
    if near is None or near.theta is None or not 0.25 < near.position / problem.held["width"] < 4:
        return data_starts(problem)[0]
    return near.theta


def _maximum_from_above(
    bound: _Bound,
    start: Array,
    level: float,
    null_loglike: float,
    known: ProfilePoint | None = None,
) -> ProfilePoint:
    """Estimate the maximum of the log-likelihood from above, with few Newton steps.

    The estimate is the current log-likelihood plus a multiple of the gain that Newton's method
    predicts, which is half the squared Newton decrement. This is a heuristic, not a proven bound.
    The steps stop early if the maximum is plainly below ``level``, or if they lead to p = 0 or to a
    ``known`` maximum. If they are above ``level`` and slow to end, infinity is the bound.
    """
    problem, function = bound
    objective, first = Objective(problem.coordinates, function), problem.coordinates.of(start)
    at = at_first = objective(first, 2)
    for count, (x, at, direction) in enumerate(newton_iterates(objective, first, at_first)):
        if count >= _MOST_STEPS_ABOVE_LEVEL and at.value > level > -np.inf:
            return ProfilePoint(np.inf, problem.held["width"], None)
        length, gain = np.abs(direction.step).max(initial=0.0), direction.decrement**2 / 2
        if approaches_submodel(null_loglike, at, direction) and direction.step[0] < -0.75:
            return ProfilePoint(null_loglike, problem.held["width"], None)
        target = problem.coordinates.theta(x + direction.step)
        if known and direction.definite and at.value <= known.value and _is_near(target, known):
            return known
        far_below = length < 0.5 and at.value + 4 * gain + 2 < level
        if direction.definite and (length < 0.02 or far_below or gain < 1e-3):
            value = at.value + (1.2 if length < 0.02 else 4) * gain + 1e-7
            # A start with p near 0 would not find its way back in.
            return ProfilePoint(value, problem.held["width"], target if length < 0.5 else None)
    return ProfilePoint(at.value + 1e-3, problem.held["width"], None)


def _is_near(theta: Array, point: ProfilePoint) -> bool:
    return point.theta is not None and bool(np.abs(theta - point.theta).max() < _NEAR_THETA)


def _highest_run(problem: Problem, starts: list[Array], null_loglike: float) -> Run | None:
    """Maximise from several starts. The result is None if they all lead to p = 0.

    Most starts lead to one maximum, so a run is finished only if it is headed for a higher one.
    """
    best = None
    for start in starts:
        level = -np.inf if best is None else best.value
        value, _, theta = _maximum_from_above(_Bound(problem), start, level, null_loglike)
        if value == null_loglike > -np.inf or value < level:
            continue
        if best is None or theta is None or np.abs(theta - best.theta).max() > _SAME_THETA:
            run = newton(problem, start if theta is None else theta)
            best = run if best is None or run.value > level else best
    return best


def _halves(first: int, last: int) -> list[tuple[int, int]]:
    middle = (first + last) // 2
    return [(first, middle), (middle + 1, last)]
