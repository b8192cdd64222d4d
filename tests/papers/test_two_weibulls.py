"""The textbook EM of a mixture of two Weibulls, whose missing data are the components."""

import numpy as np
import pytest
from scipy import stats
from textbook import argmax, assert_same_iterates, weibull_log_pdf, weighted_weibull

import survem

rng = np.random.default_rng(0)
LIFETIMES = np.r_[rng.weibull(1.5, 40), 4 * rng.weibull(4, 60)]
START = {"weight1": 0.6, "scale1": 1.5, "shape1": 1.1, "scale2": 3.0, "shape2": 2.5}


def joint(function, t, weight, scale1, shape1, scale2, shape2):
    """Each component's weight times its density, survival or distribution function."""
    first, second = function(t, shape1, scale=scale1), function(t, shape2, scale=scale2)
    return np.array([weight * first, (1 - weight) * second])


def test_complete_data():
    def loglike(*params):
        return np.log(joint(stats.weibull_min.pdf, LIFETIMES, *params).sum(axis=0)).sum()

    def em_step(*current):
        terms = joint(stats.weibull_min.pdf, LIFETIMES, *current)
        first, second = terms / terms.sum(axis=0)
        return (
            first.mean(),
            *weighted_weibull(LIFETIMES, first),
            *weighted_weibull(LIFETIMES, second),
        )

    assert_same_iterates(survem.WeibullMixture(LIFETIMES), START, em_step, loglike)


@pytest.mark.parametrize("entry", [0.0, 0.3])
def test_right_censored_and_left_truncated_data(entry):
    end, seen = 4.5, LIFETIMES[entry < LIFETIMES]
    failures, n_censored, weibull = seen[seen <= end], np.sum(seen > end), stats.weibull_min

    def loglike(*params):
        failed = np.log(joint(weibull.pdf, failures, *params).sum(axis=0)).sum()
        censored, window = (np.log(joint(weibull.sf, t, *params).sum()) for t in (end, entry))
        return failed + n_censored * censored - len(seen) * window

    def em_step(*current):
        # The expected numbers of each component's failures, survivors and unseen units.
        failed, censored = joint(weibull.pdf, failures, *current), joint(weibull.sf, end, *current)
        failed, censored = failed / failed.sum(axis=0), n_censored * censored / censored.sum()
        window = joint(weibull.sf, entry, *current).sum()
        unseen = len(seen) * joint(weibull.cdf, entry, *current) / window

        def m_step(j):
            def q(scale, shape):
                lost = unseen[j] * np.log(1 - np.exp(-((entry / scale) ** shape))) if entry else 0
                survived = -censored[j] * (end / scale) ** shape
                return failed[j] @ weibull_log_pdf(failures, scale, shape) + survived + lost

            return argmax(q, current[1 + 2 * j : 3 + 2 * j])

        units = failed.sum(axis=1) + censored + unseen
        return units[0] / units.sum(), *m_step(0), *m_step(1)

    time = np.minimum(seen, end)
    model = survem.WeibullMixture(time, status=seen <= end, entry=np.full(len(seen), entry))
    assert_same_iterates(model, START, em_step, loglike)
