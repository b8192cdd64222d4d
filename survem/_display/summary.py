"""The summary of a fit."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from survem import _advice
from survem._display.frames import FrameReport
from survem._display.tables import Report, TextTable, count, facts_table, interval_headers, number
from survem._errors import DataError
from survem._formula.offsets import OFFSET
from survem._inference.bounds.methods import FEW_FAILURES, allows_calibration
from survem._inference.fit import Fit
from survem._inference.information import Information
from survem._inference.limit_fit import LimitFit
from survem._inference.null_model import covariate_test
from survem._inference.prediction.derived import derived_frame, never_failing
from survem._likelihood.flexible import flexible_baselines
from survem._likelihood.law import UNSEEN, Law
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.simulation import KnownDesign
from survem._types import Array


class OwnCells(Law):
    """A law with a derived value that the usual digits do not show."""

    @abstractmethod
    def rewritten(self, derived: pd.DataFrame) -> Mapping[str, Mapping[int, str]]:
        """Return the text of some cells, by the name of their line and their column."""


_TIME_EFFECT = (
    "Coefficients act on log time (accelerated failure time). A positive coefficient means a "
    "longer life, and exp(coef) is a time ratio."
)


def summarise(
    fit: Fit,
    yname: str | None,
    xname: Sequence[str],
    title: str | None,
    alpha: float,
) -> Report:
    """Lay out the facts, the coefficients, the parameters, what follows from them, and notes."""
    estimates = estimate_tables(fit, _names(fit, xname), fit.interval(alpha), alpha)
    tables = [facts_of(fit, yname, title), *estimates]
    if isinstance(fit, LimitFit):
        # The mean covariates lie partly at infinity, and describe no unit.
        return Report(tables, [*model_notes(fit.data), *method_notes(fit), *_cautions(fit)])
    derived, headers = derived_frame(fit, alpha), interval_headers(alpha)
    name = "At mean covariates" if _is_coefficient(fit).any() else "Derived"
    tables.append(TextTable(_derived_lines(fit, derived), [name, "estimate", "std err", *headers]))
    notes = [*fit.law.notes(derived.index), *_infinite_mean_note(fit, derived)]
    if not (fit.at_maximum and _may_be_calibrated(fit.data)):
        notes = [note.removesuffix(_advice.CALIBRATE) for note in notes]
    return Report(tables, [*model_notes(fit.data), *notes, *method_notes(fit), *_cautions(fit)])


def estimate_tables(fit: Fit, names: Sequence[str], ends: Array, alpha: float) -> list[TextTable]:
    """Tabulate the coefficients and the other parameters, with the given confidence intervals."""
    headers = interval_headers(alpha)
    lines = [_line(*values) for values in zip(fit.params, fit.bse, ends, strict=True)]
    is_coefficient, tvalues, pvalues = _is_coefficient(fit), fit.params / fit.bse, fit.pvalues
    tables = []
    fixed = [[name, number(x), "fixed", "", ""] for name, x in fit.data.fixed.items()]
    for block, positions in _blocks(fit).items():
        coefficients = [
            [names[i], *lines[i][:2], f"{tvalues[i]:.3f}", f"{pvalues[i]:.3f}", *lines[i][2:]]
            for i in positions
            if is_coefficient[i]
        ]
        if coefficients:
            tables.append(
                TextTable(coefficients, [block, "coef", "std err", *_test_headers(fit), *headers])
            )
        parameters = [[names[i], *lines[i]] for i in positions if not is_coefficient[i]]
        if parameters := parameters + fixed * (not block):
            tables.append(
                TextTable(parameters, [block or "Parameters", "estimate", "std err", *headers])
            )
    return tables


def summarise_in_frames(
    fit: Fit,
    yname: str | None,
    xname: Sequence[str],
    title: str | None,
    alpha: float,
    float_format: str | None,
) -> FrameReport:
    """Lay out the facts and the estimates as statsmodels' ``summary2`` does."""
    facts, tests = facts_of(fit, yname, title), _test_headers(fit)
    estimates = pd.DataFrame(
        np.column_stack(
            [fit.params, fit.bse, fit.params / fit.bse, fit.pvalues, fit.interval(alpha)]
        ),
        _names(fit, xname),
        ["Coef.", "Std.Err.", *tests, *interval_headers(alpha)],
    )
    notes = [f"Fixed: {name} = {value:g}" for name, value in fit.data.fixed.items()]
    natural = estimates.index[~_is_coefficient(fit)]
    if len(natural):
        notes.append(
            f"The {tests[0]} statistic compares each estimate with 0, which is no valid test for "
            f"{', '.join(natural)}."
        )
    report = FrameReport()
    report.add_title(facts.title)
    report.add_df(pd.DataFrame(facts.body), index=False, header=False, align="l")
    report.add_df(estimates, float_format=float_format)
    for note in (*notes, *model_notes(fit.data), *method_notes(fit), *_cautions(fit)):
        report.add_text(note)
    return report


