"""Drawing a sample from a law under a design."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from survem._data.design import Design, draw
from survem._data.design_rows import DesignRows
from survem._data.observations import Observations, in_any_member
from survem._errors import DataError
from survem._formula.columns import Column
from survem._likelihood.flexible import params_from_links
from survem._likelihood.law import Law
from survem._numerics.streams import Streams
from survem._types import Array, Predictors


class KnownDesign(Law):
    """A law that knows how its units were censored and truncated, and how many went unseen."""

    design: Design
    n_unseen: float

    @abstractmethod
    def with_unseen(self, n_unseen: float) -> Law:
        """Return the same law with another number of unseen units."""


def n_unseen(law: Law) -> float:
    """Return how many units the law knows to have no row."""
    return law.n_unseen if isinstance(law, KnownDesign) else 0


def law_for(law: Law, n_drawn: float, seen: Observations) -> Law:
    """Return the law of a new sample of so many units, of which some were seen."""
    return law.with_unseen(n_drawn - seen.n_units) if isinstance(law, KnownDesign) else law


def link_values(law: Law, values: Mapping[str, float]) -> list[float]:
    """Turn natural values into the ``params`` that the law takes, in its order."""
    links = [link.apply(np.float64(values.get(name, 0.0))) for name, link, *_ in law.parameters]
    return params_from_links(law, links)


def checked_design(law: Law, design: Any) -> Design:
    """Return the design, or an empty one for None, if the law can be drawn under it."""
    design = Design() if design is None else design
    if not isinstance(design, Design):
        raise DataError(
            "design must be a survem.Design or a function f(size, rng) that returns a frame, "
            f"not {type(design).__name__}."
        )
    law.check_design(design)
    return design


def draw_samples(
    law: Law, params: Predictors, n_units: int, design: Design, streams: Streams
) -> tuple[Observations, Array]:
    """Draw so many units for each replicate. Return those that are seen, and their replicates."""
    owner = np.repeat(np.arange(streams.count), n_units)
    size, rng = len(owner), streams.for_rows(owner)
    lifetime = law.sample(params, rng, np.zeros(size), np.full(size, np.inf))
    sources = (design.censoring, np.inf), (design.entry, 0.0), (design.right_truncation, np.inf)
    drawn = [draw(source, size, rng, absent) for source, absent in sources]
    censoring_time, entry, limit = map(law.time_scale.floor, drawn)
    time, failed = _censored(
        lifetime, censoring_time, limit, "Give design=survem.Design(censoring=...)."
    )
    seen = in_any_member(((time > entry) | ((entry == 0) & failed)) & (lifetime <= limit))
    cause_sampler = law.cause_sampler()
    data = Observations.from_status(
        time[..., seen],
        failed[..., seen],
        entry=None if design.entry is None else entry[seen],
        limit=None if design.right_truncation is None else limit[seen],
        candidate_sets=None
        if cause_sampler is None
        else (cause_sampler(params, rng, lifetime) * failed)[seen],
    )
    return data, owner[seen]


def draw_within(
    law: Law, params: Predictors, rows: DesignRows, rng: np.random.Generator
) -> Observations:
    """Draw each row's lifetime T given entry < T <= right_truncation, and censor it."""
    entry, limit = rows.entry, rows.limit
    late, limited = entry.any(), np.any(limit < np.inf)
    law.check_design(Design(np.inf, 1.0 if late else None, 1.0 if limited else None))
    if late or limited:
        Column("right_truncation" if limited else "entry", None, rows.frame.index.copy).forbid(
            ~(law.lifetime(params).log_prob_within(entry, limit) > -np.inf),
            "leaves the unit no chance of being seen",
            "Widen the design's truncation windows, or change params.",
        )
    # Rounding must not carry a lifetime out of its window.
    earliest = np.where(entry > 0, np.nextafter(entry, np.inf), 0.0)
    lifetime = np.clip(law.sample(params, rng, entry, limit), earliest, limit)
    time, failed = _censored(
        lifetime, rows.censoring, limit, 'Give the design\'s frame a finite column "censoring".'
    )
    cause_sampler = law.cause_sampler()
    return Observations.from_status(
        time,
        failed,
        entry=entry if late else None,
        limit=limit if limited else None,
        candidate_sets=None
        if cause_sampler is None
        else cause_sampler(params, rng, lifetime) * failed,
    )


def _censored(lifetime: Array, censoring: Array, limit: Array, fix: str) -> tuple[Array, Array]:
    """Return the time at which each unit was last seen, and whether it failed then."""
    time = np.minimum(lifetime, censoring)
    if np.any((time == np.inf) & (limit == np.inf)):
        raise DataError(f"Some units never fail, so they must be censored. {fix}")
    return time, (lifetime <= censoring) & (lifetime < np.inf)
