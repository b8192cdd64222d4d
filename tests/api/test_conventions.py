"""statsmodels' conventions: degrees of freedom, the null model, and the second summary."""

import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import CASES
from helpers import boundaries_allowed, every_case, fitted, table, with_covariates
from scipy import stats
from statsmodels.iolib import summary2
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import survem
from survem import DataError, Weibull

FRAME = with_covariates(CASES["Weibull"].frame("right")).assign(lot=np.arange(150) % 6)
JOINT = "g[T.b] = 0, g[T.c] = 0"


def twins(cov_type, use_t):
    """An exponential regression is a Poisson one with the time as exposure, and signs turned."""
    keywords = {"cov_type": cov_type}
    if cov_type == "cluster":
        keywords["cov_kwds"] = {"groups": FRAME["lot"].to_numpy()}
    ours = survem.Exponential.from_formula("time ~ g * x", FRAME, status="status").fit(**keywords)
    ours.use_t = use_t
    poisson = smf.glm("status ~ g * x", FRAME, family=sm.families.Poisson(), exposure=FRAME["time"])
    return ours, poisson.fit(tol=1e-13, use_t=use_t, **keywords)


@pytest.mark.parametrize("use_t", [False, True])
@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_wald_inference_is_that_of_statsmodels(cov_type, use_t):
    ours, theirs = twins(cov_type, use_t)
    for answer in (
        lambda fit: fit.bse,
        lambda fit: fit.pvalues,
        lambda fit: np.diff(fit.conf_int(0.1)),
        lambda fit: fit.f_test(JOINT).pvalue,
        lambda fit: fit.f_test(JOINT).df_denom,
        lambda fit: fit.wald_test(JOINT, scalar=True).pvalue,
        lambda fit: fit.wald_test(JOINT, use_f=not use_t, scalar=True).pvalue,
        lambda fit: fit.t_test(JOINT).pvalue,
        lambda fit: fit.t_test(JOINT, use_t=not use_t).pvalue,
        lambda fit: fit.wald_test_terms(scalar=True).pvalues,
        lambda fit: fit.t_test_pairwise("g").result_frame["pvalue-hs"],
    ):
        np.testing.assert_allclose(answer(ours), answer(theirs), rtol=1e-5)
    assert ours.df_resid_inference == (5 if cov_type == "cluster" else 144)
    letter = "t" if use_t else "z"
    assert f"P>|{letter}|" in str(ours.summary())
    assert f"{theirs.pvalues['x']:.3f}" in str(ours.summary())
    np.testing.assert_allclose(ours.summary2().tables[1][f"P>|{letter}|"], theirs.pvalues, 1e-5)


def test_t_intervals_in_closed_form_and_back():
    time = table("wang")["time"]
    fit = survem.Exponential(time).fit()
    normal, profile = fit.pvalues, fit.conf_int(method="profile")
    fit.use_t = True
    reach = stats.t.ppf(0.95, 17) / np.sqrt(18) * np.array([-1, 1])
    np.testing.assert_allclose(fit.conf_int(0.1).loc["scale"], time.mean() * np.exp(reach))
    np.testing.assert_allclose(fit.conf_int(0.1, "wald").loc["scale"], time.mean() * (1 + reach))
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(np.sqrt(18), 17))
    pd.testing.assert_frame_equal(fit.conf_int(method="profile"), profile)
    fit.use_t = False
    pd.testing.assert_series_equal(fit.pvalues, normal)
    with pytest.raises(DataError, match="more units than parameters"):
        Weibull([1.0, 2.0]).fit().use_t = True


@pytest.mark.parametrize("use_t", [False, True])
def test_combined_terms_get_a_row_of_their_own(use_t):
    ours, theirs = twins("nonrobust", use_t)
    joint = np.eye(len(ours.params))[ours.params.index.str.startswith("g[")]
    asked = {"combine_terms": ["g"], "extra_constraints": [("x", joint)], "scalar": True}
    found, expected = ours.wald_test_terms(**asked), theirs.wald_test_terms(**asked)
    assert list(found.table.index) == list(expected.table.index)
    assert found.table.loc["g", "df_constraint"].tolist() == [2, 4]
    assert (found.distribution, found.col_names) == (expected.distribution, expected.col_names)
    np.testing.assert_allclose(found.pvalues, expected.pvalues, rtol=1e-5)


