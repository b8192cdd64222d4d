"""The size of a reliability demonstration test."""

from __future__ import annotations

import bisect
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from survem._errors import DataError, quietly, require_positive, require_probability
from survem._limits import require_count

# Floats count whole units exactly up to here.
_MOST_UNITS = 10**15
# A plan that meets its confidence but for rounding does meet it.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class DemonstrationTest:
    """A plan: test ``n`` units for ``test_time`` each, and pass if at most ``failures`` fail.

    Attributes
    ----------
    n : int
        The number of units. A unit that fails is not replaced.
    test_time : float
        How long each unit is on test.
    failures : int
        The most failures with which the test is passed.
    reliability, time, confidence : float
        What a pass demonstrates.
    shape, acceleration : float
        What the plan assumes.

    Examples
    --------
    >>> plan = survem.demonstration_test(0.95, 1000, 0.9, shape=2, test_time=1500, failures=1)
    >>> plan.n, plan.test_time
    (35, 1500.0)
    """

    n: int
    test_time: float
    failures: int
    reliability: float
    time: float
    confidence: float
    shape: float
    acceleration: float

    @quietly
    def pass_probability(self, reliability: ArrayLike) -> Any:
        """Return the probability that a product passes, which is the operating characteristic.

        Parameters
        ----------
        reliability : float or array_like
            The product's true reliability at ``time``.

        Returns
        -------
        float or ndarray
            One minus the producer's risk. At the target it is at most 1 - ``confidence``.

        Examples
        --------
        >>> plan = survem.demonstration_test(0.9, 1000, 0.9, shape=2, test_time=1000)
        >>> plan.pass_probability([0.9, 0.99]).round(3).tolist()
        [0.098, 0.802]
        """
        given = np.asarray(reliability)
        if given.dtype.kind not in "fiu" or not np.all((given >= 0) & (given <= 1)):
            raise DataError(f"reliability must lie between 0 and 1, not {reliability!r}.")
        lives = self.acceleration * self.test_time / self.time
        return _passes(self.n, self.failures, _chance_of_failing(given, lives, self.shape))

    def __str__(self) -> str:
        allowed = f"at most {self.failures:,} fail{'s' * (self.failures == 1)}"
        return (
            f"Test {self.n:,} unit{'s' * (self.n > 1)} for a time of {self.test_time:,.6g}. If "
            f"{allowed if self.failures else 'none fails'}, the reliability at {self.time:,.6g} is "
            f"at least {100 * self.reliability:.10g}%, with "
            f"{100 * self.confidence:.10g}% confidence."
        )


def _chance_of_failing(reliability: Any, lives: float, shape: float) -> Any:
    return -np.expm1(np.log(reliability) * np.power(lives, shape))


def _passes(n: int, failures: int, chance: Any) -> Any:
    """Return the binomial probability of at most so many failures."""
    return special.betaincc(failures + 1.0, float(n - failures), chance)


@quietly
def demonstration_test(
    reliability: float,
    time: float,
    confidence: float,
    shape: float,
    n: int | None = None,
    test_time: float | None = None,
    failures: int = 0,
    acceleration: float = 1,
) -> DemonstrationTest:
    """Plan a reliability demonstration test: how many units, or for how long.

    The plan is the smallest that a product just at the target passes with a probability of at most
    1 - ``confidence``. Such a product has Weibull lifetimes, so each unit fails on test with the
    probability 1 - reliability ^ ((acceleration * test_time / time) ^ shape). The number of
    failures is binomial.

    Parameters
    ----------
    reliability : float
        The target: the proportion of units that outlive ``time`` in use, such as 0.9.
    time : float
        The required life in use.
    confidence : float
        The confidence level of the demonstration, such as 0.95.
    shape : float
        The known Weibull shape. It has no effect if the test is worth exactly ``time`` in use.
    n : int, optional
        The number of units. Give either this or ``test_time``.
    test_time : float, optional
        How long each unit is on test, in the unit of ``time``.
    failures : int
        The most failures with which the test is passed.
    acceleration : float
        The acceleration factor: how many hours in use equal one hour on test.

    Returns
    -------
    DemonstrationTest
        The plan, with both ``n`` and ``test_time``.

    See Also
    --------
    Weibull.weibayes : Gives what a finished test has demonstrated.

    Examples
    --------
    >>> survem.demonstration_test(0.9, 1000, 0.9, shape=2, test_time=1000).n
    22
    >>> round(survem.demonstration_test(0.9, 1000, 0.9, shape=2, n=10).test_time)
    1478
    """
    require_probability("reliability", reliability)
    require_probability("confidence", confidence)
    for name, value in (("time", time), ("shape", shape), ("acceleration", acceleration)):
        require_positive(name, value)
    failures = require_count("failures", failures, _MOST_UNITS, least=0)
    if test_time is not None and n is None:
        require_positive("test_time", test_time)
        chance = _chance_of_failing(reliability, acceleration * test_time / time, shape)
        n = _fewest_units(failures, chance, confidence)
    elif n is not None and test_time is None:
        n = require_count("n", n, _MOST_UNITS)
        if n <= failures:
            raise DataError(
                f"n must be larger than failures: with n={n} and failures={failures}, every "
                "product passes."
            )
        chance = special.betaincinv(failures + 1.0, float(n - failures), confidence)
        lives = (np.log1p(-chance) / np.log(reliability)) ** (1 / shape)
        test_time = lives * time / acceleration
        require_positive("The test_time that follows from this shape and reliability", test_time)
    else:
        raise DataError(
            "Give exactly one of n and test_time, and the plan finds the other. "
            + ("Neither was given." if n is None else "Both were given.")
        )
    target = map(float, (reliability, time, confidence, shape, acceleration))
    return DemonstrationTest(n, float(test_time), failures, *target)


def _fewest_units(failures: int, chance: float, confidence: float) -> int:
    def is_enough(n: int) -> bool:
        return bool(_passes(n, failures, chance) <= (1 - confidence) * (1 + _ROUNDING))

    n = bisect.bisect_left(range(_MOST_UNITS + 1), True, failures + 1, key=is_enough)
    if n > _MOST_UNITS:
        raise DataError(
            f"This test would need more than {_MOST_UNITS:,} units. Give a longer test_time, in "
            "the same unit as time."
        )
    return n
