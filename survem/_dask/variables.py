"""Finding the caller's variables that a model's expressions use, to send them to the workers."""

import contextlib
import copy
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from survem._dask.tasks import active_client
from survem._errors import DataError
from survem._formula.expressions import PATSY_NAMES, names_in


def variables_used(
    formulas: Iterable[Any],
    expressions: Iterable[Any],
    columns: Collection[Any],
    namespace: Mapping[str, Any],
) -> dict[str, Any]:
    """Copy the variables that right sides and expressions use, since each pass reads them again.

    A column comes before a variable of the same name, unless the name is called as a function.
    """
    from dask.base import is_dask_collection

    variables = {}
    for name, is_called in _free_names(formulas, expressions):
        if name not in namespace or (name in columns and not is_called):
            continue
        value = namespace[name]
        if callable(value) or not (is_called or name in PATSY_NAMES):
            is_summary = is_dask_collection(value) and getattr(value, "ndim", None) == 0
            value = value.compute() if is_summary else value
            _require_sendable(name, value)
            is_mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
            variables[name] = copy.copy(value) if is_mutable else value
    return variables


def _free_names(formulas: Iterable[Any], expressions: Iterable[Any]) -> Iterator[tuple[str, bool]]:
    """Yield each name, and whether it is called. The reading itself reports bad syntax."""
    codes = [each for each in expressions if isinstance(each, str)]
    for formula in (each for each in formulas if isinstance(each, str)):
        with contextlib.suppress(patsy.PatsyError):
            terms = patsy.ModelDesc.from_formula(formula).rhs_termlist
            codes += [factor.code for term in terms for factor in term.factors]
    for code in codes:
        with contextlib.suppress(DataError):
            yield from names_in(code)


def _require_sendable(name: str, value: Any) -> None:
    import cloudpickle
    from dask.base import is_dask_collection

    if is_dask_collection(value):
        raise DataError(
            f"{name!r} is a Dask Series or frame, which an expression cannot use. Name the frame's "
            "own columns instead, or compute() the variable before the fit."
        )
    if active_client() is not None:
        try:
            cloudpickle.dumps(value)
        except Exception as error:
            raise DataError(
                f"{name!r} is no column of the Dask frame, and the variable of that name cannot be "
                f"sent to the workers ({error}). Name a column, or use a value that can be pickled."
            ) from None
