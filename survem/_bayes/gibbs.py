"""Gibbs sampling of a mixture, with the component of each unit as missing data.

A sweep draws the labels given the parameters, and then the parameters given the labels. A parameter
with a conjugate prior is drawn exactly, and the others take Metropolis steps. Each sweep begins
with a Metropolis step on the observed-data posterior, which the labels do not hold back.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from survem._bayes.conjugate import Labels, conditionals
from survem._bayes.metropolis import Walk, accepts, first_points
from survem._bayes.proposal import Proposal
from survem._bayes.target import Target
from survem._likelihood.components import MixtureLaw
from survem._types import Array

# An evaluation of a small sample is mostly overhead, so further jumps cost little.
_JUMPS = 3


def gibbs(
    proposal: Proposal, law: MixtureLaw, chains: int, warmup: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the state of the chains, of shape (chains, d), after each sweep."""
    target, exact = proposal.target, conditionals(proposal.target)
    rest = [i for i in range(target.size) if i not in exact and i != target.end_point]
    # Given the labels, an end point cannot cross a failure, and overlapping parts move slowly.
    # So each sweep begins with the labels summed out. From the prior, only an end point moves.
    unlabelled = [
        i for i in range(target.size) if proposal.mixture is not None or i == target.end_point
    ]
    first_step = _Metropolis(proposal, unlabelled, chains, rng) if unlabelled else None
    rest_step = _Metropolis(proposal, rest, chains, rng) if rest else None
    points, iteration = first_points(proposal, chains, rng), 0
    while True:
        tuning = iteration if iteration < warmup else None
        if first_step is not None:
            points = first_step.move(points, target.log_likelihood, tuning)
        labels = _draw_labels(target, law, points, rng)
        points = points.copy()
        for position, draw in exact.items():
            points[:, position] = target.coordinate(position, draw(labels, rng))
        if rest_step is not None:
            points = rest_step.move(
                points, partial(_complete_likelihood, target, law, labels), tuning
            )
        iteration += 1
        yield points


def _draw_labels(
    target: Target, law: MixtureLaw, points: Array, rng: np.random.Generator
) -> Labels:
    """Split each row's count among the components, by a multinomial draw for each chain.

    Component k has the probability p_k L_k / sum_j p_j L_j, where L_k is the row's likelihood in
    that component. The counts of a block have the shape (components, chains, rows).
    """
    thetas, labels = target.thetas(points), []
    for block in target.likelihood.blocks:
        if block.group.window:
            continue
        probs = law.posterior_probs(
            block.group.times, target.layout.predictors(thetas, block.designs)
        )
        k, n = len(probs), len(block.weight)
        probs = np.broadcast_to(probs.reshape(k, -1, n), (k, len(points), n))
        counts = rng.multinomial(
            block.weight.astype(np.int64), np.moveaxis(probs / probs.sum(axis=0), 0, -1)
        )
        labels.append((block, np.moveaxis(counts, -1, 0)))
    return labels


def _complete_likelihood(target: Target, law: MixtureLaw, labels: Labels, points: Array) -> Array:
    """Return the complete-data log-likelihood, for one or more copies of the chains.

    It is sum(n_ik log(p_k L_ik)) over the rows i and the components k, where n_ik are the labelled
    counts, minus the log probability of each row's truncation window.
    """
    thetas = target.thetas(points)
    total = np.where(target.allowed(thetas), 0.0, -np.inf)
    for block, counts in labels:
        joints = law.log_joints(block.group.times, target.layout.predictors(thetas, block.designs))
        for joint, count in zip(
            joints, np.tile(counts, (1, len(points) // counts.shape[1], 1)), strict=True
        ):
            total += (np.where(count > 0, joint, 0.0) * count).sum(axis=1)
    for block in target.likelihood.blocks:
        if block.group.window:
            total -= target.likelihood.term(block, thetas) @ block.weight
    return np.where(total < np.inf, total, -np.inf)


class _Metropolis:
    """Metropolis steps for a block of coordinates: independence steps, then a random-walk step.

    If the proposal is the prior, there is one independence step and no random walk.
    """

    def __init__(
        self, proposal: Proposal, block: list[int], chains: int, rng: np.random.Generator
    ) -> None:
        self._target, self._block, self._chains, self._rng = proposal.target, block, chains, rng
        self._jump = None if proposal.mixture is None else proposal.mixture.marginal(block)
        self._walk = None if proposal.mixture is None else Walk(proposal, block, rng)
        self._waiting: list[Array] = []

    def _next_jump(self) -> Array:
        if not self._waiting:
            size = 100 * self._chains
            draws = (
                self._target.draw_prior(size, self._rng)[:, self._block]
                if self._jump is None
                else self._jump.draw(size, self._rng)
            )
            self._waiting = np.split(draws, 100)
        return self._waiting.pop()

    def move(
        self, points: Array, log_likelihood: Callable[[Array], Array], tuning: int | None
    ) -> Array:
        """Return the chains after the steps. ``tuning`` is the iteration, during warm-up."""
        block, chains, rng = self._block, self._chains, self._rng
        n_jumps = 1 if self._jump is None else _JUMPS
        trials = [points[:, block], *(self._next_jump() for _ in range(n_jumps))]
        if self._walk is not None:
            # The walk is tried from wherever the jumps may end, so that one evaluation serves all.
            step = self._walk.step(chains, rng)
            trials += [trial + step for trial in trials]
        stack = np.tile(points, (len(trials), 1))
        stack[:, block] = np.vstack(trials)
        log_prior = sum(self._target.log_prior_of(i, stack[:, i]) for i in block)
        log_target = np.where(log_prior > -np.inf, log_prior + log_likelihood(stack), -np.inf)
        log_weight = log_target - (
            log_prior if self._jump is None else self._jump.log_density(stack[:, block])
        )
        at, *jumps = np.arange((1 + n_jumps) * chains).reshape(-1, chains)
        for jump in jumps:
            at = np.where(accepts(log_weight[jump] - log_weight[at], rng), jump, at)
        if self._walk is not None:
            walked = at + (1 + n_jumps) * chains
            accepted = accepts(log_target[walked] - log_target[at], rng)
            at = np.where(accepted, walked, at)
            if tuning is not None:
                self._walk.tune(accepted, tuning)
        return stack[at]
