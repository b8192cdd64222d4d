"""Background mortality: the likelihood, EM, and the reading of rates and life tables."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_hess
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import survem
from survem import DataError
from survem._likelihood.law import Law

FROM_R = json.loads((Path(__file__).parents[1] / "reference" / "background.json").read_text())
RATES = survem.datasets.load("us_life_table")
TABLE = survem.LifeTable(RATES, age="age", year="year", by=["sex"], units_per_year=12)


def with_rates(frame):
    """Look up each row's monthly rate at its exit, without survem."""
    age, year = (frame[name] + frame["months"] / 12 for name in ("age", "year"))
    cells = [(year // 10 * 10).clip(1960, 2020), frame["sex"], (age // 1).clip(upper=109)]
    rates = RATES.set_index(["year", "sex", "age"])["rate"].loc[list(zip(*cells, strict=True))]
    return frame.assign(rate=rates.to_numpy() / 12)


MGUS = with_rates(survem.datasets.load("mgus_deaths"))


def model_of(frame=MGUS, background=TABLE, cls=survem.Weibull, terms="sex", **keywords):
    keywords = {"status": "status", "background": background} | keywords
    return cls.from_formula(f"months ~ {terms}", frame, **keywords)


@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize("background", [TABLE, "rate", MGUS["rate"].to_numpy()], ids=type)
def test_the_fit_equals_that_of_flexsurv(method, background):
    fit = model_of(background=background).fit(method)
    assert_allclose(fit.params, [7.31704333, -0.294037399, 0.606571183], rtol=1e-6)
    assert_allclose(fit.bse, [0.333859, 0.311002, 0.0451037], rtol=1e-5)
    assert fit.llf == pytest.approx(-4812.2706371, abs=1e-6)
    assert fit.cov_type == ("louis" if method == "em" else "nonrobust")


@pytest.mark.parametrize("latent", ["unseen", "conditional"])
def test_a_cure_model_with_late_entry_and_counts_by_em(latent):
    rng = np.random.default_rng(1)
    rate, entry = rng.uniform(0.02, 0.1, 900), rng.uniform(0, 0.5, 900)
    excess = np.where(rng.random(900) < 0.4, np.inf, rng.weibull(1.5, 900))
    life = np.minimum(excess, rng.exponential(1 / rate))
    frame = pd.DataFrame({"months": life.clip(max=6), "status": life < 6, "rate": rate})
    frame = frame.assign(entry=entry, n=rng.integers(1, 3, 900))[life > entry]

    def parts(params):
        life = stats.weibull_min(params[2], scale=params[1])
        at_exit, at_entry = (1 - (1 - params[0]) * life.cdf(frame[x]) for x in ("months", "entry"))
        return at_exit, at_entry, (1 - params[0]) * life.pdf(frame["months"]) / at_exit

    def llf(params):
        at_exit, at_entry, hazard = parts(params)
        return frame["n"] @ np.log((frame["rate"] + hazard) ** frame["status"] * at_exit / at_entry)

    model = model_of(frame, "rate", survem.WeibullCure, "1", entry="entry", freq_weights="n")
    fit = model.fit("em", latent=latent)
    params = fit.params.to_numpy()
    assert fit.cov_type == "louis"
    assert fit.llf == pytest.approx(llf(params), abs=1e-8)
    assert_allclose(params, model.fit().params, rtol=1e-6)
    assert_allclose(fit.information.observed, -approx_hess(params, llf), rtol=1e-4)
    hazard = parts(params)[2]
    share = (hazard / (hazard + frame["rate"])).where(frame["status"])
    assert_allclose(fit.membership[["excess", "background"]].T, [share, 1 - share], atol=1e-12)


def test_one_step_of_em_shares_each_death_between_the_causes():
    """An exponential's M-step has a closed form. A censored excess life lasts t + scale."""
    model, scale = model_of(cls=survem.Exponential, terms="1"), 300.0
    excess = MGUS["status"] / (1 + MGUS["rate"] * scale)
    with pytest.warns(ConvergenceWarning):
        fit = model.fit("em", start_params=[scale], accelerate=False, search=False, maxiter=1)
    expected = (MGUS["months"] + (1 - excess) * scale).mean()
    assert fit.history["scale"][1] == pytest.approx(expected, rel=1e-7)


def test_rates_of_zero_give_the_plain_fit():
    fit, plain = (model_of(background=each).fit("em") for each in (0.0, None))
    assert_allclose([*fit.params, *fit.bse, fit.llf], [*plain.params, *plain.bse, plain.llf], 1e-6)


def test_the_rate_in_force_is_the_last_tabulated_or_else_the_first():
    cells = {"year": [2000, 2000, 2010, 2010], "age": [50, 60, 50, 65], "rate": [1, 2, 3, 4]}
    frame = pd.DataFrame({"age": [10, 59, 58.9, 61, 90], "year": [1950, 2000, 2009, 2030, 2009]})
    frame = frame.assign(months=1.0, status=1, rate=[0.01, 0.02, 0.03, 0.03, 0.04])
    table = survem.LifeTable(pd.DataFrame(cells).eval("rate = rate / 100"))
    dated = frame.assign(year=pd.to_datetime(frame["year"].astype(str) + "-01-01"))
    for rows in (frame, dated):
        found = model_of(rows, table, survem.Exponential, "1").loglikeobs([10.0])
        assert_allclose(found, np.log(frame["rate"] + 0.1) - 0.1)


def test_rows_with_a_missing_value_are_dropped_and_counted():
    gaps = MGUS.index % 50 == 0
    whole = model_of(MGUS[~gaps]).fit()
    for column, background in (("age", TABLE), ("sex", TABLE), ("rate", "rate")):
        model = model_of(MGUS.assign(**{column: MGUS[column].mask(gaps)}), background)
        assert model.n_dropped == gaps.sum()
        assert_allclose(model.fit().params, whole.params)


def test_survivors_need_no_rate():
    model = model_of(MGUS.assign(rate=MGUS["rate"].where(MGUS["status"] == 1)), "rate")
    assert (model.n_dropped, round(model.fit().llf, 4)) == (0, -4812.2706)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"frame": MGUS.replace({"sex": {"male": "M"}})}, "'sex' has a level .* lacks \\('M'\\)"),
        ({"frame": MGUS.drop(columns="year")}, "needs the column 'year'"),
        ({"frame": MGUS.eval("age = age * 365")}, "'age' .* in years"),
        ({"frame": MGUS.eval("year = year - 1900")}, "calendar year"),
        ({"background": "rate - 0.001"}, "negative"),
        ({"background": "rate * 12"}, "expected count .* only 963 .* units"),
        ({"background": survem.LifeTable(RATES, by="sex")}, "units_per_year=1 must"),
        ({"background": RATES}, "survem.LifeTable"),
        ({"status": None, "upper": "months + 1"}, "left- or interval-censored"),
        ({"right_truncation": 500}, "right_truncation"),
        ({"threshold": True}, "cannot be combined"),
        ({"frailty": "year"}, "cannot be combined"),
        ({"cls": survem.DiscreteWeibull}, "applies only to"),
    ],
)
def test_a_model_refuses(keywords, message):
    with pytest.raises(DataError, match=message):
        model_of(**keywords)


