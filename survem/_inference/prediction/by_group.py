"""The same prediction from the fit of each group, in one table."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from survem._errors import DataError, collecting_warnings, listing, quietly, require_choice, warn
from survem._inference.bounds.methods import WALD_NAMES, normal_quantiles
from survem._inference.prediction.prediction import COLUMNS, Prediction, Question
from survem._progress import progress_bar
from survem._types import Array, BandMethod, Seed, Side


class GroupPrediction:
    """Each group's predictions with their confidence intervals, from ``groups.get_prediction``.

    A group without an estimate has NaN.

    Examples
    --------
    >>> groups = survem.Exponential([1, 3, 10, 30]).fit_groups([1, 1, 2, 2])
    >>> groups.get_prediction("mean").summary_frame()["ci_lower"].round(1).to_dict()
    {1: 0.5, 2: 5.0}
    """

    def __init__(
        self,
        groups: pd.Index,
        rows: pd.Index,
        question: Question,
        prediction_of: Callable[[int, bool], Prediction | None],
    ) -> None:
        # ``prediction_of`` takes a group's number, and whether its bounds will need its likelihood.
        self._groups, self._question, self._prediction_of = groups, question, prediction_of
        self._index, self._width = groups, len(rows) * question.at.shape[1]
        if len(rows) != 1:
            of_group = groups.repeat(len(rows))
            of_row = rows[np.tile(np.arange(len(rows)), len(groups))]
            self._index = pd.MultiIndex.from_arrays(
                [x.get_level_values(i) for x in (of_group, of_row) for i in range(x.nlevels)]
            )

    def __repr__(self) -> str:
        return self._question.describe("GroupPrediction", self._index, self.predicted)

    def single_question(self) -> Question:
        """Return the question, if it has one answer for each group.

        :meta private:
        """
        if self._width != 1:
            raise DataError(
                f"Groups are ranked by one value each, but this asks for {self._width:,}. Give one "
                "time or probability, and one row of exog."
            )
        return self._question

    @quietly
    def _collect(
        self, read: Callable[[Prediction], Array], count: int = 1, with_likelihood: bool = False
    ) -> Array:
        """Read so many columns from each group, and warn once of each kind of trouble."""
        found = np.full((len(self._groups), self._width, count), np.nan)
        warned: dict[type[Warning], dict[int, str]] = {}
        with progress_bar(len(found), "Groups") as bar:
            for number in range(len(found)):
                with collecting_warnings() as warnings:
                    if (prediction := self._prediction_of(number, with_likelihood)) is not None:
                        found[number] = read(prediction).reshape(-1, count)
                for message, category in warnings:
                    warned.setdefault(category, {}).setdefault(number, message)
                bar.update()
        for category, messages in warned.items():
            labels: Sequence[object] = self._groups[list(messages)].tolist()
            others = f" Such a warning also applies to {listing(labels[1:])}." * (len(labels) > 1)
            warn(f"Group {labels[0]!r}: {next(iter(messages.values()))}{others}", category)
        return found.reshape(-1, count)

    @property
    def predicted(self) -> Array:
        """The predictions, in the order of ``summary_frame``."""
        return self._collect(lambda prediction: prediction.predicted).ravel()

    @property
    def se(self) -> Array:
        """The standard errors of the predictions, by the delta method."""
        return self._collect(lambda prediction: prediction.se).ravel()

    def table(self) -> pd.Series | pd.DataFrame:
        """Return the predictions as ``groups.predict`` does.

        Returns
        -------
        Series or DataFrame
            A line for each group, and with a list of times or probabilities a column for each.
        """
        return self._question.table(self.predicted, self._index)

    def conf_int(
        self,
        alpha: float = 0.05,
        side: Side = "both",
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> Array:
        """Return the confidence interval of each prediction.

        Parameters
        ----------
        alpha, side, method, nrep, rng
            As in :meth:`summary_frame`.

        Returns
        -------
        ndarray of shape (n_predictions, 2)
            The lower and the upper ends, in the order of :meth:`summary_frame`.
        """
        return self.summary_frame(alpha, side, method, nrep, rng)[COLUMNS[2:]].to_numpy()

    def summary_frame(
        self,
        alpha: float = 0.05,
        side: Side = "both",
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Tabulate each prediction with its standard error and its confidence interval.

        Parameters
        ----------
        alpha, side, method, nrep, rng
            As in ``Prediction.summary_frame``. The level applies to each group alone.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, indexed by the group. Several rows
            of ``exog``, and then a list of times or probabilities, each add a level to the index.
        """
        require_choice("method", method, (*WALD_NAMES, "profile", "calibrated"))
        normal_quantiles(alpha, side)
        # A one-sided Wald bound counts the group's failures, to warn if they are few.
        with_likelihood = method not in WALD_NAMES or side != "both"
        found = self._collect(
            lambda x: x.columns(alpha, side, method, nrep, rng), 4, with_likelihood
        )
        return pd.DataFrame(found, self._question.long_index(self._index), COLUMNS)
