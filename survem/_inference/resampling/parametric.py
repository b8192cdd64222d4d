"""The parametric bootstrap: new lifetimes, observed as those of the sample were."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from survem._data.observations import Observations, in_any_member
from survem._inference.resampling.censoring import CensoringTimes, Inspections, strata_of
from survem._likelihood.law import in_rows
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.row_inputs import without_inputs
from survem._likelihood.stack import Samples
from survem._limits import SIMULATED_UNITS, require_at_most
from survem._numerics.streams import Streams
from survem._types import Array


class Parametric:
    """Each unit keeps its covariates and its truncation window, and gets a new lifetime."""

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        self._law, self._params = likelihood.law, likelihood.row_predictors(theta)
        self._data = data = likelihood.data
        self._entry, self._limit = data.window()
        self._cause_sampler = self._law.cause_sampler(data, self._params)
        bracketed = data.failed & ~data.exact & (data.counts > 0)
        # If each unit was looked at once, that look is all there is to keep.
        self._one_look = (
            bracketed.any() and not data.lower[bracketed].any() and not data.counts @ data.exact
        )
        strata = strata_of(without_inputs(self._law, likelihood.covariates), len(data))
        self._inspections = (
            Inspections(data, strata) if bracketed.any() and not self._one_look else None
        )
        self._censoring = self._censoring_times(strata)
        # Survivors with counts stay in their rows, unless they fail this time.
        self._pooled = ~in_any_member(data.failed) & (data.counts > 1) & (data.lower.ndim == 1)
        units = np.where(self._pooled, 0, data.counts).astype(int)
        require_at_most("The number of simulated units", units.sum(), SIMULATED_UNITS)
        self._units = np.repeat(np.arange(len(data)), units)
        self._pooled_rows = np.flatnonzero(self._pooled)

    def _censoring_times(self, strata: Array) -> list[CensoringTimes]:
        data = self._data
        last_seen = np.where(data.failed, data.upper, data.lower)
        censored = ~data.failed | self._one_look
        members = list(zip(np.atleast_2d(last_seen), np.atleast_2d(censored), strict=True))
        # If no member is censored before another, they share one censoring time.
        if len(members) > 1 and not np.any(censored & (last_seen < last_seen.max(axis=0))):
            members = [(last_seen.max(axis=0), censored.any(axis=0))]
        return [CensoringTimes(*member, self._entry, data.counts, strata) for member in members]

    def _lifetimes(self, rows: Array, after: Array, by: Array, rng: np.random.Generator) -> Array:
        return self._law.sample(in_rows(self._params, rows), rng, after, by)

    def __call__(self, streams: Streams) -> Samples:
        rows, owner = for_each(self._units, streams.count)
        rng, weight = streams.for_rows(owner), None
        draws = [times.draw(rows, rng) for times in self._censoring]
        censoring_time = draws[0] if len(draws) == 1 else np.array(draws)
        lifetimes = self._lifetimes(rows, self._entry[rows], self._limit[rows], rng)
        if len(self._pooled_rows):
            own = rows, owner, censoring_time, lifetimes, np.ones(len(rows))
            joined = list(map(np.concatenate, zip(own, *self._from_pools(streams), strict=True)))
            order = np.argsort(joined[1], kind="stable")
            rows, owner, censoring_time, lifetimes, weight = (each[order] for each in joined)
        lower, upper = self._observe(rows, lifetimes, censoring_time, streams.for_rows(owner))
        entry, limit = (
            None if ends is None else ends[rows] for ends in (self._data.entry, self._data.limit)
        )
        data = Observations(lower, upper, entry, limit, weight)
        if self._cause_sampler is not None:
            candidate_sets = self._cause_sampler(
                in_rows(self._params, rows), streams.for_rows(owner), lifetimes
            )
            data = replace(data, candidate_sets=candidate_sets * data.failed)
        return Samples(rows, data, owner, streams.count)

    def _from_pools(self, streams: Streams) -> Iterator[tuple[Array, ...]]:
        """Yield rows, owners, censoring times, lifetimes and counts: the failures, then the rest.

        Of n survivors to the age c in the window (a, b], the number that now fail is binomial, with
        the probability P(a < T <= c) / P(a < T <= b). Only their lifetimes are drawn.
        """
        rows, owner = for_each(self._pooled_rows, streams.count)
        ages, counts = self._data.lower[rows], self._data.counts[rows]
        lifetime = self._law.lifetime(in_rows(self._params, rows), self._law.members[0])
        early, ever = (
            lifetime.log_prob_within(self._entry[rows], end) for end in (ages, self._limit[rows])
        )
        chances = np.minimum(np.exp(early - ever), 1.0)
        failures = streams.for_rows(owner).binomial(counts.astype(int), chances)
        failing, owners, by = (np.repeat(each, failures) for each in (rows, owner, ages))
        new = self._lifetimes(failing, self._entry[failing], by, streams.for_rows(owners))
        yield failing, owners, by, new, np.ones(len(new))
        yield rows, owner, ages, np.full(len(rows), np.inf), counts - failures

    def _observe(
        self, rows: Array, lifetimes: Array, censoring_time: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        failed = (lifetimes <= censoring_time) & (lifetimes < np.inf)
        lower = upper = lifetimes
        if self._one_look:
            lower, upper = np.zeros(len(lifetimes)), censoring_time
        elif self._inspections is not None:
            lower, upper = self._inspections.record(rows, lifetimes, rng)
            upper = np.minimum(upper, censoring_time)
        if np.any(lifetimes == np.inf):
            # A unit that would neither fail nor be censored is observed to the end of the study.
            censoring_time = np.where(
                censoring_time < np.inf, censoring_time, self._data.lower.max()
            )
        return np.where(failed, lower, censoring_time), np.where(failed, upper, np.inf)


def for_each(rows: Array, count: int) -> tuple[Array, Array]:
    """Repeat rows for ``count`` replicates, and number the replicate of each."""
    return np.tile(rows, count), np.repeat(np.arange(count), len(rows))
