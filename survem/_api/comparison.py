"""Fits side by side, or ranked."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survem._api.posterior import Posterior
from survem._api.results import LifetimeResults, unwrapped
from survem._display.plots.curves import plot_overlay
from survem._display.plots.likelihood import plot_convergence
from survem._display.tables import PrintsAsSummary, Report, TextTable, number
from survem._errors import DataError, quietly
from survem._estimators.run import Origin
from survem._likelihood.model_frame import require_counts
from survem._likelihood.totals import why_incomparable
from survem._types import Axes, Figure

_ROWS = {
    "llf": "Log-Likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "iterations": "Iterations",
    "evaluations": "Evaluations",
    "seconds": "Seconds",
    "search_evaluations": "Shared search: evaluations",
    "search_seconds": "Shared search: seconds",
}
_COSTS = ("iterations", "evaluations", "seconds", "search_evaluations", "search_seconds")


class Comparison(PrintsAsSummary):
    """What ``survem.compare`` returns. It prints as a table.

    Attributes
    ----------
    params, bse : DataFrame
        A column for each fit. For a posterior, its mean and standard deviation.
    fits : DataFrame
        A row for each fit: ``llf``, ``aic``, ``aicc``, ``bic``, ``n_params`` and ``converged``;
        the method's own ``iterations``, ``evaluations`` (passes over the data) and ``seconds``;
        and the ``search_evaluations`` and ``search_seconds`` spent on finding its start.
        Different models are sorted by AIC, and have
        ``delta_aic`` and the Akaike ``weight``.
    max_difference : Series
        For each parameter, the largest difference between the fits that have it.

    Examples
    --------
    >>> time = survem.datasets.load("wang")["time"]
    >>> ranking = survem.compare(survem.Weibull(time).fit(), survem.Exponential(time).fit())
    >>> print(str(ranking).splitlines()[4].split()[0])
    Exponential
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    max_difference: pd.Series

    def __init__(self, fits: Mapping[str, Any], rank: bool) -> None:
        self._fits, self._ranked = dict(fits), rank
        self.fits = pd.DataFrame([_statistics(fit) for fit in fits.values()], list(fits))
        if rank:
            for fit in fits.values():
                require_counts(fit.predictor.data, "Ranking by AIC")
            self.fits = self.fits.sort_values("aic", kind="stable")
            self.fits["delta_aic"] = self.fits["aic"] - self.fits["aic"].min()
            support = np.exp(-self.fits["delta_aic"] / 2)
            self.fits["weight"] = support / support.sum()
        names = list(dict.fromkeys(name for fit in fits.values() for name in fit.model.exog_names))
        self.params, self.bse = (
            pd.DataFrame({label: _by_name(fits[label], which) for label in self.fits.index}, names)
            for which in ("params", "bse")
        )
        self.max_difference = self.params.max(axis=1) - self.params.min(axis=1)

    def summary(self) -> Report:
        """Tabulate the fits side by side, or ranked by AIC.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        notes = [
            f"Warning ({label}): {diagnostic}"
            for label, fit in self._fits.items()
            for diagnostic in (
                fit.record.diagnostics if isinstance(fit, LifetimeResults) else fit.diagnostics
            )
        ]
        if self._ranked:
            return Report([self._ranking()], notes)
        posterior = self.fits["llf"].isna().any()
        legend = "Standard errors are in parentheses" + (
            "; a posterior shows its mean and sd." if posterior else "."
        )
        return Report(self._side_by_side(), [legend, *self._starts(), *notes])

    def _starts(self) -> Iterator[str]:
        for label, fit in self._fits.items():
            start = getattr(fit, "mle_retvals", {}).get("start")
            if start in (Origin.SAMPLE.value, Origin.SEARCH.value):
                yield f"{label} began at {start}."

    def _ranking(self) -> TextTable:
        columns = ["llf", "aic", "aicc", "bic", "delta_aic", "weight"]
        lines = [
            [str(label), f"{row.n_params:.0f}", *(_decimals(row[name], 3) for name in columns)]
            for label, row in self.fits.iterrows()
        ]
        headers = ["", "k", "Log-Lik.", "AIC", "AICc", "BIC", "dAIC", "weight"]
        return TextTable(lines, headers, "Models Ranked by AIC")

    def _side_by_side(self) -> list[TextTable]:
        lines = []
        for name, difference in self.max_difference.items():
            estimates, errors = self.params.loc[name], self.bse.loc[name]
            bracketed = ["" if np.isnan(error) else f"({number(error, 4)})" for error in errors]
            lines.append([name, *(number(value, 6) for value in estimates), number(difference, 2)])
            lines.append(["", *bracketed, number(errors.max() - errors.min(), 2)])
        lines.append([""] * (len(self.fits) + 2))
        for name, label in _ROWS.items():
            values, places = self.fits[name], 0 if name.endswith("ations") else 4
            if values.fillna(0).any():
                gap = number(values.max() - values.min(), 2) if name == "llf" else ""
                lines.append([label, *(_decimals(value, places) for value in values), gap])
        models = ", ".join(dict.fromkeys(type(fit.model).__name__ for fit in self._fits.values()))
        headers = ["", *self.fits.index, "max. difference"]
        return [TextTable(lines, headers, f"{models}: Fits Compared")]

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot the fitted survival curves over the Kaplan-Meier or Turnbull estimate.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_overlay({label: self._fits[label].predictor for label in self.fits.index}, ax)

    def plot_convergence(self, ax: Axes | None = None) -> Figure:
        """Plot how far each method's log-likelihood lies below the maximum, by iteration.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_convergence(
            [fit.record for fit in self._fits.values() if isinstance(fit, LifetimeResults)], ax
        )


