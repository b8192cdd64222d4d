"""The search for the width of the early failures."""

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import boundaries_allowed, reference_model, table
from scipy import stats

from survem import InstantaneousWeibull, Weibull
from survem._models.early_failure import width as width_search


@pytest.mark.parametrize("seed", range(4))
@boundaries_allowed()
def test_equals_a_brute_force_search(seed):
    params = {"p": 0.1 + 0.1 * seed, "scale": 1, "shape": 0.8 + seed / 2, "width": 0.3}
    time = np.sort(InstantaneousWeibull.rvs(params, 30, rng=seed)["time"])
    profile = pd.Series(
        {width: InstantaneousWeibull(time, width=width).fit().llf for width in time[1:-3]}
    )
    fit = InstantaneousWeibull(time).fit()
    assert (fit.params["width"], fit.llf) == pytest.approx(
        (profile.idxmax(), profile.max()), abs=1e-7
    )
    inside = profile.index[profile >= fit.llf + np.log(0.05)]
    low, high = fit.conf_int().loc["width"]
    assert low == inside.min()
    assert inside.max() <= high < time[-3]


@boundaries_allowed()
def test_with_late_entry_no_width_between_failures_does_better():
    case = CASES["FreeWidth"]
    frame = case.frame("entry", 40)
    fit, failures = case.model(frame).fit(), np.sort(frame["time"][frame["status"] == 1])
    grid = np.append(failures[1:12], np.linspace(failures[1], failures[11], 20))
    assert max(case.model(frame, width=width).fit().llf for width in grid) <= fit.llf + 1e-7


@pytest.mark.parametrize(("seed", "level"), [(0, True), (1, True), (3, False), (5, False)])
@boundaries_allowed()
def test_without_early_failures_a_level_profile_is_told_from_a_small_share(seed, level):
    time = np.sort(Weibull.rvs({"scale": 1.2, "shape": 5}, 100, rng=seed)["time"])
    profile = [InstantaneousWeibull(time, width=width).fit().llf for width in time[1:30]]
    fit, plain = InstantaneousWeibull(time).fit(), Weibull(time).fit()
    assert fit.llf == pytest.approx(max(profile), abs=1e-7)
    assert (fit.llf == pytest.approx(plain.llf, abs=1e-7)) == level
    assert fit.params["width"] == time[1] or not level


def test_on_many_rows_no_nearby_width_does_better():
    params = {"p": 0.2, "scale": 1, "shape": 2, "width": 0.1}
    time = InstantaneousWeibull.rvs(params, 40_000, rng=0)["time"].to_numpy()
    fit, nearby = InstantaneousWeibull(time).fit(), np.sort(time[time < 0.1002])[-8:]
    profile = [InstantaneousWeibull(time, width=width).fit().llf for width in nearby]
    assert (fit.params["width"], fit.llf) == pytest.approx(
        (nearby[np.argmax(profile)], max(profile)), abs=1e-7
    )


@pytest.mark.parametrize("seed", [1, 2])
@boundaries_allowed()
def test_many_rows_with_a_faint_excess_are_searched_as_closely_as_few(seed, monkeypatch):
    time = Weibull.rvs({"scale": 1.2, "shape": 1}, 300, rng=seed)["time"]
    expected = InstantaneousWeibull(time).fit().llf
    monkeypatch.setattr(width_search, "LARGE", 100)
    monkeypatch.setattr(width_search, "_WIDE", np.inf)
    assert InstantaneousWeibull(time).fit().llf == pytest.approx(expected, abs=1e-7)


def test_its_missing_error_does_not_leak():
    fit = reference_model("wood_free_width").fit("em")
    assert fit.bse.isna().tolist() == [False, False, False, True]
    assert fit.aic == pytest.approx(-2 * fit.llf + 8)
    assert fit.t_test("shape = 1").sd.item() == pytest.approx(fit.bse["shape"])
    assert np.isfinite(fit.wald_test("shape = 1, p = 0.5").pvalue)
    for frame in (
        fit.conf_int(),
        fit.derived,
        fit.information.observed,
        fit.get_prediction().summary_frame(),
    ):
        assert np.isfinite(frame).all(axis=None)
    upper = fit.conf_int().loc["width", 1]
    assert InstantaneousWeibull(fit.model.endog, width=upper).fit().llf == pytest.approx(
        fit.llf + np.log(0.05), abs=1e-6
    )


def test_max_width_and_failures_at_the_start():
    time = table("wood_spread:0.042")["value"]
    assert InstantaneousWeibull(time, max_width=0.045).fit().params["width"] == pytest.approx(0.042)
    with pytest.warns(UserWarning, match="width=0"):
        InstantaneousWeibull(table("wood_dryness")["value"]).fit()


def test_membership_is_bayes_rule():
    fit = reference_model("wood_width_0.2").fit()
    (p, scale, shape), time = fit.params, fit.model.endog
    early = p / 0.2 * (time <= 0.2)
    np.testing.assert_allclose(
        fit.membership["early"],
        early / (early + (1 - p) * stats.weibull_min.pdf(time, shape, scale=scale)),
    )
