"""What ``rvs`` and ``monte_carlo`` draw from: a model with true parameters, under a design.

A ``Design`` draws units from the whole population and discards those that are truncated. A design
function lists the units that are seen, and each gets a lifetime from within its own window.

With covariates, the formulas are coded once, on *example* rows from the design function. Every
sample then has the same design columns, even if it lacks a level of some factor.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from survem._data.design import Design
from survem._data.design_rows import DesignFunction, DesignRows, draw_rows, warn_of_misspelling
from survem._data.observations import Observations
from survem._data.request import ROW_KEYWORDS, Request
from survem._data.sample import read_sample
from survem._errors import DataError, listing, warn
from survem._formula.columns import Column
from survem._formula.offsets import refuse_offsets_in
from survem._formula.table import Table
from survem._formula.terms import Terms
from survem._likelihood.clustered.recurrent import RecurrentLaw
from survem._likelihood.flexible import params_from_links
from survem._likelihood.hazard_intercept import shifts_without_intercept
from survem._likelihood.known_terms import split_known
from survem._likelihood.law import Law
from survem._likelihood.layout import Layout, offset_of
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.origin.law import OriginLaw
from survem._likelihood.row_inputs import new_inputs
from survem._likelihood.simulation import checked_design, draw_samples, draw_within, link_values
from survem._likelihood.specification import Specification
from survem._likelihood.totals import DesignTotals
from survem._limits import SIMULATED_UNITS, require_count
from survem._numerics.streams import OneStream, Streams
from survem._simulation.fleets import draw_fleets, periods_of
from survem._simulation.origin import check_origin_options, draw_delayed
from survem._simulation.true_params import true_coefficients, true_values
from survem._types import Array, Seed, Value

# Enough examples to hold a rare level, and to place a centre or the knots of a spline.
_EXAMPLE_ROWS, _MOST_EXAMPLE_ROWS, _MOST_EXAMPLE_FRAMES = 1_000, 10_000, 512


class Formulas(NamedTuple):
    """The main formula, those of other parameters, and the caller's variables that they name."""

    main: str
    others: dict[str, str]
    variables: dict[str, Any]

    @classmethod
    def of(cls, formula: Any, formulas: Any, namespace: Mapping[str, Any]) -> Formulas:
        """Check the arguments ``formula`` and ``formulas``."""
        main, others = "1" if formula is None else formula, {} if formulas is None else formulas
        if not isinstance(others, Mapping) or not all(
            isinstance(each, str) for each in (main, *others.values())
        ):
            raise DataError(
                "formula and formulas take terms over the design's frame, as in "
                'formula="x + g" and formulas={"shape": "g"}.'
            )
        main = main.strip().removeprefix("~").strip()
        others = {name: terms for name, terms in others.items() if terms.strip() != "1"}
        refuse_offsets_in(others.values())
        # Only these go to the workers, since the caller's other variables may not pickle.
        words = re.findall(r"[^\W\d]\w*", " ".join([main, *others.values()]))
        return cls(main, others, {word: namespace[word] for word in words if word in namespace})

    @property
    def has_terms(self) -> bool:
        """Whether any parameter has covariates."""
        return self.main != "1" or bool(self.others)

    def coded_on(self, frame: pd.DataFrame, law: Law) -> dict[str, Terms]:
        """Learn the design columns from a frame, as a fit to that frame would."""
        request = Request(Table.of(frame, self.variables), [np.ones(len(frame))], self.main, None)
        given = {"formulas": self.others, "missing": "drop"}
        shifts = shifts_without_intercept(law, self.others)
        return read_sample(request, given, law.main, shifts).terms


