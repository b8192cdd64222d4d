"""What shared code knows of a parameter, and of the edges of the parameter space."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survem._numerics.links import IDENTITY, LOG, LOGIT, Link
from survem._types import Value

#: Link values by parameter name.
Point = dict[str, float]

#: A link value that stands for infinity where arithmetic needs a finite number.
FAR = float(np.log(1e300))


class Nesting(enum.IntEnum):
    """Where a simpler model lies within another, which sets the null law of their ratio."""

    INTERIOR = 0  # A chi-square.
    BOUNDARY = 1  # An equal mixture of two chi-squares (Self and Liang).
    IRREGULAR = 2  # None from theory, so it is simulated.

    @classmethod
    def of_all(cls, parts: Sequence[Nesting | None]) -> Nesting | None:
        """Combine the nestings of several parts. Two boundaries are irregular."""
        return None if None in parts else cls(min(sum(filter(None, parts)), cls.IRREGULAR))


class Parameter(NamedTuple):
    """A parameter's name and link, and how estimators are to treat it."""

    name: str
    link: Link = LOG
    #: Whether its link value is a log time, and so moves with the time unit.
    is_log_time: bool = False
    #: Whether it is the log of a number per unit of time.
    is_log_rate: bool = False
    #: How far a run may move its link value before that counts as escaping to infinity.
    reach: float = 700.0
    #: The standard deviation of its default prior, on the link scale.
    prior_sd: float = 2.0
    #: The value that a simpler model gives it by leaving it out.
    left_out: float | None = None
    #: If it may be 0, how the model with a 0 is nested.
    at_zero: Nesting | None = None
    #: Whether the likelihood jumps in it. It then comes last, and has no standard error.
    is_end_point: bool = False
    #: Whether it is only the effect of covariates: 0 without them, and by default no intercept.
    is_shift: bool = False
    #: Whether its link value is in the time's unit, so that only its own error gives it a size.
    has_unit: bool = False
    takes_covariates: bool = True
    #: The cause that it belongs to, if the law has several. Its name then begins with this.
    label: str = ""

    @property
    def role(self) -> str:
        """Its name within its own family."""
        return self.name.removeprefix(f"{self.label}_") if self.label else self.name


# The default priors span a factor of 150 in time, and of 7 in shape.
SCALE = Parameter("scale", is_log_time=True, prior_sd=5.0)
SHAPE = Parameter("shape", reach=20.0, left_out=1.0)
PROPORTION = Parameter("proportion", LOGIT, prior_sd=1.8)
#: The effect of the main formula on log time, in laws that have no single scale to carry it.
TIME_SHIFT = SCALE._replace(name="time shift", link=IDENTITY, is_shift=True)
#: The effect of the main formula in a flexible baseline, where it does not act on time.
LINEAR_PREDICTOR = Parameter("linear predictor", IDENTITY, is_shift=True)
#: The log of the factor by which covariates multiply the hazard.
HAZARD = Parameter("hazard", IDENTITY, is_shift=True)
#: A time before which no unit fails.
THRESHOLD = Parameter("threshold", left_out=0.0, at_zero=Nesting.IRREGULAR, takes_covariates=False)
#: The variance of the gamma multiplier of the hazard that a cluster shares.
FRAILTY = Parameter(
    "frailty_variance", reach=40.0, left_out=0.0, at_zero=Nesting.BOUNDARY, takes_covariates=False
)


def by_convention(name: str) -> Parameter:
    """Describe a family's parameter by its name. An ``eta`` multiplies the cumulative hazard."""
    if name.startswith(("shape", "sigma")):
        return SHAPE._replace(name=name, left_out=1.0 if name == "shape" else None)
    if name.startswith("scale"):
        return SCALE._replace(name=name)
    return Parameter(name, prior_sd=5.0, left_out=np.inf) if name == "eta" else Parameter(name)


class Boundary(NamedTuple):
    """An edge of the parameter space on which a maximum may lie.

    ``held`` gives the link values of the parameters that define it. ``unbounded`` names
    those that have no finite value there, and ``unidentified`` those that have no meaning there.
    It need not be tried beside a maximum whose held links have errors under ``clear_below``.
    """

    held: dict[str, float]
    description: str
    unbounded: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    clear_below: float = 0.0

    def joined(self, other: Boundary | None) -> Boundary:
        """Return where this boundary meets another, which may have parameters at infinity."""
        if other is None:
            return self
        description = f"{self.description}; and {other.description}"
        return other._replace(held=self.held | other.held, description=description)


class Derived(NamedTuple):
    """A function of the parameters, on the scale where its interval is built."""

    link_scale: Value
    link: Link = LOG
