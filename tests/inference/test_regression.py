"""Offsets, fixed coefficients, sampling weights, proportional hazards, ratios and contrasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import (
    assert_same_fit,
    check_em,
    every_case,
    fitted,
    reference_model,
    table,
    with_covariates,
)
from likelihood.test_likelihood import check_derivatives
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.tools.numdiff import approx_fprime

import survem
from survem import DataError, Weibull

NEW = pd.DataFrame({"hormone": [0, 1, 1], "nodes": [1, 4, 9]})
ONE_COMPONENT = ["Gamma", "LogNormal", "WeibullExtension", "GeneralizedGamma", "Gompertz"]


def trial(terms="hormone + nodes", cls=Weibull, **keywords):
    return cls.from_formula(f"days ~ {terms}", table("gbsg"), status="status", **keywords)


def delta_errors(fit, function):
    slopes = np.atleast_2d(approx_fprime(fit.params.to_numpy(), function, centered=True))
    return np.sqrt(np.diagonal(slopes @ fit.cov_params().to_numpy() @ slopes.T))


class TestKnownTerms:
    def test_three_spellings_fit_predict_and_save_alike(self):
        one, *others = (
            trial("hormone + offset(-0.05 * nodes)").fit(),
            trial("hormone", offset="-0.05 * nodes").fit(),
            trial(fixed={"nodes": -0.05}).fit(),
        )
        expected = np.exp(one.params["Intercept"] + NEW @ [one.params["hormone"], -0.05])
        for fit in (one, *others, *map(pickle.loads, map(pickle.dumps, others))):
            assert_same_fit(fit, one)
            np.testing.assert_allclose(fit.predict(NEW, "quantile", prob=-np.expm1(-1)), expected)

    @pytest.mark.parametrize("case", every_case, ids=str)
    def test_a_slope_fixed_at_its_estimate_changes_no_other(self, case):
        full, frame = fitted(case.name, "x"), with_covariates(case.frame("right"))
        x = case.slopes("x")[0]
        fit = case.model(frame, "x", fixed={x: full.params[x]}).fit("em")
        np.testing.assert_allclose(fit.params, full.params.drop(x), rtol=1e-5, atol=1e-6)
        assert fit.llf == pytest.approx(full.llf, abs=1e-6)

    def test_an_offset_is_a_change_of_each_rows_time_unit(self):
        frame = table("gbsg").assign(shrunk=lambda rows: rows["days"] / rows["nodes"])
        fit = survem.Gamma.from_formula("shrunk ~ hormone", frame, status="status").fit()
        offset = trial("hormone + offset(np.log(nodes))", survem.Gamma).fit()
        np.testing.assert_allclose(offset.params, fit.params, rtol=1e-7)
        assert fit.llf - offset.llf == pytest.approx(np.log(frame["nodes"]) @ frame["status"])

    def test_a_fixed_slope_is_tested_against_a_free_one(self):
        full, null = trial().fit(), trial(fixed={"nodes": -0.05}).fit()
        assert full.compare_lr_test(null).df == 1
        with pytest.raises(DataError, match="not nested"):
            trial("hormone + age").fit().compare_lr_test(null)


class TestSamplingWeights:
    def test_the_covariance_is_the_sandwich_with_squared_weights(self):
        frame, fit = table("hard/sampled_survivors.csv"), reference_model("sampled_survivors").fit()

        def terms(params):
            life = stats.weibull_min(params[2], scale=np.exp(params[0] + params[1] * frame["x"]))
            own = np.where(frame["status"], life.logpdf(frame["time"]), life.logsf(frame["time"]))
            return own * frame["weight"].to_numpy()

        scores = approx_fprime(fit.params.to_numpy(), terms, centered=True)
        bread = np.linalg.inv(fit.model.hessian(fit.params))
        np.testing.assert_allclose(fit.cov_params(), bread @ scores.T @ scores @ bread, rtol=1e-6)
        assert (fit.llf, fit.nobs) == pytest.approx(
            (terms(fit.params.to_numpy()).sum(), len(frame))
        )

    @pytest.mark.parametrize("case", every_case, ids=str)
    def test_equal_weights_of_any_size_give_the_plain_sandwich(self, case):
        frame = case.frame("right")
        fit = case.model(frame, sampling_weights=np.full(len(frame), 7.5)).fit("em")
        plain = case.model(frame).fit(cov_type="HC0")
        np.testing.assert_allclose([fit.params, fit.bse], [plain.params, plain.bse], rtol=1e-5)

    def test_what_needs_a_true_likelihood_is_refused(self):
        fit = reference_model("sampled_survivors").fit()
        for refused in (
            lambda: fit.aic,
            lambda: fit.llr,
            lambda: fit.compare_lr_test(fit),
            lambda: fit.conf_int(method="profile"),
            lambda: fit.model.fit(cov_type="nonrobust"),
            fit.model.fit_bayes,
            fit.gof,
        ):
            with pytest.raises(DataError, match=r"sampling.weights"):
                refused()
        assert "AIC" not in str(pickle.loads(pickle.dumps(fit)).summary())

    def test_fractional_counts_warn(self):
        with pytest.warns(UserWarning, match="sampling_weights"):
            Weibull([1, 2, 3], freq_weights=[1, 2.5, 1])


class TestProportionalHazards:
    @pytest.mark.parametrize("name", ONE_COMPONENT)
    def test_the_hazard_is_multiplied_and_em_holds(self, name):
        frame = with_covariates(CASES[name].frame("everything", 200))
        model = CASES[name].model(frame, formulas={"hazard": "0 + g"})
        check_em(model)
        fit = model.fit()
        check_derivatives(model, fit.params.to_numpy() * 1.01)
        hazard = fit.predict({"g": ["a", "b", "c"]}, "hazard", [0.2, 1.5]).to_numpy()
        ratios = fit.hazard_ratios()["estimate"].to_numpy()
        np.testing.assert_allclose(hazard[1:] / hazard[0], np.transpose([ratios, ratios]))

    def test_a_weibull_has_both_tables_from_either_formula(self):
        on_time, on_hazard = trial().fit(), trial("1", formulas={"hazard": "hormone + nodes"}).fit()
        assert on_time.llf == pytest.approx(on_hazard.llf)
        for ratios in ("time_ratios", "hazard_ratios"):
            pd.testing.assert_frame_equal(getattr(on_time, ratios)(), getattr(on_hazard, ratios)())
        np.testing.assert_allclose(
            on_time.hazard_ratios()["se"],
            delta_errors(on_time, lambda params: np.exp(-params[3] * params[1:3])),
            rtol=1e-6,
        )
        np.testing.assert_allclose(
            on_time.time_ratios(0.1)[["ci_lower", "ci_upper"]], np.exp(on_time.conf_int(0.1)[1:3])
        )

    @pytest.mark.parametrize(
        ("model", "ratios"),
        [
            (lambda: trial(cls=survem.LogNormal), "hazard_ratios"),
            (lambda: trial(formulas={"shape": "hormone"}), "time_ratios"),
            (lambda: trial("1", survem.Gamma, formulas={"hazard": "1 + nodes"}), "time_ratios"),
            (lambda: trial(threshold=5), "time_ratios"),
        ],
    )
    def test_a_ratio_that_is_not_constant_is_refused(self, model, ratios):
        with pytest.raises(DataError, match="constant"):
            getattr(model().fit(), ratios)()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"formulas": {"hazard": "nodes"}}, "'nodes' acts on both"),
        ({"formulas": {"hazard": "I(2 * nodes + 1)"}, "cls": survem.Exponential}, "acts on both"),
        ({"formulas": {"hazard": "age", "rate": "age"}, "cls": survem.Gompertz}, "'age' acts on"),
        ({"formulas": {"hazard": "age"}, "cls": survem.WeibullMixture}, "one continuous component"),
        ({"freq_weights": "nodes", "sampling_weights": "age"}, "freq_weights.*sampling_weights"),
        ({"fixed": {"node": 1.0}}, "'nodes'"),
        ({"formulas": {"shape": "offset(age)"}}, "main formula"),
        ({"threshold": True, "cls": survem.WeibullMixture}, "one component"),
    ],
)
def test_what_cannot_be_identified_is_named(keywords, message):
    with pytest.raises(DataError, match=message):
        trial(**keywords)


class TestMeansAndContrasts:
    @pytest.mark.parametrize("which", ["survival", "rmst", "hazard"])
    @pytest.mark.filterwarnings("ignore:average=True gives the mean")
    def test_a_standardised_contrast_is_the_delta_method(self, which):
        fit, rows = trial(cls=survem.LogNormal).fit(), table("gbsg")[:40]
        arms = [rows.assign(hormone=arm) for arm in (1, 0)]

        def means(params):
            return [
                fit.model.predict(params, a, which, [365, 1825]).mean().to_numpy() for a in arms
            ]

        for found, expected in (
            (fit.get_prediction(arms[0], which, [365, 1825], average=True), lambda p: means(p)[0]),
            (
                fit.contrast(*arms, which, [365, 1825], average=True),
                lambda p: np.subtract(*means(p)),
            ),
            (
                fit.contrast(*arms, which, [365, 1825], kind="ratio", average=True),
                lambda p: np.divide(*means(p)),
            ),
        ):
            frame = found.summary_frame()
            np.testing.assert_allclose(frame["predicted"], expected(fit.params))
            np.testing.assert_allclose(frame["se"], delta_errors(fit, expected), rtol=1e-5)

    def test_a_ratio_of_quantiles_is_the_time_ratio(self):
        fit = trial().fit()
        found = fit.contrast(
            NEW[1:2], NEW[1:2].assign(hormone=0), "quantile", prob=0.1, kind="ratio"
        )
        np.testing.assert_allclose(found.summary_frame(), fit.time_ratios()[:1], rtol=1e-6)

    def test_the_fitted_rows_count_by_their_weights(self):
        frame = table("gbsg")
        repeated = frame.loc[frame.index.repeat(frame["grade"])]
        fits = (
            trial(freq_weights="grade"),
            Weibull.from_formula("days ~ hormone + nodes", repeated, status="status"),
        )
        bands = [m.fit().get_prediction(None, "survival", [999], average=True) for m in fits]
        pd.testing.assert_frame_equal(*(band.summary_frame() for band in bands))

    def test_references_that_do_not_pair_off(self):
        with pytest.raises(DataError, match="reference has 2 rows"):
            trial().fit().contrast(NEW, NEW[:2])


def test_the_nonparametric_curve_is_kaplan_and_meiers():
    frame = table("gbsg")
    ours, theirs = trial().nonparametric(), SurvfuncRight(frame["days"], frame["status"])
    np.testing.assert_allclose(ours[["time", "survival"]].T, [theirs.surv_times, theirs.surv_prob])


def test_the_nonparametric_curve_of_intervals_is_turnbulls():
    # The likelihood is p (p + q) q^2, in the masses p of (0, 1] and q of (2, 3].
    ours = Weibull([0, 0, 2], upper=[1, 3, 3], freq_weights=[1, 1, 2]).nonparametric()
    np.testing.assert_allclose(
        ours[["since", "time", "survival"]], [[0, 1, 2 / 3], [2, 3, 0]], atol=1e-6
    )
