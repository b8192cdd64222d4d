"""What a fitted distribution is made from, so that it can be saved and serve as a delay."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from survem._families.lifetime import Lifetime
from survem._families.parametric import FamilyLifetime
from survem._formula.offsets import OFFSET
from survem._likelihood.model_frame import ModelFrame
from survem._types import Array, Predictors


class Source(NamedTuple):
    """A model's class and arguments, with the link values and the component of a distribution."""

    model: Any
    fixed: dict[str, float]
    formulas: list[str]
    options: dict[str, Any]
    time_unit: str | None
    params: list[Any]
    component: Any

    @classmethod
    def of(cls, data: ModelFrame, params: Predictors, component: Any) -> Source:
        """Describe a distribution of a fit."""
        formulas = sorted(set(data.terms) - {data.law.main, OFFSET})
        model = data.specification.model
        return cls(model, data.fixed, formulas, data.options, data.time_unit, [*params], component)

    @property
    def is_single(self) -> bool:
        """Whether it is the distribution of one row, which has all its covariates."""
        return all(np.size(each) == 1 and not np.isnan(each).any() for each in self.params)

    def first_row(self) -> Source:
        """Return the source of the first row's distribution, whose parameters are numbers."""
        return self._replace(params=[np.float64(np.ravel(each)[0]) for each in self.params])

    def lifetime(self) -> Lifetime:
        """Make the distribution again."""
        law = self.model.specify(self.fixed, self.formulas, self.options).law
        return law.lifetime(list(map(np.float64, self.params)), self.component)


def breaks_of(lifetime: Lifetime) -> Iterator[Array]:
    """Yield the times at which one distribution is known not to have a smooth density."""
    yield from (lifetime.time_at(np.array(level)) for level in (0.0, -np.inf))
    if isinstance(lifetime, FamilyLifetime):
        yield from map(np.exp, lifetime.family.kinks)
    for part in lifetime.parts:
        yield from breaks_of(part)
