"""A Weibull for sound units, and a share of defective ones that fail at a constant rate."""

from scipy import special

from survem._api.model import LifetimeModel
from survem._families.composite import MixtureLifetime
from survem._families.exponential import ExponentialFamily
from survem._families.parameters import PROPORTION, SCALE
from survem._families.parametric import FamilyLifetime
from survem._families.weibull import WEIBULL
from survem._likelihood.components import MixtureLaw
from survem._likelihood.initial_estimate import InitialEstimate

EXPONENTIAL = ExponentialFamily()


class DefectiveLaw(MixtureLaw):
    """Parameters arrive on their link scales, in this order, as floats, arrays or jets."""

    parameters = (PROPORTION._replace(name="p"), SCALE._replace(name="life"), *WEIBULL.described())
    components = ("defective", "sound")
    family = WEIBULL
    survival = "S(t) = p exp(-t/life) + (1 - p) exp(-(t/scale)^shape)"

    def log_joint(self, component, intervals, params):
        if component == 0:
            return special.log_expit(params[0]) + EXPONENTIAL.log_prob(intervals, params[1:2])
        return special.log_expit(-params[0]) + WEIBULL.log_prob(intervals, params[2:])

    def starts(self, data, fixed):
        (sound,) = InitialEstimate.of(data).starts(WEIBULL, fixed)
        return [{"p": -1.0, "life": sound["scale"] - 2, **sound, "shape": sound["shape"] + 1}]

    def distribution(self, params):
        return MixtureLifetime(
            (special.log_expit(params[0]), special.log_expit(-params[0])),
            (FamilyLifetime(EXPONENTIAL, params[1:2]), FamilyLifetime(WEIBULL, params[2:])),
        )


class DefectiveWeibull(LifetimeModel):
    """A Weibull with a share ``p`` of defective units, whose mean life is ``life``."""

    @classmethod
    def _combined(cls, families, arguments):
        return DefectiveLaw()
