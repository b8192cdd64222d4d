"""How often one-sided 95% lower bounds cover with few failures, and the extension's intervals.

Run as ``python tests/benchmarks/bound_coverage.py [samples] [first seed] [names]``. The names
choose families or tests, or are "extension".

A bound covers just when its test accepts the true value, which takes one simulation and not
several. The first samples of each design also get the calibrated bound itself, as a check.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import survem
from survem._inference.bounds.calibration import Calibration
from survem._inference.hypotheses import OfPredictions

# The method was developed on the seeds below 10,000.
FIRST_SEED, NREP, CHECKED = 10_000, 199, 40
FAMILIES = {
    "Weibull": (survem.Weibull, stats.weibull_min(2)),
    "Lognormal": (survem.LogNormal, stats.lognorm(0.7)),
}
# The scheme, the number of units, and the number of failures that is expected.
DESIGNS = [
    *(("stopped at a time", n, r) for n, r in ((50, 5), (100, 20), (200, 50))),
    *(("stopped at a failure", n, r) for n, r in ((20, 5), (40, 20))),
    *(("randomly censored", n, r) for n, r in ((15, 5), (40, 20))),
    ("accelerated", 24, 12),
]
SHARES_FAILED = np.array([0.1, 0.01, 0.2])
SLOPE, ONE = -1.2, np.zeros(1, int)


def draw(life, scheme, size, failures, rng):
    """Return a frame. An accelerated test has three stresses, and is used at a stress of 0."""
    stress = np.repeat([1.0, 1.5, 2.0], size // 3) if scheme == "accelerated" else np.zeros(size)
    time = life.rvs(size, random_state=rng) * np.exp(SLOPE * stress)
    grid = np.geomspace(0.01, 10, 200)
    if scheme == "stopped at a failure":
        end = np.sort(time)[failures - 1]
    elif scheme == "randomly censored":
        seen = life.cdf(np.outer(grid, np.linspace(0.005, 0.995, 100))).mean(axis=1)
        end = rng.uniform(0, np.interp(failures / size, seen, grid), size)
    else:
        seen = life.cdf(np.outer(grid, np.exp(-SLOPE * np.unique(stress)))).mean(axis=1)
        end = np.interp(failures / size, seen, grid)
    return pd.DataFrame({"time": np.minimum(time, end), "status": time <= end, "stress": stress})


def tails(root, hypotheses, cell, truth, nrep, seed):
    """Return r at the truth, and the Monte Carlo p-values of so high and so low an r."""
    start = root.inside(root.estimate.theta)[None, :]
    (r,), (theta,) = root.at(hypotheses, ONE + cell, np.array([truth]), start, True)
    # Ties count, as they do for a bound: with few failures, r can follow from their number alone.
    simulated = Calibration(root, nrep, seed).roots(hypotheses, cell, truth, theta)
    return r, *(
        (1 + np.sum(side * simulated >= side * r - 1e-3)) / (1 + len(simulated)) for side in (1, -1)
    )


def judge(family, design, seed, check):
    """Tell for B10, B1 and a reliability of 0.8 whether each method covers."""
    (cls, life), rng = (
        FAMILIES[family],
        np.random.default_rng([seed, *f"{family}{design}".encode()]),
    )
    terms, use = "stress" if design[0] == "accelerated" else "1", {"stress": [0.0]}
    try:
        fit = cls.from_formula(f"time ~ {terms}", draw(life, *design, rng), status="status").fit()
    except survem.NoMaximumError:
        return np.full((4, 3), np.nan)
    times, root, layout = life.ppf(SHARES_FAILED), fit.record.signed_root, fit.record.layout
    lives = fit.get_prediction(use, "quantile", prob=SHARES_FAILED[:2])
    reliability = fit.get_prediction(use, "survival", times[2])

    def covers(method):
        with warnings.catch_warnings(action="ignore"):
            bounds = [
                each.conf_int(0.05, "lower", method, NREP, seed) for each in (lives, reliability)
            ]
        return np.concatenate(bounds)[:, 0] <= [*times[:2], 1 - SHARES_FAILED[2]]

    # All three hypotheses say that a given share has failed by a given time.
    def excess(params, cells, values):
        return values - np.log(-fit.record.law.lifetime(params).log_sf(times[cells]))

    designs = layout.designs({"scale": np.array([[1.0] * 3, [0.0] * 3])})
    steps = dict.fromkeys((0, 1), np.full(3, 1e-3))
    hypotheses = OfPredictions(layout, excess, designs, steps, None, None)
    truths = np.log(-np.log1p(-SHARES_FAILED))
    r, pvalue, _ = np.transpose(
        [tails(root, hypotheses, i, truths[i], NREP, seed) for i in range(3)]
    )
    agrees = covers("calibrated") == (pvalue > 0.05) if check else np.full(3, np.nan)
    return np.array([covers("wald"), r <= stats.norm.ppf(0.95), pvalue > 0.05, agrees], float)


def judge_extension(seed):
    """Tell for each parameter whether the profile and calibrated intervals cover, at n = 200."""
    truth = np.array([0.5, 0.7, 0.2])
    design = survem.Design(stats.uniform(0.3, 4), stats.expon(scale=0.1))
    frame = survem.WeibullExtension.rvs(truth, 200, design, seed)
    with warnings.catch_warnings(action="ignore"):
        fit = survem.WeibullExtension(
            frame["time"], status=frame["status"], entry=frame["entry"]
        ).fit()
    root = fit.record.signed_root
    hypotheses = fit.record.hypotheses
    r, high, low = np.transpose(
        [tails(root, hypotheses, i, np.log(truth[i]), 39, seed) for i in range(3)]
    )
    return np.array([np.abs(r) <= 1.959964, np.minimum(high, low) > 0.0257], float)


def quietly(function, *arguments):
    # As a decorator, np.errstate would make the function unpicklable for the workers.
    with np.errstate(all="ignore"):
        return function(*arguments)


def cells(found):
    return [
        " / ".join(f"{100 * share:.1f}" for share in line)
        for line in np.nanmean(np.array(found)[:, :3], axis=0)
    ]


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 2000
    seeds = np.arange(samples) + (int(sys.argv[2]) if sys.argv[2:] else FIRST_SEED)
    run, job, chosen = joblib.Parallel(-1), joblib.delayed(quietly), sys.argv[3:]
    if chosen == ["extension"]:
        print("| Parameters | Profile | Calibrated |\n|---|---|---|")
        found = run(job(judge_extension, seed) for seed in seeds)
        print("| scale / shape / eta |", " | ".join(cells(found)), "|")
        sys.exit()
    names = "Family", "Test", "Units", "Failures", "Wald", "Profile", "Calibrated"
    print("|", " | ".join(names), "| No maximum | Checks that differ |")
    print("|---" * 9 + "|")
    for family in FAMILIES:
        for design in DESIGNS:
            if chosen and not any(word in f"{family} {design[0]}" for word in chosen):
                continue
            found = np.array(
                run(job(judge, family, design, s, s < seeds[0] + CHECKED) for s in seeds)
            )
            counts = np.isnan(found[:, 0, 0]).sum(), np.sum(found[:, 3] == 0)
            print(
                "|",
                " | ".join(map(str, (family, *design, *cells(found), *counts))),
                "|",
                flush=True,
            )
