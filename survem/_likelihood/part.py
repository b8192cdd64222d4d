"""Some rows with their designs, apart from any model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survem._data.observations import Observations
from survem._likelihood.layout import of_rows
from survem._likelihood.ties import equal_rows
from survem._types import Array


class Rows(NamedTuple):
    """Some rows, with their raw designs."""

    data: Observations
    covariates: Mapping[str, Array]

    def take(self, rows: Array, weight: Array | None) -> Rows:
        """Select rows, and give them weights."""
        data = replace(self.data.take(rows), weight=weight)
        return Rows(data, {name: of_rows(x, rows) for name, x in self.covariates.items()})

    def merged(self) -> Rows:
        """Return equal rows as one."""
        ties = equal_rows(*self)
        return self if ties is None else self.take(*ties)

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        """Put parts one after another."""
        names, datas = parts[0].covariates, [part.data for part in parts]
        designs = {name: np.hstack([part.covariates[name] for part in parts]) for name in names}
        return cls(Observations.joined(datas), designs)
