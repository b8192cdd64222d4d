"""A warranty's table of returns, lots by periods, as intervals with counts."""

import re
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import optimize

from survem._data.charts import Chart, read_chart
from survem._data.periods import place, read_labels
from survem._errors import DataError, listing, require_choice, warn
from survem._formula.columns import spelling
from survem._types import Array

#: Blank cells in which the other cells predict this many returns may not have been observed.
_SUSPICIOUS_RETURNS = 10


def from_nevada(
    table: pd.DataFrame,
    shipped: Any = "shipped",
    max_age: float | None = None,
    layout: Literal["calendar", "age"] = "calendar",
) -> pd.DataFrame:
    """Turn a Nevada chart of warranty returns into rows that a model can fit.

    A return in a lot's j-th period is a failure at an age in (j - 1, j]. The rest of the lot is
    right-censored at the last age that was observed. Ages are counted in periods.

    Parameters
    ----------
    table : DataFrame
        A row for each lot, labelled by the index, and a column of returns for each period. A blank
        or "-" means no returns. Totals are checked and left out. Columns of notes are left out.
    shipped : str
        The column that holds the size of each lot.
    max_age : int, optional
        The last age at which returns are recorded, such as the length of the warranty. Units that
        outlive it are censored there, even if the chart lists their return later.
    layout : {"calendar", "age"}
        With ``"calendar"``, the columns are periods of the calendar. If the labels are dates, such
        as "Jan-25", "202501" or "2025Q1", the ages come from the dates. A lot's first period is
        then its own if the columns start with the earliest lot's own period, and otherwise its
        next. If the labels are not dates, the i-th lot starts at the i-th column.

        With ``"age"``, the columns are the ages 1, 2, ..., and each lot is observed up to its last
        cell that is not blank.

    Returns
    -------
    DataFrame
        ``lower``, ``upper``, ``count`` and ``lot``. Fit it with ``upper="upper"`` and
        ``freq_weights="count"``.

    Raises
    ------
    DataError
        If the chart is inconsistent or ambiguous. That includes blank periods at the end, and
        blanks past one age, where the other cells predict at least 10 returns.

    See Also
    --------
    from_dates : For a table with a row for each unit.

    Examples
    --------
    >>> import pandas as pd
    >>> chart = pd.DataFrame({"sold": [100, 80], "Feb": [1, None], "Mar": [3, 2]}, ["Jan", "Feb"])
    >>> survem.from_nevada(chart, shipped="sold")
       lower  upper  count  lot
    0    0.0    1.0      1  Jan
    1    1.0    2.0      3  Jan
    2    2.0    inf     96  Jan
    3    0.0    1.0      2  Feb
    4    1.0    inf     78  Feb
    """
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"table must be a pandas frame, not {type(table).__name__}.")
    require_choice("layout", layout, ("calendar", "age"))
    limit = _age_limit(max_age)
    chart = read_chart(table, shipped, by_age=layout == "age")
    if layout == "age":
        order, first_periods = _age_order(chart.periods), np.zeros(len(chart.lots), int)
    else:
        order, first_periods = place(chart.lots, chart.periods)
    chart = chart._replace(periods=chart.periods[order], returns=chart.returns[:, order])
    ages = np.arange(1, len(order) + 1) - first_periods[:, None]
    _require_possible_counts(chart, ages)
    if layout == "age":
        last_ages = np.where(np.isnan(chart.returns), 0, ages).max(axis=1)
    else:
        last_ages = ages[:, -1].clip(0)
        _require_observed_blanks(chart, ages, (ages >= 1) & (ages <= limit))
        _warn_of_blank_first_age(chart, ages)
    return _intervals(chart, ages, np.minimum(last_ages, limit))


def _age_limit(max_age: Any) -> float:
    if max_age is None:
        return np.inf
    is_number = isinstance(max_age, Real) and not isinstance(max_age, bool | np.timedelta64)
    if not (is_number and max_age >= 1 and np.floor(float(max_age)) == max_age):
        raise DataError(f"max_age must be a whole number of periods, from 1, not {max_age!r}.")
    return float(max_age)


def _age_order(periods: pd.Index) -> Array:
    """Sort columns of ages by the numbers in their labels, if they have any."""
    if any(label.by_order and {"Y", "b"} & set(label.shape) for label in read_labels(periods)):
        raise DataError(
            f'With layout="age" the columns must be ages, but {listing(periods, 3)} are dates. '
            'Pass layout="calendar", or label the columns 1, 2, and so on.'
        )
    found = [re.findall(r"\d+", spelling(label)) for label in periods]
    if not all(found):
        return np.arange(len(periods))
    ages = np.array([float(each[-1]) for each in found])
    if ages.min() > 1 or (np.diff(np.sort(ages)) != 1).any():
        raise DataError(
            f'With layout="age" the columns must be the ages 1, 2, and so on, but they are '
            f"{listing(periods, 12)}. Give a column for every age, counted in periods, with zeros "
            "if nothing was returned."
        )
    return np.argsort(ages)


