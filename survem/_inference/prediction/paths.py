"""The histories along which predictions are made."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survem._likelihood.clustered.plans import runs
from survem._types import Array

_VALUES_AT_ONCE = 20_000


class Paths(NamedTuple):
    """Rows of covariates in order of unit and age, where each begins, and how many a unit has."""

    rows: Array
    starts: Array
    lengths: Array

    @property
    def firsts(self) -> Array:
        """The position in ``rows`` at which each unit begins."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def lasts(self) -> Array:
        """Each unit's last row."""
        return self.rows[np.cumsum(self.lengths) - 1]

    def take(self, units: Array) -> Paths:
        """Select units."""
        lengths = self.lengths[units]
        chosen = runs(self.firsts[units], lengths)
        return Paths(self.rows[chosen], self.starts[chosen], lengths)

    def blocks(self, most: int, n_times: int) -> Iterator[tuple[slice, Array, Array]]:
        """Yield some units with their rows and starts, a unit to a line, padded by its last."""
        firsts, unit = self.firsts, 0
        while unit < len(firsts):
            widths = np.maximum.accumulate(self.lengths[unit : unit + most])
            sizes = widths * np.arange(1, len(widths) + 1) * n_times
            part = slice(unit, unit := unit + max(int(np.sum(sizes <= _VALUES_AT_ONCE)), 1))
            lengths = self.lengths[part, None]
            steps = np.minimum(np.arange(lengths.max()), lengths - 1)
            chosen = firsts[part, None] + steps
            yield part, self.rows[chosen], self.starts[chosen] * (steps > 0)
