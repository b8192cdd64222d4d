"""The Gompertz, whose hazard grows or fades exponentially."""

from collections.abc import Callable, Collection
from typing import ClassVar

import numpy as np

from survem._api.model import LifetimeModel
from survem._data.intervals import Intervals
from survem._families.exponential import ExponentialFamily
from survem._families.full import FullFamily
from survem._families.parameters import TIME_SHIFT, Derived, Nesting, Parameter, Point
from survem._numerics.links import IDENTITY, LOGIT
from survem._numerics.reparameterisation import Levels, Reparameterisation, shear
from survem._numerics.special import (
    log_cumhazard_from,
    log_exprel,
    log_log1p_exp,
    log_one_minus_exp,
)
from survem._types import Predictors, Value


class GompertzFamily(FullFamily):
    """h(t) = rate exp(shape t). Neither is a scale, so covariates stretch time by a shift."""

    parameters = ("rate", "shape", TIME_SHIFT.name)
    survival = "exp(-rate (exp(shape t) - 1) / shape)"
    special_cases: ClassVar = {ExponentialFamily: Nesting.INTERIOR}
    hazard_multipliers = ("rate",)
    main = TIME_SHIFT.name
    may_be_defective = True

    def described(self) -> tuple[Parameter, ...]:
        shape = Parameter("shape", IDENTITY, left_out=0.0, has_unit=True, takes_covariates=False)
        return Parameter("rate", is_log_rate=True, prior_sd=5.0), shape, TIME_SHIFT

    def log_hazard(self, log_time: Value, log_rate: Value, shape: Value, shift: Value) -> Value:
        return log_rate - shift + shape * np.exp(log_time - shift)

    def log_cumhazard(self, log_time: Value, log_rate: Value, shape: Value, shift: Value) -> Value:
        """Return the log of H = rate (exp(shape u) - 1) / shape, with u = t exp(-shift)."""
        return log_rate + (log_time - shift) + log_exprel(shape * np.exp(log_time - shift))

    def log_hazard_within(self, intervals: Intervals, params: Predictors) -> Value:
        _, shape, shift = params
        log_width = np.log(intervals.upper - intervals.lower)
        growth = log_exprel(shape * np.exp(log_width - shift))
        return self.log_hazard(intervals.log_lower, *params) + log_width + growth

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        """Return the log of u = log(1 + shape H / rate) / shape, or inf if H is never reached."""
        log_rate, shape, shift = log_params
        log_size = np.log(np.abs(shape))
        x = log_cumhazard - log_rate + log_size
        falling = np.where(x < 0, log_cumhazard_from(x), np.inf)
        log_time = np.where(shape > 0, log_log1p_exp(x), falling) - log_size
        return np.where(shape == 0, log_cumhazard - log_rate, log_time) + shift

    def log_never(self, params: Predictors) -> Value:
        """Return log S(infinity), which is rate / shape for a negative shape."""
        log_rate, shape, _ = params
        return np.where(shape < 0, np.exp(log_rate) / shape, -np.inf)

    def through(
        self, log_shape: Value, log_time: Value, log_cumhazard: Value, fixed: Point
    ) -> list[Point]:
        # The slope of log H on log t at the last time is then about the Weibull's shape.
        weibull_shape = np.exp(log_shape)
        shape = fixed.get(
            "shape", np.minimum(weibull_shape - 1 / weibull_shape, 50) * np.exp(-log_time)
        )
        return [
            {"rate": log_cumhazard - self.log_cumhazard(log_time, 0.0, shape, 0.0), "shape": shape}
        ]

    def reparameterisations(
        self, log_time: Callable[[], float], truncated: bool
    ) -> list[Reparameterisation]:
        # The growth over a typical time, and the hazard there, are free of the time's unit.
        centre = log_time()

        def typical(levels: Levels) -> Value:
            return np.exp(centre - levels[self.main])

        growth = Reparameterisation(
            "shape", lambda at: at["shape"] / typical(at), lambda at: at["shape"] * typical(at)
        )
        return [growth, shear("rate", lambda at: -np.log(typical(at)) - at["shape"] * typical(at))]

    def absorption(self, shift: str, varying: Collection[str]) -> list[Reparameterisation]:
        # Stretching time by exp(s) divides both the rate and the shape by exp(s).
        shape = Reparameterisation(
            "shape",
            lambda at: at["shape"] * np.exp(at[shift]),
            lambda at: at["shape"] * np.exp(-at[shift]),
        )
        return [shear("rate", lambda at: at[shift]), shape] if shift == self.main else []

    def derived(self, params: Predictors) -> dict[str, Derived]:
        _, shape, _ = params
        if not np.all(shape < 0):
            return {}
        log_never = self.log_never(params)
        return {"never_fails": Derived(log_never - log_one_minus_exp(log_never), LOGIT)}


class Gompertz(LifetimeModel):
    """The Gompertz model, h(t) = rate exp(shape t).

    ``shape`` has any sign, and below 0 a share exp(rate / shape) never fails. The main formula
    keeps both parameters and adds terms without an intercept. ``formulas={"hazard": ...}`` gives
    the usual proportional hazards. The arguments are those of :class:`LifetimeModel`.

    Examples
    --------
    >>> frame = survem.datasets.load("channing")
    >>> fit = survem.Gompertz.from_formula("exit ~ 1", frame, status="status", entry="entry").fit()
    >>> print(round(fit.params["shape"], 4))
    0.0079
    """

    __module__ = "survem"
    family = GompertzFamily()
