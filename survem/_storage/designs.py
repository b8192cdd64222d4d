"""The coding of a formula's terms as plain data, since patsy's own cannot be pickled.

What each stateful term learned is kept, so no frame is needed to rebuild it.
"""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

import patsy

from survem._data.expressions import PATSY_NAMES
from survem._data.terms import Terms
from survem._storage.plain import locate, name_of


def terms_state(terms: Terms) -> dict[str, Any]:
    """Describe terms without patsy's objects."""
    info = terms.info
    return {
        "formula": terms.formula,
        "names": terms.names,
        "inputs": terms.inputs,
        "intercept": terms.intercept,
        "dropped": terms.dropped,
        # A stateful transform is in the code as the object that it made, not by its name.
        "variables": {
            name: value
            for name, value in terms.variables.items()
            if not hasattr(value, "__patsy_stateful_transform__")
        },
        "coding": None if info is None else _coding_state(info),
    }


def _coding_state(info: patsy.DesignInfo) -> dict[str, Any]:
    factors = {
        factor.code: {
            "type": known.type,
            "num_columns": known.num_columns,
            "categories": known.categories,
            "eval_code": known.state["eval_code"],
            "transforms": {
                name: (name_of(type(each)), vars(each))
                for name, each in known.state["transforms"].items()
            },
        }
        for factor, known in info.factor_infos.items()
    }
    terms = [
        {
            "factors": [factor.code for factor in term.factors],
            "parts": [_part_state(part) for part in parts],
        }
        for term, parts in info.term_codings.items()
    ]
    return {"columns": info.column_names, "factors": factors, "terms": terms}


def _part_state(part: patsy.SubtermInfo) -> dict[str, Any]:
    contrasts = {
        factor.code: (each.matrix, list(each.column_suffixes))
        for factor, each in part.contrast_matrices.items()
    }
    return {
        "factors": [factor.code for factor in part.factors],
        "contrasts": contrasts,
        "num_columns": part.num_columns,
    }


def terms_from(state: dict[str, Any]) -> Terms:
    """Invert ``terms_state``."""
    info = state["coding"] and _coding_from(
        state["coding"], patsy.EvalEnvironment([state["variables"], PATSY_NAMES])
    )
    return Terms(
        state["formula"],
        state["names"],
        state["inputs"],
        state["intercept"],
        info,
        state["variables"],
        state["dropped"],
    )


def _coding_from(state: dict[str, Any], environment: patsy.EvalEnvironment) -> patsy.DesignInfo:
    factors = {code: patsy.EvalFactor(code) for code in state["factors"]}
    infos = {}
    for code, known in state["factors"].items():
        transforms = {name: _instance(*saved) for name, saved in known["transforms"].items()}
        memory = {
            "eval_code": known["eval_code"],
            "eval_env": environment,
            "transforms": transforms,
        }
        infos[factors[code]] = patsy.FactorInfo(
            factors[code], known["type"], memory, known["num_columns"], known["categories"]
        )
    codings = OrderedDict()
    for term in state["terms"]:
        codings[patsy.Term([factors[code] for code in term["factors"]])] = [
            patsy.SubtermInfo(
                [factors[code] for code in part["factors"]],
                {
                    factors[code]: patsy.ContrastMatrix(*saved)
                    for code, saved in part["contrasts"].items()
                },
                part["num_columns"],
            )
            for part in term["parts"]
        ]
    return patsy.DesignInfo(state["columns"], infos, codings)


def _instance(names: tuple[str, str], attributes: dict[str, Any]) -> Any:
    instance = object.__new__(locate(*names))
    vars(instance).update(attributes)
    return instance
