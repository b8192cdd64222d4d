"""The exponential distribution."""

from scipy import special

from survem._families.full import FullFamily
from survem._families.parameters import Derived
from survem._numerics.incomplete_gamma import log_lower_tail
from survem._types import Predictors, Value


class ExponentialFamily(FullFamily):
    """H(t) = t / scale."""

    parameters = ("scale",)
    survival = "exp(-t/scale)"
    is_log_location_scale = True
    hazard_power = 1.0

    def log_cumhazard(self, log_time: Value, log_scale: Value) -> Value:
        return log_time - log_scale

    def log_hazard(self, log_time: Value, log_scale: Value) -> Value:
        return -log_scale

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        return log_params[0] + log_cumhazard

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        """Return the log of E[T^r] = scale^r Gamma(1 + r)."""
        return order * params[0] + special.gammaln(1.0 + order)

    def log_partial_mean(self, log_time: Value, params: Predictors) -> Value:
        """Return the log of scale P(2, t / scale), with P the incomplete gamma ratio."""
        return params[0] + log_lower_tail(2.0, log_time - params[0])

    def derived(self, params: Predictors) -> dict[str, Derived]:
        return {"rate": Derived(-params[0])}
