"""The geometry of a maximum at infinity.

A likelihood may rise to a finite supremum as the predictors of some rows go to infinity, while the
other rows keep finite predictors. The coefficients of one parameter then recede along a direction
d with

    z_i'd = 0 in the rows that stay, and s_i z_i'd > 0 in the rows that go to s_i * infinity.

These directions form a cone. By Farkas' lemma, a linear function z'theta tends to +infinity along
every such path if z is a positive combination of the s_i z_i, plus any combination of the rows that
stay. It has a finite limit if it combines the rows that stay alone. If neither z nor -z is of one
of these kinds, the limit depends on the path.

A formula without an intercept may leave its constant to the baseline parameters. Its design then
gets a last line of ones, so that the reference level can recede like any other.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from survem._likelihood.layout import Layout, of_rows
from survem._numerics.links import LOGIT
from survem._types import Array, Value

#: A change in a link value that stands for an infinite one. exp(2 * DISTANCE) is still a float.
DISTANCE = 300.0
# Relative to the length of a row, a smaller component is rounding error.
_ZERO = 1e-8
_MOST_EDGES = 12


class Path(NamedTuple):
    """One way for a parameter to recede. Rows whose limit is open go to ``open_side``, if given."""

    direction: Array
    open_side: float | None = None
    speed: float = 1.0


@dataclass(frozen=True, eq=False)
class Cone:
    """The directions in which the q coefficients of one parameter recede.

    The columns of ``null`` (q, k) span the directions that move none of the rows that stay. In
    those k coordinates, ``normals`` (m, k) holds the distinct s_i z_i, each of length 1. A normal
    is not ``required`` if its rows reach the same likelihood when another parameter recedes.
    """

    null: Array
    normals: Array
    required: Array

    def components(self, design: Array) -> Array:
        """Return the coordinates (k, rows) of a design (q, rows), with exact zeros if it stays."""
        parts = self.null.T @ design
        sizes = np.linalg.norm(self.null, axis=0).max() * np.linalg.norm(design, axis=0)
        return np.where(np.linalg.norm(parts, axis=0) > _ZERO * sizes, parts, 0.0)

    def signs(self, design: Array) -> Array:
        """Return 1 or -1 where z'theta tends to that infinity, 0 if it stays, and else NaN."""
        parts = self.components(design)
        signs, moves = np.zeros(design.shape[1]), parts.any(axis=0)
        lines, same = distinct_directions(parts[:, moves].T)
        signs[moves] = np.array([self._sign(line) for line in lines])[same]
        return signs

    def _sign(self, line: Array) -> float:
        generators = self.normals[self.required].T
        for sign in (1.0, -1.0) if generators.size else ():
            if optimize.nnls(generators, sign * line)[1] < 10 * _ZERO:
                return sign
        return np.nan

    def _direction(self, margins: Array) -> Array:
        """Return the d with the least total of the normals' products, each at least its margin."""
        if not len(self.normals):
            return np.zeros(self.null.shape[1])
        total = self.normals.sum(axis=0)
        return optimize.linprog(total, -self.normals, -margins, bounds=(None, None)).x

    @cached_property
    def central(self) -> Path:
        """A path on which all the receding rows move at about the same speed."""
        return Path(self._direction(np.ones(len(self.normals))))

    @cached_property
    def other_paths(self) -> list[Path]:
        """Paths near the edges of the cone, and those that send the open rows each way."""
        count = len(self.normals)
        if self.null.shape[1] == 1 and self.required.any():
            return []
        rising = np.linspace(1.0, 5.0, count)
        margins = [rising, rising[::-1], *(1 + 50 * np.eye(min(count, _MOST_EDGES), count))]
        edges = [Path(self._direction(each)) for each in margins if count > 1]
        return edges + [self.central._replace(open_side=side) for side in (-1.0, 0.0, 1.0)]

    def progress(self, design: Array, path: Path) -> Array:
        """Return how far each row has gone, between -1 and 1.

        The rows keep their order along the path, but each that moves has gone at least half way.
        So the slowest row is as good as infinite, and the fastest does not overflow.
        """
        parts = self.components(design)
        moves = path.direction @ parts
        size = np.linalg.norm(path.direction) * np.linalg.norm(parts, axis=0)
        sides = np.where(np.abs(moves) > _ZERO * size, np.sign(moves), 0.0)
        if path.open_side is not None:
            sides[np.isnan(self.signs(design))] = path.open_side
        return path.speed * sides * (1 - 0.5 / (1 + np.abs(moves)))


