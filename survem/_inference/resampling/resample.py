"""New samples like the one in hand: from the fitted model, or from its own units."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from survem._data.observations import Observations, in_any_member
from survem._errors import DataError
from survem._inference.resampling.clustered import clustered_resampler
from survem._inference.resampling.parametric import Parametric
from survem._inference.resampling.receipts import DelayedParametric
from survem._likelihood.clustered.law import HistoryLaw
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.origin.law import OriginLaw
from survem._likelihood.simulation import KnownDesign, draw_samples, n_unseen
from survem._likelihood.stack import Samples
from survem._limits import SIMULATED_UNITS, require_at_most
from survem._numerics.streams import Streams
from survem._types import Array, Predictors

Resampler = Callable[[Streams], Samples]


def resampler(kind: str, likelihood: Likelihood, theta: Array) -> Resampler:
    """Return the function that draws a ``"parametric"`` or a ``"case"`` resample."""
    if np.any(likelihood.data.counts % 1):
        raise DataError("Resampling needs whole units, but freq_weights has fractions.")
    law, data = likelihood.law, likelihood.data
    if isinstance(law, HistoryLaw):
        return clustered_resampler(kind, likelihood, law, theta)
    if kind == "case":
        return partial(_cases, data, n_unseen(law))
    if isinstance(law, KnownDesign):
        size = int(data.n_units + n_unseen(law))
        require_at_most("The number of simulated units", size, SIMULATED_UNITS)
        return partial(_under_design, law, likelihood.row_predictors(theta), size)
    return (DelayedParametric if isinstance(law, OriginLaw) else Parametric)(likelihood, theta)


def _cases(data: Observations, unseen: float, streams: Streams) -> Samples:
    """Draw the nonparametric bootstrap: the rows get multinomial counts, with the same total."""
    observed = np.append(data.counts, unseen)
    total, probs = observed.sum(), observed / observed.sum()
    counts = np.array([rng.multinomial(int(total), probs)[:-1] for rng in streams.generators])
    owner, rows = counts.nonzero()
    drawn = replace(data.take(rows), weight=counts[owner, rows].astype(float))
    return Samples(rows, drawn, owner, streams.count, total)


def _under_design(law: KnownDesign, params: Predictors, size: int, streams: Streams) -> Samples:
    """Draw the whole population again, and observe it by the model's known design."""
    data, owner = draw_samples(law, params, size, law.design, streams)
    return Samples(np.zeros(len(data), int), data, owner, streams.count, size)


def rows_per_resample(likelihood: Likelihood) -> float:
    """Estimate the most rows in one resample. Only survivors may stay pooled in one row."""
    data, unseen = likelihood.data, n_unseen(likelihood.law)
    alone = in_any_member(data.failed) | (data.lower.ndim > 1) | (unseen > 0) | data.clustered
    return float(len(data) + (data.counts - 1).clip(0) @ alone + unseen)
