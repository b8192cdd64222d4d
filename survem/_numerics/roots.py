"""Roots of increasing functions of log time, for many rows at once."""

from collections.abc import Callable

import numpy as np

from survem._types import Array, Value

LOG_TINY, LOG_HUGE = -745.0, 709.0
# Up to this many rows, a call costs more than its arithmetic does.
_FEW_ROWS = 64


def first_true(reached: Callable[[Array], Value], takes_stack: bool = False) -> Array:
    """Return the least time at which a condition holds, by bisection on log time.

    It copes with the jumps and flat stretches of a mixture's distribution function. If the
    condition ``takes_stack`` of times along a new first axis, few rows need a quarter of the calls.
    """
    at_zero = reached(np.zeros(()))
    low, high = np.full(np.shape(at_zero), LOG_TINY), np.full(np.shape(at_zero), LOG_HUGE)
    is_stacked = takes_stack and low.size <= _FEW_ROWS
    for _ in range(16 if is_stacked else 64):
        low, high = (_halved_four_times if is_stacked else _halved)(reached, low, high)
    return np.where(at_zero, 0.0, np.where(high == LOG_HUGE, np.inf, np.exp(high)))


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
