"""Covariances of theta. Parameters that are held have zeros in their lines and columns."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

import numpy as np

from survem._errors import DataError
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._numerics.linalg import inverse
from survem._types import Array

#: The robust values of ``cov_type``. As in statsmodels' likelihood models, HC1 to HC3 are HC0.
SANDWICHES = ("HC0", "HC1", "HC2", "HC3", "cluster")


class Scores(NamedTuple):
    """Each row's estimating equations and count. A last line is for units that have no row."""

    by_unit: Array
    counts: Array

    @classmethod
    def of(
        cls, theta: Array, held: Collection[str], sampled: bool, likelihood: Likelihood
    ) -> Scores:
        """Return the scores of the parameters that are not held."""
        _, by_unit, counts = likelihood.by_unit(theta, 1, held)
        return cls(by_unit[:, free_entries(likelihood.layout, held)], counts).weighted(sampled)

    def weighted(self, sampled: bool) -> Scores:
        """If the counts are sampling weights, make each row one unit with a weighted score."""
        if not sampled:
            return self
        return Scores(self.by_unit * self.counts[:, None], (self.counts > 0) * 1.0)

    def products(self) -> Array:
        """Return the sum over the units of each score's outer product."""
        return (self.by_unit.T * self.counts) @ self.by_unit

    def by_group(self, groups: Array) -> Array:
        """Return a line for each group, numbered from 0: its units, and then its total score."""
        if self.counts[-1]:
            raise DataError(
                'cov_type="cluster" needs a group for every unit, and unseen units have none.'
            )
        columns = [1.0, *self.by_unit[:-1].T]
        return np.transpose([np.bincount(groups, self.counts[:-1] * each) for each in columns])


class Meat(NamedTuple):
    """The middle of a sandwich, and the numbers of groups and of units if it is clustered."""

    products: Array
    n_groups: int = 0
    n_units: float = 0.0
    #: For two-way clusters, the meats of the second grouping and of the cells of both.
    crossed: tuple[Meat, Meat] | None = None

    @classmethod
    def of_groups(cls, totals: Array) -> Meat:
        """Take what ``Scores.by_group`` returns for some whole groups."""
        units, scores = totals[:, 0], totals[:, 1:]
        return cls(scores.T @ scores, int(np.count_nonzero(units)), units.sum())

    def sandwich(self, bread: Array, correct: bool = False) -> Array:
        """Return the sandwich B M B', where the ``bread`` B (p, k) turns k equations into theta.

        The meat M (k, k) is the sum of s s' over the independent units or groups, with scores s.
        For G groups of n units in all, ``correct`` multiplies M by G / (G - 1) · (n - 1) / (n - k).
        Two-way clusters give the sum of the two groupings' sandwiches, less that of their cells.
        """
        if self.crossed:
            first, second, both = (
                each.sandwich(bread, correct)
                for each in (self._replace(crossed=None), *self.crossed)
            )
            return first + second - both
        products, groups, units, _ = self
        if units and groups < 2:
            raise DataError('cov_type="cluster" needs at least two groups.')
        if units and correct:
            products = products * groups / (groups - 1) * (units - 1) / (units - len(products))
        covariance = bread @ products @ bread.T
        return (covariance + covariance.T) / 2


#: Gives the scores of a likelihood's rows, or of a partition's.
ScoresOf = Callable[[Likelihood], Scores]


class Groups(Protocol):
    """Independent groups of rows."""

    def meat(self, likelihood: Likelihood, scores_of: ScoresOf) -> Meat:
        """Return the sum of the outer products of the groups' scores."""


class Numbered(NamedTuple):
    """Groups of rows that are in memory, numbered from 0."""

    codes: Array

    def meat(self, likelihood: Likelihood, scores_of: ScoresOf) -> Meat:
        return Meat.of_groups(scores_of(likelihood).by_group(self.codes))


class Crossed(NamedTuple):
    """Two groupings of rows that are in memory. The first has no more groups than the second."""

    first: Array
    second: Array

    def meat(self, likelihood: Likelihood, scores_of: ScoresOf) -> Meat:
        scores = scores_of(likelihood)
        cells = np.unique(self.first * (self.second.max() + 1) + self.second, return_inverse=True)[
            1
        ]
        first, second, both = (Meat.of_groups(scores.by_group(each)) for each in (*self, cells))
        return first._replace(crossed=(second, both))


def meat_of(likelihood: Likelihood, scores_of: ScoresOf, groups: Groups | None = None) -> Meat:
    """Return the middle of a sandwich, for independent groups or else independent units."""
    if groups is not None:
        return groups.meat(likelihood, scores_of)
    return Meat(likelihood.summed(_products, scores_of))


def _products(likelihood: Likelihood, scores_of: ScoresOf) -> Array:
    return scores_of(likelihood).products()


def free_entries(layout: Layout, held: Collection[str]) -> Array:
    """Tell which entries of theta are not held."""
    free = np.ones(layout.size, bool)
    for name in held:
        free[layout.by_name[name].place] = False
    return free


def invert_information(information: Array, free: Array) -> Array:
    """Invert the free part of an information matrix."""
    if free.all():
        return inverse(information)
    covariance, block = np.zeros(information.shape), np.ix_(free, free)
    covariance[block] = inverse(information[block])
    return covariance