def _require_possible_counts(chart: Chart, ages: Array) -> None:
    for wrong, problem in (
        (
            np.isnan(chart.sizes),
            "has no number shipped. Write 0 if nothing was shipped, or drop the row if it is "
            "blank or not a lot.",
        ),
        (
            np.any((ages < 1) & (chart.returns > 0), axis=1),
            "has returns before its first period. Check the labels and the order of the lots. "
            "The columns must start with the earliest lot's own period if returns can come in "
            'that period. If the columns are ages, pass layout="age".',
        ),
        (
            np.nansum(chart.returns, axis=1) > chart.sizes,
            "has more returns than were shipped. Check the number shipped, and that the returns "
            "are counts for each period and not running totals.",
        ),
    ):
        if wrong.any():
            raise DataError(f"Lot {listing(chart.lots[wrong])} {problem}")


def _require_observed_blanks(chart: Chart, ages: Array, observed: Array) -> None:
    """Refuse blank periods at the end, and blanks past one age, that should hold many returns."""
    filled = observed & ~np.isnan(chart.returns)
    if not chart.returns[filled].any():
        return
    n_periods, oldest = np.flatnonzero(filled.any(axis=0))[-1] + 1, ages[filled].max()
    at_end = observed & (np.arange(len(chart.periods)) >= n_periods)
    past_age = observed & ~at_end & (ages > oldest)
    if not (at_end | past_age).any():
        return
    expected = _expected_returns(chart, ages, observed & ~at_end & ~past_age)
    in_end, in_past = expected[at_end].sum(), expected[past_age].sum()
    if in_end + in_past < _SUSPICIOUS_RETURNS:
        return
    findings = []
    if in_end >= 1:
        findings.append(
            f"The last periods, {listing(chart.periods[n_periods:])}, are blank, though the other "
            f"cells predict about {in_end:,.0f} returns there. If those periods have not been "
            "observed yet, drop their columns."
        )
    if in_past >= 1:
        findings.append(
            f"Every cell past the age {oldest} is blank, though the other cells predict about "
            f"{in_past:,.0f} returns there. If returns are not recorded past some age, such as "
            f"the end of the warranty, pass that age, as in max_age={oldest}."
        )
    raise DataError(" ".join([*findings, "If nothing was returned, write zeros in those cells."]))


def _warn_of_blank_first_age(chart: Chart, ages: Array) -> None:
    all_blank = np.isnan(chart.returns[ages == 1]).all() and (ages[:, 0] == 1).any()
    if all_blank and np.nansum(chart.returns[ages == 2]) >= _SUSPICIOUS_RETURNS:
        warn(
            "Every lot's first period is blank, and is read as the age (0, 1] with no returns. If "
            f"the lots enter service one period later, drop the column {listing(chart.periods[:1])}"
            ". Otherwise, write zeros in those cells."
        )


def _expected_returns(chart: Chart, ages: Array, known: Array) -> Array:
    """Predict the returns in every cell from the ``known`` cells, by a rough Weibull fit.

    A cell at age a with n units at risk holds a Poisson count with mean c n (a^b - (a - 1)^b).
    The rate c is profiled out. log b has a normal prior with a standard deviation of 0.5, which
    keeps the hazard nearly constant when there are few returns.
    """
    returns = np.nan_to_num(chart.returns)
    at_risk = chart.sizes[:, None] - np.cumsum(returns, axis=1) + returns
    ages, has_returns = ages.clip(1), known & (returns > 0)

    def means(log_shape: float) -> Array:
        shape = np.exp(log_shape)
        exposure = at_risk * (ages**shape - (ages - 1) ** shape)
        return np.asarray(exposure * returns[known].sum() / exposure[known].sum())

    def loss(log_shape: float) -> float:
        loglike = returns[has_returns] @ np.log(means(log_shape)[has_returns])
        return float(2 * log_shape**2 - loglike)

    return means(optimize.minimize_scalar(loss, bounds=(-4, 3), method="bounded").x)


def _intervals(chart: Chart, ages: Array, last_ages: Array) -> pd.DataFrame:
    returns = np.where(ages <= last_ages[:, None], np.nan_to_num(chart.returns), 0)
    counts = np.column_stack([returns, chart.sizes - returns.sum(axis=1)]).astype(np.int64)
    lower = np.column_stack([ages - 1.0, last_ages])
    upper = np.column_stack([ages, np.full(len(ages), np.inf)])
    kept = counts > 0
    columns = {"lower": lower[kept], "upper": upper[kept], "count": counts[kept]}
    return pd.DataFrame(columns | {"lot": chart.lots.to_flat_index()[kept.nonzero()[0]]})
