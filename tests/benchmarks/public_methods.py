"""Time every public method of every model, on 100 rows and on 1,000.

Run as ``python tests/benchmarks/public_methods.py [FIT ...]``. The calls are in
``public_calls.py``. Each is timed once, in processor time, with and without covariates. A refusal
is timed too. The script fails if it lacks a public method, or if no fit answers a call.
"""

import argparse
import copy
import functools
import inspect
import itertools
import pickle
import pkgutil
import re
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import duration
from public_calls import FUNCTIONS, OF_A_FIT, RESAMPLING
from scipy import stats
from threadpoolctl import threadpool_limits

import survem

TESTS = Path(__file__).parents[1]
sys.path += [str(TESTS), str(TESTS / "contract")]
from cases import CASES  # noqa: E402
from scenario import built  # noqa: E402

#: The name that the calls give to an object of each class.
NAMES = {
    "LifetimeModel": "model",
    "LifetimeResults": "fit",
    "PairResults": "fit",
    "CausesResults": "fit",
    "Prediction": "prediction",
    "Combination": "contrast",
    "Distribution": "frozen",
    "Comparison": "comparison",
    "Validation": "validation",
    "MethodComparison": "methods",
    "GroupFits": "groups",
    "GroupResults": "group",
    "GroupPrediction": "by_group",
    "Bootstrap": "bootstrap",
    "Study": "study",
    "DemonstrationTest": "plan",
    "Posterior": "posterior",
}
#: Users do not call these, apart from ``from_formula``, which ``scenario.model()`` calls.
INDIRECT = {
    *("from_formula", "specify", "restored", "initialize", "of", "blocks", "weights"),
    *("linearised", "table", "columns", "single_question", "normalized_cov_params"),
    *("expandparams", "reduceparams", "hessian_factor"),
}
#: Growth is judged only where the larger sample takes this many seconds.
NOTICEABLE = 0.25
#: A call that is quicker than this on the smaller sample found its answer kept by an earlier call.
KEPT = 0.001
SHOWN = 8


def gamma_delay(scenario):
    return scenario.using(origin_delay=stats.gamma(2, scale=0.05))


def level_without_failures(scenario):
    frame = scenario.frame
    levels = frame["g"].mask((frame["status"] == 0) & (frame["z"] > 0), "c")
    return replace(scenario, frame=frame.assign(g=levels))


def weibull(*features, change=lambda scenario: scenario):
    return lambda size: change(built(CASES["Weibull"], *features, size=size))


#: What draws each scenario, given its number of rows.
FITS = {
    **{name: lambda size, case=case: built(case, size=size) for name, case in CASES.items()},
    **{
        name: weibull(name)
        for name in (
            *(
                "complete",
                "interval",
                "everything",
                "hazard_formula",
                "unit_id",
                "frailty",
                "recurrent",
            ),
            *("background", "origin_delay"),
        )
    },
    "gamma_delay": weibull(change=gamma_delay),
    "allow_infinite": weibull(change=level_without_failures),
    "functions": weibull(),
}


def lines_of(calls):
    return [line for line in calls.splitlines() if line]


@functools.cache
def public_classes():
    """Return the classes of the API reference that users get from a model, and the models' base."""
    page = (TESTS.parent / "docs" / "api.md").read_text()
    found = map(pkgutil.resolve_name, re.findall(r"survem\._[\w.]+", page))
    return [survem.LifetimeModel, *found]


def members(cls, methods):
    """List the public methods of a class, or its computed attributes."""
    found = {name: inspect.getattr_static(cls, name) for name in dir(cls) if name[0] != "_"}
    callables = [
        x for x, member in found.items() if inspect.isfunction(getattr(member, "__func__", member))
    ]
    if methods:
        return [name for name in callables if found[name].__module__ != "collections.abc"]
    return [name for name in found if name not in callables and hasattr(found[name], "__get__")]


def require_every_method():
    calls = OF_A_FIT + FUNCTIONS + RESAMPLING
    wanted = {f"survem.{x}" for x in survem.__all__ if inspect.isfunction(getattr(survem, x))}
    for cls in public_classes():
        name = NAMES.get(cls.__name__, cls.__name__)
        wanted |= {f"{name}.{x}" for x in members(cls, methods=True) if x not in INDIRECT}
    if lacking := wanted - set(re.findall(r"(\w+\.\w+)\(", calls)):
        sys.exit(f"public_calls.py lacks {', '.join(sorted(lacking))}.")


def calls_for(name, resampling):
    if name == "functions":
        return lines_of(FUNCTIONS)
    results = next(cls for cls in public_classes() if cls.__name__ == "LifetimeResults")
    attributes = [f"fit.{attribute}" for attribute in members(results, methods=False)]
    calls = lines_of(OF_A_FIT)
    return [*calls[:2], *attributes, *calls[2:], *lines_of(RESAMPLING * resampling)]


