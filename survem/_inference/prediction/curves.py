"""Which curves a plot shows: one for each group of rows, or for each member of a pair."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._data.background import table_columns
from survem._data.observations import Observations
from survem._data.repairs import are_steady
from survem._errors import DataError
from survem._formula.foreign import from_polars
from survem._formula.table import Table
from survem._inference.bounds.methods import WALD_NAMES
from survem._inference.prediction.combined import mean_of
from survem._inference.prediction.paths import Paths
from survem._inference.prediction.population import NOT_MEANS, Population
from survem._inference.prediction.prediction import NewRows, Question
from survem._inference.prediction.predictor import Predictor
from survem._inference.prediction.request import Reader
from survem._likelihood.clustered.plans import planned
from survem._likelihood.known_terms import free_columns
from survem._likelihood.law import Law
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.row_inputs import RowInputs, inputs_among, needs_inputs, without_inputs
from survem._likelihood.totals import units_of
from survem._limits import require_at_most
from survem._types import Array, Component, Seed

_MOST_GROUPS, _MOST_CURVES, _ROWS_AVERAGED, _ALL_ROWS_AVERAGED = 8, 50, 300, 2_000
#: Asks for the component that the data show, where it can be drawn.
AS_OBSERVED: Any = object()


# The times at which each method first solves a band. It is interpolated between them.
_KNOTS = {"profile": 21, "calibrated": 7}


class Bands(NamedTuple):
    """How to find the bands of a plot."""

    alpha: float = 0.05
    method: str = "wald"
    nrep: int | None = None
    rng: Seed = None


class Subject(NamedTuple):
    """One curve. Several rows make a population. ``positions`` are its rows in the data."""

    label: str
    rows: NewRows
    positions: Array | slice | None
    component: Component = None

    @property
    def averaged(self) -> bool:
        """Whether the curve is an average."""
        return len(self.rows.index) > 1

    def data(self, fit: Predictor) -> Observations | None:
        """Return the lifetimes that the curve describes."""
        if self.positions is None:
            return None
        likelihood = fit.data.likelihood
        return likelihood.law.observed_as(likelihood.data.take(self.positions), self.component)

    def curve(
        self, fit: Predictor, which: str, at: Array, given: float = 0.0, bands: Bands | None = None
    ) -> tuple[Array, Array | None]:
        """Return the values, and with ``bands`` their band, unless they average covariates."""
        question = Question(which, at[None, :], np.full((1, 1), given), self.component, True)
        by_inputs = self.averaged and needs_inputs(fit.data.law, self.component)
        # A posterior would need every draw in each of the rows, for a curve that has no band.
        rows = _distinct(self.rows) if self.averaged and self.rows.paths is None else self.rows
        prediction = (fit.at_estimate() if self.averaged else fit).predict(rows, question)
        if self.averaged and bands is not None and bands.method not in WALD_NAMES:
            raise DataError(
                f'A plot of an average of the rows has no band by method="{bands.method}". Give '
                "exog, with the rows to draw."
            )
        if self.averaged and which in NOT_MEANS:
            return Population(fit.at_estimate(), rows, question).answer(0)[0], None
        if by_inputs and bands is not None and fit.fit is not None:
            mean = mean_of(fit.fit, question, prediction.linearised(True))
            return mean.predicted, mean.conf_int(bands.alpha).T
        if self.averaged or bands is None:
            return np.average(prediction.predicted.reshape(-1, len(at)), 0, rows.counts), None
        frame = prediction.columns(bands.alpha, "both", *bands[1:], _KNOTS.get(bands.method))
        return frame[:, 0], frame[:, 2:].T


def subjects(
    fit: Predictor, exog: Any = None, pooled: bool = False, component: Any = AS_OBSERVED
) -> list[Subject]:
    """List the curves of a fit. ``pooled`` asks for the average, whatever the groups."""
    data = fit.data
    if component is AS_OBSERVED:
        shown = data.law.members[0]
        known = exog is None and data.in_memory and needs_inputs(data.law, shown)
        component = shown if known else None
    if component is not None and not isinstance(data.law, RowInputs):
        raise DataError("In a plot, component= applies only to a model with background=.")
    found = list(_from_data(fit, pooled) if exog is None else _from_frame(fit, exog, component))
    if isinstance(data.law, RowInputs):
        found = [_with_inputs(fit, each, component) for each in found]
        return for_each(found, {component: data.law.curve_name(component)})
    if len(data.law.members) == 1:
        return found
    return for_each(found, dict(zip(data.law.members, data.time_names, strict=True)))


def _with_inputs(fit: Predictor, group: Subject, component: Component) -> Subject:
    """Return a group of the data with all its rows, if their inputs give each its own curve."""
    if not needs_inputs(fit.data.law, component) or (
        fit.data.in_memory and group.positions is None
    ):
        return group
    likelihood = fit.data.require_rows("This plot").likelihood
    positions, data = np.arange(likelihood.n_rows)[group.positions], likelihood.data
    if data.weight is not None or len(positions) > _ALL_ROWS_AVERAGED:
        first = inputs_among(fit.data.law, likelihood.covariates)[0]
        positions = positions[np.argsort(first[positions], kind="stable")]
        positions = positions[_evenly(data.counts[positions])]
    return group._replace(rows=_rows(likelihood.covariates, positions))


def histories(fit: Predictor) -> list[Subject]:
    """Return the average curve of the fitted units, if they have time-varying covariates."""
    has_histories = fit.data.in_memory and fit.data.likelihood.data.unit is not None
    return subjects(fit) if has_histories and fit.data.terms else []


def for_each(groups: list[Subject], names: Mapping[Component, str]) -> list[Subject]:
    """Repeat each group's curve for some named components."""
    return [
        group._replace(label=", ".join(filter(None, (name, group.label))), component=component)
        for group in groups
        for component, name in names.items()
    ]


