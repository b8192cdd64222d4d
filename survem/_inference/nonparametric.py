"""Estimates that need no model: Kaplan-Meier, Turnbull, Aalen-Johansen and a binned hazard."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from survem._data.observations import Observations
from survem._data.time_arguments import as_age
from survem._errors import DataError
from survem._inference.prediction.quantities import quantities_of
from survem._likelihood.likelihood import Likelihood
from survem._progress import note_pass
from survem._types import Array, Component

# Rows times iterations: enough for a plot, and a few seconds at most.
_TURNBULL_WORK = 2e7
_TURNBULL_TOLERANCE = 1e-9
_MOST_BINS = 20


class Empirical(NamedTuple):
    """Survival falls to each value within (``begins``, ``ends``], and is known until ``last``."""

    name: str
    begins: Array
    ends: Array
    survival: Array
    last: float

    def line(self, start: float) -> tuple[Array, Array]:
        """Return the corners of the curve, which slopes where the data leave the time open."""
        before = np.append(1.0, self.survival)
        times = np.concatenate(
            [[start], np.column_stack([self.begins, self.ends]).ravel(), [self.last]]
        )
        return times, np.repeat(before, 2)

    def beyond(self, age: float) -> "Empirical":
        """Return S(t) / S(age). An interval that holds the age spreads its fall evenly."""
        later = self.ends > age
        reached = np.interp(np.nextafter(age, np.inf), *self.line(0.0))
        survival = self.survival[later] / reached if reached > 0 else self.survival[later]
        begins = np.maximum(self.begins[later], age)
        return Empirical(self.name, begins, self.ends[later], survival, max(self.last, age))


def estimate(data: Observations, given: float = 0.0) -> Empirical:
    """Estimate survival beyond an age: Kaplan-Meier's if the data allow, and else Turnbull's."""
    entry, limit = data.window()
    lower, upper = data.within_window()
    straddles = (data.counts > 0) & (lower < given) & (given < upper) & (upper < np.inf)
    if straddles.any() and (earlier := first_reliable_age(data)) < given:
        # Such a unit may have failed before the age, so it cannot be taken to enter there.
        return estimate(data, earlier).beyond(given)
    entry = np.maximum(entry, given)
    used = (data.counts > 0) & np.where(
        upper < np.inf, (upper > entry) | (entry == 0), lower > entry
    )
    lower, upper, entry, limit, counts = (
        x[used] for x in (np.maximum(lower, entry), upper, entry, limit, data.counts)
    )
    last = float(np.where(upper < np.inf, upper, lower).max(initial=given))
    if not np.any(upper < np.inf):
        return Empirical("Kaplan-Meier", np.empty(0), np.empty(0), np.empty(0), last)
    if np.all((lower == upper) | (upper == np.inf)) and np.all(limit == np.inf):
        times, survival = _kaplan_meier(lower, lower == upper, entry, counts)
        return Empirical("Kaplan-Meier", times, times, survival, last)
    return Empirical("Turnbull", *_turnbull(lower, upper, entry, limit, counts), last)


def _kaplan_meier(time: Array, failed: Array, entry: Array, counts: Array) -> tuple[Array, Array]:
    """Return the failure times, and S(t) = the product of (1 - d_j / n_j) over the t_j <= t.

    d_j units fail at t_j, of the n_j that entered before t_j and had not left before it.
    """
    from statsmodels.duration.survfunc import SurvfuncRight

    # On ranks, a unit can join just after its entry time, and so miss a failure at that age.
    values, ranks = np.unique(np.append(time, entry), return_inverse=True)
    exits, entries = ranks[: len(time)], ranks[len(time) :]
    joins = np.where(entry > 0, entries + 0.5, -1.0)
    curve = SurvfuncRight(
        exits.astype(float),
        failed.astype(int),
        entry=joins if entry.any() else None,
        freq_weights=counts,
    )
    return values[curve.surv_times.astype(int)], curve.surv_prob


class _Covered(NamedTuple):
    """Each row covers the innermost intervals from number ``start`` to just before ``stop``."""

    start: Array
    stop: Array


def _turnbull(
    lower: Array, upper: Array, entry: Array, limit: Array, counts: Array
) -> tuple[Array, Array, Array]:
    """Return the ends of the innermost intervals, and Turnbull's estimate of S after each.

    The estimate puts masses on the innermost intervals: those from a left end of the data to
    the next right end. With truncation, the ends of the windows count too (Frydman). Times are
    replaced by twice their rank, plus 1 for "just after", so that open and closed ends are exact.
    """
    values = np.unique(np.concatenate([lower, upper, entry, limit]))

    def at(times: Array, after: Array | int) -> Array:
        return 2 * np.searchsorted(values, times) + after

    first, last = at(lower, (lower < upper) & (lower > 0)), at(upper, 0)
    opens, closes = at(entry, entry > 0), at(limit, 0)
    lefts = np.unique(np.append(first, closes[limit < np.inf] + 1))
    rights = np.unique(np.append(last, opens[entry > 0] - 1))
    following = rights[np.minimum(np.searchsorted(rights, lefts), len(rights) - 1)]
    innermost = (following >= lefts) & (following < np.append(lefts[1:], np.inf))
    begins, ends = lefts[innermost], following[innermost]
    own, window = (
        _Covered(np.searchsorted(begins, a), np.searchsorted(ends, b, "right"))
        for a, b in ((first, last), (opens, closes))
    )
    size = len(ends)
    is_truncated = np.any((window.start > 0) | (window.stop < size))
    if is_truncated or np.any((own.start > 0) & (own.stop < size)):
        cdf = _self_consistent_cdf(own, window, counts, size)
    else:
        cdf = _current_status_cdf(own, counts, size)
    shown = values[ends // 2] < np.inf
    return values[begins // 2][shown], values[ends // 2][shown], np.maximum(1 - cdf[shown], 0.0)


def _current_status_cdf(own: _Covered, counts: Array, size: int) -> Array:
    """Return F after each innermost interval, if every row is left-censored or right-censored.

    Of the n_j units inspected between interval j and the next, d_j had failed. The likelihood is
    the product of F_j^d_j (1 - F_j)^(n_j - d_j). Its maximum over rising F_j is the isotonic
    regression of the proportions d_j / n_j, with the weights n_j.
    """
    failed, working = (np.bincount(x, counts, size + 1)[1:-1] for x in (own.stop, own.start))
    inspected = failed + working
    return np.append(optimize.isotonic_regression(failed / inspected, weights=inspected).x, 1.0)


def _self_consistent_cdf(own: _Covered, window: _Covered, counts: Array, size: int) -> Array:
    """Return F after each innermost interval, by Turnbull's iteration for their masses s_j.

    Row i has the count w_i, its failure in the set A_i, and the window B_i. The iteration

        s_j <- s_j * (sum of w_i / P(A_i) over the A_i that hold j)
                   / (sum of w_i / P(B_i) over the B_i that hold j),

    followed by normalising, converges to the self-consistent estimate.
    """

    def sum_over_rows(covered: _Covered, cdf: Array) -> Array:
        density = counts / np.maximum(cdf[covered.stop] - cdf[covered.start], 1e-14)
        joining, leaving = (np.bincount(end, density, len(cdf)) for end in covered)
        return np.cumsum(joining - leaving)[:-1]

    cdf = np.linspace(0.0, 1.0, size + 1)
    for _ in range(int(np.clip(_TURNBULL_WORK / len(counts), 300, 20_000))):
        note_pass()
        expected = np.diff(cdf) * np.maximum(sum_over_rows(own, cdf), 0.0)
        mass = expected / np.maximum(sum_over_rows(window, cdf), 1e-300)
        previous, cdf = cdf, np.append(0.0, np.cumsum(mass) / mass.sum())
        if np.abs(cdf - previous).max() < _TURNBULL_TOLERANCE:
            break
    return cdf[1:]


def aalen_johansen(unit: Observations, cause: Observations, given: float) -> Empirical:
    """Return 1 minus a cause's cumulative incidence, the sum of S(t_j-) d_j / n_j over t_j <= t.

    S is the Kaplan-Meier estimate for ``unit``, whose rows fail from any cause. In ``cause``, the
    same rows fail only from that cause: d_j of the n_j at risk at t_j.
    """
    found = estimate(unit, given)
    places = np.searchsorted(found.ends, unit.lower)
    counts = unit.counts * (unit.lower > given)
    own, every = (
        np.bincount(places, counts * each.failed, len(found.ends) + 1)[:-1]
        for each in (cause, unit)
    )
    incidence = np.cumsum(-np.diff(found.survival, prepend=1.0) * own / every)
    return found._replace(name="Aalen-Johansen", survival=1 - incidence)


def binned_hazard(data: Observations, given: float, curve: Empirical) -> tuple[Array, Array]:
    """Return the edges of bins that hold about equally many failures, and the hazard in each.

    A bin's hazard is its failures divided by its time at risk. If the rows do not show those, it is
    the fall of the estimated survival ``curve`` over the bin, divided by the area under the curve.
    """
    (lower, upper), entry = data.within_window(), np.maximum(data.window()[0], given)
    failed = data.failed & (upper > given) & (data.counts > 0)
    if not failed.any():
        return np.array([given]), np.empty(0)
    order = np.argsort(upper[failed])
    totals = np.cumsum(data.counts[failed][order])
    count = int(np.clip(np.sqrt(totals[-1]) / 1.5, 1, _MOST_BINS))
    inner = upper[failed][order][np.searchsorted(totals, totals[-1] * np.arange(1, count) / count)]
    edges = np.unique([given, *inner, curve.last])
    if np.all(data.exact | ~data.failed) and data.limit is None:
        failures = [data.counts @ (failed & (upper <= edge)) for edge in edges]
        exposures = [data.counts @ np.maximum(np.minimum(lower, x) - entry, 0.0) for x in edges]
        return edges, np.diff(failures) / np.diff(exposures)
    corners, heights = curve.line(given)
    times = np.union1d(corners, edges)
    areas = np.diff(times) * np.interp((times[1:] + times[:-1]) / 2, corners, heights)
    falls = -np.diff([1.0, *np.interp(np.nextafter(edges[1:], np.inf), corners, heights)])
    return edges, falls / np.add.reduceat(areas, np.searchsorted(times, edges[:-1]))


def first_reliable_age(data: Observations) -> float:
    """Return 0, or if units enter late, the first age at which enough of them are at risk.

    One early failure among two units at risk would otherwise halve the whole curve.
    """
    if data.entry is None or not len(data):
        return 0.0
    order = np.argsort(data.entry)
    entered = np.cumsum(data.counts[order])
    return float(data.entry[order][np.searchsorted(entered, min(10.0, entered[-1] / 5))])


def survival_frame(
    likelihood: Likelihood, given: Any, component: Component, time_unit: str | None = None
) -> pd.DataFrame:
    """Return the estimate of one lifetime of all the rows."""
    margins = likelihood.law.margins(likelihood.data)
    component = list(margins)[-1] if component is None else component
    data = likelihood.law.observed_as(likelihood.data, component)
    if data is None:
        raise DataError(
            f"These rows do not show the lifetime of component={component!r} alone, so it has no "
            "nonparametric estimate."
        )
    given = first_reliable_age(data) if given is None else as_age("given", given, time_unit)
    found = estimate(data, given)
    frame = pd.DataFrame({"time": found.ends, "survival": found.survival, "since": found.begins})
    frame.attrs = {"method": found.name, "given": given}
    return frame


def incidence_frame(
    likelihood: Likelihood, given: Any, component: Component, time_unit: str | None = None
) -> pd.DataFrame:
    """Return the cumulative incidence of some causes, at each time at which any unit failed."""
    law, unit = likelihood.law, likelihood.data
    if "incidence" not in quantities_of(law):
        raise DataError(
            'which="incidence" needs a model with several causes of failure. With one cause, '
            "the incidence is 1 minus the survival."
        )
    cause = law.observed_as(unit, law.components if component is None else component)
    if cause is None:
        raise DataError(
            "The Aalen-Johansen estimate needs exact failure times without right truncation, and "
            f"must know of each failure whether it belongs to component={component!r}. For these "
            'rows, use predict(which="incidence") of a fit.'
        )
    given = first_reliable_age(unit) if given is None else as_age("given", given, time_unit)
    found = aalen_johansen(unit, cause, given)
    frame = pd.DataFrame({"time": found.ends, "incidence": 1 - found.survival})
    frame.attrs = {"method": found.name, "given": given}
    return frame
