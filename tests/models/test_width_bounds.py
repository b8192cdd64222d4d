"""The chord bound, by which the search for a width rules out many widths at once."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import survem
from survem._models.early_failure.width import WidthProfile
from survem._models.early_failure.width_bounds import ChordBound

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


def level_frame(seed, rows, censored):
    rng = np.random.default_rng(seed)
    life, end = rng.exponential(1, rows), rng.exponential(2, rows) if censored else np.inf
    time = np.ceil(np.minimum(life, end) * 500) / 500
    return pd.DataFrame({"time": time, "status": life <= end, "count": rng.integers(1, 3, rows)})


def model_of(frame, **options):
    return survem.InstantaneousWeibull.from_formula(
        "time ~ 1", frame, status="status", freq_weights="count", **options
    )


def scipy_loglike(frame, start, p, scale, shape, width):
    early, main = stats.uniform(start, width + 1e-15), stats.weibull_min(shape, scale=scale)
    time = frame["time"].to_numpy()
    density, survival = (
        p * getattr(early, name)(time) + (1 - p) * getattr(main, name)(time)
        for name in ("pdf", "sf")
    )
    return frame["count"].to_numpy() @ np.log(np.where(frame["status"], density, survival))


@pytest.mark.parametrize("start", [0, 0.1])
@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("q", [0.02, 0.3, 5])
def test_chord_bound_lies_above_every_width_and_has_its_own_derivatives(censored, start, q):
    frame, widths = level_frame(0, 300, censored), np.array([0.3, 0.5])
    likelihood = model_of(frame, start=start, max_width=0.01 + start).fit().record.data.likelihood
    evaluate = ChordBound(likelihood, likelihood.law, widths).evaluate
    thetas = [np.array([np.log(q * width), 0.1, 0.2, width]) for width in widths]
    within = frame["time"][frame["time"].between(*(start + widths))].unique() - start
    highest = max(
        scipy_loglike(frame, start, special.expit(np.log(q * w)), *np.exp([0.1, 0.2]), w)
        for w in [*widths, *within]
    )
    with np.errstate(all="ignore"):
        assert max(evaluate(theta, 0, {"width"}).value for theta in thetas) >= highest - 1e-9
        at = evaluate(thetas[0], 2, {"width"})
        for i, move in enumerate(1e-6 * np.eye(4)[:3]):
            up, down = (evaluate(thetas[0] + x, 1, {"width"}) for x in (move, -move))
            assert (up.value - down.value) / 2e-6 == pytest.approx(at.gradient[i], abs=1e-5)
            np.testing.assert_allclose((up.gradient - down.gradient) / 2e-6, at.hessian[i], 1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("censored", [False, True])
def test_search_finds_the_same_width_and_interval_without_the_chord_bound(censored, monkeypatch):
    frame, found = level_frame(1, 600, censored), []
    for is_level in (True, False):
        monkeypatch.setattr(WidthProfile, "_is_level", is_level)
        fit = model_of(frame).fit()
        found.append([fit.llf, *fit.params, *fit.conf_int().loc["width"]])
    np.testing.assert_allclose(*found, rtol=1e-7)
