"""A maximum at infinity: its limits, and profile bounds against likelihoods written in SciPy."""

import copy
import functools
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import survem

INF, NAN = np.inf, np.nan
SUPPLIERS = pd.DataFrame(
    {
        "t": [310, 520, 700, 880, 950, 1000, 1000],
        "s": [1, 1, 1, 1, 1, 0, 0],
        "n": [1, 1, 1, 1, 1, 15, 20],
        "g": list("AAAAAAB"),
    }
)
A, B = {"g": ["A"]}, {"g": ["B"]}
LEVELS = pd.DataFrame({"g": list("ABCD"), "x": 0.0, "year": 2000.0})
ARMS = pd.read_csv(Path(__file__).parents[1] / "data" / "hard" / "cure_in_one_arm.csv")


def at_infinity(model, *args, **keywords):
    with pytest.warns(survem.BoundaryWarning, match="maximum is at infinity"):
        return model.fit(*args, allow_infinite=True, **keywords)


def weibull(formula, frame, **keywords):
    return survem.Weibull.from_formula(formula, frame, status="s", **keywords)


@functools.cache
def suppliers(method="newton"):
    return at_infinity(weibull("t ~ g", SUPPLIERS, freq_weights="n"), method)


def four_levels(without_failures=""):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"g": np.repeat(list("ABCD"), 25), "x": rng.normal(size=100)})
    life, end = 100 * rng.weibull(1.6, 100) * np.exp(0.4 * frame["x"]), rng.uniform(80, 250, 100)
    return frame.assign(
        t=np.minimum(life, end),
        s=(life < end) & ~frame["g"].isin(list(without_failures)),
        year=2000 + 3 * frame["x"],
        entry=np.minimum(life, end) * rng.uniform(0, 0.5, 100),
        batch=np.argsort(np.argsort(life * rng.uniform(0.3, 3, 100))) // 5,
    )


def highest(loglike, start):
    options = {"xatol": 1e-7, "fatol": 1e-10}
    return -optimize.minimize(
        lambda x: -loglike(*x), start, method="Nelder-Mead", options=options
    ).fun


def supplier_loglike(log_scale, log_shape, log_ratio):
    log_times = np.log(SUPPLIERS["t"].to_numpy())
    z = np.exp(log_shape) * (log_times - log_scale - log_ratio * (np.arange(7) == 6))
    return np.sum(z[:5] + log_shape - log_times[:5]) - SUPPLIERS["n"].to_numpy() @ np.exp(z)


def assert_on_the_cutoff(log_ratio_of, alpha):
    """Check a bound, given B's log time ratio as a function of A's log scale and the log shape."""
    profile = highest(lambda a, k: supplier_loglike(a, k, log_ratio_of(a, k)), [7.4, 0.8])
    assert_allclose(2 * (suppliers().llf - profile), stats.chi2.isf(alpha, 1), atol=1e-4)


@pytest.mark.parametrize("method", ["newton", "em", "ecm"])
def test_the_limit_is_the_fit_of_the_supplier_that_has_failures(method):
    fit, alone = suppliers(method), weibull("t ~ 1", SUPPLIERS[:6], freq_weights="n").fit()
    assert_allclose(fit.llf, alone.llf)
    assert_allclose(fit.params, [np.log(alone.params["scale"]), INF, alone.params["shape"]], 1e-6)
    assert_allclose(
        fit.bse, [alone.bse["scale"] / alone.params["scale"], NAN, alone.bse["shape"]], 1e-5
    )
    assert fit.converged and fit.history["llf"].iloc[-1] == fit.llf
    assert_allclose(fit.t_test("shape = 1").tvalue, alone.t_test("shape = 1").tvalue, 1e-5)
    assert_allclose(
        fit.get_prediction(A).summary_frame(), alone.get_prediction().summary_frame(), 1e-5
    )


def test_the_supplier_without_failures_lasts_at_least_1_67_times_as_long():
    fit = suppliers()
    lower, upper = fit.conf_int(method="profile", side="lower").loc["g[T.B]"]
    assert (round(np.exp(lower), 2), upper) == (1.67, INF)
    assert_on_the_cutoff(lambda *_: lower, 0.1)
    assert_allclose(fit.time_ratios(0.1).iloc[0], [INF, NAN, np.exp(lower), INF, NAN], 1e-5)
    assert "inf" in str(fit.summary())


