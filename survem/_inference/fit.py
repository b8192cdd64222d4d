"""The record of a fit, with the standard errors and intervals of ``params``."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from survem._errors import DataError, require_choice, require_probability
from survem._estimators.covariance import (
    SANDWICHES,
    Groups,
    free_entries,
    invert_information,
    meat_of,
)
from survem._estimators.end_point import end_point_profile
from survem._estimators.estimate import Estimate, QuasiStatistics
from survem._estimators.latent import louis
from survem._estimators.methods import Settings
from survem._estimators.run import Run
from survem._inference.delta_method import NormalLimit, normal_quantile
from survem._inference.hypotheses import OfParameters
from survem._inference.signed_root import SignedRoot, derived_interval
from survem._likelihood.law import Law
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.louis import LouisInformation
from survem._likelihood.model_frame import DROPPED, ModelFrame, require_counts
from survem._types import Array

INTERVALS = ("link", "wald", "profile")
# The profile interval at this level reaches one standard error.
ONE_ERROR = float(2 * special.ndtr(-1.0))
USUAL_ALPHAS = (0.1, 0.05, 0.01)


@dataclass(eq=False)
class Findings:
    """What is worked out from the rows on demand, and kept so that it outlives them."""

    #: Profile intervals, by a parameter's position or a derived quantity's name, and alpha.
    profiled: dict[tuple[int | str, float], tuple[float, float]] = field(default_factory=dict)
    information: LouisInformation | None = None
    llnull: float | None = None
    #: The complete data of EM and of ``information``.
    latent: str | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The record of a fit, which is all that inference needs. ``covariance`` is that of theta.

    Irregular parameters, which are an end point and those on a boundary, take their intervals from
    the profile.
    """

    data: ModelFrame
    estimate: Estimate
    covariance: Array
    settings: Settings
    cov_type: str
    n_groups: int | None = None
    diagnostics: Sequence[str] = ()
    use_t: bool = False
    findings: Findings = field(default_factory=Findings)

    def __getstate__(self) -> dict[str, Any]:
        # The cached profile holds closures, which pickle refuses.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def of(
        cls,
        data: ModelFrame,
        settings: Settings,
        run: Run,
        estimate: Estimate,
        cov_type: str,
        groups: Groups | None = None,
        correct: bool = True,
    ) -> Fit:
        """Add a covariance to what ``estimate_by`` returns.

        It is the inverse of the observed information, from the Hessian or from Louis' formula, or
        else a sandwich. The Hessian stands in if rounding has spoilt Louis' formula.
        """
        began, layout = time.perf_counter(), data.layout
        found, n_groups, information = estimate.louis, None, -estimate.hessian
        if cov_type in SANDWICHES:
            meat = meat_of(data.likelihood, estimate.scores(data.sampled), groups)
            covariance = meat.sandwich(estimate.bread(layout), correct)
            n_groups = meat.n_groups or None
        elif estimate.quasi:
            raise DataError(
                'method="quasi" has a sandwich covariance: use cov_type="HC0" or "cluster".'
            )
        else:
            if cov_type == "louis":
                found = found or louis(run.likelihood, estimate, estimate.latent)
                if found.keeps_digits or not estimate.converged:
                    information = found.information.observed
                else:
                    cov_type = "nonrobust"
            covariance = invert_information(information, free_entries(layout, estimate.held))
        findings = Findings(
            information=found and found.information, latent=(found or estimate).latent
        )
        seconds = estimate.effort.seconds + time.perf_counter() - began
        # The equations have a line for each row, which a fit must not keep.
        kept = replace(estimate, effort=estimate.effort._replace(seconds=seconds), equations=None)
        return cls(data, kept, covariance, settings, cov_type, n_groups, findings=findings)

    def without_rows(self) -> Fit:
        """Return the record with all that the summary needs, and the usual irregular intervals."""
        for alpha in (*USUAL_ALPHAS, ONE_ERROR) if self.on_boundary.any() else USUAL_ALPHAS:
            self.interval(alpha)
            self.derived_intervals(alpha)
        _ = self.information
        return replace(self, data=self.data.without_rows())

    @property
    def law(self) -> Law:
        """The probability law."""
        return self.data.law

    @property
    def layout(self) -> Layout:
        """Where each parameter sits in theta."""
        return self.data.layout

    @property
    def quasi(self) -> QuasiStatistics | None:
        """The statistics of a quasi-likelihood fit."""
        return self.estimate.quasi

    @property
    def at_maximum(self) -> bool:
        """Whether the estimate maximises the likelihood."""
        return self.estimate.converged and not self.quasi

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return float(self.estimate.values[-1])

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 p - 2 llf."""
        require_counts(self.data, "AIC")
        return 2 * (self.layout.size - self.llf)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, p log(n) - 2 llf."""
        require_counts(self.data, "BIC")
        return float(self.layout.size * np.log(self.data.nobs) - 2 * self.llf)

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t and F: the clusters less one, or the spare units."""
        return self.n_groups - 1 if self.n_groups else self.data.nobs - self.layout.size

    @property
    def information(self) -> LouisInformation:
        """The complete and the missing information of theta."""
        found = self.findings
        if found.information is None:
            found.latent, found.information, _ = louis(
                self.data.likelihood, self.estimate, found.latent
            )
        return found.information

    @property
    def latent(self) -> str | None:
        """The name of the complete data, if the method or the covariance used any."""
        return self.findings.latent if self.settings.is_em or self.cov_type == "louis" else None

    @cached_property
    def link_scale(self) -> Array:
        """The estimates on the link scale."""
        return self.layout.link_scale(self.estimate.theta)

    @cached_property
    def params(self) -> Array:
        """The estimates."""
        return self.layout.unlink(self.link_scale)

    @cached_property
    def free(self) -> Array:
        """Which parameters the method was free to move."""
        return free_entries(self.layout, self.estimate.held)

    @cached_property
    def unbounded(self) -> Array:
        """Which parameters have no finite value, or no meaning, on a boundary."""
        layout, boundary = self.layout, self.estimate.boundary
        if boundary is None:
            return np.zeros(layout.size, bool)
        levels = [layout.by_name[name].level for name in boundary.unbounded]
        effects = np.abs(layout.to_coefficients[:, [x for x in levels if x is not None]])
        return ~self.identified | (effects.max(axis=1, initial=0.0) > 1e-9)

    @cached_property
    def on_boundary(self) -> Array:
        """Which parameters are at a finite end of their range."""
        return ~self.free & np.isinf(self.link_scale) & ~self.unbounded

    @cached_property
    def end_point(self) -> Array:
        """Which parameter is an end point."""
        return ~(self.free | self.on_boundary | self.unbounded)

    @cached_property
    def regular(self) -> Array:
        """Which parameters have a normal limit."""
        return self.free & ~self.unbounded

    @cached_property
    def normal(self) -> NormalLimit:
        """The normal limit of the regular parameters."""
        return NormalLimit(self.layout, self.estimate.theta, self.covariance)

    @cached_property
    def bse(self) -> Array:
        """The standard errors. On a boundary, the distance at which the profile drops by 1/2."""
        bse = self.normal.bse
        if not self.regular.all():
            bse[self.end_point], bse[self.unbounded] = np.nan, np.inf
            low, high = self._irregular_intervals(self.on_boundary, ONE_ERROR).T
            bse[self.on_boundary] = high - low
        return bse

    def on_params_scale(self, covariance: Array) -> Array:
        """Convert a covariance of theta. Irregular parameters get zeros off the diagonal."""
        converted = self.normal.on_params_scale(covariance, self.regular)
        if not self.regular.all():
            converted[~self.regular, ~self.regular] = self.bse[~self.regular] ** 2
        return converted

    def quantile(self, alpha: float, sides: int = 2) -> float:
        """Return how many standard errors a Wald interval of level 1 - alpha reaches."""
        if not self.use_t:
            return normal_quantile(alpha, sides)
        require_probability("alpha", alpha)
        return float(-special.stdtrit(self.df_inference, alpha / sides))

    @property
    def pvalues(self) -> Array:
        """The two-sided p-values of the estimates over their standard errors."""
        return self.two_sided(self.params / self.bse)

    def two_sided(self, statistics: Array) -> Array:
        """Return the p-values of Wald statistics."""
        below = -np.abs(statistics)
        return 2 * (special.stdtr(self.df_inference, below) if self.use_t else special.ndtr(below))

    def interval(self, alpha: float, method: str = "link") -> Array:
        """Return the two ends of each parameter's interval, a parameter to a line."""
        require_choice("interval method", method, INTERVALS)
        reach = self.quantile(alpha)
        if method == "profile":
            return self.profile_intervals(np.ones(self.layout.size, bool), alpha)
        ends = np.transpose([self.normal.end(side * reach, method) for side in (-1, 1)])
        ends[~self.regular] = self._irregular_intervals(~self.regular, alpha)
        return ends if method == "wald" else np.minimum(ends, self.ranges[:, 1:])

    def _irregular_intervals(self, which: Array, alpha: float) -> Array:
        profiled = self.at_maximum and not self.data.sampled
        return self.profile_intervals(which, alpha) if profiled else self.ranges[which]

    def profile_intervals(self, which: Array, alpha: float) -> Array:
        """Return the profile intervals of the parameters in a mask, a parameter to a line."""
        known, positions = self.findings.profiled, np.flatnonzero(which).tolist()
        new = np.array([i for i in positions if (i, alpha) not in known], int)
        if len(new):
            likelihood, ends = self.profile_likelihood(), self.ranges[new]
            smooth = self.profiled_smoothly[new]
            if smooth.any():
                link_scale = self.profile_ends(new[smooth], normal_quantile(alpha))
                links = [self.layout.links[i] for i in new[smooth]]
                ends[smooth] = [link.invert(x) for link, x in zip(links, link_scale, strict=True)]
            if self.end_point[new].any():
                ends[-1] = end_point_profile(likelihood).interval(self.llf + np.log(alpha))
            known |= {
                (i, float(alpha)): tuple(x)
                for i, x in zip(new.tolist(), ends.tolist(), strict=True)
            }
        return np.minimum(
            np.reshape([known[i, alpha] for i in positions], (-1, 2)), self.ranges[which, 1:]
        )

    @property
    def mean_designs(self) -> Mapping[int, Array]:
        """The designs of one row that has the mean of each column."""
        means = self.data.means
        return self.layout.designs(means) if means else self.layout.average_designs()

    def derived_intervals(self, alpha: float) -> dict[str, tuple[float, float]]:
        """Return the profile intervals of the derived quantities that are 0 on a boundary."""
        if not self.on_boundary.any() or self.unbounded.any():
            return {}
        known, designs = self.findings.profiled, self.mean_designs
        derived = self.law.derived(self.layout.predictors(self.estimate.theta, designs))
        names = [name for name, each in derived.items() if np.all(each.link_scale == -np.inf)]
        if self.at_maximum and self.data.has_data and not self.data.sampled:
            for name in (name for name in names if (name, alpha) not in known):
                known[name, float(alpha)] = derived_interval(
                    self.signed_root, self.law, name, designs, normal_quantile(alpha)
                )
        return {name: known[name, alpha] for name in names if (name, alpha) in known}

    def profile_ends(self, positions: Array, reach: float) -> Array:
        """Return the link values at which some parameters have a signed root of this size."""
        ends, searched = self._known_ends(positions, reach)
        lines, sides = np.nonzero(searched)
        if len(lines):
            levels = reach * (1 - 2.0 * sides)
            solved = self.signed_root.solve(self.hypotheses, positions[lines], levels)
            ends[lines, sides] = solved.values
        return ends

    def _known_ends(self, positions: Array, reach: float) -> tuple[Array, Array]:
        """Return the ends (m, 2) that need no search, and a mask of the others."""
        ends = np.tile([-np.inf, np.inf], (len(positions), 1))
        # What lies on a boundary reaches it.
        outward = np.where(self.unbounded, np.inf, self.link_scale)[positions, None]
        return ends, (ends != outward) & ~self.signed_root.open_ends(reach)[positions]

    @property
    def ranges(self) -> Array:
        """The lowest and the highest value of each parameter."""
        return np.reshape(
            [
                (link.lowest, self.data.ceilings.get(name, link.highest))
                for name, link in zip(self.layout.names, self.layout.links, strict=True)
            ],
            (-1, 2),
        )

    @property
    def identified(self) -> Array:
        """Which parameters have a meaning at the estimate."""
        boundary = self.estimate.boundary
        return free_entries(self.layout, boundary.unidentified if boundary else ())

    @property
    def profiled_smoothly(self) -> Array:
        """Which parameters are identified, and no end point."""
        return self.identified & ~self.end_point

    @cached_property
    def signed_root(self) -> SignedRoot:
        """The signed root of the likelihood ratio."""
        return SignedRoot(self.profile_likelihood(), self.estimate)

    @cached_property
    def hypotheses(self) -> OfParameters:
        """The hypotheses that a parameter has a given value."""
        inside = self.layout.link_scale(self.signed_root.inside(self.estimate.theta))
        errors = np.where(self.regular, self.normal.link_scale_se, 1.0)
        return OfParameters(self.layout, np.where(self.regular, self.link_scale, inside), errors)

    def profile_likelihood(self) -> Likelihood:
        """Return the likelihood, or say why it cannot be profiled."""
        require_counts(self.data, "A likelihood-ratio interval")
        if not self.at_maximum:
            raise DataError("A profile needs a maximum-likelihood fit that has converged.")
        if not self.data.has_data:
            raise DataError(
                f"This interval comes from the profile likelihood, which needs the data, and "
                f"{DROPPED} Of such intervals, only the default ones of conf_int were kept, for "
                f"alpha in {USUAL_ALPHAS}."
            )
        return self.data.likelihood
