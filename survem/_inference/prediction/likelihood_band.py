"""Profile and calibrated confidence intervals of predictions.

Each end solves r(g) = z for the prediction's link value g, starting from the Wald interval. Times
that an estimated threshold may not have reached need a search of their own. There the prediction is
constant near some of the fits that the data allow, so ``EarlyBounds`` starts from the fit with the
earliest threshold, and not from the estimate.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from survem._errors import warn
from survem._estimators.newton import newton
from survem._families.lifetime import Lifetime
from survem._families.parameters import THRESHOLD
from survem._inference.bounds.methods import LikelihoodBounds
from survem._inference.fit import Fit
from survem._inference.hypotheses import Hypotheses, OfPredictions
from survem._inference.prediction.bands import Band
from survem._inference.prediction.delta import RowParameters
from survem._inference.prediction.quantities import BY_CUMHAZARD, QUANTILES
from survem._inference.signed_root import SignedRoot, Solved
from survem._likelihood.initial_estimate import InitialEstimate
from survem._likelihood.likelihood import Likelihood
from survem._numerics.interpolation import refined_curves
from survem._types import Array, Predictors

# A value on the band's scale from which to search, if the estimate is infinite.
_FAR_OUT = 5.0
# A plot's band is solved at more times where it bends by more than so many standard errors.
_BEND = 0.01


class LikelihoodBand(Band):
    """A band that can also take its ends from the profile or by calibration."""

    _parameters: RowParameters

    def ends_by(
        self, bounds: LikelihoodBounds, quantiles: Sequence[float], knots: int | None = None
    ) -> list[Array]:
        """Return the lower and the upper end, each of shape (rows, times).

        With ``knots``, that many times of a single row are solved, and more where a profile band
        bends. Between them, the distance from the estimate in standard errors is interpolated.
        """
        ends = np.array(np.broadcast_arrays(*self.ends(quantiles), self.value)[:2])
        shape, asked = ends.shape[1:], np.isfinite(quantiles)
        link_scale, se, at, age = (
            np.broadcast_to(x, shape).ravel()
            for x in (self._link_scale, self._link_se, self._at, self._age)
        )
        # A value such as S(0) is exact, but an infinite or zero quantile may be neither for sure.
        is_quantile = self._which in QUANTILES
        uncertain = (at > 0) & (at < 1) if is_quantile else np.isfinite(link_scale) & (se != 0)
        if region := bounds.root.region:
            if region.caveat:
                warn(region.caveat)
            first_failure = bounds.fit.data.ceilings.get(THRESHOLD.name)
            of_time = self._quantity.argument == "times"
            if region.of_whole_unit and of_time and np.any(at <= first_failure):
                uncertain &= ~self._set_early_ends(bounds, quantiles, ends, at, age)
        (indices,) = (uncertain & (bounds.root.problem.coordinates.size > 0)).nonzero()
        if not len(indices):
            return list(ends)

        def solve(chosen: Array) -> Array:
            asked_of = chosen // shape[1], link_scale[chosen], se[chosen], at[chosen], age[chosen]
            hypotheses = self._hypotheses(bounds.fit, *asked_of, bounds.root)
            levels = self.rising * np.array(quantiles)[asked]
            return bounds.solve(hypotheses, np.arange(len(chosen)), levels.tolist())

        def in_errors(places: Array) -> Array:
            chosen = indices[places]
            errors = (solve(chosen) - link_scale[chosen]) / se[chosen]
            return np.clip(np.nan_to_num(errors), -1e6, 1e6)

        if knots is None:
            chosen, same = self._distinct(indices, shape, at, age)
            solved = solve(chosen)[:, same]
        else:
            errors = _between_knots(in_errors, indices, knots, bounds)
            solved = link_scale[indices] + se[indices] * errors
        for side, values in zip(np.flatnonzero(asked), solved, strict=True):
            ends[side].flat[indices] = self._quantity.invert(values, at[indices], age[indices])
        return list(ends)

    def _set_early_ends(
        self,
        bounds: LikelihoodBounds,
        quantiles: Sequence[float],
        ends: Array,
        at: Array,
        age: Array,
    ) -> Array:
        """Set the ends at times that the threshold may not have reached, and tell which those are.

        One end is the value for no failures. So is the other, up to the threshold's lower bound.
        """
        fit, shape, quantity = bounds.fit, ends.shape[1:], self._quantity
        threshold = EarlyBounds(fit, min(np.abs(quantiles)))
        early = (at <= threshold.latest) & (at >= age) & (at > 0)
        no_failures = np.inf if self._which == "rmst" else -np.inf
        is_rate = self._which in ("hazard", "density")
        (indices,) = np.nonzero(early & (at > threshold.earliest) & ((at > age) | is_rate))
        for side in np.flatnonzero(np.isfinite(quantiles)).tolist():
            values = np.full(len(at), no_failures)
            if len(indices) and self.rising * quantiles[side] * no_failures < 0:
                chosen, same = self._distinct(indices, shape, at, age)
                guess = np.full(len(chosen), np.sign(no_failures) * _FAR_OUT)
                asked = chosen // shape[1], guess, np.ones(len(chosen)), at[chosen], age[chosen]
                values[indices] = threshold.bounds(
                    partial(self._hypotheses, fit, *asked),
                    -self.rising * quantiles[side],
                    at[chosen] if is_rate else None,
                )[same]
            ends[side].flat[early] = quantity.invert(values, at, age)[early]
        return early

    def _distinct(
        self, indices: Array, shape: tuple[int, ...], *asked: Array
    ) -> tuple[Array, Array]:
        """Return one of each set of equal predictions, and the set that each belongs to."""
        lines = [design[:, indices // shape[1]] for design in self._parameters.designs.values()]
        keys = np.vstack([*(x[indices] for x in asked), *lines])
        _, firsts, same = np.unique(keys, return_index=True, return_inverse=True, axis=1)
        return indices[firsts], same.ravel()

    def _hypotheses(
        self,
        fit: Fit,
        rows: Array,
        link_scale: Array,
        se: Array,
        at: Array,
        age: Array,
        root: SignedRoot,
    ) -> Hypotheses:
        quantity = self._quantity
        own = quantity.excess
        if root.region and not (self._law.components or self._law.family.may_be_defective):
            # H is 0 up to the threshold and is flat there, but its quantiles are smooth.
            own = _time_beyond if self._which in BY_CUMHAZARD else None

        def excess(params: Predictors, indices: Array, values: Array) -> Array:
            asked = self._lifetime(params), at[indices], age[indices]
            return own(*asked, values) if own else quantity.link_scale(*asked) - values

        by_row = self._parameters.steps_for_curvature()
        steps = {i: by_row[i].take(rows, mode="clip") for i in root.free_slots}
        designs = {i: design[:, rows] for i, design in self._parameters.designs.items()}
        centre = fit.data.likelihood.on_subsample(log_typical_time)
        start = np.where(np.isfinite(link_scale), link_scale, centre)
        se = np.where(se > 0, np.minimum(se, 2.0), 1.0)
        return OfPredictions(fit.layout, excess, designs, steps, start, se)


def _between_knots(
    solve: Callable[[Array], Array], indices: Array, count: int, bounds: LikelihoodBounds
) -> Array:
    """Return the ends of a band at all the times, from those that are solved at a few."""
    # A band changes fastest early on, and most of all just after a threshold.
    power = 2 if bounds.root.region else 1 if bounds.calibration else 1.5
    knots = np.unique((np.linspace(0, 1, count) ** power * (len(indices) - 1) + 1e-9).astype(int))
    if bounds.calibration:
        # Simulated ends are dear and noisy, so straight lines join them.
        return np.array([np.interp(indices, indices[knots], each) for each in solve(knots)])
    return refined_curves(solve, indices, knots, _BEND)


def _time_beyond(lifetime: Lifetime, time: Array, age: Array, log_cumhazard: Array) -> Array:
    """Return the log of a time over the time at which a cumulative hazard is reached."""
    return np.log(time / lifetime.time_at(lifetime.log_sf_on_entry(age) - np.exp(log_cumhazard)))


def log_typical_time(likelihood: Likelihood) -> float:
    """Return a log time from which to search for a quantile."""
    return InitialEstimate.of(likelihood.data).centre


class EarlyBounds:
    """Profile bounds before the threshold, whose interval runs from ``earliest`` to ``latest``."""

    def __init__(self, fit: Fit, z: float) -> None:
        self._root, position = fit.signed_root, fit.layout.names.index(THRESHOLD.name)
        ends = self._root.solve(fit.hypotheses, np.full(2, position), np.array([z, -z]))
        self.earliest, self.latest = np.minimum(np.exp(ends.values), fit.ranges[position, 1])
        self._earliest_fit = ends.thetas[0]

    def bounds(
        self,
        hypotheses_for: Callable[[SignedRoot], Hypotheses],
        level: float,
        times_of_rates: Array | None,
    ) -> Array:
        """Return where r equals the level, for each quantity of ``hypotheses_for(root)``.

        ``times_of_rates`` are their times, if the prediction is a hazard or a density.
        """
        root, hypotheses = self._root, hypotheses_for(self._root)
        indices = np.arange(len(hypotheses.start))
        near = _values_at(self._earliest_fit, hypotheses, indices)
        found = np.full(len(indices), np.nan)
        if times_of_rates is not None and root.region and root.region.corner:
            for index, time in enumerate(times_of_rates):
                found[index] = self._at_jump(hypotheses_for, index, time, level)
            (jumps,) = np.isfinite(found).nonzero()
            if len(jumps):
                # The search goes on only where a larger shape does better than the jump.
                roots, thetas = root.at(
                    hypotheses, jumps, found[jumps], near.thetas[jumps], False, 1e-3
                )
                near.values[jumps], near.thetas[jumps] = found[jumps], thetas
                found[jumps[roots > level + 1e-3]] = np.nan
        if (left := np.isnan(found)).any():
            begin = Solved(near.values[left], near.thetas[left])
            found[left] = root.solve(
                hypotheses, indices[left], np.full(left.sum(), level), begin
            ).values
        return found

    def _at_jump(
        self,
        hypotheses_for: Callable[[SignedRoot], Hypotheses],
        index: int,
        time: float,
        level: float,
    ) -> float:
        """Bound a rate among the fits of shape 1 whose hazard jumps from 0 just before the time.

        The result is NaN if the data reject all of these fits.
        """
        assert self._root.region is not None and self._root.region.corner is not None
        held = self._root.region.corner | {THRESHOLD.name: np.log(time) - 1e-12}
        root = SignedRoot(self._root.likelihood, self._root.estimate, held)
        run = newton(root.problem, root.estimate.theta)
        if not root.estimate.values[-1] - run.value < level**2 / 2:
            return np.nan
        hypotheses = hypotheses_for(root)
        indices = np.array([index])
        near = _values_at(run.theta, hypotheses, indices)
        return root.solve(hypotheses, indices, np.array([level]), near).values.item()


def _values_at(theta: Array, hypotheses: Hypotheses, indices: Array) -> Solved:
    """Return a theta with each quantity's value there, or one close to it, to start from."""
    thetas, guesses = np.tile(theta, (len(indices), 1)), hypotheses.start[indices]
    return Solved(guesses + hypotheses.excess(thetas, indices, guesses, 1).value, thetas)
