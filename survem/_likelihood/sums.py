"""Sums over rows, from derivatives by each row's predictors to derivatives by theta.

A row's log-likelihood l depends on theta through a few linear predictors, η_j = x_j'θ_j, with one
for each parameter. With weights w, the chain rule gives

    score_j = Σ w (∂l/∂η_j) x_j    and    Hessian_jk = Σ w (∂²l/∂η_j∂η_k) x_j x_k'.

A design has the shape (columns, rows), and a parameter without one has x_j = 1.

Products are taken with ``dot``, since ``@`` keeps the GIL whenever its result is small.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from survem._likelihood.layout import Layout
from survem._likelihood.nodes import Node
from survem._likelihood.sparse import weighted_products
from survem._numerics.autodiff import Hessian, Jet, value_of
from survem._types import Array, Value


class Derivatives(NamedTuple):
    """A function's value, gradient and Hessian. Orders that were not asked for are zero.

    For a stack of thetas, each has a first axis more.
    """

    value: Value
    gradient: Array
    hessian: Array


def added(one: Any, other: Any) -> Any:
    """Add two sums: records field by field, and mappings by key. None is an empty sum."""
    if one is None or other is None:
        return other if one is None else one
    if isinstance(one, dict):
        return {key: added(one.get(key), other.get(key)) for key in one | other}
    if isinstance(one, tuple):
        return getattr(type(one), "_make", tuple)(map(added, one, other))
    return one + other


class Sums:
    """A running weighted sum of log-likelihood terms."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._places = layout, [slot.place for slot in layout.slots]
        self.value = 0.0
        self.gradient = np.zeros(layout.size)
        self.hessian = np.zeros((layout.size, layout.size))

    def add(self, term: Value, weight: Array, designs: Mapping[int, Array]) -> None:
        """Add a term. Weights with two axes have a line for each quadrature node."""
        self.value += _total(weight, value_of(term))
        # The chain rule runs back through the nodes, each weighted by the slope of the sum in it.
        slopes: dict[Node, Array] = {}
        if type(term) is Jet:
            self._add_derivatives(term, weight, designs, slopes)
        while slopes:
            node = max(slopes)
            self._add_derivatives(node.source, node.map.backward(slopes.pop(node)), designs, slopes)

    def _add_derivatives(
        self, term: Jet, weight: Array, designs: Mapping[int, Array], slopes: dict[Node, Array]
    ) -> None:
        for i, part in term.grad.items():
            if i in designs:
                self.gradient[self._places[i]] += designs[i].dot(by_row(weight, part))
            elif type(i) is Node:
                slopes[i] = slopes.get(i, 0.0) + by_row(weight, part)
            else:
                self.gradient[self._places[i].start] += _total(weight, part)
        if term.hess:
            self.add_curvature(term.hess, weight, designs)

    def _add_across(
        self, i: int, node: Node, curvature: Array, designs: Mapping[int, Array]
    ) -> None:
        """Add the second derivative by a node and by another variable."""
        if type(i) is Node:
            lines, own = slice(None), i.gradients(self._layout, designs)
        else:
            lines, own = self._places[i], designs.get(i, np.ones((1, 1)))
        products = (own * curvature) @ node.gradients(self._layout, designs).T
        self.hessian[lines] += products
        if i != node:
            self.hessian[:, lines] += products.T

    def add_curvature(self, hess: Hessian, weight: Array, designs: Mapping[int, Array]) -> None:
        """Add second derivatives alone."""
        for (i, j), part in hess.items():
            if type(j) is Node:
                self._add_across(i, j, by_row(weight, part), designs)
                continue
            lines, columns = self._places[i], self._places[j]
            if i not in designs and j not in designs:
                self.hessian[lines.start, columns.start] += _total(weight, part)
            elif j not in designs:
                self.hessian[lines, columns.start] += designs[i].dot(by_row(weight, part))
            elif i not in designs:
                self.hessian[lines.start, columns] += designs[j].dot(by_row(weight, part))
            else:
                products = weighted_products(designs[i], by_row(weight, part), designs[j])
                self.hessian[lines, columns] += products

    def result(self) -> Derivatives:
        """Return the totals."""
        hessian = self.hessian
        for place in self._places:
            hessian[place.stop :, place] = hessian[place, place.stop :].T
        return Derivatives(float(self.value), self.gradient, hessian)


def by_row(weight: Array, part: Value) -> Array:
    """Return weight times part, summed over the nodes if there are any."""
    if weight.ndim == 1:
        return weight * part
    if np.shape(part) == weight.shape:
        return np.einsum("kn,kn->n", weight, part)
    return (weight * part).sum(axis=0)


def _total(weight: Array, part: Value) -> Value:
    shape = getattr(part, "shape", ())
    if shape != weight.shape:
        return (weight * part).sum() if shape else weight.sum() * part
    # BLAS would start its threads for a long dot product, and lose by it.
    return (
        weight.dot(part)
        if weight.ndim == 1 and len(weight) < 8192
        else np.einsum("n,n->", weight.ravel(), part.ravel())
    )
