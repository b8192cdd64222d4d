"""The Weibull model."""

from typing import Any

from survem._api.model import LifetimeModel
from survem._errors import quietly
from survem._families.weibull import WEIBULL
from survem._inference.weibayes import weibayes_bound
from survem._types import Exog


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
    def weibayes(self, alpha: float = 0.1, exog: Exog = None) -> Any:
        """Return the Weibull at a lower confidence bound on its scale, for a known shape.

        With r failures, scale^shape = 2 sum(t^shape - entry^shape) / chi2(1 - alpha, 2r + 2).
        It needs no failure at all. The bound is only as good as the shape. With an offset or fixed
        coefficients, each time t is first converted to the conditions in ``exog``.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        exog : DataFrame, optional
            One row with the conditions in use, if the model has an offset or fixed coefficients.

        Returns
        -------
        frozen scipy.stats.weibull_min
            Its quantiles and its survival are lower bounds at the same level.

        Examples
        --------
        >>> model = survem.Weibull([1500] * 8, status=0, fixed={"shape": 2})
        >>> round(model.weibayes().kwds["scale"], 1)
        2795.9

        With a known activation energy, in failures per 1e9 hours at 55 °C:

        >>> model = survem.Weibull.from_formula(
        ...     "hours ~ arrhenius(celsius)",
        ...     {"hours": [1000] * 77, "celsius": 125},
        ...     status=0,
        ...     fixed={"shape": 1, "arrhenius(celsius)": 0.7},
        ... )
        >>> round(1e9 / float(model.weibayes(0.4, {"celsius": 55}).mean()))
        153
        """
        return weibayes_bound(self._frame, alpha, exog)
