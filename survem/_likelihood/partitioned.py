"""The likelihood of rows that lie in partitions elsewhere. Only sums come back from them.

Rows are independent, so the log-likelihood, the score and the Hessian are sums over the partitions.
Starting values need some rows together. For those, each partition contributes its rows of the
subsample that the rows would give in memory, and its most extreme rows. These stay on one worker.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from survem._data.observations import Observations
from survem._errors import DataError
from survem._likelihood.law import Law
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import EvaluationCounter, Likelihood
from survem._likelihood.rows import Rows
from survem._likelihood.sampling import LARGE, Draw, by_outcome, draw_from, sampled_rows
from survem._likelihood.simulation import law_for, n_unseen
from survem._likelihood.sums import Derivatives
from survem._types import Array


def not_in_memory(what: str = "This") -> DataError:
    """Return the refusal of something that needs all the rows at once."""
    return DataError(
        f"{what} needs all the rows in memory, and those of a Dask frame are never gathered. Use "
        "frame.compute(), or a sample such as frame.sample(frac=0.01).compute()."
    )


class Size(NamedTuple):
    """A partition's rows: in all, with equal ones merged, and by outcome. And its units."""

    n_rows: int
    n_distinct: int
    by_outcome: Sequence[int]
    n_units: float

    @classmethod
    def of(cls, rows: Rows) -> Size:
        """Measure a partition."""
        data, distinct = rows.data, rows.merged().data
        return cls(len(data), len(distinct), list(map(len, by_outcome(data))), data.n_units)


class Partitions(Protocol):
    """Runs functions of a partition's number and its ``Rows``, where the partitions are."""

    @property
    def sizes(self) -> Mapping[int, Size]:
        """The size of each partition that has rows, by its number."""

    def summed(self, function: Callable[[int, Rows], Any]) -> Any:
        """Return the sum of the function's results."""

    def persisted_sum(self, function: Callable[[int, Rows], Any]) -> Callable[..., Any]:
        """Return what applies another function to that sum, which stays with the workers."""


class _Model(NamedTuple):
    """All that a worker needs to make a likelihood of its rows."""

    law: Law
    layout: Layout
    n_units: float

    def on(self, rows: Rows, whole: bool = False) -> Likelihood:
        covariates = {name: rows.covariates[name] for name in self.layout.inputs}
        law = self.law if whole else law_of_partition(self.law, rows.data, self.n_units)
        return Likelihood(law, self.layout, rows.data, covariates)


def law_of_partition(law: Law, data: Observations, n_units: float) -> Law:
    """Give a partition its proportion of the unseen units. All partitions have ``n_units``."""
    return law_for(law, data.n_units * (1 + n_unseen(law) / (n_units or 1.0)), data)


class PartitionedLikelihood(Likelihood):
    """Each pass is the sum of the partitions' own likelihoods, in their order."""

    in_memory, clustered = False, False

    def __init__(self, law: Law, layout: Layout, partitions: Partitions) -> None:
        self.law = law
        self.layout = layout
        self.partitions = partitions
        self.counter = EvaluationCounter()
        self._sizes = sizes = partitions.sizes
        self.size = sum(each.n_distinct for each in sizes.values())
        self._on_subsample = partitions.persisted_sum(
            partial(_subsample_of, _draws_by_partition(sizes) if self.size > LARGE else None)
        )

    def _refuse(self) -> NoReturn:
        raise not_in_memory()

    data = covariates = property(_refuse)  # type: ignore[assignment]

    @property
    def n_rows(self) -> int:
        return sum(each.n_rows for each in self._sizes.values())

    @property
    def n_units(self) -> float:
        return sum(each.n_units for each in self._sizes.values())

    @property
    def _model(self) -> _Model:
        return _Model(self.law, self.layout, self.n_units)

    def summed(self, function: Callable[..., Any], *args: Any) -> Any:
        return self.partitions.summed(partial(_on_partition, self._model, function, args))

    def on_subsample(self, function: Callable[..., Any], *args: Any) -> Any:
        return self._on_subsample(partial(_on_subsample, self._model, True, function, args))

    def on_sample(self, function: Callable[..., Any], *args: Any) -> Any:
        return self._on_subsample(partial(_on_subsample, self._model, False, function, args))

    @cached_property
    def _outline(self) -> dict[str, Any]:
        return self.on_subsample(_outline)

    reparameterisations = property(lambda self: self._outline["reparameterisations"])  # type: ignore[assignment]
    boundaries = property(lambda self: self._outline["boundaries"])  # type: ignore[assignment]
    latest = property(lambda self: self._outline["latest"])  # type: ignore[assignment]

    def collapsed(self) -> Likelihood:
        return self

    def under(self, law: Law) -> Likelihood:
        _ = self._outline
        other = copy.copy(self)
        other.law = law
        return other

    def reduced(self, law: Law, layout: Layout) -> Likelihood:
        return PartitionedLikelihood(law, layout, self.partitions)

    def evaluate(self, theta: Array, order: int = 2, held: Collection[str] = ()) -> Derivatives:
        self.counter.evaluations += 1
        return self.summed(Likelihood.evaluate, theta, order, held)

    def values(self, thetas: Array) -> Array:
        return self.summed(Likelihood.values, thetas)


def _outline(likelihood: Likelihood) -> dict[str, Any]:
    return {x: getattr(likelihood, x) for x in ("reparameterisations", "boundaries", "latest")}


def _on_partition(model: _Model, function: Any, args: Any, number: int, rows: Rows) -> Any:
    return function(model.on(rows), *args)


def _draws_by_partition(sizes: Mapping[int, Size]) -> dict[int, list[Draw]]:
    """Share out the draws that the rows would get if they were together."""
    counts = np.array([each.by_outcome for each in sizes.values()])
    draws, firsts = draw_from(counts.sum(axis=0).tolist()), np.cumsum(counts, axis=0) - counts
    return {
        number: [
            Draw(places[(places >= first) & (places < first + count)] - first, inflation)
            for (places, inflation), first, count in zip(draws, starts, own, strict=True)
        ]
        for number, starts, own in zip(sizes, firsts, counts, strict=True)
    }


def _subsample_of(
    draws: Mapping[int, list[Draw]] | None, number: int, rows: Rows
) -> tuple[list[Rows], list[Rows]]:
    """Return a partition's rows of the sample, and its extreme rows. Few rows are all taken."""
    if draws is None:
        return [rows.merged()], []
    data = rows.data
    kinds = [data.failed, data.exact, data.informative, data.window()[1] < np.inf]
    kind = np.dot([1, 2, 4, 8], kinds) + (
        0 if data.candidate_sets is None else 16 * data.candidate_sets
    )
    extremes = set()
    for each in np.unique(kind):
        alike = np.flatnonzero(kind == each)
        extremes |= {alike[data.lower[alike].argmax()], alike[data.upper[alike].argmin()]}
    chosen = np.array(sorted(extremes))
    sample = rows.take(*sampled_rows(data, by_outcome(data), draws[number]))
    return [sample], [rows.take(chosen, data.counts[chosen])]


def _on_subsample(
    model: _Model, with_extremes: bool, function: Any, args: Any, subsample: tuple[list[Rows], ...]
) -> Any:
    sample, extremes = subsample
    rows = Rows.joined(sample + extremes * with_extremes)
    if extremes and not with_extremes:
        # Failures come first, as in a sample of rows that are together.
        order = np.concatenate(by_outcome(rows.data))
        rows = rows.take(order, rows.data.counts[order])
    return function(model.on(rows if extremes else rows.merged(), whole=True), *args)
