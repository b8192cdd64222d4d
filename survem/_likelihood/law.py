"""The interface between a model and the shared likelihood.

A *law* is a model's probability distribution for one row of data, together with the complete data
of its EM algorithm. It knows nothing of formulas, estimators or results. Its methods take
``params``: one value for each of its ``parameters``, on the link scale. A value is a number, an
array with an entry for each row, or a jet, which carries derivatives too.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from survem import _advice
from survem._data.counts import Kinds, censoring_kinds
from survem._data.design import Design
from survem._data.intervals import Intervals, Kind, split_by_kind
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._data.validation import forbid_failure_at_zero
from survem._errors import DataError, unknown
from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._families.parameters import HAZARD, Boundary, Derived, Nesting, Parameter, Point
from survem._likelihood.constituent import Constituent
from survem._likelihood.threshold import ThresholdConstituent
from survem._numerics.links import IDENTITY
from survem._numerics.quadrature import Rules
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array, Component, Predictors, Value

#: The two choices of complete data for truncated rows: with the units that truncation hid, or not.
UNSEEN, CONDITIONAL = "unseen", "conditional"
#: The predictions that describe all of a unit's recurrent events, and not only the first.
INTENSITIES = ("cumhazard", "hazard", "mtbf")

#: Takes the parameters, a generator and the lifetimes, and returns a candidate set for each.
CauseSampler = Callable[[Predictors, np.random.Generator, Array], Array]


class Group(NamedTuple):
    """Rows that one formula serves.

    ``times`` has ``take(rows)`` and ``identifiers()``. A ``window`` group holds truncation windows,
    whose probabilities divide. ``rows`` is None for units that have no row in the data. If
    several rows make one unit, they are consecutive, and ``units`` numbers them in rising order.
    """

    rows: Array | None
    times: Any
    weight: Array | None
    window: bool = False
    units: Array | None = None


class Outcome(NamedTuple):
    """Values z that the missing data may take, with their expected counts.

    ``counts`` has shape (rows,), or (values, rows) if there are several values. ``log_lik`` gives
    the complete-data log-likelihood of those values at new parameters, in the same shape.
    """

    counts: Array
    log_lik: Callable[[Predictors], Value]


class Completion(NamedTuple):
    """The E-step for one group.

    The complete log-likelihood is that of the outcome that happened, plus the group's
    observed log-likelihood if ``adds_to_observed``.
    """

    outcomes: Sequence[Outcome]
    adds_to_observed: bool = False


class HasRows(Protocol):
    """Something whose rows are fetched only if they are needed."""

    @property
    def data(self) -> Observations:
        """The rows."""


class TimeScale(NamedTuple):
    """The times at which a unit can fail, and how to draw a function of them."""

    #: Takes times down to the latest at which a unit can fail.
    floor: Callable[[Array], Array] = np.asarray
    earliest: float = 0.0
    drawstyle: str = "default"
    hazard_label: str = "hazard"
    #: How far down its step of the survival curve a failure stands on probability paper.
    plotting_position: float = 0.5


class Law(ABC):
    """What a model implements: the probability of each row, and the missing data of its EM.

    The four abstract methods are the whole required interface. The other methods have defaults that
    suit one continuous lifetime in each row. What only some models can do is declared in
    subclasses, such as ``HazardRatios``, which a law inherits in order to take part.
    """

    parameters: tuple[Parameter, ...]
    #: The survival function, as the summary prints it.
    survival: str
    #: The family from which the law is built.
    family: FullFamily
    #: The families that a hazard formula and a threshold can act on, and those with a threshold.
    constituents: tuple[Constituent, ...] = ()
    thresholds: tuple[ThresholdConstituent, ...] = ()
    #: The name of the main formula, and by default the parameter on which it acts.
    main = "scale"
    #: The names of the components that a unit may belong to.
    components: tuple[str, ...] = ()
    #: The ``component`` by which ``lifetime`` gives the distribution of each time column.
    members: tuple[Component, ...] = (None,)
    #: Further values of ``component``, which probability paper shows beside the whole unit.
    shown_apart: tuple[str, ...] = ()
    time_scale = TimeScale()
    #: The parameters that carry known values of each row, as ``RowInputs`` describes.
    row_inputs: tuple[str, ...] = ()
    #: What to add to the message that a search found no maximum.
    if_no_maximum = ""
    #: Whether ``sample`` can draw new lifetimes for the rows.
    can_simulate = True
    #: What to call the model, if its fit needs more of the rows than sums over partitions give.
    needs_all_rows: str | None = None
    #: Whether an offset stretches the whole lifetime, so that starts can be guessed without it.
    offset_stretches_time = True
    #: Whether ``log_prob`` takes failures and survivors in one group.
    takes_mixed_intervals = False
    #: Whether a unit goes on after a failure, so that the hazard is the intensity of its events.
    recurrent = False
    #: Whether a sample of many rows should take the E-steps that only choose a direction.
    has_costly_e_step = False
    #: What tells one uncertain time origin from another. None means that the times are true ages.
    origin: tuple[float, ...] | None = None
    #: The choices of EM's complete data, and the choice that ``e_step`` follows.
    latents: tuple[str, ...] = (UNSEEN, CONDITIONAL)
    latent = UNSEEN
    #: What the E-step imputes, apart from any units that truncation hid.
    imputes = "the censored lifetimes"

    @abstractmethod
    def log_prob(self, times: Any, params: Predictors, window: bool = False) -> Value:
        """Return log f(t) for exact times, or log P(lower < T <= upper), with shape (rows,).

        If the group has ``units`` of several rows, the shape is (units,). ``window`` is True for
        truncation windows, whose log probabilities the likelihood subtracts.
        """

    @abstractmethod
    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Return the distribution of a group's missing data z, given its rows and ``params``.

        The group's part of Q(new) is the sum over z of E[count of z] log p(z, row; new). See
        Dempster, Laird and Rubin (1977).
        """

    @abstractmethod
    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        """List starting values, the preferred one first."""

    @abstractmethod
    def distribution(self, params: Predictors) -> Lifetime:
        """Return the distribution of a unit's lifetime at the given parameters."""

    # The parameters

    @cached_property
    def _position_by_name(self) -> dict[str, int]:
        return {each.name: position for position, each in enumerate(self.parameters)}

    def pick(self, params: Predictors, *names: str) -> list[Value]:
        """Select the values of some parameters by their names."""
        return [params[self._position_by_name[name]] for name in names]

    @property
    def locations(self) -> tuple[str, ...]:
        """The parameters on which the main formula acts, each with coefficients of its own."""
        return tuple(each.location for each in self.constituents) or (self.main,)

    @property
    def hazards(self) -> list[str]:
        """The parameters by which covariates multiply a constituent's hazard."""
        return [each.name for each in self.parameters if each.role == HAZARD.name]

    def stretches_time(self, location: str) -> bool:
        """Tell whether one of the ``locations`` is added to log time."""
        return all(x.family.stretches_time for x in self.constituents if x.location == location)

    def constituent_with(self, name: str) -> Constituent:
        """Return the constituent that has a parameter."""
        return next(each for each in self.constituents if name in each.names)

    # The rows

    def check(self, sample: Sample) -> None:
        """Raise a ``DataError`` for rows that the law cannot describe."""
        forbid_failure_at_zero(sample.data, sample.times, _advice.FAILURE_AT_ZERO)

    def check_values(self, values: Mapping[str, float], where: str) -> None:
        """Raise a ``DataError`` if some natural values, each in range, cannot hold together."""
        return

    def used_rows(self, data: Observations) -> Array:
        """Tell which rows carry information."""
        return data.informative

    def failure_intervals(self, data: Observations) -> tuple[Array, Array]:
        """Return the ends between which each unit failed."""
        return data.within_window()

    def typical_ages(self, data: Observations) -> Observations:
        """Return the rows at their true ages, or at guesses of them if the origin is uncertain."""
        return data

    def groups(self, data: Observations) -> Iterator[Group]:
        """Split the informative rows by how they were observed."""
        used = self.used_rows(data)
        parts = [(split_by_kind(*self.failure_intervals(data), used), False)]
        if data.truncated:
            entry, limit = data.window()
            parts.append(
                (split_by_kind(entry, limit, used & ((entry > 0) | (limit < np.inf))), True)
            )
        for groups, window in parts:
            for rows, intervals in groups:
                yield Group(
                    rows, intervals, None if data.weight is None else data.weight[rows], window
                )

    def condensed_groups(
        self, data: Observations, covariates: Mapping[str, Array]
    ) -> Iterator[Group]:
        """Return groups with the same total as ``groups``, whose terms need not be the units'."""
        return self.groups(data)

    def kinds(self, data: Observations) -> Kinds:
        """Sort the rows for the summary's counts."""
        return censoring_kinds(data)

    def measure(self, data: Observations) -> str:
        """Say what the likelihood is a probability of. Only equal ones can be ranked."""
        return "continuous times"

    # Estimation

    def is_complete(self, group: Group) -> bool:
        """Tell whether nothing is missing in a group, so that it needs no E-step."""
        return False

    def nodes_per_row(self, rules: Rules) -> int:
        """Return how many values the E-step imputes for each row."""
        return 1

    def with_latent(self, latent: str, rows: HasRows) -> Law:
        """Return the same law with another choice of complete data."""
        if latent not in self.latents:
            raise DataError(f"{unknown('latent', latent, self.latents)} {_advice.LATENT}")
        other = copy.copy(self)
        other.latent = latent
        return other

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        """Give the reason, if it is plain from the data that no maximum exists."""
        return None

    def check_sandwich(self, rows: HasRows, n_parameters: int) -> None:
        """Raise a ``DataError`` if the rows can have no sandwich covariance."""
        return

    def boundaries(self, data: Observations) -> list[Boundary]:
        """List the edges of the parameter space on which the maximum may lie."""
        return []

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        """List changes of coordinates that bring the log-likelihood nearer to quadratic."""
        return []

    def nesting_of(self, other: Law) -> Nesting | None:
        """Say where another law lies in this one, apart from the parameters that it leaves out."""
        within = other.components in ((), self.components)
        return self.family.nesting_of(other.family) if within else None

    # What follows from the parameters

    def lifetime(self, params: Predictors, component: Component = None) -> Lifetime:
        """Return the distribution of the unit's lifetime, or of one that ``component`` names."""
        if component is not None:
            raise DataError(_advice.COMPONENT)
        return self.distribution(params)

    def component_for(self, which: str, component: Component) -> Component:
        """Return the ``component`` of the lifetime from which a prediction is computed."""
        return component

    def margins(self, data: Observations) -> dict[Component, Observations]:
        """Return the rows as each lifetime that a test of fit looks at. The members come first."""
        return {member: data.member(line) for line, member in enumerate(self.members)}

    def fitted_margins(
        self, data: Observations, params: Predictors
    ) -> Iterator[tuple[Lifetime, Observations]]:
        """Yield each of ``margins`` with its distribution."""
        for component, own in self.margins(data).items():
            yield self.lifetime(params, component), own

    def residual_rows(self, data: Observations) -> Array | None:
        """Return the rows that ``fitted_margins`` describes, unless it describes the units."""
        return None

    def observed_as(self, data: Observations, component: Component) -> Observations | None:
        """Return the rows as observations of one lifetime, if they can be read so."""
        return self.margins(data).get(component)

    def at_risk(self, data: Observations, component: Component) -> Array:
        """Tell which rows can still fail."""
        return ~data.failed

    def failure_chances(
        self, data: Observations, params: Predictors, horizon: Array, component: Component
    ) -> Array:
        """Return P(T <= a + horizon | a < T <= limit) for each row of age a, with shape (rows,).

        That is (S(a) - S(min(a + horizon, limit))) / (S(a) - S(limit)), where S(limit) is 0 for a
        row without right truncation.
        """
        lifetime, age, limit = self.lifetime(params, component), data.lower, data.window()[1]
        reached, end = lifetime.log_sf(age), np.minimum(age + horizon, limit)
        ever = np.where(limit < np.inf, -np.expm1(lifetime.log_sf(limit) - reached), 1.0)
        return -np.expm1(lifetime.log_sf(end) - reached) / ever

    def shared_variance(self, data: Observations, params: Predictors, horizon: Array) -> float:
        """Return what dependence between the units adds to the variance of their failures."""
        return 0.0

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        """Return the literature's other parameters."""
        return {}

    def scale_of(self, parameter: Parameter) -> str:
        """Say what a parameter's coefficients act on."""
        if parameter.role == HAZARD.name:
            return "the log of the hazard: a positive coefficient means a higher hazard"
        return (
            parameter.name
            if parameter.link == IDENTITY
            else f"{parameter.link.name}({parameter.name})"
        )

    def notes(self, derived: Collection[str]) -> list[str]:
        """Explain the summary's derived values, given their names."""
        return []

    # Simulation

    def check_design(self, design: Design) -> None:
        """Raise a ``DataError`` if no sample can be drawn under a design."""
        return

    def sample(
        self, params: Predictors, rng: np.random.Generator, entry: Array, limit: Array
    ) -> Array:
        """Draw a lifetime for each truncation window."""
        return self.distribution(params).sample(rng, entry, limit)

    def cause_sampler(
        self, like: Observations | None = None, params: Predictors = ()
    ) -> CauseSampler | None:
        """Return what draws new failures' candidate causes, masked as in any data given."""
        return None

    def columns(self, data: Observations) -> dict[str, Array]:
        """Return a simulated sample in the form that ``from_formula`` reads."""
        columns = {"time": data.lower, "status": data.failed.astype(int), "entry": data.window()[0]}
        return columns | ({} if data.limit is None else {"right_truncation": data.limit})


