"""The methods of the results that predict: for rows, for two sets of rows, and for a fleet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, cast

import pandas as pd
from numpy.typing import ArrayLike

from survem import _advice
from survem._api.plot_methods import PlotMethods
from survem._dask.averages import averaged_over_partitions
from survem._dask.by_row import LazyPrediction, asks_for_dask_rows
from survem._display.plots.forecast import plot_forecast
from survem._display.plots.hazard_ratio import plot_hazard_ratio
from survem._display.plots.style import styled
from survem._errors import DataError, quietly
from survem._inference.forecast import forecast
from survem._inference.frailties import at_frailty
from survem._inference.limit_fit import LimitFit, not_at_infinity
from survem._inference.prediction.combined import Combination, averaged, checked_average, contrast
from survem._inference.prediction.curves import Bands
from survem._inference.prediction.distribution import Distribution
from survem._inference.prediction.limit_combination import combined
from survem._inference.prediction.prediction import Prediction
from survem._inference.prediction.predictor import at_rows
from survem._inference.prediction.source import Source
from survem._inference.ratios import ratio_table
from survem._types import (
    Average,
    Axes,
    BandMethod,
    Component,
    Exog,
    Figure,
    PerRow,
    Seed,
    Side,
)


class PredictionMethods(PlotMethods):
    """The part of ``LifetimeResults`` that gives predictions, contrasts, ratios and forecasts."""

    model: Any

    def predict(
        self,
        exog: Exog = None,
        which: str = "median",
        times: PerRow = None,
        prob: PerRow = None,
        given: PerRow = None,
        *,
        component: Component = None,
        average: Average = False,
        frailty: float | None = None,
        weights: PerRow = None,
        transform: bool = True,
    ) -> pd.Series | pd.DataFrame:
        """Predict each row's median life, MTTF, quantiles, survival probability or hazard.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows. By default the fitted rows, or one row if there are no covariates. The rows of
            a Dask frame give a lazy result. After a fit with ``unit_id``, rows that have its entry
            column are the history of each unit.
        which : str
            ``"median"``, ``"mean"`` (the MTTF) or ``"remaining"`` (the mean residual life after
            the age ``given``). ``"quantile"`` needs ``prob``: the B10 life is ``prob=0.1``.
            ``"survival"`` (the reliability), ``"cdf"``, ``"density"``, ``"hazard"``,
            ``"cumhazard"`` and ``"rmst"`` (the restricted mean survival time) need ``times``.
            ``"cure"`` is the share that never fails, S(infinity).
            With ``recurrent=True``, ``"cumhazard"`` is the expected number of events, ``"hazard"``
            is their rate, and ``"mtbf"`` is the reciprocal of that rate. The others then describe
            the time to the first event.
        times, prob : float, list or str, optional
            A list gives a column for each value. A number, a column name, or a Series with
            the rows' index gives one value for each row. ``prob`` is the proportion failed.
        given : float, array_like or str, optional
            The age that each unit is known to have outlived. Times stay on the same clock.
        component : optional
            For pairs: the ``"first"`` failure (the default), the ``"last"``, or member 1 or 2.
            For competing risks: a cause, or a list, for the life if only those acted. Or with
            ``which="incidence"``, the chance of failing from them by each of ``times``.
            With ``background=``: the ``"excess"`` alone (the default, which is relative survival).
            With a life table also ``"all"`` causes, or the ``"background"`` alone, for rows that
            have the table's columns.
        average : {False, "population", True}
            ``"population"`` describes one unit drawn at random from the rows, whose survival
            function is the weighted mean of the rows': a standardised curve. True gives the
            weighted mean of the rows' values. The two differ for hazards, cumulative hazards and
            quantiles, and there True warns.
        frailty : float, optional
            A cluster's multiplier. By default the prediction is for a new cluster.
        weights : str or array_like, optional
            The rows' weights in an average: a column name, an expression or an array. By default
            they are the model's ``freq_weights`` or ``sampling_weights``, if the rows have those
            columns. Otherwise the rows count equally.
        transform : bool
            False takes ``exog`` as the design matrix, and applies no formula to it. With several
            formulas, give a mapping from each parameter's name to its design matrix.

        Returns
        -------
        Series or DataFrame
            A row with a missing covariate gives NaN.

        Raises
        ------
        DataError
            If ``which`` lacks its ``times`` or ``prob``, or a value is out of range.

        Examples
        --------
        >>> fit = survem.Weibull.from_formula("time ~ 1", survem.datasets.load("wang")).fit()
        >>> fit.predict(which="quantile", prob=0.1).round(1).tolist()
        [25.2]
        """
        asked = exog, which, times, prob, given
        return self.get_prediction(
            *asked,
            component=component,
            average=average,
            frailty=frailty,
            weights=weights,
            transform=transform,
        ).table()

    @quietly
    def get_prediction(
        self,
        exog: Exog = None,
        which: str = "median",
        times: PerRow = None,
        prob: PerRow = None,
        given: PerRow = None,
        *,
        component: Component = None,
        average: Average = False,
        frailty: float | None = None,
        weights: PerRow = None,
        transform: bool = True,
    ) -> Prediction | Combination:
        """Predict with standard errors and confidence intervals.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows of covariates. By default the fitted rows, or one row if there are no
            covariates.
        which : str
            The quantity, such as ``"median"``, ``"mean"``, ``"quantile"`` or ``"survival"``.
            ``LifetimeResults.predict`` lists them all.
        times : float, list or str, optional
            The times of a survival probability, hazard or the like, or the name of their column.
        prob : float, list or str, optional
            For ``which="quantile"``, the proportions failed, or the name of their column.
        given : float, array_like or str, optional
            The age that each unit is known to have outlived.
        component : optional
            The failure of a pair, or the competing causes, as in ``LifetimeResults.predict``.
        average : {False, "population", True}
            Whether and how to average over the rows, as in :meth:`predict`.
        frailty : float, optional
            A cluster's frailty. By default the prediction is for a new cluster.
        weights : str or array_like, optional
            The rows' weights in an average. By default they are the model's own.
        transform : bool
            False takes ``exog`` as the design matrix, as in :meth:`predict`.

        Returns
        -------
        Prediction or Combination
            Its ``summary_frame()`` holds the predictions, their standard errors and their
            confidence intervals. An average is a ``Combination``.

        Examples
        --------
        >>> fit = survem.Weibull(survem.datasets.load("wang")["time"]).fit()
        >>> fit.get_prediction(which="survival", times=100).conf_int().round(2).tolist()
        [[0.39, 0.76]]
        """
        named = {"which": which, "times": times, "prob": prob, "given": given}
        if not transform and exog is not None:
            data = self.record.data.without_formulas()
            plain = self.model.restored(data, replace(self.record, data=data))
            return plain.get_prediction(
                exog,
                **named,
                component=component,
                average=average,
                frailty=frailty,
                weights=weights,
            )
        average = checked_average(self.record.law, average, which, weights)
        if asks_for_dask_rows(
            self.record.data, exog, named | {"weights": weights, "component": component}
        ):
            named |= {"component": component, "frailty": frailty}
            if not average:
                return cast(Prediction, LazyPrediction(self.record, exog, named))
            if isinstance(self.record, LimitFit):
                raise not_at_infinity("An average over a Dask frame", "Give a pandas frame.")
            return averaged_over_partitions(
                self.record, exog, named | {"weights": weights}, average
            )
        asked = exog, which, times, prob, given, at_frailty(self.record, component, frailty)
        if average:
            return combined(self.record, lambda fit: averaged(fit, average, weights, *asked))
        return self.predictor.ask(*asked)

    @quietly
    def contrast(
        self,
        exog: Exog,
        reference: Exog,
        which: str = "median",
        times: PerRow = None,
        prob: PerRow = None,
        given: PerRow = None,
        kind: Literal["difference", "ratio"] = "difference",
        average: Average = False,
        *,
        component: Component = None,
        frailty: float | None = None,
        weights: PerRow = None,
    ) -> Combination:
        """Estimate the difference or the ratio of two predictions, with its confidence interval.

        Parameters
        ----------
        exog, reference : DataFrame
            The rows to compare, and one reference row, or one for each by position.
        which : str
            The quantity, such as ``"median"``, ``"mean"``, ``"quantile"`` or ``"survival"``.
            ``LifetimeResults.predict`` lists them all.
        times : float, list or str, optional
            The times of a survival probability, hazard or the like, or the name of their column.
        prob : float, list or str, optional
            For ``which="quantile"``, the proportions failed, or the name of their column.
        given : float, array_like or str, optional
            The age that each unit is known to have outlived.
        kind : {"difference", "ratio"}
            The prediction for ``exog`` minus that for ``reference``, or divided by it. The
            confidence interval of a ratio is computed on the log scale.
        average : {False, "population", True}
            Compare the averages of the two sets of rows. ``weights`` applies to both sets.
        component : optional
            The failure of a pair, or the competing causes, as in ``LifetimeResults.predict``.
        frailty : float, optional
            A cluster's frailty. By default the prediction is for a new cluster.
        weights : str or array_like, optional
            The rows' weights in an average. By default they are the model's own.

        Returns
        -------
        Combination
            Its ``summary_frame()`` holds the estimates, confidence intervals and p-values.

        Examples
        --------
        >>> trial = survem.datasets.load("gbsg")
        >>> fit = survem.Weibull.from_formula("days ~ hormone", trial, status="status").fit()
        >>> ratio = fit.contrast({"hormone": [1]}, {"hormone": [0]}, kind="ratio")
        >>> ratio.conf_int().round(2).tolist()
        [[1.12, 1.64]]
        """
        asked = which, times, prob, given, at_frailty(self.record, component, frailty)
        average = checked_average(self.record.law, average, which, weights)
        return combined(
            self.record, lambda fit: contrast(fit, exog, reference, kind, average, weights, *asked)
        )

    @quietly
    def plot_hazard_ratio(
        self,
        exog: Exog,
        reference: Exog,
        ax: Axes | None = None,
        *,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
        color: Any = None,
        label: str | None = None,
        **keywords: Any,
    ) -> Figure:
        """Plot the hazard ratio over time, with its pointwise confidence band.

        The numbers are those of ``contrast(exog, reference, "hazard", times, kind="ratio")``.

        Parameters
        ----------
        exog, reference : DataFrame
            The rows to draw a curve for, and one reference row, or one for each by position.
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        times : float or array_like, optional
            The curves reach the largest of these times. By default they end where the data do.
        alpha : float
            One minus the confidence level.
        method, nrep, rng : optional
            How to compute the confidence band, as in ``Combination.summary_frame``.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.
        **keywords
            The other arguments of :meth:`contrast`, such as ``average`` or ``component``.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            ratio_at = partial(self.contrast, exog, reference, "hazard", kind="ratio", **keywords)
            bands = Bands(alpha, method, nrep, rng)
            return plot_hazard_ratio(self.predictor, ratio_at, exog, times, bands, ax)

    @quietly
    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the time ratios of an accelerated failure time model, exp(coefficient).

        A time ratio is the factor by which one more unit of a covariate multiplies every quantile
        of the lifetime. With early failures or a cure fraction, it applies to the main component.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By term: ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``.

        Raises
        ------
        DataError
            If no term has a constant time ratio, or a covariate is also in a second formula.

        Examples
        --------
        >>> trial = survem.datasets.load("gbsg")
        >>> fit = survem.Weibull.from_formula("days ~ hormone", trial, status="status").fit()
        >>> fit.time_ratios()["estimate"].round(2).to_dict()
        {'hormone': 1.36}
        """
        return ratio_table(self.record, "time", alpha)

    @quietly
    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the hazard ratios: the factor by which each term multiplies the hazard.

        A term of ``formulas={"hazard": ...}`` has the hazard ratio exp(coefficient). In a Weibull
        model, a term of the main formula has the hazard ratio exp(-shape * coefficient), and its
        confidence interval allows for the uncertainty of the shape. In a piecewise model,
        and in a spline with ``link="hazard"``, such a term has exp(-coefficient).

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By term: ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``.

        Raises
        ------
        DataError
            If no term has a constant hazard ratio, or a covariate is also in a second formula.
        """
        return ratio_table(self.record, "hazard", alpha)

    @quietly
    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the odds ratios: the factor by which each term multiplies F(t) / S(t).

        A term of the main formula has the odds ratio exp(-coefficient) in a spline with
        ``link="odds"``, and exp(-shape * coefficient) in a log-logistic model.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By term: ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``.

        Raises
        ------
        DataError
            If no term has a constant odds ratio, or a covariate is also in a second formula.
        """
        return ratio_table(self.record, "odds", alpha)

    @quietly
    def get_distribution(
        self, exog: Exog = None, *, component: Component = None, frailty: float | None = None
    ) -> Distribution:
        """Return the fitted lifetime distribution of each row, with SciPy's method names.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows of covariates. By default the fitted rows, or one row if there are no
            covariates.
        component : optional
            The failure of a pair, or the competing causes, as in ``LifetimeResults.predict``.
        frailty : float, optional
            A cluster's frailty. By default the prediction is for a new cluster.

        Returns
        -------
        Distribution
            It has ``sf``, ``cdf``, ``pdf``, ``ppf``, ``mean``, ``rvs`` and the like.

        Raises
        ------
        DataError
            If the rows have time-varying covariates.
        """
        params, missing = at_rows(self.record, exog, component)
        source = Source.of(self.record.data, params, at_frailty(self.record, component, frailty))
        lifetime = self.record.law.lifetime(params, source.component)
        return Distribution(lifetime, missing, source.time_unit, source)

    def joint_survival(self, x: ArrayLike, y: ArrayLike, exog: Exog = None) -> Any:
        """Return P(X > x, Y > y), in a model whose rows are pairs.

        Parameters
        ----------
        x, y : array_like
            The times of the two members.
        exog : DataFrame or array_like, optional
            New rows of covariates. By default the fitted rows, or one row if there are no
            covariates.

        Returns
        -------
        float or ndarray
            The probability that both members outlive their times.

        Raises
        ------
        DataError
            If the model is not one of pairs.
        """
        raise DataError(_advice.JOINT_SURVIVAL)

    @quietly
    def forecast(
        self,
        horizon: ArrayLike,
        alpha: float = 0.05,
        *,
        component: Component = None,
        max_age: Any = None,
        cumulative: bool = True,
        exog: Exog = None,
        age: PerRow = None,
        count: PerRow = None,
        side: Side = "both",
        by: PerRow | Sequence[str] = None,
        replace: bool = False,
    ) -> pd.DataFrame:
        """Forecast the failures among the units that were still running, or among others.

        With ``recurrent=True`` it counts all the further events of every unit.

        Parameters
        ----------
        horizon : float or list of float
            How much longer each unit runs, from its own age.
        alpha : float
            One minus the level of the prediction interval, which allows for chance and for the
            uncertainty of the fit.
        component : optional
            As in ``predict``: the failure of a pair, or the causes, that are counted.
        max_age : float, optional
            A warranty's limit. Failures past this age do not count. By default it is the model's
            ``max_age``. With ``origin_delay`` it is a true age, and unsold stock is allowed for.
        cumulative : bool
            False gives the failures between consecutive horizons.
        exog : DataFrame, optional
            Units to forecast in place of the fitted survivors, with their covariates. With a
            frailty, each is taken to be in a new cluster of its own.
        age, count : str or array_like, optional
            For ``exog``, by default its columns of these names. A negative age is a future sale.
            Without a ``count`` column, the counts are the model's weights, as in ``predict``.
        side : {"both", "lower", "upper"}
            A one-sided prediction bound has the level 1 - alpha. The other end is then the least
            or the greatest possible count. ``"upper"`` gives the number of spares to hold.
        by : str, list of str or array_like, optional
            The columns that name groups of units, or a label for each row. Each group gets a
            forecast of its own, and the result is indexed by group and then by horizon.
        replace : bool
            True replaces a failed unit at once by a new one, which may fail too (a renewal
            process). ``max_age`` then counts from the first unit's start. With competing risks, any
            failure renews the whole unit, and ``component`` says which failures are counted.

        Returns
        -------
        DataFrame
            By horizon: ``expected``, its ``se``, ``pi_lower``, ``pi_upper`` and ``at_risk``.
            The interval comes from a predictive distribution of the count, and not from ``se``.
        """
        return forecast(
            self.record,
            horizon,
            alpha,
            component=component,
            max_age=max_age,
            cumulative=bool(cumulative),
            exog=exog,
            age=age,
            count=count,
            side=side,
            by=by,
            replace=replace,
        )

    def plot_forecast(
        self,
        horizon: ArrayLike,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        color: Any = None,
        label: str | None = None,
        **keywords: Any,
    ) -> Figure:
        """Plot the expected number of future failures, with its prediction interval.

        Parameters
        ----------
        horizon : list of float
            The lengths of time for which the units run on.
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        alpha : float
            One minus the level of the prediction interval.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.
        **keywords
            The other arguments of :meth:`forecast`.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            frame = self.forecast(horizon, alpha, **keywords)
            cumulative = keywords.get("cumulative", True)
            return plot_forecast(frame, ax, alpha, cumulative, keywords.get("side", "both"))
