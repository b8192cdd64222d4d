"""The manual's recipe for covariates with missing values, run on the pbc data."""

import doctest
import inspect
import re

import numpy as np
import pytest
from helpers import HERE
from statsmodels.imputation.mice import MICEData

import survem

pytestmark = pytest.mark.skipif(
    "rng" not in inspect.signature(MICEData).parameters, reason="MICEData takes no seed"
)


@pytest.fixture(scope="module")
def recipe():
    """Run the page, check what it prints, and return its variables."""
    page = (HERE.parent / "docs/missing_data.md").read_text(encoding="utf-8")
    source = "\n".join(re.findall(r"(?s)```pycon\n(.*?)```", page))
    examples = doctest.DocTestParser().get_doctest(source, {}, "missing_data", None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples, clear_globs=False).failed == 0
    return examples.globs


def test_the_cumulative_hazard_is_nelson_aalens(recipe):
    days, status = recipe["pbc"]["days"].to_numpy(), recipe["pbc"]["status"].to_numpy()
    deaths = days[status == 1]
    expected = (deaths <= days[:, None]) @ (1 / (days >= deaths[:, None]).sum(axis=1))
    found = recipe["nelson_aalen"](recipe["pbc"]["days"], recipe["pbc"]["status"])
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_pooling_equal_fits_gives_their_own_link_scale_intervals(recipe):
    fit = recipe["fits"][0]
    pooled = recipe["pool"]([fit, fit])[["ci_lower", "ci_upper"]]
    pooled.loc["log_shape"] = np.exp(pooled.loc["log_shape"])
    np.testing.assert_allclose(pooled, fit.conf_int(), rtol=1e-8)


@pytest.mark.exhaustive
def test_imputation_recovers_a_coefficient_whose_covariate_is_deleted_by_outcome(recipe):
    frame, formula = recipe["frame"].iloc[:, :5], "days ~ age + albumin + log_bilirubin"
    deleted = np.random.default_rng(0).random(len(frame)) < np.where(frame["status"], 0.6, 0.2)
    gaps = frame.assign(log_bilirubin=frame["log_bilirubin"].mask(deleted))
    whole, complete_cases = (
        survem.Weibull.from_formula(formula, rows, status="status").fit() for rows in (frame, gaps)
    )
    pooled = recipe["pool"](list(recipe["imputed_fits"](gaps, formula)))
    slopes = ["age", "albumin", "log_bilirubin"]
    assert (abs(pooled["estimate"] - whole.params)[slopes] < 2 * pooled["se"][slopes]).all()
    assert whole.bse["age"] < pooled.loc["age", "se"] < complete_cases.bse["age"]
