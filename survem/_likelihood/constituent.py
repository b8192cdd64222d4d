"""A family as one constituent of a law, where its parameters may have other names.

A family knows its parameters by their roles, such as ``scale``. In a law with several causes of
failure, the cause ``wear`` has the parameter ``wear_scale``. A constituent translates between the
two, so that a family's starts, boundaries and coordinates serve in any law that contains it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from survem._data.observations import Observations
from survem._families.full import FullFamily
from survem._families.parameters import HAZARD, Boundary, Point
from survem._likelihood.initial_estimate import InitialEstimate
from survem._numerics.autodiff import Jet
from survem._numerics.reparameterisation import Levels, Reparameterisation

#: Takes the rows, and returns them with only the failures that a constituent must explain.
OwnFailures = Callable[[Observations], Observations]


class Constituent:
    """A family, and the ``label`` that its parameters' names begin with, if any."""

    def __init__(
        self, family: FullFamily, label: str = "", own_failures: OwnFailures | None = None
    ) -> None:
        self.family, self.label, self._own_failures = family, label, own_failures
        self.parameters = tuple(
            each._replace(name=self.name(each.name), label=label) for each in family.described()
        )
        self.names = tuple(each.name for each in self.parameters)
        #: The parameter on which the main formula acts.
        self.location = self.name(family.main)

    def name(self, role: str) -> str:
        """Return the law's name for one of the family's parameters."""
        return f"{self.label}_{role}" if self.label else role

    def by_role(self, levels: Levels) -> Point:
        """Select this constituent's values, under the names that its family gives them."""
        return {x: levels[self.name(x)] for x in self.family.parameters if self.name(x) in levels}

    def by_name(self, point: Mapping[str, float]) -> Point:
        """Invert ``by_role``."""
        return {self.name(role): value for role, value in point.items()}

    def own_failures(self, data: Observations) -> Observations:
        """Return the rows, in which a failure that another constituent may explain is censored."""
        return data if self._own_failures is None else self._own_failures(data)

    def since_onset(self, data: Observations, fixed: Point) -> Observations:
        """Return the rows on the clock of the baseline family, which starts at any threshold."""
        return data

    def starts(self, initial: InitialEstimate, fixed: Point) -> list[Point]:
        """List starting values, from an initial estimate on the baseline's clock."""
        return list(map(self.by_name, initial.starts(self.family, self.by_role(fixed))))

    def boundaries(self) -> list[Boundary]:
        """List the edges of the family's parameter space."""
        return list(map(self._renamed_boundary, self.family.boundaries()))

    def _renamed_boundary(self, boundary: Boundary) -> Boundary:
        whose = f"for the cause {self.label!r}, " * bool(self.label)
        return boundary._replace(
            held=self.by_name(boundary.held),
            description=whose + boundary.description,
            unbounded=tuple(map(self.name, boundary.unbounded)),
        )

    def reparameterisations(self, data: Observations, truncated: bool) -> list[Reparameterisation]:
        """List the changes of coordinates that straighten the family's ridges."""
        changes = self.family.reparameterisations(
            lambda: InitialEstimate.of(self.since_onset(data, {})).centre, truncated
        )
        return list(map(self._renamed, changes))

    def absorption(self, shift: str, varying: Collection[str]) -> list[Reparameterisation]:
        """List the changes by which other parameters take up a constant in a shift."""
        if shift not in self.names:
            return []
        role = self.family.parameters[self.names.index(shift)]
        changes = self.family.absorption(role, self.by_role(dict.fromkeys(varying, 0.0)))
        return list(map(self._renamed, changes))

    def _renamed(self, change: Reparameterisation) -> Reparameterisation:
        if not self.label:
            return change
        return Reparameterisation(
            self.name(change.target),
            lambda at: change.forward(self.by_role(at)),
            lambda at: change.backward(self.by_role(at)),
        )

    def nearby_limit(self, latest: float, levels: Levels) -> str | None:
        """Say so, if the parameters all but lose their meaning, for times up to ``latest``."""
        limit = self.family.nearby_limit(latest, self.by_role(levels))
        return f"Cause {self.label}: {limit}" if limit and self.label else limit

    @property
    def hazard_power(self) -> str | float | None:
        """The parameter or number k, if stretching time by r multiplies the hazard by r ^ -k."""
        power = self.family.hazard_power
        return self.name(power) if isinstance(power, str) else power

    def rivals_of_hazard(self, varying: Collection[str]) -> list[str]:
        """Select the parameters with covariates whose terms act as the hazard's own do."""
        if self.name(HAZARD.name) not in varying:
            return []
        power, multipliers = self.hazard_power, map(self.name, self.family.hazard_multipliers)
        stretched = [self.location] * (power is not None and power not in varying)
        return [name for name in (*multipliers, *stretched) if name in varying]

    @cached_property
    def holds_multiples(self) -> bool:
        """Whether some change of the baseline's parameters adds one constant to log H at all times.

        For a user's family, that is whether a vector of ones lies in the span of the derivatives
        of log H by the parameters.
        """
        family = self.family.baseline
        if family.is_built_in:
            return family.hazard_power is not None or bool(family.hazard_multipliers)
        size = len(family.parameters)
        log_times = np.linspace(-2.0, 1.0, 4 * size)
        params = [Jet.variable(0.3 + 0.1 * number, number, 1) for number in range(size)]
        gradient = family.log_cumhazard(log_times, *params).grad
        slopes = np.transpose([np.broadcast_to(x, log_times.shape) for x in gradient.values()])
        if not np.isfinite(slopes).all():
            return False
        return np.allclose(slopes @ np.linalg.pinv(slopes).sum(axis=1), 1.0, rtol=0, atol=1e-9)


def nearby_limit(constituents: Sequence[Constituent], latest: float, levels: Levels) -> str | None:
    """Describe the first limit of a family that the parameters are near, if there is one."""
    return next(filter(None, (each.nearby_limit(latest, levels) for each in constituents)), None)
