"""The generalized gamma, the Gompertz, thresholds, and cures and mixtures of any family."""

import mpmath
import numpy as np
import pytest
from cases import CASES
from helpers import assert_same_fit, check_em, fitted, reference_model, table
from likelihood.test_likelihood import check_derivatives
from scipy import stats

import survem
from survem import DataError, GeneralizedGamma, Gompertz, LogNormal, Weibull

ROWS = {"endog": [0.0, 0.3, 1.0, 2.5, 9.0], "upper": [0.05, 0.3, 1.4, np.inf, np.inf]}


class TestGeneralizedGamma:
    @pytest.mark.parametrize(
        ("cls", "own", "general"),
        [
            (Weibull, [1.3, 2.0], [1.3, 0.5, 1.0]),
            (LogNormal, [1.3, 0.5], [1.3, 0.5, 0.0]),
            (survem.Gamma, [0.3, 4.0], [1.2, 0.5, 0.5]),
        ],
    )
    def test_its_special_cases_and_their_tests(self, cls, own, general):
        assert GeneralizedGamma(**ROWS).loglike(general) == pytest.approx(cls(**ROWS).loglike(own))
        frame, full = CASES["GeneralizedGamma"].frame("right"), fitted("GeneralizedGamma")
        null = cls(frame["time"], status=frame["status"]).fit()
        statistic = 2 * (full.llf - null.llf)
        assert full.compare_lr_test(null) == pytest.approx(
            (statistic, stats.chi2.sf(statistic, 1), 1)
        )

    @pytest.mark.parametrize("q", [-2, -0.31, -0.29, -0.02, 0.02, 0.29, 0.31, 3])
    @pytest.mark.parametrize("time", [0.02, 0.9, 1.1, 20.0])
    def test_both_tails_keep_their_digits(self, q, time):
        with mpmath.workdps(40):
            shape = 1 / mpmath.mpf(q) ** 2
            x = shape * mpmath.mpf(time) ** (2 * mpmath.mpf(q))
            tails = [mpmath.gammainc(shape, *ends, regularized=True) for ends in ((0, x), (x,))]
            expected = [float(mpmath.log(tail)) for tail in tails[:: int(np.sign(q))]]
        model = GeneralizedGamma([0, time], upper=[time, np.inf])
        np.testing.assert_allclose(model.loglikeobs([1, 0.5, q]), expected, rtol=1e-9, atol=1e-30)

    @pytest.mark.parametrize("q", [-0.3, -1e-4, 0.0, 1e-9, 0.3])
    def test_it_is_smooth_through_zero_and_where_its_formula_changes(self, q):
        check_derivatives(GeneralizedGamma(**ROWS), np.array([1.3, 0.7, q]))

    @pytest.mark.parametrize("q", [-0.6, 0.1, 1.5])
    def test_the_distribution_is_scipys(self, q):
        fixed = {"sigma": 0.5, "q": q}
        fit = GeneralizedGamma(table("wang")["time"], fixed=fixed).fit()
        theirs = stats.gengamma(q**-2, q / 0.5, scale=fit.params["scale"] * (q * q) ** (0.5 / q))
        ours, shares = fit.get_distribution(), [1e-6, 0.4, 0.999]
        np.testing.assert_allclose(ours.ppf(shares), theirs.ppf(shares), rtol=1e-8)
        np.testing.assert_allclose([ours.mean(), ours.std()], [theirs.mean(), theirs.std()], 1e-8)


class TestGompertz:
    def test_with_a_falling_hazard_some_never_fail(self):
        model = reference_model("kidney_gompertz_falling")
        fit = model.fit()
        never = np.exp(fit.params["rate"] / fit.params["shape"])
        assert fit.derived.loc["never_fails", "estimate"] == pytest.approx(never)
        assert fit.predict(which="survival", times=1e9).item() == pytest.approx(never)
        assert fit.predict(which="mean").item() == np.inf
        assert fit.predict(which="quantile", prob=1 - never / 2).item() == np.inf
        check_em(model)

    def test_at_a_shape_of_zero_it_is_the_exponential(self):
        assert Gompertz(**ROWS).loglike([0.5, 0]) == pytest.approx(
            survem.Exponential(**ROWS).loglike([2])
        )
        check_derivatives(Gompertz(**ROWS), np.array([0.5, 0.0]))


