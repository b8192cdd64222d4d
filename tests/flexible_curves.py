"""The density, distribution function and survival of the flexible baselines, without survem."""

import numpy as np
from scipy import special

_CURVES_OF_Z = {
    "hazard": lambda z: (np.exp(z - np.exp(z)), -np.expm1(-np.exp(z)), np.exp(-np.exp(z))),
    "odds": lambda z: (special.expit(z) * special.expit(-z), special.expit(z), special.expit(-z)),
    "normal": lambda z: (
        np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
        special.ndtr(z),
        special.ndtr(-z),
    ),
}


def spline_basis(y, knots):
    """Return flexsurv's basis functions and their slopes, in lists."""
    low, *inner, high = np.log(knots)
    values, slopes = [np.ones_like(y), y], [np.zeros_like(y), np.ones_like(y)]
    for knot in inner:
        share = (high - knot) / (high - low)
        past = [np.maximum(y - k, 0) for k in (knot, low, high)]
        values.append(past[0] ** 3 - share * past[1] ** 3 - (1 - share) * past[2] ** 3)
        slopes.append(3 * (past[0] ** 2 - share * past[1] ** 2 - (1 - share) * past[2] ** 2))
    return values, slopes


def spline(t, knots, link="hazard", effect=0.0, **gammas):
    with np.errstate(all="ignore"):
        s, slope = (
            sum(gammas[f"gamma{j}"] * function for j, function in enumerate(functions))
            for functions in spline_basis(np.log(t), knots)
        )
        z = np.where(t == 0, -np.inf, np.where(t == np.inf, np.inf, s - effect))
        density, cdf, sf = _CURVES_OF_Z[link](z)
        return density * slope / t, cdf, sf


def piecewise(t, breaks, effect=0.0, **rates):
    ends, hazard, cumhazard = [0, *breaks, np.inf], 0.0, 0.0
    with np.errstate(all="ignore"):
        for j in range(1, len(ends)):
            rate = rates[f"rate{j}"] * np.exp(-effect)
            hazard = hazard + rate * ((t > ends[j - 1]) & (t <= ends[j]))
            cumhazard = cumhazard + rate * (np.clip(t, ends[j - 1], ends[j]) - ends[j - 1])
        cumhazard = np.where(t == np.inf, np.inf, cumhazard)
        return hazard * np.exp(-cumhazard), -np.expm1(-cumhazard), np.exp(-cumhazard)
