"""The gamma distribution."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import special

from survem._families.exponential import ExponentialFamily
from survem._families.full import FullFamily
from survem._families.parameters import Derived, Nesting
from survem._numerics.autodiff import Jet, where
from survem._numerics.incomplete_gamma import log_lower_tail, log_tail
from survem._numerics.reparameterisation import Reparameterisation, shear
from survem._numerics.special import log_cumhazard_from
from survem._types import Predictors, Value


class GammaFamily(FullFamily):
    """The density is proportional to t ^ (shape - 1) exp(-t / scale)."""

    survival = "1 - P(shape, t/scale), with P the regularised incomplete gamma"
    special_cases: ClassVar = {ExponentialFamily: Nesting.INTERIOR}

    def log_cumhazard(self, log_time: Value, log_scale: Value, log_shape: Value) -> Value:
        tail, upper = log_tail(np.exp(log_shape), log_time - log_scale)
        return where(upper, np.log(-tail), log_cumhazard_from(tail))

    def log_hazard(self, log_time: Value, log_scale: Value, log_shape: Value) -> Value:
        def log_decay() -> Value:
            return np.log1p(-np.expm1(log_shape) * np.exp(log_scale - log_time)) - log_scale

        return self.log_pdf_over_sf(log_time, (log_scale, log_shape), log_decay)

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        log_scale, log_shape = log_params
        if type(log_shape) is Jet or np.any(np.isfinite(log_cumhazard) & (log_cumhazard > 6.5)):
            return super().log_time_at(log_cumhazard, *log_params)
        shape, target = np.broadcast_arrays(np.exp(log_shape), log_cumhazard)
        cumhazard, x = np.exp(target), np.empty(shape.shape)
        early = cumhazard < 1
        x[early] = special.gammaincinv(shape[early], -np.expm1(-cumhazard[early]))
        x[~early] = special.gammainccinv(shape[~early], np.exp(-cumhazard[~early]))
        # Where x underflows, the distribution function is x ^ shape / Gamma(shape + 1).
        return log_scale + np.where(
            x > 1e-200, np.log(x), (target + special.gammaln(shape + 1)) / shape
        )

    def starts(self, log_weibull_shape: Value) -> list[tuple[Value, ...]]:
        return [(log_weibull_shape * np.where(log_weibull_shape > 0, 1.8, 1.2)[()],)]

    def log_pdf(self, log_time: Value, params: Predictors) -> Value:
        """Return the log of x^shape exp(-x) / (t Gamma(shape)), with x = t / scale."""
        log_scale, log_shape = params
        shape, log_x = np.exp(log_shape), log_time - log_scale
        return shape * log_x - np.exp(log_x) - special.gammaln(shape) - log_time

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        """Return the log of E[T^r] = scale^r Gamma(shape + r) / Gamma(shape)."""
        log_scale, log_shape = params
        shape = np.exp(log_shape)
        rising = log_shape if order == 1 else np.log(special.poch(shape, order))
        return order * log_scale + rising

    def log_partial_mean(self, log_time: Value, params: Predictors) -> Value:
        """Return the log of E[T] P(shape + 1, t / scale)."""
        log_scale, log_shape = params
        return self.log_moment(params) + log_lower_tail(np.exp(log_shape) + 1, log_time - log_scale)

    def remaining_life(self, age: Value, params: Predictors) -> Value:
        """Return E[T - a | T > a] = E[T] + a (scale h(a) - 1)."""
        log_scale, _ = params
        hazard = np.exp(self.log_hazard(np.log(age), *params))
        return np.exp(self.log_moment(params)) + age * (np.exp(log_scale) * hazard - 1)

    def reparameterisations(
        self, log_time: Callable[[], float], truncated: bool
    ) -> list[Reparameterisation]:
        # The mean is nearly independent of the shape, and the scale is not.
        return [shear("scale", lambda levels: -levels["shape"])]

    def derived(self, params: Predictors) -> dict[str, Derived]:
        return {"rate": Derived(-params[0])}
