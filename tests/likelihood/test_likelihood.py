"""The likelihood against a plain one, and its derivatives against finite differences."""

import mpmath
import numpy as np
import oracle
import pytest
from cases import CASES, EVERY_CASE_AND_SCHEME
from helpers import every_case, fitted, with_covariates
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import survem


def check_derivatives(model, params):
    def slopes(function):
        return approx_fprime(
            params, function, 2e-6 * np.maximum(np.abs(params), 0.1), centered=True
        )

    score, hessian = model.score(params), model.hessian(params)
    scales = np.sqrt(np.abs(np.diagonal(hessian)))
    scales[scales == 0] = 1.0
    np.testing.assert_allclose(score / scales, slopes(model.loglike).ravel() / scales, atol=1e-6)
    np.testing.assert_allclose(
        hessian / scales / scales[:, None],
        slopes(model.score).reshape(hessian.shape) / scales / scales[:, None],
        atol=1e-6,
    )
    np.testing.assert_allclose(
        model.score_obs(params) / scales,
        slopes(model.loglikeobs).reshape(-1, len(params)) / scales,
        atol=1e-6,
    )
    assert model.loglikeobs(params).sum() == pytest.approx(model.loglike(params), rel=1e-12)


@pytest.mark.parametrize(("case", "scheme"), EVERY_CASE_AND_SCHEME, ids=str)
def test_value_and_derivatives(case, scheme):
    frame = case.frame(scheme, 60)
    model, params = case.model(frame), np.array(list(case.params.values()))
    assert model.loglike(params) == pytest.approx(
        oracle.likelihood(case, frame)(case.params), abs=1e-8
    )
    check_derivatives(model, params)


@pytest.mark.parametrize("case", every_case, ids=str)
def test_derivatives_with_covariates_on_every_parameter(case):
    formulas = dict.fromkeys(case.with_formulas, "x")
    model = case.model(with_covariates(case.frame(case.schemes[-1], 60)), "g", formulas=formulas)
    params = np.random.default_rng(0).normal(0, 0.05, len(model.exog_names))
    check_derivatives(model, np.where(np.array(model.exog_names) == "width", 0.11, params))


def test_derivatives_with_a_known_design_and_with_three_components():
    design = survem.Design(censoring=stats.geom(0.06), entry=stats.poisson(2))
    frame = survem.DiscreteWeibull.rvs([6, 1.3], 60, design, rng=0)
    check_derivatives(
        CASES["DiscreteWeibull"].model(frame, design=design, n_unseen=60 - len(frame)),
        np.array([5, 1.2]),
    )
    case = CASES["WeibullMixture"]
    frame = with_covariates(case.frame("everything", 60))
    check_derivatives(case.model(frame, k=3), np.array([0.2, 0.3, 2, 0.3, 1, 2, 2, 3]))
    logits = case.model(frame, k=3, formulas={"weight1": "x", "weight2": "x"})
    check_derivatives(logits, np.array([0.2, 0.1, 0.3, 2, 0.3, -0.1, 1, 2, 2, 3]))


@pytest.mark.parametrize("case", [case for case in every_case if not case.flexible], ids=str)
def test_a_positive_coefficient_stretches_time(case):
    fit = fitted(case.name, "x")
    params, new = fit.params.copy(), {"x": [0.0, 1.0]}
    params[case.slopes("x")] = np.log(2)
    short, long = fit.model.predict(params, new, "quantile", prob=0.55) - params.get("threshold", 0)
    # A quantile in cycles is the continuous one, rounded up.
    assert (np.ceil(long / 2) if case.discrete else long / 2) == pytest.approx(short, rel=1e-9)


def _gamma_sf(t, scale, shape):
    return mpmath.gammainc(shape, t / scale, regularized=True)


SURVIVAL = {
    survem.Weibull: lambda t, scale, shape: mpmath.exp(-((t / scale) ** shape)),
    survem.Gamma: _gamma_sf,
    survem.LogNormal: lambda t, scale, sigma: mpmath.ncdf(-mpmath.log(t / scale) / sigma),
    survem.LogLogistic: lambda t, scale, shape: 1 / (1 + (t / scale) ** shape),
}


@pytest.mark.parametrize("cls", SURVIVAL)
@pytest.mark.parametrize(
    ("lower", "upper"), [(0, 1e-30), (1e-20, 2e-20), (1, 1 + 1e-11), (900, 901), (5000, np.inf)]
)
def test_far_tails_and_narrow_intervals_keep_their_digits(cls, lower, upper):
    with mpmath.workdps(700):
        beyond = [
            SURVIVAL[cls](mpmath.mpf(t), 1, mpmath.mpf(2.5)) if 0 < t < np.inf else int(t == 0)
            for t in (lower, upper)
        ]
        exact = float(mpmath.log(beyond[0] - beyond[1]))
    model = cls([lower], upper=[upper])
    assert model.loglike([1, 2.5]) == pytest.approx(exact, rel=1e-9)
    assert np.isfinite(model.hessian([1, 2.5])).all()


def test_outside_the_parameter_space_the_likelihood_is_zero():
    assert survem.Weibull([1.0, 2.0]).loglike([-1, 2]) == -np.inf
