"""The observed log-likelihood, which is the same sum for every model.

    l(theta) = sum_i w_i [log P(T_i in A_i) - log P(T_i in W_i)]

Row i has the count w_i, and was seen to fail in the interval A_i, because it failed in its
truncation window W_i. For an exact failure the density replaces P(T_i in A_i). The law supplies
both terms, and ``Sums`` turns their derivatives into the score and the Hessian.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from survem._data.observations import Observations
from survem._families.parameters import Boundary
from survem._likelihood.blocks import Block, cut_into_blocks, summed_by_block
from survem._likelihood.law import Law, mixed
from survem._likelihood.layout import Layout, offset_of
from survem._likelihood.nodes import row_gradients
from survem._likelihood.rows import Rows, equal_rows
from survem._likelihood.sampling import by_outcome, draw_from, sampled_rows
from survem._likelihood.sums import Derivatives, Sums
from survem._numerics.autodiff import value_of
from survem._numerics.reparameterisation import Reparameterisation
from survem._progress import note_pass
from survem._types import Array, Value

_CELLS_AT_ONCE, _MOST_ROWS_TO_MIX = 32_768, 1_000
_Result = TypeVar("_Result")


class EvaluationCounter:
    """Counts the evaluations of a likelihood and of those made from it."""

    evaluations = 0

    def count(self) -> None:
        """Count one more."""
        self.evaluations += 1
        note_pass()


class Likelihood:
    """A law on some rows. ``covariates`` holds raw designs, a column to a line.

    Estimators reach the rows only through ``summed``, ``on_subsample`` and ``on_sample``, which
    also serve rows that are spread over partitions.
    """

    #: Whether the rows are here, so that a pass over a few of them costs next to nothing.
    in_memory = True

    def __init__(
        self, law: Law, layout: Layout, data: Observations, covariates: Mapping[str, Array]
    ) -> None:
        self.law = law
        self.layout = layout
        self.data = data
        self.covariates = covariates
        self.counter = EvaluationCounter()

    def __getstate__(self) -> dict[str, Any]:
        # These are closures, which pickle refuses. They are made again on demand.
        return {name: x for name, x in vars(self).items() if name != "reparameterisations"}

    def summed(self, function: Callable[..., _Result], *args: Any) -> _Result:
        """Apply a function of a likelihood, whose results on parts of the rows would add up."""
        return function(self, *args)

    def on_subsample(self, function: Callable[..., _Result], *args: Any) -> _Result:
        """Apply a function of a likelihood, for which a sample with the extreme rows would do."""
        return function(self, *args)

    def on_sample(self, function: Callable[..., _Result], *args: Any) -> _Result:
        """Apply a function to the likelihood of a sample, weighted to stand for the whole."""
        strata = by_outcome(self.data)
        draws = draw_from([len(rows) for rows in strata])
        return function(self.resampled(*sampled_rows(self.data, strata, draws)), *args)

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.data)

    @property
    def n_units(self) -> float:
        """The sum of their counts."""
        return self.data.n_units

    @property
    def clustered(self) -> bool:
        """Whether some rows belong together."""
        return self.data.clustered

    @property
    def truncated(self) -> bool:
        """Whether any informative row has a truncation window."""
        return bool(self.summed(_n_window_blocks))

    @cached_property
    def blocks(self) -> list[Block]:
        """The informative rows, with ties merged."""
        groups, compact = self.law.condensed_groups(self.data, self.covariates), not self.clustered
        return cut_into_blocks(groups, self.layout, self.covariates, True, compact)

    @cached_property
    def _mixed_blocks(self) -> list[Block]:
        groups = mixed(block.group for block in self.blocks)
        return cut_into_blocks(groups, self.layout, self.covariates, False, True)

    def unmerged_blocks(self) -> list[Block]:
        """Return blocks whose rows are the user's."""
        return cut_into_blocks(self.law.groups(self.data), self.layout, self.covariates, False)

    @cached_property
    def size(self) -> int:
        """The number of rows that an evaluation runs over."""
        return sum(len(block.weight) for block in self.blocks if not block.group.window)

    @cached_property
    def baseline(self) -> Observations:
        """The rows without any offset on log time, from which starts are guessed."""
        offset = self.covariates.get(offset_of(self.law.locations[0]))
        if offset is None or not self.law.offset_stretches_time:
            return self.data
        ends = {name: getattr(self.data, name) for name in ("lower", "upper", "entry", "limit")}
        shrunk = {name: x * np.exp(-offset[0]) for name, x in ends.items() if x is not None}
        return replace(self.data, **shrunk)

    @cached_property
    def reparameterisations(self) -> list[Reparameterisation]:
        """The law's reparameterisations for these data."""
        return self.law.reparameterisations(self.baseline)

    @cached_property
    def boundaries(self) -> list[Boundary]:
        """The law's boundaries for these data."""
        return self.law.boundaries(self.data)

    @cached_property
    def latest(self) -> float:
        """The last finite time."""
        return float(np.where(self.data.failed, self.data.upper, self.data.lower).max(initial=0.0))

    def collapsed(self) -> Likelihood:
        """Return the same likelihood with equal rows as one, which is faster to search."""
        ties = equal_rows(self.data, self.covariates)
        return self if ties is None else self.resampled(*ties)

    def under(self, law: Law) -> Likelihood:
        """Return the same blocks under a law that groups them alike."""
        other = copy.copy(self)
        vars(other).update(vars(self), law=law, blocks=self.blocks)
        return other

    def with_new_counter(self) -> Likelihood:
        """Return the same likelihood with an evaluation counter of its own."""
        other = self.under(self.law)
        other.counter = EvaluationCounter()
        return other

    def resampled(self, rows: Array, weight: Array | None) -> Likelihood:
        """Return the likelihood of some rows, with new weights."""
        taken = Rows(self.data, self.covariates).take(rows, weight)
        other = Likelihood(self.law, self.layout, *taken)
        other.counter = self.counter
        return other

    def reduced(self, law: Law, layout: Layout) -> Likelihood:
        """Return the same rows under a model that has fewer covariates."""
        return Likelihood(law, layout, self.data, {x: self.covariates[x] for x in layout.inputs})

    def row_predictors(self, theta: Array) -> list[Value]:
        """Return each parameter's link value in every row of the data."""
        return self.layout.predictors(theta, self.layout.designs(self.covariates))

    def term(self, block: Block, theta: Array, order: int = 0, held: Collection[str] = ()) -> Value:
        """Return each unit's log probability in one block."""
        predictors = self.layout.predictors(theta, block.designs, order, held)
        return self.law.log_prob(block.group.times, predictors, block.group.window)

    def evaluate(self, theta: Array, order: int = 2, held: Collection[str] = ()) -> Derivatives:
        """Return the log-likelihood, with derivatives up to the given order."""
        self.counter.count()

        def sum_over(blocks: Sequence[Block]) -> Derivatives:
            sums = Sums(self.layout)
            for block in blocks:
                sums.add(self.term(block, theta, order, held), block.signed_weight, block.designs)
            return sums.result()

        if self.size <= _MOST_ROWS_TO_MIX and self.law.takes_mixed_intervals:
            return sum_over(self._mixed_blocks)
        return summed_by_block(sum_over, self.blocks, self.size)

    def values(self, thetas: Array) -> Array:
        """Return the log-likelihood at each line of a stack. NaN becomes minus infinity."""
        totals = np.zeros(len(thetas))
        for block in self.blocks:
            weight = block.signed_weight
            step = max(1, _CELLS_AT_ONCE // np.asarray(block.group.rows).size)
            for first in range(0, len(thetas), step):
                lines = slice(first, first + step)
                totals[lines] += (self.term(block, thetas[lines]) * weight).sum(axis=-1)
        return np.where(totals < np.inf, totals, -np.inf)

    def by_unit(
        self, theta: Array, order: int, held: Collection[str] = ()
    ) -> tuple[Array, Array, Array]:
        """Return the log-likelihood, the score and the count of one unit of each row.

        A last line stands for the units that have no row, with a count of zero if there are none.
        """
        values, counts = np.zeros(len(self.data) + 1), np.append(self.data.counts, 0.0)
        scores = np.zeros((len(values), self.layout.size * bool(order)))
        for block in self.unmerged_blocks():
            rows, sign = block.group.rows, -1.0 if block.group.window else 1.0
            if rows is None:
                rows, counts[-1] = np.array([-1]), block.weight[0]
            if block.firsts is not None:
                # A unit of several rows is counted at its first.
                counts[rows], rows = 0.0, rows[block.firsts]
                counts[rows] = block.weight
            term = self.term(block, theta, order, held)
            values[rows] += sign * value_of(term)
            if order:
                scores[rows] += sign * row_gradients(term, self.layout, block.designs, len(rows)).T
        return values, scores, counts


def _n_window_blocks(likelihood: Likelihood) -> int:
    return sum(block.group.window for block in likelihood.blocks)
