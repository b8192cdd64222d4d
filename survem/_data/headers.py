"""Finding a column, and explaining a file whose header was not read as one."""

import re
from typing import Any

import numpy as np
import pandas as pd

from survem._errors import DataError, unknown
from survem._formula.columns import as_numbers, folded

_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}
_ROWS_SEARCHED = 20


def require_column(frame: pd.DataFrame, name: Any) -> None:
    """Raise a ``DataError`` with the likely cause, unless exactly one column has the name."""
    found = list(frame.columns).count(name)
    if found > 1:
        raise DataError(f"The table has {found} columns named {name!r}. Rename all but one.")
    if found:
        return
    absent = f"The table has no column {name!r}"
    if name is not None and name in frame.index.names:
        raise DataError(f"{absent}, because that is its index. Call reset_index() on the table.")
    top = frame.head(_ROWS_SEARCHED)
    lines = [
        [*frame.index.names, *frame.columns],
        *([*np.ravel(np.array(label, object)), *cells] for label, cells in top.iterrows()),
    ]
    for number, line in enumerate(lines):
        cells = [folded(cell) for cell in line]
        for separator, words in _SEPARATORS.items():
            parts = [re.split(f'[" ]*{re.escape(separator)}[" ]*', cell) for cell in cells]
            if any(len(each) > 1 and folded(name) in each for each in parts):
                raise DataError(
                    f"{absent}, because its cells are separated by {words} and were not split. "
                    f"Read the file with sep={separator!r}"
                    + (", and skip the lines above the header with skiprows." if number else ".")
                )
        if number and folded(name) == cells[0] and not np.isnan(as_numbers(line[1:2])).all():
            raise DataError(f"{absent}, but it has a row of that name. Transpose it with .T.")
        if number and folded(name) in cells:
            raise DataError(
                f"{absent}, but that name is in one of its rows, so a title above the header was "
                "read as the header. Read the file with skiprows set to the number of lines "
                "above the header."
            )
    raise DataError(unknown("column", name, frame.columns))
