"""The lognormal distribution."""

import numpy as np
from scipy import special

from survem._families.full import FullFamily
from survem._families.parameters import Derived
from survem._numerics.autodiff import value_of, where
from survem._numerics.links import IDENTITY
from survem._numerics.special import log_cdf_from
from survem._types import Predictors, Value


class LogNormalFamily(FullFamily):
    """log T is normal, with mean log(scale) and standard deviation sigma."""

    parameters = ("scale", "sigma")
    survival = "1 - Phi(log(t/scale) / sigma)"
    is_log_location_scale = True

    def log_cumhazard(self, log_time: Value, log_scale: Value, log_sigma: Value) -> Value:
        z = _standardise(log_time, log_scale, log_sigma)
        log_cumhazard = np.log(-special.log_ndtr(-z))
        early = value_of(z) < -9
        return where(early, special.log_ndtr(z), log_cumhazard) if np.any(early) else log_cumhazard

    def log_hazard(self, log_time: Value, log_scale: Value, log_sigma: Value) -> Value:
        def log_decay() -> Value:
            return np.log(log_time - log_scale) - 2 * log_sigma - log_time

        return self.log_pdf_over_sf(log_time, (log_scale, log_sigma), log_decay)

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        log_scale, log_sigma = log_params
        early = log_cumhazard < 0
        z = special.ndtri_exp(np.where(early, log_cdf_from(log_cumhazard), -np.exp(log_cumhazard)))
        return log_scale + np.exp(log_sigma) * np.where(early, z, -z)

    def starts(self, log_weibull_shape: float) -> list[tuple[float, ...]]:
        return [(0.25 - log_weibull_shape,)]

    def log_pdf(self, log_time: Value, params: Predictors) -> Value:
        """Return the log of phi(z) / (sigma t), with z = log(t / scale) / sigma."""
        _, log_sigma = params
        z = _standardise(log_time, *params)
        return z * z * -0.5 - log_sigma - (log_time + 0.5 * np.log(2 * np.pi))

    def log_sf(self, log_time: Value, params: Predictors) -> Value:
        return special.log_ndtr(-_standardise(log_time, *params))

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        """Return the log of E[T^r] = scale^r exp(r^2 sigma^2 / 2)."""
        log_scale, log_sigma = params
        return order * log_scale + 0.5 * order**2 * np.exp(2.0 * log_sigma)

    def log_partial_mean(self, log_time: Value, params: Predictors) -> Value:
        """Return the log of E[T] Phi(z - sigma), with z = log(t / scale) / sigma."""
        _, log_sigma = params
        z = _standardise(log_time, *params)
        return self.log_moment(params) + special.log_ndtr(z - np.exp(log_sigma))

    def derived(self, params: Predictors) -> dict[str, Derived]:
        return {"mu": Derived(params[0], IDENTITY)}


def _standardise(log_time: Value, log_scale: Value, log_sigma: Value) -> Value:
    return (log_time - log_scale) * np.exp(-log_sigma)
