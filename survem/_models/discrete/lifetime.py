"""Predictions for a lifetime in whole cycles, and the scales of their confidence intervals."""

from typing import Any

import numpy as np
from scipy import special

from survem._data.intervals import Intervals, Kind
from survem._families.lifetime import Lifetime
from survem._families.parametric import FamilyLifetime
from survem._inference.prediction.quantities import QUANTITIES, Quantity
from survem._numerics.quadrature import LONG_EXPONENTIAL
from survem._numerics.special import log_cdf_from
from survem._types import Array, Value

_SUMMED_CYCLES = 400


class CycleLifetime(Lifetime):
    """The cycle X = ceil(T) in which a continuous lifetime T ends: P(X > t) = P(T > floor(t))."""

    def __init__(self, continuous: FamilyLifetime) -> None:
        self.continuous = continuous

    def log_sf(self, time: Value) -> Array:
        return self.continuous.log_sf(np.floor(time))

    def log_sf_before(self, time: Value) -> Array:
        return self.log_sf(np.maximum(np.ceil(time) - 1, 0.0))

    def log_pdf(self, time: Value) -> Array:
        """Return log P(X = k), which is the hazard at k times P(X >= k)."""
        return self.log_hazard(time) + self.log_sf_before(time)

    def log_hazard(self, time: Value) -> Array:
        """Return log P(X = k | X >= k) = log(1 - exp(H(k - 1) - H(k))), and -inf between cycles."""
        family, params = self.continuous.family, self.continuous.params
        time = np.asarray(time, float)
        later = family.log_hazard_within(Intervals(Kind.INTERVAL, time - 1, time), params)
        within = np.where(time > 1, later, family.log_cumhazard(0.0, *params))
        return np.where((time >= 1) & (time % 1 == 0), log_cdf_from(within), -np.inf)

    def time_at(self, log_sf: Value) -> Array:
        """Return the first cycle k at which log P(X > k) <= ``log_sf``."""
        cycle = np.ceil(self.continuous.time_at(log_sf))
        # Rounding must not push a level that a cycle meets exactly into the next cycle.
        met_before = self.log_sf(np.maximum(cycle - 1, 0.0)) <= log_sf * (1 - 1e-15)
        return np.maximum(cycle - met_before, 1.0)

    def remaining(self, age: Value) -> Array:
        return self._area(age, np.inf)

    def remaining_until(self, age: Value, end: Value) -> Array:
        return self._area(age, end)

    def moment(self, order: int) -> Array:
        """Return E[X^r], by summing k^r P(X = k) over the first cycles and integrating the rest.

        In the integral, y^r - r (r - 1) y^(r - 2) / 24 with y = T + 1/2 stands for X^r. Its mean
        over the cycle (k - 1, k] is k^r, to the second order.
        """
        first = np.floor(self.continuous.time_at(-1e-17))
        summed = sum(
            (first + k) ** order * np.exp(self.log_pdf(first + k))
            for k in range(1, _SUMMED_CYCLES + 1)
        )
        # Further out a cycle is narrow, and its number is on average half above the time.
        log_sf = self.log_sf(first + _SUMMED_CYCLES)
        nodes, weights = (part.reshape(-1, *[1] * log_sf.ndim) for part in LONG_EXPONENTIAL)
        cycles = self.continuous.time_at(log_sf - nodes) + 0.5
        powers = cycles**order * (1 - order * (order - 1) / (24 * cycles**2))
        return summed + np.where(
            log_sf > -700, np.exp(log_sf) * (weights * powers).sum(axis=0), 0.0
        )

    def _area(self, age: Value, end: Value) -> Array:
        """Return the integral of P(X > t) / P(X > age) from ``age`` to ``end``.

        The first cycles are summed exactly. For the rest, the Euler-Maclaurin formula gives
        S(a) + ... + S(b - 1) as the integral of the continuous S over (a, b), plus c(a) - c(b),
        where c(t) = S(t) (1/2 + h(t) / 12) and h is the continuous hazard.
        """
        smooth, reached = self.continuous, self.log_sf(age)

        def survival(time: Value) -> Array:
            return np.exp(self.log_sf(time) - reached)

        def correction(time: Value) -> Array:
            terms = survival(time) * (0.5 + np.exp(smooth.log_hazard(time)) / 12)
            return np.where(survival(time) > 0, terms, 0.0)

        whole_end = np.floor(end)
        first = np.clip(np.floor(smooth.time_at(reached - 1e-17)), np.floor(age), whole_end)
        area = first - age + np.where(end < np.inf, (end - whole_end) * survival(end), 0.0)
        for step in range(_SUMMED_CYCLES):
            if not np.any(first + step < whole_end):
                break
            area = area + np.where(first + step < whole_end, survival(first + step), 0.0)
        last = np.minimum(first + _SUMMED_CYCLES, whole_end)
        tail = (
            smooth.remaining(last)
            if np.all(end == np.inf)
            else smooth.remaining_until(last, whole_end)
        )
        rest = survival(last) * tail + correction(last) - correction(whole_end)
        return area + np.where((last < whole_end) & (survival(last) > 0), rest, 0.0)


def _as_probability(quantity: Quantity) -> Quantity:
    """Put a quantity's confidence interval on the logit scale, so that it stays within (0, 1)."""

    def link_scale(lifetime: Lifetime, time: Array, age: Array) -> Array:
        log_chance = quantity.link_scale(lifetime, time, age)
        return log_chance - np.log(-np.expm1(log_chance))

    return Quantity(
        "times",
        link_scale,
        lambda x, *_: special.expit(x),
        lambda x, *_: special.expit(x) * special.expit(-x),
    )


def _rounded_up(quantile: Quantity) -> Quantity:
    """Give a quantile in whole cycles the continuous quantile's interval, rounded up."""

    def link_scale(lifetime: Any, prob: Array, age: Array) -> Array:
        return quantile.link_scale(lifetime.continuous, prob, np.floor(age))

    def invert(x: Array, prob: Array, age: Array) -> Array:
        time = quantile.invert(x, prob, np.floor(age))
        return np.maximum(np.ceil(time * (1 - 4e-15)), np.floor(age) + 1)

    def excess(lifetime: Any, prob: Array, age: Array, value: Array) -> Array:
        assert quantile.excess is not None
        return quantile.excess(lifetime.continuous, prob, np.floor(age), value)

    return quantile._replace(link_scale=link_scale, invert=invert, excess=excess)


#: In whole cycles, the density and the hazard are probabilities.
IN_CYCLES = (
    QUANTITIES
    | {name: _as_probability(QUANTITIES[name]) for name in ("density", "hazard")}
    | {name: _rounded_up(QUANTITIES[name]) for name in ("median", "quantile")}
)
