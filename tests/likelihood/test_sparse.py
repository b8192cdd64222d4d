"""A factor with many levels, whose sums are taken over a sparse design."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit

import survem
from survem._likelihood import sparse

LEVELS, ROWS = 60, 5000


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    lot = rng.integers(LEVELS, size=ROWS)
    life = np.exp(rng.normal(0, 0.3, LEVELS))[lot] * rng.weibull(1.5, ROWS)
    end, year = rng.exponential(2, ROWS), rng.normal(1e7, 1, ROWS)
    columns = {"time": np.minimum(life, end), "status": life <= end, "year": year}
    return pd.DataFrame(columns | {"lot": pd.Categorical(lot), "x": rng.normal(size=ROWS)})


def is_sparse(model):
    blocks = model.data.model_frame.likelihood.blocks
    return all(sparse.SparseDesign in map(type, block.designs.values()) for block in blocks)


def test_each_levels_exponential_scale_is_its_time_per_failure(frame):
    model = survem.Exponential.from_formula("time ~ 0 + lot", frame, status="status")
    fit, totals = model.fit(), frame.groupby("lot", observed=True)[["time", "status"]].sum()
    assert is_sparse(model)
    np.testing.assert_allclose(np.exp(fit.params), totals["time"] / totals["status"], rtol=1e-9)
    np.testing.assert_allclose(fit.bse, totals["status"] ** -0.5, rtol=1e-8)


@pytest.mark.parametrize(
    ("terms", "formulas", "method"),
    [
        ("lot + year", {}, "em"),
        ("lot", {"shape": "x"}, "newton"),
        ("x", {"shape": "lot"}, "newton"),
        ("lot + x", {"shape": "lot"}, "newton"),
    ],
)
def test_equals_the_dense_fit(frame, terms, formulas, method, monkeypatch):
    def model():
        return survem.Weibull.from_formula(
            f"time ~ {terms}", frame, status="status", formulas=formulas
        )

    fit = model().fit(method)
    assert is_sparse(fit.model)
    monkeypatch.setattr(sparse, "_FEWEST_COLUMNS", np.inf)
    dense = model().fit(method)
    assert not is_sparse(dense.model)
    assert_same_fit(fit, dense, errors=1e-7)


def test_nearly_collinear_terms_stay_dense(frame):
    near = frame.assign(z=frame["x"] + 1e-5 * (frame["year"] - 1e7))
    assert not is_sparse(survem.Weibull.from_formula("time ~ lot + x + z", near, status="status"))
