"""Many small samples of one model, whose likelihoods are evaluated together."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from survem._data.observations import Observations
from survem._likelihood.law import Law, mixed
from survem._likelihood.layout import Layout, of_rows
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.simulation import law_for, n_unseen
from survem._likelihood.sums import Derivatives
from survem._numerics.autodiff import Jet, value_of
from survem._types import Array, Value

#: About as many rows as the processor's cache serves well.
STACK_ROWS = 16_384
# Beyond these sizes, one sample's own evaluation has little overhead to save.
_MOST_ROWS, _MOST_PARAMETERS = 1_500, 16
_MOST_ROWS_TO_MIX = 200


class Samples(NamedTuple):
    """Samples one after another. ``owner`` numbers each row's sample, in rising order.

    ``rows`` are those of the template likelihood from which the covariates come. ``n_drawn`` counts
    a sample's units, seen or not, for a law that asks.
    """

    rows: Array
    data: Observations
    owner: Array
    size: int
    n_drawn: float = 0.0

    def between(self, first: int, last: int) -> Samples:
        """Select the samples from one number up to another."""
        part = slice(*np.searchsorted(self.owner, [first, last]))
        owner = self.owner[part] - first
        return Samples(self.rows[part], self.data.take(part), owner, last - first, self.n_drawn)

    def likelihood(self, template: Likelihood, number: int) -> Likelihood:
        """Return the likelihood of one sample."""
        rows, data, *_ = self.between(number, number + 1)
        covariates = {name: of_rows(each, rows) for name, each in template.covariates.items()}
        return Likelihood(
            law_for(template.law, self.n_drawn, data), template.layout, data, covariates
        )

    def total(self, by_row: Value) -> Array:
        """Count the units of each sample, weighted by a value for each row."""
        return np.bincount(self.owner, self.data.counts * by_row, self.size)


class Stack(Protocol):
    """The likelihoods of several samples, each at a theta of its own."""

    def evaluate(self, thetas: Array, held: Collection[str]) -> Derivatives:
        """Return the values, gradients and Hessians, with a first axis for the samples."""

    def take(self, keep: Array) -> Stack:
        """Select samples by a mask."""


def is_worth_stacking(template: Likelihood, n_rows: float) -> bool:
    """Tell whether samples of so many rows gain from being evaluated together."""
    return (
        template.in_memory
        and not template.clustered
        and n_rows <= _MOST_ROWS
        and 0 < template.layout.size <= _MOST_PARAMETERS
    )


def stack_of(template: Likelihood, samples: Samples, mix: bool = False) -> Stack:
    """Return the likelihoods of some samples under the template's model.

    With ``mix``, failures and survivors share a group if the law allows, and ties seldom merge.
    """
    if not is_worth_stacking(template, len(samples.rows) / samples.size):
        return _Apart([samples.likelihood(template, number) for number in range(samples.size)])
    layout, data = template.layout, samples.data
    law = law_for(template.law, samples.n_drawn * samples.size, data)
    parts = []
    for group in mixed(law.groups(data)) if mix and law.takes_mixed_intervals else law.groups(data):
        if group.rows is None:
            unseen = samples.n_drawn - samples.total(np.ones(len(data)))
            (owner,) = unseen.nonzero()
            parts.append(_Part(group.times, False, unseen[owner], owner, None))
            continue
        owner, rows = samples.owner[group.rows], samples.rows[group.rows]
        weight = np.ones(len(rows)) if group.weight is None else group.weight
        times, lines = group.times, [line[rows] for x in template.covariates.values() for line in x]
        # Survivors that were censored together follow one another, and become one row.
        differs = np.any(
            [key[1:] != key[:-1] for key in (owner, *times.identifiers(), *lines)], axis=0
        )
        if differs.sum() < 0.8 * len(differs):
            firsts = np.flatnonzero(np.append(True, differs))
            times, owner, rows = times.take(firsts), owner[firsts], rows[firsts]
            weight = np.add.reduceat(weight, firsts)
        designs = layout.designs(template.covariates, rows)
        parts.append(_Part(times, group.window, weight, owner, designs))
    return _Together(law, layout, parts)


def copies_of(likelihood: Likelihood, count: int) -> Stack:
    """Return so many copies of one likelihood."""
    size = likelihood.n_rows
    if count < 3 or not is_worth_stacking(likelihood, size):
        return _Apart([likelihood] * count)
    rows = np.tile(np.arange(size), count)
    n_drawn = likelihood.data.n_units + n_unseen(likelihood.law)
    owner = np.repeat(np.arange(count), size)
    samples = Samples(rows, likelihood.data.take(rows), owner, count, n_drawn)
    return stack_of(likelihood, samples, mix=size <= _MOST_ROWS_TO_MIX)


class _Part(NamedTuple):
    """One group of rows from all the samples. Without designs, it has a count for each sample."""

    times: Any
    window: bool
    weight: Array
    owner: Array
    designs: dict[int, Array] | None


class _Together:
    def __init__(self, law: Law, layout: Layout, parts: Sequence[_Part]) -> None:
        self._law, self._layout = law, layout
        self._parts = [part for part in parts if len(part.owner)]
        self._firsts = [np.flatnonzero(np.diff(part.owner, prepend=-1)) for part in self._parts]

    def take(self, keep: Array) -> Stack:
        numbers, parts = np.cumsum(keep) - 1, []
        for times, window, weight, owner, designs in self._parts:
            (rows,) = keep[owner].nonzero()
            kept = designs and {i: design.take(rows, axis=1) for i, design in designs.items()}
            parts.append(_Part(times.take(rows), window, weight[rows], numbers[owner[rows]], kept))
        return _Together(self._law, self._layout, parts)

    def evaluate(self, thetas: Array, held: Collection[str]) -> Derivatives:
        """Apply the chain rule of ``Sums``, with a sum over the rows of each sample."""
        size, count, slots = self._layout.size, len(thetas), self._layout.slots
        value = np.zeros(count)
        gradient = np.zeros((size, count))
        hessian = np.zeros((size, size, count))
        for part, firsts in zip(self._parts, self._firsts, strict=True):
            term, designs = self._term(part, thetas, held), part.designs or {}
            weight = -part.weight if part.window else part.weight
            present = slice(None) if len(firsts) == count else part.owner[firsts]
            value[present] += np.add.reduceat(weight * value_of(term), firsts)
            if type(term) is not Jet:
                continue
            for i, slope in term.grad.items():
                by_row = weight * slope * designs[i] if i in designs else weight * slope
                gradient[slots[i].place, present] += np.add.reduceat(by_row, firsts, axis=-1)
            for (i, j), curvature in (term.hess or {}).items():
                by_row = weight * curvature
                by_row = by_row * designs[j] if j in designs else by_row
                by_row = by_row * designs[i][:, None] if i in designs else by_row
                block = slots[i].place, slots[j].place, present
                hessian[block] += np.add.reduceat(by_row, firsts, axis=-1)
        for _, place, *_ in slots:
            hessian[place.stop :, place] = hessian[place, place.stop :].swapaxes(0, 1)
        return Derivatives(value, gradient.T, np.moveaxis(hessian, -1, 0))

    def _term(self, part: _Part, thetas: Array, held: Collection[str]) -> Value:
        if part.designs is not None:
            by_row = thetas.T.take(part.owner, axis=1)
            params = self._layout.row_by_row(by_row, part.designs, held)
            return self._law.log_prob(part.times, params, part.window)
        # The law may sum over an axis of its own, so the samples run down a column.
        term = self._law.log_prob(
            part.times, self._layout.predictors(thetas[part.owner], {}, 2, held)
        )
        return term.map(np.ravel(term.value), np.ravel) if type(term) is Jet else np.ravel(term)


class _Apart:
    def __init__(self, likelihoods: Sequence[Likelihood]) -> None:
        self._likelihoods = likelihoods

    def take(self, keep: Array) -> Stack:
        return _Apart(list(itertools.compress(self._likelihoods, keep)))

    def evaluate(self, thetas: Array, held: Collection[str]) -> Derivatives:
        found = (
            each.evaluate(theta, 2, held)
            for each, theta in zip(self._likelihoods, thetas, strict=True)
        )
        return Derivatives(*map(np.array, zip(*found, strict=True)))
