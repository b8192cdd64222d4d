"""Plain EM, accelerated EM and Newton-Raphson on left-truncated and right-censored Weibull data."""

from functools import partial

import numpy as np
import pandas as pd
from reporting import arguments, percent, print_header, print_row

import survem

FIRST_INSTALLED, RECORDS_BEGIN, LAST_INSTALLED, STUDY_ENDS = 1960, 1980, 1996, 2008
TRUTH = {"scale": 35, "shape": 3}
SIZE, TRUNCATED = 100, (0.3, 0.6)
METHODS = {
    "Plain EM": {"method": "em", "accelerate": False, "latent": "unseen", "search": False},
    "Accelerated EM": {"method": "em", "latent": "unseen", "search": False},
    "Newton-Raphson": {"method": "newton", "search": False},
}


def fleet(size, rng, truncated):
    """Install a fixed share of the units before the records begin, and the others after."""
    old = np.arange(size) < round(truncated * size)
    installed = np.where(
        old,
        rng.uniform(FIRST_INSTALLED, RECORDS_BEGIN, size),
        rng.uniform(RECORDS_BEGIN, LAST_INSTALLED, size),
    )
    return pd.DataFrame(
        {"entry": np.maximum(RECORDS_BEGIN - installed, 0), "censoring": STUDY_ENDS - installed}
    )


if __name__ == "__main__":
    given = arguments(__doc__, 1000, seed={"type": int, "default": 1})
    print_header(
        "Truncated",
        "Method",
        "Bias, scale",
        "Bias, shape",
        "Coverage, scale",
        "Coverage, shape",
        "Iterations",
        "Evaluations",
        "Failed",
    )
    rng = np.random.default_rng(given.seed)
    for truncated in TRUNCATED:
        design = partial(fleet, truncated=truncated)
        study = survem.monte_carlo(
            survem.Weibull, TRUTH, SIZE, given.nrep, METHODS, design, rng, given.jobs
        )
        for label in METHODS:
            table, runs = (each.xs(label, level="method") for each in (study.table, study.runs))
            print_row(
                f"{truncated:.0%}",
                label,
                *(f"{bias:.3f}" for bias in table["bias"]),
                *map(percent, table["coverage"]),
                *(f"{runs[cost].mean():.1f}" for cost in ("iterations", "evaluations")),
                table["n_failed"].iloc[0],
            )
