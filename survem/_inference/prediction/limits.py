"""Predictions from a fit whose maximum is at infinity.

A prediction is made at two distances along each of several paths, which shows its limit on each.
If the paths disagree, there is no limit. A prediction that the receding coefficients do not affect
keeps its standard error and its Wald interval. Any other takes its interval from the profile.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from survem._errors import BoundaryWarning, collecting_warnings, quietly, require_choice, warn
from survem._inference.bounds.methods import WALD_NAMES
from survem._inference.fit import Fit
from survem._inference.limit_fit import LimitFit
from survem._inference.prediction.prediction import NewRows, Prediction, Question
from survem._likelihood.recession import DISTANCE, LimitLayout, Path
from survem._types import Array, Seed

# A ratio of two values that both underflow is tried again nearer.
_DISTANCES = DISTANCE / np.array([1, 8, 64])
# A smaller value that grows may be the rounding error of a difference.
_NOISE = 1e-8


def _limit_of(near: Array, far: Array) -> Array:
    """Return the limit of a quantity, from its values at some distance and at twice that distance.

    A quantity that has not settled by then is on its way to 0 or to infinity.
    """
    grows = (np.abs(far) > np.abs(near)) & (np.abs(far) > _NOISE)
    limit = np.where(grows, np.sign(far) * np.inf, 0.0)
    limit = np.where(np.isclose(near, far, 1e-2, 0.0), far, limit)
    return np.where(np.isnan(near) | np.isnan(far), np.nan, limit)


class Limits:
    """The limits of the values that ``ask`` gives for an ordinary fit, as ``predicted``."""

    def __init__(self, fit: LimitFit, ask: Callable[[Fit], Any]) -> None:
        self._fit, self._ask = fit, ask
        #: The answer far along the central path. It has the labels, and it checks the question.
        self.central = ask(fit.along(fit.layout))

    def answer(self, fit: Fit) -> Any:
        """Ask another fit, without repeating the warnings about the question."""
        with collecting_warnings():
            return self._ask(fit)

    def _at(self, paths: Mapping[str, Path], distance: float) -> Array:
        layout = LimitLayout(self._fit.layout.plain, self._fit.layout.cones, paths, distance)
        return self.answer(self._fit.along(layout)).predicted

    @cached_property
    def _unmoved(self) -> Array:
        """The values before any coefficient recedes. They are NaN only in incomplete rows."""
        return self._at({}, 0.0)

    def _along(self, paths: Mapping[str, Path]) -> Array:
        limit = np.full(len(self._unmoved), np.nan)
        for distance in _DISTANCES:
            if (np.isnan(limit) & ~np.isnan(self._unmoved)).any():
                found = _limit_of(self._at(paths, distance / 2), self._at(paths, distance))
                limit = np.where(np.isnan(limit), found, limit)
        return limit

    @cached_property
    @quietly
    def values(self) -> Array:
        """The limits, with NaN where they depend on the path."""
        central, *others = map(self._along, self._fit.layout.every_path())
        for other in others:
            central[~np.isclose(central, other, 1e-4, 1e-14)] = np.nan
        if count := np.count_nonzero(np.isnan(central) & ~np.isnan(self._unmoved)):
            warn(
                f"{count:,} of these {len(central):,} values are NaN, because the maximum is at "
                "infinity and their limits depend on the path to it. The data do not determine "
                "them.",
                BoundaryWarning,
            )
        return central

    @cached_property
    @quietly
    def affected(self) -> Array:
        """Which values change as the coefficients recede."""
        same = [np.isclose(self.values, x, 1e-9, 0.0) for x in (self._unmoved, self._at({}, -20.0))]
        return ~np.all(same, axis=0) & ~np.isnan(self._unmoved)

    @property
    def se(self) -> Array:
        """The standard errors, which only the values that are not affected have."""
        return np.where(self.affected, np.nan, self.central.se)

    @quietly
    def columns(
        self, method: str, wald: Callable[[], Array], profile: Callable[[str, Array], Array] | None
    ) -> Array:
        """Return the values, errors, two ends and any p-value, a line for each value.

        ``wald`` gives these columns for ``central``. ``profile`` gives those of some values by a
        method that rests on the profile likelihood, if the question allows.
        """
        require_choice("method", method, (*WALD_NAMES, "profile", "calibrated"))
        fit, profiled = self._fit, self.affected | (method not in WALD_NAMES)
        if fit.on_boundary.any():
            # Wald's interval would take a rate or a proportion of 0 to be certain.
            slots = (slot for slot in fit.layout.slots if slot.parameter.is_log_rate)
            has_zero_rate = any(fit.on_boundary[slot.place].any() for slot in slots)
            profiled |= (self.central.se == 0) | has_zero_rate
        with collecting_warnings() as about_wald:
            columns = np.array(wald())
        for message, category in () if profiled.all() else about_wald:
            warn(message, category)
        wald_lower = columns[:, 2].copy()
        columns[:, 0], columns[:, 1], columns[profiled, 2:] = self.values, self.se, np.nan
        if not profiled.any():
            return columns
        has_profile = fit.at_maximum and fit.data.has_data and not fit.data.sampled
        if profile is None or (method in WALD_NAMES and not has_profile):
            warn(
                "Values that depend on the infinite coefficients have only profile intervals, so "
                "their intervals are NaN. A profile needs a converged fit with its data, no "
                "sampling_weights, and constant covariates.",
                BoundaryWarning,
            )
            return columns
        columns[profiled, 2:] = profile("profile" if method in WALD_NAMES else method, profiled)[
            :, 2:
        ]
        # A mean is finite only with no cured units at all, which no finite coefficient gives.
        jumps = (columns[:, 2] == np.inf) & np.isfinite(self.values)
        columns[jumps, 2] = wald_lower[jumps]
        # No finite point reaches an infinite limit, but the interval does.
        for end, side in ((2, -1), (3, 1)):
            beyond = np.isinf(self.values) & (side * self.values > 0)
            columns[beyond, end] = self.values[beyond]
        return columns


class LimitPrediction(Prediction):
    """Each row's limit."""

    def __init__(self, fit: LimitFit, rows: NewRows, question: Question) -> None:
        theta = fit.estimate.theta
        super().__init__(fit.law, fit.layout, theta, fit.covariance, rows, question, fit)
        self._limits, self._limit_fit = Limits(fit, partial(_prediction, rows, question)), fit

    def __repr__(self) -> str:
        return self._question.describe("Prediction", self._rows.index, self.predicted)

    @property
    def predicted(self) -> Array:
        return self._limits.values.copy()

    @property
    def se(self) -> Array:
        return self._limits.se

    def columns(
        self,
        alpha: float,
        side: str,
        method: str,
        nrep: int | None,
        rng: Seed,
        knots: int | None = None,
    ) -> Array:
        def profile(by: str, wanted: Array) -> Array:
            by_row = wanted.reshape(len(self._rows.index), -1)
            rows = np.flatnonzero(by_row.any(axis=1))
            prediction = _prediction(*self._of_rows(rows), self._limit_fit.interior)
            return prediction.columns(alpha, side, by, nrep, rng, knots)[by_row[rows].ravel()]

        wald = partial(self._limits.central.columns, alpha, side, nrep=nrep, rng=rng)
        if self._rows.paths is None:
            return self._limits.columns(method, partial(wald, "wald"), profile)
        # Along a history, any other method is refused as it is for any fit.
        return self._limits.columns(method, partial(wald, method), None)

    def _of_rows(self, rows: Array) -> tuple[NewRows, Question]:
        own, question = self._rows, self._question
        covariates = {name: design[:, rows] for name, design in own.covariates.items()}
        at, age = (x if len(x) == 1 else x[rows] for x in (question.at, question.age))
        taken = NewRows(own.index[rows], covariates, own.missing[rows])
        return taken, question._replace(at=at, age=age)


def _prediction(rows: NewRows, question: Question, fit: Fit) -> Prediction:
    return Prediction(fit.law, fit.layout, fit.estimate.theta, fit.covariance, rows, question, fit)
