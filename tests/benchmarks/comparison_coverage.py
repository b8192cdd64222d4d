"""How often the bounds of contrasts, averages and groups with a common shape cover.

Run as ``python tests/benchmarks/comparison_coverage.py [samples] [first seed]``.

Three suppliers have Weibull lives of one shape, and their test stops at a set time. A bound covers
just when its test accepts the true value, so only the first samples get the bounds themselves, as
a check.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd
from bound_coverage import tails
from scipy import optimize, stats

import survem
from survem._inference.prediction.combined_bounds import HYPOTHESES
from survem._inference.prediction.means import mean_for
from survem._inference.prediction.request import read_question

# The methods were developed on the seeds below 10,000.
FIRST_SEED, NREP, CHECKED = 10_000, 79, 2
SCALES, SHAPE, END, AGE = np.array([1.0, 1.25, 1.1]), 2.0, 0.6, 0.4
UNITS = 20
A, B, EVERY = {"supplier": ["A"]}, {"supplier": ["B"]}, {"supplier": list("ABC")}
B10, RELIABILITY = ("quantile", None, 0.1), ("survival", AGE, None)

LIVES = stats.weibull_min(SHAPE, scale=SCALES)
_LIFE, _SURVIVAL = LIVES.ppf(0.1), LIVES.sf(AGE)
#: The kind, the sets of rows, the question and the true value.
QUANTITIES = {
    "Ratio of B10 lives": ("ratio", [B, A], B10, _LIFE[1] / _LIFE[0]),
    "Difference of B10 lives": ("difference", [B, A], B10, _LIFE[1] - _LIFE[0]),
    "Difference of reliabilities": ("difference", [B, A], RELIABILITY, _SURVIVAL[1] - _SURVIVAL[0]),
    "Average reliability": ("average", [EVERY], RELIABILITY, _SURVIVAL.mean()),
    "B10 life of the population": (
        *("average", [EVERY], B10),
        optimize.brentq(lambda t: LIVES.cdf(t).mean() - 0.1, 0, 1),
    ),
    "B10 life of one group": ("average", [A], B10, _LIFE[0]),
}


def covered(fit, groups, quantity, seed, check):
    """Tell whether the lower and the upper 95% bound of each method cover, and if a check fails."""
    (kind, sets, asked, truth), record = quantity, fit.record
    average = "population" * (sets[0] is EVERY) or False
    if kind != "average":
        answer = fit.contrast(*sets, *asked, kind=kind)
    else:
        answer = (
            fit.get_prediction(EVERY, *asked, average=average)
            if average
            else groups.get_prediction(*asked)
        )

    def covers(method):
        low, high = answer.conf_int(0.1, "both", method, NREP, seed)[0]
        return low <= truth, truth <= high

    questions = [read_question(record.data, rows, *asked, None, None) for rows in sets]
    means = [mean_for(record, [0, 1], *question, average) for question in questions]
    first = np.zeros(1, int)
    hypotheses = HYPOTHESES[kind](record, means, first, 0.0)
    value = optimize.brentq(lambda x: hypotheses.invert(x, first).item() - truth, -30, 30)
    r, *pvalues = tails(record.signed_root, hypotheses, 0, value, NREP, seed)
    by_test = [r <= stats.norm.ppf(0.95), r >= stats.norm.ppf(0.05), *np.greater(pvalues, 0.0501)]
    differs = np.not_equal([*covers("profile"), *covers("calibrated")], by_test) if check else 0
    return [*covers("wald"), *by_test, np.sum(differs)]


def judge(seed, check):
    """Return a line for each quantity, and whether the test of the common shape rejects at 5%."""
    time = LIVES.rvs((UNITS, 3), random_state=np.random.default_rng(seed)).ravel()
    columns = {"time": np.minimum(time, END), "status": time < END, "supplier": list("ABC") * UNITS}
    frame = pd.DataFrame(columns).value_counts().reset_index()
    rows = {"data": frame, "status": "status", "freq_weights": "count"}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            fit = survem.Weibull.from_formula("time ~ supplier", **rows).fit()
        except survem.NoMaximumError:
            return None
        groups = survem.Weibull.from_formula("time ~ 1", **rows).fit_groups("supplier", ["shape"])
        found = [covered(fit, groups, each, seed, check) for each in QUANTITIES.values()]
        return found, groups.common_test.pvalue < 0.05


def print_table(results):
    lines, rejected = zip(*filter(None, results), strict=True)
    print("| Quantity | Samples | Wald | Profile | Calibrated | Checks that differ |")
    print("|---" * 6 + "|")
    for name, found in zip(QUANTITIES, np.swapaxes(lines, 0, 1), strict=True):
        percent = 100 * found[:, :6].mean(axis=0).reshape(3, 2)
        cells = " | ".join(f"{low:.1f} / {high:.1f}" for low, high in percent)
        print(f"| {name} | {len(lines)} | {cells} | {found[:, 6].sum():.0f} |")
    accepted = 100 - 100 * np.mean(rejected)
    print(f"| `common_test` at 5%, accepted | {len(lines)} | | {accepted:.1f} | | |")


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 300
    seeds = np.arange(samples) + (int(sys.argv[2]) if sys.argv[2:] else FIRST_SEED)
    job = joblib.delayed(judge)
    print_table(joblib.Parallel(-1)(job(seed, seed < seeds[0] + CHECKED) for seed in seeds))
