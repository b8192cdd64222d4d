"""Finite mixtures of Weibulls, or of any families.

This model follows no single paper. Where to read the method:

    Likelihood      law.py: ``FiniteMixtureLaw.log_joint``. That module states Q and its maximum.
    E-step          _likelihood/components.py: ``MixtureLaw.e_step``
    M-step          _estimators/em.py: ``m_step``

The likelihood is unbounded and has many local maxima. ``starts.py`` makes the starting values,
``search.py`` runs from each of them, and ``degeneracy.py`` rejects the spurious maxima.
"""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from survem._api.model import LifetimeModel
from survem._api.stages import Arguments
from survem._bayes.priors import Default, OwnPriors
from survem._bayes.target import Constrained
from survem._errors import DataError
from survem._estimators.estimate import Estimate
from survem._estimators.problem import Problem
from survem._estimators.search import OwnSearch, Search
from survem._families.full import FullFamily, family_of
from survem._families.parameters import SCALE
from survem._families.weibull import WEIBULL
from survem._inference.diagnostics import OwnDiagnostics
from survem._likelihood.components import failures_by_component
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.law import Law
from survem._likelihood.likelihood import Likelihood
from survem._limits import MIXTURE_COMPONENTS, require_count
from survem._models.mixture.law import FiniteMixtureLaw
from survem._models.mixture.search import MixtureSearch
from survem._numerics.reparameterisation import Levels
from survem._types import Exog, Value

_FEW_FAILURES = 5


