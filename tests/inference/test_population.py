"""Predictions for a population, and the weights of its rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import every_case, fitted, reference_model, table
from scipy import optimize, stats

import survem
from survem import DataError

TRIAL = table("gbsg").assign(w=lambda frame: np.where(frame["nodes"] <= 5, 10, 1))
POPULATION = {"average": "population"}


def trial_fit(**keywords):
    formula = "days ~ hormone + nodes"
    return survem.Weibull.from_formula(formula, TRIAL, status="status", **keywords).fit()


FIT = trial_fit()


def by_scipy(params, which, at, ages):
    scales = np.exp(params[0] + TRIAL[["hormone", "nodes"]].to_numpy() @ params[1:3])
    lives = stats.weibull_min(params[3], scale=scales)

    def survival(time):
        return np.average(lives.sf(np.maximum(time, ages)) / lives.sf(ages), weights=TRIAL["w"])

    if which == "quantile":
        return optimize.brentq(lambda time: survival(time) - (1 - at), 0, 1e5, xtol=1e-12)
    if which == "cumhazard":
        return -np.log(survival(at))
    density = np.average(lives.pdf(at) / lives.sf(ages) * (at > ages), weights=TRIAL["w"])
    return density / survival(at)


@pytest.mark.parametrize(
    "ages", [0.0, 400.0, np.linspace(0, 2500, len(TRIAL))], ids=["0", "1", "n"]
)
@pytest.mark.parametrize(
    ("which", "at"), [("hazard", 1825), ("cumhazard", 1825), ("quantile", 0.3)]
)
def test_values_and_errors_are_those_of_the_mean_survival_curve(which, at, ages):
    asked = {"prob" if which == "quantile" else "times": at}
    found = FIT.get_prediction(TRIAL, which, given=ages, weights="w", **asked, **POPULATION)
    params, steps = FIT.params.to_numpy(), np.diag(1e-4 * FIT.bse)
    slopes = [
        (by_scipy(params + step, which, at, ages) - by_scipy(params - step, which, at, ages))
        / (2 * step.sum())
        for step in steps
    ]
    assert found.predicted[0] == pytest.approx(by_scipy(params, which, at, ages), rel=1e-10)
    assert found.se[0] == pytest.approx(np.sqrt(slopes @ FIT.cov_params() @ slopes), rel=1e-6)


def test_the_mean_of_hazards_or_medians_warns():
    with pytest.warns(UserWarning, match='average="population"'):
        assert FIT.predict(TRIAL, average=True).item() == pytest.approx(1733.4, abs=0.05)
    with pytest.warns(UserWarning, match='average="population"'):
        FIT.contrast(TRIAL, TRIAL, "hazard", 1825, average=True)
    assert FIT.predict(TRIAL, **POPULATION).item() == pytest.approx(1666.3, abs=0.05)
    hazard = FIT.predict(TRIAL, "hazard", 1825, **POPULATION).item()
    assert 365 * hazard == pytest.approx(0.1987, abs=5e-5)


def test_far_in_the_tail_only_the_strongest_row_is_left():
    rows = {"hormone": [0, 1], "nodes": [20, 1]}
    for which, extra in (("hazard", 0.0), ("cumhazard", np.log(2))):
        strongest = FIT.predict(rows, which, [1e7, 1e20]).iloc[1]
        found = FIT.predict(rows, which, [1e7, 1e20], **POPULATION).iloc[0]
        np.testing.assert_allclose(found, strongest + extra, rtol=1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("case", every_case, ids=str)
def test_a_population_of_equal_rows_is_that_row(case):
    fit, times = fitted(case.name, "x"), [0, case.unit, 2 * case.unit]
    for asked in (
        {"which": "hazard", "times": times[1:]},
        {"which": "cumhazard", "times": times},
        {"which": "quantile", "prob": [0.1, 0.6, 0.9]},
    ):
        one = fit.get_prediction({"x": [4.0]}, **asked).summary_frame()
        both = fit.get_prediction({"x": [4.0, 4.0]}, **asked, **POPULATION).summary_frame()
        compared = 4 if asked["which"] == "quantile" else 2
        np.testing.assert_allclose(both.iloc[:, :compared], one.iloc[:, :compared], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("step_stress", {}),
        ("kidney_frailty", {"frailty": 2.0}),
        ("retinopathy_proschan_sullo", {"component": "last"}),
    ],
)
def test_histories_frailties_and_components(name, keywords):
    fit, keywords = reference_model(name).fit(), keywords | POPULATION
    median = fit.predict(**keywords).item()
    times = median * np.array([1 - 1e-6, 1, 1 + 1e-6])
    survival = fit.predict(None, "survival", times, **keywords).to_numpy()[0]
    assert survival[1] == pytest.approx(0.5)
    slope = np.log(survival[0] / survival[2]) / (2e-6 * median)
    assert fit.predict(None, "hazard", median, **keywords).item() == pytest.approx(slope, rel=1e-6)


def test_the_ends_of_the_range():
    ends = FIT.predict(TRIAL[:2], "quantile", prob=[0, 1], given=[30, 20], **POPULATION)
    np.testing.assert_allclose(ends, [[20, np.inf]])


def test_a_contrast_of_populations():
    arms = [TRIAL.assign(hormone=arm) for arm in (1, 0)]
    ratio = FIT.contrast(*arms, kind="ratio", weights="w", **POPULATION)
    expected = FIT.time_ratios().loc["hormone"]
    np.testing.assert_allclose([*ratio.predicted, *ratio.se], expected[:2], rtol=1e-6)
    one = TRIAL[["hormone", "nodes"]][:1]
    gap = FIT.contrast(TRIAL, one, weights="w", **POPULATION).predicted
    whole = FIT.predict(TRIAL, weights="w", **POPULATION).item()
    assert gap == pytest.approx(whole - FIT.predict(one).item())


@pytest.mark.parametrize("source", ["w", "2 * w"])
@pytest.mark.parametrize("keyword", ["freq_weights", "sampling_weights"])
def test_rows_count_by_the_models_weights(keyword, source):
    fit = trial_fit(**{keyword: source})
    each = fit.predict(TRIAL, "survival", 1825)
    for rows in (None, TRIAL):
        found = fit.predict(rows, "survival", 1825, average=True).item()
        assert found == pytest.approx(np.average(each, weights=TRIAL["w"]))
    assert found == pytest.approx(0.547, abs=5e-4)
    for rows, weights in ((TRIAL.drop(columns="w"), None), (TRIAL, 1), (None, "w / w")):
        found = fit.predict(rows, "survival", 1825, average=True, weights=weights).item()
        assert found == pytest.approx(each.mean())


def test_weights_that_were_an_array_warn_on_the_fitted_rows():
    fit = trial_fit(freq_weights=TRIAL["w"].to_numpy())
    with pytest.warns(UserWarning, match="rows' weights="):
        fit.predict(TRIAL, **POPULATION)
    with pytest.warns(UserWarning, match="rows' count="):
        fit.forecast(100, exog=TRIAL.query("status == 0"), age="days")
    given = fit.predict(TRIAL, weights=TRIAL["w"][::-1], **POPULATION)
    assert given.item() == pytest.approx(fit.predict(**POPULATION).item())
    assert fit.predict(TRIAL[:1], **POPULATION).item() == pytest.approx(fit.predict().iloc[0])


def test_a_forecast_counts_by_the_models_weights():
    rows = pd.DataFrame(
        {"t": [300, 420, 510, 600, 600], "s": [1, 1, 1, 0, 0], "n": [1, 1, 1, 60, 100]}
    )
    fit = survem.Weibull.from_formula("t ~ 1", rows, status="s", freq_weights="n").fit()
    found = fit.forecast(200, exog=rows[3:], age="t")
    pd.testing.assert_frame_equal(found, fit.forecast(200))
    assert found["expected"].item() == pytest.approx(3.08, abs=5e-3)
    assert fit.forecast(200, exog=rows[3:].assign(count=2), age="t")["at_risk"].item() == 4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"which": "survival", "times": "days"}, "cannot differ from row to row"),
        ({"which": "quantile", "prob": "1 / (1 + nodes)"}, "cannot differ from row to row"),
        ({"weights": -TRIAL["w"]}, "negative"),
        ({"weights": 0}, "all 0"),
        ({"weights": [1, 2]}, "has 2 values"),
        ({"weights": "w", "average": False}, "applies to an average"),
        ({"average": "mean"}, "population"),
        ({"which": "hazard", "times": [1, np.nan]}, "every covariate and time"),
    ],
)
def test_an_average_that_is_refused(keywords, message):
    with pytest.raises(DataError, match=message):
        FIT.predict(TRIAL, **POPULATION | keywords)
