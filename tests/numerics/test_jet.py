"""The derivatives that jets carry, against finite differences."""

import numpy as np
import pytest
from scipy import special
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from survem._numerics.autodiff import Jet, log_sum_exp, where
from survem._numerics.incomplete_gamma import log_tail
from survem._numerics.special import (
    exp_remainder,
    log_cumhazard_from,
    log_one_minus_exp,
    stirling_remainder,
)

FORMULAS = {
    "arithmetic": lambda x, y: (x - y) * x / (2 + y) - 1 / x,
    "powers": lambda x, y: x**y + 2**x + np.sqrt(y) + np.square(x),
    "exponentials": lambda x, y: np.exp(x * y) + np.expm1(x) * np.log(y) + np.log1p(x),
    "logistic": lambda x, y: special.expit(x * y) * special.log_expit(x - y),
    "special": lambda x, y: special.gammaln(x + y) + special.log_ndtr(x * y),
    "sums of logs": lambda x, y: np.logaddexp(x, y) * log_sum_exp([x, 2 * y, 0.3]),
    "a choice": lambda x, y: where(True, x * y, y * np.nan) * where(False, 1.0, x + y),
    "a small probability": lambda x, y: log_cumhazard_from(-x * y) * log_one_minus_exp(-x * y),
    "a large probability": lambda x, y: log_cumhazard_from(-x / y) * log_one_minus_exp(-x / y),
    "a tiny probability": lambda x, y: log_cumhazard_from(-30 * (x * y) ** 2),
    "remainders": lambda x, y: exp_remainder(x * y) * stirling_remainder(x * y),
    "their series": lambda x, y: exp_remainder(x * y - 1.2) * stirling_remainder(x * y - 1.3),
    "a lower gamma tail": lambda x, y: log_tail(x * y, x / y)[0],
    "an upper gamma tail": lambda x, y: log_tail(x * y, x + y)[0],
}


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_gradient_and_hessian(formula):
    at = np.array([0.7, 1.9])
    jet = formula(Jet.variable(at[0], 0), Jet.variable(at[1], 1))
    assert jet.value == pytest.approx(formula(*at), rel=1e-14)
    gradient = approx_fprime(at, lambda x: formula(*x), 1e-6, centered=True)
    np.testing.assert_allclose([jet.grad[0], jet.grad[1]], gradient.ravel(), rtol=1e-7)
    hessian = approx_hess(at, lambda x: formula(*x))[np.triu_indices(2)]
    np.testing.assert_allclose([jet.hess[key] for key in sorted(jet.hess)], hessian, rtol=1e-5)
