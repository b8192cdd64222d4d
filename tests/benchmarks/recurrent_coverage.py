"""How often the default 95% intervals of recurrent events cover, in fleets of 50 units.

Run as ``python tests/benchmarks/recurrent_coverage.py [samples] [first seed]``. The events are
drawn here, without survem. The last line is how often the test for trend accepts, at the 5%
level, in a fleet of the same design whose rate is constant.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd

import survem

# The code was developed on the seeds below 50,000.
FIRST_SEED, UNITS, SLOPE, AHEAD = 50_000, 50, 0.4, 0.5
#: The frailty variance, and the keywords of the model and of the fit.
DESIGNS = {
    "Power law": (0.0, {}, {}),
    "Frailty variance 0.5": (0.5, {"frailty": "unit"}, {}),
    "Frailty variance 0.5, fitted without it, sandwich": (0.5, {}, {"cov_type": "HC0"}),
}


def fleet(rng, shape, variance):
    """Draw units with about three events each. A fifth start late. Count their next events too."""
    x, end = np.arange(UNITS) % 2, rng.uniform(1.5, 3.5, UNITS)
    start = rng.uniform(0, 1, UNITS) * (rng.random(UNITS) < 0.2)
    rate = np.exp(-SLOPE * shape * x) * (
        rng.gamma(1 / variance, variance, UNITS) if variance else 1
    )
    unit = np.repeat(np.arange(UNITS), rng.poisson(rate * (end**shape - start**shape)))
    ages = rng.uniform(start[unit] ** shape, end[unit] ** shape) ** (1 / shape)
    unit, stop = np.r_[unit, range(UNITS)], np.r_[ages, end]
    unit, stop = np.sort(unit), stop[np.lexsort((stop, unit))]
    status = np.diff(unit, append=-1) == 0
    entry = np.where(np.roll(status, 1), np.roll(stop, 1), start[unit])
    frame = pd.DataFrame(
        {"unit": unit, "start": entry, "stop": stop, "status": status, "x": x[unit]}
    )
    return frame, rng.poisson(rate @ ((end + AHEAD) ** shape - end**shape))


def covered(seed, variance, keywords, options):
    warnings.simplefilter("ignore", survem.BoundaryWarning)
    rows = {"status": "status", "entry": "start", "unit_id": "unit", "recurrent": True}

    rng, shape = np.random.default_rng(seed), 1.5
    frame, future = fleet(rng, shape, variance)
    fit = survem.Weibull.from_formula("stop ~ x", frame, **rows, **keywords).fit(**options)
    truth = {"Intercept": 0.0, "x": SLOPE, "shape": shape}
    truth |= {"frailty_variance": variance} if keywords else {}
    ends = {name: line.to_numpy() for name, line in fit.conf_int().iterrows()}
    for name, which, value in [
        ("expected events by age 2", "cumhazard", 2**shape),
        ("MTBF at age 2", "mtbf", 1 / (shape * 2 ** (shape - 1))),
    ]:
        ends[name], truth[name] = fit.get_prediction({"x": [0]}, which, 2).conf_int()[0], value
    name, curve = "mean cumulative function at age 2", fit.model.nonparametric()
    ends[name] = curve[["ci_lower", "ci_upper"]].to_numpy()[curve["time"] <= 2][-1]
    truth[name] = 2**shape * (1 + np.exp(-SLOPE * shape)) / 2
    name = "forecast of the fleet's events"
    ends[name], truth[name] = fit.forecast(AHEAD)[["pi_lower", "pi_upper"]].to_numpy()[0], future
    found = {name: ends[name][0] <= value <= ends[name][1] for name, value in truth.items()}
    frame = fleet(rng, 1.0, variance)[0]
    steady = survem.Exponential.from_formula("stop ~ 1", frame, **rows).fit(**options)
    return found | {"no trend, at the 5% level": steady.trend_test().pvalue > 0.05}


def main(samples=2000, first_seed=FIRST_SEED):
    seeds, workers = range(first_seed, first_seed + samples), joblib.Parallel(-1)
    columns = {
        name: 100 * pd.DataFrame(workers(joblib.delayed(covered)(x, *design) for x in seeds)).mean()
        for name, design in DESIGNS.items()
    }
    table = pd.DataFrame(columns, list(columns.values())[1].index)
    print(f"| Quantity | {' | '.join(table)} |\n|---|---|---|---|")
    for name, line in table.iterrows():
        print(f"| {name} | {' | '.join('' if np.isnan(x) else f'{x:.1f}' for x in line)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
