"""The likelihoods and EM steps that the manual typesets, written again here without survem."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import survem
from survem.datasets import load

TIME = np.minimum(load("aarset")["time"].to_numpy(float), 80.0)
FAILED = TIME < 80
N = len(TIME)


def one_step(model, start, **keywords):
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit("em", start, maxiter=1, accelerate=False, search=False, **keywords)
    return fit.history.iloc[1]


def weibull_terms(scale, shape):
    weibull = stats.weibull_min(shape, scale=scale)
    return np.where(FAILED, weibull.pdf(TIME), weibull.sf(TIME))


def expected_total(function, lifetime):
    """Sum E function(T) over the units, where a censored one has T = lifetime(V)."""
    censored = integrate.quad(lambda v: function(lifetime(v)) * np.exp(-v), 0, 200)[0]
    return function(TIME[FAILED]).sum() + (~FAILED).sum() * censored


def weighted_scale(weights, shape):
    return (weights @ TIME**shape / (weights @ FAILED)) ** (1 / shape)


def test_weibull():
    def total(function):
        return expected_total(function, lambda v: 40 * ((80 / 40) ** 1.2 + v) ** (1 / 1.2))

    new = one_step(survem.Weibull(TIME, status=FAILED), {"scale": 40, "shape": 1.2})
    powers = total(lambda t: t ** new["shape"])
    ratio = total(lambda t: t ** new["shape"] * np.log(t)) / powers
    assert_allclose(1 / new["shape"], ratio - total(np.log) / N, rtol=1e-6)
    assert_allclose(new["scale"] ** new["shape"], powers / N, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "params", "survival"),
    [
        (survem.Exponential, [40], np.exp(-TIME / 40)),
        (survem.Gamma, [40, 2], 1 - special.gammainc(2, TIME / 40)),
        (survem.LogNormal, [40, 2], 1 - special.ndtr(np.log(TIME / 40) / 2)),
        (survem.LogLogistic, [40, 2], 1 / (1 + (TIME / 40) ** 2)),
        (survem.Gompertz, [0.01, 0.02], np.exp(-0.01 * np.expm1(0.02 * TIME) / 0.02)),
        (survem.GeneralizedGamma, [40, 2, 0.5], 1 - special.gammainc(4, 4 * (TIME / 40) ** 0.25)),
        (survem.GeneralizedGamma, [40, 2, -0.5], special.gammainc(4, 4 * (TIME / 40) ** -0.25)),
    ],
)
def test_survival_of_each_family(model, params, survival):
    predicted = model(TIME).predict(params, which="survival", times=list(TIME))
    assert_allclose(np.ravel(predicted), survival)


@pytest.mark.parametrize("latent", ["unseen", "conditional"])
def test_truncation_and_louis_formula(latent):
    # An exponential has no memory, so each expectation has a closed form.
    entry = TIME / 3
    model = survem.Exponential(TIME, status=FAILED, entry=entry)

    def moments(scale):
        """Return the hidden units' number, and the mean and variance of their lifetimes."""
        odds = np.expm1(entry / scale)
        return odds, scale - entry / odds, scale**2 - entry**2 * (1 + odds) / odds**2

    hidden, mean, _ = moments(50)
    total = (TIME + 50 * ~FAILED).sum()
    step = {
        "unseen": (total + hidden @ mean) / (N + hidden.sum()),
        "conditional": (total - entry.sum()) / N,
    }
    assert_allclose(one_step(model, {"scale": 50}, latent=latent)["scale"], step[latent], 1e-6)

    fit = model.fit("em", latent=latent)
    scale = fit.params["scale"]
    hidden, mean, variance = moments(scale)
    score = (mean - scale) / scale**2
    of_hidden = hidden @ (variance / scale**4 + score**2) + hidden**2 @ score**2
    missing = (~FAILED).sum() / scale**2 + (latent == "unseen") * of_hidden
    assert_allclose(fit.information.missing, missing, rtol=1e-5)


def test_weibull_extension():
    model = survem.WeibullExtension(TIME, status=FAILED)
    start, z = {"scale": 20, "shape": 0.6, "eta": 0.2}, (TIME / 20) ** 0.6
    llf = FAILED @ (np.log(0.2 * 0.6 * z / TIME) + z) - 0.2 * np.expm1(z).sum()
    assert_allclose(model.loglike(start), llf)
    new = one_step(model, start)
    total = expected_total(
        lambda t: np.expm1((t / new["scale"]) ** new["shape"]),
        lambda v: 20 * np.log(np.exp(z.max()) + v / 0.2) ** (1 / 0.6),
    )
    assert_allclose(new["eta"], N / total, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "keywords", "name", "other"),
    [
        (survem.PerturbedWeibull, {"width": 3}, "p", (TIME <= 3) / 3),
        (survem.InstantaneousWeibull, {"start": 1, "width": 6}, "p", (abs(TIME - 4) <= 3) / 6),
        (survem.WeibullCure, {}, "cure", ~FAILED),
    ],
)
def test_a_weibull_and_one_other_component(model, keywords, name, other):
    model, start = model(TIME, status=FAILED, **keywords), {name: 0.2, "scale": 40, "shape": 1.2}
    main = 0.8 * weibull_terms(40, 1.2)
    assert_allclose(model.loglike(start), np.log(main + 0.2 * other).sum())
    weights, new = main / (main + 0.2 * other), one_step(model, start)
    assert_allclose(new[name], 1 - weights.mean(), rtol=1e-6)
    assert_allclose(new["scale"], weighted_scale(weights, new["shape"]), rtol=1e-6)


