"""The Marshall-Olkin bivariate Weibull, and three models of pairs that share a load.

The source is Bedar, "Parameters Estimation of the Bivariate Weibull Distribution by EM Algorithm
Based on Censored Samples". It treats the Marshall-Olkin model, and names the other three as
further work. Its symbols, and ours:

    survem                      Bedar
    rate1, rate2, rate12        lambda_1, lambda_2, lambda_3
    shape                       alpha, which he takes as known
    members 1 and 2             X and Y
    tie_probability (derived)   equation (2)
    latent="lifetimes"          his EM algorithm

Where to read the method:

    Likelihood                  marshall_olkin.py: ``ShockLaw.log_prob``. That module states Q and
                                its maximum, for both choices of complete data.
    E-step, for "shocks"        marshall_olkin.py: ``ShockLaw.e_step``
    E-step, for "lifetimes"     law.py: ``NextFailureLaw.e_step``
    M-step                      _estimators/em.py: ``m_step``

The likelihood and Q of the models with a shared load are in ``shared_load.py``.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

from survem._api.model import LifetimeModel
from survem._api.stages import Arguments
from survem._data.request import Request
from survem._errors import DataError
from survem._families.full import FullFamily
from survem._likelihood.law import Law
from survem._models.pairs.law import PairLaw
from survem._models.pairs.marshall_olkin import ShockLaw
from survem._models.pairs.results import PairResults
from survem._models.pairs.shared_load import BlockBasuLaw, FreundLaw, ProschanSulloLaw


class PairModel(LifetimeModel):
    """Two times and two statuses in each row."""

    results_class = PairResults
    _law_class: ClassVar[type[PairLaw]]

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        return cls._law_class(arguments.fixed, arguments.formulas)

    @classmethod
    def _check_request(cls, request: Request, rows: Mapping[str, Any]) -> None:
        name = cls.__name__
        if len(request.times) != 2:
            raise DataError(f'{name} takes two times for each row, as in "x + y ~ 1".')
        for keyword in ("upper", "entry", "right_truncation"):
            if rows[keyword] is not None:
                raise DataError(
                    f"{name} takes no {keyword}=: it supports neither interval censoring nor "
                    "truncation of pairs. Fit each member with Weibull instead."
                )


class MarshallOlkinWeibull(PairModel):
    r"""The Marshall-Olkin bivariate Weibull, for two lifetimes that one shock can end together.

    The parameters are ``rate1``, ``rate2``, ``rate12`` and ``shape``.

    Parameters
    ----------
    endog : array_like of shape (n, 2)
        The two times of each pair. In a formula, write ``"x + y ~ 1"``. Two failures at exactly
        the same time are the common shock. A failure at the other member's censoring time is not.
    exog : array_like, optional
        Covariates, which act on the log of both lifetimes alike.
    status : pair of array_like or str, optional
        Whether each member failed, such as ``("sx", "sy")``. Each member may have its own
        censoring time. By default every member failed.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``fixed``. Interval censoring and
        truncation are refused.

    See Also
    --------
    ProschanSulloWeibull : A larger model, in which one failure also changes the other's rate.

    Notes
    -----
    Three independent Weibull shocks end the first member, the second member, and both. With their
    rates :math:`\lambda_1, \lambda_2, \lambda_{12}` and their common shape :math:`\alpha`,

    .. math::

        P(X > x, Y > y) = \exp\left\{ -\lambda_1 x^\alpha - \lambda_2 y^\alpha
        - \lambda_{12} \max(x, y)^\alpha \right\}.

    The results' ``derived`` table gives ``tie_probability``,
    :math:`\lambda_{12} / (\lambda_1 + \lambda_2 + \lambda_{12})`, which is also Kendall's tau.

    By default ``fit("em")`` imputes which shock caused each failure. With
    ``latent="lifetimes"`` it is Bedar's algorithm, which imputes the censored lifetimes and needs
    one censoring time for both members.

    Predictions take ``component=1``, ``2``, ``"first"`` (the default) or ``"last"``, and the
    results' ``joint_survival`` gives the probability above.

    References
    ----------
    Bedar, R. E. "Parameters Estimation of the Bivariate Weibull Distribution by EM Algorithm
    Based on Censored Samples".

    Examples
    --------
    >>> goals = survem.datasets.load("uefa_goals")
    >>> fit = survem.MarshallOlkinWeibull.from_formula("kick_goal + home_goal ~ 1", goals).fit()
    >>> print(round(fit.derived.loc["tie_probability", "estimate"], 3))
    0.401
    """

    __module__ = "survem"
    _law_class = ShockLaw


class ProschanSulloWeibull(PairModel):
    r"""Pairs that share a load, and that a common shock can end together.

    The parameters are ``rate1``, ``rate2``, ``rate12``, ``rate1_after``, ``rate2_after`` and
    ``shape``.

    Parameters
    ----------
    endog : array_like of shape (n, 2)
        The two times of each pair. In a formula, write ``"x + y ~ 1"``.
    exog : array_like, optional
        Covariates, which act on the log of both lifetimes alike.
    status : pair of array_like or str, optional
        Whether each member failed, such as ``("sx", "sy")``. Both members of a pair must have the
        same censoring time. By default every member failed.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``fixed``. Interval censoring and
        truncation are refused.

    See Also
    --------
    MarshallOlkinWeibull : The case in which a member's total rate does not change.
    FreundWeibull : The case without a common shock.

    Notes
    -----
    Every hazard is a rate times :math:`\alpha t^{\alpha - 1}`, where :math:`\alpha` is ``shape``.
    While both members run, they fail alone at the rates :math:`\lambda_1` and :math:`\lambda_2`,
    and together at the rate :math:`\lambda_{12}`. Once it is alone, member :math:`j` fails at the
    rate :math:`\lambda_j'`, which is ``rate1_after`` or ``rate2_after``. For :math:`x < y`, and
    with :math:`\lambda = \lambda_1 + \lambda_2 + \lambda_{12}`, the density is

    .. math::

        f(x, y) = \lambda_1 \lambda_2' \, \alpha^2 (x y)^{\alpha - 1}
        \exp\left\{ -\lambda x^\alpha - \lambda_2' (y^\alpha - x^\alpha) \right\}.

    The results' ``derived`` table gives each member's load factor,
    :math:`\lambda_j' / (\lambda_j + \lambda_{12})`. EM imputes the time of each censored pair's
    next failure.

    References
    ----------
    Bedar, R. E. "Parameters Estimation of the Bivariate Weibull Distribution by EM Algorithm
    Based on Censored Samples". Section 5 proposes its EM algorithm for this model.

    Examples
    --------
    >>> goals = survem.datasets.load("uefa_goals")
    >>> fit = survem.ProschanSulloWeibull.from_formula("kick_goal + home_goal ~ 1", goals).fit()
    >>> print(round(fit.derived.loc["tie_probability", "estimate"], 3))
    0.378
    """

    __module__ = "survem"
    _law_class = ProschanSulloLaw


class FreundWeibull(PairModel):
    r"""Pairs that share a load: when one member fails, the rate of the other changes.

    The parameters are ``rate1``, ``rate2``, ``rate1_after``, ``rate2_after`` and ``shape``.

    Parameters
    ----------
    endog : array_like of shape (n, 2)
        The two times of each pair. In a formula, write ``"x + y ~ 1"``. Tied failures are refused.
    exog : array_like, optional
        Covariates, which act on the log of both lifetimes alike.
    status : pair of array_like or str, optional
        Whether each member failed, such as ``("sx", "sy")``. Both members of a pair must have the
        same censoring time. By default every member failed.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``fixed``. Interval censoring and
        truncation are refused.

    See Also
    --------
    ProschanSulloWeibull : The same model with a common shock, which allows tied failures.

    Notes
    -----
    Every hazard is a rate times :math:`\alpha t^{\alpha - 1}`, where :math:`\alpha` is ``shape``.
    Member :math:`j` fails at the rate :math:`\lambda_j` while both members run, and at the rate
    :math:`\lambda_j'` (``rate1_after`` or ``rate2_after``) once it is alone. For :math:`x < y`,
    the density is

    .. math::

        f(x, y) = \lambda_1 \lambda_2' \, \alpha^2 (x y)^{\alpha - 1} \exp\left\{
        -(\lambda_1 + \lambda_2) x^\alpha - \lambda_2' (y^\alpha - x^\alpha) \right\}.

    The results' ``derived`` table gives each member's load factor,
    :math:`\lambda_j' / \lambda_j`. EM imputes the time of each censored pair's next failure.

    References
    ----------
    Bedar, R. E. "Parameters Estimation of the Bivariate Weibull Distribution by EM Algorithm
    Based on Censored Samples". Section 5 proposes its EM algorithm for this model.

    Examples
    --------
    >>> truth = {"rate1": 1, "rate2": 1, "rate1_after": 3, "rate2_after": 3, "shape": 2}
    >>> pumps = survem.FreundWeibull.rvs(truth, 5000, rng=0)
    >>> fit = survem.FreundWeibull.from_formula("time1 + time2 ~ 1", pumps).fit()
    >>> print(round(fit.derived.loc["load_factor1", "estimate"]))
    3
    """

    __module__ = "survem"
    _law_class = FreundLaw


class BlockBasuWeibull(PairModel):
    r"""The Marshall-Olkin bivariate Weibull, conditional on the two failures not being tied.

    The parameters are ``rate1``, ``rate2``, ``rate12`` and ``shape``.

    Parameters
    ----------
    endog : array_like of shape (n, 2)
        The two times of each pair. In a formula, write ``"x + y ~ 1"``. Tied failures are refused.
    exog : array_like, optional
        Covariates, which act on the log of both lifetimes alike.
    status : pair of array_like or str, optional
        Whether each member failed, such as ``("sx", "sy")``. Both members of a pair must have the
        same censoring time. By default every member failed.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``fixed``. Interval censoring and
        truncation are refused.

    See Also
    --------
    MarshallOlkinWeibull : The same parameters, with tied failures.
    FreundWeibull : A larger model without tied failures.

    Notes
    -----
    This is the case of :class:`FreundWeibull` in which member :math:`j` has the rates

    .. math::

        \lambda_j \left( 1 + \frac{\lambda_{12}}{\lambda_1 + \lambda_2} \right)
        \qquad \text{and} \qquad \lambda_j + \lambda_{12},

    while both members run and once it is alone. The members are independent if
    :math:`\lambda_{12} = 0`.

    References
    ----------
    Bedar, R. E. "Parameters Estimation of the Bivariate Weibull Distribution by EM Algorithm
    Based on Censored Samples". Section 5 proposes its EM algorithm for this model.

    Examples
    --------
    >>> pairs = survem.BlockBasuWeibull.rvs([1, 1, 2, 1.5], 500, rng=0)
    >>> fit = survem.BlockBasuWeibull.from_formula("time1 + time2 ~ 1", pairs).fit()
    >>> fit.params.round(1).to_dict()
    {'rate1': 0.6, 'rate2': 0.7, 'rate12': 2.6, 'shape': 1.5}
    """

    __module__ = "survem"
    _law_class = BlockBasuLaw
