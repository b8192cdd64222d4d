"""The methods of a model that take parameters: the likelihood, its derivatives and predictions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from survem._dask.by_row import DaskRows, asks_for_dask_rows
from survem._errors import DataError, quietly, warn
from survem._inference.prediction.predictor import Predictor
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.natural import NaturalScale, by_row
from survem._likelihood.specification import by_name
from survem._types import Array, Component, Exog, Params, PerRow


class LikelihoodMethods(GenericLikelihoodModel):
    """The part of ``LifetimeModel`` that evaluates the model at given parameters."""

    _frame: ModelFrame

    def _theta(self, params: Any) -> Array:
        layout = self._frame.layout
        values = by_name(params, layout.names, "params")
        if len(values) < layout.size:
            raise DataError(f"params needs a value for each of {layout.names}.")
        numbers = np.array([values[name] for name in layout.names], float)
        if any(np.isinf(numbers[slot.place]).any() for _, slot, _ in layout.with_covariates):
            warn(
                "params has an infinite coefficient, which does not describe the limit fully. Use "
                "the methods of the results, such as results.predict and results.llf."
            )
        return layout.theta(numbers)

    @quietly
    def loglike(self, params: Params) -> float:
        """Return the log-likelihood, which is minus infinity outside the parameter space.

        Parameters
        ----------
        params : array_like
            In the order and on the scale of ``results.params``.

        Returns
        -------
        float
            The log-likelihood.
        """
        return float(self._frame.likelihood.values(self._theta(params)[None, :])[0])

    @quietly
    def loglikeobs(self, params: Params) -> Array:
        """Return each row's log-likelihood, times its count.

        Parameters
        ----------
        params : array_like
            In the order and on the scale of ``results.params``.

        Returns
        -------
        ndarray of shape (n_rows,)
            The contribution of each row.
        """
        if self._frame.partitioned:
            return DaskRows(self._frame).labelled("loglikeobs", params)
        return by_row(self._frame.likelihood, self._theta(params), 0)[:, 0]

    @quietly
    def score(self, params: Params) -> Array:
        """Return the gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            In the order and on the scale of ``results.params``.

        Returns
        -------
        ndarray of shape (n_params,)
            The derivative by each of ``params``.
        """
        scale = NaturalScale(self._frame.layout, self._theta(params))
        return scale.gradient(self._frame.likelihood.evaluate(scale.theta, 1).gradient)

    @quietly
    def score_obs(self, params: Params) -> Array:
        """Return each row's gradient, times its count.

        Parameters
        ----------
        params : array_like
            In the order and on the scale of ``results.params``.

        Returns
        -------
        ndarray of shape (n_rows, n_params)
            The contribution of each row to the score.
        """
        if self._frame.partitioned:
            return DaskRows(self._frame).labelled("score_obs", params)
        scale = NaturalScale(self._frame.layout, self._theta(params))
        return scale.gradient(by_row(self._frame.likelihood, scale.theta, 1))

    @quietly
    def hessian(self, params: Params) -> Array:
        """Return the second derivatives of the log-likelihood.

        Parameters
        ----------
        params : array_like
            In the order and on the scale of ``results.params``.

        Returns
        -------
        ndarray of shape (n_params, n_params)
            The second derivatives by ``params``.
        """
        scale = NaturalScale(self._frame.layout, self._theta(params))
        at = self._frame.likelihood.evaluate(scale.theta, 2)
        return scale.hessian(at.hessian, at.gradient)

    def information(self, params: Params) -> Array:
        """Return the observed information, which is minus the Hessian.

        Parameters
        ----------
        params : array_like
            In the order and on the scale of ``results.params``.

        Returns
        -------
        ndarray of shape (n_params, n_params)
            The observed information about ``params``.
        """
        return -self.hessian(params)

    @quietly
    def predict(
        self,
        params: Params,
        exog: Exog = None,
        which: str = "median",
        times: PerRow = None,
        prob: PerRow = None,
        given: PerRow = None,
        *,
        component: Component = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict at any parameters.

        Parameters
        ----------
        params : array_like
            In the order and on the scale of ``results.params``.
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

        Returns
        -------
        Series or DataFrame
            A line for each row, and with a list of times or probabilities a column for each.
        """
        asked = {"which": which, "times": times, "prob": prob, "given": given}
        asked |= {"component": component}
        if asks_for_dask_rows(self._frame, exog, asked):
            dask_rows = DaskRows(self._frame, None, exog, asked)
            return dask_rows.mapped(
                lambda model, rows, **asked: model.predict(params, rows, **asked)
            )
        theta = self._theta(params)
        predictor = Predictor(self._frame, theta, None, self._frame.layout.params(theta))
        return predictor.ask(exog, which, times, prob, given, component).table()
