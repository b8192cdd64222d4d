"""The prediction interval of a forecast, and its limits."""

import numpy as np
import pandas as pd
import pytest
from benchmarks import forecast_coverage
from scipy import optimize, stats

import survem
from survem import DataError

ENDS = ["pi_lower", "pi_upper"]
ROWS = pd.DataFrame({"t": [700, 850, 960, 1000], "s": [1, 1, 1, 0], "n": [1, 1, 1, 97]})
GROUPS = pd.DataFrame(
    {
        "t": [310, 520, 640, 800, 890, 950, 700, 1000, 900, 1000],
        "s": [1] * 6 + [0] * 4,
        "n": [1, 1, 2, 1, 1, 1, 40, 60, 50, 30],
        "year": [0, 2, 1, 2, 0, 2, 0, 1, 2, 0],
    }
)


def fit_of(rows, terms="1", cls=survem.Weibull, **keywords):
    keywords = keywords or {"freq_weights": "n"}
    return cls.from_formula(f"t ~ {terms}", rows, status="s", **keywords).fit()


def test_a_far_horizon_stays_uncertain():
    found = fit_of(ROWS).forecast([3000, np.inf])
    assert found["expected"].tolist() == [97, 97]
    assert found["pi_lower"].iloc[0] < 30
    assert found["pi_upper"].tolist() == [97, 97]
    assert found["pi_lower"].iloc[1] == 97


def test_it_is_the_binomial_mixed_over_the_signed_root():
    """For an exponential, the signed root of the rate has a closed form."""
    failures, exposure, units = 3, ROWS["t"] @ ROWS["n"], 5000
    scores = stats.norm.ppf((np.arange(999) + 0.5) / 999) * np.sqrt(1 + 0.5 / failures)

    def beyond(x, score):
        return np.sign(x) * np.sqrt(2 * failures * (np.expm1(x) - x)) - score

    rates = failures / exposure * np.exp([optimize.brentq(beyond, -9, 9, (z,)) for z in scores])
    cdf = stats.binom.cdf(np.arange(units)[:, None], units, -np.expm1(-400 * rates)).mean(axis=1)
    found = fit_of(ROWS, cls=survem.Exponential).forecast(400, exog={"age": [0]}, count=units)
    np.testing.assert_allclose(found[ENDS].iloc[0], np.searchsorted(cdf, [0.025, 0.975]), atol=1)


def test_with_many_failures_it_is_the_normal_interval():
    fit = fit_of(GROUPS.assign(n=GROUPS["n"] * 10**4), "year")
    fleet = {"year": [0, 5], "age": [0, 2000], "count": [10**11, 10**9]}
    found = fit.forecast([200, 400], exog=fleet, cumulative=False)
    widths = found["pi_upper"] - found["pi_lower"]
    np.testing.assert_allclose(widths, 2 * 1.96 * found["se"], rtol=0.02)


@pytest.mark.parametrize("cumulative", [True, False])
def test_it_does_not_depend_on_how_the_data_are_written(cumulative):
    horizons = np.array([100, 500, 3000])

    def ends(fit, unit=1):
        return fit.forecast(horizons * unit, cumulative=cumulative)[ENDS].to_numpy().tolist()

    expected = ends(fit_of(GROUPS, "year"))
    assert ends(fit_of(GROUPS.assign(t=GROUPS["t"] * 24), "year"), 24) == expected
    assert ends(fit_of(GROUPS[::-1], "I(2000 - year)")) == expected
    assert (
        ends(fit_of(GROUPS.loc[GROUPS.index.repeat(GROUPS["n"])].assign(n=1), "year")) == expected
    )
    in_hazard = {"freq_weights": "n", "formulas": {"hazard": "I(year + 20)"}}
    assert ends(fit_of(GROUPS, **in_hazard)) == expected


def test_the_scale_of_sampling_weights_does_not_narrow_it():
    rows, fleet = GROUPS.loc[GROUPS.index.repeat(GROUPS["n"])], {"age": [500], "count": [1000]}
    one, other = (
        fit_of(rows.assign(w=w), sampling_weights="w").forecast(2000, exog=fleet) for w in (1, 50)
    )
    pd.testing.assert_frame_equal(one, other, rtol=1e-5)


