"""Predictions from posterior draws."""

import numpy as np
from scipy import special

from survem._inference.prediction.bands import Band
from survem._inference.prediction.prediction import Prediction
from survem._types import Array


class CredibleBand(Band):
    """One row, with a draw on each line of the parameters."""

    def _quantile(self, prob: float) -> Array:
        return np.quantile(
            np.atleast_2d(self._invert(self._link_scale)), prob, axis=0, method="inverted_cdf"
        )

    @property
    def value(self) -> Array:
        return self._quantile(0.5)

    @property
    def error(self) -> Array:
        draws = np.atleast_2d(self._invert(self._link_scale))
        return np.where(np.isinf(draws).any(axis=0), np.inf, draws.std(axis=0))

    def ends(self, below: float, above: float) -> tuple[Array, Array]:
        lowest, highest = (self._invert(np.array(end)) for end in (-np.inf, np.inf))
        return (
            np.minimum(lowest, highest)
            if below == np.inf
            else self._quantile(special.ndtr(-below)),
            np.maximum(lowest, highest) if above == np.inf else self._quantile(special.ndtr(above)),
        )


class CrediblePrediction(Prediction):
    """A prediction whose theta is a stack of draws."""

    _band = CredibleBand
    _block_size = (1, 16)
