"""The Weibull extension of Xie, Tang and Goh, whose hazard can be bathtub-shaped.

Equation numbers are those of Elshahat, "Quasi-likelihood Estimation of the Parameters of the
Weibull Extension Model". His symbols, and ours:

    survem              Elshahat
    scale               alpha
    shape               beta
    eta                 eta = alpha lambda, which does not depend on the time unit
    rate (derived)      lambda
    hazard h(t)         H(t). Here H is the cumulative hazard.

Where to read the method:

    Likelihood          ``ExtensionFamily.log_hazard`` and ``log_cumhazard``, below
    E-step              _likelihood/single.py: ``FamilyLaw.e_step``
    M-step              _estimators/em.py: ``m_step``
    Quasi-likelihood    _estimators/quasi.py: ``quasi``

Likelihood, (1) and (9). A failure at t contributes log f(t) = log h(t) - H(t), and a unit that is
right-censored at c contributes -H(c).

EM. The paper has uncensored data only, and no EM. The complete data here are the lifetimes of all
the units, with those that truncation hid. For failures t_i and right-censoring times c_j,

    Q = sum_i log f(t_i) + sum_j E[log f(T) | T > c_j],

where the expectation is at the current parameters. The M-step has no closed form, and is Newton's
method on Q. With uncensored data Q is the log-likelihood, and one M-step reaches the maximum.

Quasi-likelihood, (14) and (15). If the variance is proportional to the square of the mean mu, the
quasi-likelihood is -sum_i (t_i / mu + log mu). It depends on the parameters through mu alone.

Corrections to the paper:

- The three derivatives (17) all vanish when mu is the sample mean, and so cannot give three
  estimates. survem takes the highest likelihood among the parameters that have that mean.
- The derivatives (10) and (12) have sign errors. survem uses automatic differentiation.
- The hazard is increasing for beta >= 1, where the text before (6) has beta <= 1.
- The estimates in Tables 1 and 2 are not maxima.

``tests/papers`` checks survem's iterates against these formulas.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from survem import _advice
from survem._api.model import LifetimeModel
from survem._families.exponential import ExponentialFamily
from survem._families.full import FullFamily
from survem._families.parameters import Boundary, Derived, Nesting
from survem._families.weibull import WEIBULL, WeibullFamily
from survem._numerics.reparameterisation import Levels, Reparameterisation, shear
from survem._numerics.special import log_expm1_exp, log_log1p_exp
from survem._types import Predictors, Value

# At this eta the model is the Weibull to twelve digits, and scale is still a finite number.
_LIMIT_ETA = 1e12
_FAR_BELOW_THE_TIMES = np.log(1e20)


class ExtensionFamily(FullFamily):
    """H(t) = eta (exp((t / scale) ^ shape) - 1)."""

    parameters = ("scale", "shape", "eta")
    survival = "exp(-eta (exp((t/scale)^shape) - 1))"
    hazard_multipliers = ("eta",)
    special_cases: ClassVar = dict.fromkeys((WeibullFamily, ExponentialFamily), Nesting.BOUNDARY)

    def log_cumhazard(
        self, log_time: Value, log_scale: Value, log_shape: Value, log_eta: Value
    ) -> Value:
        """Return log H(t), where H(t) = eta (exp((t / scale)^shape) - 1), from (2)."""
        return log_eta + log_expm1_exp(WEIBULL.log_cumhazard(log_time, log_scale, log_shape))

    def log_hazard(
        self, log_time: Value, log_scale: Value, log_shape: Value, log_eta: Value
    ) -> Value:
        """Return log h(t), where h(t) = (eta shape / t) u exp(u) and u = (t / scale)^shape: (3)."""
        z = WEIBULL.log_cumhazard(log_time, log_scale, log_shape)
        return z + np.exp(z) + (log_eta + log_shape) - log_time

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        """Invert H: return log t, where t = scale log(1 + H / eta)^(1 / shape)."""
        log_scale, log_shape, log_eta = log_params
        return WEIBULL.log_time_at(log_log1p_exp(log_cumhazard - log_eta), log_scale, log_shape)

    def starts(self, log_weibull_shape: float) -> list[tuple[float, ...]]:
        """List log shapes and log etas along the ridge, each with the Weibull's slope at H = 1."""
        log_etas = (-2.0, 1.5, -5.0, -8.0)
        return [(log_weibull_shape - _log_slope_ratio(eta), eta) for eta in log_etas]

    def boundaries(self) -> list[Boundary]:
        """Return the Weibull limit: as eta grows, H(t) approaches eta (t / scale)^shape."""
        description = (
            "the Weibull limit, where scale and eta are infinite (eta is held at 1e12 in their "
            "place, and only scale / eta^(1/shape) has a meaning). Weibull fits as well, with "
            "one parameter fewer"
        )
        return [Boundary({"eta": np.log(_LIMIT_ETA)}, description, unbounded=("scale", "eta"))]

    def reparameterisations(
        self, log_time: Callable[[], float], truncated: bool
    ) -> list[Reparameterisation]:
        """Straighten the curved ridge of the likelihood.

        The time at which H = 1, and the slope of log H against log t at that time, hardly change
        along the ridge. The optimisers use their logs in place of log scale and log shape.
        """

        def back_to_scale(levels: Levels) -> Value:
            return -self.log_time_at(0.0, 0.0, levels["shape"], levels["eta"])

        return [
            shear("shape", lambda levels: -_log_slope_ratio(levels["eta"])),
            shear("scale", back_to_scale),
        ]

    def nearby_limit(self, latest: float, levels: Levels) -> str | None:
        if not np.log(latest) - levels["scale"] > _FAR_BELOW_THE_TIMES:
            return None
        return (
            "The data do not tell this model from a Weibull, to which the model also tends as "
            "shape goes to 0. scale and eta then go to 0 too, and neither has a meaning on its "
            "own. The log-likelihood and the predictions are right, but Weibull is simpler."
        )

    def notes(self) -> list[str]:
        return [
            "The likelihood has a curved ridge, so Wald intervals of the parameters cover too "
            f"little at any sample size.{_advice.CALIBRATE}"
        ]

    def derived(self, params: Predictors) -> dict[str, Derived]:
        """Return lambda = eta / scale and, if shape < 1, the lowest point of the bathtub.

        By (6), the hazard is least at the time scale (1 / shape - 1)^(1 / shape).
        """
        log_scale, log_shape, log_eta = params
        derived = {"rate": Derived(log_eta - log_scale)}
        if np.all(log_shape < 0):
            log_time = WEIBULL.log_time_at(np.log(np.expm1(-log_shape)), log_scale, log_shape)
            derived["min_hazard_time"] = Derived(log_time)
            derived["min_hazard"] = Derived(self.log_hazard(log_time, *params))
        return derived


