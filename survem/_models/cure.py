"""The mixture cure model: a cured fraction never fails, and the other units follow a family.

    S(t) = cure + (1 - cure) S0(t)

A failure at t contributes (1 - cure) f0(t) to the likelihood, and a unit censored at c contributes
S(c). The missing datum is whether a censored unit is cured. The E-step (``MixtureLaw.e_step``)
gives it the probability w = cure / S(c), and gives a failure w = 0. Then

    Q = sum w log(cure) + (1 - w) (log(1 - cure) + log f0(t) or log S0(c)).

The M-step (``m_step``) maximises Q by Newton's method. Without covariates or truncation, the new
cured fraction is the mean of w. A hazard formula and a threshold act on S0.
"""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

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
from survem._families.parameters import PROPORTION, Boundary, Derived, Nesting, Point
from survem._families.parametric import FamilyLifetime
from survem._families.weibull import WEIBULL
from survem._inference.diagnostics import OwnDiagnostics, too_few_failures
from survem._likelihood.components import MixtureLaw, as_factor
from survem._likelihood.composed import ComposedLaw
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.initial_estimate import InitialEstimate, why_spike
from survem._likelihood.law import Law
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.threshold import constituent_of
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Predictors, Value

_CURE = PROPORTION._replace(name="cure", left_out=0.0, at_zero=Nesting.BOUNDARY)


class CureLaw(MixtureLaw, ComposedLaw, OwnDiagnostics, Conjugate):
    """S(t) = cure + (1 - cure) S_family(t)."""

    components = ("cured", "susceptible")

    def __init__(self, family: FullFamily) -> None:
        self._susceptible = constituent_of(family)
        super().__init__([self._susceptible], [_CURE])
        self.family, self.main = family, family.main
        self.survival = f"S(t) = cure + (1 - cure) {as_factor(family.survival)}"

    def _split(self, params: Predictors) -> tuple[Value, Predictors]:
        """Return the logit of the cured fraction, and the parameters of the family."""
        logit, *others = self.pick(params, _CURE.name, *self._susceptible.names)
        return logit, others

    def log_joint(self, component: int, intervals: Intervals, params: Predictors) -> Value:
        """Return log(cure P(A | cured)) for component 0, and else log((1 - cure) P0(A))."""
        logit, others = self._split(params)
        if component == 0:
            never = 0.0 if intervals.kind in (Kind.RIGHT, Kind.AFTER_ZERO) else -np.inf
            return special.log_expit(logit) + np.full(len(intervals.lower), never)
        return special.log_expit(-logit) + self.family.log_prob(intervals, others)

    def check_design(self, design: Design) -> None:
        if design.censoring is None and design.right_truncation is None:
            raise DataError(
                "Cured units never fail, so they must be censored. Give "
                "design=survem.Design(censoring=...)."
            )

    def diagnostics(self, likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
        """Warn if the susceptible units have too few failures."""
        return too_few_failures(self, likelihood, estimate)

    def conditional(self, target: Target, position: int) -> Conditional | None:
        """Return the exact Gibbs step of a parameter, if its prior is conjugate."""
        return scale_conditional(target, position)

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        return [
            {"cure": special.logit(cure), **body}
            for cure, initial in InitialEstimate.of(
                self._susceptible.since_onset(data, fixed)
            ).never_failing()
            for body in self._susceptible.starts(initial, fixed)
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

    def boundaries(self, data: Observations) -> list[Boundary]:
        none = Boundary({"cure": -np.inf}, "cure = 0: the data show no units that never fail")
        return [
            none,
            *(each for own in super().boundaries(data) for each in (own, none.joined(own))),
        ]

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        return self._susceptible.reparameterisations(data, truncated=False)

    def distribution(self, params: Predictors) -> Lifetime:
        logit, others = self._split(params)
        return MixtureLifetime(
            (special.log_expit(logit), special.log_expit(-logit)),
            (PointLifetime(np.inf), FamilyLifetime(self.family, others)),
        )

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        _, others = self._split(params)
        log_median = self.family.log_time_at(np.log(np.log(2.0)), *others)
        return {
            "mean_susceptible": Derived(self.family.log_moment(others)),
            "median_susceptible": Derived(log_median),
        }


class Cure(LifetimeModel):
    """A family for the units that can fail, and a share ``cure`` that never does.

    Parameters
    ----------
    endog, exog : array_like
        As in :class:`LifetimeModel`.
    family : model class or Family
        That of the units that can fail, such as ``survem.LogNormal``. By default the Weibull.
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
    _options: ClassVar[tuple[str, ...]] = ("family",)

    @classmethod
    def _baselines(cls, options: Mapping[str, Any]) -> dict[str, FullFamily]:
        return {"": family_of(options.get("family", WEIBULL), "family")}

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        return CureLaw(families[""])


class WeibullCure(Cure):
    """A Weibull for the units that can fail, and a share ``cure`` that never does.

    The arguments are those of :class:`LifetimeModel`. Covariates on the cured share go in
    ``formulas={"cure": ...}``.

    Examples
    --------
    >>> chips = survem.datasets.load("ic_lfp")
    >>> model = survem.WeibullCure(chips.hours, status=chips.status, freq_weights=chips["count"])
    >>> round(model.fit().llf, 3)
    -293.033
    """

    __module__ = "survem"
    _options = ()
