"""One iterate of EM and of ECM, and Louis' matrices, written out without survem.

Each model below is its E-step: a function of the current parameters that returns the independent
parts of the complete data. Integrals are sums over dense grids, and derivatives are numerical.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize, special
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import survem

RNG = np.random.default_rng(0)
ENTRY = RNG.uniform(0.05, 0.6, 24)
LIFE = (ENTRY**1.6 + RNG.exponential(size=24) / np.repeat([0.2, 0.6, 1.5, 4], 6)) ** (1 / 1.6)
END = ENTRY + RNG.uniform(0.5, 3.5, 24)
TIME, FAILED = np.minimum(LIFE, END), LIFE <= END
CLUSTER = np.repeat(np.arange(4), 6)
CAUSE = np.where(FAILED, np.resize(["a", "b", "a|b"], 24), None)
GRID = np.arange(-30, 30, 0.1)


class Part(NamedTuple):
    """A random number of units, whose missing data take some values with these probabilities."""

    probabilities: np.ndarray
    log_lik: Callable
    mean_number: float = 1.0
    variance_of_number: float = 0.0


def log_h(t, scale, shape):
    return np.log(shape / scale) + (shape - 1) * np.log(t / scale)


def cumhazard(t, scale, shape):
    return (t / scale) ** shape


def log_f(t, scale, shape):
    return log_h(t, scale, shape) - cumhazard(t, scale, shape)


def known(log_lik):
    return Part(np.ones(1), lambda new: np.array([np.sum(log_lik(new))]))


def lifetimes(times, dt, current, *number):
    mass = np.exp(log_f(times, *current)) * dt
    kept = mass > 0
    return Part(mass[kept] / mass.sum(), lambda new: log_f(times[kept], *new), *number)


def failures_and_survivors(current):
    """A survivor's lifetime has the density f(t) / S(c) on t > c."""
    survivors = [lifetimes(c + np.exp(GRID), np.exp(GRID), current) for c in TIME[~FAILED]]
    return [known(lambda new: log_f(TIME[FAILED], *new)), *survivors]


def weibull_unseen(current):
    """Each row hides a geometric number of units, which failed before its entry."""
    u, parts = special.expit(GRID), failures_and_survivors(current)
    for entry, seen in zip(ENTRY, np.exp(-cumhazard(ENTRY, *current)), strict=True):
        number = (1 - seen) / seen, (1 - seen) / seen**2
        parts.append(lifetimes(entry * u, u * (1 - u), current, *number))
    return parts


def weibull_conditional(current):
    """The complete log-likelihood keeps the term -log S(entry)."""
    return [*failures_and_survivors(current), known(lambda new: cumhazard(ENTRY, *new))]


def cure(current):
    """A survivor is cured with a probability of p / (p + (1 - p) S(c))."""

    def survivor(c):
        def log_lik(new):
            return np.array([np.log(new[0]), np.log1p(-new[0]) - cumhazard(c, *new[1:])])

        return Part(special.softmax(log_lik(current)), log_lik)

    failures = known(lambda new: np.log1p(-new[0]) + log_f(TIME[FAILED], *new[1:]))
    return [failures, *map(survivor, TIME[~FAILED])]


def frailty(current):
    """A cluster's hazard is z h(t), where z has a gamma distribution with a mean of 1."""
    log_z = GRID[GRID < 5]

    def cluster(rows):
        def log_lik(new):
            k, z = 1 / new[2], np.exp(log_z)
            density_of_log_z = k * (np.log(k) + log_z - z) - special.gammaln(k)
            failures = np.sum(log_z[:, None] + log_h(TIME[rows & FAILED], *new[:2]), axis=1)
            return density_of_log_z + failures - z * cumhazard(TIME[rows], *new[:2]).sum()

        return Part(special.softmax(log_lik(current)), log_lik)

    return [cluster(number == CLUSTER) for number in range(4)]