def with_parts(fit: Predictor, exog: Any, whole: bool = True) -> list[Subject]:
    """List the curves of the whole unit and of its parts, pooled if they would be too many."""
    groups, parts = subjects(fit, exog), fit.data.law.shown_apart
    names: dict[Component, str] = {None: "whole unit"} if whole else {}
    names |= {part: part for part in parts}
    if not parts:
        return groups
    too_many = exog is None and len(groups) * len(names) > _MOST_GROUPS
    return for_each(subjects(fit, pooled=True) if too_many else groups, names)


def _rows(covariates: Any, positions: Array) -> NewRows:
    designs = {name: design[:, positions] for name, design in covariates.items()}
    return NewRows(pd.RangeIndex(len(positions)), designs, np.zeros(len(positions), bool))


def _distinct(rows: NewRows) -> NewRows:
    """Merge equal rows into one with a count. ``_evenly`` repeats the rows of a small sample."""
    lines = np.vstack([rows.missing, *rows.covariates.values()])
    _, firsts, same = np.unique(lines, return_index=True, return_inverse=True, axis=1)
    return _rows(rows.covariates, firsts)._replace(counts=np.bincount(same.ravel(), rows.counts))


def _from_frame(fit: Predictor, exog: Any, component: Component) -> Iterator[Subject]:
    exog, terms = from_polars(exog), fit.data.terms.values()
    rows = Reader(fit.data, exog, [None], component=component).rows
    if isinstance(exog, Mapping) and all(part.formula for part in terms):
        exog = Table.of(exog).frame
    require_at_most("The number of curves", len(rows.index), _MOST_CURVES, "Give exog fewer rows.")
    if rows.missing.any():
        raise DataError("exog has a missing covariate, so that row has no curve.")
    inputs = [x for part in terms for x in part.inputs]
    if needs_inputs(fit.data.law, component):
        inputs += table_columns(fit.data.options["background"])
    inputs = [x for x in inputs if x in getattr(exog, "columns", ())]
    for i, label in enumerate(rows.index):
        if rows.paths is None:
            values = describe({name: exog[name].iloc[i] for name in inputs})
            yield Subject(values or f"row {label}", _rows(rows.covariates, np.array([i])), None)
        else:
            path = rows.paths.take(np.array([i]))
            one = NewRows(pd.RangeIndex(1), rows.covariates, np.zeros(1, bool), paths=path)
            yield Subject(f"{rows.index.name or 'history'} {label}", one, None)


