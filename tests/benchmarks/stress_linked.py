"""Random small samples of units with several rows, and of clusters, with their likelihoods."""

import numpy as np
from common import frailty_frame, history_frame
from scipy import special

import survem

LINKED = ("Histories", "Frailty")


def linked_sample(name, rng, size):
    """Return a model, its parameters' names, and its log-likelihood written without survem."""
    if name == "Histories":
        frame, links = history_frame(rng, size), {"unit_id": "unit", "entry": "start"}
    else:
        frame, links = frailty_frame(rng, 2 * size, size // 2), {"frailty": "batch"}
    model = survem.Weibull.from_formula("time ~ x0", frame, status="status", **links)
    time, failed, x = (frame[column].to_numpy(float) for column in ("time", "status", "x0"))
    owner = frame[next(iter(links.values()))].to_numpy()
    members = (owner[:, None] == np.unique(owner)).astype(float)

    def by_exposure(params):
        scale, shape = params["scale"] * params["ratio"] ** x, params["shape"]
        exposure = ((time - frame["start"].to_numpy()) / scale) @ members
        log_hazards = np.log(shape / scale) + (shape - 1) * (np.log(exposure) @ members.T)
        return log_hazards @ failed - (exposure**shape).sum(axis=-1)

    def by_cluster(params):
        scale, shape = params["scale"] * params["ratio"] ** x, params["shape"]
        v = np.maximum(params["frailty_variance"], 1e-12)
        cumhazard, d = (time / scale) ** shape, failed @ members
        # Gamma(1/v + d) / Gamma(1/v) v^d, which stays exact as v goes to 0.
        ranks = np.concatenate([np.arange(count) for count in d])
        shared = special.xlog1py(1 / v + d, v * (cumhazard @ members)).sum(axis=-1)
        return np.log(shape * cumhazard / time) @ failed + np.log1p(v * ranks).sum(axis=-1) - shared

    if name == "Histories":
        return model, ["scale", "shape", "ratio"], by_exposure
    return model, ["scale", "shape", "ratio", "frailty_variance"], by_cluster
