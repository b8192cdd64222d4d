"""What a model knows of its data: the part that outlives ``remove_data``, and the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._errors import DataError
from survem._formula.table import Table
from survem._formula.terms import Terms
from survem._likelihood.hazard_intercept import warn_without_intercept
from survem._likelihood.known_terms import free_columns, require_known_names, split_known
from survem._likelihood.law import Law
from survem._likelihood.layout import Layout, of_rows
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.partitioned import PartitionedLikelihood, not_in_memory
from survem._likelihood.specification import Specification
from survem._likelihood.totals import Counts, DesignTotals, WeightedTotals, units_of
from survem._limits import COEFFICIENTS, require_at_most
from survem._types import Array

#: The roles of the time columns, if there are several.
MEMBER_ROLES = ("first", "second")
DROPPED = "remove_data() has dropped them, or they were in a Dask frame, which is never saved."


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything about a model but its rows."""

    specification: Specification
    layout: Layout
    nobs: float
    terms: Mapping[str, Terms] = field(default_factory=dict)
    formula: str | None = None
    time_names: Sequence[str] = ("time",)
    time_unit: str | None = None
    n_dropped: int = 0
    notes: Sequence[str] = ()
    #: Whether the weights are inverse probabilities of selection, and no counts.
    sampled: bool = False
    #: The highest values that the data allow some parameters.
    ceilings: Mapping[str, float] = field(default_factory=dict)
    #: The name of the entry column, by which new rows of a history say where they begin.
    entry_name: str | None = None
    #: The mean covariates, if the rows do not all count alike.
    means: Mapping[str, Array] = field(default_factory=dict)
    #: The column or expression that gave the weights, by which new rows are weighted too.
    weights_name: str | None = None

    @property
    def law(self) -> Law:
        """The probability law."""
        return self.specification.law


class Rows(NamedTuple):
    """The rows in use. ``roles`` names the array of the data that each column went into."""

    likelihood: Likelihood
    labels: Callable[[], pd.Index]
    roles: dict[str, str]
    table: Table | None = None
    #: The labels of the units and of the clusters, by keyword.
    links: Mapping[str, pd.Index] = MappingProxyType({})

    def unit_labels(self) -> pd.Index:
        """Return a label for each unit: its ``unit_id``, or that of its row."""
        data = self.likelihood.data
        return (
            self.labels()
            if data.unit is None
            else self.links["unit_id"][data.unit[data.unit_ends[0]]]
        )


class ModelData:
    """A model's setup, and its rows until they are removed.

    Rows that lie in partitions are not ``rows``: only their ``partitioned`` likelihood is here.
    """

    def __init__(
        self,
        setup: Setup,
        rows: Rows | None,
        counts: Counts | None = None,
        partitioned: PartitionedLikelihood | None = None,
    ) -> None:
        self.setup, self.rows, self._counts, self.partitioned = setup, rows, counts, partitioned

    @property
    def title(self) -> str:
        """The name of the model's class, with those of any classes that it was given."""
        specification = self.setup.specification
        options = [x.values() if isinstance(x, dict) else x for x in specification.options.values()]
        given = [each for x in options for each in (x if isinstance(x, Iterable) else [x])]
        names = ", ".join(each.__name__ for each in given if isinstance(each, type))
        return specification.model.__name__ + f"({names})" * bool(names)

    @property
    def has_data(self) -> bool:
        """Whether the rows are in memory or in partitions."""
        return self.rows is not None or self.partitioned is not None

    def require_rows(self, what: str = "This") -> Rows:
        """Return the rows, or say why they are not at hand."""
        if self.partitioned is not None:
            raise not_in_memory(what)
        if self.rows is None:
            raise DataError(f"{what} needs the data, and {DROPPED}")
        return self.rows

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood of the rows."""
        return self.partitioned or self.require_rows().likelihood

    def subset(self, positions: Array) -> ModelData:
        """Return the same model, with the same design columns, on some of the rows."""
        setup, (whole, labels, roles, table, links) = self.setup, self.require_rows()
        data = whole.data.take(positions)
        covariates = {name: of_rows(design, positions) for name, design in whole.covariates.items()}
        layout = _totals(setup.law, data, covariates).layout(setup.specification, setup.terms)
        table = None if table is None else table.keeping(positions)
        rows = Rows(
            Likelihood(setup.law, layout, data, covariates),
            labels()[positions].copy,
            roles,
            table,
            links,
        )
        return ModelData(
            replace(
                setup,
                layout=layout,
                nobs=units_of(data, setup.sampled).n_units,
                n_dropped=0,
                ceilings=setup.law.ceilings(data),
                means=_means(data, covariates),
            ),
            rows,
        )

    @property
    def counts(self) -> Counts:
        """The units by kind."""
        if self._counts is None:
            self._counts = Counts.of(self.setup.law, self.likelihood.data, self.setup.sampled)
        return self._counts


def checked_covariates(specification: Specification, sample: Sample) -> dict[str, Array]:
    """Check a sample against the law, and return each parameter's free and known part."""
    specification.law.check(sample)
    require_known_names(specification, sample.terms)
    require_at_most(
        "The number of coefficients, over the design columns of all the parameters,",
        sum(map(len, free_columns(specification, sample.terms).values())),
        COEFFICIENTS,
        "Merge some levels, or drop some terms.",
    )
    return split_known(specification, sample.terms, sample.covariates)


