"""New samples of a life test with Type II censoring, which stops at its r-th failure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from survem._data.observations import Observations
from survem._inference.resampling.censoring import strata_of
from survem._likelihood.law import in_rows
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.stack import Samples
from survem._numerics.streams import Streams
from survem._types import Array


class StoppedAtFailure:
    """The rows form tests, each stopped at a failure, with groups of equal covariates in them."""

    def __init__(self, likelihood: Likelihood, tests: Array) -> None:
        self._likelihood, data = likelihood, likelihood.data
        lines = np.vstack([tests, *likelihood.covariates.values()])
        _, self._rows, groups = np.unique(lines, return_index=True, return_inverse=True, axis=1)
        self._tests, self._sizes = tests[self._rows], np.bincount(groups.ravel(), data.counts)
        self._failures = np.bincount(tests, data.counts * data.failed).astype(int)
        # Only the first r lifetimes of a group can come before its test stops.
        self._drawn = np.minimum(self._sizes, self._failures[self._tests]).astype(int)

    @classmethod
    def of(cls, likelihood: Likelihood, theta: Array) -> StoppedAtFailure | None:
        """Recognise survivors that were all censored at the last failure: of all, or of a group."""
        data, used = likelihood.data, likelihood.data.counts > 0
        survived = ~data.failed & used
        plain = data.lower.ndim == 1 and not data.truncated and not np.any(data.counts % 1)
        if data.clustered or not (plain and survived.any() and np.all(data.exact | ~data.failed)):
            return None
        # These draws know nothing of a delay before the lifetime begins.
        if likelihood.law.origin is not None:
            return None
        # Where a time has a probability of its own, a failure meets the end of the test by chance.
        lifetime = likelihood.law.lifetime(
            likelihood.row_predictors(theta), likelihood.law.members[0]
        )
        if np.any(survived & (lifetime.log_sf_before(data.lower) != lifetime.log_sf(data.lower))):
            return None
        for tests in (np.zeros(len(data), int), strata_of(dict(likelihood.covariates), len(data))):
            last = np.zeros(tests.max() + 1)
            np.maximum.at(last, tests, data.lower * (data.failed & used))
            if np.allclose(data.lower[survived], last[tests[survived]], rtol=1e-9, atol=0):
                return cls(likelihood, tests)
        return None

    def draw(self, theta: Array, streams: Streams) -> Samples:
        """Draw each group's first order statistics, and stop each test at its own r-th failure.

        In a group of n units, H(T_(k)) is the sum of E_j / (n - j + 1) over j <= k, for independent
        unit exponentials E_j (Renyi). So the cost does not grow with n.
        """
        count, groups = streams.count, np.repeat(np.arange(len(self._rows)), self._drawn)
        firsts = np.cumsum(self._drawn) - self._drawn
        at_risk = self._sizes[groups] - (np.arange(len(groups)) - firsts[groups])
        rng = streams.for_rows(np.repeat(np.arange(count), len(groups)))
        spacings = rng.standard_exponential(count * len(groups)).reshape(count, -1) / at_risk
        totals = np.cumsum(spacings, axis=1)
        cumhazards = totals - (totals - spacings)[:, firsts[groups]]
        by_row = self._likelihood.row_predictors(theta)
        params = in_rows(by_row, self._rows[groups])
        law = self._likelihood.law
        times, stops = law.lifetime(params, law.members[0]).time_at(-cumhazards), []
        for test, r in enumerate(self._failures):
            own = np.sort(times[:, self._tests[groups] == test], axis=1)
            stops.append(own[:, r - 1] if r else np.zeros(count))
        # If too few units can fail, the test lasts as long as it did.
        ends = np.nan_to_num(np.transpose(stops), posinf=self._likelihood.data.lower.max())
        failed = times <= ends[:, self._tests[groups]]
        before = np.cumsum(np.column_stack([np.zeros(count), failed]), axis=1)
        survivors = self._sizes - (before[:, firsts + self._drawn] - before[:, firsts])
        weight = np.column_stack([failed, survivors])
        owner, columns = weight.nonzero()
        time = np.column_stack([times, ends[:, self._tests]])[owner, columns]
        data = Observations.from_status(time, columns < len(groups), weight=weight[owner, columns])
        rows = np.append(self._rows[groups], self._rows)[columns]
        if cause_sampler := law.cause_sampler(self._likelihood.data, by_row):
            params = in_rows(by_row, rows)
            causes = cause_sampler(params, streams.for_rows(owner), time)
            data = replace(data, candidate_sets=causes * data.failed)
        return Samples(rows, data, owner, count)
