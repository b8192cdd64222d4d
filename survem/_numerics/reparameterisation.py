"""Changes of coordinates that straighten a curved ridge of the likelihood."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from survem._numerics.autodiff import Jet
from survem._types import Array, Value

#: Each parameter on its link scale, at the average covariates.
Levels = Mapping[str, Value]


class Reparameterisation(NamedTuple):
    """Replace one parameter by a coordinate in which the likelihood is nearer to quadratic.

    ``forward`` gives the parameter from levels that hold the coordinate in its place, and
    ``backward`` gives the coordinate. This changes the path to a maximum, never the maximum.
    """

    target: str
    forward: Callable[[Levels], Value]
    backward: Callable[[Levels], Value]

    @property
    def inverse(self) -> "Reparameterisation":
        """The change that undoes this one."""
        return Reparameterisation(self.target, self.backward, self.forward)


def shear(target: str, shift: Callable[[Levels], Value]) -> Reparameterisation:
    """Make a reparameterisation that adds a function of the other parameters to the target."""
    return Reparameterisation(
        target,
        lambda levels: levels[target] + shift(levels),
        lambda levels: levels[target] - shift(levels),
    )


def derivatives_of(
    changes: Sequence[Reparameterisation], levels: Levels, reads: Mapping[str, Array], order: int
) -> dict[str, tuple[Array, Array | None]]:
    """Differentiate the targets of some changes, applied in turn, by a vector x.

    ``reads`` gives the gradient by x of each level that varies, which is linear in x. The result
    has each target's gradient, and its Hessian if that is asked for and is not zero. Levels that
    are arrays add a first axis to both.
    """
    jets = dict(levels) | {
        name: Jet.variable(levels[name], number, order) for number, name in enumerate(reads)
    }
    lines, found = np.array(list(reads.values())), {}
    stack = np.broadcast_shapes(*map(np.shape, levels.values()))
    for change in changes:
        jets[change.target] = jet = change.forward(jets)
        first, second = np.zeros((*stack, len(lines))), np.zeros((*stack, len(lines), len(lines)))
        for i, part in jet.grad.items():
            first[..., i] = part
        for (i, j), part in (jet.hess or {}).items():
            second[..., i, j] = second[..., j, i] = part
        found[change.target] = first @ lines, lines.T @ second @ lines if jet.hess else None
    return found
