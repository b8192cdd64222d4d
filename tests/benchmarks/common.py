"""Data and timing that the benchmarks share."""

import statistics
import time

import numpy as np
import pandas as pd

import survem

COVARIATES = [f"x{i}" for i in range(10)]
SLOPES = np.linspace(-0.3, 0.3, 10)
FORMULA = "time ~ " + " + ".join(COVARIATES)


def regression_frame(rows, seed=0):
    """Draw a Weibull regression with 10 covariates, about a third of it right-censored."""
    rng = np.random.default_rng(seed)
    columns = {name: rng.standard_normal(rows) for name in COVARIATES}
    log_scale = 2 + sum(slope * x for slope, x in zip(SLOPES, columns.values(), strict=True))
    life, censoring_time = np.exp(log_scale) * rng.weibull(1.5, rows), rng.exponential(17, rows)
    return pd.DataFrame(
        {
            **columns,
            "time": np.minimum(life, censoring_time),
            "status": (life <= censoring_time).astype(int),
        },
        copy=False,
    )


def race(contenders, seconds=4.0):
    """Return each contender's median time and its result.

    They take turns, so that a busy moment slows them all. Only runs of over two seconds are
    timed without a warm-up.
    """
    times, results, first = {}, {}, {}
    for name, run in contenders.items():
        began = time.perf_counter()
        results[name] = run()
        first[name] = time.perf_counter() - began
        times[name] = [first[name]] if first[name] > 2 else []
    for _ in range(5):
        for name, run in contenders.items():
            deadline = time.perf_counter() + seconds / 5
            while first[name] <= 2 and time.perf_counter() < deadline:
                began = time.perf_counter()
                run()
                times[name].append(time.perf_counter() - began)
    return {name: statistics.median(each) for name, each in times.items()}, results


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def frailty_frame(rng, rows, clusters):
    """Draw a Weibull regression with two slopes of 0.5 and -0.3, and a frailty variance of 0.5."""
    x, batch = rng.standard_normal((2, rows)), rng.integers(clusters, size=rows)
    frailty = rng.gamma(2, 0.5, clusters)[batch]
    life = np.exp([0.5, -0.3] @ x) * (rng.standard_exponential(rows) / frailty) ** (1 / 1.5)
    end = rng.uniform(0, 5, rows)
    columns = {"time": np.minimum(life, end), "status": life <= end, "batch": batch}
    return pd.DataFrame(columns | {"x0": x[0], "x1": x[1]})


def history_frame(rng, units):
    """Draw the same slopes by cumulative exposure. x0 changes at three ages, and x1 never."""
    ages = np.cumsum(rng.uniform(0.2, 0.8, (units, 4)), axis=1)
    starts, x0 = np.column_stack([np.zeros(units), ages[:, :-1]]), rng.standard_normal((units, 4))
    x1 = np.repeat(rng.standard_normal((units, 1)), 4, axis=1)
    scale = np.exp(0.5 * x0 - 0.3 * x1)
    used = (ages - starts) / scale
    left = rng.weibull(1.5, (units, 1)) - (np.cumsum(used, axis=1) - used)
    columns = {
        "unit": np.indices(ages.shape)[0],
        "start": starts,
        "time": np.minimum(starts + left * scale, ages),
        "status": left <= used,
        "x0": x0,
        "x1": x1,
    }
    return pd.DataFrame({name: values[left > 0] for name, values in columns.items()})


def fit_linked(frame, method="newton"):
    """Fit either of the two frames above."""
    links = {"frailty": "batch"} if "batch" in frame else {"unit_id": "unit", "entry": "start"}
    model = survem.Weibull.from_formula("time ~ x0 + x1", frame, status="status", **links)
    return model.fit(method)
