"""The law of a family with a threshold, and the search for its interior local maximum."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._data.spans import Spans
from survem._errors import NoMaximumError
from survem._estimators.attempts import Attempt, open_boundaries, restricted_to
from survem._estimators.estimate import Estimate
from survem._estimators.newton import newton
from survem._estimators.problem import Problem
from survem._estimators.run import End, Run
from survem._estimators.samplers.priors import Default
from survem._estimators.search import Lead, Search, height
from survem._families.full import FullFamily
from survem._families.gamma import GammaFamily
from survem._families.parameters import SHAPE, THRESHOLD, Boundary, Point
from survem._families.weibull import WeibullFamily
from survem._families.wrapped import Threshold
from survem._likelihood.bounded_region import BoundedRegion
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.law import CONDITIONAL, Group
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.single import FamilyLaw, SingleLaw
from survem._likelihood.sketch import Sketch
from survem._likelihood.stack import Samples
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array, Value

# A gap is the time from the threshold to the first failure. The search tries gaps that are powers
# of this ratio times the spread of the data, so that it does not depend on where time 0 lies.
_GAP_RATIO = 0.4
# Near time 0, it tries these proportions of the first failure time.
_GAPS_NEAR_ZERO = np.array([0.999, 0.85, 0.7, 0.55])
# The search looks beyond this many spreads only if there is no local maximum nearer the data.
_FAR_GAP = 5.0
# Beyond this many, the slope of the profile is lost in rounding.
_FURTHEST_GAP = 1e3

# The log of the shape is a square, so the shape is at least 1. No run starts at 1 itself, where
# the new coordinate has no slope.
_SHAPE_AT_LEAST_ONE = Reparameterisation(
    SHAPE.name,
    lambda at: np.square(at[SHAPE.name]),
    lambda at: np.sqrt(np.maximum(at[SHAPE.name], 1e-4)),
)


class _Kept(Spans):
    """Rows that may begin before the threshold. Their lifetimes would pin it, so EM keeps them."""

    def take(self, rows: Array | slice) -> Spans:
        return _Kept(self.kind, self.lower[rows], self.upper[rows])


class ThresholdLaw(FamilyLaw):
    """The threshold lies between 0 and the first failure. ``known`` is its value, if given."""

    needs_all_rows = "A model with threshold="
    # A unit that failed unseen before its entry would keep the threshold below that entry.
    latents, latent = (CONDITIONAL,), CONDITIONAL

    def __init__(self, family: FullFamily, known: float | None) -> None:
        super().__init__(Threshold(family))
        self._inner, self._known = SingleLaw(family), known

    def check(self, sample: Sample) -> None:
        super().check(sample)
        data = sample.data
        if self._known is not None:
            early = (data.upper <= self._known) & (data.counts > 0)
            fix = "Lower the threshold, or estimate it with threshold=True."
            sample.times[0].forbid(early, f"has a failure by the threshold, {self._known:g},", fix)

    def hazard_power(self, carrier: str) -> str | float | None:
        """Return what turns a stretch of the time since the threshold into a hazard ratio."""
        return self._inner.hazard_power(carrier)

    def rivals_of_hazard(self, names: Collection[str]) -> list[str]:
        return self._inner.rivals_of_hazard(names)

    def ceilings(self, data: Observations) -> dict[str, float]:
        return {THRESHOLD.name: _first_failure(data)}

    def without_offset(self, data: Observations, offset: Array) -> Observations:
        # It does not stretch the threshold.
        return data

    def groups(self, data: Observations) -> Iterator[Group]:
        first = _first_failure(data)
        for group in super().groups(data):
            kept = (group.times.lower < first) | group.window
            for rows, kind in ((kept, _Kept), (~kept, Spans)):
                if rows.any():
                    times = kind(group.times.kind, group.times.lower[rows], group.times.upper[rows])
                    weight = None if group.weight is None else group.weight[rows]
                    yield Group(np.asarray(group.rows)[rows], times, weight, group.window)

    def is_complete(self, group: Group) -> bool:
        return type(group.times) is _Kept or super().is_complete(group)

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        log_threshold: Value = fixed.get(THRESHOLD.name, np.log(self._guess(data)))
        since = _since(data, np.exp(log_threshold))
        return [
            point | {THRESHOLD.name: log_threshold} for point in self._inner.starts(since, fixed)
        ]

    def _guess(self, data: Observations) -> float:
        """Return the known threshold, or a value to start from."""
        if self._known is not None:
            return self._known
        first = _first_failure(data)
        return first - min(first, _spread(data)) / 2

    def boundaries(self, data: Observations) -> list[Boundary]:
        description = "threshold = 0: the data show no time without failures"
        return [*super().boundaries(data), Boundary({THRESHOLD.name: -np.inf}, description)]

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        # As the logit of its share of the first failure time, no step takes it past that.
        log_first, name = np.log(_first_failure(data)), THRESHOLD.name
        share = Reparameterisation(
            name,
            lambda at: log_first + special.log_expit(at[name]),
            lambda at: special.logit(np.minimum(np.exp(at[name] - log_first), 1 - 1e-12)),
        )
        # The family's own ridges are those of the time since the threshold.
        origin = self._guess(data)
        inner = self.family.reparameterisations(
            lambda: Sketch.of(_since(data, origin)).centre, data.truncated
        )
        return [share, *inner]

    def nearby_limit(self, latest: float, levels: Point) -> str | None:
        return super().nearby_limit(latest - np.exp(levels[THRESHOLD.name]), levels)

    def why_no_time_ratio(self) -> str:
        return "the main formula stretches only the time since the threshold"

    def only_start(self, samples: Samples, fixed: Point) -> None:
        return None

    def search(self, problem: Problem) -> Search:
        """Return the search along the threshold's profile, unless it is known."""
        return Search(problem) if THRESHOLD.name in problem.constants else _ThresholdSearch(problem)

    def default_prior(self, likelihood: Likelihood, name: str) -> Default | None:
        """Return a uniform prior for the threshold, up to the first failure."""
        first = _first_failure(likelihood.data)
        return Default(stats.uniform(0, first)) if name == THRESHOLD.name else None

    def bounded_region(self, likelihood: Likelihood, theta: Array) -> BoundedRegion | None:
        """Keep a Weibull or gamma shape at least 1, where the likelihood is bounded.

        Both densities begin as (t - threshold) ^ (shape - 1). With a shape below 1, an exact first
        failure has an infinite density at the threshold. With a shape of 1 the likelihood rises
        until the threshold meets the first failure, and that corner is a second local maximum.
        """
        layout, data = likelihood.layout, likelihood.data
        if THRESHOLD.name in layout.known:
            return None
        first = _first_failure(data)
        has_spike = np.any(data.exact & data.informative & (data.upper == first))
        if isinstance(self.family.baseline, WeibullFamily | GammaFamily):
            log_shape = likelihood.row_predictors(theta)[self.family.parameters.index(SHAPE.name)]
            if np.min(log_shape) < 0:
                return BoundedRegion(
                    caveat="With an estimated threshold and a shape below 1, the likelihood is not "
                    "regular, so profile bounds may not hold their level. Give threshold= a known "
                    "value if there is one."
                )
            if SHAPE.name in layout.known:
                return BoundedRegion()
            if has_spike and SHAPE.name in layout.names and not np.ndim(log_shape):
                corner = {SHAPE.name: 0.0, THRESHOLD.name: np.log(first - _gaps(data)[-1])}
                return BoundedRegion(_SHAPE_AT_LEAST_ONE, corner)
        caveat = (
            "With an estimated threshold this likelihood can rise without bound near the first "
            "failure. Profile bounds follow the local maximum, and where that vanishes, a bound is "
            "the end of the range. Give threshold= a known value if there is one."
        )
        return BoundedRegion(caveat=caveat if has_spike else None)

    def diagnostics(self, likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
        """Say so, if the density rises from the threshold too steeply for Wald's theory."""
        if THRESHOLD.name in likelihood.layout.known:
            return
        # The power of the time by which H begins, which is a Weibull's shape.
        params = likelihood.row_predictors(estimate.theta)[:-1]
        early = self._inner.family.log_time_at(np.array([[-40.0], [-41.0]]), *params)
        if np.max(early[0] - early[1]) >= 0.5:
            message = (
                "With a shape of at most 2, Wald theory does not hold for the threshold. Use "
                'conf_int(method="profile").'
            )
            yield Diagnostic(message, None)


class _ProfilePoint(NamedTuple):
    """The fit at one threshold, and the slope of the profile there, or NaN without a maximum."""

    attempt: Attempt
    slope: float


class _ThresholdSearch(Search):
    """Near the first failure the likelihood can rise without bound, so only local maxima count."""

    takes_higher = False

    def attempts(self, hints: Sequence[Array] = ()) -> list[Attempt]:
        data = self.problem.likelihood.data
        gaps, spread = _gaps(data), _spread(data)
        far = gaps > max(_FAR_GAP * spread, gaps[-1])
        profile: list[_ProfilePoint] = []
        for gap in gaps[~far]:
            profile.append(self._at(gap, profile[-1].attempt if profile else None))
        attempts = self._peaks(profile)
        attempts = attempts or self._peaks(self._between_gaps(gaps[~far], profile))
        if far.any() and _any_maximum(attempts):
            return attempts
        looks_back = far.any() and profile[0].slope <= 0
        if looks_back:
            profile = profile[:1]
            for gap in gaps[far & (gaps < _FURTHEST_GAP * spread)][::-1]:
                if profile[0].slope <= 0:
                    profile.insert(0, self._at(gap, None))
            attempts += self._peaks(profile)
        if not profile[0].slope > 0:
            attempts += self._at_zero()
        if not _any_maximum(attempts) and looks_back:
            raise NoMaximumError(
                "The data do not determine the threshold: the likelihood rises as it falls far "
                "below the first failure, because the data are less skewed to the right than this "
                "family. Use another family, or give threshold= a known value."
            )
        if not _any_maximum(attempts) and profile[0].slope > 0:
            raise NoMaximumError(
                "The likelihood has no local maximum in the threshold: it keeps rising as the "
                f"threshold nears the first failure, {_first_failure(data):.10g}. That spike is no "
                "estimate. Give a threshold known from experience, as in threshold=..., or leave "
                "it out."
            )
        return attempts

    def _at(self, gap: float, neighbour: Attempt | None) -> _ProfilePoint:
        """Maximise with the threshold held at a gap before the first failure."""
        likelihood = self.problem.likelihood
        held = self.problem.holding({THRESHOLD.name: np.log(_first_failure(likelihood.data) - gap)})
        run = newton(held, neighbour.run.theta) if neighbour else None
        if run is None or run.end is not End.MAXIMUM:
            attempt = max(Search(held).attempts(), key=lambda a: (a.is_maximum, height(a)))
        else:
            attempt = Attempt(run)
        position = likelihood.layout.names.index(THRESHOLD.name)
        slope = likelihood.evaluate(attempt.run.theta, 1).gradient[position]
        return _ProfilePoint(attempt, slope if attempt.is_maximum else np.nan)

    def _between_gaps(self, gaps: Array, profile: Sequence[_ProfilePoint]) -> list[_ProfilePoint]:
        """Look for a shallow peak that the grid passed over, where the profile is flattest."""
        slopes = gaps * [point.slope for point in profile]
        dips = [i for i in range(1, len(gaps) - 1) if 0 < slopes[i] == slopes[i - 1 : i + 2].min()]
        if not dips:
            return []
        i = min(dips, key=slopes.__getitem__)
        flattest = optimize.minimize_scalar(
            lambda log_gap: np.exp(log_gap) * self._at(np.exp(log_gap), profile[i].attempt).slope,
            bounds=np.log(gaps[[i + 1, i - 1]]),
            options={"xatol": 0.01},
        )
        return [profile[i - 1], self._at(np.exp(flattest.x), profile[i].attempt)]

    def _peaks(self, profile: Sequence[_ProfilePoint]) -> list[Attempt]:
        """Maximise from wherever the profile turns from rising to falling."""
        peaks = [
            max(left, right, key=height)
            for (left, before), (right, after) in itertools.pairwise(profile)
            if before > 0 >= after
        ]
        return [
            Attempt(newton(restricted_to(self.problem, boundary), run.theta), boundary)
            for run, boundary, _ in peaks
        ]

    def _at_zero(self) -> list[Attempt]:
        (zero,) = (b for b in open_boundaries(self.problem) if THRESHOLD.name in b.held)
        return [
            Attempt(each.run, zero.joined(each.boundary))
            for each in Search(restricted_to(self.problem, zero)).attempts()
        ]

    def appraise(self, run: Run, boundary: Boundary | None = None) -> Attempt:
        threshold = np.exp(self.problem.likelihood.layout.levels(run.theta)[THRESHOLD.name])
        data = self.problem.likelihood.data
        if run.running and threshold > _first_failure(data) - _gaps(data)[-1]:
            # Rounding slows a run up the spike, so that it never gets far enough to escape.
            run.end = End.ESCAPED
        return Attempt(run, boundary)

    def rivals(self, attempts: Sequence[Attempt]) -> Sequence[Attempt]:
        return [attempt for attempt in attempts if attempt.is_maximum] or attempts

    def leading_in_sample(self) -> list[Lead]:
        # A sample's first failure is not the whole's.
        return []


def _any_maximum(attempts: Sequence[Attempt]) -> bool:
    return any(attempt.is_maximum for attempt in attempts)


def _first_failure(data: Observations) -> float:
    return float(data.within_window()[1][data.informative].min(initial=np.inf))


def _waits(data: Observations) -> Array:
    """Return the distinct times that follow the first failure, measured from it, rising."""
    first, times = _first_failure(data), np.array(data.within_window())[:, data.informative]
    later = np.unique(times[(times > first) & (times < np.inf)])
    return later - first if len(later) else np.array([first])


def _spread(data: Observations) -> float:
    return float(np.median(_waits(data)))


def _gaps(data: Observations) -> Array:
    """List the gaps at which the search evaluates the profile, from wide to narrow."""
    first, spread = _first_failure(data), _spread(data)
    # A peak's gap is about (shape - 1) times the wait for the second failure. The log of the
    # threshold has too few digits for a gap far below 1e-11 of the first failure time.
    narrowest = max(1e-6 * min(_waits(data)[0], first), 1e-11 * first)
    widest, last = np.log(np.array([0.45 * first, narrowest]) / spread) / np.log(_GAP_RATIO)
    powers = np.arange(np.ceil(widest), np.ceil(last) + 1)
    return np.append(first * _GAPS_NEAR_ZERO, spread * _GAP_RATIO**powers)


def _since(data: Observations, threshold: float) -> Observations:
    """Return the failure intervals, measured from a threshold."""
    lower, upper = (np.maximum(end - threshold, 0.0) for end in data.within_window())
    return Observations(lower, upper, weight=data.weight)
