"""The mean cumulative function (MCF): the mean number of events per unit by each age.

At the age s, n(s) units are under observation, and they have d(s) events. Nelson's estimate is

    MCF(t) = sum over s <= t of d(s) / n(s).

Lawless and Nadeau's variance does not assume a Poisson process. It is the sum of U_i(t)^2 over the
independent units, where

    U_i(t) = sum over s <= t of Y_i(s) (d_i(s) - d(s) / n(s)) / n(s),

Y_i(s) is 1 while unit i is under observation, and d_i(s) counts its events.
"""

from typing import Any

import numpy as np
import pandas as pd

from survem import _advice
from survem._data.observations import Observations
from survem._data.time_arguments import as_age
from survem._errors import DataError, warn
from survem._inference.delta_method import normal_quantile
from survem._likelihood.model_frame import ModelFrame
from survem._types import Array, Component


def mcf_frame(frame: ModelFrame, given: Any, component: Component) -> pd.DataFrame:
    """Return the MCF of all of a model's rows."""
    if component is not None:
        raise DataError(_advice.COMPONENT)
    age = None if given is None else as_age("given", given, frame.time_unit)
    return mean_cumulative(frame.likelihood.data, age, 0.05, frame.sampled)


def mean_cumulative(
    data: Observations, given: float | None, alpha: float, sampled: bool
) -> pd.DataFrame:
    """Estimate the MCF from the age ``given``, which by default is the first one observed.

    Its confidence interval is computed on the log scale.
    """
    data = data.take(data.order[data.informative[data.order]])
    if given is None:
        given = float(data.window()[0].min()) if len(data) else 0.0
    data = data.take(data.lower > given)
    start, stop, counts = np.maximum(data.window()[0], given), data.lower, data.counts
    _warn_of_unobserved_ages(start, stop, given)
    times = np.unique(stop[data.failed])
    # A row is under observation at the event times from its first position up to its last.
    first, last = (np.searchsorted(times, ages, "right") for ages in (start, stop))
    observed = _running(np.append(first, last), np.append(counts, -counts), len(times))
    events = np.bincount(last[data.failed] - 1, counts[data.failed], len(times))
    mcf = np.cumsum(events / observed)
    se = np.sqrt(_variance(data, first, last, events, observed, sampled))
    factor = np.exp(normal_quantile(alpha) * se / mcf)
    columns = {"time": times, "mcf": mcf, "se": se, "ci_lower": mcf / factor}
    found = pd.DataFrame(
        columns | {"ci_upper": mcf * factor, "events": events, "at_risk": observed}
    )
    found.attrs = {"method": "Nelson", "given": given}
    return found


def _running(positions: Array, changes: Array, size: int) -> Array:
    """Return the total, at each of so many positions, of the changes made up to there."""
    return np.cumsum(np.bincount(positions, changes, size + 1))[:size]


def _variance(
    data: Observations, first: Array, last: Array, events: Array, observed: Array, sampled: bool
) -> Array:
    """Return the sum of U_i(t)^2 at every event time, without a table of units by times.

    Let G(t) be the sum of d / n^2 up to t. Then U_i(t) = K_i(t) - m_i(t) G(t), where K_i and m_i
    change only at the ends of unit i's rows. So the sums of K^2, K m and m^2 are running totals.
    The units of a frailty cluster are not independent, and share one U.
    """
    owner, size = np.asarray(data.unit if data.cluster is None else data.cluster), len(events)
    inside = sampled or data.cluster is not None
    scale, copies = (data.counts, np.ones(len(data))) if inside else (1.0, data.counts)
    if copies[np.unique(owner, return_index=True)[1]].sum() < 2:
        return np.full(size, np.nan)
    compensator = np.append(0.0, np.cumsum(events / observed**2))
    own_events = np.where(data.failed, 1 / np.append(1.0, observed)[last], 0.0)
    # A row is entered, has any event at its last time, and is left.
    positions = np.concatenate([first, np.maximum(last - 1, 0), last])
    ones = np.ones(len(data))
    k_steps = np.ravel(scale * np.array([compensator[first], own_events, -compensator[last]]))
    m_steps = np.ravel(scale * np.array([ones, 0 * ones, -ones]))
    owners = np.tile(owner, 3)
    order = np.argsort(owners * (size + 1) + positions, kind="stable")
    steps = pd.DataFrame({"k": k_steps[order], "m": m_steps[order]})
    after = steps.groupby(owners[order]).cumsum().to_numpy().T
    before = after - steps.to_numpy().T
    kk, km, mm = (
        _running(
            positions[order],
            np.tile(copies, 3)[order] * (after[i] * after[j] - before[i] * before[j]),
            size,
        )
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    return np.maximum(kk - 2 * km * compensator[1:] + mm * compensator[1:] ** 2, 0.0)


def _warn_of_unobserved_ages(start: Array, stop: Array, given: float) -> None:
    order = np.argsort(start)
    covered = np.maximum.accumulate(np.append(given, stop[order]))[:-1]
    if len(holes := np.flatnonzero(start[order] > covered)):
        warn(
            f"No unit was observed between the ages {covered[holes[0]]:g} and "
            f"{start[order][holes[0]]:g}, so the mean cumulative function lacks the events of "
            f"those ages. To begin after the last such gap, use given={start[order][holes[-1]]:g}."
        )
