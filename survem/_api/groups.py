"""One fit for each group of rows."""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from survem._api.results import LifetimeResults
from survem._data.observations import in_any_member
from survem._errors import DataError, NoMaximumError, collecting_warnings, quietly, warn
from survem._estimators.many import fit_together, left_over
from survem._estimators.methods import Settings
from survem._formula.operands import read_labels
from survem._formula.table import Table
from survem._inference.clusters import per_row, require_whole
from survem._inference.delta_method import NormalLimit
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.simulation import KnownDesign
from survem._likelihood.stack import STACK_ROWS, Samples
from survem._likelihood.totals import units_of
from survem._progress import progress_bar
from survem._types import Array

# The keywords of ``fit`` that leave it the default Newton-Raphson, with these values.
_DEFAULTS = {"method": "newton", "cov_type": "nonrobust", "use_t": False}


class GroupFits:
    """What ``model.fit_groups`` returns. ``[label]`` gives a group's full results.

    Attributes
    ----------
    params, bse : DataFrame
        A row for each group, in order of label. A group without a maximum is NaN.
    fits : DataFrame
        ``nobs``, ``failures``, ``llf``, ``aic``, ``converged`` and ``iterations``. ``reason`` says
        why a group has no estimate, and ``warning`` holds what its fit would have warned of.

    Examples
    --------
    >>> groups = survem.Exponential([1, 3, 10, 30]).fit_groups([1, 1, 2, 2])
    >>> groups.params["scale"].round(2).to_dict()
    {1: 2.0, 2: 20.0}
    """

    params: pd.DataFrame
    bse: pd.DataFrame

    def __init__(self, model: GenericLikelihoodModel, by: Any, keywords: Mapping[str, Any]) -> None:
        self._model, self._keywords = model, dict(keywords)
        self._data: ModelFrame = model.data.model_frame
        likelihood, names = self._data.require_rows().likelihood, self._data.layout.names
        if isinstance(likelihood.law, KnownDesign):
            raise DataError(
                "fit_groups cannot share the unseen units among groups. Fit each group separately."
            )
        owner, self._index = _read_groups(self._data, by)
        require_whole(self._data.require_rows(), owner, ["unit_id"])
        rows, size = np.argsort(owner, kind="stable"), len(self._index)
        self._samples = samples = Samples(rows, likelihood.data.take(rows), owner[rows], size)
        self._estimates = np.full((2, size, len(names)), np.nan)
        self._results: dict[Any, LifetimeResults] = {}
        units = samples._replace(data=units_of(samples.data, self._data.sampled))
        self._columns: dict[str, Array] = {
            "nobs": units.total(1.0),
            "failures": units.total(in_any_member(samples.data.failed)),
            **{name: np.full(size, np.nan) for name in ("llf", "aic")},
            "converged": np.zeros(size, bool),
            "iterations": np.zeros(size, int),
            **{name: np.full(size, "", object) for name in ("reason", "warning")},
        }
        self._category: type[Warning] = UserWarning
        with progress_bar(size, "Groups") as bar:
            for first, last in _batches(samples):
                self._fit_batch(first, last, bar)
        if not self._data.sampled:
            self._columns["aic"] = 2 * (len(names) - self._columns["llf"])
        self.params, self.bse = (pd.DataFrame(each, self._index, names) for each in self._estimates)
        self.fits = pd.DataFrame(self._columns, self._index)
        if warned := np.count_nonzero(self._columns["warning"]):
            warn(
                f'The fits of {warned:,} of {size:,} groups have a warning. See .fits["warning"].',
                self._category,
            )

    def _fit_batch(self, first: int, last: int, bar: Any) -> None:
        likelihood, samples = self._data.likelihood, self._samples.between(first, last)
        plain = all(k in _DEFAULTS and v in (None, _DEFAULTS[k]) for k, v in self._keywords.items())
        found = (
            fit_together(likelihood, samples, Settings())
            if plain and not self._data.sampled
            else None
        )
        if found is not None:
            easy = found.converged
            covariance = np.linalg.inv(-found.hessian[easy])
            normal = NormalLimit(likelihood.layout, found.theta[easy], covariance)
            estimates = likelihood.layout.unlink(normal.link_scale), normal.bse
            numbers = first + np.flatnonzero(easy)
            self._record(numbers, estimates, found.value[easy], True, found.iterations[easy])
            bar.update(len(numbers))
        for number in first + np.array(left_over(found, samples), int):
            with collecting_warnings() as warnings:
                try:
                    fit = self._fit_alone(number).record
                except (NoMaximumError, _GroupError) as error:
                    self._columns["reason"][number] = str(error)
                else:
                    run = fit.llf, fit.estimate.converged, fit.estimate.iterations
                    self._record(number, (fit.params, fit.bse), *run)
            self._columns["warning"][number] = " ".join(message for message, _ in warnings)
            self._category = warnings[0][1] if warnings else self._category
            bar.update()

    def _record(self, numbers: Any, estimates: tuple[Array, Array], *run: Any) -> None:
        self._estimates[:, numbers] = estimates
        for name, values in zip(("llf", "converged", "iterations"), run, strict=True):
            self._columns[name][numbers] = values

    def _fit_alone(self, number: int) -> LifetimeResults:
        positions = self._samples.between(number, number + 1).rows
        if not len(positions):
            raise _GroupError("Every row of this group has a missing value, or is not in subset.")
        keywords, whole = dict(self._keywords), self._data.require_rows()
        if "groups" in (clusters := keywords.get("cov_kwds") or {}):
            own = pd.Series(per_row(whole, "groups", clusters["groups"]).values).to_numpy()[
                positions
            ]
            keywords["cov_kwds"] = {**clusters, "groups": own}
        try:
            data = self._data.subset(positions)
        except DataError as error:
            raise _GroupError(str(error)) from None
        return self._model.restored(data).fit(**keywords)

    @quietly
    def __getitem__(self, label: Hashable) -> LifetimeResults:
        number = self._index.get_loc(label)
        if not isinstance(number, int | np.integer):
            raise KeyError(label)
        if number not in self._results:
            self._results[number] = self._fit_alone(int(number))
        return self._results[number]

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._index)

    def __repr__(self) -> str:
        missing = np.count_nonzero(self._columns["reason"])
        heading = (
            f"{self._data.title} fits of {len(self):,} groups, {missing:,} without an estimate"
        )
        return f"{heading}\n{self.params}"


