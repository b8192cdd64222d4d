"""Drawing the events of a Poisson process, and the waiting times that test whether it fits."""

import numpy as np

from survem._data.observations import Observations
from survem._families.frailty import averaged
from survem._likelihood.clustered.course import Course
from survem._likelihood.clustered.histories import Histories
from survem._limits import SIMULATED_UNITS, require_at_most
from survem._types import Array


def draw_events(
    periods: Histories, course: Course, variance: float, rng: np.random.Generator
) -> tuple[Array, Observations]:
    """Return the period of each new row, and the rows: its events, and then one that closes it.

    A period in which H rises by Λ has a Poisson number of events with the mean z Λ, where z is its
    cluster's frailty. Given their number, the values of H at the events are uniform.
    """
    means = course.added
    if variance:
        means = means * rng.gamma(1 / variance, variance, periods.place[-1] + 1)[periods.place]
    require_at_most(
        "The expected number of simulated events",
        np.nan_to_num(means.sum(), nan=np.inf, posinf=np.inf),
        SIMULATED_UNITS,
        "Observe the units for a shorter time.",
    )
    counts = np.asarray(rng.poisson(means))
    rows = np.repeat(np.arange(len(counts)), counts + 1)
    failed = np.diff(rows, append=-1) == 0
    own, levels = rows[failed], rng.random(counts.sum())
    levels = course.spent[own] + course.added[own] * levels[np.lexsort((levels, own))]
    stop, earliest = periods.stop[rows], np.nextafter(periods.start[own], np.inf)
    stop[failed] = np.clip(course.time_at(own, levels), earliest, stop[failed])
    start = np.where(np.roll(failed, 1), np.roll(stop, 1), periods.start[rows])
    links = {"unit": periods.unit[rows], "cluster": periods.cluster[rows]}
    return rows, Observations.from_status(stop, failed, entry=start, **links)


def rescaled_waits(repairs: Histories, course: Course, variance: float) -> tuple[Array, Array]:
    """Return the ends of a range for the wait that each row closes, on the scale of H.

    A wait runs from a unit's previous event, over the periods in which it was observed. The rise w
    of H in a wait is a unit exponential. With a frailty, that holds of log(1 + r m w) / r, where m
    and r are the frailty's mean and relative variance given the cluster's earlier waits. The wait
    for a tied event is known only to be below the least difference between two times.
    """
    wait = np.cumsum(repairs.first | np.roll(repairs.failed, 1)) - 1
    lower = np.bincount(wait, course.added)[wait]
    resolution = np.diff(np.unique(np.append(repairs.stop, 0.0))).min()
    least = np.exp(course.log_hazard(np.arange(len(wait)), repairs.stop)) * resolution
    upper = np.where(repairs.failed, np.where(lower > 0, lower, least), np.inf)
    clusters = Histories(repairs.start, repairs.stop, repairs.failed, repairs.place, repairs.place)
    copies = 1.0 if repairs.repeats is None else repairs.repeats

    def earlier(x: Array) -> Array:
        # The other copies of a unit with a count are taken to come later.
        return clusters.earlier(x * copies) - repairs.earlier(x * (copies - 1))

    grown = 1 + variance * earlier(repairs.failed * 1.0)
    mean = grown / (1 + variance * earlier(lower * (repairs.failed | repairs.last)))
    lower, upper = np.exp(
        averaged(np.log(mean * np.array([lower, upper])), np.log(variance / grown))
    )
    return lower, upper
