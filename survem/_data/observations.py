"""How each row was observed, as plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from survem._types import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """Validated lifetimes, in the order of the user's rows.

    A unit failed in (``lower``, ``upper``]: exactly if the two are equal, and at some later time if
    ``upper`` is infinite. It is in the data only because it failed in (``entry``, ``limit``]. None
    stands for no entry, no limit and weights of one. If a unit has several members, ``lower`` and
    ``upper`` have a line for each. ``candidate_sets`` holds the causes that each failure may have
    had, as the bits of a whole number. Rows with the same number in ``unit`` are pieces of one
    unit's life, and those with the same in ``cluster`` share a frailty. ``delay`` scales the
    unknown delay of each row's time origin, if the rows differ in that. 0 is a known origin.
    """

    lower: Array
    upper: Array
    entry: Array | None = None
    limit: Array | None = None
    weight: Array | None = None
    candidate_sets: Array | None = None
    unit: Array | None = None
    cluster: Array | None = None
    delay: Array | None = None

    @classmethod
    def from_status(cls, time: Array, failed: Array, **others: Array | None) -> Observations:
        """Make exact and right-censored rows."""
        return cls(time, np.where(failed, time, np.inf), **others)

    @classmethod
    def joined(cls, parts: Sequence[Observations]) -> Observations:
        """Put rows one after another. Units and clusters keep their numbers."""
        defaults = {"entry": 0.0, "limit": np.inf, "weight": 1.0}
        arrays: dict[str, Any] = {}
        for name in parts[0].arrays():
            given = [(getattr(part, name), len(part)) for part in parts]
            if any(values is not None for values, _ in given):
                filled = [np.full(size, defaults[name]) if x is None else x for x, size in given]
                arrays[name] = np.concatenate(filled)
        return cls(**arrays)

    def __len__(self) -> int:
        return self.lower.shape[-1]

    def arrays(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, rows: Array | slice) -> Observations:
        """Select rows."""
        taken: dict[str, Any] = {
            name: values[..., rows] for name, values in self.arrays().items() if values is not None
        }
        return Observations(**taken)

    def identifiers(self) -> Array:
        """Return all that tells one row from another, with a column for each."""
        candidate_sets = () if self.candidate_sets is None else (self.candidate_sets,)
        return np.vstack([self.lower, self.upper, *self.window(), *candidate_sets])

    @property
    def counts(self) -> Array:
        """The number of units that each row stands for."""
        return np.ones(len(self)) if self.weight is None else self.weight

    @cached_property
    def n_units(self) -> float:
        """The sum of the counts."""
        return float(len(self) if self.weight is None else self.weight.sum())

    @property
    def exact(self) -> Array:
        """Whether the failure time is known."""
        return self.lower == self.upper

    @property
    def failed(self) -> Array:
        """Whether the unit is known to have failed, exactly or within an interval."""
        return self.upper < np.inf

    @property
    def truncated(self) -> bool:
        """Whether any row has a truncation window."""
        return self.entry is not None or self.limit is not None

    def window(self) -> tuple[Array, Array]:
        """Return each row's truncation window, with 0 and infinity for none."""
        entry = np.zeros(len(self)) if self.entry is None else self.entry
        return entry, np.full(len(self), np.inf) if self.limit is None else self.limit

    def within_window(self) -> tuple[Array, Array]:
        """Return the failure interval, cut down to the truncation window."""
        lower = self.lower if self.entry is None else np.maximum(self.lower, self.entry)
        return lower, self.upper if self.limit is None else np.minimum(self.upper, self.limit)

    @cached_property
    def informative(self) -> Array:
        """Whether a row has a count, and says more than its truncation window does."""
        lower, upper = self.within_window()
        says_more = lower > (0 if self.entry is None else self.entry)
        says_more |= upper < (np.inf if self.limit is None else self.limit)
        says_more = in_any_member(says_more)
        return says_more if self.weight is None else says_more & (self.weight > 0)

    def only_informative(self) -> Observations:
        """Select the rows that carry information."""
        return self if self.informative.all() else self.take(self.informative)

    @property
    def clustered(self) -> bool:
        """Whether some rows belong together, so that they cannot be merged or drawn apart."""
        return self.unit is not None or self.cluster is not None

    @cached_property
    def order(self) -> Array:
        """The positions of the rows by cluster, by unit, and then by age."""
        ages = () if self.unit is None else (self.failed, self.lower, self.window()[0])
        keys = [each for each in (*ages, self.unit, self.cluster) if each is not None]
        # Most frames come in order, which is quicker to see than to bring about.
        falls = np.zeros(max(len(self) - 1, 0), bool)
        for key in keys:
            falls = (key[1:] < key[:-1]) | (falls & (key[1:] == key[:-1]))
        return np.lexsort(keys) if falls.any() else np.arange(len(self))

    @cached_property
    def unit_ends(self) -> tuple[Array, Array]:
        """The position of each unit's first row, and of its last."""
        if self.unit is None:
            return np.arange(len(self)), np.arange(len(self))
        changes = np.diff(self.unit[self.order], prepend=-1, append=-1) != 0
        return self.order[changes[:-1]], self.order[changes[1:]]

    def as_units(self) -> Observations:
        """Return one row for each unit, from its first entry to its last time."""
        if self.unit is None:
            return self
        first, last = self.unit_ends
        late = self.entry is not None and self.entry[first].any()
        return replace(self.take(last), entry=self.window()[0][first] if late else None, unit=None)

    def members(self) -> Observations:
        """Stack the members of each unit as single lifetimes."""
        if self.lower.ndim == 1:
            return self
        weight = None if self.weight is None else np.tile(self.weight, len(self.lower))
        return Observations(self.lower.ravel(), self.upper.ravel(), weight=weight)

    def member(self, line: int) -> Observations:
        """Select one member of each unit."""
        if self.lower.ndim == 1:
            return self
        return Observations(self.lower[line], self.upper[line], weight=self.weight)


def in_any_member(condition: Array) -> Array:
    """Tell in which rows a condition holds of some member."""
    return condition if condition.ndim == 1 else np.logical_or.reduce(condition)
