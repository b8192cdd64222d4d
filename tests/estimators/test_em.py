"""The three facts about EM, and Louis' information, for every model and kind of row."""

import numpy as np
import pytest
from cases import CASES, EVERY_CASE_AND_SCHEME
from helpers import assert_same_fit, check_em, every_case, table, with_covariates
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import survem
from survem._estimators import acceleration
from survem._likelihood.expectation import e_step


@pytest.mark.parametrize(("case", "scheme"), EVERY_CASE_AND_SCHEME, ids=str)
def test_em_under_each_kind_of_row(case, scheme):
    check_em(case.model(case.frame(scheme)))


@pytest.mark.parametrize("case", every_case, ids=str)
def test_em_with_covariates(case):
    formulas = dict.fromkeys(case.with_formulas[-1:], "x")
    check_em(case.model(with_covariates(case.frame("right", 300)), "g", formulas=formulas))


@pytest.mark.parametrize("fixed", [None, {"shape": 1.5}])
def test_em_that_imputes_the_lifetimes_of_pairs(fixed):
    case = CASES["MarshallOlkin"]
    check_em(case.model(case.frame("right"), fixed=fixed), latent="lifetimes")


def test_em_with_a_known_design():
    design = survem.Design(censoring=stats.geom(0.06), entry=stats.poisson(2))
    frame = survem.DiscreteWeibull.rvs({"scale": 6, "shape": 1.3}, 200, design, rng=0)
    check_em(CASES["DiscreteWeibull"].model(frame, design=design, n_unseen=200 - len(frame)))


@pytest.mark.parametrize("name", ["Weibull", "Gamma"])
def test_em_on_rows_enough_to_be_binned(name):
    check_em(CASES[name].model(CASES[name].frame("entry", 30_000)))


@pytest.mark.parametrize("method", ["em", "ecm"])
@pytest.mark.parametrize("case", every_case, ids=str)
def test_plain_iterates_never_fall_from_a_poor_start(case, method):
    start = {name: 0.7 * value for name, value in case.params.items()}
    with pytest.warns(ConvergenceWarning, match="did not converge in 4 iterations"):
        fit = case.model(case.frame(case.schemes[-1], 80)).fit(
            method, start, maxiter=4, accelerate=False
        )
    assert not fit.mle_retvals["converged"]
    assert np.all(np.diff(fit.history["llf"]) > 0)
    np.testing.assert_array_equal(fit.history.iloc[-1, 1:], fit.params)


def test_exponential_rate_is_the_censored_share_and_its_iterates_are_the_textbook_ones():
    time, status = np.array([3.0, 1.0, 4.0, 1.5, 9.0]), np.array([1, 0, 0, 1, 0])
    fit = survem.Exponential(time, status=status).fit("em", [1.0], accelerate=False)
    at_maximum = fit.model.fit("em", [time.sum() / 2])
    assert at_maximum.information.fraction_missing == pytest.approx(3 / 5, abs=1e-10)
    scale = fit.history["scale"].to_numpy()
    np.testing.assert_allclose(scale[1:], (time.sum() + 3 * scale[:-1]) / 5, rtol=1e-10)
    assert scale[-1] == pytest.approx(time.sum() / 2, rel=1e-7)


def test_perturbed_iterates_are_those_of_naika_and_pasha():
    x, width, shape = table("wood_spread:0.2")["value"].to_numpy(), 0.2, 2.0
    history = (
        survem.PerturbedWeibull(x, width=width, fixed={"shape": shape})
        .fit("em", accelerate=False)
        .history
    )
    p, scale = np.mean(x <= width), x.mean() / special.gamma(1 + 1 / shape)
    assert len(history) > 4
    for _, iterate in history.iterrows():
        assert (iterate["p"], iterate["scale"]) == pytest.approx((p, scale), rel=1e-10)
        main = (1 - p) * stats.weibull_min.pdf(x, shape, scale=scale)
        w = main / (main + p / width * (x <= width))
        p, scale = 1 - w.mean(), (w @ x**shape / w.sum()) ** (1 / shape)


def test_acceleration_where_nearly_everything_is_missing():
    frame = table("hard/heavy_censoring.csv")
    model = survem.Weibull.from_formula("time ~ 1", frame, status="status", freq_weights="count")
    fast = model.fit("em")
    assert fast.information.fraction_missing > 0.99
    with pytest.warns(ConvergenceWarning):
        slow = model.fit("em", accelerate=False, maxiter=10 * fast.mle_retvals["iterations"])
    assert slow.llf < fast.llf - 1e-3


@pytest.mark.parametrize("method", ["em", "ecm"])
@pytest.mark.parametrize("start", [None, {"scale": 0.05, "shape": 0.3}, {"scale": 40, "shape": 6}])
def test_close_iterates_share_an_e_step(method, start, monkeypatch):
    model, e_steps = CASES["Weibull"].model(CASES["Weibull"].frame("right", 3_000)), []
    monkeypatch.setattr(acceleration, "e_step", lambda *at: e_steps.append(at) or e_step(*at))
    fit = model.fit(method, start, search=False)
    assert 0 < len(e_steps) < fit.mle_retvals["iterations"] - 2
    assert np.diff(fit.history["llf"]).min() > -1e-10
    assert_same_fit(fit, model.fit())


@pytest.mark.parametrize("terms", ["1", "age + sex"])
def test_nothing_is_missing_where_no_unit_can_be_cured(terms):
    model = survem.WeibullCure.from_formula(f"months ~ {terms}", table("mgus"), status="status")
    with pytest.warns(survem.BoundaryWarning, match="cure = 0"):
        fit = model.fit("em")
    assert fit.information.fraction_missing == 0
    assert "EM was one M-step" in str(fit.summary())


def test_a_start_from_which_em_cannot_move_falls_back_on_the_data():
    model = survem.Weibull.from_formula(
        "exit ~ sex", table("channing"), status="status", entry="entry"
    )
    with pytest.warns(UserWarning, match="start_params led to no maximum"):
        assert_same_fit(model.fit("em", [1, 0, 1]), model.fit())
