"""Which units of a new sample have a known origin.

Some origins are known from the start, as those of registered units are. Others become known only
because the unit fails, and is returned with its receipt. Let p be the proportion of known origins
among the survivors, and q that among the failures. If q > p, a known failure was known from the
start with the probability p / q, and any other unit reveals its origin on failing with the
probability (q - p) / (1 - p).
"""

import numpy as np

from survem._data.observations import Observations
from survem._types import Array


class Receipts:
    """Draws the scale of each unit's delay, and whether its failure reveals its origin."""

    def __init__(self, data: Observations, scales: Array) -> None:
        known, failures, survivors = (
            scales == 0,
            *(data.counts * x for x in (data.failed, ~data.failed)),
        )
        self._scales, self._returned = scales, known & data.failed
        self._from_start, self._revealed, self._usual = 1.0, 0.0, 0.0
        # A truncation window would change with the origin, so those rows stay as they are.
        if data.truncated or not (survivors.any() and failures.any()):
            return
        p, q = (np.average(known, weights=each) for each in (survivors, failures))
        if q > p:
            self._from_start, self._revealed = p / q, (q - p) / (1 - p)
            self._usual = float(np.average(scales, weights=survivors * ~known))

    def scales(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return the scales before any unit fails. A returned unit gets the survivors' mean."""
        was_unknown = self._returned[rows] & (rng.random(len(rows)) >= self._from_start)
        return np.where(was_unknown, self._usual, self._scales[rows])

    def revealed(self, rng: np.random.Generator, failed: Array) -> Array:
        """Tell which units fail and show their origin."""
        return failed & (rng.random(len(failed)) < self._revealed)
