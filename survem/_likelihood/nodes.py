"""Automatic differentiation across rows, for a unit's exposure and a cluster's totals.

A jet holds derivatives row by row. A sum over a cluster mixes rows, so it becomes a new variable,
a ``Node``, that remembers the linear map L and the jet x that it came from. ``Sums`` later carries
a weight w on L x back to the weight L' w on x, as reverse-mode differentiation does.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from survem._likelihood.layout import Layout
from survem._numerics.autodiff import Jet, value_of
from survem._types import Array, Value

# Above every slot's number, and rising, so that a node comes after all that it depends on.
_NUMBERS = itertools.count(1 << 20)


class LinearMap(NamedTuple):
    """A map of so many rows, along the last axis, and its transpose."""

    n_rows: int
    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]

    def __call__(self, x: Value) -> Value:
        """Apply the map. A jet becomes a new variable, which remembers where it came from."""
        value = value_of(x)
        value = self.forward(
            value if np.shape(value)[-1:] == (self.n_rows,) else value * np.ones(self.n_rows)
        )
        if type(x) is not Jet:
            return value
        node = Node(next(_NUMBERS))
        node.source, node.map = x, self
        return Jet.variable(value, node, 1 if x.hess is None else 2)


class Node(int):
    """The number of a variable that is a linear map of a jet."""

    source: Jet
    map: LinearMap
    _gradients: Array | None = None

    def gradients(self, layout: Layout, designs: Mapping[int, Array]) -> Array:
        """Return the variable's gradient by theta, with a column for each of its values."""
        if self._gradients is None:
            inner = row_gradients(self.source, layout, designs, self.map.n_rows)
            self._gradients = self.map.forward(inner)
        return self._gradients


def row_gradients(term: Value, layout: Layout, designs: Mapping[int, Array], n_rows: int) -> Array:
    """Return a term's gradient by theta, with a column for each of its values."""
    gradients = np.zeros((layout.size, n_rows))
    for i, part in term.grad.items() if type(term) is Jet else ():
        if type(i) is Node:
            gradients += part * i.gradients(layout, designs)
        else:
            gradients[layout.slots[i].place] += part * designs.get(i, 1.0)
    return gradients
