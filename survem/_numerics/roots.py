"""Roots of increasing functions of log time, for many rows at once."""

from collections.abc import Callable

import numpy as np

from survem._types import Array, Value

LOG_TINY, LOG_HUGE = -745.0, 709.0
# Up to this many rows, a call costs more than its arithmetic does.
_FEW_ROWS = 64
# The overshoot, in log time, exceeds the noise of a function that holds a numerical derivative.
_SECANT_STEPS, _OVERSHOOT = 12, 1e-11


def first_reaching(
    function: Callable[[Array], Array], level: Value, takes_stack: bool = False
) -> Array:
    """Return the least time at which an increasing function is at least ``level``.

    Bisection on log time comes near the root, and the secant method finishes. Where that fails, as
    at the jumps and flat stretches of a mixture's distribution function, bisection goes on. If the
    function ``takes_stack`` of times along a new first axis, few rows are bisected four times in
    one call.
    """

    def reached(time: Array) -> Array:
        return np.asarray(function(time) >= level)

    def bisected(low: Array, high: Array, times: int) -> tuple[Array, Array]:
        is_stacked = takes_stack and low.size <= _FEW_ROWS
        for _ in range(times // 4 if is_stacked else times):
            low, high = (_halved_four_times if is_stacked else _halved)(reached, low, high)
        return low, high

    at_zero = reached(np.zeros(()))
    low, high = bisected(np.full(at_zero.shape, LOG_TINY), np.full(at_zero.shape, LOG_HUGE), 12)
    root = np.where(at_zero, -np.inf, np.where(high == LOG_HUGE, np.inf, np.nan))
    root = _by_secant(lambda x: function(np.exp(x)), level, low, high, root)
    if np.isnan(root).any():
        root = np.where(np.isnan(root), bisected(low, high, 52)[1], root)
    return np.exp(root)


def _by_secant(
    function: Callable[[Array], Array], level: Value, low: Array, high: Array, root: Array
) -> Array:
    """Fill each NaN of ``root`` that a few secant steps enclose tightly.

    Each step overshoots a little, so that the last two points lie on opposite sides of the root.
    """
    x = gap = trial = np.full(root.shape, np.nan)
    for _ in range(_SECANT_STEPS):
        if not np.isnan(root).any():
            break
        trial = np.where((low < trial) & (trial < high), trial, (low + high) / 2)
        holds = (value := function(trial)) >= level
        low, high = np.where(holds, low, trial), np.where(holds, trial, high)
        guess = trial - (value - level) * (trial - x) / (value - level - gap)
        is_enclosed = np.isnan(root) & (high - low < 4 * _OVERSHOOT)
        root = np.where(is_enclosed, np.fmax(np.fmin(guess, high), low), root)
        x, gap, trial = trial, value - level, guess + np.where(holds, -_OVERSHOOT, _OVERSHOOT)
    return root


def _halved(reached: Callable[[Array], Value], low: Array, high: Array) -> tuple[Array, Array]:
    middle = (low + high) / 2
    holds = reached(np.exp(middle))
    return np.where(holds, low, middle), np.where(holds, middle, high)


def _halved_four_times(
    reached: Callable[[Array], Value], low: Array, high: Array
) -> tuple[Array, Array]:
    """Ask at once about all 15 points that four bisections could visit, and then bisect."""
    grid = np.linspace(low, high, 17)
    holds, below = reached(np.exp(grid[1:-1])), np.zeros((1, *low.shape), int)
    for step in (8, 4, 2, 1):
        below += step * ~np.take_along_axis(holds, below + step - 1, axis=0)
    return np.take_along_axis(grid, below, 0)[0], np.take_along_axis(grid, below + 1, 0)[0]


def newton_root(gap_and_slope: Callable[[Array], tuple[Array, Array]], start: Value) -> Array:
    """Return the root of a smooth increasing function, by Newton steps inside a bracket."""
    x, low, high = np.asarray(start, float), np.array(-np.inf), np.array(np.inf)
    last_step, reach = np.array(np.inf), 1.0
    for _ in range(200):
        gap, slope = gap_and_slope(x)
        below = gap < 0
        low, high = np.where(below, x, low), np.where(below, high, x)
        step = -gap / slope
        settled = np.abs(step) <= 1e-13 * (1 + np.abs(x))
        trusted = (x + step > low) & (x + step < high) & (np.abs(step) < 0.7 * last_step)
        fallback = np.where(
            np.isinf(high - low), np.where(below, reach, -reach), (low + high) / 2 - x
        )
        step = np.where(settled | (trusted & (np.abs(step) < 4 * reach)), step, fallback)
        x, last_step, reach = x + step, np.abs(step), 2 * reach
        if np.all(last_step <= 1e-13 * (1 + np.abs(x))):
            break
    return x
