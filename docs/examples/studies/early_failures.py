"""Muralidharan, Parikh and Lai's study: early-failure estimates by EM and by three samplers."""

import warnings

import joblib
import pandas as pd
from reporting import arguments, print_header, print_row
from scipy import stats

import survem

PRIORS = {
    "p": stats.beta(1.1, 2.3),
    "scale": stats.gamma(1.5, scale=1 / 1.9),
    "shape": stats.expon(scale=1 / 1.6),
    "width": stats.uniform(0, 0.9),
}
SHORT_RUNS = {
    "pmc": {"draws": 4000},
    "mh": {"draws": 150, "warmup": 30},
    "gibbs": {"draws": 150, "warmup": 30},
}


def estimates(truth, seed):
    model = survem.InstantaneousWeibull(
        survem.InstantaneousWeibull.rvs(truth, 50, rng=seed)["time"]
    )
    with warnings.catch_warnings():
        # Short runs fix a posterior mean well enough for this table, though not R-hat.
        warnings.simplefilter("ignore")
        posteriors = {
            name: model.fit_bayes(name, PRIORS, seed, **run).params
            for name, run in SHORT_RUNS.items()
        }
        return pd.DataFrame({"em": model.fit("em").params, **posteriors}).T


if __name__ == "__main__":
    given = arguments(__doc__, 100)
    print_header("True p", "Method", "p", "scale", "shape", "width")
    for p in (0.2, 0.6):
        truth = pd.Series({"p": p, "scale": 1 / 1.5, "shape": 2, "width": 0.05})
        found = pd.concat(
            joblib.Parallel(given.jobs)(
                joblib.delayed(estimates)(truth, seed) for seed in range(given.nrep)
            )
        )
        for method, each in found.groupby(level=0, sort=False):
            errors = ((each - truth) ** 2).mean() ** 0.5
            print_row(
                p,
                method,
                *(f"{each[name].mean():.3g} ({errors[name]:.2g})" for name in truth.index),
            )