def test_only_functions_of_an_estimated_width_lack_a_standard_error():
    fit = fitted("FreeWidth")
    both = fit.get_nlfun(lambda params: np.array([np.log(params[1]), params[0] / params[3]]))
    error = fit.bse["scale"] / fit.params["scale"]
    np.testing.assert_allclose(both.se_vectorized(), [error, np.nan])
    np.testing.assert_allclose(both.cov()[0, 0], error**2)
    assert np.isnan(both.cov()[1, 1]) and np.isnan(both.conf_int()[1]).all()
    assert np.isnan(fit.get_nlfun(lambda params: params[3]).se_vectorized())
    assert fit.get_nlfun(lambda params: params[2]).se_vectorized() == pytest.approx(
        fit.bse["shape"]
    )


class TestNullModel:
    @pytest.mark.parametrize("case", every_case, ids=str)
    def test_it_is_the_fit_without_covariates(self, case):
        fit, null = fitted(case.name, "g"), fitted(case.name)
        assert fit.llnull == pytest.approx(null.llf, abs=1e-7)
        assert fit.llr == pytest.approx(2 * (fit.llf - null.llf), abs=1e-6)
        assert fit.llr_pvalue == pytest.approx(stats.chi2.sf(fit.llr, 2 * len(case.slopes("g"))))
        assert (null.llnull, null.llr) == (null.llf, 0) and np.isnan(null.llr_pvalue)

    def test_it_keeps_the_rows_and_fixed_values_and_drops_every_formula(self):
        frame = FRAME.assign(x=FRAME["x"].mask(FRAME.index < 20), n=FRAME["lot"] + 1)
        rows = {"status": "status", "freq_weights": "n", "fixed": {"p": 0.1}, "width": 0.3}
        fit = survem.PerturbedWeibull.from_formula(
            "time ~ g - 1", frame, formulas={"shape": "x"}, **rows
        ).fit("em")
        null = survem.PerturbedWeibull.from_formula("time ~ 1", frame[20:], **rows).fit()
        assert (fit.llr, fit.llr_pvalue, 3) == pytest.approx(tuple(fit.compare_lr_test(null)))

    def test_without_an_intercept_there_is_no_test(self):
        fit = fitted("Weibull", "x - 1")
        assert fit.llnull == pytest.approx(fitted("Weibull").llf)
        with pytest.raises(DataError, match="no intercept"):
            _ = fit.llr_pvalue

    def test_a_fit_that_is_no_maximum_has_no_test(self):
        time = table("wang")["time"]
        with pytest.warns(ConvergenceWarning):
            stopped = Weibull(time).fit(start_params=[50, 3], maxiter=1)
        for fit in (Weibull(time).fit("quasi"), stopped):
            assert fit.llnull == pytest.approx(Weibull(time).fit().llf)
            with pytest.raises(DataError, match="maximum-likelihood fit"):
                _ = fit.llr

    def test_a_robust_covariance_brings_a_warning(self):
        with pytest.warns(UserWarning, match="independent"):
            assert twins("cluster", False)[0].llr_pvalue == twins("nonrobust", False)[0].llr_pvalue

    def test_after_loading_and_without_the_data(self):
        read, unread = (
            pickle.loads(pickle.dumps(fitted("Weibull", "g").model.fit())) for _ in "ab"
        )
        before = read.llr_pvalue
        read.remove_data()
        unread.remove_data()
        assert read.llr_pvalue == before == pytest.approx(fitted("Weibull", "g").llr_pvalue)
        assert unread.llr_pvalue == pytest.approx(before)
        robust = fitted("Weibull", "g").model.fit(cov_type="HC0")
        robust.remove_data()
        for name in ("llnull", "llr", "llr_pvalue", "fittedvalues"):
            with pytest.raises(DataError, match="remove_data"):
                getattr(robust, name)


