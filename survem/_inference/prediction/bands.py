"""One quantity for a block of rows, with its standard error and its confidence interval.

A prediction is g(eta), where eta is its link value, such as log H for a survival probability. The
Wald interval g(eta + z se(eta)) stays within the prediction's range, and the standard error is
|g'(eta)| se(eta). Where eta is infinite or jumps, the interval inverts that of another quantity.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from survem._families.lifetime import Lifetime
from survem._inference.prediction.delta import Parameters
from survem._inference.prediction.quantities import (
    BY_CUMHAZARD,
    QUANTILES,
    QUANTITIES,
    quantities_of,
)
from survem._likelihood.law import Law
from survem._numerics.roots import first_reaching
from survem._types import Array, Component, Predictors

# Beyond these cumulative hazards a bound is as good as 0 or 1, and a quantile is slow to find.
_CUMHAZARD_RANGE = (1e-30, 20.0)
_MULTIPLES_OF_MEDIAN = 2 ** np.arange(0, 12, 0.25)


class Band:
    """Wald intervals, of shape (rows, times). ``at`` holds the times or the probabilities."""

    def __init__(
        self,
        law: Law,
        component: Component,
        which: str,
        parameters: Parameters,
        at: Array,
        age: Array,
    ) -> None:
        self._law, self._component, self._parameters = law, component, parameters
        self._which, self._quantity = which, quantities_of(law)[which]
        self._at, self._age = np.array(0.5) if which == "median" else at, age

    def _lifetime(self, params: Predictors) -> Lifetime:
        return self._law.lifetime(params, self._component)

    def _link_scale_at(self, params: Predictors) -> Array:
        return self._quantity.link_scale(self._lifetime(params), self._at, self._age)

    @cached_property
    def _link_scale(self) -> Array:
        return self._link_scale_at(self._parameters.values)

    @cached_property
    def _link_se(self) -> Array:
        se = self._parameters.error(self._link_scale_at)
        return np.where(np.isinf(self._link_scale), 0.0, se)

    def _invert(self, link_scale: Array) -> Array:
        return self._quantity.invert(link_scale, self._at, self._age)

    @property
    def value(self) -> Array:
        """The prediction."""
        return self._invert(self._link_scale)

    @property
    def error(self) -> Array:
        """Its standard error."""
        error = self._quantity.derivative(self._link_scale, self._at, self._age) * self._link_se
        error = np.where(np.isinf(self._link_se), np.inf, np.where(self._link_se == 0, 0.0, error))
        return np.where(self.value == np.inf, np.inf, error)

    @property
    def rising(self) -> float:
        """1 if the quantity rises with its link value, and -1 if it falls, as survival does."""
        lowest, highest = (self._invert(np.array(end)) for end in (-np.inf, np.inf))
        return 1.0 if np.all(highest >= lowest) else -1.0

    def gradient(self, shape: tuple[int, ...]) -> Array:
        """Return the gradient of the prediction by theta, along a last axis, by the chain rule."""
        outer = self.rising * self._quantity.derivative(self._link_scale, self._at, self._age)
        inner = self._parameters.gradients(self._link_scale_at, shape)
        return np.where(np.isinf(self._link_scale)[..., None], 0.0, outer[..., None] * inner)

    def ends(self, quantiles: Sequence[float]) -> list[Array]:
        """Return the lower and the upper end, at the two values of ``normal_quantiles``."""
        ends, rising, lifetime = [], self.rising, self._lifetime(self._parameters.values)
        starts_steeply = self._law.family.has_steep_onset and self._which in BY_CUMHAZARD
        for side, z in zip((-rising, rising), rising * np.array(quantiles), strict=True):
            if np.isinf(z):
                ends.append(self._invert(z))
                continue
            end = self._invert(self._link_scale + z * self._link_se)
            if self._which in QUANTILES and (lifetime.parts or lifetime.masses):
                end = self._inverted_band(end, z, bool(lifetime.masses))
            elif side < 0 and self._quantity.argument is None and not lifetime.parts:
                # A mean that is infinite at the estimate may be finite close by.
                end = np.where(self.value == np.inf, self._invert(np.array(-np.inf)), end)
            elif side > 0 and starts_steeply and not lifetime.parts:
                end = self._early_upper_end(end, z)
            elif side > 0 and self._which == "cure" and self._law.family.may_be_defective:
                end = np.where(self.value == 0, self._least_survival_bound(lifetime, z), end)
            ends.append(end)
        return ends

    def _wald_limit(self, which: str, at: Array, z: float) -> Array:
        """Return eta + z se(eta) for another quantity of the same rows."""

        def link_scale_at(params: Predictors) -> Array:
            return QUANTITIES[which].link_scale(self._lifetime(params), at, self._age)

        eta = link_scale_at(self._parameters.values)
        return eta + z * np.where(np.isinf(eta), 0.0, self._parameters.error(link_scale_at))

    def _early_upper_end(self, end: Array, z: float) -> Array:
        """Bound H(t) from above where it is 0 or nearly so, and the delta method for log H fails.

        The bound is the least H whose quantile has a lower confidence limit of at least t.
        """
        early = (self._link_scale == -np.inf) | ((self._link_scale < 0) & ~(self._link_se < 1))
        if not np.any(early := early & (self._at > self._age)):
            return end

        def least_log_wait(cumhazard: Array) -> Array:
            prob = -np.expm1(-np.clip(cumhazard, *_CUMHAZARD_RANGE))
            return self._wald_limit("quantile", prob, -z)

        cumhazard = first_reaching(least_log_wait, np.log(self._at - self._age))
        return np.where(early, self._invert(np.maximum(np.log(cumhazard), self._link_scale)), end)

    def _least_survival_bound(self, lifetime: Lifetime, z: float) -> Array:
        """Bound S(infinity) by the lowest point of the upper band of S(t), which lies above it.

        The delta method fails for a cure fraction that is 0 at the estimate and positive close by.
        """
        median = lifetime.time_at(lifetime.log_sf_on_entry(self._age) - np.log(2))
        times = self._age + (median - self._age) * _MULTIPLES_OF_MEDIAN
        limits = self._wald_limit("cumhazard", times, -z)
        return np.exp(-np.exp(np.where(limits < np.inf, limits, -np.inf).max(1, keepdims=True)))

    def _inverted_band(self, end: Array, z: float, has_mass: bool) -> Array:
        """Bound the p-quantile near a point mass, where the delta method fails.

        The bound is the first time at which the opposite limit of H reaches -log(1 - p).
        """
        stuck = (self._link_se == 0) | np.isinf(self._link_se) | has_mass
        if not stuck.any():
            return end
        target = np.log(-np.log1p(-self._at))
        found = first_reaching(lambda time: self._wald_limit("cumhazard", time, -z), target, True)
        return np.where(stuck, (np.maximum if z > 0 else np.minimum)(found, self.value), end)


class CredibleBand(Band):
    """The posterior median, sd and credible interval of one row, from a column of draws."""

    @property
    def _draws(self) -> Array:
        return np.atleast_2d(self._invert(self._link_scale))

    @property
    def value(self) -> Array:
        return self._end(0.0)

    @property
    def error(self) -> Array:
        draws = self._draws
        return np.where(np.isinf(draws).any(axis=0), np.inf, draws.std(axis=0))

    def ends(self, quantiles: Sequence[float]) -> list[Array]:
        return [self._end(z) for z in quantiles]

    def _end(self, z: float) -> Array:
        if np.isinf(z):
            return self._invert(np.array(self.rising * z))
        return np.quantile(self._draws, special.ndtr(z), axis=0, method="inverted_cdf")
