"""The table and the plots of a Monte Carlo study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survem._display.plots.study import plot_density
from survem._display.plots.style import styled
from survem._display.tables import PrintsAsSummary, Report, TextTable, number
from survem._errors import DataError, require_choice
from survem._simulation.trials import RUN_COLUMNS, Outcomes
from survem._types import Figure


class Study(PrintsAsSummary):
    """What ``survem.monte_carlo`` returns. It prints as its table.

    Attributes
    ----------
    table : DataFrame
        By size, method and parameter: ``true``, ``mean``, ``bias``, ``sd``, ``rmse``,
        ``mean_se``, ``coverage`` of the default interval, ``coverage_wald`` and the like for
        the others, mean ``iterations``, ``n_boundary`` and ``n_failed``. Failed replicates
        count in ``n_failed`` alone.
    estimates : DataFrame
        Each replicate's estimates, by size, method and number. A failed one is NaN.
    runs : DataFrame
        By size, method and replicate: ``converged``, ``iterations``, ``evaluations`` and
        ``seconds``, as in the ``mle_retvals`` of a fit, and ``llf``. A run that did not converge
        shows where it stopped. A sample that could not be fitted has NaN. Replicates that were
        fitted together share their time in proportion to their evaluations.

    Examples
    --------
    >>> study = survem.monte_carlo(survem.Exponential, {"scale": 1}, 50, nrep=200, rng=0)
    >>> study.table["coverage"].round(1).tolist()
    [1.0]
    """

    def __init__(
        self,
        truth: pd.Series,
        intervals: Sequence[str],
        outcomes: Mapping[tuple[int, str], Outcomes],
    ) -> None:
        self._truth, self._covariances = truth, {}
        tables, estimates, runs = {}, {}, {}
        for key, found in outcomes.items():
            tables[key] = _tabulate(truth, intervals, found)
            estimates[key] = pd.DataFrame(found.params, columns=truth.index)
            runs[key] = pd.DataFrame(found.runs, columns=RUN_COLUMNS)
            runs[key].insert(0, "converged", ~found.failed)
            inside = found.covariance[~found.failed & ~found.on_boundary]
            self._covariances[key] = inside.sum(axis=0) / np.float64(len(inside))
        self.table = pd.concat(tables, names=["size", "method", "parameter"])
        self.estimates = pd.concat(estimates, names=["size", "method", "replicate"])
        self.runs = pd.concat(runs, names=self.estimates.index.names)

    def summary(self) -> Report:
        """Tabulate the bias, the root mean squared error and the coverage of each estimator.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        table = self.table.drop(columns=["mean"])
        lines = []
        for key, row in table.iterrows():
            texts = [
                f"{x:.0f}" if name.startswith("n_") else number(x, 3) for name, x in row.items()
            ]
            lines.append([*map(str, key), *texts])
        note = (
            "Failed replicates have no maximum, or did not converge. The other columns leave "
            "those replicates out."
        )
        return Report(
            [TextTable(lines, [*table.index.names, *table.columns], "Monte Carlo Study")], [note]
        )

    def plot_density(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        size: int | None = None,
        method: str | None = None,
        kind: str = "contour",
        ax: Any = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the joint density of two estimates against their normal limit.

        Parameters
        ----------
        x, y : str, optional
            The parameters. By default the first two.
        size, method : optional
            By default the last size and the first method.
        kind : {"contour", "surface"}
            Contours over those of the normal limit, or a surface.
        ax : Axes, optional
            Where to draw. A surface needs one with ``projection="3d"``.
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
            names = list(self._truth.index)
            if len(names) < 2:
                raise DataError("A joint density needs two estimated parameters.")
            x = x or next(name for name in names if name != y)
            y = y or next(name for name in names if name != x)
            sizes, methods = (
                list(dict.fromkeys(level)) for level in zip(*self._covariances, strict=True)
            )
            key = sizes[-1] if size is None else size, methods[0] if method is None else method
            for what, value, choices in (
                ("parameter", x, names),
                ("parameter", y, names),
                ("size", key[0], sizes),
                ("method", key[1], methods),
                ("kind", kind, ("contour", "surface")),
            ):
                require_choice(what, value, choices)
            pair = [names.index(x), names.index(y)]
            estimates = self.estimates.xs(key[0]).xs(key[1])[[x, y]].dropna()
            covariance = self._covariances[key][np.ix_(pair, pair)]
            return plot_density(
                estimates,
                self._truth.to_numpy()[pair],
                covariance,
                f"n = {key[0]}, {key[1]}",
                kind,
                ax,
            )


def _tabulate(truth: pd.Series, intervals: Sequence[str], found: Outcomes) -> pd.DataFrame:
    """Return the bias, sd, root mean squared error and coverage of each parameter's estimates.

    The bias is mean(estimate) - truth, and the rmse is sqrt(mean((estimate - truth)^2)), over the
    replicates that did not fail.
    """
    params, bse = (pd.DataFrame(values, columns=truth.index) for values in found[:2])
    n_good = np.sum(~found.failed, dtype=float)
    # Aligning a frame with a Series diverts warnings, which threads can make lasting.
    squares = pd.DataFrame((params.to_numpy() - truth.to_numpy()) ** 2, columns=truth.index)
    covered = found.covered.sum(axis=0) / n_good
    return pd.DataFrame(
        {
            "true": truth,
            "mean": params.mean(),
            "bias": params.mean() - truth,
            "sd": params.std(),
            "rmse": squares.mean() ** 0.5,
            "mean_se": bse.mean(),
            **{
                "coverage" if kind == "link" else f"coverage_{kind}": line
                for kind, line in zip(intervals, covered, strict=True)
            },
            "iterations": found.runs[~found.failed, RUN_COLUMNS.index("iterations")].sum() / n_good,
            "n_boundary": found.on_boundary.sum(),
            "n_failed": found.failed.sum(),
        }
    )
