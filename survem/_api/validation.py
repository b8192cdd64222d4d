"""A fit's predictions, set against rows that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd

from survem._data.sample import Sample
from survem._data.time_arguments import as_times
from survem._display.plots.calibration import plot_calibration
from survem._display.plots.style import styled
from survem._display.tables import PrintsAsSummary, Report, TextTable, count, number
from survem._errors import DataError, listing, quietly
from survem._inference.accuracy import RiskSets, brier_score, concordance, risk_groups
from survem._inference.delta_method import normal_quantile
from survem._inference.fit import Fit
from survem._inference.prediction.curves import time_label
from survem._inference.prediction.prediction import NewRows, Question
from survem._inference.prediction.predictor import Predictor
from survem._likelihood.likelihood import Likelihood
from survem._limits import PREDICTION_CELLS, require_at_most, require_count
from survem._progress import progress_bar
from survem._types import Array, Axes, Figure

# By default a calibration group has about this many rows or more.
_ROWS_IN_A_GROUP, _MOST_GROUPS = 50, 10


class Validation(PrintsAsSummary):
    """What ``results.validate`` returns. It prints as a table.

    Attributes
    ----------
    brier : Series
        By time, the Brier score: the mean squared error of the predicted survival probabilities,
        with inverse probability weights for censoring. Lower is better.
    brier_null : Series
        By time, the Brier score of the Kaplan-Meier estimate of the same rows, which uses no
        covariate.
    concordance : Series
        By time, Harrell's concordance index of the predicted risks, over the pairs whose earlier
        failure is by that time. Chance gives 0.5. It is NaN if there is no such pair.
    llf : float
        The log-likelihood of the rows at the fitted parameters.
    nobs, n_dropped : float, int
        The number of units, and the number of rows that were dropped for a missing value.

    Examples
    --------
    >>> trial = survem.datasets.load("gbsg")
    >>> fit = survem.Weibull.from_formula("days ~ nodes", trial[::2], status="status").fit()
    >>> fit.validate(trial[1::2], [730, 1825]).concordance.round(2).to_dict()
    {730.0: 0.68, 1825.0: 0.65}
    """

    def __init__(self, fit: Fit, sample: Sample, times: Any) -> None:
        fit.law.check(sample)
        data, covariates, self.n_dropped = sample.data, sample.covariates, len(sample.dropped)
        used, predictor = data.counts > 0, Predictor.of(fit)
        data, designs = data.take(used), {name: x[:, used] for name, x in covariates.items()}
        sets = RiskSets.of(data)
        at = _checked_times(times, fit.data.time_unit, sets)
        require_at_most("The number of predictions", len(at) * len(data), PREDICTION_CELLS)
        rows = NewRows(pd.RangeIndex(len(data)), designs, np.zeros(len(data), bool))
        question = Question("cumhazard", at[None], np.zeros((1, 1)), fit.law.members[0], True)
        # The cumulative hazard orders the units as their risk does, and never rounds to a tie at 1.
        cumhazards = predictor.predict(rows, question).predicted.reshape(len(data), -1).T
        self._data, self._cumhazards = data, dict(zip(at.tolist(), cumhazards, strict=True))
        self._sampled, self._title = fit.data.sampled, fit.data.title
        self._time_label = time_label(predictor)
        scores = []
        with progress_bar(len(at), "Times") as bar:
            for time, cumhazard in self._cumhazards.items():
                brier = brier_score(data, sets, np.exp(-cumhazard), time)
                brier_null = brier_score(data, sets, sets.survival(time)[0], time)
                scores.append((brier, brier_null, concordance(data, cumhazard, time)))
                bar.update()
        names = ["brier", "brier_null", "concordance"]
        self._scores = pd.DataFrame(scores, pd.Index(at, name="time"), names)
        self.brier, self.brier_null, self.concordance = (self._scores[name] for name in names)
        likelihood = Likelihood(fit.law, fit.layout, data, designs)
        self.llf = float(likelihood.values(fit.estimate.theta[None])[0])
        self.nobs = float(len(data) if self._sampled else data.n_units)

    def summary(self) -> Report:
        """Tabulate the scores by time.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        lines = [[f"{t:g}", *(number(x, 4) for x in row)] for t, *row in self._scores.itertuples()]
        headers = [self._time_label, "Brier", "Brier, Kaplan-Meier", "Concordance"]
        notes = [f"The {count(self.nobs)} units have a log-likelihood of {self.llf:.3f}."]
        if self.n_dropped:
            notes.append(f"Rows dropped for a missing value: {self.n_dropped:,}.")
        return Report([TextTable(lines, headers, f"{self._title}: Validation")], notes)

    @quietly
    def calibration(self, groups: int | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Set the predicted risk of failing by each time against the observed risk, in groups.

        Parameters
        ----------
        groups : int, optional
            The number of groups, by predicted risk. Equal risks are never split. By default there
            is a group for every 50 units, up to 10.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By time and group: ``nobs``, the mean ``predicted`` risk, and the ``observed`` risk,
            which is 1 minus the Kaplan-Meier estimate. ``ci_lower`` and ``ci_upper`` are its
            Greenwood interval on the log-log scale, which is NaN with sampling weights. A group
            whose follow-up ends before the time has no observed risk.
        """
        if groups is None:
            groups = int(np.clip(self.nobs // _ROWS_IN_A_GROUP, 1, _MOST_GROUPS))
        groups, z, lines = require_count("groups", groups, 1000), normal_quantile(alpha), {}
        for time, cumhazard in self._cumhazards.items():
            labels = risk_groups(cumhazard, self._data.counts, groups)
            for group in range(labels.max() + 1):
                own = self._data.take(labels == group)
                predicted = np.average(-np.expm1(-cumhazard[labels == group]), weights=own.counts)
                survival, se = RiskSets.of(own).survival(time)
                reach = np.nan if self._sampled else z * se / -np.log(survival)
                ends = 1 - np.exp(np.log(survival) * np.exp([-reach, reach]))
                size = len(own) if self._sampled else own.n_units
                lines[time, group + 1] = [size, predicted, 1 - survival, *ends]
        index = pd.MultiIndex.from_tuples(lines, names=["time", "group"])
        columns = ["nobs", "predicted", "observed", "ci_lower", "ci_upper"]
        return pd.DataFrame(list(lines.values()), index, columns)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        groups: int | None = None,
        alpha: float = 0.05,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Draw the calibration plot: each group's observed risk against its predicted risk.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        groups : int, optional
            The number of groups, as in :meth:`calibration`.
        alpha : float
            One minus the confidence level of the bars.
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
            return plot_calibration(self.calibration(groups, alpha), self._time_label, ax)


def _checked_times(times: Any, time_unit: str | None, sets: RiskSets) -> Array:
    """Return the distinct times, in the order given."""
    at = pd.unique(np.ravel(as_times("times", times, time_unit)))
    if not len(at) or not np.all((at >= 0) & (at < np.inf)):
        raise DataError(f"times must be finite times that are not negative, not {times!r}.")
    if (late := sets.uncensored(at) == 0).any():
        raise DataError(
            f"The follow-up of these rows ends at {sets.times[-1]:g}, so no unit is known to have "
            f"outlived {listing(at[late])}. Give times before {sets.times[-1]:g}."
        )
    return at
