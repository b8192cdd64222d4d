"""Population Monte Carlo: importance sampling from the proposal that adaptation has fitted."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from survem._bayes.proposal import Proposal
from survem._bayes.target import Constrained
from survem._errors import DataError
from survem._types import Array

_AT_ONCE = 2000


class Particles(NamedTuple):
    """Particles of shape (n, d), their normalised weights, and the log marginal likelihood."""

    points: Array
    weights: Array
    log_evidence: float


def pmc(proposal: Proposal, size: int, rng: np.random.Generator, bar: Any) -> Particles:
    """Draw x_i from q, with the importance weights w_i = pi(x_i) / q(x_i).

    The mean of the w_i is an unbiased estimate of the marginal likelihood.
    """
    target, points, log_weights = proposal.target, proposal.draw(size, rng), np.empty(size)
    for first in range(0, size, _AT_ONCE):
        part = points[first : first + _AT_ONCE]
        log_weights[first : first + _AT_ONCE] = proposal.log_weight(part, *target.evaluate(part))
        bar.update(len(part))
    kept = log_weights > -np.inf
    if not kept.any():
        raise DataError(
            "The data are impossible at every particle. Increase draws=, or widen the priors."
        )
    log_evidence = special.logsumexp(log_weights) - np.log(size)
    if isinstance(target.likelihood.law, Constrained):
        # The prior is cut down to the constraints, and so needs normalising again.
        log_evidence -= np.log(
            target.allowed(target.thetas(target.draw_prior(200_000, rng))).mean()
        )
    return Particles(points[kept], special.softmax(log_weights[kept]), float(log_evidence))


def resampled(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Choose particles by systematic resampling: at the cumulative weights (U + j) / size.

    The particles are independent, and the copies of each stay together. So the autocorrelation of
    the draws shows what the copying costs, and an effective size for chains is right for them too.
    """
    chosen = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(size)) / size)
    return np.minimum(chosen, len(weights) - 1)
