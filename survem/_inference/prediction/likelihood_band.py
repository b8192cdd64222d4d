"""Bands of predictions from the likelihood ratio."""

from collections.abc import Sequence

import numpy as np

from survem._inference.bounds.methods import LikelihoodBounds
from survem._inference.hypotheses import Hypotheses, OfPredictions
from survem._inference.prediction.bands import Band
from survem._inference.prediction.delta import RowParameters
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sketch import Sketch
from survem._types import Array, Predictors


class LikelihoodBand(Band):
    """A band that can also take its ends from the profile or by calibration."""

    _parameters: RowParameters

    def ends_by(
        self, bounds: LikelihoodBounds, reaches: Sequence[float], knots: int | None = None
    ) -> list[Array]:
        """Return the ends from the likelihood ratio, at these normal quantiles.

        With ``knots``, only so many cells of a single row are solved. The others reach as many
        standard errors as their neighbours do.
        """
        ends = np.array(np.broadcast_arrays(*self.ends(-reaches[0], reaches[1]), self.value)[:2])
        shape, asked = ends.shape[1:], np.isfinite(reaches)
        linked, spread, at, age = (
            np.broadcast_to(x, shape).ravel()
            for x in (self._linked, self._spread, self._at, self._age)
        )
        # A value such as S(0) is exact, but an infinite or zero quantile may be neither for sure.
        uncertain = np.isfinite(linked) if not self._is_quantile else (at > 0) & (at < 1)
        uncertain &= (spread != 0) | self._is_quantile
        (cells,) = (uncertain & (bounds.root.problem.coordinates.size > 0)).nonzero()
        if not len(cells):
            return list(ends)
        chosen, same = self._distinct(cells, shape, at, age)
        if knots is not None:
            chosen = cells[np.unique(np.linspace(0, len(cells) - 1, knots).astype(int))]
        hypotheses = self._hypotheses(
            bounds, chosen // shape[1], *(x[chosen] for x in (linked, spread, at, age))
        )
        solved = bounds.solve(
            hypotheses, np.arange(len(chosen)), (self.rising * np.array(reaches)[asked]).tolist()
        )
        for side, values in zip(np.flatnonzero(asked), solved, strict=True):
            if knots is None:
                values = values[same]
            else:
                errors = np.clip((values - linked[chosen]) / spread[chosen], -1e6, 1e6)
                values = linked[cells] + spread[cells] * np.interp(cells, chosen, errors)
            ends[side].flat[cells] = self._quantity.invert(values, at[cells], age[cells])
        return list(ends)

    def _distinct(self, cells: Array, shape: tuple[int, ...], *asked: Array) -> tuple[Array, Array]:
        """Return one of each set of equal cells, and each cell's place among those."""
        lines = [design[:, cells // shape[1]] for design in self._parameters.designs.values()]
        keys = np.vstack([*(x[cells] for x in asked), *lines])
        _, firsts, same = np.unique(keys, return_index=True, return_inverse=True, axis=1)
        return cells[firsts], same.ravel()

    def _hypotheses(
        self,
        bounds: LikelihoodBounds,
        rows: Array,
        linked: Array,
        spread: Array,
        at: Array,
        age: Array,
    ) -> Hypotheses:
        fit, quantity = bounds.fit, self._quantity

        def excess(params: Predictors, cells: Array, values: Array) -> Array:
            asked = self._lifetime(params), at[cells], age[cells]
            return (
                quantity.excess(*asked, values)
                if quantity.excess
                else quantity.linked(*asked) - values
            )

        steps = {
            i: np.where(
                error > 0,
                1e-3 * error
                if fit.layout.slots[i].parameter.has_unit
                else np.clip(1e-2 * error, 1e-6, 1e-3),
                1e-3,
            )
            .ravel()
            .take(rows, mode="clip")
            for i, error in self._parameters.errors().items()
            if fit.layout.slots[i].parameter.name not in bounds.root.problem.held
        }
        designs = {i: design[:, rows] for i, design in self._parameters.designs.items()}
        start = np.where(np.isfinite(linked), linked, fit.data.likelihood.roughly(_centre))
        spread = np.where(spread > 0, np.minimum(spread, 2.0), 1.0)
        return OfPredictions(fit.layout, excess, designs, steps, start, spread)


def _centre(likelihood: Likelihood) -> float:
    return Sketch.of(likelihood.data).centre
