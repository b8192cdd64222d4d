"""The evaluator of the Python expressions in formulas and keywords.

patsy's own evaluation turns an empty cell into False in ``x > 0``, and takes the mean in
``x - x.mean()`` again from the rows to predict for. Both are wrong in silence. So survem walks an
expression's syntax tree itself, one operation at a time. The rest of survem needs two classes:

- ``FittedExpression`` evaluates code on the fitted rows, and rewrites it for other rows.
- ``Expression`` is the rewritten code, which evaluates new rows and can be saved.
"""

from survem._formula.evaluator.interpreter import ARRAY, NUMBERS, NUMERALS, PLAIN
from survem._formula.evaluator.rewriting import Expression, FittedExpression

__all__ = ["ARRAY", "NUMBERS", "NUMERALS", "PLAIN", "Expression", "FittedExpression"]
