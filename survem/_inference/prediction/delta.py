"""The delta method for a function f of each row's parameters, by numerical differentiation.

Write the covariance as V = L L', with L its Cholesky factor. Then Var f = |L' grad f|^2, and each
entry of L' grad f is a central difference along a column of L. These directions are uncorrelated.

Differences along single parameters would depend on where a covariate's zero lies. Far from that
zero, two parameters are so correlated that the variance is a small difference of large terms.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from survem._likelihood.layout import Layout
from survem._types import Array, Predictors, Value

# A step is this many standard errors long, and moves no link value further than this.
_STEP = 1e-4
# Against rounding, it is lengthened to move each link value by this much, within these limits.
_LEAST_MOVE, _STEP_RANGE, _GREATEST_MOVE = 1e-7, (1e-6, 3e-3), 1e-2

Function = Callable[[Predictors], Value]


class _Directions:
    """Uncorrelated directions for k parameters, from a covariance of shape (k, k, ...).

    ``factor[i, j]`` is how far direction j moves parameter i in one standard error. ``unitless``
    tells which parameters are free of the time's unit.
    """

    def __init__(self, covariance: Array, unitless: Array) -> None:
        self.factor = np.zeros(covariance.shape)
        for j in range(len(covariance)):
            left = covariance[j:, j] - (self.factor[j:, :j] * self.factor[j, :j]).sum(axis=1)
            # A parameter that is held, or that the earlier ones determine, adds no direction.
            spent = left[0] <= 1e-15 * covariance[j, j]
            self.factor[j:, j] = np.where(spent, 0.0, left / np.sqrt(np.where(spent, 1, left[0])))
        moves = np.abs(self.factor[unitless])
        errors = np.sqrt((moves**2).sum(axis=1, keepdims=True))
        finest = np.where(moves > 0, errors, np.inf).min(axis=0, initial=np.inf)
        #: The length of a step along each direction, in standard errors.
        self.steps = _step(moves.max(axis=0, initial=1e-300), finest)

    def by_parameter(self, derivatives: Mapping[int, Array]) -> dict[int, Array]:
        """Solve L' g = s for the gradient g, given the derivatives s along the directions."""
        solved: dict[int, Array] = {}
        for j in sorted(derivatives, reverse=True):
            left = derivatives[j] - sum(
                self.factor[i, j] * derivative for i, derivative in solved.items()
            )
            solved[j] = left / np.where(self.factor[j, j] == 0, np.inf, self.factor[j, j])
        return solved


def _step(largest: Array, finest: Value = np.inf) -> Array:
    """Choose a step, from the largest move and the smallest standard error of the link values."""
    least = np.minimum(np.clip(_LEAST_MOVE / finest, *_STEP_RANGE), _GREATEST_MOVE / largest)
    return np.maximum(_STEP / np.maximum(largest, 1.0), least)


def central_difference(at_side: Callable[[int], Value], step: Value) -> Array:
    """Return (f(+1) - f(-1)) / (2 step), or 0 where both are the same infinity."""
    below, above = at_side(-1), at_side(1)
    return np.where(above == below, 0.0, (above - below) / (2 * step))


class Parameters(ABC):
    """The link values of some rows, with the uncertainty that the fit gives them."""

    #: One array for each of the law's parameters, with the rows down its first axis.
    values: list[Array]

    @abstractmethod
    def _along_directions(self, function: Function) -> dict[int, Array]:
        """Return the entries of L' grad f, by the number of the direction."""

    @abstractmethod
    def gradients(self, function: Function, shape: tuple[int, ...]) -> Array:
        """Return the gradient by theta of a function of the given shape, along a last axis."""

    def gradient_of_total(self, function: Function) -> Array:
        """Return the gradient by theta of the sum of a function's values, of shape (p,)."""
        return self.gradients(lambda params: np.sum(function(params)), ())

    def error(self, function: Function) -> Array:
        """Return the standard error of each of a function's values: the length of L' grad f."""
        derivatives = self._along_directions(function).values()
        steep = sum(np.isinf(each) for each in derivatives)
        return np.where(steep, np.inf, np.sqrt(sum(each**2 for each in derivatives)))


