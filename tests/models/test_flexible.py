"""The spline and the piecewise exponential: against R, closed forms and plain likelihoods."""

import pickle

import dask.dataframe as dd
import flexible_curves
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, reference, table
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime

import survem
from survem import DataError, PiecewiseExponential, RoystonParmar

KNOWN = reference("flexsurv")
GBSG = table("gbsg").eval("years = days / 365")
MGUS = table("mgus").eval("male = 1 * (sex == 'male')\ndecade = age / 10 - 7")
CHANNING = table("channing").query("exit > entry").eval("male = 1 * (sex == 'male')")
KNOTS = [0.2, 1.5, 7.0]
both_methods = pytest.mark.parametrize("method", ["newton", "em"])


def spline(formula="years ~ hormone", frame=GBSG, **keywords):
    return RoystonParmar.from_formula(formula, frame, status="status", **keywords)


def piecewise(formula="years ~ hormone", frame=GBSG, **keywords):
    return PiecewiseExponential.from_formula(formula, frame, status="status", **keywords)


def inspected_yearly():
    failed, year = GBSG["status"] == 1, np.floor(GBSG["years"])
    return GBSG.assign(lower=year.where(failed, GBSG["years"]), upper=(year + 1).where(failed))


AS_IN_R = {
    "normal": lambda: spline("months ~ male + decade", MGUS, knots=3, link="normal"),
    "six_knots": lambda: spline(knots=6),
    "late_entry": lambda: spline("I(exit / 1000) ~ male", CHANNING, entry="entry / 1000"),
    "inspected": lambda: RoystonParmar.from_formula(
        "lower ~ hormone", inspected_yearly(), upper="upper", knots=[0.5, 2, 6], link="odds"
    ),
    "right_truncated": lambda: spline(
        subset="(status == 1) & (years < 3 + age / 10)", right_truncation="3 + age / 10"
    ),
    "varying": lambda: spline(
        "years ~ nodes + hormone", link="odds", formulas={"gamma1": "hormone", "gamma2": "hormone"}
    ),
    "stpm2_odds": lambda: spline("months ~ male + decade", MGUS, knots=4, link="odds"),
    "stpm2_histories": lambda: spline(
        "stop ~ transplant", table("heart"), entry="start", unit_id="patient", knots=2
    ),
    "stpm2_frailty": lambda: spline("days ~ sex", table("kidney"), frailty="patient", knots=2),
}


@pytest.mark.parametrize("method", ["newton", pytest.param("em", marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", AS_IN_R)
def test_fits_agree_with_flexsurv_and_rstpm2(name, method):
    model, known = AS_IN_R[name](), KNOWN[name]
    fit = model.fit(method)
    terms = [x for x in fit.params.index if not x.startswith(("gamma", "frailty"))]
    assert fit.cov_type == ("louis" if method == "em" else "nonrobust")
    assert [fit.llf] == pytest.approx(known["llf"], abs=1e-5)
    assert np.abs((fit.params[terms] - known["coef"]) / known["se"]).max() < 1e-3
    np.testing.assert_allclose(fit.bse[terms], known["se"], rtol=2e-3)
    if "knots" in known:
        np.testing.assert_allclose(model.knots, known["knots"], rtol=1e-8)
    if "variance" in known:
        assert [fit.params["frailty_variance"]] == pytest.approx(known["variance"], rel=1e-3)


def test_predictions_agree_with_flexsurv():
    fit, row = AS_IN_R["normal"]().fit(), {"male": [1], "decade": [-1]}
    asked = dict.fromkeys(["survival", "hazard", "rmst"], (("times", [0.5, 30, 200, 600]),))
    for which, keywords in (asked | {"quantile": {"prob": [0.01, 0.5, 0.99]}, "mean": {}}).items():
        found = np.ravel(fit.predict(row, which, **dict(keywords)))
        np.testing.assert_allclose(found, KNOWN["normal"][which], rtol=1e-4, err_msg=which)


@both_methods
def test_the_piecewise_model_is_a_poisson_regression_on_split_rows(method):
    fit = piecewise("exit ~ male", CHANNING, entry="entry", breaks=[850, 950, 1050]).fit(method)
    known = KNOWN["poisson"]
    np.testing.assert_allclose(fit.params, known["rates"] + known["coef"], rtol=1e-7)
    assert [fit.bse["male"]] == pytest.approx(known["se"], rel=1e-6)


@pytest.mark.parametrize(
    ("link", "cls", "ratios"),
    [
        ("hazard", survem.Weibull, "hazard_ratios"),
        ("odds", survem.LogLogistic, "odds_ratios"),
        ("normal", survem.LogNormal, None),
    ],
)
def test_without_an_inner_knot_each_link_is_a_standard_family(link, cls, ratios):
    fit = spline(knots=0, link=link).fit()
    standard = cls.from_formula("years ~ hormone", GBSG, status="status").fit()
    assert fit.llf == pytest.approx(standard.llf, abs=1e-9)
    np.testing.assert_allclose(fit.derived, standard.derived.loc[["mean", "median"]], rtol=1e-6)
    for name in ("time_ratios", "hazard_ratios", "odds_ratios"):
        if name == ratios:
            pd.testing.assert_frame_equal(getattr(fit, name)(), getattr(standard, name)())
        else:
            with pytest.raises(DataError, match="no term with a constant"):
                getattr(fit, name)()
    wider = spline(knots=2, link=link).fit()
    statistic = 2 * (wider.llf - standard.llf)
    assert wider.compare_lr_test(standard) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 2), 2)
    )


