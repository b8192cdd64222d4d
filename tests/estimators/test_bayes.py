"""The samplers against quadrature and closed forms."""

import functools
import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import CASES
from helpers import every_case, fitted, reference, reference_model, table
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import survem
from survem import DataError

(KNOWN,) = reference("fits")["posteriors"]
PRIORS = {
    name: getattr(stats, family)(*arguments)
    for name, (family, arguments) in KNOWN["priors"].items()
}
each_sampler = pytest.mark.parametrize("sampler", ["pmc", "mh", "gibbs"])


@functools.cache
def wood(sampler, seed):
    return reference_model("wood_free_width").fit_bayes(sampler, PRIORS, seed)


def assert_moments(posterior, mean, sd):
    assert ((posterior.params - mean) / sd).abs().max(skipna=False) < 0.1
    assert (posterior.bse / sd - 1).abs().max(skipna=False) < 0.1


@each_sampler
@pytest.mark.parametrize("seed", range(3))
def test_the_wood_posterior(sampler, seed):
    posterior = wood(sampler, seed)
    assert_moments(posterior, pd.Series(KNOWN["mean"]), pd.Series(KNOWN["sd"]))
    assert posterior.ess.min() > 1000
    assert posterior.rhat is None if sampler == "pmc" else posterior.rhat.max() < 1.01


@pytest.mark.parametrize(
    ("sampler", "proposal"), list(itertools.product(["pmc", "mh"], ["adaptive", "prior"]))
)
def test_a_conjugate_posterior_and_its_evidence(sampler, proposal):
    time, status, a, b = np.array([3.0, 1, 4, 1.5, 9, 2.6]), [1, 0, 1, 1, 0, 1], 6.0, 20.0
    posterior = survem.Exponential(time, status=status).fit_bayes(
        sampler, {"scale": stats.invgamma(a, scale=b)}, 0, proposal=proposal
    )
    exact = stats.invgamma(a + 4, scale=b + time.sum())
    assert_moments(posterior, exact.mean(), exact.std())
    np.testing.assert_allclose(posterior.conf_int(0.1).loc["scale"], exact.interval(0.9), rtol=0.03)
    band = posterior.get_prediction(which="survival", times=2).summary_frame(0.1).iloc[0]
    np.testing.assert_allclose(
        band[["ci_lower", "predicted", "ci_upper"]],
        np.exp(-2 / exact.ppf([0.05, 0.5, 0.95])),
        rtol=0.02,
    )
    if sampler == "pmc":
        evidence = (
            a * np.log(b)
            - special.gammaln(a)
            + special.gammaln(a + 4)
            - (a + 4) * np.log(b + time.sum())
        )
        assert posterior.log_marginal_likelihood == pytest.approx(evidence, abs=0.02)


def by_quadrature(case, frame, priors, fixed, points=40):
    """Return the posterior means and deviations from a grid of the priors' quantiles."""
    shares = (np.arange(points) + 0.5) / points
    grid = pd.DataFrame(
        itertools.product(*(prior.ppf(shares) for prior in priors.values())), columns=list(priors)
    )
    weights = special.softmax(
        np.nan_to_num(
            oracle.likelihood(case, frame)(
                {name: grid[[name]].to_numpy() for name in grid} | fixed
            ),
            nan=-np.inf,
        )
    )
    mean = weights @ grid
    return mean, (weights @ (grid - mean) ** 2) ** 0.5


@each_sampler
@pytest.mark.exhaustive
def test_a_sampled_width_under_censoring_truncation_and_counts(sampler):
    case, fixed = CASES["FreeWidth"], {"shape": 2.2}
    priors = {
        "p": stats.beta(2, 4),
        "scale": stats.uniform(0.6, 1.4),
        "width": stats.uniform(0.02, 0.5),
    }
    frame = case.frame("everything", 16, 4)
    assert_moments(
        case.model(frame, fixed=fixed).fit_bayes(
            sampler, priors, 0, draws=8000 if sampler == "pmc" else 500
        ),
        *by_quadrature(case, frame, priors, fixed),
    )


