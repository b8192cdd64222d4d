"""The coverage of a forecast's 95% prediction interval, when few units have failed.

    python tests/benchmarks/forecast_coverage.py [samples] [seed] [part of a design's title]

Only samples with at least two failures count. Given a sample, the true distribution of the future
count is known, so each sample contributes its exact chance of covering. The numbers of failures,
and how early they come on the whole, are drawn from a scrambled Sobol sequence to lower the error.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, stats

import survem

FIRST_SEED = 9_100_000
# In units of the oldest age.
HORIZONS = [0.1, 1, 10, 50]


def fleet(point, rng, cls, shape_of, failures, units=1000, lots=1, slope=0, **options):
    """Draw lots of even ages up to 1. With a slope, half of each lot has lives that much longer."""
    groups = pd.DataFrame(
        [(lot / lots, x) for lot in range(1, lots + 1) for x in range(1 + bool(slope))],
        columns=["age", "x"],
    )
    size, scales = units // len(groups), np.exp(slope * groups["x"].to_numpy())
    trials = np.geomspace(0.1, 1e5, 1000)
    expected = size * shape_of(scale=trials[:, None] * scales).cdf(groups["age"]).sum(axis=1)
    lives = shape_of(scale=np.interp(-failures, -expected, trials) * scales)
    ages, x = groups["age"].to_numpy(), groups["x"].to_numpy()
    failed = stats.binom.ppf(point[1 : 1 + len(ages)], size, lives.cdf(ages)).astype(int)
    if failed.sum() < 2:
        return None
    # Among the failures, -log(F(t) / F(age)) is a unit exponential.
    earliness = stats.gamma.ppf(point[0], failed.sum()) * rng.dirichlet(np.ones(failed.sum()))
    running, own = size - failed, np.repeat(np.arange(len(ages)), failed)
    times = lives.ppf(np.exp(-earliness)[:, None] * lives.cdf(ages))[np.arange(len(own)), own]
    rows = pd.concat(
        [
            pd.DataFrame({"t": times, "x": x[own], "s": 1, "n": 1}),
            pd.DataFrame({"t": ages, "x": x, "s": 0, "n": running}),
        ]
    )
    formula = "t ~ x" if slope else "t ~ 1"
    fit = cls.from_formula(formula, rows, status="s", freq_weights="n").fit()
    ends = ages + np.array(HORIZONS)[:, None]
    chances = -np.expm1(lives.logsf(ends) - lives.logsf(ages))
    if not options.pop("cumulative", True):
        chances, options["cumulative"] = np.diff(chances, axis=0, prepend=0), False
    if options.pop("without_data", False):
        fit.remove_data()
        options |= {"exog": groups.assign(count=running), "age": "age"}
    found = fit.forecast(HORIZONS, **options)
    if "by" in options:
        found, running = found.loc[1], running * (x == 1)
    return [
        sides(running, np.clip(each, 0, 1), *line)
        for each, line in zip(chances, found[["pi_lower", "pi_upper"]].to_numpy(int), strict=True)
    ]


def sides(running, chances, lower, upper):
    """Return the chances that the count is not below the interval, and not above it."""
    masses = np.ones(1)
    for units, chance in zip(running, chances, strict=True):
        masses = signal.convolve(masses, stats.binom.pmf(np.arange(units + 1), units, chance))
    return masses[lower:].sum(), masses[: upper + 1].sum()


def weibull(shape, failures, **keywords):
    law = partial(stats.weibull_min, shape)
    return partial(fleet, cls=survem.Weibull, shape_of=law, failures=failures, **keywords)


def other(cls, law, failures):
    return partial(fleet, cls=cls, shape_of=law, failures=failures)


DESIGNS = {
    **{f"Weibull of shape 2, {n} failures": weibull(2, n) for n in (3, 5, 10, 30, 150)},
    "Weibull of shape 0.8, 3 failures": weibull(0.8, 3),
    "30 units, 3 failures": weibull(2, 3, units=30),
    "100,000 units, 3 failures": weibull(2, 3, units=10**5),
    "Ten lots, 5 failures": weibull(2, 5, lots=10),
    "Two groups, 15 failures": weibull(2, 15, slope=0.3),
    "Between horizons, 5 failures": weibull(2, 5, cumulative=False),
    "After `remove_data`, 3 failures": weibull(2, 3, without_data=True),
    "After `remove_data`, 20 failures": weibull(2, 20, without_data=True),
    "Exponential, 3 failures": other(survem.Exponential, stats.expon, 3),
    "Lognormal, 5 failures": other(survem.LogNormal, partial(stats.lognorm, 1), 5),
    "Gamma, 5 failures": other(survem.Gamma, partial(stats.gamma, 2), 5),
    "Gompertz, 10 failures": other(survem.Gompertz, partial(stats.gompertz, 0.02), 10),
    "By group, the better of two, 15 failures": weibull(2, 15, slope=0.3, by="x"),
}


def judged(design, point, rng):
    with warnings.catch_warnings(action="ignore"):
        try:
            return design(point, rng)
        except survem.NoMaximumError:
            return None


if __name__ == "__main__":
    samples, first, chosen = [*sys.argv[1:], *[256, FIRST_SEED, ""][len(sys.argv) - 1 :]]
    print(f"| Design | Samples | {' | '.join(f'Horizon {each:g}' for each in HORIZONS)} |")
    print("|---" * (2 + len(HORIZONS)) + "|")
    for number, (title, design) in enumerate(DESIGNS.items()):
        if any(part in title for part in chosen.split("|")):
            rng = np.random.default_rng([int(first), number])
            points = stats.qmc.Sobol(11, seed=rng).random(int(samples))
            found = [judged(design, point, rng) for point in points]
            kept = [each for each in found if each is not None]
            cells = [
                f"{a + b - 100:.1f} ({a:.1f}, {b:.1f})" for a, b in 100 * np.mean(kept, axis=0)
            ]
            print(f"| {title} | {len(kept):,} | {' | '.join(cells)} |", flush=True)
