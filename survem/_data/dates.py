"""A table of dates, with a row for each unit, as times and statuses."""

from typing import Any

import numpy as np
import pandas as pd

from survem._data.date_columns import MIXED_ZONES, Dates, read_dates
from survem._data.date_text import readings, split_clock
from survem._data.headers import require_column
from survem._errors import DataError, listing, warn
from survem._formula.columns import Column, in_time_units, unit_length
from survem._formula.table import Table
from survem._types import Array

#: The days that databases and spreadsheets write where there is no date.
_PLACEHOLDERS = np.array(
    [
        *("0001-01-01", "1000-01-01", "1601-01-01", "1753-01-01", "1800-01-01", "1899-12-30"),
        *("1900-01-01", "1901-01-01", "1904-01-01", "1970-01-01", "2079-06-06", "2099-12-31"),
        *("2262-04-11", "2999-12-31", "3000-01-01", "4712-12-31", "9999-01-01", "9999-12-31"),
    ],
    "datetime64[us]",
)
_ENDS = ("failure", "removed", "as_of")
_DAY = np.timedelta64(1, "D")
#: One of those days is taken for a real date if the table has another date this near to it.
_NEAR = 5 * 365 * _DAY


def from_dates(
    frame: pd.DataFrame,
    start: Any,
    failure: Any,
    as_of: Any,
    removed: Any = None,
    records_start: Any = None,
    time_unit: str = "D",
) -> pd.DataFrame:
    """Turn the dates on which units started and failed into times and statuses.

    A unit has failed if its failure date is on or before both ``as_of`` and ``removed``. Any other
    unit is right-censored at the earlier of those two dates.

    Parameters
    ----------
    frame : DataFrame
        A row for each unit. Dates may be timestamps of any resolution, date objects or text, and
        are read to the microsecond. Text is read only if its day and month cannot be confused.
        Either all the columns of dates have a time zone, or none has.
    start : str or date
        The column of the dates on which units entered service, or one date for all units.
    failure : str
        The column of the failure dates. It is empty for a unit that has not failed.
    as_of : str or date
        The date up to which failures are recorded, or a column of such dates. A date without a
        time of day means the start of that day, in the columns' time zone.
    removed : str, optional
        The column of the dates on which units left service for a reason other than failure.
    records_start : str or date, optional
        The date before which failures were never recorded, or a column of such dates. The frame
        must then hold only units that are known to have been running on that date, or that started
        later. Rows that had ended by then are dropped, with a warning.
    time_unit : str
        The unit of the times: ``"W"``, ``"D"``, ``"h"``, ``"min"``, ``"s"`` or ``"ms"``.

    Returns
    -------
    DataFrame
        A copy of the frame with ``time``, and with ``status``, which is 1 for a failure and 0 for
        a censored unit. With ``records_start`` it also has ``entry``: each unit's age on that
        date, or 0. Fit it with ``status="status"``, and with ``entry="entry"`` for the left
        truncation.

    Raises
    ------
    DataError
        If a date is ambiguous, is a placeholder such as 1900-01-01, or is before the unit's start.

    See Also
    --------
    from_nevada : For a chart of returns by lot and period.

    Examples
    --------
    >>> import pandas as pd
    >>> pumps = pd.DataFrame(
    ...     {"installed": ["2024-01-01", "2024-03-01"], "failed": ["2024-02-15", None]}
    ... )
    >>> rows = survem.from_dates(pumps, start="installed", failure="failed", as_of="2024-12-31")
    >>> rows[["time", "status"]]
        time  status
    0   45.0       1
    1  305.0       0
    """
    unit_length(time_unit)
    table = Table.of(frame, what="frame")
    copy = pd.DataFrame(table.frame).copy()
    if not len(copy):
        raise DataError("The frame has no rows.")
    given = {"start": start, "failure": failure, "as_of": as_of}
    optional = {"removed": removed, "records_start": records_start}
    given |= {keyword: each for keyword, each in optional.items() if each is not None}
    dates = _read_all(copy, table, given)
    began, failed = dates["start"].instants, dates["failure"].instants
    ended = np.fmin.reduce([dates[keyword].instants for keyword in _ENDS if keyword in dates])
    is_unit = copy.notna().any(axis=1).to_numpy() | ~np.isnat(began)
    _refuse_placeholders(dates, ended)
    _require_consistent(dates, ended, is_unit)

    added = {"time": in_time_units(ended - began, time_unit), "status": (failed == ended) * 1}
    keep = is_unit
    if not is_unit.all():
        warn(f"Rows that are wholly empty were dropped: {(~is_unit).sum():,}.")
    if "records_start" in dates:
        entry = np.maximum(began, dates["records_start"].instants)
        added["entry"] = in_time_units(entry - began, time_unit)
        keep = is_unit & ~_ended_unrecorded(is_unit & (entry > began) & (ended <= entry), table)
    if replaced := [name for name in added if name in copy.columns]:
        warn(
            f"The frame already has a column {listing(replaced)}, which from_dates replaces in "
            "the copy. Rename the column first to keep it."
        )
    return copy.assign(**added).loc[keep].copy()


