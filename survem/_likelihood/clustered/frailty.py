"""Shared gamma frailty: the units of a cluster have the hazard z h(t), with one z for all.

The frailty z is gamma with mean 1 and variance v. A cluster has d failures, the sum A of the
cumulative hazards at its exits, and the sum B of those at its entries. Its likelihood is

    prod h(t_j) * v^d Gamma(1/v + d) / Gamma(1/v) * (1 + v A)^-(1/v + d) * (1 + v B)^(1/v),

where the product is over the failures. The last factor conditions on every unit's late entry.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import special

from survem._data.observations import Observations
from survem._data.repairs import warn_of_repairs
from survem._data.sample import Sample
from survem._errors import DataError
from survem._families.exponential import ExponentialFamily
from survem._families.frailty import Frailty, averaged
from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._families.parameters import FRAILTY, Boundary, Point
from survem._families.parametric import FamilyLifetime
from survem._families.wrapped import ProportionalHazards
from survem._likelihood.clustered.course import Course
from survem._likelihood.clustered.histories import Histories
from survem._likelihood.clustered.law import HistoryLaw
from survem._likelihood.law import Completion, Group, Outcome
from survem._likelihood.single import SingleLaw
from survem._limits import CLUSTER_FAILURES, require_at_most
from survem._numerics.autodiff import Jet, value_of
from survem._numerics.quadrature import Rules
from survem._numerics.special import stirling_remainder
from survem._types import Array, Predictors, Value

# Four points with the mean and the covariance of two standard normals.
_POINTS = np.sqrt(2) * np.array([[1.0, -1, 0, 0], [0, 0, 1, -1]])[..., None]
_LONGEST_SUM = 1_000

_FEW_FAILURES = 20


class FrailtyLaw(HistoryLaw):
    """The missing data of EM are the clusters' frailties."""

    imputes = "each cluster's frailty"

    def __init__(self, family: FullFamily) -> None:
        super().__init__(Frailty(family))
        self.plain = SingleLaw(family)

    def check(self, sample: Sample) -> None:
        super().check(sample)
        if sample.sampled or np.any(sample.data.counts % 1):
            raise DataError("frailty= takes no sampling_weights, and only whole counts.")
        data = sample.data
        # With more, rounding in the likelihood hides the differences between the clusters.
        require_at_most(
            "The number of failures in one frailty cluster",
            np.bincount(np.asarray(data.cluster), data.counts * data.failed).max(),
            CLUSTER_FAILURES,
            "Clusters this large can each have a coefficient (a fixed effect) instead, as in "
            "C(cluster).",
        )

    def check_links(self, sample: Sample) -> None:
        super().check_links(sample)
        warn_of_repairs(sample.data, sample.links["frailty"])

    def used_rows(self, data: Observations) -> Array:
        # That a unit outlived its entry says something of its cluster.
        return (data.lower > 0) & (data.counts > 0)

    def _log_variance(self, params: Predictors) -> Value:
        return self.pick(params, FRAILTY.name)[0]

    def _totals(self, histories: Histories, params: Predictors) -> tuple[Value, Value, Value]:
        """Return each cluster's sums of log h at the failures, of H at the exits and at entry."""
        log_hazards, since_entry, at_entry = histories.totals(self.plain.family, self.own(params))
        return log_hazards, since_entry + at_entry, at_entry

    def log_prob(self, times: Any, params: Predictors, window: bool = False) -> Value:
        """Return the log of each cluster's likelihood, as at the top of this module."""
        log_hazards, at_exit, at_entry = self._totals(times, params)
        if np.all(value_of(self._log_variance(params)) == -np.inf):
            return log_hazards - at_exit + at_entry
        variance, failures = np.exp(self._log_variance(params)), times.n_failures
        marginal = (1 / variance + failures) * np.log1p(variance * at_exit)
        return log_hazards + _log_moment(variance, failures) - marginal + _late(variance, at_entry)

    def is_complete(self, group: Group) -> bool:
        return False

    def nodes_per_row(self, rules: Rules) -> int:
        return 1

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Return each frailty's distribution given its cluster: gamma, shape 1/v + d, rate 1/v + A.

        Apart from terms without parameters, the cluster's part of Q is

            sum log h(t_j) - E[z] A + (E[log z] - E[z] - log v) / v - log Gamma(1/v) + log(1 + v B)
            / v,

        with E[z] = shape / rate and E[log z] = digamma(shape) - log(rate).
        """
        if self._log_variance(params) == -np.inf:
            return Completion((), adds_to_observed=True)
        histories, size = group.times, np.exp(-self._log_variance(params))
        shape, rate = size + histories.n_failures, size + self._totals(histories, params)[1]
        # The complete log-likelihood is linear in z and log z, so points that have their
        # conditional means and covariance give Q and Louis' formula exactly.
        along, apart = _POINTS[0] / np.sqrt(shape), _POINTS[1]
        z = shape / rate * (1 + along)
        log_z = special.digamma(shape) - np.log(rate) + along
        log_z = log_z + apart * np.sqrt(np.maximum(special.zeta(2, shape) - 1 / shape, 0.0))

        def log_lik(new: Predictors) -> Value:
            log_hazards, at_exit, at_entry = self._totals(histories, new)
            variance = np.exp(log_variance := self._log_variance(new))
            gamma = (1 + log_z - z) / variance - log_variance / 2 - stirling_remainder(variance)
            return log_hazards - z * at_exit + gamma + _late(variance, at_entry)

        return Completion([Outcome(np.full(z.shape, 0.25), log_lik)])

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        points = super().starts(data, fixed)
        # A few failures can have one maximum at a variance of 0, and another at a large variance.
        large = (
            [points[0] | {FRAILTY.name: 2.0}] if data.counts @ data.failed < _FEW_FAILURES else []
        )
        return [point | {FRAILTY.name: -1.0} for point in points] + large

    def boundaries(self, data: Observations) -> list[Boundary]:
        description = f"{FRAILTY.name} = 0: the clusters do not differ"
        none = Boundary({FRAILTY.name: -np.inf}, description, clear_below=0.2)
        inner = super().boundaries(data)
        return [*inner, none, *map(none.joined, inner)]

    def under(
        self, params: Predictors, multiplier: float | None
    ) -> tuple[FullFamily, Predictors, Value]:
        if multiplier is None:
            return self.plain.family, self.own(params), self._log_variance(params)
        return (
            ProportionalHazards(self.plain.family),
            [*self.own(params), np.log(multiplier)],
            -np.inf,
        )

    def standard_lifetime(self, params: Predictors) -> Lifetime:
        return FamilyLifetime(Frailty(ExponentialFamily()), [0.0, self._log_variance(params)])

    def frailty_moments(
        self, histories: Histories, course: Course, params: Predictors
    ) -> tuple[Array, Array]:
        """Return the mean and the relative variance of each cluster's frailty, given its data."""
        return moments_given(histories, course, np.exp(np.ravel(self._log_variance(params))[0]))

    def _to_come(
        self, data: Observations, params: Predictors, horizon: Array
    ) -> tuple[Histories, Array, Array]:
        """Return the histories, each row's mean H to come, and its cluster's relative variance."""
        histories, course = self.course(data, params)
        mean, spread = (x[histories.place] for x in self.frailty_moments(histories, course, params))
        return histories, mean * self.hazard_to_come(histories, course, horizon[data.order]), spread

    def failure_chances(
        self, data: Observations, params: Predictors, horizon: Array, component: Any
    ) -> Array:
        """Return 1 - (1 + r m G)^(-1/r) for each row, where G is the cumulative hazard to come.

        Here m and r are the mean and the relative variance of the cluster's frailty, given its
        data.
        """
        if not data.clustered or component is not None:
            return super().failure_chances(data, params, horizon, component)
        (_, expected, spread), chances = self._to_come(data, params, horizon), np.empty(len(data))
        chances[data.order] = -np.expm1(-np.exp(averaged(np.log(expected), np.log(spread))))
        return chances

    def shared_variance(self, data: Observations, params: Predictors, horizon: Array) -> float:
        """Return the sum of the covariances between units of one cluster, to first order in z.

        If a unit's probability of failing moves by b_i for one standard deviation of log z, each
        cluster adds (sum b_i)^2 - sum b_i^2.
        """
        if not data.clustered:
            return 0.0
        histories, expected, spread = self._to_come(data, params, horizon)
        # The slope of each chance in the log of the multiplier, times its standard deviation.
        lasts = np.exp(-np.exp(averaged(np.log(expected), np.log(spread))))
        slopes = np.nan_to_num(lasts * expected / (1 + spread * expected)) * np.sqrt(spread)
        slopes *= histories.last & ~histories.failed
        return max(np.sum(histories.total(slopes) ** 2 - histories.total(slopes**2)), 0.0)

    def notes(self, derived: Collection[str]) -> list[str]:
        within = (
            "Coefficients compare units of one cluster, which share a frailty. mean and median "
            "describe a unit in a new cluster, whose frailty is unknown."
        )
        return [*self.plain.notes(derived), within]