def test_an_odds_ratio_holds_at_every_time_unless_the_hazard_is_multiplied():
    fit = spline(link="odds").fit()
    odds = 1 / fit.predict({"hormone": [0, 1]}, "survival", [0.1, 2, 30]).to_numpy() - 1
    np.testing.assert_allclose(odds[1] / odds[0], fit.odds_ratios().loc["hormone", "estimate"])
    with pytest.raises(DataError, match="no term with a constant odds ratio"):
        spline(link="odds", formulas={"hazard": "center(nodes)"}).fit().odds_ratios()


def test_knots_lie_at_the_quantiles_of_repeated_midpoints():
    rng = np.random.default_rng(0)
    lower, counts = rng.lognormal(size=40) * (rng.random(40) < 0.9), rng.integers(0, 4, 40)
    upper = lower + np.where(lower > 0, rng.choice([0, 0.7, np.inf], 40), 0.3)
    midpoints = np.repeat((lower + upper) / 2, counts * (upper < np.inf))
    expected = np.exp(np.quantile(np.log(midpoints), np.linspace(0, 1, 5)))
    for weights in ({"freq_weights": counts}, {"sampling_weights": counts / 7}):
        found = RoystonParmar(lower, upper=upper, knots=3, **weights).knots
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("formulas", [{}, {"gamma1": "hormone"}], ids=["constant", "varying"])
def test_six_knots_work_in_any_unit_and_on_a_narrow_range_of_ages(formulas):
    ages, found = 60 + GBSG["years"], []
    for unit in (1.0, 1e-9, 3.15e7):
        fit = spline("t ~ hormone", GBSG.assign(t=ages * unit), knots=6, formulas=formulas).fit()
        band = fit.get_prediction({"hormone": [1]}, "quantile", prob=0.3).summary_frame()
        found.append([fit.llf + GBSG["status"].sum() * np.log(unit), *band.iloc[0] / unit])
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-6)


