"""Fit random small samples by EM and by Newton-Raphson, and check each against an optimiser.

Run as ``python tests/benchmarks/stress.py [samples per model] [first seed] [case names]``.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from stress_background import BACKGROUND, background_sample
from stress_linked import LINKED, linked_sample

import survem

sys.path.insert(0, str(Path(__file__).parents[1]))
import oracle
from cases import CASES
from stress_origin import ORIGIN
from stress_search import is_clear_maximum, local_maxima, slope_and_hessian

CASES = CASES | {ORIGIN.name: ORIGIN}
VERDICTS = ("right", "refused, truly", "warned", "refused, falsely", "wrong in silence", "crashed")
ONLY_LOCAL = "This is only a local maximum"
STARTS, SIZES = 12, (5, 8, 12, 20, 40)
# The search was tuned on the seeds below this.
FIRST_SEED = 60_000


def stretched(case, params, factor):
    """Multiply the lifetimes, but for any early failures or threshold, as the main formula does."""
    if case.name == "Spline":
        return params | {"gamma0": params["gamma0"] - np.log(factor)}
    if case.name in ("Gompertz", "Piecewise"):
        return {name: value / factor for name, value in params.items()}
    return {
        name: value * factor
        if "scale" in name
        else value / factor ** params["shape"]
        if name.startswith("rate")
        else value
        for name, value in params.items()
    }


def is_proper(params):
    """Tell whether a spline always rises. With one inner knot, the tails bound its slope."""
    low, inner, high = np.log(CASES["Spline"].options["knots"])
    upper_tail = params["gamma1"] + 3 * params["gamma2"] * (high - inner) * (low - inner)
    return np.minimum(params["gamma1"], upper_tail) > 0


def if_proper(function, params):
    """Leave out the splines that fall somewhere. With truncation, their formula has no bound."""
    value = function(params)
    return np.where(np.reshape(is_proper(params), np.shape(value)), value, np.nan)


def likelihood(case, frame):
    """Return the oracle's log-likelihood. With a column x, ``ratio`` is its time ratio."""
    function = oracle.likelihood(case, frame)
    if case.name == "Spline":
        function = partial(if_proper, function)
    if "x" not in frame:
        return function
    x = np.tile(frame["x"], 1 if case.paired else 5)

    def with_slope(params):
        others = {name: value for name, value in params.items() if name != "ratio"}
        return function(stretched(case, others, params["ratio"] ** x))

    return with_slope


def oracle_params(fit):
    renamed = {"Intercept": "scale", "x": "ratio", "x0": "ratio"}
    return {renamed.get(k, k): np.exp(v) if k in renamed else v for k, v in fit.params.items()}


