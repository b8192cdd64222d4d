"""Naika and Pasha, "Estimation of the Parameters in Perturbed Weibull Model Using EM Algorithm".

The names are the paper's: phi is `p`, theta is `scale`, alpha is `shape` and s is `width`.
"""

import numpy as np
from scipy import special, stats
from textbook import assert_same_iterates

import survem

x = survem.datasets.load("aarset")["time"].to_numpy()
s, alpha = 18.0, 1.5
MODEL = survem.PerturbedWeibull(x, width=s, fixed={"shape": alpha})


def density_terms(phi, theta):
    """The two terms of (1.1)."""
    return phi / s * (x <= s), (1 - phi) * stats.weibull_min.pdf(x, alpha, scale=theta)


def loglike(phi, theta):
    """The log of (1.2)."""
    return np.log(sum(density_terms(phi, theta))).sum()


def em_step(phi, theta):
    """Steps (B) and (C) of Section 4."""
    uniform, weibull = density_terms(phi, theta)
    small = x <= s
    w = (weibull / (uniform + weibull))[small]
    n_l, n_g = small.sum(), (~small).sum()
    powers = np.sum(x[~small] ** alpha) + w @ x[small] ** alpha
    return (n_l - w.sum()) / len(x), (powers / (n_g + w.sum())) ** (1 / alpha)


def test_em_gives_the_papers_iterates():
    assert_same_iterates(MODEL, {"p": 0.6, "scale": 20.0}, em_step, loglike, n_iterations=4)


def test_the_default_start_is_the_papers():
    first = MODEL.fit("em", accelerate=False, search=False).history[["p", "scale"]].iloc[0]
    np.testing.assert_allclose(first, [np.mean(x <= s), x.mean() / special.gamma(1 + 1 / alpha)])
