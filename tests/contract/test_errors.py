"""Each standard error is the delta method's, and each band is in order and in range."""

from dataclasses import replace

import numpy as np
import pandas as pd
from agreement import comparing
from registry import each_fit, offered, scenario_of, tables_of

import survem

STEP = 1e-6


def steps(fit):
    """Return vectors whose outer products sum to the covariance of the regular parameters.

    A band holds the others fixed: an estimated width, and a parameter on its boundary.
    """
    regular = np.isfinite(fit.bse) & (fit.params != 0)
    root = np.linalg.cholesky(fit.cov_params().loc[regular, regular])
    return (np.eye(len(regular))[:, regular] @ root).T


def delta_method(scenario, params, steps):
    """Return a function for the standard errors of any values, from fits with known parameters.

    The variance of g is the sum, over the steps, of the square of g's derivative along each.
    """
    fits = [scenario.fit_at(params + STEP * step) for step in (0, *steps)]

    def errors(values_of):
        values, *moved = (np.asarray(values_of(fit)) for fit in fits)
        with np.errstate(invalid="ignore"):
            found = np.linalg.norm(np.array(moved) - values, axis=0) / STEP
        return np.where(np.isinf(values), np.inf, found)

    return errors


@each_fit
def test_standard_errors_equal_a_numerical_delta_method(name):
    scenario, tables = scenario_of(name), tables_of(name)
    fit = scenario.fit
    errors = smooth_errors = delta_method(scenario, fit.params, steps(fit))
    if scenario.case.discrete:
        # A quantile in whole cycles is a step function, and has the error of the continuous one.
        keywords = {k: v for k, v in scenario.keywords.items() if k not in ("design", "n_unseen")}
        smooth = replace(
            scenario, case=replace(scenario.case, cls=survem.Weibull), keywords=keywords
        )
        smooth_errors = delta_method(smooth, fit.params, steps(fit))
    with comparing(1e-4, atol=1e-8) as agree:
        for key, output in offered(name).items():
            if "se" in tables[key] and not key.startswith(("profile", "derived")):
                by = smooth_errors if "median" in key or "quantile" in key else errors
                agree(key, tables[key]["se"], by(output.values))
        derived = fit.derived
        expected = pd.Series(errors(lambda fit: fit.derived["estimate"]), derived.index)
        if scenario.case.discrete:
            expected["median"] = smooth_errors(lambda fit: fit.derived.loc["median", "estimate"])
        # The error of a value on its boundary comes from the profile likelihood instead.
        inside = derived["estimate"] != 0
        agree("derived", derived["se"][inside], expected[inside])


@each_fit
def test_bands_hold_the_estimate_and_stay_in_range(name):
    for key, table in tables_of(name).items():
        kind, which, *_ = *key.split(), None
        assert table.notna().all(axis=None), key
        if "ci_lower" in table:
            assert table.iloc[:, 0].between(table["ci_lower"], table["ci_upper"]).all(), key
        if "ci_lower" in table and not kind.endswith(("difference", "derived")):
            highest = 1 if which in ("survival", "cdf", "incidence") else np.inf
            assert table["ci_lower"].min() >= 0, key
            assert table["ci_upper"].max() <= highest, key
        if kind == "forecast":
            assert table["pi_lower"].between(0, table["pi_upper"]).all(), key
            most = np.inf if scenario_of(name).recurrent else np.ceil(table["at_risk"])
            assert (table["pi_upper"] <= most).all(), key
