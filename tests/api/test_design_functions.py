"""Simulation under a design that is a function, with covariates."""

import warnings

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import CASES
from scipy import stats

import survem
from survem import DataError, Weibull

PLAIN = {"scale": 1.0, "shape": 2.0}
TRUTH = {"Intercept": 0.2, "g[T.b]": 0.3, "g[T.c]": -0.4, "x": 0.5, "shape": 1.5}


def late_entry(size, rng):
    entry = rng.uniform(0.2, 1, size) * (np.arange(size) < 0.4 * size)
    columns = {"x": rng.normal(size=size), "g": rng.choice(list("abc"), size)}
    return pd.DataFrame({"entry": entry, "censoring": entry + 2, **columns})


def rare_reference(size, rng):
    return pd.DataFrame({"g": rng.choice(list("abc"), size, p=[0.06, 0.47, 0.47])})


def uniform(values):
    return stats.kstest(values, "uniform").pvalue > 1e-3


def test_lifetimes_follow_the_regression_within_their_windows():
    def design(size, rng):
        frame = late_entry(size, rng).drop(columns="censoring")
        return frame.assign(right_truncation=frame["entry"] + 1.5, z=rng.random(size))

    truth = {"Intercept": 0.2, "x": 0.5, "shape_Intercept": 0.1, "shape_g[T.b]": 0.6}
    frame = Weibull.rvs(
        truth,
        5000,
        design,
        0,
        formula="x + offset(z)",
        formulas={"shape": "g"},
        fixed={"shape_g[T.c]": -0.3},
    )
    shape = np.exp(0.1 + frame["g"].map({"a": 0, "b": 0.6, "c": -0.3}).to_numpy(float))
    cdf = stats.weibull_min(shape, scale=np.exp(0.2 + 0.5 * frame["x"] + frame["z"])).cdf
    low, at, high = (cdf(frame[name]) for name in ("entry", "time", "right_truncation"))
    assert uniform((at - low) / (high - low))
    assert (len(frame), (frame["entry"] > 0).sum(), frame["status"].sum()) == (5000, 2000, 5000)


def test_hazard_formula_multiplies_the_hazard():
    def design(size, rng):
        return {"x": rng.normal(size=size)}

    truth = {"scale": 2, "shape": 3, "hazard_x": 0.7}
    frame = Weibull.rvs(truth, 3000, design, 1, formulas={"hazard": "x"})
    assert uniform(np.exp(-((frame["time"] / 2) ** 3) * np.exp(0.7 * frame["x"])))


def test_hazard_formula_with_an_intercept():
    truth = {"scale": 1, "sigma": 1, "hazard_Intercept": -0.5, "hazard_x": 0.7}
    frame = survem.LogNormal.rvs(
        truth, 3000, lambda size, rng: {"x": rng.random(size)}, 1, formulas={"hazard": "1 + x"}
    )
    assert uniform(stats.lognorm(1).sf(frame["time"]) ** np.exp(0.7 * frame["x"] - 0.5))


@pytest.mark.parametrize("case", [case for case in CASES.values() if not case.paired], ids=str)
def test_every_model_is_drawn_given_its_entry(case):
    entry, end = 0.25 * case.unit, 1.5 * case.unit

    def design(size, rng):
        return pd.DataFrame({"entry": entry, "censoring": end}, range(size))

    frame = case.cls.rvs(case.params, 20_000, design, 0, **case.options)
    grid = np.array([entry, 0.5 * case.unit, case.unit, end])
    beyond = [((frame["time"] > t) | (frame["status"] == 0)).sum() / 20_000 for t in grid]
    survival = oracle.curves(case, grid, case.params)[2]
    np.testing.assert_allclose(beyond, survival / survival[0], atol=0.012)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.exhaustive] * (name not in ("Causes", "Gompertz")))
        for name, case in CASES.items()
    ],
    ids=str,
)
def test_every_model_takes_the_names_of_its_fit(case):
    def design(size, rng):
        return pd.DataFrame({"x": rng.normal(size=size), "censoring": 4 * case.unit})

    other = case.with_formulas[-1:]
    keywords = {"formulas": dict.fromkeys(other, "x"), **case.options}
    first = case.cls.rvs(case.params, 1000, design, 0, **case.options)
    truth = case.model(first, "x", **keywords).fit().params
    truth[case.slopes("x")] = 0.3
    frame = case.cls.rvs(truth, 2000, design, 1, formula="x", **keywords)
    model = case.model(frame, "x", **keywords)
    ratio = 2 * (model.fit().llf - model.loglike(truth))
    assert 0 < ratio < stats.chi2.isf(1e-4, len(truth)) + 5 * (case.name == "FreeWidth")
    study = survem.monte_carlo(
        case.cls, truth, 400, 2, design=design, rng=2, formula="x", **keywords
    )
    pd.testing.assert_series_equal(study.table["true"].droplevel([0, 1]), truth, check_names=False)
    assert study.runs["converged"].any()