class SearchedMixtureLaw(FiniteMixtureLaw, OwnSearch, OwnDiagnostics, OwnPriors, Constrained):
    """The mixture with its search, its diagnostics and its priors."""

    def search(self, problem: Problem) -> Search:
        """Return the search among its many local maxima."""
        return MixtureSearch(problem)

    def diagnostics(self, likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
        """Flag each component that may be a chance cluster."""
        for number, count in enumerate(likelihood.summed(failures_by_component, estimate.theta), 1):
            if self.k > 1 and 1e-100 < count < _FEW_FAILURES:
                message = (
                    f"Component {number} rests on only {count:.1f} failures, which may lie close "
                    "together by chance. Test this fit against a fit with a smaller k, using "
                    "compare_lr_test."
                )
                yield Diagnostic(message, None)

    def default_prior(self, likelihood: Likelihood, name: str) -> Default | None:
        """Give each shape a light-tailed prior, so that no component collapses onto tied times."""
        return Default(stats.expon(scale=10)) if name.startswith("shape") else None

    def allows(self, levels: Levels) -> Value:
        """Tell which draws have their scales in order, and weights that add up to less than 1."""
        scales = np.broadcast_arrays(*(levels[f"scale{j + 1}"] for j in range(self.k)))
        taken = sum(special.expit(levels[f"weight{j}"]) for j in range(1, self.k))
        ordered = np.all(np.diff(scales, axis=0) > 0, axis=0) | (not self.alike)
        return ordered & (self.multinomial | (taken < 1))


class Mixture(LifetimeModel):
    r"""A finite mixture of any families, for a population that has several kinds of unit.

    The parameters are numbered by component: ``weight1``, ``scale1``, ``shape1`` and so on. The
    last weight is 1 minus the others, and is in the results' ``derived`` table.

    Parameters
    ----------
    endog : array_like
        The times, or the lower ends of censoring intervals.
    exog : array_like, optional
        Covariates, which act on the log of every component's lifetime alike.
    families : list of model classes or Family
        The family of each component, such as ``[survem.Weibull, survem.LogNormal]``. Components
        of different families keep the order given. If all have one family, they are in order of
        rising scale.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``status``, ``entry`` and ``fixed``.

    See Also
    --------
    WeibullMixture : A mixture whose components are all Weibull.
    CompetingRisks : Every unit is exposed to all of several causes of failure.

    Notes
    -----
    With weights :math:`w_j` that add up to 1,

    .. math::

        S(t) = \sum_{j=1}^k w_j S_j(t).

    EM treats each unit's component as missing, and the results' ``membership`` gives the
    probabilities :math:`w_j f_j(t) / f(t)` at the estimates.

    The likelihood is unbounded, because a component can narrow onto one failure time. The fit is
    the best local maximum, from many starts, at which no component rests on too few failures.

    References
    ----------
    Muralidharan, K., Parikh, R. and Lai, C. D. (2011). "A Bayesian Analysis on Weibull Model
    Allowing Nearly Instantaneous Failures". Section 2 gives this EM for two components.

    Examples
    --------
    >>> time = survem.datasets.load("aarset")["time"]
    >>> model = survem.Mixture(time, families=[survem.Exponential, survem.Weibull])
    >>> model.fit().params.round(2).to_dict()
    {'weight1': 0.74, 'scale1': 32.4, 'scale2': 84.84, 'shape2': 78.16}
    """

    __module__ = "survem"
    _options: ClassVar[tuple[str, ...]] = ("families",)

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        given, formulas = arguments.options.get("families"), arguments.formulas
        if not isinstance(given, list | tuple):
            raise DataError(
                "Mixture needs a list, as in families=[survem.Weibull, survem.LogNormal]."
            )
        k = require_count("The number of families", len(given), MIXTURE_COMPONENTS)
        components = [family_of(each, "Each of families") for each in given]
        if any(family.main != SCALE.name for family in components):
            raise DataError(
                "A mixture's components are placed by their scales, so each family needs a scale "
                "parameter."
            )
        weights = [f"weight{j}" for j in range(1, k)]
        multinomial = k > 2 and any(name in formulas for name in weights)
        if multinomial and not all(name in formulas for name in weights):
            raise DataError(
                f"The weights depend on each other, so give a formula for each of {weights}."
            )
        return SearchedMixtureLaw(components, multinomial)


class WeibullMixture(Mixture):
    r"""A mixture of ``k`` Weibulls, in order of rising scale.

    The parameters are ``weight1``, ``scale1``, ``shape1`` and so on. The last weight is 1 minus
    the others, and is in the results' ``derived`` table.

    Parameters
    ----------
    endog : array_like
        The times, or the lower ends of censoring intervals.
    exog : array_like, optional
        Covariates, which act on the log of every component's lifetime alike.
    k : int, default 2
        The number of components.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``status``, ``entry`` and ``formulas``.
        With more than two components, a formula for one weight needs a formula for every weight,
        and the coefficients are log odds against the last component.

    See Also
    --------
    Mixture : A mixture of any families.

    Notes
    -----
    With weights :math:`w_j`, scales :math:`\theta_j` and shapes :math:`\alpha_j`,

    .. math::

        S(t) = \sum_{j=1}^k w_j \exp\left\{ -(t / \theta_j)^{\alpha_j} \right\}.

    The E-step gives the probability :math:`z_{ij}` that unit :math:`i` belongs to component
    :math:`j`. Without truncation, the M-step sets :math:`w_j` to the mean of the :math:`z_{ij}`,
    and fits each Weibull with the weights :math:`z_{ij}`.

    The likelihood is unbounded, because a component can narrow onto one failure time. The fit is
    the best local maximum, from many starts, at which no component rests on too few failures.

    References
    ----------
    Muralidharan, K., Parikh, R. and Lai, C. D. (2011). "A Bayesian Analysis on Weibull Model
    Allowing Nearly Instantaneous Failures". Section 2 gives this EM for two components.

    Examples
    --------
    >>> time = survem.datasets.load("aarset")["time"]
    >>> survem.WeibullMixture(time, k=2).fit().params.round(2).to_dict()
    {'weight1': 0.74, 'scale1': 29.89, 'shape1': 0.83, 'scale2': 84.84, 'shape2': 77.44}
    """

    __module__ = "survem"
    _options = ("k",)

    def __init__(
        self, endog: ArrayLike | stats.CensoredData, exog: Exog = None, *, k: int = 2, **kwargs: Any
    ) -> None:
        super().__init__(endog, exog, k=k, **kwargs)

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        k = require_count("k", arguments.options.get("k", 2), MIXTURE_COMPONENTS)
        return super()._combined(families, arguments._replace(options={"families": [WEIBULL] * k}))

    @classmethod
    def _options_for(cls, params: Any, options: dict[str, Any]) -> dict[str, Any]:
        names = params.keys() if hasattr(params, "keys") else ()
        last = [
            int(name[5:]) for name in map(str, names) if name[:5] == "scale" and name[5:].isdigit()
        ]
        return {"k": max([*last, 2]), **options}