def test_fewer_deaths_than_expected_get_a_warning():
    table = survem.LifeTable(RATES.eval("rate = 2 * rate"), by="sex", units_per_year=12)
    with pytest.warns(UserWarning, match="about 1,335 deaths, but only 963"):
        model_of(background=table)


@pytest.mark.parametrize(
    ("rates", "keywords", "message"),
    [
        (RATES.eval("rate = rate - 0.001"), {}, "'rate' is negative"),
        (RATES.assign(rate=RATES["rate"].shift()), {}, "'rate' is empty"),
        (RATES.rename(columns={"rate": "qx"}), {}, "no column 'rate'"),
        (RATES, {"by": None}, "more than one rate .* 'sex'"),
        (RATES, {"units_per_year": 0}, "units_per_year"),
    ],
)
def test_a_life_table_refuses(rates, keywords, message):
    with pytest.raises(DataError, match=message):
        survem.LifeTable(rates, **{"by": "sex"} | keywords)


def test_a_combination_of_levels_that_the_table_lacks_is_named():
    rates = RATES.assign(region=np.where(RATES["sex"] == "male", 1, 2))
    table = survem.LifeTable(rates, by=["sex", "region"], units_per_year=12)
    with pytest.raises(DataError, match=r"combination .*'female, 1'"):
        model_of(MGUS.assign(region=1.0), table)


def test_only_fits_with_the_same_background_are_compared():
    fit, null = model_of().fit(), model_of(terms="1").fit()
    assert fit.compare_lr_test(null).statistic == pytest.approx(fit.llr)
    assert len(survem.compare([fit, model_of(background="rate").fit()]).fits) == 2
    for background in (None, "rate / 2"):
        with pytest.raises(DataError, match="background"):
            fit.compare_lr_test(model_of(background=background, terms="1").fit())


