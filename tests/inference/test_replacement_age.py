"""The age of preventive replacement, against direct integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import survem
from survem import DataError

LIVES = np.array([620, 810, 900, 1040, 1130, 1270, 1390, 1600])
ENDS = ["ci_lower", "ci_upper"]
weibull = stats.weibull_min


def fitted(cls, *args, **keywords):
    return cls(*args, **keywords).fit()


def by_integration(sf, planned, failure, discount, last):
    """Return the best of many ages and its cost, with the integrals of dF and S on a fine grid."""
    ages = np.append(0, np.geomspace(1e-12, last, 200_001))
    survival, weight = np.append(1, sf(ages[1:])), np.exp(-discount * ages)
    failures = -integrate.cumulative_trapezoid(weight, survival)
    running = integrate.cumulative_trapezoid(weight * survival, ages)
    costs = (failure * failures + planned * (weight * survival)[1:]) / running
    return ages[1 + costs.argmin()], costs.min(), costs[-1]


def known(cls, fixed, **keywords):
    return lambda: fitted(cls, [1.0, 2, 3], fixed=fixed, **keywords)


def mixture(weight):
    fixed = {"scale1": 1, "shape1": 9, "scale2": 6, "shape2": 12, "weight1": weight}
    return (
        lambda: fitted(survem.WeibullMixture, [0.8, 0.9, 1, 1.1, 5, 5.5, 6, 6.5] * 3, fixed=fixed),
        lambda t: weight * weibull.sf(t, 9) + (1 - weight) * weibull.sf(t / 6, 12),
    )


CASES = {
    "Weibull": (known(survem.Weibull, {"scale": 2, "shape": 2.5}), weibull(2.5, scale=2).sf),
    "lognormal": (known(survem.LogNormal, {"scale": 2, "sigma": 0.4}), stats.lognorm(0.4, 0, 2).sf),
    "bathtub": (
        known(survem.WeibullExtension, {"scale": 1, "shape": 0.7, "eta": 0.05}),
        lambda t: np.exp(-0.05 * np.expm1(t**0.7)),
    ),
    "the later of two minima": mixture(0.1),
    "the earlier of two minima": mixture(0.7),
    "threshold": (
        known(survem.Weibull, {"scale": 1, "shape": 0.8, "threshold": 0.9}, threshold=True),
        weibull(0.8, 0.9).sf,
    ),
    "causes": (
        known(
            survem.CompetingRisks,
            {"a_scale": 90, "a_shape": 0.5, "b_scale": 3, "b_shape": 5},
            cause=list("aba"),
        ),
        lambda t: weibull.sf(t / 90, 0.5) * weibull.sf(t / 3, 5),
    ),
}


@pytest.mark.parametrize("discount", [0, 0.3])
@pytest.mark.parametrize("name", CASES)
def test_it_equals_direct_integration(name, discount):
    fit, sf = CASES[name]
    found = fit().replacement_age(2, 15, discount=discount).iloc[0]
    age, *costs = by_integration(sf, 2, 15, discount, 100)
    np.testing.assert_allclose(found[:3], age, rtol=3e-4)
    np.testing.assert_allclose(found[3:], costs, rtol=2e-4 if name == "threshold" else 1e-6)


def test_with_a_cure_fraction_only_a_discount_makes_replacing_pay():
    fit = known(survem.WeibullCure, {"scale": 2, "shape": 4, "cure": 0.2})()
    with pytest.warns(UserWarning, match="never pays.*mean life is infinite"):
        assert fit.replacement_age(1, 10).iloc[0].tolist() == [np.inf] * 3 + [0, 0]
    expected = by_integration(lambda t: 0.2 + 0.8 * weibull.sf(t / 2, 4), 1, 10, 0.3, 200)
    found = fit.replacement_age(1, 10, discount=0.3).iloc[0]
    np.testing.assert_allclose(found.drop(ENDS), expected, rtol=2e-4)


@pytest.mark.parametrize(
    ("cls", "lives", "failure_cost", "reason"),
    [
        (survem.Exponential, LIVES, 10, "does not rise enough"),
        (survem.Weibull, (LIVES / 1000) ** 12, 10, "does not rise enough"),
        (survem.Weibull, LIVES, 1, "not above planned_cost"),
        (survem.LogNormal, np.tile(LIVES / 1000, 20) ** 3, 3, "does not rise enough"),
    ],
)
def test_it_says_when_replacing_never_pays(cls, lives, failure_cost, reason):
    fit = fitted(cls, lives)
    with pytest.warns(UserWarning, match=f"never pays.*{reason}"):
        found = fit.replacement_age(1, failure_cost).iloc[0]
    assert found[:3].tolist() == [np.inf] * 3
    np.testing.assert_allclose(found[3:], failure_cost / fit.get_distribution().mean())


@pytest.mark.parametrize("power", [1, 3, 4.2])
@pytest.mark.filterwarnings("ignore:Replacing before failure never pays")
def test_the_interval_holds_the_best_ages_of_the_likelihood_region(power):
    """The shapes are about 4, 1.3 and 0.96."""
    lives, z = (LIVES / 1000) ** power, stats.norm.ppf(0.975) * np.sqrt(1 + 1 / 8)
    fit = fitted(survem.Weibull, lives)

    def drop(age):
        def at(shape):
            # The best age of a Weibull is proportional to its scale.
            def slope(a):
                area = stats.gamma.cdf(a**shape, 1 / shape) * weibull.mean(shape)
                return shape * a ** (shape - 1) * area - weibull.cdf(a, shape) - 1 / 9

            return -weibull.logpdf(lives, shape, scale=age / optimize.brentq(slope, 0, 99)).sum()

        return fit.llf + optimize.minimize_scalar(at, bounds=(1.05, 9), options={"xatol": 1e-3}).fun

    low, high = fit.replacement_age(1, 10)[ENDS].iloc[0]
    assert drop(low) == pytest.approx(z**2 / 2, abs=1e-3)
    assert drop(high) == pytest.approx(z**2 / 2, abs=1e-3) if power == 1 else high == np.inf


def test_a_yearly_discount_of_hours_is_questioned():
    with pytest.warns(UserWarning, match="rate per unit of the model's time"):
        fitted(survem.Weibull, LIVES).replacement_age(1, 10, discount=0.05)


def test_the_units_of_time_and_money_do_not_matter():
    expected = fitted(survem.Weibull, LIVES).replacement_age(1, 10, discount=1e-4)
    for unit in (1e-9, 1e9):
        found = fitted(survem.Weibull, LIVES * unit).replacement_age(50, 500, None, 1e-4 / unit)
        np.testing.assert_allclose(found, expected * ([unit] * 3 + [50 / unit] * 2), rtol=1e-5)


def test_rows_keep_their_labels_and_many_failures_need_no_data():
    rows = pd.DataFrame({"t": np.append(LIVES, 2 * LIVES), "x": np.repeat([0, 1], 8), "n": 500})
    fit = survem.Weibull.from_formula("t ~ x", rows, freq_weights="n").fit()
    use = pd.DataFrame({"x": [1, np.nan, 0]}, list("abc"))
    found = fit.replacement_age(1, 10, use)
    np.testing.assert_allclose(found.loc["a"], found.loc["c"] * [2, 2, 2, 0.5, 0.5], rtol=1e-6)
    assert found.loc["b"].isna().all()
    np.testing.assert_allclose(fit.replacement_age(1, 10).iloc[[15, 0]], found.loc[["a", "c"]])
    with pytest.raises(DataError, match="Check the covariates"):
        fit.replacement_age(1, 10, {"x": -1e6})
    fit.remove_data()
    pd.testing.assert_frame_equal(fit.replacement_age(1, 10, use), found)


def test_the_plot_shows_the_cost_and_its_minimum():
    fit = fitted(survem.Weibull, LIVES)
    best, (ax,) = fit.replacement_age(1, 10).iloc[0], fit.plot_replacement_age(1, 10).axes
    curve, level, _, point, _ = ax.lines
    assert curve.get_ydata().min() == pytest.approx(best["cost_rate"], rel=1e-4)
    assert level.get_ydata()[0] == best["cost_rate_run_to_failure"]
    assert point.get_xdata()[0] == best["age"]
    (ax,) = fitted(survem.Exponential, LIVES).plot_replacement_age(1, 10).axes
    assert "never pays" in ax.lines[0].get_label()


@pytest.mark.parametrize(
    "keywords",
    [
        *({"planned_cost": each} for each in (-1, 0, [1, 2], "1")),
        *({"failure_cost": each} for each in (-1, np.inf, np.nan)),
        *({"discount": each} for each in (-0.1, np.inf, None)),
        {"alpha": 95},
    ],
)
def test_bad_input_is_named(keywords):
    fit = known(survem.Exponential, {"scale": 1})()
    with pytest.raises(DataError, match=f"^{next(iter(keywords))} must"):
        fit.replacement_age(**{"planned_cost": 1, "failure_cost": 10} | keywords)
