"""The table and the plot of a comparison of methods."""

from typing import Any

import numpy as np
import pandas as pd

from survem._display.plots.convergence import plot_convergence
from survem._display.plots.style import styled
from survem._display.tables import PrintsAsSummary, Report, TextTable, count, number
from survem._estimators.comparison import ComparedRuns
from survem._likelihood.layout import Layout
from survem._types import Axes, Figure

_SAME_MAXIMUM = 1e-4
_COSTS = ["iterations", "evaluations", "seconds"]


class MethodComparison(PrintsAsSummary):
    """What ``model.compare_methods`` returns. It prints as its table.

    Attributes
    ----------
    runs : DataFrame
        By start and method: ``llf``, ``converged``, ``reached_best``, ``iterations``,
        ``evaluations`` (of the likelihood or of Q), ``seconds``, and the ``failure`` in words.
    table : DataFrame
        By method: the proportions of runs that ``reached_best`` and that ``converged``, and the
        median ``iterations``, ``evaluations`` and ``seconds`` of those that reached the best.
    starts, params : DataFrame
        The parameters at each start, and where each run ended.
    llf : float
        The best maximum: the highest that is not degenerate, of the runs and of ``model.fit()``.

    Examples
    --------
    >>> model = survem.Weibull(survem.datasets.load("wang")["time"])
    >>> comparison = model.compare_methods(starts=3, rng=0)
    >>> comparison.table["reached_best"].to_dict()
    {'em': 1.0, 'newton': 1.0}
    """

    def __init__(self, title: str, layout: Layout, compared: ComparedRuns) -> None:
        self._title, self._compared, self.llf = title, compared, float(compared.best)
        index = pd.MultiIndex.from_tuples(compared.runs, names=["start", "method"])
        lines = [
            {
                "llf": estimate.values[-1],
                "converged": estimate.converged,
                "reached_best": abs(estimate.values[-1] - compared.best) < _SAME_MAXIMUM,
                "iterations": estimate.iterations,
                "evaluations": estimate.effort.evaluations,
                "seconds": estimate.effort.seconds,
                "failure": failure or "",
            }
            for estimate, _, failure in compared.runs.values()
        ]
        self.runs = pd.DataFrame(lines, index)
        proportions = self.runs[["reached_best", "converged"]].groupby("method", sort=False).mean()
        costs = self.runs.loc[self.runs["reached_best"], _COSTS].groupby("method").median()
        self.table = proportions.join(costs)
        self.starts = pd.DataFrame(layout.params(np.array(compared.starts)), columns=layout.names)
        self.starts.index.name = "start"
        ends = np.array([run.estimate.theta for run in compared.runs.values()])
        self.params = pd.DataFrame(layout.params(ends), index, layout.names)

    def summary(self) -> Report:
        """Return the table as a statsmodels ``Summary``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        lines = [
            [str(label), f"{best:.0%}", f"{converged:.0%}", *map(count, counts), number(seconds, 2)]
            for label, (best, converged, *counts, seconds) in self.table.iterrows()
        ]
        headers = ["", "reached best", "converged", "iterations", "evaluations", "seconds"]
        note = (
            f"Starts: {len(self.starts):,}. The best log-likelihood is {self.llf:.4f}. The costs "
            "are medians of the runs that reached this maximum."
        )
        return Report([TextTable(lines, headers, f"{self._title}: Methods Compared")], [note])

    def plot(
        self,
        ax: Axes | None = None,
        *,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot each run's gap in log-likelihood against its evaluations, and return the figure.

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
            best = self.llf if np.isfinite(self.llf) else self.runs["llf"].max()
            paths = [
                (label, np.array(run.evaluations_by_iterate), best - run.estimate.values, reached)
                for ((_, label), run), reached in zip(
                    self._compared.runs.items(), self.runs["reached_best"], strict=True
                )
            ]
            return plot_convergence(paths, ax)
