"""Data and fits that many tests use."""

import contextlib
import functools
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import survem

HERE = Path(__file__).parent
every_case = list(CASES.values())
# Hypothesis also draws the constants of whichever modules are imported. None lies in this range, so
# the examples do not depend on the order of the tests.
seeds = st.integers(1_234_500_000, 1_234_510_000)


def reference(name):
    return json.loads((HERE / "reference" / f"{name}.json").read_text())


def table(name):
    """Load a bundled table, a file under data/, or the wood data with its zeros spread out."""
    if name.startswith("wood_spread:"):
        frame = survem.datasets.load("wood_dryness")
        frame.loc[:27, "value"] = float(name.partition(":")[2]) * np.arange(1, 29) / 28
        return frame
    return (
        pd.read_csv(HERE / "data" / name) if name.endswith(".csv") else survem.datasets.load(name)
    )


def reference_model(name):
    (case,) = (case for case in reference("fits")["fits"] if case["name"] == name)
    keywords = {k: getattr(survem, v) if k == "family" else v for k, v in case["kwargs"].items()}
    return getattr(survem, case["model"]).from_formula(
        case["formula"], table(case["data"]), **keywords
    )


def with_covariates(frame, seed=0):
    rng = np.random.default_rng(seed)
    return frame.assign(x=rng.normal(5, 2, len(frame)), g=rng.choice(["a", "b", "c"], len(frame)))


@functools.cache
def fitted(name, terms="1"):
    """Return a shared fit of a right-censored sample. Tests must not change it."""
    case = CASES[name]
    return case.model(with_covariates(case.frame("right")), terms).fit()


@contextlib.contextmanager
def boundaries_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", survem.BoundaryWarning)
        yield


def assert_same_fit(one, other, errors=1e-5):
    """The estimates agree to a share of their standard errors, as do those and the likelihood."""
    regular = np.isfinite(one.bse.to_numpy())
    gaps = np.abs(one.params.to_numpy() - other.params.to_numpy())
    assert np.all(gaps[regular] <= errors * one.bse.to_numpy()[regular])
    np.testing.assert_allclose(one.bse, other.bse, rtol=10 * errors)
    np.testing.assert_allclose(one.llf, other.llf, rtol=0, atol=1e-7)


def check_em(model, **options):
    newton, em = model.fit(), model.fit("em", **options)
    assert em.mle_retvals["converged"]
    assert np.diff(em.history["llf"]).min(initial=0) > -1e-10
    assert_same_fit(em, newton)

    names = list(em.information.observed.index)
    free = [model.exog_names.index(name) for name in names]
    hessian = model.hessian(em.params)[np.ix_(free, free)]
    scales = np.sqrt(np.outer(np.diagonal(hessian), np.diagonal(hessian)))
    assert np.abs((em.information.observed.to_numpy() + hessian) / scales).max() < 1e-6
    check_plain_rate(model, em, names, options)


def check_plain_rate(model, maximum, names, options):
    """Plain EM shrinks an error along its slowest direction by the missing fraction each step."""
    information = maximum.information
    rates, directions = np.linalg.eig(np.linalg.solve(information.complete, information.missing))
    slowest = directions[:, np.argmax(rates.real)].real
    size = np.sqrt(slowest @ information.observed.to_numpy() @ slowest)
    start = maximum.params.add(maximum.params[names] * 0 + 1e-3 * slowest / size, fill_value=0)
    if information.fraction_missing < 1e-9:
        assert model.fit("em", start, accelerate=False, **options).mle_retvals["iterations"] == 1
        return
    with pytest.warns(ConvergenceWarning):
        history = model.fit("em", start, maxiter=1, accelerate=False, **options).history
    errors = (
        (history[names] - maximum.params[names]).to_numpy()
        @ information.observed.to_numpy()
        @ slowest
    )
    assert errors[1] / errors[0] == pytest.approx(information.fraction_missing, abs=2e-3)


@contextlib.contextmanager
def fractions_allowed():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* counts that are not whole numbers")
        yield


def skip_unless_numpy_repeats_itself():
    """Before version 2, the last bit of NumPy's exp and log can depend on where an array lies."""
    line = np.linspace(0.5, 1.5, 128)
    expected = np.exp(line[:64])
    if not np.array_equal(np.exp(line[:64], out=line[64:]), expected):
        pytest.skip("this NumPy does not give the same bits twice")
