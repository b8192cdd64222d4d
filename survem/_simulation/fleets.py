"""Simulated fleets of units that are repaired and go on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survem._data.design import Design, draw
from survem._data.design_rows import DesignRows
from survem._data.links import LINKS
from survem._data.observations import Observations
from survem._errors import DataError
from survem._families.parameters import FRAILTY
from survem._likelihood.clustered.recurrent import RecurrentLaw
from survem._likelihood.clustered.repairs import Repairs
from survem._likelihood.law import in_rows
from survem._numerics.streams import Streams
from survem._types import Array, Predictors

_NEEDS_AN_END = (
    "Repaired units go on failing, so the design must give each a finite censoring, which is the "
    "age at which its observation ends. It can have no right_truncation."
)


def fleet_options(options: Mapping[str, Any], *values: Any) -> dict[str, Any]:
    """Add the links of a simulated fleet. A variance among the values adds a frailty."""
    if any(not isinstance(options[x], str) or options[x] != "unit" for x in LINKS if x in options):
        raise DataError(
            'A simulated fleet numbers its units in the column "unit", so unit_id= and frailty= '
            f"can name no other. To give each unit a frailty, put {FRAILTY.name} in params."
        )
    frail = any(FRAILTY.name in each for each in values if hasattr(each, "keys"))
    return {**options, **dict.fromkeys(LINKS if frail else ["unit_id"], "unit")}


def periods_of(design: Design, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw from a ``Design`` as from a design function."""
    if design.right_truncation is not None:
        raise DataError(_NEEDS_AN_END)
    end, entry = draw(design.censoring, size, rng, np.inf), draw(design.entry, size, rng, 0.0)
    return pd.DataFrame({"entry": entry, "censoring": np.maximum(end, entry)})


def draw_fleets(
    law: RecurrentLaw, params: Predictors, rows: DesignRows, streams: Streams
) -> tuple[Array, Observations]:
    """Return the unit of each row, and the rows. The units are shared equally among the streams.

    A unit whose observation would end before it begins has no row.
    """
    if np.any(rows.limit < np.inf) or np.any(rows.censoring == np.inf):
        raise DataError(_NEEDS_AN_END)
    parts = []
    shares = np.split(np.arange(len(rows.frame)), streams.count)
    for units, rng in zip(shares, streams.generators, strict=True):
        units = units[rows.censoring[units] > rows.entry[units]]
        periods = Repairs(rows.entry[units], rows.censoring[units], units < 0, units, units)
        if len(units):
            parts.append(law.sampler(periods, in_rows(params, units))(rng)[1])
    if not parts:
        raise DataError("No unit of the design is observed: each is censored by its entry.")
    data = Observations.joined(parts)
    units = np.asarray(data.unit)
    return units, data if FRAILTY in law.parameters else replace(data, cluster=None)
