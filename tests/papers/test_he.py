"""He, "Likelihood Inference for Discrete Weibull Data with Left Truncation and Right Censoring".

The paper's alpha is `shape`, its q is exp(-scale ^ -shape), and its T is `entry` + 1.
"""

from collections import Counter

import numpy as np
import pytest
from scipy import stats
from textbook import argmax, assert_same_iterates, lifetimes_within, weibull_log_pdf

import survem

G, H = stats.geom(0.06), stats.poisson(2, loc=1)
START = {"scale": 4.0, "shape": 0.9}


def draw(n, rng):
    x = np.ceil(6 * rng.weibull(1.3, n))
    y, t = G.rvs(n, random_state=rng), H.rvs(n, random_state=rng)
    seen = np.minimum(x, y) >= t
    return np.minimum(x, y)[seen], (x <= y)[seen], t[seen] - 1.0, int(n - seen.sum())


z, failed, entry, n_0 = draw(60, np.random.default_rng(0))
k = np.arange(1.0, 60)  # No unit enters later than this, to within rounding.


def sf(k, scale, alpha):
    return np.exp(-((k / scale) ** alpha))


def log_pmf(k, scale, alpha):
    """log(q^((k-1)^alpha) - q^(k^alpha)), written so that late cycles do not underflow."""
    before, after = ((k - 1) / scale) ** alpha, (k / scale) ** alpha
    return -before + np.log(1 - np.exp(before - after))


def seen_loglike(*params):
    return log_pmf(z[failed], *params).sum() + np.log(sf(z[~failed], *params)).sum()


def u(*params):
    """The chance that a unit goes unseen, from Section 2."""
    return 1 - H.pmf(k) @ (G.sf(k - 1) * sf(k - 1, *params))


def design_loglike(*params):
    return seen_loglike(*params) + n_0 * np.log(u(*params))


def design_q(*current):
    """The E-step of Section 3.1."""
    psi_1 = np.exp(log_pmf(k, *current)) * G.sf(k - 1) * H.sf(k) / u(*current)
    psi_2 = G.pmf(k) * sf(k, *current) * H.sf(k) / u(*current)

    def q(scale, alpha):
        unseen = psi_1 @ log_pmf(k, scale, alpha) - psi_2 @ (k / scale) ** alpha
        return seen_loglike(scale, alpha) + n_0 * unseen

    return q


def em_step(*current):
    return argmax(design_q(*current), current)


def ecm_step(scale, alpha):
    """Maximise over q given alpha, and then over alpha given q. Holding q holds scale ^ alpha."""
    q = design_q(scale, alpha)
    (power,) = argmax(lambda power: q(power ** (1 / alpha), alpha), [scale**alpha])
    (alpha,) = argmax(lambda alpha: q(power ** (1 / alpha), alpha), [alpha])
    return power ** (1 / alpha), alpha


@pytest.mark.parametrize(("method", "step"), [("em", em_step), ("ecm", ecm_step)])
def test_known_design(method, step):
    design = survem.Design(censoring=G, entry=stats.poisson(2))
    model = survem.DiscreteWeibull(z, status=failed, entry=entry, design=design, n_unseen=n_0)
    assert_same_iterates(model, START, step, design_loglike, method)


@pytest.mark.parametrize("latent", ["unseen", "conditional"])
def test_conditional_likelihood(latent):
    late = entry[entry > 0]

    def loglike(*params):
        return seen_loglike(*params) - np.log(sf(late, *params)).sum()

    def step(*current):
        def impute(count, *ends):
            t, chance = lifetimes_within(lambda t: weibull_log_pdf(t, *current), *ends)
            return t, count * chance

        # A censored unit gets its continuous lifetime, and so does each unit that failed unseen.
        imputed = [impute(n, c) for c, n in Counter(z[~failed]).items()]
        if latent == "unseen":
            entries = Counter(late).items()
            imputed += [impute(n * (1 / sf(e, *current) - 1), 0, e) for e, n in entries]
        t, counts = np.hstack(imputed)

        def q(*new):
            complete = log_pmf(z[failed], *new).sum() + counts @ weibull_log_pdf(t, *new)
            return complete - (np.log(sf(late, *new)).sum() if latent == "conditional" else 0)

        return argmax(q, current)

    model = survem.DiscreteWeibull(z, status=failed, entry=entry)
    assert_same_iterates(model, START, step, loglike, latent=latent)