class TestThreshold:
    def test_a_known_one_is_a_shift_of_the_clock(self):
        frame = table("alloy")
        time, status = frame["kilocycles"], frame["status"]
        fit = LogNormal(time, status=status, threshold=80).fit()
        shifted = LogNormal(time - 80, status=status).fit()
        assert_same_fit(fit, shifted)
        assert fit.predict(which="mean").item() == pytest.approx(
            80 + shifted.predict(None, "mean").item()
        )
        with pytest.raises(DataError, match="failure by the threshold"):
            Weibull(time, status=status, threshold=100)

    @pytest.mark.parametrize("method", ["newton", "em"])
    def test_the_spike_is_never_an_estimate(self, method):
        time = 10 + stats.weibull_min.rvs(0.7, size=40, random_state=0)
        with pytest.raises(survem.NoMaximumError, match="no local maximum"):
            Weibull(time, threshold=True).fit(method)

    def test_a_start_beside_the_spike_does_not_end_on_it(self):
        model = reference_model("alloy_threshold")
        with pytest.warns(UserWarning, match="start"):
            fit = model.fit(start_params={"threshold": 94 - 1e-9, "shape": 0.5, "scale": 90})
        assert_same_fit(fit, model.fit())

    def test_zero_is_a_boundary(self):
        time = 12 - stats.weibull_min.rvs(1.5, size=60, random_state=0)
        with pytest.warns(survem.BoundaryWarning, match="threshold = 0"):
            fit = Weibull(time, threshold=True).fit()
        assert fit.params["threshold"] == 0
        assert fit.llf == pytest.approx(Weibull(time).fit().llf)

    def test_a_low_shape_names_the_profile(self):
        assert "Wald theory" in str(reference_model("alloy_threshold").fit().summary())
        assert "Wald theory" not in str(
            Weibull(5 + stats.weibull_min.rvs(4, size=900, random_state=0), threshold=True)
            .fit()
            .summary()
        )


def test_the_weibull_cases_of_cure_and_mixture():
    for name, cls, options in (
        ("WeibullCure", survem.Cure, {"family": Weibull}),
        ("WeibullMixture", survem.Mixture, {"families": [Weibull] * 2}),
    ):
        frame = CASES[name].frame("right")
        assert issubclass(CASES[name].cls, cls)
        assert_same_fit(cls(frame["time"], status=frame["status"], **options).fit(), fitted(name))


def test_unlike_components_keep_the_order_given():
    frame, fit = CASES["UnlikeMixture"].frame("right"), fitted("UnlikeMixture")
    other = survem.Mixture(
        frame["time"], status=frame["status"], families=[LogNormal, Weibull]
    ).fit()
    np.testing.assert_allclose(
        other.params[["scale2", "shape2", "scale1", "sigma1"]], fit.params[1:], rtol=1e-6
    )


@pytest.mark.parametrize("name", ["Threshold", "GeneralizedGamma"])
def test_where_failures_begin_the_band_of_the_cdf_inverts_that_of_the_quantiles(name):
    fit = fitted(name)
    earliest = fit.get_prediction(which="quantile", prob=1e-3).conf_int()[0, 0]
    band = fit.get_prediction(which="cdf", times=[0.02, earliest]).conf_int()
    assert band[0, 1] < 1e-3 and band[1, 1] == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("cls", "params", "times"),
    [
        (survem.Gamma, [0.5, 3.0], [1e3, 1e7, 1e9, 1e30]),
        (LogNormal, [1.0, 1e-6], [1.001, 1.01, 1.1, 1e30]),
        (GeneralizedGamma, [1.0, 0.1, 0.5], [3.0, 20.0, 100.0, 1e6]),
    ],
)
def test_a_hazard_keeps_its_digits_where_survival_has_long_underflowed(cls, params, times):
    def hazard(time):
        if cls is LogNormal:
            z = mpmath.log(time) / params[1]
            return mpmath.npdf(z) / mpmath.ncdf(-z) / (params[1] * time)
        shape, power = (params[1], 1) if cls is survem.Gamma else (4, 5)
        x = mpmath.mpf(time) / params[0] if cls is survem.Gamma else 4 * mpmath.mpf(time) ** 5
        return power / time * x**shape * mpmath.exp(-x) / mpmath.gammainc(shape, x)

    with mpmath.workdps(80):
        expected = [float(hazard(mpmath.mpf(time))) for time in times]
    found = cls([1.0, 2.0, 4.0]).predict(params, which="hazard", times=times)
    np.testing.assert_allclose(np.asarray(found).reshape(-1, len(times))[0], expected, rtol=1e-6)


def test_a_gamma_keeps_its_digits_at_a_single_time_far_in_the_tail():
    fit = survem.Gamma([1.0, 2, 3, 5]).fit()
    scale, shape = fit.params
    expected = mpmath.log(mpmath.gammainc(shape, 1e4 / scale, regularized=True))
    assert fit.get_distribution().logsf(1e4) == pytest.approx(float(expected), rel=1e-12)
