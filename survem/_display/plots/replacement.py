"""The plot of the cost rate against the age of replacement."""

import numpy as np

from survem._display.plots.canvas import (
    axes_or_new,
    finish,
    plain,
    unused_colours,
    unused_label,
    widen,
)
from survem._display.plots.style import grey
from survem._errors import DataError
from survem._inference.replacement import Policies, Policy
from survem._types import Axes, Figure

_MOST_CURVES = 8


def plot_replacement_age(policies: Policies, ax: Axes | None, alpha: float, time: str) -> Figure:
    """Draw each distinct row's cost rate, its best age, and the cost of running to failure."""
    if not 0 < len(policies.distinct) <= _MOST_CURVES:
        raise DataError(
            f"The plot takes 1 to {_MOST_CURVES} distinct rows of complete covariates, not "
            f"{len(policies.distinct):,}. Give the conditions of interest as exog."
        )
    intervals = [policy.interval(alpha) for policy in policies.distinct]
    last = max(map(_last_age, policies.distinct))
    ax, ages, top = axes_or_new(ax), np.linspace(0, last, 401)[1:], 0.0
    numbers = [each for each in dict.fromkeys(policies.numbers) if each >= 0]
    level = f"{100 * (1 - alpha):g}%"
    for number, colour in zip(numbers, unused_colours(ax), strict=False):
        policy, (low, high) = policies.distinct[number], intervals[number]
        row = policies.index[np.argmax(policies.numbers == number)]
        name = f"row {row}: " * (len(numbers) > 1)
        best = f"best age {_rounded(policy.age)}" if policy.age < np.inf else "replacing never pays"
        label = unused_label(
            ax, plain(f"{name}{best} ({level}: {_rounded(low)} to {_rounded(high)})")
        )
        cost, *band = policy.band(ages, alpha)
        ax.plot(ages, cost, color=colour, label=label)
        ax.fill_between(ages, *band, color=colour, alpha=0.15, linewidth=0)
        ax.axhline(policy.run_to_failure, color=colour, linestyle="--", linewidth=1)
        if policy.age < np.inf:
            ax.plot([low, min(high, last)], [policy.cost] * 2, color=colour, linewidth=3, alpha=0.5)
            ax.plot(policy.age, policy.cost, "o", color=colour)
        top = max(top, 1.3 * policy.run_to_failure, 2 * cost.min())
    ax.plot([], [], "--", color=grey(ax, 0.4), linewidth=1, label="run to failure")
    widen(ax, "x", [0, last])
    widen(ax, "y", [0, top])
    return finish(ax, f"age of replacement ({time})", "cost per unit of time")


def _rounded(age: float) -> str:
    return f"{float(f'{age:.3g}'):,.12g}"


def _last_age(policy: Policy) -> float:
    """Return an age that shows the minimum, or else most of the failures."""
    lifetime = policy.rate.lifetime
    ever = -np.expm1(lifetime.log_sf(np.array(np.inf)))
    late = float(np.fmin(lifetime.time_at(np.log1p(-0.95 * ever)), policy.rate.ages[-1]).item())
    return late if policy.age == np.inf else max(min(late, 5 * policy.age), 1.3 * policy.age)
