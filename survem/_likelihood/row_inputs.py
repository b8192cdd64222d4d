"""Known values that each row brings to a law, such as its place in a life table.

Each is the offset of a parameter that is always 0. So the values go wherever a row's covariates go:
into blocks, resamples, partitions, predictions and saved files. The law finds them in ``params``.
A new row whose values are not needed has none, and the law then finds zeros.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from survem._data.observations import Observations
from survem._families.parameters import Parameter
from survem._formula.columns import Column
from survem._formula.table import Table
from survem._likelihood.law import Law
from survem._likelihood.layout import offset_of
from survem._numerics.links import IDENTITY
from survem._types import Array, Component


class RowInputs(Law):
    """A law whose last parameters, named in ``row_inputs``, are known for each row."""

    @abstractmethod
    def needs_inputs(self, component: Component) -> bool:
        """Tell whether a component's predictions depend on the inputs."""

    @abstractmethod
    def curve_name(self, component: Component) -> str:
        """Return what a plot's legend calls a component."""

    @abstractmethod
    def read_inputs(self, table: Table, what: str) -> Sequence[Column]:
        """Read the inputs of the new rows that messages call ``what``. NaN stands for none."""

    @abstractmethod
    def input_totals(self, data: Observations, inputs: Sequence[Array]) -> dict[str, float]:
        """Return sums over the rows, for the summary's counts."""

    @abstractmethod
    def input_fingerprint(self, data: Observations, inputs: Sequence[Array]) -> float:
        """Return a sum over the rows that changes with the inputs, as the likelihood does."""


def row_input(name: str) -> Parameter:
    """Describe the parameter that carries an input."""
    return Parameter(name, IDENTITY, is_shift=True, takes_covariates=False)


def needs_inputs(law: Law, component: Component) -> bool:
    """Tell whether a prediction needs more of a row than its covariates."""
    return isinstance(law, RowInputs) and law.needs_inputs(component)


def as_offsets(law: Law, inputs: Sequence[Array]) -> dict[str, Array]:
    """Name the inputs as they are named among the covariates."""
    return {offset_of(name): x[None] for name, x in zip(law.row_inputs, inputs, strict=True)}


def new_inputs(law: Law, table: Table, what: str = "exog") -> tuple[dict[str, Array], Array]:
    """Return the inputs of new rows, and which rows lack a value. Any value stands in for those."""
    values = np.array([column.values for column in cast(RowInputs, law).read_inputs(table, what)])
    return as_offsets(law, list(np.nan_to_num(values, nan=1.0))), np.isnan(values).any(axis=0)


def inputs_among(law: Law, covariates: Mapping[str, Array]) -> list[Array]:
    """Invert ``as_offsets``."""
    return [covariates[offset_of(name)][0] for name in law.row_inputs]


def without_inputs(law: Law, covariates: Mapping[str, Array]) -> dict[str, Array]:
    """Select the covariates that come from the formulas."""
    inputs = set(map(offset_of, law.row_inputs))
    return {name: design for name, design in covariates.items() if name not in inputs}
