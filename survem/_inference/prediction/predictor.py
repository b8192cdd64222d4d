"""What predictions come from: an estimate with its covariance, or a posterior's draws."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from survem._errors import DataError
from survem._inference.fit import Fit
from survem._inference.limit_fit import LimitFit, not_at_infinity
from survem._inference.prediction.limits import LimitPrediction
from survem._inference.prediction.prediction import NewRows, Prediction, Question
from survem._inference.prediction.request import Reader, read_question
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.negative_hazard import warn_of_new_rows
from survem._types import Array, Component, Value


class Predictor(NamedTuple):
    """A model's data with one theta, or a stack of them. ``params`` is their point estimate."""

    data: ModelFrame
    theta: Array
    covariance: Array | None
    params: Array
    fit: Fit | None = None

    @classmethod
    def of(cls, fit: Fit) -> Predictor:
        """Return the predictor of a fit."""
        return cls(fit.data, fit.estimate.theta, fit.covariance, fit.params, fit=fit)

    def at_estimate(self) -> Predictor:
        """Return the predictor of the point estimate, in place of any draws."""
        if self.theta.ndim == 1:
            return self
        return Predictor(self.data, self.data.layout.theta(self.params), None, self.params)

    def predict(self, rows: NewRows, question: Question) -> Prediction:
        """Answer a question for some rows."""
        if self.theta.ndim == 1:
            known = np.flatnonzero(~rows.missing) if rows.paths is None else slice(None)
            warn_of_new_rows(self.data.law, self.data.layout, self.theta, rows.covariates, known)
        if isinstance(self.fit, LimitFit):
            return LimitPrediction(self.fit, rows, question)
        law, layout = self.data.law, self.data.layout
        return Prediction(law, layout, self.theta, self.covariance, rows, question, self.fit)

    def ask(self, *arguments: Any) -> Prediction:
        """Answer the arguments of ``predict``."""
        return self.predict(*read_question(self.data, *arguments))


def at_rows(fit: Fit, exog: Any, component: Component = None) -> tuple[list[Value], Array]:
    """Return the link values of new rows or of the fitted ones, and which rows lack a covariate."""
    rows = Reader(fit.data, exog, [None], component=component).rows
    if rows.paths is not None:
        raise DataError(
            "A distribution needs constant covariates: give exog without the entry column. Along "
            "a history of time-varying covariates, use predict."
        )
    if isinstance(fit, LimitFit) and fit.layout.lifetimes_recede(rows.covariates):
        raise not_at_infinity("The distribution of these rows", "Use predict for its limits.")
    params = fit.layout.predictors(fit.estimate.theta, fit.layout.designs(rows.covariates))
    return params, np.array(False) if exog is None and not rows.covariates else rows.missing
