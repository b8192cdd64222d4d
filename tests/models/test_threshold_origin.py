"""A fit with an estimated threshold does not depend on where time 0 lies."""

import numpy as np
import pytest
from scipy import stats

import survem

SHIFT = 1e6
LIVES = {
    "Gamma": stats.gamma(3, scale=3),
    "Weibull": stats.weibull_min(1.8, scale=10),
    "LogNormal": stats.lognorm(0.5, scale=10),
    "LogLogistic": stats.fisk(3, scale=10),
    "GeneralizedGamma": stats.gamma(4, scale=3),
    "Gompertz": stats.gompertz(0.5, scale=10),
}
KINDS = "exact", "right", "left", "interval", "entry", "right_truncation"


def model(name, kind, shift):
    rng = np.random.default_rng(3)
    time = 13 + LIVES[name].rvs(150, random_state=rng)
    end, entry = rng.uniform(15, 60, 150), rng.uniform(0, 20, 150)
    early = (time < 20) & (np.arange(150) % 2 == 0)
    times = {
        "exact": {"endog": time},
        "right": {"endog": np.minimum(time, end)},
        "left": {"endog": np.where(early, -shift, time), "upper": np.where(early, 20, time)},
        "interval": {"endog": np.floor(time), "upper": np.floor(time) + 1},
        "entry": {"endog": time[time > entry], "entry": entry[time > entry]},
        "right_truncation": {"endog": time[time < end], "right_truncation": end[time < end]},
    }[kind]
    status = {"status": time <= end} if kind == "right" else {}
    shifted = {key: value + shift for key, value in times.items()}
    return getattr(survem, name)(**shifted, **status, threshold=True)


def cases():
    for name in LIVES:
        # A Gompertz density is positive at the threshold, so exact times give no local maximum.
        for kind in ["interval"] if name == "Gompertz" else KINDS:
            quick = name == "Weibull" or (name, kind) == ("Gamma", "right")
            yield pytest.param(name, kind, marks=() if quick else pytest.mark.exhaustive)


@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize(("name", "kind"), list(cases()))
def test_a_shift_of_the_clock_moves_only_the_threshold(name, kind, method):
    near, far = (model(name, kind, shift).fit(method) for shift in (0.0, SHIFT))
    moved = SHIFT * (near.params.index == "threshold")
    np.testing.assert_allclose((far.params - moved - near.params) / near.bse, 0, atol=1e-5)
    np.testing.assert_allclose(far.bse, near.bse, rtol=1e-5)
    assert far.llf == pytest.approx(near.llf, abs=1e-6)
    assert far.converged
    assert far.mle_retvals["iterations"] <= near.mle_retvals["iterations"] + 6
    assert far.mle_retvals["search_evaluations"] < 2 * near.mle_retvals["search_evaluations"]


@pytest.mark.parametrize("method", ["newton", "em"])
def test_the_default_start_moves_with_the_clock(method):
    near, far = (model("Gamma", "right", shift).fit(method, search=False) for shift in (0.0, SHIFT))
    assert far.llf == pytest.approx(near.llf, abs=1e-6)
    assert far.mle_retvals["iterations"] <= near.mle_retvals["iterations"] + 3


def test_data_skewed_to_the_left_are_not_blamed_on_the_spike():
    time = SHIFT - np.random.default_rng(0).exponential(size=30)
    with pytest.warns(survem.BoundaryWarning, match="threshold = 0"):
        fit = survem.Weibull(time, threshold=True).fit()
    assert fit.llf == pytest.approx(survem.Weibull(time).fit().llf)
    with pytest.raises(survem.NoMaximumError, match="less skewed"):
        survem.Gamma(time, threshold=True).fit()


@pytest.mark.parametrize("seed", [79, 239])
def test_a_shallow_peak_between_the_points_of_the_search_is_found(seed):
    time = 3 + 10 * np.random.default_rng(seed).weibull(1.4, 15)
    fit = survem.Weibull(time, threshold=True).fit()
    threshold = fit.params["threshold"]
    for near in threshold + np.array([-0.1, 0.1]) * (time.min() - threshold):
        llf = stats.weibull_min.logpdf(time, *stats.weibull_min.fit(time, floc=near)).sum()
        assert fit.llf - 0.01 < llf < fit.llf
