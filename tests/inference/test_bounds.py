"""Profile and calibrated bounds, against optimisers and exact bounds."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import oracle
import pandas as pd
import pytest
from cases import CASES
from helpers import every_case, fitted, fractions_allowed, table, with_covariates
from scipy import integrate, optimize, special, stats

import survem
from survem import DataError, SmallSampleWarning, Weibull
from survem._inference.bounds.stopped import StoppedAtFailure
from survem._numerics.streams import OneStream

FAILURES = np.array([410.0, 780, 1130, 1500])
Z = stats.norm.ppf(0.95)


def example(end=1600):
    return Weibull([*FAILURES, end], status=[1, 1, 1, 1, 0], freq_weights=[1, 1, 1, 1, 16]).fit()


def b10(fit, *arguments):
    return fit.get_prediction(None, "quantile", prob=0.1).conf_int(*arguments)[0]


def test_the_published_example():
    np.testing.assert_allclose(b10(example(), 0.1), [570.8, 1841.4], atol=0.05)
    np.testing.assert_allclose(b10(example(), 0.1, "both", "profile"), [386.8, 1819.2], atol=0.05)
    np.testing.assert_allclose(b10(example(), 0.05, "lower", "profile"), [386.8, np.inf], atol=0.05)


@pytest.mark.parametrize(
    "case", [case for case in every_case if not case.paired and "width" not in case.params], ids=str
)
@pytest.mark.parametrize("which", ["survival", "hazard"])
def test_an_optimiser_finds_the_drop_at_each_profile_bound(case, which):
    frame, time, age = case.frame("right"), 0.75 * case.unit, 0.25 * case.unit
    fit, function = fitted(case.name), oracle.likelihood(case, frame)
    names, start = list(fit.params.index), oracle.linked(fit.params)

    def quantity(x):
        density, _, sf = oracle.curves(case, [time, age], oracle.natural(names, x))
        return (
            sf[0] / sf[1]
            if which == "survival"
            else density[0] / (sf[0] + case.discrete * density[0])
        )

    for bound in fit.get_prediction(None, which, time, given=age).conf_int(0.1, method="profile")[
        0
    ]:
        found = optimize.minimize(
            lambda x: -function(oracle.natural(names, x)).item(),
            start,
            method="SLSQP",
            constraints={"type": "eq", "fun": lambda x, b=bound: np.log(quantity(x) / b)},
            options={"ftol": 1e-12},
        )
        assert fit.llf + found.fun == pytest.approx(Z**2 / 2, abs=1e-4)


@pytest.mark.parametrize(
    "name", ["Weibull", "PointMass", "WeibullCure", "MarshallOlkin", "FreeWidth"]
)
def test_the_bounds_of_a_quantile_and_of_the_cdf_agree(name):
    fit, row = fitted(name, "x"), {"x": [3.0]}
    times = fit.get_prediction(row, "quantile", prob=0.4, given=0.2).conf_int(method="profile")[0]
    shares = fit.get_prediction(row, "cdf", list(times), given=0.2).conf_int(method="profile")
    np.testing.assert_allclose([shares[0, 1], shares[1, 0]], 0.4, rtol=1e-5)


def test_a_prediction_that_is_a_parameter_has_its_bounds():
    frame = with_covariates(CASES["Exponential"].frame("right", 20))
    fit = CASES["Exponential"].model(frame, "x").fit()
    for method in ("profile", "calibrated"):
        mean = fit.get_prediction({"x": [0.0, np.nan]}, "mean").conf_int(method=method, nrep=199)
        intercept = fit.conf_int(method=method, nrep=199).loc["Intercept"]
        np.testing.assert_allclose(np.log(mean[0]), intercept, rtol=1e-3)
        assert np.isnan(mean[1]).all()


def test_exact_values_and_quantiles_that_may_not_exist():
    fit = fitted("WeibullCure")
    assert fit.get_prediction(None, "survival", 0).conf_int(method="profile").tolist() == [[1, 1]]
    share = 1.02 - fit.params["cure"]
    lower, upper = fit.get_prediction(None, "quantile", prob=share).conf_int(method="profile")[0]
    assert upper == np.inf
    cdf = fit.get_prediction(None, "cdf", lower).conf_int(method="profile")
    assert cdf[0, 1] == pytest.approx(share, rel=1e-5)


def test_the_exponential_stopped_at_a_failure_has_the_chi_square_bounds():
    time = np.append(FAILURES, [1500] * 16)
    fit = survem.Exponential(time, status=np.arange(20) < 4).fit()
    exact = 2 * time.sum() / stats.chi2.ppf([0.95, 0.05], 8)
    found = fit.conf_int(0.1, "calibrated", nrep=19_999).loc["scale"]
    np.testing.assert_allclose(found, exact, rtol=0.03)
    assert fit.conf_int(0.1, "profile").loc["scale", 1] < 0.9 * exact[1]


@np.errstate(over="ignore")
def lawless(fit, time, failed, prob, level):
    """The exact conditional lower bound on a Weibull quantile, for a test stopped at a failure."""
    scale, shape = fit.params
    a, r, w = shape * np.log(time / scale), failed.sum(), np.log(-np.log1p(-prob))

    def mass(t=None):
        def integrand(z):
            total = np.exp(a * z).sum()
            share = 1.0 if t is None else special.gammainc(r, np.exp(w + t * z) * total)
            return z ** (r - 2) * np.exp((z - 1) * a[failed].sum()) * (total / r) ** -r * share

        return integrate.quad(integrand, 0, 30)[0]

    t = optimize.brentq(lambda t: mass(t) / mass() - level, -20, 40)
    return scale * np.exp(-t / shape)


def test_a_weibull_stopped_at_a_failure_is_near_lawless_bound():
    fit, time = example(1500), np.append(FAILURES, [1500] * 16)
    exact = lawless(fit, time, np.arange(20) < 4, 0.1, 0.95)
    assert b10(fit, 0.05, "lower", "calibrated", 9999)[0] == pytest.approx(exact, rel=0.06)
    assert b10(fit, 0.05, "lower", "profile")[0] > 1.25 * exact


def test_each_cell_that_was_stopped_at_a_failure_is_stopped_there_again():
    frame = table("capacitor")
    cells = frame.columns.difference(["hours", "status"]).tolist()
    fit = Weibull.from_formula("hours ~ " + " + ".join(cells), frame, status="status").fit()
    with np.errstate(all="ignore"):
        likelihood, theta = fit.record.data.likelihood, fit.record.estimate.theta
        stream = OneStream(np.random.default_rng(0), 500)
        samples = StoppedAtFailure.of(likelihood, theta).draw(theta, stream)
    np.testing.assert_array_equal(samples.total(samples.data.failed), 32)
    np.testing.assert_array_equal(samples.total(1.0), 64)
    # The survival at the fourth of eight failures is a beta.
    stopped = ~samples.data.failed
    survival = fit.predict(
        frame.iloc[samples.rows[stopped]]
        .reset_index(drop=True)
        .assign(t=samples.data.lower[stopped]),
        "survival",
        "t",
    )
    assert stats.kstest(survival, stats.beta(5, 4).cdf).pvalue > 0.01


@pytest.mark.parametrize("case", every_case, ids=str)
def test_in_large_samples_calibration_changes_little(case):
    prediction = fitted(case.name).get_prediction(None, "survival", 0.75 * case.unit)
    if "threshold" in case.params:
        with pytest.raises(DataError, match="cannot be calibrated"):
            prediction.conf_int(method="calibrated")
        return
    profile, calibrated = (
        prediction.conf_int(0.2, "lower", method, nrep=99)[0]
        for method in ("profile", "calibrated")
    )
    assert calibrated[1] == 1
    assert 0 < abs(calibrated[0] - profile[0]) < 0.5 * prediction.se[0]


def test_a_report_repeats_and_a_seed_changes_it():
    fit = example()
    first, again = (
        b10(each, 0.05, "lower", "calibrated", 199)
        for each in (fit, pickle.loads(pickle.dumps(fit)))
    )
    assert first[0] == again[0] != b10(fit, 0.05, "lower", "calibrated", 199, 1)[0]


def test_counts_and_the_order_of_the_rows_change_no_bound():
    repeated = Weibull([1600] * 16 + [*FAILURES[::-1]], status=np.arange(20) >= 16).fit()
    bounds = [b10(fit, 0.1, "both", "calibrated", 199) for fit in (repeated, example())]
    np.testing.assert_allclose(*bounds, rtol=1e-4)


@pytest.mark.parametrize("method", ["link", "wald", "profile"])
def test_one_side_is_that_of_twice_the_alpha(method):
    fit = fitted("Weibull", "x")
    both = fit.conf_int(0.1, method)
    lower, upper = (fit.conf_int(0.05, method, side) for side in ("lower", "upper"))
    np.testing.assert_allclose([lower[0], upper[1]], both.T)
    assert lower[1].tolist() == [np.inf] * 3
    assert upper[0].tolist() == [-np.inf, -np.inf, 0]


def test_a_one_sided_wald_bound_from_few_failures_warns():
    fit = example()
    assert 'method="calibrated"' in str(fit.summary())
    for advice in 'method="calibrated"', "as approximate":
        for call in (lambda: b10(fit, 0.05, "lower"), lambda: fit.conf_int(side="upper")):
            with pytest.warns(SmallSampleWarning, match=f"only 4 failures.*{advice}"):
                call()
        fit.remove_data()
    b10(fitted("Weibull"), 0.05, "lower")
    assert "calibrated" not in str(fitted("Weibull").summary())
    assert 'conf_int(method="calibrated")' in str(fitted("WeibullExtension").summary())


@fractions_allowed()
def test_what_has_no_likelihood_bound_is_refused():
    model = Weibull(FAILURES)
    without_data = model.fit()
    without_data.remove_data()
    for fit, message in (
        (model.fit("quasi"), "maximum-likelihood"),
        (without_data, "remove_data"),
        (model.fit_bayes(rng=0, draws=2000), "posterior"),
        (Weibull(FAILURES, freq_weights=1.5).fit(), "whole units"),
    ):
        with pytest.raises(DataError, match=message):
            b10(fit, 0.1, "both", "calibrated")
    for fit in (
        model.fit("quasi"),
        Weibull(FAILURES, freq_weights=1.5).fit(),
        Weibull(FAILURES, sampling_weights=[1, 2, 1, 2]).fit(),
        Weibull(3 + np.random.default_rng(1).weibull(2, 30), threshold=True).fit(),
    ):
        with pytest.warns(SmallSampleWarning, match="as approximate"):
            fit.conf_int(side="lower")
    with pytest.raises(DataError, match="Raise nrep"):
        b10(model.fit(), 0.01, "lower", "calibrated", 50)
    with pytest.warns(UserWarning, match="units as independent"):
        b10(model.fit(cov_type="HC0"), 0.1, "both", "profile")


@pytest.mark.parametrize(("method", "tolerance"), [("profile", 1e-3), ("calibrated", 0.02)])
def test_a_plots_band_is_that_of_the_method(method, tolerance):
    fit = example()
    (ax,) = fit.plot_survival(method=method, nrep=199).axes
    corners = ax.collections[0].get_paths()[0].vertices
    plt.close("all")
    time = corners[np.abs(corners[:, 0] - 900).argmin(), 0]
    expected = fit.get_prediction(None, "survival", time).conf_int(method=method, nrep=199)[0]
    np.testing.assert_allclose(np.sort(corners[corners[:, 0] == time, 1]), expected, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "which"),
    [
        ("Piecewise", "hazard"),
        *(
            pytest.param(name, "survival", marks=pytest.mark.exhaustive)
            for name in ("Piecewise", "LateStart")
        ),
    ],
)
def test_a_profile_band_follows_kinks_and_jumps(name, which):
    fit = CASES[name].model(CASES[name].frame("right", 30, seed=5)).fit()
    (ax,) = getattr(fit, f"plot_{which}")(method="profile").axes
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices, columns=["time", "end"])
    plt.close("all")
    drawn = corners.groupby("time")["end"].agg(["min", "max"]).iloc[1:150:2]
    prediction = fit.get_prediction(None, which, drawn.index.to_numpy())
    link = np.log if which == "hazard" else lambda survival: np.log(-np.log(survival))
    link_se = np.abs(np.diff(link(prediction.conf_int()))) / (2 * stats.norm.ppf(0.975))
    errors = np.abs(link(drawn.to_numpy()) - link(prediction.conf_int(method="profile")))
    assert np.all(errors <= 0.01 * link_se)
