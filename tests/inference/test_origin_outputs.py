"""Forecasts, plots, simulation, resampling and saving, when the time origin is uncertain."""

import functools
import io
import pickle
import pickletools

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import table
from origin_oracle import probability
from scipy import stats

import survem
from survem import DataError
from survem._inference.resampling.resample import resampler
from survem._numerics.streams import Streams

LAG, TRUTH = stats.gamma(2, scale=2.5), {"scale": 6.0, "shape": 2.0}
LIFE = stats.weibull_min(2, scale=6)


@functools.cache
def warranty():
    keywords = {"origin_delay": LAG, "origin_known": "returned", "max_age": 12}
    return survem.Weibull.from_formula(
        "lower ~ 1", table("hard/sales_lag.csv"), upper="upper", freq_weights="count", **keywords
    ).fit()


def windows(size, rng):
    columns = {"w": rng.uniform(0, 9, size), "right_truncation": rng.uniform(9, 25, size)}
    return pd.DataFrame(columns).assign(x=rng.normal(size=size))


@functools.cache
def cases(size=400):
    return survem.Weibull.rvs(TRUTH, size, windows, rng=1, origin_delay="w")


def outbreak(frame, terms="1"):
    keywords = {"right_truncation": "right_truncation", "origin_delay": "w"}
    return survem.Weibull.from_formula(f"time ~ {terms}", frame, **keywords).fit()


def life_of(fit):
    return stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])


def test_a_forecast_allows_for_unsold_stock():
    fit, life = warranty(), life_of(warranty())
    lots = pd.DataFrame({"age": [-2, 3, 20, 5], "count": 1000, "returned": [0, 0, 0, 1]})

    def expected(horizon, max_age):
        total = 0.0
        for age, count, known in lots.to_numpy():
            delay, now = stats.bernoulli(0) if known else LAG, max(age, 0)
            if age + horizon > 0:
                to_come = probability(life, delay, now, age + horizon, max_age)
                total += count * to_come / probability(life, delay, now, np.inf, 12)
        return total

    found = fit.forecast([1, 6, np.inf], exog=lots)
    np.testing.assert_allclose(found["expected"], [expected(x, 12) for x in (1, 6, 300)], rtol=1e-7)
    assert (found["pi_lower"] <= found["expected"]).all() and (found["at_risk"] == 4000).all()
    assert (found["pi_upper"] >= found["expected"]).all()
    for max_age in (4, 24):
        found = fit.forecast(6, exog=lots, max_age=max_age)["expected"]
        np.testing.assert_allclose(found, expected(6, max_age), rtol=1e-7)


@pytest.mark.exhaustive
def test_a_forecast_of_the_survivors_and_by_groups():
    fit, lots = warranty(), table("hard/sales_lag.csv").query("returned == 0")
    own = fit.forecast([3, 12])
    pd.testing.assert_frame_equal(own, fit.forecast([3, 12], exog=lots, age="lower"))
    grouped = fit.forecast(3, by="lower > 12")
    assert grouped["expected"].sum() == pytest.approx(own["expected"].iloc[0])
    ever = fit.forecast(np.inf, exog=lots[:1].assign(age=0), max_age=np.inf)
    assert ever["expected"].item() == pytest.approx(lots["count"].iloc[0])


@pytest.mark.exhaustive
def test_a_forecast_reads_the_windows_of_new_rows():
    fit, rows = outbreak(cases()[:60]), pd.DataFrame({"age": [2.0, 12], "w": [7.0, 1]})
    delays = [stats.uniform(0, w) for w in rows["w"]]
    chances = [
        probability(life_of(fit), delay, age, age + 3)
        / probability(life_of(fit), delay, age, np.inf)
        for age, delay in zip(rows["age"], delays, strict=True)
    ]
    found = fit.forecast(3, exog=rows, max_age=14)
    assert fit.forecast(3, exog=rows)["expected"].item() == pytest.approx(sum(chances))
    assert found["expected"].item() < sum(chances)
    with pytest.raises(DataError, match="exog needs 'w'"):
        fit.forecast(3, exog=rows[["age"]])


