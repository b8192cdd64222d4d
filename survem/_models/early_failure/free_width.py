"""An estimated width: its warning, its prior and its Gibbs step.

The Bayesian model is that of Muralidharan, Parikh and Lai, Section 3, whose title and symbols are
in ``model.py``. Their posterior is (13), and their full conditionals are (15). Algorithm 3 of the
paper departs from (15) twice, and survem follows (15):

- Step 3 subtracts 1 from each parameter of p's conditional, which is Beta(n_1 + eta, n_2 + beta).
- Step 4 draws the width uniformly, but its conditional density is proportional to d^(-n_1).
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from survem._bayes.conjugate import Conditional, Labels
from survem._bayes.priors import Default, OwnPriors
from survem._bayes.target import Target
from survem._data.intervals import Kind
from survem._data.observations import Observations
from survem._errors import DataError
from survem._estimators.end_point import EndPointLaw
from survem._estimators.estimate import Estimate
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.likelihood import Likelihood
from survem._models.early_failure.law import EarlyFailureLaw
from survem._models.early_failure.width import WidthProfile
from survem._types import Array


class FreeWidthLaw(EarlyFailureLaw, EndPointLaw, OwnPriors):
    """Early failures whose width is estimated."""

    needs_all_rows = "An estimated width"

    def end_point_profile(self, likelihood: Likelihood) -> WidthProfile:
        """Return the profile log-likelihood of the width."""
        return WidthProfile(likelihood, self)

    def end_point_jumps(self, data: Observations) -> Array:
        """List the widths that just cover a failure."""
        return np.unique(data.upper[data.failed]) - self.start

    def diagnostics(self, likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
        if (at_start := self.failures_at_start(likelihood.data)) > 1:
            message = (
                f"{at_start:,.0f} failures are exactly at the start, so the likelihood is "
                "unbounded as the width shrinks, and this is the best positive width. If they "
                "are instantaneous, use width=0."
            )
            yield Diagnostic(message)
        yield from super().diagnostics(likelihood, estimate)

    def default_prior(self, likelihood: Likelihood, name: str) -> Default | None:
        """Return the paper's Uniform(0, xi) prior for the width.

        xi is ``max_width``, or else the width that reaches the third-latest distinct failure time.
        """
        if name != "width":
            return None
        data, widest = likelihood.data.only_informative(), self.max_width
        if widest == np.inf:
            offsets = np.unique(data.upper[data.failed & (data.upper > self.start)]) - self.start
            latest = max(*offsets, data.lower.max(initial=0.0) - self.start, 1e-300, 0.0)
            widest = float(offsets[-3] if len(offsets) > 2 else latest)
        return Default(stats.uniform(0, widest))

    def prior_limit(self, likelihood: Likelihood, name: str, prior: Any) -> float:
        """Return a parameter's upper limit, or refuse a prior that makes the posterior improper."""
        if name != "width":
            return np.inf
        # The likelihood grows as width^-m for m failures at the start, which has no integral.
        count = self.failures_at_start(likelihood.data)
        if prior.support()[0] <= 0 and (count > 1 or (count and _has_density_at_zero(prior))):
            raise DataError(
                f"The posterior is improper: with {count:,.0f} of the failures exactly at the "
                "start, the likelihood is unbounded as the width shrinks. Use width=0 if they are "
                "instantaneous, or give a known width, or a prior for it that starts above 0."
            )
        return self.max_width

    def conditional(self, target: Target, position: int) -> Conditional | None:
        if position != target.end_point:
            return super().conditional(target, position)
        prior = target.priors[position]
        kinds = {block.group.times.kind for block in target.likelihood.blocks}
        if prior.distribution.dist.name == "uniform" and kinds <= {Kind.EXACT, Kind.AT_ZERO}:
            return partial(_draw_width, self.start, prior.lowest, prior.highest)
        return None


def _has_density_at_zero(distribution: Any) -> bool:
    # A truncated or transformed distribution leaves out the end of its support, so look beside it.
    at, nearer, near = distribution.pdf(np.array([0.0, 1e-100, 1e-50]))
    return bool(at > 0 or nearer > 0.99 * near)


def _draw_width(
    start: float, lowest: float, highest: float, labels: Labels, rng: np.random.Generator
) -> Array:
    """Draw each chain's width given the components, by inverting its distribution function.

    With n_1 early failures and a uniform prior, the density is proportional to d^(-n_1), as in
    (15). It runs from a, the latest early failure, to b, the end of the prior. So for a uniform
    draw U and r = 1 - n_1, d^r = a^r + U (b^r - a^r). The Box-Cox functions also cover r = 0.
    """
    power = 1 - sum(counts[0].sum(axis=1) for _, counts in labels)
    last = np.max(
        [
            ((block.group.times.lower - start) * (counts[0] > 0)).max(axis=1)
            for block, counts in labels
        ],
        axis=0,
    )
    low = np.maximum(last, max(lowest, 1e-12 * highest))
    return low * special.inv_boxcox(
        rng.random(len(low)) * special.boxcox(highest / low, power), power
    )
