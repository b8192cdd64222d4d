"""The Weibull model."""

from typing import Any

import numpy as np
from scipy import special, stats

from survem import _advice
from survem._api.model import LifetimeModel
from survem._errors import DataError, quietly, require_probability
from survem._families.weibull import WEIBULL
from survem._inference.bounds.methods import allows_calibration
from survem._likelihood.model_frame import require_counts


class Weibull(LifetimeModel):
    """The Weibull model, S(t) = exp(-(t / scale) ^ shape).

    The arguments are those of :class:`LifetimeModel`.

    Examples
    --------
    >>> fit = survem.Weibull.from_formula("time ~ 1", survem.datasets.load("aarset")).fit()
    >>> fit.params.round(3).to_dict()
    {'scale': 44.913, 'shape': 0.949}
    """

    __module__ = "survem"
    family = WEIBULL

    @quietly
    def weibayes(self, alpha: float = 0.1) -> Any:
        """Return the Weibull at a lower confidence bound on its scale, for a known shape.

        With r failures, scale^shape = 2 sum(t^shape - entry^shape) / chi2(1 - alpha, 2r + 2).
        It needs no failure at all. The bound is only as good as the shape.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        frozen scipy.stats.weibull_min
            Its quantiles and its survival are lower bounds at the same level.

        Examples
        --------
        >>> model = survem.Weibull([1500] * 8, status=0, fixed={"shape": 2})
        >>> round(model.weibayes().kwds["scale"], 1)
        2795.9
        """
        require_probability("alpha", alpha)
        require_counts(self._frame, "weibayes")
        if set(self.fixed) != {"shape"} or len(self._frame.law.parameters) > 2:
            raise DataError(f"{_advice.WEIBAYES} Only the scale is free.")
        if self._frame.terms:
            raise DataError("weibayes takes no covariates. Bound each group alone, with subset=.")
        data, shape = self._frame.likelihood.data.only_informative(), self.fixed["shape"]
        if data.limit is not None or np.any(data.failed & ~data.exact):
            method = "calibrated" if allows_calibration(self._frame) else "profile"
            raise DataError(
                "weibayes needs exact or right-censored times, without right truncation. Use "
                f'fit().conf_int(method="{method}", side="lower").'
            )
        if not len(data):
            raise DataError(
                "weibayes needs some running time, and the total time on test of these units is 0."
            )
        # In units of the longest time, no power overflows.
        longest = data.lower.max()
        exposure = data.counts @ (
            (data.lower / longest) ** shape - (data.window()[0] / longest) ** shape
        )
        quantile = special.chdtri(2 * (data.counts @ data.failed) + 2, alpha)
        return stats.weibull_min(
            shape, scale=float(longest * (2 * exposure / quantile) ** (1 / shape))
        )
