"""A natural cubic spline in y = log t, and where its knots lie.

With the knots k_min < k_1 < ... < k_max, and l_j = (k_max - k_j) / (k_max - k_min),

    s(y) = gamma0 + gamma1 y + sum_j gamma_{j+1} v_j(y),
    v_j(y) = (y - k_j)+^3 - l_j (y - k_min)+^3 - (1 - l_j) (y - k_max)+^3.

This is the basis of flexsurv. The spline is linear below k_min and above k_max.

The v_j are all but collinear, and y has no natural origin. So the likelihood is computed in an
orthonormal basis u of the same functions, s = sum_j a_j u_j, and only the report has the gammas,
which are ``rotation @ a``. A gamma that is fixed, or that has covariates, keeps its own function.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import linalg

from survem._data.observations import Observations
from survem._numerics.roots import newton_root
from survem._types import Array, Predictors, Value

# A log time that stands for an infinite one, and leaves every sum of the basis a number.
_FAR = 1e30
_POINTS_PER_INTERVAL = 8


class NaturalSpline:
    """The splines with some knots. Only the functions at the positions ``rotated`` are replaced."""

    def __init__(self, knots: Array, rotated: Sequence[int]) -> None:
        size, self.knots = len(knots), knots
        # Each basis function, as a combination of the lines of ``_powers``.
        self._weights = np.zeros((size, size + 2))
        self._weights[:2, :2] = np.eye(2)
        inner, left = knots[1:-1], (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
        self._weights[2:, 2] = 3 * (knots[-1] - inner) * (knots[0] - inner)
        self._weights[2:, 3], self._weights[2:, 4:] = -left, np.eye(size - 2)
        steps = (np.arange((size - 1) * _POINTS_PER_INTERVAL) + 0.5) / _POINTS_PER_INTERVAL
        #: Equally many points between each two knots, which lie about as the failures do.
        self.grid = np.interp(steps, np.arange(size), knots)
        on_grid = self.basis(self.grid)
        self.to_orthonormal, self.rotation = _triangular_factor(on_grid), np.eye(size)
        if rotated:
            factor, block = _triangular_factor(on_grid[list(rotated)]), np.ix_(rotated, rotated)
            self.rotation[block] = linalg.solve_triangular(factor, np.eye(len(factor)))
        self._weights = self.rotation.T @ self._weights

    def _past_knots(self, y: Value) -> Array:
        """Return (min(y, k_max) - k)+ for each knot k before the last, down the first axis."""
        return np.maximum(np.add.outer(-self.knots[:-1], np.minimum(y, self.knots[-1])), 0.0)

    def _powers(self, y: Value) -> Array:
        """Stack 1, y, (y - k_max)+ and the cubes. Past k_max the cubes would only cancel."""
        y = np.clip(y, -_FAR, _FAR)
        past = self._past_knots(y)
        lines = [np.ones(np.shape(y)), y, np.maximum(y - self.knots[-1], 0.0)]
        return np.concatenate([lines, past * past * past])

    def basis(self, y: Value) -> Array:
        """Return the basis functions, down the first axis."""
        return np.tensordot(self._weights, self._powers(y), 1)

    def value(self, y: Value, coefficients: Predictors) -> Value:
        """Return s(y)."""
        return _combination(coefficients, self.basis(y))

    def slope(self, y: Value, coefficients: Predictors) -> Value:
        """Return s'(y)."""
        slopes = np.tensordot(3 * self._weights[:, 3:], self._past_knots(y) ** 2, 1)
        slopes += self._weights[:, 1].reshape(-1, *[1] * np.ndim(y))
        return _combination(coefficients[1:], slopes[1:])

    def _at_knots(self, coefficients: Predictors, ndim: int) -> tuple[Array, Array, Array]:
        """Return the knots, with s and s' there, down the first of 1 + ``ndim`` axes."""
        knots = self.knots.reshape(-1, *[1] * ndim)
        return knots, self.value(knots, coefficients), self.slope(knots, coefficients)

    def least_slope(self, coefficients: Predictors) -> tuple[Array, Array]:
        """Return the y at which s' is least, and s' there.

        Between two knots s' is a parabola, so its minimum is at a knot or at a vertex.
        """
        knots, _, slopes = self._at_knots(coefficients, max(map(np.ndim, coefficients)))
        middles, half_widths = (knots[1:] + knots[:-1]) / 2, (knots[1:] - knots[:-1]) / 2
        bend = slopes[1:] + slopes[:-1] - 2 * self.slope(middles, coefficients)
        offsets = np.where(bend > 0, np.clip((slopes[:-1] - slopes[1:]) / (2 * bend), -1, 1), 0.0)
        places = np.concatenate([knots + np.zeros(slopes.shape), middles + offsets * half_widths])
        candidates = self.slope(places, coefficients)
        return np.take_along_axis(places, candidates.argmin(0)[None], 0)[0], candidates.min(0)

    def inverse(self, target: Value, coefficients: Predictors) -> Array:
        """Solve s(y) = target, between the first two knots that enclose it, or in a linear tail."""
        shape = np.broadcast_shapes(*map(np.shape, (target, *coefficients)))
        target = np.broadcast_to(target, shape or (1,))
        knots, values, slopes = self._at_knots(coefficients, target.ndim)
        passed = (target > np.maximum.accumulate(values)).sum(axis=0)
        before, after = (
            knots[end] + (target - values[end]) / np.maximum(slopes[end], 0.0) for end in (0, -1)
        )
        y = np.where(passed == 0, before, after)
        inner = np.nonzero((passed > 0) & (passed < len(knots)))
        right = passed[inner]
        (low, high), (first, last) = (
            [np.broadcast_to(x, (len(knots), *target.shape))[j, *inner] for j in (right - 1, right)]
            for x in (values, slopes)
        )
        width = np.diff(self.knots)[right - 1]
        rise = high - low
        share = _cubic_root((target[inner] - low) / rise, first * width / rise, last * width / rise)
        y[inner] = self.knots[right - 1] + share * width
        return y.reshape(shape)


