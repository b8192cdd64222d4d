"""Upper bounds on the log-likelihood over a range of widths, for the search in ``width.py``.

``WidthBoundLaw`` serves any rows. It lets the early component cover all m failures within the range
at almost no cost, so its excess over the likelihood grows as m. The excess of ``ChordBound`` grows
only as the square root of m, which matters where the profile of many rows is level.
"""

from collections.abc import Collection
from functools import cache, partial

import numpy as np

from survem._data.intervals import Intervals, Kind
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sums import Derivatives, Sums, added
from survem._models.early_failure.law import (
    EarlyFailureLaw,
    interval_after_start,
    log_mixture,
    uniform_log_prob,
    within_width,
)
from survem._numerics.autodiff import log_sum_exp, value_of
from survem._types import Array, Predictors, Value

JUST_BELOW = 1 - 1e-10


def uniform_log_prob_bound(
    intervals: Intervals, start: float, widths: Array, upward: bool
) -> Array:
    """Bound each row's ``uniform_log_prob`` above or below, over widths[0] <= width <= widths[1].

    A row's probability rises until the width just covers the row, and falls from there on. So
    its maximum is at that width, clipped to the range, and its minimum is at an end of the range.
    """
    if upward:
        _, just_covering = interval_after_start(intervals, start)
        return uniform_log_prob(intervals, start, np.clip(just_covering, *widths))
    return np.minimum(*(uniform_log_prob(intervals, start, width) for width in widths))


class WidthBoundLaw(EarlyFailureLaw):
    """An upper bound on the likelihood, over a range of widths.

    Each row gets the width that is best for that row. Each truncation window, whose probability
    divides the likelihood, gets the width that makes that probability least.
    """

    def __init__(self, law: EarlyFailureLaw, widths: Array) -> None:
        super().__init__(law.family, law.start)
        self.widths = widths
        # The early component's bound is the same at every theta.
        self._early = cache(partial(uniform_log_prob_bound, start=law.start, widths=widths))

    def log_prob(self, times: Intervals, params: Predictors, window: bool = False) -> Value:
        if times.lower.min() * JUST_BELOW > self.start + self.widths[1]:
            return self.log_joint(1, times, params)
        (logit_p,), early = self.pick(params, "p"), self._early(times, upward=not window)
        return log_mixture(logit_p, early, self._main_log_prob(times, params))


class ChordBound:
    """An upper bound from the two ends of a range of widths, for failures and survivors.

    Write w = (1 - u) w_0 + u w_1 for a width in the range, and hold q = p / ((1 - p) w) in place
    of p. A row then adds t(w) - log(1 + q w) to the log-likelihood l(w), where

        t(w) = log(f(x) + q 1[x <= w])       for a failure at x,
        t(w) = log(S(x) + q max(w - x, 0))   for a survivor at x,

    f and S belong to the main component, and x counts from ``start``. Let r = t(w_1) - t(w_0) be a
    row's rise, and compare each term with its chord, the straight line between its two ends.

    - The term -log(1 + q w) is convex, and so lies below its chord.
    - A failure's t is a step, which lies r (1[x <= w] - u) above its chord.
    - A survivor's exp(t) is convex, so by Hoeffding's lemma t is at most r^2 / 8 above its chord.

    So l(w) <= max(l(w_0), l(w_1)) + e, where the excess e is the sum of these distances at the w
    that makes it greatest. The profile over the range is therefore at most the greater of the two
    maxima of l(w_j) + e.
    """

    @staticmethod
    def applies_to(likelihood: Likelihood) -> bool:
        """Tell whether the rows are of those two kinds, and an intercept lets p follow w."""
        data = likelihood.data
        is_plain = not (data.truncated or data.clustered) and np.all(data.exact | ~data.failed)
        return bool(is_plain and likelihood.layout.by_name["p"].level is not None)

    def __init__(self, likelihood: Likelihood, law: EarlyFailureLaw, widths: Array) -> None:
        self._likelihood, self._law, self._widths = likelihood, law, widths
        data, (narrow, wide) = likelihood.data, widths
        before, after = (within_width(data.lower, law.start, width) for width in widths)
        (failures,) = np.nonzero(data.informative & data.exact & after & ~before)
        (survivors,) = np.nonzero(data.informative & ~data.failed & (data.lower < law.start + wide))
        failures = failures[np.argsort(data.lower[failures])]
        #: The u at which the width reaches each failure.
        self._reached = (data.lower[failures] - law.start - narrow) / (wide - narrow)
        self._groups = [
            (
                Intervals(kind, data.lower[rows], data.upper[rows]),
                data.counts[rows],
                likelihood.layout.designs(likelihood.covariates, rows),
            )
            for kind, rows in ((Kind.EXACT, failures), (Kind.RIGHT, survivors))
            if len(rows)
        ]

    def evaluate(self, theta: Array, order: int, held: Collection[str]) -> Derivatives:
        """Return l + e with its derivatives, at a theta whose width is an end of the range."""
        layout = self._likelihood.layout
        excess = Sums(layout)
        for times, counts, designs in self._groups:
            rise = self._rise(times, layout.predictors(theta, designs, order, held))
            if times.kind is Kind.RIGHT:
                excess.add(rise * rise, counts / 8, designs)
                continue
            steps = np.cumsum(counts * value_of(rise))
            worst = np.argmax(steps - self._reached * steps[-1])
            covered = np.arange(len(counts)) <= worst
            excess.add(rise, counts * (covered - self._reached[worst]), designs)
        # Over a range of one width, that bound is l itself, and is quicker to evaluate.
        at_end = self._likelihood.under(WidthBoundLaw(self._law, np.full(2, theta[-1])))
        return added(at_end.evaluate(theta, order, held), excess.result())

    def _rise(self, times: Intervals, params: Predictors) -> Value:
        law = self._law
        logit_p, own_width = law.pick(params, "p", "width")
        log_q = logit_p - np.log(own_width)
        main = law.family.log_prob(times, law.pick(params, *law.family.parameters))
        first, last = (
            log_sum_exp([main, log_q + (np.log(w) + uniform_log_prob(times, law.start, w))])
            for w in self._widths
        )
        return last - first
