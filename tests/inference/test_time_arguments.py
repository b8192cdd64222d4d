"""Every argument that is a time takes timedeltas, and times are not taken for rows."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import table
from matplotlib.figure import Figure

import survem
from survem import DataError

DAYS, STATUS = [3, 8, 12, 20, 31, 40, 40], [1, 1, 1, 1, 1, 0, 0]


def fits(time_unit):
    return (
        survem.Weibull(DAYS, status=STATUS, time_unit=time_unit).fit(),
        survem.MarshallOlkinWeibull(table("uefa_goals"), time_unit=time_unit).fit(),
    )


IN_DAYS, WITHOUT_UNIT = fits("D"), fits(None)
SPELLINGS = [
    pd.Timedelta(days=7),
    datetime.timedelta(days=7),
    np.timedelta64(1, "W"),
    np.timedelta64(7 * 86400, "s"),
    np.timedelta64(7 * 86400 * 10**9, "ns"),
]
CALLS = {
    "sf": lambda fit, _, t: fit.get_distribution().sf(t),
    "cdf": lambda fit, _, t: fit.get_distribution().cdf([[t, 2 * t], [3 * t, t]]),
    "pdf": lambda fit, _, t: fit.get_distribution().pdf(pd.Series([t, 2 * t])),
    "logsf": lambda fit, _, t: fit.get_distribution().logsf(np.array([t, 2 * t])),
    "times": lambda fit, _, t: fit.predict(None, "rmst", [t, 2 * t]),
    "given": lambda fit, _, t: fit.predict(None, "cdf", 2 * t, given=t),
    "ages": lambda fit, _, t: fit.predict(given=[t, 2 * t]),
    "horizon": lambda fit, _, t: fit.forecast([t, 2 * t], max_age=7 * t),
    "age": lambda fit, _, t: fit.forecast(9, exog={"age": [t, -t]}),
    "joint": lambda _, pair, t: pair.joint_survival(t, [t, 2 * t]),
    "nonparametric": lambda fit, _, t: fit.model.nonparametric(t),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_timedelta_is_converted_or_refused(name):
    expected = CALLS[name](*IN_DAYS, 7)
    for week in SPELLINGS:
        np.testing.assert_allclose(CALLS[name](*IN_DAYS, week), expected, rtol=1e-12)
        with pytest.raises(DataError, match="time_unit"):
            CALLS[name](*WITHOUT_UNIT, week)
    with pytest.raises(DataError, match="dates"):
        IN_DAYS[0].get_distribution().sf(pd.Timestamp("2025-01-01"))


def test_the_times_of_plots():
    fit, week = IN_DAYS[0], SPELLINGS[-1]
    first, second = Figure().subplots(2)
    fit.plot_survival(first, given=week)
    fit.plot_probability(second, times=[week, 10 * week])
    assert first.lines[0].get_xdata()[0] == 7
    assert second.get_xlim() == pytest.approx((7, 70))


def test_a_timedelta_is_no_probability():
    with pytest.raises(DataError, match="Give numbers"):
        IN_DAYS[0].predict(None, "quantile", prob=pd.Timedelta(hours=1))
    with pytest.raises(DataError, match="Give numbers"):
        IN_DAYS[0].get_distribution().ppf(pd.Timedelta(hours=1))


@pytest.mark.parametrize("times", [[10, 20], 10, np.array([10.0]), pd.Series([10, 20])], ids=repr)
def test_times_in_place_of_rows_are_caught(times):
    with pytest.raises(DataError, match=r'which="survival", times='):
        IN_DAYS[0].predict(times)


def test_rows_without_covariates_still_repeat_the_prediction():
    for rows in (np.ones(2), np.ones((2, 1)), pd.DataFrame({"id": [10, 20]})):
        assert IN_DAYS[0].predict(rows).tolist() == [IN_DAYS[0].predict().item()] * 2
