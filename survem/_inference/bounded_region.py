"""Where to take profiles of a likelihood that an estimated threshold can make unbounded."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from survem._data.observations import Observations
from survem._families.gamma import GammaFamily
from survem._families.parameters import SHAPE, Point
from survem._families.weibull import WeibullFamily
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.threshold import ThresholdConstituent, ceilings
from survem._numerics.reparameterisation import Levels, Reparameterisation
from survem._types import Array, Value

# The log of the shape is a square, so the shape is at least 1. No run starts at 1 itself, where
# the derivative by the new coordinate is 0.
_SHAPE_AT_LEAST_ONE = Reparameterisation(
    SHAPE.name,
    lambda at: np.square(at[SHAPE.name]),
    lambda at: np.sqrt(np.maximum(at[SHAPE.name], 1e-4)),
)
_ROUNDING_GAP = 1e-13


class BoundedRegion(NamedTuple):
    """The parameters over which a profile maximises. By default these are all of them."""

    #: A change of coordinates that keeps every fit within the region.
    restriction: Reparameterisation | None = None
    #: The link values at which the likelihood has a second maximum, on the region's edge.
    corner: Point | None = None
    #: The warning for profiles of predictions, if no region makes them reliable.
    caveat: str | None = None
    #: Whether the threshold is the whole unit's, so that no unit at all fails before it.
    of_whole_unit: bool = True


def profile_coordinates(
    likelihood: Likelihood, owner: ThresholdConstituent
) -> list[Reparameterisation]:
    """List the changes that speed up constrained fits, which roam far from the estimate.

    They come before the law's own, in which the threshold is the logit of its share of the first
    failure time.
    """
    changes = [_folded_at_zero(owner.threshold)]
    # Under truncation, the coordinate in the scale's place need not be a time.
    if owner.family.main == "scale" and not likelihood.truncated:
        changes.append(_scale_beyond_gap(owner, likelihood.data))
    return changes


def _folded_at_zero(threshold: str) -> Reparameterisation:
    """Write the threshold's logit as log(4 sinh²(x / 2)), which is near x when x is large.

    Newton's method nears a threshold of 0 by only one logit in each step. In x, that boundary is
    a regular maximum at x = 0, since the threshold is proportional to x² there. No run starts at 0
    itself, where the derivative by x is 0.
    """
    return Reparameterisation(
        threshold,
        lambda at: np.log(np.square(np.expm1(at[threshold]))) - at[threshold],
        lambda at: np.maximum(2 * np.arcsinh(np.exp(at[threshold] / 2) / 2), 0.1),
    )


def _scale_beyond_gap(owner: ThresholdConstituent, data: Observations) -> Reparameterisation:
    """Write log(scale) as log(gap + s) + u s / (gap + s), where s is the spread of the data.

    The gap runs from the threshold to the first failure. Across a wide gap, the data fix the sum
    of the threshold and the scale, which makes a narrow and curved ridge. There the scale is about
    gap + s + u s, so that u is constant along the ridge.
    """
    first, spread, scale = owner.first_failure(data), owner.spread(data), owner.location

    def reach(at: Levels) -> Value:
        return first * special.expit(-at[owner.threshold]) + spread

    return Reparameterisation(
        scale,
        lambda at: np.log(length := reach(at)) + at[scale] * (spread / length),
        lambda at: (at[scale] - np.log(length := reach(at))) * (length / spread),
    )


def on_spike(likelihood: Likelihood) -> Callable[[Array], Array]:
    """Return a test of which thetas (m, p) have a threshold within rounding of its first failure.

    A fit that climbs so far finds no maximum, and would only crawl on until its steps run out.
    """
    layout, highest = likelihood.layout, ceilings(likelihood.law.thresholds, likelihood.data)
    estimated = [name for name in highest if name not in layout.known]

    def test(thetas: Array) -> Array:
        levels = layout.levels(thetas.T)
        return np.any([np.log(highest[x]) - levels[x] < _ROUNDING_GAP for x in estimated], axis=0)

    return test


def bounded_region(likelihood: Likelihood, theta: Array) -> BoundedRegion | None:
    """Keep a Weibull or gamma shape at least 1, or return None if no threshold is estimated.

    Both densities begin as (t - threshold) ^ (shape - 1). With a shape below 1, an exact first
    failure has an infinite density at the threshold. With a shape of 1 the likelihood rises
    until the threshold meets the first failure, and that corner is a second local maximum.
    """
    law, layout = likelihood.law, likelihood.layout
    if all(each.threshold in layout.known for each in law.thresholds):
        return None
    caveat = (
        "With an estimated threshold this likelihood can rise without bound near the first "
        "failure. Profile bounds follow the local maximum. Where that maximum vanishes, a bound "
        "is the end of the parameter's range. Give threshold= a known value if the threshold is "
        "known."
    )
    if len(law.constituents) > 1:
        return BoundedRegion(caveat=caveat, of_whole_unit=False)
    (owner,), data = law.thresholds, likelihood.data
    first = owner.first_failure(data)
    has_spike = np.any(data.exact & data.informative & (data.upper == first))
    if isinstance(owner.family.baseline, WeibullFamily | GammaFamily):
        (log_shape,) = law.pick(likelihood.row_predictors(theta), SHAPE.name)
        if np.min(log_shape) < 0:
            return BoundedRegion(
                caveat="With an estimated threshold and a shape below 1, the likelihood is not "
                "regular, so profile bounds may not hold their confidence level. Give "
                "threshold= a known value if the threshold is known."
            )
        if SHAPE.name in layout.known:
            return BoundedRegion()
        if has_spike and SHAPE.name in layout.names and not np.ndim(log_shape):
            corner = {SHAPE.name: 0.0, owner.threshold: np.log(first - owner.gaps(data)[-1])}
            return BoundedRegion(_SHAPE_AT_LEAST_ONE, corner)
    return BoundedRegion(caveat=caveat if has_spike else None)
