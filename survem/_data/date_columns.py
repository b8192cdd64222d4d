"""One column of dates, in whatever form it arrives, as instants that can be subtracted."""

import datetime
import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._data.date_text import Readings, consistent_orders, readings, split_clock
from survem._errors import listing
from survem._formula.columns import Column, as_numbers, spelling, with_labels
from survem._types import Array

_NO_DATE = ("", "-", "nan", "\u2013", "\u2014", "nat", "na", "n/a", "#n/a", "null", "none")
MIXED_ZONES = "several offsets from UTC"


class Dates(NamedTuple):
    """Instants in microseconds, which span any year, with NaT for an empty cell.

    ``zone`` is None for local times. Otherwise the instants are in UTC, and ``zone`` is the
    column's time zone, or ``MIXED_ZONES``.
    """

    column: Column
    instants: Array
    zone: Any


def read_dates(column: Column) -> Dates:
    """Read timestamps, date objects, or text whose day and month cannot be confused."""
    values = pd.Series(column.values)
    if values.dtype.kind != "M":
        # Objects are read as text, which shows if only some of them have a time zone.
        return _from_text(column, values)
    series = with_labels(values)
    in_utc = series if series.dt.tz is None else series.dt.tz_convert(None)
    return Dates(column, in_utc.to_numpy().astype("datetime64[us]"), series.dt.tz)


def _from_text(column: Column, cells: pd.Series) -> Dates:
    codes, found = pd.factorize(cells.astype(object).map(spelling, na_action="ignore"))
    texts = [text.strip() for text in found]
    is_date = np.array([text.lower() not in _NO_DATE for text in texts], bool)
    codes = np.append(np.where(is_date, np.cumsum(is_date) - 1, -1), -1)[codes]
    texts = list(itertools.compress(texts, is_date))
    if not texts:
        return Dates(column, np.full(len(codes), "NaT", "datetime64[us]"), None)
    days, clocks, offsets = zip(*map(split_clock, texts), strict=True)
    day_codes, distinct_days = pd.factorize(np.array(days, object))
    midnights = _days(column, list(distinct_days), np.append(day_codes, -1)[codes])
    has_zone = np.array([offset is not None for offset in offsets])
    if has_zone.any():
        column.forbid(
            np.append(~has_zone, False)[codes],
            "has a time zone in some cells but none in others",
            "Give every date its offset from UTC, or none of them.",
        )
    minutes = np.array([offset or 0 for offset in offsets], "timedelta64[m]")
    instants = midnights[day_codes] + np.array(clocks, "timedelta64[us]") - minutes
    zone: Any = MIXED_ZONES if has_zone.any() else None
    if has_zone.any() and len(set(offsets)) == 1:
        zone = datetime.timezone(minutes[0].item())
    return Dates(column, np.append(instants, np.datetime64("NaT", "us"))[codes], zone)


def _days(column: Column, texts: list[str], codes: Array) -> Array:
    """Read distinct texts as days. ``codes`` gives each row's text, or -1."""

    def forbid(wrong: Array, problem: str, fix: str) -> None:
        examples = listing(np.array(texts)[wrong], 3)
        column.forbid(np.append(wrong, False)[codes], f"{problem} ({examples})", fix)

    found = [
        Readings(shape, {order: each for order, each in by_order.items() if len(order) == 3})
        for shape, by_order in map(readings, texts)
    ]
    unread = np.array([not each.by_order for each in found])
    forbid(
        unread & ~np.isnan(as_numbers(texts)),
        "holds numbers, not dates",
        "If they are Excel's serial numbers, convert them with "
        'pd.to_datetime(..., unit="D", origin="1899-12-30"). Leave a cell empty where there is '
        "no date.",
    )
    forbid(
        unread,
        "has cells that are not dates with a day, a month and a year",
        "Correct those cells, leave them empty, or convert the column with pd.to_datetime.",
    )
    options = np.array(
        [
            ["{y:04}-{m:02}-{d:02}".format(**each.by_order[orders[each.shape]]) for each in found]
            for orders in consistent_orders(found)
        ],
        "datetime64[us]",
    )
    if not len(options):
        forbid(
            np.array([each.shape in ("nnY", "nnn") for each in found]),
            "has the day first in some dates and the month first in others",
            "Write them all alike, as in 2025-01-31.",
        )
    forbid(
        (options != options[0]).any(axis=0),
        "has dates whose day, month and year could be confused",
        "Write them as in 2025-01-31, or convert them with pd.to_datetime and a format, such as "
        '"%d/%m/%Y" or "%m/%d/%Y".',
    )
    return np.asarray(options[0])
