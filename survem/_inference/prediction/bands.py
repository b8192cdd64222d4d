"""One quantity for a block of rows, with its standard error and its band."""

from functools import cached_property

import numpy as np

from survem._families.lifetime import Lifetime
from survem._inference.prediction.delta import JointParameters, RowParameters
from survem._inference.prediction.quantities import QUANTITIES, quantities_of
from survem._likelihood.law import Law
from survem._numerics.roots import first_true
from survem._types import Array, Component, Predictors

# Beyond these cumulative hazards a bound is as good as 0 or 1, and a quantile is slow to find.
_CUMHAZARD_RANGE = (1e-30, 20.0)


class Band:
    """Rows run down the first axis, and the times or probabilities along the second."""

    def __init__(
        self,
        law: Law,
        component: Component,
        which: str,
        parameters: RowParameters | JointParameters,
        at: Array,
        age: Array,
    ) -> None:
        self._law, self._component, self._parameters = law, component, parameters
        self._quantity = quantities_of(law)[which]
        self._is_quantile = which in ("median", "quantile")
        self._starts_steeply = law.family.has_steep_onset and which in (
            "survival",
            "cdf",
            "cumhazard",
        )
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
        return np.where(
            np.isinf(self._link_scale), 0.0, self._parameters.error(self._link_scale_at)
        )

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
        """Return the gradient of the prediction by theta, along a last axis."""
        derivative = self.rising * self._quantity.derivative(self._link_scale, self._at, self._age)
        link_scale = self._parameters.gradients(self._link_scale_at, shape)
        return np.where(
            np.isinf(self._link_scale)[..., None], 0.0, derivative[..., None] * link_scale
        )

    def ends(self, below: float, above: float) -> tuple[Array, Array]:
        """Return the band that reaches so many standard errors down and up, or without limit."""
        lowest, rising = self._invert(np.array(-np.inf)), self.rising
        ends, lifetime = [], self._lifetime(self._parameters.values)
        for z, sign in ((below, -rising), (above, rising)):
            if z == np.inf:
                ends.append(self._invert(np.array(sign * np.inf)))
                continue
            end = self._invert(self._link_scale + sign * z * self._link_se)
            if self._is_quantile and (lifetime.parts or lifetime.masses):
                end = self._inverted_band(end, sign * z, bool(lifetime.masses))
            elif sign < 0 and self._quantity.argument is None and not lifetime.parts:
                # A mean that is infinite at the estimate may be finite close by.
                end = np.where(self.value == np.inf, lowest, end)
            elif sign > 0 and self._starts_steeply and not lifetime.parts:
                end = self._early_upper_end(end, z)
            ends.append(end)
        return ends[0], ends[1]

    def _early_upper_end(self, end: Array, z: float) -> Array:
        """Where H is 0 or all but, bound it from above by inverting the band of the quantiles."""
        early = (self._link_scale == -np.inf) | ((self._link_scale < 0) & ~(self._link_se < 1))
        if not np.any(early := early & (self._at > self._age)):
            return end

        def reached(cumhazard: Array) -> Array:
            def log_wait(params: Predictors) -> Array:
                prob = -np.expm1(-np.clip(cumhazard, *_CUMHAZARD_RANGE))
                return QUANTITIES["quantile"].link_scale(self._lifetime(params), prob, self._age)

            level = log_wait(self._parameters.values)
            error = np.where(np.isinf(level), 0.0, self._parameters.error(log_wait))
            return level - z * error >= np.log(self._at - self._age)

        return np.where(
            early, self._invert(np.maximum(np.log(first_true(reached)), self._link_scale)), end
        )

    def _inverted_band(self, end: Array, z: float, has_mass: bool) -> Array:
        """Near a point mass, where the delta method fails, invert the band of the cdf."""
        stuck = (self._link_se == 0) | np.isinf(self._link_se) | has_mass
        if not stuck.any():
            return end
        target = np.log(-np.log1p(-self._at))

        def reached(time: Array) -> Array:
            def log_cumhazard(params: Predictors) -> Array:
                return QUANTITIES["cumhazard"].link_scale(self._lifetime(params), time, self._age)

            level = log_cumhazard(self._parameters.values)
            return (
                level - z * np.where(np.isinf(level), 0.0, self._parameters.error(log_cumhazard))
                >= target
            )

        found = first_true(reached)
        return np.where(stuck, (np.maximum if z > 0 else np.minimum)(found, self.value), end)
