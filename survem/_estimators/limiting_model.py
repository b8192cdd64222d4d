"""From a run that escaped to infinity, to the model that holds in the limit.

1. A row *may recede* in a parameter if its log-likelihood, where the run ended, no longer changes
   when that predictor is sent to one of the two infinities.
2. A linear program finds which of those rows a direction can move without moving the other rows.
   That gives each parameter's ``Cone``.
3. In the *limiting model* those rows have their limits, and the columns that only they identify
   are left out. It has an ordinary maximum, which any method can find.

The limiting model is accepted only if its maximum is at least as high as the end of the run.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from survem._errors import DataError, NoMaximumError
from survem._estimators.estimate import maximise, search_of, smooth_problem
from survem._estimators.run import Run
from survem._estimators.search import loglike
from survem._likelihood.known_terms import free_columns
from survem._likelihood.layout import Layout, coefficient_name
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.recession import (
    DISTANCE,
    Cone,
    ShiftedLayout,
    distinct_directions,
    receded,
    shift_of,
    with_constant,
)
from survem._likelihood.totals import DesignTotals
from survem._types import Array

# A log-likelihood that changes by less is at its limit.
_UNCHANGED = 1e-5


@dataclass(frozen=True, eq=False)
class LimitingModel:
    """The model in the limit, as ``data``, and its place within the ``whole`` model's layout."""

    data: ModelFrame
    whole: Layout
    cones: Mapping[str, Cone]

    @property
    def _kept(self) -> Array:
        return np.isin(self.whole.names, self.data.layout.names)

    @cached_property
    def _levelling(self) -> Array:
        """The matrix that moves theta along the cones until the predictors vary least.

        The receding rows then set out from ordinary values, wherever the covariates' zeros lie.
        """
        matrix = np.eye(self.whole.size)
        for name, cone in self.cones.items():
            slot = self.whole.by_name[name]
            axes = np.eye(slot.place.stop - slot.place.start)
            if len(cone.null) == len(axes):
                slopes = axes[len(axes) - slot.n_regressors :]
                steps = np.linalg.pinv(slopes @ cone.null, 1e-9) @ slopes
                matrix[slot.place, slot.place] -= cone.null @ steps
        return matrix

    def whole_theta(self, theta: Array) -> Array:
        """Return a theta of the whole model that gives the rows that stay the same predictors."""
        theta = self._with_zeros(theta)
        # One block at a time, so that a parameter on a boundary keeps its infinity to itself.
        for place in (self.whole.by_name[name].place for name in self.cones):
            theta[..., place] = theta[..., place] @ self._levelling[place, place].T
        return theta

    def _with_zeros(self, theta: Array) -> Array:
        link_scale = np.zeros((*theta.shape[:-1], self.whole.size))
        link_scale[..., self._kept] = self.data.layout.link_scale(theta)
        return self.whole.theta_from_link_scale(link_scale)

    def jacobian(self, theta: Array) -> Array:
        """Return the derivative of ``whole_theta``."""
        by_link_scale = self._levelling @ self.whole.theta_derivatives(self._with_zeros(theta))[0]
        return by_link_scale[:, self._kept] @ self.data.layout.link_scale_derivatives(theta)[0]

    def own_theta(self, theta: Array) -> Array:
        """Return the theta that gives the rows that stay their predictors in the whole model."""
        link_scale, moves = self.whole.link_scale(theta), {}
        for name, cone in self.cones.items():
            place = self.whole.by_name[name].place
            effects = (
                self.whole.to_coefficients[place, place] @ cone.null[: place.stop - place.start]
            )
            out = ~self._kept[place]
            moves[name] = cone.null @ np.linalg.solve(effects[out], -link_scale[place][out])
        link_scale = self.whole.link_scale(receded(self.whole, theta, moves))
        return self.data.layout.theta_from_link_scale(link_scale[self._kept])


def limiting_model(data: ModelFrame) -> LimitingModel | None:
    """Return the model in the limit, if receding coefficients are why there is no maximum."""
    if not (data.in_memory and _may_recede(data.layout)):
        return None
    try:
        run = _furthest_run(data.likelihood)
        rows = _Rows(data.likelihood, run.theta)
        cones, sides = rows.recession()
        if not any(side.any() for side in sides.values()):
            return None
        limiting = _limiting_data(data, rows, cones, sides)
        found = maximise(limiting.likelihood.collapsed())
    except (NoMaximumError, DataError, np.linalg.LinAlgError):
        return None
    is_highest = found.converged and found.values[-1] > run.value - _UNCHANGED
    return LimitingModel(limiting, data.layout, cones) if is_highest else None


