"""Where each parameter sits in the vector that estimators work on.

Three scales are in use. ``params`` is what users see. ``link_scale`` has each of those on its log
or logit scale. ``theta`` is ``link_scale`` with each parameter's coefficients orthonormalised.

A formula on the hazard, or on the time of a family without a scale, has no intercept: the family's
own parameters describe a unit whose covariates are all zero. For a calendar year that unit lies far
outside the data, and its parameters may be as large as 1e260. In theta they therefore describe the
unit with the average covariates, and the map from theta to ``link_scale`` is not linear.

A spline's coefficients are all but collinear, so theta has them rotated: see ``flexible``.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from survem._errors import DataError, listing
from survem._families.parameters import Parameter, Point
from survem._likelihood.basis import Basis
from survem._likelihood.flexible import rotated_positions, rotation_of
from survem._likelihood.law import Law
from survem._likelihood.sparse import compact_design
from survem._numerics.autodiff import Jet
from survem._numerics.links import IDENTITY, Link
from survem._numerics.reparameterisation import Reparameterisation, derivatives_of
from survem._types import Array, Value


def coefficient_name(law: Law, parameter: str, column: str) -> str:
    """Return the name in ``params`` of a design column's coefficient."""
    if parameter not in law.locations:
        return f"{parameter}_{column}"
    return law.constituent_with(parameter).name(column) if law.constituents else column


def offset_of(parameter: str) -> str:
    """Return the name among the covariates of a parameter's offset, a design of one line."""
    return f"{parameter} offset"


def of_rows(design: Array, rows: Array | slice) -> Array:
    """Select rows from a design, which has a column to a line."""
    # take is the faster, but it would first copy the whole of a design that is stored by row.
    if isinstance(rows, slice) or not design.flags.c_contiguous:
        return design.T[rows].T
    return design.take(rows, axis=1)


class Slot(NamedTuple):
    """One parameter of the law: known, one free number, or linear in covariates."""

    parameter: Parameter
    place: slice
    known: float | None
    basis: Basis | None

    @property
    def level(self) -> int | None:
        """The position in theta of the constant part, if there is one."""
        has_level = self.known is None and (self.basis is None or self.basis.has_level)
        return self.place.start if has_level else None

    @property
    def mean_design(self) -> Array:
        """The mean of the slot's design, by which its entries of theta give its level."""
        if self.basis is None or self.basis.has_level:
            return np.eye(1, self.place.stop - self.place.start)[0]
        return self.basis.offset

    @property
    def n_regressors(self) -> int:
        """The number of coefficients other than the constant."""
        return 0 if self.basis is None else len(self.basis.centre) - self.basis.has_level


