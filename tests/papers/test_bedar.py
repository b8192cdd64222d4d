"""Bedar, "Parameters Estimation of the Bivariate Weibull Distribution by EM Algorithm Based on
Censored Samples", and the pairs that share a load, to which he proposes to extend his EM.

The paper's lambda_1, lambda_2 and lambda_3 are `rate1`, `rate2` and `rate12`.
"""

from functools import partial

import numpy as np
from textbook import argmax, assert_same_iterates, lifetimes_within, weibull_log_pdf

import survem


def draw(n, rng):
    """Steps 1 to 3 of Section 5, with more ties and more censoring."""
    z1, z2, z3, t = (rng.weibull(2, n) / np.sqrt(rate) for rate in (0.08, 0.10, 0.06, 0.08))
    lifetimes = np.minimum([z1, z2], z3)
    return np.minimum(lifetimes, t), lifetimes <= t


(x, y), (x_failed, y_failed) = draw(60, np.random.default_rng(0))
ROWS = {"endog": np.c_[x, y], "status": (x_failed, y_failed)}
both, last = x_failed & y_failed, np.maximum(x, y)
# The six kinds of pair in (8).
KINDS = both & (x < y), both & (x > y), both & (x == y)
KINDS += x_failed & ~y_failed, ~x_failed & y_failed, ~x_failed & ~y_failed
n1, n2, n3, n4, n5, n6 = (kind.sum() for kind in KINDS)
failure_times = np.r_[x[x_failed], y[y_failed & ~KINDS[2]]]
RATES = {"rate1": 0.2, "rate2": 0.05, "rate12": 0.1}


def log_jacobian(alpha):
    """The factor alpha t^(alpha - 1) of each distinct failure time in a pair."""
    return np.sum(np.log(alpha) + (alpha - 1) * np.log(failure_times))


def exposures(alpha):
    return np.array([np.sum(t**alpha) for t in (x, y, last)])


def loglike(l1, l2, l3, alpha=2.0):
    """The log of (10)."""
    logs = [n1 + n4, n2 + n5, n3, n1, n2] @ np.log([l1, l2, l3, l2 + l3, l1 + l3])
    return logs + log_jacobian(alpha) - [l1, l2, l3] @ exposures(alpha)


def shocks_step(l1, l2, l3, alpha=None):
    # A member that fails second was ended by its own shock or by the common one.
    own1, own2 = n2 * l1 / (l1 + l3), n1 * l2 / (l2 + l3)
    counts = np.array([n1 + n4 + own1, n2 + n5 + own2, n3 + (n2 - own1) + (n1 - own2)])
    if alpha is None:
        return counts / exposures(2.0)
    (alpha,) = argmax(lambda a: log_jacobian(a) - counts @ np.log(exposures(a)), [alpha])
    return *(counts / exposures(alpha)), alpha


def lifetimes_step(l1, l2, l3):
    """The E-step and the M-step of Section 4."""
    a, b, c = 1 / (l1 + l3), 1 / (l2 + l3), 1 / (l1 + l2 + l3)
    imputed = exposures(2.0) + n6 * c + np.array([n5 * a, n4 * b, n5 * a + n4 * b])

    def q(l1, l2, l3):
        logs = (n1 + n4) * np.log(l1 * (l2 + l3)) + (n2 + n5) * np.log(l2 * (l1 + l3))
        return logs + n3 * np.log(l3) + n6 * np.log(l1 + l2 + l3) - [l1, l2, l3] @ imputed

    return argmax(q, [l1, l2, l3])


def test_the_sample_has_every_kind_of_pair():
    assert min(n1, n2, n3, n4, n5, n6) > 1


def test_bedars_em_imputes_the_lifetimes():
    model = survem.MarshallOlkinWeibull(**ROWS, fixed={"shape": 2})
    assert_same_iterates(model, RATES, lifetimes_step, loglike, latent="lifetimes")


def test_shocks_with_a_known_shape():
    model = survem.MarshallOlkinWeibull(**ROWS, fixed={"shape": 2})
    assert_same_iterates(model, RATES, shocks_step, loglike, latent="shocks")


def test_shocks_with_an_estimated_shape():
    model = survem.MarshallOlkinWeibull(**ROWS)
    assert_same_iterates(model, RATES | {"shape": 1.2}, shocks_step, loglike)


def shared_load_loglike(l1, l2, l12, after1, after2, alpha):
    first = np.minimum(x, y) ** alpha
    logs = [n1 + n4, n2 + n5, n3, n2, n1] @ np.log([l1, l2, l12, after1, after2])
    alone = after1 * np.sum(x**alpha - first) + after2 * np.sum(y**alpha - first)
    return logs + log_jacobian(alpha) - (l1 + l2 + l12) * first.sum() - alone


def shared_load_step(*current):
    """Impute the time of each censored pair's next failure, but not which member it ends."""

    def next_failure(kind, l1, l2, l12, after1, after2, alpha):
        rate = {3: after2, 4: after1, 5: l1 + l2 + l12}[kind]
        return rate ** (-1 / alpha), alpha

    imputed = {}
    for kind in (3, 4, 5):
        scale, alpha = next_failure(kind, *current)
        log_pdf = partial(weibull_log_pdf, scale=scale, shape=alpha)
        imputed[kind] = np.hstack([lifetimes_within(log_pdf, c) for c in last[KINDS[kind]]])

    def q(*new):
        total = shared_load_loglike(*new)
        for kind, (t, chance) in imputed.items():
            scale, alpha = next_failure(kind, *new)
            # The log of f(t) / S(c), with c the censoring time.
            total += chance @ weibull_log_pdf(t, scale, alpha)
            total += np.sum((last[KINDS[kind]] / scale) ** alpha)
        return total

    return argmax(q, current)


def test_shared_load():
    start = RATES | {"rate1_after": 0.3, "rate2_after": 0.1, "shape": 1.5}
    model = survem.ProschanSulloWeibull(**ROWS)
    assert_same_iterates(model, start, shared_load_step, shared_load_loglike, n_iterations=1)
