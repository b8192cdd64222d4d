"""How often one-sided 95% bounds cover, in studies whose maximum is often at infinity.

Run as ``python tests/benchmarks/infinite_coverage.py [samples per setting] [jobs]``.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd

import survem
from survem._inference.bounds.methods import LikelihoodBounds

SEED, NREP, Z = 58_000, 199, 1.6448536269514722
METHODS = ("profile", "calibrated")
# Supplier A expects 5 failures among 20 units by the end of the test.
SCALE, SHAPE, END, UNITS = 1750.0, 2.25, 1000.0, 20


def suppliers(ratio, rng):
    """Tell whether the fit is at infinity, and whether the lower bounds on the ratio hold."""
    life = SCALE * np.repeat([1, ratio], UNITS) * rng.weibull(SHAPE, 2 * UNITS)
    frame = pd.DataFrame(
        {"t": life.clip(None, END), "s": life < END, "b": np.repeat([0, 1], UNITS)}
    )
    fit = survem.Weibull.from_formula("t ~ b", frame, status="s").fit(allow_infinite=True).record
    # conf_int would bound the other two parameters as well.
    with np.errstate(all="ignore"):
        bounds = [
            LikelihoodBounds(fit, method, NREP, rng).solve(fit.hypotheses, np.array([1]), [-Z])
            for method in METHODS
        ]
    return [np.isinf(fit.params).any(), *(x.item() <= np.log(ratio) for x in bounds)]


def trial(cured, rng):
    """Tell the same of the upper bound on the cured share of the first of two arms."""
    arm = np.repeat([0, 1], 60)
    life = np.where(rng.random(120) < np.where(arm, 0.6, cured), np.inf, 20 * rng.weibull(1.3, 120))
    frame = pd.DataFrame({"t": life.clip(None, 100), "s": life < 100, "arm": arm})
    model = survem.WeibullCure.from_formula("t ~ 1", frame, status="s", formulas={"cure": "arm"})
    fit = model.fit(allow_infinite=True)
    upper = fit.get_prediction({"arm": [0]}, "cure").conf_int(side="upper", method="profile")[0, 1]
    return [np.isinf(fit.params).any(), upper >= cured, np.nan]


SETTINGS = [
    *((f"Lower, on a time ratio of {x}", suppliers, x) for x in (1.25, 1.6, 2.5)),
    ("Upper, on a cured share of 0.03", trial, 0.03),
]


def sample(number, replicate):
    _, study, truth = SETTINGS[number]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return study(truth, np.random.default_rng([SEED, number, replicate]))
        except survem.NoMaximumError:
            return [np.nan] * 3


def main(samples=200, jobs=1):
    print("| Bound | At infinity | Profile | Calibrated | No maximum |\n|---|---|---|---|---|")
    for number, (name, *_) in enumerate(SETTINGS):
        found = joblib.Parallel(jobs)(joblib.delayed(sample)(number, i) for i in range(samples))
        found = pd.DataFrame(found, dtype=float)
        cells = ["not measured" if np.isnan(x) else f"{100 * x:.1f}" for x in found.mean()]
        print(f"| {name} | {' | '.join(cells)} | {found[0].isna().sum()} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
