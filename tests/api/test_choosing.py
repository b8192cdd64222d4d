"""Comparing families and their extrapolations, and the estimates that they are drawn over."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survem
from survem import DataError

TRIAL = survem.datasets.load("gbsg").eval("years = days / 365.25")
ARMS = pd.DataFrame({"hormone": [0, 1]}, ["none", "therapy"])
#: From flexsurv 2.3.2: the AIC, and with therapy the restricted mean and the survival at 20 years.
FLEXSURV = {
    "GeneralizedGamma": [1699.1704434, 8.5990273, 0.20386059],
    "LogNormal": [1705.6814308, 7.8362103, 0.12386085],
    "LogLogistic": [1723.1232574, 7.7007921, 0.12002740],
    "Gamma": [1734.2396074, 6.8726509, 0.03709713],
    "Weibull": [1741.6442309, 6.8130131, 0.02922599],
    "Gompertz": [1761.0590276, 6.7830564, 0.01430027],
    "Exponential": [1762.5712978, 7.9507111, 0.10534665],
}


@pytest.fixture(scope="module")
def usual():
    return survem.compare_families("years ~ hormone", TRIAL, status="status")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def line_of(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata().T


def test_the_table_equals_flexsurv(usual):
    table = usual.table(ARMS, times=20)
    assert table.index.tolist() == list(FLEXSURV)
    columns = ["aic", "rmst(20) [therapy]", "survival(20) [therapy]"]
    assert_allclose(table[columns], list(FLEXSURV.values()), 1e-5)
    assert_allclose(table["bic"], table["aic"] + table["n_params"] * (np.log(len(TRIAL)) - 2))


def test_predictions_have_a_column_for_each_fit(usual):
    weibull = usual.results["Weibull"]
    found = usual.predict(ARMS, "survival", [5, 20])
    assert found.columns.tolist() == list(FLEXSURV)
    pd.testing.assert_frame_equal(
        found["Weibull"].unstack(), weibull.predict(ARMS, "survival", [5, 20])
    )
    pair = survem.compare(weibull, survem.Weibull(TRIAL["years"], status=TRIAL["status"]).fit())
    assert pair.predict().nunique().tolist() == [2, 1]
    median = weibull.predict(average="population").item()
    assert_allclose(pair.table(which="median")["median"].iloc[0], median)
    with pytest.raises(DataError, match="needs times="):
        usual.table()


def test_keywords_variables_and_offsets_reach_each_family():
    per = 10  # noqa: F841
    formula = "years ~ I(nodes / per) + offset(hormone / per)"
    own = (survem.Cure, {"mixture": False, "formula": "years ~ 1"})
    families = [survem.Gompertz, own]
    found = survem.compare_families(formula, TRIAL, families, status="status", method="em").results
    assert list(found) == ["Gompertz", "Cure(mixture=False, formula=years ~ 1)"]
    rows = {"status": "status", "offset": "hormone / 10", "formulas": {"hazard": "nodes"}}
    assert_allclose(
        found["Gompertz"].llf, survem.Gompertz.from_formula("years ~ 1", TRIAL, **rows).fit().llf
    )
    assert {fit.method for fit in found.values()} == {"em"}
    written = survem.compare_families(
        formula, TRIAL, {"on time": (survem.Gompertz, {})}, status="status"
    )
    assert "I(nodes / per)" in written.results["on time"].params


def test_a_family_without_a_maximum_is_listed_with_its_reason():
    rows = pd.DataFrame({"time": [3.0, 3.0, 3.0]})
    found = survem.compare_families("time ~ 1", rows, [survem.Weibull, survem.Exponential])
    assert found.fits.index.tolist() == ["Exponential"]
    assert "all failure times are equal" in found.failed["Weibull"]
    assert "Not fitted (Weibull): The likelihood has no maximum" in str(found)
    with pytest.raises(survem.NoMaximumError, match="No family could be fitted"):
        survem.compare_families("time ~ 1", rows, [survem.Weibull])


def test_faults_are_raised_and_warnings_come_once():
    with pytest.raises(DataError, match="hormon"):
        survem.compare_families("years ~ hormon", TRIAL)
    for families in ([], ["Weibull"], [survem.Weibull] * 2):
        with pytest.raises(DataError, match="families must"):
            survem.compare_families("years ~ 1", TRIAL, families)
    with pytest.raises(DataError, match="not comparable"):
        survem.compare_families("days ~ 1", TRIAL, [survem.Weibull, survem.DiscreteWeibull])
    with pytest.warns(UserWarning, match="not whole numbers") as caught:
        survem.compare_families(
            "days ~ 1", TRIAL, [survem.Weibull, survem.Exponential], freq_weights="age / 7"
        )
    assert len(caught) == 1


@pytest.mark.parametrize("which", ["survival", "hazard"])
def test_the_plot_goes_beyond_the_data_in_a_panel_for_each_arm(usual, which):
    pair = survem.compare(usual.results["Weibull"], usual.results["LogNormal"])
    for keywords in ({"by": "hormone"}, {"exog": ARMS}):
        axes = pair.plot(times=20, which=which, **keywords).axes
        assert [ax.get_title() for ax in axes] == ["hormone = 0", "hormone = 1"]
        times, values = line_of(axes[1], "LogNormal")
        assert times[-1] == 20
        assert_allclose(
            values, usual.results["LogNormal"].predict(ARMS, which, list(times)).iloc[1]
        )


def test_the_binned_hazard_is_failures_over_time_at_risk():
    homes = survem.datasets.load("channing")
    found = survem.compare_families(
        "exit ~ 1", homes, [survem.Weibull], status="status", entry="entry"
    )
    edges, hazards = line_of(found.plot(which="hazard").axes[0], "data, in bins")
    assert len(hazards) > 10
    for (low, high), hazard in zip(edges.reshape(-1, 2), hazards[::2], strict=True):
        deaths = homes["status"] @ homes["exit"].between(low, high, "right")
        exposure = (homes["exit"].clip(low, high) - homes["entry"].clip(low, high)).sum()
        assert_allclose(hazard, deaths / exposure)


def test_the_binned_hazard_of_inspections_is_near_the_true_one():
    ends = np.arange(0, 2, 0.1)
    counts = np.round(-1e4 * np.diff(np.exp(-ends), append=0))
    rows = pd.DataFrame({"time": ends, "upper": [*ends[1:], np.inf], "n": counts})
    found = survem.compare_families(
        "time ~ 1", rows, [survem.Weibull], upper="upper", freq_weights="n"
    )
    assert_allclose(line_of(found.plot(which="hazard").axes[0], "data, in bins")[1], 1, 0.01)


def test_the_hazard_ratio_over_time(usual):
    fit, arms = usual.results["LogNormal"], (ARMS[1:], ARMS[:1])
    flexsurv = [0.63395265, 0.79752581]
    assert_allclose(fit.contrast(*arms, "hazard", [1, 5], kind="ratio").predicted, flexsurv, 1e-6)
    (ax,) = fit.plot_hazard_ratio(*arms, times=20).axes
    times, values = line_of(ax, "95% band")
    expected = fit.contrast(*arms, "hazard", list(times), kind="ratio")
    assert_allclose(values, expected.predicted)
    corners = ax.collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(corners[corners[:, 0] == 20, 1]), expected.conf_int()[-1])


def test_the_aalen_johansen_table_equals_r():
    rows = survem.datasets.load("mgus")
    model = survem.CompetingRisks.from_formula("months ~ 1", rows, status="status", cause="cause")
    own, other, both = (
        model.nonparametric(component=each, which="incidence").set_index("time")["incidence"]
        for each in ("progression", "death", None)
    )
    assert_allclose(own.asof([60, 120, 360]), [0.034103712974, 0.063722168013, 0.134041644326])
    assert_allclose(own + other, both)
    assert_allclose(both, 1 - model.nonparametric()["survival"])


def test_the_aalen_johansen_table_with_late_entry_and_counts():
    rows = {"status": [1, 1, 1, 0], "cause": ["a", "b", "a", None], "entry": [0, 0, 1, 0]}
    model = survem.CompetingRisks([1, 2, 3, 4], freq_weights=[2, 1, 1, 1], **rows)
    found = model.nonparametric(0, component="a", which="incidence")
    assert_allclose(found, [[1, 2 / 4], [2, 2 / 4], [3, 2 / 4 + 2 / 4 * 2 / 3 / 2]])
    masked = survem.CompetingRisks([1, 2, 3], cause=["a", "b", "a|b"])
    with pytest.raises(DataError, match="Aalen-Johansen estimate needs"):
        masked.nonparametric(component="a", which="incidence")
    with pytest.raises(DataError, match="several causes"):
        survem.Weibull([1, 2, 3]).nonparametric(which="incidence")
