"""The public class of the spline model."""

from typing import cast

from survem._api.model import LifetimeModel
from survem._models.spline.family import SplineFamily
from survem._types import Array


class RoystonParmar(LifetimeModel):
    """The flexible parametric model of Royston and Parmar, g(S(t)) = s(log t) - x'b.

    s is a natural cubic spline with the coefficients ``gamma0``, ``gamma1``, and one more for each
    inner knot. The main formula adds terms without an intercept. A positive coefficient means a
    longer life, which is the opposite of flexsurv's sign.

    Parameters
    ----------
    endog, exog : array_like
        As in :class:`LifetimeModel`, but ``exog`` has no constant.
    knots : int or sequence of float
        The number of inner knots, by default 1. They lie at equally spaced quantiles of the log
        failure times, between boundary knots at the first and the last failure. A list gives all
        the knots as times, with the two boundary knots. Simulation and Dask frames need a list.
    link : {"hazard", "odds", "normal"}
        The function g: log(-log S) for proportional hazards, log(1/S - 1) for proportional odds,
        or -Phi^-1(S). With no inner knot these are the Weibull, log-logistic and lognormal models.
    **kwargs
        The keywords of :class:`LifetimeModel`, except ``threshold``. ``formulas={"gamma1": "x"}``
        lets the effect of x change with time.

    See Also
    --------
    PiecewiseExponential : A hazard that is constant between chosen times.

    Examples
    --------
    >>> trial = survem.datasets.load("gbsg")
    >>> model = survem.RoystonParmar.from_formula("days ~ hormone", trial, status="status", knots=2)
    >>> model.fit().hazard_ratios()["estimate"].round(2).to_dict()
    {'hormone': 0.7}
    """

    __module__ = "survem"
    family = SplineFamily()

    @property
    def knots(self) -> Array:
        """All the knots as times, from the lower boundary knot to the upper one."""
        return cast(SplineFamily, self._frame.law.family.baseline).knots.copy()
