"""Prentice's generalized gamma, smooth through the lognormal at q = 0."""

from typing import ClassVar

import numpy as np
from scipy import special

from survem._api.model import LifetimeModel
from survem._families.exponential import ExponentialFamily
from survem._families.full import FullFamily
from survem._families.gamma import GammaFamily
from survem._families.lognormal import LogNormalFamily
from survem._families.parameters import Nesting, Parameter, Point
from survem._families.weibull import WeibullFamily
from survem._numerics.autodiff import Jet, either, of_two, order_of, value_of, where
from survem._numerics.incomplete_gamma import log_tail
from survem._numerics.links import IDENTITY
from survem._numerics.special import (
    exp_remainder,
    log_cumhazard_from,
    log_exprel,
    stirling_remainder,
)
from survem._types import Array, Predictors, Value

# Nearer to 0, the gamma of shape 1 / q^2 loses digits, and its log is nearly normal.
_NEARLY_NORMAL, _AS_GOOD_AS_NORMAL = 0.3, 2e-3
_NODES, _WEIGHTS = (part[:, None] for part in special.roots_sh_legendre(24))
_DROP, _STEEP_TAIL = 34.0, 100.0
_GAMMA = GammaFamily()


class GeneralizedGammaFamily(FullFamily):
    """w = log(T / scale) / sigma is log(q^2 G) / q, with G a gamma of shape 1 / q^2."""

    parameters = ("scale", "sigma", "q")
    survival = "P(log(q^2 G)/q > log(t/scale)/sigma), with G a gamma of shape q^-2"
    has_steep_onset = True
    # Its limits have an end point at a failure, and favour a small sample as a threshold does.
    keeps_local_maximum = True
    special_cases: ClassVar = dict.fromkeys(
        (WeibullFamily, LogNormalFamily, GammaFamily, ExponentialFamily), Nesting.INTERIOR
    )

    def described(self) -> tuple[Parameter, ...]:
        return *super().described()[:2], Parameter("q", IDENTITY, reach=15.0, prior_sd=1.5)

    def starts(self, log_weibull_shape: float) -> list[tuple[float, ...]]:
        return [(-log_weibull_shape, 1.0), (0.2 - log_weibull_shape, -0.7)]

    def extremes(self, log_shape: Value) -> list[Point]:
        # As q grows it nears a power law that ends at the last time, or starts at the first.
        return [{"sigma": -log_shape - 1.5, "q": q} for q in (8.0, -8.0)]

    def log_pdf(self, log_time: Value, params: Predictors) -> Value:
        log_scale, log_sigma, q = params
        return _log_density((log_time - log_scale) * np.exp(-log_sigma), q) - log_sigma - log_time

    def log_cumhazard(self, log_time: Value, log_scale: Value, log_sigma: Value, q: Value) -> Value:
        w = (log_time - log_scale) * np.exp(-log_sigma)
        if not np.any(far := value_of(q) * value_of(w) > _STEEP_TAIL):
            return _log_cumhazard(w, q)
        # The log of that tail is -exp(q w) / q^2, whose derivatives would overflow further out.
        far_q = where(far, q, 1.0)
        at_edge = _log_cumhazard(where(far, _STEEP_TAIL / far_q, w), q)
        return at_edge + where(far & (value_of(q) > 0), q * w - _STEEP_TAIL, 0.0)

    def log_hazard(self, log_time: Value, log_scale: Value, log_sigma: Value, q: Value) -> Value:
        def log_decay() -> Value:
            w = (log_time - log_scale) * np.exp(-log_sigma)
            return np.log(w) + log_exprel(q * w) - log_sigma - log_time

        return self.log_pdf_over_sf(log_time, (log_scale, log_sigma, q), log_decay)

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        log_scale, log_sigma, q = log_params
        if any(type(param) is Jet for param in log_params):
            return super().log_time_at(log_cumhazard, *log_params)
        nearly_normal = np.abs(q) < _AS_GOOD_AS_NORMAL
        far_q = np.where(nearly_normal, 1.0, q)
        # With q below 0, a long life is a small gamma.
        of_gamma = np.where(far_q > 0, log_cumhazard, log_cumhazard_from(-np.exp(log_cumhazard)))
        log_shape = -2 * np.log(np.abs(far_q))
        w = _GAMMA.log_time_at(of_gamma, -log_shape, log_shape) / far_q
        if np.any(nearly_normal):
            # Cornish and Fisher's expansion.
            z = LogNormalFamily().log_time_at(log_cumhazard, 0.0, 0.0)
            series = z - q * (z * z + 2) / 6 + q * q * z * (z * z + 5) / 36
            w = np.where(nearly_normal, np.where(np.isfinite(z), series, z), w)
        return log_scale + np.exp(log_sigma) * w

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        """Return the log of E[T^r] = scale^r q^(2 p / q) Gamma(1/q^2 + p/q) / Gamma(1/q^2).

        Here p = r sigma, and the moment is finite if p q > -1. Stirling's formula keeps it smooth
        at q = 0.
        """
        log_scale, log_sigma, q = params
        power = order * np.exp(log_sigma)
        u = np.log1p(power * q)
        growth = np.exp(u) * exp_remainder(-u) * np.exp(-2 * log_exprel(u))
        remainder = stirling_remainder(q * q * np.exp(-u)) - stirling_remainder(q * q)
        finite = order * log_scale + power * power * growth - u / 2 + remainder
        return where(value_of(power * q) > -1, finite, np.inf)

    def remaining_life(self, age: Value, params: Predictors) -> Value:
        # A heavy tail defeats quadrature, but weighted by length the law is again of this family.
        log_scale, log_sigma, q = params
        u, log_age = np.log1p(np.exp(log_sigma) * q), np.log(age)
        weighted = (
            log_scale + np.exp(2 * log_sigma - log_exprel(u)),
            log_sigma - u / 2,
            q * np.exp(-u / 2),
        )
        log_mean = self.log_moment(params)
        left = (
            np.exp(log_mean + self.log_sf(log_age, weighted) - self.log_sf(log_age, params)) - age
        )
        left = np.where(log_mean == np.inf, np.inf, left)
        return (
            left
            if np.all(left > 1e-4 * age)
            else np.where(left > 1e-4 * age, left, super().remaining_life(age, params))
        )


