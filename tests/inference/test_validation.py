"""The Brier score, the concordance and the calibration on other rows."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import survem
from survem import DataError

TRIAL = survem.datasets.load("gbsg")
TRAIN, TEST, TIMES = TRIAL[::2], TRIAL[1::2], [730, 1825]
FIT = survem.Weibull.from_formula("days ~ nodes + hormone", TRAIN, status="status").fit()


def test_the_scores_equal_those_of_r_and_of_scikit_survival():
    """R's survival 3.8 gave ``rttright`` and ``concordance``. scikit-survival 0.28 had no ties."""
    found = FIT.validate(TEST, TIMES)
    assert found.brier.index.tolist() == TIMES
    assert_allclose(found.brier, [0.20618204566, 0.22891397969], 1e-7)
    assert_allclose(found.concordance, [0.6874767537, 0.6613350514], 1e-9)
    untied = TEST.assign(days=TEST["days"] + 1e-6 * TEST.index)
    assert_allclose(FIT.validate(untied, TIMES).brier, [0.20441637289, 0.22891881024], 1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_scores_follow_their_definitions_with_ties_and_counts(seed):
    rng = np.random.default_rng(seed)
    time, nodes, count = (
        400 * rng.integers(1, 6, 30),
        rng.integers(0, 9, 30),
        rng.integers(0, 4, 30),
    )
    failed, at = rng.random(30) < 0.6, 1200
    rows = pd.DataFrame({"days": time, "status": failed, "nodes": nodes, "hormone": 0, "n": count})
    found = FIT.validate(rows, at, weights="n")
    time, failed, nodes = (np.repeat(x, count) for x in (time, failed, nodes))
    survival = np.repeat(FIT.predict(rows, "survival", at).to_numpy(), count)

    def uncensored(until):
        ends = np.unique(time[time <= until])
        return np.prod(
            [1 - np.mean((time == x)[(time > x) | ((time == x) & ~failed)]) for x in ends]
        )

    errors = [
        (1 - s) ** 2 / uncensored(at) if t > at else d * s**2 / uncensored(t - 1)
        for t, d, s in zip(time, failed, survival, strict=True)
    ]
    outlives = (time > time[:, None]) | ((time == time[:, None]) & ~failed)
    pairs = outlives & (failed & (time <= at))[:, None]
    assert_allclose(found.brier[at], np.mean(errors))
    assert_allclose(found.concordance[at], (np.sign(nodes[:, None] - nodes)[pairs].mean() + 1) / 2)
    assert found.nobs == count.sum()


def test_the_calibration_is_kaplan_meier_in_groups_of_predicted_risk():
    fit = survem.Weibull.from_formula("days ~ hormone", TRAIN, status="status").fit()
    found = fit.validate(TEST, 1825)
    table = found.calibration().loc[1825]
    for (_, line), arm in zip(table.iterrows(), (1, 0), strict=True):
        rows = TEST[TEST["hormone"] == arm]
        curve = SurvfuncRight(rows["days"], rows["status"]).summary().loc[:1825].iloc[-1]
        survival, se = curve["Surv prob"], curve["Surv prob SE"]
        ends = 1 - survival ** np.exp(
            np.array([1, -1]) * 1.959964 * se / survival / np.log(survival)
        )
        predicted = fit.predict(rows[:1], "cdf", 1825).item()
        assert_allclose(line, [len(rows), predicted, 1 - survival, *ends], 1e-6)
    overall = found.calibration(1)["observed"].item()
    assert_allclose(found.brier_null, overall * (1 - overall))
    points = found.plot().axes[0].lines[0].get_xydata()
    plt.close("all")
    assert_allclose(points, table[["predicted", "observed"]])


def test_rows_are_read_as_the_fit_read_them():
    expected = FIT.validate(TEST, TIMES)
    frame = TRIAL.assign(end=np.where(TRIAL["status"], "relapse", "well"))
    rows = {"data": frame[::2], "status": "end == 'relapse'"}
    fit = survem.Weibull.from_formula("I(days / 365) ~ nodes + hormone", **rows).fit()
    fit.remove_data()
    found = pickle.loads(pickle.dumps(fit)).validate(frame[1::2].drop(columns="status"), [2, 5])
    assert_allclose(found.brier, expected.brier, 1e-7)
    fit = survem.Weibull(
        TRAIN["days"], TRAIN[["nodes", "hormone"]].assign(const=1), status=TRAIN["status"]
    ).fit()
    with pytest.raises(DataError, match="Give time= and status="):
        fit.validate(TEST.assign(const=1), TIMES)
    found = fit.validate(TEST.assign(const=1), TIMES, time="days", status="status")
    assert_allclose(found.brier, expected.brier, 1e-7)


def test_incomplete_rows_are_dropped_and_counted():
    holes = TEST.assign(
        nodes=TEST["nodes"].mask(TEST.index < 8), days=TEST["days"].mask(TEST.index > 680)
    )
    found, expected = FIT.validate(holes, TIMES), FIT.validate(holes.dropna(), TIMES)
    assert (found.n_dropped, found.llf) == (7, expected.llf)
    assert_allclose(found.concordance, expected.concordance)
    assert "missing value: 7" in str(found)


def test_background_mortality_is_validated_on_all_causes():
    rows = survem.datasets.load("mgus_deaths")[::5]
    table = survem.LifeTable(
        survem.datasets.load("us_life_table"), by=["sex"], units_per_year=12, age="age", year="year"
    )
    fit = survem.Exponential.from_formula(
        "months ~ 1", rows, status="status", background=table
    ).fit()
    found = fit.validate(rows, 60)
    assert_allclose(found.llf, fit.llf)
    risk = fit.predict(rows, "cdf", 60, component="all", average="population")
    assert_allclose(found.calibration(1)["predicted"], risk)


def test_what_cannot_be_validated_is_refused():
    with pytest.raises(DataError, match="Give times before 2"):
        FIT.validate(TEST, 5000)
    with pytest.raises(DataError, match="not negative"):
        FIT.validate(TEST, [-1, 5])
    with pytest.raises(DataError, match="status"):
        FIT.validate(TEST.drop(columns="status"), TIMES)
    homes = survem.datasets.load("channing")
    fit = survem.Weibull.from_formula("exit ~ 1", homes, status="status", entry="entry").fit()
    with pytest.raises(DataError, match="enters late"):
        fit.validate(homes, 900)
    inspected = TRIAL.assign(upper=TRIAL["days"] + 30)
    fit = survem.Weibull.from_formula("days ~ 1", inspected, upper="upper").fit()
    with pytest.raises(DataError, match="interval-censored"):
        fit.validate(inspected, 900)