def test_fixed_gammas_and_known_offsets_are_in_the_published_basis():
    fit = spline(knots=2).fit()
    for name in ("gamma0", "gamma2"):
        bound = fit.conf_int(method="profile").loc[name, 1]
        held = spline(knots=2, fixed={name: bound}).fit()
        assert 2 * (fit.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    shifted = spline(knots=2, offset="500 + 0.1 * hormone").fit()
    np.testing.assert_allclose(shifted.params - fit.params, [500, 0, 0, 0, -0.1], atol=1e-6)
    known = {"formulas": {"gamma1": "nodes"}, "fixed": {"gamma1_nodes": 0.01}}
    assert spline(**known).fit().llnull == pytest.approx(spline("years ~ 1", **known).fit().llf)


def two_bursts():
    rng = np.random.default_rng(0)
    time = np.r_[rng.weibull(8, 30), 20 * rng.weibull(8, 30), np.linspace(0.5, 15, 10)]
    return pd.DataFrame({"time": time, "status": np.arange(70) < 60})


@both_methods
def test_a_negative_hazard_is_warned_of_where_survival_rises(method):
    with pytest.warns(UserWarning, match=r"hazard is negative.*fewer knots") as caught:
        fit = spline("time ~ 1", two_bursts(), knots=2).fit(method)
    time = float(str(caught[0].message).split("the time ")[1].split(",")[0])
    density, _, survival = flexible_curves.spline(
        np.array([time, 1.01 * time]), fit.model.knots, **fit.params
    )
    assert fit.converged
    assert density[0] < 0
    np.testing.assert_allclose(np.ravel(fit.predict(which="survival", times=time)), survival[0])
    assert np.all(fit.predict(which="hazard", times=time) == 0)
    assert "hazard is negative" in str(fit.summary())


def test_a_hazard_that_is_negative_for_some_covariates_alone_is_warned_of():
    fixed = {"gamma1_Intercept": 1.5, "gamma1_x": -2.0}
    frame = GBSG.assign(x=1.0 * (GBSG.index == GBSG["status"].idxmin()))
    with pytest.warns(UserWarning, match=r"negative.* for some rows"):
        spline("years ~ 1", frame, formulas={"gamma1": "x"}, fixed=fixed).fit()


def test_a_prediction_warns_of_new_rows_whose_hazard_is_negative():
    fit = spline("years ~ nodes", formulas={"gamma1": "nodes"}).fit()
    level = -fit.params["gamma1_Intercept"] / fit.params["gamma1_nodes"]
    with pytest.warns(UserWarning, match="For 1 of these rows the hazard is negative"):
        fit.predict({"nodes": [3, np.nan, 2 * level]}, "survival", 1)


def test_right_truncation_does_not_lure_the_search_to_a_negative_hazard():
    """Where the spline falls, the window's probability can near 0, and the likelihood infinity."""
    truth, knots = {"gamma0": 1.0, "gamma1": 2.0, "gamma2": 0.1}, [0.125, 0.75, 3.0]
    design = survem.Design(right_truncation=stats.uniform(1, 4))
    for seed in range(4):
        frame = RoystonParmar.rvs(truth, 25, design, seed, knots=knots)
        model = spline("time ~ 1", frame, right_truncation="right_truncation", knots=knots)
        assert model.fit().llf > model.loglike(list(truth.values()))


@pytest.mark.parametrize("method", ["newton", pytest.param("em", marks=pytest.mark.exhaustive)])
def test_intervals_without_failures_have_rates_of_zero(method):
    time, status = np.array([2, 2, 2.5, 5, 6, 6, 9, 12]), np.array([1, 1, 0, 1, 1, 0, 0, 0])
    ends = np.array([0, 1, 2, 4, 6, np.inf])
    exposure = (np.clip(time[:, None], ends[:-1], ends[1:]) - ends[:-1]).sum(axis=0)
    with pytest.warns(survem.BoundaryWarning, match=r"rate1 = 0.*rate3 = 0.*\(6, infinity\)"):
        fit = PiecewiseExponential(time, status=status, breaks=ends[1:-1]).fit(method)
    rates = np.array([0, 2, 0, 2, 0]) / exposure
    np.testing.assert_allclose(fit.params, rates, rtol=1e-7)
    highest = stats.chi2.ppf(0.95, 1) / 2 / exposure
    np.testing.assert_allclose(fit.conf_int()[1][rates == 0], highest[rates == 0], rtol=1e-5)
    band = fit.get_prediction(which="hazard", times=[0.5, 3, 20]).summary_frame()
    np.testing.assert_allclose(band["ci_upper"], highest[rates == 0], rtol=1e-5)
    early = fit.get_prediction(which="survival", times=0.5).summary_frame(method="profile")
    assert early["ci_lower"].iloc[0] == pytest.approx(np.exp(-0.5 * highest[0]), rel=1e-5)
    assert fit.predict(which="cure").iloc[0] == pytest.approx(np.exp(-rates @ [1, 1, 2, 2, 0]))
    area = integrate.quad(
        lambda t: flexible_curves.piecewise(t, ends[1:-1], **fit.params)[2], 0, 9, points=ends[:-1]
    )[0]
    assert fit.predict(which="rmst", times=9).iloc[0] == pytest.approx(area, rel=1e-7)


@both_methods
def test_a_rate_can_be_zero_although_censored_failures_overlap_its_interval(method):
    """The two failures in (0, 2] and (1, 3] are best put where the exact failures are."""
    lower, upper = [0, 1, 0.5, 0.6, 2.5, 2.6, 3], [2, 3, 0.5, 0.6, 2.5, 2.6, np.inf]
    with pytest.warns(survem.BoundaryWarning, match="rate2 = 0"):
        fit = PiecewiseExponential(lower, upper=upper, breaks=[1, 2]).fit(method)
    inside = PiecewiseExponential(lower, upper=upper, breaks=[1, 2], fixed={"rate2": 1e-3}).fit()
    assert fit.llf - 1e-2 < inside.llf < fit.llf


@both_methods
@pytest.mark.parametrize(
    ("cls", "options", "truth", "curves"),
    [
        (
            RoystonParmar,
            {"knots": [0.1, 0.8, 3], "link": "normal"},
            {"gamma0": 0.3, "gamma1": 1.5, "gamma2": -0.2},
            flexible_curves.spline,
        ),
        (
            PiecewiseExponential,
            {"breaks": [0.5]},
            {"rate1": 0.6, "rate2": 1.5},
            flexible_curves.piecewise,
        ),
    ],
    ids=["spline", "piecewise"],
)
def test_a_cure_model_is_at_the_maximum_of_its_plain_likelihood(
    cls, options, truth, curves, method
):
    def design(size, rng):
        return pd.DataFrame({"x": rng.normal(size=size), "censoring": rng.uniform(1, 8, size)})

    keywords, truth = {"family": cls, **options}, {"cure": 0.3, **truth, "x": 0.5}
    frame = survem.Cure.rvs(truth, 400, design, 1, formula="x", **keywords)
    fit = survem.Cure.from_formula("time ~ x", frame, status="status", **keywords).fit(method)

    def plain(values):
        cure, *own, slope = values
        own = dict(zip(list(truth)[1:-1], own, strict=True))
        density, _, survival = curves(frame["time"], effect=slope * frame["x"], **options, **own)
        chances = np.where(frame["status"], (1 - cure) * density, cure + (1 - cure) * survival)
        return np.log(chances).sum()

    assert plain(fit.params) == pytest.approx(fit.llf, abs=1e-9)
    assert np.abs(approx_fprime(fit.params.to_numpy(), plain, centered=True) * fit.bse).max() < 1e-5
    assert np.abs((fit.params - pd.Series(truth)) / fit.bse).max() < 3


def test_each_cause_is_fitted_as_it_would_be_alone():
    families = {"death": RoystonParmar, "progression": PiecewiseExponential}
    options = {"knots": {"death": 2}, "breaks": [60, 120]}
    fit = survem.CompetingRisks.from_formula(
        "months ~ male", MGUS, status="status", cause="cause", families=families, **options
    ).fit()
    death, progression = (
        model("months ~ male", MGUS.assign(status=MGUS["cause"] == cause), **own).fit()
        for model, cause, own in (
            (spline, "death", {"knots": 2}),
            (piecewise, "progression", {"breaks": [60, 120]}),
        )
    )
    np.testing.assert_allclose(fit.params, [*death.params, *progression.params], rtol=1e-7)
    np.testing.assert_allclose(fit.bse, [*death.bse, *progression.bse], rtol=1e-7)

    def sub_density(t):
        survival = flexible_curves.spline(t, death.model.knots, **death.params)[2]
        return survival * flexible_curves.piecewise(t, [60, 120], **progression.params)[0]

    expected = integrate.quad(sub_density, 0, 300, points=[60, 120])[0]
    found = pickle.loads(pickle.dumps(fit)).predict(
        {"male": [0]}, "incidence", 300, component="progression"
    )
    assert found.iloc[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.exhaustive
def test_em_shares_masked_failures_that_are_found_at_inspections():
    frame = MGUS[::5].assign(cause=lambda rows: rows["cause"].where(rows.index % 4 > 0))
    failed, start = frame["status"] == 1, frame["months"] // 24 * 24
    model = survem.CompetingRisks(
        start.where(failed, frame["months"]),
        upper=(start + 24).where(failed),
        cause=frame["cause"],
        families={"death": RoystonParmar, "progression": PiecewiseExponential},
        breaks=[60],
    )
    assert_same_fit(model.fit("em"), model.fit())


def test_only_a_subset_of_the_knots_or_breaks_is_nested():
    exponential = survem.Exponential.from_formula("years ~ 1", GBSG, status="status").fit()
    for model, name, wide, narrow, other in (
        (spline, "knots", [0.2, 1, 1.5, 3, 7], KNOTS, [0.2, 2, 7]),
        (piecewise, "breaks", [1, 2, 3], [2], [2.5]),
    ):
        full, within, apart = (model(**{name: x}).fit() for x in (wide, narrow, other))
        assert full.compare_lr_test(within)[::2] == pytest.approx((2 * (full.llf - within.llf), 2))
        assert full.compare_lr_test(exponential)[2] == len(full.params) - 1
        with pytest.raises(DataError, match="not nested"):
            full.compare_lr_test(apart)
    # The same offset is on log time in one model, and on the log hazard in the other.
    weibull = survem.Weibull.from_formula("years ~ 1", GBSG, status="status", offset="nodes / 20")
    with pytest.raises(DataError, match="not nested"):
        spline(offset="nodes / 20").fit().compare_lr_test(weibull.fit())


def test_a_saved_spline_keeps_its_knots_and_its_coordinates():
    for formulas in ({"gamma1": "1"}, {"gamma2": "hormone"}):
        fit = spline(knots=2, formulas=formulas).fit()
        expected = fit.predict(GBSG[:3], "survival", 2)
        fit.remove_data()
        loaded = pickle.loads(pickle.dumps(fit))
        pd.testing.assert_series_equal(loaded.params, fit.params)
        pd.testing.assert_series_equal(loaded.predict(GBSG[:3], "survival", 2), expected)


def test_the_band_in_an_interval_without_failures_outlives_the_rows():
    with pytest.warns(survem.BoundaryWarning):
        fit = PiecewiseExponential([2, 3, 5], breaks=[1]).fit()
    fit.remove_data()
    band = pickle.loads(pickle.dumps(fit)).get_prediction(which="hazard", times=0.5)
    assert band.summary_frame()["ci_upper"].iloc[0] == pytest.approx(1.920729 / 3, rel=1e-5)
    # No bound was kept for this level, so the band claims none.
    assert band.summary_frame(alpha=0.3)["ci_upper"].iloc[0] > 1e100


def test_a_median_may_stand_for_a_gamma_in_a_simulation():
    truth = {"median": 2.0, "gamma1": 1.5, "gamma2": 0.05}
    times = RoystonParmar.rvs(truth, 4000, rng=0, knots=KNOTS)["time"].to_numpy()
    gammas = {"gamma0": 0.0, "gamma1": 1.5, "gamma2": 0.05}
    at_median = -np.log(flexible_curves.spline(np.array(2.0), KNOTS, **gammas)[2])
    gammas["gamma0"] = np.log(np.log(2) / at_median)
    assert (
        stats.kstest(times, lambda t: flexible_curves.spline(t, KNOTS, **gammas)[1]).pvalue > 0.01
    )


@pytest.mark.exhaustive
def test_the_default_priors_of_a_spline_are_weak_in_any_unit():
    for unit in (1.0, 1e9):
        model = spline("t ~ hormone", GBSG[::2].assign(t=GBSG["days"] * unit), knots=2)
        fit, posterior = model.fit(), model.fit_bayes(rng=0)
        assert np.abs((posterior.params - fit.params) / fit.bse).max() < 0.3
    with pytest.raises(DataError, match="no default prior"):
        spline(formulas={"gamma1": "hormone"}).fit_bayes(rng=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: spline(knots=-1), "whole number of at least 0"),
        (lambda: spline(knots=1.5), "whole number"),
        (lambda: spline(knots=True), "whole number"),
        (lambda: spline(knots=100), "the limit is 20"),
        (lambda: spline(knots="2"), "a number of inner knots, or a list"),
        (lambda: spline(knots=[2.0]), "two boundary knots"),
        (lambda: spline(knots=[-1, 0.5, 2]), "not their logs"),
        (lambda: spline(knots=[1, 3, 2]), "increasing order"),
        (lambda: spline(link="logit"), "Unknown link"),
        (lambda: spline("I(years // 3 + 1) ~ 1", knots=3), "coincide.*fewer knots"),
        (lambda: spline(subset="status == 0"), "no failures"),
        (lambda: spline(threshold=True), "cannot be combined with RoystonParmar"),
        (lambda: spline(formulas={"hazard": "hormone"}), "acts on both"),
        (lambda: spline(frame=dd.from_pandas(GBSG, 2)), "Dask frame needs knots= as a list"),
        (lambda: RoystonParmar.rvs([0, 1, 0], 5), "simulation needs knots= as a list"),
        (lambda: piecewise(), "needs breaks="),
        (lambda: piecewise(breaks=3), "a list of times"),
        (lambda: piecewise(breaks=[0, 1]), "leave out 0"),
        (lambda: piecewise(breaks=[1, np.nan]), "positive and finite"),
        (lambda: piecewise(breaks=[1, [2, 3]]), "a list of times"),
        (lambda: piecewise(breaks=pd.to_timedelta([1], "D")), "in the unit of the times"),
        (lambda: piecewise(breaks=[365]), r"No unit was observed in the interval \(365, inf"),
        (lambda: survem.Mixture([1, 2], families=[RoystonParmar] * 2), "needs a scale"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_knots_are_no_keyword_of_other_families():
    with pytest.raises(TypeError, match="Unknown keyword 'knots'"):
        survem.Cure([1, 2], status=[1, 0], knots=2)
