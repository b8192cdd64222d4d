"""Predictions for all causes of death, against a life table that is integrated without survem."""

import functools
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import survem
from survem import DataError

RATES = survem.datasets.load("us_life_table")
MGUS = survem.datasets.load("mgus_deaths")
TABLE = survem.LifeTable(RATES, by="sex", units_per_year=12)
ROWS = pd.DataFrame({"age": [63.3, 0, 112], "year": [1988.6, 1950, 2030], "sex": "male"})


@functools.cache
def fitted(terms="sex", background=TABLE):
    formula = f"months ~ {terms}"
    return survem.Weibull.from_formula(formula, MGUS, status="status", background=background).fit()


def known(cls, table=TABLE, **params):
    keywords = {"status": "status", "background": table, "fixed": params}
    return cls.from_formula("months ~ 1", MGUS[:50], **keywords).fit()


def expected_survival(age, year, sex):
    """Return S* of one person, with the times in months at which its rate changes."""
    steps = np.union1d(np.arange(110) - age, np.arange(1960, 2030, 10) - year)
    edges = np.array([0, *steps[steps > 0], 300])
    middles = (edges[1:] + edges[:-1]) / 2
    cells = ((year + middles) // 10 * 10).clip(1960, 2020), ((age + middles) // 1).clip(0, 109)
    rates = RATES[RATES["sex"] == sex].set_index(["year", "age"])["rate"]
    gains = rates.loc[list(zip(*cells, strict=True))].to_numpy() * np.diff(edges)
    return lambda t: np.exp(-np.interp(t, 12 * edges, [0, *gains.cumsum()])), 12 * edges


def area(function, edges, start, end):
    cuts = np.unique(np.clip([start, 3, 6, *edges], start, end))
    pieces = itertools.pairwise(cuts)
    return sum(integrate.quad(function, a, b, epsabs=1e-11)[0] for a, b in pieces)


@pytest.mark.parametrize(
    ("cure", "scale", "shape"), [(0.0, 1500, 0.6), (0.3, 40, 0.2), (0.5, 2, 25), (1.0, 1, 1)]
)
def test_survival_means_and_quantiles(cure, scale, shape):
    fit = known(survem.WeibullCure, cure=cure % 1, scale=scale, shape=shape)
    predict = functools.partial(fit.predict, ROWS, component="all" if cure < 1 else "background")
    found = [
        predict("survival", [0.5, 100]),
        predict("rmst", [200, 1.5]),
        predict("mean"),
        predict("remaining", given=30),
    ]
    found, quantiles = pd.concat(found, axis=1), predict("quantile", prob=[0.1, 0.9])
    for i, row in ROWS.iterrows():
        general, edges = expected_survival(*row)

        def survival(t, general=general):
            return general(t) * (cure + (1 - cure) * np.exp(-((t / scale) ** shape)))

        areas = [
            area(survival, edges, *ends) for ends in ((0, 200), (0, 1.5), (0, 3600), (30, 3600))
        ]
        areas[-1] /= survival(30)
        assert_allclose(found.loc[i], [survival(0.5), survival(100), *areas], rtol=1e-8)
        assert_allclose(survival(quantiles.loc[i]), [0.9, 0.1], rtol=1e-10)


@pytest.mark.parametrize("rate", [0.0, 1e-9, 0.03])
def test_a_constant_rate_adds_to_an_exponential(rate):
    table = survem.LifeTable({"age": [0, 70], "rate": [rate, rate]}, units_per_year=12)
    found = known(survem.Exponential, table, scale=100).get_distribution(ROWS, component="all")
    life = stats.expon(scale=1 / (0.01 + rate / 12))
    for method, x in (("sf", 50), ("pdf", 50), ("ppf", 0.3), ("ppf", 0), ("ppf", 1), ("moment", 1)):
        assert_allclose(getattr(found, method)(x), getattr(life, method)(x), rtol=1e-9)


def test_an_expectation_crosses_the_steps_of_the_table():
    frozen = fitted().get_distribution(ROWS[::2], component="all")
    assert_allclose(frozen.expect(lambda time: time**2), frozen.moment(2), rtol=1e-8)


def test_simulated_lifetimes_follow_the_survival_function():
    frozen = fitted().get_distribution(ROWS, component="all")
    draws = frozen.rvs(size=(4000, 3), random_state=0)
    assert stats.kstest(frozen.cdf(draws), "uniform").pvalue.min() > 0.01


def late_entrants(size, rng):
    people = {"age": rng.uniform(50, 90, size), "year": 1985, "sex": "male"}
    return pd.DataFrame(people | {"entry": rng.uniform(0, 30, size)})


def test_rvs_draws_deaths_from_all_causes_after_each_entry():
    params = {"cure": 0.4, "scale": 40, "shape": 1.5}
    frame = survem.WeibullCure.rvs(params, 4000, late_entrants, rng=0, background=TABLE)
    fit = known(survem.WeibullCure, **params)
    shares = fit.predict(frame, "cdf", "time", given="entry", component="all")
    assert stats.kstest(shares, "uniform").pvalue > 0.01
    with pytest.raises(DataError, match="table's columns"):
        survem.WeibullCure.rvs(params, 10, background=TABLE)


def test_a_simulation_study_recovers_the_excess():
    keywords = {"design": late_entrants, "rng": 0, "background": TABLE}
    study = survem.monte_carlo(survem.Exponential, {"scale": 50}, [300], 30, **keywords)
    (row,) = study.table.itertuples()
    assert abs(row.bias) < 3 * row.sd / 30**0.5


def test_a_lifetime_mean_and_its_contrast_have_the_delta_method_s_errors():
    fit, arms = fitted(), [MGUS[:6].assign(sex=sex) for sex in ("male", "female")]

    def difference(params):
        one, other = (fit.model.predict(params, x, "mean", component="all").mean() for x in arms)
        return one - other

    steps = np.diag(1e-4 * fit.bse)
    gradient = [
        (difference(fit.params + x) - difference(fit.params - x)) / 2 / x.sum() for x in steps
    ]
    found = fit.contrast(*arms, "mean", average="population", component="all")
    assert found.predicted == pytest.approx(difference(fit.params))
    assert found.se == pytest.approx(np.sqrt(gradient @ fit.cov_params() @ gradient), rel=1e-5)


def test_a_profile_interval_is_that_of_the_excess_times_the_expected_survival():
    general = [expected_survival(*row)[0](60) for _, row in ROWS.iterrows()]
    excess, every = (
        fitted().get_prediction(ROWS, "survival", 60, component=each).conf_int(method="profile")
        for each in (None, "all")
    )
    assert_allclose(every, excess * np.c_[general], rtol=1e-5)


def test_only_all_causes_need_the_table_s_columns():
    fit = fitted("1")
    assert (len(fit.predict()), len(fit.predict(component="all"))) == (1, len(MGUS))
    assert (
        fit.predict(ROWS.iloc[0], component="all").item() == fit.predict(ROWS, component="all")[0]
    )
    assert fitted().predict({"sex": ["male"]}).notna().all()
    with pytest.raises(DataError, match="needs the column 'age', 'year' in exog"):
        fitted().predict({"sex": ["male"]}, component="all")
    gaps = fit.predict(ROWS.assign(age=[60, None, 60], sex=["male", "male", None]), component="all")
    assert gaps.isna().tolist() == [False, True, True]


@pytest.mark.parametrize("terms", ["1", "sex"])
def test_the_plot_against_kaplan_meier_shows_all_causes(terms):
    fit = fitted(terms)
    (ax,) = fit.plot_survival().axes
    rows = MGUS if terms == "1" else MGUS[MGUS["sex"] == "female"]
    times, heights = (x[::50] for x in ax.lines[0].get_data())
    assert ax.lines[0].get_label().startswith("all causes")
    assert_allclose(heights, fit.predict(rows, "survival", times, component="all").mean())
    last = ax.lines[0].get_xdata()[-1]
    band = fit.get_prediction(rows, "survival", last, component="all", average=True).conf_int()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(band[0, 0])
    assert ax.lines[-1].get_label() == "Kaplan-Meier"
    plt.close(ax.figure)


def test_rates_alone_give_no_answer_about_all_causes():
    fit = fitted(background=0.002)
    for ask in (
        lambda: fit.predict(component="all"),
        lambda: fit.resid,
        lambda: fit.bootstrap(5),
        lambda: fit.forecast(12),
    ):
        with pytest.raises(DataError, match="LifeTable"):
            ask()
    (ax,) = fit.plot_survival().axes
    assert [line.get_label()[:11] for line in ax.lines] == ["excess only"] * 2
    plt.close(ax.figure)


@pytest.mark.parametrize("kind", ["parametric", "case"])
def test_the_bootstrap_agrees_with_the_information(kind):
    fit = fitted()
    shapes = fit.bootstrap(100, kind, rng=0).params["shape"]
    assert shapes.mean() == pytest.approx(fit.params["shape"], abs=0.02)
    assert shapes.std() == pytest.approx(fit.bse["shape"], rel=0.35)
