"""Time the results that need the longest searches and integrals for their size.

Run as ``python tests/benchmarks/searches.py [OTHER_CHECKOUT]``. Each case runs on one thread in a
process of its own, and is timed by the processor's clock. Another checkout adds its time and the
ratio, and the two checkouts' results must agree.
"""

import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import FORMULA, duration, regression_frame
from scipy import stats

import survem


def current_status():
    rng = np.random.default_rng(0)
    inspected = rng.uniform(0.1, 2.5, 1_000)
    failed = rng.weibull(1.5, len(inspected)) <= inspected
    ends = {"time": np.where(failed, 0, inspected), "upper": np.where(failed, inspected, np.inf)}
    model = survem.Weibull.from_formula("time ~ 1", pd.DataFrame(ends), upper="upper")
    return lambda: lambda: model.nonparametric()["survival"]


def rmst_contrast():
    frame = regression_frame(100_000)
    fit = survem.Weibull.from_formula(FORMULA, frame, status="status").fit()
    arms = frame.assign(x0=1.0), frame.assign(x0=0.0)
    asked = {"which": "rmst", "times": 10, "average": "population"}
    return lambda: lambda: fit.contrast(*arms, **asked).summary_frame()


def threshold_intervals(cls, shape, seed):
    def prepare():
        model = cls(50 + 40 * np.random.default_rng(seed).weibull(shape, 60), threshold=True)
        # A fit keeps its intervals, so each run needs a new fit.
        fit = model.fit()
        return lambda: fit.conf_int(method="profile")

    return lambda: prepare


def pairs_by_ecm(cls, **rates):
    def prepare():
        design = survem.Design(censoring=stats.uniform(0.3, 4))
        frame = cls.rvs({"shape": 1.5, **rates}, 100_000, design, rng=0)
        model = cls(frame[["time1", "time2"]], status=frame[["status1", "status2"]])
        return lambda: lambda: model.fit("ecm").bse

    return prepare


def width_interval():
    params = {"p": 0.25, "scale": 1.2, "shape": 2.2, "width": 0.1}
    design = survem.Design(censoring=stats.uniform(0.3, 4))
    frame = survem.InstantaneousWeibull.rvs(params, 120, design, rng=0)
    model = survem.InstantaneousWeibull(frame["time"], status=frame["status"])
    return lambda: lambda: model.fit().conf_int()


def level_width():
    model = survem.InstantaneousWeibull(np.random.default_rng(0).exponential(1, 30_000))
    return lambda: lambda: model.fit().params


#: Each case builds a function that prepares one run, and the absolute tolerance of its result.
WORK = {
    "`nonparametric()`, 1,000 current status rows": (current_status, 1e-3),
    "A standardised `rmst` contrast, 100,000 rows": (rmst_contrast, 1e-8),
    "Profile intervals with a threshold, 60 rows, generalized gamma": (
        threshold_intervals(survem.GeneralizedGamma, 2.0, 1),
        1e-4,
    ),
    "The same for a Weibull of shape 1.3": (threshold_intervals(survem.Weibull, 1.3, 0), 1e-4),
    "The same for a Weibull of shape 3.5": (threshold_intervals(survem.Weibull, 3.5, 3), 1e-4),
    "A free width, 30,000 exponential rows": (level_width, 1e-8),
    "A free width and its interval, 120 rows": (width_interval, 1e-6),
    "ECM on 100,000 censored pairs, Freund": (
        pairs_by_ecm(survem.FreundWeibull, rate1=0.5, rate2=0.7, rate1_after=1.8, rate2_after=0.9),
        1e-8,
    ),
    "The same for Block-Basu": (
        pairs_by_ecm(survem.BlockBasuWeibull, rate1=0.3, rate2=0.4, rate12=0.7),
        1e-8,
    ),
}


def measure(name):
    prepare, times = WORK[name][0](), []
    while sum(times) < 2 and len(times) < 9:
        run, began = prepare(), time.process_time()
        result = run()
        times.append(time.process_time() - began)
    print(json.dumps([statistics.median(times), np.asarray(result).tolist()]))


def in_checkout(checkout, name):
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--measure", name]
    return json.loads(subprocess.check_output(command, env=environment))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if "--measure" in sys.argv:
        measure(sys.argv[2])
        sys.exit()
    others = sys.argv[1:2]
    columns = ["Work", "Time", *["Other checkout", "Ratio"] * len(others)]
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for name, (_, tolerance) in WORK.items():
        seconds, result = in_checkout(Path(__file__).parents[2], name)
        cells = [name, duration(seconds)]
        for other_seconds, other_result in (in_checkout(other, name) for other in others):
            np.testing.assert_allclose(result, other_result, rtol=0, atol=tolerance)
            cells += [duration(other_seconds), f"{other_seconds / seconds:,.1f}x"]
        print(f"| {' | '.join(cells)} |", flush=True)
