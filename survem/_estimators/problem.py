"""A likelihood with some parameters held, and the coordinates in which to maximise it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from survem._estimators.covariance import free_entries
from survem._families.parameters import FAR, Boundary, Point
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sums import Derivatives
from survem._likelihood.threshold import ThresholdConstituent
from survem._numerics.reparameterisation import Reparameterisation, derivatives_of
from survem._types import Array, Value

#: A function of theta, an order of derivatives, and the names of the parameters held.
ThetaFunction = Callable[[Array, int, Collection[str]], Derivatives]
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Problem:
    """What to maximise.

    ``held`` gives the theta entries of whole parameters. ``forced`` reparameterisations apply even
    to a held parameter, whose held value is then that of the new coordinate. ``boundary`` is the
    boundary of the parameter space to which the held values restrict the problem, if any.
    """

    likelihood: Likelihood
    held: Mapping[str, Value] = field(default_factory=dict)
    forced: Sequence[Reparameterisation] = ()
    boundary: Boundary | None = None

    def holding(self, held: Mapping[str, Value]) -> Problem:
        """Return the problem with more parameters held."""
        return replace(self, held={**self.held, **held}) if held else self

    def restricted_to(self, boundary: Boundary | None) -> Problem:
        """Hold the parameters that define a boundary, each at the same value in every row."""
        if boundary is None:
            return self
        layout, held = self.likelihood.layout, dict(self.held)
        finite = layout.at({name: np.clip(x, -FAR, FAR) for name, x in boundary.held.items()})
        for name, value in boundary.held.items():
            slot = layout.by_name[name]
            held[name] = value if slot.basis is None else finite[slot.place]
        joined = self.boundary.joined(boundary) if self.boundary else boundary
        return replace(self, held=held, boundary=joined)

    def on_subsample(self, function: Callable[..., _Result], *args: Any) -> _Result:
        """Apply a function of a problem, as ``Likelihood.on_subsample`` does."""
        if self.likelihood.in_memory:
            return function(self, *args)
        return self.likelihood.on_subsample(
            _apply_to_problem, self.held, self.forced, function, *args
        )

    def on_sample(self, function: Callable[..., _Result], *args: Any) -> _Result:
        """Apply a function to the same problem on a sample of the rows."""
        return self.likelihood.on_sample(_apply_to_problem, self.held, self.forced, function, *args)

    @property
    def constants(self) -> Point:
        """The link values of the parameters that have one value and cannot move."""
        held = {name: float(value) for name, value in self.held.items() if np.ndim(value) == 0}
        return {**self.likelihood.layout.known, **held}

    @property
    def free_thresholds(self) -> list[ThresholdConstituent]:
        """The constituents whose threshold is to be estimated."""
        return [x for x in self.likelihood.law.thresholds if x.threshold not in self.constants]

    @cached_property
    def coordinates(self) -> FreeCoordinates:
        """The coordinates for Newton's method and EM."""
        return FreeCoordinates(self, self.likelihood.reparameterisations)


def _apply_to_problem(
    likelihood: Likelihood, held: Any, forced: Any, function: Any, *args: Any
) -> Any:
    return function(Problem(likelihood, held, forced), *args)


