"""Reading everything that a model is given into one sample.

The times, the keywords and the formulas are first evaluated on all the chosen rows. A row that any
of them leaves incomplete is then dropped from all of them, and only after that are factors coded. A
``Sample`` does not depend on the model's parameters. The model frame lays those out on it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from survem._data.background import read_background
from survem._data.links import LINKS, Grouping
from survem._data.observations import Observations
from survem._data.origin import delay_column
from survem._data.repairs import as_periods
from survem._data.request import ROW_KEYWORDS, Request
from survem._data.status import read_status
from survem._data.validation import observe
from survem._errors import DataError, require_choice, warn
from survem._formula.argument_names import ArgumentNames
from survem._formula.columns import Column, numbers, unit_length
from survem._formula.foreign import from_polars, is_polars
from survem._formula.global_statistics import FEW, Wanted
from survem._formula.offsets import OFFSET, offset_source, refuse_offsets_in, without_offsets
from survem._formula.pending import PendingMatrix, PendingTerms
from survem._formula.table import Table
from survem._formula.terms import Terms
from survem._limits import DESIGN_COLUMNS
from survem._types import Array


@dataclass(eq=False)
class Sample:
    """Validated rows, with what is needed to label results and to explain messages."""

    data: Observations
    covariates: dict[str, Array]
    terms: dict[str, Terms]
    table: Table
    times: list[Column]
    others: dict[str, Column]
    #: The positions in the frame of the rows that were dropped for a missing value.
    dropped: Array
    notes: list[str]
    #: Whether the weights are inverse probabilities of selection.
    sampled: bool
    #: Columns that are read as they are, by their keyword.
    labels: dict[str, Column]
    links: dict[str, Grouping]
    #: Whether anything but the default says which units failed.
    has_status: bool
    #: The column or expression that gave the weights, unless they were an array.
    weights_name: str | None = None
    #: The column or expression that gave the status, if one did.
    status_name: str | None = None
    #: The known values that each row brings to the law, such as its background rate.
    inputs: Sequence[Array] = ()


def read_sample(
    request: Request,
    given: Mapping[str, Any],
    main: str = "scale",
    shifts: Collection[str] = (),
    labels: Mapping[str, Any] = MappingProxyType({}),
) -> Sample:
    """Read, align and validate the rows.

    ``given`` holds any of the shared keywords, and ``labels`` any other arguments whose values are
    labels. The main formula acts on the parameter ``main``. The terms of the parameters in
    ``shifts`` have no intercept.
    """
    request, formulas = _offset_apart(request, given)
    rows = {name: given.get(name) for name in (*ROW_KEYWORDS, "subset") if name != OFFSET}
    labels = {**labels, **{name: given[name] for name in LINKS if given.get(name) is not None}}
    subset, missing, time_unit = rows["subset"], given["missing"], given.get("time_unit")
    require_choice("missing", missing, ("none", "raise", "drop"))
    if time_unit is not None:
        unit_length(time_unit)
    origin_delay: Any = given.get("origin_delay")
    origin_known = given.get("origin_known")
    if request.upper is not None:
        windows = origin_delay if np.ndim(origin_delay) else None
        origin = {"origin_delay": windows, "origin_known": origin_known}
        _check_beside_censored_data(request, rows | labels | formulas | origin)
        rows["upper"] = request.upper
    if rows["status"] is not None and rows["upper"] is not None:
        raise DataError(
            "Give status or upper, not both. With upper, a right-censored unit (a survivor) has "
            "an infinite or empty upper end."
        )
    sampled = rows["sampling_weights"] is not None
    if sampled and rows["freq_weights"] is not None:
        raise DataError(
            "Give freq_weights or sampling_weights, not both. Repeat each row as many times as "
            "its count, and give each copy its sampling weight."
        )
    weight = "sampling_weights" if sampled else "freq_weights"
    request.table.show("rows")
    table = request.table.subset(subset)
    table.show("rows" if subset is None else "subset")
    default_names = ["time"] if len(request.times) == 1 else ["time1", "time2"]
    names = ArgumentNames(table, time_unit)
    times = [
        _numeric(names.argument(name, each), time_unit)
        for name, each in zip(default_names, request.times, strict=True)
    ]
    statuses, notes = _read_statuses(table, rows["status"], len(times), names)
    others = {
        name: _numeric(names.argument(name, rows[name]), time_unit)
        for name in ("upper", "entry", "right_truncation")
        if rows[name] is not None
    }
    if rows[weight] is not None:
        others["freq_weights"] = _numeric(names.argument(weight, rows[weight]), time_unit, False)
    if (delay := delay_column(names.argument, origin_delay, origin_known, time_unit)) is not None:
        others["origin_delay"] = delay
    labelled = {name: names.argument(name, x, as_labels=True) for name, x in labels.items()}
    links = {name: Grouping.of(name, labelled.pop(name)) for name in LINKS if name in labelled}
    inputs = read_background(given.get("background"), table, names, statuses, others.get("upper"))
    pending = {
        name: _pending(name, each, request, table, time_unit, name in shifts)
        for name, each in {main: request.main, **formulas}.items()
        if each is not None
    }

    empty = _empty_cells(times, statuses, others, links, pending.values())
    for column in inputs:
        empty[column.name] = np.isnan(column.values) | empty.get(column.name, False)
    table.show("levels", lambda: _levels_wanted(empty, pending.values()))
    keep = _rows_to_keep(empty, table, missing)
    dropped = np.zeros(0, int)
    if keep is not None:
        if not statuses and "upper" not in others:
            _warn_of_lost_survivors(times)
        if unit := links.get("unit_id"):
            keep, n_units = unit.whole(keep), len(np.unique(unit.codes[~keep]))
            notes.append(f"Units with a missing value were dropped whole: {n_units:,}.")
        dropped = np.asarray(table.keeping(~keep).rows)
        links = {name: link._replace(codes=link.codes[keep]) for name, link in links.items()}
        table = table.keeping(keep)
        times, statuses = (
            [_kept(column, keep, table) for column in group] for group in (times, statuses)
        )
        others, labelled = (
            {name: _kept(column, keep, table) for name, column in group.items()}
            for group in (others, labelled)
        )

    data = observe(times, statuses, others, recurrent := bool(given.get("recurrent")))
    if links:
        data = replace(data, **{LINKS[name]: link.codes for name, link in links.items()})
    if not sampled and data.weight is not None and np.any(data.weight % 1):
        warn(
            f"{others[weight].name!r} has counts that are not whole numbers. If they are inverse "
            "probabilities of selection, pass them as sampling_weights: as counts, they make the "
            "standard errors too small."
        )
    designs = {name: done for name, terms in pending.items() if (done := terms.finish(keep, table))}
    ArgumentNames(table, time_unit).name_inputs(designs)
    covariates = {name: design for name, (_, design) in designs.items()}
    if recurrent and "unit_id" in links and len(times) == 1:
        data = as_periods(data, links["unit_id"], "entry" in others, covariates.values())
    return Sample(
        data,
        covariates,
        {name: terms for name, (terms, _) in designs.items()},
        table,
        [Column(column.name, None, table.labels) for column in times],
        {name: Column(column.name, None, table.labels) for name, column in others.items()},
        dropped,
        notes,
        sampled,
        labelled,
        links,
        rows["status"] is not None or rows["upper"] is not None,
        rows[weight] if isinstance(rows[weight], str) else None,
        statuses[0].name if statuses else None,
        [column.values if keep is None else column.values[keep] for column in inputs],
    )


def _offset_apart(request: Request, given: Mapping[str, Any]) -> tuple[Request, dict[str, Any]]:
    """Take the offsets out of the main formula, and put them among the other formulas."""
    formulas, offsets = given.get("formulas", {}), list[str]()
    if isinstance(request.main, str):
        terms, offsets = without_offsets(request.main)
        request = request._replace(main=None if terms == "1" else terms)
    refuse_offsets_in(formulas.values())
    return request, formulas | {OFFSET: offset_source(offsets, given.get(OFFSET), request.table)}


def _empty_cells(
    times: Sequence[Column],
    statuses: Sequence[Column],
    others: Mapping[str, Column],
    links: Mapping[str, Grouping],
    pending: Iterable[PendingTerms | PendingMatrix],
) -> dict[str, Array]:
    """Return the rows that lack a value which the model needs, by the column to blame."""
    empty: dict[str, Array] = {}
    for column in filter(
        None, [*times, *statuses, *map(others.get, ("freq_weights", "origin_delay"))]
    ):
        empty[column.name] = np.isnan(column.values) | empty.get(column.name, False)
    if "upper" in others:
        empty[times[0].name] &= np.isnan(others["upper"].values)
    for terms in pending:
        empty |= {name: cells | empty.get(name, False) for name, cells in terms.missing().items()}
    empty |= {link.name: link.codes < 0 for link in links.values() if link.codes.min(initial=0) < 0}
    if (unit := links.get("unit_id")) and (entry := others.get("entry")):
        # Only a unit's first row can begin at 0 by default.
        empty[entry.name] = np.isnan(entry.values)
        if empty[entry.name].any():
            empty[entry.name] &= unit.after_the_first(times[0].values)
    return empty


def _check_beside_censored_data(request: Request, rows: Mapping[str, Any]) -> None:
    if rows["status"] is not None or rows["upper"] is not None:
        raise DataError("CensoredData says how each unit is censored. Give no status or upper.")
    for keyword, given in {"exog": request.main, **rows}.items():
        if not request.in_order and given is not None and not np.isscalar(given):
            raise DataError(
                f"CensoredData sorts its units by how they are censored, so {keyword} cannot be "
                "matched to them. Give the times as an array, with status= or upper=."
            )


def _warn_of_lost_survivors(times: Sequence[Column]) -> None:
    if names := [column.name for column in times if np.isnan(column.values).any()]:
        warn(
            f"Rows where {names[0]!r} is missing were dropped, and no status is given. If those "
            "units are still running, the fit leaves out survivors and underestimates life. Give "
            "each its age and a status of 0, as survem.from_dates does for a table of dates. If "
            "their times are unknown, drop the rows before the fit."
        )


def _numeric(column: Column, time_unit: str | None, durations: bool = True) -> Column:
    return Column(column.name, numbers(column, time_unit, durations), column.labels)


def _kept(column: Column, keep: Array, table: Table) -> Column:
    return Column(column.name, column.values[keep], table.labels)


def _read_statuses(
    table: Table, given: Any, n_members: int, names: ArgumentNames
) -> tuple[list[Column], list[str]]:
    if given is None:
        return [], []
    if n_members == 1:
        parts = [given]
    elif isinstance(given := from_polars(given, table.index), pd.DataFrame):
        parts = [given.iloc[:, i] for i in range(min(given.shape[1], 3))]
    elif (
        isinstance(given, tuple)
        or (isinstance(given, list) and len(given) == 2 != len(table.index))
        or (
            isinstance(given, list)
            and (isinstance(given[0], str | pd.Series) or is_polars(given[0]))
        )
    ):
        parts = list(given)
    else:
        parts = list(np.asarray(given).T[:3]) if np.ndim(given) == 2 else [given]
    if len(parts) != n_members:
        raise DataError('Pairs need a status for each member, as in status=("status1", "status2").')
    columns, notes = [], []
    for part in parts:
        column = names.argument("status", part)
        status, reading = read_status(column)
        columns.append(Column(column.name, status, column.labels))
        if reading:
            notes.append(f"The words in {column.name!r} were read as: {reading}.")
    return columns, notes


def _pending(
    name: str, given: Any, request: Request, table: Table, time_unit: str | None, baseline: bool
) -> PendingTerms | PendingMatrix:
    if not isinstance(given, str):
        keyword = "exog" if given is request.main else f"formulas[{name!r}]"
        return PendingMatrix(
            OFFSET if name == OFFSET else keyword, given, table, time_unit, baseline
        )
    if table.frame is None:
        if not isinstance(request.main, pd.DataFrame):
            raise DataError(
                f"formulas[{name!r}] is a formula, which needs from_formula or a DataFrame as "
                "exog. "
                "From arrays, give the design matrix itself."
            )
        table = Table(table.aligned("exog", request.main), table.index, rows=table.rows)
    return PendingTerms(given, table, time_unit, baseline)


def _levels_wanted(empty: Mapping[str, Array], pending: Iterable[Any]) -> dict[Any, Wanted]:
    """Ask for a complete row of each level, and for a row that each column spoils."""
    complete = ~np.any(list(empty.values()), axis=0)
    wanted: dict[Any, Wanted] = {("empty", name): Wanted(x, 1, x) for name, x in empty.items()}
    for terms in (each for each in pending if isinstance(each, PendingTerms)):
        wanted |= {k: Wanted(x, DESIGN_COLUMNS + 2, complete) for k, x in terms.labels().items()}
    return wanted | {("complete",): Wanted(np.cumsum(complete).clip(max=FEW), FEW, complete)}


def _rows_to_keep(empty: Mapping[str, Array], table: Table, missing: str) -> Array | None:
    """Return the complete rows, or None if all are."""
    if not len(table):
        raise DataError("The data have no rows.")
    incomplete = {name: cells for name, cells in empty.items() if cells.any()}
    if not incomplete:
        return None
    keep = ~np.any(list(incomplete.values()), axis=0)
    if missing != "drop" or not keep.any():
        counts = table.count("empty", incomplete)
        name = max(incomplete, key=lambda name: counts[name])
        fix = (
            'Fill those cells, or pass missing="drop".'
            if keep.any()
            else "No complete row is left: every row has a missing value in a column that the "
            "model uses."
        )
        Column(name, None, table.labels).refuse(incomplete[name], "has missing values", fix)
    return keep
