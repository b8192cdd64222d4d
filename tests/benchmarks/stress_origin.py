"""A Weibull life that begins anywhere in a window, with its curves written without survem."""

import numpy as np
import oracle
from cases import Case
from scipy import special

import survem


def delayed_weibull(t, scale, shape, origin_delay):
    """Return the density, cdf and survival of a Weibull plus a uniform delay.

    Each is the Weibull's own curve, averaged over the ages from t - origin_delay to t.
    """
    mean = scale * special.gamma(1 + 1 / shape)

    def at(age):
        """Return F, S, the integral of F up to the age, and the integral of S beyond it."""
        _, cdf, sf = oracle.CURVES["Weibull"](age, scale, shape)
        cumhazard = (age / scale) ** shape
        before = age * cdf - mean * special.gammainc(1 + 1 / shape, cumhazard)
        return np.array([cdf, sf, before, mean * special.gammaincc(1 / shape, cumhazard)])

    by_cdf, by_sf, cdf, sf = (at(t) - at(np.maximum(t - origin_delay, 0))) / origin_delay
    early = cdf < 0.5
    sf = np.where(early, 1 - cdf, np.maximum(1 - t / origin_delay, 0) - sf)
    return np.where(early, by_cdf, -by_sf), np.where(early, cdf, 1 - sf), sf


ORIGIN = Case(
    "OriginDelay",
    survem.Weibull,
    {"scale": 0.8, "shape": 1.7},
    {"origin_delay": 0.5},
    curves=delayed_weibull,
)
