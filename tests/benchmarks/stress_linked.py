"""Random small samples of units with several rows, and of clusters, with their likelihoods."""

import numpy as np
import pandas as pd
from common import frailty_frame, history_frame
from scipy import special

import survem

LINKED = ("Histories", "Frailty", "Recurrent", "RecurrentFrailty")


def recurrent_frame(rng, size, frail):
    """Draw the events of a power-law process, with late starts and gaps in the records."""
    scale, shape, variance = np.array([1.0, 1.4, 0.6]) * rng.lognormal(0, 0.5, 3)
    rows = []
    for unit in range(size):
        x, frailty = rng.normal(), rng.gamma(1 / variance, variance) if frail else 1.0
        own_scale, age = scale * np.exp(0.3 * x), rng.uniform(0, 1) * (rng.random() < 0.3)
        for _ in range(1 + (rng.random() < 0.3)):
            end = age + rng.uniform(0.2, 1.2)
            low, high = (np.array([age, end]) / own_scale) ** shape
            cumhazards = np.sort(rng.uniform(low, high, rng.poisson(frailty * (high - low))))
            for time in [*(own_scale * cumhazards ** (1 / shape)), end]:
                rows.append((unit, age, time, int(time < end), x))
                age = time
            age += rng.uniform(0, 0.5)
    return pd.DataFrame(rows, columns=["unit", "start", "time", "status", "x0"])


def linked_sample(name, rng, size):
    """Return a model, its parameters' names, and its log-likelihood written without survem."""
    if name == "Histories":
        frame, links = history_frame(rng, size), {"unit_id": "unit", "entry": "start"}
    elif name == "Frailty":
        frame, links = frailty_frame(rng, 2 * size, size // 2), {"frailty": "batch"}
    else:
        frail = name == "RecurrentFrailty"
        frame = recurrent_frame(rng, size, frail)
        links = {"unit_id": "unit", "entry": "start", "recurrent": True}
        links |= {"frailty": "unit"} if frail else {}
    model = survem.Weibull.from_formula("time ~ x0", frame, status="status", **links)
    time, failed, x = (frame[column].to_numpy(float) for column in ("time", "status", "x0"))
    owner = frame[next(iter(links.values()))].to_numpy()
    start = frame["start"].to_numpy() if "start" in frame else 0.0
    members = (owner[:, None] == np.unique(owner)).astype(float)

    def by_exposure(params):
        scale, shape = params["scale"] * params["ratio"] ** x, params["shape"]
        exposure = ((time - start) / scale) @ members
        log_hazards = np.log(shape / scale) + (shape - 1) * (np.log(exposure) @ members.T)
        return log_hazards @ failed - (exposure**shape).sum(axis=-1)

    def by_cluster(params):
        scale, shape = params["scale"] * params["ratio"] ** x, params["shape"]
        v = np.maximum(params.get("frailty_variance", 0.0), 1e-12)
        cumhazard, d = (time / scale) ** shape, failed @ members
        # Gamma(1/v + d) / Gamma(1/v) v^d, which stays exact as v goes to 0.
        ranks = np.concatenate([np.arange(count) for count in d])
        expected = (cumhazard - (start / scale) ** shape) @ members
        shared = special.xlog1py(1 / v + d, v * expected).sum(axis=-1)
        return np.log(shape * cumhazard / time) @ failed + np.log1p(v * ranks).sum(axis=-1) - shared

    if name == "Histories":
        return model, ["scale", "shape", "ratio"], by_exposure
    return (
        model,
        ["scale", "shape", "ratio"] + ["frailty_variance"] * ("frailty" in links),
        by_cluster,
    )