def _names(fit: Fit, xname: Sequence[str]) -> list[str]:
    names = [str(name) for name in xname]
    if len(names) != fit.layout.size:
        raise DataError(f"xname needs {fit.layout.size} names, one for each parameter.")
    return names


def _blocks(fit: Fit) -> dict[str, list[int]]:
    """List the positions in ``params`` under each heading. The last block has none."""
    blocks: dict[str, list[int]] = {}
    for parameter, place, *_ in fit.layout.slots:
        blocks.setdefault(parameter.label and f"Cause {parameter.label}", []).extend(
            range(place.start, place.stop)
        )
    blocks.setdefault("", [])
    return blocks


def _is_coefficient(fit: Fit) -> Array:
    layout = fit.layout
    is_coefficient = np.zeros(layout.size, bool)
    for _, slot, _ in layout.with_covariates:
        is_coefficient[slot.place] = True
    return is_coefficient


def _test_headers(fit: Fit) -> list[str]:
    return ["t", "P>|t|"] if fit.use_t else ["z", "P>|z|"]


def facts_of(fit: Fit, yname: str | None, title: str | None) -> TextTable:
    """Tabulate how the model was fitted, the counts of units, and the log-likelihood."""
    regression = " Regression" * bool(_is_coefficient(fit).any())
    return facts_table(
        title or f"{fit.data.title}{regression} Results",
        _fit_facts(fit, yname),
        [*data_facts(fit.data), *_criteria(fit)],
    )


def _line(value: float, error: float, ends: Array) -> list[str]:
    # A parameter that is known closely needs more digits to show its interval.
    ratio = abs(value) / error if 0 < error < np.inf and np.isfinite(value) else 1.0
    digits = int(np.clip(np.log10(max(ratio, 1.0)) + 2, 5, 10))
    return [number(value, digits), number(error, 4), *(number(end, digits) for end in ends)]


def _derived_lines(fit: Fit, frame: pd.DataFrame) -> list[list[str]]:
    lines = {
        name: _line(row[0], row[1], row[2:])
        for name, row in zip(frame.index, frame.to_numpy(), strict=True)
    }
    law = fit.law
    for name, cells in law.rewritten(frame).items() if isinstance(law, OwnCells) else ():
        lines[name] = [cells.get(i, cell) for i, cell in enumerate(lines[name])]
    return [[name, *line] for name, line in lines.items()]


def data_facts(data: ModelFrame) -> list[tuple[str, str]]:
    """Count the units of each kind, and the rows that were dropped."""
    counts = {"No. Observations": data.nobs, **data.counts.counts}
    counts |= data.counts.clustered
    if data.n_dropped:
        counts["Rows dropped (missing)"] = data.n_dropped
    if isinstance(data.law, KnownDesign):
        counts["Unseen units"] = data.law.n_unseen
    return [(name, count(value)) for name, value in counts.items()]


def _criteria(fit: Fit) -> list[tuple[str, str]]:
    if fit.data.sampled:
        return [("Weighted Log-Lik.", f"{fit.llf:.3f}")]
    criteria = {"Log-Likelihood": fit.llf, "AIC": fit.aic, "BIC": fit.bic}
    facts = [(name, f"{value:.3f}") for name, value in criteria.items()]
    if test := covariate_test(fit):
        facts += [
            ("LL-Null", f"{test.llnull:.3f}"),
            (f"LLR chi2({test.df})", f"{test.statistic:.3f}"),
            ("LLR p-value", f"{test.pvalue:#.4g}"),
        ]
    return facts


def _fit_facts(fit: Fit, yname: str | None) -> list[tuple[str, str]]:
    facts = [
        ("Dep. Variable", yname or " + ".join(fit.data.time_names)),
        ("Model", fit.data.title),
        ("Method", fit.settings.title),
        ("Converged", str(fit.estimate.converged)),
        ("Iterations", str(fit.estimate.iterations)),
        ("Covariance Type", fit.cov_type),
    ]
    if fit.n_groups:
        facts.append(("No. Clusters", str(fit.n_groups)))
    if fit.use_t:
        facts.append(("Df of t", count(fit.df_inference)))
    if fit.cov_type == "louis":
        facts.append(("Fraction missing", f"{Information.of(fit).fraction_missing:.4f}"))
    if fit.quasi:
        facts += [
            ("Quasi-likelihood", f"{fit.quasi.quasi_llf:.3f}"),
            ("Pearson dispersion", number(fit.quasi.dispersion, 4)),
        ]
    return facts


