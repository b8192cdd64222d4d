"""A wide look at the likelihood of a small right-truncated sample.

A unit whose life is far longer than its truncation time still has a fair likelihood, since only
the shape of the distribution before that time counts. Steep coefficients can make that so for some
rows and not for others, and each such division of the rows may have a maximum or a limit of its
own. No short list of starts finds them all.
"""

from collections.abc import Sequence

import numpy as np

from survem._estimators.covariance import free_entries
from survem._estimators.problem import Problem
from survem._estimators.stacked import maximise_each
from survem._estimators.starts import FEW_ROWS, is_right_truncated
from survem._likelihood.initial_estimate import InitialEstimate
from survem._likelihood.negative_hazard import negative_hazards
from survem._likelihood.stack import copies_of, is_worth_stacking
from survem._types import Array

_PAIRS, _NEAREST, _FURTHEST = 16, 0.5, 4.0
_TOLERANCE, _HIGHER = 1e-2, 1e-5


def higher_points(problem: Problem, starts: Sequence[Array], to_beat: float) -> list[Array]:
    """Take a few Newton steps from points scattered about the starts, all in one stack.

    The result holds the highest point reached, if its log-likelihood exceeds ``to_beat``.
    """
    likelihood, n_rows = problem.likelihood, problem.likelihood.n_rows
    if not (n_rows <= FEW_ROWS and is_worth_stacking(likelihood, n_rows)):
        return []
    if not is_right_truncated(likelihood.data) or problem.coordinates.size < 3:
        return []
    points = _scattered(problem, starts)
    runs = maximise_each(
        copies_of(likelihood, len(points)), problem.coordinates, points, _TOLERANCE
    )
    likelihood.counter.evaluations += int(runs.evaluations.sum())
    higher = (runs.theta[i] for i in np.argsort(-runs.value) if runs.value[i] > to_beat + _HIGHER)
    return [theta for theta in higher if not any(negative_hazards(likelihood, theta))][:1]


def _scattered(problem: Problem, starts: Sequence[Array]) -> Array:
    """Move the starts at random, both ways. Log times move further if the times are dispersed."""
    likelihood, coordinates = problem.likelihood, problem.coordinates
    sizes, spread = np.ones(likelihood.layout.size), InitialEstimate.of(likelihood.data).log_shape()
    for slot in likelihood.layout.slots:
        if slot.parameter.is_log_time:
            sizes[slot.place] = 1 + np.exp(-spread)
        elif slot.parameter.reach < 100:
            # A shape acts as a power, so a smaller move changes the likelihood as much.
            sizes[slot.place] = 0.3
    moves = np.random.default_rng(0).standard_normal((_PAIRS, coordinates.size))
    moves *= sizes[free_entries(likelihood.layout, problem.held)]
    moves *= np.linspace(_NEAREST, _FURTHEST, _PAIRS)[:, None]
    centres = coordinates.of(np.array(starts)[np.arange(_PAIRS) % len(starts)])
    return coordinates.theta(np.vstack([centres + moves, centres - moves]))
