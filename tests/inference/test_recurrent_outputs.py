"""What follows from a fit of recurrent events."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import CASES
from repairs import by_row, each_frailty, fleet, model_of, valve_seats
from scipy import stats

import survem
from survem import DataError, Design, Weibull

ROWS = pd.DataFrame({"x": [-1.0, 0.5], "z": [0.0, 1.0]})


@functools.cache
def fitted(frailty=None, varying=True):
    frame = fleet(varying=varying)
    return frame, model_of(frame, frailty=frailty, formulas={"hazard": "z"}).fit()


def simulated(params, size, design, seed=0):
    frame = Weibull.rvs(params, size, design, seed, recurrent=True)
    return frame.rename(columns={"entry": "start", "time": "stop"})


@pytest.mark.parametrize("frailty", [None, "site"])
def test_counts_and_rates_are_those_of_the_power_law(frailty):
    _, fit = fitted(frailty)
    p, times = fit.params, np.array([0.5, 3.0])
    scale, factor = (
        np.exp(p["Intercept"] + p["x"] * ROWS[["x"]]),
        np.exp(p["hazard_z"] * ROWS[["z"]]),
    )
    count = factor.to_numpy() * (times / scale.to_numpy()) ** p["shape"]
    rate = count * p["shape"] / times
    for which, expected in (("cumhazard", count), ("hazard", rate), ("mtbf", 1 / rate)):
        np.testing.assert_allclose(fit.predict(ROWS, which, times), expected)
    np.testing.assert_allclose(fit.predict(ROWS, "cumhazard", 3, given=0.5), np.diff(count)[:, 0])
    for which, expected in (("cumhazard", count.mean(0)), ("mtbf", 1 / rate.mean(0))):
        np.testing.assert_allclose(
            fit.predict(ROWS, which, times, average="population"), [expected]
        )
    with pytest.warns(UserWarning, match="MTBF of the fleet"):
        fit.predict(ROWS, "mtbf", 1, average=True)
    v = p.get("frailty_variance")
    no_event = (1 + v * count) ** (-1 / v) if frailty else np.exp(-count)
    np.testing.assert_allclose(fit.predict(ROWS, "survival", times), no_event)
    if frailty:
        np.testing.assert_allclose(fit.predict(ROWS, "cumhazard", times, frailty=2), 2 * count)


def test_the_mean_cumulative_function_of_the_valve_seats():
    curve = valve_seats().nonparametric().set_index("time")
    # The mean is that of surpyval's NonParametricCounting.
    assert curve.loc[653, ["mcf", "events", "at_risk"]].tolist() == pytest.approx([1.5426875, 2, 9])
    assert curve.loc[61, "se"] == pytest.approx(np.sqrt(40 / 41**3))


@pytest.mark.parametrize("given", [None, 0.7])
@pytest.mark.parametrize("weights", ["freq_weights", "sampling_weights", "frailty"])
def test_the_mean_cumulative_function_is_its_definition(weights, given):
    frame = fleet(15).assign(w=lambda rows: 1 + rows["unit"] % 3)
    keywords = {"frailty": "site", "freq_weights": "w"} if weights == "frailty" else {weights: "w"}
    curve = model_of(frame, **keywords).nonparametric(given)
    times = np.unique(frame.query(f"status == 1 and stop > {given or 0}")["stop"])
    start, stop, status = (frame[[name]].to_numpy() for name in ("start", "stop", "status"))
    observed, events = (
        pd.DataFrame(x * 1.0).groupby(frame["unit"]).sum().to_numpy()
        for x in ((start < times) & (times <= stop), (stop == times) * status)
    )
    w = frame.groupby("unit")[["w"]].first().to_numpy()
    size = (w * observed).sum(axis=0)
    rises = (w * events).sum(axis=0) / size
    influence = np.cumsum((events - observed * rises) / size, axis=1)
    if weights == "frailty":
        variance = ((w * influence).reshape(5, 3, -1).sum(axis=1) ** 2).sum(axis=0)
    else:
        variance = (w ** (1 if weights == "freq_weights" else 2) * influence**2).sum(axis=0)
    expected = np.transpose([times, np.cumsum(rises), np.sqrt(variance)])
    np.testing.assert_allclose(curve[["time", "mcf", "se"]], expected, rtol=1e-9)


def test_one_system_has_no_spread_between_units():
    model = Weibull([3, 5, 9, 10], status=[1, 1, 1, 0], unit_id=1, recurrent=True)
    assert model.nonparametric()["mcf"].tolist() == [1, 2, 3]
    assert model.nonparametric()["se"].isna().all()
    with pytest.raises(DataError, match="more of them than there are parameters"):
        model.fit(cov_type="HC0")
    with pytest.raises(DataError, match="only one"):
        model.fit().bootstrap(5, "case")


def test_ages_that_no_unit_saw_warn():
    model = Weibull([2, 3, 7, 9], entry=[0, 2, 5, 7], unit_id=[1, 1, 2, 2], recurrent=True)
    with pytest.warns(UserWarning, match="between the ages 3 and 5.*given=5"):
        model.nonparametric()
    assert model.nonparametric(5)["mcf"].tolist() == [1, 2]


def test_laplaces_test():
    times = np.array([12.0, 40, 95, 110, 180, 260, 275])
    for stop, status, used in ((times, 1, times[:-1]), ([*times, 900], [1] * 7 + [0], times)):
        z = (used.mean() - stop[-1] / 2) / stop[-1] * np.sqrt(12 * len(used))
        fit = Weibull(stop, status=status, unit_id=1, recurrent=True).fit()
        assert fit.trend_test() == pytest.approx((z, 2 * stats.norm.sf(abs(z))))
        assert fit.trend_test("decreasing").pvalue == pytest.approx(stats.norm.cdf(z))
    frame = survem.datasets.load("valve_seat")
    ends = frame.groupby("engine")["days"].transform("max")
    scores = ((frame["days"] - ends / 2) * frame["status"]).groupby(frame["engine"]).sum()
    for cov_type, variance in (
        ("nonrobust", frame["status"] @ ends**2 / 12),
        ("HC0", scores @ scores),
    ):
        statistic = valve_seats().fit(cov_type=cov_type).trend_test().statistic
        assert statistic == pytest.approx(scores.sum() / np.sqrt(variance))


def test_a_change_of_covariates_or_a_gap_is_no_trend():
    rows = {"start": [0, 1, 3, 10, 11, 13, 20], "stop": [1, 3, 4, 11, 13, 14, 21]}
    frame = pd.DataFrame(rows | {"status": [1, 1, 0, 1, 0, 0, 0], "x": [0, 0, 0, 1, 1, 1, 1]})
    statistic = model_of(frame.assign(unit=1), survem.Exponential).fit().trend_test().statistic
    assert statistic == pytest.approx((-1 + 1 - 1.5) / np.sqrt((16 + 16 + 25) / 12))


def test_simulated_counts_are_negative_binomial_and_the_residuals_normal():
    params = {"scale": 0.5, "shape": 1.6, "frailty_variance": 0.7}
    frame = simulated(params, 1500, Design(censoring=1.2, entry=0.3))
    mean, counts = 2.4**1.6 - 0.6**1.6, frame.groupby("unit")["status"].sum()
    cdf = stats.nbinom(1 / 0.7, 1 / (1 + 0.7 * mean)).cdf(np.arange(15))
    assert np.abs((counts.to_numpy()[:, None] <= np.arange(15)).mean(axis=0) - cdf).max() < 0.035
    ages = frame.query("status == 1")["stop"]
    assert stats.kstest((ages**1.6 - 0.3**1.6) / (1.2**1.6 - 0.3**1.6), "uniform").pvalue > 0.01
    right, wrong = (model_of(frame, terms="1", frailty=x).fit().resid for x in ("unit", None))
    assert stats.kstest(right, "norm").pvalue > 0.01
    assert stats.kstest(wrong, "norm").pvalue < 1e-6


def test_residuals_follow_the_rescaled_waits():
    frame, fit = fitted()
    rows = by_row(CASES["Weibull"], frame, fit.params)
    excess = (rows["status"] - rows["expected"]).groupby(rows["unit"]).sum()
    np.testing.assert_allclose(fit.resid_martingale.sort_index(), excess, atol=1e-9)
    waits = rows.groupby(["unit", rows["status"].cumsum() - rows["status"]])["expected"].cumsum()
    waits = waits[(rows["status"] == 1) & (waits > 0)]
    np.testing.assert_allclose(fit.resid[waits.index], stats.norm.isf(np.exp(-waits)), atol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize("links", each_frailty[:2], ids=str)
def test_the_bootstrap_agrees_with_the_standard_errors(links):
    frame = fleet(90, varying=False).assign(count=lambda rows: 1 + (rows["unit"] % 9 == 0))
    model = model_of(frame, formulas={"hazard": "z"}, freq_weights="count", **links)
    for kind, cov_type in (("parametric", "nonrobust"), ("case", "HC0")):
        fit = model.fit(cov_type=cov_type)
        np.testing.assert_allclose(fit.bootstrap(120, kind, rng=0).bse, fit.bse, rtol=0.25)


def test_a_study_of_repairs():
    def design(size, rng):
        return pd.DataFrame({"x": rng.normal(size=size), "censoring": rng.uniform(1, 2, size)})

    params = {"Intercept": 0.0, "x": 0.3, "shape": 2.0}
    study = survem.monte_carlo(
        Weibull, params, 80, 20, design=design, rng=0, formula="x", recurrent=True
    )
    np.testing.assert_allclose(study.estimates.mean(), list(params.values()), atol=0.08)


def test_the_plots_draw_the_estimates():
    fit = valve_seats().fit()
    curve, (scale, shape) = fit.model.nonparametric(), fit.params
    fitted_line, steps, *_ = fit.plot_mcf().axes[0].lines
    np.testing.assert_allclose(fitted_line.get_ydata(), (fitted_line.get_xdata() / scale) ** shape)
    np.testing.assert_allclose(steps.get_xydata()[1:-1], curve[["time", "mcf"]])
    cumulative, now, points, _ = fit.plot_duane().axes[0].lines
    np.testing.assert_allclose(
        np.diff(np.log(cumulative.get_xydata()), axis=0) @ [shape - 1, 1], 0, atol=1e-12
    )
    np.testing.assert_allclose(now.get_ydata(), cumulative.get_ydata() / shape)
    np.testing.assert_allclose(points.get_ydata(), curve["time"] / curve["mcf"])
    plt.close("all")


@pytest.mark.exhaustive
def test_plots_of_groups_that_were_all_observed_late(tmp_path):
    frame = simulated({"scale": 1, "shape": 2}, 30, Design(censoring=3, entry=1))
    fit = model_of(
        frame.assign(x=frame["unit"] % 2), frailty="unit", fixed={"frailty_variance": 0.1}
    ).fit()
    ax = fit.plot_diagnostics().axes[0]
    assert ax.get_ylabel().endswith("since age 1")
    assert ax.get_legend_handles_labels()[1][:2] == ["x = 0", "x = 1"]
    assert "first event" in fit.plot_survival().axes[0].get_ylabel()
    fit.plot_probability()
    fit.report(tmp_path / "report.html", method="wald")
    assert "Mean cumulative function" in (tmp_path / "report.html").read_text("utf-8")
    plt.close("all")


def test_refusals():
    lives, (_, fit) = Weibull([1, 2, 4]).fit(), fitted()
    for ask, message in [
        *((getattr(lives, x), "recurrent=True") for x in ("plot_mcf", "plot_duane", "trend_test")),
        (lambda: lives.predict(which="mtbf", times=1), "Unknown which"),
        (lambda: fit.plot_life_stress("x"), "plot_mcf"),
        (lambda: simulated([1, 2], 5, None), "finite censoring"),
        (lambda: simulated([1, 2], 5, Design(1, right_truncation=2)), "no right_truncation"),
        (lambda: simulated([1, 9], 5, Design(99)), "simulated events"),
        (lambda: Weibull.rvs([1, 2, 1], 5, Design(1), recurrent=True, frailty="site"), "no other"),
    ]:
        with pytest.raises(DataError, match=message):
            ask()
    assert not hasattr(lives, "resid_martingale")


@pytest.mark.parametrize("frailty", [None, "site"])
def test_a_forecast_uses_each_units_age_exposure_and_events(frailty):
    frame, fit = fitted(frailty)
    rows, v = (
        by_row(CASES["Weibull"], frame, fit.params, 0.5),
        fit.params.get("frailty_variance", 0),
    )
    past, units = rows.groupby("site")[["status", "expected"]].sum(), rows.groupby("unit").last()
    frailties = (1 + v * past["status"]) / (1 + v * past["expected"])
    by_site = frailties * units.groupby("site")["to_come"].sum()
    assert fit.forecast(0.5).iloc[0][["expected", "at_risk"]].tolist() == pytest.approx(
        [by_site.sum(), 30]
    )
    np.testing.assert_allclose(fit.forecast(0.5, by="site")["expected"], by_site)


def test_with_known_parameters_the_forecast_is_poisson_or_negative_binomial():
    rows = {"status": [1, 1, 1, 0], "unit_id": 1, "recurrent": True}
    known, to_come, tails = {"scale": 2, "shape": 2}, 5**2 - 3**2, [0.025, 0.975]
    plain = Weibull([1, 4, 5, 6], fixed=known, **rows).fit()
    frail = Weibull([1, 4, 5, 6], fixed=known | {"frailty_variance": 0.5}, frailty=1, **rows).fit()
    for found, count in [
        (plain.forecast(4), stats.poisson(to_come)),
        (plain.forecast(np.inf, max_age=10), stats.poisson(to_come)),
        (frail.forecast(4), stats.nbinom(2 + 3, 11 / (11 + to_come))),
        (frail.forecast(4, exog={"age": [6], "count": [7]}), stats.nbinom(14, 2 / (2 + to_come))),
    ]:
        ends = found.iloc[0][["expected", "pi_lower", "pi_upper"]]
        assert ends.tolist() == pytest.approx([count.mean(), *count.ppf(tails)])
    assert plain.forecast(4, side="lower").iloc[0, 2:4].tolist() == [
        stats.poisson(16).ppf(0.05),
        np.inf,
    ]
    assert plain.forecast([2, 4], cumulative=False)["expected"].tolist() == pytest.approx([7, 9])
    assert not plain.forecast(4, max_age=5).to_numpy().any()
    with pytest.raises(DataError, match="shorter horizon"):
        plain.forecast(np.inf)
