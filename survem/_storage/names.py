"""The names that a saved file holds, and what each stands for in today's source.

The names on the left belong to the file format, and never change. When the source renames
something, only the right side changes. A new field needs a new ``FORMAT_VERSION``, and a default
for the older versions in ``migrated``.

Files also hold some values that users see: the names of the public classes and of the parameters,
and the labels of the summary's counts. The fixtures of each version keep those from changing.
"""

import importlib
import re
from collections.abc import Mapping
from typing import Any

from survem._formula.evaluator import ARRAY, NUMBERS, NUMERALS, PLAIN


class Fields:
    """The keys of one saved record. A keyword gives the attribute where its name differs."""

    def __init__(self, *keys: str, **renamed: str) -> None:
        self._attributes = dict(zip(keys, keys, strict=True)) | renamed

    def of(self, record: Any) -> Any:
        """Return a record's attributes under their saved keys. None stays None."""
        if record is None:
            return None
        return {key: getattr(record, name) for key, name in self._attributes.items()}

    def arguments(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        """Return the saved values under the names of their attributes."""
        return {name: saved[key] for key, name in self._attributes.items() if key in saved}


MODEL = Fields(
    *("formula", "time_names", "time_unit", "nobs", "n_dropped", "notes", "sampled", "ceilings"),
    *("entry_name", "means", "weights_name", "outcome_names", "warnings"),
)
COUNTS = Fields("counts", "fingerprint", "measure", "failures", linked="clustered")
OBSERVATIONS = Fields(
    "lower", "upper", "entry", "limit", "weight", "unit", "cluster", "delay", marks="candidate_sets"
)
SOURCE = Fields("model", "fixed", "formulas", "options", "time_unit", "params", "component")
BASIS = Fields("centre", "rotation", "offset", "coefficients", "has_level", "removed_mean")
TERMS = Fields("formula", "names", "inputs", "intercept", "dropped", "plausible")
EXPRESSION = Fields("kinds", "constants", "size", "copies_rows", "may_mix_rows", "only_for")

FIT = Fields("covariance", "cov_type", "n_groups", "diagnostics", "use_t")
ESTIMATE = Fields("path", "values", "hessian", "converged", "overshoot")
BOUNDARY = Fields("held", "description", "unbounded", "unidentified", "clear_below")
SETTINGS = Fields(
    "method", "maxiter", "tol", "accelerate", "latent", "options", "search", "safeguard"
)
EFFORT = Fields("evaluations", "seconds", "search_evaluations", "search_seconds", "start")
CONE = Fields("null", "normals", "required")
QUASI = Fields("quasi_llf", "dispersion", "by_likelihood")
INFORMATION = Fields("complete", "missing", "score")

#: The functions that a formula's generated code calls.
FUNCTIONS = {
    "_as_numbers": NUMBERS,
    "_as_numerals": NUMERALS,
    "_as_plain": PLAIN,
    "_as_array": ARRAY,
}

#: The built-in families, by the public model that has each.
FAMILIES = (
    *("Weibull", "Exponential", "Gamma", "LogNormal", "LogLogistic"),
    *("GeneralizedGamma", "Gompertz", "WeibullExtension"),
    *("RoystonParmar", "PiecewiseExponential"),
)
#: Version 2 saved a family by the path of its class.
VERSION_2_FAMILIES = {
    "survem._families.weibull.WeibullFamily": "Weibull",
    "survem._families.exponential.ExponentialFamily": "Exponential",
    "survem._families.gamma.GammaFamily": "Gamma",
    "survem._families.lognormal.LogNormalFamily": "LogNormal",
    "survem._models.loglogistic.LogLogisticFamily": "LogLogistic",
    "survem._models.generalized_gamma.GeneralizedGammaFamily": "GeneralizedGamma",
    "survem._models.gompertz.GompertzFamily": "Gompertz",
    "survem._models.extension.ExtensionFamily": "WeibullExtension",
}


def own_family(name: str) -> Any:
    """Return the built-in family that has a saved name."""
    return getattr(importlib.import_module("survem"), name).family


def family_class(name: str) -> type:
    """Return the class of that family."""
    return type(own_family(name))


def translated(code: str, names: Mapping[str, str]) -> str:
    """Rename the functions that some generated code calls."""
    return re.sub(r"\b_\w+(?=\()", lambda found: names.get(found[0], found[0]), code)
