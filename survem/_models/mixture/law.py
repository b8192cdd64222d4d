"""The likelihood and the EM algorithm of a mixture of k families.

The formulas are for exact failure times x_i. For a censored row, each density becomes that
component's probability of the censoring interval.

Likelihood. f(x) = sum_j w_j f_j(x), with weights w_j that add up to 1. A truncated row is divided
by the whole mixture's probability of its truncation window.

Complete data. Each unit's component is known, and so are the units that truncation hid. A censored
unit stays censored.

E-step. At the current parameters, unit i belongs to component j with probability
z_ij = w_j f_j(x_i) / f(x_i), and

    Q = sum_i sum_j z_ij (log w_j + log f_j(x_i)).

M-step. survem maximises Q by Newton's method. Without covariates, the maximum has
w_j = mean_i(z_ij), and each component has its maximum-likelihood fit with the weights z_ij.

``tests/papers`` checks survem's iterates against these formulas.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial, reduce

import numpy as np
from scipy import special

from survem._data.intervals import Intervals
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._errors import DataError
from survem._families.composite import MixtureLifetime, PointLifetime
from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._families.parameters import (
    FAR,
    PROPORTION,
    TIME_SHIFT,
    Derived,
    Nesting,
    Parameter,
    Point,
)
from survem._families.parametric import FamilyLifetime
from survem._likelihood.components import MixtureLaw, as_factor
from survem._likelihood.initial_estimate import InitialEstimate
from survem._likelihood.law import Law
from survem._models.mixture.starts import partition_starts
from survem._numerics.autodiff import log_sum_exp
from survem._numerics.links import LOGIT
from survem._numerics.reparameterisation import Levels, Reparameterisation, shear
from survem._types import Array, Predictors, Value

_QUARTILES = np.log(-np.log([0.75, 0.25]))


class FiniteMixtureLaw(MixtureLaw):
    """A mixture of the given families.

    ``params`` holds each component's weight and parameters in turn, on the link scale, and last
    the linear predictor of the main formula. The last component has no weight of its own. With
    ``multinomial``, the weights' predictors are log odds against the last component, so that the
    weights add up to 1 for any covariates.
    """

    main = TIME_SHIFT.name

    def __init__(self, families: Sequence[FullFamily], multinomial: bool = False) -> None:
        self.families, self.family, self.k = families, families[-1], len(families)
        self.alike = len({family.definition for family in families}) == 1
        self.multinomial = multinomial
        self.takes_mixed_intervals = all(family.takes_mixed_intervals for family in families)
        self.components = tuple(f"component{j + 1}" for j in range(self.k))
        parameters: list[Parameter] = []
        for j, family in enumerate(families, 1):
            parameters += [PROPORTION._replace(name=f"weight{j}")] * (j < self.k)
            parameters += [
                # A component that narrows far is collapsing onto one time.
                each._replace(name=f"{each.name}{j}", reach=each.reach if each.is_log_time else 9.0)
                for each in family.described()
            ]
        self.parameters = (*parameters, TIME_SHIFT)
        self._weights = [f"weight{j}" for j in range(1, self.k)]
        self._names = [[f"{x}{j}" for x in each.parameters] for j, each in enumerate(families, 1)]
        terms = [
            re.sub(
                rf"\b({'|'.join(family.parameters)})\b",
                rf"\g<1>{j}",
                f"weight{j} {as_factor(family.survival)}",
            )
            for j, family in ([("_j", self.family)] if self.alike else enumerate(families, 1))
        ]
        self.survival = f"S(t) = {'sum over j of ' * self.alike}{' + '.join(terms)}"

    def log_weight(self, j: int, params: Predictors) -> Value:
        """Return log w_j, from the predictors v_j of all the weights but the last.

        w_j = expit(v_j), and the last weight is 1 minus the others. With ``multinomial``,
        w_j = exp(v_j) / sum_l exp(v_l), where the last v is 0.
        """
        logits = self.pick(params, *self._weights)
        last = j == self.k - 1
        if self.k == 2:
            return special.log_expit(-logits[0] if last else logits[0])
        if self.multinomial:
            return (0.0 if last else logits[j]) - log_sum_exp([0.0, *logits])
        if last:
            return np.log1p(-reduce(np.add, map(special.expit, logits), 0.0))
        return special.log_expit(logits[j])

    def component_params(self, j: int, params: Predictors) -> list[Value]:
        """Return one component's parameters, with the main formula added to its log scale."""
        shift, log_scale, *others = self.pick(params, self.main, *self._names[j])
        return [log_scale + shift, *others]

    def log_joint(self, component: int, intervals: Intervals, params: Predictors) -> Value:
        """Return log(w_j f_j) for each row, where j is ``component``."""
        log_weight = self.log_weight(component, params)
        if type(log_weight) is np.float64 and log_weight == -np.inf:
            return np.full(len(intervals.lower), -np.inf)
        own = self.component_params(component, params)
        return self.families[component].log_prob(intervals, own) + log_weight

    def point(self, weights: Array, members: Sequence[Sequence[float]]) -> Point:
        """Return the link-scale parameters by name, from the weights and each component's own."""
        # 1 - weight would lose a tiny component, such as one that truncation has magnified.
        others = weights[-1] if self.multinomial else (1 - np.eye(self.k)) @ weights
        logits = np.log(weights / others)
        values = [
            value
            for logit, member in zip(logits, members, strict=True)
            for value in (logit, *member)
        ]
        del values[-1 - len(members[-1])]
        return dict(zip((parameter.name for parameter in self.parameters), values, strict=False))

    def parts(self, point: Point) -> tuple[Array, list[list[float]]]:
        """Return the weights and each component's parameters. This is the inverse of ``point``."""
        params = [point[parameter.name] for parameter in self.parameters[:-1]] + [0.0]
        weights = np.exp([self.log_weight(j, params) for j in range(self.k)])
        return weights, [self.component_params(j, params) for j in range(self.k)]

    def check(self, sample: Sample) -> None:
        super().check(sample)
        plain = [f"weight{j}" for j in range(1, self.k) if f"weight{j}" not in sample.terms]
        if self.multinomial and plain:
            raise DataError(f"The weights depend on each other, so {plain} need covariates too.")

    def check_values(self, values: Mapping[str, float], where: str) -> None:
        if sum(value for name, value in values.items() if re.fullmatch(r"weight\d+", name)) >= 1:
            raise DataError(
                f"The weights in {where} must add up to less than 1, to leave some for the last "
                "component."
            )

    def nesting_of(self, other: Law) -> Nesting | None:
        own, theirs = self.families, getattr(other, "families", [other.family])
        if other.components == self.components:
            return Nesting.of_all([a.nesting_of(b) for a, b in zip(own, theirs, strict=True)])
        # Under the null, the parameters of an absent component are not identified.
        fewer = not other.components or isinstance(other, FiniteMixtureLaw)
        held = all(any(mine.nesting_of(its) is not None for mine in own) for its in theirs)
        return Nesting.IRREGULAR if fewer and held else None

    def log_shape(self, j: int, params: Predictors) -> Value:
        """Return the log shape of the Weibull whose quartiles have the ratio of a component's.

        That shape is log(log 4 / log(4/3)) / log(upper quartile / lower quartile).
        """
        own = self.component_params(j, params)
        low, high = (self.families[j].log_time_at(x, *own) for x in _QUARTILES)
        return np.log((_QUARTILES[1] - _QUARTILES[0]) / (high - low))

    def scale_of(self, parameter: Parameter) -> str:
        if self.multinomial and parameter.link == LOGIT:
            return "the log odds against the last component"
        return super().scale_of(parameter)

    def notes(self, derived: Collection[str]) -> list[str]:
        trade = (
            "Components of different families can often trade places at little cost in "
            "likelihood. The confidence intervals assume that it is known which family fails "
            "earlier."
        )
        return [] if self.alike else [trade]

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        starts = partition_starts(InitialEstimate.of(data), self.families)
        return [self.point(self.beside_fixed(weights, fixed), rest) for weights, rest in starts]

    def beside_fixed(self, weights: Array, fixed: Point) -> Array:
        """Rescale the free weights, so that they add up to 1 together with the fixed weights."""
        known = special.expit([fixed.get(f"weight{j + 1}", np.nan) for j in range(self.k)])
        free = np.isnan(known)
        return np.where(free, weights * (1 - np.nansum(known)) / weights[free].sum(), known)

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        # Each scale is taken at the average covariates, not at zero.
        scales = [shear(f"scale{j + 1}", lambda levels: -levels[self.main]) for j in range(self.k)]
        return scales if self.multinomial else [*scales, *map(_stick_breaking, range(2, self.k))]

    def distribution(self, params: Predictors) -> Lifetime:
        members = [self.component_params(j, params) for j in range(self.k)]
        parts: list[Lifetime] = list(map(FamilyLifetime, self.families, members))
        if np.all(self.pick(params, f"scale{self.k}")[0] > FAR - 1):
            parts[-1] = PointLifetime(np.inf)
        return MixtureLifetime([self.log_weight(j, params) for j in range(self.k)], parts)

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        log_weight = self.log_weight(self.k - 1, params)
        logit = log_weight - np.log(-np.expm1(log_weight))
        return {f"weight{self.k}": Derived(logit, LOGIT)} if self.k > 1 else {}


def _stick_breaking(number: int) -> Reparameterisation:
    """Replace w_j by w_j / (1 - w_1 - ... - w_(j-1)), so that no step takes the sum above 1."""
    name = f"weight{number}"

    def rescaled(levels: Levels, power: int) -> Value:
        left = 1 - sum(special.expit(levels[f"weight{j}"]) for j in range(1, number))
        log_share = special.log_expit(levels[name]) + power * np.log(left)
        return log_share - np.log(-np.expm1(log_share))

    return Reparameterisation(name, partial(rescaled, power=1), partial(rescaled, power=-1))