def _log_slope_ratio(log_eta: Value) -> Value:
    """Return log((1 + eta) log(1 + 1 / eta)).

    The shape times this ratio is the slope of log H against log t, at the time where H = 1.
    """
    return np.logaddexp(0.0, log_eta) + log_log1p_exp(-log_eta)


class WeibullExtension(LifetimeModel):
    r"""The Weibull extension of Xie, Tang and Goh, for a bathtub-shaped hazard.

    The parameters are ``scale``, ``shape`` and ``eta``. The hazard is bathtub-shaped when
    ``shape`` < 1, and increasing when ``shape`` >= 1.

    Parameters
    ----------
    endog : array_like
        The times, or the lower ends of censoring intervals.
    exog : array_like, optional
        Covariates, which act on the log of ``scale``, as in an accelerated failure time model.
    **kwargs
        The keywords of :class:`LifetimeModel`, such as ``status``, ``entry`` and ``fixed``.

    See Also
    --------
    plot_ttt : Shows from the data whether the hazard is bathtub-shaped.

    Notes
    -----
    With :math:`\alpha` for ``scale``, :math:`\beta` for ``shape`` and :math:`\eta` for ``eta``,

    .. math::

        S(t) = \exp\left\{ -\eta \left( e^{(t / \alpha)^\beta} - 1 \right) \right\}.

    The results' ``derived`` table gives Elshahat's :math:`\lambda = \eta / \alpha` as ``rate``.
    For :math:`\beta < 1` it also gives the time of the lowest hazard,
    :math:`\alpha (1 / \beta - 1)^{1 / \beta}`, and the hazard at that time.

    The model tends to the Weibull as :math:`\alpha` and :math:`\eta` grow. In small samples the
    maximum is often at that limit, and the fit then gives a ``BoundaryWarning``.

    ``fit("quasi")`` maximises the quasi-likelihood :math:`-\sum_i (t_i / \mu + \log \mu)`, and
    needs uncensored data. The quasi-likelihood identifies only the mean :math:`\mu`, so the
    likelihood chooses among the parameters that have that mean.

    References
    ----------
    Elshahat, M. A. T. "Quasi-likelihood Estimation of the Parameters of the Weibull Extension
    Model".

    Examples
    --------
    >>> model = survem.WeibullExtension.from_formula("time ~ 1", survem.datasets.load("aarset"))
    >>> fit = model.fit()
    >>> fit.params.round(3).to_dict()
    {'scale': 13.747, 'shape': 0.588, 'eta': 0.12}
    >>> round(fit.llf, 3)
    -231.647
    """

    __module__ = "survem"
    family = ExtensionFamily()