class Layout:
    """The slots of a law's parameters, and the maps between the three scales.

    ``fixed`` holds natural values. ``columns`` and ``bases`` have an entry for each parameter
    with free coefficients, and ``offsets`` gives the mean of each one's known part. A shift
    without coefficients is 0, unless it is among the ``free_shifts``.
    """

    def __init__(
        self,
        law: Law,
        fixed: Mapping[str, float],
        columns: Mapping[str, Sequence[str]],
        bases: Mapping[str, Basis],
        offsets: Mapping[str, float] | None = None,
        free_shifts: Collection[str] = (),
    ) -> None:
        self.slots: list[Slot] = []
        self.names: list[str] = []
        self.links: list[Link] = []
        for parameter in law.parameters:
            name, first, known = parameter.name, len(self.names), None
            if name in bases:
                self.names += [coefficient_name(law, name, column) for column in columns[name]]
                self.links += [IDENTITY] * len(columns[name])
            elif name in fixed:
                known = float(parameter.link.apply(fixed[name]))
            elif (parameter.is_shift and name not in free_shifts) or name in columns:
                known = 0.0
            else:
                self.names.append(name)
                self.links.append(parameter.link)
            self.slots.append(
                Slot(parameter, slice(first, len(self.names)), known, bases.get(name))
            )
        self.size, self.offsets = len(self.names), dict(offsets or {})
        self.by_name = {slot.parameter.name: slot for slot in self.slots}
        self.known: Point = {
            name: slot.known for name, slot in self.by_name.items() if slot.known is not None
        }
        #: The parameter in which the likelihood jumps, if there is one to estimate.
        self.end_point = next(
            (s.parameter.name for s in self.slots if s.parameter.is_end_point and s.known is None),
            None,
        )
        self.with_covariates = [
            (i, slot, slot.basis) for i, slot in enumerate(self.slots) if slot.basis is not None
        ]
        self._constituents, self._row_inputs = law.constituents, law.row_inputs
        self._removed_means = {
            slot.parameter.name: basis.removed_mean
            for _, slot, basis in self.with_covariates
            if basis.removed_mean is not None
        }
        self._rotated, self._rotation = self._rotation_of(law)
        if len(set(self.names)) < self.size:
            repeated = sorted({name for name in self.names if self.names.count(name) > 1})
            raise DataError(
                f"Two parameters would be named {listing(repeated)}. Rename the column."
            )

    def _rotation_of(self, law: Law) -> tuple[list[int], Array]:
        """Return the positions in theta that are rotated, and the matrix that undoes that."""
        if (rotation := rotation_of(law)) is None:
            return [], np.eye(0)
        own = rotated_positions(rotation)
        slots = [self.slots[i] for i in own]
        assert all(slot.known is None and slot.basis is None for slot in slots)
        return [slot.place.start for slot in slots], rotation[np.ix_(own, own)]

    @property
    def n_regressors(self) -> int:
        """The number of coefficients other than the constants."""
        return sum(slot.n_regressors for slot in self.slots)

    @property
    def inputs(self) -> list[str]:
        """The names of the designs and of the offsets that the parameters need."""
        designs = [slot.parameter.name for _, slot, _ in self.with_covariates]
        return designs + list(map(offset_of, self.offsets))

    def absorption(self, shift: str) -> list[Reparameterisation]:
        """List the changes by which free parameters take up a constant in a shift, if they can."""
        varying = {slot.parameter.name for _, slot, _ in self.with_covariates} | set(self.offsets)
        changes = [x for each in self._constituents for x in each.absorption(shift, varying)]
        free = all(self.by_name[change.target].level is not None for change in changes)
        return changes if free else []

    @property
    def to_zero_covariates(self) -> list[Reparameterisation]:
        """The changes from the unit with the average shifts to the unit with none."""
        return [change for shift in self._removed_means for change in self.absorption(shift)]

    def _levels_with_shifts(self, theta: Array) -> dict[str, Value]:
        shifts = self._removed_means.items()
        return self.levels(theta.T) | {x: theta[..., self.by_name[x].place] @ z for x, z in shifts}

    def _changed(self, theta: Array, changes: Sequence[Reparameterisation]) -> Array:
        theta = np.array(theta, float)
        for target, forward, _ in changes:
            theta[..., self.by_name[target].level] = forward(self._levels_with_shifts(theta))
        return theta

    def _derivatives(
        self, theta: Array, changes: Sequence[Reparameterisation], order: int
    ) -> tuple[Array, dict[int, Array]]:
        """Return the Jacobian of ``_changed``, and the Hessians of the entries that have any."""
        axes = np.eye(self.size)
        hessians: dict[int, Array] = {}
        if not changes:
            return axes, hessians
        reads = {
            name: self._removed_means.get(name, slot.mean_design) @ axes[slot.place]
            for name, slot in self.by_name.items()
            if slot.known is None
        }
        jacobian = np.tile(axes, (*theta.shape[:-1], 1, 1))
        found = derivatives_of(changes, self._levels_with_shifts(theta), reads, order)
        for target, (gradient, hessian) in found.items():
            position = self.by_name[target].place.start
            jacobian[..., position, :] = gradient
            if hessian is not None:
                hessians[position] = hessian
        return jacobian, hessians

    @property
    def to_coefficients(self) -> Array:
        """The matrix that undoes the orthonormalisation: the linear part of ``link_scale``."""
        matrix = np.eye(self.size)
        if self._rotated:
            matrix[np.ix_(self._rotated, self._rotated)] = self._rotation
        for _, slot, basis in self.with_covariates:
            matrix[slot.place, slot.place] = basis.coefficients
        return matrix

    def link_scale(self, theta: Array) -> Array:
        """Convert theta, or a stack of them with one to a line."""
        link_scale = self._changed(theta, self.to_zero_covariates)
        for _, slot, basis in self.with_covariates:
            link_scale[..., slot.place] = link_scale[..., slot.place] @ basis.coefficients.T
        if self._rotated:
            # Unlike a matrix product, this gives the same last bit in a stack as alone.
            terms = link_scale[..., None, self._rotated] * self._rotation
            link_scale[..., self._rotated] = terms.sum(axis=-1)
        return link_scale

    def link_scale_derivatives(
        self, theta: Array, order: int = 1
    ) -> tuple[Array, dict[int, Array]]:
        """Return d ``link_scale`` / d theta, and by position the Hessians that are not zero."""
        jacobian, hessians = self._derivatives(theta, self.to_zero_covariates, order)
        matrix = self.to_coefficients
        by_link_scale = {
            int(i): matrix[i, position] * hessian
            for position, hessian in hessians.items()
            for i in np.flatnonzero(matrix[:, position])
        }
        # One block at a time, so that an overflow stays in its own parameter's line.
        for _, slot, basis in self.with_covariates:
            jacobian[..., slot.place, :] = basis.coefficients @ jacobian[..., slot.place, :]
        if self._rotated:
            jacobian[..., self._rotated, :] = self._rotation @ jacobian[..., self._rotated, :]
        return jacobian, by_link_scale

    @property
    def _to_average_covariates(self) -> list[Reparameterisation]:
        return [change.inverse for change in self.to_zero_covariates[::-1]]

    def theta_from_link_scale(self, link_scale: Array) -> Array:
        """Invert ``link_scale``."""
        theta = np.array(link_scale, float)
        for _, slot, basis in self.with_covariates:
            theta[..., slot.place] = np.linalg.solve(
                basis.coefficients, link_scale[..., slot.place].T
            ).T
        if self._rotated:
            theta[..., self._rotated] = np.linalg.solve(
                self._rotation, theta[..., self._rotated].T
            ).T
        return self._changed(theta, self._to_average_covariates)

    def theta_derivatives(self, theta: Array) -> tuple[Array, dict[int, Array]]:
        """Return d theta / d ``link_scale`` at one theta, and the Hessians that are not zero."""
        at_zero = self._changed(theta, self.to_zero_covariates)
        jacobian, hessians = self._derivatives(at_zero, self._to_average_covariates, 2)
        inverse = np.linalg.inv(self.to_coefficients)
        return jacobian @ inverse, {i: inverse.T @ x @ inverse for i, x in hessians.items()}

    def unlink(self, link_scale: Array) -> Array:
        """Convert ``link_scale`` to ``params``, along the last axis."""
        params = np.array(link_scale, float)
        for i, link in enumerate(self.links):
            if link != IDENTITY:
                params[..., i] = link.invert(link_scale[..., i])
        return params

    def link(self, params: Array) -> Array:
        """Invert ``unlink``."""
        link_scale = np.array(params, float)
        for i, link in enumerate(self.links):
            link_scale[..., i] = link.apply(link_scale[..., i])
        return link_scale

    def params(self, theta: Array) -> Array:
        """Convert theta to ``params``."""
        return self.unlink(self.link_scale(theta))

    def theta(self, params: Array) -> Array:
        """Convert ``params`` to theta."""
        return self.theta_from_link_scale(self.link(params))

    def link_derivatives(self, link_scale: Array) -> tuple[Array, Array]:
        """Return the first and second derivatives of each of ``params`` by its link value."""
        slopes, curvatures = np.ones(link_scale.shape), np.zeros(link_scale.shape)
        for i, link in enumerate(self.links):
            if link != IDENTITY:
                jet = link.invert(Jet.variable(link_scale[..., i], 0))
                slopes[..., i], curvatures[..., i] = jet.grad[0], jet.hess.get((0, 0), 0.0)
        return slopes, curvatures

    def at(self, point: Point, count: int | None = None) -> Array:
        """Return the theta that gives each parameter one value in every row, or so many."""
        theta = np.zeros(self.size if count is None else (count, self.size))
        for name, slot in self.by_name.items():
            if slot.level is not None:
                # By default, the intercept of a shift cancels the mean of its known part.
                default = -self.offsets.get(name, 0.0) if slot.parameter.is_shift else 0.0
                theta[..., slot.level] = point.get(name, default)
            elif slot.basis is not None and name in point:
                theta[..., slot.place] = np.multiply.outer(point[name], slot.basis.offset)
        return theta

    def levels(self, theta: Array) -> Point:
        """Return each parameter's link value at the average covariates, for any columns."""
        levels: dict[str, Value] = dict(self.known)
        for name, slot in self.by_name.items():
            if slot.level is not None:
                levels[name] = theta[slot.level]
            elif slot.basis is not None:
                levels[name] = slot.basis.offset @ theta[slot.place]
        return levels

    def predictors(
        self, theta: Array, designs: Mapping[int, Array], order: int = 0, held: Collection[str] = ()
    ) -> list[Value]:
        """Return each parameter's link value in the given rows.

        With an ``order``, those that are free and not ``held`` are jets. A stack of thetas
        gives a line for each.
        """
        values: list[Value] = []
        for number, (parameter, place, known, basis) in enumerate(self.slots):
            if known is not None:
                values.append(known)
                continue
            if basis is not None:
                value = theta[..., place] @ designs[number]
            else:
                value = theta[place.start] if theta.ndim == 1 else theta[:, place]
            varies = order and parameter.name not in held
            values.append(Jet.variable(value, number, order) if varies else value)
        return self._with_offsets(values, designs)

    def _with_offsets(self, values: list[Value], designs: Mapping[int, Array]) -> list[Value]:
        for number in range(len(values)) if self.offsets else ():
            if ~number in designs:
                values[number] = values[number] + designs[~number][0]
        return values

    def row_by_row(
        self, thetas: Array, designs: Mapping[int, Array], held: Collection[str], order: int = 2
    ) -> list[Value]:
        """Return ``predictors``, for rows that each have a column of ``thetas``."""
        values: list[Value] = []
        for number, (parameter, place, known, basis) in enumerate(self.slots):
            if known is not None:
                values.append(known)
            elif basis is None and parameter.name in held and order:
                values.append(thetas[place.start, 0])
            else:
                own = thetas[place]
                value = own[0] if basis is None else np.einsum("pn,pn->n", own, designs[number])
                values.append(
                    value if parameter.name in held or not order else Jet.variable(value, number)
                )
        return self._with_offsets(values, designs)

    def designs(
        self,
        covariates: Mapping[str, Array],
        rows: Array | slice = slice(None),
        compact: bool = False,
    ) -> dict[int, Array]:
        """Return the orthonormal designs of some rows by slot number, and offsets by ~number.

        A ``compact`` design may be sparse, and serves only for predictors and sums.
        """
        transform = compact_design if compact else Basis.transform
        designs = {
            i: transform(basis, of_rows(covariates[slot.parameter.name], rows))
            for i, slot, basis in self.with_covariates
        }
        for name in self.offsets:
            if name in self._row_inputs and offset_of(name) not in covariates:
                continue
            designs[~list(self.by_name).index(name)] = of_rows(covariates[offset_of(name)], rows)
        return designs

    def average_covariates(self) -> dict[str, Array]:
        """Return the row of ``average_designs`` as the formulas would give it."""
        return {offset_of(name): np.full((1, 1), x) for name, x in self.offsets.items()} | {
            slot.parameter.name: basis.invert(slot.mean_design[:, None])
            for _, slot, basis in self.with_covariates
        }

    def average_designs(self) -> dict[int, Array]:
        """Return the designs of one row that has the average covariates and offsets."""
        designs = {number: slot.mean_design[:, None] for number, slot, _ in self.with_covariates}
        numbers = list(self.by_name)
        return designs | {
            ~numbers.index(name): np.full((1, 1), x) for name, x in self.offsets.items()
        }
