"""One family for every unit. EM imputes the censored lifetimes, and units lost to truncation."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial

import numpy as np

from survem._data.intervals import Intervals, Kind
from survem._data.observations import Observations
from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._families.parameters import Derived, Point
from survem._families.parametric import FamilyLifetime
from survem._likelihood.composed import ComposedLaw
from survem._likelihood.initial_estimate import InitialEstimate, why_spike
from survem._likelihood.law import Completion, Group, HazardRatios, Outcome, expected_counts
from survem._likelihood.stack import Samples
from survem._likelihood.threshold import constituent_of
from survem._numerics.quadrature import Rules
from survem._types import Array, Predictors, Value

_FEW_FAILURES = 100


class FamilyLaw(ComposedLaw):
    """One family, whose censored and truncated lifetimes are the missing data."""

    def __init__(self, family: FullFamily) -> None:
        super().__init__([constituent_of(family)])
        self.family, self.main = family, family.main
        self.survival = f"S(t) = {family.survival}"

    def log_prob(self, times: Intervals, params: Predictors, window: bool = False) -> Value:
        return self.family.log_prob(times, params)

    def is_complete(self, group: Group) -> bool:
        return group.times.kind is Kind.EXACT

    def nodes_per_row(self, rules: Rules) -> int:
        return len(rules.exponential.nodes) * (1 + len(self.family.kinks))

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Return the distribution of the missing lifetimes, at the current parameters.

        A row censored in an interval A adds E[log f(T) | T in A] to Q. The expectation is a
        quadrature sum on the scale of the cumulative hazard H, because H(T) - H(c) given T > c is
        a unit exponential for every family. The counts have shape (nodes, rows).

        A row with a truncation window W also stands for units that were never seen. For the
        interval B before W, and for the interval B after W, there are P(B) / P(W) such units in
        expectation, and each adds E[log f(T) | T in B] to Q.
        """
        intervals = group.times
        if group.window:
            seen = self.log_prob(intervals, params)
            lost = [(part, self.log_prob(part, params) - seen) for part in intervals.complement()]
        else:
            lost = [(intervals, np.zeros(len(intervals.lower)))]
        return Completion(
            [
                outcome
                for part, share in lost
                for outcome in self._outcomes(part, expected_counts(group, share), params, rules)
            ]
        )

    def _outcomes(
        self, intervals: Intervals, counts: Array, params: Predictors, rules: Rules
    ) -> list[Outcome]:
        """Return the outcomes of so many units whose lifetimes lie in the given intervals."""
        has_density = np.isnan(self.family.negative_hazard_at(params))
        if np.all(has_density):
            return self._imputed(intervals, counts, params, rules)
        # A spline whose hazard is negative gives no distribution to impute from.
        censored = Outcome(counts * ~has_density, partial(self.log_prob, intervals))
        return [censored, *self._imputed(intervals, counts * has_density, params, rules)]

    def _imputed(
        self, intervals: Intervals, counts: Array, params: Predictors, rules: Rules
    ) -> list[Outcome]:
        if not (self.family.may_be_defective and intervals.kind is Kind.RIGHT):
            return [self._lifetimes(intervals, counts, params, rules)]
        within, beyond = followed_further(intervals.lower)
        further = np.exp(self.family.log_hazard_within(within, params))
        return [
            self._lifetimes(within, -np.expm1(-further) * counts, params, rules),
            Outcome(np.exp(-further) * counts, partial(self.log_prob, beyond)),
        ]

    def _lifetimes(
        self, intervals: Intervals, counts: Array, params: Predictors, rules: Rules
    ) -> Outcome:
        """Return quadrature nodes t_k, with the counts n p_k and the log-likelihoods log f(t_k)."""
        log_times, weights = self.family.imputed_lifetimes(intervals, params, rules)
        if not counts.all():
            log_times = np.where(
                counts > 0,
                log_times,
                np.log(np.where(intervals.lower > 0, intervals.lower, intervals.upper)),
            )
        return Outcome(weights * counts, lambda new: self.family.log_pdf(log_times, new))

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        initial = InitialEstimate.of(self.constituents[0].since_onset(data, fixed))
        family = self.family
        extremes = (
            family.extremes(initial.log_shape()) if initial.n_failures < _FEW_FAILURES else []
        )
        far = [initial.starts(family, extreme | fixed)[0] for extreme in extremes]
        return initial.starts(family, fixed) + far

    def only_start(self, samples: Samples, fixed: Point) -> Point | None:
        """Return each sample's start, if a fit would try no other."""
        family = self.family
        # A user's family may not take arrays in its starts, and right truncation adds a start.
        if not family.is_built_in or self.thresholds or samples.data.limit is not None:
            return None
        if family.boundaries() or len(family.through(0.0, 0.0, 0.0, {})) > 1:
            return None
        return InitialEstimate.of(samples.data, None, samples.owner, samples.size).starts(
            family, fixed
        )[0]

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        spread = next((name for name in ("shape", "sigma") if name in free), None)
        if spread is None or not {"scale", "rate"} & free:
            return None
        return why_spike(data, *self.failure_intervals(data.only_informative()), spread)

    def distribution(self, params: Predictors) -> Lifetime:
        return FamilyLifetime(self.family, params)

    def notes(self, derived: Collection[str]) -> list[str]:
        return self.family.notes()

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        return self.family.derived(params)


def followed_further(censoring_times: Array) -> tuple[Intervals, Intervals]:
    """Return the intervals (c, 2c] and (2c, infinity), for units that may never fail.

    Such a unit may have no lifetime to impute. The complete data are then those of a study that
    follows it for twice as long: it fails at t in (c, 2c] with density f(t) / S(c), or is still
    running with probability S(2c) / S(c).
    """
    horizon = 2 * censoring_times
    never = np.full(len(horizon), np.inf)
    return Intervals(Kind.INTERVAL, censoring_times, horizon), Intervals(Kind.RIGHT, horizon, never)


class SingleLaw(FamilyLaw, HazardRatios):
    """One family in continuous time."""

    def __init__(self, family: FullFamily) -> None:
        super().__init__(family)
        self.takes_mixed_intervals = family.takes_mixed_intervals

    def log_mean(self, params: Predictors) -> Value:
        """Return the log of the mean, which is the log of the scale plus a term free of it."""
        return self.family.log_moment(params)


class _MayPrecedeThreshold(Intervals):
    """Intervals that begin before the first failure, and so perhaps before the threshold."""

    def take(self, rows: Array | slice) -> Intervals:
        return _MayPrecedeThreshold(self.kind, self.lower[rows], self.upper[rows])


class ThresholdLaw(FamilyLaw, HazardRatios):
    """One family with a threshold.

    A lifetime imputed just after the current threshold would keep the next threshold below it. So
    the rows that begin before the first failure stay censored in the complete data.
    """

    def groups(self, data: Observations) -> Iterator[Group]:
        first = self.thresholds[0].first_failure(data)
        for group in super().groups(data):
            kept = (group.times.lower < first) | group.window
            for rows, kind in ((kept, _MayPrecedeThreshold), (~kept, Intervals)):
                if rows.any():
                    times = kind(group.times.kind, group.times.lower[rows], group.times.upper[rows])
                    weight = None if group.weight is None else group.weight[rows]
                    yield Group(np.asarray(group.rows)[rows], times, weight, group.window)

    def is_complete(self, group: Group) -> bool:
        return type(group.times) is _MayPrecedeThreshold or super().is_complete(group)
