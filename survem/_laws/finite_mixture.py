"""A mixture of k members of one family, in order of scale."""

from collections.abc import Callable, Mapping
from functools import partial, reduce

import numpy as np
from scipy import special

from survem._data.observations import Observations
from survem._data.spans import Spans
from survem._families.base import Derived, Family
from survem._laws.base import TIME_SHIFT, Parameter, Point, refuse_component
from survem._laws.guess import Sketch
from survem._laws.mixture import MixtureLaw
from survem._laws.partitions import partitions
from survem._lifetimes.base import Lifetime
from survem._lifetimes.composite import MixtureLifetime
from survem._lifetimes.parametric import FamilyLifetime
from survem._maths.bends import Bend, shear
from survem._maths.jet import log_sum_exp
from survem._maths.links import LOGIT
from survem._types import Array, Predictors, Value

# A component with fewer failures, or with nearly all of them at one time, describes those
# few points and no population.
_FEWEST_FAILURES = 2.5
_MOST_AT_ONE_TIME = 0.95


class FiniteMixtureLaw(MixtureLaw):
    """The last component's weight is what the others leave.

    With ``multinomial``, the weights' predictors are log odds against the last component,
    which keeps them valid under any covariates.
    """

    main = TIME_SHIFT.name
    unbounded = True

    def __init__(self, family: Family, k: int, multinomial: bool = False) -> None:
        self.family = family
        self.k = k
        self.multinomial = multinomial
        self.components = tuple(f"component{j}" for j in range(1, k + 1))
        parameters = []
        for j in range(1, k + 1):
            parameters += [Parameter(f"weight{j}", LOGIT)] * (j < k)
            parameters += [Parameter(f"{name}{j}") for name in family.parameters]
        self.parameters = (*parameters, TIME_SHIFT)
        self._stride = len(family.parameters) + 1
        self.survival = "S(t) = sum over j of weight_j exp(-(t/scale_j)^shape_j)"

    def _log_weight(self, j: int, params: Predictors) -> Value:
        logits = params[: (self.k - 1) * self._stride : self._stride]
        last = j == self.k - 1
        if self.k == 2:
            return special.log_expit(-logits[0] if last else logits[0])
        if self.multinomial:
            return (0.0 if last else logits[j]) - log_sum_exp([0.0, *logits])
        if last:
            return np.log1p(-reduce(np.add, map(special.expit, logits), 0.0))
        return special.log_expit(logits[j])

    def _member(self, j: int, params: Predictors) -> list[Value]:
        first = j * self._stride + (j < self.k - 1)
        log_scale, *others = params[first : first + self._stride - 1]
        return [log_scale + params[-1], *others]

    def log_joint(self, component: int, spans: Spans, params: Predictors) -> Value:
        log_prob = self.family._log_prob(spans, self._member(component, params))
        return log_prob + self._log_weight(component, params)

    def _point(self, weights: Array, members: list[list[float]]) -> Point:
        logits = np.log(weights / weights[-1]) if self.multinomial else special.logit(weights)
        values = [
            value
            for logit, member in zip(logits, members, strict=True)
            for value in (logit, *member)
        ]
        del values[-self._stride]
        return dict(zip((parameter.name for parameter in self.parameters), values, strict=False))

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        sketch = Sketch.of(data)
        sketch = sketch.take(np.lexsort((~sketch.failed, sketch.log_time)))
        points = []
        for shares in partitions(sketch, self.k):
            parts = [
                sketch._replace(counts=sketch.counts * share).take(share > 0) for share in shares
            ]
            members = [list(part.starts(self.family, {})[0].values()) for part in parts]
            weights = np.array([part.counts.sum() for part in parts]) / sketch.counts.sum()
            free = 1 - sum(
                special.expit(v) for name, v in fixed.items() if name.startswith("weight")
            )
            is_free = np.array([f"weight{j + 1}" not in fixed for j in range(self.k)])
            weights = np.where(is_free, weights * free / weights[is_free].sum(), weights)
            points.append(self._point(weights, members))
        return points

    def failures_owned(self, data: Observations, params: Predictors) -> Array:
        """Return how many of each informative failed row's units each component holds."""
        failed = data.failed & data.informative
        return self.membership(data, params)[:, failed] * data.counts[failed]

    def flaw(self, data: Observations, params: Predictors) -> str | None:
        failed, owned = data.failed & data.informative, self.failures_owned(data, params)
        _, position = np.unique(data.upper[failed], return_inverse=True)
        for j, counts in enumerate(owned):
            if self.k > 1 and counts.sum() < _FEWEST_FAILURES:
                return "a component rests on fewer than three failures"
            at_times = np.bincount(position, counts * data.exact[failed])
            if (
                at_times.max() > _MOST_AT_ONE_TIME * counts.sum()
                and np.max(self._member(j, params)[1]) > 4
            ):
                return "a component collapses onto tied failure times"
        return None

    def relabelling(self, point: Point) -> Callable[[Point], Point] | None:
        order = np.argsort([point[f"scale{j + 1}"] for j in range(self.k)], kind="stable")
        return None if np.all(order == np.arange(self.k)) else partial(self._permuted, order)

    def mirrored(self, point: Point) -> Point:
        return self._permuted(np.arange(self.k)[::-1], point)

    def _permuted(self, order: Array, point: Point) -> Point:
        params = [point[parameter.name] for parameter in self.parameters[:-1]] + [0.0]
        weights = np.exp([self._log_weight(j, params) for j in order])
        return self._point(weights, [self._member(j, params) for j in order])

    def bends(self, data: Observations, ecm: bool = False) -> list[Bend]:
        # Each scale is taken at the average covariates, not at zero.
        return [shear(f"scale{j + 1}", lambda levels: -levels[self.main]) for j in range(self.k)]

    def lifetime(self, params: Predictors, component: object = None) -> Lifetime:
        refuse_component(component)
        return MixtureLifetime(
            [self._log_weight(j, params) for j in range(self.k)],
            [FamilyLifetime(self.family, self._member(j, params)) for j in range(self.k)],
        )

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        log_weight = self._log_weight(self.k - 1, params)
        logit = log_weight - np.log(-np.expm1(log_weight))
        return {f"weight{self.k}": Derived(logit, LOGIT)} if self.k > 1 else {}