def _by_name(fit: Any, which: str) -> pd.Series:
    return pd.Series(np.asarray(getattr(fit, which)), fit.model.exog_names)


def _decimals(value: float, places: int) -> str:
    return "-" if np.isnan(value) else f"{value:.{places}f}"


def _statistics(fit: Any) -> dict[str, Any]:
    """Return a line of ``Comparison.fits``. A weighted sum has no information criteria."""
    line = dict.fromkeys(("llf", "aic", "aicc", "bic"), np.nan)
    if isinstance(fit, LifetimeResults):
        line |= {
            name: getattr(fit, name) for name in (["llf"] if fit.record.data.sampled else line)
        }
    costs = fit.mle_retvals if isinstance(fit, LifetimeResults) else {"seconds": fit.seconds}
    line["n_params"] = len(fit.params)
    return line | {name: costs.get(name, np.nan) for name in _COSTS} | {"converged": fit.converged}


@quietly
def compare(
    *results: LifetimeResults | Posterior | Sequence[LifetimeResults | Posterior],
    names: Sequence[str] | None = None,
    rank: bool | None = None,
) -> Comparison:
    """Set fits of one model side by side, or rank different models of the same data.

    Parameters
    ----------
    *results : LifetimeResults or Posterior
        The fits.
    names : sequence of str, optional
        A label for each. By default its method, or its model.
    rank : bool, optional
        Whether to rank by AIC. By default fits are ranked if their models differ. False sets
        any fits side by side, even those of different data.

    Returns
    -------
    Comparison
        A table, with the frames ``params``, ``bse`` and ``fits``.

    Raises
    ------
    DataError
        If the likelihoods are not comparable: other rows, or discrete against continuous.

    Examples
    --------
    >>> frame = survem.datasets.load("aarset")
    >>> models = survem.Weibull, survem.WeibullExtension
    >>> ranking = survem.compare(*(model(frame["time"]).fit() for model in models))
    >>> ranking.fits.index.tolist()
    ['WeibullExtension', 'Weibull']
    """
    given = results[0] if len(results) == 1 and isinstance(results[0], list | tuple) else results
    fits: list[Any] = [fit if isinstance(fit, Posterior) else unwrapped(fit) for fit in given]
    if not fits:
        raise DataError("compare needs at least one fit.")
    by_likelihood = [fit for fit in fits if isinstance(fit, LifetimeResults)]
    differ = len({_identity(fit) for fit in by_likelihood}) > 1
    labels = _labels(fits) if names is None else [str(name) for name in names]
    if len(set(labels)) != len(fits) or len(labels) != len(fits):
        raise DataError(f"names needs {len(fits)} different labels, one for each fit.")
    for label, fit in zip(labels, fits, strict=True) if rank is not False else ():
        reason = why_incomparable(fits[0].predictor.data.counts, fit.predictor.data.counts)
        if reason:
            raise DataError(
                f"The likelihoods of {labels[0]!r} and {label!r} are not comparable: {reason}. "
                "rank=False sets their estimates side by side."
            )
    rank = differ and len(by_likelihood) == len(fits) if rank is None else rank
    return Comparison(dict(zip(labels, fits, strict=True)), rank)


def _identity(fit: Any) -> tuple[Any, ...]:
    """Return what two fits of one model have in common."""
    model, fixed = fit.model, frozenset(fit.model.fixed.items())
    return type(model), tuple(model.exog_names), fixed, fit.predictor.data.law.survival


def _labels(fits: Sequence[Any]) -> list[str]:
    """Label each fit by as few of its features as tell the fits apart."""

    def features(fit: Any) -> list[str]:
        data = fit.predictor.data
        own = {
            name: value
            for name, value in data.options.items()
            if isinstance(value, numbers.Real) and not isinstance(value, bool)
        }
        sides = {name: part.formula or " + ".join(part.names) for name, part in data.terms.items()}
        terms = [f"{name} " * (name != data.law.main) + f"~ {side}" for name, side in sides.items()]
        known = ", ".join(f"{name}={value:g}" for name, value in (own | fit.model.fixed).items())
        known += " mixture=False" * (not data.options.get("mixture", True))
        known += " threshold" * ("threshold" in fit.model.exog_names)
        known += " frailty" * ("frailty" in data.options)
        return [
            fit.predictor.data.title,
            ", ".join(terms) or "~ 1",
            known.strip(),
            getattr(fit, "sampler", None) or fit.method,
        ]

    table = [features(fit) for fit in fits]
    labels = []
    for own in table:
        rivals, parts = table, []
        for i, feature in enumerate(own):
            if any(other[i] != feature for other in rivals):
                parts.append(feature)
                rivals = [other for other in rivals if other[i] == feature]
        labels.append(" ".join(filter(None, parts)) or (own[0] if parts else own[-1]))
    return [
        label if labels.count(label) == 1 else f"{label} ({labels[: i + 1].count(label)})"
        for i, label in enumerate(labels)
    ]
