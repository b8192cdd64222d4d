"""Elshahat, "Quasi-likelihood Estimation of the Parameters of the Weibull Extension Model".

The paper's alpha is `scale`, its beta is `shape`, and its lambda is `eta` / `scale`.
"""

import numpy as np
import pytest
from scipy import special
from textbook import argmax, assert_same_iterates, lifetimes_within

import survem

AARSET = survem.datasets.load("aarset")["time"].to_numpy()


def log_sf(t, alpha, beta, eta):
    """From (2)."""
    return -eta * (np.exp((t / alpha) ** beta) - 1)


def log_pdf(t, alpha, beta, eta):
    """The log of (1)."""
    log_hazard = np.log(eta / alpha * beta) + (beta - 1) * np.log(t / alpha) + (t / alpha) ** beta
    return log_hazard + log_sf(t, alpha, beta, eta)


def test_em_imputes_the_censored_lifetimes():
    end = 80.0
    failures, n_censored = AARSET[end > AARSET], np.sum(end <= AARSET)

    def loglike(*params):
        return log_pdf(failures, *params).sum() + n_censored * log_sf(end, *params)

    def em_step(*current):
        t, chance = lifetimes_within(lambda t: log_pdf(t, *current), end)

        def q(*new):
            return log_pdf(failures, *new).sum() + n_censored * chance @ log_pdf(t, *new)

        return argmax(q, current)

    model = survem.WeibullExtension(np.minimum(AARSET, end), status=end > AARSET)
    assert_same_iterates(model, {"scale": 20.0, "shape": 0.6, "eta": 0.15}, em_step, loglike)


def test_with_complete_data_one_m_step_maximises_the_likelihood():
    start = [20.0, 0.6, 0.15]
    fit = survem.WeibullExtension(AARSET).fit("em", start, accelerate=False)
    expected = argmax(lambda *params: log_pdf(AARSET, *params).sum(), start)
    np.testing.assert_allclose(fit.history[fit.params.index].iloc[1], expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["aarset", "wang"])
def test_quasi_likelihood_fixes_the_mean_and_the_likelihood_decides_the_rest(name):
    t = survem.datasets.load(name)["time"].to_numpy()
    mu = t.mean()  # The root of the quasi-score (14).
    e, chance = lifetimes_within(lambda e: -e, 0.0)

    def alpha_for(beta, eta):
        # The mean is alpha E[log(1 + E / eta) ^ (1 / beta)], with E a unit exponential.
        return mu / (chance @ special.log1p(e / eta) ** (1 / beta))

    beta, eta = argmax(lambda *rest: log_pdf(t, alpha_for(*rest), *rest).sum(), [0.6, 0.2])
    fit = survem.WeibullExtension(t).fit("quasi")
    np.testing.assert_allclose(fit.params, [alpha_for(beta, eta), beta, eta], rtol=1e-7)
    assert fit.quasi_llf == pytest.approx(-t.sum() / mu - len(t) * np.log(mu), rel=1e-12)  # (15)
