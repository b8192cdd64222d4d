"""The profile likelihood of a derived quantity that lies on a boundary.

The interval of the parameter that is on the boundary will not serve. A common shock's rate depends
on the time's unit and on each covariate's zero, and the probability of a tie does not.
"""

from collections.abc import Mapping

import numpy as np

from survem._inference.hypotheses import OfPredictions
from survem._inference.signed_root import SignedRoot
from survem._likelihood.law import Law
from survem._types import Array, Predictors


def derived_interval(
    root: SignedRoot, law: Law, name: str, designs: Mapping[int, Array], z: float
) -> tuple[float, float]:
    """Return the values g with 2 (llf - the profile at g) <= reach^2, at the row ``designs``."""
    layout, theta = root.layout, root.estimate.theta

    def excess(params: Predictors, _: Array, values: Array) -> Array:
        return law.derived(params)[name].link_scale - values

    edge, link = law.derived(layout.predictors(theta, designs))[name]
    start = np.ravel(law.derived(layout.predictors(root.inside(theta), designs))[name].link_scale)
    steps = dict.fromkeys(root.free_slots, np.array([1e-3]))
    hypotheses = OfPredictions(layout, excess, designs, steps, start, np.ones(1))
    edge = np.ravel(edge)
    far = root.solve(hypotheses, np.zeros(1, int), z * np.sign(edge)).values
    low, high = np.sort(link.invert(np.append(edge, far)))
    return float(low), float(high)
