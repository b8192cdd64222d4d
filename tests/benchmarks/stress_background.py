"""Random small samples with background mortality, with their likelihoods."""

import warnings

import numpy as np
import pandas as pd

import survem

BACKGROUND = {"Background": survem.Weibull, "BackgroundCure": survem.WeibullCure}


def background_sample(name, rng, size):
    """Return a model, its parameters' names, and two functions written without survem.

    They give the log-likelihood, and the number of deaths that the excess explains.
    """
    has_cure, x, (scale, shape) = "Cure" in name, rng.normal(size=size), rng.lognormal(0, 0.5, 2)
    excess = scale * np.exp(0.3 * x) * rng.weibull(1.3 * shape, size)
    excess[rng.random(size) < has_cure * rng.uniform(0.2, 0.6)] = np.inf
    rate = rng.uniform(0.02, 0.4) * rng.lognormal(0, 0.7, size)
    life, censoring = np.minimum(excess, rng.exponential(1 / rate)), rng.uniform(1, 6, size)
    entry = rng.choice([0, 0.3]) * rng.random(size)
    columns = np.array([np.minimum(life, censoring), life < censoring, entry, rate, x])
    time, died, entry, rate, x = columns = columns[:, life > entry]
    frame = pd.DataFrame(columns.T, columns=["time", "status", "entry", "rate", "x"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The background rates alone")
        model = BACKGROUND[name].from_formula(
            "time ~ x", frame, status="status", entry="entry", background="rate"
        )

    def parts(params):
        scale, shape = params["scale"] * params["ratio"] ** x, params["shape"]
        cure = params.get("cure", 0.0)
        at_exit, at_entry = ((1 - cure) * np.exp(-((t / scale) ** shape)) for t in (time, entry))
        density = at_exit * shape / time * (time / scale) ** shape
        return density, cure + at_exit, cure + at_entry

    def function(params):
        density, at_exit, at_entry = parts(params)
        return np.log(np.where(died, rate * at_exit + density, at_exit) / at_entry).sum(axis=-1)

    def excess_deaths(params):
        density, at_exit, _ = parts(params)
        return died @ (density / (rate * at_exit + density))

    return model, ["cure"] * has_cure + ["scale", "shape", "ratio"], function, excess_deaths
