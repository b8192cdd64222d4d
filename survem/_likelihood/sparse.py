"""Designs that are mostly zeros, as that of a factor with many levels is."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from survem._likelihood.basis import Basis
from survem._types import Array

_FEWEST_COLUMNS, _ROWS_PER_COLUMN, _MOST_FILLED = 48, 4, 0.1
# Sums are rotated after they are taken, which loses the square of this in precision.
_MOST_CANCELLATION = 1e3


class SparseDesign:
    """An orthonormal design, kept as the product of a small matrix and a sparse one."""

    # So that an array on the left of @ leaves the product to this class.
    __array_ufunc__ = None

    def __init__(self, mixing: Array, rows: Any) -> None:
        self.mixing, self.rows = mixing, rows

    def __getitem__(self, index: tuple[slice, slice]) -> SparseDesign:
        return SparseDesign(self.mixing, self.rows[index[1]])

    def __rmatmul__(self, coefficients: Array) -> Array:
        return (self.rows @ (coefficients @ self.mixing).T).T

    def dot(self, by_row: Array) -> Array:
        """Multiply by a value for each row, or by a matrix with a line for each."""
        return self.mixing @ (self.rows.T @ by_row)


def compact_design(basis: Basis, design: Array) -> Any:
    """Return ``basis.transform``, as a ``SparseDesign`` if that is faster and as exact."""
    size, n_rows = design.shape
    if size < _FEWEST_COLUMNS or n_rows < _ROWS_PER_COLUMN * size:
        return basis.transform(design)
    filled = design.T != 0
    if np.count_nonzero(filled) > _MOST_FILLED * design.size:
        return basis.transform(design)
    rows, columns = np.divmod(np.flatnonzero(filled), size)
    # Only a column without zeros can be centred, and only such a one can lie far from its centre.
    shift = np.where(np.bincount(columns, minlength=size) == n_rows, basis.centre, 0.0)
    values = design[columns, rows] - shift[columns]
    lengths = np.sqrt(np.bincount(columns, values**2, size) / n_rows)
    if np.abs(basis.rotation * lengths).max() > _MOST_CANCELLATION:
        return basis.transform(design)
    entries = sparse.csr_array((values, (rows, columns)), (n_rows, size))
    return SparseDesign(
        np.hstack([basis.rotation, basis.transform(shift[:, None])]),
        sparse.hstack([entries, sparse.csr_array(np.ones((n_rows, 1)))], "csr"),
    )


def weighted_products(left: Any, weight: Array, right: Any) -> Array:
    """Return the sum over the rows of weight times the outer product of two designs."""
    if type(left) is SparseDesign and type(right) is SparseDesign:
        products = left.rows.T @ right.rows.multiply(weight[:, None]).tocsr()
        return left.mixing @ (products @ right.mixing.T)
    if type(right) is SparseDesign:
        return right.dot((left * weight).T).T
    return left.dot((right * weight).T)
