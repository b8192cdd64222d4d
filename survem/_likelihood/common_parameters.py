"""One model of several groups, in which only some parameters are common to all of them.

Each other entry of ``params`` has a copy for every group. That is a regression: the parameter's
design column, or a column of ones, is multiplied by each group's indicator. So every estimator and
every kind of confidence bound applies to the joint model as it is.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survem._errors import DataError, listing, require_choice
from survem._formula.terms import Terms
from survem._likelihood.known_terms import formulas_by_parameter, free_columns
from survem._likelihood.layout import Slot
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import ModelFrame
from survem._limits import COEFFICIENTS, require_at_most
from survem._types import Array

_DESIGN_CELLS = 200_000_000


class CommonParameters:
    """Which of a model's ``params`` are common, as the mask ``common``."""

    def __init__(self, data: ModelFrame, given: Any) -> None:
        self._data, layout = data, data.layout
        if not np.iterable(given) or isinstance(given, Mapping):
            raise DataError(
                f'common must be a list of parameters, such as ["shape"], not {given!r}. For a '
                "known value, give fixed= to the model."
            )
        # The name of a parameter that has a formula stands for all its coefficients.
        places = {name: slot.place for name, slot in layout.by_name.items() if slot.known is None}
        places |= {name: slice(i, i + 1) for i, name in enumerate(layout.names)}
        self.common = np.zeros(layout.size, bool)
        for name in [given] if isinstance(given, str) else given:
            if isinstance(name, str) and name in data.fixed:
                raise DataError(
                    f"{name!r} is fixed, so all groups have it. Leave it out of common."
                )
            require_choice("parameter in common,", name, places)
            self.common[places[name]] = True
        self.names = [name for name, x in zip(layout.names, self.common, strict=True) if x]
        self._varying = [slot for slot in layout.slots if not self.common[slot.place].all()]
        parameters = [slot.parameter for slot in self._varying]
        if single := [x.name for x in parameters if x.is_end_point or not x.takes_covariates]:
            raise DataError(
                f"With common=, {listing(single)} cannot differ between the groups, because it "
                "takes no covariates. Add it to common, or leave common out."
            )

    def _lines(self, slot: Slot, covariates: Mapping[str, Array], count: int) -> Array:
        return covariates.get(slot.parameter.name, np.ones((1, count)))

    def _entries(self, slot: Slot, size: int) -> Iterator[tuple[int, int]]:
        """Yield the column and the group of each of a slot's joint coefficients."""
        for column, is_common in enumerate(self.common[slot.place]):
            yield from ((column, group) for group in range(1 if is_common else size))

    def positions(self, size: int) -> Array:
        """Return where each of so many groups has its ``params`` among the joint ones."""
        widths = np.where(self.common, 1, size)
        return np.cumsum(widths) - widths + np.outer(np.arange(size), ~self.common)

    def covariates(self, plain: Mapping[str, Array], groups: Array, size: int) -> dict[str, Array]:
        """Return the joint designs of rows that belong to the groups of these numbers."""
        joint = dict(plain)
        for slot in self._varying:
            lines, common = self._lines(slot, plain, len(groups)), self.common[slot.place]
            joint[slot.parameter.name] = np.array(
                [
                    lines[column] * (common[column] | (groups == group))
                    for column, group in self._entries(slot, size)
                ]
            )
        return joint

    def model(self, positions: Array, groups: Array, labels: Sequence[Hashable]) -> ModelFrame:
        """Return the joint model of some rows. ``groups`` numbers each row's label."""
        data, size = self._data, len(labels)
        n_parameters, fix = (
            self.positions(size).max() + 1,
            "Merge some groups, or leave common out.",
        )
        require_at_most(
            "The number of parameters of all the groups", n_parameters, COEFFICIENTS, fix
        )
        require_at_most("The size of their design", n_parameters * len(groups), _DESIGN_CELLS, fix)
        columns, terms = free_columns(data.specification, data.terms), dict(data.terms)
        formulas = formulas_by_parameter(data.law, data.terms)
        # Each parameter gets a formula of its own, in place of any that several share.
        for name, formula in formulas.items():
            terms[name] = replace(data.terms[formula], names=columns[name], info=None)
        for slot in self._varying:
            name = slot.parameter.name
            own = columns.get(name, ["Intercept"])
            common = self.common[slot.place]
            names = [
                own[i] + f"[{labels[g]}]" * (not common[i]) for i, g in self._entries(slot, size)
            ]
            if name in data.law.hazards and own[0] == "Intercept":
                # By this name a hazard is known to have a constant.
                names[0] = "Intercept"
            terms[name] = replace(terms.get(name, Terms(None, [], [])), names=names)
        with_formulas = {x.parameter.name for x in self._varying} | set(formulas)
        specification = data.specification.model.specify(
            data.fixed, with_formulas - {data.law.main}, data.options
        )
        own_rows = rows_at(data.likelihood, positions)
        covariates = self.covariates(own_rows.covariates, groups, size)
        rows = Likelihood(specification.law, data.layout, own_rows.data, covariates)
        unlaid = data.keeping(positions, rows, specification=specification, terms=terms)
        return unlaid.subset(np.arange(len(positions)))

    def redundant(self, positions: Array) -> str | None:
        """Name a coefficient of a group's own that the group's rows cannot identify."""
        likelihood, layout = self._data.likelihood, self._data.layout
        for slot in (slot for slot in self._varying if slot.basis is not None):
            (own,) = np.nonzero(~self.common[slot.place])
            lines = likelihood.covariates[slot.parameter.name][np.ix_(own, positions)]
            for count in range(1, len(own) + 1):
                if np.linalg.matrix_rank(_unit_lines(lines[:count])) < count:
                    return layout.names[slot.place.start + own[count - 1]]
        return None

    @property
    def frees_lifetimes(self) -> bool:
        """Whether a group's own parameters can make its lifetimes endless, whatever the others."""
        law, slots = self._data.law, self._data.layout.slots
        timing = [x for x in slots if x.parameter.is_log_time or x.parameter.is_log_rate]
        timing = [x for x in timing if not x.parameter.is_shift]
        are_own = (x.level is not None and not self.common[x.place.start] for x in timing)
        return bool(timing) and all(are_own) and not law.components


def rows_at(likelihood: Likelihood, positions: Array) -> Likelihood:
    """Return the likelihood of some rows, under the layout of all the rows."""
    weight = likelihood.data.weight
    return likelihood.resampled(positions, None if weight is None else weight[positions])


def _unit_lines(lines: Array) -> Array:
    return lines / np.maximum(np.linalg.norm(lines, axis=1, keepdims=True), 1e-300)
