"""Laplace's test for a trend in the rate of recurrent events."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survem._data.repairs import changes
from survem._errors import DataError, require_choice
from survem._estimators.covariance import SANDWICHES
from survem._inference.fit import Fit
from survem._likelihood.clustered.repairs import Repairs


class TrendTest(NamedTuple):
    """The result of a test for trend, from ``results.trend_test``.

    Attributes
    ----------
    statistic : float
        Laplace's statistic, which is standard normal if the rate of events is constant. It is
        positive if events become more frequent with age.
    pvalue : float
        The probability of a statistic that is at least as extreme, under a constant rate.

    Examples
    --------
    >>> fit = survem.Weibull([50, 80, 95, 100], unit_id=1, recurrent=True).fit()
    >>> round(fit.trend_test().statistic, 2)
    1.5
    """

    statistic: float
    pvalue: float


def trend_test(fit: Fit, alternative: str) -> TrendTest:
    """Return Z = sum(u_j - T / 2) / sqrt(sum(T^2 / 12)), with a term for each event.

    A series is a unit's rows for as long as its covariates stay the same. It was observed for the
    time T in all, and u_j is the observed time before event j. At a constant rate the u_j are
    uniform on (0, T), whatever that rate is. An event that ends its series is no such draw, and is
    left out. After a sandwich fit, the variance is the sum of the squares of the clusters' totals.
    """
    require_choice("alternative", alternative, ("two-sided", "increasing", "decreasing"))
    likelihood = fit.data.require_rows("trend_test").likelihood
    data, rows = likelihood.data, likelihood.data.order
    repairs, counts = Repairs.of(data, rows), data.counts[rows]
    begins = repairs.first | np.append(True, changes(likelihood.covariates.values(), rows))
    series, lengths = np.cumsum(begins) - 1, repairs.stop - repairs.start
    before = Repairs(repairs.start, repairs.stop, repairs.failed, series, series).earlier(lengths)
    total, last = np.bincount(series, lengths)[series], np.roll(begins, -1)
    closed = np.bincount(series, ~repairs.failed & (repairs.stop == repairs.stop[last][series])) > 0
    drawn = repairs.failed & ~(last & ~closed[series])
    scores = (before + lengths - total / 2) * drawn
    if fit.cov_type not in SANDWICHES:
        variance = counts @ (drawn * total**2) / 12
    elif fit.data.sampled or data.cluster is not None:
        variance = np.sum(np.bincount(repairs.place, counts * scores) ** 2)
    else:
        variance = counts[repairs.first] @ np.bincount(repairs.place, scores) ** 2
    if not variance > 0:
        raise DataError(
            "The test for trend needs events inside a period in which a unit's covariates stay the "
            "same. Fit an Exponential with the same arguments, and use compare_lr_test."
        )
    z = counts @ scores / np.sqrt(variance)
    tails = {"increasing": special.ndtr(-z), "decreasing": special.ndtr(z)}
    return TrendTest(float(z), float(tails.get(alternative, 2 * min(tails.values()))))
