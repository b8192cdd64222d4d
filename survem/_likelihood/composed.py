"""The base of the laws that are composed of whole families, which may have been transformed."""

from collections.abc import Sequence

from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._families.parameters import Boundary, Parameter
from survem._likelihood.constituent import Constituent
from survem._likelihood.law import CONDITIONAL, Law
from survem._likelihood.threshold import ThresholdConstituent
from survem._numerics.reparameterisation import Reparameterisation


class ComposedLaw(Law):
    """A law whose parameters are any of its ``own``, and then those of each constituent.

    It takes its checks, boundaries and coordinates from the constituents. So a subclass says only
    how their lifetimes combine, and works with a hazard formula and a threshold as it stands.
    """

    def __init__(self, constituents: Sequence[Constituent], own: Sequence[Parameter] = ()) -> None:
        self.constituents = tuple(constituents)
        self.parameters = (*own, *(x for each in constituents for x in each.parameters))
        self.thresholds = tuple(x for x in constituents if isinstance(x, ThresholdConstituent))
        self.offset_stretches_time = all(each.family.stretches_time for each in constituents)
        if self.thresholds:
            self.needs_all_rows, self.offset_stretches_time = "A model with threshold=", False
            # A unit that failed unseen before its entry would keep the threshold below that entry.
            self.latents, self.latent = (CONDITIONAL,), CONDITIONAL

    def check(self, sample: Sample) -> None:
        super().check(sample)
        for each in self.thresholds:
            each.check(sample)

    def boundaries(self, data: Observations) -> list[Boundary]:
        return [boundary for each in self.constituents for boundary in each.boundaries()]

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        return [
            change
            for each in self.constituents
            for change in each.reparameterisations(data, data.truncated)
        ]
