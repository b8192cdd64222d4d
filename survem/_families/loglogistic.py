"""The log-logistic distribution."""

import numpy as np
from scipy import special

from survem._families.full import FullFamily
from survem._families.weibull import WEIBULL
from survem._numerics.autodiff import value_of, where
from survem._numerics.special import log_expm1_exp, log_log1p_exp
from survem._types import Predictors, Value


class LogLogisticFamily(FullFamily):
    """The odds of having failed are (t / scale) ^ shape, a Weibull's cumulative hazard."""

    survival = "1 / (1 + (t/scale)^shape)"
    is_log_location_scale = True
    odds_power = "shape"

    def log_cumhazard(self, log_time: Value, *log_params: Value) -> Value:
        return log_log1p_exp(WEIBULL.log_cumhazard(log_time, *log_params))

    def log_hazard(self, log_time: Value, log_scale: Value, log_shape: Value) -> Value:
        log_odds = WEIBULL.log_cumhazard(log_time, log_scale, log_shape)
        return special.log_expit(log_odds) + log_shape - log_time

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        return WEIBULL.log_time_at(log_expm1_exp(log_cumhazard), *log_params)

    def starts(self, log_weibull_shape: float) -> list[tuple[float, ...]]:
        return [(log_weibull_shape + 0.35,)]

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        """Return the log of E[T^r] = scale^r Gamma(1 + k) Gamma(1 - k), with k = r / shape < 1."""
        log_scale, log_shape = params
        power = order * np.exp(-log_shape)
        log_moment = order * log_scale + special.gammaln(1.0 + power) + special.gammaln(1.0 - power)
        return where(value_of(power) < 1, log_moment, np.inf)

    def remaining_life(self, age: Value, params: Predictors) -> Value:
        """Return E[T] I(S(a); 1 - k, k) / S(a), with k = 1 / shape and I the incomplete beta."""
        _, log_shape = params
        # Near a shape of 1 the tail is too heavy for quadrature.
        power, survival = np.exp(-log_shape), np.exp(self.log_sf(np.log(age), params))
        cdf = special.expit(WEIBULL.log_cumhazard(np.log(age), *params))
        share = np.where(
            survival < 0.5,
            special.betainc(1 - power, power, survival),
            special.betaincc(power, 1 - power, cdf),
        )
        finite = np.where(
            survival > 1e-290,
            np.exp(self.log_moment(params)) * share / survival,
            age * power / (1 - power),
        )
        return np.where(power < 1, finite, np.inf)
