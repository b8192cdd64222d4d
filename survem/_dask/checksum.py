"""Noticing that a partition's rows have changed between two passes.

A hash would be too strict: a column that Dask computes after a shuffle may differ in its last
digits from pass to pass, and the rows may come in another order. So the checksum is made of sums.
Each column v_j that the likelihood reads is divided by its root mean square s_j, and each row is
reduced to one number, z = sum_j c_j v_j / s_j, with fixed irrational c_j. The checksum holds the
s_j and the first three moments of z. Those moments hold products of different columns, so they also
change when a sign does, or when a value moves from one row to another.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survem._likelihood.rows import Rows
from survem._types import Array

_ROUNDING = 1e-11
#: Stands for the log of infinity, and its negative for the log of 0.
_LARGEST_LOG = 100.0


class Checksum(NamedTuple):
    """A summary of some rows that depends neither on their order nor on rounding."""

    n_rows: int
    scales: Array
    moments: Array

    @classmethod
    def of(cls, rows: Rows) -> Checksum:
        """Summarise a partition that has rows."""
        size, scales = len(rows.data), []
        z = np.zeros(size)
        for j, column in enumerate(_columns(rows)):
            scales.append(np.sqrt(column @ column / size))
            z += column * (np.sqrt(j + np.pi) / (scales[-1] or 1.0))
        return cls(size, np.array(scales), np.array([z.sum(), z @ z, z**2 @ z]) / size)

    def matches(self, other: Checksum) -> bool:
        """Tell whether two checksums are of the same rows."""
        rounding = _ROUNDING * self.moments[1] ** np.array([0.5, 1.0, 1.5])
        return (
            (self.n_rows, len(self.scales)) == (other.n_rows, len(other.scales))
            and np.allclose(self.scales, other.scales, _ROUNDING, 0)
            and np.allclose(self.moments, other.moments, _ROUNDING, rounding)
        )


def _columns(rows: Rows) -> Iterator[Array]:
    """Yield the logs of the times, the counts and the causes, and then the design columns."""
    for values in rows.data.arrays().values():
        if values is not None:
            logs = np.log(np.atleast_2d(values), dtype=float)
            yield from logs.clip(-_LARGEST_LOG, _LARGEST_LOG, out=logs)
    for design in rows.covariates.values():
        yield from design
