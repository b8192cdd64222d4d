"""Fits of many samples: together where Newton-Raphson is enough, and else one at a time."""

from typing import cast

import numpy as np

from survem._estimators.methods import Settings
from survem._estimators.newton_steps import TOLERANCE
from survem._estimators.problem import Problem
from survem._estimators.search import OwnSearch
from survem._estimators.stacked import StackedRuns, maximise_each
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.single import FamilyLaw
from survem._likelihood.stack import Samples, is_worth_stacking, stack_of
from survem._types import Array


def may_stack(template: Likelihood, settings: Settings, n_rows: float, from_start: bool) -> bool:
    """Tell whether a single fit would be one run of Newton-Raphson, as a rule."""
    return (
        settings == Settings(tol=settings.tol)
        and is_worth_stacking(template, n_rows)
        and template.layout.end_point is None
        and not (template.law.thresholds or isinstance(template.law, OwnSearch))
        and (from_start or isinstance(template.law, FamilyLaw))
    )


def fit_together(
    template: Likelihood, samples: Samples, settings: Settings, start: Array | None = None
) -> StackedRuns | None:
    """Fit the samples at once, if they can be. Those that do not converge need a single fit."""
    layout, n_rows = template.layout, len(samples.rows) / samples.size
    if not (n_rows and may_stack(template, settings, n_rows, start is not None)):
        return None
    if start is not None:
        starts = np.tile(start, (samples.size, 1))
    elif not layout.offsets and (
        point := cast(FamilyLaw, template.law).only_start(samples, layout.known)
    ):
        starts = layout.at(point, samples.size)
    else:
        return None
    stack, coordinates = stack_of(template, samples), Problem(template).coordinates
    return maximise_each(stack, coordinates, starts, settings.tol or TOLERANCE)


def left_over(found: StackedRuns | None, samples: Samples) -> list[int]:
    """List the samples that need a single fit."""
    return list(range(samples.size)) if found is None else np.flatnonzero(~found.converged).tolist()