def test_a_saved_fit_keeps_its_table_as_plain_data():
    fit, rows = model_of().fit(), MGUS[:3]
    expected = fit.predict(rows, "mean", component="all")
    fit.save(file := io.BytesIO(), remove_data=True)
    assert b"LifeTable" not in file.getvalue()
    again = survem.load(io.BytesIO(file.getvalue()))
    assert_allclose(again.predict(rows, "mean", component="all"), expected, rtol=1e-13)
    assert str(again.summary()) == str(fit.summary())


@pytest.mark.parametrize(
    ("name", "cls", "sign"),
    [
        ("exp", survem.Exponential, -1),
        ("weibull", survem.Weibull, 1),
        ("lnorm", survem.LogNormal, 1),
        ("gamma", survem.Gamma, -1),
    ],
)
def test_each_family_with_late_entry_equals_flexsurv(name, cls, sign):
    frame = MGUS.assign(entry=np.minimum(MGUS["year"] % 3 * 2, MGUS["months"] - 1))
    fit, (llf, slope, error) = model_of(frame, cls=cls, entry="entry").fit(), FROM_R[name]
    assert fit.llf == pytest.approx(llf, abs=1e-5)
    assert fit.params["sex[T.male]"] == pytest.approx(sign * slope, abs=1e-3 * error)
    assert fit.bse["sex[T.male]"] == pytest.approx(error, rel=2e-3)


def test_expected_survival_and_deaths_equal_those_of_survexp():
    fit = model_of().fit()
    found = fit.predict(None, "survival", [12, 120, 360], component="background", average=True)
    assert_allclose(found.iloc[0], FROM_R["expected_survival"], rtol=1e-9)
    assert f"Expected deaths: {FROM_R['expected_deaths'][0]:.3f}" in " ".join(
        str(fit.summary()).split()
    )


@pytest.mark.parametrize("method", ["newton", "em"])
def test_a_negative_excess_hazard_lowers_the_total(method):
    """The cured are a little healthier than the background, so a spline's S rises at the end."""
    rng = np.random.default_rng(0)
    life = np.where(rng.random(300) < 0.5, rng.exponential(125, 300), 10 * rng.weibull(1.5, 300))
    frame = pd.DataFrame({"months": life.clip(max=150), "status": life < 150})
    model = model_of(frame, 0.01, survem.RoystonParmar, "1", knots=1)
    with pytest.warns(UserWarning, match="hazard is negative"):
        fit = model.fit(method)
    low, knot, high = np.log(model.knots)

    def cumhazard(time):
        y, share = np.log(time), (high - knot) / (high - low)
        cubes = [np.maximum(y - each, 0) ** 3 for each in (knot, low, high)]
        return np.exp(fit.params @ np.array([y**0, y, np.dot([1, -share, share - 1], cubes)]))

    time = frame["months"].to_numpy()
    hazard = (cumhazard(time * (1 + 1e-6)) - cumhazard(time * (1 - 1e-6))) / (2e-6 * time)
    assert hazard[frame["status"]].min() < 0
    assert fit.llf == pytest.approx(np.log(0.01 + hazard) @ frame["status"] - cumhazard(time).sum())
    assert_allclose(fit.cov_params(), np.linalg.inv(-approx_hess(fit.params, model.loglike)), 1e-3)


def test_a_cure_model_with_few_excess_deaths_warns_of_other_maxima():
    with pytest.warns(UserWarning, match="several local maxima"):
        fit = model_of(MGUS[:100], cls=survem.WeibullCure, terms="1", fixed={"shape": 1}).fit()
    assert fit.membership["excess"].sum() < 30


def test_a_search_that_finds_no_excess_names_the_background():
    with pytest.raises(survem.NoMaximumError, match="units of the background"):
        model_of(background="rate * 2.2", cls=survem.Exponential, terms="1").fit()


@pytest.mark.parametrize(
    ("cls", "options"),
    [
        (survem.RoystonParmar, {}),
        (survem.PiecewiseExponential, {"breaks": [12]}),
        (survem.Cure, {}),
        (survem.Cure, {"mixture": False}),
    ],
)
def test_the_wrapper_answers_for_all_that_an_excess_law_overrides(cls, options):
    """Otherwise a new method of ``Law`` would keep its default under ``background=``."""
    law = model_of(cls=cls, **options).data.model_frame.law

    def overridden(law):
        owners = [vars(each) for each in type(law).__mro__ if each is not Law]
        names = [name for name in vars(Law) if not name.startswith("_")]
        return {name for name in names for own in (vars(law), *owners) if name in own}

    # The background can explain any death, so the excess law's plain cases do not hold.
    apart = {"why_no_maximum", "takes_mixed_intervals", "thresholds"}
    assert overridden(law.excess) - overridden(law) <= apart
