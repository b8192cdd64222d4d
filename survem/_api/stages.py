"""The two stages of building a law that all models share.

``LifetimeModel.specify`` builds every law in four stages:

    baseline families -> transforms -> combination -> how the rows were observed

A model supplies its baseline families, or how they combine, or both. The transforms (proportional
hazards and a threshold) and the observation of the rows (``unit_id``, ``frailty`` and
``recurrent``) are here.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from survem import _advice
from survem._data.links import LINKS
from survem._errors import DataError
from survem._families.full import FullFamily
from survem._families.parameters import HAZARD, THRESHOLD
from survem._families.wrapped import ProportionalHazards, Threshold
from survem._likelihood.clustered.frailty import FrailtyLaw
from survem._likelihood.clustered.law import HistoryLaw
from survem._likelihood.clustered.recurrent import RecurrentFrailtyLaw, RecurrentLaw
from survem._likelihood.constituent import Constituent
from survem._likelihood.law import Law
from survem._likelihood.single import SingleLaw
from survem._likelihood.specification import require_time


class Arguments(NamedTuple):
    """What a model was given, apart from its rows. A stage may add to ``fixed``."""

    fixed: dict[str, Any]
    #: The parameters that have formulas of their own.
    formulas: Collection[str]
    options: Mapping[str, Any]


def has_threshold(options: Mapping[str, Any]) -> bool:
    """Tell whether ``threshold=`` is True or a number. 0 is a known threshold."""
    given = options.get(THRESHOLD.name)
    return bool(given) if isinstance(given, bool | np.bool_ | None) else True


def is_recurrent(options: Mapping[str, Any]) -> bool:
    """Tell whether ``recurrent=`` is True."""
    given = options.get("recurrent")
    if not isinstance(given, bool | np.bool_ | None):
        raise DataError("recurrent must be True or False. Name the units with unit_id=.")
    return bool(given)


def transformed(baseline: Constituent, arguments: Arguments) -> FullFamily:
    """Apply any hazard formula and any threshold. A known threshold is added to ``fixed``."""
    fixed, formulas, options = arguments
    family, name = baseline.family, baseline.name(THRESHOLD.name)
    if HAZARD.name in formulas or baseline.name(HAZARD.name) in formulas:
        family = ProportionalHazards(family)
    if not has_threshold(options):
        return family
    if not family.stretches_time:
        raise DataError(
            f"threshold= cannot be combined with {baseline.family.name}, whose own hazard can be "
            "near 0 at first. Leave threshold= out, or subtract a known threshold from the times."
        )
    given = options[THRESHOLD.name]
    is_known = not isinstance(given, bool | np.bool_)
    if is_known and fixed.setdefault(name, require_time("threshold", given)) != given:
        raise DataError("threshold and fixed give different thresholds. Keep one of them.")
    return Threshold(family, fixed.get(name))


def observed(law: Law, options: Mapping[str, Any]) -> Law:
    """Return the law of rows that are pieces of units, or that share a frailty, if they are."""
    if has_threshold(options) and not law.thresholds:
        raise DataError(f"threshold= {_advice.TRANSFORMS}")
    recurrent = is_recurrent(options)
    keyword = "recurrent" if recurrent else next((x for x in LINKS if x in options), None)
    if keyword is None:
        return law
    if law.thresholds:
        raise DataError("threshold= cannot be combined with unit_id=, frailty= or recurrent=.")
    if not isinstance(law, SingleLaw):
        raise DataError(f"{keyword}= applies only to continuous models with one component.")
    if recurrent and "unit_id" not in options:
        raise DataError(
            "recurrent=True needs unit_id=, which says whose event each row is. If all the rows "
            "are of one system, give unit_id=1."
        )
    if recurrent:
        return (RecurrentFrailtyLaw if "frailty" in options else RecurrentLaw)(law.family)
    return FrailtyLaw(law.family) if "frailty" in options else HistoryLaw(law.family)
