"""The piecewise exponential model, whose hazard is constant between chosen times.

With the breaks 0 = b_0 < b_1 < ... < b_k = infinity, the hazard in (b_{j-1}, b_j] is rate_j
exp(-x'b). If a unit has spent the time E_j(t) in that interval by the age t, then

    H(t) = exp(-x'b) sum_j rate_j E_j(t).

Without covariates, the estimate of rate_j is the interval's failures over its total time at risk.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np

from survem._api.model import LifetimeModel
from survem._data.intervals import Intervals
from survem._data.observations import Observations
from survem._errors import DataError
from survem._families.exponential import ExponentialFamily
from survem._families.flexible import FlexibleFamily, increasing_times
from survem._families.full import FullFamily
from survem._families.kinks import panel_ends, panel_probabilities
from survem._families.parameters import LINEAR_PREDICTOR, Boundary, Nesting, Parameter, Point
from survem._limits import BREAKS, require_at_most
from survem._numerics.autodiff import value_of, where
from survem._numerics.quadrature import Rule, Rules
from survem._numerics.roots import LOG_HUGE
from survem._types import Array, Predictors, Value

# A failure at a break stays in the interval that ends there, whatever rounding does to its log.
_ROUNDING = 1e-13
# Beside a maximum with smaller errors than this in its log rates, no rate of 0 is tried.
_CLEAR_OF_ZERO = 5.0


class PiecewiseFamily(FlexibleFamily):
    """The methods take the log of each rate, and then the linear predictor."""

    options = ("breaks",)
    survival = "exp(-exp(-x'b) (the sum over the intervals of their rate times the time in them))"
    hazard_power = 1.0
    # If the last rate is 0, the units that reach its interval never fail.
    may_be_defective = True

    def __init__(self, breaks: Any = (), restricted: Collection[str] = ()) -> None:
        self.breaks = increasing_times("breaks", breaks, "a list of times, such as [365, 730]")
        require_at_most("The number of breaks", len(self.breaks), BREAKS)
        self._starts, self._stops = np.append(0.0, self.breaks), np.append(self.breaks, np.inf)
        self.intercepts = tuple(f"rate{j + 1}" for j in range(len(self._starts)))
        vars(self).update(parameters=(*self.intercepts, self.main))
        self.kinks = tuple(np.log(self.breaks))
        self.restricted = set(self.intercepts) & set(restricted)

    def configured(
        self, options: Mapping[str, Any], restricted: Collection[str]
    ) -> PiecewiseFamily:
        if "breaks" not in options:
            raise DataError(
                "PiecewiseExponential needs breaks=, the times at which the hazard may change, as "
                "in breaks=[365, 730]."
            )
        return PiecewiseFamily(options["breaks"], restricted)

    def options_for(self, data: Observations, fixed: Collection[str]) -> dict[str, Any]:
        used = data.only_informative()
        last = np.where(used.failed, used.upper, used.lower)
        first = used.window()[0]
        for name, start, stop in zip(self.intercepts, self._starts, self._stops, strict=True):
            if len(used) and name not in fixed and not np.any((first < stop) & (last > start)):
                raise DataError(
                    f"No unit was observed in the interval {self._interval(name)}, so {name} "
                    "cannot be estimated. Drop a break there, and check that breaks is in the unit "
                    "of the times. Or give that rate in fixed=."
                )
        return {"breaks": self.breaks.tolist()}

    def _interval(self, rate: str) -> str:
        j = self.intercepts.index(rate)
        start, stop = self._starts[j], self._stops[j]
        return f"({start:g}, {stop:g}]" if stop < np.inf else f"({start:g}, infinity)"

    @property
    def name(self) -> str:
        return "PiecewiseExponential"

    def described(self) -> tuple[Parameter, ...]:
        rate = Parameter("rate", is_log_rate=True, prior_sd=5.0, at_zero=Nesting.BOUNDARY)
        return *(rate._replace(name=name) for name in self.intercepts), LINEAR_PREDICTOR

    def definition_note(self) -> str:
        return f"The intervals of the rates are {', '.join(map(self._interval, self.intercepts))}."

    def nesting_of(self, other: FullFamily) -> Nesting | None:
        other = other.baseline
        if not isinstance(other, PiecewiseFamily):
            within = other.definition is ExponentialFamily and not self.restricted
            return Nesting.INTERIOR if within else None
        # With other breaks, a rate of the same name is another parameter.
        comparable = self.kinks == other.kinks or not self.restricted | other.restricted
        return Nesting.INTERIOR if comparable and set(other.kinks) <= set(self.kinks) else None

    def boundaries(self) -> list[Boundary]:
        return [
            Boundary(
                {name: -np.inf},
                f"{name} = 0: the fit puts no failure in {self._interval(name)}",
                clear_below=_CLEAR_OF_ZERO,
            )
            for name in self.intercepts
        ]

    def through(
        self, log_shape: Value, log_time: Value, log_cumhazard: Value, fixed: Point
    ) -> list[Point]:
        """Give each interval the mean hazard of such a Weibull there, up to the given time."""
        last, shape = np.exp(log_time), np.exp(log_shape)
        point = {}
        for name, start, stop in zip(self.intercepts, self._starts, self._stops, strict=True):
            low, high = np.minimum(start / last, 0.99), np.minimum(stop / last, 1.0)
            mean = (high**shape - low**shape) / (high - low)
            point[name] = log_cumhazard - log_time + np.log(np.maximum(mean, 1e-3))
        return [point]

    # The distribution

    def _cumhazard(self, lower: Value, upper: Value, params: Predictors) -> Value:
        """Return H(upper) - H(lower)."""
        *log_rates, linear_predictor = params
        terms = (
            np.exp(log_rate) * np.maximum(np.minimum(upper, stop) - np.maximum(lower, start), 0.0)
            for log_rate, start, stop in zip(log_rates, self._starts, self._stops, strict=True)
        )
        return reduce(np.add, terms) * np.exp(-linear_predictor)

    def log_sf(self, log_time: Value, params: Predictors) -> Value:
        return -self._cumhazard(0.0, np.exp(np.minimum(log_time, LOG_HUGE)), params)

    def log_cumhazard(self, log_time: Value, *params: Value) -> Value:
        return _log(-self.log_sf(log_time, params))

    def log_hazard_within(self, intervals: Intervals, params: Predictors) -> Value:
        return _log(self._cumhazard(intervals.lower, intervals.upper, params))

    def log_hazard(self, log_time: Value, *params: Value) -> Value:
        *log_rates, linear_predictor = params
        interval = np.searchsorted(self.kinks, log_time - _ROUNDING)
        terms = (where(interval == j, log_rate, 0.0) for j, log_rate in enumerate(log_rates))
        return reduce(np.add, terms) - linear_predictor

    def log_time_at(self, log_cumhazard: Value, *params: Value) -> Value:
        *log_rates, linear_predictor = params
        left, time = np.exp(log_cumhazard + linear_predictor), np.zeros(())
        for log_rate, width in zip(log_rates, self._stops - self._starts, strict=True):
            rate = np.exp(log_rate)
            time = time + np.where(left <= 0, 0.0, np.minimum(left / rate, width))
            left = left - rate * width
        return np.log(time)

    def log_never(self, params: Predictors) -> Value:
        if not np.any(levels_off := params[-2] == -np.inf):
            return -np.inf
        return np.where(levels_off, -self._cumhazard(0.0, self._starts[-1], params), -np.inf)

    def imputed_lifetimes(self, intervals: Intervals, params: Predictors, rules: Rules) -> Rule:
        """Return two lifetimes between each two breaks, which make the E-step exact.

        There log f(t) is linear in t. So Q and Louis' formula need only the probability of failing
        there, and the mean m and the variance v of the truncated exponential time to that failure.
        The times m / 2 and m + 2 v / m, with the right weights, have that mean and that variance.
        """
        if np.any(intervals.upper == np.inf):
            return self.lifetimes_within(intervals, params, rules)
        ends = panel_ends(self.breaks, intervals.lower, intervals.upper, params)
        *log_rates, linear_predictor, _ = np.broadcast_arrays(*params, ends[0])
        widths = np.diff(ends, axis=0)
        log_gains = np.array(log_rates) - linear_predictor + np.log(widths)
        mean, variance = _truncated_exponential_moments(np.exp(log_gains))
        early, late = mean / 2, mean + 2 * variance / mean
        chances, share_late = panel_probabilities(log_gains), early / (late - early)
        times = np.concatenate([ends[:-1] + widths * early, ends[:-1] + widths * late])
        return Rule(
            np.log(times), np.concatenate([chances * (1 - share_late), chances * share_late])
        )


def _log(cumhazard: Value) -> Value:
    """Return log H, with derivatives of 0 where rates of 0 leave H at 0."""
    is_zero = value_of(cumhazard) == 0
    return where(is_zero, -np.inf, np.log(cumhazard)) if np.any(is_zero) else np.log(cumhazard)


def _truncated_exponential_moments(rate: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of an exponential variable, given that it is below 1."""
    small, square = rate < 0.05, rate * rate
    mean = 1 / rate - 1 / np.expm1(rate)
    variance = 1 / square - 0.25 / np.sinh(rate / 2) ** 2
    return (
        np.where(small, 1 / 2 - rate * (1 / 12 - square * (1 / 720 - square / 30240)), mean),
        np.where(small, 1 / 12 - square * (1 / 240 - square / 6048), variance),
    )


class PiecewiseExponential(LifetimeModel):
    """A hazard that is constant between chosen times, h(t) = rate_j exp(-x'b).

    The parameters are ``rate1``, ``rate2``, and so on. The main formula adds terms without an
    intercept, and a positive coefficient means a longer life. The rate of an interval without
    failures is estimated as 0, with a ``BoundaryWarning``.

    Parameters
    ----------
    endog, exog : array_like
        As in :class:`LifetimeModel`, but ``exog`` has no constant.
    breaks : sequence of float
        The times at which the hazard may change, in increasing order. Each interval includes its
        right end, and the last interval has no end.
    **kwargs
        The keywords of :class:`LifetimeModel`, except ``threshold``. ``formulas={"rate2": "x"}``
        gives x another effect in the second interval.

    See Also
    --------
    RoystonParmar : A smooth hazard of any shape.

    Examples
    --------
    >>> model = survem.PiecewiseExponential([1, 2, 5, 9], status=[1, 1, 1, 0], breaks=[2])
    >>> model.fit().params.round(3).to_dict()
    {'rate1': 0.286, 'rate2': 0.1}
    """

    __module__ = "survem"
    family = PiecewiseFamily()