def test_fitted_values_are_the_medians_of_the_rows_used():
    frame = FRAME.assign(time=FRAME["time"].mask(FRAME.index == 3)).set_index("g", drop=False)
    kept = frame.dropna()
    plain, sloped = (CASES["Weibull"].model(frame, terms).fit() for terms in ("1", "x"))
    scales = [
        plain.params["scale"],
        np.exp(sloped.params["Intercept"] + sloped.params["x"] * kept.x),
    ]
    for fit, scale in zip((plain, sloped), scales, strict=True):
        assert fit.fittedvalues.index.equals(kept.index)
        np.testing.assert_allclose(fit.fittedvalues, scale * np.log(2) ** (1 / fit.params["shape"]))


class TestSummary2:
    @pytest.mark.parametrize("case", every_case, ids=str)
    def test_its_frame_is_that_of_statsmodels(self, case):
        fit = fitted(case.name, "g")
        summary = fit.summary2(alpha=0.1)
        assert isinstance(summary, summary2.Summary)
        expected = summary2.summary_params(fit, alpha=0.1, use_t=False)
        pd.testing.assert_frame_equal(summary.tables[1], expected)
        for text in (str(summary), summary.as_html(), summary.as_latex()):
            assert f"{fit.aic:.3f}" in text

    def test_digits_additions_and_columns(self):
        fit = Weibull(table("wang")["time"] * 1e-9).fit()
        assert f"{fit.params['scale']:.4e}" in str(fit.summary2())
        summary = fit.summary2(xname=["a", "b"], float_format="%.2f")
        summary.add_dict({"Lot": 7})
        summary.add_df(pd.DataFrame({"n": [1.5]}, ["extra"]))
        words = str(summary).split()
        assert {f"{fit.params['shape']:.2f}", "b", "Lot", "extra", "1.5000"} <= set(words)
        ours, theirs = twins("cluster", True)
        columns = summary2.summary_col([ours, theirs], stars=True, info_dict={"llr": lambda x: 1})
        first, second = (column.str.lstrip("-") for _, column in columns.tables[0][:12].items())
        assert first.tolist() == second.tolist()

    def test_users_words_stay_text(self):
        word = r"<b>\input{x}"
        summary = fitted("Weibull").summary2(word, [word, "shape"], word)
        assert "<b>" not in summary._repr_html_()
        assert summary.as_html().count("&lt;b&gt;") == 4
        assert r"\input" not in summary._repr_latex_()


@pytest.mark.parametrize(
    "word", ["=1+1", "+A1", "-1+A1", "@SUM(A1)", "\tx", "\rx", " =1", "a,=1", "a\r=1", "a\n=1"]
)
def test_no_cell_of_a_csv_is_a_formula(word):
    exog = pd.DataFrame({"const": 1.0, word: FRAME["x"]})
    model = Weibull(FRAME["time"].rename(word), exog, status=FRAME["status"])
    fit = model.fit()
    with boundaries_allowed():
        reports = [
            fit.summary(),
            fit.summary2(),
            fit.bootstrap(5, rng=0).summary(),
            survem.compare(fit, fit, names=[word, "b"]).summary(),
            model.fit_bayes(rng=0, draws=1000).summary(),
        ]
    for report in reports:
        cells = [cell for row in csv.reader(io.StringIO(report.as_csv(), "")) for cell in row]
        assert word in cells or f"'{word}" in cells
        for cell in cells:
            assert not cell.startswith(("\t", "\r"))
            assert not cell.lstrip().startswith(("=", "+", "@"))
            if cell.startswith("-") and cell != "-":
                assert float(cell) <= 0
    assert f",{fit.llf:.3f}\n" in fit.summary().as_csv() and fit.llf < 0
