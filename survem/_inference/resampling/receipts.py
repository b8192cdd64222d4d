"""The parametric bootstrap with an uncertain origin, and which new units have a known origin.

Some origins are known from the start, as those of registered units are. Others become known only
because the unit fails, and is returned with its receipt. Let p be the proportion of known origins
among the survivors, and q that among the failures. If q > p, a known failure was known from the
start with the probability p / q, and any other unit reveals its origin on failing with the
probability (q - p) / (1 - p).
"""

from dataclasses import replace

import numpy as np

from survem._data.observations import Observations
from survem._inference.resampling.parametric import Parametric, for_each
from survem._likelihood.law import in_rows
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.origin.law import OriginLaw
from survem._likelihood.stack import Samples
from survem._numerics.streams import Streams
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


class DelayedParametric(Parametric):
    """Each unit gets a new delay D and a new lifetime T, in three steps.

    1. Of the survivors that one row counts, a binomial number now fail by that row's time.
    2. Those units, and all the units of the other rows, draw D, T and a censoring time.
    3. Each unit is observed at D + T, or at T if its failure reveals its origin.
    """

    _law: OriginLaw

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        super().__init__(likelihood, theta)
        self._data = data = replace(self._data, delay=self._law.scales(self._data))
        self._receipts = Receipts(data, self._law.scales(data))
        pools, params = data.take(self._pooled_rows), in_rows(self._params, self._pooled_rows)
        entry, limit = pools.window()
        log_by_now, log_seen = (
            self._law.log_recorded(params, entry, end, self._law.scales(pools))
            for end in (pools.lower, limit)
        )
        self._pool_chances = np.minimum(np.exp(log_by_now - log_seen), 1.0)
        #: The time by which a unit that is drawn must fail.
        self._latest = np.where(self._pooled, data.lower, self._limit)

    def __call__(self, streams: Streams) -> Samples:
        pools, pool_owner = for_each(self._pooled_rows, streams.count)
        counts, chances = self._data.counts[pools], np.tile(self._pool_chances, streams.count)
        failures = streams.for_rows(pool_owner).binomial(counts.astype(int), chances)
        survivors = replace(self._data.take(pools), weight=counts - failures)

        rows, owner = for_each(self._units, streams.count)
        rows = np.append(rows, np.repeat(pools, failures))
        owner = np.append(owner, np.repeat(pool_owner, failures))
        order = np.argsort(owner, kind="stable")
        rows, owner = rows[order], owner[order]
        drawn = self._draw(rows, streams.for_rows(owner))

        rows, owner = np.append(rows, pools), np.append(owner, pool_owner)
        order = np.argsort(owner, kind="stable")
        data = Observations.joined([drawn, survivors]).take(order)
        return Samples(rows[order], data, owner[order], streams.count)

    def _draw(self, rows: Array, rng: np.random.Generator) -> Observations:
        """Draw and observe one unit like each of the given rows."""
        scales = self._receipts.scales(rows, rng)
        delay, lifetime = self._law.with_scales(scales).sample_apart(
            in_rows(self._params, rows), rng, self._entry[rows], self._latest[rows]
        )
        time, censoring = delay + lifetime, self._censoring[0].draw(rows, rng)
        revealed = self._receipts.revealed(rng, (time <= censoring) & (time < np.inf))
        time = np.where(revealed, lifetime, time)
        censoring = np.where(revealed, censoring - delay, censoring)
        lower, upper = self._observe(rows, time, censoring, rng)
        scales = np.where(revealed, 0.0, scales)
        return replace(self._data.take(rows), lower=lower, upper=upper, weight=None, delay=scales)
