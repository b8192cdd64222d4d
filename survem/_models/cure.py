"""The two cure models, in which a fraction of the units never fails. S0 = 1 - F0 is a family's.

    mixture:      S(t) = cure + (1 - cure) S0(t)
    non-mixture:  S(t) = cure ^ F0(t)

In the mixture model, the missing datum is whether a censored unit is cured. The E-step
(``MixtureLaw.e_step``) gives a unit censored at c the probability w = cure / S(c), and gives a
failure w = 0. Then

    Q = sum w log(cure) + (1 - w) (log(1 - cure) + log f0(t) or log S0(c)).

In the non-mixture model, a unit fails at the first of its latent lifetimes. Each follows S0, and
their number is Poisson with the mean m = -log(cure). The missing datum is how many of them lie
beyond the row's time t. The E-step (``NonMixtureLaw.e_step``) expects k = m S0(t) of them. Then

    Q = sum k log(m S0(t)) - m + (log(m f0(t)) for a failure).

The M-step (``m_step``) maximises Q by Newton's method. A hazard formula and a threshold act on S0.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, ClassVar, cast

import numpy as np
from scipy import special

from survem._api.model import LifetimeModel
from survem._api.stages import Arguments
from survem._bayes.conjugate import Conditional, Conjugate, scale_conditional
from survem._bayes.target import Target
from survem._data.design import Design
from survem._data.intervals import Intervals, Kind
from survem._data.observations import Observations
from survem._errors import DataError
from survem._estimators.estimate import Estimate
from survem._families.composite import MixtureLifetime, PointLifetime
from survem._families.full import FullFamily, family_of
from survem._families.lifetime import Lifetime
from survem._families.non_mixture import FirstOfPoisson, NonMixtureLifetime
from survem._families.parameters import PROPORTION, Boundary, Derived, Nesting, Parameter, Point
from survem._families.parametric import FamilyLifetime
from survem._families.weibull import WEIBULL
from survem._inference.diagnostics import OwnDiagnostics, too_few_failures
from survem._likelihood.components import Membership, MixtureLaw, as_factor
from survem._likelihood.composed import ComposedLaw
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.initial_estimate import InitialEstimate, why_spike
from survem._likelihood.law import Completion, Group, Law, Outcome, expected_counts
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.threshold import constituent_of
from survem._numerics.autodiff import where
from survem._numerics.quadrature import Rules
from survem._numerics.reparameterisation import Reparameterisation
from survem._numerics.special import log_cdf_from, log_expm1_exp, log_log1p_exp
from survem._types import Array, Predictors, Value

_CURE = PROPORTION._replace(name="cure")


class CureFractionLaw(Membership, ComposedLaw, OwnDiagnostics):
    """What both cure models share: the parameter ``cure``, and then those of one family."""

    components = ("cured", "susceptible")

    def __init__(self, family: FullFamily, cure: Parameter) -> None:
        self._constituent = constituent_of(family)
        super().__init__([self._constituent], [cure])
        self.main = family.main

    def _split(self, params: Predictors) -> tuple[Value, Predictors]:
        """Return the logit of the cured fraction, and the parameters of the family."""
        logit, *others = self.pick(params, _CURE.name, *self._constituent.names)
        return logit, others

    def check_design(self, design: Design) -> None:
        if design.censoring is None and design.right_truncation is None:
            raise DataError(
                "Cured units never fail, so they must be censored. Give "
                "design=survem.Design(censoring=...)."
            )

    def diagnostics(self, likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
        """Warn if the susceptible units have too few failures."""
        return too_few_failures(self, likelihood, estimate)

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        return [
            {"cure": special.logit(cure), **body}
            for cure, initial in InitialEstimate.of(
                self._constituent.since_onset(data, fixed)
            ).never_failing()
            for body in self._constituent.starts(initial, fixed)
        ]

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        lower, upper = data.only_informative().within_window()
        if (
            "cure" in free
            and data.limit is not None
            and np.all(data.only_informative().window()[1] < np.inf)
        ):
            return (
                "every row is right-truncated, so cured units could never be seen and their "
                "proportion is not identified. Fit the family alone, or fix cure."
            )
        failed = upper < np.inf
        spread = next((name for name in ("shape", "sigma") if name in free), None)
        spike = spread and why_spike(data, lower[failed], upper[failed], spread)
        if spike is None or not {"scale", "rate"} & free or not np.any(lower == upper):
            return None
        return f"among the units that are not cured, {spike}"

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        return self._constituent.reparameterisations(data, truncated=False)

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        susceptible = cast(FamilyLifetime, self.distribution(params).parts[-1])
        family, own = susceptible.family, susceptible.params
        return {
            "mean_susceptible": Derived(family.log_moment(own)),
            "median_susceptible": Derived(family.log_time_at(np.log(np.log(2.0)), *own)),
        }


class CureLaw(MixtureLaw, CureFractionLaw, Conjugate):
    """S(t) = cure + (1 - cure) S_family(t)."""

    def __init__(self, family: FullFamily) -> None:
        super().__init__(family, _CURE._replace(left_out=0.0, at_zero=Nesting.BOUNDARY))
        self.family = family
        self.survival = f"S(t) = cure + (1 - cure) {as_factor(family.survival)}"

    def log_joint(self, component: int, intervals: Intervals, params: Predictors) -> Value:
        """Return log(cure P(A | cured)) for component 0, and else log((1 - cure) P0(A))."""
        logit, others = self._split(params)
        if component == 0:
            never = 0.0 if intervals.kind in (Kind.RIGHT, Kind.AFTER_ZERO) else -np.inf
            return special.log_expit(logit) + np.full(len(intervals.lower), never)
        return special.log_expit(-logit) + self.family.log_prob(intervals, others)

    def conditional(self, target: Target, position: int) -> Conditional | None:
        """Return the exact Gibbs step of a parameter, if its prior is conjugate."""
        return scale_conditional(target, position)

    def boundaries(self, data: Observations) -> list[Boundary]:
        none = Boundary({"cure": -np.inf}, "cure = 0: the data show no units that never fail")
        return [
            none,
            *(each for own in super().boundaries(data) for each in (own, none.joined(own))),
        ]

    def distribution(self, params: Predictors) -> Lifetime:
        logit, others = self._split(params)
        return MixtureLifetime(
            (special.log_expit(logit), special.log_expit(-logit)),
            (PointLifetime(np.inf), FamilyLifetime(self.family, others)),
        )


class NonMixtureLaw(CureFractionLaw):
    """S(t) = cure ^ F_family(t), whose cumulative hazard is m F_family(t) for m = -log(cure)."""

    family: FirstOfPoisson
    imputes = "each unit's number of latent lifetimes"

    def __init__(self, family: FullFamily) -> None:
        super().__init__(family, _CURE)
        self.family, self._latent = FirstOfPoisson(family), family
        self.survival = f"S(t) = cure^(1 - {as_factor(family.survival)})"

    def _poisson(self, params: Predictors) -> tuple[Value, Predictors]:
        """Return log m, and the parameters of the latent lifetimes."""
        logit, others = self._split(params)
        return log_log1p_exp(-logit), others

    def log_prob(self, times: Intervals, params: Predictors, window: bool = False) -> Value:
        """Return log S(lower), plus the log chance of a latent lifetime in the row's interval.

        That chance is m f0(t) for an exact time, and 1 - exp(-m P0(interval)) otherwise.
        """
        (log_mean, others), kind = self._poisson(params), times.kind
        if kind in (Kind.AT_ZERO, Kind.AFTER_ZERO):
            return self._latent.log_prob(times, others)
        if kind is Kind.LEFT:
            return log_cdf_from(log_mean + self._latent.log_prob(times, others))
        log_sf = np.exp(log_mean) * np.expm1(self._latent.log_sf(times.log_lower, others))
        if kind is Kind.RIGHT:
            return log_sf
        log_expected = log_mean + self._latent.log_prob(times, others)
        return log_sf + (log_expected if kind is Kind.EXACT else log_cdf_from(log_expected))

    def nodes_per_row(self, rules: Rules) -> int:
        return 2

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Return the distribution of the number of latent lifetimes that a row did not reach.

        A row with a truncation window W also stands for units that were never seen: P(B) / P(W)
        of them in expectation, for the interval B before W and for the interval B after W.
        """
        if not group.window:
            return Completion([self._outcome(group.times, group.weight, params)])
        seen = self.log_prob(group.times, params)
        return Completion(
            [
                self._outcome(x, expected_counts(group, self.log_prob(x, params) - seen), params)
                for x in group.times.complement()
            ]
        )

    def _outcome(self, intervals: Intervals, counts: Array | None, params: Predictors) -> Outcome:
        """Return the missing data of so many units, whose lifetimes lie in the given intervals.

        The number K of latent lifetimes beyond a row's last time t is Poisson with the mean
        k = m S0(t), whatever happened before t. It adds K log(k) - k to the log-likelihood. That
        is linear in K, so Q and Louis' formula need only the mean and the variance of K. Two values
        have both exactly: 0 and k + 1, with the odds 1 to k.
        """
        log_time = intervals.log_lower if intervals.kind is Kind.RIGHT else intervals.log_upper

        def log_expected(at: Predictors) -> Value:
            log_mean, others = self._poisson(at)
            return log_mean + self._latent.log_sf(log_time, others)

        k = np.exp(log_expected(params))
        values, shares = np.array([0 * k, k + 1]), np.array([1 / (k + 1), k / (k + 1)])

        def log_lik(new: Predictors) -> Value:
            log_k = log_expected(new)
            poisson = where(values * k > 0, values * log_k - np.exp(log_k), -np.exp(log_k))
            return self.log_prob(intervals, new) + poisson

        return Outcome(shares * (1.0 if counts is None else counts), log_lik)

    def membership(self, data: Observations, params: Predictors) -> Array:
        """Return each row's chance of being cured, which is cure / S(c) for a survivor."""
        (lower, upper), (logit, _) = data.within_window(), self._split(params)
        log_cured = special.log_expit(logit) - self.distribution(params).log_sf(lower)
        log_cured = np.where(upper < np.inf, -np.inf, np.minimum(log_cured, 0.0))
        return np.array([np.exp(log_cured), -np.expm1(log_cured)])

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        # Early on the data fix only m F0(t), a ridge that is nearly straight in log m.
        minus_log_mean = Reparameterisation(
            "cure", lambda at: -log_expm1_exp(-at["cure"]), lambda at: -log_log1p_exp(-at["cure"])
        )
        return [minus_log_mean, *super().reparameterisations(data, ecm)]

    def nesting_of(self, other: Law) -> Nesting | None:
        if not isinstance(other.family, FirstOfPoisson):
            return None
        return self._latent.nesting_of(other.family.latent)

    def distribution(self, params: Predictors) -> Lifetime:
        return NonMixtureLifetime(self.family, *self._poisson(params))

    def notes(self, derived: Collection[str]) -> list[str]:
        return [
            "This is the non-mixture cure model. The parameters other than cure describe a latent "
            "lifetime, and so does any hazard ratio. A unit fails at the first of its latent "
            "lifetimes."
        ]