class _GroupError(DataError):
    """One group's rows cannot be fitted, though the model's can."""


def _read_groups(data: ModelFrame, by: Any) -> tuple[Array, pd.Index]:
    """Return each row's group, and the labels. A group that lost all its rows is among those."""
    rows, size = data.require_rows(), len(data.likelihood.data)
    names = rows.table.names if rows.table else []
    words = isinstance(by, list | tuple) and len(by) and all(isinstance(k, str) for k in by)
    listed = (
        list(by) if words and names and (set(by) <= set(names) or len(by) < min(size, 5)) else [by]
    )
    keys = []
    for given in listed:
        column = per_row(rows, "by", given)
        values = read_labels(column).rename("group" if column.name == "by" else column.name)
        column.forbid(
            values.isna().to_numpy(),
            "has missing values",
            "Every row needs a group. Fill those cells, or drop those rows.",
        )
        keys.append(values)
    frame, whole = pd.concat(keys, axis=1), getattr(rows.table, "frame", None)
    if (
        data.n_dropped
        and whole is not None
        and all(isinstance(k, str) and k in names for k in listed)
    ):
        with collecting_warnings():
            every = {name: read_labels(Table.of(whole).column(name)) for name in listed}
        frame = pd.concat([frame, pd.DataFrame(every).dropna()], ignore_index=True)
    grouped = frame.groupby(list(frame), observed=True)
    return grouped.ngroup().to_numpy()[:size], grouped.size().index


def _batches(samples: Samples) -> Iterator[tuple[int, int]]:
    """Cut the groups into runs of about as many rows as a stack holds."""
    cuts = np.unique([0, *samples.owner[::STACK_ROWS], samples.size])
    return itertools.pairwise(cuts.tolist())
