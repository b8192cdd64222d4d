"""What a law needs for its flexible baselines: their rotations, and their notes and warnings.

A spline is computed from well-conditioned combinations of its parameters. For such a family the
``params`` of a law hold those combinations, and the link values are ``rotation @ params``.
"""

from collections.abc import Iterator

import numpy as np

from survem._families.flexible import FlexibleFamily
from survem._likelihood.constituent import Constituent
from survem._likelihood.law import Law
from survem._types import Array, Predictors, Value


def flexible_baselines(law: Law) -> Iterator[tuple[Constituent, FlexibleFamily]]:
    """Yield each constituent that has a flexible baseline, with that baseline."""
    for each in law.constituents:
        if isinstance(baseline := each.family.baseline, FlexibleFamily):
            yield each, baseline


def rotation_of(law: Law) -> Array | None:
    """Return the matrix that turns ``params`` into link values, or None if they are the same."""
    names, rotation = [each.name for each in law.parameters], None
    for constituent, baseline in flexible_baselines(law):
        if baseline.rotation is not None:
            rotation = np.eye(len(names)) if rotation is None else rotation
            own = [names.index(name) for name in constituent.names[: len(baseline.rotation)]]
            rotation[np.ix_(own, own)] = baseline.rotation
    return rotation


def rotated_positions(rotation: Array) -> Array:
    """Return the positions of the parameters that a rotation involves."""
    differs = rotation != np.eye(len(rotation))
    return np.flatnonzero(differs.any(axis=0) | differs.any(axis=1))


def params_from_links(law: Law, link_values: Predictors) -> list[Value]:
    """Return the ``params`` that a law takes, given the link value of each parameter."""
    params, rotation = list(link_values), rotation_of(law)
    if rotation is not None:
        own = rotated_positions(rotation)
        solved = np.linalg.solve(rotation[np.ix_(own, own)], [params[i] for i in own])
        for i, value in zip(own, solved, strict=True):
            params[i] = value
    return params
