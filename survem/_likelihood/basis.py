"""Orthonormal coordinates for a design matrix.

Estimators work in these, so the centre, the scale and the correlation of the covariates
change neither their steps nor their accuracy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from survem._errors import DataError, listing
from survem._numerics.linalg import equilibrate
from survem._numerics.threads import in_order
from survem._types import Array

_ROWS = 8192
# The share of a column's variance that the earlier columns must leave unexplained.
_COLLINEAR = 1e-12


@dataclass(frozen=True, eq=False)
class Moments:
    """The sums and the sums of products of a design's rows, measured from one of them.

    So measured, a constant column is exactly zero.
    """

    count: int
    origin: Array
    total: Array
    products: Array

    @classmethod
    def of(cls, design: Array, used: Array) -> Moments:
        """Sum over the rows used, of which there must be one."""
        size, origin = len(design), design[:, np.argmax(used)].copy()

        def sums(first: int) -> tuple[Array, Array]:
            block, keep = design[:, first : first + _ROWS], used[first : first + _ROWS]
            block = (block if keep.all() else block[:, keep]) - origin[:, None]
            return block.sum(axis=1), block.dot(block.T)

        total, products = np.zeros(size), np.zeros((size, size))
        for part, more in in_order(sums, range(0, len(used), _ROWS), len(used)):
            total += part
            products += more
        return cls(int(used.sum()), origin, total, products)

    def __add__(self, other: Moments) -> Moments:
        """Pool two sets of rows. With g the gap between their origins, the other's rows move by g.

        So its total gains n g, and its products gain g total' + total g' + n g g'.
        """
        gap = other.origin - self.origin
        cross = np.outer(gap, other.total + other.count * gap / 2)
        total = self.total + other.total + other.count * gap
        products = self.products + other.products + cross + cross.T
        return Moments(self.count + other.count, self.origin, total, products)

    @property
    def covariance(self) -> Array:
        """The covariance of the columns."""
        mean = self.total / self.count
        return self.products / self.count - np.outer(mean, mean)


class Basis(NamedTuple):
    """The map from a design X, a column to a line, to Z = rotation (X - centre) + offset.

    If ``has_level``, the first line of Z is all ones. If not, ``offset`` is the mean of Z.
    ``coefficients`` turns coefficients of Z into those of X. If Z has been centred although it has
    no constant, ``removed_mean`` is what was taken from it.
    """

    centre: Array
    rotation: Array
    offset: Array
    coefficients: Array
    has_level: bool
    removed_mean: Array | None = None

    def centred(self) -> Basis:
        """Return the basis whose Z has a mean of zero."""
        return self._replace(offset=np.zeros(len(self.offset)), removed_mean=self.offset)

    def transform(self, design: Array) -> Array:
        """Return Z."""
        transformed = self.rotation @ (design - self.centre[:, None])
        if self.offset.any():
            transformed += self.offset[:, None]
        return transformed

    def invert(self, transformed: Array) -> Array:
        """Return the X of a Z."""
        centred = np.linalg.solve(self.rotation, transformed - self.offset[:, None])
        return centred + self.centre[:, None]

    @classmethod
    def fit(cls, moments: Moments, names: Sequence[str], shift: bool) -> Basis:
        """Orthonormalise a design, whose covariance is L L': Z = inverse(L) (X - centre).

        A constant column stays as the first line of Z. The design of a ``shift`` has no constant,
        so Z keeps its mean, unless the layout later centres it.
        """
        sample, size = moments.origin, len(moments.origin)
        covariance, centre = moments.covariance, sample + moments.total / moments.count
        constant = np.flatnonzero((np.diagonal(moments.products) == 0) & (sample != 0))
        if shift:
            rotation = _whiten(covariance, names, "the baseline")
            return cls(centre, rotation, rotation @ centre, rotation.T, False)
        if len(constant):
            level, others = int(constant[0]), np.delete(np.arange(size), constant[0])
            rotation = np.zeros((size, size))
            rotation[1:, others] = _whiten(
                covariance[np.ix_(others, others)],
                [names[i] for i in others.tolist()],
                names[level],
            )
            rotation[0, level], centre[level] = 1 / sample[level], 0.0
            coefficients = rotation.T.copy()
            coefficients[level, 1:] = -(rotation[1:] @ centre) / sample[level]
            return cls(centre, rotation, np.zeros(size), coefficients, True)
        rotation = _whiten(covariance + np.outer(centre, centre), names, None)
        ones = rotation @ centre
        has_level = abs(ones @ ones - 1) < 1e-9
        if has_level:
            turn = np.linalg.qr(np.column_stack([ones, np.eye(size)]))[0]
            rotation = (turn * np.sign(turn[:, 0] @ ones)).T @ rotation
        return cls(centre, rotation, rotation @ centre, rotation.T, bool(has_level))


def _whiten(moments: Array, names: Sequence[str], constant: str | None) -> Array:
    """Return the inverse Cholesky factor, or name the first column that adds nothing."""
    if not len(moments):
        return moments
    if not np.isfinite(moments).all():
        raise DataError(
            f"The terms {listing(names)} are too large to square in floating point. Rescale them."
        )
    scaled, scales = equilibrate(moments)
    root, failed_at = lapack.dpotrf(scaled, lower=True)
    weak = np.flatnonzero(
        np.diagonal(root)[: failed_at - 1 if failed_at else None] ** 2 < _COLLINEAR
    )
    if not failed_at and not len(weak):
        return lapack.dtrtri(root, lower=True)[0] / scales
    last = int(weak[0] if len(weak) else failed_at - 1)
    weights = np.linalg.lstsq(scaled[:last, :last], scaled[:last, last], rcond=None)[0]
    partners = [names[i] for i in np.flatnonzero(np.abs(weights) > 1e-6).tolist()]
    if partners:
        cause = f"follows from {listing(partners, 10)}"
    else:
        cause = f"does not vary, like {constant}" if constant else "is zero"
    raise DataError(
        f"The terms are collinear: in the rows that carry information, {names[last]!r} {cause}. "
        "Drop one of these terms."
    )


def first_redundant(moments: Moments, first: int) -> int | None:
    """Find a column, from ``first`` on, whose R-squared on a constant and those before it is 1."""
    scaled = equilibrate(moments.covariance)[0]
    for column in range(first, len(scaled)):
        earlier, shared = scaled[:column, :column], scaled[:column, column]
        explained = shared @ np.linalg.lstsq(earlier, shared, rcond=None)[0]
        if 1 - explained < 100 * _COLLINEAR:
            return column
    return None
