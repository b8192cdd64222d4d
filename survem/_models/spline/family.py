"""The Royston-Parmar family: g(S(t)) = s(log t) - x'b, where s is a natural cubic spline.

Write z = s(log t) - x'b. Each link g is that of a standard distribution, with a scale and a shape
of 1: the Weibull for log(-log S), the log-logistic for log(1/S - 1), and the lognormal for
-Phi^-1(S). So exp(z) follows that distribution, and with its H0, h0 and f0,

    H(t) = H0(exp(z)),    h(t) = h0(exp(z)) J,    f(t) = f0(exp(z)) J,    J = exp(z) s'(log t) / t.

Nothing keeps s' positive between the failures. Where it is negative, h and f are taken as 0.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from survem._data.observations import Observations
from survem._errors import DataError, require_choice
from survem._families.exponential import ExponentialFamily
from survem._families.flexible import FlexibleFamily, increasing_times, is_plain_number
from survem._families.full import FullFamily
from survem._families.loglogistic import LogLogisticFamily
from survem._families.lognormal import LogNormalFamily
from survem._families.parameters import LINEAR_PREDICTOR, Nesting, Parameter, Point
from survem._families.weibull import WEIBULL
from survem._limits import KNOTS, require_count
from survem._models.spline.basis import NaturalSpline, failure_quantiles
from survem._numerics.autodiff import Jet, order_of, value_of, where
from survem._numerics.links import IDENTITY
from survem._numerics.reparameterisation import Levels, Reparameterisation, shear
from survem._types import Predictors, Value


class _Link(NamedTuple):
    standard: FullFamily
    survival: str
    scale: str


_LINKS = {
    "hazard": _Link(WEIBULL, "exp(-exp(s(log t) - x'b))", "the log of the cumulative hazard"),
    "odds": _Link(
        LogLogisticFamily(), "1 / (1 + exp(s(log t) - x'b))", "the log odds of having failed"
    ),
    "normal": _Link(
        LogNormalFamily(), "1 - Phi(s(log t) - x'b)", "the normal score (probit) of having failed"
    ),
}
# The logs of the standard distribution's scale and shape.
_UNIT = (0.0, 0.0)
# The basis functions of these do not depend on the knots.
_LINEAR = {"gamma0", "gamma1"}


class SplineFamily(FlexibleFamily):
    """The methods take the coefficients of ``NaturalSpline``, and then the linear predictor."""

    options = ("knots", "link")
    intercepts = ("gamma0",)

    def __init__(
        self, knots: Any = 1, link: str = "hazard", restricted: Collection[str] = ()
    ) -> None:
        require_choice("link", link, _LINKS)
        self.link, (self._standard, survival, self.effect_scale) = link, _LINKS[link]
        self._is_counted = is_plain_number(knots)
        if self._is_counted:
            # These stand in until the rows are read. A straight line is the same with any.
            count = require_count("The number of inner knots", knots, KNOTS, least=0)
            knots, self.incomplete = np.exp(np.linspace(-1, 1, count + 2)), "knots" * bool(count)
        self.knots = increasing_times("knots", knots, "a number of inner knots, or a list of times")
        if len(self.knots) < 2:
            raise DataError(
                "A list of knots gives all of them, so it needs at least the two boundary knots. "
                "Add those, or give the number of inner knots, as in knots=1."
            )
        require_count("The number of inner knots", len(self.knots) - 2, KNOTS, least=0)
        names = [f"gamma{j}" for j in range(len(self.knots))]
        vars(self).update(parameters=(*names, self.main), survival=survival)
        self.restricted = set(names) & set(restricted)
        rotated = [j for j, name in enumerate(names) if name not in restricted]
        self._spline = spline = NaturalSpline(np.log(self.knots), rotated)
        self.rotation, self.to_orthonormal = spline.rotation, spline.to_orthonormal
        self.kinks = tuple(spline.knots) if len(names) > 2 else ()
        self.hazard_power = 1.0 if link == "hazard" else None
        self.odds_power = 1.0 if link == "odds" else None

    def configured(self, options: Mapping[str, Any], restricted: Collection[str]) -> SplineFamily:
        return SplineFamily(**options, restricted=restricted)

    def options_for(self, data: Observations, fixed: Collection[str]) -> dict[str, Any]:
        if not self._is_counted:
            return {"knots": self.knots.tolist()}
        knots = failure_quantiles(data, len(self.knots))
        if len(knots) and np.all(np.diff(np.log(knots)) > 1e-9):
            return {"knots": knots.tolist()}
        if not self.kinks:
            return {"knots": 0}
        if not len(knots):
            raise DataError(
                "Knots are placed among the failure times, and there are no failures. Check that "
                "status is 1 for a failure."
            )
        raise DataError(
            f"With knots={len(knots) - 2}, some knots would coincide, because too few failure "
            f"times differ: they would lie at {_listed(knots)}. Use fewer knots, or give all the "
            "knots as a list of times."
        )

    @property
    def name(self) -> str:
        return "RoystonParmar"

    def described(self) -> tuple[Parameter, ...]:
        plain = Parameter("gamma", IDENTITY, prior_sd=5.0)
        # A gamma that is not rotated has no natural size.
        own = plain._replace(has_unit=True, reach=np.inf)
        names = self.parameters[:-1]
        gammas = [(own if x in self.restricted else plain)._replace(name=x) for x in names]
        return *gammas, LINEAR_PREDICTOR

    def reparameterisations(
        self, log_time: Callable[[], float], truncated: bool
    ) -> list[Reparameterisation]:
        """Let the rotated coefficients take up what they can of the other gammas' functions."""
        names, functions = self.parameters[:-1], self._spline.basis(self._spline.grid)
        products = functions @ functions.T / functions.shape[1]
        own = [j for j, name in enumerate(names) if name in self.restricted]

        def projection(j: int, at: Levels) -> Value:
            return -sum(products[j, i] * at[names[i]] for i in own)

        rotated = [j for j in range(len(names)) if j not in own] if own else []
        return [shear(names[j], partial(projection, j)) for j in rotated]

    def definition_note(self) -> str:
        if not self.kinks:
            return "s(y) = gamma0 + gamma1 y, since the spline has no inner knot."
        return f"s is a natural cubic spline, with knots at the times {_listed(self.knots)}."

    def nesting_of(self, other: FullFamily) -> Nesting | None:
        other = other.baseline
        if not isinstance(other, SplineFamily):
            is_exponential = self.link == "hazard" and other.definition is ExponentialFamily
            within = is_exponential or other.definition is self._standard.definition
            return Nesting.INTERIOR if within and self.restricted <= {"gamma1"} else None
        shared = all(np.isclose(k, self.kinks, rtol=0, atol=1e-12).any() for k in other.kinks)
        comparable = len(self.kinks) == len(other.kinks) or (
            self.restricted | other.restricted <= _LINEAR
        )
        return Nesting.INTERIOR if other.link == self.link and shared and comparable else None

    # The distribution

    def _z(self, log_time: Value, params: Predictors) -> Value:
        return self._spline.value(log_time, params[:-1]) - params[-1]

    def _log_slope(self, log_time: Value, params: Predictors) -> Value:
        """Return log(dz / dt) = log s'(log t) - log t."""
        slope = self._spline.slope(log_time, params[:-1])
        log_slope, rises = np.log(slope) - log_time, value_of(slope) > 0
        return log_slope if np.all(rises) else where(rises, log_slope, -np.inf)

    def log_cumhazard(self, log_time: Value, *params: Value) -> Value:
        return _of(self._z(log_time, params), lambda z: self._standard.log_cumhazard(z, *_UNIT))

    def log_sf(self, log_time: Value, params: Predictors) -> Value:
        return _of(self._z(log_time, params), lambda z: self._standard.log_sf(z, _UNIT))

    def log_hazard(self, log_time: Value, *params: Value) -> Value:
        of_z = _of(self._z(log_time, params), lambda z: self._standard.log_hazard(z, *_UNIT) + z)
        return of_z + self._log_slope(log_time, params)

    def log_pdf(self, log_time: Value, params: Predictors) -> Value:
        of_z = _of(self._z(log_time, params), lambda z: self._standard.log_pdf(z, _UNIT) + z)
        return of_z + self._log_slope(log_time, params)

    def log_time_at(self, log_cumhazard: Value, *params: Value) -> Value:
        z = self._standard.log_time_at(log_cumhazard, *_UNIT)
        return self._spline.inverse(z + params[-1], params[:-1])

    def negative_hazard_at(self, params: Predictors) -> Value:
        log_time, slope = self._spline.least_slope(params[:-1])
        return np.where(slope <= 0, np.exp(log_time), np.nan)

    def mirrored(self, log_time: Value, params: Predictors) -> Predictors | None:
        """Negate s, and move the linear predictor so that z keeps its value at this time."""
        *gammas, predictor = params
        return [*(-each for each in gammas), predictor - 2 * self._spline.value(log_time, gammas)]

    def through(
        self, log_shape: Value, log_time: Value, log_cumhazard: Value, fixed: Point
    ) -> list[Point]:
        """Return the spline nearest, by least squares, to the straight line of such a Weibull."""
        names, grid = self.parameters[:-1], self._spline.grid
        z = self._standard.log_time_at(log_cumhazard, *_UNIT)
        line = z + np.exp(log_shape) * np.subtract.outer(grid, log_time)
        functions = dict(zip(names, self._spline.basis(grid), strict=True))
        known = sum(fixed[name] * functions.pop(name) for name in names if name in fixed)
        design = np.reshape(list(functions.values()), (-1, len(grid))).T
        sizes = np.linalg.norm(design, axis=0)
        solver = np.linalg.pinv(design / sizes) / sizes[:, None]
        return [dict(zip(functions, solver @ (line.T - known).T, strict=True))]


def _of(z: Value, function: Callable[[Value], Value]) -> Value:
    """Apply a function of one variable, with one use of the chain rule for all the coefficients."""
    if type(z) is not Jet:
        return function(z)
    result = function(Jet.variable(z.value, 0, order_of(z)))
    return z.chain(result.value, result.grad[0], (result.hess or {}).get((0, 0), 0.0))


def _listed(times: Value) -> str:
    return ", ".join(f"{time:.6g}" for time in times)
