"""Why a likelihood has no maximum, in words that say what to do about it."""

from collections.abc import Collection

import numpy as np

from survem import _advice
from survem._data.observations import in_any_member
from survem._errors import NoMaximumError, listing
from survem._estimators.run import End, Run
from survem._families.parameters import Point
from survem._likelihood.likelihood import Likelihood
from survem._numerics.linalg import equilibrate
from survem._types import Array

_NO_MAXIMUM = "The likelihood has no maximum: "


def refuse_if_plainly_unbounded(
    likelihood: Likelihood, constants: Point, held: Collection[str] = ()
) -> None:
    """Raise a ``NoMaximumError`` in the cases that need no fit to be seen."""
    likelihood.on_subsample(_refuse, constants, held)


def _refuse(likelihood: Likelihood, constants: Point, held: Collection[str]) -> None:
    law, data = likelihood.law, likelihood.data
    slots = likelihood.layout.by_name
    free = {name for name, slot in slots.items() if slot.level is not None and name not in held}
    if not np.any(data.failed & law.used_rows(data)):
        if not np.any(law.used_rows(data)):
            raise NoMaximumError(
                _NO_MAXIMUM + "no row carries information, and there are no failures to learn from."
            )
        raise NoMaximumError(
            _NO_MAXIMUM
            + "there are no failures, so it rises for ever as the lifetimes grow. Check "
            f"that status is 1 for a failure. {_advice.NO_FAILURES}"
        )
    # With offsets, equal times are no longer one time to narrow onto.
    reason = None if likelihood.layout.offsets else law.why_no_maximum(data, free, constants)
    if reason:
        raise NoMaximumError(_NO_MAXIMUM + reason)


def no_maximum(run: Run) -> NoMaximumError:
    """Return the error for a likelihood whose highest run found no maximum."""
    return NoMaximumError(why_escaped(run) + run.likelihood.law.if_no_maximum)


def why_local(run: Run, higher: Run) -> str:
    """Explain a local maximum that is reported although another run rose higher."""
    return (
        f"This is only a local maximum. The log-likelihood is higher by at least "
        f"{higher.value - run.value:.3g} as "
        f"{_moves(run.likelihood, np.nan_to_num(higher.theta - run.theta))}, where there is no "
        "estimate. The data hardly determine so many parameters, and the standard errors "
        "understate that. Fix a parameter with fixed=, or use a simpler model."
    )


def why_escaped(run: Run) -> str:
    """Explain a run that found no maximum."""
    if run.end is End.INVALID:
        return (
            _NO_MAXIMUM + "it is zero or overflows at every start, so some row is impossible under "
            "this model. Check the values in fixed= against the times."
        )
    likelihood, path, degeneracy = run.likelihood, run.path, run.degeneracy
    change = _last_moves(path)
    for move in (change, np.nan_to_num(path[-1] - path[0])):
        if separated := _why_separated(likelihood, move):
            return _NO_MAXIMUM + separated
    if degeneracy:
        return f"The likelihood has no non-degenerate maximum: {degeneracy}. Use a simpler model."
    if run.end is End.FLAT:
        names = [name for name, _ in _largest(likelihood, _flattest(run))]
        return (
            f"The likelihood has no unique maximum: it is level (flat) along {listing(names)}, "
            "which these data cannot identify. Fix one of them with fixed=, or use a simpler "
            "model."
        )
    return (
        _NO_MAXIMUM + f"it keeps rising as {_moves(likelihood, change)}. Fix a parameter with "
        "fixed=, drop a term, or use a simpler model."
    )


def why_unfinished(run: Run) -> str | None:
    """Say how a run ended, if it was neither at a maximum nor for want of iterations."""
    layout, path = run.likelihood.layout, run.path
    if run.overshoot is not None:
        outside = ~np.isfinite(layout.link(run.overshoot)) & np.isfinite(path[-1])
        named = zip(layout.names, run.overshoot, outside, strict=True)
        values = ", ".join(f"{name} = {value:.4g}" for name, value, out in named if out)
        return f"step {len(path)} diverged, to {values or 'where the likelihood is zero'}"
    if run.end in (End.MAXIMUM, End.STOPPED):
        return None
    change = _last_moves(path)
    if run.end is not End.ESCAPED:
        return f"it ended {run.end.value}"
    if np.abs(change).max() < 1e-2:
        return "it ended at a point that is not a maximum"
    return f"it ran on as {_moves(run.likelihood, change)}"