def variables(name, size, terms, folder):
    """Return what the calls use."""
    scenario = FITS[name](size)
    lot = scenario.frame["batch"] % 2
    scenario = replace(scenario, frame=scenario.frame.assign(lot=lot), terms=terms)
    frame, t = scenario.frame, scenario.typical
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(size), "h")
    lots = round(size**0.5)
    chart = pd.DataFrame(np.triu(np.ones((lots, lots)))).where(lambda x: x > 0)
    chart.insert(0, "shipped", 1000)
    return {
        "survem": survem,
        "np": np,
        "copy": copy,
        "pickle": pickle,
        "folder": Path(folder),
        "scenario": scenario,
        "case": scenario.case,
        "settings": {"allow_infinite": name == "allow_infinite"},
        "formula": f"time ~ {terms}",
        "keywords": {"status": "status"},
        "frame": frame,
        "rows": scenario.rows,
        "row": scenario.rows[:1],
        "t": t,
        "times": list(t * np.array([0.25, 0.5, 1, 1.5, 2])),
        "dated": pd.DataFrame({"start": start, "failure": start + pd.Timedelta(days=9)}),
        "chart": chart,
    }


def timed(call, known):
    """Return the seconds that a call takes, and whether it gave an answer."""
    if re.search(r"\bax\b", call):
        known["ax"] = plt.figure().add_subplot()
    began, answered = time.process_time(), True
    try:
        exec(call, known)
    except (survem.DataError, survem.NoMaximumError, AttributeError, NameError):
        answered = False
    seconds = time.process_time() - began
    plt.close("all")
    return seconds, answered


def measured(names, sizes, pattern="", resampling=False):
    """Return the time of each call. Those that name an object run whatever the pattern is."""
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        for name, terms, size in itertools.product(names, ("1", "x + g"), sizes):
            known = variables(name, size, terms, folder)
            for call in calls_for(name, resampling):
                if re.match(r"\w+ = ", call) or re.search(pattern, call):
                    lines.append((name, terms, call, size, *timed(call, known)))
    return pd.DataFrame(lines, columns=["fit", "terms", "call", "rows", "seconds", "answered"])


def require_answers(table):
    """Fail if every fit refused a call, since then the call is wrong or was never timed."""
    answered = table.groupby("call")["answered"].any()
    if not answered.all():
        sys.exit("No fit answered " + "; ".join(answered.index[~answered]))


def print_summary(table):
    """Print the calls that are slowest on the fewest rows, and the call that grows fastest."""
    table = table[~table["call"].isin(lines_of(RESAMPLING))]
    seconds = table.pivot_table("seconds", ["call", "fit", "terms"], "rows")
    few, many = seconds.columns[[0, -1]]
    print(f"| Call | Slowest fit | {few:,} rows | {many:,} rows | Median fit | Over a second |")
    print("|---" * 6 + "|")
    for call in seconds[few].groupby("call").max().nlargest(SHOWN).index:
        own = seconds.loc[call]
        name, terms = slowest = own[few].idxmax()
        cells = map(duration, [*own.loc[slowest, [few, many]], own[few].median()])
        over = f"{(own[few] > 1).sum()} of {len(own)}"
        print(f"| `{call}` | {name}, `~ {terms}` | {' | '.join(cells)} | {over} |")
    print(
        f"\nOn {few:,} rows, {(seconds[few] > 1).sum()} of {len(seconds):,} calls take over a "
        f"second, and the median call takes {duration(seconds[few].median())}."
    )
    judged = (seconds[many] > NOTICEABLE) & (seconds[few] > KEPT)
    if many > few and len(growth := (seconds[many] / seconds[few])[judged]):
        call, name, terms = growth.idxmax()
        print(
            f"Of the calls that take over {duration(NOTICEABLE)} on {many:,} rows, the one that "
            f"grows most is\n`{call}` for {name}, `~ {terms}`, by {growth.max():.1f} times."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fits", nargs="*", help=f"some of {', '.join(FITS)}")
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--calls", default="", help="a pattern that chooses some of the calls")
    parser.add_argument("--resampling", action="store_true", help="add those calls to the file")
    parser.add_argument("--csv", help="a file for all the times")
    asked = parser.parse_args()
    require_every_method()
    warnings.simplefilter("ignore")
    plt.switch_backend("agg")
    with threadpool_limits(1):
        # The first use of each library imports it.
        measured(["Exponential"], [100], asked.calls, asked.resampling)
        table = measured(asked.fits or FITS, asked.rows, asked.calls, asked.resampling)
    if asked.csv:
        table.to_csv(asked.csv, index=False)
    print_summary(table)
    if not asked.fits:
        require_answers(table)