def test_the_bounds_of_a_hazard_ratio_and_of_predictions_are_on_the_cutoff():
    fit = suppliers()
    estimate, _, lower, upper, _ = fit.hazard_ratios().iloc[0]
    assert (estimate, lower) == (0, 0)
    assert_on_the_cutoff(lambda _, k: -np.log(upper) / np.exp(k), 0.05)
    b10 = fit.get_prediction(B, "quantile", prob=0.1).conf_int()[0, 0]
    assert_on_the_cutoff(lambda a, k: np.log(b10) - np.log(-np.log(0.9)) / np.exp(k) - a, 0.05)
    # No failures among 20 units have the probability S ** 20.
    found = fit.get_prediction(B, "survival", 1000).summary_frame().iloc[0]
    assert_allclose(found, [1, NAN, np.exp(-stats.chi2.isf(0.05, 1) / 40), 1], 1e-6)


@pytest.mark.parametrize(
    ("which", "limit"),
    {"median": INF, "mean": INF, "survival": 1, "cdf": 0, "hazard": 0, "rmst": 900}.items(),
)
def test_predictions_are_limits(which, limit):
    times = None if limit == INF else 900
    assert suppliers().predict(B, which, times).item() == limit


def test_an_average_counts_the_immortal_level():
    fit, both = suppliers(), {"g": ["A", "B"]}
    half = fit.predict(A, "cdf", 900).item() / 2
    assert_allclose(fit.predict(both, "cdf", 900, average="population"), half)
    assert_allclose(fit.predict(both, "quantile", prob=half, average="population"), 900)
    assert fit.predict(both, "quantile", prob=0.6, average="population").item() == INF


@pytest.mark.parametrize("method", ["newton", "em"])
def test_an_arm_without_cured_units(method):
    model = survem.WeibullCure.from_formula(
        "t ~ 1", ARMS, status="status", formulas={"cure": "arm"}
    )
    fit, arms = at_infinity(model, method), {"arm": ["A", "B"]}
    assert round(fit.llf, 3) == -356.259
    assert fit.predict(arms, "survival", INF).round(3).tolist() == [0, 0.632]
    scale, shape = fit.params[["scale", "shape"]]
    assert_allclose(fit.predict(arms, "mean"), [scale * special.gamma(1 + 1 / shape), INF])
    if method == "em":
        return
    lower, upper = fit.conf_int().loc["cure_Intercept"]
    t, failed, in_a = (
        ARMS["t"].to_numpy(),
        ARMS["status"].to_numpy() == 1,
        ARMS["arm"].eq("A").to_numpy(),
    )

    def loglike(logit, scale, shape):
        cure, sf = special.expit(np.where(in_a, upper, logit)), np.exp(-((t / scale) ** shape))
        pdf = sf * shape / scale * (t / scale) ** (shape - 1)
        return np.log(np.where(failed, (1 - cure) * pdf, cure + (1 - cure) * sf)).sum()

    assert lower == -INF
    assert_allclose(fit.llf - highest(loglike, [0.5, 20, 1.3]), stats.chi2.isf(0.05, 1) / 2, 1e-5)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize(
    ("family", "terms", "keywords"),
    [
        slow("Weibull", "0 + g + year", {"entry": "entry"}),
        ("Weibull", "1", {"formulas": {"hazard": "g + year"}}),
        slow("Gompertz", "g + x", {}),
        slow("Weibull", "g + x", {"frailty": "batch"}),
        slow("Weibull", "g * x", {}),
        slow("Gompertz", "1", {"formulas": {"hazard": "g + x"}}),
        *(slow(x, "g + x", {}) for x in ("Exponential", "Gamma", "LogNormal", "LogLogistic")),
    ],
)
def test_levels_without_failures_leave_the_fit_of_the_others(family, terms, keywords):
    build = functools.partial(
        getattr(survem, family).from_formula, f"t ~ {terms}", status="s", **keywords
    )
    frame = four_levels("AC")
    others = build(frame[frame["g"].isin(["B", "D"])]).fit()
    for method in ("newton", "em"):
        fit = at_infinity(build(frame), method)
        assert_allclose(fit.llf, others.llf)
        asked = LEVELS[1::2], "survival", 90
        assert_allclose(*(x.get_prediction(*asked).summary_frame() for x in (fit, others)), 1e-4)
    value, se, lower, upper = (
        fit.get_prediction(LEVELS[::2], "survival", 90).summary_frame().T.values
    )
    assert_array_equal([value, se, upper], [[1, 1], [NAN, NAN], [1, 1]])
    assert np.all((lower > 0.85) & (lower < 0.99))


