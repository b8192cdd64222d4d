"""Fitting the proposal to the posterior, by rounds of importance sampling before any draw is kept.

Each round draws particles x_i from the proposal q, weights them by w_i = pi(x_i) / q(x_i), and
refits the mixture q to the weighted particles by EM (Cappe and others, "Adaptive importance
sampling in general mixture classes"). The constants here affect only the efficiency of a sampler,
and not the distribution that it converges to.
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
_LEAST_WEIGHT = 0.02


def effective_size(weights: Array) -> float:
    """Return the effective sample size 1 / sum(w_i^2) of weights that add up to 1."""
    return float(1 / (weights @ weights))


def adapt(target: Target, rng: np.random.Generator) -> Proposal:
    """Return the last proposal whose effective sample size was about as large as any."""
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
    """Return weights proportional to w_i^a, with a small enough that a tenth of them count."""
    for power in 0.7 ** np.arange(60):
        weights = special.softmax(power * log_weights)
        if effective_size(weights) > 0.1 * len(weights):
            break
    return weights


def _first_mixture(target: Target, modes: list[Mode]) -> StudentMixture:
    """Put a component on each mode, and a wide one and two shifted ones on the highest mode."""
    near = [mode for mode in modes[:_MOST_MODES] if mode.log_mass > modes[0].log_mass - 12]
    peak, size = modes[0], len(modes[0].covariance)
    side = root_of(peak.covariance).sum(axis=1) / max(size, 1) ** 0.5
    centre, width = peak.point[:size], peak.covariance
    means = np.array([*(mode.point[:size] for mode in near), centre, centre + side, centre - side])
    covariances = np.array([*(mode.covariance for mode in near), 6 * width, width, width])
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
    """Return the bins of an end point's histogram: at its density's jumps, and fine near modes."""
    law, data = cast(EndPointLaw, target.likelihood.law), target.likelihood.data
    grid = target.quantile(
        position, np.concatenate([np.linspace(0, 1, 33)[:-1], 1 - np.geomspace(1e-2, 1e-12, 6)])
    )
    knots = law.end_point_jumps(data)
    nearest = knots[np.argsort(np.abs(knots - likely[0]))[: _MOST_KNOTS // 2]]
    offsets = np.geomspace(0.1 / data.n_units, 1.0, 30)
    fine = [end * (1 + offsets) ** side for end in likely[:2] for side in (-1, 1)]
    edges = np.unique(
        np.concatenate([grid, knots[:: 1 + len(knots) // _MOST_KNOTS], nearest, *fine])
    )
    return edges[(edges >= grid[0]) & (edges <= grid[-1])]


def _refitted(
    mixture: StudentMixture, first: StudentMixture, points: Array, weights: Array
) -> StudentMixture:
    """Take three steps of weighted EM for the mixture.

    With r_ki the weight of particle i times its posterior probability of component k, the new
    weight of component k is n_k = sum_i r_ki. Its mean and its scale matrix are the r-weighted mean
    and covariance of the particles. Each is shrunk toward its last value, by the factor ESS n_k /
    (ESS n_k + 5 (d + 1)), so that a component with few particles does not collapse.
    """
    size, count = mixture.size, effective_size(weights)
    for _ in range(3):
        memberships = np.nan_to_num(special.softmax(mixture.log_joints(points), axis=0)) * weights
        totals = memberships.sum(axis=1) + 1e-300
        shrinkage = (count * totals / (count * totals + 5 * (size + 1)))[:, None]
        sums = memberships @ points[:, :size]
        means = shrinkage * sums / totals[:, None] + (1 - shrinkage) * mixture.means
        residuals = points[:, :size] - means[:, None]
        weighted = residuals * memberships[:, :, None]
        scatter = weighted.transpose(0, 2, 1) @ residuals / totals[:, None, None]
        covariances = shrinkage[:, None] * scatter + (1 - shrinkage[:, None]) * mixture.covariances
        new_weights = np.maximum(totals, _LEAST_WEIGHT)
        mixture = replace(
            mixture, weights=new_weights / new_weights.sum(), means=means, covariances=covariances
        )
    if first.edges is None or first.masses is None:
        return mixture
    counted = np.array(
        [np.histogram(points[:, -1], first.edges, weights=r)[0] for r in memberships]
    )
    masses = 0.45 * counted / totals[:, None] + 0.4 * counted.sum(axis=0) + 0.15 * first.masses[0]
    return replace(mixture, masses=masses / masses.sum(axis=1, keepdims=True))
