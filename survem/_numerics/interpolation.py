"""Curves that are dear to compute, from their values at a few well-chosen points."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from survem._types import Array


def refined_curves(
    solve: Callable[[Array], Array], x: Array, knots: Array, tolerance: float
) -> Array:
    """Return some curves at each of the rising points x, of shape (curves, points).

    ``solve`` gives the curves at some positions in x, and is first asked for the positions
    ``knots``. Where a value is further than ``tolerance`` from the chord between its neighbours,
    the intervals on both sides are cut in three. Monotone cubics join the values.
    """
    values = solve(knots)
    while True:
        known = x[knots]
        slopes = np.diff(values) / np.diff(known)
        off_chord = np.diff(slopes) / (1 / np.diff(known)[:-1] + 1 / np.diff(known)[1:])
        bent = knots[1:-1][(np.abs(off_chord) > tolerance).any(axis=0)]
        rough = np.isin(knots[:-1], bent) | np.isin(knots[1:], bent)
        thirds = knots[:-1] + np.outer([1, 2], np.diff(knots)) // 3
        if not len(new := np.setdiff1d(thirds[:, rough], knots)):
            break
        knots, order = np.unique(np.append(knots, new), return_index=True)
        values = np.hstack([values, solve(new)])[:, order]
    return (
        values if len(knots) == len(x) else interpolate.pchip_interpolate(known, values, x, axis=1)
    )
