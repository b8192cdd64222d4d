"""Results that have a closed form, and so need no iteration, integral or search."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import survem


def inspected_once(times, failed, counts):
    ends = {"time": np.where(failed, 0, times), "upper": np.where(failed, times, np.inf)}
    frame = pd.DataFrame(ends | {"count": counts})
    return survem.Exponential.from_formula("time ~ 1", frame, upper="upper", freq_weights="count")


@pytest.mark.parametrize("seed", range(6))
def test_current_status_estimate_is_the_max_min_formula(seed):
    rng = np.random.default_rng(seed)
    times, counts = rng.integers(1, 25, 80) / 10, rng.integers(0, 4, 80)
    failed = rng.weibull(1.5, 80) <= times
    found = inspected_once(times, failed, counts).nonparametric()

    def proportion(first, last):
        return np.average(failed, weights=counts * (times >= first) * (times <= last))

    grid = np.unique(times[counts > 0])
    for i, time in enumerate(grid):
        cdf = max(min(proportion(a, b) for b in grid[i:]) for a in grid[: i + 1])
        survival = [1.0, *found["survival"][found["time"] <= time]][-1]
        assert survival == pytest.approx(1 - cdf, abs=1e-13)


@pytest.mark.parametrize(("given", "reached"), [(1, 0.8), (1.5, 0.6), (2, 0.4)])
def test_current_status_estimate_given_an_age_is_a_ratio(given, reached):
    failed = np.tile([True, False], 3)
    model = inspected_once(np.repeat([1, 2, 3], 2), failed, [2, 8, 6, 4, 9, 1])
    last = model.nonparametric(given).iloc[-1]
    assert last.tolist() == pytest.approx([3, 0.1 / reached, 2])


def test_current_status_estimate_with_one_inspection_time():
    found = inspected_once(np.ones(2), np.array([True, False]), [3, 1]).nonparametric()
    assert found[["time", "survival"]].to_numpy().tolist() == [[1.0, 0.25]]


@pytest.mark.parametrize(
    ("cls", "distribution"),
    [
        (survem.Exponential, stats.expon),
        (survem.Weibull, stats.weibull_min),
        (survem.Gamma, stats.gamma),
        (survem.LogNormal, stats.lognorm),
    ],
)
@pytest.mark.parametrize("power", [0.05, 1, 12])
def test_restricted_mean_is_the_area_under_scipys_curve(cls, distribution, power):
    lives = np.random.default_rng(0).exponential(1, 40) ** power
    fit = cls(lives).fit()
    scale, *shape = fit.params
    sf = distribution(*shape, scale=scale).sf
    horizons = np.array([1e-30, *np.quantile(lives, [0.1, 0.5, 0.9]), 3 * lives.max()])

    def area(end):
        logs = np.log(end) - np.append(np.linspace(0, 5, 2_001), np.linspace(5, 90, 4_001)[1:])
        return -integrate.simpson(sf(np.exp(logs)) * np.exp(logs), x=logs)

    found = fit.predict(which="rmst", times=[0, *horizons]).to_numpy()[0]
    np.testing.assert_allclose(found, [0, *map(area, horizons)], rtol=1e-8)


@pytest.mark.parametrize("cls", [survem.Weibull, survem.Gamma])
def test_threshold_and_shape_reach_their_edges_unless_the_exponential_is_rejected(cls):
    lives = 50 + 40 * np.random.default_rng(1).weibull(1.6, 60)
    fit = cls(lives, threshold=True).fit()
    exponential = stats.expon.logpdf(lives, lives.min(), lives.mean() - lives.min()).sum()
    pvalue = stats.chi2.sf(2 * (fit.llf - exponential), 1)
    for alpha in (0.9 * pvalue, 1.1 * pvalue):
        _, (lowest_shape, _), (_, highest) = np.asarray(fit.conf_int(alpha, method="profile"))
        assert (lowest_shape == 0) == (alpha < pvalue)
        assert highest == lives.min() or alpha > pvalue