def test_a_regression_study_against_least_squares():
    """Uncensored, a lognormal's coefficients have the covariance sigma^2 (X'X)^-1."""
    rows = late_entry(40, np.random.default_rng(0))[["x", "g"]]
    truth = {name: value for name, value in TRUTH.items() if name != "shape"} | {"sigma": 0.5}
    table = survem.monte_carlo(
        survem.LogNormal, truth, 40, 600, design=lambda size, rng: rows, formula="x + g", rng=0
    ).table[:4]
    design = np.column_stack([np.ones(40), rows["g"] == "b", rows["g"] == "c", rows["x"]])
    sd = 0.5 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    np.testing.assert_allclose(table["sd"], sd, rtol=0.1)
    assert np.all(np.abs(table["bias"]) < 4 * sd / np.sqrt(600))
    coverage = 1 - 2 * stats.t.sf(1.96 * np.sqrt(36 / 40), 36)
    np.testing.assert_allclose(table["coverage"], coverage, atol=0.035)


@pytest.mark.parametrize("methods", [["newton"], ["newton", "em"]])
def test_a_replicate_without_some_level_fails_and_the_others_keep_their_coding(methods):
    complete = []

    def design(size, rng):
        frame = rare_reference(size, rng)
        complete.append(frame["g"].nunique() == 3)
        return frame

    truth = {"Intercept": 0, "g[T.b]": 5, "g[T.c]": 10, "shape": 10}
    study = survem.monte_carlo(Weibull, truth, 15, 30, methods, design, 0, formula="g")
    assert 0 < sum(complete[-30:]) < 30
    assert study.runs["converged"].tolist() == complete[-30:] * len(methods)
    assert (study.estimates.dropna() - truth).abs().iloc[:, :3].max(axis=None) < 0.7


def test_a_sample_without_the_reference_level_keeps_the_meaning_of_params():
    truth = {"Intercept": 0, "g[T.b]": 5, "g[T.c]": 10, "shape": 100}
    frames = [Weibull.rvs(truth, 2, rare_reference, seed, formula="g") for seed in range(4)]
    frame = pd.concat(frames)
    assert "a" not in set(frames[0]["g"])
    means = frame["g"].map({"a": 0, "b": 5, "c": 10}).to_numpy(float)
    np.testing.assert_allclose(np.log(frame["time"]), means, atol=0.2)


@pytest.mark.exhaustive
def test_fits_together_and_alone_agree_and_do_not_depend_on_the_workers():
    def stretched(x):
        return 2 * x

    truth = {name.replace("x", "stretched(x)"): value for name, value in TRUTH.items()}
    given = {"design": lambda *a: late_entry(*a), "formula": "stretched(x) + g", "rng": 5}
    together = survem.monte_carlo(Weibull, truth, 60, 6, **given)
    alone = survem.monte_carlo(Weibull, truth, 60, 6, ["newton", "bfgs"], **given)
    workers = survem.monte_carlo(Weibull, truth, 60, 6, ["newton", "bfgs"], n_jobs=2, **given)
    pd.testing.assert_frame_equal(workers.table, alone.table, check_exact=True)
    columns = together.table.columns.drop("iterations")
    np.testing.assert_allclose(together.table[columns], alone.table[columns][:5], atol=1e-7)
    np.testing.assert_allclose(together.runs["llf"], alone.runs["llf"][:6], atol=1e-9)


