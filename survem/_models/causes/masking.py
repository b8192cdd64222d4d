"""Each failure's candidate causes, as the bits of its candidate set: read from labels, or drawn."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from survem._data.observations import Observations
from survem._data.status import RUNNING_WORDS
from survem._errors import DataError, listing, unknown, warn
from survem._formula.columns import Column, coded, folded, spelling, warn_of_respellings
from survem._limits import CAUSES, require_at_most
from survem._types import Array

_UNKNOWN_WORDS = ("unknown", "masked", "?", "na", "n/a")
_MAY_MEAN_RUNNING = re.compile(
    r"(right |r)?cens.*|susp(\b|en).*|surviv.*|(no|not|non|never|un) ?(fail|event|fault|defect).*"
    r"|still .*|in (service|use|operation)|none|null|nil|ok(ay)?|good|pass(ed)?|work(ing|s)"
    r"|operati(ng|onal)|active|intact|removed|withdrawn|lost( to .*)?|run ?out|end of .*|[scn]|"
)
_SEPARATOR = re.compile(r"[/\\,;+&]|\s(?:or|and)\s")


def label_of(given: object) -> str:
    """Return a cause as the names of the parameters spell it."""
    return spelling(given).strip()


def causes_in(candidate_set: int, n_causes: int) -> tuple[int, ...]:
    """List the causes in a candidate set. A candidate set of 0 rules none out."""
    return tuple(
        cause for cause in range(n_causes) if candidate_set >> cause & 1 or not candidate_set
    )


def is_candidate(candidate_sets: Array, n_causes: int) -> Array:
    """Tell which causes each candidate set holds, a cause to a line."""
    return (candidate_sets >> np.arange(n_causes)[:, None]) & 1 == 1


def is_masked(candidate_sets: Array) -> Array:
    """Tell which candidate sets hold several causes."""
    return candidate_sets & (candidate_sets - 1) != 0


def read_candidate_sets(
    column: Column, failed: Array, has_status: bool, causes: Sequence[str] | None
) -> tuple[tuple[str, ...], Array]:
    """Return the causes, by default those that the failures name, and each row's candidate set."""
    codes, levels = coded(column.values)
    cells = list(map(spelling, levels))
    if not has_status:
        running = np.array(
            [*((len(x) > 1 and folded(x) in RUNNING_WORDS) or x == "0" for x in cells), True]
        )
        fix = "Give status=, which tells a masked failure from a unit that is still running."
        column.forbid(running[codes], "is empty, or reads as no failure", fix)
    if not failed.any():
        raise DataError(
            "There are no failures, and so no causes. Check that status is 1 for a failure."
        )
    parts = [[part.strip() for part in cell.split("|")] for cell in cells]
    on_failures = np.bincount(codes[failed] + 1, minlength=len(cells) + 1)[1:] > 0
    named = [own for own, used in zip(parts, on_failures, strict=True) if used]
    found = [own[0] for own in named if len(own) == 1] + sorted({x for own in named for x in own})
    for label in found:
        if not label or (causes is None and folded(label) in _UNKNOWN_WORDS):
            column.refuse(
                np.array([*(label in own for own in parts), False])[codes] & failed,
                f"has the cause {label!r}",
                'Leave the cell empty if any cause is possible, or list them, as in "a|b". If it '
                "is a cause of its own, name all the causes in causes=.",
            )
        if causes is not None and label not in causes:
            raise DataError(unknown(f"cause in {column.name!r},", label, causes))
    if causes is None:
        causes = tuple(dict.fromkeys(found))
        warn_of_respellings(column.name, causes, "name them all in causes=")
        require_at_most("The number of causes", len(causes), CAUSES, "Merge the rare ones.")
        _warn_of_joined_causes(column.name, causes)
        if not has_status:
            _warn_of_survivors(column.name, causes)
    if len(causes) < 2:
        raise DataError(
            f"The failures in {column.name!r} name {listing(causes) or 'no cause'}, and competing "
            "risks need at least two causes. Fit one family, such as Weibull, instead."
        )
    bits = {label: 1 << number for number, label in enumerate(causes)}
    candidate_sets = np.array([*(sum(bits.get(x, 0) for x in set(own)) for own in parts), 0])[codes]
    fix = "A unit that is still running has no cause. Empty the cell, or correct the status."
    column.forbid(~failed & (candidate_sets > 0), "names a cause where there is no failure", fix)
    return tuple(causes), np.where(candidate_sets == 0, sum(bits.values()), candidate_sets) * failed


