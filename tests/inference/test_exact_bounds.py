"""Calibrated bounds with a known shape, against the exact bounds of the textbooks."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import survem
from survem import Exponential, Weibull
from survem._inference.bounds.exact import ExactTest

KNOWN_SHAPES = {
    "Weibull": {"shape": 2},
    "LogNormal": {"sigma": 0.5},
    "Gamma": {"shape": 3},
    "Gompertz": {"shape": 0.01},
    "Exponential": {},
}


@pytest.fixture
def simulated(monkeypatch):
    monkeypatch.setattr(ExactTest, "of", lambda *_: None)


def pass_fail(failures, units, name="Weibull", repeated=False):
    lower, upper, counts = [0, 100], [100, np.inf], [failures, units - failures]
    if repeated:
        lower, upper, counts = np.repeat(lower, counts), np.repeat(upper, counts), None
    cls = getattr(survem, name)
    return cls(lower, upper=upper, freq_weights=counts, fixed=KNOWN_SHAPES[name]).fit()


def reliability(fit, alpha, side="both", **options):
    prediction = fit.get_prediction(None, "survival", 100)
    return prediction.conf_int(alpha, side, "calibrated", **options)[0]


def clopper_pearson(failures, units, alpha):
    return np.array(stats.binomtest(units - failures, units).proportion_ci(1 - alpha))


def stopped_at_time(times, units, end=1000.0):
    status, counts = [1] * len(times) + [0], [1] * len(times) + [units - len(times)]
    return Exponential([*times, end], status=status, freq_weights=counts).fit()


def by_inclusion_and_exclusion(times, units, tail, end=1000.0):
    """The exact bounds on the mean, from the alternating series for the law of its estimate."""
    estimate = (sum(times) + (units - len(times)) * end) / len(times)

    d, k = np.array([(d, k) for d in range(1, units + 1) for k in range(d + 1)]).T
    signed = (-1.0) ** k * special.comb(units, d) * special.comb(d, k)
    passed = (units - d + k) * end

    def at_most(log_mean):
        rate, left = np.exp(-log_mean), np.maximum(d * estimate - passed, 0)
        return signed @ (np.exp(-rate * passed) * special.gammainc(d, rate * left))

    ends = np.log(estimate) + np.array([-3, 5])
    return np.exp([optimize.brentq(lambda x, p=p: at_most(x) - p, *ends) for p in (1 - tail, tail)])


def test_one_failure_gives_the_exact_lower_bounds():
    assert reliability(pass_fail(1, 22), 0.1, "lower")[0] == pytest.approx(0.834, abs=5e-4)
    mean = stopped_at_time([500], 50).get_prediction(which="mean")
    assert mean.conf_int(0.1, "lower", "calibrated")[0, 0] == pytest.approx(15_223, abs=1)


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=() if x == "Weibull" else pytest.mark.exhaustive) for x in KNOWN_SHAPES],
)
@pytest.mark.parametrize(("failures", "units"), [(1, 2), (1, 22), (3, 10), (9, 10), (5, 10**6)])
def test_a_pass_fail_test_has_the_clopper_pearson_bounds(failures, units, name):
    fit = pass_fail(failures, units, name, repeated=units == 10)
    for alpha in 0.001, 0.2, 0.9:
        expected = 1 - clopper_pearson(failures, units, alpha)
        np.testing.assert_allclose(1 - reliability(fit, alpha), expected, rtol=1e-4)


def test_without_failures_weibayes_has_the_clopper_pearson_bound():
    bound = Weibull([100] * 22, status=0, fixed={"shape": 2}).weibayes(alpha=0.1)
    assert bound.sf(100) == pytest.approx(clopper_pearson(0, 22, 0.2)[0])


@pytest.mark.parametrize(
    ("times", "units"),
    [([500], 12), ([10], 2), ([100, 990], 15), ([5, 20, 30, 80, 90, 200, 410], 8)],
)
def test_a_test_stopped_at_a_time_has_the_exact_bounds(times, units):
    expected = by_inclusion_and_exclusion(times, units, 0.05)
    found = stopped_at_time(times, units).conf_int(0.1, "calibrated").loc["scale"]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    # A Weibull of known shape is an exponential in a power of the time. Here the rows repeat.
    time = np.sqrt(np.append(times, [1000] * (units - len(times))))
    fit = Weibull(time, status=np.arange(units) < len(times), fixed={"shape": 2}).fit()
    found = fit.conf_int(0.1, "calibrated").loc["scale"]
    np.testing.assert_allclose(found**2, expected, rtol=1e-5)


@pytest.mark.parametrize(("failures", "units"), [(1, 1), (1, 20), (4, 20), (6, 6), (80, 100)])
def test_a_test_stopped_at_a_failure_has_the_chi_square_bounds(failures, units):
    time = np.sort(np.random.default_rng(0).exponential(size=units))
    time = np.minimum(time, time[failures - 1])
    fit = Exponential(time, status=np.arange(units) < failures).fit()
    exact = 2 * time.sum() / stats.chi2.ppf([0.95, 0.05], 2 * failures)
    np.testing.assert_allclose(fit.conf_int(0.1, "calibrated").loc["scale"], exact, rtol=1e-5)


def test_many_failures_by_a_set_time_agree_with_simulation(request):
    time = np.sort(np.random.default_rng(0).exponential(500, 55))
    fit = stopped_at_time(time[time < 1000], 55)
    exact = fit.conf_int(0.2, "calibrated", rng=1)
    assert exact.equals(fit.conf_int(0.2, "calibrated", rng=2))
    request.getfixturevalue("simulated")
    np.testing.assert_allclose(fit.conf_int(0.2, "calibrated"), exact, rtol=0.02)


def test_a_parameter_that_does_not_multiply_the_hazard_is_simulated():
    fit = survem.LogNormal([1.0, 2, 4], fixed={"sigma": 0.5}).fit()
    first, second = (fit.conf_int(0.1, "calibrated", rng=seed).loc["scale"] for seed in (1, 2))
    assert first[0] != second[0]
    np.testing.assert_allclose(first, stats.lognorm(0.5 / 3**0.5, scale=2).interval(0.9), rtol=0.04)


@pytest.mark.parametrize(("failures", "units"), [(1, 22), (2, 10), (5, 40), (9, 10)])
def test_simulation_counts_ties_and_samples_without_failures(failures, units, simulated):
    lower, upper = reliability(pass_fail(failures, units), 0.2)
    tails = (
        stats.binom.cdf(failures, units, 1 - lower),
        stats.binom.sf(failures - 1, units, 1 - upper),
    )
    # Three Monte Carlo errors.
    np.testing.assert_allclose(tails, 0.1, atol=0.02)


@pytest.mark.parametrize("times", [[500], [100, 990], [200, 300, 700]])
def test_simulation_finds_the_bounds_of_a_test_stopped_at_a_time(times, simulated):
    low, high = (by_inclusion_and_exclusion(times, 20, tail) for tail in (0.08, 0.12))
    lower, upper = stopped_at_time(times, 20).conf_int(0.2, "calibrated").loc["scale"]
    assert low[0] < lower < high[0]
    assert high[1] < upper < low[1]


def test_each_group_of_a_regression_has_nearly_its_own_exact_bound():
    rows = {
        "lower": [0, 100] * 2,
        "upper": [100, np.inf] * 2,
        "n": [1, 21, 8, 12],
        "x": [0, 0, 1, 1],
    }
    fit = Weibull.from_formula(
        "lower ~ x", rows, upper="upper", freq_weights="n", fixed={"shape": 2}
    ).fit()
    prediction = fit.get_prediction({"x": [0]}, "survival", 100)
    lower = prediction.conf_int(0.1, "lower", "calibrated")[0, 0]
    assert stats.binom.cdf(1, 22, 1 - lower) == pytest.approx(0.1, abs=0.02)