def masked_causes(current):
    """A masked failure has cause j with a probability of h_j(t) / (h_a(t) + h_b(t))."""

    def masked(t):
        def log_lik(new):
            return np.array([log_h(t, *new[:2]), log_h(t, *new[2:])])

        return Part(special.softmax(log_lik(current)), log_lik)

    return [
        known(lambda new: log_h(TIME[CAUSE == "a"], *new[:2])),
        known(lambda new: log_h(TIME[CAUSE == "b"], *new[2:])),
        known(lambda new: -cumhazard(TIME, *new[:2]) - cumhazard(TIME, *new[2:])),
        *map(masked, TIME[CAUSE == "a|b"]),
    ]


def truncated():
    return survem.Weibull(TIME, status=FAILED, entry=ENTRY)


MODELS = [
    (weibull_unseen, truncated, [1.1, 1.2], {"latent": "unseen"}),
    (weibull_conditional, truncated, [1.1, 1.2], {"latent": "conditional"}),
    (cure, lambda: survem.WeibullCure(TIME, status=FAILED), [0.3, 1.1, 1.2], {}),
    (frailty, lambda: survem.Weibull(TIME, status=FAILED, frailty=CLUSTER), [1.1, 1.2, 0.5], {}),
    (
        masked_causes,
        lambda: survem.CompetingRisks(TIME, status=FAILED, cause=CAUSE),
        [2, 1.2, 3, 2],
        {},
    ),
]
each_model = pytest.mark.parametrize(
    ("e_step", "model", "start", "keywords"), MODELS, ids=[each[0].__name__ for each in MODELS]
)


def q_of(parts):
    return lambda new: sum(x.mean_number * x.probabilities @ x.log_lik(new) for x in parts)


def argmax(q, params_at, size):
    """Maximise Q over params_at(x), starting from x = 0."""
    found = optimize.minimize(
        lambda x: -q(params_at(x)), np.zeros(size), jac="3-point", options={"gtol": 1e-7}
    )
    return params_at(found.x)


def one_iterate(model, method, start, keywords):
    with pytest.warns(match="did not converge"):
        return model.fit(
            method, start, maxiter=1, accelerate=False, search=False, **keywords
        ).params


@each_model
@np.errstate(all="ignore")
def test_one_iterate_of_em(e_step, model, start, keywords):
    expected = argmax(q_of(e_step(start)), lambda x: start * np.exp(x / 10), len(start))
    assert np.abs(expected / start - 1).min() > 1e-3
    np.testing.assert_allclose(one_iterate(model(), "em", start, keywords), expected, rtol=1e-6)


@each_model
@np.errstate(all="ignore")
def test_one_iterate_of_ecm(e_step, model, start, keywords):
    q, params = q_of(e_step(start)), np.array(start, float)
    for j, axis in enumerate(np.eye(len(start))):

        def params_at(x, axis=axis, old=params, is_shape=j == 1):
            new = old * np.exp(axis * x / 10)
            if is_shape and model is truncated:
                # For truncated data ECM holds H at a typical failure time, and not the scale.
                typical = np.exp(np.log(TIME[FAILED]).mean())
                new[0] = typical / cumhazard(typical, *old) ** (1 / new[1])
            return new

        params = argmax(q, params_at, 1)
    np.testing.assert_allclose(one_iterate(model(), "ecm", start, keywords), params, rtol=1e-6)


@each_model
@np.errstate(all="ignore")
def test_louis_matrices(e_step, model, start, keywords):
    fit = model().fit("em", **keywords)
    params, missing = fit.params.to_numpy(), 0.0
    parts = e_step(params)
    for part in parts:
        scores = approx_fprime(params, part.log_lik, centered=True).reshape(-1, len(params))
        mean = part.probabilities @ scores
        variance = (scores - mean).T * part.probabilities @ (scores - mean)
        # The variance of a sum of a random number of independent scores.
        missing += part.mean_number * variance + part.variance_of_number * np.outer(mean, mean)
    complete = -approx_hess(params, q_of(parts))
    np.testing.assert_allclose(fit.information.complete, complete, rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(fit.information.missing, missing, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(complete - missing), 1e-4, 1e-5)


def test_an_m_step_can_backtrack_while_a_parameter_is_held():
    """The width is held, so the free coordinates are fewer than the entries of theta."""
    model = survem.InstantaneousWeibull(survem.datasets.load("aarset")["time"])
    assert model.fit("em", {"scale": 2000.0}).llf == pytest.approx(model.fit().llf, abs=1e-8)
