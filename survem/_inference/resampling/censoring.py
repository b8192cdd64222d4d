"""How the sample's units were observed, so that new lifetimes can be observed alike."""

import numpy as np

from survem._data.observations import Observations
from survem._types import Array

_MOST_STRATA, _LEAST_ROWS_PER_STRATUM = 50, 4


class CensoringTimes:
    """Draws the age at which the unit would have been censored.

    A survivor keeps its own. A unit that failed gets one from the Kaplan-Meier estimate of
    the censoring distribution, given that it came no earlier than the failure (Davison and
    Hinkley's conditional bootstrap). Each stratum has its own estimate.
    """

    def __init__(
        self, last_seen: Array, censored: Array, entry: Array, counts: Array, strata: Array
    ) -> None:
        self._own = np.where(censored, last_seen, np.nan)
        self._reached, self._end = np.zeros(len(counts)), np.zeros(len(counts), int)
        times, cumhazards, offset, size = [], [], 0.0, 0
        for stratum in range(strata.max() + 1):
            (rows,) = np.nonzero(strata == stratum)
            ages, hazard = _censoring_hazard(
                last_seen[rows], censored[rows], entry[rows], counts[rows]
            )
            cumhazard = offset + np.cumsum(np.append(0.0, hazard))
            self._reached[rows] = cumhazard[np.searchsorted(ages, last_seen[rows])]
            size += len(ages) + 1
            self._end[rows], offset = size - 1, cumhazard[-1]
            times.append(np.append(ages, np.inf))
            cumhazards.append(np.append(cumhazard[1:], offset))
        self._times, self._cumhazard = np.concatenate(times), np.concatenate(cumhazards)

    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return an age for each of the given rows."""
        levels = self._reached[rows] + rng.standard_exponential(len(rows))
        drawn = self._times[np.minimum(np.searchsorted(self._cumhazard, levels), self._end[rows])]
        return np.where(np.isnan(self._own[rows]), drawn, self._own[rows])


def _censoring_hazard(
    last_seen: Array, censored: Array, entry: Array, counts: Array
) -> tuple[Array, Array]:
    """Return the censoring ages, and -log(1 - c_j / n_j) at each: c_j of n_j were censored.

    A unit exponential, set against the sums of these, draws from the Kaplan-Meier estimate.
    """
    counts = counts * (last_seen > entry)
    censored = censored & (counts > 0)
    ages, position = np.unique(last_seen[censored], return_inverse=True)
    stopped = np.bincount(position, counts[censored], len(ages))
    # A unit that fails at an age is no longer at risk of being censored then.
    joined = np.bincount(np.searchsorted(ages, entry, "right"), counts, len(ages) + 1)
    left = np.bincount(np.searchsorted(ages, last_seen, "left"), counts, len(ages) + 1)
    others = np.cumsum(joined - left)[:-1]
    return ages, np.minimum(np.log1p(stopped / np.maximum(others, 0.0)), 50.0)


def strata_of(covariates: dict[str, Array], size: int) -> Array:
    """Number the groups of equal covariates, if there are few enough to be test conditions."""
    if not covariates:
        return np.zeros(size, int)
    lines = np.vstack(list(covariates.values()))
    mixed = np.random.default_rng(0).random(len(lines)) / np.maximum(
        np.abs(lines).max(axis=1), 1e-300
    )
    patterns, strata = np.unique((mixed[:, None] * lines).sum(axis=0), return_inverse=True)
    few = len(patterns) <= min(_MOST_STRATA, size / _LEAST_ROWS_PER_STRATUM)
    return strata if few else np.zeros(size, int)


class Inspections:
    """Turns new failure times into intervals, by inspections that do not depend on those times.

    A failed unit keeps the inspection interval that its own row shows. A right-censored unit is
    given that of a randomly chosen failed unit.
    """

    def __init__(self, data: Observations, strata: Array) -> None:
        self._data, used = data, data.counts > 0
        bracketed = data.failed & ~data.exact & used
        self._limits: CensoringTimes | None = None
        if not data.lower[bracketed].any():
            # Below a limit of detection, left censoring is right censoring in reversed time.
            first_seen = np.where(data.failed, data.upper, data.lower)
            never = np.full(len(data), -np.inf)
            self._limits = CensoringTimes(-first_seen, bracketed, never, data.counts, strata)
        grid = np.unique(
            np.concatenate([[0.0, np.inf], data.lower[bracketed], data.upper[bracketed]])
        )
        n_bins = np.searchsorted(grid, data.upper[bracketed]) - np.searchsorted(
            grid, data.lower[bracketed]
        )
        self._common_grid = grid if np.all(n_bins == 1) else None
        self._failures = np.cumsum(data.counts * data.failed)

    def record(self, rows: Array, times: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the ends of the interval in which each row would have seen its failure."""
        if self._limits is not None:
            limits = -self._limits.draw(rows, rng)
            return np.where(times <= limits, 0.0, times), np.maximum(times, limits)
        data = self._data
        borrowed = np.searchsorted(
            self._failures, rng.random(len(rows)) * self._failures[-1], "right"
        )
        like = np.where(data.failed[rows], rows, borrowed)
        gap = data.upper[like] - data.lower[like]
        if self._common_grid is None:
            n_gaps = np.ceil((np.maximum(times, 1e-9 * gap) - data.lower[rows]) / gap)
            upper = data.lower[rows] + n_gaps * gap
            lower = np.where(upper - gap > 1e-9 * gap, upper - gap, 0.0)
        else:
            position = np.maximum(np.searchsorted(self._common_grid, times), 1)
            lower, upper = self._common_grid[position - 1], self._common_grid[position]
        return np.where(gap > 0, lower, times), np.where(gap > 0, upper, times)
