"""How well predicted risks agree with right-censored lifetimes, at one time t.

Row i has the weight w_i and the time T_i. Where a failure and a censoring are tied, the failure
comes first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from survem._data.observations import Observations
from survem._types import Array

# Equal rows can differ in the last bits of their predictions, which must not order them.
_TIED = 1e-12


class RiskSets(NamedTuple):
    """Each distinct time, with the units that were at risk, failed and were censored at it."""

    times: Array
    at_risk: Array
    failures: Array
    censored: Array

    @classmethod
    def of(cls, data: Observations) -> RiskSets:
        """Count rows that have positive weights, and no truncation."""
        times, place = np.unique(data.lower, return_inverse=True)
        failures, censored = (
            np.bincount(place, data.counts * x) for x in (data.failed, ~data.failed)
        )
        return cls(times, np.cumsum((failures + censored)[::-1])[::-1], failures, censored)

    def uncensored(self, times: Array | float, before: bool = False) -> Array:
        """Return G(t), the Kaplan-Meier estimate of the censoring distribution, or G(t-)."""
        later = np.append(self.at_risk[1:], 0.0)
        steps = np.where(self.censored > 0, later / (later + self.censored), 1.0)
        places = np.searchsorted(self.times, times, "left" if before else "right")
        return np.append(1.0, np.cumprod(steps))[places]

    def survival(self, time: float) -> tuple[float, float]:
        """Return the Kaplan-Meier estimate of S(t), and Greenwood's standard error of its log."""
        if self.uncensored(time) == 0:
            return np.nan, np.nan
        at_risk, failures = self.at_risk[self.times <= time], self.failures[self.times <= time]
        variance = np.sum(failures / (at_risk * (at_risk - failures)))
        return float(np.prod(1 - failures / at_risk)), float(np.sqrt(variance))


def brier_score(data: Observations, sets: RiskSets, survival: Array | float, time: float) -> float:
    """Return the mean squared error of the predictions S_i(t), with weights for censoring.

    A failure by t adds S_i(t)^2 / G(T_i-), and a survivor past t adds (1 - S_i(t))^2 / G(t). A
    unit that was censored by t adds nothing, but counts in the mean.
    """
    failed, survived = data.failed & (data.lower <= time), data.lower > time
    errors = np.where(failed, survival**2 / sets.uncensored(data.lower, before=True), 0.0)
    errors += np.where(survived, (1 - survival) ** 2 / sets.uncensored(time), 0.0)
    return float(np.average(errors, weights=data.counts))


def concordance(data: Observations, risk: Array, time: float) -> float:
    """Return Harrell's C: the share of the pairs in which the earlier failure has the higher risk.

    A pair (i, j) counts, with the weight w_i w_j, if i failed by t and j outlived it. Equal risks
    count half. Without any pair the result is NaN.

    Rank j is below rank i if, at the highest bit in which they differ, i has the 1. So one sum for
    each bit finds all the lower risks, without a look at every pair.
    """
    ranks, weights = risk_ranks(risk), data.counts
    ends = 2 * np.unique(data.lower, return_inverse=True)[1] + ~data.failed
    failed, span = data.failed & (data.lower <= time), ends.max() + 1

    def pairs(earlier: Array, wanted: Array, groups: Array) -> float:
        """Sum the weights of the pairs of an ``earlier`` row and a later one of a wanted group."""
        keys, first = groups * span + ends, wanted[earlier] * span
        order = np.argsort(keys)
        totals = np.append(0.0, np.cumsum(weights[order]))
        low, high = np.searchsorted(keys[order], [first + ends[earlier] + 1, first + span])
        return weights[earlier] @ (totals[high] - totals[low])

    concordant = pairs(failed, ranks, ranks) / 2
    for bit in range(int(ranks.max()).bit_length()):
        leading = ranks >> bit
        concordant += pairs(failed & (leading % 2 == 1), leading - 1, leading)
    return float(np.divide(concordant, pairs(failed, 0 * ranks, 0 * ranks)))


def risk_ranks(risk: Array) -> Array:
    """Number the distinct values of a risk that is not negative, from 0 upward."""
    values, place = np.unique(risk, return_inverse=True)
    return np.append(0, np.cumsum(values[:-1] < values[1:] * (1 - _TIED)))[place]


def risk_groups(risk: Array, weights: Array, count: int) -> Array:
    """Divide the rows by their risk into at most so many groups of about equal weight."""
    ranks = risk_ranks(risk)
    sizes = np.bincount(ranks, weights)
    groups = np.floor((np.cumsum(sizes) - sizes / 2) / sizes.sum() * count)
    return np.unique(groups, return_inverse=True)[1][ranks]
