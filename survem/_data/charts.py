"""Telling the lots and the periods of a warranty chart from its totals, notes and blank lines."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._data.headers import require_column
from survem._data.periods import dated, may_be_lot_number
from survem._errors import DataError, listing
from survem._formula.columns import Column, as_numbers, folded, numbers, spelling
from survem._types import Array

_BLANKS = ("", "-", "\u2013", "\u2014")
_TOTAL = re.compile(r"(grand )?(totals?|sum|all)( returns)?:?")
_NOT_A_PERIOD = re.compile(
    r"|nan|none|unnamed: .*|notes?|comments?|remarks?|return(s|ed)|claims|fail(ed|ures)"
    r"|surviv(ed|ors)|remaining|.*(total|\brate|%).*"
)


class Chart(NamedTuple):
    """A chart's labels and counts. ``returns`` is lots by periods, with NaN for a blank."""

    lots: pd.Index
    periods: pd.Index
    sizes: Array
    returns: Array


def read_chart(table: pd.DataFrame, shipped: Any, by_age: bool) -> Chart:
    """Return the lots and the periods. Whatever else holds numbers must be their totals."""
    require_column(table, shipped)
    if table.index.equals(pd.RangeIndex(len(table))) and table.columns[0] != shipped:
        raise DataError(
            f"{table.columns[0]!r} would be read as the first period. Make the lots' labels the "
            "index, as with index_col=0, or put the shipments first."
        )
    table = (
        pd.DataFrame({i: _with_blanks(cells) for i, (_, cells) in enumerate(table.items())})
        .set_axis(table.columns, axis=1)
        .set_axis(table.index)
    )
    is_shipped = np.array([label == shipped for label in table.columns])
    others = table.loc[:, ~is_shipped]
    is_period = _period_columns(others)
    counts = np.column_stack([_counts(table.loc[:, is_shipped]), _counts(others.loc[:, is_period])])
    periods = others.columns[is_period]
    is_lot = _lot_rows(table.index, counts, pd.Index([shipped, *periods]), by_age)
    if not (is_lot.any() and len(periods)):
        raise DataError("The table needs a row for each lot, and a column for each period.")
    chart = Chart(table.index[is_lot], periods, counts[is_lot, 0], counts[is_lot, 1:])
    for label, cells in others.loc[is_lot, ~is_period].items():
        _check_other_column(label, cells.dropna(), chart, cells.notna().to_numpy(), by_age)
    return chart


def _with_blanks(cells: pd.Series) -> Array:
    values = cells.to_numpy(object, copy=True)
    values[[isinstance(cell, str) and cell.strip() in _BLANKS for cell in values]] = np.nan
    return values


def _counts(table: pd.DataFrame) -> Array:
    lines = []
    for name, cells in table.items():
        column = Column(str(name), cells, lambda: table.index)
        lines.append(values := numbers(column, durations=False))
        wrong = (values < 0) | (values >= 2**53) | (np.floor(values) < values)
        column.forbid(
            wrong, "is no count", "Counts are whole, and not negative. Correct those cells."
        )
    return np.reshape(lines, (table.shape[1], len(table))).T


def _holds_text(cells: pd.Series) -> bool:
    is_text = np.isnan(as_numbers(list(cells.dropna())))
    return bool(2 * is_text.sum() > len(is_text))


def _period_columns(table: pd.DataFrame) -> Array:
    """Tell which columns are periods: the dated ones, the numbered ones, or else all but notes."""
    names = [folded(spelling(label)) for label in table.columns]
    eligible = np.array([not _NOT_A_PERIOD.fullmatch(name) for name in names], bool)
    is_date = dated(table.columns)
    patterns = np.array(
        [re.sub(r"\d+(\.\d|st|nd|rd|th)?", "#", name).rstrip("s") for name in names]
    )
    numbered = Counter(each for each in patterns[eligible & ~is_date] if "#" in each)
    pattern, n_numbered = numbered.most_common(1)[0] if numbered else ("", 0)
    if is_date.sum() >= max(n_numbered, 1):
        return is_date
    if n_numbered > 1:
        return np.asarray(patterns == pattern)
    is_period = eligible & np.array([not _holds_text(cells) for _, cells in table.items()], bool)
    is_period &= np.array([not _TOTAL.fullmatch(name) for name in names], bool)
    if is_period.sum() > 2:
        counts = np.nan_to_num(_counts(table.loc[:, is_period]))
        is_sum = (2 * counts == counts.sum(axis=1, keepdims=True)).all(axis=0)
        # In a chart with few returns, a period may equal the sum of the others by chance.
        if is_sum.sum() == 1 and counts.any(axis=1).sum() > 2:
            is_period[is_period] = ~is_sum
    return is_period


