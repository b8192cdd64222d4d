"""The Weibull extension of Xie, Tang and Goh."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from survem._api.model import LifetimeModel
from survem._families.exponential import ExponentialFamily
from survem._families.full import FullFamily
from survem._families.parameters import Boundary, Derived, Nesting
from survem._families.weibull import WEIBULL, WeibullFamily
from survem._numerics.reparameterisation import Levels, Reparameterisation, shear
from survem._numerics.special import log_expm1_exp, log_log1p_exp
from survem._types import Predictors, Value

# At this eta the model is the Weibull to twelve digits, and scale is still a finite number.
_LIMIT_ETA = 1e12
_FAR_BELOW_THE_TIMES = np.log(1e20)


class ExtensionFamily(FullFamily):
    """H(t) = eta (exp((t / scale) ^ shape) - 1)."""

    parameters = ("scale", "shape", "eta")
    survival = "exp(-eta (exp((t/scale)^shape) - 1))"
    hazard_multipliers = ("eta",)
    special_cases: ClassVar = dict.fromkeys((WeibullFamily, ExponentialFamily), Nesting.BOUNDARY)

    def log_cumhazard(
        self, log_time: Value, log_scale: Value, log_shape: Value, log_eta: Value
    ) -> Value:
        return log_eta + log_expm1_exp(WEIBULL.log_cumhazard(log_time, log_scale, log_shape))

    def log_hazard(
        self, log_time: Value, log_scale: Value, log_shape: Value, log_eta: Value
    ) -> Value:
        z = WEIBULL.log_cumhazard(log_time, log_scale, log_shape)
        return z + np.exp(z) + (log_eta + log_shape) - log_time

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        log_scale, log_shape, log_eta = log_params
        return WEIBULL.log_time_at(log_log1p_exp(log_cumhazard - log_eta), log_scale, log_shape)

    def starts(self, log_weibull_shape: float) -> list[tuple[float, ...]]:
        log_etas = (-2.0, 1.5, -5.0, -8.0)
        return [(log_weibull_shape - _log_steepening(eta), eta) for eta in log_etas]

    def boundaries(self) -> list[Boundary]:
        description = (
            "the Weibull limit, where scale and eta are infinite (eta is held at 1e12 in their "
            "place, and only scale / eta^(1/shape) has a meaning). Weibull fits as well, with "
            "one parameter fewer"
        )
        return [Boundary({"eta": np.log(_LIMIT_ETA)}, description, unbounded=("scale", "eta"))]

    def reparameterisations(
        self, log_time: Callable[[], float], truncated: bool
    ) -> list[Reparameterisation]:
        # The ridge keeps the time at which H = 1, and the slope of log H there, nearly still.
        def back_to_scale(levels: Levels) -> Value:
            return -self.log_time_at(0.0, 0.0, levels["shape"], levels["eta"])

        return [
            shear("shape", lambda levels: -_log_steepening(levels["eta"])),
            shear("scale", back_to_scale),
        ]

    def nearby_limit(self, latest: float, levels: Levels) -> str | None:
        if not np.log(latest) - levels["scale"] > _FAR_BELOW_THE_TIMES:
            return None
        return (
            "The data do not tell this model from a Weibull, to which it also tends as shape goes "
            "to 0. scale and eta then go to 0 too, and mean nothing alone. The log-likelihood and "
            "the predictions are right, but Weibull is simpler."
        )

    def notes(self) -> list[str]:
        return [
            "The likelihood has a curved ridge, so Wald intervals of the parameters cover too "
            'little at any size. Use conf_int(method="calibrated").'
        ]

    def derived(self, params: Predictors) -> dict[str, Derived]:
        log_scale, log_shape, log_eta = params
        derived = {"rate": Derived(log_eta - log_scale)}
        if np.all(log_shape < 0):
            log_time = WEIBULL.log_time_at(np.log(np.expm1(-log_shape)), log_scale, log_shape)
            derived["min_hazard_time"] = Derived(log_time)
            derived["min_hazard"] = Derived(self.log_hazard(log_time, *params))
        return derived


def _log_steepening(log_eta: Value) -> Value:
    """Return the log of the slope of log H on log t where H = 1, over the shape."""
    return np.logaddexp(0.0, log_eta) + log_log1p_exp(-log_eta)


class WeibullExtension(LifetimeModel):
    """Xie, Tang and Goh's model, H(t) = eta (exp((t / scale) ^ shape) - 1).

    Its hazard is a bathtub when ``shape`` is below 1. The arguments are those of
    :class:`LifetimeModel`.

    Examples
    --------
    >>> model = survem.WeibullExtension.from_formula("time ~ 1", survem.datasets.load("aarset"))
    >>> round(model.fit().llf, 3)
    -231.647
    """

    __module__ = "survem"
    family = ExtensionFamily()
