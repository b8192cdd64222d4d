"""A table of death rates by age, calendar year and group, and each row's place in that table."""

from __future__ import annotations

import numbers as number_types
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survem._errors import DataError, listing
from survem._formula.columns import Column, coded, numbers, spelling, tidy
from survem._formula.table import Table
from survem._types import Array

_RATE, _YEAR = "rate", "year"
# An age above this is in months or days, and a year this far outside the table is no calendar year.
_OLDEST, _CENTURIES = 200.0, 300.0


class LifeTable:
    """The death rates of a general population, for ``background=``.

    A person's rate is that of the last tabulated age and the last tabulated year at or below the
    age and the year that the person has reached. Before the first age or year, the first applies.

    Parameters
    ----------
    rates : DataFrame
        A row for each age, year and group. The column ``rate`` holds the hazard per person-year.
        A one-year probability of death q is the rate ``-log(1 - q)``.
    age : str
        The column that holds the age in years, in both the table and the data. In the data it is
        the age at time 0.
    year : str or None
        The column that holds the calendar year, in both the table and the data. In the data it is
        the year or the date at time 0. If the table has no column ``year``, or with None, the
        rates are the same in every year.
    by : str or list of str, optional
        The columns that name a group in both the table and the data, such as ``"sex"``.
    units_per_year : float
        The number of the data's time units in a year: 1 for years, 12 for months, and 365.25 for
        days.

    Attributes
    ----------
    age, year, by, units_per_year
        The arguments. ``year`` is None if the rates are the same in every year.

    Raises
    ------
    DataError
        If a column is absent, a cell is empty, a rate is negative, or two rows have the same age,
        year and group.

    Examples
    --------
    >>> rates = survem.datasets.load("us_life_table")
    >>> table = survem.LifeTable(rates, age="age", year="year", by=["sex"], units_per_year=12)
    >>> frame = survem.datasets.load("mgus_deaths")
    >>> model = survem.Weibull.from_formula("months ~ 1", frame, status="status", background=table)
    >>> round(model.fit().llf, 2)
    -4812.72
    """

    __module__ = "survem"

    age: str
    year: str | None
    by: list[str]
    units_per_year: float
    #: The tabulated ages and years, and the rates per year by group, year and age.
    ages: Array
    years: Array
    grid: Array
    _cells: pd.DataFrame
    _groups: dict[tuple[str, ...], int]

    def __init__(
        self,
        rates: Any,
        age: str = "age",
        year: str | None = _YEAR,
        by: str | Sequence[str] | None = None,
        units_per_year: float = 1.0,
    ) -> None:
        table = Table.of(rates, what="rates")
        if not (isinstance(units_per_year, number_types.Real) and 0 < units_per_year < np.inf):
            raise DataError(
                "units_per_year must be a positive number, such as 12 for times in months, not "
                f"{units_per_year!r}."
            )
        self.age, self.units_per_year = age, float(units_per_year)
        self.year = None if year == _YEAR and _YEAR not in table.names else year
        self.by = [by] if isinstance(by, str) else list(() if by is None else by)
        self._cells = cells = self._checked_cells(table)
        years = np.zeros(len(cells)) if self.year is None else cells[self.year].to_numpy()
        groups = [*zip(*(cells[name] for name in self.by), strict=True)] or [()] * len(cells)
        # The numbers begin at 1, so that 0 can stand for a row whose group was not read.
        self._groups = {group: i for i, group in enumerate(sorted(set(groups)), 1)}
        self.ages, self.years = np.unique(cells[age]), np.unique(years)
        grid = np.full((len(self._groups), len(self.years), len(self.ages)), np.nan)
        grid[
            [self._groups[group] - 1 for group in groups],
            np.searchsorted(self.years, years),
            np.searchsorted(self.ages, cells[age]),
        ] = cells[_RATE]
        self.grid = _carried_forward(_carried_forward(grid, axis=2), axis=1)

    @property
    def columns(self) -> list[str]:
        """The columns that the table needs in the data."""
        return [self.age, *([] if self.year is None else [self.year]), *self.by]

    def _checked_cells(self, table: Table) -> pd.DataFrame:
        """Return the columns in use, with numbers as floats and with levels as text."""
        needed = [*self.columns, _RATE]
        if not all(isinstance(name, str) for name in needed) or len(set(needed)) < len(needed):
            raise DataError("age, year and by must each name different columns of the life table.")
        if absent := [name for name in needed if name not in table.names]:
            raise DataError(
                f"The life table has no column {listing(absent)}. Its columns are "
                f"{listing(table.names, 20)}. It needs the death rates per year in 'rate', and the "
                "columns that age=, year= and by= name."
            )
        if not len(table):
            raise DataError("The life table has no rows.")
        cells, fix = pd.DataFrame(), "Correct those rows of the life table."
        for column in map(table.column, needed):
            if column.name in self.by:
                values = _levels(column)
                column.forbid(pd.isna(values), "is empty in the life table", fix)
            else:
                values = numbers(column, durations=False)
                column.forbid(~np.isfinite(values), "is empty or infinite in the life table", fix)
                column.forbid(values < 0, "is negative in the life table", fix)
            cells[column.name] = values
        others = [name for name in table.names if name not in needed]
        table.column(self.age).forbid(
            cells.duplicated(self.columns).to_numpy(),
            f"has more than one rate for the same {listing(self.columns)} (duplicate rows)",
            f"Name the columns that tell those rows apart in by= or year=: {listing(others)}."
            if others
            else "Keep one rate for each.",
        )
        return cells

    def __repr__(self) -> str:
        parts = [f"ages {self.ages[0]:g} to {self.ages[-1]:g}"]
        parts += [f"years {self.years[0]:g} to {self.years[-1]:g}"] * (self.year is not None)
        parts += [f"by {', '.join(self.by)}"] * bool(self.by)
        return f"<LifeTable of {', '.join(parts)}, with units_per_year={self.units_per_year:g}>"

    def arguments(self) -> dict[str, Any]:
        """Return the arguments that make this table, as plain arrays.

        :meta private:
        """
        rates = {name: column.to_numpy() for name, column in self._cells.items()}
        names = {"age": self.age, "year": self.year, "by": self.by}
        return {"rates": rates, **names, "units_per_year": self.units_per_year}

    def places(self, table: Table, what: str) -> list[Column]:
        """Return each row's age, year and group number at time 0. An empty cell gives NaN.

        :meta private:
        """
        if absent := [name for name in self.columns if name not in table.names]:
            raise DataError(
                f"The life table needs the column {listing(absent)} in {what}. Give "
                f"{listing(self.columns)} for each row, as they were at time 0."
            )
        age = table.column(self.age)
        ages = numbers(age, durations=False)
        age.forbid(
            (ages < 0) | (ages > max(_OLDEST, self.ages[-1])),
            "is negative, or too high for the life table",
            "Give the age at time 0 in years, whatever the unit of the times.",
        )
        return [Column(age.name, ages, table.labels), self._years(table), self._numbers(table)]

    def _years(self, table: Table) -> Column:
        if self.year is None:
            return Column(self.age, np.zeros(len(table)), table.labels)
        column = table.column(self.year)
        if (dates := tidy(column.values)).dtype.kind == "M":
            passed = (dates.dt.day_of_year - 1) / (365 + dates.dt.is_leap_year)
            years = (dates.dt.year + passed).to_numpy(float, na_value=np.nan)
        else:
            years = numbers(column, durations=False)
        column.forbid(
            (years < self.years[0] - _CENTURIES) | (years > self.years[-1] + _CENTURIES),
            f"is far from the life table's years, {self.years[0]:g} to {self.years[-1]:g}",
            "Give the calendar year at time 0 in full, or the date.",
        )
        return Column(column.name, years, table.labels)

    def _numbers(self, table: Table) -> Column:
        """Number each row's group, and refuse a level that the table lacks."""
        if not self.by:
            return Column(self.age, np.ones(len(table)), table.labels)
        known = pd.MultiIndex.from_tuples(list(self._groups))
        levels = pd.DataFrame({name: _levels(table.column(name)) for name in self.by})
        for name, tabulated in zip(self.by, known.levels, strict=True):
            lacking = (levels[name].notna() & ~levels[name].isin(tabulated)).to_numpy()
            table.column(name).forbid(
                lacking,
                "has a level that the life table lacks "
                f"({listing(levels[name][lacking].unique())})",
                f"The table's levels are {listing(tabulated, 20)}. Spell the levels alike in both.",
            )
        found = known.get_indexer(pd.MultiIndex.from_frame(levels))
        column = Column(", ".join(self.by), np.where(found < 0, np.nan, found + 1), table.labels)
        lacking = (found < 0) & levels.notna().all(axis=1).to_numpy()
        column.forbid(
            lacking,
            "has a combination of levels that the life table lacks "
            f"({listing(map(', '.join, levels[lacking].drop_duplicates().to_numpy()))})",
            "Add its rates to the table.",
        )
        return column


def _levels(column: Column) -> Array:
    """Return each cell as text, so that 1, 1.0 and "1" are one level. An empty cell gives None."""
    codes, labels = coded(column.values)
    return np.array([*map(spelling, labels), None], object)[codes]


def _carried_forward(grid: Array, axis: int) -> Array:
    """Fill each gap along an axis with the last value before it, or else with the first value."""
    lines = np.moveaxis(grid, axis, 0)
    filled = pd.DataFrame(lines.reshape(len(lines), -1)).ffill().bfill().to_numpy()
    return np.moveaxis(filled.reshape(lines.shape), 0, axis).copy()
