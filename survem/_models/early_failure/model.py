"""The perturbed Weibull, and the Weibull with nearly instantaneous failures.

Two papers treat one mixture, of a uniform early component and a Weibull main component:

- Naika and Pasha (2021), "Estimation of the Parameters in Perturbed Weibull Model Using EM
  Algorithm", take the width and the shape as known.
- Muralidharan, Parikh and Lai (2011), "A Bayesian Analysis on Weibull Model Allowing Nearly
  Instantaneous Failures", estimate both, and add Bayesian samplers.

Their symbols, and ours:

    survem          Naika and Pasha     Muralidharan, Parikh and Lai
    p               phi                 p
    scale           theta               1 / lambda
    shape           alpha               alpha
    start           0                   x_0
    width           s                   d
    P(early | x)    1 - w_j             E(Z_i | x_i)

Where to read the method:

    Likelihood      law.py: ``EarlyFailureLaw.log_joint``. That module states Q and its maximum.
    E-step          _likelihood/components.py: ``MixtureLaw.e_step``
    M-step          _estimators/em.py: ``m_step``

An estimated width comes from the search in ``width.py``. Its prior and its Gibbs step are in
``free_width.py``.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from survem._api.model import LifetimeModel
from survem._api.stages import Arguments
from survem._errors import DataError
from survem._families.full import FullFamily
from survem._families.gamma import GammaFamily
from survem._families.weibull import WEIBULL
from survem._likelihood.law import Law
from survem._likelihood.specification import require_time
from survem._models.early_failure.free_width import FreeWidthLaw
from survem._models.early_failure.law import EarlyFailureLaw, InstantFailureLaw
from survem._types import Exog


def _early_failure_law(family: FullFamily, arguments: Arguments) -> Law:
    """Choose the law for an estimated width, a known width, or a width of 0."""
    fixed, _, options = arguments
    width = options.get("width")
    start = options.get("start", 0)
    max_width = options.get("max_width")
    if width is not None and fixed.get("width", width) != width:
        raise DataError("width and fixed give different widths. Keep one of them.")
    width, start = fixed.pop("width", width), require_time("start", start)
    if width is None:
        unlimited = max_width is None or max_width == np.inf
        return FreeWidthLaw(
            family, start, np.inf if unlimited else require_time("max_width", max_width, False)
        )
    if max_width is not None:
        raise DataError("max_width limits an estimated width. Leave out width, or max_width.")
    if require_time("width", width) == 0:
        return InstantFailureLaw(family, start)
    fixed["width"] = width
    return EarlyFailureLaw(family, start)


class InstantaneousWeibull(LifetimeModel):
    r"""A Weibull with a proportion ``p`` of instantaneous or nearly instantaneous failures.

    Use it when some units are dead on arrival, or fail just after they are put into service. The
    parameters are ``p``, ``scale``, ``shape`` and, if it is estimated, ``width``.

    Parameters
    ----------
    endog : array_like
        The times, or the lower ends of censoring intervals. A failure at exactly 0 belongs to the
        early component alone.
    exog : array_like, optional
        Covariates, which act on the log of ``scale``. They do not move the early failures.
    width : float, optional
        The length of the interval in which the early failures occur. 0 puts them all exactly at
        ``start``. By default the width is estimated.
    start : float, default 0
        The time at which the early failures begin.
    max_width : float, optional
        The greatest width to consider, if the width is estimated.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``status``, ``entry`` and ``fixed``.

    See Also
    --------
    PerturbedWeibull : The same mixture with a known width.

    Notes
    -----
    With :math:`x_0` for ``start``, :math:`d` for ``width``, :math:`\alpha` for ``shape`` and
    :math:`\lambda` for 1 / ``scale``, the density is equation (1) of the paper:

    .. math::

        f(t) = \frac{p}{d} \, 1[x_0 \le t \le x_0 + d]
        + (1 - p) \, \alpha \lambda^\alpha t^{\alpha - 1} e^{-(\lambda t)^\alpha}.

    EM treats each unit's component as missing. The E-step gives the probability :math:`z_i` that
    unit :math:`i` is an early failure. For uncensored data the M-step sets :math:`p` to the mean
    of the :math:`z_i`, and fits a Weibull with weights :math:`1 - z_i`.

    The paper's update of :math:`d`, to the largest time, does not maximise the likelihood. survem
    maximises the profile likelihood of :math:`d` over the widths that cover at least two failures
    and leave at least three distinct failure times beyond. The estimated width is an end point
    and not a regular parameter: its standard error is NaN, and its confidence interval comes from
    the profile likelihood.

    References
    ----------
    Muralidharan, K., Parikh, R. and Lai, C. D. (2011). "A Bayesian Analysis on Weibull Model
    Allowing Nearly Instantaneous Failures".

    Examples
    --------
    Of these 40 boards, 28 have a value of exactly 0.

    >>> wood = survem.datasets.load("wood_dryness")
    >>> fit = survem.InstantaneousWeibull.from_formula("value ~ 1", wood, width=0).fit()
    >>> fit.params.round(3).to_dict()
    {'p': 0.7, 'scale': 1.073, 'shape': 1.193}
    """

    __module__ = "survem"
    _options = ("width", "start", "max_width")

    def __init__(
        self,
        endog: ArrayLike | stats.CensoredData,
        exog: Exog = None,
        *,
        width: float | None = None,
        start: float = 0,
        max_width: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(endog, exog, width=width, start=start, max_width=max_width, **kwargs)

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        return _early_failure_law(WEIBULL, arguments)


class _Perturbed(LifetimeModel):
    _options = ("width",)
    _body: ClassVar[FullFamily]

    def __init__(
        self,
        endog: ArrayLike | stats.CensoredData,
        exog: Exog = None,
        *,
        width: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(endog, exog, width=width, **kwargs)

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        if arguments.options.get("width") is None and "width" not in arguments.fixed:
            raise DataError(
                f"{cls.__name__} needs width=, the time at which the early failures end. "
                "InstantaneousWeibull can estimate the width."
            )
        return _early_failure_law(cls._body, arguments)

    @classmethod
    def _options_for(cls, params: Any, options: dict[str, Any]) -> dict[str, Any]:
        return {"width": params.get("width"), **options} if hasattr(params, "get") else options


class PerturbedWeibull(_Perturbed):
    r"""A Weibull with a proportion ``p`` of early failures, uniform on a known interval.

    The parameters are ``p``, ``scale`` and ``shape``.

    Parameters
    ----------
    endog : array_like
        The times, or the lower ends of censoring intervals.
    exog : array_like, optional
        Covariates, which act on the log of ``scale``. They do not move the early failures.
    width : float
        The early failures are uniform on [0, ``width``]. This argument is required.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``status``, ``entry`` and ``fixed``.

    See Also
    --------
    InstantaneousWeibull : The same mixture, whose width can be estimated.
    PerturbedGamma : A gamma in place of the Weibull.

    Notes
    -----
    With :math:`s` for ``width``, :math:`\theta` for ``scale`` and :math:`\alpha` for ``shape``,
    the density is equation (1.1) of the paper:

    .. math::

        f(t) = \frac{p}{s} \, 1[t \le s]
        + (1 - p) \frac{\alpha t^{\alpha - 1}}{\theta^\alpha} e^{-(t / \theta)^\alpha}.

    The E-step gives the probability :math:`w_i` that unit :math:`i` belongs to the Weibull. For
    uncensored data and a known shape, the M-step is

    .. math::

        p = 1 - \frac{1}{n} \sum_i w_i, \qquad
        \theta = \left( \frac{\sum_i w_i t_i^\alpha}{\sum_i w_i} \right)^{1 / \alpha}.

    With the shape in ``fixed``, ``fit("em", accelerate=False)`` gives exactly these iterates.

    References
    ----------
    Naika, T. R. and Pasha, S. (2021). "Estimation of the Parameters in Perturbed Weibull Model
    Using EM Algorithm". Advances and Applications in Mathematical Sciences 20(10).

    Examples
    --------
    >>> time = survem.datasets.load("aarset")["time"]
    >>> survem.PerturbedWeibull(time, width=3).fit().params.round(2).to_dict()
    {'p': 0.18, 'scale': 62.09, 'shape': 2.04}
    """

    __module__ = "survem"
    _body = WEIBULL


class PerturbedGamma(_Perturbed):
    r"""A gamma with a proportion ``p`` of early failures, uniform on a known interval.

    The parameters are ``p``, ``scale`` and ``shape``.

    Parameters
    ----------
    endog : array_like
        The times, or the lower ends of censoring intervals.
    exog : array_like, optional
        Covariates, which act on the log of ``scale``. They do not move the early failures.
    width : float
        The early failures are uniform on [0, ``width``]. This argument is required.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``status``, ``entry`` and ``fixed``.

    See Also
    --------
    PerturbedWeibull : A Weibull in place of the gamma.

    Notes
    -----
    With :math:`s` for ``width``, :math:`\theta` for ``scale`` and :math:`\alpha` for ``shape``,
    the density is

    .. math::

        f(t) = \frac{p}{s} \, 1[t \le s]
        + (1 - p) \frac{t^{\alpha - 1} e^{-t / \theta}}{\Gamma(\alpha) \, \theta^\alpha}.

    EM treats each unit's component as missing. Naika and Pasha propose this model as further work.

    References
    ----------
    Naika, T. R. and Pasha, S. (2021). "Estimation of the Parameters in Perturbed Weibull Model
    Using EM Algorithm". Advances and Applications in Mathematical Sciences 20(10).

    Examples
    --------
    >>> time = survem.datasets.load("aarset")["time"]
    >>> survem.PerturbedGamma(time, width=3).fit().params.round(2).to_dict()
    {'p': 0.18, 'scale': 22.05, 'shape': 2.51}
    """

    __module__ = "survem"
    _body = GammaFamily()
