"""The record of a fit whose maximum is at infinity, and its profile likelihood.

The fit's layout is a ``LimitLayout``, so its theta is finite and its ``params`` are limits. Its
profiles are made in the plain layout.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from survem._errors import DataError
from survem._estimators.limiting_model import LimitingModel
from survem._inference.fit import Findings, Fit
from survem._inference.hypotheses import OfParameters
from survem._inference.limit_root import RootAtInfinity
from survem._inference.signed_root import SignedRoot
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.louis import LouisInformation
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.recession import Cone, LimitLayout
from survem._types import Array


def under(data: ModelFrame, layout: Layout) -> ModelFrame:
    """Return the same rows under another layout of the same parameters."""
    own = data.stored_likelihood
    rows = own and Likelihood(own.law, layout, own.data, own.covariates)
    return replace(data, layout=layout, stored_likelihood=rows, known_counts=data.counts)


def before_limit(data: ModelFrame) -> ModelFrame:
    """Return the model's own frame, given that of any fit."""
    return under(data, data.layout.plain) if isinstance(data.layout, LimitLayout) else data


def not_at_infinity(what: str, instead: str) -> DataError:
    """Return the error for something that a fit with infinite coefficients does not have."""
    return DataError(
        f"{what} is not available when the maximum is at infinity, where some coefficients have "
        f"no finite estimate. {instead}"
    )


@dataclass(frozen=True, eq=False)
class _Interior(Fit):
    """An ordinary fit at the start of the profiles. Only its profile bounds have a meaning."""

    root: Any = None

    @cached_property
    def signed_root(self) -> SignedRoot:
        return self.root


class _OnPath(Fit):
    """A fit far along one path. It has no profile, so it takes any boundary as known."""

    @cached_property
    def on_boundary(self) -> Array:
        return np.zeros(self.layout.size, bool)


class LimitFit(Fit):
    """A fit whose ``llf`` is a supremum. The receding parameters count as ``unbounded``."""

    @classmethod
    def at(cls, fit: Fit, cones: Mapping[str, Cone]) -> LimitFit:
        """Send the coefficients of a fit in the plain layout to their limits."""
        return cls(**_fields(fit, data=under(fit.data, LimitLayout(fit.layout, cones))))

    @classmethod
    def lifted(cls, fit: Fit, model: LimitingModel, data: ModelFrame) -> LimitFit:
        """Express a fit of the limiting model in the parameters of the whole model.

        With J the derivative of the whole theta by the limiting one, a covariance V becomes J V J'.
        An information I becomes P' I P, where P is the pseudo-inverse of J.
        """
        own, information = fit.estimate, fit.information
        jacobian = model.jacobian(own.theta)
        inverse = np.linalg.pinv(jacobian)
        complete, missing = (inverse.T @ x @ inverse for x in information[:2])
        # Nothing is missing in the directions that were left out.
        complete += np.eye(len(jacobian)) - jacobian @ inverse
        information = LouisInformation(complete, missing, information.score @ inverse)
        estimate = replace(
            own,
            path=model.whole_theta(own.path),
            hessian=inverse.T @ own.hessian @ inverse,
            extrapolated=None,
            louis=None,
        )
        whole = replace(
            fit,
            data=data,
            estimate=estimate,
            covariance=jacobian @ fit.covariance @ jacobian.T,
            findings=Findings(information=information, latent=fit.findings.latent),
        )
        return cls.at(whole, model.cones)

    @property
    def layout(self) -> LimitLayout:
        assert isinstance(self.data.layout, LimitLayout)
        return self.data.layout

    @cached_property
    def receding(self) -> Array:
        """Which parameters have no estimate but a limit, or have not even that."""
        return self.layout.limits(self.estimate.theta)[1]

    @property
    def description(self) -> str:
        """The warning that says where the maximum lies."""
        values = {self.layout.names[i]: self.params[i] for i in np.flatnonzero(self.receding)}
        unknown = [name for name, value in values.items() if np.isnan(value)]
        limits = [f"{name} = {value:g}" for name, value in values.items() if name not in unknown]
        return (
            f"The maximum is at infinity{': ' * bool(limits)}{_some(limits)}. "
            + f"The limit of {_some(unknown)} depends on the path, so it is NaN. " * bool(unknown)
            + "llf is the supremum, and predictions are limits. Whatever depends on these "
            "parameters has no standard error, and takes its confidence interval from the profile "
            "likelihood. Such an interval may cover less than its level."
        )

    @cached_property
    def unbounded(self) -> Array:
        return super().unbounded | self.receding

    @cached_property
    def bse(self) -> Array:
        return np.where(self.receding, np.nan, super().bse)

    @property
    def mean_designs(self) -> Mapping[int, Array]:
        raise not_at_infinity("A value at the mean covariates", "Use get_prediction, with exog.")

    def derived_intervals(self, alpha: float) -> dict[str, tuple[float, float]]:
        return {}

    def along(self, layout: LimitLayout) -> Fit:
        """Return an ordinary fit whose rows have gone some way along one path."""
        return _OnPath(**_fields(self, data=under(self.data, layout)))

    def profile_likelihood(self) -> Likelihood:
        own = super().profile_likelihood()
        return Likelihood(own.law, self.layout.plain, own.data, own.covariates)

    @cached_property
    def signed_root(self) -> SignedRoot:
        return RootAtInfinity(self.profile_likelihood(), self.estimate, self.layout)

    @cached_property
    def interior(self) -> Fit:
        """An ordinary fit whose profile bounds are this fit's."""
        root, covariance = self.signed_root, self.covariance.copy()
        # This variance only sets the length of a search's first step.
        for name, cone in self.layout.cones.items():
            place = self.layout.by_name[name].place
            null = cone.null[: place.stop - place.start]
            covariance[place, place] += null @ null.T
        data = before_limit(self.data)
        start = replace(self.estimate, path=root.inside(root.estimate.theta)[None])
        own = _fields(self, data=data, estimate=start, covariance=covariance, findings=Findings())
        return _Interior(**own, root=root)

    @cached_property
    def hypotheses(self) -> OfParameters:
        return self.interior.hypotheses

    def _known_ends(self, positions: Array, reach: float) -> tuple[Array, Array]:
        ends, limits = np.tile([-np.inf, np.inf], (len(positions), 1)), self.link_scale[positions]
        # The profile is level towards an infinite limit, and everywhere if there is no limit.
        searched = (ends != limits[:, None]) & ~np.isnan(limits)[:, None]
        for line in np.flatnonzero(self.receding[positions] & (limits == 0)):
            # A parameter that shrinks to 0 keeps its sign, so its profile jumps there.
            side = int(self.hypotheses.start[positions[line]] < 0)
            if abs(self._root_past_zero(positions[[line]])) > reach:
                ends[line, side], searched[line, side] = 0.0, False
        return ends, searched

    def _root_past_zero(self, position: Array) -> float:
        value, start = -1e-3 * self.hypotheses.start[position], self.interior.estimate.path
        return self.signed_root.at(self.hypotheses, position, value, start, False)[0].item()


def _fields(fit: Fit, **changes: Any) -> dict[str, Any]:
    return {each.name: getattr(fit, each.name) for each in fields(Fit)} | changes


def _some(texts: list[str], most: int = 5) -> str:
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)
