"""A family whose hazard is multiplied by a gamma frailty z, of mean 1 and variance v.

Averaged over z, the survival function is E[exp(-z H)] = (1 + v H)^(-1/v), and the hazard is
h / (1 + v H).
"""

import numpy as np
from scipy import special

from survem._families.full import FullFamily
from survem._families.parameters import FRAILTY, Derived
from survem._families.wrapped import WrappedFamily
from survem._numerics.links import LOGIT
from survem._numerics.special import log_expm1_exp, log_log1p_exp
from survem._types import Array, Predictors, Value


def averaged(log_cumhazard: Value, log_variance: Value) -> Array:
    """Return log H once the multiplier is averaged out: H becomes log(1 + v H) / v."""
    found = log_log1p_exp(log_cumhazard + log_variance) - log_variance
    return np.where(log_variance == -np.inf, log_cumhazard, found)


def unaveraged(log_cumhazard: Value, log_variance: Value) -> Array:
    """Invert ``averaged``."""
    found = log_expm1_exp(log_cumhazard + log_variance) - log_variance
    return np.where(log_variance == -np.inf, log_cumhazard, found)


def log_mean_among_survivors(log_cumhazard: Value, log_variance: Value) -> Array:
    """Return the log of the survivors' mean multiplier, 1 / (1 + v H)."""
    return np.where(log_variance == -np.inf, 0.0, special.log_expit(-log_cumhazard - log_variance))


class Frailty(WrappedFamily):
    """The lifetime of a unit from a new cluster. The last parameter is the variance."""

    def __init__(self, inner: FullFamily) -> None:
        survival = f"({inner.survival})^z, with z a gamma frailty of mean 1 that a cluster shares"
        super().__init__(inner, FRAILTY, survival)

    def log_hazard(self, log_time: Value, *params: Value) -> Value:
        *baseline, log_variance = params
        reached = self.inner.log_cumhazard(log_time, *baseline)
        return self.inner.log_hazard(log_time, *baseline) + log_mean_among_survivors(
            reached, log_variance
        )

    def log_cumhazard(self, log_time: Value, *params: Value) -> Value:
        *baseline, log_variance = params
        return averaged(self.inner.log_cumhazard(log_time, *baseline), log_variance)

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        *baseline, log_variance = log_params
        return self.inner.log_time_at(unaveraged(log_cumhazard, log_variance), *baseline)

    def log_never(self, params: Predictors) -> Value:
        *baseline, log_variance = params
        return -np.exp(averaged(np.log(-self.inner.log_never(baseline)), log_variance))

    def derived(self, params: Predictors) -> dict[str, Derived]:
        """Return Kendall's tau between two units of a cluster, v / (v + 2), as its logit."""
        *_, log_variance = params
        return {"kendall_tau": Derived(log_variance - np.log(2), LOGIT)}
