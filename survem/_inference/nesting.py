"""Whether one model is nested in another, which decides the null distribution of their test.

If the restriction is interior, the likelihood ratio is chi-square. If it puts one parameter on its
boundary, the ratio is an equal mixture of two chi-squares. If it leaves a parameter unidentified,
as when a component vanishes, the nesting is irregular, and only a bootstrap gives a p-value.
"""

import numpy as np
import pandas as pd

from survem._errors import DataError
from survem._families.parameters import HAZARD, Nesting
from survem._likelihood.hazard_intercept import needs_intercept
from survem._likelihood.layout import offset_of
from survem._likelihood.model_frame import ModelFrame


def nesting(full: ModelFrame, restricted: ModelFrame) -> Nesting:
    """Classify how the restricted model is nested, or raise a ``DataError`` if it is not."""
    wide, narrow = full.layout.by_name, restricted.layout.by_name
    depth = full.law.nesting_of(restricted.law)
    # The values that the restricted model gives to the full one's parameters.
    given = {
        name: restricted.fixed.get(name) if name in narrow else slot.parameter.left_out
        for name, slot in wide.items()
    }
    differs = any(
        given[name] != value and (name in narrow or given[name] is not None)
        for name, value in full.fixed.items()
        if name in wide
    )
    # A special case is no longer within a family that has the parameter of that case fixed.
    differs |= depth is Nesting.INTERIOR and any(
        given[name] is None and name not in narrow and not wide[name].parameter.is_end_point
        for name in set(wide) & set(full.fixed)
    )
    differs |= any(
        slot.parameter.at_zero
        and slot.parameter.left_out == 0
        and slot.known != -np.inf
        and name not in wide
        for name, slot in narrow.items()
    )
    differs |= not _same_origins(full, restricted)
    if depth is None or differs or not _terms_within(full, restricted):
        raise DataError(
            f"This {restricted.title} fit is not nested in this {full.title} "
            "fit. survem.compare ranks such models by AIC."
        )
    free = {name: slot for name, slot in wide.items() if slot.known is None}
    zeros = [slot.parameter.at_zero or 0 for name, slot in free.items() if given[name] == 0]
    # Under the null, an end point or a vanished component's coefficients are not identified.
    lost_coefficients = any(
        slot.basis and (given[name] == np.inf or (given[name] == 0 and slot.parameter.at_zero))
        for name, slot in free.items()
    )
    end_point = full.layout.end_point
    # Nor is the hazard's intercept, in a special case that holds the multiples of its hazard.
    lost_intercept = any(
        _has_intercept(full, name) and _absorbs_constant(restricted, name)
        for name in full.law.hazards
    )
    if lost_coefficients or lost_intercept:
        return Nesting.IRREGULAR
    if end_point and (zeros or not restricted.layout.end_point):
        return Nesting.IRREGULAR
    return Nesting(min(depth + sum(zeros), Nesting.IRREGULAR))


def _same_origins(full: ModelFrame, restricted: ModelFrame) -> bool:
    """Tell whether two models have the same delays and max_age, as far as can be seen."""
    if full.law.origin != restricted.law.origin:
        return False
    if not (full.in_memory and restricted.in_memory):
        return True
    scales = (each.likelihood.data.delay for each in (full, restricted))
    one, other = (np.sort([] if each is None else each) for each in scales)
    return np.array_equal(one, other)


def _has_intercept(data: ModelFrame, hazard: str) -> bool:
    slot = data.layout.by_name.get(hazard)
    return slot is not None and slot.level is not None


def _absorbs_constant(data: ModelFrame, hazard: str) -> bool:
    """Tell whether the family that a hazard parameter would multiply holds those multiples."""
    owners = [x for x in data.law.constituents if x.name(HAZARD.name) == hazard]
    return all(each.holds_multiples for each in owners)


def _terms_within(full: ModelFrame, restricted: ModelFrame) -> bool:
    """Tell whether the restricted designs lie in the column space of the full ones.

    They do if least squares leaves no residual, on up to about 5,000 of the rows.
    """
    if not (full.in_memory and restricted.in_memory) or not np.array_equal(
        full.likelihood.data.lower, restricted.likelihood.data.lower
    ):
        # Without the rows, or with the rows in another order, the user is taken on trust.
        return True
    wide, narrow = full.likelihood, restricted.likelihood
    if narrow.data.cluster is not None and not np.array_equal(
        *(pd.factorize(np.asarray(each.data.cluster).ravel())[0] for each in (wide, narrow))
    ):
        return False
    rows = slice(None, None, max(1, len(wide.data) // 5000))
    designs = wide.layout.designs(wide.covariates, rows)
    spans = {
        slot.parameter.name: designs[number] for number, slot, _ in wide.layout.with_covariates
    }
    for name in {*narrow.layout.by_name, *(set(wide.layout.offsets) - {wide.law.main})}:
        same = wide.law.main if name == narrow.law.main else name
        none = np.zeros((1, len(wide.data)))
        # The restricted model's known part, minus the full one's, must lie in that space too.
        known = narrow.covariates.get(offset_of(name), none) - wide.covariates.get(
            offset_of(same), none
        )
        if narrow.law.stretches_time(name) != wide.law.stretches_time(same):
            # The two known parts are on different scales, so they do not cancel.
            known = np.vstack([known, wide.covariates.get(offset_of(same), none)])
        design = np.vstack([narrow.covariates.get(name, none), known])
        own, span = design[:, rows].T, spans.get(same, none[:0, rows]).T
        if _has_intercept(full, name) or not needs_intercept(narrow.law, name):
            # The full model can absorb a constant.
            own, span = own - design[:, 0], np.column_stack([np.ones(len(own)), span])
        left = own - span @ np.linalg.lstsq(span, own, rcond=None)[0]
        if np.any(np.abs(left).max(axis=0) > 1e-6 * np.abs(own).max(axis=0) + 1e-12):
            return False
    return True
