"""The full conditionals that have a closed form, given the component of each unit."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from survem._bayes.target import Target
from survem._data.distributions import is_frozen, shape_names
from survem._data.intervals import Kind
from survem._families.weibull import WeibullFamily
from survem._likelihood.blocks import Block
from survem._likelihood.law import Law
from survem._numerics.links import LOGIT
from survem._types import Array

#: For each block, the number of units by component, chain and row.
Labels = Sequence[tuple[Block, Array]]
Conditional = Callable[[Labels, np.random.Generator], Array]


class Conjugate(Law):
    """A law with exact Gibbs steps of its own."""

    @abstractmethod
    def conditional(self, target: Target, position: int) -> Conditional | None:
        """Return the step of a parameter, if its prior is conjugate."""


def conditionals(target: Target) -> dict[int, Conditional]:
    """Return a function that draws each parameter whose prior is conjugate, by its position."""
    law = target.likelihood.law
    if target.likelihood.data.truncated or target.layout.offsets or len(law.components) != 2:
        return {}
    found: dict[int, Conditional] = {}
    for position, (link, prior) in enumerate(zip(target.layout.links, target.priors, strict=True)):
        frozen = prior.distribution
        if not is_frozen(frozen):
            continue
        if link == LOGIT and frozen.support() == (0, 1) and frozen.dist.name in ("beta", "uniform"):
            a, b = _arguments(frozen)[0] or (1.0, 1.0)
            found[position] = partial(_mixing_proportion, a, b)
        elif isinstance(law, Conjugate) and (step := law.conditional(target, position)):
            found[position] = step
    return found


def scale_conditional(target: Target, position: int) -> Conditional | None:
    """Return the exact step for the scale of a second component that is Weibull of known shape."""
    likelihood, frozen = target.likelihood, target.priors[position].distribution
    kinds = {block.group.times.kind for block in likelihood.blocks}
    if (
        target.layout.names[position] != "scale"
        or "shape" not in target.layout.known
        or type(likelihood.law.family) is not WeibullFamily
        or frozen.support()[0] != 0
        or kinds & {Kind.LEFT, Kind.INTERVAL}
    ):
        return None
    shape, (shapes, scale) = np.exp(target.layout.known["shape"]), _arguments(frozen)
    as_gamma = {
        "invgamma": (*shapes, -1.0),
        "invweibull": (1.0, *np.negative(shapes)),
        "gengamma": shapes,
    }.get(frozen.dist.name)
    if as_gamma and np.isclose(as_gamma[1], -shape, rtol=1e-12):
        return partial(_weibull_scale, as_gamma[0], scale, shape)
    return None


def _arguments(frozen: Any) -> tuple[tuple[float, ...], float]:
    """Return a frozen distribution's shapes and scale, however they were passed."""
    shapes = shape_names(frozen.dist)
    given = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    return tuple(given[name] for name in shapes), given.get("scale", 1.0)


def _mixing_proportion(a: float, b: float, labels: Labels, rng: np.random.Generator) -> Array:
    """Draw p from Beta(a + n_1, b + n_2), where n_k units are in component k, for each chain."""
    first, second = sum(counts.sum(axis=2) for _, counts in labels)  # type: ignore[misc]
    return rng.beta(a + first, b + second).clip(1e-300, 1 - 1e-16)


def _weibull_scale(
    a: float, scale: float, shape: float, labels: Labels, rng: np.random.Generator
) -> Array:
    """Draw the scale of a Weibull of known shape, for each chain.

    The prior makes u = (``scale`` / the Weibull's scale)^shape a Gamma(a, 1) variable. If the
    component has r failures, and its units have the times t_i, then u is Gamma(a + r) with the rate
    1 + sum((t_i / ``scale``)^shape).
    """
    failures = sum(
        counts[1].sum(axis=1) * (block.group.times.kind is Kind.EXACT) for block, counts in labels
    )
    exposure = sum(
        counts[1] @ (block.group.times.lower / scale) ** shape for block, counts in labels
    )
    return scale * (rng.gamma(a + failures) / (1 + exposure)) ** (-1 / shape)
