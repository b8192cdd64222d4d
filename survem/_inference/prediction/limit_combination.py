"""Averages and contrasts from a fit whose maximum is at infinity.

The limit is taken of the whole contrast. So two infinite lives may have a finite ratio.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survem._inference.fit import Fit
from survem._inference.limit_fit import LimitFit
from survem._inference.prediction.combined import Combination
from survem._inference.prediction.limits import Limits
from survem._inference.prediction.prediction import COLUMNS
from survem._types import Array, Seed


class LimitCombination(Combination):
    """The limits of what ``combine`` gives for an ordinary fit."""

    def __init__(self, fit: LimitFit, combine: Callable[[Fit], Combination]) -> None:
        self._limits = limits = Limits(fit, combine)
        self._limit_fit = fit
        # The labels are those of the answer on any path.
        vars(self).update(vars(limits.central), predicted=limits.values, se=limits.se)

    def _frame(
        self, alpha: float, side: str, method: str, nrep: int | None, rng: Seed, tested: bool
    ) -> pd.DataFrame:
        limits, has_histories = self._limits, self._estimand and self._estimand.has_histories

        def read(combination: Any, by: str) -> Array:
            if tested:
                return combination.summary_frame(alpha, side, by, nrep, rng).to_numpy()
            # Without the p-value, which would cost one more constrained fit.
            ends = combination.conf_int(alpha, side, by, nrep, rng)
            return np.column_stack([combination.predicted, combination.se, ends])

        def profile(by: str, wanted: Array) -> Array:
            return read(limits.answer(self._limit_fit.interior), by)[wanted]

        wald = partial(read, limits.central, method if has_histories else "wald")
        columns = limits.columns(method, wald, None if has_histories else profile)
        labels = self._question.long_index(self._rows), [*COLUMNS, "pvalue"][: columns.shape[1]]
        return pd.DataFrame(columns, *labels)


def combined(fit: Fit, combine: Callable[[Fit], Combination]) -> Combination:
    """Return an average or a contrast, or its limit if the fit's maximum is at infinity."""
    return LimitCombination(fit, combine) if isinstance(fit, LimitFit) else combine(fit)
