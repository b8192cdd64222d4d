"""Fitting the proposal to the posterior, by rounds of importance sampling before any draw is kept.

Each round refits the mixture to its own weighted particles (Cappe and others, "Adaptive
importance sampling in general mixture classes").
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from survem._bayes.modes import Mode, find_modes
from survem._bayes.proposal import Proposal, StudentMixture, root_of
from survem._bayes.target import Target
from survem._estimators.end_point import EndPointLaw
from survem._types import Array

_PARTICLES, _MOST_PARTICLES = 3000, 12_000
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 12
_GOOD_ENOUGH, _HEAVY_WEIGHT = 0.5, 15.0
_MOST_MODES, _MOST_KNOTS = 5, 200
_LEAST_SHARE = 0.02


def effective_size(weights: Array) -> float:
    """Return the effective number of particles whose weights add up to one."""
    return float(1 / (weights @ weights))


def adapt(target: Target, rng: np.random.Generator) -> Proposal:
    """Return the last proposal that did about as well as any."""
    mixture = first = _first_mixture(target, find_modes(target))
    best, best_size, particles = mixture, 0.0, max(_PARTICLES, 100 * target.size)
    for round_number in range(1, _MOST_ROUNDS + 1):
        proposal = Proposal(target, mixture)
        points = proposal.draw(particles, rng)
        log_weights = proposal.log_weight(points, *target.evaluate(points))
        kept = log_weights > -np.inf
        if not kept.any():
            break
        weights = special.softmax(log_weights)
        size = effective_size(weights) / particles
        # A round can look good only because it has not yet found the tails. One heavy weight is
        # the sign of them, and calls for a larger round.
        heavy = weights.max() * particles > _HEAVY_WEIGHT
        if size > 0.7 * best_size or round_number <= _LEAST_ROUNDS:
            best, best_size = mixture, size
        if round_number >= _LEAST_ROUNDS and size > _GOOD_ENOUGH and not heavy:
            break
        if heavy and round_number > 1:
            mixture = _with_component_at(mixture, points[np.argmax(weights)])
            particles = max(particles, min(2 * particles, _MOST_PARTICLES))
        mixture = _refitted(mixture, first, points[kept], _tempered(log_weights[kept]))
    return Proposal(target, best)


def _with_component_at(mixture: StudentMixture, point: Array) -> StudentMixture:
    """Copy the nearest component to where the proposal is thinnest, as along a curved ridge."""
    copies = np.append(
        np.arange(len(mixture.weights)), np.argmax(mixture.log_joints(point[None, :]))
    )
    return replace(
        mixture,
        weights=np.append(0.95 * mixture.weights, 0.05),
        means=np.vstack([mixture.means, point[: mixture.size]]),
        covariances=mixture.covariances[copies],
        masses=None if mixture.masses is None else mixture.masses[copies],
    )


def _tempered(log_weights: Array) -> Array:
    """Flatten the weights until enough particles count to fit a mixture to."""
    for power in 0.7 ** np.arange(60):
        weights = special.softmax(power * log_weights)
        if effective_size(weights) > 0.1 * len(weights):
            break
    return weights


def _first_mixture(target: Target, modes: list[Mode]) -> StudentMixture:
    """Put components on each mode, and a wide one and two to the sides of the highest."""
    near = [mode for mode in modes[:_MOST_MODES] if mode.log_mass > modes[0].log_mass - 12]
    peak, size = modes[0], len(modes[0].covariance)
    side = root_of(peak.covariance).sum(axis=1) / max(size, 1) ** 0.5
    extra = [
        (peak.point[:size], 6.0),
        (peak.point[:size] + side, 1.0),
        (peak.point[:size] - side, 1.0),
    ]
    means = np.array([mode.point[:size] for mode in near] + [mean for mean, _ in extra])
    covariances = np.array(
        [mode.covariance for mode in near] + [peak.covariance * factor for _, factor in extra]
    )
    weights = np.append(special.softmax([mode.log_mass / 2 for mode in near]), [0.2] * 3)
    mixture = StudentMixture(weights / weights.sum(), means, covariances)
    if target.end_point is None:
        return mixture
    edges = _end_point_edges(target, target.end_point, [mode.point[-1] for mode in near])
    middles, log_masses = (edges[1:] + edges[:-1]) / 2, []
    for mode in near:
        points = np.column_stack([np.tile(mode.point[:size], (len(middles), 1)), middles])
        log_masses.append(target.evaluate(points)[0] + np.log(np.diff(edges)))
    highest = np.maximum(np.max(log_masses, axis=0), -1e300)
    masses = (
        0.6 * special.softmax(highest) + 0.35 * special.softmax(highest / 4) + 0.05 / len(middles)
    )
    return replace(mixture, edges=edges, masses=np.tile(masses, (len(weights), 1)))


def _end_point_edges(target: Target, position: int, likely: list[float]) -> Array:
    """Cut an end point's range where its density jumps, and finely near the modes."""
    law, data = cast(EndPointLaw, target.likelihood.law), target.likelihood.data
    grid = target.quantile(
        position, np.concatenate([np.linspace(0, 1, 33)[:-1], 1 - np.geomspace(1e-2, 1e-12, 6)])
    )
    knots = law.end_point_jumps(data)
    nearest = knots[np.argsort(np.abs(knots - likely[0]))[: _MOST_KNOTS // 2]]
    spread = np.geomspace(0.1 / data.n_units, 1.0, 30)
    fine = [end * (1 + spread) ** side for end in likely[:2] for side in (-1, 1)]
    edges = np.unique(
        np.concatenate([grid, knots[:: 1 + len(knots) // _MOST_KNOTS], nearest, *fine])
    )
    return edges[(edges >= grid[0]) & (edges <= grid[-1])]


def _refitted(
    mixture: StudentMixture, first: StudentMixture, points: Array, weights: Array
) -> StudentMixture:
    """Take steps of weighted EM. Each component leans a little on where it was."""
    size, count = mixture.size, effective_size(weights)
    for _ in range(3):
        shares = np.nan_to_num(special.softmax(mixture.log_joints(points), axis=0)) * weights
        totals = shares.sum(axis=1) + 1e-300
        trust = (count * totals / (count * totals + 5 * (size + 1)))[:, None]
        means = trust * (shares @ points[:, :size]) / totals[:, None] + (1 - trust) * mixture.means
        gaps = points[:, :size] - means[:, None]
        scatter = (gaps * shares[:, :, None]).transpose(0, 2, 1) @ gaps / totals[:, None, None]
        covariances = trust[:, None] * scatter + (1 - trust[:, None]) * mixture.covariances
        new_weights = np.maximum(totals, _LEAST_SHARE)
        mixture = replace(
            mixture, weights=new_weights / new_weights.sum(), means=means, covariances=covariances
        )
    if first.edges is None or first.masses is None:
        return mixture
    counted = np.array(
        [np.histogram(points[:, -1], first.edges, weights=share)[0] for share in shares]
    )
    masses = 0.45 * counted / totals[:, None] + 0.4 * counted.sum(axis=0) + 0.15 * first.masses[0]
    return replace(mixture, masses=masses / masses.sum(axis=1, keepdims=True))
