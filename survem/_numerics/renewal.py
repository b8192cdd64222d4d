"""The moments of a delayed renewal process, on a lattice of times.

The first event has the distribution G, and the gaps between later events have the distribution F.
Each is rounded to the points 0, 1, ..., n of a lattice, up or down at random so that its mean is
kept. The distribution function at the point k is then the mean of F over the cell from k to k + 1.
The error falls as the square of the cell's width, and does not build up over many renewals.

On the lattice a convolution is a product of power series, which the fast Fourier transform
evaluates. If f and g are the series of the masses, the renewal equation has the solutions

    u = f / (1 - f) for a new unit, and m = g + g u for the delayed process.

If only some events are counted, such as the failures from one cause, with the masses f' and g',
then u = f' / (1 - f) and m = g' + g u. The process starts afresh at every event, so the mean number
of sets of r events within a period is the coefficient sum of m u^(r - 1), with m cut to the period.

Times are in units of a cell's width, and run along the last axis.
"""

import numpy as np
from scipy import fft, special

from survem._numerics.quadrature import MEDIUM
from survem._types import Array

# A distribution function may be steep at 0, so the first cell has a rule of its own.
_FIRST_CELL, _OTHER_CELLS = MEDIUM.uniform, special.roots_sh_legendre(2)[0]
# A transform is this many times as long as the lattice, and damps its last point by this factor.
# The terms that wrap round are then below 1e-12, and rounding errors grow at most ten thousandfold.
_PADDING, _DAMPING = 3, 1e-4


def lattice_nodes(cells: int) -> Array:
    """Return the rising times at which ``RenewalProcess`` needs each distribution function."""
    later = np.arange(1, cells + 1)[:, None] + _OTHER_CELLS
    return np.append(special.expit(_FIRST_CELL.nodes), later)


def _cell_means(cdf: Array) -> Array:
    first, later = np.split(cdf, [len(_FIRST_CELL.nodes)], axis=-1)
    means = first @ _FIRST_CELL.weights[:, None], (later[..., ::2] + later[..., 1::2]) / 2
    return np.concatenate(means, axis=-1)


def rough_mean(cdfs: Array) -> Array:
    """Return G'(t) + F'(t) int G / int (1 - F) at the last node t, given as to ``RenewalProcess``.

    The time that is left after the first event is divided by the mean gap. This has the true mean
    count's limits for a short and for a long time, and lacks its waves in between.
    """
    f, g = _cell_means(cdfs[:2]).mean(axis=-1)
    return cdfs[-1, ..., -1] + cdfs[-2, ..., -1] * g / (1 - f)


class RenewalProcess:
    """The process of F and G, or of F, G, F' and G', stacked, each at ``lattice_nodes``."""

    def __init__(self, cdfs: Array) -> None:
        masses = np.diff(_cell_means(cdfs), prepend=0.0)
        # If every lifetime were rounded to 0, the count would be infinite.
        masses[0, ..., 0] = np.minimum(masses[0, ..., 0], 1 - 1e-9)
        self._points = np.arange(masses.shape[-1])
        self._damping = _DAMPING ** (self._points / self._points[-1])
        self._size = _PADDING * int(self._points[-1])
        self._first = masses[-1]
        f, g, *counted = self._series(masses[:3])
        self._of_new_unit = (counted[0] if counted else f) / (1 - f)
        self._later = self._coefficients(g * self._of_new_unit)

    def _series(self, masses: Array) -> Array:
        return fft.rfft(masses * self._damping, self._size)

    def _coefficients(self, series: Array) -> Array:
        return fft.irfft(series, self._size)[..., : len(self._points)] / self._damping

    def _reached(self, time: Array) -> Array:
        """Return how much of each point's mass is reached: it stands for the cell around it."""
        return np.where(time < 0, 0.0, np.clip(time - self._points + 0.5, 0.0, 1.0))

    def mean_after_first(self, end: Array) -> Array:
        """Return the mean count by a time, without the first event."""
        return np.maximum((self._later * self._reached(end)).sum(axis=-1), 0.0)

    def cumulants(self, begin: Array, end: Array) -> Array:
        """Return the mean, the variance and the third cumulant of the count N in a period.

        They follow from E[N], E[N (N - 1) / 2] and E[N (N - 1) (N - 2) / 6]. A negative ``begin``
        takes in the events at time 0.
        """
        events, before, by_end = self._first + self._later, self._reached(begin), self._reached(end)
        mean = (events * np.maximum(by_end - before, 0.0)).sum(axis=-1)
        series = self._series(events * (1 - before)) * self._of_new_unit
        pairs, triples = (
            np.where(mean > 0, (self._coefficients(each) * by_end).sum(axis=-1), 0.0)
            for each in (series, series * self._of_new_unit)
        )
        square, cube = mean + 2 * pairs, mean + 6 * pairs + 6 * triples
        return np.array([mean, square - mean**2, cube - 3 * mean * square + 2 * mean**3])
