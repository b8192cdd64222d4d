"""The E-step of lifetimes that may be infinite."""

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import check_em

import survem


def fading_hazard(size=400, seed=0):
    """A Gompertz of negative shape, followed until its hazard is below 1e-16 of its first."""
    rng = np.random.default_rng(seed)
    x, end = rng.normal(size=size), rng.uniform(1, 60, size)
    share = np.minimum(rng.exponential(size=size) / 0.4, 1.0)
    with np.errstate(divide="ignore"):
        life = -np.log1p(-share) * np.exp(0.2 * x)
    return pd.DataFrame({"time": np.minimum(life, end), "status": life <= end, "x": x})


@pytest.mark.parametrize("terms", ["1", "x"])
@pytest.mark.parametrize("keywords", [{}, {"unit_id": "unit"}], ids=str)
def test_lifetimes_that_may_be_infinite(terms, keywords):
    frame = fading_hazard().assign(unit=np.arange(400))
    model = survem.Gompertz.from_formula(f"time ~ {terms}", frame, status="status", **keywords)
    check_em(model)
    fit = model.fit("em")
    assert fit.params["shape"] * frame.time.max() < np.log(1e-16)
    assert fit.information.fraction_missing > 0.01


def test_a_gompertz_imputes_the_same_with_and_without_unit_id():
    frame = CASES["Gompertz"].frame("right")
    plain, linked = (
        CASES["Gompertz"].model(frame, **keywords).fit("em").information
        for keywords in ({}, {"unit_id": np.arange(len(frame))})
    )
    np.testing.assert_allclose(linked.missing, plain.missing, rtol=1e-5)
