"""Calls that are right in lifelines or another library, and mean something else here."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survem._data.request import Request
from survem._data.status import read_status
from survem._errors import DataError, collecting_warnings, warn
from survem._formula.columns import Column, is_plain
from survem._formula.foreign import from_polars

_STATUS = "Did you mean 'status'? In status=, 1 or True is a failure."
_WEIGHTS = (
    "Did you mean 'freq_weights'? Give counts as freq_weights=, and inverse probabilities of "
    "selection as sampling_weights=."
)
_KEYWORDS = {
    **dict.fromkeys(("event", "events", "event_observed", "event_col", "observed"), _STATUS),
    **dict.fromkeys(
        ("censored", "censor", "censoring"), f"{_STATUS} A censored unit has 0 as its status."
    ),
    **dict.fromkeys(("weights", "weight", "weights_col"), _WEIGHTS),
    "entry_col": "Give the ages at entry as entry=.",
    "duration_col": 'Put the time on the left of the formula, as in "time ~ x".',
    "cluster_col": 'Call fit(cov_type="cluster", cov_kwds={"groups": ...}).',
    "ancillary": 'Give covariates of another parameter as in formulas={"shape": "x"}.',
}
_STATUS_NAME = re.compile(r"status|events?(_observed)?|observed|failed|censor(ed)?", re.IGNORECASE)


def refuse_foreign_keywords(given: Iterable[str]) -> None:
    """Raise a ``TypeError`` that names survem's way, for a keyword of another library."""
    for name in given:
        if name in _KEYWORDS:
            raise TypeError(f"Unknown keyword {name!r}. {_KEYWORDS[name]}")


def warn_of_misplaced_status(request: Request, given: Mapping[str, Any], model: str) -> None:
    """Warn if a model has no status, and another argument looks like one."""
    if all(each is None for each in (given["status"], given["upper"], request.upper)):
        _warn_of_status_as_exog(request.main, model)
        _warn_of_status_as_subset(None if request.formula is None else given["subset"])


def _warn_of_status_as_exog(exog: Any, model: str) -> None:
    """Warn if the only covariate of a model without a status looks like the status."""
    exog = from_polars(exog)
    if isinstance(exog, str) or np.shape(exog)[1:] not in ((), (1,)) or not np.ndim(exog):
        return
    values = pd.DataFrame(exog).iloc[:, 0]
    if _STATUS_NAME.fullmatch(str(values.name)) or _reads_as_status(values):
        warn(
            f"The second argument of {model} is exog, the covariates, but this one looks like a "
            f"status. Every unit is fitted as a failure. Write {model}(time, status=status). If it "
            "is a covariate and every unit did fail, add status=1."
        )


def _warn_of_status_as_subset(subset: Any) -> None:
    """Warn if the subset of a model without a status is named like the status."""
    name = subset if isinstance(subset, str) else getattr(subset, "name", None)
    if _STATUS_NAME.fullmatch(str(name)):
        warn(
            f"{name!r} is given as subset, the third argument of from_formula, so it chooses rows, "
            f"and each is fitted as a failure. If it is the status, write status={name!r}. If "
            "you mean to fit those rows alone, add status=1."
        )


def _reads_as_status(values: pd.Series) -> bool:
    if is_plain(values, "fiub"):
        # A column of ones is the constant.
        return bool(values.dropna().isin([0, 1]).all() and (values == 0).any())
    try:
        with collecting_warnings():
            return bool(np.any(read_status(Column("", values, lambda: values.index))[0] == 0))
    except DataError:
        return False
