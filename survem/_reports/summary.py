"""The summary of a fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from survem._errors import DataError
from survem._prediction.derived import derived_frame
from survem._reports.tables import Report, Table, count, facts_table, interval_headers, number
from survem._types import Array

if TYPE_CHECKING:
    from survem._models.base import LifetimeModel
    from survem._results.results import LifetimeResults


def summarise(
    results: LifetimeResults,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
) -> Report:
    """Lay out the facts, the coefficients, the parameters, what follows from them, and notes."""
    model, layout = results.model, results._inference.layout
    names = layout.names if xname is None else [str(name) for name in xname]
    if len(names) != layout.size:
        raise DataError(f"xname needs {layout.size} names, one for each parameter.")
    ends, headers = results.conf_int(alpha), interval_headers(alpha)
    lines = [_line(*values) for values in zip(results.params, results.bse, ends, strict=True)]
    is_coefficient = np.zeros(layout.size, bool)
    for _, slot, _ in layout.with_covariates:
        is_coefficient[slot.place] = True

    title = title or f"{type(model).__name__}{' Regression' * bool(is_coefficient.any())} Results"
    tables = [
        facts_table(title, _fit_facts(results, yname), [*data_facts(model), *_criteria(results)])
    ]
    coefficients = [
        [
            names[i],
            *lines[i][:2],
            f"{results.tvalues[i]:.3f}",
            f"{results.pvalues[i]:.3f}",
            *lines[i][2:],
        ]
        for i in np.flatnonzero(is_coefficient)
    ]
    if coefficients:
        tables.append(Table(coefficients, ["", "coef", "std err", "z", "P>|z|", *headers]))
    parameters = [[names[i], *lines[i]] for i in np.flatnonzero(~is_coefficient)]
    parameters += [[name, number(value), "fixed", "", ""] for name, value in model.fixed.items()]
    if parameters:
        tables.append(Table(parameters, ["Parameters", "estimate", "std err", *headers]))
    derived = "At mean covariates" if coefficients else "Derived"
    tables.append(Table(_derived_lines(results, alpha), [derived, "estimate", "std err", *headers]))
    warnings = [f"Warning: {caution}" for caution in results._record.cautions]
    return Report(tables, [*model_notes(model), *_fit_notes(results), *warnings])


def _line(value: float, error: float, ends: Array) -> list[str]:
    # A parameter that is known closely needs more digits to show its interval.
    ratio = abs(value) / error if 0 < error < np.inf and np.isfinite(value) else 1.0
    digits = int(np.clip(np.log10(max(ratio, 1.0)) + 2, 5, 10))
    return [number(value, digits), number(error, 4), *(number(end, digits) for end in ends)]


def _derived_lines(results: LifetimeResults, alpha: float) -> list[list[str]]:
    frame = derived_frame(results._law, results._inference, alpha)
    lines = {
        name: _line(row[0], row[1], row[2:])
        for name, row in zip(frame.index, frame.to_numpy(), strict=True)
    }
    if "q" in lines and frame.loc["q", "estimate"] > 0.9999:
        # A float cannot hold a q so near 1, but it can hold the shortfall.
        short = [f"1 - {number(-np.expm1(-value), 4)}" for value in frame.loc["neg_log_q"]]
        lines["q"] = [short[0], lines["q"][1], short[3], short[2]]
    return [[name, *line] for name, line in lines.items()]


def data_facts(model: LifetimeModel) -> list[tuple[str, str]]:
    """Count the units of each kind, and the rows that were dropped."""
    counts = {"No. Observations": model.nobs, **model._census.counts}
    if model.n_dropped:
        counts["Rows dropped (missing)"] = model.n_dropped
    if getattr(model._setup.law, "n_unseen", None) is not None:
        counts["Unseen units"] = model._setup.specification.options["n_unseen"]
    return [(name, count(value)) for name, value in counts.items()]


def _criteria(results: LifetimeResults) -> list[tuple[str, str]]:
    criteria = {"Log-Likelihood": results.llf, "AIC": results.aic, "BIC": results.bic}
    return [(name, f"{value:.3f}") for name, value in criteria.items()]


def _fit_facts(results: LifetimeResults, yname: str | None) -> list[tuple[str, str]]:
    record = results._record
    facts = [
        ("Dep. Variable", yname or results.model.endog_names),
        ("Model", type(results.model).__name__),
        ("Method", record.method_name),
        ("Converged", str(results.converged)),
        ("Iterations", str(results.mle_retvals["iterations"])),
        ("Covariance Type", record.cov_type),
    ]
    if record.n_groups:
        facts.append(("No. Clusters", str(record.n_groups)))
    if record.cov_type == "louis":
        facts.append(("Fraction missing", f"{results.information.fraction_missing:.4f}"))
    if record.quasi:
        facts += [
            ("Quasi-likelihood", f"{record.quasi.quasi_llf:.3f}"),
            ("Pearson dispersion", number(record.quasi.dispersion, 4)),
        ]
    return facts


def model_notes(model: LifetimeModel) -> Iterator[str]:
    """Give the survival function, what the coefficients mean, and how the input was read."""
    setup = model._setup
    yield setup.law.survival
    for _, slot, _ in setup.layout.with_covariates:
        name, link = slot.parameter
        if name == setup.law.main:
            yield (
                "Coefficients act on log time: a positive one means a longer life, and its "
                "exponential is a time ratio."
            )
        elif getattr(setup.law, "multinomial", False) and name.startswith("weight"):
            yield f"Coefficients named {name}_ act on the log odds against the last component."
        else:
            yield f"Coefficients named {name}_ act on {link.name}({name})."
    if setup.time_unit:
        yield f"Timedeltas are in units of {setup.time_unit!r}."
    yield from setup.notes


def _fit_notes(results: LifetimeResults) -> Iterator[str]:
    inference, record = results._inference, results._record
    if results._law.paired:
        yield "mean and median are those of the first failure; mean1 and the like, of each member."
    elif results._law.components and "rate" in results.derived.index:
        yield "rate is 1/scale. The mean and the median include the early failures."
    if inference.end_point.any():
        yield (
            "The width is an end point: it has no standard error, its interval comes from its "
            "profile, and the other errors hold it fixed."
        )
    if inference.on_boundary.any():
        yield (
            "On a boundary, the standard error and the interval come from the profile "
            "likelihood. The other errors hold that parameter fixed."
        )
    if record.quasi:
        decided = ", ".join(record.quasi.by_likelihood)
        yield "The quasi-likelihood fixes only the mean. " + (
            f"Among the values with that mean, the likelihood decided {decided}."
            if decided
            else "The likelihood decided nothing."
        )
