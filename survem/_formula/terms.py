"""The right side of a formula: its design matrix now, and the same coding on new rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import patsy

from survem._errors import DataError, unknown, warn
from survem._formula import columns
from survem._formula.columns import Column
from survem._formula.evaluator import Expression
from survem._formula.factors import on_new_rows
from survem._formula.offsets import OFFSET
from survem._formula.operands import conformed, level_codes
from survem._formula.table import Table
from survem._numerics.threads import in_order
from survem._types import Array

KEEP_MISSING = patsy.NAAction(NA_types=[])


@dataclass(eq=False)
class Terms:
    """How one parameter's design is made from a frame.

    ``inputs`` are the columns that new rows need, and ``expressions`` make each factor from them.
    Without patsy's ``info``, the design is those columns themselves, after an intercept if
    ``intercept``. Without a ``formula``, it was given as an array.
    """

    formula: str | None
    names: list[str]
    inputs: list[str]
    intercept: bool = False
    info: patsy.DesignInfo | None = None
    expressions: dict[str, Expression] = field(default_factory=dict)
    #: The position of a constant column that the law's baseline parameters stand in for.
    dropped: int | None = None
    #: The range of believable values, for an offset whose name may be that of another column.
    plausible: tuple[float, float] | None = None

    @property
    def slices(self) -> dict[str, list[int]]:
        """The positions of each term's columns."""
        if self.info is None:
            return {name: [i] for i, name in enumerate(self.names)}
        shift = self.dropped is not None
        spans = {
            name: range(span.start - shift, span.stop - shift)
            for name, span in self.info.term_name_slices.items()
        }
        return {name: list(span) for name, span in spans.items() if span.start >= 0}

    def as_matrix(self) -> "Terms":
        """Return the terms by which new rows are the design matrix itself."""
        return Terms(None, self.names, self.names, dropped=self.dropped)

    def design_for(self, table: Table, time_unit: str | None) -> tuple[Array, Array]:
        """Return the design of new rows, and which of them have a missing covariate."""
        if self.plausible is not None and table.has(OFFSET):
            return replace(self, inputs=[OFFSET], plausible=None).design_for(table, time_unit)
        for name in self.inputs:
            if not table.has(name):
                raise DataError(self._lacking(name, table))
        if self.info is None:
            data = {name: columns.numbers(table.column(name), time_unit) for name in self.inputs}
            missing = np.asarray(np.isnan([np.zeros(len(table)), *data.values()]).any(axis=0))
            data = {name: values[~missing] for name, values in data.items()}
        else:
            data, missing = self._factors_for(table, time_unit)
        design = np.zeros((len(self.names), len(table)))
        if not missing.all():
            design[:, ~missing] = self.build(data, table.keeping(~missing))
        if self.plausible is not None:
            self.doubt_offsets(design[0, ~missing])
        return design, missing

    def doubt_offsets(self, offsets: Array) -> None:
        """Warn that offsets were read under a doubtful name, or refuse them if they are far out."""
        assert self.plausible is not None
        lowest, highest = self.plausible
        doubt = (
            f"The offset was a Series named {self.inputs[0]!r}, which may have been computed from "
            "the column of that name, as np.log(frame[name]) is."
        )
        fix = f"Give the offsets of the new rows in a column named {OFFSET!r}."
        if np.any((offsets < lowest) | (offsets > highest)):
            raise DataError(f"{doubt} That column is far outside the fitted offsets. {fix}")
        warn(f"{doubt} The new rows' column is used as the offset, without any change. {fix}")

    def _lacking(self, name: str, table: Table) -> str:
        if self.formula is None and name in (OFFSET, f"{OFFSET}_values"):
            return (
                "The offset was given as values, so it cannot be worked out for new rows. Give "
                f"their offsets in a column named {name!r}, or fit with from_formula and an "
                'expression, such as offset="np.log(size)".'
            )
        if self.formula is None and name not in self.names:
            own = self.names[self.inputs.index(name)]
            return (
                f"A design was given with a column {own!r} that differs from the {own!r} of the "
                f"other data. Give its values for the new rows in a column named {name!r}."
            )
        return "The new data lack a column that the model uses. " + unknown(
            "column", name, table.names
        )

    def _factors_for(self, table: Table, time_unit: str | None) -> tuple[dict[str, Any], Array]:
        """Return each factor in the rows where all are known, and which rows are left out."""
        assert self.info is not None
        found, missing = {}, np.zeros(len(table), bool)
        for code, expression in self.expressions.items():
            found[code], empty = on_new_rows(code, expression, table, time_unit)
            missing |= empty
        kept, data = table.keeping(~missing), {}
        for factor, known in self.info.factor_infos.items():
            code = factor.name()
            values = found[code].values[~missing] if missing.any() else found[code].values
            column = Column(found[code].name, values, kept.labels)
            if known.type == "categorical":
                codes = level_codes(column, known.categories)
                column.forbid(codes < 0, "is undefined", "Correct those rows.")
                data[code] = columns.categorical(codes, known.categories)
            elif column.values.ndim == 2:
                data[code] = np.asarray(column.values, float)
            else:
                data[code] = columns.numbers(column, time_unit)
        return data, missing

    def restore_orders(self, table: Table) -> None:
        """Give new rows' plain text the order that it had at the fit, for other expressions."""
        for expression in self.expressions.values():
            for name, kind in expression.kinds.items():
                if kind[0] == "categories" and table.frame is not None:
                    table.frame[name] = conformed(table.column(name), kind, None).array

    def build(self, data: Mapping[str, Any], table: Table) -> Array:
        """Return the design of complete rows, from the values of each factor."""
        if self.info is None:
            lines = [1.0] * self.intercept + [data[name] for name in self.inputs]
            design = np.empty((len(lines), len(table)))
            list(in_order(lambda i: np.copyto(design[i], lines[i]), range(len(lines)), len(table)))
        else:
            try:
                (matrix,) = patsy.build_design_matrices([self.info], data, NA_action=KEEP_MISSING)
            except patsy.PatsyError as error:
                raise DataError(
                    f"Cannot apply the formula {self.formula!r}: {error.message}"
                ) from error
            design = np.asarray(matrix).T[self.dropped is not None :]
        require_finite(design, self.names, table)
        return design


def require_finite(design: Array, names: Sequence[str], table: Table) -> None:
    """Refuse a design with an infinite or undefined entry."""
    for i in np.flatnonzero(~np.isfinite(design.sum(axis=1))).tolist():
        fix = "Correct those rows, or change the term."
        column = Column(names[i], design[i], table.labels)
        column.forbid(~np.isfinite(design[i]), "is infinite or undefined", fix)
