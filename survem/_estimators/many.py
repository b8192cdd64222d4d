"""Fits of many samples: together where Newton-Raphson is enough, and else one at a time."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple, cast

import numpy as np

from survem._estimators.estimation import Settings
from survem._estimators.newton_steps import TOLERANCE
from survem._estimators.problem import Problem
from survem._estimators.search import OwnSearch
from survem._estimators.stacked import Maxima, maximise_each
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.single import FamilyLaw
from survem._likelihood.stack import Samples, Stack, is_worth_stacking, stack_of
from survem._likelihood.sums import Derivatives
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
    template: Likelihood,
    samples: Samples,
    settings: Settings,
    start: Array | None = None,
    evaluations: Array | None = None,
) -> Maxima | None:
    """Fit the samples at once, if they can be. Those that do not converge need a single fit.

    If ``evaluations`` is given, each sample's likelihood evaluations are added to it.
    """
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
    if evaluations is not None:
        stack = _Counted(stack, evaluations, np.arange(samples.size))
    return maximise_each(stack, coordinates, starts, settings.tol or TOLERANCE)


class _Counted(NamedTuple):
    """A stack that counts the evaluations of each of its samples, which have these numbers."""

    stack: Stack
    evaluations: Array
    numbers: Array

    def evaluate(self, thetas: Array, held: Collection[str]) -> Derivatives:
        self.evaluations[self.numbers] += 1
        return self.stack.evaluate(thetas, held)

    def take(self, keep: Array) -> Stack:
        return _Counted(self.stack.take(keep), self.evaluations, self.numbers[keep])


def left_over(found: Maxima | None, samples: Samples) -> list[int]:
    """List the samples that need a single fit."""
    return list(range(samples.size)) if found is None else np.flatnonzero(~found.converged).tolist()