class Cure(LifetimeModel):
    """A family for the units that can fail, and a share ``cure`` that never does.

    Parameters
    ----------
    endog, exog : array_like
        As in :class:`LifetimeModel`.
    family : model class or Family
        That of the units that can fail, such as ``survem.LogNormal``. By default the Weibull.
    mixture : bool
        True, the default, gives the mixture model S(t) = cure + (1 - cure) S0(t). False gives the
        non-mixture or promotion time model S(t) = cure ^ (1 - S0(t)).
    **kwargs
        The keywords of :class:`LifetimeModel`. Covariates on the cured share go in
        ``formulas={"cure": ...}``.

    Examples
    --------
    >>> trial = survem.datasets.load("gbsg")
    >>> model = survem.Cure(trial["days"], status=trial["status"], family=survem.LogNormal)
    >>> model.fit().params.round(2).to_dict()
    {'cure': 0.28, 'scale': 1077.54, 'sigma': 0.91}
    """

    __module__ = "survem"
    _options: ClassVar[tuple[str, ...]] = ("family", "mixture")

    @classmethod
    def _baselines(cls, options: Mapping[str, Any]) -> dict[str, FullFamily]:
        return {"": family_of(options.get("family", WEIBULL), "family")}

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        mixture = arguments.options.get("mixture", True)
        if not isinstance(mixture, bool | np.bool_):
            raise DataError(f"mixture must be True or False, not {mixture!r}.")
        return (CureLaw if mixture else NonMixtureLaw)(families[""])


class WeibullCure(Cure):
    """A Weibull for the units that can fail, and a share ``cure`` that never does.

    The arguments are those of :class:`LifetimeModel`, and ``mixture`` as in :class:`Cure`.
    Covariates on the cured share go in ``formulas={"cure": ...}``.

    Examples
    --------
    >>> chips = survem.datasets.load("ic_lfp")
    >>> model = survem.WeibullCure(chips.hours, status=chips.status, freq_weights=chips["count"])
    >>> round(model.fit().llf, 3)
    -293.033
    """

    __module__ = "survem"
    _options = ("mixture",)
