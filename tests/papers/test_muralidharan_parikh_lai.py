"""Muralidharan, Parikh and Lai, "A Bayesian Analysis on Weibull Model Allowing Nearly
Instantaneous Failures".

The paper's lambda is 1 / `scale`, its alpha is `shape`, and its d is `width`.
"""

from functools import partial

import numpy as np
import pytest
from scipy import optimize
from textbook import assert_same_iterates, weibull_log_pdf, weighted_weibull

import survem

WOOD = survem.datasets.load("wood_dryness")["value"].to_numpy()
x = np.r_[0.135 * np.arange(1, 29) / 28, WOOD[28:]]
START = {"p": 0.4, "scale": 0.5, "shape": 0.9}


def density_terms(d, x0, p, scale, alpha):
    """The two terms of (1)."""
    inside = (x0 <= x) & (x <= x0 + d)
    return p / d * inside, (1 - p) * np.exp(weibull_log_pdf(x, scale, alpha))


def loglike(d, x0, *params):
    return np.log(sum(density_terms(d, x0, *params))).sum()


def e_step(d, x0, *params):
    """(7), with the indicator that the paper leaves out."""
    early, main = density_terms(d, x0, *params)
    return early / (early + main)


def em_step(d, x0, *params):
    """(8), and the joint solution of (10) and (11)."""
    z = e_step(d, x0, *params)
    return z.mean(), *weighted_weibull(x, 1 - z)


def ecm_step(d, x0, p, scale, alpha):
    """(8), then (10) at the current alpha, then (11) at the new lambda."""
    z = e_step(d, x0, p, scale, alpha)
    lam = (np.sum(1 - z) / ((1 - z) @ x**alpha)) ** (1 / alpha)

    def score(alpha):
        return (1 - z) @ (1 / alpha + np.log(lam * x) - (lam * x) ** alpha * np.log(lam * x))

    return z.mean(), 1 / lam, optimize.brentq(score, 0.05, 50, xtol=1e-14)


@pytest.mark.parametrize("x0", [0.0, 0.02])
@pytest.mark.parametrize(("method", "step"), [("em", em_step), ("ecm", ecm_step)])
def test_iterates_with_a_known_width(method, step, x0):
    model, d = survem.InstantaneousWeibull(x, width=0.14, start=x0), 0.14
    assert_same_iterates(model, START, partial(step, d, x0), partial(loglike, d, x0), method)


def test_an_estimated_width_is_the_best_failure_time_and_stays_there():
    def profile(d):
        params = START.values()
        for _ in range(25):
            params = em_step(d, 0.0, *params)
        return loglike(d, 0.0, *params)

    # The width covers two failures and leaves three. The paper's update, max(x), leaves none.
    d = max(np.sort(x)[1:-3], key=profile)
    model = survem.InstantaneousWeibull(x)
    assert model.fit("em").params["width"] == d

    def step(p, scale, alpha, d):
        return *em_step(d, 0.0, p, scale, alpha), d

    def at(p, scale, alpha, d):
        return loglike(d, 0.0, p, scale, alpha)

    assert_same_iterates(model, START | {"width": d}, step, at)


def test_with_a_point_mass_nothing_is_missing_and_one_step_is_enough():
    fit = survem.InstantaneousWeibull(WOOD, width=0).fit("em", START, accelerate=False)
    expected = [28 / 40, *weighted_weibull(WOOD[28:], np.ones(12))]
    np.testing.assert_allclose(fit.history[list(START)].iloc[1], expected, rtol=1e-8)
    np.testing.assert_allclose(fit.params, expected, rtol=1e-8)
