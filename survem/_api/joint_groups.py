"""The joint fit of groups that have some parameters in common, and each group's part of it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from survem._errors import DataError, SmallSampleWarning, listing, quietly, require_choice, warn
from survem._estimators.starts import start_from
from survem._inference.bounds.methods import parameter_bounds, warn_of_few_failures
from survem._inference.delta_method import combined_covariance
from survem._inference.fit import Fit
from survem._inference.frailties import at_frailty
from survem._inference.prediction.prediction import NewRows, Prediction, Question
from survem._inference.prediction.predictor import Predictor
from survem._inference.prediction.request import read_question
from survem._likelihood.common_parameters import CommonParameters, rows_at
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.totals import units_of
from survem._types import Array, Average, Component, Exog, PerRow, Seed, Side

_MANY_PARAMETERS = 10
#: What a group's estimates and their covariance are enough for.
_FROM_ESTIMATES = frozenset(
    {
        *("summary", "summary2", "derived", "tvalues", "pvalues", "cov_params", "t_test"),
        *("wald_test", "time_ratios", "hazard_ratios", "odds_ratios", "contrast", "model"),
        *("get_distribution", "fittedvalues", "resid", "membership", "converged", "mle_retvals"),
        *("plot_survival", "plot_hazard", "plot_probability", "nobs"),
    }
)


class JointFit:
    """The fit of some groups together. ``members`` holds each group's rows, by its label."""

    def __init__(
        self,
        model: Any,
        parameters: CommonParameters,
        members: Mapping[Hashable, Array],
        keywords: dict[str, Any],
    ) -> None:
        self.model, self.parameters, self.members = model, parameters, members
        self.plain: ModelFrame = model.data.model_frame
        self._numbers = {label: number for number, label in enumerate(members)}
        sizes = [len(rows) for rows in members.values()]
        groups = np.repeat(np.arange(len(members)), sizes)
        data = parameters.model(np.concatenate(list(members.values())), groups, list(members))
        self._positions = parameters.positions(len(members))
        if keywords.get("start_params") is not None:
            theta = start_from(self.plain.likelihood, keywords["start_params"])
            link_scale = np.empty(data.layout.size)
            link_scale[self._positions] = self.plain.layout.link_scale(theta)
            keywords = keywords | {"start_params": data.layout.unlink(link_scale)}
        self.fit: Fit = model.restored(data).fit(**keywords).record
        values, _, counts = self.fit.data.likelihood.by_unit(self.fit.estimate.theta, 0)
        #: Each group's part of the log-likelihood.
        self.llfs = np.bincount(groups, (values * counts)[:-1])
        # A parameter that became a coefficient is on its link scale in the joint model.
        linked = np.array([link.name for link in self.fit.layout.links])[self._positions]
        self._on_link_scale = linked != [link.name for link in self.plain.layout.links]
        link_scale = self.fit.link_scale[self._positions]
        #: Each group's estimates and standard errors, of shape (groups, p).
        self.params = self.plain.layout.unlink(link_scale)
        slopes = np.where(self._on_link_scale, self.plain.layout.link_derivatives(link_scale)[0], 1)
        self.bse = self.fit.bse[self._positions] * np.abs(slopes)

    def warn_of_small_groups(self) -> None:
        """Warn if the bias of the common estimates may be twice their standard errors.

        With k parameters of the groups' own and r failures, the bias of a log shape can be of the
        order k / r, and its standard error is of the order 1 / sqrt(r).
        """
        own = self.fit.layout.size - len(self.parameters.names)
        if own >= _MANY_PARAMETERS and own > 2 * np.sqrt(failures := self.fit.data.counts.failures):
            warn(
                f"The groups have {own:,} parameters of their own, and only {failures:,.0f} "
                "failures. With many small groups, a common parameter such as the shape can be "
                "biased, and the confidence intervals and common_test misleading. Merge groups.",
                SmallSampleWarning,
            )

    def number_of(self, label: Hashable) -> int:
        """Return the line of a group in ``params``."""
        return self._numbers[label]

    def prediction(self, label: Hashable, rows: NewRows, question: Question) -> Prediction:
        """Answer a question about rows of one group."""
        count = len(rows.index if rows.paths is None else rows.paths.rows)
        groups = np.full(count, self.number_of(label))
        covariates = self.parameters.covariates(rows.covariates, groups, len(self.members))
        return Predictor.of(self.fit).predict(rows._replace(covariates=covariates), question)

    def bounds(self, label: Hashable, *asked: Any) -> Array:
        """Return the intervals of one group's ``params``, as ``parameter_bounds`` does."""
        number, layout = self.number_of(label), self.plain.layout
        ends = parameter_bounds(self.fit, *asked, chosen=self._positions[number])
        return np.where(self._on_link_scale[number, :, None], layout.unlink(ends.T).T, ends)

    def rows_of(self, label: Hashable) -> ModelFrame:
        """Return one group's rows under the plain model, even if they could not be fitted alone."""
        plain, positions = self.plain, self.members[label]
        own = rows_at(plain.likelihood, positions)
        return plain.keeping(positions, own, nobs=units_of(own.data, plain.sampled).n_units)

    def record_of(self, label: Hashable) -> Fit:
        """Return one group's estimates under the plain model, with their joint covariance."""
        fit, layout, number = self.fit, self.plain.layout, self.number_of(label)
        positions = self._positions[number]
        theta = layout.theta_from_link_scale(fit.link_scale[positions])
        by_theta = fit.layout.link_scale_derivatives(fit.estimate.theta)[0][positions]
        jacobian = layout.theta_derivatives(theta)[0] @ by_theta
        covariance = combined_covariance(jacobian, fit.covariance, jacobian)
        steps = fit.estimate.iterations + 1
        path, values = np.tile(theta, (steps, 1)), np.full(steps, self.llfs[number])
        estimate = replace(fit.estimate, path=path, values=values, extrapolated=None)
        note = (
            f"{listing(self.parameters.names, 20)} is common to {len(self.members):,} groups. The "
            "standard errors come from their joint fit, and the log-likelihood is this group's."
        )
        own = fit.settings, fit.cov_type, fit.n_groups, [note], fit.use_t
        return _PartOfFit(self.rows_of(label), estimate, covariance, *own)


