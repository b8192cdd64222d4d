"""How many failures a fleet will have, if each failed unit is replaced at once by a new one.

Each place in the fleet is a delayed renewal process: its first failure comes after the remaining
life of the unit that is there now, and later ones after whole lifetimes. ``RenewalProcess`` gives
the cumulants of each place's count, which add up over the fleet.

The uncertainty of the fit enters along a path of parameters, with one point for each normal score.
The path follows the profile likelihood of a typical unit's ``rough_mean``. Where there is no
profile, the log cumulative hazard at every time moves linearly instead.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from survem._data.request import ORIGIN_KEYWORDS
from survem._errors import DataError
from survem._inference.delta_method import standard_error
from survem._inference.fit import Fit
from survem._inference.prediction.condensed import condensed
from survem._inference.prediction.counts import Count, Period, UnboundedCount
from survem._inference.prediction.delta import RowParameters, central_difference, step_along
from survem._inference.prediction.failures import small_sample_factor
from survem._inference.prediction.fleet import Fleet
from survem._inference.prediction.hazard_profile import LEVELS, profile_to_use
from survem._inference.prediction.row_profile import RowProfile
from survem._numerics.renewal import RenewalProcess, lattice_nodes, rough_mean
from survem._types import Array, Component, Predictors

# The rows that stand for the fleet in the expected count, and in its uncertainty.
_FINE_ROWS, _COARSE_ROWS = 512, 48
# The lattice has this many cells within the interquartile range of a lifetime, and between these
# numbers in all. The expected count has twice as many, or eight times if the rows are few.
_CELLS_PER_SPREAD, _FEWEST_CELLS, _MOST_CELLS, _FEW_ROWS = 8, 64, 8_192, 32
_MOST_SPREADS, _VALUES_AT_ONCE = 4_000, 32_768
# A typical unit has these cells, and is followed for at most so many upper quartiles of a lifetime.
# By then its count is all but proportional to the time, and the path no longer changes.
_TYPICAL_CELLS, _TYPICAL_LIVES, _PROFILED_HORIZONS = 24, 4, 6


class _Span(NamedTuple):
    """Some units' ages, the times that they run, and whether they may fail at age 0, as columns."""

    age: Array
    length: Array
    new: Array

    def take(self, rows: Array | slice) -> _Span:
        return _Span(*(each[rows] for each in self))


class _Path(NamedTuple):
    """The move of theta in one standard error, and any profile's theta at each of ``LEVELS``."""

    direction: Array
    thetas: Array | None = None


def _require_renewals(fit: Fit, fleet: Fleet) -> None:
    if fit.law.recurrent:
        raise DataError(
            "With recurrent=True a unit is repaired and goes on, and the forecast already counts "
            "all its failures. Leave out replace=True."
        )
    if len(fit.law.members) > 1:
        raise DataError(
            "replace=True takes single units, and not pairs. Fit the time at which a pair is "
            "replaced as one lifetime."
        )
    for keyword in ("frailty", "background", *ORIGIN_KEYWORDS):
        if keyword in fit.data.options:
            raise DataError(
                f"replace=True cannot be combined with a model that has {keyword}=. It needs "
                "independent lives that are fully recorded. Leave out replace=True to count "
                "first failures."
            )
    data = fleet.data
    if data.clustered or np.any(data.window()[1] < np.inf):
        raise DataError(
            "replace=True cannot follow fitted units that have unit_id or right truncation. Give "
            "the units as exog, with their ages."
        )


