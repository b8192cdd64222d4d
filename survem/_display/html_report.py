"""The report of a fit, as one HTML page that needs no other file.

Jinja2 escapes every value that goes into the template, and the plots are images, so a user's
labels can only be text.
"""

import base64
import io
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import resources
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from survem._display.summary import estimate_tables, facts_of, method_notes, model_notes
from survem._display.tables import TextTable, count, interval_headers, number
from survem._errors import DataError, collecting_warnings, require_choice, require_probability
from survem._inference.bounds.choice import METHODS, fewest_failures, suitable_method
from survem._inference.bounds.methods import FEW_FAILURES, parameter_bounds
from survem._inference.fit import Fit
from survem._inference.prediction.curves import Subject, for_each, subjects
from survem._inference.prediction.prediction import NewRows, Question
from survem._inference.prediction.predictor import Predictor
from survem._progress import ShownTask, progress_bar
from survem._types import Array, Component

_Part = TypeVar("_Part")
_BOUNDS = {
    "calibrated": "calibrated likelihood-ratio intervals",
    "profile": "profile-likelihood intervals",
    "wald": "Wald intervals",
}


def html_report(
    fit: Fit,
    plots: Mapping[str, Callable[..., Any]],
    exog: Any,
    prob: Any,
    alpha: float,
    method: str | None,
    title: str | None,
) -> str:
    """Return the page. ``plots`` holds the plotting methods by their titles."""
    import jinja2

    probs = np.atleast_1d(np.asarray(prob, object)).ravel()
    for name, value in [("alpha", alpha), *(("prob", each) for each in probs)]:
        require_probability(name, value)
    chosen = suitable_method(fit) if method is None else method
    require_choice("method", chosen, METHODS)
    with collecting_warnings() as warned, progress_bar(2 + len(plots), "Report") as bar:
        sections = _Sections(fit, alpha, METHODS[METHODS.index(chosen) :], bar)
        facts, shown = facts_of(fit, None, title), _subjects(fit, exog)
        context = {
            "estimates": sections.best("The estimates", sections.estimates),
            "lives": sections.best("The B-lives", partial(sections.lives, shown, probs)),
            "plots": list(sections.images(plots, exog)),
            "notes": [*model_notes(fit.data), *method_notes(fit)],
        }
    warnings = [*fit.data.warnings, *fit.diagnostics, *(message for message, _ in warned)]
    source = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(source).render(
        context,
        facts=facts,
        formulas=_formulas(fit),
        level=f"{100 * (1 - alpha):g}%",
        bound_level=f"{100 * (1 - alpha / 2):g}%",
        warnings=list(dict.fromkeys([*warnings, *sections.warnings()])),
        omitted=sections.omitted,
    )


class _Sections:
    """Makes each part of a report with the first of ``methods`` that the fit allows for it."""

    def __init__(self, fit: Fit, alpha: float, methods: tuple[str, ...], bar: ShownTask) -> None:
        self.fit, self.alpha, self.methods, self._bar = fit, alpha, methods, bar
        self.omitted: list[str] = []
        self._used: set[str] = set()

    def best(
        self, name: str, make: Callable[[str], _Part], methods: tuple[str, ...] = ()
    ) -> tuple[_Part, str] | None:
        """Return a part with the name of its bounds, or else note why it is left out."""
        for method in methods or self.methods:
            try:
                part = make(method)
            except DataError as error:
                reason = error
            else:
                self._used |= set() if methods else {method}
                self._bar.update()
                return part, _BOUNDS[method]
        self.omitted.append(f"{name}: {reason}")
        self._bar.update()
        return None

    def estimates(self, method: str) -> list[TextTable]:
        """Tabulate the parameters."""
        usual = "link" if method == "wald" else method
        ends = parameter_bounds(self.fit, self.alpha, usual, "both")
        return estimate_tables(self.fit, self.fit.layout.names, ends, self.alpha)

    def lives(self, shown: list[Subject], probs: Array, method: str) -> TextTable:
        """Tabulate the quantiles of each subject."""
        if self.fit.law.recurrent:
            raise DataError("These units are repaired and go on, so they have no B-lives.")
        predictor, at, lines = Predictor.of(self.fit), probs.astype(float)[None], []
        for subject in shown:
            question = Question("quantile", at, np.zeros((1, 1)), subject.component, True)
            found = predictor.predict(subject.rows, question).columns(
                self.alpha, "both", method, None, None
            )
            for i, (value, _, *ends) in enumerate(found):
                name = f"B{100 * probs[i]:g}" + " (median)" * (probs[i] == 0.5)
                lines.append([subject.label * (i == 0), name, *map(number, (value, *ends))])
        headers, first = ["", "Life", "estimate", *interval_headers(self.alpha)], 0
        if not any(subject.label for subject in shown):
            first = 1
        return TextTable([line[first:] for line in lines], headers[first:], labels=range(2 - first))

    def images(
        self, plots: Mapping[str, Callable[..., Any]], exog: Any
    ) -> Iterator[tuple[str, str, str]]:
        """Yield each plot's title, its PNG in base 64, and the name of its bands."""
        methods = tuple(each for each in self.methods if each != "calibrated")
        for title, plot in plots.items():
            draw = partial(_image, partial(plot, exog=exog, alpha=self.alpha))
            if made := self.best(title, draw, methods):
                yield title, *made

    def warnings(self) -> Iterator[str]:
        """Warn if a table's bounds are too rough for the number of failures."""
        failures = fewest_failures(self.fit.data)
        if failures < FEW_FAILURES and self._used - {"calibrated"}:
            yield (
                f"Some confidence intervals rest on only {count(failures)} failures and are not "
                "calibrated, so they may cover less than their level says."
            )


def _image(plot: Callable[..., Any], method: str) -> str:
    """Draw in Matplotlib's own style, which prints, on a figure that pyplot does not keep."""
    from matplotlib import style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with style.context("default"):
        figure, content = Figure((7.2, 4.2), dpi=200, layout="constrained"), io.BytesIO()
        canvas = FigureCanvasAgg(figure)
        plot(ax=figure.add_subplot(), method=method)
        # savefig would draw the figure twice.
        canvas.print_png(content, metadata={"Software": None})
    return base64.b64encode(content.getvalue()).decode()


def _subjects(fit: Fit, exog: Any) -> list[Subject]:
    """List the rows given, or the groups, or the mean covariates, each with any of its causes."""
    data, predictor = fit.data, Predictor.of(fit)
    known = exog is not None or data.in_memory or not data.terms
    groups = subjects(predictor, exog) if known else []
    if not groups or any(each.averaged for each in groups):
        means = dict(data.means or data.layout.average_covariates())
        rows = NewRows(pd.RangeIndex(1), means, np.zeros(1, bool))
        groups = [Subject("mean covariates", rows, None)]
        if len(data.law.members) > 1:
            groups = for_each(groups, dict(zip(data.law.members, data.time_names, strict=True)))
    alone: dict[Component, str] = {each: f"{each} alone" for each in data.law.shown_apart}
    return for_each(groups, {None: "whole unit", **alone}) if alone else groups


def _formulas(fit: Fit) -> list[str]:
    """Write out the main formula, and those of the other parameters."""
    data = fit.data
    others = {name: each.formula for name, each in data.terms.items() if name != data.law.main}
    lines = [data.formula, *(f"{name} ~ {terms}" for name, terms in others.items() if terms)]
    return [line for line in lines if line]
