"""One-sided forecasts, and forecasts for groups of units."""

import numpy as np
import pandas as pd
import pytest

import survem
from survem import DataError

ROWS = pd.DataFrame(
    {
        "t": [310, 520, 640, 800, 890, 950, 700, 1000, 900, 1000],
        "s": [1] * 6 + [0] * 4,
        "n": [1, 1, 2, 1, 1, 1, 40, 60, 50, 30],
        "year": [0, 2, 1, 2, 0, 2, 0, 1, 2, 0],
        "depot": ["closed", None, *"bbabbaab"],
    },
    index=range(10, 0, -1),
)


@pytest.fixture(scope="module")
def fit():
    return survem.Weibull.from_formula("t ~ year", ROWS, status="s", freq_weights="n").fit()


def test_a_one_sided_bound_is_an_end_of_the_interval_with_twice_the_alpha(fit):
    both = fit.forecast(300, 0.2)
    pd.testing.assert_frame_equal(fit.forecast(300, 0.1, side="upper"), both.assign(pi_lower=0.0))
    pd.testing.assert_frame_equal(fit.forecast(300, 0.1, side="lower"), both.assign(pi_upper=180.0))


def test_a_group_is_forecast_as_if_it_were_the_whole_fleet(fit):
    found = fit.forecast([100, 300], by="depot", cumulative=False)
    assert found.index.names == ["depot", "horizon"]
    assert found.index.unique("depot").tolist() == ["a", "b", "closed"]
    assert not found.loc["closed"].any(axis=None)
    running = ROWS[ROWS["s"] == 0]
    alone = fit.forecast([100, 300], exog=running.query("depot == 'a'"), age="t", cumulative=False)
    pd.testing.assert_frame_equal(found.loc["a"], alone)
    given = fit.forecast(100, exog=running, age="t", by=["depot", "year"])
    assert given.index.tolist() == [("a", 1, 100), ("a", 2, 100), ("b", 0, 100)]
    assert given["expected"]["a"].sum() == pytest.approx(alone["expected"][100])


def test_a_group_that_splits_clusters_keeps_what_their_other_units_show():
    frame = survem.datasets.load("kidney")
    half = np.arange(len(frame)) % 2
    fit = survem.Weibull(frame["days"], status=frame["status"], frailty=frame["patient"]).fit()
    parts, whole = fit.forecast(20, by=half), fit.forecast(20)
    columns = ["expected", "at_risk"]
    np.testing.assert_allclose(parts[columns].sum(), whole[columns].iloc[0])


def test_pairs_in_groups():
    eyes = survem.datasets.load("retinopathy")
    times, status = eyes.filter(like="time_"), eyes.filter(like="status_")
    fit = survem.MarshallOlkinWeibull(times, status=status).fit()
    parts = fit.forecast(20, component="last", by=eyes["diabetes_type"])
    columns = ["expected", "at_risk"]
    whole = fit.forecast(20, component="last")
    np.testing.assert_allclose(parts[columns].sum(), whole[columns].iloc[0])


def test_the_plot_shows_each_group_and_names_the_bound(fit):
    figure = fit.plot_forecast([100], by="depot", side="upper", cumulative=False)
    labels = {text.get_text() for text in figure.axes[0].get_legend().get_texts()}
    assert labels == {"depot = a", "depot = b", "depot = closed", "95% upper prediction bound"}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"side": "uper"}, "Did you mean 'upper'"),
        ({"by": "depots"}, "depot"),
        ({"by": 3}, "by must be a column name"),
        ({"by": [1, 2]}, "by has 2 values"),
        ({"by": "depot", "exog": ROWS, "age": 0}, "Every unit at risk needs a group"),
    ],
)
def test_bad_input(fit, keywords, message):
    with pytest.raises(DataError, match=message):
        fit.forecast(100, **keywords)
