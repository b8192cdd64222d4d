"""What ArviZ makes of a posterior."""

import warnings

import arviz
import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from cases import CASES
from helpers import fractions_allowed, table, with_covariates
from scipy import stats

import survem
from survem import DataError

TIME, STATUS = np.array([3.0, 1, 4, 1.5, 9, 2.6]), np.array([1, 0, 1, 1, 0, 1])
pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"
)


def uneven(seed):
    """A wide prior as the proposal gives very unequal weights."""
    priors = {"scale": stats.lognorm(4, scale=50)}
    model = survem.Exponential(TIME, status=STATUS)
    return model.fit_bayes("pmc", priors, seed, draws=2000, proposal="prior")


def test_the_effective_size_of_resampled_particles_is_what_repeated_runs_show():
    runs = np.array([np.log(uneven(seed).chains["scale"]) for seed in range(150)])
    truth = runs.var() / runs.mean(axis=(1, 2)).var()
    claimed = np.mean(array_stats.ess(runs, chain_axis=1, draw_axis=2, method="mean"))
    assert truth < 2000 / 3
    assert claimed == pytest.approx(truth, rel=0.3)


def test_the_export_keeps_that_effective_size():
    posterior = uneven(0)
    data = posterior.to_arviz(log_likelihood=False)
    np.testing.assert_array_equal(np.ravel(data.posterior["scale"]), posterior.draws["scale"])
    assert float(arviz.ess(data)["scale"]) < 2 * posterior.ess["scale"] < 2000 / 2
    assert float(arviz.rhat(data)["scale"]) < 1.05


@pytest.mark.parametrize("sampler", ["pmc", "mh", "gibbs"])
def test_loo_in_closed_form(sampler):
    """A beta prior on a point mass and an inverse gamma on an exponential's mean are conjugate."""
    time, counts, a, b = np.array([0, 1, 2.5, 4]), np.array([6, 5, 3, 2]), 6.0, 12.0
    model = survem.InstantaneousWeibull(time, freq_weights=counts, width=0, fixed={"shape": 1})
    priors = {"p": stats.beta(2, 3), "scale": stats.invgamma(a, scale=b)}
    posterior = model.fit_bayes(sampler, priors, 0, draws=4000 if sampler == "pmc" else 250)
    later = stats.lomax(a + 9, scale=b + counts @ time - time).logpdf(time) + np.log((3 + 9) / 20)
    expected = np.where(time == 0, np.log((2 + 5) / 20), later).repeat(counts)
    found = arviz.loo(posterior.to_arviz(), pointwise=True)
    np.testing.assert_allclose(
        found.elpd_i if hasattr(found, "elpd_i") else found.loo_i, expected, 0.02
    )


def known_design():
    design = survem.Design(stats.geom(0.06), stats.poisson(2))
    frame = survem.DiscreteWeibull.rvs([6, 1.3], 60, design, rng=0)
    return CASES["DiscreteWeibull"].model(frame, design=design, n_unseen=60 - len(frame))


@pytest.mark.parametrize("name", ["Weibull", "FreeWidth", "MarshallOlkin", "known design"])
def test_the_units_add_up_to_the_likelihood(name):
    if name in CASES:
        case = CASES[name]
        model = case.model(with_covariates(case.frame(case.schemes[-1], 40)), "I(x * 2)")
    else:
        model = known_design()
    data = model.fit_bayes(rng=0, draws=402).to_arviz(thin=10)
    values = data.log_likelihood["lifetime"]
    assert values.shape == (4, 10, model.nobs if name in CASES else 60)
    params = [float(data.posterior[name][2, 3]) for name in model.exog_names]
    assert float(values[2, 3].sum()) == pytest.approx(model.loglike(params))


def test_units_are_labelled_by_their_rows():
    frame = pd.DataFrame(
        {"t": [1, 2, 0, 3, 4.0], "failed": [1, 1, 0, 0, 1], "n": [2, 0, 1, 1, 1]}, list("abcde")
    )
    model = survem.Exponential.from_formula("t ~ 1", frame, status="failed", freq_weights="n")
    data = model.fit_bayes(rng=0, draws=40).to_arviz()
    assert list(data.log_likelihood["row"].values) == ["a", "a", "d", "e"]
    np.testing.assert_allclose(
        data.log_likelihood["lifetime"][..., 2], -3 / data.posterior["scale"]
    )


@fractions_allowed()
def test_what_cannot_be_exported():
    for counts, message in ((1.5, "fractions"), (1e9, "Raise thin")):
        model = survem.Exponential(TIME, freq_weights=np.full(6, counts))
        posterior = model.fit_bayes(rng=0, draws=40)
        with pytest.raises(DataError, match=message):
            posterior.to_arviz()
        assert posterior.to_arviz(log_likelihood=False).posterior["scale"].size == 40


@pytest.mark.parametrize(("chains", "draws"), [(4, 60), (1, 4), (2, 5)])
def test_diagnostics_are_arvizs_and_leave_the_warning_filters_alone(chains, draws, monkeypatch):
    """Switching the filters in one thread can leave them switched for the whole process."""
    model = survem.Weibull(table("wang")["time"])
    model.fit_bayes("mh", rng=0, chains=2, draws=4)
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        posterior = model.fit_bayes("mh", rng=0, chains=chains, draws=draws)
    expected = array_stats.ess(posterior.chains["shape"], chain_axis=0, draw_axis=1)
    assert posterior.ess["shape"] == pytest.approx(expected)