@pytest.mark.parametrize("horizon", [1e4, 1e9, np.inf])
def test_units_that_may_never_fail(horizon):
    """The fitted Gompertz hazard rises, but the data allow one that fades."""
    fit = fit_of(GROUPS.assign(t=GROUPS["t"] - 200 * GROUPS["s"]), cls=survem.Gompertz)
    assert 0 < fit.params["shape"] < fit.bse["shape"]
    line = fit.forecast(horizon).iloc[0]
    assert line["pi_lower"] < 10
    assert line["pi_upper"] == 180


def test_a_rare_cause_among_many_failures_is_forecast_as_if_alone():
    other = pd.DataFrame({"t": np.linspace(10, 990, 150), "s": 1, "n": 1, "cause": "common"})
    rows = pd.concat([ROWS.assign(cause=["rare"] * 3 + [None], n=[1, 1, 1, 10**6]), other])
    both = fit_of(rows, cls=survem.CompetingRisks, freq_weights="n", cause="cause")
    alone = fit_of(rows.assign(s=rows["cause"].eq("rare")))
    found, expected = both.forecast(1000, component="rare"), alone.forecast(1000)
    # The four parameters widen the interval a little more than two do.
    assert 0.3 * expected["pi_lower"].item() <= found["pi_lower"].item()
    assert found["pi_lower"].item() <= expected["pi_lower"].item()
    assert found["pi_upper"].item() >= expected["pi_upper"].item()


def test_many_horizons_agree_with_single_ones():
    fit, horizons = fit_of(ROWS), np.arange(10, 1010, 10)
    found = fit.forecast(horizons)[ENDS]
    assert (found.diff().dropna() >= 0).all(axis=None)
    np.testing.assert_allclose(found.loc[[230]], fit.forecast(230)[ENDS], atol=1)


def test_new_rows_do_not_join_fitted_clusters_in_silence():
    fit = fit_of(GROUPS, freq_weights="n", frailty="year", fixed={"frailty_variance": 0.5})
    with pytest.warns(UserWarning, match="new cluster of its own.*'year'"):
        fit.forecast(100, exog=GROUPS[6:], age="t")


def test_the_largest_count():
    line = fit_of(ROWS).forecast(100, exog={"age": [1000]}, count=1e15).iloc[0]
    assert 0 < line["pi_lower"] < line["expected"] < line["pi_upper"] < 1e15


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"exog": {"age": [0]}, "count": 1e19}, "limit is 1,000,000,000,000,000"),
        ({"horizon": [[1, 2], [3, 4]]}, "flat list"),
        ({"horizon": [1, [2, 3]]}, "flat list"),
        ({"horizon": range(10**12)}, "limit is 10,000"),
        ({"horizon": np.ones(10**4), "exog": {"age": np.ones(10**5)}}, "fewer horizons"),
        ({"max_age": []}, "one age"),
    ],
)
def test_what_is_refused_at_once(keywords, message):
    with pytest.raises(DataError, match=message):
        fit_of(ROWS).forecast(**{"horizon": 1} | keywords)


@pytest.mark.exhaustive
def test_coverage_with_five_expected_failures():
    rng, design = np.random.default_rng(0), forecast_coverage.weibull(2, 5)
    points = stats.qmc.Sobol(2, seed=rng).random(256)
    found = [forecast_coverage.judged(design, point, rng) for point in points]
    sides = np.mean([each for each in found if each is not None], axis=0)
    assert sides.min() >= 0.955
    assert 0.93 <= (sides.sum(axis=1) - 1).min() < 0.99


@pytest.mark.parametrize("replace", [False, True])
def test_many_equal_rows_are_their_counts(replace):
    frame = pd.DataFrame({"time": [1.0, 2, 3, 5, 8, 9], "x": [0, 1] * 3})
    fit = survem.Weibull.from_formula("time ~ x", frame).fit()
    lots = pd.DataFrame({"age": [-1, 0, 2, 2], "x": [0, 0, 0, 1], "count": [50, 70, 90, 110]})
    units = lots.loc[lots.index.repeat(lots["count"]), ["age", "x"]]
    counted, repeated = (fit.forecast([0.5, 3], exog=x, replace=replace) for x in (lots, units))
    pd.testing.assert_frame_equal(repeated, counted, rtol=1e-7)
