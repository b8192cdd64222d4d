"""Functions of logarithms that stay accurate in both far tails."""

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from survem._numerics.autodiff import Jet, value_of, where
from survem._types import Value

# Below exp(-37), x and log(1 + x) are the same float.
_NEGLIGIBLE = -37.0
# The Taylor coefficients of ``exp_remainder`` and of its two derivatives, a column for each.
_REMAINDER_SERIES = np.column_stack(
    [polynomial.polyder(1 / special.factorial(np.arange(2, 14 + n)), n) for n in range(3)]
)


def log_cdf_from(log_cumhazard: Value) -> Value:
    """Return log(1 - exp(-H)) from log H."""
    z = value_of(log_cumhazard)
    cumhazard = np.exp(np.minimum(np.maximum(z, -700.0), 7.0))
    survival, cdf = np.exp(-cumhazard), -np.expm1(-cumhazard)
    value = np.where(z < _NEGLIGIBLE, z, np.where(z < 0, np.log(cdf), np.log1p(-survival)))
    if type(log_cumhazard) is not Jet:
        return value
    slope = cumhazard * survival / cdf
    certain = np.max(z) > 100
    source = where(z > 100, 0.0, log_cumhazard) if certain else log_cumhazard
    return source.chain(value, slope, slope * (1.0 - cumhazard - slope))


def log_cumhazard_from(log_cdf: Value) -> Value:
    """Return log H from log(1 - exp(-H))."""
    x = value_of(log_cdf)
    floored = np.maximum(x, _NEGLIGIBLE)
    cumhazard = -log_one_minus_exp(floored)
    value = np.where(x < _NEGLIGIBLE, x, np.log(cumhazard))
    if type(log_cdf) is not Jet:
        return value
    odds = 1 / np.expm1(-floored)
    slope = odds / cumhazard
    return log_cdf.chain(value, slope, slope * (1.0 + odds - slope))


def log_one_minus_exp(x: Value) -> Value:
    """Return log(1 - exp(x)) for x <= 0."""
    z = value_of(x)
    value = np.where(z > -0.7, np.log(-np.expm1(z)), np.log1p(-np.exp(z)))
    if type(x) is not Jet:
        return value
    odds = 1 / np.expm1(-z)
    return x.chain(value, -odds, -odds * (1.0 + odds))


def log_expm1_exp(z: Value) -> Value:
    """Return log(exp(exp(z)) - 1)."""
    return np.exp(z) + log_cdf_from(z)


def log_log1p_exp(z: Value) -> Value:
    """Return log(log(1 + exp(z))), the inverse of ``log_expm1_exp``."""
    x = value_of(z)
    floored = np.maximum(x, _NEGLIGIBLE)
    softplus = np.maximum(floored, 0.0) + np.log1p(np.exp(-np.abs(floored)))
    value = np.where(x < _NEGLIGIBLE, x, np.log(softplus))
    if type(z) is not Jet:
        return value
    share = -np.expm1(-softplus)
    slope = share / softplus
    return z.chain(value, slope, slope * (1.0 - share - slope))


def exp_remainder(u: Value) -> Value:
    """Return (exp(u) - 1 - u) / u^2, which is 1/2 at 0."""
    x = np.asarray(value_of(u), float)
    small, growth = np.abs(x) < 0.2, np.expm1(x)
    value = np.array((growth - x) / (x * x))
    if type(u) is not Jet:
        value[small] = polynomial.polyval(x[small], _REMAINDER_SERIES[:, 0])
        return value
    slope = np.array((growth / x - 2 * value) / x)
    curvature = np.array((growth + 1 - 2 * value - 4 * x * slope) / (x * x))
    if small.any():
        series = polynomial.polyval(x[small], _REMAINDER_SERIES)
        value[small], slope[small], curvature[small] = series
    return u.chain(value, slope, curvature)


def log_exprel(x: Value) -> Value:
    """Return log((exp(x) - 1) / x), which is 0 at 0."""
    near, size = np.abs(value_of(x)) < 1, x * np.sign(value_of(x))
    far = (x + size) / 2 + np.log(-np.expm1(-size) / size)
    inside = where(near, x, 0.0)
    return where(near, np.log1p(inside * exp_remainder(inside)), far)


def stirling_remainder(inverse: Value) -> Value:
    """Return log Gamma(k) - (k - 1/2) log k + k - log(2 pi) / 2, given 1 / k, which may be 0.

    For a large k it is Stirling's series, 1 / (12 k) - 1 / (360 k^3) + ....
    """

    def by_series() -> Value:
        square, series = inverse * inverse, 0.0
        for coefficient in (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
            series = series * square + coefficient
        return series * inverse

    def exactly(k: Value) -> Value:
        return special.gammaln(k) - (k - 0.5) * np.log(k) + k - 0.5 * np.log(2 * np.pi)

    small = np.asarray(value_of(inverse) < 0.06)
    if not small.any():
        return exactly(1.0 / inverse)
    if small.all():
        return by_series()
    return where(small, by_series(), exactly(1.0 / where(small, 1.0, inverse)))