def _warn_of_survivors(name: str, causes: Sequence[str]) -> None:
    """Warn of a cause that may stand for no failure. The C of causes A, B and C does not."""
    words = [" ".join(re.split(r"[\s_-]+", folded(label))).strip() for label in causes]
    for label, word in zip(causes, words, strict=True):
        in_sequence = len(word) == 1 and chr(ord(word) - 1) in words
        if _MAY_MEAN_RUNNING.fullmatch(word) and not in_sequence:
            warn(
                f"{name!r} has the label {label!r}, which is fitted as a cause of failure. If it "
                "marks units that are still running, empty those cells and give status=. If it is "
                "a cause, name all the causes in causes=."
            )
            return


def _warn_of_joined_causes(name: str, causes: Sequence[str]) -> None:
    """Warn of a cause such as "a/b" beside the cause "a"."""
    known = set(map(folded, causes))
    for label in causes:
        parts = [part.strip() for part in _SEPARATOR.split(label) if part.strip()]
        if len(parts) > 1 and not known.isdisjoint(map(folded, parts)):
            warn(
                f"{name!r} has the label {label!r}, which is fitted as a cause of its own. If the "
                f"failure had one of several causes, write {'|'.join(parts)!r}. If it is a cause "
                "of its own, name all the causes in causes=."
            )
            return


def labels_of(candidate_sets: Array, causes: Sequence[str]) -> Array:
    """Invert ``read_candidate_sets``."""
    found, codes = np.unique(candidate_sets, return_inverse=True)
    own = [
        [causes[cause] for cause in causes_in(candidate_set, len(causes))]
        for candidate_set in found
    ]
    return np.array([None if len(x) == len(causes) else "|".join(x) for x in own], object)[codes]


def recorded(data: Observations) -> tuple[Array, Array]:
    """Return the candidate sets that the failures have, and the count of each."""
    found, codes = np.unique(np.asarray(data.candidate_sets)[data.failed], return_inverse=True)
    counts = np.bincount(codes, data.counts[data.failed], len(found))
    return found[counts > 0], counts[counts > 0]


def why_unidentified(data: Observations, causes: Sequence[str], free: Sequence[bool]) -> str | None:
    """Give the reason, if a cause that has something to estimate is never told from another."""
    holds = is_candidate(recorded(data)[0], len(causes))
    for cause in np.flatnonzero(free).tolist():
        if not holds[cause].any():
            return f"no failure can be from the cause {causes[cause]!r}. Leave it out."
        for other in np.flatnonzero(holds[:, holds[cause]].all(axis=1) & np.array(free)).tolist():
            if other != cause:
                return (
                    f"the cause {causes[cause]!r} never appears alone, nor without "
                    f"{causes[other]!r}, so it cannot be identified. Give both causes one label, "
                    "or fix the parameters of the first."
                )
    return None


class Masking:
    """Hides causes. A mask has the same chance whichever of its causes is the true one."""

    def __init__(self, masks: Array, chances: Array, n_causes: int) -> None:
        by_cause = np.cumsum(is_candidate(masks, n_causes) * chances, axis=1)
        self._masks, self._levels = masks, by_cause / np.maximum(by_cause[:, -1:], 1.0)

    def candidate_sets(self, causes: Array, rng: np.random.Generator) -> Array:
        """Return what is recorded of some true causes."""
        chosen = (rng.random(causes.shape)[:, None] >= self._levels[causes]).sum(axis=1)
        return np.where(chosen < len(self._masks), np.append(self._masks, 0)[chosen], 1 << causes)


def failures_from(cause: int, data: Observations) -> Observations:
    """Censor every failure but those known to be from one cause.

    If none is known to be, the failures for which the cause is a candidate are kept.
    """
    recorded_causes = np.asarray(data.candidate_sets)
    own = recorded_causes == 1 << cause
    own = own if own[data.counts > 0].any() else (recorded_causes >> cause) % 2 == 1
    return replace(data, upper=np.where(own, data.within_window()[1], np.inf), limit=None)
