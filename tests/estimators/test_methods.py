"""Each method on its own: its start, its steps and its cost, and the comparison of methods."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import assert_same_fit, every_case, table, with_covariates
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import survem
from survem import DataError

AARSET = table("aarset")["time"].to_numpy()
ONTO_TIES = {"weight1": 0.1, "scale1": 18, "shape1": 30, "scale2": 48, "shape2": 1}
PLAIN = {"method": "newton", "safeguard": False}


def channing():
    return survem.Weibull.from_formula(
        "exit ~ sex", table("channing"), status="status", entry="entry"
    )


def weibull_newton_step(scale, shape):
    """Take the textbook step on complete data, with derivatives worked out by hand."""
    n, logs = len(AARSET), np.log(AARSET / scale)
    s0, s1, s2 = (np.sum(np.exp(shape * logs) * logs**k) for k in range(3))
    score = [shape / scale * (s0 - n), n / shape + logs.sum() - s1]
    cross = (s0 - n + shape * s1) / scale
    hessian = [[shape * (n - (shape + 1) * s0) / scale**2, cross], [cross, -n / shape**2 - s2]]
    return np.array([scale, shape]) - np.linalg.solve(hessian, score)


def test_plain_newton_takes_the_textbook_steps():
    fit = survem.Weibull(AARSET).fit(start_params=[30, 0.7], safeguard=False)
    iterates = fit.history[["scale", "shape"]].to_numpy()
    assert len(iterates) > 4
    np.testing.assert_allclose(iterates[1:], [weibull_newton_step(*x) for x in iterates[:-1]])
    assert_same_fit(fit, fit.model.fit())


@pytest.mark.parametrize("search", [True, False])
def test_plain_newton_reports_the_step_that_diverged(search):
    with pytest.warns(ConvergenceWarning, match="step 1 diverged, to scale = -"):
        fit = survem.Weibull(AARSET).fit(start_params=[75, 1], safeguard=False, search=search)
    assert not fit.mle_retvals["converged"]
    assert fit.params.tolist() == pytest.approx([75, 1])
    for results in (fit, survem.load(fit.__reduce__()[1][0])):
        np.testing.assert_allclose(results.history.iloc[1], [-np.inf, *weibull_newton_step(75, 1)])
        assert "diverged" in str(results.summary())
    with pytest.raises(DataError, match='only to method="newton"'):
        fit.model.fit("em", safeguard=False)


@pytest.mark.parametrize("method", ["newton", "em"])
def test_a_start_that_leads_nowhere_is_replaced_with_a_warning_or_followed(method):
    model = survem.WeibullMixture(AARSET)
    with pytest.warns(UserWarning, match="start_params led to no maximum"):
        replaced = model.fit(method, ONTO_TIES)
    assert_same_fit(replaced, model.fit())
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        alone = model.fit(method, ONTO_TIES, search=False)
    assert alone.history.iloc[0, 1:].to_dict() == pytest.approx(ONTO_TIES)
    assert alone.params["shape1"] > 1000
    assert alone.mle_retvals["search_evaluations"] == 0


def test_without_the_search_a_degenerate_maximum_is_named():
    time = [0.2, 0.35, 0.5, 0.7, 0.9, 1.3, 1.6, 2.0, 4.0, 4.02]
    start = {"weight1": 0.8, "scale1": 1, "shape1": 1.5, "scale2": 4, "shape2": 300}
    with pytest.warns(UserWarning, match="degenerate: a component rests on only 2.0 failures"):
        assert survem.WeibullMixture(time).fit(start_params=start, search=False).converged


@pytest.mark.parametrize("method", ["newton", "em", "bfgs"])
@pytest.mark.parametrize("name", ["Weibull", "WeibullCure", "WeibullMixture", "FreeWidth"])
def test_the_callback_sees_each_iterate(name, method):
    seen, case = [], CASES[name]
    fit = case.model(with_covariates(case.frame("right")), "x").fit(method, callback=seen.append)
    assert len(seen) == fit.mle_retvals["iterations"] > 0
    np.testing.assert_allclose(pd.DataFrame(seen), fit.history[fit.params.index][1:])


def test_the_shared_search_is_counted_apart():
    model = channing()
    em, newton, alone = model.fit("em"), model.fit(), model.fit("em", search=False)
    np.testing.assert_array_equal(em.history, alone.history)
    np.testing.assert_array_equal(em.history.iloc[0], newton.history.iloc[0])
    fits = survem.compare(em, newton, alone, names=["em", "newton", "alone"]).fits
    assert fits.loc["em", "evaluations"] == fits.loc["alone", "evaluations"]
    # The one start's search is Newton's whole run, which Newton-Raphson need not repeat.
    # Even with search=False, EM on truncated rows needs that run to choose its complete data.
    search = fits.loc["newton", "evaluations"]
    assert fits["search_evaluations"].tolist() == [search, 0, search]
    assert model.fit("em", search=False, latent="unseen").mle_retvals["search_evaluations"] == 0
    assert (fits["evaluations"] > fits["iterations"]).all()
    assert "Shared search: evaluations" in str(survem.compare(em, newton))


@pytest.mark.parametrize("case", every_case, ids=str)
def test_each_run_of_a_race_is_the_fit_without_a_search(case):
    model = case.model(case.frame("right", 80))
    comparison = model.compare_methods(starts=2, rng=0)
    assert comparison.llf >= model.fit().llf - 1e-9
    for (number, method), run in list(comparison.runs.iterrows())[:2]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = model.fit(method, comparison.starts.loc[number], search=False)
        assert run["converged"] == fit.converged
        assert not fit.converged or run["llf"] == pytest.approx(fit.llf, abs=1e-7)


def test_a_race_in_which_plain_newton_fails():
    starts = [{"scale": 30, "shape": 0.7}, {"scale": 75, "shape": 1}, {"scale": 1e-9, "shape": 900}]
    comparison = survem.Weibull(AARSET).compare_methods({"em": {}, "$plain$": PLAIN}, starts)
    assert comparison.runs["converged"].unstack().to_dict("list") == {
        "em": [True, True, False],
        "$plain$": [True, False, False],
    }
    assert comparison.table["reached_best"].tolist() == pytest.approx([2 / 3, 1 / 3])
    assert (
        comparison.table.loc["$plain$", "iterations"]
        == comparison.runs.loc[(0, "$plain$"), "iterations"]
    )
    assert "diverged" in comparison.runs.loc[(1, "$plain$"), "failure"]
    assert "33%" in str(comparison)
    figure = comparison.plot()
    assert r"\$plain\$" in [text.get_text() for text in figure.axes[0].get_legend().texts]
    plt.close(figure)


def test_a_race_does_not_depend_on_the_workers():
    one, two = (channing().compare_methods(starts=3, rng=1, n_jobs=n).runs for n in (1, 2))
    pd.testing.assert_frame_equal(one.drop(columns="seconds"), two.drop(columns="seconds"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"methods": ["newtn"]}, "Did you mean 'newton'"),
        ({"methods": ["quasi"]}, "does not maximise"),
        ({"methods": {"a": {"start_params": [1, 1]}}}, "starts="),
        ({"starts": 0}, "at least 1"),
        ({"starts": [{"shap": 1}]}, "Did you mean 'shape'"),
    ],
)
def test_slips_in_a_race_are_named(keywords, message):
    with pytest.raises(DataError, match=message):
        survem.Weibull(AARSET).compare_methods(**keywords)


def test_statsmodels_order_of_arguments():
    model, start = survem.Weibull(AARSET, freq_weights=2), np.array([30, 0.7])
    for fit in (
        model.fit(start),
        model.fit(start, "bfgs", 500, True),
        model.fit(start, method="em"),
    ):
        np.testing.assert_allclose(fit.history.iloc[0, 1:], start)
        assert_same_fit(fit, model.fit(None, full_output=False), 1e-4)
    assert model.fit(start, "bfgs").method == "bfgs"
    assert model.freq_weights.tolist() == [2] * 50
    assert survem.load(model.fit(use_t=True).__reduce__()[1][0]).use_t


def test_fits_in_threads_leave_the_warning_filters_alone():
    model, before = channing(), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(model.fit, ["nm", "em", "powell", "newton"] * 3))
    assert warnings.filters == before
    assert len({fit.mle_retvals["evaluations"] for fit in fits[1::4]}) == 1