def distinct_directions(lines: Array) -> tuple[Array, Array]:
    """Return the distinct lines after scaling each to length 1, and which of them each line is."""
    unit = lines / np.linalg.norm(lines, axis=1, keepdims=True)
    _, firsts, same = np.unique(unit.round(10), return_index=True, return_inverse=True, axis=0)
    return unit[firsts], same.ravel()


def with_constant(layout: Layout, name: str, covariates: Array) -> Array:
    """Return a parameter's orthonormal design, with a line of ones if the baseline has that."""
    slot = layout.by_name[name]
    assert slot.basis is not None
    design = slot.basis.transform(covariates)
    if slot.basis.has_level or not slot.parameter.is_shift or not layout.absorption(name):
        return design
    return np.vstack([design, np.ones(design.shape[1])])


def receded(layout: Layout, theta: Array, moves: Mapping[str, Array]) -> Array:
    """Add to the coefficients of some parameters. The baseline takes up any constant among them."""
    theta = theta.copy()
    for name, move in moves.items():
        place = layout.by_name[name].place
        size = place.stop - place.start
        theta[place] += move[:size]
        for target, _, backward in layout.absorption(name)[::-1] if len(move) > size else ():
            theta[layout.by_name[target].level] = backward(layout.levels(theta) | {name: move[-1]})
    return theta


def _infinity(signs: Array) -> Array:
    """Return the infinity of each sign. Zero and NaN stay as they are."""
    return np.where(np.abs(signs) > 0, np.copysign(np.inf, signs), signs)


def shift_of(parameter: str) -> str:
    """Return the name among the covariates of what a ``ShiftedLayout`` adds to a predictor."""
    return f"{parameter} shift"


class ShiftedLayout(Layout):
    """A layout that adds a given amount to some predictors in each row.

    Unlike an offset, a shift plays no part in the starting values. A plain layout ignores it.
    """

    def __init__(self, layout: Layout, shifted: Collection[str]) -> None:
        vars(self).update(vars(layout))
        self.plain = layout
        self._numbers = {name: list(layout.by_name).index(name) for name in shifted}

    def _shift(self, name: str, covariates: Mapping[str, Array], rows: Array | slice) -> Array:
        return of_rows(covariates[shift_of(name)], rows)

    def designs(
        self,
        covariates: Mapping[str, Array],
        rows: Array | slice = slice(None),
        compact: bool = False,
    ) -> dict[int, Array]:
        return super().designs(covariates, rows, compact) | {
            len(self.slots) + number: self._shift(name, covariates, rows)
            for name, number in self._numbers.items()
        }

    def average_designs(self) -> dict[int, Array]:
        unshifted = {len(self.slots) + x: np.zeros((1, 1)) for x in self._numbers.values()}
        return super().average_designs() | unshifted

    def _with_offsets(self, values: list[Value], designs: Mapping[int, Array]) -> list[Value]:
        for number in self._numbers.values():
            values[number] = values[number] + designs[len(self.slots) + number][0]
        return super()._with_offsets(values, designs)


