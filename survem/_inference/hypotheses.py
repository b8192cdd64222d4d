"""Hypotheses that a quantity has a given value, as constraints on theta."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Protocol

import numpy as np

from survem._likelihood.layout import Layout
from survem._likelihood.sums import Derivatives
from survem._numerics.links import IDENTITY
from survem._types import Array, Predictors


class Hypotheses(Protocol):
    """Several quantities, called cells, each on a scale where it may take any value."""

    #: Each cell's estimate, or a finite value to start from, and roughly its standard error.
    start: Array
    spread: Array

    def excess(self, thetas: Array, cells: Array, values: Array, order: int) -> Derivatives:
        """Return a function of each theta that is 0 at the value, and positive above it."""


class OfParameters:
    """All of ``params``, on their link scales."""

    def __init__(self, layout: Layout, start: Array, spread: Array) -> None:
        self._layout, self.start = layout, start
        # Near a limit of a law, the error of a log can be far longer than any step should be.
        logs = np.array([link != IDENTITY for link in layout.links])
        self.spread = np.where(logs, np.minimum(spread, 2.0), spread)

    def excess(self, thetas: Array, cells: Array, values: Array, order: int) -> Derivatives:
        lines, size = np.arange(len(cells)), thetas.shape[1]
        jacobian, by_position = self._layout.link_scale_derivatives(thetas, max(order, 1))
        normals = np.broadcast_to(jacobian, (len(cells), size, size))[lines, cells]
        hessians = np.zeros((len(cells), size, size))
        for position, hessian in by_position.items():
            hessians[cells == position] = hessian[cells == position]
        return Derivatives(
            self._layout.link_scale(thetas)[lines, cells] - values, normals, hessians
        )


class OfPredictions:
    """Functions of one row's parameters, which are differentiated numerically.

    ``function`` takes link values, cells and the values supposed. ``designs`` and ``steps``, by
    slot number, have a column for each cell. Only the slots in ``steps`` may move.
    """

    def __init__(
        self,
        layout: Layout,
        function: Callable[[Predictors, Array, Array], Array],
        designs: Mapping[int, Array],
        steps: Mapping[int, Array],
        start: Array,
        spread: Array,
    ) -> None:
        self._layout, self._function, self._designs, self._steps = layout, function, designs, steps
        self.start, self.spread = start, spread

    def excess(self, thetas: Array, cells: Array, values: Array, order: int) -> Derivatives:
        designs = {i: design.take(cells, axis=1) for i, design in self._designs.items()}
        params = self._layout.row_by_row(thetas.T, designs, (), order=0)
        steps = np.array([step[cells] for step in self._steps.values()])
        stencil, size = _stencil(len(steps), order), len(steps)
        for k, i in enumerate(self._steps):
            params[i] = params[i] + stencil[:, k, None] * steps[k]
        found = np.broadcast_to(self._function(params, cells, values), (len(stencil), len(cells)))
        here, up, down = found[0], found[1 : 1 + size], found[1 + size : 1 + 2 * size]
        # Each moving slot's derivative by theta.
        reads = np.zeros((len(cells), size, self._layout.size))
        for k, i in enumerate(self._steps):
            reads[:, k, self._layout.slots[i].place] = designs[i].T if i in designs else 1.0
        second = np.zeros((size, size, len(cells)))
        if order == 2:
            pure, (a, b) = up + down - 2 * here, np.triu_indices(size, 1)
            both = found[1 + 2 * size :].reshape(2, len(a), len(cells)).sum(axis=0)
            second[np.diag_indices(size)] = pure
            second[a, b] = second[b, a] = (both - 2 * here - pure[a] - pure[b]) / 2
            second /= steps * steps[:, None]
        gradient = np.einsum("kc,ckp->cp", (up - down) / (2 * steps), reads)
        return Derivatives(here, gradient, reads.swapaxes(1, 2) @ second.T @ reads)


@cache
def _stencil(size: int, order: int) -> Array:
    """List the moves: none, each axis up and down, and for order 2 each two axes up and down."""
    axes, (k, m) = np.eye(size), np.triu_indices(size * (order == 2), 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[k] + axes[m], -axes[k] - axes[m]])
