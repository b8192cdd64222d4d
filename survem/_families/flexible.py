"""The base of the families whose shape follows knots or breaks that the user chooses.

Such a family differs from the others in two ways. Its number of parameters depends on arguments of
the model, such as ``knots=``. And the main formula does not stretch time: its linear predictor x'b
is subtracted from a transform of S(t), such as the log cumulative hazard.
"""

from __future__ import annotations

import numbers
from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np

from survem._data.observations import Observations
from survem._errors import DataError
from survem._families.full import FullFamily
from survem._families.parameters import HAZARD, LINEAR_PREDICTOR
from survem._numerics.reparameterisation import Reparameterisation, shear
from survem._types import Array


class FlexibleFamily(FullFamily):
    """A family that is built from arguments of the model. The linear predictor comes last."""

    main = LINEAR_PREDICTOR.name
    stretches_time = False
    #: The names of the arguments, which any model that contains the family takes too.
    options: ClassVar[tuple[str, ...]]
    #: What the linear predictor is subtracted from, as the summary names it.
    effect_scale = "the log of the hazard"
    #: The parameters that a constant is added to, in order to add it on that scale.
    intercepts: tuple[str, ...]
    #: The parameters that are fixed or have formulas.
    restricted: set[str]
    #: The argument that must be completed from the rows, such as a number of knots, if any.
    incomplete: str | None = None
    #: The matrix that turns the values which the methods take into the parameters' link values.
    rotation: Array | None = None
    #: The upper triangular R, for which R @ link values are alike in size and all but uncorrelated.
    to_orthonormal: Array | None = None

    @abstractmethod
    def configured(self, options: Mapping[str, Any], restricted: Collection[str]) -> FlexibleFamily:
        """Build the family. ``restricted`` names the parameters that are fixed or have formulas."""

    @abstractmethod
    def options_for(self, data: Observations, fixed: Collection[str]) -> dict[str, Any]:
        """Complete the arguments from the rows, or raise a ``DataError`` if they do not suit."""

    @abstractmethod
    def definition_note(self) -> str:
        """Give the knots or the breaks, for the summary."""

    def absorption(self, shift: str, varying: Collection[str]) -> list[Reparameterisation]:
        if shift == HAZARD.name and self.hazard_power is None:
            return []
        sign = -1.0 if shift == HAZARD.name else 1.0
        return [shear(name, lambda at: sign * at[shift]) for name in self.intercepts]

    def effect_note(self) -> str:
        """Say what the coefficients of the main formula mean."""
        ratio = "a hazard" if self.hazard_power else "an odds" if self.odds_power else None
        return (
            f"Coefficients are subtracted from {self.effect_scale}, and do not act on log time. A "
            "positive coefficient means a longer life, which is the opposite of the sign in "
            f"flexsurv and in a Cox model{f', and exp(-coef) is {ratio} ratio' if ratio else ''}."
        )


def is_plain_number(value: object) -> bool:
    """Tell whether a value is a real number. NumPy's timedelta would otherwise count as one."""
    return isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64)


def increasing_times(name: str, given: Any, example: str) -> Array:
    """Return an argument that lists positive times in increasing order."""
    times = np.asarray(given, object)
    if times.ndim != 1 or not all(map(is_plain_number, given)):
        raise DataError(f"{name} must be {example}, in the unit of the times, not {given!r}.")
    times = times.astype(float)
    if not np.all((times > 0) & (times < np.inf)):
        raise DataError(
            f"{name} must be positive and finite times, not {times.tolist()}. Give the times "
            "themselves and not their logs, and leave out 0 and infinity."
        )
    if np.any(np.diff(np.log(times)) <= 0):
        raise DataError(f"{name} must be in increasing order, without ties, not {times.tolist()}.")
    return times
