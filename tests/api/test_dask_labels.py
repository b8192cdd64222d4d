"""Slips in labels are reported for a Dask frame as for pandas, whichever partition has them."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import survem


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def units(labels, last):
    """The label ``last`` is only in the last partition, which has no other."""
    time = np.random.default_rng(0).weibull(1.5, 60)
    return pd.DataFrame({"t": time, "label": [*np.resize(labels, 40), *[last] * 20]})


def assert_reported_alike(frame, fit, n_warnings):
    outcomes = []
    for rows in (dd.from_pandas(frame, npartitions=3), frame):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            outcomes.append((fit(rows).bse, [str(each.message) for each in caught]))
    (found, said), (expected, expected_said) = outcomes
    assert said == expected_said
    assert len(said) == n_warnings
    pd.testing.assert_series_equal(found, expected, rtol=1e-7)


@pytest.mark.parametrize(("last", "n_warnings"), [("none", 1), ("a/b", 1), ("A", 1), ("a ", 0)])
def test_causes(last, n_warnings):
    def fit(rows):
        return survem.CompetingRisks.from_formula("t ~ 1", rows, cause="label").fit()

    assert_reported_alike(units(["a", "b"], last), fit, n_warnings)


@pytest.mark.parametrize(
    ("last", "dtype", "n_warnings"), [("p1", str, 1), ("P1 ", str, 0), ("p1", "category", 0)]
)
def test_the_groups_of_a_clustered_covariance(last, dtype, n_warnings):
    def fit(rows):
        model = survem.Weibull.from_formula("t ~ 1", rows)
        return model.fit(cov_type="cluster", cov_kwds={"groups": "label"})

    frame = units([f"P{i}" for i in range(40)], last).astype({"label": dtype})
    assert_reported_alike(frame, fit, n_warnings)
