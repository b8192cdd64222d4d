"""Where to take profiles of a likelihood that an estimated threshold can make unbounded."""

from abc import abstractmethod
from typing import NamedTuple

from survem._families.parameters import Point
from survem._likelihood.law import Law
from survem._likelihood.likelihood import Likelihood
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array


class BoundedRegion(NamedTuple):
    """The parameters over which a profile maximises. By default these are all of them."""

    #: A change of coordinates that keeps every fit within the region.
    restriction: Reparameterisation | None = None
    #: The link values at which the likelihood has a second maximum, on the region's edge.
    corner: Point | None = None
    #: The warning for profiles of predictions, if no region makes them reliable.
    caveat: str | None = None


class HasThreshold(Law):
    """A law with a time before which no unit fails."""

    @abstractmethod
    def bounded_region(self, likelihood: Likelihood, theta: Array) -> BoundedRegion | None:
        """Return the region around an estimate, or None if the threshold is known."""
