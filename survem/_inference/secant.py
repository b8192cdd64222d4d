"""The secant method for the ends of profile intervals, where a constrained fit may fail.

Each search solves r(g) = level, for a signed root r that falls as g rises. With gap = r - level,
the step is -gap * (last step) / (change in gap). Once the root is bracketed, a step that leaves the
bracket is replaced by its midpoint.
"""

import numpy as np

from survem._types import Array

_ROOT_TOLERANCE = 1e-6
_MOST_FAILURES_ON_A_PLATEAU = 6


class SecantSearch:
    """Many searches at once, from the given values. ``unit`` is each quantity's standard error.

    ``which`` numbers the searches that a method is to act on. A ``result`` is infinite unless its
    search has found a root.
    """

    def __init__(self, estimates: Array, values: Array, unit: Array, levels: Array) -> None:
        self._estimates, self._unit, self._levels = estimates, unit, levels
        self.result = np.where(levels > 0, -np.inf, np.inf)
        size = len(levels)
        #: The last value at which a fit succeeded, its gap, and the secant's full step from there.
        self._value, self.gap, self._secant = values.copy(), np.full(size, np.nan), np.zeros(size)
        self._step, self._failures = np.zeros(size), np.zeros(size)
        self._successes_in_a_row = np.full(size, np.inf)
        self._low, self._high = np.full(size, -np.inf), np.full(size, np.inf)

    def trials(self, which: Array) -> Array:
        """Return the values at which r is wanted next."""
        return self._value[which] + self._step[which]

    def advance(self, which: Array, roots: Array) -> Array:
        """Take in r at the trial values, and tell which searches have ended.

        A search that goes 40 + 50 units from the estimate without a bracket has no finite end.
        """
        trial, unit, before = self.trials(which), self._unit[which], self.gap[which]
        gap = roots - self._levels[which]
        low = np.where(gap > 0, np.maximum(self._low[which], trial), self._low[which])
        high = np.where(gap < 0, np.minimum(self._high[which], trial), self._high[which])
        self._successes_in_a_row[which] += 1
        secant, longest = -gap * self._step[which] / (gap - before), self._longest_step(which)
        step = np.where(
            secant * gap > 0, np.clip(secant, -longest, longest), np.sign(gap) * longest
        )
        step = np.where(np.isnan(before), np.clip(gap, -4, 4) * unit, step)
        within = (low < trial + step) & (trial + step < high)
        self._step[which] = np.where(within, step, (low + high) / 2 - trial)
        self._value[which], self.gap[which], self._secant[which] = trial, gap, secant
        self._low[which], self._high[which] = low, high

        met = (np.abs(gap) < _ROOT_TOLERANCE) | (high - low < 1e-7 * unit)
        runs_off = np.isinf(high - low) & (np.abs(trial - self._estimates[which]) > 40 + 50 * unit)
        self.result[which[met]] = trial[met]
        self.result[which[runs_off]] = np.sign(gap[runs_off]) * np.inf
        return met | runs_off

    def _longest_step(self, which: Array) -> Array:
        """Let a step grow fourfold, unless a fit has just failed.

        A failure halves the step. If that fit succeeds, the next goes halfway to the value that
        failed, and the third tries that value again from nearer.
        """
        last, count = np.abs(self._step[which]), self._successes_in_a_row[which]
        usual = 4 * np.maximum(last, self._unit[which])
        return np.where(count > 2, usual, np.where(count == 1, last / 2, last))

    def retreat(self, which: Array) -> Array:
        """Halve the steps whose fits failed, and tell which are too short to go on with."""
        step, unit = self._step[which], self._unit[which]
        step = np.where(step == 0, -np.sign(self._levels[which]) * unit, step / 2)
        self._step[which], self._successes_in_a_row[which] = step, 0
        self._failures[which] += 1
        return np.abs(step) < 1e-3 * unit

    def cannot_close_gap(self, which: Array) -> Array:
        """Tell which steps are far too short for r to reach its level within them."""
        gap = np.minimum(np.abs(np.nan_to_num(self.gap[which])), 1.0)
        return np.abs(self._step[which]) < 0.03 * gap * self._unit[which]

    def has_levelled_off(self, which: Array) -> Array:
        """Tell which searches keep failing, where r is too level to promise a root."""
        travelled = np.abs(self._value[which] - self._estimates[which])
        is_level = np.abs(self._secant[which]) > 2 * np.maximum(travelled, self._unit[which])
        is_open = np.isinf(self._high[which] - self._low[which])
        return is_level & is_open & (self._failures[which] >= _MOST_FAILURES_ON_A_PLATEAU)
