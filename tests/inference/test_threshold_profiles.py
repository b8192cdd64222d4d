"""Profile bounds with an estimated threshold, against a grid search of SciPy's densities."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import table
from scipy import optimize, stats

import survem

DROP = stats.chi2.ppf(0.95, 1) / 2
STANDARD = {"Weibull": stats.weibull_min, "Gamma": stats.gamma}


def sample(name, seed, shape=1.3, size=60):
    rng = np.random.default_rng(seed)
    return 3 + 10 * (rng.weibull if name == "Weibull" else rng.standard_gamma)(shape, size)


def fit_of(name, time, end=np.inf, shift=0.0):
    cls = getattr(survem, name)
    return cls(np.minimum(time, end) + shift, status=time <= end, threshold=True).fit()


def highest(name, time, scale_at, end=np.inf, latest=np.inf):
    """Maximise over shapes from 1 and thresholds up to the first failure, on ever finer grids."""
    law, first, failures = STANDARD[name], min(time.min(), latest), time[time <= end]

    @np.errstate(all="ignore")
    def llf(root_shape, root_gap):
        shape = 1 + root_shape[:, None] ** 2
        origin = first - root_gap**2 - 1e-12
        given = shape, origin, scale_at(shape, origin)
        total = law.logpdf(failures[:, None, None], *given).sum(axis=0)
        total += (len(time) - len(failures)) * law.logsf(min(end, time.max()), *given)
        return np.where(np.isnan(total) | (origin < 0), -np.inf, total)

    best = -np.inf
    for top in np.array([2.5, first**0.5]), np.array([0.05, 0.05]):
        low, high = np.zeros(2), top
        for _ in range(9):
            axes = np.linspace(low, high, 31).T
            values = llf(*axes)
            peak = axes[[0, 1], np.unravel_index(values.argmax(), values.shape)]
            width = (high - low) / 5
            low, high = np.maximum(peak - width, 0), peak + width
        best = max(best, values.max())
    return best


def scale_with_quantile(name, prob, time):
    return lambda shape, origin: (time - origin) / STANDARD[name].ppf(prob, shape)


def profile(fit, which, times=None, **options):
    return fit.get_prediction(None, which, times, **options).conf_int(method="profile")


def test_b10_has_a_lower_end():
    fit = fit_of("Weibull", sample("Weibull", 1))
    assert profile(fit, "quantile", prob=0.1)[0, 0] == pytest.approx(3.983, abs=5e-4)


def test_the_search_ends_where_the_other_parameters_lose_their_maximum():
    """At each narrow gap, q runs off. Searching them all would take 3,500 evaluations."""
    rng = np.random.default_rng([0, 100])
    life, end = 10 + 5 * rng.weibull(1.3, 100), 10 + rng.uniform(2, 15, 100)
    rows = {"endog": np.minimum(life, end), "status": life <= end}
    with pytest.warns(survem.BoundaryWarning, match="threshold = 0"):
        fit = survem.GeneralizedGamma(**rows, threshold=True).fit()
    assert fit.llf == pytest.approx(survem.GeneralizedGamma(**rows).fit().llf, abs=1e-7)
    assert fit.mle_retvals["search_evaluations"] < 1_500


def test_a_profile_that_only_rises_to_the_first_failure_is_refused():
    time = sample("Gamma", 8, 1.8)
    censored = stats.CensoredData.right_censored(np.minimum(time, 25), time > 25)
    origins = time.min() - np.geomspace(3, 1e-3, 8)
    laws = [stats.gamma(*stats.gamma.fit(censored, floc=origin)) for origin in origins]
    llf = [np.where(time > 25, law.logsf(25), law.logpdf(time)).sum() for law in laws]
    assert np.all(np.diff(llf) > 0)
    with pytest.raises(survem.NoMaximumError, match="no local maximum in the threshold"):
        fit_of("Gamma", time, 25.0)


def cases():
    for name in STANDARD:
        for seed in 1, 2, 3, 5, (8 if name == "Weibull" else 14):
            shape = 1.3 if name == "Weibull" else 1.8
            yield pytest.param(
                name,
                sample(name, seed, shape),
                np.inf if seed % 2 else 25.0,
                id=f"{name}{seed}",
            )


@pytest.mark.exhaustive
@pytest.mark.parametrize(("name", "time", "end"), list(cases()))
def test_the_restricted_profile_drops_to_its_level_at_each_bound(name, time, end):
    fit, law, probs = fit_of(name, time, end), STANDARD[name], [0.001, 0.1, 0.9]
    hypotheses = [
        scale_with_quantile(name, prob, bound)
        for prob, ends in zip(probs, profile(fit, "quantile", prob=probs), strict=True)
        for bound in ends
    ]
    hypotheses += [scale_with_quantile(name, p, 6.0) for p in profile(fit, "cdf", 6.0)[0]]
    hypotheses += [
        lambda k, origin, m=m: (m - origin) / law.mean(k) for m in profile(fit, "mean")[0]
    ]
    hypotheses += [lambda *_, s=s: s for s in fit.conf_int(method="profile").loc["scale"]]
    drops = [fit.llf - highest(name, time, scale_at, end) for scale_at in hypotheses]
    np.testing.assert_allclose(drops, DROP, atol=2e-3)


def test_times_that_the_threshold_may_not_have_reached():
    time = sample("Weibull", 1)
    fit, times = fit_of("Weibull", time), [1.0, 2.9, 3.1, 3.21]
    assert times[2] < fit.params["threshold"] < times[3] < time.min()
    cdf, hazard, rmst = (profile(fit, which, times) for which in ("cdf", "hazard", "rmst"))
    assert not np.any([cdf[:, 0], hazard[:, 0], rmst[:, 1] - times])
    assert (cdf[0, 1], hazard[0, 1], rmst[0, 0]) == (0, 0, 1)
    assert np.all(rmst[1:, 0] < times[1:])
    for t, p, h in zip(times[1:], cdf[1:, 1], hazard[1:, 1], strict=True):
        for scale_at in (
            scale_with_quantile("Weibull", p, t),
            lambda k, origin, t=t, h=h: (k * (t - origin) ** (k - 1) / h) ** (1 / k),
        ):
            drop = fit.llf - highest("Weibull", time, scale_at, latest=t)
            assert drop == pytest.approx(DROP, abs=2e-3)


def test_the_intervals_of_the_shape_and_the_threshold():
    time = sample("Weibull", 1)
    fit = fit_of("Weibull", time)
    _, shape, threshold = fit.conf_int(method="profile").to_numpy()
    # The data allow a shape of 1, and below it the likelihood is unbounded.
    assert stats.expon.logpdf(time, *stats.expon.fit(time)).sum() > fit.llf - DROP
    assert (shape[0], threshold[1]) == (0, time.min())
    for held in {"f0": shape[1]}, {"floc": threshold[0]}:
        llf = stats.weibull_min.logpdf(time, *stats.weibull_min.fit(time, **held)).sum()
        assert fit.llf - llf == pytest.approx(DROP, abs=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", STANDARD)
def test_a_shift_of_the_clock_shifts_the_bounds(name):
    def bounds(shift):
        fit = fit_of(name, sample(name, 2, 1.8), 25.0, shift)
        return np.vstack(
            [
                fit.conf_int(method="profile").to_numpy() - [[0], [0], [shift]],
                profile(fit, "quantile", prob=0.1) - shift,
                profile(fit, "mean") - shift,
                profile(fit, "survival", 12 + shift, given=8 + shift),
            ]
        )

    np.testing.assert_allclose(bounds(1e6), bounds(10.0), rtol=1e-4)


def test_a_regression_with_a_missing_covariate():
    x = np.arange(60) % 2
    rows = {"t": 3 + (sample("Weibull", 1) - 3) * (1 + x), "x": x}
    fit = survem.Weibull.from_formula("t ~ x", rows, threshold=True).fit()
    lives = fit.get_prediction({"x": [1]}, "quantile", prob=0.1).conf_int(method="profile")[0]
    new = {"x": [1, np.nan]}
    cdf = fit.get_prediction(new, "cdf", [3.0, *lives]).conf_int(method="profile")
    np.testing.assert_allclose([cdf[1, 1], cdf[2, 0]], 0.1, rtol=1e-4)
    assert np.isnan(cdf[3:]).all()


def test_a_threshold_on_its_boundary_at_zero():
    time = 10 * np.random.default_rng(3).weibull(4, 30)
    with pytest.warns(survem.BoundaryWarning):
        fit = fit_of("Weibull", time)
    for bound in profile(fit, "quantile", prob=0.1)[0]:
        cdf = profile(fit, "cdf", bound)[0]
        assert np.abs(cdf - 0.1).min() < 1e-5


def test_where_no_restriction_bounds_the_likelihood_the_profile_warns():
    time = sample("Weibull", 1)
    with pytest.warns(UserWarning, match="without bound"):
        lower, upper = profile(fit_of("LogNormal", time), "quantile", prob=0.1)[0]
    assert time.min() < lower < upper < np.median(time)
    start = np.floor(sample("Weibull", 1, 0.7, 200) + 0.4)
    fit = survem.Weibull(start, upper=start + 1, threshold=True).fit()
    assert fit.params["shape"] < 1
    with pytest.warns(UserWarning, match="shape below 1"):
        profile(fit, "quantile", prob=0.5)
    # A known threshold is only a shift of the clock.
    known, shifted = survem.LogNormal(time, threshold=2).fit(), survem.LogNormal(time - 2).fit()
    np.testing.assert_allclose(profile(known, "median") - 2, profile(shifted, "median"), rtol=1e-5)


@pytest.mark.exhaustive
def test_the_band_of_a_plot_of_real_data():
    alloy = table("alloy")
    fit = survem.Weibull(alloy["kilocycles"], status=alloy["status"], threshold=True).fit()
    (ax,) = fit.plot_survival(method="profile").axes
    corners = ax.collections[0].get_paths()[0].vertices
    plt.close("all")
    for near in 90, 96, 150:
        time = corners[np.abs(corners[:, 0] - near).argmin(), 0]
        drawn = np.unique(corners[corners[:, 0] == time, 1])[[0, -1]]
        np.testing.assert_allclose(drawn, profile(fit, "survival", time)[0], atol=2e-3)


@pytest.mark.filterwarnings("ignore:With an estimated threshold")
def test_an_interval_follows_the_ridge_to_a_threshold_of_zero():
    rng = np.random.default_rng(4)
    life, end = 50 + 40 * rng.weibull(2.4, 100), 50 + rng.uniform(0, 120, 100)
    time, failed = np.minimum(life, end), life <= end
    fit = survem.LogNormal(time, status=failed, threshold=True).fit()
    ends = fit.conf_int(method="profile")

    def drop(free, scale):
        law = stats.lognorm(free[0], free[1], scale)
        return fit.llf - law.logpdf(time[failed]).sum() - law.logsf(time[~failed]).sum()

    assert ends.loc["threshold"].iloc[0] == 0
    for scale in ends.loc["scale"]:
        limits = [(0.05, 2), (0, time[failed].min() - 1e-3)]
        best = optimize.minimize(
            drop, [0.3, 88 - scale], (scale,), "SLSQP", bounds=limits, tol=1e-10
        )
        assert best.fun == pytest.approx(DROP, abs=1e-4)


@pytest.mark.filterwarnings("ignore:With an estimated threshold")
def test_an_interval_takes_in_the_fit_without_a_threshold_if_the_data_do_not_reject_it():
    time = 2000 + 40 * np.random.default_rng(12).weibull(3.5, 40)
    fit, plain = survem.LogLogistic(time, threshold=True).fit(), survem.LogLogistic(time).fit()
    assert 0 < fit.llf - plain.llf < DROP
    low, high = fit.conf_int(method="profile").to_numpy().T
    assert np.all((low <= [*plain.params, 0]) & ([*plain.params, 0] < high))
    assert np.isfinite(high).all()
