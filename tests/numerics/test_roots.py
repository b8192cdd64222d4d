"""The first time at which an increasing function reaches a level."""

import numpy as np
import pytest
from scipy import stats

from survem._numerics.roots import first_reaching

pytestmark = [
    pytest.mark.parametrize("takes_stack", [False, True]),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
]


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_smooth_quantiles_are_scipys_and_take_few_calls(takes_stack, scale):
    life, probs, calls = stats.gamma([[0.3], [2.0], [9.0]], scale=scale), [1e-9, 0.1, 0.9], []

    def cdf(time):
        calls.append(time)
        return life.cdf(time)

    found = first_reaching(cdf, np.array(probs), takes_stack)
    np.testing.assert_allclose(found, life.ppf(probs), rtol=3e-13)
    assert len(calls) <= (14 if takes_stack else 23)


def test_jumps_flat_stretches_and_both_ends(takes_stack):
    def cdf(time):
        """Start at 1/8, rise to 3/8 at the time 1, and jump to 7/8 at the time 1.1."""
        return 0.125 + 0.25 * np.minimum(time, 1) + 0.5 * (time >= 1.1)

    levels = np.array([0.0, 0.125, 0.25, 0.375, 0.376, 0.6, 0.875, 0.9])
    expected = [0, 0, 0.5, 1, 1.1, 1.1, 1.1, np.inf]
    np.testing.assert_allclose(first_reaching(cdf, levels, takes_stack), expected, rtol=1e-13)