class RowParameters(Parameters):
    """The link values of independent rows, each of shape (rows, 1), or (1, 1) if they share it.

    Each row has its own small covariance of the link values, so the cost of a gradient does not
    grow with the number of covariates.
    """

    def __init__(
        self, layout: Layout, theta: Array, covariance: Array | None, designs: Mapping[int, Array]
    ) -> None:
        self._layout, self._covariance, self.designs = layout, covariance, designs
        self.values = [np.reshape(value, (-1, 1)) for value in layout.predictors(theta, designs)]
        # With the shared parameters first, every direction moves them alike in all rows.
        uncertain = [i for i, slot in enumerate(layout.slots) if slot.known is None]
        self._order = sorted(uncertain, key=lambda i: i in designs)

    def _between(self, i: int, j: int) -> Array:
        """Return each row's covariance x_i' V_ij x_j of two link values, of shape (rows, 1)."""
        assert self._covariance is not None
        slots, one = self._layout.slots, np.ones((1, 1))
        block = self._covariance[slots[i].place, slots[j].place]
        return (self.designs.get(i, one) * (block @ self.designs.get(j, one))).sum(axis=0)[:, None]

    def steps_for_curvature(self) -> dict[int, Array]:
        """Return each row's step for second differences in each uncertain slot, by its number."""
        steps = {}
        for i in sorted(self._order):
            se = np.sqrt(self._between(i, i)).ravel()
            has_unit = self._layout.slots[i].parameter.has_unit
            steps[i] = np.where(
                se > 0, 1e-3 * se if has_unit else np.minimum(1e-2 * se, 1e-3), 1e-3
            )
        return steps

    @cached_property
    def _directions(self) -> _Directions:
        order, slots = self._order, self._layout.slots
        rows = min((self.designs[i].shape[1] for i in order if i in self.designs), default=1)
        covariance = np.zeros((len(order), len(order), rows, 1))
        for a, b in zip(*np.tril_indices(len(order)), strict=True):
            covariance[a, b] = self._between(order[a], order[b])
        return _Directions(
            covariance, np.array([not slots[i].parameter.has_unit for i in order], bool)
        )

    @cached_property
    def _typical_steps(self) -> Array:
        steps = self._directions.steps
        return np.median(steps.reshape(len(steps), -1), axis=1)

    def _along_directions(self, function: Function) -> dict[int, Array]:
        diagonal = (self._directions.factor[j, j] for j in range(len(self._order)))
        return {j: self._along(j, function) for j, entry in enumerate(diagonal) if entry.any()}

    def _along(self, j: int, function: Function) -> Array:
        step = self._directions.steps[j]
        # A shared parameter needs one step for all rows. The typical row's is as good as any.
        step = step if self._order[j] in self.designs else self._typical_steps[j]
        moves: list[Value] = [0.0] * len(self.values)
        for i, move in zip(self._order[j:], self._directions.factor[j:, j], strict=True):
            moves[i] = (step * move)[: None if i in self.designs else 1]
        pairs = list(zip(self.values, moves, strict=True))
        return central_difference(lambda side: function([x + side * d for x, d in pairs]), step)

    def _by_slot(self, function: Function) -> dict[int, Array]:
        derivatives = self._directions.by_parameter(self._along_directions(function))
        return {self._order[j]: derivative for j, derivative in derivatives.items()}

    def gradients(self, function: Function, shape: tuple[int, ...]) -> Array:
        gradients = np.zeros((*shape, self._layout.size))
        for i, derivative in self._by_slot(function).items():
            design = self.designs[i].T[:, None, :] if i in self.designs else 1.0
            gradients[..., self._layout.slots[i].place] = derivative[..., None] * design
        return gradients

    def gradient_of_total(self, function: Function) -> Array:
        gradient = np.zeros(self._layout.size)
        for i, derivative in self._by_slot(function).items():
            by_row = derivative[:, 0]
            gradient[self._layout.slots[i].place] = (
                self.designs[i] @ by_row if i in self.designs else by_row.sum()
            )
        return gradient


class JointParameters(Parameters):
    """The link values of rows that act together, as in a cluster or a unit's history.

    The differences are taken in theta itself. A link value has the shape (units, ``width``).
    """

    def __init__(
        self,
        layout: Layout,
        theta: Array,
        covariance: Array | None,
        designs: Mapping[int, Array],
        width: int = 1,
    ) -> None:
        self._layout, self._theta, self._covariance = layout, theta, covariance
        self._designs, self._width = designs, width
        self.values = self._at(theta)

    def _at(self, theta: Array) -> list[Array]:
        return [
            np.reshape(value, (-1, self._width if i in self._designs or ~i in self._designs else 1))
            for i, value in enumerate(self._layout.predictors(theta, self._designs))
        ]

    @cached_property
    def _directions(self) -> _Directions:
        assert self._covariance is not None
        return _Directions(self._covariance, _unitless(self._layout))

    def _along_directions(self, function: Function) -> dict[int, Array]:
        factor, steps = self._directions.factor, self._directions.steps
        used = np.flatnonzero(np.diagonal(factor)).tolist()
        return {j: self._along(steps[j] * factor[:, j], steps[j], function) for j in used}

    def _along(self, move: Array, step: float, function: Function) -> Array:
        return central_difference(lambda side: function(self._at(self._theta + side * move)), step)

    def gradients(self, function: Function, shape: tuple[int, ...]) -> Array:
        gradients = np.zeros((*shape, self._layout.size))
        for i, derivative in self._directions.by_parameter(
            self._along_directions(function)
        ).items():
            gradients[..., i] = derivative
        return gradients


def _unitless(layout: Layout) -> Array:
    unitless = np.ones(layout.size, bool)
    for slot in layout.slots:
        unitless[slot.place] = not slot.parameter.has_unit
    return unitless


def step_along(layout: Layout, direction: Array) -> float:
    """Return the length of a step along a direction in theta that is one standard error long."""
    return float(_step(np.abs(direction[_unitless(layout)]).max(initial=1e-300)))