def assemble(
    specification: Specification, sample: Sample, formula: str | None, time_unit: str | None
) -> ModelData:
    """Check a sample against the law, and lay out the parameters."""
    law, data = specification.law, sample.data
    covariates = checked_covariates(specification, sample)
    totals = _totals(law, data, covariates)
    layout = totals.layout(specification, sample.terms)
    setup = Setup(
        specification,
        layout,
        units_of(data, sample.sampled).n_units,
        formula=formula,
        time_unit=time_unit,
        ceilings=law.ceilings(data),
        means=_means(data, covariates),
        **described_by(sample),
    )
    has_counts = data.weight is not None and not sample.sampled
    warn_without_intercept(law, setup.terms, totals.hazard_columns, setup.means, has_counts)
    return ModelData(setup, rows_of(sample, Likelihood(law, layout, data, covariates)))


def described_by(sample: Sample) -> dict[str, Any]:
    """Return the fields of a setup that come from reading the rows."""
    return {
        "terms": sample.terms,
        "time_names": [column.name for column in sample.times],
        "n_dropped": len(sample.dropped),
        "notes": sample.notes,
        "sampled": sample.sampled,
        "entry_name": sample.others["entry"].name if "entry" in sample.others else None,
        "weights_name": sample.weights_name,
    }


def rows_of(sample: Sample, likelihood: Likelihood) -> Rows:
    """Put a sample's names and labels beside its likelihood."""
    names = [column.name for column in sample.times]
    roles = dict(zip(names, ("lower",) if len(names) == 1 else MEMBER_ROLES, strict=False))
    arrays = {"upper": "upper", "entry": "entry", "right_truncation": "limit"}
    roles |= {column.name: arrays[key] for key, column in sample.others.items() if key in arrays}
    links = {name: link.labels.rename(link.name) for name, link in sample.links.items()}
    return Rows(likelihood, sample.table.labels, roles, sample.table, links)


def _means(data: Observations, covariates: Mapping[str, Array]) -> dict[str, Array]:
    alike = data.weight is None and data.unit is None
    return {} if alike else WeightedTotals.of(data, covariates).means


def _totals(law: Law, data: Observations, covariates: Mapping[str, Array]) -> DesignTotals:
    used = law.used_rows(data) if covariates else np.ones(1, bool)
    return DesignTotals.of(law, covariates, used if used.any() else ~used)


def require_counts(data: ModelData, what: str) -> None:
    """Raise a ``DataError`` if something needs a true likelihood, and the rows have weights."""
    if data.setup.sampled:
        raise DataError(
            f"{what} needs a true likelihood, and with sampling_weights llf is a weighted sum. "
            "Use the Wald tests and intervals, whose sandwich covariance allows for the weights."
        )
