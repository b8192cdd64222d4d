"""Fits side by side, or ranked."""

import contextlib
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survem._api.posterior import Posterior
from survem._api.results import LifetimeResults, unwrapped, wrapped
from survem._display.plots.likelihood import plot_convergence
from survem._display.plots.overlay import plot_overlay
from survem._display.plots.style import styled
from survem._display.tables import PrintsAsSummary, Report, TextTable, number
from survem._errors import DataError, collecting_warnings, quietly, require_choice, warn
from survem._estimators.run import Origin
from survem._inference.prediction.quantities import quantities_of
from survem._likelihood.model_frame import require_counts
from survem._likelihood.totals import why_incomparable
from survem._types import Array, Average, Axes, Component, Exog, Figure, PerRow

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
    """What ``survem.compare`` and ``survem.compare_families`` return. It prints as a table.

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
    failed : dict
        By label, why ``compare_families`` could not fit a family. It is not among ``fits``.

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

    def __init__(
        self, fits: Mapping[str, Any], rank: bool, failed: Mapping[str, str] | None = None
    ) -> None:
        fits = {key: x if isinstance(x, Posterior) else unwrapped(x) for key, x in fits.items()}
        self._fits, self._ranked, self.failed = fits, rank, dict(failed or {})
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

    @property
    def results(self) -> dict[str, Any]:
        """The fits by their labels, in the order of ``fits``."""
        fits = {label: self._fits[label] for label in self.fits.index}
        return {key: x if isinstance(x, Posterior) else wrapped(x) for key, x in fits.items()}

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
            reasons = [f"Not fitted ({label}): {why}" for label, why in self.failed.items()]
            return Report([self._ranking()], [*reasons, *notes])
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
        lines += [[label, *"-" * (len(columns) + 1)] for label in self.failed]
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

    @quietly
    def predict(
        self,
        exog: Exog = None,
        which: str = "median",
        times: PerRow = None,
        prob: PerRow = None,
        average: Average = False,
        **keywords: Any,
    ) -> pd.DataFrame:
        """Set the fits' predictions side by side.

        Parameters
        ----------
        exog : DataFrame, optional
            New rows. By default the fitted rows, or one row if there are no covariates.
        which, times, prob, average : optional
            As in ``LifetimeResults.predict``.
        **keywords
            Its other arguments, such as ``given``, ``component`` and ``weights``.

        Returns
        -------
        DataFrame
            A column for each fit, and a line for each row. For a list of times or probabilities,
            the last level of the index holds them.
        """
        asked = keywords | ({"average": average} if average else {})
        columns = {}
        with _warning_once():
            for label, fit in self.results.items():
                if "average" in asked and isinstance(fit, Posterior):
                    raise DataError(f"{label!r} is a posterior, which has no average over rows.")
                columns[label] = fit.predict(exog, which, times, prob, **asked)
        if not all(isinstance(each, pd.Series | pd.DataFrame) for each in columns.values()):
            raise DataError(
                "A comparison holds its predictions in memory. Give exog as a pandas frame, or "
                'give average="population".'
            )
        # A fit without covariates has one line, which stands for every row.
        longest = max(columns.values(), key=len)
        index = pd.Series(longest.stack(future_stack=True) if longest.ndim > 1 else longest).index
        values = {label: _lined_up(each, longest, label).ravel() for label, each in columns.items()}
        return pd.DataFrame(values, index)

    @quietly
    def table(
        self,
        exog: Exog = None,
        which: str | Sequence[str] = ("rmst", "survival"),
        times: ArrayLike | None = None,
        prob: ArrayLike | None = None,
        average: Average | None = None,
        **keywords: Any,
    ) -> pd.DataFrame:
        """Tabulate each fit's AIC and BIC beside its predictions.

        Parameters
        ----------
        exog : DataFrame, optional
            The rows to predict for. By default the population of the fitted rows.
        which : str or list of str
            The quantities, as in ``LifetimeResults.predict``. By default they are the restricted
            mean survival time and the survival probability.
        times, prob : float or list of float, optional
            The times and the probabilities, for the quantities that need them.
        average : {None, False, "population", True}
            By default each row of ``exog`` has columns of its own, and the fitted rows are averaged
            as a population.
        **keywords
            The other arguments of ``LifetimeResults.predict``, such as ``component``.

        Returns
        -------
        DataFrame
            A line for each fit: ``n_params``, ``llf``, ``aic``, ``bic`` and, if the fits are
            ranked, the Akaike ``weight``. Then columns such as ``rmst(20)``, or ``rmst(20) [1]``
            for the row labelled 1 among several.
        """
        average = ("population" if exog is None else False) if average is None else average
        table = self.fits.filter(["n_params", "llf", "aic", "bic", "weight"])
        quantities = quantities_of(next(iter(self.results.values())).predictor.data.law)
        given: dict[str | None, Any] = {"times": times, "prob": prob}
        for name in [which] if isinstance(which, str) else which:
            require_choice("which", name, quantities)
            needed = quantities[name].argument
            at: Any = {} if given.get(needed) is None else {needed: np.ravel(given[needed])}
            found = self.predict(exog, name, average=average, **at, **keywords)
            found.index = pd.Index(_headings(name, found.index, bool(at)))
            table = pd.concat([table, found.T], axis=1)
        return table

    def plot(
        self,
        ax: Axes | Sequence[Axes] | Array | None = None,
        *,
        times: ArrayLike | None = None,
        which: Literal["survival", "hazard"] = "survival",
        by: str | None = None,
        exog: Exog = None,
        component: Component = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the fitted survival or hazard curves over the data, and beyond them.

        With covariates, each curve is that of the population of the rows.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel. By default a new figure is made.
        times : float or array_like, optional
            The curves reach the largest of these times. By default they end where the data do.
        which : {"survival", "hazard"}
            Survival is drawn over the Kaplan-Meier or Turnbull estimate. The hazard is drawn over
            the failures per unit of time at risk, in bins that hold about equally many failures.
        by : str, optional
            A column of the fitted frame, such as the arm of a trial. Each level has a panel.
        exog : DataFrame, optional
            In place of ``by``: rows that each have a panel, without the data.
        component : {"all", "excess", "background"}, optional
            With background mortality, the causes to draw. By default all causes are drawn over the
            data, and the excess alone for ``exog``.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            fits = {label: self._fits[label].predictor for label in self.fits.index}
            return plot_overlay(fits, ax, which, times, by, exog, component)

    def plot_convergence(
        self,
        ax: Axes | None = None,
        *,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot how far each method's log-likelihood lies below the maximum, by iteration.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            return plot_convergence(
                [fit.record for fit in self._fits.values() if isinstance(fit, LifetimeResults)], ax
            )


@contextlib.contextmanager
def _warning_once() -> Iterator[None]:
    """Issue a warning once, however many of the fits give it."""
    with collecting_warnings() as collected:
        yield
    for message, category in dict.fromkeys(collected):
        warn(message, category)


def _headings(which: str, index: pd.Index, has_values: bool) -> list[str]:
    """Name each prediction by its quantity, its time or probability, and its row among several."""
    rows = index.droplevel(-1) if has_values else index
    values = [f"({x:g})" for x in index.get_level_values(-1)] if has_values else [""] * len(rows)
    many = rows.nunique() > 1
    return [which + x + f" [{row}]" * many for x, row in zip(values, rows, strict=True)]


def _lined_up(found: Any, longest: Any, label: str) -> Array:
    """Return one fit's predictions, in the order of another's rows."""
    if len(found) > 1 and not found.index.equals(longest.index):
        if not (found.index.is_unique and longest.index.isin(found.index).all()):
            raise DataError(
                f"{label!r} was fitted to other rows. Give the rows to predict as exog."
            )
        found = found.loc[longest.index]
    return np.broadcast_to(found.to_numpy(), longest.shape)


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
    labelled = dict(zip(labels, fits, strict=True))
    if rank is not False:
        require_comparable(labelled, "rank=False sets their estimates side by side.")
    rank = differ and len(by_likelihood) == len(fits) if rank is None else rank
    return Comparison(labelled, rank)


def require_comparable(fits: Mapping[str, Any], advice: str) -> None:
    """Raise a ``DataError`` unless all the likelihoods are of the same observations."""
    (first, one), *others = fits.items()
    for label, fit in others:
        if reason := why_incomparable(one.predictor.data.counts, fit.predictor.data.counts):
            raise DataError(
                f"The likelihoods of {first!r} and {label!r} are not comparable: {reason}. {advice}"
            )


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