def _combination(coefficients: Predictors, functions: Array) -> Value:
    return reduce(np.add, (a * u for a, u in zip(coefficients, functions, strict=True)))


def _triangular_factor(functions: Array) -> Array:
    """Return the upper triangular R, with a positive diagonal, whose R'R is the mean of f f'."""
    factor = np.linalg.qr(functions.T / np.sqrt(functions.shape[1]), mode="r")
    return factor * np.sign(np.diagonal(factor))[:, None]


def _cubic_root(target: Array, first: Array, last: Array) -> Array:
    """Solve p(x) = target in (0, 1], for the cubic with p(0) = 0, p(1) = 1 and these end slopes."""
    square, cube = 3 - 2 * first - last, first + last - 2

    def gap_and_slope(x: Array) -> tuple[Array, Array]:
        # Outside (0, 1) it goes on as a rising line, so that it has no other root there.
        u = np.clip(x, 0.0, 1.0)
        gap = u * (first + u * (square + u * cube)) + (x - u) - target
        return gap, np.where(x == u, first + u * (2 * square + 3 * u * cube), 1.0)

    return newton_root(gap_and_slope, target)


def failure_quantiles(data: Observations, count: int) -> Array:
    """Return equally spaced quantiles of the failure times, from the first to the last.

    They follow NumPy's default rule on log time, with a count as so many repeats. A failure that is
    censored counts at the midpoint of its interval. There are none if no unit failed.
    """
    used = data.failed & (data.counts > 0)
    times, counts = (data.lower[used] + data.upper[used]) / 2, data.counts[used]
    if not len(times):
        return times
    order = np.argsort(times)
    # The lightest failure is at least one repeat.
    times, repeats = times[order], np.cumsum(counts[order] / min(counts.min(), 1.0))
    ranks, fractions = np.divmod((repeats[-1] - 1) * np.arange(count) / (count - 1), 1)
    below, above = (
        times[np.minimum(np.searchsorted(repeats, rank, "right"), len(times) - 1)]
        for rank in (ranks, ranks + 1)
    )
    return below * (above / below) ** fractions