def test_the_designs_frame_is_left_alone_and_may_have_any_index():
    rows = late_entry(5, np.random.default_rng(0)).set_axis(list("eddba"))
    before = rows.copy()
    frame = Weibull.rvs(PLAIN, 5, lambda size, rng: rows, 0)
    pd.testing.assert_frame_equal(rows, before)
    pd.testing.assert_frame_equal(frame[list(rows)], rows.reset_index(drop=True))


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "must be a pandas DataFrame"),
        ({"entry": [0, 1]}, "asked for 3 units and returned 2"),
        ({"entry": [0, -1, 1]}, "'entry' is negative"),
        ({"entry": [0, np.inf, 1]}, "'entry' is infinite"),
        ({"censoring": [1, np.nan, 1]}, "'censoring' has missing values"),
        ({"censoring": [True, False, True]}, "ages as numbers"),
        ({"entry": ["0", "1", "2"]}, "ages as numbers"),
        ({"entry": [0, 2, 0], "censoring": 1}, "before the entry"),
        ({"entry": [0, 1, 0], "right_truncation": 1}, "not after the entry"),
        ({"entry": [0, 1e200, 0]}, "no chance"),
        (pd.DataFrame(np.ones((3, 2)), columns=["entry"] * 2), "repeats the column"),
    ],
)
def test_bad_frames(returned, message):
    with pytest.raises(DataError, match=message):
        Weibull.rvs(PLAIN, 3, lambda size, rng: returned)
    with pytest.raises(DataError, match=message):
        survem.monte_carlo(Weibull, PLAIN, 3, 2, design=lambda size, rng: returned)


def with_gaps(size, rng):
    return late_entry(size, rng).assign(x=lambda frame: frame["x"].where(frame.index > 0))


@pytest.mark.parametrize(
    ("model", "params", "keywords", "message"),
    [
        (Weibull, TRUTH, {"design": survem.Design(1), "formula": "x + g"}, "is a function"),
        (Weibull, TRUTH, {"design": with_gaps, "formula": "x + g"}, "missing values"),
        (Weibull, TRUTH, {"formula": "x + h"}, "'h'"),
        (Weibull, TRUTH, {"formula": "time ~ x + g"}, "only the right side"),
        (Weibull, TRUTH, {"formula": "x"}, r"Unknown parameter in params, 'g\[T.b\]'"),
        (Weibull, {"Intercept": 0, "shape": 1}, {"formula": "x"}, "no value for 'x'"),
        (Weibull, PLAIN | {"x": 1}, {"formula": "x"}, "'scale'.*'Intercept'"),
        (Weibull, TRUTH | {"x": np.nan}, {"formula": "x + g"}, "finite"),
        (Weibull, {"rate": 1, "x": 1, "shape": 1}, {"formula": "x"}, "With covariates, 'rate'"),
        (Weibull, TRUTH, {"formulas": "x"}, "take terms"),
        (survem.MarshallOlkinWeibull, [1, 1, 1, 1], {}, "cannot be truncated"),
        (survem.WeibullCure, [0.9, 1, 1], {"design": rare_reference}, 'column "censoring"'),
    ],
)
def test_refusals(model, params, keywords, message):
    keywords = {"design": late_entry, "rng": 0} | keywords
    with pytest.raises(DataError, match=message):
        model.rvs(params, 400, **keywords)
    with pytest.raises(DataError, match=message):
        survem.monte_carlo(model, params, 400, 2, **keywords)


def test_refusals_of_one_function():
    with pytest.raises(DataError, match="'time', which rvs fills"):
        Weibull.rvs(PLAIN, 2, lambda size, rng: {"time": [1, 2]})
    with pytest.raises(DataError, match=r"needs a survem\.Design"):
        survem.monte_carlo(survem.DiscreteWeibull, PLAIN, 9, design=late_entry, known_design=True)
    truth = {"Intercept": 0, "x": 1, "I(2 * x)": 1, "shape": 1}
    with pytest.raises(DataError, match="2 \\* x"):
        survem.monte_carlo(Weibull, truth, 500, design=late_entry, formula="x + I(2 * x)")
    with pytest.raises(DataError, match=r"do not suit that coding.*lower_bound"):
        survem.monte_carlo(
            Weibull, [0, 0, 0, 0, 1], 500, 100, design=late_entry, formula="bs(x, df=3)", rng=0
        )

    def varying(size, rng):
        return {rng.choice(["entry", "censoring"]): np.ones(size)}

    with pytest.raises(DataError, match="same columns"):
        survem.monte_carlo(Weibull, PLAIN, 5, 20, design=varying, rng=0)


def test_what_has_no_effect_is_pointed_out():
    with pytest.warns(UserWarning, match="'censor' has no effect"):
        Weibull.rvs(PLAIN, 2, lambda size, rng: {"censor": [1, 2]})
    with pytest.warns(UserWarning, match="ignores 'entry'"):
        Weibull.rvs(PLAIN, 2, entry=1)
    with warnings.catch_warnings(action="error"):
        Weibull.rvs([0, 1, 2], 2, lambda size, rng: {"entry_year": [1, 2]}, formula="entry_year")
