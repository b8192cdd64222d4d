"""Reading other rows as a fit read its own: their outcomes, covariates and weights."""

from dataclasses import replace
from typing import Any

import numpy as np

from survem._data.request import ORIGIN_KEYWORDS, Request
from survem._data.sample import Sample, read_sample
from survem._errors import DataError
from survem._formula.table import Table
from survem._inference.prediction.request import Reader
from survem._inference.prediction.weights import can_give, own_weights, warn_of_lost_weights
from survem._likelihood.model_frame import ModelFrame

_ONLY_RIGHT = "validate takes only exact and right-censored times without truncation"


def read_held_out(data: ModelFrame, frame: Any, time: Any, status: Any, weights: Any) -> Sample:
    """Return the complete rows. ``time``, ``status`` and ``weights`` replace the model's own."""
    _require_plain_lifetimes(data)
    table = Table.of(frame)
    rows = Reader(data, table.frame, [None], component=data.law.members[0]).rows
    given = _outcome_keywords(data, table, time, status)
    if weights is None and (weights := own_weights(data, table.names)) is None:
        warn_of_lost_weights(data, table.index, "weights")
    given["sampling_weights" if data.sampled else "freq_weights"] = weights
    if rows.missing.all() and len(table):
        raise DataError("Every row of data has a missing covariate, so none can be validated.")
    labels = {"cause": given.pop("cause")} if "cause" in given else {}
    request = Request(table, [data.time_names[0] if time is None else time], None, None)
    given |= {"subset": ~rows.missing, "missing": "drop", "time_unit": data.time_unit}
    sample = read_sample(request, given, labels=labels)
    _require_right_censoring(sample)
    kept = np.asarray(sample.table.rows)
    return replace(
        sample,
        covariates={name: design[:, kept] for name, design in rows.covariates.items()},
        dropped=np.setdiff1d(np.arange(len(table)), kept),
    )


def _require_plain_lifetimes(data: ModelFrame) -> None:
    if len(data.law.members) > 1:
        raise DataError("validate takes one lifetime in each row, so it does not apply to pairs.")
    for keyword in ("recurrent", "unit_id", "design", *ORIGIN_KEYWORDS):
        if data.options.get(keyword) is not None:
            raise DataError(
                f"validate does not apply to a model with {keyword}=. It needs each row to be the "
                "whole life of one unit, observed from a known origin."
            )


def _outcome_keywords(data: ModelFrame, table: Table, time: Any, status: Any) -> dict[str, Any]:
    """Return the keywords that say how each row ended, as the model was given them."""
    # A Series keeps its name through arithmetic, so only a formula vouches for the names.
    if data.formula is None and time is None:
        raise DataError(
            "The model was made from arrays, so validate cannot tell which columns hold the "
            "outcome. Give time= and status=."
        )
    given: dict[str, Any] = dict(data.outcome_names or {})
    if status is not None:
        given |= {"status": status, "upper": None}
    elif data.outcome_names is None or (data.formula is None and {"status", "upper"} & {*given}):
        raise DataError("This fit does not know which column holds the status. Give status=.")
    for keyword in ("entry", "right_truncation"):
        # Rows that lack the column are not truncated.
        if keyword in given and not can_give(table.names, given[keyword]):
            del given[keyword]
    if data.options.get("frailty") in table.names:
        given["frailty"] = data.options["frailty"]
    return given


def _require_right_censoring(sample: Sample) -> None:
    data, (entry, limit) = sample.data, sample.data.window()
    for keyword, rows, fault in (
        ("upper", data.failed & ~data.exact, "is left- or interval-censored"),
        ("entry", entry > 0, "enters late"),
        ("right_truncation", limit < np.inf, "is right-truncated"),
    ):
        if keyword in sample.others:
            sample.others[keyword].forbid(rows, fault, f"{_ONLY_RIGHT}. Validate on other data.")
    if not data.counts.any():
        raise DataError("The weights are all 0, so there is nothing to validate.")
