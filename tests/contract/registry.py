"""Which fits must pass the contract, and the one list of what they may refuse.

A model joins with one ``Case`` in ``tests/cases.py``. It then meets each bundle of keywords, and
each output in ``outputs.py``. A keyword joins with one function in ``scenario.py``.
"""

import functools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from outputs import outputs_of
from scenario import Scenario, built

import survem

PAIRS = "MarshallOlkin|Freund|BlockBasu|ProschanSullo"
PLAIN_ONLY = f"{PAIRS}|Perturbed|PointMass|LateStart|FreeWidth|Discrete|Mixture"
NO_TERMS = "no_covariates|known_design"
FLEXIBLE = "Spline|Piecewise"
PROPORTIONAL = (
    f"^({FLEXIBLE}|Weibull|Exponential|Threshold|DiscreteWeibull|Causes|{PAIRS}):|hazard_formula"
)


class Refusal(NamedTuple):
    """Three patterns: of an output or keyword, of the fits that lack it, and of their error."""

    lacked: str
    by: str
    message: str


def all_but(pattern):
    return f"^(?!.*({pattern}))"


#: The only exceptions to the contract. A test checks that each is refused with its message.
#: A fit is named by its case and its keywords, as in "Weibull: entry, unit_id, frailty".
REFUSALS = [
    # Keywords
    Refusal("hazard_formula", PLAIN_ONLY, "needs one continuous component"),
    Refusal("threshold", PLAIN_ONLY, "applies only to"),
    Refusal("unit_id|frailty|recurrent", f"{PLAIN_ONLY}|Cure|Causes", "applies only to"),
    Refusal("unit_id|frailty|recurrent", "Threshold", "cannot be combined"),
    Refusal("threshold", FLEXIBLE, "cannot be combined"),
    Refusal("origin_delay|max_age", f"{PLAIN_ONLY}|Cure|Causes", "applies only to"),
    Refusal("origin_delay|max_age", "Threshold", "cannot be combined"),
    Refusal("background", f"{PLAIN_ONLY}|Causes", "applies only to"),
    Refusal("background", "Threshold", "cannot be combined"),
    Refusal("known_design", all_but("Discrete"), "Unknown keyword"),
    # Outputs
    Refusal("predict incidence", all_but("Causes"), "Unknown which"),
    Refusal("forecast [a-z]+$", "background", "counts the deaths from all causes"),
    Refusal("joint_survival", all_but(PAIRS), "pair"),
    Refusal("time_ratios", "[Tt]hreshold", "only the time since the threshold"),
    Refusal("time_ratios", FLEXIBLE, "no term with a constant"),
    Refusal(".*_ratios", NO_TERMS, "no term with a constant"),
    Refusal("hazard_ratios", all_but(PROPORTIONAL), "no term with a constant"),
    # There the second formula is on the shape.
    Refusal(
        "hazard_ratios",
        "^(Weibull|Threshold|Discrete|Causes).*second_formula",
        "no term with a constant",
    ),
    Refusal("hazard_ratios", "^Spline.*second_formula", "acts on both"),
    Refusal("renewals|replacement_age", "recurrent", "repaired"),
    Refusal("renewals", PAIRS, "not pairs"),
    Refusal("renewals", "frailty|background|origin_delay|max_age", "cannot be combined"),
    Refusal("replacement_age", "background", "only the excess hazard"),
    Refusal("replacement_age", "Discrete", "continuous lifetime"),
    Refusal("validate", f"{PAIRS}|unit_id|known_design|recurrent|origin|max_age", "does not apply"),
    Refusal("profile", "sampling_weights", "needs a true likelihood"),
]


def refusal(name, asked):
    """Return the declared refusal of an output or keyword by the named fit, if there is one."""
    found = (x for x in REFUSALS if re.match(x.lacked, asked) and re.search(x.by, name))
    return next(found, None)


def _bundles(case):
    """Bundle the keywords, so that a few fits let a model meet all that it takes."""
    late = "entry" if "entry" in case.schemes else "right"
    if case.name == "Piecewise":
        # It shares the rest with the spline, and its boundary is among the awkward fits.
        yield late, "hazard_formula", "unit_id", "frailty"
        return
    yield case.schemes[-1], "no_covariates"
    yield late, "sampling_weights", "offset", "fixed_coefficient", "second_formula"
    if "threshold" in case.options:
        yield ("hazard_formula",)
    elif not case.flexible:
        yield "interval", "hazard_formula", "threshold"
        yield late, "unit_id", "frailty"
    yield ("known_design",)


def _failures_that_level_off():
    time = np.array([1, 2, 3, 4, 5, 6, 8, 10, 13, 19, 60])
    frame = pd.DataFrame({"time": time, "status": time < 60, "freq_weights": [2, 2, *[1] * 8, 8]})
    return Scenario(replace(CASES["Gompertz"], unit=6.0), frame, "1")


