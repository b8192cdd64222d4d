"""The age of preventive replacement that costs least, with its confidence interval.

The interval holds the ages at which a test does not reject that the cost rate is level, as in
Fieller's interval for a ratio. It is therefore unbounded if the data allow that the hazard does not
rise enough. It also takes in any other local minimum, finite or infinite, whose cost is not
significantly higher. The test of a level cost is by the likelihood ratio where a forecast would use
a profile, and otherwise Wald's.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._errors import DataError, listing, require_positive, warn
from survem._families.lifetime import Lifetime
from survem._inference.cost_rate import CostRate, Costs, last_false
from survem._inference.fit import Fit
from survem._inference.prediction.delta import Function, RowParameters
from survem._inference.prediction.failures import small_sample_factor
from survem._inference.prediction.hazard_profile import profile_to_use
from survem._inference.prediction.request import Reader
from survem._inference.prediction.row_profile import RowProfile
from survem._inference.signed_root import SignedRoot
from survem._limits import require_at_most
from survem._progress import progress_bar
from survem._types import Array, Component, Predictors

COLUMNS = ["age", "ci_lower", "ci_upper", "cost_rate", "cost_rate_run_to_failure"]
_MOST_ROWS, _LONG_DISCOUNTED = 10_000, 7.0


def read_costs(planned_cost: Any, failure_cost: Any, discount: Any) -> Costs:
    """Return the costs, or raise a ``DataError`` that names the wrong argument."""
    for name, cost in (("planned_cost", planned_cost), ("failure_cost", failure_cost)):
        require_positive(name, cost)
    if discount is True or not (
        isinstance(discount, numbers.Real) and 0 <= float(discount) < np.inf
    ):
        raise DataError(
            f"discount must be a rate per unit of time that is not negative, not {discount!r}. "
            "For 5% a year and times in hours, give 0.05 / 8766."
        )
    return Costs(float(planned_cost), float(failure_cost), float(discount))


def _require_age_replacement(fit: Fit) -> None:
    if fit.law.recurrent:
        raise DataError(
            "A replacement age assumes that a failed unit is replaced by a new one, and with "
            "recurrent=True it is repaired. Fit the lives of new units without that keyword."
        )
    if "background" in fit.data.options:
        raise DataError(
            "A replacement age needs the whole hazard, and with background= the model has only the "
            "excess hazard. Fit without that keyword."
        )
    if fit.law.time_scale.earliest:
        raise DataError(
            "A replacement age needs a continuous lifetime. Fit a continuous model, with a failure "
            "in cycle k interval-censored between k - 1 and k by upper=."
        )


class Policies(NamedTuple):
    """The policy of each distinct row, and its number for each row. A row with a gap has -1."""

    distinct: list[Policy]
    numbers: Array
    index: pd.Index

    @classmethod
    def of(cls, fit: Fit, costs: Costs, exog: Any, component: Component) -> Policies:
        """Read the rows, which are the fitted ones by default."""
        _require_age_replacement(fit)
        rows = Reader(fit.data, exog, [None]).rows
        if rows.paths is not None:
            raise DataError(
                "A replacement age needs constant covariates: give exog without the entry column."
            )
        (complete,), numbers = np.nonzero(~rows.missing), np.full(len(rows.index), -1)
        keys = np.vstack([np.zeros(len(rows.index)), *rows.covariates.values()])[:, complete]
        _, firsts, inverse = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        numbers[complete] = np.ravel(inverse)
        fix = "Give the conditions of interest as exog."
        require_at_most("The number of distinct rows", len(firsts), _MOST_ROWS, fix)
        designs = (fit.layout.designs(rows.covariates, complete[[i]]) for i in firsts)
        return cls([Policy(fit, costs, each, component) for each in designs], numbers, rows.index)

    def frame(self, alpha: float) -> pd.DataFrame:
        """Return a line for each row, and warn of the rows in which replacing never pays."""
        lines = np.full((len(self.distinct) + 1, len(COLUMNS)), np.nan)
        with progress_bar(len(self.distinct), "Rows") as bar:
            for line, policy in zip(lines, self.distinct, strict=False):
                line[:] = policy.age, *policy.interval(alpha), policy.cost, policy.run_to_failure
                bar.update()
        frame = pd.DataFrame(lines[self.numbers], self.index, COLUMNS)
        if len(never := np.flatnonzero(frame["age"] == np.inf)):
            rows = f" in the rows {listing(self.index[never])}" * (len(never) < len(frame))
            reason = self.distinct[self.numbers[never[0]]].why_never
            warn(f"Replacing before failure never pays{rows}, so the age is infinite. {reason}")
        return frame


class Policy:
    """The best age of replacement for one row of covariates."""

    def __init__(
        self, fit: Fit, costs: Costs, designs: Mapping[int, Array], component: Component
    ) -> None:
        self._fit, self._designs, self._component = fit, designs, component
        self._row = RowParameters(fit.layout, fit.estimate.theta, fit.covariance, designs)
        estimate = self._lifetime([each.ravel() for each in self._row.values])
        self.rate = CostRate(costs, estimate)
        self.run_to_failure = self.rate.run_to_failure(estimate).item()
        if not self.run_to_failure < np.inf:
            raise DataError(
                "The fitted life of a row is 0, so its cost has no limit. Check the covariates."
            )
        self._minima = self.rate.local_minima()
        rates = [self._cost(estimate, age).item() for age in self._minima]
        self.age, self.cost = float(self._minima[np.argmin(rates)]), min(rates)
        if self.cost >= self.run_to_failure:
            self.age, self.cost = np.inf, self.run_to_failure

    @property
    def why_never(self) -> str:
        """Why it is cheapest to run to failure."""
        if self.rate.costs.failure <= self.rate.costs.planned:
            return "failure_cost is the whole cost of a failure, and it is not above planned_cost."
        if not self.run_to_failure:
            return (
                "The mean life is infinite, so in the long run failures cost nothing. A discount "
                "gives more weight to the early failures."
            )
        median = self.rate.lifetime.time_at(np.log(0.5))
        if _LONG_DISCOUNTED < self.rate.costs.discount * median < np.inf:
            return (
                "With this discount, a cost at the median life counts for almost nothing. Check "
                "that discount is a rate per unit of the model's time."
            )
        return "The fitted hazard does not rise enough with age. It is cheapest to run to failure."

    def _lifetime(self, params: Predictors) -> Lifetime:
        return self._fit.law.lifetime(params, self._component)

    def _cost(self, lifetime: Lifetime, age: float) -> Array:
        if age == np.inf:
            return self.rate.run_to_failure(lifetime)
        return self.rate.at(lifetime, np.array([age]))

    def _slope(self, ages: Array) -> Function:
        return lambda params: self.rate.slope(self._lifetime(params), ages)

    def _wald(self, function: Function) -> Array:
        """Return a function's values over their standard errors. An exact value is infinite."""
        values = np.ravel(function(self._row.values))
        errors = np.nan_to_num(np.ravel(self._row.error(function)))
        return np.where(np.isfinite(values), values / errors, values)

    def band(self, ages: Array, alpha: float) -> Array:
        """Return the cost rate at some ages and its Wald interval on the log scale, as lines."""

        def log_cost(params: Predictors) -> Array:
            return np.log(self.rate.at(self._lifetime(params), ages))

        reach = self._fit.quantile(alpha) * self._row.error(log_cost)
        return np.exp(log_cost(self._row.values) + np.array([[0], [-1], [1]]) * reach)

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the confidence interval of the best age."""
        fit, ages = self._fit, self.rate.ages
        z = fit.quantile(alpha) * small_sample_factor(fit, self._component)
        if self.rate.costs.failure <= self.rate.costs.planned:
            return np.inf, np.inf
        rivals = [age for age in self._minima if self._excess_cost(age) <= z]
        first, last = min(self.age, *rivals, np.inf), max(self.age, *rivals, 0.0)
        if first == np.inf and len(self._minima) == 1 and self.run_to_failure:
            # No finite age is a minimum of the fitted cost, but some may be of the true cost.
            statistics = np.nan_to_num(self._wald(self._slope(ages)), nan=-np.inf)
            first = ages[statistics.argmax()] if statistics.max() > -z else first
        # If any units at all never fail, the long-run cost of running to failure is 0.
        lifetime = self.rate.lifetime
        may_last = fit.on_boundary.any() and any(np.inf in each.masses for each in lifetime.parts)
        last = np.inf if may_last and not self.rate.costs.discount else last
        root = None if first == np.inf else profile_to_use(fit, self._designs, self._component)
        low, high = self._end(first, -1, z, root), self._end(last, 1, z, root)
        return min(low, self.age), max(high, self.age)

    def _excess_cost(self, age: float) -> float:
        """Return Wald's statistic of the log of an age's cost over that of the best age."""

        def log_ratio(params: Predictors) -> Array:
            lifetime = self._lifetime(params)
            return np.log(self._cost(lifetime, age) / self._cost(lifetime, self.age))

        return 0.0 if age == self.age else self._wald(log_ratio).item()

    def _end(self, start: float, side: int, z: float, root: SignedRoot | None) -> float:
        """Go down or up from an age, to where the cost falls or rises significantly."""
        if start == np.inf:
            return np.inf
        by_wald = self._first_rejected(
            start, side, lambda ages: side * self._wald(self._slope(ages)) > z
        )
        slopes = self._slope(start * np.exp([-1e-4, 0.0, 1e-4]))(self._row.values).ravel()
        # Where the hazard jumps, the cost has a corner, and no age makes it level.
        if root is None or not abs(slopes[2] - 2 * slopes[1] + slopes[0]) < 1e-3:
            return by_wald
        profile = RowProfile(self._fit, root, self._designs)
        (se,), (model_se,) = profile.errors(self._slope(np.array([start])), 1)
        if not model_se > 0:
            return by_wald

        def excess(params: Predictors, _: Array, log_ages: Array) -> Array:
            columns = [np.expand_dims(each, -1) for each in params]
            ages = np.exp(log_ages)[:, None]
            return -self.rate.slope(self._lifetime(columns), ages)[..., 0]

        step = np.minimum(model_se * 2e-4 / abs(slopes[2] - slopes[0]), [0.3])
        level = np.array([-side * z * se / model_se])
        end = np.exp(profile.solve(excess, np.log([start]), step, np.zeros(1, int), level).values)
        return np.inf if end > self.rate.ages[-1] else by_wald if end == 0 else end.item()

    def _first_rejected(self, start: float, side: int, rejects: Callable[[Array], Array]) -> float:
        ages = np.append(start, self.rate.ages[side * (self.rate.ages - start) > 0][::side])
        rejected = np.flatnonzero(rejects(ages)[1:])
        if not len(rejected):
            return np.inf if side > 0 else 0.0
        return last_false(rejects, *ages[rejected[0] : rejected[0] + 2])
