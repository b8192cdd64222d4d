"""Time the slowest kinds of fit.

Run as ``python tests/benchmarks/corners.py [OTHER_CHECKOUT]``. Each time is measured in a process
of its own. Another checkout, such as an earlier commit's, adds a column: the two checkouts take
turns, and their log-likelihoods must agree.
"""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import FORMULA, duration, race, regression_frame
from scipy import stats

import survem

EARLY = {"p": 0.25, "scale": 1.2, "shape": 2.2, "width": 0.1}
MIXTURE = {"weight1": 0.4, "scale1": 0.4, "shape1": 2.5, "scale2": 1.6, "shape2": 5.0}
CENSORED = survem.Design(censoring=stats.uniform(0.3, 4))


def factor_frame():
    rng = np.random.default_rng(0)
    level = rng.integers(300, size=200_000)
    life = np.exp(rng.normal(2, 0.3, 300))[level] * rng.weibull(1.5, len(level))
    end = rng.exponential(17, len(level))
    lot = pd.Categorical(level)
    return pd.DataFrame({"time": np.minimum(life, end), "status": life <= end, "lot": lot})


def drawn(cls, params, size, design=None, samples=1):
    return lambda: [cls.rvs(params, size, design, rng=seed) for seed in range(samples)]


def regression(rows):
    return lambda: [regression_frame(rows)]


#: The model, the formula, the method, and what draws the frames.
WORK = {
    "A free width, 100 rows without early failures": (
        survem.InstantaneousWeibull,
        "time ~ 1",
        "newton",
        drawn(survem.Weibull, {"scale": 1.2, "shape": 5.0}, 100, CENSORED, samples=3),
    ),
    "A free width, 1,000,000 rows": (
        survem.InstantaneousWeibull,
        "time ~ 1",
        "newton",
        drawn(survem.InstantaneousWeibull, EARLY, 1_000_000, CENSORED),
    ),
    "A factor of 300 levels, 200,000 rows": (
        survem.Weibull,
        "time ~ lot",
        "newton",
        lambda: [factor_frame()],
    ),
    "A mixture of two, 60 rows": (
        survem.WeibullMixture,
        "time ~ 1",
        "newton",
        drawn(survem.WeibullMixture, MIXTURE, 60, CENSORED, samples=3),
    ),
    "Regression, 100 rows": (survem.Weibull, FORMULA, "newton", regression(100)),
    "Regression by EM, 200,000 rows": (survem.Weibull, FORMULA, "em", regression(200_000)),
    "Regression, 1,000,000 rows": (survem.Weibull, FORMULA, "newton", regression(1_000_000)),
}


def runner(name):
    cls, formula, method, draw = WORK[name]
    frames = draw()

    def run():
        fits = [cls.from_formula(formula, x, status="status").fit(method) for x in frames]
        return [(fit.llf, fit.bse)[0] for fit in fits]

    return run


def measure(name):
    times, results = race({name: runner(name)}, seconds=2.0)
    print(json.dumps([times[name] / len(results[name]), results[name]]))


def in_checkout(checkout, name, **settings):
    command = [sys.executable, __file__, "--measure", name]
    environment = os.environ | {"PYTHONPATH": str(checkout)} | settings
    return json.loads(subprocess.check_output(command, env=environment))


def median_times(name, checkouts, **settings):
    def turn():
        return [in_checkout(checkout, name, **settings) for checkout in checkouts]

    turns = [turn()]
    if turns[0][0][0] < 3:
        turns += [turn(), turn()]
    np.testing.assert_allclose(turns[0][0][1], turns[0][-1][1], rtol=1e-9)
    medians = np.median([[seconds for seconds, _ in each] for each in turns], axis=0)
    return " | ".join(map(duration, medians))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if "--measure" in sys.argv:
        measure(sys.argv[2])
        sys.exit()
    checkouts = [Path(__file__).parents[2], *sys.argv[1:2]]
    columns = ["Work", "Time", "Other checkout"][: len(checkouts) + 1]
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for name in WORK:
        print(f"| {name} | {median_times(name, checkouts)} |", flush=True)
    one_thread = median_times(name, checkouts, OMP_NUM_THREADS="1")
    print(f"| The same regression on one thread | {one_thread} |")
