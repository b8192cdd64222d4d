"""The likelihood of times whose origin is uncertain, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from helpers import table
from origin_oracle import probability
from scipy import integrate, stats
from statsmodels.tools import numdiff

import survem
from survem import DataError, NoMaximumError

slow = pytest.mark.exhaustive
LAG = stats.gamma(2, scale=2.5)
MONTHS = stats.rv_histogram(([5, 3, 0, 2], [0, 1, 2, 3, 6]), density=False)
LISTED = stats.rv_discrete(values=([0, 0.5, 2.25], [0.2, 0.5, 0.3]))


def rows_of_each_kind(times):
    first, second, third = np.sort(times)
    rows = [(second, second), (first, 1.1 * first), (second, second + 1e-3), (0, second)]
    return np.array([*rows, (second, np.inf), (1.1 * third, np.inf)])


def sample(size=60, delay=3.0, seed=0):
    """Exact, interval-censored and right-censored rows, with late entry and right truncation."""
    rng = np.random.default_rng(seed)
    x, kind = rng.normal(size=size), np.arange(size) % 6
    delays = (
        delay * rng.random(size) if np.isscalar(delay) else delay.rvs(size=size, random_state=rng)
    )
    time = delays + 5 * np.exp(0.3 * x) * rng.weibull(1.6, size)
    lower = np.select([kind < 2, kind == 2], [np.floor(time), 0.8 * time], time)
    upper = np.select([kind < 2, kind == 2], [lower + 1, np.inf], time)
    entry, limit = np.where(kind == 3, time / 3, 0), np.where(kind == 4, time + 9, np.inf)
    columns = {"lower": lower, "upper": upper, "entry": entry, "limit": limit}
    return pd.DataFrame(columns).assign(x=x, count=1 + kind % 2, window=delays + rng.random(size))


def model_of(frame, cls=survem.Weibull, formula="lower ~ x", **keywords):
    keywords = {"upper": "upper", "entry": "entry", "right_truncation": "limit"} | keywords
    return cls.from_formula(formula, frame, **keywords)


@pytest.mark.parametrize("method", ["newton", "em"])
def test_the_reference_fit_of_a_sales_lag(method):
    keywords = {"origin_delay": LAG, "origin_known": "returned", "max_age": 12}
    fit = survem.Weibull.from_formula(
        "lower ~ 1", table("hard/sales_lag.csv"), upper="upper", freq_weights="count", **keywords
    ).fit(method=method)
    errors = np.array([7.78387, 0.0566949])
    assert np.abs((fit.params - [101.549872, 1.69247957]) / errors).max() < 1e-3
    np.testing.assert_allclose(fit.bse, errors, rtol=2e-3)
    assert fit.llf == pytest.approx(-5781.5673138, abs=1e-5)


HARD = {
    "a shape below 1": (0.3, 3.0),
    "a far wider window": (2.0, 1e5),
    "a far narrower window": (0.5, 1e-6),
    "a discrete delay": (0.5, stats.poisson(3)),
    "listed delays": (2.0, LISTED),
    "two infinite densities": (0.3, stats.gamma(0.3, scale=4)),
    "a narrow lifetime": (20.0, LAG),
    "a far longer delay": (0.5, stats.expon(scale=1e4)),
    "a far shorter delay": (2.0, stats.expon(scale=1e-7)),
    "a narrow delay": (0.5, stats.lognorm(0.003, scale=2)),
    "a least delay": (2.0, stats.gamma(0.6, 1, 2)),
    "a shifted window": (0.5, stats.uniform(1, 2)),
    "a corner": (2.0, stats.triang(0.5, 0, 5)),
    "a cusp": (3.0, stats.loglaplace(3, scale=2)),
}


@pytest.mark.parametrize(
    ("case", "max_age"),
    [
        pytest.param(case, age, marks=[slow] * (i > 5 or age > 9))
        for i, case in enumerate(HARD)
        for age in (5.1, np.inf)
    ],
)
def test_the_quadrature_in_hard_cases(case, max_age):
    shape, given = HARD[case]
    life = stats.weibull_min(shape, scale=5)
    delay = stats.uniform(0, given) if np.isscalar(given) else given
    rows = rows_of_each_kind(delay.ppf([0.2, 0.6, 0.8]) + life.ppf([0.1, 0.4, 0.55]))
    model = survem.Weibull(rows[:, 0], upper=rows[:, 1], origin_delay=given, max_age=max_age)
    expected = [probability(life, delay, *row, max_age) for row in rows]
    np.testing.assert_allclose(model.loglikeobs([5, shape]), np.log(expected), rtol=0, atol=1e-8)


def test_a_delay_whose_density_is_infinite_at_both_ends():
    life, model = (
        stats.weibull_min(0.5, scale=5),
        survem.Weibull([5], origin_delay=stats.arcsine(0, 4)),
    )
    area = integrate.quad(lambda d: life.pdf(5 - d), 0, 4, weight="alg", wvar=(-0.5, -0.5))[0]
    assert model.loglike([5, 0.5]) == pytest.approx(np.log(area / np.pi), abs=1e-8)


def test_a_histogram_of_delays_is_a_mixture_of_windows():
    rows = rows_of_each_kind([4.2, 6.5, 9.0])

    def chances(delay):
        model = survem.Weibull(rows[:, 0], upper=rows[:, 1], origin_delay=delay)
        return np.exp(model.loglikeobs([5, 0.7]))

    parts = [chances(each) for each in (1.0, stats.uniform(1, 1), stats.uniform(3, 3))]
    np.testing.assert_allclose(chances(MONTHS), np.dot([0.5, 0.3, 0.2], parts), rtol=1e-9)


@pytest.mark.parametrize("given", [3.0, LAG])
def test_a_density_that_jumps(given):
    life = stats.rv_histogram(([1.0], [0, 1]), density=True)()
    edges, rates = np.array([0, 2, 5, 1e4]), np.array([0.05, 0.4, 0.1])
    cumhazards = np.append(0, np.cumsum(rates * np.diff(edges)))
    life.sf = lambda t: np.exp(-np.interp(t, edges, cumhazards))
    life.cdf = lambda t: -np.expm1(-np.interp(t, edges, cumhazards))
    life.pdf = lambda t: rates[np.searchsorted(edges[1:3], t)] * life.sf(t)
    life.ppf = lambda p: np.interp(-np.log1p(-np.asarray(p)), cumhazards, edges)
    rows, delay = rows_of_each_kind([3.5, 6.1, 12]), stats.uniform(0, 3) if given == 3.0 else given
    model = survem.PiecewiseExponential(
        rows[:, 0], upper=rows[:, 1], breaks=[2, 5], origin_delay=given
    )
    expected = [probability(life, delay, *row, breaks=edges[1:3]) for row in rows]
    np.testing.assert_allclose(model.loglikeobs(rates), np.log(expected), rtol=0, atol=1e-8)


def test_known_origins_truncation_and_covariates_row_by_row():
    frame = sample(12).assign(known=np.arange(12) % 5 == 0)
    model = model_of(frame, origin_delay="window", origin_known="known", max_age=30)
    expected = []
    for row in frame.itertuples():
        life = stats.weibull_min(0.8, scale=np.exp(1.5 + 0.2 * row.x))
        delay = stats.bernoulli(0) if row.known else stats.uniform(0, row.window)
        seen = probability(life, delay, row.entry, row.limit, 30)
        expected.append(probability(life, delay, row.lower, row.upper, 30) / seen)
    np.testing.assert_allclose(model.loglikeobs([1.5, 0.2, 0.8]), np.log(expected), atol=1e-8)


@pytest.mark.parametrize("delay", [3.0, LAG, stats.poisson(2)])
def test_the_derivatives(delay):
    model, params = model_of(sample(12, delay), origin_delay=delay), np.array([1.5, 0.2, 0.8])
    for exact, function in ((model.score, model.loglike), (model.hessian, model.score)):
        numerical = numdiff.approx_fprime(params, function, 1e-5, centered=True)
        np.testing.assert_allclose(exact(params), numerical, rtol=1e-6, atol=1e-7)


FAMILIES = {
    **{name: {} for name in ("Weibull", "Exponential", "Gamma", "LogNormal", "LogLogistic")},
    "Gompertz": {},
    "GeneralizedGamma": {"fixed": {"q": 0.5}},
    "WeibullExtension": {"fixed": {"eta": 1.0}},
    "RoystonParmar": {"knots": 1},
    "PiecewiseExponential": {"breaks": [4]},
}


@pytest.mark.parametrize(
    ("name", "delay", "latent"),
    [
        ("Weibull", 3.0, "unseen"),
        pytest.param("Weibull", stats.poisson(2), "conditional", marks=slow),
        *(
            pytest.param(name, (3.0, LAG)[i % 2], None, marks=slow)
            for i, name in enumerate(FAMILIES)
        ),
    ],
)
def test_em_with_louis_formula_equals_newton(name, delay, latent):
    keywords = {"origin_delay": delay, "freq_weights": "count", **FAMILIES[name]}
    model = model_of(sample(60, delay), getattr(survem, name), **keywords)
    newton, em = model.fit(), model.fit(method="em", latent=latent)
    assert em.cov_type == "louis" and np.abs((em.params - newton.params) / em.bse).max() < 1e-4
    np.testing.assert_allclose(em.bse, newton.bse, rtol=1e-5)


@slow
def test_em_on_many_rows_takes_its_e_steps_on_a_sample():
    rng = np.random.default_rng(0)
    x, window = rng.normal(size=12_500), rng.uniform(1, 6, 12_500)
    times = 5 * np.exp(0.3 * x) * rng.weibull(2, len(x)) + window * rng.random(len(x))
    model = survem.Weibull(times, np.column_stack([x**0, x]), origin_delay=window)
    newton, em = model.fit(), model.fit(method="em")
    assert np.abs((em.params - newton.params) / em.bse).max() < 1e-4
    np.testing.assert_allclose(em.bse, newton.bse, rtol=1e-6)


def test_a_window_of_0_gives_the_ordinary_fit_exactly():
    frame = sample().assign(none=0.0)
    for method in ("newton", "em"):
        plain = model_of(frame).fit(method=method)
        for keywords in ({"origin_delay": "none"}, {"origin_delay": LAG, "origin_known": True}):
            fit = model_of(frame, **keywords).fit(method=method)
            np.testing.assert_allclose(fit.params, plain.params, rtol=1e-14)
            np.testing.assert_allclose(fit.bse, plain.bse, rtol=1e-13)


def test_a_uniform_distribution_is_a_window():
    one, other = (
        model_of(sample(12), origin_delay=each, origin_known="x > 0").loglike([1.5, 0.2, 0.8])
        for each in (3, stats.uniform(0, 3))
    )
    assert one == other


def test_a_wider_window_loses_more_information():
    def missing(window):
        rng = np.random.default_rng(0)
        times = 5 * rng.weibull(2, 80) + window * rng.random(80)
        return survem.Weibull(times, origin_delay=window).fit("em").information.fraction_missing

    assert missing(0) == 0 < missing(1) < missing(8)


def test_a_max_age_alone_censors_the_survivors_at_that_age():
    times, status = np.array([2, 5, 7, 11, 12, 9, 20, 30.0]), np.arange(8) < 5
    fit = survem.Weibull(times, status=status, max_age=12).fit()
    plain = survem.Weibull(np.minimum(times, 12), status=status).fit()
    np.testing.assert_allclose([*fit.params, fit.llf], [*plain.params, plain.llf], rtol=1e-9)


def test_counts_are_repeated_rows_and_equal_rows_keep_their_windows():
    frame = sample(12).assign(lower=4.0, upper=[5.0, 9, np.inf] * 4, entry=0.0, limit=np.inf)
    keywords = {"formula": "lower ~ 1", "origin_delay": "window", "fixed": {"shape": 2}}
    repeated = model_of(frame.loc[frame.index.repeat(30)], **keywords).fit()
    counted = model_of(frame, freq_weights=30, **keywords).fit()
    np.testing.assert_allclose([*repeated.params, repeated.llf], [*counted.params, counted.llf])


@pytest.mark.parametrize("cls", [pytest.param(survem.Gamma, marks=slow), survem.DiscreteWeibull])
def test_a_fit_serves_as_the_delay(cls):
    lags = cls([1, 2, 2, 3, 4, 6, 7]).fit()
    scale, shape = lags.params[["scale", "shape"]]
    masses = -np.diff(stats.weibull_min(shape, scale=scale).sf(np.arange(80)))
    same = stats.rv_discrete(values=(np.arange(1, 80), masses))
    same = stats.gamma(shape, scale=scale) if cls is survem.Gamma else same
    frame = sample(12, stats.uniform(1, 2))
    one, other = (model_of(frame, origin_delay=x) for x in (lags.get_distribution(), same))
    np.testing.assert_allclose(*(x.loglikeobs([1.5, 0.2, 0.8]) for x in (one, other)), atol=1e-8)
    assert "taken as known" in " ".join(str(one.fit().summary()).split())


@slow
def test_a_fitted_delay_may_be_0_or_infinite():
    rows = rows_of_each_kind([4.2, 6.5, 9.0])

    def chances(delay):
        model = survem.Weibull(rows[:, 0], upper=rows[:, 1], origin_delay=delay)
        return np.exp(model.loglikeobs([5, 0.7]))

    known, usual = {"scale": 3.0, "shape": 2.0}, chances(stats.weibull_min(2, scale=3))
    never = survem.WeibullCure([1, 2], fixed=known | {"cure": 0.3}).fit().get_distribution()
    np.testing.assert_allclose(chances(never), 0.7 * usual + 0.3 * (rows[:, 1] == np.inf))
    model = survem.InstantaneousWeibull([0, 1, 2], width=0, fixed=known | {"p": 0.3})
    np.testing.assert_allclose(
        chances(model.fit().get_distribution()), 0.7 * usual + 0.3 * chances(0)
    )


def test_timedeltas_and_missing_windows():
    frame = sample(12)[["lower", "upper", "window"]].query("upper < 99").assign(known=False)
    frame.loc[[0, 1], "window"], frame.loc[1, "known"] = np.nan, True
    durations = frame.assign(**{x: pd.to_timedelta(frame[x], "D") for x in frame.columns[:3]})
    keywords = {"upper": "upper", "origin_delay": "window", "origin_known": "known"}
    plain = survem.Weibull.from_formula("lower ~ 1", frame, max_age=70, **keywords)
    weeks = survem.Weibull.from_formula(
        "lower ~ 1", durations, time_unit="W", max_age=pd.Timedelta(days=70), **keywords
    )
    assert plain.n_dropped == weeks.n_dropped == 1
    np.testing.assert_allclose(plain.fit().params, weeks.fit().params * [7, 1], rtol=1e-7)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"origin_delay": "w"}, "'w' is a negative window, in row 'b'"),
        ({"origin_delay": [1, np.inf, 1]}, "infinite window, in row 'b'"),
        ({"origin_delay": -1}, "all rows.*cannot be negative"),
        ({"origin_delay": stats.norm(3, 1)}, "can be negative, in all rows"),
        ({"origin_delay": stats.gamma}, "one distribution with known parameters"),
        ({"origin_delay": stats.gamma([1, 2, 3])}, "one distribution with known parameters"),
        ({"origin_delay": stats.gamma(-1)}, "valid numbers"),
        ({"origin_delay": stats.uniform(5, 1)}, r"shortest delay \(5\), in rows 'a'.* 'b'"),
        ({"origin_delay": stats.poisson(1, loc=2)}, "shortest delay.*in row 'a'"),
        ({"origin_delay": 3, "max_age": 5}, "past max_age=5, whatever the delay, in row 'c'"),
        ({"origin_delay": LAG, "origin_known": "t > 8", "max_age": 5}, "past max_age.*row 'c'"),
        ({"origin_delay": stats.binom(1, 0.5), "max_age": 4}, "past max_age.*in row 'c'"),
        ({"max_age": 5}, "past max_age.*in row 'c'"),
        ({"max_age": 0}, "one positive age"),
        ({"max_age": "t"}, "one positive age"),
        ({"origin_known": "t > 8"}, "needs origin_delay="),
        ({"origin_delay": 1, "origin_known": "t"}, "neither True nor False"),
        ({"origin_delay": 1, "origin_known": ["yes", "no", "no"]}, "neither True nor False"),
        ({"origin_delay": 1, "threshold": True}, "cannot be combined with threshold="),
        ({"max_age": 12, "frailty": "w"}, "max_age= cannot be combined with frailty="),
        ({"origin_delay": 1, "background": 0.01}, "cannot be combined with background="),
    ],
)
def test_what_cannot_be_is_refused(keywords, message):
    frame = pd.DataFrame({"t": [2.0, 5, 9], "w": [1, -1, 2]}, list("abc"))
    with pytest.raises(DataError, match=message):
        survem.Weibull.from_formula("t ~ 1", frame, **keywords)


def test_a_delay_must_be_one_fitted_distribution_in_the_same_unit():
    frame = sample(12)
    lags = survem.Weibull.from_formula("window ~ x", frame, time_unit="D").fit()
    for keywords, message in (
        ({"origin_delay": lags}, "Call get_distribution"),
        ({"origin_delay": lags.get_distribution()}, "one complete row"),
        ({"origin_delay": lags.get_distribution(frame[:1]), "time_unit": "W"}, "one time unit"),
    ):
        with pytest.raises(DataError, match=message):
            model_of(frame, **keywords)


def test_windows_that_all_hold_one_age_leave_no_maximum():
    with pytest.raises(NoMaximumError, match="one failure time would fit"):
        survem.Weibull([6, 7, 9.5], origin_delay=5).fit()