def moments_given(histories: Histories, course: Course, variance: float) -> tuple[Array, Array]:
    """Return E[z] = (1 + v d) / (1 + v A) and Var[z] / E[z]^2 = v / (1 + v d), by cluster."""
    grown = 1 + variance * histories.n_failures
    return grown / (1 + variance * histories.at_exit(course.spent, course.added)), variance / grown


def _late(variance: Value, at_entry: Value) -> Value:
    """Return minus the log chance that a whole cluster outlives its entries."""
    return np.log1p(variance * at_entry) / variance if np.ndim(value_of(at_entry)) else 0.0


def _log_moment(variance: Value, failures: Array) -> Value:
    """Return log E[z ^ d] for d failures, which is log(v^d Gamma(1/v + d) / Gamma(1/v)).

    That is the sum of log(1 + k v) for k below d. Stirling's formula replaces a long sum.
    """
    if failures.max() > _LONGEST_SUM:
        grown = variance * failures
        remainders = stirling_remainder(variance / (1 + grown)) - stirling_remainder(variance)
        return (1 / variance + failures - 0.5) * np.log1p(grown) - failures + remainders
    terms = np.log1p(variance * np.maximum(np.arange(-1, failures.max()), 0))

    def summed(x: Array) -> Array:
        return np.cumsum(x, axis=-1)[..., failures.astype(int)]

    return terms.map(summed(terms.value), summed) if type(terms) is Jet else summed(terms)
