"""Elshahat's study: the Weibull extension by likelihood and by quasi-likelihood."""

import numpy as np
import pandas as pd
from reporting import arguments, percent, print_header, print_row

import survem

TRUTH = pd.Series({"scale": 1.5, "shape": 0.5, "eta": 1.5 * 0.001})

if __name__ == "__main__":
    given = arguments(__doc__, 500)
    study = survem.monte_carlo(
        survem.WeibullExtension,
        TRUTH,
        [10, 20, 30, 50, 100],
        given.nrep,
        ["newton", "quasi"],
        rng=0,
        n_jobs=given.jobs,
    )
    # The scale is infinite at the Weibull limit, so means do not exist. Medians do.
    print_header(
        "n",
        "Method",
        "Median scale",
        "Median shape",
        "Median error in log shape",
        "At the Weibull limit, %",
        "Failed",
    )
    for (size, method), estimates in study.estimates.groupby(["size", "method"]):
        counts = study.table.loc[size, method, "shape"]
        error = np.log(estimates["shape"] / TRUTH["shape"]).abs().median()
        medians = estimates.median()
        print_row(
            size,
            method,
            medians["scale"],
            medians["shape"],
            error,
            percent(counts["n_boundary"] / given.nrep),
            int(counts["n_failed"]),
        )
