"""Placing the lots and the columns of a warranty chart on the calendar, by their labels.

Labels such as "01/02/25" can be read in several ways. The chart is placed once for each reading
that suits all the labels. A reading under which the columns are not consecutive periods is ruled
out. If the readings that remain give different ages, the chart is refused.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from survem._data.date_text import (
    Fields,
    Period,
    Readings,
    consistent_orders,
    period,
    readings,
    split_clock,
)
from survem._errors import DataError, listing
from survem._formula.columns import spelling
from survem._types import Array

_MONTHS_IN = {"m": 1, "q": 3, "h": 6, "y": 12}
_LEAST_DAYS_IN = {"d": 1, "w": 7} | {length: 28 * n for length, n in _MONTHS_IN.items()}
_COUNTED = ("w", "q", "h")
_WORD = re.compile(r"[^\W\d_]+")
_EXCEL_ORIGIN = date(1899, 12, 30)
#: Labels without a year are tried in each of these, to allow for a leap day and a week 53.
_TRIAL_YEARS = (2021, 2020, 2019)
_WRITE_IN_FULL = 'Write the labels in full, as in "2025-01" or "2025-01-31".'


class Placement(NamedTuple):
    """The columns' positions in order of time, and the period in which each lot has age (0, 1]."""

    order: Array
    first_periods: Array


class _Grid(NamedTuple):
    """Periods of ``step`` months, or of ``step`` days."""

    in_months: bool
    step: int

    def ticks(self, periods: Iterable[Period]) -> Array:
        unit = "datetime64[M]" if self.in_months else "datetime64[D]"
        return np.array([each.start for each in periods], unit).astype(np.int64)


def read_labels(labels: pd.Index) -> list[Readings]:
    """Return the ways to read each label as a date or a period."""
    texts = [_as_text(label) for label in labels]
    # read_csv renames a second "Jan" to "Jan.1".
    originals = [re.sub(r"\.\d$", "", text) for text in texts]
    texts = [new if new in texts else old for old, new in zip(texts, originals, strict=True)]
    texts = _expanded_numerals(texts)
    # A word in most labels, as in "Cohort 2025-01", is no part of a date that has a full year.
    words = Counter(word for text in texts for word in set(_WORD.findall(text)))
    common = {word for word, count in words.items() if count > max(len(texts) / 2, 1)}
    found = []
    for text in texts:
        whole = readings(text)
        if not whole.by_order:
            rest = readings(_WORD.sub(lambda word: " " if word[0] in common else word[0], text))
            whole = rest if "Y" in rest.shape and len(rest.shape) > 1 else whole
        found.append(whole)
    return found


def _expanded_numerals(texts: list[str]) -> list[str]:
    """Write out months such as 12025 and 2501, and Excel's serial numbers such as 45658."""
    month_first = [re.fullmatch(r"(0?[1-9]|1[0-2])(20\d\d)", text) for text in texts]
    has_months = len({match[1] for match in month_first if match}) > 1

    def expanded(text: str, match: re.Match[str] | None) -> str:
        if match and has_months:
            return f"{match[1]}/{match[2]}"
        if re.fullmatch(r"[2-6]\d{4}", text):
            return str(_EXCEL_ORIGIN + timedelta(int(text)))
        return f"20{text}" if re.fullmatch(r"(2[1-9]|3\d)(?!00)[0-5]\d", text) else text

    return list(map(expanded, texts, month_first))