def test_the_nonparametric_estimate_is_of_the_true_ages():
    found = warranty().model.nonparametric()
    np.testing.assert_allclose(found["survival"], life_of(warranty()).sf(found["time"]), atol=2e-3)
    fit = outbreak(cases())
    fitted, empirical = fit.plot_survival().axes[0].lines[:2]
    plt.close("all")
    ages = np.array([3, 5, 7, 9])
    np.testing.assert_allclose(np.interp(ages, *empirical.get_data()), LIFE.sf(ages), atol=0.08)
    np.testing.assert_allclose(np.interp(ages, *fitted.get_data()), LIFE.sf(ages), atol=0.08)
    # The recorded times themselves would be far outside that margin.
    assert np.mean(cases()["time"] > 7) > LIFE.sf(7) + 2 * 0.08


@pytest.mark.exhaustive
def test_a_residual_is_the_normal_score_of_the_recorded_time():
    fit, rows = outbreak(cases()[:60]), cases()[:4]
    for row, residual in zip(rows.itertuples(), fit.resid, strict=False):
        own, window = (
            probability(life_of(fit), stats.uniform(0, row.w), 0, end)
            for end in (row.time, row.right_truncation)
        )
        assert stats.norm.cdf(residual) == pytest.approx(own / window, abs=1e-8)


@pytest.mark.parametrize("delay", [4.0, LAG, stats.poisson(3)])
@pytest.mark.parametrize("window", [(0, np.inf), (7, 13)])
def test_simulated_times_have_the_distribution_k(delay, window):
    def design(size, rng):
        columns = {"censoring": 40.0, "entry": window[0], "right_truncation": window[1]}
        return pd.DataFrame(columns, range(size))

    frame = survem.Weibull.rvs(TRUTH, 5000, design, rng=0, origin_delay=delay, max_age=8)
    delay = stats.uniform(0, delay) if np.isscalar(delay) else delay
    chance, whole = (probability(LIFE, delay, window[0], end, 8) for end in (10, window[1]))
    assert stats.binomtest(int((frame["time"] <= 10).sum()), 5000, chance / whole).pvalue > 1e-3


def test_a_simulated_failure_may_reveal_its_origin():
    def design(size, rng):
        return pd.DataFrame({"censoring": 9.0}, range(size))

    keywords = {"origin_delay": LAG, "origin_known": "status", "max_age": 7}
    frame = survem.Weibull.rvs(TRUTH, 4000, design, rng=0, **keywords)
    assert (frame.query("status == 0")["time"] == 9).all()
    fit = survem.Weibull.from_formula("time ~ 1", frame, status="status", **keywords).fit()
    assert np.abs((fit.params - pd.Series(TRUTH)) / fit.bse).max() < 3
    with pytest.raises(DataError, match="needs a design that is a function"):
        survem.Weibull.rvs(TRUTH, 10, origin_delay="w")


def test_new_samples_have_receipts_as_the_data_do():
    record = warranty().record
    with np.errstate(all="ignore"):
        draw = resampler("parametric", record.data.likelihood, record.estimate.theta)
        data = draw(Streams([np.random.default_rng(i) for i in range(20)])).data
    assert np.array_equal(data.delay == 0, data.failed) and data.upper[data.failed].max() <= 12
    assert data.n_units == 20 * 40_000
    assert data.counts @ data.failed / 20 == pytest.approx(822, rel=0.04)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["parametric", "case"])
def test_the_bootstrap_agrees_with_the_standard_errors(kind):
    for fit in (warranty(), outbreak(cases()[:100])):
        draws = fit.bootstrap(80, kind=kind, rng=0).params
        assert np.abs((draws.mean() - fit.params) / fit.bse).max() < 0.5
        np.testing.assert_allclose(draws.std(), fit.bse, rtol=0.3)


DELAYS = {
    "window": lambda: 3.0,
    "column": lambda: "w",
    "named": lambda: LAG,
    "discrete": lambda: stats.poisson(2),
    "histogram": lambda: stats.rv_histogram(([5, 3, 2], [0, 1, 2, 6]), density=False),
    "listed": lambda: stats.rv_discrete(values=([0, 2.5], [0.4, 0.6])),
    "fitted": lambda: (
        survem.Gamma.from_formula("w ~ x", cases()).fit().get_distribution(cases()[:1])
    ),
}


