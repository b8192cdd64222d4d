"""Effective draws per second of the slowest parameter, on the wood data, adaptation included.

Run as ``python tests/benchmarks/samplers.py``.
"""

import statistics
import warnings

import numpy as np
from scipy import stats

import survem

PRIORS = {
    "p": stats.beta(1.1, 2.3),
    "scale": stats.gamma(1.5, scale=1 / 1.9),
    "shape": stats.expon(scale=1 / 1.6),
    "width": stats.uniform(0, 0.9),
}


def rate(model, sampler, proposal):
    posteriors = [model.fit_bayes(sampler, PRIORS, seed, proposal=proposal) for seed in range(3)]
    return statistics.median(posterior.ess.min() / posterior.seconds for posterior in posteriors)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    wood = survem.datasets.load("wood_dryness")
    wood.loc[:27, "value"] = 0.042 * np.arange(1, 29) / 28
    model = survem.InstantaneousWeibull(wood["value"])
    print("| Sampler | Adaptive | From the prior | Ratio |\n|---|---|---|---|")
    for sampler in ("pmc", "mh", "gibbs"):
        adaptive, prior = (rate(model, sampler, proposal) for proposal in ("adaptive", "prior"))
        print(
            f"| {sampler} | {adaptive:,.0f} | {prior:,.0f} | {adaptive / prior:,.0f}x |", flush=True
        )
