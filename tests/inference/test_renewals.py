"""Forecasts in which each failed unit is replaced."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.decision_coverage import renewal_counts
from scipy import stats

import survem
from survem import DataError
from survem._inference.prediction import renewals

ENDS = ["pi_lower", "pi_upper"]


def known(cls=survem.Weibull, keywords=None, **fixed):
    return cls([1, 2], fixed=fixed, **keywords or {}).fit()


def test_an_exponential_fleet_is_a_poisson_process():
    fleet = {"age": [0, 7, 11, -2], "count": [30, 20, 5, 10]}
    fit = known(survem.Exponential, scale=2)
    found = fit.forecast([0, 0.01, 4, 50], exog=fleet, max_age=10, replace=True, cumulative=False)
    means = np.diff([0, 0, 50 * 0.01, 30 * 4 + 20 * 3 + 10 * 2, 40 * 10 + 20 * 3]) / 2
    np.testing.assert_allclose(found["expected"], means, rtol=2e-5)
    np.testing.assert_allclose(
        found[ENDS][1:], np.transpose(stats.poisson.interval(0.95, means[1:]))
    )
    assert fit.forecast(1, exog=fleet, replace=True, side="lower")["pi_upper"].item() == np.inf


def test_the_renewal_function_of_a_gamma_of_shape_two():
    times = np.array([0.1, 1, 5, 300])
    fit = known(survem.Gamma, scale=1, shape=2)
    found = fit.forecast(times, exog={"age": [0]}, replace=True)["expected"]
    np.testing.assert_allclose(found, times / 2 + np.expm1(-2 * times) / 4, rtol=2e-5)


@pytest.mark.parametrize(("shape", "oldest"), [(0.5, 0.1), (3, 0.1), (3, 1.5)])
def test_young_and_old_fleets_against_simulation(shape, oldest):
    ages, horizons = np.linspace(0, oldest, 12), [0.3, 1, 4]
    totals = renewal_counts(
        stats.weibull_min(shape), ages, horizons, 8000, np.random.default_rng(1)
    )
    for cumulative, counts in (True, totals), (False, np.diff(totals, prepend=0)):
        found = known(scale=1, shape=shape).forecast(
            horizons, exog={"age": ages}, replace=True, cumulative=cumulative
        )
        assert np.all(abs(found["expected"] - counts.mean(0)) < 4 * counts.std(0) / 8000**0.5)
        np.testing.assert_allclose(found[ENDS].T, np.quantile(counts, [0.025, 0.975], 0), atol=1)


def test_whole_cycles_and_failures_at_once_are_exact():
    """With a shape of 1, each cycle is a Bernoulli trial."""
    fit = known(survem.DiscreteWeibull, scale=3, shape=1)
    found = fit.forecast([4, 10.7], exog={"age": [2]}, count=9, replace=True, cumulative=False)
    count = stats.binom([36, 54], -np.expm1(-1 / 3))
    np.testing.assert_allclose(found["expected"], count.mean(), rtol=1e-8)
    np.testing.assert_array_equal(found[ENDS].T, count.interval(0.95))
    fit = survem.InstantaneousWeibull([0, 1, 2, 3], width=0, fixed={"scale": 2, "shape": 1}).fit()
    found = fit.forecast([0, 6], exog={"age": [0]}, replace=True)["expected"]
    np.testing.assert_allclose(found, [1 / 3, 1 / 3 + 3 * 4 / 3], rtol=2e-5)


def test_any_cause_renews_the_unit_and_only_the_chosen_cause_counts():
    fit = survem.CompetingRisks([1, 2, 3, 4, 2.5, 1.5], cause=list("aabbba")).fit()
    shapes, scales = (fit.params[[f"a_{x}", f"b_{x}"]].to_numpy() for x in ("shape", "scale"))
    lives = scales * np.random.default_rng(2).weibull(shapes, (20_000, 12, 2))
    counted = (lives.min(axis=2).cumsum(axis=1) <= 7) & (lives.argmin(axis=2) == 0)
    fit.remove_data()
    a, b, both = (
        fit.forecast(7, exog={"age": [0]}, component=each, replace=True)["expected"].item()
        for each in ("a", "b", None)
    )
    assert a == pytest.approx(counted.sum(axis=1).mean(), abs=0.03)
    assert a + b == pytest.approx(both, rel=1e-4)


def test_a_young_fleet_has_the_interval_of_its_first_failures():
    fit = survem.Weibull(
        [700, 850, 960, 1000], status=[1, 1, 1, 0], freq_weights=[1, 1, 1, 997]
    ).fit()
    renewed, first = (fit.forecast([100, 300], replace=each) for each in (True, False))
    np.testing.assert_allclose(renewed, first, rtol=0.03)


def test_an_old_fleet_has_the_uncertainty_of_the_mean_life():
    fit = survem.Weibull(np.random.default_rng(3).weibull(2, 12)).fit()
    found = fit.forecast(100, exog={"age": [0]}, count=10**6, replace=True)
    alpha = 2 * stats.norm.sf(1.96 * np.sqrt(1 + 1 / 12))
    means = fit.get_prediction(which="mean").conf_int(alpha, method="profile")
    np.testing.assert_allclose(found[ENDS], 1e8 / means[:, ::-1], rtol=0.01)


@pytest.mark.exhaustive
def test_merging_rows_hardly_changes_the_forecast(monkeypatch):
    rng = np.random.default_rng(4)
    rows = pd.DataFrame({"x": rng.normal(size=1500), "age": rng.uniform(0, 1, 1500)})
    rows["t"] = rng.weibull(2, 1500) * np.exp(0.5 * rows["x"])
    fit = survem.Weibull.from_formula("t ~ x", rows).fit()
    merged = fit.forecast(1, exog=rows, replace=True)
    monkeypatch.setattr(renewals, "_FINE_ROWS", 1500)
    monkeypatch.setattr(renewals, "_COARSE_ROWS", 500)
    whole = fit.forecast(1, exog=rows, replace=True)
    np.testing.assert_allclose(merged["expected"], whole["expected"], rtol=1e-3)
    np.testing.assert_allclose(merged, whole, rtol=0.02)


def test_groups_without_survivors_and_bad_input():
    fit = survem.Weibull([1, 2, 3, 4], status=[1, 1, 0, 0], fixed={"shape": 1}).fit()
    found = fit.forecast(10, by=list("aabb"), replace=True, side="upper")
    np.testing.assert_allclose(found["expected"], [0, 4], rtol=1e-5)
    for horizon in (1e9, np.inf):
        with pytest.raises(DataError, match="shorter horizon, or max_age"):
            fit.forecast(horizon, replace=True)
    with pytest.raises(DataError, match="replace must be True or False"):
        fit.forecast(1, replace="no")
