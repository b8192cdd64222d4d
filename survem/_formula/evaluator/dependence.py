"""Finding, by trial, whether an expression's value in one row depends on the other rows.

``x.rank()`` or a user's function may use every row, and would then mean something else on new rows.
No reading of the code can tell in general. So the expression is evaluated again on half of the rows
and on some single rows, and must give each row the value that it had among all the rows.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survem._types import Array

_SINGLE_ROWS, _SAMPLE = 5, 200


def differs_apart(
    evaluate: Callable[..., tuple[Any, Array]],
    columns: Mapping[str, Any],
    values: Any,
    known: Array,
) -> bool:
    """Tell whether some of the known rows get other values when they are evaluated apart."""
    if len(known) < 2 or not known.any():
        return False
    for rows in _trials(np.flatnonzero(known), [values, *columns.values()]):
        some = {name: data.take(rows, axis=0) for name, data in columns.items()}
        try:
            again, _ = evaluate(some, pd.RangeIndex(len(rows)))
        except Exception:
            # A function may need several rows and still treat each by itself.
            if len(rows) > 1:
                return True
        else:
            if not _agree(again, values.take(rows, axis=0)):
                return True
    return False


def _trials(rows: Array, columns: list[Any]) -> Iterator[Array]:
    """Yield half of the rows out of order, then the extreme, empty and some other rows alone."""
    shuffled = np.random.default_rng(0).choice(rows, min(len(rows), 2 * _SAMPLE), replace=False)
    yield shuffled[: (len(shuffled) + 1) // 2]
    alone = set(shuffled[-_SINGLE_ROWS:])
    for data in columns:
        line = pd.DataFrame(data).iloc[rows, 0]
        empty = line.isna().to_numpy()
        order = (
            line.to_numpy(float, na_value=np.nan)
            if line.dtype.kind in "fiub"
            else np.where(empty, np.nan, pd.factorize(line)[0])
        )
        alone.add(rows[empty.argmax()])
        if not empty.all():
            alone |= {rows[np.nanargmin(order)], rows[np.nanargmax(order)]}
    yield from np.array(sorted(alone))[:, None]


def _agree(first: Any, second: Any) -> bool:
    first, second = (pd.DataFrame(data).to_numpy(object) for data in (first, second))
    if first.shape != second.shape or (pd.isna(first) != pd.isna(second)).any():
        return False
    first, second = first[~pd.isna(first)], second[~pd.isna(first)]
    if (first == second).all():
        return True
    if isinstance(first[0], str):
        return False
    try:
        first, second = first.astype(float), second.astype(float)
    except (TypeError, ValueError):
        return False
    rounding = 1e-12 * np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, rtol=1e-12, atol=rounding)


def digest(columns: Mapping[str, Any]) -> str:
    """Return what recognises the same columns, in the same order, without holding them."""
    total = hashlib.sha256()
    for name in sorted(columns):
        rows = pd.util.hash_pandas_object(pd.DataFrame(columns[name]), index=False)
        total.update(rows.to_numpy().tobytes())
    return total.hexdigest()
