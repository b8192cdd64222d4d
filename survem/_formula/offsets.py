"""Terms whose coefficient is 1: ``offset(x)`` in a formula, and ``offset=``.

patsy has no offsets. So they are taken out of the formula's text, and read as the one design column
of a further formula, under the name ``OFFSET``. Missing values, new rows and saving then work for
an offset as they do for any covariate.
"""

import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from survem._errors import DataError
from survem._formula.table import Table

#: The name under which the offset is read, as if it were a parameter with a formula.
OFFSET = "offset"


def without_offsets(terms: str) -> tuple[str, list[str]]:
    """Take each ``offset(...)`` out of a formula's right side, and return their expressions."""
    unquoted = re.sub(r"""'[^']*'|"[^"]*\"""", lambda match: " " * len(match[0]), terms)
    depths = list(itertools.accumulate((sign == "(") - (sign == ")") for sign in unquoted))
    matches = list(re.finditer(r"(?<![\w.])offset\s*\(", unquoted))
    if not matches or depths[-1]:
        return terms, []
    expressions = []
    # From the last to the first, so that taking one out does not move the others.
    for match in reversed(matches):
        opened = match.end() - 1
        closed = depths.index(depths[opened] - 1, opened)
        before, after = terms[: match.start()].rstrip(), terms[closed + 1 :].strip()
        if depths[opened] > 1 or before[-1:] not in ("", "+") or after[:1] not in ("", "+", "-"):
            raise DataError("offset(...) must be added as a term of its own, as in x + offset(-z).")
        expressions.append(terms[opened + 1 : closed])
        terms = f"{before.removesuffix('+').rstrip() or 1} {after}"
    return terms.strip(), expressions[::-1]


def refuse_offsets_in(formulas: Iterable[Any]) -> None:
    """Refuse an offset in the formula of any parameter but the main one."""
    if any(isinstance(each, str) and without_offsets(each)[1] for each in formulas):
        raise DataError("offset(...) acts on log time, and so belongs in the main formula.")


def offset_source(expressions: list[str], given: Any, table: Table) -> Any:
    """Return the formula of all the offsets, or their values, or None if there are none."""
    if isinstance(given, str):
        expressions = [*expressions, f"Q({given!r})" if given in table.names else given]
    elif given is not None:
        if expressions:
            raise DataError("Beside offset(...) in the formula, offset= must be an expression too.")
        values = table.aligned(
            OFFSET, np.full(len(table.index), given) if np.isscalar(given) else given
        )
        if values.ndim > 1:
            raise DataError("offset must have one value for each row.")
        return (
            values
            if getattr(values, "name", None)
            else pd.Series(np.asarray(values), table.index, name=OFFSET)
        )
    # Multiplying makes a number of a numeral or a truth value, which patsy would take as levels.
    return (
        f"0 + I({' + '.join(f'1.0 * ({each})' for each in expressions)})" if expressions else None
    )
