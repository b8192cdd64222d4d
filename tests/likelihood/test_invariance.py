"""Identities that hold for every model, on samples that Hypothesis chooses."""

import contextlib

import numpy as np
import pytest
from helpers import assert_same_fit, boundaries_allowed, every_case, seeds
from hypothesis import assume, given
from hypothesis import strategies as st

from survem import NoMaximumError

TIMES = ("time", "upper", "entry", "right_truncation", "time1", "time2")
each_case = pytest.mark.parametrize("case", every_case, ids=str)


def sample(case, seed):
    return case.frame(case.schemes[seed % len(case.schemes)], 120, seed)


def fit_or_none(model, *method, **keywords):
    with contextlib.suppress(NoMaximumError):
        return model.fit(*method, **keywords)


def require_maximum(one, *others):
    """A sample may have no maximum. All fits must then say so, and another sample is drawn."""
    assert all((one is None) == (other is None) for other in others)
    assume(one is not None)


@each_case
@given(seed=seeds, unit=st.sampled_from([1e12, 1e-12, 3600.0]))
@boundaries_allowed()
def test_the_method_and_the_time_unit_change_nothing(case, seed, unit):
    frame, grid = sample(case, seed), np.array([0.2, 0.5, 1.0]) * case.unit
    model = case.model(frame)
    fit, by_em = fit_or_none(model, "newton"), fit_or_none(model, "em")
    if case.discrete:
        # Cycles have no unit, but the same intervals in finer cycles have the same likelihood.
        unit, grid = 1000.0, np.ceil(grid)
        if "status" in frame:
            frame["upper"] = frame["time"].where(frame.pop("status") == 1)
        frame["time"] -= frame["time"] == frame["upper"]
    scaled = frame.assign(**{name: frame[name] * unit for name in TIMES if name in frame})
    in_time = {"width", "start", "knots", "breaks"} & set(case.options)
    times = {name: np.multiply(case.options[name], unit) for name in in_time}
    other = fit_or_none(case.model(scaled, **times))
    require_maximum(fit, other, by_em)
    assert_same_fit(by_em, fit)
    bands = [
        each.get_prediction(which="survival", times=times).summary_frame()
        for each, times in ((fit, grid), (other, grid * unit))
    ]
    np.testing.assert_allclose(*bands, atol=1e-5)


@each_case
@given(seed=seeds)
@boundaries_allowed()
def test_row_order_and_counts_against_repeats(case, seed):
    frame, rng = sample(case, seed), np.random.default_rng(seed)
    counts = rng.integers(0, 4, len(frame))
    repeated = (
        frame.loc[frame.index.repeat(counts)]
        .drop(columns="freq_weights", errors="ignore")
        .sample(frac=1, random_state=seed)
    )
    one, other = (
        fit_or_none(case.model(rows), cov_type="HC0")
        for rows in (frame.assign(freq_weights=counts), repeated)
    )
    require_maximum(one, other)
    assert_same_fit(one, other)
    assert (one.nobs, one.bic) == pytest.approx((other.nobs, other.bic))