def test_gibbs_by_its_exact_conditionals_alone():
    case, fixed = CASES["PerturbedWeibull"], {"shape": 2.0}
    priors, frame = (
        {"p": stats.beta(2, b=3), "scale": stats.gengamma(5, -2, scale=2.5)},
        case.frame("right", 15).assign(freq_weights=2),
    )
    posterior = case.model(frame, fixed=fixed).fit_bayes(
        "gibbs", priors, 0, proposal="prior", draws=400
    )
    assert_moments(posterior, *by_quadrature(case, frame, priors, fixed, 150))


def test_gibbs_from_the_prior_draws_the_width_exactly():
    case, fixed = CASES["FreeWidth"], {"shape": 2.2, "scale": 1.2}
    priors, frame = (
        {"p": stats.beta(2, 4), "width": stats.uniform(0, 0.6)},
        case.frame("complete", 14),
    )
    posterior = case.model(frame, fixed=fixed).fit_bayes(
        "gibbs", priors, 0, proposal="prior", draws=800
    )
    assert_moments(posterior, *by_quadrature(case, frame, priors, fixed, 300))


@pytest.mark.parametrize("case", every_case, ids=str)
@pytest.mark.exhaustive
def test_default_priors_leave_the_posterior_near_the_likelihood(case):
    fit = fitted(case.name, "x")
    posterior = fit.model.fit_bayes(rng=0, draws=3000)
    for x in case.slopes("x"):
        assert abs(posterior.params[x] - fit.params[x]) < 0.4 * fit.bse[x]
        assert posterior.bse[x] == pytest.approx(fit.bse[x], rel=0.25)
    assert str(posterior.summary()).count("Prior: ") == len(fit.params)


@pytest.mark.parametrize("name", ["Weibull", "MarshallOlkin"])
def test_default_priors_follow_the_time_unit(name):
    frame = CASES[name].frame("right", 12)
    scaled = frame.assign(**{column: frame[column] * 1e6 for column in frame.filter(like="time")})
    one, other = (CASES[name].model(rows).fit_bayes(rng=0) for rows in (frame, scaled))
    assert other.params["shape"] == pytest.approx(one.params["shape"], rel=0.02)
    assert other.predict().item() == pytest.approx(1e6 * one.predict().item(), rel=0.03)


def test_without_failures_the_prior_carries_the_posterior():
    model = survem.Exponential([5.0, 7.0], status=[0, 0])
    exact = stats.invgamma(8, scale=32)
    assert_moments(
        model.fit_bayes("pmc", {"scale": stats.invgamma(8, scale=20)}, 0), exact.mean(), exact.std()
    )


def test_draws_suit_arviz_and_compare():
    from arviz_stats.base import array_stats

    posterior = wood("mh", 0)
    assert posterior.chains["p"].shape == (16, 1000)
    assert array_stats.rhat(posterior.chains["p"], chain_axis=0, draw_axis=1) == pytest.approx(
        posterior.rhat["p"], abs=1e-4
    )
    compared = survem.compare(posterior.model.fit("em"), posterior)
    pd.testing.assert_series_equal(compared.params["mh"], posterior.params, check_names=False)
    assert "posterior" in repr(compared)


@pytest.mark.parametrize(
    ("sampler", "message"), [("pmc", "weights have collapsed"), ("mh", "mix poorly")]
)
def test_poor_draws_get_a_warning_that_says_what_to_change(sampler, message):
    with pytest.warns(ConvergenceWarning, match=f'{message}.*proposal="adaptive"'):
        assert (
            not reference_model("wood_free_width")
            .fit_bayes(sampler, PRIORS, 0, proposal="prior")
            .converged
        )


def test_refusals():
    with pytest.raises(DataError, match=r"improper.*width=0"):
        survem.InstantaneousWeibull(table("wood_dryness")["value"]).fit_bayes()
    model = fitted("Weibull").model
    for keywords, message in (
        ({"sampler": "gibbs"}, '"mh" or "pmc"'),
        ({"priors": {"shap": stats.expon()}}, "Did you mean 'shape'"),
        ({"priors": {"shape": stats.expon}}, "frozen"),
        ({"priors": {"shape": stats.uniform(-2, 1)}}, "no weight"),
    ):
        with pytest.raises(DataError, match=message):
            model.fit_bayes(**keywords)
