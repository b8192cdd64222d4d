"""Hypotheses that a quantity has a given value, as constraints c(theta) = 0 for a profile."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Protocol

import numpy as np

from survem._likelihood.layout import Layout
from survem._likelihood.sums import Derivatives
from survem._numerics.links import IDENTITY
from survem._types import Array, Predictors


class Hypotheses(Protocol):
    """Several quantities, each on a scale where it may take any value. ``indices`` number them."""

    #: Each quantity's estimate, or a finite value to start from, and its rough standard error.
    start: Array
    se: Array

    def excess(self, thetas: Array, indices: Array, values: Array, order: int) -> Derivatives:
        """Return c(theta), which is 0 if a quantity has its value, and positive if it is larger.

        ``thetas`` has the shape (m, p), and ``indices`` and ``values`` (m,). The value, the
        gradient and the Hessian of c have the shapes (m,), (m, p) and (m, p, p).
        """


class OfParameters:
    """The hypotheses about ``params``: c(theta) = the link value of a parameter - its value."""

    def __init__(self, layout: Layout, start: Array, se: Array) -> None:
        self._layout, self.start = layout, start
        # Near a limit of a law, the error of a log can be far longer than any step should be.
        logs = np.array([link != IDENTITY for link in layout.links])
        self.se = np.where(logs, np.minimum(se, 2.0), se)

    def excess(self, thetas: Array, indices: Array, values: Array, order: int) -> Derivatives:
        lines, size = np.arange(len(indices)), thetas.shape[1]
        jacobian, by_position = self._layout.link_scale_derivatives(thetas, max(order, 1))
        gradients = np.broadcast_to(jacobian, (len(indices), size, size))[lines, indices]
        hessians = np.zeros((len(indices), size, size))
        for position, hessian in by_position.items():
            hessians[indices == position] = hessian[indices == position]
        excess = self._layout.link_scale(thetas)[lines, indices] - values
        return Derivatives(excess, gradients, hessians)


class OfPredictions:
    """The hypotheses about functions of one row's link values eta, such as a quantile.

    ``function(eta, indices, values)`` is c. Its gradient g and its Hessian K by eta are central
    differences. Since eta = X theta is linear, those by theta are X' g and X' K X. ``designs`` and
    ``steps``, by slot number, have a column for each quantity. Only the slots in ``steps`` may
    move.
    """

    def __init__(
        self,
        layout: Layout,
        function: Callable[[Predictors, Array, Array], Array],
        designs: Mapping[int, Array],
        steps: Mapping[int, Array],
        start: Array,
        se: Array,
    ) -> None:
        self._layout, self._function, self._designs, self._steps = layout, function, designs, steps
        self.start, self.se = start, se

    def excess(self, thetas: Array, indices: Array, values: Array, order: int) -> Derivatives:
        designs = {i: design.take(indices, axis=1) for i, design in self._designs.items()}
        params = self._layout.row_by_row(thetas.T, designs, (), order=0)
        steps = np.array([step[indices] for step in self._steps.values()])
        moves = stencil(len(steps), order)
        for k, i in enumerate(self._steps):
            params[i] = params[i] + moves[:, k, None] * steps[k]
        found = np.broadcast_to(self._function(params, indices, values), (len(moves), len(indices)))
        here, first, second = differences(found, steps, order)
        # Each moving slot's derivative by theta.
        jacobian = np.zeros((len(indices), len(steps), self._layout.size))
        for k, i in enumerate(self._steps):
            jacobian[:, k, self._layout.slots[i].place] = designs[i].T if i in designs else 1.0
        gradient = np.einsum("kc,ckp->cp", first, jacobian)
        return Derivatives(here, gradient, jacobian.swapaxes(1, 2) @ second.T @ jacobian)


def differences(found: Array, steps: Array, order: int) -> tuple[Array, Array, Array]:
    """Return m values with their first and second central differences, (k, m) and (k, k, m).

    ``found`` has a line for each move of the ``stencil``, and ``steps`` has the shape (k, m).
    """
    size, count = steps.shape
    here, up, down = found[0], found[1 : 1 + size], found[1 + size : 1 + 2 * size]
    second = np.zeros((size, size, count))
    if order == 2:
        pure, (a, b) = up + down - 2 * here, np.triu_indices(size, 1)
        both = found[1 + 2 * size :].reshape(2, len(a), count).sum(axis=0)
        second[np.diag_indices(size)] = pure
        second[a, b] = second[b, a] = (both - 2 * here - pure[a] - pure[b]) / 2
        second /= steps * steps[:, None]
    return here, (up - down) / (2 * steps), second


@cache
def stencil(size: int, order: int) -> Array:
    """List the moves: none, each axis up and down, and for order 2 each two axes up and down."""
    axes, (k, m) = np.eye(size), np.triu_indices(size * (order == 2), 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[k] + axes[m], -axes[k] - axes[m]])
