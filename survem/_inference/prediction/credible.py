"""Predictions from posterior draws."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from survem._inference.prediction.bands import Band
from survem._types import Array


class CredibleBand(Band):
    """One row, with a draw on each line of the parameters."""

    @property
    def _draws(self) -> Array:
        return np.atleast_2d(self._invert(self._link_scale))

    def _quantile(self, prob: float) -> Array:
        return np.quantile(self._draws, prob, axis=0, method="inverted_cdf")

    @property
    def value(self) -> Array:
        return self._quantile(0.5)

    @property
    def error(self) -> Array:
        draws = self._draws
        return np.where(np.isinf(draws).any(axis=0), np.inf, draws.std(axis=0))

    def ends(self, quantiles: Sequence[float]) -> list[Array]:
        return [
            self._invert(np.array(self.rising * z))
            if np.isinf(z)
            else self._quantile(special.ndtr(z))
            for z in quantiles
        ]
