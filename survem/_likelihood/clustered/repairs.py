"""The rows of units that are repaired and go on, as the likelihood sums over them."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from survem._data.repairs import changes
from survem._families.full import FullFamily
from survem._likelihood.clustered.histories import Histories
from survem._types import Array, Predictors, Value


class Repairs(Histories):
    """Periods of observation, of which any may end in an event, and with gaps between them.

    No unit is lost by failing, so nothing is conditional on the ages that were not observed.
    """

    @cached_property
    def holds_until(self) -> Array:
        """A row's covariates hold through any gap that follows it."""
        return np.where(self.last, self.stop, np.roll(self.start, -1))

    def totals(self, family: FullFamily, params: Predictors) -> tuple[Value, Value, Value]:
        log_hazards, observed, _ = self.totals_at(family, params, self.exposure(family, params))
        return log_hazards, observed, 0.0

    def at_exit(self, spent: Array, added: Array) -> Array:
        return self.total(added)

    def stretches(self, rows: Array, covariates: Collection[Array]) -> tuple[Array, "Stretches"]:
        """Join the rows that follow on from each other with the same covariates.

        ``rows`` are the positions of these rows in the designs. Return the position of each
        stretch's first row, and the stretches.
        """
        begins = self.first.copy()
        begins[1:] |= (self.start[1:] != self.stop[:-1]) | changes(covariates, rows)
        (firsts,) = begins.nonzero()
        return rows[firsts], Stretches(
            self.start[firsts],
            self.stop[np.roll(begins, -1)],
            np.add.reduceat(self.failed * 1.0, firsts),
            firsts,
            self.cluster[firsts],
            None if self.repeats is None else self.repeats[firsts],
        )


class Stretches(Histories):
    """Unbroken periods with constant covariates. ``failed`` counts the events in each.

    Each stands as a unit of its own, so a unit's covariates on time must never change. The terms
    log h of the events are summed elsewhere.
    """

    def totals(self, family: FullFamily, params: Predictors) -> tuple[Value, Value, Value]:
        added, _ = self.cumhazards(family, params, self.exposure(family, params))
        return 0.0, self.total(added), 0.0
