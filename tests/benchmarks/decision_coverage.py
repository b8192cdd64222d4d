"""The coverage of a renewal forecast, a replacement age and an accelerated Weibayes bound, at 95%.

python tests/benchmarks/decision_coverage.py renewals|replacement|weibayes [samples] [seed] [title]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import integrate, stats

import survem

FIRST_SEED = 9_300_000
# In units of the true scale.
HORIZONS = [0.2, 1, 5]
weibull = stats.weibull_min


def renewal_counts(life, ages, horizons, draws, rng):
    """Simulate the failures of a fleet by each horizon, with the shape (draws, horizons)."""
    times = (life.isf(life.sf(ages) * rng.random((draws, len(ages)))) - ages).ravel()
    owners, counts = np.repeat(np.arange(draws), len(ages)), np.zeros((len(horizons), draws))
    while (left := times <= horizons[-1]).any():
        times, owners = times[left], owners[left]
        counts += [np.bincount(owners, times <= each, draws) for each in horizons]
        times = times + life.rvs(len(times), random_state=rng)
    return counts.T


def young(life, units, failures, rng):
    """Return one lot at the age by which so many failures are expected."""
    lives, age = life.rvs(units, random_state=rng), life.ppf(failures / units)
    return np.minimum(lives, age), lives <= age


def old(life, places, age, rng):
    """Return every life in some places, in which units have been replaced for so long."""
    ends = life.rvs((places, 20 + int(10 * age)), random_state=rng).cumsum(axis=1)
    times = np.diff(np.minimum(ends, age), prepend=0)
    return times[times > 0], (ends <= age)[times > 0]


def fit_of(cls, times, failed):
    rows = pd.DataFrame({"t": times, "s": failed}).value_counts().reset_index()
    return cls.from_formula("t ~ 1", rows, status="s", freq_weights="count").fit()


def renewals(life, sample, *sizes, rng, cls=survem.Weibull, fleet=1, cumulative=True, data=True):
    """Tell how often the count is not below each interval, and how often it is not above it."""
    times, failed = sample(life, *sizes, rng)
    if failed.sum() < 2:
        return None
    fit, ages = fit_of(cls, times, failed), np.tile(times[~failed], fleet)
    if not data:
        fit.remove_data()
    found = fit.forecast(HORIZONS, exog={"age": ages}, replace=True, cumulative=cumulative)
    counts = renewal_counts(life, ages, HORIZONS, 10_000 // len(ages), rng)
    counts = counts if cumulative else np.diff(counts, prepend=0)
    lower, upper = found[["pi_lower", "pi_upper"]].to_numpy().T
    return np.transpose([(counts >= lower).mean(axis=0), (counts <= upper).mean(axis=0)])


def best_age(life, failure_cost):
    ages = np.linspace(0, life.isf(1e-8), 20_001)
    costs = 1 + (failure_cost - 1) * life.cdf(ages[1:])
    costs /= integrate.cumulative_trapezoid(life.sf(ages), ages)
    return ages[1 + costs.argmin()] if costs.min() < (1 - 1e-6) * costs[-1] else np.inf


def replacement(life, units, failures, failure_cost, *, rng, cls=survem.Weibull, data=True):
    """Tell whether the best age is not below the interval, and not above it."""
    times, failed = young(life, units, failures, rng)
    if failed.sum() < 2:
        return None
    fit, age = fit_of(cls, times, failed), best_age(life, failure_cost)
    if not data:
        fit.remove_data()
    found = fit.replacement_age(1, failure_cost).iloc[0]
    return [[found["ci_lower"] <= age, age <= found["ci_upper"]]]


def weibayes(failures, *, rng):
    """Test 20 units at each of two stresses, for as long as makes about so many fail."""
    x = np.repeat([-1.0, -2.0], 20)
    lives, end = np.exp(x) * rng.weibull(2, 40), (failures / np.exp(-2 * x).sum()) ** 0.5
    model = survem.Weibull(np.minimum(lives, end), status=lives < end, offset=x, fixed={"shape": 2})
    return [[model.weibayes(0.05, {"offset": 0}).kwds["scale"] <= 1, True]]


WEIBAYES = {f"About {n} failures": partial(weibayes, n) for n in (4, 10, 20)}
LOGNORMAL = {"cls": survem.LogNormal}
RENEWALS = {
    "Young: 200 units, 5 failures": partial(renewals, weibull(2), young, 200, 5),
    "Young: 1,000 units, 30 failures": partial(renewals, weibull(2), young, 1000, 30),
    "Young: 2,000 units, 150 failures": partial(renewals, weibull(2), young, 2000, 150),
    "Young: shape 0.7, 20 failures": partial(renewals, weibull(0.7), young, 200, 20),
    "Young: after `remove_data`, 20 failures": partial(
        renewals, weibull(2), young, 200, 20, data=False
    ),
    "Old: 10 places for 3 scales": partial(renewals, weibull(3), old, 10, 3),
    "Old: 100 places for 3 scales": partial(renewals, weibull(3), old, 100, 3),
    "Old: 5 places, forecast for 500": partial(renewals, weibull(3), old, 5, 3, fleet=100),
    "Old: 20 places, between horizons": partial(renewals, weibull(3), old, 20, 2, cumulative=False),
}
REPLACEMENT = {
    "Shape 2.5, 10 of 10 failed, cost ratio 10": partial(replacement, weibull(2.5), 10, 10, 10),
    "Shape 2.5, 5 of 50 failed, cost ratio 10": partial(replacement, weibull(2.5), 50, 5, 10),
    "Shape 2.5, 30 of 60 failed, cost ratio 5": partial(replacement, weibull(2.5), 60, 30, 5),
    "Shape 1.4, 30 of 30 failed, cost ratio 5": partial(replacement, weibull(1.4), 30, 30, 5),
    "Shape 2.5, 150 of 3,000 failed, cost ratio 5": partial(
        replacement, weibull(2.5), 3000, 150, 5
    ),
    "Shape 1, where replacing never pays": partial(replacement, weibull(1), 30, 30, 10),
    "Lognormal, 30 of 40 failed, cost ratio 5": partial(
        replacement, stats.lognorm(0.5), 40, 30, 5, **LOGNORMAL
    ),
    "After `remove_data`, 20 of 40 failed": partial(
        replacement, weibull(2.5), 40, 20, 10, data=False
    ),
}


def judged(design, rng):
    with warnings.catch_warnings(action="ignore"):
        try:
            return design(rng=rng)
        except survem.NoMaximumError:
            return None


if __name__ == "__main__":
    study, samples, first, chosen = [*sys.argv[1:], *[250, FIRST_SEED, ""][len(sys.argv) - 2 :]]
    designs = {"renewals": RENEWALS, "replacement": REPLACEMENT, "weibayes": WEIBAYES}[study]
    columns = [f"Horizon {each:g}" for each in HORIZONS] if study == "renewals" else ["Coverage"]
    print(f"| Design | Samples | {' | '.join(columns)} |\n" + "|---" * (2 + len(columns)) + "|")
    for number, (title, design) in enumerate(designs.items()):
        if chosen in title:
            rng = np.random.default_rng([int(first), number])
            kept = [x for _ in range(int(samples)) if (x := judged(design, rng)) is not None]
            cells = [
                f"{a + b - 100:.1f} ({a:.1f}, {b:.1f})" for a, b in 100 * np.mean(kept, axis=0)
            ]
            cells = [cell.split()[0] for cell in cells] if study == "weibayes" else cells
            print(f"| {title} | {len(kept):,} | {' | '.join(cells)} |", flush=True)
