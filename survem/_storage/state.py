"""Models and results as dictionaries. Their keys, here and in ``names``, are the file format."""

from typing import Any

import numpy as np

from survem._data.observations import Observations
from survem._estimators.estimate import Effort, Estimate, QuasiStatistics
from survem._estimators.methods import Settings
from survem._families.parameters import LINEAR_PREDICTOR, SCALE, TIME_SHIFT, Boundary
from survem._formula.offsets import OFFSET
from survem._inference.fit import Findings, Fit
from survem._inference.limit_fit import LimitFit
from survem._inference.null_model import without_rows
from survem._likelihood.basis import Basis
from survem._likelihood.known_terms import free_columns
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.louis import LouisInformation
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.recession import Cone
from survem._likelihood.totals import Counts
from survem._storage import names
from survem._storage.definitions import locate, name_of
from survem._storage.designs import terms_from, terms_state

State = dict[str, Any]

#: Stands for the complete data that a model has unless it is told otherwise.
_OWN = "the model's own"


def state_of(saved: ModelFrame | Fit) -> State:
    """Describe a model's data, or a fit with them."""
    if isinstance(saved, ModelFrame):
        return {"model": _model_state(saved), "fit": None}
    saved = without_rows(saved) if saved.data.partitioned else saved
    return {"model": _model_state(saved.data), "fit": _fit_state(saved)}


def migrated(state: State, version: int) -> State:
    """Bring the state of an earlier format version up to date."""
    model, fit = state["model"], state["fit"]
    if version < 2:
        model["counts"] = model.pop("census")
        model |= {"sampled": False, "ceilings": {}, "offsets": {}, "entry_name": None, "means": {}}
        model["counts"]["linked"] = {}
        kinds = model["counts"]["counts"]
        no_failure = ("Right-censored", "Both censored", "No information")
        model["counts"]["failures"] = model["nobs"] - sum(kinds.get(kind, 0) for kind in no_failure)
    if version < 2 and fit is not None:
        # Version 1 timed the search and the method together, and counted no passes.
        effort: State = dict.fromkeys(
            ("evaluations", "search_evaluations", "search_seconds"), np.nan
        )
        effort |= {"seconds": fit.pop("seconds"), "start": "an unrecorded start"}
        fit |= {"effort": effort, "overshoot": None, "use_t": False, "llnull": None}
        fit |= {"boundary": fit.pop("face"), "diagnostics": fit.pop("cautions")}
    if version < 3 and fit is not None:
        # The complete data were never chosen automatically: they were the user's, or the model's.
        is_em = fit["settings"]["method"] in ("em", "ecm")
        fit["latent"] = fit["settings"]["latent"] or (_OWN if is_em or fit["information"] else None)
    if version < 4 and fit is not None:
        fit["cones"] = {}
    return state


def from_state(state: State) -> Any:
    """Return the model, or the results, that a state describes."""
    cls = locate(*state["model"]["class"])
    data = _model_from(state["model"], cls)
    return cls.restored(data, state["fit"] and _fit_from(state["fit"], data))


def _model_state(data: ModelFrame) -> State:
    rows = data.likelihood if data.in_memory else None
    return {
        "class": name_of(data.specification.model),
        "options": data.options,
        "fixed": data.fixed,
        "terms": {name: terms_state(terms, rows is None) for name, terms in data.terms.items()},
        "bases": {
            slot.parameter.name: names.BASIS.of(basis)
            for _, slot, basis in data.layout.with_covariates
        },
        **names.MODEL.of(data),
        "offsets": data.layout.offsets,
        "counts": names.COUNTS.of(data.counts),
        "rows": rows
        and {
            "data": names.OBSERVATIONS.of(rows.data),
            "covariates": dict(rows.covariates),
            "labels": data.labels(),
            "roles": data.roles,
            "links": dict(data.links),
        },
    }


def _model_from(state: State, cls: Any) -> ModelFrame:
    terms = {name: terms_from(saved) for name, saved in state["terms"].items()}
    # The main formula is no entry of formulas=.
    formulas = set(terms) - {SCALE.name, TIME_SHIFT.name, LINEAR_PREDICTOR.name, OFFSET}
    specification = cls.specify(state["fixed"], formulas, state["options"])
    law, columns = specification.law, free_columns(specification, terms)
    bases = {name: Basis(**names.BASIS.arguments(x)) for name, x in state["bases"].items()}
    layout = Layout(law, specification.fixed, columns, bases, state["offsets"])
    fields = names.MODEL.arguments(state)
    if rows := state["rows"]:
        data = Observations(**names.OBSERVATIONS.arguments(rows["data"]))
        fields["stored_likelihood"] = Likelihood(law, layout, data, rows["covariates"])
        fields.update(labels=rows["labels"].copy, roles=rows["roles"], links=rows.get("links", {}))
    counts = Counts(**names.COUNTS.arguments(state["counts"]))
    return ModelFrame(specification, layout, terms=terms, known_counts=counts, **fields)


def _fit_state(fit: Fit) -> State:
    estimate, findings = fit.estimate, fit.findings
    cones = fit.layout.cones if isinstance(fit, LimitFit) else {}
    return {
        **names.ESTIMATE.of(estimate),
        **names.FIT.of(fit),
        "boundary": names.BOUNDARY.of(estimate.boundary),
        "held": sorted(estimate.held),
        "settings": names.SETTINGS.of(fit.settings) | {"options": dict(fit.settings.options)},
        "effort": names.EFFORT.of(estimate.effort),
        "quasi": names.QUASI.of(fit.quasi),
        "profiled": findings.profiled,
        "information": names.INFORMATION.of(findings.information),
        "llnull": findings.llnull,
        "latent": findings.latent,
        "cones": {name: names.CONE.of(cone) for name, cone in cones.items()},
    }


def _fit_from(state: State, data: ModelFrame) -> Fit:
    def record(key: str, cls: Any, fields: names.Fields) -> Any:
        return state[key] and cls(**fields.arguments(state[key]))

    estimate = Estimate(
        boundary=record("boundary", Boundary, names.BOUNDARY),
        held=frozenset(state["held"]),
        effort=record("effort", Effort, names.EFFORT),
        quasi=record("quasi", QuasiStatistics, names.QUASI),
        **names.ESTIMATE.arguments(state),
    )
    information = record("information", LouisInformation, names.INFORMATION)
    latent = data.law.latent if state["latent"] == _OWN else state["latent"]
    fit = Fit(
        data,
        estimate,
        settings=record("settings", Settings, names.SETTINGS),
        findings=Findings(state["profiled"], information, state["llnull"], latent),
        **names.FIT.arguments(state),
    )
    cones = {name: Cone(**names.CONE.arguments(x)) for name, x in state["cones"].items()}
    return LimitFit.at(fit, cones) if cones else fit