def _lot_rows(labels: pd.Index, counts: Array, columns: pd.Index, by_age: bool) -> Array:
    """Tell which rows are lots, and check those that are totals."""
    names = [folded(label) for label in labels]
    unlabelled = np.array([name in ("", "nan", "nat", "none", "<na>") for name in names], bool)
    blank = np.isnan(counts).all(axis=1)
    is_total = np.array([bool(_TOTAL.fullmatch(name)) for name in names], bool) | unlabelled
    is_lot = ~is_total
    is_date = dated(labels)
    certain = is_date & ~np.array([may_be_lot_number(label) for label in labels], bool)
    has_dates = certain.any() and 2 * is_date.sum() >= (is_lot & ~blank).sum()
    if has_dates or by_age:
        is_lot &= is_date | ~blank
    for row in np.flatnonzero(is_lot & ~is_date)[-1:] if is_lot.sum() > 2 else []:
        # A last row of totals may have any label, or one in another language.
        sums = np.nansum(counts[is_lot], axis=0)
        is_lot[row] = not (sums[1:].any() and (2 * np.nan_to_num(counts[row]) == sums).all())
    for row in np.flatnonzero(is_total & ~blank):
        name = "A row without a label" if unlabelled[row] else repr(labels[row])
        _require_sums(counts[is_lot], counts[row], columns, name)
    if by_age:
        return is_lot
    if has_dates and (is_lot & ~is_date).any():
        raise DataError(
            f"The lots are labelled by dates, but {listing(labels[is_lot & ~is_date])} is not a "
            "date. Correct the label, or drop the row if it is not a lot."
        )
    between = np.maximum.accumulate(is_lot) & np.maximum.accumulate(is_lot[::-1])[::-1]
    if not has_dates and (blank & unlabelled & between).any():
        raise DataError(
            "The table has a blank row between lots that have no dates, so the row may be a "
            'separator or a period without shipments. Drop separators with dropna(how="all"), '
            "and give such a period a label and 0 shipped."
        )
    return is_lot


def _require_sums(parts: Array, totals: Array, labels: pd.Index, name: str) -> None:
    if (wrong := np.abs(np.nansum(parts, axis=0) - totals) > 0).any():
        raise DataError(
            f"{name} is read as totals, but is not the sum for {listing(labels[wrong])}. Correct "
            "the cells, or drop the totals."
        )


def _check_other_column(
    label: object, cells: pd.Series, chart: Chart, filled: Array, by_age: bool
) -> None:
    """Accept a column that is not a period if it is blank, or holds notes or the rows' totals."""
    if _holds_text(cells):
        dates_here = filled.all() and dated(pd.Index(cells)).all()
        if dates_here and not (by_age or dated(chart.lots).all()):
            raise DataError(
                f"The column {label!r} holds dates, but the lots' labels are not dates. Make "
                f"that column the index with set_index({label!r}), or drop it."
            )
        return
    values, returns = as_numbers(list(cells)), chart.returns[filled]
    if _TOTAL.fullmatch(folded(label)):
        _require_sums(returns.T, values, cells.index, repr(label))
    elif (values != np.nansum(returns, axis=1)).any():
        if (
            np.isnan(chart.returns[:, -1]).all()
            and (values > np.nan_to_num(chart.sizes[filled])).all()
        ):
            raise DataError(
                f"The column {label!r} seems to hold the numbers shipped, and the last period is "
                "blank. The columns shift like this if every line but the header ends in a "
                f"comma. Read the file with index_col=False, then call set_index({label!r}). If "
                "the columns have not shifted, drop that column."
            )
        raise DataError(
            f"The column {label!r} holds numbers, but it is not a period like "
            f"{listing(chart.periods[:1])}, and not the total of each row. Correct its label if "
            "it is a period, and otherwise drop it."
        )