class LimitLayout(ShiftedLayout):
    """The layout of a model whose coefficients have receded. It serves for any rows, new ones too.

    Its theta stays finite, and describes the rows that stay. The other rows are shifted by up to
    ``distance``, along ``paths`` or else along the centre of each cone.
    """

    def __init__(
        self,
        layout: Layout,
        cones: Mapping[str, Cone],
        paths: Mapping[str, Path] | None = None,
        distance: float = DISTANCE,
    ) -> None:
        super().__init__(layout, cones)
        self.cones, self._paths, self._distance = cones, paths or {}, distance

    def _shift(self, name: str, covariates: Mapping[str, Array], rows: Array | slice) -> Array:
        cone, design = self.cones[name], with_constant(self, name, of_rows(covariates[name], rows))
        shift = self._distance * cone.progress(design, self._paths.get(name, cone.central))
        if self.by_name[name].parameter.link == LOGIT:
            # The least cured share makes a mean infinite, so a proportion must reach its end.
            shift = _infinity(shift)
        return shift[None, :]

    def lifetimes_recede(self, covariates: Mapping[str, Array]) -> bool:
        """Tell whether any row has a limit that no values of the law's parameters describe."""
        for name, cone in self.cones.items():
            design = np.nan_to_num(with_constant(self, name, covariates[name]))
            signs, is_proportion = cone.signs(design), self.by_name[name].parameter.link == LOGIT
            if np.any(np.isnan(signs) if is_proportion else signs != 0):
                return True
        return False

    def every_path(self) -> Iterator[dict[str, Path]]:
        """Yield the paths on which a limit must agree. Each varies the path of one parameter."""
        yield {}
        for name, cone in self.cones.items():
            slower = [cone.central._replace(speed=0.5)] * (len(self.cones) > 1)
            yield from ({name: path} for path in (*cone.other_paths, *slower))

    def finite_theta(
        self, theta: Array, distance: float, paths: Mapping[str, Path] | None = None
    ) -> Array:
        """Move a theta of the plain layout along some paths, or else along the central paths."""
        moves = {}
        for name, cone in self.cones.items():
            direction = (paths or {}).get(name, cone.central).direction
            # Every path is taken at the speed of the central path.
            speed = np.linalg.norm(cone.central.direction) / (np.linalg.norm(direction) or 1.0)
            moves[name] = distance * speed * cone.null @ direction
        return receded(self.plain, theta, moves)

    @cached_property
    def _sides(self) -> dict[str, Array]:
        """The side of each coefficient, and last that of the unit whose covariates are all zero."""
        sides = {}
        for name, cone in self.cones.items():
            basis = self.by_name[name].basis
            assert basis is not None
            size = len(basis.coefficients)
            coefficients = np.eye(len(cone.null), size) @ basis.coefficients.T
            # The baseline's parameters describe that unit, if they take up the constant.
            origin = with_constant(self, name, np.zeros((size, 1))) * (len(cone.null) > size)
            sides[name] = cone.signs(np.hstack([coefficients, origin]))
        return sides

    def limits(self, theta: Array) -> tuple[Array, Array]:
        """Return the limit of ``link_scale`` at one theta, and which of its entries recede."""
        link_scale, recedes = self.plain.link_scale(theta), np.zeros(self.size, bool)
        for name, sides in self._sides.items():
            place, side = self.by_name[name].place, sides[-1]
            recedes[place] |= sides[:-1] != 0
            link_scale[place] += _infinity(sides[:-1])
            if side != 0:
                moved, limit = self._baseline_limits(theta, name, np.nan_to_num(side, nan=1.0))
                # Two formulas may draw one parameter opposite ways.
                settled = ~np.isnan(side) & (~recedes | (link_scale == limit))
                link_scale[moved] = np.where(settled, limit, np.nan)[moved]
                recedes |= moved
        return link_scale, recedes

    def _baseline_limits(self, theta: Array, name: str, side: float) -> tuple[Array, Array]:
        """Tell which link values move as they take up a shift's constant, and give their limits.

        Each changes by equal steps, or else by equal factors, which may lead to 0.
        """
        constant = np.eye(len(self.cones[name].null))[-1] * side
        first, second, third = (
            self.plain.link_scale(receded(self, theta, {name: constant * x})) for x in range(3)
        )
        shrinks = np.abs(third - second) < 0.9 * np.abs(second - first)
        moved = np.isfinite(first) & ~np.isclose(first, second, _ZERO, 0.0)
        return moved, np.where(shrinks, 0.0, _infinity(second - first))

    def link_scale(self, theta: Array) -> Array:
        lines = [self.limits(line)[0] for line in theta.reshape(-1, self.size)]
        return np.reshape(lines, theta.shape)
