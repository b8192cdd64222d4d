"""Measure survem against itself: EM beside Newton, growth with the rows, memory and import.

Run as ``python tests/benchmarks/scaling.py``, or name some of its parts and cases.
"""

import statistics
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    FORMULA,
    duration,
    fit_linked,
    frailty_frame,
    history_frame,
    race,
    regression_frame,
)
from scipy import stats

import survem

sys.path.insert(0, str(Path(__file__).parents[1]))
from cases import CASES


def fit_regression(frame, method):
    return survem.Weibull.from_formula(FORMULA, frame, status="status").fit(method)


def half_censored(rows):
    frame = regression_frame(rows)
    return frame.assign(status=frame["status"].where(frame.index % 4 > 0, 0))


def histories(rows):
    return history_frame(np.random.default_rng(0), int(0.46 * rows))


def em_beside_newton():
    print("| Work | Rows | EM | Newton-Raphson | Ratio |\n" + "|---" * 5 + "|")
    for name, draw, fit in (
        ("10 covariates, a third censored", regression_frame, fit_regression),
        ("10 covariates, half censored", half_censored, fit_regression),
        ("`unit_id`, up to four rows for each unit", histories, fit_linked),
    ):
        for rows in (10_000, 1_000_000):
            run = partial(fit, draw(rows))
            times, _ = race({x: lambda x=x, run=run: run(x).bse for x in ("em", "newton")})
            cells = " | ".join(map(duration, times.values()))
            print(f"| {name} | {rows:,} | {cells} | {times['em'] / times['newton']:.1f}x |")


def acceleration():
    heavy = survem.Weibull.rvs(
        {"scale": 10, "shape": 1.5}, 100_000, survem.Design(censoring=2.0), rng=0
    )
    model = survem.Weibull.from_formula("time ~ 1", heavy, status="status")
    fast, plain = model.fit("em"), model.fit("em", accelerate=False)
    steps = [fit.mle_retvals["iterations"] for fit in (fast, plain)]
    print(
        f"Missing fraction {fast.information.fraction_missing:.3f}: {steps[0]} accelerated steps, "
        f"{steps[1]} plain"
    )


def causes():
    truth = {
        "a_scale": 2,
        "a_shape": 0.8,
        "b_scale": 1.5,
        "b_shape": 2,
        "c_scale": 1.4,
        "c_shape": 4,
    }
    frame = survem.CompetingRisks.rvs(
        truth, 100_000, survem.Design(stats.uniform(0.5, 2)), 0, masked=0.3
    )
    time, status, cause = frame["time"], frame["status"], frame["cause"]
    own = [cause.isin([label]) for label in "abc"]
    times, _ = race(
        {
            "together": lambda: survem.CompetingRisks(time, status=status, cause=cause).fit().bse,
            "apart": lambda: [survem.Weibull(time, status=failed).fit().bse for failed in own],
        }
    )
    print(
        f"Three causes, 30% masked, 100,000 rows: {duration(times['together'])}, "
        f"{times['together'] / times['apart']:.1f} times three Weibull fits"
    )


def seconds_and_peak(run):
    """Return the time of one run, and the most memory that it held beyond its input."""
    tracemalloc.start()
    began = time.perf_counter()
    run()
    measured = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return measured


def growth():
    methods = "newton", "em", "ecm", "quasi"
    # The first large fit imports what its threads need.
    growth_of(CASES["Exponential"], "newton")
    print("| Model |", " | ".join(methods), "|\n" + "|---" * 5 + "|")
    for case in [CASES[name] for name in sys.argv if name in CASES] or CASES.values():
        cells = [
            growth_of(case, method) if case.quasi or method != "quasi" else "" for method in methods
        ]
        print(f"| {case.name} |", " | ".join(cells), "|", flush=True)


def growth_of(case, method):
    scheme = "complete" if method == "quasi" else "right"
    return cell(
        lambda size: case.frame(scheme, size, seed=0), lambda frame: case.model(frame).fit(method)
    )


def cell(draw, fit):
    (short, small), (long, large) = (
        seconds_and_peak(lambda frame=frame: fit(frame).bse)
        for frame in map(draw, (100_000, 1_000_000))
    )
    return f"{duration(long)}, {long / short:.1f}x, {large / small:.1f}x"


def linked():
    rng = np.random.default_rng(0)
    for name, draw in {
        "Units of up to four rows": histories,
        "Clusters of four": lambda size: frailty_frame(rng, size, size // 4),
        "Ten clusters": lambda size: frailty_frame(rng, size, 10),
    }.items():
        cells = [cell(draw, partial(fit_linked, method=method)) for method in ("newton", "em")]
        print(f"| {name} |", " | ".join(cells), "| | |", flush=True)


def memory():
    frame = regression_frame(10_000_000)
    seconds, peak = seconds_and_peak(
        lambda: survem.Weibull.from_formula(FORMULA, frame, status="status").fit().bse
    )
    print(
        f"10,000,000 rows by 10 covariates: {duration(seconds)}, peak "
        f"{peak / (80 * len(frame)):.2f} times the design"
    )


def imports():
    for statement in ("import survem", "from survem import *"):
        code = (
            f"import time, statsmodels.base.model; t = time.perf_counter(); {statement}; "
            "print(time.perf_counter() - t)"
        )
        runs = [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)]
        print(f"{statement} adds {duration(statistics.median(runs))}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        "em": em_beside_newton,
        "acceleration": acceleration,
        "causes": causes,
        "growth": growth,
        "linked": linked,
        "memory": memory,
        "imports": imports,
    }
    for name in [name for name in sys.argv[1:] if name not in CASES] or parts:
        parts[name]()
