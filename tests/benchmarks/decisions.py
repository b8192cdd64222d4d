"""The times of renewal forecasts and replacement ages.

python tests/benchmarks/decisions.py
"""

from functools import partial

import numpy as np
import pandas as pd
from common import duration, race

import survem

RNG, UNITS, HORIZONS = np.random.default_rng(0), 100_000, np.arange(1, 13) / 4
FLEET = pd.DataFrame({"age": RNG.uniform(0, 1, UNITS), "x": RNG.normal(size=UNITS)})


def fit_of(units, terms="1"):
    rows = FLEET[:units]
    lives = RNG.weibull(2.5, units) * np.exp(0.3 * rows["x"] * (terms == "x"))
    rows = rows.assign(time=np.minimum(lives, rows["age"]), status=lives < rows["age"])
    return survem.Weibull.from_formula(f"time ~ {terms}", rows, status="status").fit()


FITS = {"100 units": fit_of(100), "100,000 units": fit_of(UNITS)}
FITS["100,000 units and a covariate"] = fit_of(UNITS, "x")
WORK = {
    f"Renewal forecast, from a fit to {name}": partial(
        fit.forecast, HORIZONS, exog=FLEET, replace=True
    )
    for name, fit in FITS.items()
} | {
    f"Replacement age, from a fit to {name}": partial(fit.replacement_age, 1, 10, {"x": [0]})
    for name, fit in FITS.items()
}

if __name__ == "__main__":
    print("| Work | Time |\n|---|---|")
    for name, seconds in race(WORK, 1.0)[0].items():
        print(f"| {name} | {duration(seconds)} |")
