"""Demonstration tests, and what a finished test shows under a known acceleration."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survem
from survem import DataError, demonstration_test

TARGET = {"reliability": 0.9, "time": 1000, "confidence": 0.9, "shape": 2}
TEST = pd.DataFrame(
    {
        "hours": [400, 900, 1000, 1000, 700],
        "failed": [1, 0, 0, 1, 0],
        "entry": [0, 100, 0, 0, 0],
        "count": [1, 5, 7, 2, 0],
        "x": [-2.0, -1, -0.5, -1, -900],
    }
)


@pytest.mark.parametrize(("failures", "n"), [(0, 22), (1, 38), (2, 52)])
def test_the_sizes_of_binomial_tests(failures, n):
    assert demonstration_test(**TARGET, test_time=1000, failures=failures).n == n


def test_a_plan_is_the_smallest_that_a_product_at_the_target_seldom_passes():
    rng = np.random.default_rng(0)
    for failures in [0, 1, 7] * 10:
        reliability, confidence, lives = rng.uniform([0.5, 0.5, 0.2], [0.9999, 0.999, 2])
        shape, factor = rng.uniform([0.5, 1], [4, 50])
        life = stats.weibull_min(shape, scale=10 / (-np.log(reliability)) ** (1 / shape) / factor)
        target = (reliability, 10, confidence, shape)
        others = {"failures": failures, "acceleration": factor}
        plan = demonstration_test(*target, test_time=10 * lives / factor, **others)
        passes = stats.binom.cdf(failures, [plan.n, plan.n - 1], life.cdf(plan.test_time))
        assert passes[0] <= 1 - confidence < passes[1]
        assert plan.pass_probability(reliability) == pytest.approx(passes[0])
        shortest = demonstration_test(*target, n=plan.n, **others).test_time
        assert stats.binom.cdf(failures, plan.n, life.cdf(shortest)) == pytest.approx(
            1 - confidence
        )
        assert demonstration_test(*target, test_time=shortest, **others).n == plan.n


def test_weibayes_confirms_a_plan_that_is_passed():
    plan = demonstration_test(**TARGET, n=8, acceleration=5)
    assert str(plan).startswith("Test 8 units for a time of 330.563. If none fails, the reli")
    rows = {"hours": [plan.test_time] * 8, "factor": 5}
    model = survem.Weibull.from_formula(
        "hours ~ offset(-np.log(factor))", rows, status=0, fixed={"shape": 2}
    )
    assert model.weibayes(0.1, {"factor": 1}).sf(1000) == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n": 5, "confidence": 95}, "confidence must lie strictly between 0 and 1, not 95"),
        ({"n": 5, "reliability": 1}, "reliability must"),
        ({"n": 5, "test_time": 10}, "n and test_time.*Both"),
        ({}, "n and test_time.*Neither"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"n": 2, "failures": 2}, "n must be larger than failures"),
        ({"n": 5, "failures": -1}, "failures must"),
        ({"n": 5, "shape": 0}, "shape must"),
        ({"n": 5, "shape": 1e-9}, "from this shape"),
        ({"n": 5, "time": "1000"}, "time must"),
        ({"n": 5, "acceleration": np.nan}, "acceleration must"),
        ({"test_time": -1}, "test_time must"),
        ({"test_time": 1e-9}, "longer test_time"),
    ],
)
def test_a_bad_plan_is_refused(keywords, message):
    with pytest.raises(DataError, match=message):
        demonstration_test(**TARGET | keywords)


def model_of(terms, fixed, **keywords):
    columns = {"status": "failed", "entry": "entry", "freq_weights": "count"}
    return survem.Weibull.from_formula(
        f"hours ~ {terms}", TEST, fixed={"shape": 1.5} | fixed, **columns, **keywords
    )


@pytest.mark.parametrize(
    "model",
    [
        lambda: model_of("x", {"x": 0.8}),
        lambda: model_of("1", {}, offset="0.8 * x"),
        lambda: model_of("x + offset(0.5 * x)", {"x": 0.3}),
        lambda: model_of("1", {"hazard_x": -1.2}, formulas={"hazard": "0 + x"}),
    ],
)
def test_weibayes_converts_the_times_to_the_conditions_in_use(model):
    rows = TEST[:4]
    factor = np.exp(0.8 * (1 - rows["x"]))
    total = rows["count"] @ ((rows["hours"] * factor) ** 1.5 - (rows["entry"] * factor) ** 1.5)
    scale = (2 * total / stats.chi2.ppf(0.95, 8)) ** (1 / 1.5)
    assert model().weibayes(0.05, {"x": [1]}).kwds["scale"] == pytest.approx(scale)


def test_weibayes_adds_up_the_exposure_of_a_step_stress_test():
    rows = {"unit": [1, 1], "entry": [0, 100], "hours": [100, 150], "x": np.log([1 / 2, 1 / 10])}
    model = survem.Weibull.from_formula(
        "hours ~ offset(x)", rows, status=0, entry="entry", unit_id="unit", fixed={"shape": 3}
    )
    assert model.weibayes(0.2, {"x": 0}).sf(2 * 100 + 10 * 50) == pytest.approx(0.2)


def test_weibayes_takes_an_offset_that_was_an_array():
    model = survem.Weibull([100], status=0, offset=np.log([0.1]), fixed={"shape": 3})
    assert model.weibayes(0.2, {"offset": 0}).sf(1000) == pytest.approx(0.2)


def test_weibayes_counts_every_repair():
    model = survem.Weibull(
        [30, 70, 100], status=[1, 1, 0], unit_id=[1, 1, 1], recurrent=True, fixed={"shape": 2}
    )
    assert -model.weibayes(0.1).logsf(100) == pytest.approx(stats.chi2.ppf(0.9, 6) / 2)


@pytest.mark.parametrize(
    ("fixed", "exog", "message"),
    [
        ({}, {"x": 1}, "unknown, as those of 'x'"),
        ({"x": 1}, None, "needs exog"),
        ({"x": 1}, {"x": [1, 2]}, "one row"),
        ({"x": 1}, {"x": np.nan}, "no missing value"),
        ({"x": 1, "Intercept": 2}, {"x": 1}, "Only the scale is free"),
    ],
)
def test_weibayes_refuses(fixed, exog, message):
    with pytest.raises(DataError, match=message):
        model_of("x", fixed).weibayes(0.1, exog)