class _PartOfFit(Fit):
    """Estimates that do not maximise the likelihood of their own rows."""

    @property
    def at_maximum(self) -> bool:
        return False

    def profile_likelihood(self) -> Likelihood:
        raise DataError(
            "With common parameters, a group has profile and calibrated bounds only in conf_int "
            'and get_prediction. Use method="wald" here.'
        )


class GroupResults:
    """One group's part of a fit with common parameters, from ``groups[label]``.

    Its standard errors and intervals allow for the uncertainty of the common parameters. It also
    has the members of ``LifetimeResults`` that need only the estimates and their covariance, such
    as ``summary``, ``derived``, ``get_distribution`` and the plots of curves.

    Attributes
    ----------
    params, bse : Series
        The group's estimates and their standard errors.
    llf : float
        The group's part of the joint log-likelihood.

    Examples
    --------
    >>> frame = survem.datasets.load("capacitor")
    >>> model = survem.Weibull.from_formula("hours ~ 1", frame, status="status")
    >>> model.fit_groups("voltage", common=["shape"])[200].params.round(1).to_dict()
    {'scale': 1365.9, 'shape': 2.6}
    """

    def __init__(self, joint: JointFit, label: Hashable) -> None:
        self._joint, self._label, number = joint, label, joint.number_of(label)
        names = joint.plain.layout.names
        self.params, self.bse = (pd.Series(x[number], names) for x in (joint.params, joint.bse))
        self.llf = float(joint.llfs[number])

    def __repr__(self) -> str:
        common = listing(self._joint.parameters.names, 20)
        return f"Group {listing([self._label])}, with {common} in common\n{self.params.to_string()}"

    @cached_property
    @quietly
    def _results(self) -> Any:
        if not np.isfinite(self.bse).all():
            raise DataError(
                "Some of this group's estimates have no standard error, so it has only params, "
                "bse, conf_int, and predictions that are no averages."
            )
        fit = self._joint.record_of(self._label)
        return self._joint.model.restored(fit.data, fit)

    def __getattr__(self, name: str) -> Any:
        if name in _FROM_ESTIMATES:
            return getattr(self._results, name)
        raise AttributeError(
            f"A group that shares parameters with other groups has no {name!r}. For all that a fit "
            "offers, fit one model that has the group in its formula."
        )

    @quietly
    def conf_int(
        self,
        alpha: float = 0.05,
        method: Literal["link", "profile", "calibrated"] = "link",
        side: Side = "both",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Return a confidence interval for each parameter.

        Parameters
        ----------
        alpha, method, side, nrep, rng
            As in ``LifetimeResults.conf_int``, but without the symmetric ``method="wald"``.

        Returns
        -------
        DataFrame
            The lower and upper ends, in columns 0 and 1.
        """
        require_choice("interval method", method, ("link", "profile", "calibrated"))
        ends = self._joint.bounds(self._label, alpha, method, side, nrep, rng)
        if method == "link":
            warn_of_few_failures(self._joint.fit.data, side, self._joint.fit.at_maximum)
        return pd.DataFrame(ends, self.params.index)

    def predict(self, *args: Any, **kwargs: Any) -> pd.Series | pd.DataFrame:
        """Predict for rows of this group.

        Parameters
        ----------
        *args, **kwargs
            The arguments of :meth:`get_prediction`.

        Returns
        -------
        Series or DataFrame
            As from ``LifetimeResults.predict``.
        """
        return self.get_prediction(*args, **kwargs).table()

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
    ) -> Any:
        """Predict for rows of this group, with standard errors and confidence intervals.

        Parameters
        ----------
        exog, which, times, prob, given, component, frailty
            As in ``LifetimeResults.get_prediction``. By default the rows are the group's own.
        average, weights
            As there too, but an average has only the Wald interval.

        Returns
        -------
        Prediction or Combination
            Its ``summary_frame()`` holds the predictions and their confidence intervals.
        """
        asked, joint = (exog, which, times, prob, given), self._joint
        if average or weights is not None:
            return self._results.get_prediction(
                *asked, component=component, average=average, frailty=frailty, weights=weights
            )
        component = at_frailty(joint.fit, component, frailty)
        rows, question = read_question(joint.rows_of(self._label), *asked, component)
        return joint.prediction(self._label, rows, question)