def _as_text(label: object) -> str:
    if isinstance(label, tuple):
        parts = [_as_text(part) for part in label]
        dated = [text for text in (" ".join(parts), *parts) if readings(text).by_order]
        return dated[0] if dated else " ".join(parts)
    if isinstance(label, float) and label % 1 > 0:
        # As numbers, 2025.10 and 10.2020 have lost their last zeros.
        return f"{label:.2f}" if label > 1000 else f"{label:.4f}"
    text = spelling(label).strip()
    # pandas writes a week as its first and last days.
    return split_clock(re.sub(r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$", r"\1", text))[0]


def dated(labels: pd.Index) -> Array:
    """Tell which labels are dates. "W1" and "Q1" do not count, since they may be mere numbering."""
    found = read_labels(labels)
    return np.array([bool(by_order) and shape not in _COUNTED for shape, by_order in found], bool)


def _are_dates(labels: Sequence[Readings]) -> bool:
    return bool(labels) and all(label.by_order for label in labels)


def place(lots: pd.Index, columns: pd.Index) -> Placement:
    """Place a chart by its dates, or by position where its labels are not dates."""
    lot_dates, column_dates = _dated_axes(lots, columns)
    found: dict[bool, list[Placement]] = {False: [], True: []}
    errors = []
    for orders in consistent_orders([*lot_dates, *column_dates]):
        # "Jan-25" is the 25th of January, and "202501" a week, only if months make no sense.
        last_resort = any(
            order in ("md", "dm") or ("w" in order and "w" not in shape)
            for shape, order in orders.items()
        )
        fields = [
            [label.by_order[orders[label.shape]] for label in axis]
            for axis in (lot_dates, column_dates)
        ]
        for year in _TRIAL_YEARS:
            try:
                found[last_resort].append(_placed(lots, columns, *_periods(*fields, year=year)))
                break
            except DataError as error:
                errors.append(error)
    placements = found[False] or found[True]
    if not placements and errors:
        raise errors[0]
    if len({(*order, *first.clip(max=len(order))) for order, first in placements}) != 1:
        raise DataError(
            f"The order of day, month and year is not clear in the lots {listing(lots, 3)} and "
            f"the columns {listing(columns, 3)}. {_WRITE_IN_FULL}"
        )
    return placements[0]


def _dated_axes(lots: pd.Index, columns: pd.Index) -> tuple[list[Readings], list[Readings]]:
    """Read the labels of both axes. An axis whose labels are not dates gets an empty list."""
    axes = [each if _are_dates(each) else [] for each in map(read_labels, (lots, columns))]
    shapes = ["".join(label.shape for label in axis) for axis in axes]
    # "W1", "W2" are dates only if the other axis is in weeks too.
    lot_dates, column_dates = (
        [] if len(set(own)) == 1 and own[0] in _COUNTED and own[0] not in other else axis
        for axis, own, other in zip(axes, shapes, shapes[::-1], strict=True)
    )
    if lot_dates and all(map(may_be_lot_number, lots)):
        years = [
            {fields.get("y", 0) for label in axis for fields in label.by_order.values()}
            for axis in (lot_dates, column_dates)
        ]
        if not years[1] & {min(years[0]), min(years[0]) + 1}:
            lot_dates = []
    return lot_dates, column_dates


def may_be_lot_number(label: object) -> bool:
    """Tell whether a label is a bare number, such as 2001 or 45658, that need not be a date."""
    return bool(re.fullmatch(r"\D*\d{4,5}", spelling(label))) and (
        readings(spelling(label)).shape in ("Y", "?")
    )


def _periods(
    lots: list[Fields], columns: list[Fields], *, year: int
) -> tuple[list[Period], list[Period]]:
    """Return the periods of both axes. An axis without years takes them from the other."""
    if lots and "y" in lots[0]:
        shipped = _in_sequence(lots, None, year)
        return shipped, _in_sequence(columns, min(shipped).start, year)
    returned = _in_sequence(columns, None, year)
    return _in_sequence(lots, min(returned).start if returned else None, year), returned


def _in_sequence(labels: list[Fields], near: date | None, year: int) -> list[Period]:
    """Put a label without a year just after the one before it, or the first label near a date."""
    periods: list[Period] = []
    for fields in labels:
        anchor = periods[-1].start if periods else near
        years = [year] if anchor is None else range(anchor.year - 1, anchor.year + 2)
        options = [found for each in years if (found := period(fields, each))]
        if periods and "y" not in fields:
            options = [each for each in options if each.start >= periods[-1].start]
        if not options:
            raise DataError(f"The labels have no year, and are not in order. {_WRITE_IN_FULL}")
        periods.append(min(options, key=lambda each: abs(each.start - (anchor or each.start))))
    return periods


def _grid(periods: Sequence[Period]) -> _Grid:
    """Infer the length of the periods from their labels."""
    length, distinct = periods[0].length, sorted(set(periods))
    days, months = (np.diff(_Grid(unit, 1).ticks(distinct)) for unit in (False, True))
    if length == "w":
        return _Grid(False, 7)
    if length in "qhy":
        return _Grid(True, _MONTHS_IN[length])
    same_day = len({each.start.day for each in distinct}) == 1
    month_ends = all((each.start + timedelta(1)).day == 1 for each in distinct)
    if not (same_day or month_ends):
        even = days.min() <= 28 and not (days % days.min()).any()
        if even or not months.all():
            return _Grid(False, int(days.min()) if even else 1)
    return _Grid(True, int(months.min()) if len(months) and months.min() in (3, 6, 12) else 1)


def _placed(
    lots: pd.Index, columns: pd.Index, shipped: list[Period], returned: list[Period]
) -> Placement:
    order, first_periods = np.arange(len(columns)), np.arange(len(lots))
    if returned:
        grid = _grid(returned if len(returned) > 1 else [*returned, *shipped])
        order = _column_order(columns, returned, grid)
        if shipped:
            first_periods = _first_periods(lots, shipped, columns[order[0]], min(returned), grid)
    elif shipped:
        grid = _grid(shipped)
        if (wrong := np.diff(grid.ticks(shipped)) != grid.step).any():
            raise DataError(
                f"Lot {listing(lots[1:][wrong])} is not one period after the lot above it, and "
                "the columns have no dates to place it by. Label the columns with dates, or give "
                "a row for every period in order, even if nothing was shipped. If the columns "
                'are ages, pass layout="age".'
            )
    return Placement(order, first_periods)


def _column_order(columns: pd.Index, returned: list[Period], grid: _Grid) -> Array:
    """Sort the columns by date, and require one column for every period."""
    lengths = np.array([each.length for each in returned])
    if (odd := lengths != max(lengths, key=list(lengths).count)).any():
        raise DataError(
            f"The column {listing(columns[odd])} covers a period of another length than the "
            "others do. Drop it if it is a subtotal, or write its label as theirs are written."
        )
    ticks = grid.ticks(returned)
    order = np.argsort(ticks, kind="stable")
    for i in np.flatnonzero(np.diff(ticks[order]) != grid.step)[:1]:
        pair = listing(columns[order[i : i + 2]]).replace("', '", "' and '")
        if ticks[order[i]] == ticks[order[i + 1]]:
            raise DataError(f"The columns {pair} are the same period. Correct or merge them.")
        raise DataError(
            f"The columns {pair} are not consecutive periods. Give a column for every period, "
            "with zeros if nothing was returned. Labels without a year must be in order."
        )
    return order


def _first_periods(
    lots: pd.Index, shipped: list[Period], first_label: object, first: Period, grid: _Grid
) -> Array:
    """Return the period in which each lot has the age (0, 1], counted from the first column."""
    offsets = grid.ticks(shipped) - grid.ticks([first])
    earliest = offsets.min()
    longest = max(_LEAST_DAYS_IN[each.length] for each in shipped)
    if longest > grid.step * (28 if grid.in_months else 1):
        raise DataError(
            f"Lots such as {listing(lots[:1])} span several of the columns' periods, so their "
            "ages are not known. Label each lot with its own date, or add up the columns into "
            "periods as long as the lots'."
        )
    if grid.step in (1, _MONTHS_IN.get(first.length)) or first.length == "w":
        own = offsets // grid.step
    elif (astray := (offsets - earliest) % grid.step > 0).any():
        # A column's label may be the start of its period or the end.
        raise DataError(
            f"Lot {listing(lots[astray])} is not a whole number of periods after the earliest "
            "lot, so its period is not clear. Label each lot with the date of its period."
        )
    else:
        own = (offsets - earliest) // grid.step + int(earliest / grid.step)
    if own.min() < -1:
        raise DataError(
            f"The columns start at {listing([first_label])}, more than one period after lot "
            f"{listing(lots[own < -1])}. Add the periods in between, with zeros if nothing was "
            "returned. If their returns were not recorded, drop those lots and any columns that "
            "are then wholly blank."
        )
    return np.asarray(own if own.min() == 0 else own + 1)