def _from_data(fit: Predictor, pooled: bool) -> Iterator[Subject]:
    data = fit.data
    if not data.terms:
        yield Subject("", _rows({}, np.zeros(1, int)), None if not data.in_memory else slice(None))
        return
    likelihood = data.likelihood
    in_groups = data.law.recurrent and are_steady(likelihood.data, likelihood.covariates.values())
    if likelihood.data.unit is not None and not in_groups:
        positions, starts, unit = planned(likelihood.data, likelihood.covariates)
        evenly = _evenly(likelihood.data.as_units().counts)
        paths = Paths(positions, starts, np.bincount(unit)).take(evenly)
        rows = NewRows(
            pd.RangeIndex(len(evenly)), dict(likelihood.covariates), evenly < 0, None, paths
        )
        yield Subject("average of the histories", rows, slice(None))
        return
    covariates = without_inputs(data.law, likelihood.covariates)
    lines = np.vstack(list(covariates.values()))
    many = pooled or np.unique(lines[:, :5000], axis=1).shape[1] > _MOST_GROUPS
    groups = np.zeros(0, int) if many else np.unique(lines, axis=1, return_inverse=True)[1].ravel()
    if many or groups.max() >= _MOST_GROUPS // len(likelihood.law.members):
        order = np.argsort(likelihood.layout.designs(covariates).popitem()[1][-1])
        evenly = order[_evenly(units_of(likelihood.data, False).counts[order])]
        yield Subject("average of the rows", _rows(likelihood.covariates, evenly), slice(None))
        return
    for group in range(groups.max() + 1):
        positions = np.flatnonzero(groups == group)
        first = positions[:1]
        yield Subject(_group_label(data, first), _rows(likelihood.covariates, first), positions)


def _evenly(counts: Array) -> Array:
    """Choose some rows at even steps through their units."""
    totals = np.cumsum(counts)
    return np.searchsorted(totals, (np.arange(_ROWS_AVERAGED) + 0.5) / _ROWS_AVERAGED * totals[-1])


def _group_label(data: ModelFrame, first: Array) -> str:
    table, terms = data.require_rows().table, data.terms
    inputs = [name for part in terms.values() for name in part.inputs]
    if table is not None and table.frame is not None and set(inputs) <= set(table.names):
        return describe({name: table.keeping(first).column(name).values.iloc[0] for name in inputs})
    columns = free_columns(data.specification, terms)
    values = {
        name: line[first[0]]
        for parameter, design in without_inputs(data.law, data.likelihood.covariates).items()
        for name, line in zip(columns.get(parameter, [parameter]), design, strict=True)
        if np.ptp(line)
    }
    return describe(values)


def describe(values: dict[str, Any]) -> str:
    """Write out the values of some covariates."""
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


def time_range(fit: Predictor, shown: list[Subject]) -> tuple[float, float]:
    """Return the first and the last positive time of the data, or else of the fit's bulk."""
    if fit.data.in_memory:
        data = fit.data.law.typical_ages(fit.data.likelihood.data)
        times = np.append(data.lower, data.upper)
    else:
        times = np.concatenate(
            [subject.curve(fit, "quantile", np.geomspace(1e-4, 0.99, 30))[0] for subject in shown]
        )
    times = times[(times > 0) & (times < np.inf)]
    return (float(times.min()), float(times.max())) if len(times) else (0.01, 1.0)


def time_grid(fit: Predictor, start: float, end: float, log: bool = False) -> Array:
    """Return times at which to draw: whole cycles if discrete, and both sides of any jump."""
    fractions = np.linspace(0, 1, 300) ** 1.5
    grid = np.geomspace(start, end, 300) if log else start + (end - start) * fractions
    sides = np.outer(jumps(fit), [1 - 1e-9, 1 + 1e-9]).ravel()
    floor = fit.data.law.time_scale.floor
    # Minus the floor of minus the end is the first possible time from the end on.
    return np.union1d(floor(grid), [*sides[(sides > start) & (sides < end)], -floor(-grid[-1])])


class Jumps(Law):
    """A law whose hazard is not continuous."""

    @abstractmethod
    def jumps(self, values: Mapping[str, float]) -> list[float]:
        """List the times at which it jumps, given the parameters by name."""


def jumps(fit: Predictor) -> list[float]:
    """List the times at which a fit's hazard jumps."""
    law = fit.data.law
    values = dict(zip(fit.data.layout.names, fit.params, strict=True))
    values |= fit.data.fixed
    return law.jumps(values) if isinstance(law, Jumps) else []


def time_label(fit: Predictor) -> str:
    """Name the time axis."""
    data = fit.data
    name = (
        "time" if len(data.time_names) > 1 or data.time_names[0] == "lower" else data.time_names[0]
    )
    return f"{name} ({data.time_unit})" if data.time_unit else name