def _may_recede(layout: Layout) -> list[str]:
    """Name the parameters that have covariates. An infinite shape would be a spike, not a limit."""
    parameters = [slot.parameter for _, slot, _ in layout.with_covariates]
    return [each.name for each in parameters if each.reach > DISTANCE and not each.has_unit]


def _furthest_run(likelihood: Likelihood) -> Run:
    problem, hints = smooth_problem(likelihood.collapsed())
    search = search_of(problem)
    return max(search.rivals(search.runs(hints)), key=loglike)


class _Rows:
    """The rows' predictors where a run ended, and what moving them does to each row."""

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        self._likelihood, self._theta, layout = likelihood, theta, likelihood.layout
        self.used = likelihood.law.used_rows(likelihood.data)
        names, predictors = _may_recede(layout), likelihood.row_predictors(theta)
        self._at_end = dict(zip(names, likelihood.law.pick(predictors, *names), strict=True))
        self.designs = {x: with_constant(layout, x, likelihood.covariates[x]) for x in names}
        self._loglikes = self.loglikes({})

    def loglikes(self, shifts: Mapping[str, Array]) -> Array:
        """Return each row's log-likelihood, with some predictors shifted."""
        own = self._likelihood
        covariates = {**own.covariates, **{shift_of(x): line[None] for x, line in shifts.items()}}
        shifted = Likelihood(own.law, ShiftedLayout(own.layout, shifts), own.data, covariates)
        return shifted.by_unit(self._theta, 0)[0][:-1]

    def _unchanged(self, shifts: Mapping[str, Array]) -> Array:
        return np.abs(self.loglikes(shifts) - self._loglikes) < _UNCHANGED

    def _back(self, name: str, stays: Array) -> Array:
        """Return the shift that gives each row a predictor like those of the rows that stay."""
        usual = np.median(self._at_end[name][stays]) if stays.any() else 0.0
        return usual - self._at_end[name]

    def _may_go(self, name: str, others: Mapping[str, Array]) -> list[Array]:
        """Tell which rows may go to minus infinity, and which to plus infinity."""
        data = self._likelihood.data
        if not data.clustered:
            far = np.full(len(data), DISTANCE)
            return [self._unchanged({**others, name: side * far}) for side in (-1, 1)]
        # Such rows have no likelihood of their own. Those without a failure may live for ever.
        down, up = (
            np.nan_to_num(self.loglikes({name: x * ~data.failed}).sum(), nan=-np.inf)
            for x in (-DISTANCE, DISTANCE)
        )
        return [~data.failed & (down > up), ~data.failed & (up > down)]

    def recession(self) -> tuple[dict[str, Cone], dict[str, Array]]:
        """Return each parameter's cone, and the side (-1, 0 or 1) to which each row recedes."""
        stays, sides, back, returned = {}, {}, {}, dict[str, Array]()
        for name, design in self.designs.items():
            down, up = self._may_go(name, returned)
            stays[name], sides[name] = _separate(design, self.used & ~(down | up), 1.0 * up - down)
            sides[name] *= self.used
            back[name] = self._back(name, stays[name])
            # Where this predictor makes no difference, a later one must hold the row at its limit.
            returned[name] = back[name] * (down & up)
        required = self._add_alternatives(stays, sides, back)
        cones = {x: _cone(self.designs[x], stays[x], sides[x], required[x]) for x in sides}
        return {name: cone for name, cone in cones.items() if cone is not None}, sides

    def _add_alternatives(
        self, stays: dict[str, Array], sides: dict[str, Array], back: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Let rows recede in a second parameter that would serve as well, and tell which must.

        An arm without failures may be all cured, or may have infinite lifetimes.
        """
        required = {name: side != 0 for name, side in sides.items()}
        for name in [] if self._likelihood.clustered else list(sides):
            for other in (each for each in sides if each != name):
                free = _null_space(self.designs[other], stays[other]).T @ self.designs[other]
                rows = required[name] & (sides[other] == 0) & (np.abs(free) > 1e-8).any(axis=0)
                if rows.any():
                    down, up = self._may_go(other, {name: back[name] * rows})
                    proposed = np.where(rows, 1.0 * up - down, sides[other])
                    found = _separate(self.designs[other], stays[other], proposed)
                    stays[other], sides[other] = found
                    required[name] &= ~(rows & (down | up))
        return required


def _null_space(design: Array, rows: Array) -> Array:
    """Return orthonormal columns that span the directions that move none of some rows."""
    own = design[:, rows]
    sizes, directions = np.linalg.eigh(own @ own.T)
    return directions[:, sizes <= 1e-12 * sizes.max()]


def _separate(design: Array, stays: Array, sides: Array) -> tuple[Array, Array]:
    """Return the rows that must stay, and the sides of the rows that a direction can move.

    With a_i = s_i z_i, the linear program maximises the sum of t_i subject to a_i'd >= t_i and
    0 <= t_i <= 1. A direction can be lengthened at will, so t_i is 1 in every row that can move.
    """
    null, moves = _null_space(design, stays), np.zeros(len(sides), bool)
    parts = (null.T @ design * sides).T
    candidates = np.linalg.norm(parts, axis=1) > 1e-8 * np.linalg.norm(design, axis=0)
    if candidates.any():
        normals, same = distinct_directions(parts[candidates])
        count, size = normals.shape
        found = optimize.linprog(
            np.append(np.zeros(size), -np.ones(count)),
            sparse.hstack([sparse.csr_array(-normals), sparse.identity(count)]),
            np.zeros(count),
            bounds=[(None, None)] * size + [(0, 1)] * count,
        )
        moves[candidates] = found.success and (found.x[size:] > 0.5)[same]
    return stays | ((sides != 0) & ~moves), sides * moves


def _cone(design: Array, stays: Array, sides: Array, required: Array) -> Cone | None:
    null, moves = _null_space(design, stays), sides != 0
    if not null.size:
        return None
    lengths = np.linalg.norm(null.T @ design, axis=0)
    # A step of 1 along a direction then moves a receding row's predictor by about 1.
    null = null / (np.median(lengths[moves]) if moves.any() else lengths.max())
    normals, same = distinct_directions((null.T @ design * sides).T[moves])
    return Cone(null, normals, np.bincount(same, required[moves], len(normals)) > 0)


def _limiting_data(
    data: ModelFrame, rows: _Rows, cones: Mapping[str, Cone], sides: Mapping[str, Array]
) -> ModelFrame:
    """Return the rows at their limits, under the columns that the rows that stay identify."""
    law, observations = data.law, data.likelihood.data
    covariates, fixed = dict(data.likelihood.covariates), dict(data.fixed)
    columns = free_columns(data.specification, data.terms)
    for name, cone in cones.items():
        kept = _identified_columns(data.layout, name, cone)
        fixed |= {coefficient_name(law, name, x): 0.0 for x in np.array(columns[name])[~kept]}
        design = covariates.pop(name)[kept]
        if kept.any():
            # The other rows set out from the predictor of a row that stays.
            stays = ~cone.components(rows.designs[name]).any(axis=0)
            covariates[name] = np.where(stays, design, design[:, [np.argmax(stays & rows.used)]])
    shifts = {name: DISTANCE * sides[name] for name in cones}
    if not observations.clustered:
        # A row whose probability has reached 1 says nothing more, so EM need not impute it.
        certain = np.any(list(shifts.values()), axis=0) & (np.abs(rows.loglikes(shifts)) < 1e-12)
        observations = replace(observations, weight=observations.counts * ~certain)
    totals = DesignTotals.of(law, covariates, law.used_rows(observations))
    layout = ShiftedLayout(
        totals.layout(replace(data.specification, fixed=fixed), data.terms), cones
    )
    covariates |= {shift_of(name): line[None] for name, line in shifts.items()}
    likelihood = Likelihood(law, layout, observations, covariates)
    return replace(data, layout=layout, stored_likelihood=likelihood, known_counts=data.counts)


def _identified_columns(layout: Layout, name: str, cone: Cone) -> Array:
    """Choose the columns to keep. From the last, leave out each that a further direction moves."""
    place = layout.by_name[name].place
    coefficients = layout.to_coefficients[place, place]
    effects = cone.components(np.eye(len(cone.null), len(coefficients)) @ coefficients.T).T
    effects /= np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-300)
    out: list[int] = []
    for column in reversed(range(len(effects))):
        if np.linalg.matrix_rank(effects[[*out, column]], 1e-7) > len(out):
            out.append(column)
    return ~np.isin(np.arange(len(effects)), out)