def _last_moves(path: Array) -> Array:
    return np.nan_to_num(path[-1] - path[-5:][0])


def _moves(likelihood: Likelihood, change: Array) -> str:
    links = dict(zip(likelihood.layout.names, likelihood.layout.links, strict=True))
    return " and ".join(
        f"{name!r} {'grows' if up else 'falls'}{_towards(links[name], up)}"
        for name, up in _largest(likelihood, change)[:4]
    )


def _towards(link: tuple, up: bool) -> str:
    end = link[-1] if up else link[-2]
    return " without bound" if np.isinf(end) else f" to {end:g}"


def _flattest(run: Run) -> Array:
    point = run.point
    scaled, scales = equilibrate(-run.objective(point, 2).hessian)
    direction = (
        np.eye(len(scales))[scales.argmin()]
        if scales.min() < 1e-6
        else np.linalg.eigh(scaled)[1][:, 0] / scales
    )
    return run.coordinates.derivatives(point)[0] @ direction


def _largest(likelihood: Likelihood, change: Array) -> list[tuple[str, bool]]:
    """Name the entries of ``params`` that a change of theta moves most, and which way."""
    layout = likelihood.layout
    link_scale = layout.to_coefficients @ change
    effect = np.abs(link_scale)
    for (_, slot, _), sd in zip(
        layout.with_covariates, likelihood.on_subsample(_standard_deviations), strict=True
    ):
        effect[slot.place] *= np.where(sd > 0, sd, 0.3)
    ranked = np.argsort(-effect, kind="stable")
    return [(layout.names[i], link_scale[i] > 0) for i in ranked if effect[i] >= 0.1 * effect.max()]


def _standard_deviations(likelihood: Likelihood) -> list[Array]:
    slots = likelihood.layout.with_covariates
    return [likelihood.covariates[slot.parameter.name].std(axis=1) for _, slot, _ in slots]


def _failures_moments(likelihood: Likelihood, number: int) -> tuple[int, Array, Array]:
    failed = in_any_member(likelihood.data.failed) & likelihood.data.informative
    design = likelihood.layout.designs(likelihood.covariates, np.flatnonzero(failed))[number]
    return design.shape[1], design.sum(axis=1), design @ design.T


def _moved(likelihood: Likelihood, number: int, direction: Array, centre: Array) -> Array:
    """Count the rows that a direction moves far, up and down, and the units that it moves."""
    data, design = likelihood.data, likelihood.layout.designs(likelihood.covariates)[number]
    effect = direction @ design - direction @ centre
    up, down = ((side * effect > 1e-6) & data.informative for side in (1, -1))
    return np.array(
        [np.sum(np.abs(effect) >= 0.2), up.sum(), down.sum(), data.counts @ (up | down)]
    )


def _why_separated(likelihood: Likelihood, change: Array) -> str | None:
    """Name the terms that single out rows without a failure, if the run followed them."""
    layout = likelihood.layout
    for number, slot, _ in layout.with_covariates:
        count, total, gram = likelihood.summed(_failures_moments, number)
        centre = total / max(count, 1) * (slot.level is None)
        # Only a direction that leaves every failure's predictor alone can be to blame.
        sizes, directions = np.linalg.eigh(gram - np.outer(centre, total))
        unseen = directions[:, sizes < 1e-10 * max(sizes.max(), 1.0)]
        direction = unseen @ (change[slot.place] @ unseen)
        far, up, down, n_units = likelihood.summed(_moved, number, direction, centre)
        if not far or (up and down):
            continue
        only = np.zeros(layout.size)
        only[slot.place] = direction
        names = [name for name, _ in _largest(likelihood, only)]
        names = [name for name in names if not name.endswith("Intercept")] or names
        return (
            f"the term {listing(names)} singles out {n_units:,.0f} units with no "
            "failures among them, so its coefficient is infinite. Merge that level with another, "
            "or drop its rows or the term."
        )
    return None