def random_sample(case, seed):
    """Return a frame, the names of its parameters, and starts. Odd seeds may have a covariate."""
    rng = np.random.default_rng([seed, *case.name.encode()])
    truth = case.params | ({"ratio": 1.0} if seed % 2 and case.name != "Causes" else {})
    names = [name for name in truth if name != "width"]
    # A spline's cubic term is on a smaller scale than the other parameters.
    sizes = np.where(np.array(names) == "gamma2", 0.1, 1.0)
    centre = oracle.linked({name: truth[name] for name in names})
    centre = centre + sizes * rng.normal(0, 0.5, len(names))
    params = case.params | {k: v.item() for k, v in oracle.natural(names, centre).items()}
    if case.name == "Spline" and not is_proper(params):
        return random_sample(case, seed + 1_000_000)
    size, scheme, ratio = rng.choice(SIZES), rng.choice(case.schemes), params.pop("ratio", None)
    frame = pd.DataFrame()
    while len(frame) < 1 or (ratio and frame["x"].nunique() < 2):
        if ratio is None:
            frame = replace(case, params=params).frame(scheme, size, rng)
            continue
        cells = [(x, stretched(case, params, ratio**x)) for x in rng.standard_normal(4)]
        frame = pd.concat(
            [
                replace(case, params=own).frame(scheme, size // 4 + 1, rng).assign(x=x)
                for x, own in cells
            ],
            ignore_index=True,
        )
    spread = np.linspace(0, 2, STARTS)[:, None]
    return frame, names, centre + sizes * spread * rng.normal(0, 1, (STARTS, len(names)))


def rests_on_enough(case, frame, params):
    """Apply the documented rule on how many failures a mixture's components need."""
    failed = frame[frame["upper"] < np.inf] if "upper" in frame else frame[frame["status"] == 1]
    rows = failed.assign(
        time=np.maximum(failed["time"], failed["entry"]), entry=0.0, freq_weights=1
    )
    if "right_truncation" in rows:
        limit = rows.pop("right_truncation").fillna(np.inf)
        rows["upper"] = np.minimum(rows["upper"], limit) if "upper" in rows else rows["time"]
    shares = []
    for i in range(len(rows)):
        row = likelihood(case, rows.iloc[[i]])
        shares.append(
            np.nan_to_num(
                params["weight1"] * np.exp(row(params | {"weight1": 1.0}) - row(params))
            ).item()
        )
    counts = failed["freq_weights"].to_numpy() if "freq_weights" in failed else np.ones(len(rows))
    failures = np.array([counts @ shares, counts.sum() - counts @ shares])
    # A lognormal's quartiles are as far apart as those of a Weibull of this shape.
    second = params["shape2"] if "shape2" in params else 1.1657 / params["sigma2"]
    information = failures * np.ravel([params["shape1"], second]) ** 2
    return failures.min() >= 2.5 and failures[information.argmax()] >= 2.5 + 5 * ("x" in frame)


def merit(function, names, x):
    """Rank a mixture's maximum as documented: by its height, and by the error of any slope."""
    value = function(oracle.natural(names, x)).item()
    if "ratio" not in names:
        return value
    return value + 3 * np.log(np.linalg.inv(-slope_and_hessian(function, names, x)[1])[-1, -1])


def best_maximum(case, frame, names, starts, fit):
    """Return the highest log-likelihood found, and whether it is at a clear maximum."""
    function = likelihood(case, frame)
    if case.name == "FreeWidth":
        return best_width(function, frame, names, starts)
    maxima = local_maxima(function, names, starts[:: 2 if len(names) < 3 else 1])
    if case.name == "Threshold" or says(fit, ONLY_LOCAL):
        # A threshold's likelihood is unbounded, so only its local maxima count. A fit that calls
        # itself a local maximum must be the highest of those.
        best = next((v for v, x in maxima if is_clear_maximum(function, names, x)), -np.inf)
        return best, best > -np.inf
    if "weight1" not in case.params:
        return maxima[0][0], is_clear_maximum(function, names, maxima[0][1])
    # The likelihood of a mixture is unbounded, so only its non-degenerate local maxima count.
    fitted = hasattr(fit, "bse") and "x" in frame
    to_beat = fit.llf + 6 * np.log(fit.bse["x"]) if fitted else -np.inf
    clear = (
        v
        for v, x in maxima
        if is_clear_maximum(function, names, x)
        and rests_on_enough(case, frame, oracle.natural(names, x))
        and merit(function, names, x) > to_beat
    )
    best = next(clear, -np.inf)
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
    widths, earliest = [], np.maximum(frame["time"], frame["entry"])
    needed = max(4, min(8, earliest[ends < np.inf].nunique() // 4)) if "x" in frame else 3
    for width in counts.index[counts.cumsum() >= 2]:
        beyond = (earliest > width) | ((earliest == width) & (earliest < ends))
        share_a_time = earliest[beyond].max() <= ends[beyond].min()
        if earliest[beyond & (ends < np.inf)].nunique() < needed or share_a_time:
            break
        widths += [width] * 2
    if not widths:
        return -np.inf, False
    starts = np.tile(starts[:4:3], (len(widths) // 2, 1))
    best, x, width = local_maxima(function, names, starts, {"width": np.array(widths)})[0]
    return best, is_clear_maximum(lambda params: function(params | {"width": width}), names, x)


def fit_or_reason(model, method):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", survem.BoundaryWarning)
        # A fit that gives this warning is still checked, and counts as right if it is.
        warnings.filterwarnings("ignore", "The .* component has only")
        # One that gives this warning is still checked, and counts as warned at best.
        warnings.filterwarnings("ignore", ONLY_LOCAL)
        try:
            return model.fit(method)
        except (survem.NoMaximumError, ConvergenceWarning, UserWarning) as refusal:
            return refusal


def says(fit, words):
    return not isinstance(fit, Exception) and words in " ".join(fit.record.diagnostics)


def judge(name, seed):
    """Return the verdict on one sample, and what it rests on."""
    if name in LINKED:
        return judge_linked(name, seed)
    if name in BACKGROUND:
        return judge_background(name, seed)
    case = CASES[name]
    frame, names, starts = random_sample(case, seed)
    try:
        fits = both_fits(case.model(frame, "x" if "x" in frame else "1"))
    except Exception as error:
        # The causes are read from the failures, and each must be seen alone.
        unseen = (
            isinstance(error, survem.DataError)
            and "cause" in frame
            and frame["cause"].nunique() < 2
        )
        # Nothing can be learnt of the rate in an interval that no unit reached.
        unseen |= isinstance(error, survem.DataError) and "No unit was observed" in str(error)
        return "refused, truly" if unseen else "crashed", repr(error)
    with np.errstate(all="ignore"):
        best, clear = best_maximum(case, frame, names, starts, fits[0])
        return verdict_on(fits, likelihood(case, frame), best, clear)


def judge_linked(name, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    model, names, function = linked_sample(name, rng, rng.choice(SIZES))
    try:
        fits = both_fits(model)
    except Exception as error:
        return "crashed", repr(error)
    with np.errstate(all="ignore"):
        starts = np.linspace(0, 2, STARTS)[:, None] * rng.normal(0, 1, (STARTS, len(names)))
        best, x = local_maxima(function, names, starts)[0]
        return verdict_on(fits, function, best, is_clear_maximum(function, names, x))


def judge_background(name, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    try:
        model, names, function, excess_deaths = background_sample(name, rng, 4 * rng.choice(SIZES))
        fits = both_fits(model)
    except Exception as error:
        return "crashed", repr(error)
    with np.errstate(all="ignore"):
        starts = np.linspace(0, 2, STARTS)[:, None] * rng.normal(0, 1, (STARTS, len(names)))
        maxima = local_maxima(function, names, starts)
        # The excess can narrow onto a few deaths without bound, so the rule of mixtures applies.
        enough = [(v, x) for v, x in maxima if excess_deaths(oracle.natural(names, x)) >= 7.5]
        best = next((v for v, x in enough if is_clear_maximum(function, names, x)), -np.inf)
        return verdict_on(fits, function, best, best > maxima[0][0] - 1e-4)


def both_fits(model):
    return [fit_or_reason(model, method) for method in ("newton", "em")]


def verdict_on(fits, function, best, clear):
    refused = [isinstance(fit, survem.NoMaximumError) for fit in fits]
    if any(refused):
        truly = all(refused) and not clear
        return "refused, truly" if truly else "refused, falsely", f"{best:.4f} {fits}"
    for fit in fits:
        if isinstance(fit, Warning):
            continue
        again = function(oracle_params(fit))
        errors = fit.bse.drop("width", errors="ignore")
        if fit.llf < best - 1e-4 and says(fit, "component has only"):
            return "warned", f"{fit.method} {fit.llf:.5f}, best {best:.5f}"
        if fit.llf < best - 1e-4 or abs(again - fit.llf) > 1e-5 or errors.isna().any():
            return (
                "wrong in silence",
                f"{fit.method} {fit.llf:.5f}, again {again:.5f}, best {best:.5f} {clear}",
            )
    if any(isinstance(fit, Warning) for fit in fits):
        return "warned", repr(fits)
    local = [says(fit, ONLY_LOCAL) for fit in fits]
    if any(local) != all(local):
        return "wrong in silence", "only one method warns of a local maximum"
    return ("warned", ONLY_LOCAL) if all(local) else ("right", "")


if __name__ == "__main__":
    samples, chosen = (
        int(sys.argv[1]) if sys.argv[1:] else 400,
        sys.argv[3:] or [*CASES, *LINKED, *BACKGROUND],
    )
    print("| Model |", " | ".join(VERDICTS), "|\n" + "|---" * (len(VERDICTS) + 1) + "|")
    for name in chosen:
        first = int(sys.argv[2]) if sys.argv[2:] else FIRST_SEED
        seeds = range(first, first + samples)
        found = joblib.Parallel(-1)(joblib.delayed(judge)(name, seed) for seed in seeds)
        for seed, (verdict, detail) in zip(seeds, found, strict=True):
            if verdict not in VERDICTS[:2]:
                print(name, seed, verdict, detail, file=sys.stderr)
        counts = Counter(verdict for verdict, _ in found)
        print(
            f"| {name} |", " | ".join(str(counts[verdict]) for verdict in VERDICTS), "|", flush=True
        )