def test_a_limit_that_depends_on_the_path_is_nan():
    fit = at_infinity(weibull("t ~ g + x", four_levels("AC")))
    assert_array_equal(fit.params[:4], [INF, -INF, NAN, -INF])
    assert fit.conf_int().loc["g[T.C]"].tolist() == [-INF, INF]
    with pytest.warns(survem.BoundaryWarning, match="2 of these 4 values are NaN"):
        ratios = fit.contrast(
            LEVELS.assign(g=list("ABCC"), x=[1, 0, 0, 1]), LEVELS[:1], kind="ratio"
        )
    # Two infinite lives of one level keep the ratio that their other covariates give.
    assert_allclose(ratios.predicted, [np.exp(fit.params["x"]), 0, NAN, NAN])
    assert_allclose(ratios.se[0], fit.time_ratios().loc["x", "se"], 1e-4)
    assert fit.contrast(LEVELS[2:3], LEVELS[:1], "survival", 90).predicted == 0


def test_a_slope_of_a_level_without_failures_leaves_far_rows_open():
    fit = at_infinity(weibull("t ~ g * x", four_levels("B")))
    with pytest.warns(survem.BoundaryWarning, match="1 of these 3 values"):
        assert_array_equal(fit.predict({"g": ["B"] * 3, "x": [0, 9, NAN]}), [INF, NAN, NAN])


@pytest.mark.exhaustive
def test_the_gompertz_of_a_reference_level_without_failures_has_no_hazard():
    fit = at_infinity(survem.Gompertz.from_formula("t ~ g + x", four_levels("A"), status="s"))
    assert_array_equal(fit.params[:5], [0, 0, -INF, -INF, -INF])


def test_a_level_that_failed_before_every_inspection_has_no_life():
    frame = four_levels()
    early = frame["g"] == "B"
    frame = frame.assign(t=frame["t"] * ~early, upper=frame["t"].where(early | frame["s"], INF))
    fit = at_infinity(survem.Weibull.from_formula("t ~ g", frame, upper="upper"))
    assert (fit.params["g[T.B]"], fit.predict(B).item()) == (-INF, 0)
    assert_allclose(fit.llf, weibull("t ~ g", frame[~early]).fit().llf)


def test_a_cause_that_spares_one_level():
    frame = four_levels()
    frame["cause"] = np.where((frame.index % 2 == 0) & (frame["g"] != "B"), "a", "b")
    frame["cause"] = frame["cause"].where(frame["s"])
    fit = at_infinity(
        survem.CompetingRisks.from_formula("t ~ g", frame, status="s", cause="cause"), "em"
    )
    parts = (
        frame.assign(s=frame["cause"] == "a").query("g != 'B'"),
        frame.assign(s=frame["cause"] == "b"),
    )
    a, b = (weibull("t ~ g", part).fit() for part in parts)
    assert_allclose(fit.llf, a.llf + b.llf)
    assert_allclose(fit.predict(B), b.predict(B), 1e-5)


@pytest.mark.exhaustive
def test_an_arm_without_failures_may_be_cured_or_only_slow():
    frame = four_levels("B").assign(t=lambda x: x["t"] + 500 * ~x["s"])
    model = survem.WeibullCure.from_formula("t ~ g", frame, status="s", formulas={"cure": "g"})
    fit = at_infinity(model)
    assert fit.params[["cure_g[T.B]", "g[T.B]"]].isna().all()
    assert fit.predict(B, "survival", 90).item() == 1
    with pytest.warns(survem.BoundaryWarning, match="depend on the path"):
        assert fit.predict(B, "survival", INF).isna().all()


