"""Reading ``background=``: each row's expected rate, or its place in a life table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survem._data.life_table import LifeTable
from survem._errors import DataError
from survem._formula.argument_names import ArgumentNames
from survem._formula.columns import Column, numbers
from survem._formula.table import Table


def background_option(given: Any) -> Any:
    """Return what the law needs to know of the keyword: the life table, or a name for the rates."""
    if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
        raise DataError(
            "background is a frame with several columns. For a table of death rates, give "
            "background=survem.LifeTable(rates, ...)."
        )
    return given if isinstance(given, LifeTable | str) else "background"


def table_columns(given: Any) -> list[str]:
    """List the columns of the data that the keyword reads, if it is a life table."""
    return given.columns if isinstance(given, LifeTable) else []


def read_background(
    given: Any, table: Table, names: ArgumentNames, statuses: Sequence[Column], upper: Column | None
) -> list[Column]:
    """Return the values that each row brings to the law, with NaN where the row lacks a value."""
    if given is None:
        return []
    if isinstance(given, LifeTable):
        if table.frame is None:
            raise DataError(
                "A LifeTable reads the columns of a frame, which needs from_formula. From arrays, "
                "give background= each row's expected rate at its exit."
            )
        return given.places(table, "the data")
    column = names.argument("background", given)
    rates = numbers(column, durations=False)
    column.forbid(
        (rates < 0) | (rates == np.inf),
        "has a background rate that is negative or infinite",
        "Give each row's expected hazard at its exit, per unit of time.",
    )
    # A survivor's rate is not in the likelihood. To drop only survivors would bias the fit.
    died = statuses[0].values == 1 if statuses else upper is None or upper.values < np.inf
    if not table.count("background", {"deaths": np.isnan(rates) & died})["deaths"]:
        rates = np.nan_to_num(rates)
    return [Column(column.name, rates, column.labels)]
