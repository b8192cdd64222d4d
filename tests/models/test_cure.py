"""The non-mixture cure model, and the cure fraction of any model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import survem

TRIAL = survem.datasets.load("gbsg").eval("years = days / 365.25")
ARMS = pd.DataFrame({"hormone": [0, 1], "nodes": 3})


def non_mixture(terms="1", **keywords):
    formula = f"years ~ {terms}"
    return survem.Cure.from_formula(formula, TRIAL, status="status", mixture=False, **keywords)


@pytest.mark.parametrize("method", ["newton", "em"])
def test_the_non_mixture_model_equals_flexsurv(method):
    """flexsurv 2.3.2 was given the cumulative hazard -log(cure) pweibull(t, shape, scale)."""
    fit = non_mixture("nodes", formulas={"cure": "hormone"}).fit(method)
    assert_allclose(fit.params, [-2.2124054, 0.9042695, 2.3679473, -0.06291323, 1.5483699], 1e-6)
    assert_allclose(fit.bse, [0.58375, 0.30315, 0.22342, 0.0077200, 0.084364], 1e-4)
    assert_allclose(fit.llf, -829.555999187, atol=1e-8)
    assert_allclose(fit.predict(ARMS, "rmst", 20)[1], 8.872035, 1e-6)
    assert fit.cov_type == ("louis" if method == "em" else "nonrobust")


def test_one_em_step_takes_the_mean_number_of_latent_lifetimes():
    model = non_mixture(fixed={"scale": 4.0, "shape": 1.5})
    with pytest.warns(Warning, match="did not converge"):
        fit = model.fit("em", start_params={"cure": 0.5}, maxiter=1, accelerate=False, search=False)
    numbers = TRIAL["status"] - np.log(0.5) * stats.weibull_min.sf(TRIAL["years"], 1.5, scale=4)
    assert_allclose(fit.params["cure"], np.exp(-numbers.mean()), 1e-8)


@pytest.mark.parametrize("cure", [1e-30, 0.3, 1 - 1e-6])
def test_the_susceptible_units_have_the_rest_of_the_distribution(cure):
    fit = non_mixture(fixed={"cure": cure, "scale": 4.0, "shape": 1.5}).fit()
    latent, mean = stats.weibull_min(1.5, scale=4), -np.log(cure)

    def survival(time):
        return np.expm1(mean * latent.sf(time)) / np.expm1(mean)

    area = integrate.quad(survival, 0, 60, points=[0.1, 1, 10], epsabs=0, epsrel=1e-11)[0]
    derived = fit.derived["estimate"]
    assert_allclose(derived["mean_susceptible"], area, 1e-8)
    assert_allclose(survival(derived["median_susceptible"]), 0.5, 1e-9)
    assert_allclose(fit.predict(which="rmst", times=1e3), 1e3 * cure + (1 - cure) * area, 1e-8)
    cured = (1 - TRIAL["status"]) * cure ** latent.sf(TRIAL["years"])
    assert_allclose(fit.membership["cured"], cured, 1e-9)


def test_the_restricted_mean_of_a_latent_lifetime_whose_hazard_jumps():
    known = {"cure": 0.3, "rate1": 0.05, "rate2": 0.6, "rate3": 0.2}
    fit = non_mixture(family=survem.PiecewiseExponential, breaks=[1, 2], fixed=known).fit()

    def survival(time):
        return 0.3 ** -np.expm1(-np.interp(time, [0, 1, 2, 202], [0, 0.05, 0.65, 40.65]))

    area = integrate.quad(survival, 0, 30, points=[1, 2])[0]
    assert_allclose(fit.predict(which="rmst", times=30), area, 1e-9)
    area = integrate.quad(lambda time: (survival(time) - 0.3) / 0.7, 0, 200, points=[1, 2])[0]
    assert_allclose(fit.derived.loc["mean_susceptible", "estimate"], area, 1e-8)


def test_the_two_cure_models_are_not_nested_and_are_labelled_apart():
    fits = [
        survem.WeibullCure(TRIAL["years"], status=TRIAL["status"], mixture=each).fit()
        for each in (True, False)
    ]
    weibull = survem.Weibull(TRIAL["years"], status=TRIAL["status"]).fit()
    smaller = non_mixture(fixed={"shape": 2}).fit()
    for full, restricted in ((fits[0], smaller), (fits[1], weibull)):
        with pytest.raises(survem.DataError, match="not nested"):
            full.compare_lr_test(restricted)
    assert fits[1].compare_lr_test(smaller).df == 1
    assert set(survem.compare(fits).fits.index) == {"WeibullCure", "mixture=False"}


def test_bad_arguments_of_the_non_mixture_model():
    with pytest.raises(survem.DataError, match="True or False"):
        survem.Cure(TRIAL["years"], mixture="no")
    with pytest.raises(survem.DataError, match="between 0 and 1"):
        non_mixture(fixed={"cure": 0})


@pytest.mark.parametrize("mixture", [True, False])
def test_the_band_of_the_cure_fraction_is_the_interval_of_the_parameter(mixture):
    fit = survem.Cure(TRIAL["years"], status=TRIAL["status"], mixture=mixture).fit()
    prediction = fit.get_prediction(which="cure")
    expected = [fit.params["cure"], fit.bse["cure"], *fit.conf_int().loc["cure"]]
    assert_allclose(prediction.summary_frame().iloc[0], expected, 1e-6)
    profile = fit.conf_int(method="profile").loc["cure"]
    assert_allclose(prediction.conf_int(method="profile")[0], profile, 1e-4)
    average = fit.get_prediction(ARMS, "cure", average="population")
    assert_allclose(average.summary_frame().iloc[0], expected, 1e-6)
    later = fit.params["cure"] / fit.predict(which="survival", times=3)
    assert_allclose(fit.predict(which="cure", given=3), later)


def test_a_cure_fraction_of_zero_has_an_upper_bound_if_the_model_allows_one():
    times = survem.Weibull.rvs({"scale": 1, "shape": 2}, 60, rng=0)["time"]
    with pytest.warns(survem.BoundaryWarning):
        fit = survem.Cure(times).fit()
    for side in ("both", "upper"):
        ends = fit.get_prediction(which="cure").conf_int(side=side)[0]
        assert_allclose(ends, fit.conf_int(side=side).loc["cure"])
        assert ends[1] > 0.01
    with pytest.warns(UserWarning, match="may be positive"):
        fit.get_prediction(ARMS, "cure", average=True).conf_int()
    never = survem.Weibull(times).fit().get_prediction(which="cure").summary_frame()
    assert never.to_numpy().tolist() == [[0, 0, 0, 0]]


def test_the_cure_fraction_of_a_gompertz():
    early = TRIAL.assign(years=TRIAL["years"] ** 2)
    fit = survem.Gompertz(early["years"], status=early["status"]).fit()
    found = fit.get_prediction(which="cure").summary_frame().iloc[0]
    assert_allclose(found["predicted"], np.exp(fit.params["rate"] / fit.params["shape"]))
    assert_allclose(found, fit.derived.loc["never_fails"], 1e-5)
    # Here the shape is positive, but may be negative.
    fit = survem.Gompertz(TRIAL["years"], status=TRIAL["status"]).fit()
    assert fit.conf_int().loc["shape", 0] < 0 < fit.params["shape"]
    lower, upper = fit.get_prediction(which="cure").conf_int()[0]
    survival = fit.get_prediction(which="survival", times=np.geomspace(5, 500, 200)).conf_int()
    assert lower == 0 < upper
    assert_allclose(np.log(upper), np.log(survival[:, 1].min()), 0.01)
