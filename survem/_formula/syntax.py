"""Keeping an expression's tree shallow enough for the recursive code that reads it.

Python parses a + b + c + ... as a tree that is as deep as the sum is long. A long chain of one
associative operator is regrouped in halves, so that its depth is the log of its length.
"""

import ast

from survem._errors import DataError
from survem._limits import CHAINED_OPERANDS, EXPRESSION_DEPTH

_ASSOCIATIVE = (ast.Add, ast.Mult, ast.BitAnd, ast.BitOr)
# A shorter chain keeps its order of evaluation, and so its rounding.
_LONG_CHAIN = 50


def too_large() -> DataError:
    """Return the error for an expression that is past the limits."""
    return DataError(
        f"An expression is too large. The limit is {CHAINED_OPERANDS:,} operands joined by one of "
        f"+, *, & and |, and otherwise {EXPRESSION_DEPTH} operations inside one another. Compute "
        "the column before the fit."
    )


def shallow(tree: ast.expr) -> ast.expr:
    """Regroup a tree's long chains in place, and refuse it if it is still too deep."""
    nodes: list[tuple[ast.AST, int]] = [(tree, 0)]
    for node, depth in nodes:
        if depth > EXPRESSION_DEPTH:
            raise too_large()
        if isinstance(node, ast.BinOp) and isinstance(node.op, _ASSOCIATIVE):
            operands = _chained(node)
            if len(operands) > CHAINED_OPERANDS:
                raise too_large()
            if len(operands) > _LONG_CHAIN:
                vars(node).update(vars(_in_halves(operands, node.op)))
        nodes.extend((child, depth + 1) for child in ast.iter_child_nodes(node))
    return tree


def _chained(chain: ast.BinOp) -> list[ast.expr]:
    node: ast.expr = chain
    operands = []
    while isinstance(node, ast.BinOp) and type(node.op) is type(chain.op):
        operands.append(node.right)
        node = node.left
    return [node, *reversed(operands)]


def _in_halves(operands: list[ast.expr], op: ast.operator) -> ast.expr:
    if not (half := len(operands) // 2):
        return operands[0]
    return ast.BinOp(_in_halves(operands[:half], op), op, _in_halves(operands[half:], op))
