"""How many of the units still running will fail within a horizon.

A unit fails in a period with the chance exp(-A) (1 - exp(-B)), where A is its cumulative hazard
from now until the period begins, and B that within the period. The uncertainty of the fit moves
log A and log B, which keep their meaning where the chance itself has rounded to 0 or to 1. All
units move together, along the direction in which the fleet's mean log hazard is most uncertain.
``hazard_profile`` says how far they move, and ``counts`` turns their chances into a distribution.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from survem._inference.delta_method import standard_error
from survem._inference.fit import Fit
from survem._inference.prediction.counts import KNOTS, Count, CountDistribution, Period
from survem._inference.prediction.delta import (
    JointParameters,
    Parameters,
    RowParameters,
    central_difference,
    step_along,
)
from survem._inference.prediction.fleet import Fleet
from survem._inference.prediction.hazard_profile import (
    LEVELS,
    TypicalUnits,
    moves_at,
    profile_moves,
    profile_to_use,
)
from survem._types import Array, Component, Predictors

_PROFILED_HORIZONS, _VALUES_AT_ONCE = 12, 100_000
# Beyond this cumulative hazard, the chance of failing has too few digits left to give it back.
_SATURATED = 14.0
_ENORMOUS = 1e50


class FutureFailures:
    """The failures of a fleet in a period, which ``begin=None`` starts now."""

    def __init__(self, fit: Fit, fleet: Fleet, component: Component, max_age: float) -> None:
        self._fit, self._fleet, self._component, self._max_age = fit, fleet, component, max_age
        self._designs = fit.layout.designs(fleet.covariates)
        self._parameters = self._at(fit.estimate.theta)
        self.counts = fleet.data.counts[fleet.at_risk]
        self._lifetime = fit.law.lifetime(_flat(self._parameters.values), component)
        self._widening = small_sample_factor(fit, component)

    @property
    def most(self) -> float:
        """The largest possible count: every unit at risk fails once."""
        return float(np.ceil(self._fleet.units_at_risk(self._max_age)))

    def in_periods(self, periods: list[Period]) -> Iterator[Count]:
        """Yield the count of failures in each period."""
        horizons = np.array([end for _, end in periods])
        for (begin, end), moves in zip(periods, self.moves(horizons), strict=True):
            expected, error = self.expected(begin, end)
            yield Count(expected, error, self.distribution(begin, end, error, moves).quantile)

    def _at(self, theta: Array) -> Parameters:
        kind = JointParameters if self._fleet.data.clustered else RowParameters
        return kind(self._fit.layout, theta, self._fit.covariance, self._designs)

    def _chances(self, params: Predictors, end: float | None) -> Array:
        if end is None:
            return np.zeros(len(self.counts))
        return self._fleet.chances(
            self._fit.law, _flat(params), end, self._max_age, self._component
        )

    def expected(self, begin: float | None, end: float) -> tuple[float, float]:
        """Return the expected count sum(n_i q_i) and its delta-method standard error.

        Row i has n_i units, and each fails within the period with the probability q_i.
        """

        def by_row(params: Predictors) -> Array:
            chances = np.maximum(self._chances(params, end) - self._chances(params, begin), 0.0)
            return (self.counts * chances)[:, None]

        gradient = self._parameters.gradient_of_total(by_row)
        error = standard_error(gradient, self._fit.covariance)
        return float(by_row(self._parameters.values).sum()), float(error)

    def _cumhazards(self, end: float | None) -> Callable[[Predictors], Array]:
        """Return the function that gives each row's -log(1 - chance of failing by a horizon).

        Where the chance is all but 1, the row's lifetime distribution gives it. That is exact for
        an independent unit. It ignores a partner's failure, a cluster, and earlier covariates.
        """

        def from_chances(params: Predictors) -> Array:
            return -np.log1p(-self._chances(params, end))

        saturated = from_chances(self._parameters.values) > _SATURATED
        if end is None or not saturated.any():
            return from_chances
        ages, ends = self._fleet.ages_and_ends(end, self._max_age)
        # A unit that is known to fail by its right truncation is certain to.
        ends = np.where(ends < np.atleast_2d(self._fleet.data.window()[1])[0], ends, np.inf)

        def from_lifetimes(params: Predictors) -> Array:
            lifetime = self._fit.law.lifetime(_flat(params), self._component)
            return (lifetime.log_sf_on_entry(ages) - lifetime.log_sf(ends))[self._fleet.at_risk]

        factor = np.fmax(_SATURATED / from_lifetimes(self._parameters.values), 1.0)
        return lambda at: np.where(saturated, factor * from_lifetimes(at), from_chances(at))

    def _finite(self, end: float) -> float:
        """Shorten a horizon by which the cumulative hazards would overflow.

        An infinite horizon stays, if every unit must fail whatever the parameters are.
        """
        ages, ends = self._fleet.ages_and_ends(end, self._max_age)
        certain = end == np.inf and np.inf not in self._lifetime.masses
        if certain or np.all(self._lifetime.log_sf(ends) > -_ENORMOUS):
            return end
        waits = self._lifetime.time_at(self._lifetime.log_sf(ages) - _ENORMOUS) - ages
        return float(np.fmin(np.max(waits - np.minimum(self._fleet.age, 0), initial=0.0), end))

    def moves(self, horizons: Array) -> Array:
        """Return a line of ``profile_moves`` for each horizon. Of many, only some are solved."""
        typical = self._typical(horizons.max(initial=0.0))[0]
        root = profile_to_use(
            self._fit, {i: x[:, None] for i, x in typical.items()}, self._component
        )
        if root is None or not len(horizons) or not len(self.counts):
            return np.tile(LEVELS, (len(horizons), 1))
        distinct = np.unique(horizons)
        solved = distinct[
            np.unique(np.linspace(0, len(distinct) - 1, _PROFILED_HORIZONS).round().astype(int))
        ]
        designs, ages, ends = zip(
            *(self._typical(self._finite(end)) for end in solved), strict=True
        )
        joined = {i: np.column_stack([each[i] for each in designs]) for i in self._designs}
        units = TypicalUnits(joined, np.array(ages), np.array(ends))
        moves = profile_moves(self._fit, root, units, self._component)
        asked, known = (np.log(np.clip(each, 1e-300, 1e300)) for each in (horizons, solved))
        return np.transpose([np.interp(asked, known, column) for column in moves.T])

    def _typical(self, end: float) -> tuple[dict[int, Array], float, float]:
        """Return the mean design, age and last age of the units that are expected to fail."""
        weights = self.counts * self._chances(self._parameters.values, end)
        rows = np.flatnonzero(self._fleet.at_risk)[weights > 0]
        proportions = weights[weights > 0] / weights.sum()
        age, last = (x[rows] @ proportions for x in self._fleet.ages_and_ends(end, self._max_age))
        return {i: design[:, rows] @ proportions for i, design in self._designs.items()}, age, last

    def distribution(
        self, begin: float | None, end: float, error: float, moves: Array
    ) -> CountDistribution:
        """Return the predictive distribution of the count, given its standard error.

        At the normal score z, each row's log A and log B move by m(z) times their changes in one
        standard error, where m interpolates ``moves``. The rest of the count's variance, and any
        variance from shared frailty, enter through the second score of ``CountDistribution``.
        """
        end = max(self._finite(end), begin or 0.0)
        logs, derivatives = self._log_hazards(self._cumhazards(begin), self._cumhazards(end))
        (before, within), counts = np.exp(logs), self.counts
        chances = _chances_within(logs)
        units, expected = counts @ (logs[1] > -np.inf), counts @ chances
        if not units:
            return CountDistribution(np.zeros(1), np.ones(1), 0.0)
        # The moves leave out some of the count's variance, if the units differ.
        by_logs = np.nan_to_num([-before * chances, within * np.exp(-before - within)])
        left_out = max(error**2 - (np.sum(by_logs * derivatives, axis=0) @ counts) ** 2, 0.0)
        shared = max(self._shared_error(end) - self._shared_error(begin), 0.0)
        hazard = -np.log1p(-min(expected / units, 1 - 1e-9))
        variance = left_out * self._widening**2 + shared**2
        extra_sd = np.sqrt(variance) / max(units * hazard * np.exp(-hazard), 1e-300)
        steps, sums = moves_at(KNOTS * self._widening, moves), np.zeros((2, len(KNOTS)))
        for first in range(0, len(counts), size := _VALUES_AT_ONCE // len(KNOTS)):
            rows = slice(first, first + size)
            moved = _chances_within(logs[:, rows, None] + derivatives[:, rows, None] * steps)
            sums += [counts[rows] @ moved, counts[rows] @ moved**2]
        return CountDistribution.of(sums, units, np.nan_to_num(extra_sd))

    def _log_hazards(
        self, to_begin: Callable[[Predictors], Array], to_end: Callable[[Predictors], Array]
    ) -> tuple[Array, Array]:
        """Return log A and log B, and their changes in one standard error, each of shape (2, rows).

        Let g be the gradient of the fleet's mean log cumulative hazard, with each row weighted by
        its expected failures. Theta moves along V g / sqrt(g' V g), which changes that mean by one
        standard error.
        """
        fit, values = self._fit, self._parameters.values

        def logs(params: Predictors) -> Array:
            before = to_begin(params)
            return np.log([before, np.fmax(to_end(params) - before, 0.0)])

        weights = self.counts * -np.expm1(-to_end(values))
        uncertain = np.isfinite(np.log(to_end(values)))
        gradient = self._parameters.gradient_of_total(
            lambda at: np.where(uncertain, weights * np.log(to_end(at)), 0.0)[:, None]
        )
        gradient = gradient / np.abs(gradient).max(initial=0.0)
        direction = fit.covariance @ gradient / standard_error(gradient, fit.covariance)
        if not (len(direction) and np.isfinite(direction).all()):
            return logs(values), np.zeros((2, len(weights)))
        step = step_along(fit.layout, direction)
        derivatives = central_difference(
            lambda side: logs(self._at(fit.estimate.theta + side * step * direction).values), step
        )
        return logs(values), np.nan_to_num(derivatives, posinf=0.0, neginf=0.0)

    def _shared_error(self, end: float | None) -> float:
        """Return the standard deviation that dependence between the units adds to the count."""
        if end is None:
            return 0.0
        fleet, params = self._fleet, _flat(self._parameters.values)
        # A cluster's other rows inform its frailty, but their failures are not counted.
        exposures = np.where(fleet.at_risk, fleet.exposures(end, self._max_age), 0.0)
        return np.sqrt(self._fit.law.shared_variance(fleet.data, params, exposures))


def small_sample_factor(fit: Fit, component: Component) -> float:
    """Return sqrt(1 + p / (2d)), the spread of the signed root with p parameters and d failures.

    Few failures make the likelihood ratio larger than its chi-square limit. This factor has the
    form of Bartlett's correction, and its size comes from simulations.
    """
    return float(np.sqrt(1 + 0.5 * fit.free.sum() / max(_failures(fit, component), 1)))


def _failures(fit: Fit, component: Component) -> float:
    """Count the failures in the data, and only those of a component if the rows show them."""
    if not fit.data.in_memory or not isinstance(component, str | int) or fit.data.sampled:
        return fit.data.counts.failures
    own = fit.law.observed_as(fit.data.likelihood.data, component)
    return fit.data.counts.failures if own is None else float(own.counts @ own.failed)


def _flat(params: Predictors) -> list[Array]:
    return [value[:, 0] for value in params]


def _chances_within(logs: Array) -> Array:
    """Return exp(-A) (1 - exp(-B)), from log A and log B."""
    return np.exp(-np.exp(logs[0])) * -np.expm1(-np.exp(logs[1]))
