"""Adaptive quadrature of many integrals at once, for survival functions that have kinks.

Each panel takes the 4-point Gauss-Lobatto rule and its 7-point Kronrod extension, and is halved
until the two agree. Both rules use the panel's ends, so no fall of a survival function is missed.
"""

from collections.abc import Callable

import numpy as np

from survem._types import Array

_NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12
_TOLERANCE, _MOST_HALVINGS, _MOST_PANELS_PER_PIECE = 1e-10, 200, 2_000


def running_integrals(function: Callable[[Array, Array], Array], edges: Array) -> Array:
    """Return the integral of a positive function from each line's first edge to each later edge.

    ``edges`` has the shape (lines, k + 1), and rises along each line. The result has the shape
    (lines, k). ``function(pieces, x)`` takes x of shape (nodes, panels), and the number of each
    panel's piece among the lines * k pieces between the edges.
    """
    shape = len(edges), edges.shape[1] - 1
    low, width = edges[:, :-1].ravel(), np.diff(edges).ravel()
    (pieces,) = (width > 0).nonzero()
    low, width, settled = low[pieces], width[pieces], np.zeros(len(width))
    for _ in range(_MOST_HALVINGS):
        heights = function(pieces, low + width * _NODES[:, None])
        areas = width * (_KRONROD @ heights)
        errors = np.abs(areas - width * (_LOBATTO @ heights))
        running = (settled + np.bincount(pieces, areas, len(settled))).reshape(shape).cumsum(axis=1)
        rough = errors > _TOLERANCE * running.ravel()[pieces]
        if not 0 < rough.sum() < _MOST_PANELS_PER_PIECE * len(edges) + len(settled):
            break
        settled += np.bincount(pieces[~rough], areas[~rough], len(settled))
        pieces, low, half = np.tile(pieces[rough], 2), low[rough], width[rough] / 2
        low, width = np.append(low, low + half), np.tile(half, 2)
    return running
