"""Sizes far above real use, which only a slip reaches. They are refused at once."""

import numbers

from survem._errors import DataError

DESIGN_COLUMNS = 1_000
COEFFICIENTS = 3_000
CHAINED_OPERANDS = 2_000
EXPRESSION_DEPTH = 200
MIXTURE_COMPONENTS = 10
CAUSES = 30
KNOTS = 20
BREAKS = 200
CLUSTER_FAILURES = 10_000_000
PREDICTION_CELLS = 50_000_000
SIMULATED_UNITS = 100_000_000
REPLICATES = 1_000_000
POSTERIOR_DRAWS = 10_000_000
ITERATIONS = 1_000_000_000
ENTRY_CYCLES = 1_000_000


def require_at_most(what: str, size: float, limit: int, fix: str = "") -> None:
    """Raise a ``DataError`` if a size is past its limit."""
    if size > limit:
        raise DataError(f"{what} would be {size:,.0f}, and the limit is {limit:,}. {fix}".strip())


def require_count(what: str, value: object, limit: int, least: int = 1) -> int:
    """Return a whole number between ``least`` and ``limit``, or raise a ``DataError``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise DataError(f"{what} must be a whole number, not {value!r}.")
    number = float(value)
    require_at_most(what, number, limit)
    if not number.is_integer() or number < least:
        raise DataError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(number)
