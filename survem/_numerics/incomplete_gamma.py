"""The incomplete gamma function in logs, with derivatives by the shape, which SciPy lacks.

Those derivatives are the mean and the variance of log X within the tail.
"""

import numpy as np
from scipy import special

from survem._numerics.autodiff import Jet, of_two, order_of, value_of
from survem._types import Array, Value

_SERIES_TERMS = np.arange(1.0, 50.0)
_LARGEST_SERIES_SHAPE = 10.0
_NODES, _WEIGHTS = special.roots_sh_legendre(32)
_DROP = 38.0


def log_tail(shape: Value, log_x: Value) -> tuple[Value, Array]:
    """Return the log of the nearer tail of Gamma(shape) at x, and whether it is the upper."""
    a, y = np.broadcast_arrays(value_of(shape), value_of(log_x))
    x = np.exp(y)
    upper = x > a + 1
    if type(shape) is not Jet and type(log_x) is not Jet:
        tail = np.where(upper, special.gammaincc(a, x), special.gammainc(a, x))
        if np.all((tail > 1e-280) | np.isinf(y)):
            return np.log(tail), upper

    # The tail is x^a exp(-x) / Gamma(a) times an integral over u = log(X / x).
    moments = np.empty((3, *a.shape))
    by_series = ~upper & (a <= _LARGEST_SERIES_SHAPE)
    if by_series.any():
        moments[:, by_series] = _lower_series(a[by_series], x[by_series])
    if (rest := ~by_series).any():
        moments[:, rest] = _quadrature(a[rest], x[rest], np.where(upper[rest], 1.0, -1.0))
    log_integral, mean, variance = moments
    value = np.where(np.isinf(x), -np.inf, a * y - x - special.gammaln(a) + log_integral)
    if type(shape) is not Jet and type(log_x) is not Jet:
        return value, upper

    by_y = np.where(upper, -1.0, 1.0) * np.exp(-log_integral)
    slopes = y + mean - special.digamma(a), by_y
    if max(order_of(shape), order_of(log_x)) == 1:
        return of_two(shape, log_x, value, slopes), upper
    curvatures = variance - special.zeta(2, a), -by_y * mean, by_y * (a - x - by_y)
    return of_two(shape, log_x, value, slopes, curvatures), upper


def log_lower_tail(shape: Value, log_x: Value) -> Array:
    """Return log P(shape, x), without derivatives."""
    lower = special.gammainc(shape, np.exp(log_x))
    if np.all(lower > 1e-280):
        return np.log(lower)
    tail, upper = log_tail(shape, log_x)
    return np.where(upper, np.log(lower), tail)


def _lower_series(a: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return the log of sum_n x^n / (a (a + 1) ... (a + n)), and its two derivatives by a.

    That series is the lower incomplete gamma function divided by x^a exp(-x).
    """
    inverse = 1 / (a[:, None] + np.append(0.0, _SERIES_TERMS))
    ratios = inverse * x[:, None]
    ratios[:, 0] = inverse[:, 0]
    terms = np.cumprod(ratios, axis=1)
    spread = np.cumsum(inverse**2, axis=1)
    log_sum, mean, variance = _moments(-np.cumsum(inverse, axis=1), terms)
    return log_sum, mean, variance + (terms * spread).sum(axis=1) / np.exp(log_sum)


def _quadrature(a: Array, x: Array, side: Array) -> tuple[Array, Array, Array]:
    """Return the log of the integral of exp(a u - x (exp(u) - 1)), and the moments of u under it.

    The integral is over u > 0 if ``side`` is 1, and over u < 0 if it is -1.
    """
    # The log integrand is concave, so Newton's method finds where it has dropped away.
    end = np.where(side > 0, np.log1p(2 * _DROP / x + 10 / np.sqrt(x)), -1 - _DROP / a)
    for _ in range(12):
        end = end - (a * end - x * np.expm1(end) + _DROP) / (a - x * np.exp(end))
    u = end[:, None] * _NODES
    weights = np.abs(end)[:, None] * _WEIGHTS
    return _moments(u, weights * np.exp(a[:, None] * u - x[:, None] * np.expm1(u)))


def _moments(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    mass = weights.sum(axis=1)
    mean = (weights * values).sum(axis=1) / mass
    variance = (weights * (values - mean[:, None]) ** 2).sum(axis=1) / mass
    return np.log(mass), mean, variance
