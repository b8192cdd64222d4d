"""A slow function of a positive number, replaced by polynomials wherever they agree with it."""

from collections.abc import Callable

import numpy as np

from survem._types import Array

_CELLS, _DEGREE, _AGREEMENT = 2048, 5, 1e-12
# The range of the table, in logs about its centre.
_BELOW, _ABOVE = 38.0, 10.0
_FITTED = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
_CHECKED = np.array([0.21, 0.52, 0.97])


class Tabulated:
    """Interpolates on equal cells of log x, and calls the function itself where that fails a check.

    So a kink, a jump or an underflow costs time, and no accuracy.
    """

    def __init__(self, function: Callable[[Array], Array], centre: float) -> None:
        self._function = function
        self._first, self._step = np.log(centre) - _BELOW, (_BELOW + _ABOVE) / _CELLS
        places = np.append(_FITTED, _CHECKED)
        values = function(np.exp(self._first + self._step * (places[:, None] + np.arange(_CELLS))))
        powers, (fitted, checked) = np.vander(places, _DEGREE + 1), np.split(values, [_DEGREE + 1])
        coefficients = np.linalg.inv(powers[: _DEGREE + 1]) @ (fitted - fitted[0])
        coefficients[-1] += fitted[0]
        errors = np.abs(powers[_DEGREE + 1 :] @ coefficients - checked)
        agrees = np.all(errors < _AGREEMENT * (1 + np.abs(checked)), axis=0)
        #: The lower end of each cell that failed its check.
        self.rough = np.exp(self._first + self._step * np.flatnonzero(~agrees))
        worst = errors.max(axis=0)
        (alone,) = (
            ~agrees[1:-1] & (worst[1:-1] > 30 * np.maximum(worst[:-2], worst[2:]))
        ).nonzero()
        #: The ends of each such cell whose neighbours fit far better, as they do beside a kink.
        self.isolated = np.exp(self._first + self._step * (alone + np.array([[1], [2]])))
        # One more cell at each end stands for all that lies outside the table.
        self._coefficients = np.pad(
            np.where(agrees, coefficients, np.nan), ((0, 0), (1, 1)), constant_values=np.nan
        )

    def __call__(self, x: Array, at_zero: float) -> Array:
        """Return the function's values, and ``at_zero`` wherever x is not positive."""
        place = (np.log(np.maximum(x, 1e-300)) - (self._first - self._step)) / self._step
        cell = np.clip(place, 0, _CELLS + 1).astype(np.intp)
        place -= cell
        values = self._coefficients[0].take(cell)
        for line in self._coefficients[1:]:
            values *= place
            values += line.take(cell)
        values[x <= 0] = at_zero
        if (unknown := np.isnan(values)).any():
            values[unknown] = self._function(x[unknown])
        return values


def kinks_between(function: Callable[[Array], Array], start: Array, end: Array) -> Array:
    """Locate a kink or a jump in each interval, by closing in on the largest fourth difference."""
    for _ in range(8 * bool(len(start))):
        grid = np.linspace(start - (end - start) / 8, end + (end - start) / 8, 161)
        first = np.abs(np.diff(function(grid), 4, axis=0)).argmax(axis=0)
        start, end = np.take_along_axis(grid, first + np.array([[0], [4]]), axis=0)
    return (start + end) / 2