@pytest.mark.parametrize(
    ("family", "keywords", "at_zero"),
    [
        slow("WeibullCure", {}, "cure"),
        ("Weibull", {"frailty": "spread"}, "frailty_variance"),
        slow("PiecewiseExponential", {"breaks": [0.01, 50]}, "rate1"),
    ],
)
def test_the_limiting_model_may_lie_on_a_boundary(family, keywords, at_zero):
    frame = four_levels("A").query("s or g == 'A'")
    frame = frame.assign(spread=frame["t"].rank().astype(int) % 3)
    build = functools.partial(getattr(survem, family).from_formula, "t ~ g", status="s", **keywords)
    with pytest.warns(survem.BoundaryWarning):
        fit, others = build(frame).fit("em", allow_infinite=True), build(frame[frame["s"]]).fit()
    assert fit.params[at_zero] == 0
    assert_allclose(fit.llf, others.llf)
    found, expected = (x.get_prediction(LEVELS[2:]) for x in (fit, others))
    assert_allclose([found.predicted, found.se], [expected.predicted, expected.se], 1e-4)
    lower, upper = fit.get_prediction(A, "survival", 60).conf_int()[0]
    assert 0.85 < lower < 0.99 and upper == 1
    if at_zero == "rate1":
        assert fit.get_prediction(B, "hazard", 0.005).conf_int()[0, 1] > 0
        fit.remove_data()


def test_the_model_warns_of_infinite_coefficients():
    with pytest.warns(UserWarning, match="infinite coefficient"):
        suppliers().model.predict(suppliers().params)


def test_the_error_names_the_keyword_only_where_it_works():
    with pytest.raises(survem.NoMaximumError, match=r"fit\(allow_infinite=True\)"):
        weibull("t ~ g", SUPPLIERS).fit()
    hopeless = (
        weibull("t ~ g", SUPPLIERS.assign(s=0)),
        weibull("t ~ g", SUPPLIERS, formulas={"shape": "g"}),
        weibull("t ~ g", SUPPLIERS.assign(t=1000)),
    )
    for model in hopeless:
        for allow in (False, True):
            with pytest.raises(survem.NoMaximumError) as caught:
                model.fit(allow_infinite=allow)
            assert "allow_infinite" not in str(caught.value)


def test_a_finite_maximum_is_left_alone():
    model = weibull("t ~ g", four_levels())
    assert model.fit(allow_infinite=True).params.equals(model.fit().params)


def test_the_method_begins_at_start_params_and_reports_limits():
    seen = []
    start = {"Intercept": 20, "g[T.B]": -15, "g[T.C]": -15, "g[T.D]": -15, "shape": 2}
    model = weibull("t ~ g", four_levels("A"))
    fit = at_infinity(model, "em", start, callback=seen.append)
    assert_allclose(seen[-1], fit.params)
    assert_allclose(fit.history["llf"][0], model.loglike(list(start.values())))


@pytest.mark.parametrize(
    "keywords",
    [{"allow_infinite": "no"}, {"search": False}, {"safeguard": False}, {"method": "quasi"}],
)
def test_bad_keywords(keywords):
    with pytest.raises(survem.DataError, match="allow_infinite"):
        weibull("t ~ g", SUPPLIERS).fit(**{"allow_infinite": True} | keywords)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.bootstrap(),
        lambda fit: fit.forecast(100),
        lambda fit: fit.gof(),
        lambda fit: fit.derived,
        lambda fit: fit.information,
        lambda fit: fit.get_distribution(B),
        lambda fit: fit.t_test("g[T.B] = 0"),
    ],
)
def test_what_has_no_meaning_is_refused(ask):
    with pytest.raises(survem.DataError, match="at infinity"):
        ask(suppliers())


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_the_limits_and_the_model(copied):
    fit = copied(suppliers())
    assert fit.predict(B).item() == INF
    assert_allclose(at_infinity(fit.model).params, fit.params)


