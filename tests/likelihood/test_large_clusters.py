"""Frailty clusters with very many failures."""

import numpy as np
import pytest
from scipy import special

import survem
from survem import DataError


def with_counts(count):
    return survem.Exponential([1.0, 2.0, 3.0], frailty=[0, 0, 1], freq_weights=[count, 1, 2])


@pytest.mark.parametrize("count", [999, 1000, 9_000_000])
@pytest.mark.parametrize("variance", [1e-3, 0.5, 20.0])
def test_a_large_cluster_has_the_gamma_likelihood(count, variance):
    failures, exposure, size = np.array([count + 1, 2]), np.array([count + 2, 6]), 1 / variance
    moment = special.gammaln(size + failures) - special.gammaln(size) - failures * np.log(size)
    expected = np.sum(moment - (size + failures) * np.log1p(variance * exposure))
    assert with_counts(count).loglike([1.0, variance]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("variance", [1e-6, 0.5, 20.0])
def test_a_large_cluster_has_the_derivatives_of_the_plain_sum(variance, monkeypatch):
    model, params = with_counts(2000), [1.3, variance]
    found = [model.score(params), *model.hessian(params)]
    monkeypatch.setattr("survem._likelihood.clustered.frailty._LONGEST_SUM", np.inf)
    np.testing.assert_allclose(found, [model.score(params), *model.hessian(params)], rtol=1e-6)


def test_the_failures_of_a_cluster_have_a_limit():
    with pytest.raises(DataError, match=r"frailty cluster.*limit is 10,000,000"):
        with_counts(1e9)