def _with_truth(name, *features, **params):
    return built(replace(CASES[name], params=CASES[name].params | params), *features)


def _on_boundary(name, drawn_from, *features):
    """Fit a model to data that lack what it adds."""
    scenario = built(CASES[drawn_from], *features)
    return replace(scenario, case=CASES[name], warns=(survem.BoundaryWarning,))


def _first_interval_without_failures():
    scenario = _with_truth("Piecewise", rate1=0.0)
    return replace(scenario, terms="x", warns=(survem.BoundaryWarning,))


def _without_clustering():
    scenario = built(CASES["Weibull"], "frailty")
    # Every cluster has early and late failures alike.
    frame = scenario.frame.assign(batch=scenario.frame["time"].rank().astype(int) % 3)
    return replace(scenario, frame=frame, warns=(survem.BoundaryWarning,))


#: A boundary must give its warning, and a test checks that what is named infinite is so.
AWKWARD = {
    "WeibullCure: boundary": lambda: _on_boundary("WeibullCure", "Weibull", "complete"),
    "PerturbedWeibull: boundary": lambda: _on_boundary("PerturbedWeibull", "Threshold"),
    "MarshallOlkin: boundary": lambda: _on_boundary("MarshallOlkin", "Freund"),
    "Piecewise: boundary": _first_interval_without_failures,
    "Weibull: frailty, boundary": _without_clustering,
    "Gompertz: no_covariates, infinite lifetime": _failures_that_level_off,
    "Gompertz: hazard_formula, infinite lifetime": lambda: _with_truth(
        "Gompertz", "hazard_formula", rate=1.5, shape=-1.2
    ),
    "WeibullCure: infinite median": lambda: _with_truth("WeibullCure", cure=0.6),
    "LogLogistic: infinite mean": lambda: _with_truth("LogLogistic", shape=0.7),
    "LogLogistic: infinite variance": lambda: _with_truth("LogLogistic", shape=1.5),
    "GeneralizedGamma: no_covariates, infinite mean": lambda: _with_truth(
        "GeneralizedGamma", "complete", "no_covariates", sigma=1.2, q=-1.5
    ),
}

_ALONE = ["right", "right_truncation", "fixed_shape", "hazard_formula", "unit_id", "frailty"]
_FEATURES = [
    (CASES["Weibull"], ("background",)),
    (CASES["WeibullCure"], ("entry", "no_covariates", "background")),
    *((CASES["Weibull"], (name,)) for name in _ALONE),
    (CASES["Weibull"], ("origin_delay",)),
    (CASES["LogNormal"], ("entry", "hazard_formula", "offset", "origin_delay", "max_age")),
    (CASES["LogNormal"], ("entry", "hazard_formula", "unit_id", "frailty")),
    (CASES["Weibull"], ("entry", "sampling_weights", "offset", "fixed_coefficient", "recurrent")),
    (CASES["Gompertz"], ("entry", "hazard_formula", "recurrent", "frailty")),
    *(
        (case, bundle)
        for case in CASES.values()
        for bundle in _bundles(case)
        if not any(refusal(case.name, name) for name in bundle)
    ),
]
_MAKERS = AWKWARD | {
    f"{case.name}: {', '.join(features)}": functools.partial(built, case, *features)
    for case, features in _FEATURES
}
#: The fits of the default run. The rest are ``exhaustive``.
_QUICK = (
    "^Weibull: ((?!.*recurrent).*, |right$)"
    "|^LogNormal: .*hazard_formula, threshold|LogLogistic: infinite mean"
    "|(Gompertz: no|(Causes|MarshallOlkin|PerturbedWeibull): .*no)_covariates|known_design"
)


def each_fit_with(output):
    """Run a check on every fit that has an output."""
    names = (name for name in _MAKERS if not refusal(name, output))
    names = (name for name in names if output != "history" or re.search("unit_id|recurrent", name))
    if output in ("recurrent", "residuals of lifetimes"):
        names = (name for name in names if ("recurrent" in name) == (output == "recurrent"))
    slow = pytest.mark.exhaustive
    marked = [pytest.param(name, marks=[] if re.search(_QUICK, name) else slow) for name in names]
    return pytest.mark.parametrize("name", marked)


each_fit = each_fit_with("predict survival")


@functools.cache
def scenario_of(name):
    """Return a scenario whose fit all the checks share."""
    return _MAKERS[name]()


def offered(name, scenario=None):
    """Return the outputs that a fit does not refuse, for its own scenario or a changed one."""
    outputs = outputs_of(scenario or scenario_of(name))
    return {key: output for key, output in outputs.items() if not refusal(name, key)}


@functools.cache
def tables_of(name):
    """Return the table of each output that a fit offers."""
    return {key: output.table(scenario_of(name).fit) for key, output in offered(name).items()}
