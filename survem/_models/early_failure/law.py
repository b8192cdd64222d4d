"""The likelihood and the EM algorithm of a lifetime with a proportion p of early failures.

Equation numbers are those of Naika and Pasha (NP) and of Muralidharan, Parikh and Lai (MPL), whose
titles and symbols are in ``model.py``. The formulas are for exact failure times x_i. For a censored
row, each density becomes that component's probability of the censoring interval.

Likelihood, NP (1.1) and (1.2), MPL (1). With f_2 the density of the main component,

    f(x) = p f_1(x) + (1 - p) f_2(x),    f_1(x) = 1[start <= x <= start + width] / width.

Complete data, NP (1.4), MPL (4). Each unit's component is known. If the data are truncated, the
complete data also hold the units that truncation hid, which neither paper needs.

E-step, NP step (B), MPL (7). At the current parameters, unit i is early with probability

    z_i = p f_1(x_i) / f(x_i).

The expected complete log-likelihood, NP (1.6), MPL (6), is then

    Q = sum_i z_i log(p f_1(x_i)) + (1 - z_i) log((1 - p) f_2(x_i)).

M-step, NP step (C), MPL (8), (10) and (11). survem maximises Q by Newton's method, which also
serves censored rows and covariates. For a Weibull main component the maximum satisfies

    p = mean(z_i),
    scale = (sum_i (1 - z_i) x_i^shape / sum_i (1 - z_i))^(1 / shape),
    0 = sum_i (1 - z_i) (1 / shape + log(x_i / scale) (1 - (x_i / scale)^shape)).

NP know the shape, and so need the first two lines only. EM solves the last two lines together.
ECM solves them once each, in that order.

Corrections to MPL. Their (12), and the last line of their (7), leave out the indicator in f_1, so
that a late failure could count as early. Their (9) has no root, and the update d = max(x_i) that
replaces it maximises nothing. survem finds the width by the search in ``width.py``, and EM holds
the width there.

``tests/papers`` checks survem's iterates against these formulas.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
from scipy import special

from survem._bayes.conjugate import Conditional, Conjugate, scale_conditional
from survem._bayes.target import Target
from survem._data.intervals import Intervals, Kind
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._estimators.estimate import Estimate
from survem._families.composite import MixtureLifetime, PointLifetime
from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._families.parameters import PROPORTION, Boundary, Derived, Nesting, Parameter, Point
from survem._families.parametric import FamilyLifetime
from survem._inference.diagnostics import OwnDiagnostics, too_few_failures
from survem._inference.prediction.curves import Jumps
from survem._likelihood.components import MixtureLaw
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.initial_estimate import InitialEstimate, why_spike
from survem._likelihood.likelihood import Likelihood
from survem._numerics.autodiff import (
    Jet,
    log_sum_exp,
    of_two,
    order_of,
    value_of,
    where,
    zero_unless,
)
from survem._numerics.links import IDENTITY
from survem._types import Array, Predictors, Value

# The width has no link, so that it can equal an observed time to the last digit.
_WIDTH = Parameter("width", IDENTITY._replace(lowest=0.0), is_end_point=True)
_P = PROPORTION._replace(name="p", left_out=0.0, at_zero=Nesting.BOUNDARY)
NO_EXCESS = Boundary({"p": -np.inf}, "p = 0: the data show no excess of early failures")


class EarlyFailureLaw(MixtureLaw, OwnDiagnostics, Conjugate, Jumps):
    """The mixture whose early failures are uniform on [start, start + width]."""

    components = ("early", "main")
    offset_stretches_time = False

    def __init__(self, family: FullFamily, start: float = 0.0, max_width: float = np.inf) -> None:
        self.family = family
        self.start = start
        self.max_width = max_width
        self.parameters = (_P, *family.described(), _WIDTH)
        self.takes_mixed_intervals = family.takes_mixed_intervals
        ends = "0, width" if start == 0 else f"{start:g}, {start:g} + width"
        self.survival = f"S(t) = p P(U > t) + (1 - p) ({family.survival}), U ~ Uniform({ends})"

    def log_joint(self, component: int, intervals: Intervals, params: Predictors) -> Value:
        """Return log(p f_1) for component 0, and log((1 - p) f_2) for component 1.

        These are the two terms of NP (1.1) and MPL (1). The result has a value for each row.
        """
        (logit_p,) = self.pick(params, "p")
        if component == 0:
            return special.log_expit(logit_p) + self._early_log_prob(intervals, params)
        return special.log_expit(-logit_p) + self._main_log_prob(intervals, params)

    def log_prob(self, times: Intervals, params: Predictors, window: bool = False) -> Value:
        """Return the log of NP (1.1) and MPL (1) for each row."""
        (logit_p,), early = self.pick(params, "p"), self._early_log_prob(times, params)
        return log_mixture(logit_p, early, self._main_log_prob(times, params))

    def _early_log_prob(self, intervals: Intervals, params: Predictors) -> Value:
        return uniform_log_prob(intervals, self.start, *self.pick(params, "width"))

    def _main_log_prob(self, intervals: Intervals, params: Predictors) -> Value:
        return self.family.log_prob(intervals, self.pick(params, *self.family.parameters))

    def _early_lifetime(self, params: Predictors) -> Lifetime:
        return UniformLifetime(self.start, *self.pick(params, "width"))

    def check(self, sample: Sample) -> None:
        if self.start > 0:
            super().check(sample)

    def jumps(self, values: Mapping[str, float]) -> list[float]:
        """List the times at which the hazard jumps."""
        return [self.start, self.start + values.get("width", 0.0)]

    def notes(self, derived: Collection[str]) -> list[str]:
        note = "rate is 1/scale. The mean and the median include the early failures."
        return [note] if "rate" in derived else []

    def failures_at_start(self, data: Observations) -> float:
        """Count the failures exactly at the start."""
        return float(data.counts @ (data.exact & (data.lower == self.start)))

    def diagnostics(self, likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
        """Warn if the main component can collapse onto one failure, or has too few failures."""
        known = likelihood.layout.known
        may_collapse = "width" in known and not {"scale", "shape"} & set(known)
        if may_collapse and likelihood.on_subsample(self._is_all_within, known["width"]):
            yield Diagnostic(
                "Every row lies within the width, so the likelihood is unbounded as the main "
                "component narrows onto one failure, and this is the best local maximum. Check the "
                "width and its unit."
            )
        yield from too_few_failures(self, likelihood, estimate)

    def _is_all_within(self, likelihood: Likelihood, width: float) -> bool:
        data = likelihood.data
        return bool(data.exact.any()) and not len(self.beyond_early(data, width)[0])

    def conditional(self, target: Target, position: int) -> Conditional | None:
        """Return the exact Gibbs step of a parameter, if its prior is conjugate."""
        return scale_conditional(target, position)

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        """List starting values, from the proportion of rows within the width.

        For uncensored data and a known shape, the first is that of NP, Section 4:
        p = that proportion, and scale = mean(x) / Gamma(1 + 1 / shape) for a Weibull. The others
        take the main component from the rows beyond the width, or from all the rows.
        """
        width, whole = fixed.get("width", 0.0), InitialEstimate.of(data)
        early = within_width(data.upper, self.start, width) & data.informative
        proportion = np.clip(data.counts @ early / data.n_units, 0.5 / (data.n_units + 1), 0.98)
        rest = InitialEstimate.of(data.take(~early))
        choices = [(proportion, rest if rest.failed.any() else whole), (proportion / 4, whole)]
        # An interval that reaches into the width may hold an early failure too.
        maybe = ~early & data.failed & ~data.exact & (data.lower < self.start + width)
        if maybe.any() and (clear := InitialEstimate.of(data.take(~(early | maybe)))).failed.any():
            choices.insert(1, (min(proportion + data.counts @ maybe / data.n_units, 0.98), clear))
        points = [
            {"p": special.logit(p), **main}
            for p, initial in choices
            for main in initial.starts(self.family, fixed)
        ]
        if "shape" in fixed and data.exact.all():
            # Naika and Pasha's start: the scale at which the main component has the sample mean.
            log_mean = np.log(np.average(data.lower, weights=data.weight))
            log_scale = log_mean - self.family.log_moment((0.0, fixed["shape"]))
            points.insert(0, {**points[0], "p": special.logit(proportion), "scale": log_scale})
        return points

    def beyond_early(self, data: Observations, width: float) -> tuple[Array, Array]:
        """Return the lower and the upper ends of the rows that cannot be early failures."""
        lower, upper = data.only_informative().within_window()
        may_be_early = np.where(
            lower == upper,
            within_width(lower, self.start, width),
            ((lower < self.start + width) | (lower == 0)) & (upper >= self.start),
        )
        return lower[~may_be_early], upper[~may_be_early]

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        if "width" in free:
            return None
        width = fixed.get("width", 0.0)
        lower, upper = self.beyond_early(data, width)
        if {"scale", "shape", "p"} <= free and not len(lower):
            if len(np.unique(data.lower[data.exact & data.informative])) >= 3:
                return None
            return (
                f"every row may be an early failure (width {width:g}), so nothing determines the "
                "main component. Use a smaller width, or fix scale and shape."
            )
        if not np.any(upper < np.inf):
            return None
        reason = why_spike(data, lower, upper, "shape") if {"scale", "shape"} <= free else None
        return reason and f"beyond the early failures, {reason}"

    def boundaries(self, data: Observations) -> list[Boundary]:
        return [NO_EXCESS]

    def distribution(self, params: Predictors) -> Lifetime:
        logit_p, *main = self.pick(params, "p", *self.family.parameters)
        return MixtureLifetime(
            (special.log_expit(logit_p), special.log_expit(-logit_p)),
            (self._early_lifetime(params), FamilyLifetime(self.family, main)),
        )

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        return self.family.derived(self.pick(params, *self.family.parameters))


class InstantFailureLaw(EarlyFailureLaw):
    """The limit at width 0, in which every early failure happens exactly at ``start``.

    A failure at ``start`` contributes p, and any other failure (1 - p) f_2(x). No failure's
    component is in doubt, so for uncensored data one M-step reaches the maximum.
    """

    def __init__(self, family: FullFamily, start: float = 0.0) -> None:
        super().__init__(family, start)
        self.parameters = (_P._replace(at_zero=Nesting.IRREGULAR), *family.described())
        self.takes_mixed_intervals = False
        self.survival = f"S(t) = p [t < {start:g}] + (1 - p) {family.survival}"

    def used_rows(self, data: Observations) -> Array:
        # With a point mass at 0, a unit censored at 0 is known not to be an early failure.
        survived_zero = (data.lower == 0) & ~data.failed & (data.counts > 0)
        return data.informative | (survived_zero & (self.start == 0))

    def measure(self, data: Observations) -> str:
        at_start = self.failures_at_start(data)
        return super().measure(data) + (f" and a point mass at {self.start:g}" if at_start else "")

    def _early_log_prob(self, intervals: Intervals, params: Predictors) -> Value:
        return point_log_prob(intervals, self.start)

    def _main_log_prob(self, intervals: Intervals, params: Predictors) -> Value:
        log_prob = super()._main_log_prob(intervals, params)
        if intervals.kind is not Kind.EXACT or self.start == 0:
            return log_prob
        # At the point mass, the main component has probability 0.
        return where(intervals.lower == self.start, -np.inf, log_prob)

    def _early_lifetime(self, params: Predictors) -> Lifetime:
        return PointLifetime(self.start)


def log_mixture(logit_p: Value, early: Value, main: Value) -> Value:
    """Return log(p exp(early) + (1 - p) exp(main)), with its derivatives written out for speed.

    With z for the probability that the row is early, the derivative by logit p is z - p, and that
    by ``main`` is 1 - z. A width is held in every search, so ``early`` seldom has derivatives.
    """
    if type(early) is Jet:
        return log_sum_exp([special.log_expit(logit_p) + early, special.log_expit(-logit_p) + main])
    log_p, log_q = special.log_expit(value_of(logit_p)), special.log_expit(-value_of(logit_p))
    first, second = log_p + early, log_q + value_of(main)
    value = log_sum_exp([first, second])
    if not (order := max(order_of(logit_p), order_of(main))):
        return value
    p, q, z, rest = np.exp(log_p), np.exp(log_q), np.exp(first - value), np.exp(second - value)
    variance = z * rest
    curvatures = (variance - p * q, -variance, variance) if order == 2 else ()
    return of_two(logit_p, zero_unless(rest, main), value, (z * q - rest * p, rest), curvatures)


def within_width(times: Array, start: float, width: Value) -> Array:
    """Return the indicator of start <= time <= start + width, allowing for rounding in the sum."""
    return (times >= start) & (times <= (start + width) * (1 + 4 * np.finfo(float).eps))


def uniform_log_prob(intervals: Intervals, start: float, width: Value) -> Value:
    """Return each row's log density or log probability under a uniform on [start, start + width].

    The density is 1 / width. A censoring interval has probability overlap / width, where overlap
    is the length that the two intervals have in common.
    """

    def log_density() -> Value:
        return where(within_width(intervals.lower, start, value_of(width)), -np.log(width), -np.inf)

    if intervals.kind in (Kind.EXACT, Kind.AT_ZERO):
        return log_density()
    begin, end = interval_after_start(intervals, start)
    inside = where(end < value_of(width), end, width) - begin
    log_prob = where(value_of(inside) > 0, np.log(inside / width), -np.inf)
    if intervals.kind is Kind.EXACT_OR_RIGHT:
        return where(intervals.failed, log_density(), log_prob)
    return log_prob


def point_log_prob(intervals: Intervals, start: float) -> Array:
    """Return 0 for each row whose time or censoring interval holds ``start``, and else -inf."""
    if intervals.kind in (Kind.EXACT, Kind.AT_ZERO):
        inside = intervals.lower == start
    else:
        inside = ((intervals.lower < start) | (intervals.kind is Kind.LEFT)) & (
            start <= intervals.upper
        )
    return np.where(inside, 0.0, -np.inf)


class UniformLifetime(Lifetime):
    """Uniform on [start, start + width]."""

    def __init__(self, start: float, width: Value) -> None:
        self.start = start
        self.width = width

    def log_sf(self, time: Value) -> Array:
        return np.log1p(-np.clip((time - self.start) / self.width, 0.0, 1.0))

    def log_pdf(self, time: Value) -> Array:
        return np.where(within_width(time, self.start, self.width), -np.log(self.width), -np.inf)

    def time_at(self, log_sf: Value) -> Array:
        return self.start - self.width * np.expm1(log_sf)

    def remaining(self, age: Value) -> Array:
        return self.remaining_until(age, np.inf)

    def moment(self, order: int) -> Array:
        """Return E[T^k] = (a^k + a^(k-1) b + ... + b^k) / (k + 1), for the ends a and b."""
        end = self.start + self.width
        return np.asarray(sum(self.start**k * end ** (order - k) for k in range(order + 1))) / (
            order + 1
        )

    def remaining_until(self, age: Value, end: Value) -> Array:
        """Integrate S(t) / S(age) from ``age`` to ``end``: a rectangle and a trapezoid."""
        first, last = np.maximum(age, self.start), self.start + self.width
        ramp = np.clip(end, first, last) - first
        return np.minimum(first, end) - age + ramp * (1 - ramp / (2 * (last - first)))


def interval_after_start(intervals: Intervals, start: float) -> tuple[Array, Array]:
    """Return the ends of the censoring intervals, measured from ``start``."""
    return np.maximum(intervals.lower - start, 0.0), intervals.upper - start
