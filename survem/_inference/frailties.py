"""The frailty of each cluster, given its data."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from survem._errors import DataError, require_probability
from survem._inference.fit import Fit
from survem._likelihood.clustered.course import Conditions
from survem._likelihood.clustered.frailty import FrailtyLaw
from survem._types import Component


def _law_of(fit: Fit, what: str) -> FrailtyLaw:
    if not isinstance(fit.law, FrailtyLaw):
        raise DataError(f"{what} needs a model that was given frailty=.")
    return fit.law


def frailty_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return the mean and the interval of each cluster's frailty, with the estimates taken as true.

    A gamma frailty of variance v has a gamma posterior. If the cluster has d failures and the total
    cumulative hazard H, its shape is 1 / v + d and its rate 1 / v + H. The interval is
    equal-tailed.
    """
    require_probability("alpha", alpha)
    law, rows = _law_of(fit, "This"), fit.data.require_rows()
    params = rows.likelihood.row_predictors(fit.estimate.theta)
    histories, course = law.course(rows.likelihood.data, params)
    mean, squared_cv = law.frailty_moments(histories, course, params)
    ends = stats.gamma.ppf([[alpha / 2], [1 - alpha / 2]], 1 / squared_cv, scale=mean * squared_cv)
    index = rows.links["frailty"][np.unique(histories.cluster)]
    lower, upper = np.where(squared_cv > 0, ends, mean)
    return pd.DataFrame({"frailty": mean, "lower": lower, "upper": upper}, index)


def at_frailty(fit: Fit, component: Component, multiplier: Any) -> Any:
    """Return the ``component`` that asks for a known multiplier, if one is given."""
    if multiplier is None:
        return component
    _law_of(fit, "frailty= in a prediction").lifetime([0.0] * len(fit.law.parameters), component)
    if not (isinstance(multiplier, numbers.Real) and 0 < float(multiplier) < np.inf):
        raise DataError("frailty must be one positive number, such as an entry of frailties.")
    return Conditions(float(multiplier))