class FreeCoordinates:
    """Free coordinates x: theta without what is held, and with its ridges straightened.

    The conversions also take a stack, with one point to a line.
    """

    def __init__(self, problem: Problem, reparameterisations: Sequence[Reparameterisation]) -> None:
        self.likelihood, self.boundary = problem.likelihood, problem.boundary
        self.layout = layout = problem.likelihood.layout
        self._origin, self._free = np.zeros(layout.size), free_entries(layout, problem.held)
        for name, value in problem.held.items():
            self._origin[layout.by_name[name].place] = value
        self._axes = np.eye(layout.size)[:, self._free]
        self.held = frozenset(problem.held) - {change.target for change in problem.forced}
        still = {*problem.held, *(change.target for change in problem.forced)}
        movable = {name for name, slot in layout.by_name.items() if slot.level is not None} - still
        self._changes = [*(x for x in reparameterisations if x.target in movable), *problem.forced]
        self._plain = not (self._changes or still)
        self.size = self._axes.shape[1]

    def blocks(self) -> list[Array]:
        """List the coordinates of each free parameter."""
        blocks = [np.flatnonzero(self._axes[slot.place].any(axis=0)) for slot in self.layout.slots]
        return [block for block in blocks if len(block)]

    @cached_property
    def reach(self) -> Array:
        """How far each coordinate may move."""
        slots = self.layout.slots
        sizes = [slot.place.stop - slot.place.start for slot in slots]
        reach = np.repeat([slot.parameter.reach for slot in slots], sizes)
        return np.abs(self._axes.T) @ reach

    def from_theta(self, theta: Array) -> Array:
        """Go from theta to the new coordinates."""
        return self._apply(theta, [(each.target, each.backward) for each in self._changes[::-1]])

    def to_theta(self, changed: Array) -> Array:
        """Go from the new coordinates to theta."""
        return self._apply(changed, [(change.target, change.forward) for change in self._changes])

    def _apply(self, vector: Array, maps: Sequence[tuple[str, Callable[[Point], Value]]]) -> Array:
        if not maps:
            return vector
        vector, levels = vector.copy(), self.layout.levels(vector.T)
        for target, function in maps:
            levels[target] = vector[..., self.layout.by_name[target].level] = function(levels)
        return vector

    def of(self, theta: Array) -> Array:
        """Return the x nearest to a theta."""
        if self._plain:
            return theta
        return np.where(self._free, self.from_theta(theta), 0.0) @ self._axes

    def theta(self, x: Array) -> Array:
        """Return the theta at x."""
        return x if self._plain else self.to_theta(self._origin + x @ self._axes.T)

    def derivatives(self, x: Array, order: int = 1) -> tuple[Array, dict[int, Array]]:
        """Return d theta / dx, and the second derivatives of the reparameterised entries."""
        if not self._changes:
            return self._axes, {}
        layout = self.layout
        levels = layout.levels((self._origin + x @ self._axes.T).T)
        reads = {
            name: slot.mean_design @ self._axes[slot.place]
            for name, slot in layout.by_name.items()
            if slot.known is None and name not in self.held
        }
        jacobian, curvatures = np.tile(self._axes, (*x.shape[:-1], 1, 1)), {}
        found = derivatives_of(self._changes, levels, reads, order)
        for target, (gradient, curvature) in found.items():
            position = layout.by_name[target].place.start
            jacobian[..., position, :] = gradient
            if curvature is not None:
                curvatures[position] = curvature
        return jacobian, curvatures

    def chain_rule(self, raw: Derivatives, x: Array, order: int) -> Derivatives:
        """Turn the gradient g and the Hessian H by theta into those by x.

        With J = d theta / dx, they are J'g and J'HJ + Σ_k g_k ∇²theta_k.
        """
        if self._plain or order == 0:
            return raw
        jacobian, curvatures = self.derivatives(x, order)
        hessian = jacobian.swapaxes(-1, -2) @ raw.hessian @ jacobian
        for position, curvature in curvatures.items():
            hessian += raw.gradient[..., position, None, None] * curvature
        return Derivatives(raw.value, (raw.gradient[..., None, :] @ jacobian)[..., 0, :], hessian)


class Objective:
    """An objective as a function of the free coordinates. Invalid points are minus infinity."""

    def __init__(self, coordinates: FreeCoordinates, function: ThetaFunction | None = None) -> None:
        self.coordinates = coordinates
        self._function = function or coordinates.likelihood.evaluate
        self._last: tuple[Array, Derivatives] | None = None

    def __call__(self, x: Array, order: int = 2) -> Derivatives:
        raw = self._function(self.coordinates.theta(x), order, self.coordinates.held)
        if order == 2:
            self._last = x, raw
        result = self.coordinates.chain_rule(raw, x, order)
        if np.isfinite(result.value + result.gradient.sum() + result.hessian.sum()):
            return result
        return result._replace(value=-np.inf)

    def by_theta(self, x: Array) -> Derivatives:
        """Return the derivatives by theta at x, without evaluating twice."""
        if self._last is None or self._last[0] is not x:
            self(x)
        assert self._last is not None
        return self._last[1]
