"""The model frame: a model's specification, applied to its rows.

As in R, the model frame is all that a model takes from the user's data. It has two halves. The
first describes the rows: the coding of the formulas, the layout of the parameters and the counts.
It is enough for a summary and for predictions at new rows, and outlives ``remove_data``. The second
half is the rows themselves, as a likelihood with their labels. For a Dask frame that likelihood is
a sum over partitions, and the labels are not at hand.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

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
from survem._likelihood.row_inputs import as_offsets
from survem._likelihood.specification import Specification
from survem._likelihood.threshold import ceilings
from survem._likelihood.totals import Counts, DesignTotals, WeightedTotals, units_of
from survem._limits import COEFFICIENTS, require_at_most
from survem._types import Array

#: The roles of the time columns, if there are several.
MEMBER_ROLES = ("first", "second")
DROPPED = "remove_data() has dropped them, or they were in a Dask frame, which is never saved."
_OUTCOME_KEYWORDS = ("status", "upper", "entry", "right_truncation", "cause")
_NO_LABELS = pd.RangeIndex(0).copy


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """A specification with the rows in use, or with only their description."""

    specification: Specification
    layout: Layout
    nobs: float
    terms: Mapping[str, Terms] = field(default_factory=dict)
    formula: str | None = None
    time_names: Sequence[str] = ("time",)
    time_unit: str | None = None
    n_dropped: int = 0
    notes: Sequence[str] = ()
    #: The warnings that were issued as the rows were read.
    warnings: Sequence[str] = ()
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
    #: By keyword, the columns or expressions that say how a row ended. Older files lack them.
    outcome_names: Mapping[str, str] | None = None

    #: The likelihood of the rows, until they are removed. ``likelihood`` returns it or refuses.
    stored_likelihood: Likelihood | None = None
    #: Returns the labels of the rows. They are made only when they are needed.
    labels: Callable[[], pd.Index] = _NO_LABELS
    #: The array of the observations that each of the user's columns went into.
    roles: Mapping[str, str] = field(default_factory=dict)
    table: Table | None = None
    #: The labels of the units and of the clusters, by keyword.
    links: Mapping[str, pd.Index] = field(default_factory=dict)
    #: The counts, if they do not have to be taken from rows in memory.
    known_counts: Counts | None = None

    @property
    def law(self) -> Law:
        """The probability law."""
        return self.specification.law

    @property
    def options(self) -> dict[str, Any]:
        """The model's own arguments."""
        return self.specification.options

    @property
    def fixed(self) -> dict[str, float]:
        """The known parameters and coefficients."""
        return self.specification.fixed

    @property
    def title(self) -> str:
        """The name of the model's class, with those of any classes that it was given."""
        options = [x.values() if isinstance(x, dict) else x for x in self.options.values()]
        given = [each for x in options for each in (x if isinstance(x, Iterable) else [x])]
        names = ", ".join(each.__name__ for each in given if isinstance(each, type))
        return self.specification.model.__name__ + f"({names})" * bool(names)

    @property
    def has_data(self) -> bool:
        """Whether the rows are in memory or in partitions."""
        return self.stored_likelihood is not None

    @property
    def partitioned(self) -> bool:
        """Whether the rows are those of a Dask frame."""
        return isinstance(self.stored_likelihood, PartitionedLikelihood)

    @property
    def in_memory(self) -> bool:
        """Whether the rows and their labels are at hand."""
        return self.has_data and not self.partitioned

    def require_rows(self, what: str = "This") -> ModelFrame:
        """Return this model frame if its rows are in memory, and else say why they are not."""
        if self.partitioned:
            raise not_in_memory(what)
        if not self.has_data:
            raise DataError(f"{what} needs the data, and {DROPPED}")
        return self

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood of the rows."""
        if self.stored_likelihood is None:
            raise DataError(f"This needs the data, and {DROPPED}")
        return self.stored_likelihood

    @cached_property
    def counts(self) -> Counts:
        """The units by kind."""
        return self.known_counts or Counts.of(
            self.law, self.likelihood.data, self.sampled, self.likelihood.covariates
        )

    def unit_labels(self) -> pd.Index:
        """Return a label for each unit: its ``unit_id``, or that of its row."""
        data = self.likelihood.data
        if data.unit is None:
            return self.labels()
        return self.links["unit_id"][data.unit[data.unit_ends[0]]]

    def without_rows(self) -> ModelFrame:
        """Return the description alone."""
        return replace(
            self,
            stored_likelihood=None,
            labels=_NO_LABELS,
            table=None,
            links={},
            known_counts=self.counts,
        )

    def without_formulas(self) -> ModelFrame:
        """Return the model frame whose new rows are design matrices."""
        return replace(self, terms={name: each.as_matrix() for name, each in self.terms.items()})

    def copied(self, memo: dict[int, Any]) -> ModelFrame:
        """Return a deep copy of the rows. The law and the formulas never change, and are shared."""
        shared = [self.specification, self.law, *self.terms.values()]
        shared += [self.stored_likelihood] * self.partitioned
        memo.update({id(each): each for each in shared})
        return copy.deepcopy(self, memo)

    def subset(self, positions: Array) -> ModelFrame:
        """Return the same model, with the same design columns, on some of the rows."""
        whole = self.require_rows().likelihood
        data = whole.data.take(positions)
        covariates = {name: of_rows(design, positions) for name, design in whole.covariates.items()}
        layout = _totals(self.law, data, covariates).layout(self.specification, self.terms)
        likelihood = Likelihood(self.law, layout, data, covariates)
        return self.keeping(positions, likelihood, **_summaries(likelihood, self.sampled))

    def keeping(self, positions: Array, likelihood: Likelihood, **changes: Any) -> ModelFrame:
        """Return the model frame of some rows, whose likelihood is given."""
        return replace(
            self,
            **changes,
            n_dropped=0,
            stored_likelihood=likelihood,
            labels=self.labels()[positions].copy,
            table=None if self.table is None else self.table.keeping(positions),
            known_counts=None,
        )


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
    inputs = as_offsets(specification.law, sample.inputs)
    return split_known(specification, sample.terms, sample.covariates) | inputs


def assemble(
    specification: Specification, sample: Sample, formula: str | None, time_unit: str | None
) -> ModelFrame:
    """Check a sample against the law, and lay out the parameters."""
    law, data = specification.law, sample.data
    covariates = checked_covariates(specification, sample)
    totals = _totals(law, data, covariates)
    likelihood = Likelihood(law, totals.layout(specification, sample.terms), data, covariates)
    fields = _summaries(likelihood, sample.sampled) | described_by(sample)
    fields |= rows_of(sample, likelihood)
    frame = ModelFrame(specification, formula=formula, time_unit=time_unit, **fields)
    has_counts = data.weight is not None and not sample.sampled
    warn_without_intercept(law, frame.terms, totals.hazard_columns, frame.means, has_counts)
    return frame


def described_by(sample: Sample) -> dict[str, Any]:
    """Return the fields of a model frame that come from reading the rows."""
    names = {key: column.name for key, column in (sample.others | sample.labels).items()}
    names |= {"status": sample.status_name} if sample.status_name else {}
    return {
        "terms": sample.terms,
        "time_names": [column.name for column in sample.times],
        "n_dropped": len(sample.dropped),
        "notes": sample.notes,
        "sampled": sample.sampled,
        "entry_name": sample.others["entry"].name if "entry" in sample.others else None,
        "weights_name": sample.weights_name,
        "outcome_names": {key: names[key] for key in _OUTCOME_KEYWORDS if key in names},
    }


def rows_of(sample: Sample, likelihood: Likelihood) -> dict[str, Any]:
    """Return the fields of a model frame that hold a sample's rows, with their names and labels."""
    names = [column.name for column in sample.times]
    roles = dict(zip(names, ("lower",) if len(names) == 1 else MEMBER_ROLES, strict=False))
    arrays = {"upper": "upper", "entry": "entry", "right_truncation": "limit"}
    roles |= {column.name: arrays[key] for key, column in sample.others.items() if key in arrays}
    return {
        "stored_likelihood": likelihood,
        "labels": sample.table.labels,
        "roles": roles,
        "table": sample.table,
        "links": {name: link.labels.rename(link.name) for name, link in sample.links.items()},
    }


def _summaries(likelihood: Likelihood, sampled: bool) -> dict[str, Any]:
    """Return the fields of a model frame that depend on which rows it has."""
    data = likelihood.data
    alike = data.weight is None and data.unit is None
    return {
        "layout": likelihood.layout,
        "nobs": units_of(data, sampled).n_units,
        "ceilings": ceilings(likelihood.law.thresholds, data),
        "means": {} if alike else WeightedTotals.of(data, likelihood.covariates).means,
    }


def _totals(law: Law, data: Observations, covariates: Mapping[str, Array]) -> DesignTotals:
    used = law.used_rows(data) if covariates else np.ones(1, bool)
    return DesignTotals.of(law, covariates, used if used.any() else ~used)


def require_counts(data: ModelFrame, what: str) -> None:
    """Raise a ``DataError`` if something needs a true likelihood, and the rows have weights."""
    if data.sampled:
        raise DataError(
            f"{what} needs a true likelihood, and with sampling_weights llf is a weighted sum. "
            "Use the Wald tests and intervals, whose sandwich covariance allows for the weights."
        )
