"""Weighted averages and populations over the rows of a Dask frame."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survem
from survem import DataError


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def units():
    """Rows sorted by their covariate, so that partitions differ."""
    rng = np.random.default_rng(0)
    x = np.sort(rng.normal(size=60))
    time = np.ceil(9 * np.exp(0.5 * x) * rng.weibull(1.5, 60))
    weight = np.where(np.arange(60) < 20, 0, rng.random(60))
    return pd.DataFrame({"x": x, "t": time, "n": rng.integers(1, 5, 60), "w": weight})


def partitioned():
    return dd.from_pandas(units(), npartitions=3)


@pytest.fixture(scope="module")
def fits():
    with dask.config.set(scheduler="sync"):
        models = (
            survem.Weibull.from_formula("t ~ x", rows, freq_weights="n")
            for rows in (partitioned(), units())
        )
        return [model.fit() for model in models]


def assert_same(found, expected):
    found, expected = found.summary_frame(), expected.summary_frame()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7, atol=0)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [(None, "n"), ("w", "w"), ("w * n", "w * n"), (1, "n * 0 + 1"), ("series", "w")],
)
def test_the_weighted_survival_against_scipy(fits, weights, expected):
    frame, (intercept, slope, shape) = partitioned(), fits[1].params
    curves = stats.weibull_min.sf(8, shape, scale=np.exp(intercept + slope * units()["x"]))
    expected = np.average(curves, weights=units().eval(expected))
    weights = frame["w"] / frame["w"].sum() if weights == "series" else weights
    for fit, rows in [(fits[0], None), (fits[0], frame), (fits[1], frame)]:
        found = fit.predict(rows, "survival", 8, average="population", weights=weights)
        np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize(
    "asked",
    [
        {"which": "hazard", "times": [0.5, 8, 4000]},
        {"which": "cumhazard", "times": [1e-9, 8, 4000], "weights": "w"},
        {"which": "hazard", "times": "n * 0 + 50", "given": "n"},
        {"which": "rmst", "times": [1, 900]},
        {"which": "mean", "given": "t"},
    ],
)
def test_a_population_is_that_of_pandas(fits, asked):
    assert_same(*(fit.get_prediction(average="population", **asked) for fit in fits))


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::survem.BoundaryWarning")
@pytest.mark.parametrize(
    ("cls", "fixed"),
    [(survem.Weibull, {}), (survem.DiscreteWeibull, {}), (survem.WeibullCure, {"cure": 0.2})],
)
def test_quantiles_are_those_of_pandas(cls, fixed):
    fit = cls.from_formula("t ~ x", units(), fixed=fixed).fit()
    asked = {"prob": [0, 0.1, 0.9, 1], "given": "n", "average": "population", "weights": "w"}
    assert_same(*(fit.get_prediction(x, "quantile", **asked) for x in (partitioned(), units())))


def test_weights_in_a_model_without_covariates():
    fits = [survem.Weibull.from_formula("t ~ 1", x).fit() for x in (partitioned(), units())]
    assert_same(*(fit.get_prediction(None, "cdf", 8, average=True, weights="w") for fit in fits))


def test_weights_that_were_no_column_are_missed():
    frame = partitioned()
    for rows, weights in [(frame, frame["n"] * 2), (units(), units()["n"].to_numpy())]:
        fit = survem.Weibull.from_formula("t ~ x", rows, freq_weights=weights).fit()
        with pytest.warns(UserWarning, match="counts once.*weights="):
            found = fit.predict(frame, "mean", average=True)
        np.testing.assert_allclose(found, fit.predict(units(), "mean").mean())


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"times": "t"}, "times cannot differ from row to row"),
        ({"times": "1.0 + (w > 0)"}, "times cannot differ from row to row"),
        ({"times": "1.0 + (w > 0)", "which": "hazard"}, "times cannot differ from row to row"),
        ({"weights": "w * 0"}, "The weights are all 0"),
        ({"weights": "-n"}, "negative or infinite, in rows 0, 1, 2, 3, 4 and 55 more"),
        ({"weights": np.ones(60)}, "must be a column name, an expression or a Dask Series"),
        ({"weights": "n / n.sum()"}, "depends on the other rows"),
        ({"weights": "n.rank()"}, "depends on the other rows"),
        ({"given": "t.max()", "average": False}, "depends on the other rows"),
    ],
)
def test_refusals(fits, asked, message):
    asked = {"which": "cdf", "times": 8, "average": "population"} | asked
    for rows in (None, partitioned()):
        with pytest.raises(DataError, match=message):
            fits[0].predict(rows, **asked)
