"""The processor time and the memory of a fit of 1,000,000 rows of recurrent events.

Each is set against a plain Weibull regression with as many rows and the same 10 covariates. A fit
includes reading the frame. Memory is the peak that the fit allocates, beside the frame.
"""

import time
import tracemalloc

import numpy as np
import pandas as pd
from common import COVARIATES, FORMULA, SLOPES, regression_frame

import survem

ROWS, REPEATS = 1_000_000, 2


def fleet_frame():
    """Draw frail units that have about nine repairs each."""

    def design(size, rng):
        columns = {name: rng.standard_normal(size) for name in COVARIATES}
        return pd.DataFrame(columns | {"censoring": rng.uniform(1, 5, size)})

    params = {"Intercept": 0.0, **dict(zip(COVARIATES, SLOPES, strict=True))}
    params |= {"shape": 1.5, "frailty_variance": 0.5}
    terms = " + ".join(COVARIATES)
    return survem.Weibull.rvs(params, ROWS // 8, design, 0, formula=terms, recurrent=True)[:ROWS]


def measured(frame, method="newton", formula=FORMULA, **keywords):
    def fit():
        model = survem.Weibull.from_formula(formula, frame, status="status", **keywords)
        assert model.fit(method).mle_retvals["converged"]

    tracemalloc.start()
    fit()
    peak, seconds = tracemalloc.get_traced_memory()[1], []
    tracemalloc.stop()
    for _ in range(REPEATS):
        began = time.process_time()
        fit()
        seconds.append(time.process_time() - began)
    return np.array([min(seconds), peak / 1e6])


def main():
    fleet, rng = fleet_frame(), np.random.default_rng(1)
    assert len(fleet) == ROWS
    varying, rows = (
        fleet.assign(x4=rng.standard_normal(ROWS)),
        {"unit_id": "unit", "recurrent": True},
    )
    on_hazard = {"formula": "time ~ 1", "formulas": {"hazard": " + ".join(COVARIATES)}}
    plain = measured(regression_frame(ROWS))
    print("| Fit | Processor time | Ratio | Memory | Ratio |\n|---|---|---|---|---|")
    print(f"| Plain Weibull regression | {plain[0]:.2f} s | 1.0 | {plain[1]:.0f} MB | 1.0 |")
    for name, frame, keywords in [
        ("Recurrent events", fleet, {}),
        ("With a frailty", fleet, {"frailty": "unit"}),
        ("With a frailty, by EM", fleet, {"frailty": "unit", "method": "em"}),
        ("Rows in random order", fleet.sample(frac=1, random_state=0), {}),
        ("A covariate on the hazard changes in every row", varying, on_hazard),
        ("A covariate on time changes in every row", varying, {}),
    ]:
        found = measured(frame, entry="entry", **rows, **keywords)
        ratios = found / plain
        cells = f"{found[0]:.2f} s | {ratios[0]:.1f} | {found[1]:.0f} MB | {ratios[1]:.1f}"
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
