"""Nevada charts, and forecasts under a warranty."""

import numpy as np
import pandas as pd
import pytest
from helpers import every_case, fitted, reference_model, table
from scipy import stats

import survem
from survem import DataError

CHART = table("hard/nevada.csv").set_index("month")
ROWS = survem.from_nevada(CHART, shipped="shipped")
FIT = survem.Weibull.from_formula("lower ~ 1", ROWS, upper="upper", freq_weights="count").fit()
LIFE = stats.weibull_min(FIT.params["shape"], scale=FIT.params["scale"])


def test_every_unit_is_in_its_own_interval():
    assert ROWS[ROWS["lot"] == "2025-05"].to_numpy()[:, :3].tolist() == [
        [0, 1, 1],
        [1, 2, 9],
        [2, np.inf, 1390],
    ]
    assert ROWS.groupby("lot")["count"].sum().to_dict() == CHART["shipped"].to_dict()


@pytest.mark.parametrize(
    "change",
    [
        lambda chart: pd.concat([chart, chart.sum().to_frame("Total").T]),
        lambda chart: pd.concat([chart, chart.sum().drop("shipped").to_frame(np.nan).T]),
        lambda chart: chart.assign(TOTAL=chart.iloc[:, 1:].sum(axis=1)),
        lambda chart: chart.fillna(0),
        lambda chart: chart.astype("Int64").astype("string").fillna(" "),
        lambda chart: chart.astype(object).where(chart.notna(), "-"),
        lambda chart: chart.set_axis(pd.to_datetime(chart.index)).rename(
            columns=lambda name: name if name == "shipped" else pd.Timestamp(name)
        ),
        lambda chart: chart.set_axis(pd.PeriodIndex(chart.index, freq="M")),
        lambda chart: chart.reset_index(drop=True),
    ],
)
def test_the_forms_in_which_a_chart_arrives(change):
    chart = change(CHART)
    before = chart.copy()
    pd.testing.assert_frame_equal(survem.from_nevada(chart).iloc[:, :3], ROWS.iloc[:, :3])
    pd.testing.assert_frame_equal(chart, before)


def with_cell(lot, column, value):
    chart = CHART.astype(object)
    chart.loc[lot, column] = value
    return chart


@pytest.mark.parametrize(
    ("chart", "message"),
    [
        (with_cell("2025-03", "shipped", 10), "'2025-03' has more returns"),
        (with_cell("2025-03", "shipped", np.nan), "'2025-03' has no number shipped"),
        (with_cell("2025-03", "2025-02", 1), "'2025-03' has returns before"),
        (with_cell("2025-03", "2025-06", -1), "no count, in row '2025-03'"),
        (with_cell("total", "shipped", 1), "not the sum for 'shipped'"),
        (CHART.reset_index(), "index_col=0"),
        (CHART.rename(columns={"shipped": "Shipped"}), "Did you mean 'Shipped'"),
    ],
)
def test_a_chart_that_cannot_be_right(chart, message):
    with pytest.raises(DataError, match=message):
        survem.from_nevada(chart)


def test_a_limit_and_periods_in_closed_form():
    running = ROWS[ROWS["upper"] == np.inf]
    age, count = running["lower"].to_numpy(), running["count"].to_numpy()
    ends = np.clip(age + np.array([[1], [2], [9]]), age, np.maximum(age, 5))
    expected = (1 - LIFE.sf(ends) / LIFE.sf(age)) @ count
    total, periods = (FIT.forecast([1, 2, 9], max_age=5, cumulative=each) for each in (True, False))
    np.testing.assert_allclose([total["expected"], periods["expected"].cumsum()], [expected] * 2)
    assert total["at_risk"].iloc[0] == count[age < 5].sum()
    given = FIT.forecast([1, 2, 9], max_age=5, exog=running, age="lower")
    pd.testing.assert_frame_equal(given, total)


def test_future_sales():
    sales = pd.DataFrame({"age": [0, -1, -3], "count": [100, 200, 400]})
    found = FIT.forecast([2, 20], max_age=12, exog=sales)["expected"]
    np.testing.assert_allclose(found, [LIFE.cdf([2, 1]) @ [100, 200], 700 * LIFE.cdf(12)])


@pytest.mark.parametrize("case", every_case, ids=str)
def test_a_future_sale_fails_as_a_new_unit_does(case):
    fit, new, unit = fitted(case.name, "x"), {"x": [3.0]}, case.unit
    found = fit.forecast([0.5 * unit, 9 * unit], max_age=unit, exog=new, age=-unit, count=50)
    band = fit.get_prediction(new, "cdf", unit)
    np.testing.assert_allclose(
        found[["expected", "se"]], [[0, 0], [50 * band.predicted[0], 50 * band.se[0]]], rtol=1e-5
    )


@pytest.mark.parametrize("name", ["step_stress", "kidney_frailty", "retinopathy_proschan_sullo"])
def test_a_limit_on_rows_that_belong_together(name):
    fit = reference_model(name).fit()
    last = fit.model.endog.max()
    np.testing.assert_allclose(fit.forecast(10, max_age=last + 10), fit.forecast(10))
    periods = fit.forecast([5, 500], max_age=last + 2, cumulative=False)["expected"]
    assert periods.sum() == pytest.approx(fit.forecast(500, max_age=last + 2)["expected"].item())
    assert periods.sum() < fit.forecast(500)["expected"].item()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"horizon": [2, 1], "cumulative": False}, "later than the one before"),
        ({"max_age": -1}, "max_age"),
        ({"exog": {"count": [1]}}, "needs age="),
        ({"exog": {"age": [1, np.nan]}}, "in row 1"),
        ({"count": 5}, "rows of exog"),
    ],
)
def test_a_forecast_that_is_refused(keywords, message):
    with pytest.raises(DataError, match=message):
        FIT.forecast(**{"horizon": 1} | keywords)
