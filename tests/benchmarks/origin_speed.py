"""Time fits with an uncertain origin. Each runs in a process of its own, to measure its memory.

python tests/benchmarks/origin_speed.py | python docs/tables.py origin_speed
"""

import os
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from scipy import stats

import survem

LAG = stats.gamma(2, scale=2.5)


def incubation(size, rng):
    """Every row has a window of its own, and an onset that is known to within a day."""
    window = rng.uniform(1, 12, size)
    onset = window * rng.random(size) + rng.lognormal(np.log(5), 0.4, size)
    lower = np.maximum(onset - rng.random(size), 0)
    return survem.LogNormal(lower, upper=lower + 1, origin_delay=window)


def sales(size, rng):
    """Every unit has a shipping time and a covariate of its own, and about 15% have failed."""
    x, age = rng.normal(size=size), rng.uniform(1, 36, size)
    time = LAG.rvs(size, rng) + 45 * np.exp(0.2 * x) * rng.weibull(1.7, size)
    frame = pd.DataFrame({"time": np.minimum(time, age), "status": time <= age, "x": x})
    return survem.Weibull.from_formula("time ~ x", frame, status="status", origin_delay=LAG)


CASES = {
    "Lognormal, a window for each row, onset intervals": incubation,
    "Weibull, a gamma delay, a covariate": sales,
}


def measure(name, size, method):
    """Return the CPU seconds to make and fit a model, and the peak megabytes."""
    rng, seconds = np.random.default_rng(0), []
    CASES[name](30, rng).fit(method=method)
    for _ in range(5 if size < 10_000 else 1):
        began = time.process_time()
        fit = CASES[name](size, rng).fit(method=method)
        seconds.append(time.process_time() - began)
        assert fit.mle_retvals["converged"] and fit.bse.notna().all()
    return np.median(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    os.environ["OMP_NUM_THREADS"] = "1"
    print("| Data | Rows | Newton-Raphson | EM | Peak memory |\n|---|--:|--:|--:|--:|")
    for name in CASES:
        for size in (200, 100_000):
            runs = [[sys.executable, __file__, name, str(size), x] for x in ("newton", "em")]
            seconds, memory = np.array([subprocess.check_output(x).split() for x in runs], float).T
            times = " | ".join(f"{each:.2f} s" for each in seconds)
            print(f"| {name} | {size:,} | {times} | {memory.max():.0f} MB |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(*measure(sys.argv[1], int(sys.argv[2]), sys.argv[3]))
    else:
        main()