def model_notes(data: ModelFrame) -> Iterator[str]:
    """Give the survival function, what the coefficients mean, and how the input was read."""
    yield data.law.survival
    varying = [slot.parameter for _, slot, _ in data.layout.with_covariates]
    effects = {x.name: _TIME_EFFECT for x in varying if x.name in data.law.locations}
    for constituent, baseline in flexible_baselines(data.law):
        whose = f"Cause {constituent.label}: " * bool(constituent.label)
        yield whose + baseline.definition_note()
        if effects.pop(constituent.location, None):
            yield whose + baseline.effect_note()
    stretches = list(map(data.law.stretches_time, data.law.locations))
    if effects:
        yield "Other causes: " * (not all(stretches)) + _TIME_EFFECT
    for each in varying:
        if each.name not in data.law.locations:
            yield f"Coefficients named {each.name}_ act on {data.law.scale_of(each)}."
    if OFFSET in data.terms:
        yield f"The offset is added to {'log time' if all(stretches) else 'the linear predictor'}."
    if data.sampled:
        yield (
            "The rows have sampling weights, so the covariance is a sandwich (robust) estimate. "
            "The counts above are numbers of rows, not sums of weights."
        )
    if "No information" in data.counts.counts:
        yield (
            '"No information" counts the units that add nothing to the likelihood, such as a unit '
            "that is censored at time 0 or at its entry time."
        )
    if data.time_unit:
        yield f"Timedeltas are in units of {data.time_unit!r}."
    yield from data.notes


def _infinite_mean_note(fit: Fit, derived: pd.DataFrame) -> Iterator[str]:
    infinite = derived.index[derived["estimate"] == np.inf]
    if not any(name.startswith("mean") for name in infinite):
        return
    if (proportion := never_failing(fit)) > 0:
        subject = "mean and the median are" if "median" in infinite else "mean is"
        reason = f"a proportion {proportion:.3g} of the units never fail"
    else:
        subject = "mean is"
        reason = "the tail is heavy: the integral of S(t) diverges"
    yield (
        f"The {subject} infinite because {reason}. "
        'predict(which="rmst", times=...) gives the restricted mean, which is finite.'
    )


def _complete_data_note(fit: Fit) -> str:
    """Name the complete data, and say what is imputed, or that nothing is."""
    latent, counts = f'latent="{fit.latent}"', fit.data.counts.counts
    if not fit.information.missing.any():
        step = "EM was one M-step" if fit.settings.method == "em" else "Nothing is missing"
        return f"{step}: with {latent}, the E-step imputes nothing in these data."
    truncated = any("truncated" in kind and n for kind, n in counts.items())
    has_unseen = truncated and fit.latent == UNSEEN and len(fit.law.latents) > 1
    imputes = "the censored lifetimes" if fit.latent == "lifetimes" else fit.law.imputes
    return (
        f"With {latent}, the E-step imputes {imputes}"
        f"{', and the units lost to truncation' * has_unseen}."
    )


def _may_be_calibrated(data: ModelFrame) -> bool:
    """Tell whether calibrated bounds are on offer, or were until the rows were removed."""
    if data.has_data:
        return allows_calibration(data)
    return data.law.can_simulate and not (data.sampled or data.ceilings)


def method_notes(fit: Fit) -> Iterator[str]:
    """Say what the estimator imputed, and which standard errors are not the usual ones."""
    if fit.latent:
        yield _complete_data_note(fit)
    if fit.cov_type == "louis":
        yield (
            '"Fraction missing" is the largest proportion of the complete-data information that '
            "was not observed. The standard errors allow for this loss."
        )
    if fit.layout.end_point:
        yield (
            f"The {fit.layout.end_point} is an end point, so it has no standard error. Its "
            "confidence interval comes from the profile likelihood. The other standard errors "
            f"treat the {fit.layout.end_point} as known."
        )
    if fit.on_boundary.any():
        yield (
            "For a parameter on a boundary, the standard error and the confidence interval come "
            "from the profile likelihood. The other standard errors treat that parameter as known."
        )
    if fit.quasi:
        decided = ", ".join(fit.quasi.by_likelihood)
        yield "The quasi-likelihood fixes only the mean. " + (
            f"Among the parameter values with that mean, the likelihood decided {decided}."
            if decided
            else "The mean determines every parameter, so the likelihood decided nothing."
        )


def _cautions(fit: Fit) -> Iterator[str]:
    if (
        0 < fit.data.counts.failures < FEW_FAILURES
        and fit.at_maximum
        and fit.layout.size
        and _may_be_calibrated(fit.data)
    ):
        yield (
            f"With only {fit.data.counts.failures:g} failures, these confidence intervals are "
            'rough. For more accurate ones, use conf_int(method="calibrated"), or '
            'summary_frame(method="calibrated") on a prediction.'
        )
    for diagnostic in fit.diagnostics:
        yield f"Warning: {diagnostic}"