class Drawn(NamedTuple):
    """Samples one after another. ``owner`` numbers the sample of each row."""

    data: Observations
    owner: Array
    frame: pd.DataFrame | None
    terms: Mapping[str, Terms]
    designs: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Simulator:
    """Draws samples. ``values`` has the true parameters and coefficients, fixed ones included.

    It holds the example rows in place of their coding, because patsy's objects do not pickle.
    """

    specification: Specification
    design: Design | DesignFunction
    formulas: Formulas
    values: Mapping[str, float]
    examples: pd.DataFrame | None = None

    @classmethod
    def of(
        cls,
        model: Any,
        params: Any,
        design: Any,
        fixed: Any,
        options: dict[str, Any],
        formula: Any,
        formulas: Any,
    ) -> Simulator:
        """Check the arguments of a public function. True coefficients wait for ``coded``."""
        # The user's code is above this function, the public one, and its wrapper.
        given = Formulas.of(formula, formulas, patsy.EvalEnvironment.capture(3).namespace)
        if ignored := [name for name in (*ROW_KEYWORDS, "subset") if options.get(name) is not None]:
            warn(
                f"A simulation ignores {listing(ignored)}. Give censoring and truncation in "
                "design=, and an offset as offset(...) in formula=."
            )
        check_origin_options(options, design)
        specification = model.specify(fixed, given.others, options, _plain_names(params, given))
        if specification.law.row_inputs and not (
            callable(design) and specification.law.can_simulate
        ):
            raise DataError(
                "To simulate with background=, give a survem.LifeTable, and a design that is a "
                "function f(size, rng) whose frame has the table's columns."
            )
        if not callable(design):
            design = checked_design(specification.law, design)
            if given.has_terms:
                raise DataError(
                    "A formula needs covariates to act on. Give a design that is a function "
                    "f(size, rng), and returns a frame of them."
                )
            design = partial(periods_of, design) if specification.law.recurrent else design
        values = {} if given.has_terms else true_values(specification, params)
        return cls(specification, design, given, values)

    @property
    def law(self) -> Law:
        """The probability law."""
        return self.specification.law

    def rows(self, size: int, generators: Any) -> DesignRows:
        """Call the design function with each generator."""
        assert callable(self.design)
        return draw_rows(self.design, size, generators, self.law.time_scale.floor)

    def coded(
        self,
        params: Any,
        examples: pd.DataFrame,
        size: int,
        rng: np.random.Generator,
        check: Callable[[Simulator], object] | None = None,
    ) -> Simulator:
        """Match ``params`` to the design columns, drawing more examples while levels are absent."""
        while True:
            try:
                found, terms = self, self.formulas.coded_on(examples, self.law)
                if self.formulas.has_terms:
                    values = true_coefficients(self.specification, terms, params)
                    found = replace(self, values=values, examples=examples)
                if check is not None:
                    check(found)
            except DataError:
                if len(examples) >= min(_MOST_EXAMPLE_ROWS, _MOST_EXAMPLE_FRAMES * size):
                    raise
                more = self.rows(size, [rng] * (len(examples) // size)).frame
                examples = pd.concat([examples, more], ignore_index=True)
            else:
                warn_of_misspelling(examples, (x for each in terms.values() for x in each.inputs))
                return found

    def for_study(self, params: Any, size: int, rng: np.random.Generator) -> Simulator:
        """Code the formulas on examples of their own, in which every term can be estimated."""
        if not callable(self.design):
            return self
        n_frames = min(-(-_EXAMPLE_ROWS // size), _MOST_EXAMPLE_FRAMES)
        examples = self.rows(size, [rng] * (n_frames if self.formulas.has_terms else 1)).frame
        return self.coded(params, examples, size, rng, Simulator.layout)

    def layout(self) -> Layout:
        """Lay out the parameters of the fits, with the designs orthonormal on the examples."""
        if self.examples is None:
            inputs = dict.fromkeys(self.law.row_inputs, 0.0)
            return Layout(self.law, self.specification.fixed, {}, {}, inputs)
        terms, designs = self._designs(self.examples)
        covariates = split_known(self.specification, terms, designs)
        totals = DesignTotals.of(self.law, covariates, np.ones(len(self.examples), bool))
        return totals.layout(self.specification, terms)

    def draw(self, size: int, streams: Streams) -> Drawn:
        """Draw a sample from each stream."""
        if callable(self.design):
            return self.draw_for(self.rows(size, streams.generators), streams)
        params = link_values(self.law, self.values)
        return Drawn(*draw_samples(self.law, params, size, self.design, streams), None, {}, {})

    def draw_for(self, rows: DesignRows, streams: Streams) -> Drawn:
        """Give each row a lifetime. The rows are shared equally among the streams."""
        owner = np.repeat(np.arange(streams.count), len(rows.frame) // streams.count)
        terms, designs = self._designs(rows.frame)
        params = self._predictors(terms, designs)
        if isinstance(self.law, RecurrentLaw):
            units, data = draw_fleets(self.law, params, rows, streams)
            frame = rows.frame.iloc[units].reset_index(drop=True)
            return Drawn(
                data, owner[units], frame, terms, {k: x[:, units] for k, x in designs.items()}
            )
        law, rng = self.law, streams.for_rows(owner)
        if isinstance(law, OriginLaw):
            data = draw_delayed(law, self.specification.options, params, rows, rng)
        else:
            data = draw_within(law, params, rows, rng)
        return Drawn(data, owner, rows.frame, terms, designs)

    def model_frame(self, drawn: Drawn, layout: Layout) -> ModelFrame:
        """Describe all the drawn rows as the data of one model."""
        covariates = split_known(self.specification, drawn.terms, drawn.designs)
        labels = pd.RangeIndex(len(drawn.data))
        table = None if drawn.frame is None else Table.of(drawn.frame)
        return ModelFrame(
            self.specification,
            layout,
            drawn.data.n_units,
            drawn.terms,
            stored_likelihood=Likelihood(self.law, layout, drawn.data, covariates),
            labels=labels.copy,
            table=table,
        )

    def _designs(self, frame: pd.DataFrame) -> tuple[dict[str, Terms], dict[str, Array]]:
        designs: dict[str, Array] = {}
        table = Table.of(frame, self.formulas.variables)
        if self.law.row_inputs:
            designs, missing = new_inputs(self.law, table, "the design's frame")
            Column("design", None, table.labels).forbid(
                missing, "has missing values", "Give every unit the life table's columns."
            )
        if self.examples is None:
            return {}, designs
        terms = self.formulas.coded_on(self.examples, self.law)
        for name, each in terms.items():
            try:
                designs[name], missing = each.design_for(table, None)
            except DataError as error:
                raise DataError(
                    f"The design columns of the formulas were coded on {len(self.examples):,} "
                    "rows of the design, as a fit codes them, and the drawn rows do not suit that "
                    f"coding. {error}"
                ) from error
            Column(str(each.formula), None, table.labels).forbid(
                missing, "has missing values", "The design must give every unit its covariates."
            )
        return terms, designs

    def _predictors(self, terms: Mapping[str, Terms], designs: Mapping[str, Array]) -> list[Value]:
        """Return each parameter's true link value: one for all the rows, or one for each."""
        # With every coefficient fixed, a predictor has only its known part.
        known = split_known(replace(self.specification, fixed=dict(self.values)), terms, designs)
        links = [
            (link.apply(np.float64(self.values[name])) if name in self.values else 0.0)
            + known.get(offset_of(name), [0.0])[0]
            for name, link, *_ in self.law.parameters
        ]
        return params_from_links(self.law, links)


def _plain_names(params: Any, formulas: Formulas) -> Any:
    """Put a parameter's name for those of its coefficients, since names may imply the model."""
    if not (formulas.others and hasattr(params, "keys")):
        return params
    return {
        next((each for each in formulas.others if str(name).startswith(f"{each}_")), name): value
        for name, value in params.items()
    }


def draw_frame(simulator: Simulator, params: Any, size: int, rng: Seed) -> pd.DataFrame:
    """Draw one sample in the form that ``from_formula`` reads."""
    by_function, generator = callable(simulator.design), np.random.default_rng(rng)
    size = require_count("size", size, SIMULATED_UNITS, least=int(by_function))
    streams = OneStream(generator, 1)
    if not by_function:
        return pd.DataFrame(simulator.law.columns(simulator.draw(size, streams).data))
    rows = simulator.rows(size, [generator])
    drawn = simulator.coded(params, rows.frame, size, generator).draw_for(rows, streams)
    assert drawn.frame is not None
    frame = pd.DataFrame(simulator.law.columns(drawn.data))
    if "right_truncation" in rows.frame:
        frame["right_truncation"] = drawn.data.window()[1]
    others = drawn.frame.drop(columns=["entry", "right_truncation"], errors="ignore")
    if clashing := [name for name in others if name in frame]:
        raise DataError(
            f"The design's frame has {listing(clashing)}, which rvs fills with what it draws. "
            "Rename the column."
        )
    return pd.concat([frame, others], axis=1)
