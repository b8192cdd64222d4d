"""The joint survival function of pairs."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from survem._api.results import LifetimeResults
from survem._data.time_arguments import as_times
from survem._errors import DataError, quietly
from survem._inference.prediction.predictor import at_rows
from survem._models.pairs.law import PairLaw
from survem._types import Exog


class PairResults(LifetimeResults):
    """The results of a model whose rows are pairs.

    Examples
    --------
    >>> goals = survem.datasets.load("uefa_goals")
    >>> fit = survem.MarshallOlkinWeibull(goals).fit()
    >>> print(round(fit.joint_survival(30, 30), 3))
    0.418
    """

    @quietly
    def joint_survival(self, x: ArrayLike, y: ArrayLike, exog: Exog = None) -> Any:
        """Return P(X > x, Y > y).

        Parameters
        ----------
        x, y : array_like
            The two times. They broadcast against each other, and against the rows if there are
            covariates.
        exog : DataFrame, optional
            As in ``predict``.

        Returns
        -------
        float or ndarray
            The probability that both members outlive their times.
        """
        law, (params, missing) = cast(PairLaw, self.record.law), at_rows(self.record, exog)
        time_unit = self.record.data.time_unit
        x, y = as_times("x", x, time_unit), as_times("y", y, time_unit)
        if np.any(x < 0) or np.any(y < 0):
            raise DataError("The times x and y cannot be negative.")
        missing = missing if self.record.data.terms else np.array(False)
        try:
            np.broadcast_shapes(x.shape, y.shape, missing.shape)
        except ValueError:
            raise DataError(
                f"x and y have shapes {x.shape} and {y.shape}, which do not fit each other or the "
                f"{missing.size:,} rows."
            ) from None
        return np.where(missing, np.nan, np.exp(law.joint_log_sf(params, x, y)))[()]