def _log_density(w: Value, q: Value) -> Value:
    """Return log f(w) = -(exp(q w) - 1 - q w) / q^2 - R(1 / q^2) - log(2 pi) / 2.

    R is the remainder of Stirling's formula. At q = 0 this is the standard normal (Prentice, 1974).
    """
    return _log_kernel(w, q) - (stirling_remainder(q * q) + 0.5 * np.log(2 * np.pi))


def _log_kernel(w: Value, q: Value) -> Value:
    return -(w * w * exp_remainder(q * w))


def _log_cumhazard(w: Value, q: Value) -> Value:
    tail, upper = _log_tail(w, q)
    return where(upper, np.log(-tail), log_cumhazard_from(tail))


def _log_tail(w: Value, q: Value) -> tuple[Value, Array]:
    """Return the log of the nearer tail at w, and whether that is the upper."""
    near = np.abs(value_of(q)) < _NEARLY_NORMAL
    if np.all(near):
        return _nearly_normal_tail(w, q)
    far_q = either(near, 1.0, q)
    gamma_shape = 1.0 / (far_q * far_q)
    tail, upper = log_tail(gamma_shape, far_q * w + np.log(gamma_shape))
    upper = upper == (value_of(far_q) > 0)
    if not np.any(near):
        return tail, upper
    other, other_upper = _nearly_normal_tail(w, where(near, q, 0.0))
    return where(near, other, tail), np.where(near, other_upper, upper)


def _nearly_normal_tail(w: Value, q: Value) -> tuple[Value, Array]:
    """Integrate the density outward from w. Its log's moments there are the derivatives by q."""
    start, fixed_q = np.broadcast_arrays(value_of(w), value_of(q))
    shape, start, fixed_q = start.shape, start.ravel(), fixed_q.ravel()
    side, height = np.where(start > 0, 1.0, -1.0), _log_density(start, fixed_q)

    def slope(v: Array) -> Array:
        return -v * special.exprel(fixed_q * v)

    # The log density is concave, so Newton's method finds where it has dropped away.
    end = side * np.minimum(_DROP / np.abs(slope(start)), np.sqrt(2 * _DROP))
    low = _log_kernel(start, fixed_q) - _DROP
    for _ in range(4):
        end -= (_log_kernel(start + end, fixed_q) - low) / slope(start + end)
    with_jets = type(w) is Jet or type(q) is Jet
    variable_q = Jet.variable(fixed_q, 0) if with_jets else fixed_q
    at_nodes = _log_density(start + end * _NODES, variable_q)
    weights = _WEIGHTS * np.exp(value_of(at_nodes) - height)
    mass = weights.sum(axis=0)
    # So far out that the density's fall is lost to rounding, the tail is an exponential's.
    ratio = np.where(height > -1e7, 1 / (mass * np.abs(end)), np.abs(slope(start)))
    value = np.where(height > -np.inf, height - np.log(ratio), -np.inf).reshape(shape)
    if not with_jets:
        return value, (side > 0).reshape(shape)
    by_q = (weights * at_nodes.grad[0]).sum(axis=0) / mass
    by_qq = (weights * (at_nodes.hess[0, 0] + (at_nodes.grad[0] - by_q) ** 2)).sum(axis=0) / mass
    by_w = -side * ratio
    by_wq = by_w * (_log_density(start, variable_q).grad[0] - by_q)
    by_ww = by_w * (slope(start) - by_w)
    parts = [x.reshape(shape) for x in (by_w, by_q, by_ww, by_wq, by_qq)]
    curvatures = parts[2:] if max(order_of(w), order_of(q)) == 2 else ()
    return of_two(w, q, value, parts[:2], curvatures), (side > 0).reshape(shape)


class GeneralizedGamma(LifetimeModel):
    """Prentice's generalized gamma: log T = log(scale) + sigma log(q^2 G) / q.

    G is a gamma of shape q^-2, and ``q`` has any sign. q = 1 is the Weibull, q = 0 the lognormal,
    and q = sigma the gamma, so ``compare_lr_test`` tests each. The arguments are those of
    :class:`LifetimeModel`.

    Examples
    --------
    >>> patients = survem.datasets.load("gbsg")
    >>> fit = survem.GeneralizedGamma(patients["days"], status=patients["status"]).fit()
    >>> print(round(fit.params["q"], 2))
    -0.84
    """

    __module__ = "survem"
    family = GeneralizedGammaFamily()