class HazardRatios(Law):
    """A law in which stretching time may multiply the hazard."""

    def hazard_power(self, location: str) -> str | float | None:
        """Return the parameter or number k, if a coefficient b is a hazard ratio of exp(-k b)."""
        return self.constituent_with(location).hazard_power

    def odds_power(self) -> str | float | None:
        """Return the same for the odds that the unit has failed."""
        return None if self.components else self.family.odds_power


def mixed(groups: Iterable[Group]) -> list[Group]:
    """Join the exact and the right-censored rows. On few rows, a group costs more than its rows."""
    both: list[Group] = []
    others: list[Group] = []
    for group in groups:
        joins = group.times.kind in (Kind.EXACT, Kind.RIGHT) and not group.window
        (both if joins else others).append(group)
    if len(both) < 2:
        return both + others
    parts = [
        (rows, times.lower, times.upper, np.ones(len(times.lower)) if weight is None else weight)
        for rows, times, weight, *_ in both
    ]
    rows, lower, upper, weight = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(rows)
    intervals = Intervals(Kind.EXACT_OR_RIGHT, lower[order], upper[order])
    return [Group(rows[order], intervals, weight[order]), *others]


def expected_counts(group: Group, log_share: Array) -> Array:
    """Return each row's count of units, times a probability that is given as its log."""
    return np.exp(log_share) * (1.0 if group.weight is None else group.weight)


def in_rows(params: Predictors, rows: Array) -> list[Value]:
    """Select some rows' parameters. One that all rows share stays as it is."""
    return [value[rows] if np.ndim(value) else value for value in params]
