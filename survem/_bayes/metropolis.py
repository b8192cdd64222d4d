"""Metropolis-Hastings, with every chain moving at once."""

from collections.abc import Iterator

import numpy as np

from survem._bayes.proposal import Proposal, root_of
from survem._errors import DataError
from survem._types import Array

_ITERATIONS_AT_ONCE = 100
_WALK_ACCEPTANCE = 0.3


def accepts(log_ratio: Array, rng: np.random.Generator) -> Array:
    """Accept each chain's move with the probability min(1, exp(log_ratio)). NaN is a rejection."""
    return rng.standard_exponential(len(log_ratio)) > -log_ratio


def first_points(proposal: Proposal, chains: int, rng: np.random.Generator) -> Array:
    """Start each chain from its own draw of the proposal, which is wider than the posterior."""
    points = proposal.draw(4 * chains + 400, rng)
    log_target = proposal.target.evaluate(points)[0]
    if not np.any(log_target > -np.inf):
        raise DataError("The data are impossible at every starting point. Widen the priors.")
    usable = log_target >= np.quantile(log_target[log_target > -np.inf], 0.1)
    return np.resize(points[usable], (chains, points.shape[1]))


class Walk:
    """Normal random-walk steps in some coordinates, with the covariance of the proposal.

    Their length is tuned during warm-up only, so that the draws that are kept are a Markov chain.
    """

    def __init__(self, proposal: Proposal, block: list[int], rng: np.random.Generator) -> None:
        assert proposal.mixture is not None
        draws = proposal.mixture.draw(2000, rng)[:, block]
        covariance = np.atleast_2d(np.cov(draws.T))
        self._root, self._length = root_of(covariance), 1.7 / len(block) ** 0.5

    def step(self, chains: int, rng: np.random.Generator) -> Array:
        """Return a step for each chain."""
        return self._length * rng.standard_normal((chains, len(self._root))) @ self._root.T

    def tune(self, accepted: Array, iteration: int) -> None:
        """Add (acceptance rate - 0.3) / sqrt(1 + iteration) to the log of the step length."""
        self._length *= np.exp((accepted.mean() - _WALK_ACCEPTANCE) / (1 + iteration) ** 0.5)


def metropolis(
    proposal: Proposal, chains: int, warmup: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the state of the chains, of shape (chains, d), after each iteration.

    An iteration has two steps from x. The independence step draws y from q, and accepts it with the
    probability min(1, w(y) / w(x)), where w = pi / q. It crosses between modes. The random-walk
    step is accepted with the probability min(1, pi(y) / pi(x)). It explores where q is thin.
    """
    target = proposal.target

    def with_densities(points: Array) -> Array:
        """Append two columns to the points: log pi and log w."""
        log_target, log_prior = target.evaluate(points)
        return np.column_stack(
            [points, log_target, proposal.log_weight(points, log_target, log_prior)]
        )

    state, iteration = with_densities(first_points(proposal, chains, rng)), 0
    walk = None if proposal.mixture is None else Walk(proposal, list(range(target.size)), rng)
    while True:
        jumps = with_densities(proposal.draw(_ITERATIONS_AT_ONCE * chains, rng))
        for jump in np.split(jumps, _ITERATIONS_AT_ONCE):
            state = np.where(accepts(jump[:, -1] - state[:, -1], rng)[:, None], jump, state)
            if walk is not None:
                trial = with_densities(state[:, :-2] + walk.step(chains, rng))
                accepted = accepts(trial[:, -2] - state[:, -2], rng)
                state = np.where(accepted[:, None], trial, state)
                if iteration < warmup:
                    walk.tune(accepted, iteration)
            iteration += 1
            yield state[:, :-2]
