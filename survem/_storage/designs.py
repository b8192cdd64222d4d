"""The coding of a formula's terms as plain data, since patsy's own cannot be pickled.

What each stateful term learned is kept, so no frame is needed to rebuild it.
"""

import ast
import contextlib
import io
import pickle
import sys
from collections import OrderedDict
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy import LookupFactor, SubtermInfo
from scipy import stats

from survem._errors import DataError
from survem._formula.evaluator import Expression
from survem._formula.expressions import column_name, names_in, parse
from survem._formula.foreign import from_polars
from survem._formula.terms import Terms
from survem._storage.definitions import locate, name_of
from survem._storage.names import EXPRESSION, FUNCTIONS, TERMS, translated

_SAVED_FUNCTIONS = {own: saved for saved, own in FUNCTIONS.items()}


def terms_state(terms: Terms, rows_removed: bool = True) -> dict[str, Any]:
    """Describe terms without patsy's objects. With ``rows_removed``, no row may be among them."""
    expressions = {}
    for code, expression in terms.expressions.items():
        if rows_removed:
            _refuse_rows(code, expression)
        transforms = {
            name: (name_of(type(each)), vars(each)) for name, each in expression.transforms.items()
        }
        generated = translated(expression.code, _SAVED_FUNCTIONS)
        expressions[code] = EXPRESSION.of(expression) | {
            "code": generated,
            "transforms": transforms,
        }
    coding = terms.info and _coding_state(terms.info)
    return TERMS.of(terms) | {"expressions": expressions, "coding": coding}


class _RowFinder(pickle.Pickler):
    """Looks through everything that a pickle would hold for a frame or a value for each row."""

    def __init__(self, size: int) -> None:
        super().__init__(io.BytesIO())
        self.size, self.found = size, False

    def persistent_id(self, value: Any) -> Any:
        """Note a find, and go no deeper into it."""
        if isinstance(value, np.random.RandomState | np.random.Generator | stats.rv_continuous):
            return 0
        value = from_polars(value)
        many = isinstance(value, list | set | dict | np.ndarray | pd.Series | pd.Index)
        # Short lists and dictionaries are also how any object is pickled.
        least = self.size if hasattr(value, "shape") else max(self.size, 10)
        size = (value.size if hasattr(value, "shape") else len(value)) if many else 0
        if isinstance(value, pd.DataFrame) or size >= least:
            self.found = True
            return 0
        return None


def _refuse_rows(code: str, expression: Expression) -> None:
    # patsy's own transforms keep only moments and knots.
    own = {
        name: vars(each)
        for name, each in expression.transforms.items()
        if not type(each).__module__.startswith("patsy.")
    }
    finder = _RowFinder(expression.size or sys.maxsize)
    for value in (*expression.constants.values(), *own.values()):
        # What cannot be pickled is reported when the file is written.
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            finder.dump(value)
    if finder.found or expression.copies_rows:
        raise DataError(
            f"The term {code!r} needs values from individual rows, which a file saved without its "
            "data must not hold. Compute the column before the fit."
        )


def _coding_state(info: patsy.DesignInfo) -> dict[str, Any]:
    factors = {
        factor.name(): {
            "type": known.type,
            "num_columns": known.num_columns,
            "categories": known.categories,
        }
        for factor, known in info.factor_infos.items()
    }
    terms = [
        {
            "factors": [factor.name() for factor in term.factors],
            "parts": [_part_state(part) for part in parts],
        }
        for term, parts in info.term_codings.items()
    ]
    return {"columns": info.column_names, "factors": factors, "terms": terms}


def _part_state(part: SubtermInfo) -> dict[str, Any]:
    contrasts = {
        factor.name(): (each.matrix, list(each.column_suffixes))
        for factor, each in part.contrast_matrices.items()
    }
    return {
        "factors": [factor.name() for factor in part.factors],
        "contrasts": contrasts,
        "num_columns": part.num_columns,
    }


def terms_from(state: dict[str, Any]) -> Terms:
    """Invert ``terms_state``."""
    if "expressions" not in state:
        state = _from_version_1(state)
    expressions = {}
    for code, fields in state["expressions"].items():
        transforms = {name: _instance(*each) for name, each in fields["transforms"].items()}
        expressions[code] = Expression(
            translated(fields["code"], FUNCTIONS),
            transforms=transforms,
            **EXPRESSION.arguments(fields),
        )
    info = state["coding"] and _coding_from(state["coding"])
    return Terms(**TERMS.arguments(state), info=info, expressions=expressions)


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Convert factors that were saved as patsy's own code, with the caller's variables."""
    kinds = {name: ("tidy",) if levels else ("array",) for name, levels in state["inputs"].items()}
    expressions = {}
    for code, known in state["coding"]["factors"].items() if state["coding"] else ():
        names = [name for name, _ in names_in(code)]
        tree = parse(known["eval_code"])
        if isinstance(tree, ast.Call) and tree.args and column_name(tree.func) == "C":
            tree = tree.args[0]
        expressions[code] = {
            "code": ast.unparse(tree),
            "kinds": {name: kind for name, kind in kinds.items() if name in names},
            "constants": {name: each for name, each in state["variables"].items() if name in names},
            "transforms": known["transforms"],
        }
    return state | {"inputs": list(kinds), "expressions": expressions}


def _coding_from(state: dict[str, Any]) -> patsy.DesignInfo:
    infos, codings = {}, OrderedDict()
    for code, known in state["factors"].items():
        factor = LookupFactor(code)
        infos[factor] = patsy.FactorInfo(
            factor, known["type"], {}, known["num_columns"], known["categories"]
        )
    for term in state["terms"]:
        factors = [LookupFactor(code) for code in term["factors"]]
        codings[patsy.Term(factors)] = [_part_from(**part) for part in term["parts"]]
    return patsy.DesignInfo(state["columns"], infos, codings)


def _part_from(factors: list[str], contrasts: dict[str, Any], num_columns: int) -> SubtermInfo:
    matrices = {LookupFactor(code): patsy.ContrastMatrix(*each) for code, each in contrasts.items()}
    return SubtermInfo([LookupFactor(code) for code in factors], matrices, num_columns)


def _instance(names: tuple[str, str], attributes: dict[str, Any]) -> Any:
    instance = object.__new__(locate(*names))
    vars(instance).update(attributes)
    return instance
