"""One fit for each group of rows, alone or with some parameters in common."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from survem._api.joint_groups import GroupResults, JointFit
from survem._api.results import LifetimeResults
from survem._data.links import LINKS
from survem._data.observations import in_any_member
from survem._display.plots.ranking import plot_ranking
from survem._display.plots.style import styled
from survem._errors import DataError, NoMaximumError, collecting_warnings, listing, quietly, warn
from survem._estimators.many import fit_together, left_over
from survem._estimators.methods import Settings
from survem._formula.operands import read_labels
from survem._formula.table import Table
from survem._inference.clusters import per_row, require_whole
from survem._inference.delta_method import NormalLimit
from survem._inference.prediction.by_group import GroupPrediction
from survem._inference.prediction.prediction import NewRows, Prediction, Question
from survem._inference.prediction.predictor import Predictor
from survem._inference.prediction.request import read_question
from survem._inference.resampling.likelihood_ratio import LikelihoodRatio
from survem._inference.signed_root import warn_if_robust
from survem._likelihood.common_parameters import CommonParameters
from survem._likelihood.model_frame import ModelFrame, require_counts
from survem._likelihood.row_inputs import needs_inputs
from survem._likelihood.simulation import KnownDesign
from survem._likelihood.stack import STACK_ROWS, Samples
from survem._likelihood.totals import units_of
from survem._progress import progress_bar
from survem._types import Array, Axes, BandMethod, Component, Exog, Figure, PerRow, Seed

# The keywords of ``fit`` that leave it the default Newton-Raphson, with these values.
_DEFAULTS: dict[str, tuple[Any, ...]] = {
    "method": ("newton",),
    "cov_type": ("nonrobust",),
    "use_t": (False,),
    "allow_infinite": (False, True),
}
_NO_ROWS = "Every row of this group has a missing value, or is not in subset."


class GroupFits:
    """What ``model.fit_groups`` returns. ``[label]`` gives a group's results.

    Those are a ``LifetimeResults``, or with ``common`` a ``GroupResults``.

    Attributes
    ----------
    params, bse : DataFrame
        A row for each group, in order of label. A group without a maximum is NaN.
    fits : DataFrame
        ``nobs``, ``failures``, ``llf``, ``aic``, ``converged`` and ``iterations``. ``reason`` says
        why a group has no estimate, and ``warning`` holds what its fit would have warned of. With
        ``common``, ``llf`` is the group's part of the joint log-likelihood, and ``aic`` is NaN.

    Examples
    --------
    >>> groups = survem.Exponential([1, 3, 10, 30]).fit_groups([1, 1, 2, 2])
    >>> groups.params["scale"].round(2).to_dict()
    {1: 2.0, 2: 20.0}
    """

    params: pd.DataFrame
    bse: pd.DataFrame

    def __init__(
        self,
        model: GenericLikelihoodModel,
        by: Any,
        keywords: Mapping[str, Any],
        common: Any = None,
    ) -> None:
        self._model, self._keywords = model, dict(keywords)
        self._data: ModelFrame = model.data.model_frame
        likelihood, names = self._data.require_rows().likelihood, self._data.layout.names
        if isinstance(likelihood.law, KnownDesign):
            raise DataError(
                "fit_groups cannot share the unseen units among groups. Fit each group separately."
            )
        parameters = None if common is None else CommonParameters(self._data, common)
        owner, self._index = _read_groups(self._data, by)
        rows, size = np.argsort(owner, kind="stable"), len(self._index)
        self._samples = Samples(rows, likelihood.data.take(rows), owner[rows], size)
        self._joint: JointFit | None = None
        self._start()
        if parameters is not None and parameters.names:
            require_whole(self._data, owner, LINKS)
            self._fit_jointly(parameters)
        else:
            require_whole(self._data, owner, ["unit_id"])
            self._fit_separately()
        self.params, self.bse = (pd.DataFrame(each, self._index, names) for each in self._estimates)
        self.fits = self._table().set_axis(self._index)

    def _start(self) -> None:
        """Count each group's rows, and make room for its estimates."""
        samples, sampled = self._samples, self._data.sampled
        size, p = samples.size, self._data.layout.size
        self._estimates = np.full((2, size, p), np.nan)
        self._results: dict[int, LifetimeResults | GroupResults] = {}
        #: What each group's predictions come from, unless it has no estimate of its own.
        self._predictors: dict[int, Predictor] = {}
        units = samples._replace(data=units_of(samples.data, sampled))
        by_row = samples._replace(data=units_of(replace(samples.data, unit=None), sampled))
        self._columns: dict[str, Array] = {
            "nobs": units.total(1.0),
            "failures": by_row.total(in_any_member(samples.data.failed)),
            **{name: np.full(size, np.nan) for name in ("llf", "aic")},
            "converged": np.zeros(size, bool),
            "iterations": np.zeros(size, int),
            **{name: np.full(size, "", object) for name in ("reason", "warning")},
        }

    def _table(self) -> pd.DataFrame:
        # Without pyarrow, pandas makes a column of text in the very memory that it is given.
        return pd.DataFrame(self._columns).copy()

    def _fit_separately(self) -> None:
        self._category: type[Warning] = UserWarning
        with progress_bar(len(self), "Groups") as bar:
            for first, last in _batches(self._samples):
                self._fit_batch(first, last, bar)
        if not self._data.sampled:
            self._columns["aic"] = 2 * (self._data.layout.size - self._columns["llf"])
        if warned := np.count_nonzero(self._columns["warning"]):
            warn(
                f"The fits of {warned:,} of {len(self):,} groups have a warning. See "
                '.fits["warning"].',
                self._category,
            )

    def _fit_batch(self, first: int, last: int, bar: Any) -> None:
        likelihood, samples = self._data.likelihood, self._samples.between(first, last)
        plain = all(
            k in _DEFAULTS and v in (None, *_DEFAULTS[k]) for k, v in self._keywords.items()
        )
        found = (
            fit_together(likelihood, samples, Settings())
            if plain and not self._data.sampled
            else None
        )
        if found is not None:
            easy = found.converged
            covariance = np.linalg.inv(-found.hessian[easy])
            normal = NormalLimit(likelihood.layout, found.theta[easy], covariance)
            estimates = likelihood.layout.unlink(normal.link_scale), normal.bse
            numbers = first + np.flatnonzero(easy)
            self._record(numbers, estimates, found.value[easy], True, found.iterations[easy])
            for number, *own in zip(
                numbers.tolist(), found.theta[easy], covariance, estimates[0], strict=True
            ):
                self._predictors[number] = Predictor(self._data, *own)
            bar.update(len(numbers))
        for number in first + np.array(left_over(found, samples), int):
            with collecting_warnings() as warnings:
                try:
                    fit = self._fit_alone(number).record
                except (NoMaximumError, _GroupError) as error:
                    self._columns["reason"][number] = str(error)
                else:
                    run = fit.llf, fit.estimate.converged, fit.estimate.iterations
                    self._record(number, (fit.params, fit.bse), *run)
                    self._predictors[number] = Predictor.of(fit)
            self._columns["warning"][number] = " ".join(message for message, _ in warnings)
            self._category = warnings[0][1] if warnings else self._category
            bar.update()

    def _record(self, numbers: Any, estimates: tuple[Array, Array], *run: Any) -> None:
        self._estimates[:, numbers] = estimates
        for name, values in zip(("llf", "converged", "iterations"), run, strict=True):
            self._columns[name][numbers] = values

    def _positions(self, number: int) -> Array:
        return self._samples.rows[
            slice(*np.searchsorted(self._samples.owner, [number, number + 1]))
        ]

    def _keywords_for(self, positions: Array) -> dict[str, Any]:
        """Return the keywords of ``fit``, with any clusters cut down to some rows."""
        if "groups" not in (clusters := self._keywords.get("cov_kwds") or {}):
            return self._keywords
        given = pd.Series(per_row(self._data, "groups", clusters["groups"]).values)
        return self._keywords | {"cov_kwds": {**clusters, "groups": given.to_numpy()[positions]}}

    def _fit_alone(self, number: int) -> LifetimeResults:
        if not len(positions := self._positions(number)):
            raise _GroupError(_NO_ROWS)
        try:
            data = self._data.subset(positions)
        except DataError as error:
            raise _GroupError(str(error)) from None
        return self._model.restored(data).fit(**self._keywords_for(positions))

    def _joint_fit(self, parameters: CommonParameters, numbers: Array, **changes: Any) -> JointFit:
        members = {self._index[number]: self._positions(number) for number in numbers}
        keywords = self._keywords_for(np.concatenate(list(members.values())))
        return JointFit(self._model, parameters, members, keywords | changes)

    def _fit_jointly(self, parameters: CommonParameters) -> None:
        reasons = self._columns["reason"]
        reasons[:] = [self._why_left_out(parameters, number) for number in range(len(self))]
        if np.all(reasons != ""):
            raise NoMaximumError(f"No group can be fitted. In the first group: {reasons[0]}")
        try:
            joint = self._joint_fit(parameters, np.flatnonzero(reasons == ""))
        except NoMaximumError:
            # One group without a maximum need not spoil the others.
            alone = self._separate["reason"].to_numpy()
            if np.all(alone != "") or np.all(alone[reasons == ""] == ""):
                raise
            reasons[:] = np.where(reasons == "", alone, reasons)
            joint = self._joint_fit(parameters, np.flatnonzero(reasons == ""))
        self._joint, estimate = joint, joint.fit.estimate
        run = joint.llfs, estimate.converged, estimate.iterations
        self._record(np.flatnonzero(reasons == ""), (joint.params, joint.bse), *run)
        if len(left_out := self._index[reasons != ""]):
            warn(
                f"{len(left_out):,} of {len(self):,} groups have no estimate, and are left out of "
                f'the joint fit: {listing(left_out)}. See .fits["reason"].'
            )
        joint.warn_of_small_groups()

    def _why_left_out(self, parameters: CommonParameters, number: int) -> str:
        if not len(positions := self._positions(number)):
            return _NO_ROWS
        if name := parameters.redundant(positions):
            return (
                f"In this group {name!r} is collinear with the terms before it. Add it to common, "
                "or drop the term."
            )
        is_endless = parameters.frees_lifetimes and not self._columns["failures"][number]
        if is_endless and not self._keywords.get("allow_infinite"):
            return (
                "This group has no failures, so its estimated life is infinite, and it says "
                "nothing about the common parameters. For a lower bound on its life, give "
                "fit_groups allow_infinite=True."
            )
        return ""

    @cached_property
    def _separate(self) -> pd.DataFrame:
        """The ``fits`` of the same groups without common parameters."""
        unwanted = "allow_infinite", "callback", "disp"
        keywords = {name: x for name, x in self._keywords.items() if name not in unwanted}
        numbers = self._samples.owner[np.argsort(self._samples.rows)]
        with collecting_warnings():
            found = GroupFits(self._model, numbers, keywords).fits
        # A group that has no rows keeps its own line.
        fits = self._table()
        fits.loc[found.index] = found
        return fits

    @cached_property
    @quietly
    def common_test(self) -> LikelihoodRatio:
        """The likelihood-ratio test that the parameters in ``common`` are the same in all groups.

        It has ``statistic``, ``pvalue`` and ``df``, and compares the joint fit with a separate fit
        of each group. A group that has no estimate by itself is left out of both, with a warning if
        the group has failures.
        """
        if (joint := self._joint) is None:
            raise AttributeError(
                "These groups were fitted separately, and so have no common_test. Give fit_groups "
                'the parameters to test, as in common=["shape"].'
            )
        require_counts(self._data, "common_test")
        if not joint.fit.at_maximum:
            raise DataError("common_test needs a maximum-likelihood fit that has converged.")
        warn_if_robust([joint.fit.cov_type], "common_test", "bse uses")
        separate = self._separate
        tested = separate["converged"].to_numpy() & self._columns["converged"]
        if tested.sum() < 2:
            warn("common_test is NaN, because fewer than two groups have estimates by themselves.")
            return LikelihoodRatio(np.nan, np.nan, 0.0)
        if len(left_out := self._index[~tested & (self._columns["failures"] > 0)]):
            warn(
                f"common_test leaves out the groups that have no estimate by themselves: "
                f"{listing(left_out)}."
            )
        if tested.sum() < len(joint.members):
            with collecting_warnings():
                joint = self._joint_fit(joint.parameters, np.flatnonzero(tested), callback=None)
        statistic = 2 * (separate["llf"][tested].sum() - joint.fit.llf)
        if statistic < -1e-4:
            raise DataError(
                "The joint fit has a higher likelihood than the separate fits, so a group's own "
                "fit is at a lower maximum, and common_test has no value. Use a simpler model."
            )
        statistic, df = max(statistic, 0.0), (tested.sum() - 1.0) * len(joint.parameters.names)
        return LikelihoodRatio(float(statistic), float(special.chdtrc(df, statistic)), float(df))

    def predict(
        self,
        which: str = "median",
        times: PerRow = None,
        prob: PerRow = None,
        given: PerRow = None,
        *,
        exog: Exog = None,
        component: Component = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the same quantity for each group.

        Parameters
        ----------
        which, times, prob, given, exog, component
            As in :meth:`get_prediction`.

        Returns
        -------
        Series or DataFrame
            A line for each group, and with a list of times or probabilities a column for each.

        Examples
        --------
        >>> groups = survem.Exponential([1, 3, 10, 30]).fit_groups([1, 1, 2, 2])
        >>> groups.predict("mean").round(2).to_dict()
        {1: 2.0, 2: 20.0}
        """
        return self.get_prediction(
            which, times, prob, given, exog=exog, component=component
        ).table()

    @quietly
    def get_prediction(
        self,
        which: str = "median",
        times: PerRow = None,
        prob: PerRow = None,
        given: PerRow = None,
        *,
        exog: Exog = None,
        component: Component = None,
    ) -> GroupPrediction:
        """Predict the same quantity for each group, with confidence intervals.

        Parameters
        ----------
        which, times, prob, given, component
            As in ``LifetimeResults.predict``. The B10 life is ``which="quantile", prob=0.1``.
        exog : DataFrame or array_like, optional
            The covariates at which to compare the groups. A model with covariates needs it.

        Returns
        -------
        GroupPrediction
            Its ``summary_frame()`` holds every group's predictions and confidence intervals. With
            ``common``, the intervals come from the joint likelihood.

        Raises
        ------
        DataError
            If ``which`` lacks its ``times`` or ``prob``, or the model's covariates are not given.
        """
        data = self._data
        if not isinstance(which, str):
            raise DataError('The first argument is which, such as "median". Give rows as exog=.')
        names_column = any(isinstance(each, str) for each in (times, prob, given))
        if exog is None and (data.terms or names_column or needs_inputs(data.law, component)):
            raise DataError(
                "This prediction depends on the columns of each row. Give exog=, with the values "
                "at which to compare the groups. For a group's own rows, use groups[label].predict."
            )
        rows, question = read_question(data, exog, which, times, prob, given, component)
        prediction_of = partial(self._prediction, rows, question)
        return GroupPrediction(self._index, rows.index, question, prediction_of)

    def _prediction(
        self, rows: NewRows, question: Question, number: int, with_likelihood: bool
    ) -> Prediction | None:
        if self._columns["reason"][number]:
            return None
        if not self._columns["converged"][number]:
            warn("The fit did not converge, so this is from its last iterate.", ConvergenceWarning)
        if self._joint is not None:
            return self._joint.prediction(self._index[number], rows, question)
        if with_likelihood and self._predictors[number].fit is None:
            self._predictors[number] = Predictor.of(self._fit_alone(number).record)
        return self._predictors[number].predict(rows, question)

    def plot(
        self,
        which: str = "median",
        times: float | None = None,
        prob: float | None = None,
        given: float | None = None,
        *,
        exog: Exog = None,
        component: Component = None,
        alpha: float = 0.05,
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
        ax: Axes | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Rank the groups by one prediction, the highest on top, with its confidence intervals.

        An arrow marks an interval that has no end, as for a group without failures. Two intervals
        may overlap although the groups differ: a ``contrast`` in a regression tests that.

        Parameters
        ----------
        which, times, prob, given, exog, component
            As in :meth:`get_prediction`, for one value in each group.
        alpha, method, nrep, rng
            As in ``Prediction.summary_frame``.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        with styled(color, label):
            prediction = self.get_prediction(
                which, times, prob, given, exog=exog, component=component
            )
            return plot_ranking(prediction, self._data.time_unit, alpha, method, nrep, rng, ax)

    @quietly
    def __getitem__(self, label: Hashable) -> Any:
        number = self._index.get_loc(label)
        if not isinstance(number, int | np.integer):
            raise KeyError(label)
        if (number := int(number)) in self._results:
            return self._results[number]
        if self._joint is None:
            self._results[number] = self._fit_alone(number)
        elif reason := self._columns["reason"][number]:
            raise NoMaximumError(reason)
        else:
            self._results[number] = GroupResults(self._joint, self._index[number])
        return self._results[number]

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._index)

    def __repr__(self) -> str:
        missing = np.count_nonzero(self._columns["reason"])
        heading = (
            f"{self._data.title} fits of {len(self):,} groups, {missing:,} without an estimate"
        )
        if self._joint is not None:
            heading += f", with {listing(self._joint.parameters.names, 20)} in common"
        return f"{heading}\n{self.params}"


class _GroupError(DataError):
    """One group's rows cannot be fitted, though the model's can."""


def _read_groups(data: ModelFrame, by: Any) -> tuple[Array, pd.Index]:
    """Return each row's group, and the labels. A group that lost all its rows is among those."""
    rows, size = data.require_rows(), len(data.likelihood.data)
    names = rows.table.names if rows.table else []
    words = isinstance(by, list | tuple) and len(by) and all(isinstance(k, str) for k in by)
    listed = (
        list(by) if words and names and (set(by) <= set(names) or len(by) < min(size, 5)) else [by]
    )
    keys = []
    for given in listed:
        column = per_row(rows, "by", given)
        values = read_labels(column).rename("group" if column.name == "by" else column.name)
        column.forbid(
            values.isna().to_numpy(),
            "has missing values",
            "Every row needs a group. Fill those cells, or drop those rows.",
        )
        keys.append(values)
    frame, whole = pd.concat(keys, axis=1), getattr(rows.table, "frame", None)
    if (
        data.n_dropped
        and whole is not None
        and all(isinstance(k, str) and k in names for k in listed)
    ):
        with collecting_warnings():
            every = {name: read_labels(Table.of(whole).column(name)) for name in listed}
        frame = pd.concat([frame, pd.DataFrame(every).dropna()], ignore_index=True)
    grouped = frame.groupby(list(frame), observed=True)
    return grouped.ngroup().to_numpy()[:size], grouped.size().index


def _batches(samples: Samples) -> Iterator[tuple[int, int]]:
    """Cut the groups into runs of about as many rows as a stack holds."""
    cuts = np.unique([0, *samples.owner[::STACK_ROWS], samples.size])
    return itertools.pairwise(cuts.tolist())