@pytest.mark.exhaustive
def test_contrasts_have_profile_bounds():
    fit = suppliers()
    ratio = fit.contrast(B, A, kind="ratio").summary_frame(side="lower").iloc[0]
    assert_allclose(
        ratio, [INF, NAN, fit.time_ratios(0.1)["ci_lower"].item(), INF, fit.llr_pvalue], 1e-4
    )
    gain = fit.contrast(B, A, "survival", 1000).conf_int()[0]

    def log_ratio(difference, a, k):
        survival = min(np.exp(-((1000 / np.exp(a)) ** np.exp(k))) + difference, 1 - 1e-15)
        return np.log(1000) - np.log(-np.log(survival)) / np.exp(k) - a

    assert_on_the_cutoff(functools.partial(log_ratio, gain[0]), 0.05)
    # At the upper end, B's survival stays at 1.
    assert_allclose(
        gain[1], fit.get_prediction(A, "cdf", 1000).conf_int(method="profile")[0, 1], 1e-4
    )


@pytest.mark.exhaustive
def test_a_calibrated_bound_is_near_the_exact_one_for_no_failures():
    model = survem.Exponential.from_formula("t ~ 0 + g", SUPPLIERS, status="s", freq_weights="n")
    lower = at_infinity(model).conf_int(method="calibrated", side="lower").loc["g[B]", 0]
    # No failure in 20,000 hours has a chance of 0.05, within the error of 1,999 samples.
    assert abs(np.exp(-20_000 / np.exp(lower)) - 0.05) < 0.015


def test_saving_keeps_the_limits():
    fit = suppliers("em")
    loaded = pickle.loads(pickle.dumps(fit))
    assert_allclose(*(x.get_prediction(B).summary_frame() for x in (loaded, fit)))
    assert at_infinity(loaded.model).llf == pytest.approx(fit.llf)
    loaded.remove_data()
    loaded = pickle.loads(pickle.dumps(loaded))
    assert str(loaded.summary()) == str(fit.summary())
    with pytest.warns(survem.BoundaryWarning, match="intervals are NaN"):
        assert_array_equal(loaded.get_prediction(B).summary_frame(), [[INF, NAN, NAN, NAN]])


def test_a_spline_bounds_the_survival_of_a_level_without_failures():
    rng, g = np.random.default_rng(3), np.tile(list("ABC"), 30)
    life = np.where((rng.random(90) < 0.25) | (g == "C"), INF, 4 * rng.weibull(2.2, 90))
    time = np.minimum(life, rng.uniform(3, 10, 90))
    frame = pd.DataFrame({"t": time, "s": life == time, "g": g})
    fit = at_infinity(survem.RoystonParmar.from_formula("t ~ g", frame, status="s"))
    bound = fit.get_prediction({"g": ["C"]}, "cumhazard", 3.0).conf_int()[0, 1]
    low, middle, high = np.log(fit.model.knots)

    def spline(gammas, y, power=3):
        """The spline s(y), or with a power of 2 its slope."""
        a, b, c = (np.maximum(y - knot, 0) ** power for knot in (low, middle, high))
        bend = b - ((high - middle) * a + (middle - low) * c) / (high - low)
        return gammas @ np.array([y**0, y, bend] if power == 3 else [0 * y, y**0, 3 * bend])

    def loglike(b, *gammas):
        c, y = spline(gammas, np.log(3.0)) - np.log(bound), np.log(time)
        z = spline(gammas, y) - b * (g == "B") - c * (g == "C")
        slopes = np.maximum(spline(gammas, y, 2), 1e-300)
        return np.sum(frame["s"].to_numpy() * (z + np.log(slopes) - y) - np.exp(z))

    start = fit.params[["g[T.B]", "gamma0", "gamma1", "gamma2"]]
    assert 2 * (fit.llf - highest(loglike, start)) == pytest.approx(stats.chi2.ppf(0.95, 1), 1e-4)


def test_probability_paper_says_which_bounds_are_from_the_profile():
    (ax,) = suppliers().plot_probability(exog=B).axes
    assert "profile bounds for what lies at infinity" in ax.texts[-1].get_text()
    plt.close("all")
