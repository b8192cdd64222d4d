"""Adaptive Gauss-Kronrod quadrature of many positive integrands at once, in logs.

Each panel takes the 10-point Gauss rule and its 21-point Kronrod extension, and is divided until
the two agree. The Kronrod sum is kept, whose error is far smaller than that difference. The nodes
are returned, so that derivatives and expectations can be taken on them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from survem._types import Array

_DEEPEST, _MOST_PANELS_PER_ROW = 16, 400
# The variable is a log or a logit, so a feature of a smooth integrand is about one unit wide.
_RESOLVED_WIDTH = 7.0


def _kronrod_rule(n: int) -> tuple[Array, Array, Array]:
    """Return 2n + 1 nodes on (0, 1), with Kronrod's weights and with Gauss's, of which n are not 0.

    The added nodes are the roots of the polynomial of degree n + 1 whose product with Legendre's
    P_n is orthogonal to every polynomial of degree n or less.
    """
    x, w = legendre.leggauss(2 * n)
    basis = legendre.legvander(x, n + 1)
    products = (basis[:, :-1].T * w * basis[:, n]) @ basis
    added = legendre.legroots(np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1.0))
    nodes, gauss = np.empty(2 * n + 1), np.zeros(2 * n + 1)
    nodes[::2], (nodes[1::2], gauss[1::2]) = added, legendre.leggauss(n)
    kronrod = np.linalg.solve(legendre.legvander(nodes, 2 * n).T, np.eye(2 * n + 1)[0])
    return (1 + nodes) / 2, kronrod, gauss / 2


_NODES, _KRONROD, _GAUSS = _kronrod_rule(10)
# The two sums differ by a multiple of the interpolant's last Legendre coefficient. That may be near
# 0 by chance, so the coefficient before it counts too.
_LEGENDRE = legendre.legvander(2 * _NODES - 1, 20)
_NULL_RULES = np.linalg.inv(_LEGENDRE)[-2:] * (_GAUSS @ _LEGENDRE[:, -1])


class Panels(NamedTuple):
    """Intervals of the variable of integration, each cut from the range numbered ``piece``."""

    piece: Array
    start: Array
    width: Array

    @classmethod
    def cut(cls, start: Array, end: Array, edges: tuple[float, ...]) -> "Panels":
        """Cut some ranges at those of the edges that lie within them."""
        ends = np.clip(np.array([-np.inf, *edges, np.inf])[:, None], start, np.fmax(start, end))
        widths = np.diff(ends, axis=0)
        line, piece = (widths > 0).nonzero()
        return cls(piece, ends[line, piece], widths[line, piece])

    def divided(self, which: Array, parts: int) -> "Panels":
        """Cut the selected panels into equal parts."""
        width = self.width[which] / parts
        start = self.start[which] + width * np.arange(parts)[:, None]
        return Panels(np.tile(self.piece[which], parts), start.ravel(), np.tile(width, parts))


class Nodes(NamedTuple):
    """A rule with the shape (nodes, panels). ``parts`` of each panel's integral add up to one."""

    rows: Array
    points: Array
    parts: Array
    log_integral: Array


def adapt(
    integrand: Callable[[Array, Array], tuple[Array, Array]],
    panels: Panels,
    rows: Array,
    n_rows: int,
    tolerance: float,
    smooth: bool,
) -> Nodes:
    """Divide the panels until each one's error is within a tolerance of its row's whole integral.

    ``rows`` gives the row of each piece. ``integrand(piece, z)`` takes z of shape (nodes, panels).
    It returns the points that z stands for, and the log of the integrand there. ``smooth`` promises
    that it has no kink within a piece.
    """
    found, settled = [], np.full(n_rows, -np.inf)
    for depth in range(_DEEPEST + 1):
        owner = rows[panels.piece]
        points, logs = integrand(panels.piece, panels.start + panels.width * _NODES[:, None])
        logs = np.fmax(logs, -np.inf)
        peak = np.maximum(logs.max(axis=0), -1e300)
        heights = np.exp(logs - peak)
        mean = _KRONROD @ heights
        log_integral = peak + np.log(mean * panels.width)
        total = np.logaddexp(settled, log_sum_by(owner, log_integral, n_rows))[owner]
        resolved = smooth & (panels.width <= _RESOLVED_WIDTH)
        error = _error(heights, mean, resolved) * np.exp(log_integral - total)
        # Far in a tail, rounding leaves the log no more than so many significant digits.
        rough = error > tolerance * np.maximum(1.0, np.abs(total) / 100)
        rough &= np.bincount(owner, rough, n_rows)[owner] < _MOST_PANELS_PER_ROW
        rough &= depth < _DEEPEST
        (kept,) = (~rough & (mean > 0)).nonzero()
        parts = heights[:, kept] * (_KRONROD[:, None] / mean[kept])
        found.append(Nodes(owner[kept], points[:, kept], parts, log_integral[kept]))
        if not rough.any():
            break
        settled = np.logaddexp(settled, log_sum_by(owner[kept], log_integral[kept], n_rows))
        panels = panels.divided(rough, 2 if depth < 2 else 4)
    return Nodes(*(np.concatenate(field, axis=-1) for field in zip(*found, strict=True)))


def _error(heights: Array, mean: Array, resolved: Array) -> Array:
    """Estimate the relative error of Kronrod's sum, from its relative difference from Gauss's.

    The rules have the degrees 31 and 19, so where the nodes resolve the integrand the error is
    about the difference to the power 1.5. If the sums are far apart, both may have missed a peak.
    """
    difference = np.hypot(*(_NULL_RULES @ heights)) / mean
    error = np.where(resolved, 10 * difference**1.5, difference)
    return np.where(difference > 0.05, 1e3, error)


def log_sum_by(rows: Array, logs: Array, n_rows: int) -> Array:
    """Return log sum exp of the terms that belong to each row."""
    np.maximum.at(peak := np.full(n_rows, -1e300), rows, logs)
    return peak + np.log(np.bincount(rows, np.exp(logs - peak[rows]), n_rows))
