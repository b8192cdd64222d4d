"""Coverage and bias with an uncertain origin, beside a midpoint and ignoring the delay.

    python tests/benchmarks/origin_coverage.py [samples] | python docs/tables.py origin_coverage

The samples are drawn with NumPy alone.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import survem

LAG, SEED = stats.gamma(2, scale=2.5), 71_320


class Sample(NamedTuple):
    """Rows, their ``origin_delay``, and the delay that a midpoint analysis takes off each row."""

    rows: pd.DataFrame
    delay: object
    middle: object
    max_age: float | None = None


def exposure_windows(rng):
    window = rng.uniform(1, 14, 200)
    onset = window * rng.random(200) + rng.lognormal(np.log(5), 0.4, 200)
    rows = pd.DataFrame({"lower": np.floor(onset), "upper": np.floor(onset) + 1})
    return Sample(rows, window, np.minimum(window, rows["lower"]) / 2)


def growing_outbreak(rng):
    # The exposures double every five days, and a case is listed only if its onset is by today.
    window, today = rng.uniform(1, 7, 5000), rng.exponential(5 / np.log(2), 5000)
    onset = window * rng.random(5000) + rng.lognormal(np.log(5), 0.4, 5000)
    rows = pd.DataFrame({"lower": onset, "upper": onset, "limit": today, "window": window})
    rows = rows[onset <= today][:300]
    return Sample(rows, "window", np.minimum(rows["window"], rows["lower"]) / 2)


def returns_with_receipts(rng):
    lot_age = np.repeat(np.arange(1.0, 25), 500)
    life = 60 * rng.weibull(1.7, len(lot_age))
    failed = (LAG.rvs(len(lot_age), rng) + life <= lot_age) & (life <= 12)
    ages, counts = np.unique(lot_age[~failed], return_counts=True)
    returns = pd.DataFrame({"lower": life[failed], "upper": life[failed], "count": 1})
    survivors = pd.DataFrame({"lower": ages, "upper": np.inf, "count": counts})
    rows = pd.concat([returns.assign(known=True), survivors.assign(known=False)], ignore_index=True)
    return Sample(rows, LAG, LAG.mean() * ~rows["known"], 12)


def early_failures(rng):
    lot_age = np.repeat(np.arange(1.0, 25), 200)
    month = np.ceil(LAG.rvs(len(lot_age), rng) + 200 * rng.weibull(0.7, len(lot_age)))
    failed = month <= lot_age
    rows = pd.DataFrame(
        {"lower": np.where(failed, month - 1, lot_age), "upper": np.where(failed, month, np.inf)}
    )
    rows = rows.value_counts().reset_index(name="count")
    return Sample(rows, LAG, np.minimum(LAG.mean(), rows["lower"] / (1 + (rows["upper"] < np.inf))))


DESIGNS = {
    "200 cases, windows of 1 to 14 days": (exposure_windows, "LogNormal", 5, 0.4),
    "300 cases in a growing outbreak": (growing_outbreak, "LogNormal", 5, 0.4),
    "12,000 units, returns with receipts": (returns_with_receipts, "Weibull", 60, 1.7),
    "4,800 units, returns by month alone": (early_failures, "Weibull", 200, 0.7),
}
METHODS = ("`origin_delay`", "Midpoint", "Ignoring the delay")


def fits(model, sample):
    rows = sample.rows
    names = {"upper": "upper", "right_truncation": "limit", "freq_weights": "count"}
    keywords = {key: name for key, name in names.items() if name in rows}
    keywords["max_age"] = sample.max_age
    origin = {"origin_delay": sample.delay, "origin_known": rows.get("known")}
    yield model.from_formula("lower ~ 1", rows, **keywords, **origin).fit()
    moved = rows.assign(
        **rows.filter(["lower", "upper", "limit"]).sub(sample.middle, axis=0).clip(0)
    )
    for each in (moved, rows):
        yield model.from_formula("lower ~ 1", each, **keywords).fit()


def main(n_samples):
    print(
        "| Design | Method | Bias of the scale | Coverage | Bias of the shape or sigma | Coverage |"
    )
    print("|---|---|--:|--:|--:|--:|")
    for number, (title, (draw, name, *truth)) in enumerate(DESIGNS.items()):
        found = []
        for replicate in range(n_samples):
            sample = draw(np.random.default_rng([SEED, number, replicate]))
            found.append(
                [
                    [x.params, *x.conf_int().to_numpy().T]
                    for x in fits(getattr(survem, name), sample)
                ]
            )
        estimates, lower, upper = np.moveaxis(np.array(found), 2, 0)
        bias, covered = (
            np.median(estimates, 0) / truth - 1,
            np.mean((lower < truth) & (truth < upper), 0),
        )
        for i, method in enumerate(METHODS):
            cells = " | ".join(
                f"{b:+.1%} | {c:.1%}" for b, c in zip(bias[i], covered[i], strict=True)
            )
            print(f"| {'' if i else title} | {method} | {cells} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("error")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