class FutureRenewals:
    """The failures of a fleet's units and of their replacements, until the first's ``max_age``."""

    def __init__(self, fit: Fit, fleet: Fleet, component: Component, max_age: float) -> None:
        _require_renewals(fit, fleet)
        self._fit, self._component, self._max_age = fit, component, max_age
        self._fleet = fleet = fleet.only(fleet.data.lower < max_age)
        self._params = self._at(fleet, fit.estimate.theta)
        fit.law.lifetime(self._params, component)  # This refuses an unknown component.
        #: The largest possible count.
        self.most = np.inf if len(fleet.data) else 0.0
        if self.most:
            self._coarse, self._fine = condensed(fit, fleet, (_COARSE_ROWS, _FINE_ROWS))
            self._quartiles = self._quartiles_of(self._coarse)

    def in_periods(self, periods: list[Period]) -> Iterator[Count]:
        """Yield the count of failures in each period."""
        if not (self.most and periods):
            yield from [Count(0.0, 0.0, lambda _: 0.0)] * len(periods)
            return
        horizons, expected_by = np.array([end for _, end in periods]), cache(self._expected_by)
        for (begin, end), path in zip(periods, self._paths(horizons), strict=True):
            (early, early_gradient), (late, late_gradient) = map(expected_by, (begin, end))
            expected, gradient = max(late - early, 0.0), late_gradient - early_gradient
            error = float(standard_error(gradient, self._fit.covariance))
            if not expected:
                yield Count(0.0, error, lambda _: 0.0)
                continue
            # The path leaves out some of the count's variance, if the units differ.
            left_out = np.sqrt(max(error**2 - (gradient @ path.direction) ** 2, 0.0))
            widening = small_sample_factor(self._fit, self._component)
            count = UnboundedCount.of(
                expected, LEVELS, self._cumulants(begin, end, path), left_out / expected, widening
            )
            yield Count(expected, error, count.quantile)

    # One set of parameters

    def _at(self, fleet: Fleet, theta: Array) -> list[Array]:
        layout = self._fit.layout
        return [np.ravel(x) for x in layout.predictors(theta, layout.designs(fleet.covariates))]

    def _quartiles_of(self, fleet: Fleet) -> Array:
        """Return the outer quartiles of the lifetimes that are neither 0 nor infinite."""
        lifetime = self._fit.law.lifetime(self._at(fleet, self._fit.estimate.theta))
        first, last = (np.exp(lifetime.log_sf(np.array(time))) for time in (0.0, np.inf))
        return lifetime.time_at(np.log(first - np.array([[0.25], [0.75]]) * (first - last)))

    def _span(self, fleet: Fleet, end: float) -> _Span:
        age, length = fleet.data.lower, fleet.exposures(end, self._max_age)
        scale = self._fit.law.time_scale
        # Whole cycles are the points of the lattice, and the span ends half way to the next.
        length = (
            scale.floor(age + length) - scale.floor(age) + scale.earliest / 2
            if scale.earliest
            else length
        )
        new = fleet.new & (fleet.age + end >= 0)
        return _Span(*(each[:, None] for each in (scale.floor(age), length, new)))

    def _cells(self, end: float) -> int:
        """Return the number of cells of the lattice, which is a power of 2."""
        lengths = self._span(self._coarse, end).length[:, 0]
        spreads = np.nan_to_num(lengths / np.maximum(np.diff(self._quartiles, axis=0), 1e-300))
        if np.isinf(lengths).any() or spreads.max() > _MOST_SPREADS:
            raise DataError(
                f"With replace=True, the horizon {end:g} is too long: the limit is "
                f"{_MOST_SPREADS:,} times the interquartile range of a lifetime. Give a shorter "
                "horizon, or max_age."
            )
        cycles = lengths.max() * self._fit.law.time_scale.earliest
        wanted = np.clip(max(_CELLS_PER_SPREAD * spreads.max(), cycles), _FEWEST_CELLS, _MOST_CELLS)
        return 2 ** int(np.ceil(np.log2(wanted)))

    def _width(self, span: _Span, cells: int) -> Array:
        return np.maximum(span.length / cells, self._fit.law.time_scale.earliest)

    def _end(self, span: _Span, cells: int) -> Array:
        """Return the length of each span in cells. A span of no length takes in time 0."""
        return np.where(span.length > 0, span.length / self._width(span, cells), cells)

    def _cumhazards(self, params: Predictors, span: _Span, times: Array) -> Array:
        """Stack H of a new unit and of the present one, then the same for the counted causes."""
        stack = []
        for component in [None] if self._component is None else [None, self._component]:
            lifetime = self._fit.law.lifetime(params, component)
            reached = np.where(span.new, 0.0, lifetime.log_sf(span.age))
            stack += [-lifetime.log_sf(times), reached - lifetime.log_sf(span.age + times)]
        return np.fmin(np.maximum(np.broadcast_arrays(*stack), 0.0), 1e300)

    def _blocks(self, params: Predictors, span: _Span, cells: int) -> Iterator[tuple[slice, Array]]:
        """Yield some rows at a time, with their cumulative hazards."""
        for first in range(0, len(span.age), size := max(_VALUES_AT_ONCE // cells, 1)):
            rows = slice(first, first + size)
            own = [np.reshape(x, (-1, 1))[rows if np.size(x) > 1 else slice(1)] for x in params]
            widths = self._width(span.take(rows), cells)
            # Rows that share their times and their parameters share a new unit's hazard.
            times = (widths if np.ptp(widths) else widths[:1]) * lattice_nodes(cells)
            yield rows, self._cumhazards(own, span.take(rows), times)

    def _by_row(self, fleet: Fleet, params: Predictors, end: float) -> Array:
        """Return each row's expected count from now until a horizon."""
        span = self._span(fleet, end)
        cells = self._cells(end) * (8 if len(self._fine.data) <= _FEW_ROWS else 2)
        ends = self._end(span, cells)
        later = [
            RenewalProcess(_cdfs(cumhazards)).mean_after_first(ends[rows])
            for rows, cumhazards in self._blocks(params, span, cells)
        ]
        return fleet.data.counts * np.concatenate(later) + self._first(fleet, params, end)

    def _first(self, fleet: Fleet, params: Predictors, end: float) -> Array:
        """Return each row's expected count among the units that are there now."""
        flat, law = [np.ravel(each) for each in params], self._fit.law
        return fleet.data.counts * fleet.chances(law, flat, end, self._max_age, self._component)

    def _expected_by(self, end: float | None) -> tuple[float, Array]:
        """Return the expected count from now until a horizon, and its gradient by theta."""
        fit, fine, coarse = self._fit, self._fine, self._coarse
        if end is None:
            return 0.0, np.zeros(fit.layout.size)
        params = self._at(fine, fit.estimate.theta)
        later = (self._by_row(fine, params, end) - self._first(fine, params, end)).sum()
        expected = float(self._first(self._fleet, self._params, end).sum() + later)
        rows = self._parameters(fit.layout.designs(coarse.covariates))
        gradient = rows.gradient_of_total(lambda at: self._by_row(coarse, at, end)[:, None])
        rough = self._by_row(coarse, rows.values, end).sum()
        return expected, gradient * (expected / rough if rough else 1.0)

    # The uncertainty of the parameters

    def _parameters(self, designs: Mapping[int, Array]) -> RowParameters:
        fit = self._fit
        return RowParameters(fit.layout, fit.estimate.theta, fit.covariance, designs)

    def _cumulants(self, begin: float | None, end: float, path: _Path) -> Array:
        """Return the fleet's three cumulants at each of ``LEVELS``, with shape (3, levels)."""
        fleet, theta, cells = self._coarse, self._fit.estimate.theta, self._cells(end)
        span, begun = self._span(fleet, end), self._span(fleet, -np.inf if begin is None else begin)
        ends, has_begun = self._end(span, cells), begun.length > self._span(fleet, -np.inf).length
        begins = np.where(has_begun, begun.length / self._width(span, cells), -1.0)
        step = step_along(self._fit.layout, path.direction)
        linear = theta + step * np.outer([-1, 0, 1], path.direction)
        thetas = linear if path.thetas is None else path.thetas
        total = np.zeros((3, len(LEVELS)))
        for block in zip(
            *(self._blocks(self._at(fleet, x), span, cells) for x in thetas), strict=True
        ):
            rows, cumhazards = block[0][0], np.stack([each for _, each in block], axis=1)
            if path.thetas is None:
                cumhazards = _moved_linearly(cumhazards, step)
            cumulants = RenewalProcess(_cdfs(cumhazards)).cumulants(begins[rows], ends[rows])
            total += cumulants @ fleet.data.counts[rows]
        return total

    def _paths(self, horizons: Array) -> list[_Path]:
        """Return a path for each horizon. Of many, some are solved, and each takes the nearest."""
        logs = np.log(np.clip(horizons, 1e-300, 1e300))
        chosen = np.linspace(0, len(logs) - 1, _PROFILED_HORIZONS).round().astype(int)
        solved = np.unique(np.argsort(logs)[chosen])
        paths = self._solved_paths(*self._typical(horizons[solved]))
        return [paths[i] for i in np.abs(logs[:, None] - logs[solved]).argmin(axis=1)]

    def _typical(self, horizons: Array) -> tuple[dict[int, Array], _Span]:
        """Return the mean design and span at each horizon, with the rows weighted by failures."""
        fleet, spans, weights = self._coarse, [], []
        params = self._at(fleet, self._fit.estimate.theta)
        for end in horizons:
            expected, span = self._by_row(fleet, params, end), self._span(fleet, end)
            weights.append(expected / expected.sum() if expected.any() else expected)
            lengths = np.fmin(span.length[:, 0], _TYPICAL_LIVES * self._quartiles[1])
            spans.append([weights[-1] @ span.age[:, 0], weights[-1] @ lengths])
        designs = self._fit.layout.designs(fleet.covariates)
        age, length = np.transpose(spans)[..., None]
        typical = {i: design @ np.transpose(weights) for i, design in designs.items()}
        return typical, _Span(age, length, (age == 0) & fleet.new.any())

    def _solved_paths(self, designs: Mapping[int, Array], span: _Span) -> list[_Path]:
        fit, size = self._fit, len(span.age)

        def log_count(params: Predictors, indices: Array) -> Array:
            own, columns = span.take(indices), [np.expand_dims(each, -1) for each in params]
            times = own.length / (_TYPICAL_CELLS + 1) * lattice_nodes(_TYPICAL_CELLS)
            return np.log(rough_mean(_cdfs(self._cumhazards(columns, own, times))))

        def as_column(params: Predictors) -> Array:
            return log_count(params, np.arange(size)[:, None])

        rows = self._parameters(designs)
        gradients = np.nan_to_num(rows.gradients(as_column, (size, 1))[:, 0])
        errors = standard_error(gradients, fit.covariance)
        directions = np.nan_to_num(gradients @ fit.covariance / errors[:, None])
        root = profile_to_use(fit, {i: x[:, -1:] for i, x in designs.items()}, self._component)
        if root is None:
            return list(map(_Path, directions))
        profile, start = RowProfile(fit, root, designs), as_column(rows.values).ravel()
        se, model_se = profile.errors(as_column, size)
        usable = np.isfinite(start + se + model_se) & (se > 0) & (model_se > 0)
        indices, columns = np.nonzero(usable[:, None] & (LEVELS != 0))
        thetas = np.tile(fit.estimate.theta, (size, len(LEVELS), 1))
        thetas[indices, columns] = profile.solve(
            lambda params, own, values: log_count(params, own) - values,
            start,
            np.minimum(model_se, 1.0),
            indices,
            -LEVELS[columns] * (se / model_se)[indices],
        ).thetas
        # If a search never left the estimate, its path would claim that there is no uncertainty.
        moved = (np.abs(thetas - fit.estimate.theta).max(axis=2) > 1e-9) | (LEVELS == 0)
        found = zip(directions, thetas, moved.all(axis=1), strict=True)
        return [_Path(direction, own if whole else None) for direction, own, whole in found]


def _cdfs(cumhazards: Array) -> Array:
    """Return F and G, and any F' and G' of the causes, by their proportion of the hazard."""
    cdfs = -np.expm1(-cumhazards[:2])
    if len(cumhazards) == 2:
        return cdfs
    whole, own = np.split(np.diff(cumhazards, prepend=0.0), 2)
    counted = np.diff(cdfs, prepend=0.0) * np.clip(np.nan_to_num(own / whole), 0.0, 1.0)
    return np.concatenate([cdfs, counted.cumsum(axis=-1)])


def _moved_linearly(cumhazards: Array, step: float) -> Array:
    """Return H at each of ``LEVELS``, from H at a step back, at the estimate and at a step on."""
    logs = np.log(cumhazards)
    slopes = central_difference(lambda side: logs[:, 1 + side, None], step)
    moved = logs[:, 1, None] + np.nan_to_num(slopes, posinf=0, neginf=0) * LEVELS[:, None, None]
    # A long move can make H fall with time. It then keeps its value at the horizon.
    return np.minimum.accumulate(np.exp(np.minimum(moved, 600.0))[..., ::-1], axis=-1)[..., ::-1]
