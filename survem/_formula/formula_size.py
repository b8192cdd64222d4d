"""Counting a formula's terms and columns before they are built.

Crossing k factors gives 2^k terms, so a short formula can ask for more than any memory holds.
Each count here stops as soon as it passes the limit.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import patsy
from patsy.desc import Evaluator, IntermediateExpr
from patsy.parse_formula import parse_formula

from survem._errors import DataError
from survem._formula.columns import is_categorical
from survem._limits import DESIGN_COLUMNS, require_at_most

TOO_WIDE = "Is a numeric column or an identifier being read as levels?"


def described(formula: str) -> patsy.ModelDesc:
    """Do as ``patsy.ModelDesc.from_formula``, without its recursion and within the limit."""
    nodes = [parse_formula(formula)]
    for node in nodes:
        nodes.extend(node.args)
    evaluator = _BottomUp()
    for node in reversed(nodes[1:]):
        evaluator.add(node)
    return evaluator.eval(nodes[0], require_evalexpr=False)


class _BottomUp(Evaluator):
    """Evaluates a node whose children have been evaluated already."""

    def __init__(self) -> None:
        super().__init__()
        self._done: dict[int, IntermediateExpr] = {}

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        return self._done.pop(id(tree), None) or super().eval(tree, require_evalexpr)

    def add(self, node: Any) -> None:
        """Evaluate a node, unless it has too many terms. A number is left to its parent."""
        if node.type == "NUMBER":
            return
        if node.type in ("*", ":"):
            _crossed(*map(self._factor_sets, node.args))
        elif node.type == "**" and node.args[1].type == "NUMBER":
            terms = crossed = self._factor_sets(node.args[0])
            power = node.args[1].token.extra
            for _ in range(1, min(int(power) if power.isdigit() else 0, len(terms))):
                crossed = _crossed(terms, crossed)
        self._done[id(node)] = result = self.eval(node)
        _require_few_terms(len(result.terms))

    def _factor_sets(self, node: Any) -> set[frozenset[str]]:
        terms = self._done[id(node)].terms if id(node) in self._done else ()
        return {frozenset(factor.code for factor in term.factors) for term in terms}


def _crossed(left: set[frozenset[str]], right: set[frozenset[str]]) -> set[frozenset[str]]:
    found = set()
    for first in left:
        found |= {first | second for second in right}
        _require_few_terms(len(found))
    return found


def _require_few_terms(count: int) -> None:
    if count > DESIGN_COLUMNS:
        raise DataError(
            f"The formula has more than {DESIGN_COLUMNS:,} terms, and the limit on design columns "
            f"is {DESIGN_COLUMNS:,}. Use fewer terms, or only the interactions of pairs, as in "
            "(a + b + c)**2."
        )


def require_few_columns(terms: Iterable[patsy.Term], values: Mapping[str, Any], spare: int) -> None:
    """Refuse terms whose design would be too wide. ``spare`` columns are not to be kept.

    A term spans the interactions of each subset of its categorical factors. Each of those has
    the product of (levels - 1) columns, times the widths of the term's numeric factors.
    """
    widths = {}
    for term in terms:
        codes = [factor.name() for factor in term.factors]
        levels = {c: max(len(values[c].categories), 2) for c in codes if is_categorical(values[c])}
        numeric = frozenset(codes) - set(levels)
        width = math.prod(math.prod(values[code].shape[1:]) for code in numeric)
        what = f"The number of design columns for {term.name()!r}"
        require_at_most(what, width * math.prod(levels.values()) - spare, DESIGN_COLUMNS, TOO_WIDE)
        for size in range(len(levels) + 1):
            for subset in itertools.combinations(levels, size):
                widths[numeric.union(subset)] = width * math.prod(levels[c] - 1 for c in subset)
    total = sum(widths.values()) - spare
    require_at_most("The number of design columns", total, DESIGN_COLUMNS, TOO_WIDE)


def require_small_spline(name: str, args: Sequence[Any], keywords: Mapping[str, Any]) -> None:
    """Refuse a call of one of patsy's splines that would have too many columns."""
    if name == "TE":
        size = math.prod(math.prod(np.shape(basis)[1:]) for basis in args)
    elif name in ("BS", "CR", "CC"):
        given = dict(zip(("x", "df", "knots", "degree"), args, strict=False)) | dict(keywords)
        size = given.get("df") or np.size(given.get("knots", ())) + given.get("degree", 0)
    else:
        return
    what = f"The number of design columns for {name.lower()}()"
    require_at_most(
        what, size, DESIGN_COLUMNS, "A spline seldom needs more than 10 degrees of freedom."
    )
