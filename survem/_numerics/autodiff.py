"""Forward automatic differentiation to second order.

A *jet* is a value together with its first and second derivatives by a few variables. Here the
variables are a row's predictors, such as its log scale and its log shape. Arithmetic and NumPy's
elementwise functions act on jets by the chain rule:

    (g(x))' = g'(x) x',    (g(x))'' = g'(x) x'' + g''(x) x' x'^T.

So a formula is written once, and runs unchanged on floats, arrays and jets. Its derivatives are
exact, and not finite differences.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from survem._types import Array, Value

Gradient = dict[int, Value]
Hessian = dict[tuple[int, int], Value]
# The slope of a variable in itself. Multiplying by it would only copy an array.
_ONE = 1.0


class Jet:
    """A value with its derivatives by a few numbered variables.

    Derivatives that are zero are left out, and one that is the same in every row stays a
    scalar. ``hess`` holds the upper triangle, or is None when only the gradient is wanted.
    """

    __slots__ = ("grad", "hess", "value")

    def __init__(self, value: Value, grad: Gradient, hess: Hessian | None) -> None:
        self.value = value
        self.grad = grad
        self.hess = hess

    @staticmethod
    def variable(value: Value, number: int, order: int = 2) -> Jet:
        """Make the independent variable with the given number."""
        return Jet(value, {number: _ONE}, {} if order == 2 else None)

    def chain(self, value: Value, slope: Value, curvature: Value) -> Jet:
        """Apply a function, given its value and two derivatives at ``self.value``."""
        grad = _scaled(self.grad, slope)
        if self.hess is None:
            return Jet(value, grad, None)
        hess = _scaled(self.hess, slope)
        bent = grad if curvature is slope else _scaled(self.grad, curvature)
        add_outer(hess, bent, self.grad)
        return Jet(value, grad, hess)

    def map(self, value: Value, linear: Callable[[Value], Value]) -> Jet:
        """Return a jet with the given value, and a linear map applied to each derivative."""
        hess = None if self.hess is None else {ij: linear(h) for ij, h in self.hess.items()}
        return Jet(value, {i: linear(g) for i, g in self.grad.items()}, hess)

    def __add__(self, other: Value) -> Jet:
        if type(other) is not Jet:
            return Jet(self.value + other, self.grad, self.hess)
        hess = None if self.hess is None else _sum(self.hess, other.hess)
        return Jet(self.value + other.value, _sum(self.grad, other.grad), hess)

    __radd__ = __add__

    def __neg__(self) -> Jet:
        return self.__rsub__(0.0)

    def __sub__(self, other: Value) -> Jet:
        if type(other) is not Jet:
            return Jet(self.value - other, self.grad, self.hess)
        hess = None if self.hess is None else _difference(self.hess, other.hess)
        return Jet(self.value - other.value, _difference(self.grad, other.grad), hess)

    def __rsub__(self, other: Value) -> Jet:
        hess = None if self.hess is None else _difference({}, self.hess)
        return Jet(other - self.value, _difference({}, self.grad), hess)

    def __mul__(self, other: Value) -> Jet:
        if type(other) is not Jet:
            return self.map(self.value * other, lambda derivative: derivative * other)
        left, right = self.value, other.value
        grad = _weighted_sum(self.grad, right, other.grad, left)
        if self.hess is None:
            return Jet(left * right, grad, None)
        hess = _weighted_sum(self.hess, right, other.hess, left)
        for i, g in self.grad.items():
            for j, h in other.grad.items():
                ij = (i, j) if i < j else (j, i)
                cross = 2.0 * g * h if i == j else g * h
                hess[ij] = hess[ij] + cross if ij in hess else cross
        return Jet(left * right, grad, hess)

    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> Jet:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Value) -> Jet:
        inverse = np.divide(1.0, self.value)
        return self.chain(inverse, -(inverse**2), 2.0 * inverse**3) * other

    def __pow__(self, power: Value) -> Jet:
        if type(power) is Jet:
            return _exp(power * np.log(self))  # type: ignore[call-overload]
        x = self.value
        return self.chain(
            np.power(x, power),
            power * np.power(x, power - 1.0),
            power * (power - 1.0) * np.power(x, power - 2.0),
        )

    def __rpow__(self, base: Value) -> Jet:
        return _exp(self * np.log(base))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **kwargs: Any) -> Any:
        rule = _RULES.get(ufunc)
        if rule is None or method != "__call__" or kwargs:
            known = ", ".join(sorted(function.__name__ for function in _RULES))
            raise TypeError(f"survem cannot differentiate {ufunc.__name__}. It knows: {known}.")
        return rule(*inputs)

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError(
            "survem cannot differentiate through this function. Write a family with arithmetic "
            "and elementwise functions such as np.exp, np.log, np.expm1 and np.log1p."
        )


def value_of(x: Value) -> Value:
    """Strip the derivatives, if there are any."""
    return x.value if type(x) is Jet else x


def add_outer(hess: Hessian, left: Gradient, right: Gradient) -> None:
    """Add the upper triangle of a symmetric outer product to a Hessian, in place."""
    for i, g in left.items():
        for j, h in right.items():
            if i <= j:
                product = g if h is _ONE else h if g is _ONE else g * h
                hess[i, j] = hess[i, j] + product if (i, j) in hess else product


def of_two(
    x: Value, y: Value, value: Value, slopes: Sequence[Value], curvatures: Sequence[Value] = ()
) -> Jet:
    """Apply a function of two values, of which one at least is a jet.

    It is given by its value, its two slopes and, if they are wanted, its curvatures xx, xy and yy.
    """
    (dx, dxx), (dy, dyy) = _derivatives(x), _derivatives(y)
    grad = _weighted_sum(dx, slopes[0], dy, slopes[1])
    if not curvatures:
        return Jet(value, grad, None)
    hess = _weighted_sum(dxx or {}, slopes[0], dyy, slopes[1]) if dxx or dyy else {}
    add_outer(hess, _weighted_sum(dx, curvatures[0], dy, curvatures[1]), dx)
    add_outer(hess, _weighted_sum(dx, curvatures[1], dy, curvatures[2]), dy)
    return Jet(value, grad, hess)


def order_of(x: Value) -> int:
    """Return how many derivatives a value carries."""
    return 0 if type(x) is not Jet else 1 if x.hess is None else 2


def where(condition: Value, x: Value, y: Value) -> Value:
    """Choose elementwise, as ``np.where`` does. NaN on the side not chosen does no harm."""
    value = np.where(condition, value_of(x), value_of(y))
    if type(x) is not Jet and type(y) is not Jet:
        return value
    (dx, dxx), (dy, dyy) = _derivatives(x), _derivatives(y)
    hess = None if dxx is None or dyy is None else _chosen(condition, dxx, dyy)
    return Jet(value, _chosen(condition, dx, dy), hess)


def either(rows: Array, value: Value, otherwise: Value) -> Value:
    """Choose as ``where`` does. If all the rows choose alike, a single number stays single."""
    if rows.all():
        return value
    return where(rows, value, otherwise) if rows.any() else otherwise


def zero_unless(weight: Value, x: Value) -> Value:
    """Blank ``x`` where its weight is zero, so that 0 times an overflow is not NaN."""
    return x if np.min(value_of(x)) > -1e100 else where(weight > 0, x, 0.0)


def total(x: Value) -> Value:
    """Sum over the last axis, which is kept with length one."""

    def add_up(part: Value) -> Value:
        return np.broadcast_to(part, np.shape(value_of(x))).sum(axis=-1, keepdims=True)

    return x.map(add_up(x.value), add_up) if type(x) is Jet else add_up(x)


def log_sum_exp(terms: Sequence[Value]) -> Value:
    """Return log sum_j exp(x_j). Terms may be minus infinity.

    With p_j = exp(x_j) / sum exp(x), the gradient is m = sum p_j x_j', and the Hessian is
    sum p_j (x_j'' + x_j' x_j'^T) - m m^T.
    """
    values = [value_of(term) for term in terms]
    peak = np.maximum(reduce(np.maximum, values), -1e300)
    sizes = [np.exp(value - peak) for value in values]
    size = reduce(np.add, sizes)
    result = peak + np.log(size)
    parts = []
    for term, part in zip(terms, sizes, strict=True):
        if type(term) is Jet:
            share = part / size
            parts.append(zero_unless(share, term).chain(0.0, share, share))
    if not parts:
        return result
    summed = reduce(Jet.__add__, parts)
    if summed.hess is not None:
        add_outer(summed.hess, _difference({}, summed.grad), summed.grad)
    return Jet(result, summed.grad, summed.hess)


def log_difference(x: Value, y: Value) -> Value:
    """Return log(exp(x) - exp(y)), or minus infinity if the difference is not positive."""
    lowered = where(value_of(y) < value_of(x), x + np.log(-np.expm1(y - x)), -np.inf)
    return where(value_of(y) > -np.inf, lowered, x)


def _derivatives(x: Value) -> tuple[Gradient, Hessian | None]:
    return (x.grad, x.hess) if type(x) is Jet else ({}, {})


def _chosen(condition: Value, left: dict[Any, Value], right: dict[Any, Value]) -> dict[Any, Value]:
    return {k: np.where(condition, left.get(k, 0.0), right.get(k, 0.0)) for k in left | right}


def _sum(left: dict[Any, Value], right: Any) -> dict[Any, Value]:
    result = left.copy()
    for key, part in right.items():
        result[key] = left[key] + part if key in left else part
    return result


def _difference(left: dict[Any, Value], right: Any) -> dict[Any, Value]:
    result = left.copy()
    for key, part in right.items():
        result[key] = left[key] - part if key in left else -part
    return result


def _scaled(parts: dict[Any, Value], factor: Value) -> dict[Any, Value]:
    return {key: factor if part is _ONE else part * factor for key, part in parts.items()}


def _weighted_sum(left: dict[Any, Value], a: Value, right: Any, b: Value) -> dict[Any, Value]:
    result = _scaled(left, a)
    for key, part in right.items():
        product = b if part is _ONE else part * b
        result[key] = result[key] + product if key in result else product
    return result


def _exp(x: Jet) -> Jet:
    value = np.exp(x.value)
    return x.chain(value, value, value)


def _expm1(x: Jet) -> Jet:
    slope = np.exp(x.value)
    return x.chain(np.expm1(x.value), slope, slope)


def _log(x: Jet) -> Jet:
    slope = np.divide(1.0, x.value)
    return x.chain(np.log(x.value), slope, -slope * slope)


def _log1p(x: Jet) -> Jet:
    slope = np.divide(1.0, 1.0 + x.value)
    return x.chain(np.log1p(x.value), slope, -slope * slope)


def _expit(x: Jet) -> Jet:
    p, q = special.expit(x.value), special.expit(-x.value)
    return x.chain(p, p * q, p * q * (q - p))


def _log_expit(x: Jet) -> Jet:
    q = special.expit(-x.value)
    return x.chain(special.log_expit(x.value), q, -q * special.expit(x.value))


def _gammaln(x: Jet) -> Jet:
    return x.chain(special.gammaln(x.value), special.digamma(x.value), special.zeta(2, x.value))


def _log_ndtr(x: Jet) -> Jet:
    slope = np.sqrt(2 / np.pi) / special.erfcx(-x.value / np.sqrt(2))
    return x.chain(special.log_ndtr(x.value), slope, -slope * (x.value + slope))


def _either_side(forward: str, reflected: str) -> Callable[[Value, Value], Jet]:
    def apply(x: Value, y: Value) -> Any:
        return getattr(x, forward)(y) if type(x) is Jet else getattr(y, reflected)(x)

    return apply


_RULES: dict[Any, Callable[..., Any]] = {
    np.add: _either_side("__add__", "__radd__"),
    np.subtract: _either_side("__sub__", "__rsub__"),
    np.multiply: _either_side("__mul__", "__rmul__"),
    np.divide: _either_side("__truediv__", "__rtruediv__"),
    np.power: _either_side("__pow__", "__rpow__"),
    np.negative: Jet.__neg__,
    np.square: lambda x: x * x,
    np.sqrt: lambda x: x**0.5,
    np.exp: _exp,
    np.expm1: _expm1,
    np.log: _log,
    np.log1p: _log1p,
    np.logaddexp: lambda x, y: log_sum_exp((x, y)),
    special.expit: _expit,
    special.log_expit: _log_expit,
    special.gammaln: _gammaln,
    special.log_ndtr: _log_ndtr,
}
