"""The mixture's boundaries, the order of nested fits, and maxima that are only chance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from benchmarks import slope_coverage
from cases import CASES
from helpers import (
    assert_same_fit,
    boundaries_allowed,
    table,
    with_covariates,
)
from scipy import stats

import survem
from survem import BoundaryWarning, Weibull, WeibullCure, WeibullMixture

both_methods = pytest.mark.parametrize("method", ["newton", "em"])
CHIPS = {"status": "status", "freq_weights": "count"}


def assert_same_predictions(fit, simpler, times):
    for which, at in (("survival", times), ("hazard", times), ("rmst", times), ("mean", None)):
        one, other = (
            each.get_prediction(None, which, at).summary_frame() for each in (fit, simpler)
        )
        np.testing.assert_allclose(one, other, rtol=1e-5)


@both_methods
def test_tied_times_leave_one_weibull(method):
    frame = table("hard/mixture_ties.csv")
    with pytest.warns(BoundaryWarning, match="one Weibull"):
        fit = WeibullMixture.from_formula("time ~ 1", frame).fit(method)
    single = Weibull.from_formula("time ~ 1", frame).fit()
    np.testing.assert_allclose(fit.params, [0, *single.params, *single.params], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, [np.inf] * 3 + [*single.bse], rtol=1e-5)
    np.testing.assert_array_equal(fit.conf_int()[:3], [[0, 1], [0, np.inf], [0, np.inf]])
    np.testing.assert_allclose(
        fit.conf_int(method="profile")[3:], single.conf_int(method="profile"), rtol=1e-5
    )
    assert fit.llf == pytest.approx(single.llf) == fit.model.loglike(fit.params)
    assert_same_predictions(fit, single, [1, 5])
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    assert fit.compare_lr_test(single).pvalue == 1


@both_methods
def test_the_cure_limit(method):
    with pytest.warns(BoundaryWarning, match="never fails"):
        fit = WeibullMixture.from_formula("hours ~ 1", table("ic_lfp"), **CHIPS).fit(method)
    cure = WeibullCure.from_formula("hours ~ 1", table("ic_lfp"), **CHIPS).fit()
    np.testing.assert_allclose(fit.params[:3], [1 - cure.params["cure"], *cure.params[1:]], 1e-6)
    np.testing.assert_allclose(fit.bse[:3], cure.bse, rtol=1e-5)
    np.testing.assert_allclose(fit.membership, cure.membership.iloc[:, ::-1], atol=1e-7)
    assert_same_predictions(fit, cure, [10, 1e4])
    np.testing.assert_allclose(fit.forecast(1e3), cure.forecast(1e3), rtol=1e-5)
    assert fit.t_test("shape1 = 1").pvalue == pytest.approx(cure.t_test("shape = 1").pvalue, 1e-3)


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5])
def test_nested_fits_are_in_order_and_the_methods_agree(seed):
    case = CASES["WeibullCure" if seed % 2 else "Weibull"]
    frame = with_covariates(
        case.frame(("right", "interval", "entry")[seed % 3], 6 + 3 * seed, seed)
    )
    rows = {name: name for name in ("status", "upper", "entry") if name in frame}
    formula = "time ~ x" if seed == 4 else "time ~ 1"
    nested = ((Weibull, {}), (WeibullCure, {}), (WeibullMixture, {}), (WeibullMixture, {"k": 3}))
    with boundaries_allowed():
        fits = [cls.from_formula(formula, frame, **rows, **own).fit() for cls, own in nested]
        assert_same_fit(fits[2].model.fit("em"), fits[2])
    assert np.diff([fit.llf for fit in fits]).min() > -1e-7
    assert np.all(np.diff(fits[3].params.filter(like="scale")) >= 0)


@pytest.mark.parametrize(
    "keywords",
    [
        {"fixed": {"shape1": 1}},
        {"fixed": {"shape2": 1}},
        {"formulas": {"weight1": "x"}},
        {"formulas": {"scale1": "x"}},
    ],
    ids=str,
)
@both_methods
def test_the_boundary_with_a_component_singled_out(keywords, method):
    frame = pd.DataFrame({"time": [3.1, 4.0, 4.4, 5.6], "x": [0.3, -1.0, 0.9, 0.1]})
    with pytest.warns(BoundaryWarning, match="one Weibull"):
        fit = WeibullMixture.from_formula("time ~ 1", frame, **keywords).fit(method)
    terms = "x" if "scale1" in str(keywords) else "1"
    single = Weibull.from_formula(f"time ~ {terms}", frame).fit()
    assert fit.llf == pytest.approx(single.llf, abs=1e-7)
    np.testing.assert_allclose(fit.predict(frame), single.predict(frame), rtol=1e-6)
    assert "do not identify" in " ".join(str(fit.summary()).split())


def test_slopes_do_not_let_a_component_thread_a_few_failures():
    rng = np.random.default_rng(3)
    x = rng.standard_normal((80, 3))
    time = np.exp(x @ ([0.3] * 3)) * rng.weibull(1.5, 80)
    single = Weibull(time, np.column_stack([np.ones(80), x])).fit()
    with boundaries_allowed():
        fit = WeibullMixture(time, x).fit()
    assert (fit.bse[-3:].to_numpy() > 0.5 * single.bse[1:4].to_numpy()).all()


def test_strong_covariates_do_not_hide_the_components():
    rng = np.random.default_rng(0)
    x, first = rng.standard_normal(200), rng.random(200) < 0.4
    time = np.exp(4 * x) * np.where(first, 1.0, 2.0) * rng.weibull(8, 200)
    densities = stats.weibull_min.pdf(time[:, None], 8, scale=np.exp(4 * x)[:, None] * [1, 2])
    fit = WeibullMixture(time, x).fit()
    assert fit.llf >= np.log(densities @ [0.4, 0.6]).sum()
    np.testing.assert_allclose(fit.params, [0.4, 1, 8, 2, 8, 4], rtol=0.2)


def test_replicates_on_the_boundary_are_counted_and_their_absent_component_is_left_out():
    truth = CASES["WeibullMixture"].params
    study = survem.monte_carlo(WeibullMixture, truth, 5, nrep=6, rng=0)
    absent = study.estimates["scale1"].isna()
    assert study.table["n_failed"].max() == 0
    assert study.table["n_boundary"].max() == absent.sum() > 0
    assert np.isfinite(study.estimates["scale2"]).all()


def test_a_chance_cluster_must_earn_the_precision_that_it_claims():
    frame, names = slope_coverage.draw("Mixture, one population", 105)
    formula = "time ~ " + " + ".join(names)
    single = Weibull.from_formula(formula, frame, status="status").fit()
    with boundaries_allowed():
        fit = WeibullMixture.from_formula(formula, frame, status="status").fit()
    assert fit.llf >= single.llf - 1e-7
    assert (fit.bse[names] > 0.5 * single.bse[names]).all()


def test_a_free_width_leaves_the_slopes_enough_failures():
    frame, names = slope_coverage.draw("Free width, 15% early", 13)
    formula = "time ~ " + " + ".join(names)
    fit = survem.InstantaneousWeibull.from_formula(formula, frame, status="status").fit()
    assert np.abs((fit.params[names] - slope_coverage.SLOPE) / fit.bse[names]).max() < 4


def test_slopes_that_rest_on_a_few_susceptible_units_warn():
    frame = with_covariates(CASES["WeibullCure"].frame("right", 24))
    with pytest.warns(UserWarning, match=f"only {frame['status'].sum()}.0 failures for its 3"):
        CASES["WeibullCure"].model(frame, "x + g").fit()


def test_aarset_has_a_non_degenerate_maximum_and_the_same_one_each_time():
    model = survem.WeibullMixture(table("aarset")["time"])
    fit = model.fit("em")
    pd.testing.assert_series_equal(fit.params, model.fit("em").params, check_exact=True)
    assert fit.membership.sum().min() > 10
    assert np.abs(model.score(fit.params) * fit.bse).max() < 1e-6


def test_three_components_come_in_order_from_any_start():
    truth = [0.3, 1, 4, 0.3, 3, 6, 9, 5]
    model = survem.WeibullMixture(survem.WeibullMixture.rvs(truth, 400, rng=0, k=3)["time"], k=3)
    fit = model.fit()
    assert ((fit.params - truth) / fit.bse).abs().max() < 3
    assert_same_fit(model.fit("em", [0.4, 9, 5, 0.3, 1, 4, 3, 6]), fit)


def test_one_component_is_the_weibull():
    time = table("wang")["time"]
    assert_same_fit(survem.WeibullMixture(time, k=1).fit(), survem.Weibull(time).fit())


def test_covariates_on_every_cure_parameter_equal_separate_fits():
    case = CASES["WeibullCure"]
    frames = [case.frame("right", seed=seed).assign(g=seed) for seed in (0, 1)]
    joint = case.model(pd.concat(frames), "C(g)", formulas={"cure": "C(g)", "shape": "C(g)"}).fit(
        "em"
    )
    assert joint.llf == pytest.approx(
        sum(case.model(frame).fit().llf for frame in frames), abs=1e-7
    )


def test_a_component_whose_weight_has_all_but_vanished_is_no_estimate():
    """On the age scale, a weight of 1e-300 can still explain the oldest patients."""
    model = WeibullMixture.from_formula(
        "I(age + days/365.25) ~ sex", table("kidney"), status="status", entry="age"
    )
    fit = model.fit()
    at_estimate = model.data.model_frame.likelihood.evaluate(fit.record.estimate.theta, 0)
    assert fit.llf == pytest.approx(at_estimate.value, abs=1e-8)
    assert fit.bse.notna().all()