def _read_all(frame: pd.DataFrame, table: Table, given: dict[str, Any]) -> dict[str, Dates]:
    """Read each argument as a date for each row. Either all have a time zone, or none has."""
    columns, constants = {}, {}
    for keyword, value in given.items():
        if value is None or (np.ndim(value) == 0 and pd.isna(value)):
            raise DataError(f"{keyword} must be a column or a date, not {value!r}.")
        if np.ndim(value):
            columns[keyword] = read_dates(table.argument(keyword, value))
        elif value in list(frame.columns) or keyword == "failure" or _is_a_name(value):
            require_column(frame, value)
            columns[keyword] = read_dates(Column(str(value), frame[value], table.labels))
        else:
            constants[keyword] = _read_constant(keyword, value)
    dated = [each for each in columns.values() if not np.isnat(each.instants).all()]
    zoned = {
        each.column.name: each.zone
        for each in [*dated, *constants.values()]
        if each.zone is not None
    }
    local = [each.column.name for each in dated if each.zone is None]
    if zoned and local:
        raise DataError(
            f"{listing(zoned)} has a time zone, but {listing(local)} has none. Give every date "
            "its zone with tz_localize, or remove the zones with tz_localize(None)."
        )
    for keyword, (_, instant, zone) in constants.items():
        if zoned and zone is None:
            instant = _in_utc(keyword, instant[0], list(zoned.values()))
        column = Column(keyword, None, table.labels)
        columns[keyword] = Dates(column, np.repeat(instant, len(frame)), zone)
    return columns


def _is_a_name(value: object) -> bool:
    return isinstance(value, str) and not readings(split_clock(value.strip())[0]).by_order


def _read_constant(keyword: str, value: object) -> Dates:
    try:
        return read_dates(Column(keyword, pd.Series([value], dtype=object), lambda: pd.Index([0])))
    except DataError:
        raise DataError(
            f"{keyword}={value!r} is neither a column nor a date whose day, month and year are "
            'clear. Write a date as in "2025-01-31".'
        ) from None


def _in_utc(keyword: str, local: np.datetime64, zones: list[Any]) -> Array:
    """Convert a local time to UTC, if the other dates share one zone in which it is clear."""
    if len(set(map(str, zones))) == 1 and zones[0] is not MIXED_ZONES:
        instant = pd.Timestamp(local).tz_localize(zones[0], ambiguous="NaT", nonexistent="NaT")
        if instant is not pd.NaT:
            return np.array([instant.tz_convert(None).asm8], "datetime64[us]")
    raise DataError(
        f"{keyword} has no time zone, and the zones of the other dates do not settle it. Give "
        'its offset from UTC, as in "2025-01-31 00:00+01:00".'
    )


def _refuse_placeholders(dates: dict[str, Dates], ended: Array) -> None:
    """Refuse the placeholders that would change a unit's time or entry."""
    everything = pd.unique(np.concatenate([each.instants for each in dates.values()]))
    # A time zone can move a placeholder by some hours.
    found = [day for day in _PLACEHOLDERS if (abs(everything - day) <= _DAY).any()]
    real = everything
    for day in found:
        real = real[abs(real - day) > _DAY]
    for day in (day for day in found if not (abs(real - day) < _NEAR).any()):
        for keyword, (column, instants, _) in dates.items():
            wrong = abs(instants - day) <= _DAY
            if keyword in _ENDS:
                wrong &= instants == ended
            elif keyword == "records_start":
                wrong &= instants > dates["start"].instants
            if wrong.any():
                shown = instants[wrong][0].astype("datetime64[D]")
                column.refuse(
                    wrong,
                    f"holds {shown}, which looks like a placeholder and not a real date",
                    "Leave those cells empty if the event has not happened."
                    if keyword in ("failure", "removed")
                    else "Give the real dates, or drop those rows.",
                )


def _require_consistent(dates: dict[str, Dates], ended: Array, is_unit: Array) -> None:
    start = dates["start"]
    for keyword, needed in {"start": True, "records_start": True, "as_of": np.isnat(ended)}.items():
        if keyword in dates:
            dates[keyword].column.forbid(
                is_unit & needed & np.isnat(dates[keyword].instants),
                "has no date",
                "Fill those cells, or drop those rows.",
            )
    for keyword in (each for each in _ENDS if each in dates):
        column, instants, _ = dates[keyword]
        fix = (
            "Drop the units that had not started by then"
            if keyword == "as_of"
            else "Drop those rows"
        )
        column.forbid(
            instants < start.instants,
            f"is before the start date {start.column.name!r}",
            f"{fix}, or correct the dates.",
        )


def _ended_unrecorded(ended: Array, table: Table) -> Array:
    """Warn of the rows that had ended before the records started, and return them."""
    if ended.all():
        raise DataError("Every unit had ended by records_start. Check records_start and as_of.")
    if ended.any():
        warn(
            f"Rows that had ended by records_start were dropped: {ended.sum():,}, labelled "
            f"{listing(table.labels()[ended])}. Only units that were running on that date, or "
            "that started later, can be fitted."
        )
    return ended
