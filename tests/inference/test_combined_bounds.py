"""Profile and calibrated bounds of averages and contrasts, against SciPy and exact theory."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import survem
from survem import DataError, Weibull
from survem._inference.prediction.combined_bounds import HYPOTHESES
from survem._inference.prediction.means import mean_for
from survem._inference.prediction.request import read_question

ROWS = pd.DataFrame({"x": [-1.0, 0.3, 0.3, 2.0], "w": [1, 2, 3, 0.5], "age": [0.1, 0, 0, 0.2]})
NEW, OLD = ROWS.assign(arm=1), ROWS.assign(arm=0)
ASKED = {
    "quantile": {"prob": 0.1},
    "mean": {},
    **{which: {"times": 0.7} for which in ("survival", "cdf", "hazard", "cumhazard", "rmst")},
}
COMBINED = {"average": lambda a, b: a, "difference": np.subtract, "ratio": np.divide}


@functools.cache
def trial(cure=0.0, size=40):
    """Return a fit, and its log-likelihood by the coefficients, log shape and any logit of cure."""
    rng = np.random.default_rng(3)
    arm, x = np.arange(size) % 2, rng.normal(size=size)
    life = np.exp(0.4 * arm + 0.3 * x) * rng.weibull(2, size)
    life, end = np.where(rng.random(size) < cure * (1 + arm), np.inf, life), 5 if cure else 1.0
    time, failed = np.minimum(life, end), life < end
    frame = pd.DataFrame({"time": time, "status": failed, "arm": arm, "x": x})
    cls, options = (survem.WeibullCure, {"formulas": {"cure": "arm"}}) if cure else (Weibull, {})

    rows = columns(frame)

    def llf(p):
        survival, density = curves(p, rows, time)
        return np.log(np.where(failed, density, survival)).sum()

    return cls.from_formula("time ~ arm + x", frame, status="status", **options).fit(), llf


def curves(p, rows, time):
    arm, x = rows["arm"], rows["x"]
    cured = special.expit(p[4] + p[5] * arm) if len(p) > 4 else 0.0
    cumhazard = (time / np.exp(p[0] + p[1] * arm + p[2] * x)) ** np.exp(p[3])
    waiting = (1 - cured) * np.exp(-cumhazard)
    return cured + waiting, waiting * cumhazard * np.exp(p[3]) / np.maximum(time, 1e-300)


def by_hand(p, rows, which, average, prob=0.1, times=0.7):
    """Work a prediction out from the survival function and the density alone."""
    if average is True:
        alone = ({name: x[i : i + 1] for name, x in rows.items()} for i in range(len(ROWS)))
        each = [by_hand(p, row, which, False) for row in alone]
        return np.average(each, weights=rows["w"])
    ages = rows["age"]
    weights = rows["w"] / rows["w"].sum() / curves(p, rows, ages)[0]
    if which == "quantile":
        return optimize.brentq(
            lambda t: weights @ curves(p, rows, np.maximum(t, ages))[0] - 1 + prob,
            0,
            1e3,
            xtol=1e-14,
        )
    if which in ("mean", "rmst"):
        nodes, masses = special.roots_sh_legendre(120)
        widths = (times if which == "rmst" else 25.0) - ages
        areas = masses @ curves(p, rows, ages + widths * nodes[:, None])[0] * widths
        return weights @ areas + np.average(ages, weights=rows["w"])
    survival, density = (weights @ each for each in curves(p, rows, times))
    found = survival, 1 - survival, density / survival, -np.log(survival)
    return found[["survival", "cdf", "hazard", "cumhazard"].index(which)]


def estimate(fit):
    slopes, cure = fit.params[["Intercept", "arm", "x"]], fit.params.filter(like="cure")
    return np.array([*slopes, np.log(fit.params["shape"]), *cure])


def extreme(function, fit, llf, z, start=None):
    """Return the least (z < 0) or greatest value of a function where 2 (fit.llf - llf) <= z^2."""
    # Steps in standard errors keep SLSQP from leaping to where the likelihood underflows.
    root = np.linalg.cholesky(np.linalg.inv(-approx_hess(estimate(fit), llf)))
    start = estimate(fit) if start is None else start
    sign = -np.sign(z) / np.linalg.norm(optimize.approx_fprime(start, function) @ root)
    found = optimize.minimize(
        lambda u: sign * function(start + root @ u),
        np.zeros(len(start)),
        constraints={"type": "ineq", "fun": lambda u: llf(start + root @ u) - fit.llf + z**2 / 2},
        tol=1e-10,
    )
    return found.fun / sign


def columns(frame):
    return {name: column.to_numpy() for name, column in frame.items()}


def combination(fit, kind, average, which, **asked):
    rows, asked = slice(None if average else 1), {"which": which, "given": "age", **asked}
    asked |= {"average": average, "weights": "w"} if average else {}
    if kind == "average":
        return fit.get_prediction(NEW, **asked)
    return fit.contrast(NEW[rows], OLD[rows], kind=kind, **asked)


def every_combination():
    quick = {"quantile difference population", "survival ratio False", "cdf average True"}
    means = {"quantile difference", "hazard ratio", "cdf average"}
    for which in ASKED:
        for kind in COMBINED:
            for average in (False, "population", True):
                is_new = average is not True or f"{which} {kind}" in means
                if is_new and (average or kind != "average"):
                    slow = [pytest.mark.exhaustive] * (f"{which} {kind} {average}" not in quick)
                    yield pytest.param(which, kind, average, marks=slow)


@pytest.mark.filterwarnings("ignore:average=True gives the mean")
@pytest.mark.parametrize(("which", "kind", "average"), list(every_combination()))
def test_profile_bounds_are_the_extremes_over_the_likelihood_region(which, kind, average):
    (fit, llf), rows = trial(), slice(None if average else 1)
    found = combination(fit, kind, average, which, **ASKED[which])
    sets = columns(NEW[rows]), columns(OLD[rows])

    def function(p):
        return COMBINED[kind](*(by_hand(p, each, which, average) for each in sets))

    z = stats.norm.ppf(0.95)
    ends = [extreme(function, fit, llf, x) for x in (-z, z)]
    np.testing.assert_allclose(found.conf_int(0.1, method="profile")[0], ends, rtol=2e-5)
    low, high = found.conf_int(0.05, "lower", "profile")[0]
    assert low == pytest.approx(ends[0], rel=2e-5)
    highest = {"survival": 1, "cdf": 1, "rmst": 0.7} if kind == "average" else {}
    assert high == highest.get(which, np.inf)


@pytest.mark.parametrize("kind", COMBINED)
@pytest.mark.parametrize("which", ["quantile", "survival", "hazard", "cumhazard"])
def test_the_derivatives_of_the_constraint_and_of_the_value(which, kind):
    fit, at = trial()[0].record, {"times": None, "prob": None} | ASKED[which]
    sets = [read_question(fit.data, x, which, *at.values(), "age", None, "w") for x in (NEW, OLD)]
    means = [mean_for(fit, [0, 1], *each, "population") for each in sets[: 1 + (kind != "average")]]
    thetas = fit.estimate.theta + 1e-4 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    cells = np.zeros(9, int)
    with np.errstate(all="ignore"):
        hypotheses = HYPOTHESES[kind](fit, means, cells[:1], 0.0)
        both = (
            hypotheses._excess(thetas, cells, cells - 0.1, 2),
            hypotheses.values_at(thetas, cells, 2),
        )
    for value, gradient, hessian in both:
        np.testing.assert_allclose(gradient[0], (value[1:5] - value[5:]) / 2e-4, 1e-4, 1e-6)
        np.testing.assert_allclose(hessian[0], (gradient[1:5] - gradient[5:]) / 2e-4, 1e-3, 1e-4)


def test_a_ratio_of_lives_has_the_bounds_and_the_test_of_its_coefficient():
    fit = trial()[0]
    ratio = fit.contrast(NEW, OLD, "quantile", prob=[0.1, 0.5], kind="ratio")
    table = ratio.summary_frame(method="profile")
    expected = np.exp(fit.conf_int(method="profile").loc["arm"])
    np.testing.assert_allclose(table[["ci_lower", "ci_upper"]], np.tile(expected, (8, 1)), 1e-5)
    frame = fit.record.data.table.frame
    without = Weibull.from_formula("time ~ x", frame, status="status").fit()
    np.testing.assert_allclose(table["pvalue"], stats.chi2.sf(2 * (fit.llf - without.llf), 1), 1e-5)


def test_the_calibrated_ratio_of_two_exponential_means_is_that_of_the_f_distribution():
    time, arm = np.array([3, 9, 14, 20, 55, 90, 160]), [0, 0, 0, 1, 1, 1, 1]
    fit = survem.Exponential.from_formula("time ~ arm", pd.DataFrame({"time": time, "arm": arm}))
    ratio = fit.fit().contrast({"arm": [1]}, {"arm": [0]}, "mean", kind="ratio")
    found = ratio.summary_frame(0.2, method="calibrated").iloc[0]
    pivots = found["predicted"] / found[["ci_lower", "ci_upper"]]
    # Three Monte Carlo errors.
    np.testing.assert_allclose(stats.f(8, 6).cdf(pivots), [0.9, 0.1], atol=0.02)
    assert found["pvalue"] == pytest.approx(2 * stats.f(8, 6).sf(found["predicted"]), abs=0.009)


@pytest.mark.exhaustive
def test_the_calibrated_average_of_equal_rows_is_that_of_one_row():
    fit, options = trial()[0], {"side": "lower", "method": "calibrated", "nrep": 199}
    for which in ("survival", "quantile"):
        asked = {"which": which, **ASKED[which]}
        mean = fit.get_prediction(NEW[1:3], average="population", **asked).conf_int(**options)
        one = fit.get_prediction(NEW[1:2], **asked).conf_int(**options)
        np.testing.assert_allclose(mean, one, rtol=2e-3)


def test_a_difference_has_its_furthest_extreme_and_not_the_nearest():
    # Far from the data a difference is small for two reasons: equal arms, or hardly any failures.
    arm = np.repeat([0.0, 1.0], 8)
    time = np.array([31, 47, 58, 66, 79, 84, 84, 84, 45, 70, 77, 84, 84, 84, 84, 84])
    frame = pd.DataFrame({"time": time, "status": time < 84, "arm": arm})
    fit = Weibull.from_formula("time ~ arm", frame, status="status").fit()
    table = fit.contrast({"arm": [3]}, {"arm": [2]}, "cdf", 25).summary_frame(method="profile")
    low = fit.conf_int(method="profile").loc["arm", 0]
    held = Weibull.from_formula("time ~ arm", frame, status="status", fixed={"arm": low}).fit()
    accepted = held.contrast({"arm": [3]}, {"arm": [2]}, "cdf", 25).predicted.item()
    assert table["ci_lower"].item() < table["predicted"].item() < 0 < accepted
    assert accepted <= table["ci_upper"].item() < 2 * accepted
    assert table["pvalue"].item() == pytest.approx(fit.llr_pvalue, rel=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("average", [False, "population"])
def test_an_infinite_median_has_a_finite_lower_bound(average):
    (fit, llf), rows = trial(0.27, 80), slice(None if average else 1)
    ratio = combination(fit, "ratio", average, "median")
    (low, high), start = ratio.conf_int(method="profile")[0], estimate(fit)
    assert ratio.predicted == high == np.inf
    sets = columns(NEW[rows]), columns(OLD[rows])

    def function(p):
        return np.divide(*(by_hand(p, x, "quantile", average, 0.5) for x in sets))

    start[5] = special.logit(0.4) - start[4]
    assert low == pytest.approx(extreme(function, fit, llf, stats.norm.ppf(0.025), start), 1e-4)
    asked = {"average": average, "weights": "w"} if average else {}
    inverse = fit.contrast(OLD[rows], NEW[rows], given="age", kind="ratio", **asked)
    assert inverse.conf_int().tolist() == [[0, np.inf]]
    np.testing.assert_allclose(inverse.conf_int(method="profile"), [[0, 1 / low]], 1e-5)


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_a_contrast_of_two_infinite_values_warns(kind):
    with pytest.warns(UserWarning, match=r"undefined \(NaN\) in 4 of 8 .* are infinite"):
        found = trial(0.27, 80)[0].contrast(NEW, OLD, "quantile", prob=[0.1, 0.95], kind=kind)
    assert found.summary_frame().isna().all(axis=1).tolist() == [False, True] * 4


def test_one_reference_row_serves_each_quantile_of_a_cure_model():
    fit, _ = trial(0.1, 80)
    one, repeated = (
        fit.contrast(NEW[:2], rows, kind="ratio").conf_int(method="profile")
        for rows in (OLD[:1], OLD.iloc[[0, 0]].set_axis(NEW.index[:2]))
    )
    np.testing.assert_allclose(one, repeated, rtol=1e-6)


def test_values_that_are_certain_or_missing_need_no_search():
    fit = trial()[0]
    rows = pd.DataFrame({"arm": [0, 1, np.nan], "x": 0.0})
    table = fit.contrast(rows, rows[:1], "survival", [0, 0.7]).summary_frame(method="profile")
    assert (table[["ci_lower", "ci_upper"]][:3] == 0).all(axis=None)
    assert table["ci_lower"].iloc[3] < table["predicted"].iloc[3] < table["ci_upper"].iloc[3]
    assert table[4:].isna().all(axis=None)
    frame = fit.record.data.table.frame
    known = Weibull.from_formula("time ~ arm + x", frame, status="status", fixed={"arm": 0.5}).fit()
    ends = known.contrast(NEW, OLD, kind="ratio").conf_int(method="profile")
    np.testing.assert_allclose(ends, np.exp(0.5), rtol=1e-7)


def test_quantiles_in_whole_cycles():
    frame = trial()[0].record.data.table.frame.eval("time = ceil(20 * time)")
    fit = survem.DiscreteWeibull.from_formula("time ~ arm", frame, status="status").fit()
    population = fit.get_prediction(NEW, average="population").conf_int(method="profile")
    assert population.tolist() == fit.get_prediction(NEW[:1]).conf_int(method="profile").tolist()
    with pytest.warns(UserWarning, match="before they are rounded up"):
        ends = fit.contrast(NEW[:1], OLD[:1], kind="ratio").conf_int(method="profile")
    np.testing.assert_allclose(ends[0], np.exp(fit.conf_int(method="profile").loc["arm"]), 1e-5)


def test_populations_of_repaired_units():
    frame = trial()[0].record.data.table.frame
    frame = frame.assign(
        unit=np.arange(40) % 8, time=frame["time"].groupby(np.arange(40) % 8).cumsum()
    )
    fit = Weibull.from_formula(
        "time ~ x", frame, status="status", unit_id="unit", recurrent=True
    ).fit()

    def ends(which, average):
        found = fit.get_prediction(ROWS, which, 2.0, average=average)
        return found.conf_int(method="profile")[0]

    np.testing.assert_allclose(ends("cumhazard", "population"), ends("cumhazard", True), 1e-5)
    np.testing.assert_allclose(ends("mtbf", "population"), 1 / ends("hazard", True)[::-1], 1e-5)


def test_refusals():
    frame = trial()[0].record.data.table.frame.assign(unit=range(40), entry=0.0)
    with pytest.raises(DataError, match="Did you mean 'profile'"):
        trial()[0].contrast(NEW, OLD).conf_int(method="profil")
    with pytest.raises(DataError, match="alpha must lie"):
        trial()[0].contrast(NEW, OLD).conf_int(95, method="profile")
    model = functools.partial(Weibull.from_formula, "time ~ arm", status="status")
    histories = model(frame, unit_id="unit", entry="entry").fit()
    with pytest.raises(DataError, match=r"along histories .* have only method"):
        histories.get_prediction(which="survival", times=1, average=True).conf_int(method="profile")
    late = model(frame.eval("time = time + 1"), threshold=True).fit()
    with pytest.raises(DataError, match="only after the first failure"):
        late.contrast(NEW, OLD, "survival", 1.0).conf_int(method="profile")
