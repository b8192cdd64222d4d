"""The predictive distribution of a number of failures: a mixture of binomials.

Given the parameters, the count is a sum of independent Bernoulli variables with probabilities q_i.
It is approximated by the binomial with the same mean m = sum(q_i) and the same variance. That
binomial has the probability q = sum(q_i^2) / m, and m / q trials. The uncertainty of the parameters
moves the q_i through a standard normal score z, and anything else that the units share moves them
through a second score. The mixture over both scores is a sum over a grid.
"""

import bisect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from survem._types import Array

#: The normal scores at which the units' chances are needed.
KNOTS = np.linspace(-5.0, 5.0, 51)
_SCORES = np.linspace(-5.0, 5.0, 1001)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
# Multiples of the golden ratio scatter the second score evenly over each stretch of the first.
_SECOND_SCORES = special.ndtri((0.5 + np.arange(-500, 501) * (5**0.5 - 1) / 2) % 1)
# From this variance on, a binomial is as good as normal.
_NORMAL_VARIANCE = 1e8
_LARGEST_COUNT = 2**60

#: The times from now at which a period begins and ends. None begins now, and takes in the
#: failures of new units at age 0.
Period = tuple[float | None, float]


class Count(NamedTuple):
    """A future count: its mean, the mean's standard error, and its predictive quantile function."""

    expected: float
    se: float
    quantile: Callable[[float], float]


class CountDistribution(NamedTuple):
    """The binomials, each with its mean m and its probability q, one for each normal score."""

    means: Array
    chances: Array
    #: The largest possible count.
    most: float

    @classmethod
    def of(cls, sums: Array, units: float, extra_sd: float) -> "CountDistribution":
        """Interpolate ``sums``, which holds sum(q_i) and sum(q_i^2), of shape (2, knots).

        ``extra_sd`` is the standard deviation that the second score adds to the log of the
        cumulative hazard, -log(1 - m / units).
        """
        proportion = np.clip(sums[0] / units, 1e-300, 1 - 1e-16)
        # The mean square over the squared mean is 1 if all the chances are equal.
        unevenness = np.fmax(sums[1] / sums[0] / proportion, 1.0)
        log_hazard, log_unevenness = interpolate.pchip_interpolate(
            KNOTS, np.log([-np.log1p(-proportion), unevenness]), _SCORES, axis=1
        )
        proportion = -np.expm1(-np.exp(log_hazard + extra_sd * _SECOND_SCORES))
        chances = np.clip(proportion * np.exp(log_unevenness), 1e-300, 1.0)
        return cls(units * proportion, chances, float(np.ceil(units)))

    def cdf(self, count: int) -> float:
        """Return P(N <= k), the mean over the scores of 1 - I_q(k + 1, m / q - k).

        I is the regularised incomplete beta function, which allows a fractional number of trials.
        Far in a tail, or for a huge variance, the normal approximation takes its place.
        """
        spare, variances = self.means / self.chances - count, self.means * (1 - self.chances)
        below = special.ndtr((count + 0.5 - self.means) / np.sqrt(variances))
        exact = (variances < _NORMAL_VARIANCE) & (
            np.abs(count - self.means) < 50 + 10 * variances**0.5
        )
        tails = special.betainc(count + 1.0, np.maximum(spare[exact], 1e-300), self.chances[exact])
        below[exact] = np.where(spare[exact] > 1e-9, 1 - tails, 1.0)
        return float(_WEIGHTS @ below)

    def quantile(self, prob: float) -> float:
        """Return the least count whose cdf reaches a probability."""
        guess = _normal_quantile(self.means, self.means * (1 - self.chances), prob)
        return _least_count(self.cdf, prob, guess, int(self.most))


class UnboundedCount(NamedTuple):
    """A mixture of counts with no upper limit, each given by its first three cumulants.

    Each is taken to be a binomial or a negative binomial, shifted. These two form one family, with
    the variance m (1 - q) and the third cumulant m (1 - q) (1 - 2q), where q < 0 gives the negative
    binomial. The shift makes up the mean. This is exact for a Poisson count, and for a young fleet.
    """

    means: Array
    variances: Array
    chances: Array

    @classmethod
    def of(
        cls, expected: float, scores: Array, cumulants: Array, extra_sd: float, widening: float
    ) -> "UnboundedCount":
        """Interpolate ``cumulants``, of shape (3, scores), and scale their mean to ``expected``.

        ``extra_sd`` is the standard deviation that the second score adds to the log of the mean.
        Both scores have the standard deviation ``widening``.
        """
        means = np.maximum(cumulants[0], 1e-300)
        dispersions = np.clip(cumulants[1] / means, 1e-12, 1e12)
        chances = np.clip(np.nan_to_num((1 - cumulants[2] / cumulants[1]) / 2), -1e6, 1 - 1e-9)
        logs = np.log(means) - np.log(means[scores == 0])
        wide = _SCORES * widening
        inside = np.clip(wide, scores[0], scores[-1])
        log_ratio, dispersion, chance = interpolate.pchip_interpolate(
            scores, [logs, dispersions, chances], inside, axis=1
        )
        slopes = (np.diff(logs) / np.diff(scores))[np.where(wide < 0, 0, -1)]
        log_ratio += slopes * (wide - inside) + extra_sd * widening * _SECOND_SCORES
        means = np.clip(expected * np.exp(log_ratio), 1e-200, _LARGEST_COUNT)
        return cls(means, means * dispersion, chance)

    def cdf(self, count: int) -> float:
        """Return P(N <= count), the mean over the scores.

        After the shift, with m / q trials, P(N <= k) is 1 - I_q(k + 1, m / q - k) for q > 0, and
        1 - I_(q / (q - 1))(k + 1, -m / q) for q < 0.
        """
        q = np.where(np.abs(self.chances) < 1e-6, 1e-6, self.chances)
        m = self.variances / (1 - q)
        k = count - (self.means - m)
        below = special.ndtr((count + 0.5 - self.means) / np.sqrt(self.variances))
        exact = (self.variances < _NORMAL_VARIANCE) & (k > -1) & ((q < 0) | (k < m / q))
        a, b, x = k + 1, np.where(q > 0, m / q - k, -m / q), np.where(q > 0, q, q / (q - 1))
        below = np.where(self.variances < _NORMAL_VARIANCE, k > -1, below)
        below[exact] = 1 - special.betainc(a[exact], b[exact], x[exact])
        return float(_WEIGHTS @ below)

    def quantile(self, prob: float) -> float:
        """Return the least count whose cdf reaches a probability."""
        guess = _normal_quantile(self.means, self.variances, prob)
        return _least_count(self.cdf, prob, guess, _LARGEST_COUNT)


def _normal_quantile(means: Array, variances: Array, prob: float) -> float:
    """Return a quantile of the normal distribution with a mixture's mean and variance."""
    mean = np.sum(_WEIGHTS * means)
    variance = np.sum(_WEIGHTS * (variances + (means - mean) ** 2))
    return float(np.nan_to_num(mean + special.ndtri(prob) * np.sqrt(variance)))


def _least_count(cdf: Callable[[int], float], prob: float, guess: float, most: int) -> float:
    """Enclose a quantile by growing steps from a guess, and then bisect. It is at most ``most``."""
    low, high, step = 0, most, 1
    count = min(max(round(guess), 0), most - 1)
    while low <= count < high:
        if cdf(count) >= prob:
            high, count = count, count - step
        else:
            low, count = count + 1, count + step
        step *= 4
    return float(bisect.bisect_left(range(most), prob, low, high, key=cdf))
