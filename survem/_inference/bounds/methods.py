"""Profile and calibrated confidence bounds, and the warning about Wald's with few failures."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from survem._errors import DataError, SmallSampleWarning, listing, require_choice, warn
from survem._inference.bounds.calibration import Calibration
from survem._inference.delta_method import normal_quantile
from survem._inference.fit import INTERVALS, Fit
from survem._inference.hypotheses import Hypotheses
from survem._inference.signed_root import Solved, warn_if_robust
from survem._likelihood.model_frame import ModelFrame
from survem._progress import progress_bar
from survem._types import Array, Seed

SIDES = ("both", "lower", "upper")
#: For a prediction, both names mean the Wald interval on the link scale.
WALD_NAMES = ("wald", "link")
#: Below this many failures, a 95% lower Wald bound on B10 life falls well short of its level.
FEW_FAILURES = 50


class LikelihoodBounds:
    """One method's bounds for one fit."""

    def __init__(self, fit: Fit, method: str, nrep: int | None, rng: Seed) -> None:
        self.fit, self.root = fit, fit.signed_root
        if method == "calibrated" and _has_ceiling(fit.data):
            raise DataError(
                f"The range of {listing(fit.data.ceilings)} depends on the sample, so it cannot "
                'be calibrated. Use method="profile", or give that parameter a known value.'
            )
        self.calibration = Calibration(self.root, nrep, rng) if method == "calibrated" else None
        warn_if_robust([fit.cov_type], f'method="{method}"', "The default bounds use")

    def solve(self, hypotheses: Hypotheses, indices: Array, quantiles: Sequence[float]) -> Array:
        """Return the bounds, of shape (quantiles, indices). A z below 0 gives lower bounds."""
        indices, levels = np.tile(indices, len(quantiles)), -np.repeat(quantiles, len(indices))
        bounds = np.empty(len(indices))
        with progress_bar(len(indices), "Bounds") as bar:
            for part in self.root.batches(len(indices), 1 if self.calibration else None):
                solved = self.profile(hypotheses, indices[part], levels[part])
                bounds[part], index, level = solved.values, indices[part][0], levels[part][0]
                if self.calibration and level:
                    bounds[part] = self.calibration.bound(
                        hypotheses, index, level, solved, self.profile
                    )
                bar.update(len(solved.values))
        if self.calibration:
            self.calibration.warn_if_many_failed()
        return bounds.reshape(len(quantiles), -1)

    def profile(
        self, hypotheses: Hypotheses, indices: Array, levels: Array, near: Solved | None = None
    ) -> Solved:
        """Return where the signed root reaches each level."""
        return self.root.solve(hypotheses, indices, levels, near)

    def pvalues(self, hypotheses: Hypotheses, indices: Array, value: float) -> Array:
        """Return the two-sided p-value of a value of each quantity, or NaN if no fit has it."""
        root, found = self.root, np.empty(len(indices))
        for part in root.batches(len(indices), 1 if self.calibration else None):
            own = indices[part]
            starts = np.tile(root.inside(root.estimate.theta), (len(own), 1))
            roots, thetas = root.at(hypotheses, own, np.full(len(own), value), starts, True)
            found[part] = 2 * special.ndtr(-np.abs(roots))
            if self.calibration and not np.isnan(roots[0]):
                found[part] = self.calibration.pvalue(
                    hypotheses, own[0], value, roots[0], thetas[0]
                )
        return found


def normal_quantiles(alpha: float, side: str) -> tuple[float, float]:
    """Return z for both ends, such as (-1.96, 1.96), or (-1.64, inf) for a lower bound."""
    require_choice("side", side, SIDES)
    z = normal_quantile(alpha, 2 if side == "both" else 1)
    return -np.inf if side == "upper" else -z, np.inf if side == "lower" else z


def warn_of_few_failures(data: ModelFrame, side: str, can_calibrate: bool = True) -> None:
    """Warn of a one-sided Wald bound that rests on few failures."""
    if side != "both" and (failures := data.counts.failures) < FEW_FAILURES:
        advice = (
            'Use method="calibrated" in conf_int or summary_frame.'
            if can_calibrate and allows_calibration(data)
            else "Treat the bound as approximate."
        )
        warn(
            f"With only {failures:g} failures, a one-sided Wald bound covers less than its level "
            f"says (the true confidence level is lower), often on the unsafe side. {advice}",
            SmallSampleWarning,
        )


def can_resample(data: ModelFrame) -> bool:
    """Tell whether samples like these data can be simulated: they are whole units, in memory."""
    return data.in_memory and not data.sampled and not np.any(data.likelihood.data.counts % 1)


def allows_calibration(data: ModelFrame) -> bool:
    """Tell whether the data can be resampled, and no parameter's range depends on the sample."""
    return can_resample(data) and data.law.can_simulate and not _has_ceiling(data)


def _has_ceiling(data: ModelFrame) -> bool:
    return bool(set(data.ceilings) & set(data.layout.names))


def parameter_bounds(
    fit: Fit,
    alpha: float,
    method: str,
    side: str,
    nrep: int | None = None,
    rng: Seed = None,
    *,
    chosen: list[int] | Array | slice = slice(None),
) -> Array:
    """Return the two ends of the ``chosen`` parameters' confidence intervals, a line for each."""
    require_choice("interval method", method, (*INTERVALS, "calibrated"))
    quantiles = np.array(normal_quantiles(alpha, side))
    ends = fit.ranges
    asked = np.isfinite(quantiles)
    if side != "both" and alpha >= 0.5:
        raise DataError("A one-sided bound on a parameter needs an alpha below 0.5.")
    usual, calibrated = ("link", True) if method == "calibrated" else (method, False)
    wanted, two_sided = np.zeros(len(ends), bool), alpha * (2 / asked.sum())
    wanted[chosen] = True
    simulated = wanted & fit.profiled_smoothly & calibrated
    if method == "profile":
        ends[np.ix_(wanted, asked)] = fit.profile_intervals(wanted, two_sided)[:, asked]
    elif (wanted & ~simulated).any():
        ends[:, asked] = fit.interval(two_sided, usual)[:, asked]
    if side != "both" and fit.end_point.any():
        # An end point's interval has no equal tails to halve.
        ends[np.ix_(fit.end_point, asked)] = fit.interval(alpha)[np.ix_(fit.end_point, asked)]
    if simulated.any():
        bounds, (positions,) = LikelihoodBounds(fit, method, nrep, rng), simulated.nonzero()
        link_scale = bounds.solve(fit.hypotheses, positions, quantiles[asked].tolist())
        for position, values in zip(positions, link_scale.T, strict=True):
            ends[position, asked] = (
                fit.layout.links[position].invert(values).clip(None, fit.ranges[position, 1])
            )
    return ends[chosen]
