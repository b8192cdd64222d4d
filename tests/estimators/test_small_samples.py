"""Small samples whose likelihood has several maxima, or is highest at a limit.

Unless a test says otherwise, its values are from L-BFGS-B on the likelihoods in ``oracle``.
"""

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import table
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import survem
from survem import GeneralizedGamma, NoMaximumError

TIMES = [0.35, 0.48, 0.55, 0.62, 0.70, 0.78, 0.85, 0.95, 1.10, 1.30, 1.45, 1.55]


def regression(case, name, **keywords):
    return CASES[case].model(table(f"hard/{name}.csv"), "x", **keywords)


@pytest.mark.parametrize("method", ["newton", "em"])
def test_a_generalized_gamma_keeps_its_local_maximum_with_a_warning(method):
    with pytest.warns(ConvergenceWarning, match="only a local maximum.*'q' grows") as caught:
        fit = GeneralizedGamma(TIMES).fit(method)
    # From flexsurv 2.3.2.
    assert fit.llf == pytest.approx(-4.58887194, abs=1e-7)
    np.testing.assert_allclose(fit.params, [0.88844, 0.424816, 0.4163], rtol=1e-5)
    # The limit is a power law that ends at the last time.
    power = -1 / np.log(np.divide(TIMES, max(TIMES))).mean()
    gap = stats.powerlaw(power, scale=max(TIMES)).logpdf(TIMES).sum() - fit.llf
    stated = float(str(caught[0].message).partition("at least ")[2].split()[0])
    assert 0 < stated < gap


def test_a_generalized_gamma_above_its_limits_has_no_warning():
    fit = GeneralizedGamma([*TIMES[:-2], 1.55, 2.10]).fit()
    # From flexsurv 2.3.2.
    assert fit.llf == pytest.approx(-6.30552885) and not fit.record.diagnostics


@pytest.mark.parametrize("q", [9.0, -9.0])
def test_a_generalized_gamma_has_derivatives_far_into_its_steep_tail(q):
    times, far = [0.9, 1.0, 1.1], np.exp(3 * np.sign(q))
    window = {"right_truncation" if q > 0 else "entry": [far] * 3}
    truncated, plain = GeneralizedGamma(times, **window), GeneralizedGamma(times)
    np.testing.assert_allclose(truncated.hessian([1, 0.05, q]), plain.hessian([1, 0.05, q]))


def test_a_generalized_gammas_cumulative_hazard_is_right_far_into_its_steep_tail():
    times = np.array([1.5, 2.0, 20.0])
    found = GeneralizedGamma(TIMES).predict([1, 0.05, 9], which="cumhazard", times=times)
    np.testing.assert_allclose(np.reshape(np.asarray(found), (-1, 3))[0], times**180 / 81)


def test_a_height_that_is_only_rounding_does_not_beat_a_maximum(monkeypatch):
    # The oracle underflows at the second row, whose chance here is 1, so its value leaves that out.
    # One start climbs that error to +170, and would take a thousand evaluations to stop there.
    monkeypatch.setattr("survem._estimators.newton.MAXITER", 14)
    fit = regression("GeneralizedGamma", "lost_digits", fixed={"sigma": 0.16}).fit()
    assert fit.llf == pytest.approx(-7.377866, abs=1e-6) and not fit.record.diagnostics


def test_a_component_that_gathers_at_one_end_of_a_covariate_is_found():
    fit = regression("WeibullMixture", "gathered_component").fit()
    assert fit.llf == pytest.approx(10.934934, abs=1e-6)
    assert np.exp(fit.params["x"]) == pytest.approx(2.26166, abs=1e-4)


def test_a_limit_far_from_every_start_is_found_under_right_truncation():
    # The local maximum is 31.5688, and the likelihood reaches 31.8208 as the coefficient falls.
    with pytest.raises(NoMaximumError, match="'x'"):
        regression("WeibullExtension", "truncated_limit").fit()


def test_a_large_frailty_variance_is_found_beside_a_maximum_at_zero():
    frame = pd.DataFrame(
        {
            "time": [0.088, 3.039, 0.136, 0.782, 0.711, 1.12, 3.458, 4.453, 2.117, 0.733],
            "status": [0, 1, 0, 1, 1, 0, 0, 0, 1, 0],
            "batch": [1, 0, 1, 0, 1, 0, 0, 0, 0, 0],
            "x": [-0.033, -1.078, -0.173, -2.752, -0.413, 0.746, -1.056, -0.712, -0.599, -0.456],
        }
    )
    fit = survem.Weibull.from_formula("time ~ x", frame, status="status", frailty="batch").fit()
    assert fit.llf == pytest.approx(-8.280575, abs=1e-6)
    assert fit.params["frailty_variance"] == pytest.approx(3.6469, abs=1e-3)
