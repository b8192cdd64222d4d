"""The stage that gives a law an uncertain time origin, from the three keywords that describe it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from survem._data import distributions
from survem._data.links import LINKS
from survem._data.origin import as_window, is_distribution
from survem._data.request import ORIGIN_KEYWORDS
from survem._data.time_arguments import as_times
from survem._errors import DataError
from survem._formula.columns import unit_length
from survem._inference.prediction.distribution import Distribution
from survem._inference.prediction.source import breaks_of
from survem._likelihood.law import Law
from survem._likelihood.origin.delays import ContinuousDelay, Delay, DiscreteDelay, UniformDelay
from survem._likelihood.origin.law import OriginLaw
from survem._likelihood.single import SingleLaw

_ONE = (
    "origin_delay must be the width of a window, or one distribution with known parameters, such "
    "as scipy.stats.gamma(2, scale=3) or a fit's get_distribution()"
)


def origin_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a law keeps of the keywords: a number, a distribution or a column's name."""
    options: dict[str, Any] = {}
    delay = given.get("origin_delay")
    if hasattr(delay, "get_distribution") or hasattr(delay, "from_formula"):
        raise DataError(f"{_ONE}. Call get_distribution() on the fit of the delays.")
    units: Any = (
        delay.source.time_unit if isinstance(delay, Distribution) else None,
        given.get("time_unit"),
    )
    if all(units) and unit_length(units[0]) != unit_length(units[1]):
        raise DataError(
            f"origin_delay was fitted with time_unit={units[0]!r}, and this model has "
            f"time_unit={units[1]!r}. Use one time unit for both."
        )
    for name in ORIGIN_KEYWORDS:
        if (value := as_window(given.get(name))) is None:
            continue
        if name == "max_age":
            options[name] = _max_age(value, given.get("time_unit"))
        elif isinstance(value, stats.rv_continuous | stats.rv_discrete) and not value.numargs:
            options[name] = value()
        elif isinstance(value, str) or is_distribution(value):
            options[name] = value
        elif name == "origin_known" or np.ndim(value):
            options[name] = name
        else:
            options[name] = _window(value, given.get("time_unit"))
    return options


def _max_age(given: Any, time_unit: str | None) -> float:
    is_one = not (np.ndim(given) or isinstance(given, str | bool) or is_distribution(given))
    if not (is_one and (age := float(as_times("max_age", given, time_unit))) > 0):
        shown = "a value for each row" if np.ndim(given) else repr(given)
        raise DataError(f"max_age must be one positive age for all the rows, not {shown}.")
    return age


def _window(given: Any, time_unit: str | None) -> float:
    if isinstance(given, bool | Mapping) or callable(given):
        raise DataError(f"{_ONE}, not {given!r}.")
    if not 0 <= (width := float(as_times("origin_delay", given, time_unit))) < np.inf:
        raise DataError(
            f"origin_delay is {width:g} for all rows, but a window must be finite and cannot be "
            "negative. Give the time from the earliest possible origin to the latest."
        )
    return width


def with_origin(law: Law, options: Mapping[str, Any]) -> Law:
    """Return the law of times that count from before the true origin, or that end at a max_age."""
    own = origin_options(options)
    given, max_age = own.get("origin_delay", 0.0), own.get("max_age", np.inf)
    if isinstance(given, float) and given == 0 and max_age == np.inf:
        return law
    keyword = "origin_delay=" if "origin_delay" in own else "max_age="
    others = [x for x in (*LINKS, "recurrent", "background") if options.get(x) not in (None, False)]
    if others := ["threshold"] * bool(law.thresholds) + others:
        raise DataError(f"{keyword} cannot be combined with {others[0]}=.")
    if not isinstance(law, SingleLaw):
        raise DataError(f"{keyword} applies only to continuous models with one component.")
    if is_distribution(given):
        delay, scale = (_fitted if isinstance(given, Distribution) else _from_scipy)(given), 1.0
    else:
        delay, scale = UniformDelay(), np.nan if isinstance(given, str) else given
    words = _in_words(given, delay)
    remarks = [
        f"The true origin lies an unknown delay after the recorded origin. The delay {words}. The "
        "estimates and the predictions describe the lifetime from the true origin."
    ] * (scale != 0)
    if isinstance(given, Distribution):
        remarks.append(
            "The fitted distribution of the delay is taken as known, so the standard errors leave "
            "out its uncertainty."
        )
    if max_age < np.inf:
        remarks.append(f"Failures at a true age past {max_age:g} are never recorded.")
    # The likelihood leaves out the delays of the known origins, so it cannot judge between delays.
    measure = f"times with some known origins and a delay that {words}" * ("origin_known" in own)
    return OriginLaw(law, delay, scale, max_age, remarks, measure)


def _from_scipy(given: Any) -> Delay:
    if not distributions.is_one_distribution(given) or np.isnan(given.support()[0]):
        raise DataError(f"{_ONE}. Check that its parameters are single valid numbers.")
    frozen, (low, high) = distributions.as_frozen(given), given.support()
    generator = getattr(frozen, "dist", None)
    if low < 0:
        raise DataError(
            f"origin_delay={distributions.describe(given)} can be negative, in all rows, but the "
            "true origin cannot come before the earliest possible one. Give a distribution that "
            "starts at 0 or later, such as a gamma or a truncated normal."
        )
    if distributions.is_discrete(given):
        listed = getattr(generator, "xk", None)
        return DiscreteDelay(frozen, None if listed is None else listed - listed[0] + low)
    if isinstance(generator, stats.rv_histogram):
        edges = distributions.histogram_of(generator)[1]
        return ContinuousDelay(frozen, low + (high - low) * (edges - edges[0]) / np.ptp(edges))
    return ContinuousDelay(frozen)


def _in_words(given: Any, delay: Delay) -> str:
    """Complete the sentence that begins with "The delay"."""
    if not is_distribution(given):
        return f"is uniform from 0 to {repr(given) if isinstance(given, str) else f'{given:g}'}"
    is_fitted = isinstance(given, Distribution)
    # SciPy gives that name to every histogram and list of values.
    if not (is_fitted or (name := distributions.describe(given)).startswith("Distribution(")):
        return f"has the known distribution {name}"
    quartiles = ", ".join(f"{x:.4g}" for x in delay.quantile(np.array([0.25, 0.5, 0.75])))
    return (
        f"has a {'fitted' if is_fitted else 'known'} distribution, with the quartiles {quartiles}"
    )


def _fitted(given: Distribution) -> Delay:
    if not given.source.is_single or np.isnan(given.cdf(0)).any():
        raise DataError(
            f"{_ONE}. This one has covariates, so give get_distribution() one complete row of them."
        )
    lifetime = given.source.first_row().lifetime()
    single = Distribution(lifetime, np.array(False))
    if lifetime.continuous is not lifetime:
        return DiscreteDelay(single)
    return ContinuousDelay(single, list(map(float, breaks_of(lifetime))))