def test_mixture():
    start = {"weight1": 0.3, "scale1": 5, "shape1": 0.8, "scale2": 70, "shape2": 2}
    first, second = 0.3 * weibull_terms(5, 0.8), 0.7 * weibull_terms(70, 2)
    weights = first / (first + second)
    new = one_step(survem.WeibullMixture(TIME, status=FAILED, k=2), start)
    assert_allclose(new["weight1"], weights.mean(), rtol=1e-6)
    assert_allclose(new["scale1"], weighted_scale(weights, new["shape1"]), rtol=1e-6)


def test_competing_risks():
    cause = np.where(FAILED, np.resize(["a", "b", "a|b"], N), "")
    model = survem.CompetingRisks(TIME, status=FAILED, cause=cause)
    start = {"a_scale": 90, "a_shape": 0.7, "b_scale": 70, "b_shape": 1.5}
    cumulative = (TIME / 90) ** 0.7, (TIME / 70) ** 1.5
    a = (FAILED & (cause != "b")) * 0.7 * cumulative[0] / TIME
    b = (FAILED & (cause != "a")) * 1.5 * cumulative[1] / TIME
    assert_allclose(model.loglike(start), np.log((a + b)[FAILED]).sum() - np.sum(cumulative))
    new, failures = one_step(model, start), (a[FAILED] / (a + b)[FAILED]).sum()
    assert_allclose(((TIME / new["a_scale"]) ** new["a_shape"]).sum(), failures, rtol=1e-6)


def test_discrete_weibull_with_a_known_design():
    censoring, entry, k = stats.geom(0.06), stats.poisson(2), np.arange(60.0)
    design, start = survem.Design(censoring=censoring, entry=entry), {"scale": 5, "shape": 1.1}
    seen = survem.DiscreteWeibull.rvs({"scale": 6, "shape": 1.3}, 80, design, rng=0)
    rows, unseen = {"status": seen["status"], "entry": seen["entry"]}, 80 - len(seen)
    model = survem.DiscreteWeibull(seen["time"], design=design, n_unseen=unseen, **rows)

    def terms(cycle, failed, scale, shape):
        survival = stats.weibull_min(shape, scale=scale).sf
        return np.where(failed, survival(cycle - 1) - survival(cycle), survival(cycle))

    def of_seen(*params):
        return np.log(terms(seen["time"], seen["status"], *params)).sum()

    u = 1 - entry.pmf(k) * censoring.sf(k) @ terms(k, False, 5, 1.1)
    assert_allclose(model.loglike(start), of_seen(5, 1.1) + unseen * np.log(u))
    k = k[1:]
    v = terms(k, True, 5, 1.1) * censoring.sf(k - 1) * entry.sf(k - 1) / u
    w = terms(k, False, 5, 1.1) * censoring.pmf(k) * entry.sf(k - 1) / u

    def q(params):
        hidden = v @ np.log(terms(k, True, *params)) + w @ np.log(terms(k, False, *params))
        return of_seen(*params) + unseen * hidden

    new = one_step(model, start)[["scale", "shape"]].to_numpy()
    assert_allclose(optimize.approx_fprime(new, q), 0, atol=1e-4)


def test_pairs():
    eyes = load("retinopathy")
    times = eyes[["time_treated", "time_untreated"]].to_numpy()
    failed = eyes[["status_treated", "status_untreated"]].to_numpy(bool)
    tied = failed.all(axis=1) & (times[:, 0] == times[:, 1])
    later = failed & (times > times[:, ::-1])
    n, m = (failed & ~later & ~tied[:, None]).sum(axis=0), later.sum(axis=0)
    rates, common, after, shape = np.array([0.01, 0.03]), 0.005, np.array([0.02, 0.05]), 0.8
    log_speed = np.log(shape * times ** (shape - 1))
    shared = n @ np.log(rates) + tied.sum() * np.log(common)
    shared += log_speed[failed].sum() - log_speed[tied, 0].sum()
    start = {"rate1": 0.01, "rate2": 0.03, "rate12": common, "shape": shape}
    clock, status = times**shape, tuple(failed.T)

    shocks = survem.MarshallOlkinWeibull(times, status=status)
    log_survival = -(clock @ rates + common * clock.max(axis=1)).sum()
    assert_allclose(shocks.loglike(start), shared + m @ np.log(rates + common) + log_survival)
    new, own = one_step(shocks, start), rates / (rates + common)
    exposure = times ** new["shape"]
    assert_allclose(new[["rate1", "rate2"]], (n + m * own) / exposure.sum(axis=0), rtol=1e-6)
    assert_allclose(new["rate12"], (tied.sum() + m @ (1 - own)) / exposure.max(axis=1).sum(), 1e-6)

    first = clock.min(axis=1)
    exposed = (rates.sum() + common) * first.sum() + ((clock - first[:, None]) @ after).sum()
    load_sharing = survem.ProschanSulloWeibull(times, status=status)
    llf = load_sharing.loglike(start | {"rate1_after": after[0], "rate2_after": after[1]})
    assert_allclose(llf, shared + m @ np.log(after) - exposed)