@pytest.mark.parametrize(
    "name", [*list(DELAYS)[:-1], pytest.param("fitted", marks=pytest.mark.exhaustive)]
)
def test_the_delay_is_saved_as_plain_values(name):
    frame, file = cases()[:20].assign(known=lambda x: x["w"] < 2), io.BytesIO()
    keywords = {"origin_delay": DELAYS[name](), "origin_known": "known", "max_age": 40}
    fit = survem.Weibull.from_formula("time ~ 1", frame, **keywords).fit()
    fit.save(file)
    payload = next(x for _, x, _ in pickletools.genops(file.getvalue()) if isinstance(x, bytes))
    assert not any("GLOBAL" in code.name for code, *_ in pickletools.genops(payload[44:]))
    for loaded in (survem.load(file.getvalue()), pickle.loads(pickle.dumps(fit))):
        assert loaded.model.loglike([5, 1.5]) == pytest.approx(fit.model.loglike([5, 1.5]), 1e-12)
        assert str(loaded.summary()) == str(fit.summary())


def test_a_delay_that_is_code_is_not_saved():
    class Own(stats.rv_continuous):
        def _cdf(self, x):
            return x**2

        def _pdf(self, x):
            return 2 * x

    fit = survem.Weibull(cases()["time"][:10], origin_delay=Own(a=0, b=1)()).fit()
    with pytest.raises(DataError, match="origin_delay cannot be saved"):
        fit.save(io.BytesIO())


def test_a_distribution_in_a_formula_is_saved_as_it_is():
    frame, norm = cases()[:20], stats.norm  # noqa: F841
    fit = survem.Weibull.from_formula("time ~ norm.cdf(x, 1, 2)", frame).fit()
    pd.testing.assert_series_equal(
        pickle.loads(pickle.dumps(fit)).predict(frame), fit.predict(frame)
    )


def test_known_origins_leave_two_delays_unranked():
    keywords = {
        "upper": "upper",
        "freq_weights": "count",
        "origin_known": "returned",
        "max_age": 12,
    }
    rows = table("hard/sales_lag.csv")
    other = survem.Weibull.from_formula("lower ~ 1", rows, origin_delay=9, **keywords).fit()
    with pytest.raises(DataError, match="not comparable"):
        survem.compare(warranty(), other)


@pytest.mark.exhaustive
def test_stock_that_is_never_sold_never_fails():
    lag = survem.WeibullCure([1, 2], fixed={"scale": 3, "shape": 2, "cure": 0.3}).fit()
    model = survem.Weibull([4.0, 7], fixed=TRUTH, origin_delay=lag.get_distribution())
    for max_age in (5, np.inf):
        found = model.fit().forecast(np.inf, exog=pd.DataFrame({"age": [0]}), max_age=max_age)
        assert found["expected"].item() == pytest.approx(0.7 * LIFE.cdf(max_age))


def test_forecasts_of_nothing():
    assert not outbreak(cases()[:60]).forecast(3).any(axis=None)
    assert warranty().forecast([0, 5], max_age=0)["pi_upper"].tolist() == [0, 0]


def test_a_likelihood_ratio_needs_the_same_delay():
    frame = cases()[:60].assign(half=lambda x: x["w"] / 2)

    def fit(terms, delay):
        return survem.Weibull.from_formula(f"time ~ {terms}", frame, origin_delay=delay).fit()

    full = fit("x", "w")
    assert full.compare_lr_test(fit("1", "w"))[1] == pytest.approx(full.llr_pvalue)
    for one, other in (
        (full, fit("1", "half")),
        (full, fit("1", None)),
        (fit("x", None), fit("1", 2)),
    ):
        with pytest.raises(DataError, match="not nested"):
            one.compare_lr_test(other)


@pytest.mark.exhaustive
def test_a_dask_frame_gives_the_same_fit():
    frame = cases()[:80]
    fit, spread = outbreak(frame, "x"), outbreak(dd.from_pandas(frame, npartitions=3), "x")
    np.testing.assert_allclose([*spread.params, *spread.bse], [*fit.params, *fit.bse], rtol=1e-6)
