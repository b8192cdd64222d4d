"""Fit random small samples by EM and by Newton-Raphson, and check each against an optimiser.

Run as ``python tests/benchmarks/stress.py [samples per model] [case names]``.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import survem

sys.path.insert(0, str(Path(__file__).parents[1]))
import oracle
from cases import CASES

VERDICTS = ("right", "refused, truly", "warned", "refused, falsely", "wrong in silence", "crashed")
STARTS, SIZES = 12, (5, 8, 12, 20, 40)
# The starts were tuned on the seeds below 1500. Raise this to try samples that they have not seen.
FIRST_SEED = 1000


def random_sample(case, seed):
    rng = np.random.default_rng([seed, *case.name.encode()])
    names = [name for name in case.params if name != "width"]
    centre = oracle.linked({name: case.params[name] for name in names}) + rng.normal(
        0, 0.5, len(names)
    )
    params = {name: value.item() for name, value in oracle.natural(names, centre).items()}
    size, scheme = rng.choice(SIZES), rng.choice(case.schemes)
    while True:
        frame = replace(case, params=case.params | params).frame(scheme, size, rng)
        if len(frame):
            return (
                frame,
                names,
                centre
                + rng.normal(0, 1, (STARTS, len(names))) * np.linspace(0, 2, STARTS)[:, None],
            )


def is_proper(function, names, x):
    """Tell whether a point is a clear maximum: no slope, and curved down in every direction."""

    def value(y):
        return function(oracle.natural(names, y)).item()

    hessian, slope = (
        approx_hess(x, value, 1e-4),
        approx_fprime(x, value, 1e-6, centered=True).ravel(),
    )
    return (
        np.abs(x).max() < 10
        and np.isfinite(hessian).all()
        and np.linalg.eigvalsh(-hessian)[0] > 0.02
        and slope @ np.linalg.solve(-hessian, slope) < 1e-6
    )


def rests_on_enough(case, frame, params):
    """Apply the documented rule for a mixture: each component has 2.5 failures or more."""
    failed = frame[frame["upper"] < np.inf] if "upper" in frame else frame[frame["status"] == 1]
    rows = failed.assign(
        time=np.maximum(failed["time"], failed["entry"]), entry=0.0, freq_weights=1
    )
    if "right_truncation" in rows:
        limit = rows.pop("right_truncation").fillna(np.inf)
        rows["upper"] = np.minimum(rows["upper"], limit) if "upper" in rows else rows["time"]
    shares = []
    for i in range(len(rows)):
        row = oracle.likelihood(case, rows.iloc[[i]])
        shares.append(
            np.nan_to_num(
                params["weight1"] * np.exp(row(params | {"weight1": 1.0}) - row(params))
            ).item()
        )
    counts = failed["freq_weights"].to_numpy() if "freq_weights" in failed else np.ones(len(rows))
    return min(counts @ shares, counts.sum() - counts @ shares) >= 2.5


def best_top(case, frame, names, starts):
    """Return the highest log-likelihood found, and whether it is at a clear maximum."""
    function = oracle.likelihood(case, frame)
    if case.name == "FreeWidth":
        return best_width(function, frame, names, starts)
    tops = oracle.local_tops(function, names, starts[:: 2 if len(names) < 3 else 1])
    if case.name != "WeibullMixture":
        return tops[0][0], is_proper(function, names, tops[0][1])
    # The likelihood of a mixture is unbounded, so only its proper local maxima count.
    proper = (
        v
        for v, x in tops
        if is_proper(function, names, x) and rests_on_enough(case, frame, oracle.natural(names, x))
    )
    best = next(proper, -np.inf)
    return best, best > -np.inf


def best_width(function, frame, names, starts):
    ends = frame["upper"] if "upper" in frame else frame["time"].where(frame["status"] == 1, np.inf)
    ends = (
        np.minimum(ends, frame["right_truncation"].fillna(np.inf))
        if "right_truncation" in frame
        else ends
    )
    counts = (
        (frame["freq_weights"] if "freq_weights" in frame else ends.notna())
        .groupby(ends)
        .sum()
        .drop(np.inf, errors="ignore")
    )
    best, earliest = (-np.inf, False), np.maximum(frame["time"], frame["entry"])
    for width in counts.index[counts.cumsum() >= 2]:
        beyond = (earliest > width) | ((earliest == width) & (earliest < ends))
        share_a_time = earliest[beyond].max() <= ends[beyond].min()
        if earliest[beyond & (ends < np.inf)].nunique() < 3 or share_a_time:
            break

        def at_width(params, width=width):
            return function(params | {"width": width})

        value, x = oracle.local_tops(at_width, names, starts[:4:3])[0]
        best = (value, is_proper(at_width, names, x)) if value > best[0] else best
    return best


def fit_or_reason(model, method):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", survem.BoundaryWarning)
        try:
            return model.fit(method)
        except (survem.NoMaximumError, ConvergenceWarning, UserWarning) as refusal:
            return refusal


def judge(name, seed):
    """Return the verdict on one sample, and what it rests on."""
    case = CASES[name]
    frame, names, starts = random_sample(case, seed)
    try:
        fits = [fit_or_reason(case.model(frame), method) for method in ("newton", "em")]
    except Exception as error:
        return "crashed", repr(error)
    with np.errstate(all="ignore"):
        best, proper = best_top(case, frame, names, starts)
        refused = [isinstance(fit, survem.NoMaximumError) for fit in fits]
        if any(refused):
            return "refused, truly" if all(
                refused
            ) and not proper else "refused, falsely", f"{best:.4f} {fits}"
        for fit in fits:
            if isinstance(fit, Warning):
                continue
            again = oracle.likelihood(case, frame)(dict(fit.params))
            errors = fit.bse.drop("width", errors="ignore")
            if fit.llf < best - 1e-4 or abs(again - fit.llf) > 1e-5 or errors.isna().any():
                return (
                    "wrong in silence",
                    f"{fit.method} {fit.llf:.5f}, again {again:.5f}, best {best:.5f} {proper}",
                )
    return (
        ("warned", repr(fits)) if any(isinstance(fit, Warning) for fit in fits) else ("right", "")
    )


if __name__ == "__main__":
    samples, chosen = int(sys.argv[1]) if sys.argv[1:] else 500, sys.argv[2:] or CASES
    print("| Model |", " | ".join(VERDICTS), "|\n" + "|---" * (len(VERDICTS) + 1) + "|")
    for name in chosen:
        seeds = range(FIRST_SEED, FIRST_SEED + samples)
        found = joblib.Parallel(-1)(joblib.delayed(judge)(name, seed) for seed in seeds)
        for seed, (verdict, detail) in zip(seeds, found, strict=True):
            if verdict not in VERDICTS[:2]:
                print(name, seed, verdict, detail, file=sys.stderr)
        counts = Counter(verdict for verdict, _ in found)
        print(
            f"| {name} |", " | ".join(str(counts[verdict]) for verdict in VERDICTS), "|", flush=True
        )
