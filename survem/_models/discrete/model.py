"""The discrete Weibull with left truncation and right censoring.

The source is He, "Likelihood Inference for Discrete Weibull Data with Left Truncation and Right
Censoring". It numbers only the equations (1) to (3) of its information matrices, so the rest is
cited by section. Its symbols, and ours:

    survem                  He
    shape                   alpha
    exp(-scale^-shape)      q, which is in ``derived``. A float cannot hold a q very near 1.
    time, status            Z = min(X, Y) and delta, for a lifetime X and a censoring time Y
    entry + 1               T. A unit is seen if Z >= T.
    design.censoring        G, the distribution of Y
    design.entry            the distribution of T - 1, where T has the distribution H
    n_unseen                n_0

There are two likelihoods. He's needs a known design and the number of unseen units. The default
is conditional on entry, and needs neither. Where to read each:

                    He's, in known_design.py        Conditional, in law.py
    Likelihood      ``KnownDesignLaw.log_prob``     ``DiscreteLaw.failure_intervals``
    E-step          ``KnownDesignLaw.e_step``       _likelihood/single.py: ``FamilyLaw.e_step``
    M-step          _estimators/em.py: ``m_step``   the same
"""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy import stats

from survem._api.model import LifetimeModel
from survem._api.stages import Arguments
from survem._data.design import Design, in_whole_cycles
from survem._errors import DataError
from survem._families.full import FullFamily
from survem._likelihood.law import Law
from survem._limits import require_count
from survem._models.discrete.known_design import KnownDesignLaw
from survem._models.discrete.law import DiscreteLaw
from survem._types import Exog


class DiscreteWeibull(LifetimeModel):
    r"""The discrete Weibull, for a lifetime that is counted in whole cycles 1, 2, and so on.

    The parameters are ``scale`` and ``shape``. The results' ``derived`` table gives ``q``.

    Parameters
    ----------
    endog : array_like
        The cycle in which each unit failed or was censored. Censored at z means that the unit
        survived cycle z. A failure at 0 and a fractional time are refused.
    exog : array_like, optional
        Covariates, which act on the log of ``scale``. A known ``design`` takes none.
    design : Design, optional
        The known distributions of the censoring and entry times, for He's likelihood. By default
        the likelihood is conditional on entry, and needs no such knowledge.
    n_unseen : int, optional
        The number of units that failed or were censored before they could enter. Give it together
        with ``design``.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``status``, ``entry`` and ``fixed``. He's
        truncation time T is ``entry`` + 1.

    Notes
    -----
    With :math:`\alpha` for ``shape`` and :math:`q = \exp(-\text{scale}^{-\alpha})`,

    .. math::

        S(k) = P(X > k) = q^{k^\alpha}, \qquad f(k) = S(k - 1) - S(k).

    For times :math:`z_i`, statuses :math:`\delta_i` and entry times :math:`e_i`, the conditional
    likelihood and He's likelihood are

    .. math::

        \prod_i \frac{f(z_i)^{\delta_i} S(z_i)^{1 - \delta_i}}{S(e_i)} \qquad \text{and} \qquad
        u^{n_0} \prod_i f(z_i)^{\delta_i} S(z_i)^{1 - \delta_i},

    where :math:`n_0` is ``n_unseen`` and :math:`u` is the probability that a unit goes unseen.
    With a known design, EM imputes the time and the status of each unseen unit, and
    ``fit("ecm")`` is the paper's algorithm: it updates :math:`q` and then :math:`\alpha`.

    References
    ----------
    He, C. "Likelihood Inference for Discrete Weibull Data with Left Truncation and Right
    Censoring".

    Examples
    --------
    The ages in whole months of the residents of a retirement home, who entered it late in life:

    >>> frame = survem.datasets.load("channing")
    >>> rows = {"status": "status", "entry": "entry"}
    >>> model = survem.DiscreteWeibull.from_formula("exit ~ 1", frame, **rows)
    >>> model.fit().params.round(2).to_dict()
    {'scale': 1042.89, 'shape': 8.77}
    """

    __module__ = "survem"
    _options = ("design", "n_unseen")

    def __init__(
        self,
        endog: ArrayLike | stats.CensoredData,
        exog: Exog = None,
        *,
        design: Design | None = None,
        n_unseen: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(endog, exog, design=design, n_unseen=n_unseen, **kwargs)

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        design, n_unseen = map(arguments.options.get, ("design", "n_unseen"))
        if design is None and n_unseen is None:
            return DiscreteLaw()
        if not isinstance(design, Design) or n_unseen is None:
            raise DataError(
                "Give both design=survem.Design(...) and n_unseen, or neither for the "
                "conditional likelihood."
            )
        if design.right_truncation is not None or not (
            in_whole_cycles(design.censoring) and in_whole_cycles(design.entry)
        ):
            raise DataError(
                "A known design takes censoring and entry in whole cycles, and no right_truncation."
            )
        return KnownDesignLaw(design, require_count("n_unseen", n_unseen, 2**53, least=0))
