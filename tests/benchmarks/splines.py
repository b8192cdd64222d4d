"""Time a spline with 3 inner knots and 10 covariates, from the data to standard errors.

Run as ``python tests/benchmarks/splines.py peers`` or ``... scaling``. The first needs the
``benchmark`` extra, and R with flexsurv.
"""

import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from common import FORMULA, duration, race, regression_frame

import survem

KNOTS = 3
FLEXSURV = """
suppressMessages(library(flexsurv))
frame <- read.csv(commandArgs(TRUE)[1])
all <- as.numeric(commandArgs(TRUE)[-1])
terms <- reformulate(paste0("x", 0:9), quote(Surv(time, status)))
run <- function() flexsurvspline(terms, frame, knots = all[2:4], bknots = range(all))
seconds <- replicate(3, system.time(fit <<- run())[["elapsed"]])
cat(min(seconds), sprintf("%.8f", fit$loglik))
"""


def fit(frame, knots=KNOTS, method="newton"):
    model = survem.RoystonParmar.from_formula(FORMULA, frame, status="status", knots=knots)
    results = model.fit(method)
    return results, results.bse


def flexsurv(frame, knots):
    """Return R's best time of three, and its log-likelihood. Reading the data is not timed."""
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "fit.R"), Path(folder, "frame.csv")
        script.write_text(FLEXSURV)
        frame.to_csv(data, index=False)
        command = ["Rscript", script, data, *map(str, np.log(knots))]
        found = subprocess.run(command, check=True, capture_output=True, text=True)
    return map(float, found.stdout.split())


def peers():
    import lifelines

    frame = regression_frame(10_000)
    # lifelines places the knots so, and the others are given the same.
    knots = np.percentile(frame["time"][frame["status"] == 1], np.linspace(5, 95, KNOTS + 2))
    ours = fit(frame, knots)[0]

    def by_lifelines():
        fitter = lifelines.CoxPHFitter(
            baseline_estimation_method="spline", n_baseline_knots=KNOTS + 1
        )
        return fitter.fit(frame, "time", "status").log_likelihood_

    times, llfs = race(
        {
            "survem, Newton-Raphson": lambda: fit(frame, knots)[0].llf,
            "survem, EM": lambda: fit(frame, knots, "em")[0].llf,
            "lifelines": by_lifelines,
        }
    )
    times["flexsurv"], llfs["flexsurv"] = flexsurv(frame, knots)
    print("| Fit | Time | Relative time | Log-likelihood |\n|---|---|---|---|")
    for name, seconds in times.items():
        assert abs(llfs[name] - ours.llf) < 0.01, (name, llfs[name], ours.llf)
        ratio = seconds / times["survem, Newton-Raphson"]
        print(f"| {name} | {duration(seconds)} | {ratio:.0f} | {llfs[name]:.4f} |")


def scaling():
    print("| Rows | Time | Peak memory, beyond the frame |\n|---|---|---|")
    for rows in (10_000, 100_000, 1_000_000):
        frame = regression_frame(rows)
        fit(frame[:1000])
        seconds = race({"fit": partial(fit, frame)}, 2.0)[0]["fit"]
        tracemalloc.start()
        fit(frame)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {rows:,} | {duration(seconds)} | {peak / 1e6:.0f} MB |")


if __name__ == "__main__":
    {"peers": peers, "scaling": scaling}[sys.argv[1]]()
