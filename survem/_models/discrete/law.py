"""The discrete Weibull's likelihood conditional on entry, and its EM algorithm.

If T is a continuous Weibull lifetime with density g, the cycle X = ceil(T) has the distribution in
Section 2 of He's paper (see ``model.py``):

    S(k) = P(X > k) = exp(-(k / scale)^shape),    f(k) = S(k - 1) - S(k).

Likelihood. A failure in cycle k is thus a Weibull lifetime censored in the interval (k - 1, k].
With times z_i, statuses delta_i and entry times e_i,

    log L = sum_i delta_i log f(z_i) + (1 - delta_i) log S(z_i) - log S(e_i).

Complete data. A failure's cycle is complete as it is. Each censored unit, and each unit that
truncation hid, is given its continuous lifetime T, so that no sum runs over cycles.

E-step. Row i stands for m_i = (1 - S(e_i)) / S(e_i) unseen units in expectation, and

    Q = sum_i delta_i log f(z_i) + (1 - delta_i) E[log g(T) | T > z_i]
              + m_i E[log g(T) | T <= e_i].

Both m_i and the expectations are at the current parameters. With ``latent="conditional"`` no
unseen units are imputed, and -log S(e_i) takes the place of the last term.

M-step. There is no closed form, so it is Newton's method on Q.

He's own likelihood is in ``known_design.py``. ``tests/papers`` checks the iterates of both.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._data.validation import forbid_failure_at_zero
from survem._display.summary import OwnCells
from survem._display.tables import number
from survem._families.lifetime import Lifetime
from survem._families.parameters import Derived, Point
from survem._families.parametric import FamilyLifetime
from survem._families.weibull import WEIBULL
from survem._formula.columns import Column
from survem._inference.prediction.quantities import OwnQuantities, Quantity
from survem._likelihood.law import Group, TimeScale
from survem._likelihood.single import FamilyLaw
from survem._models.discrete.lifetime import IN_CYCLES, CycleLifetime
from survem._numerics.links import Link
from survem._types import Array, Predictors, Value


def _minus_log_minus_log(q: Value) -> Value:
    return -np.log(-np.log(q))


def _exp_minus_exp_minus(x: Value) -> Value:
    return np.exp(-np.exp(-x))


_LOG_LOG = Link("log-log", _minus_log_minus_log, _exp_minus_exp_minus, 0.0, 1.0)


class DiscreteLaw(FamilyLaw, OwnQuantities, OwnCells):
    """A Weibull lifetime of which only the cycle is seen. ``params`` is (log scale, log shape)."""

    time_scale = TimeScale(np.floor, 1.0, "steps-post", "hazard per cycle", plotting_position=1.0)

    def __init__(self) -> None:
        super().__init__(WEIBULL)
        self.survival = "P(X > k) = q^(k^shape), with q = exp(-scale^-shape)"

    def check(self, sample: Sample) -> None:
        fix = (
            "Cycles are counted from 1, so add 1 to a count that starts at 0, as in I(x + 1). "
            "For failures before the first cycle, use InstantaneousWeibull(width=0)."
        )
        forbid_failure_at_zero(sample.data, sample.times, fix)
        _require_whole_cycles(sample.data, sample.times[0], sample.others)

    def measure(self, data: Observations) -> str:
        return "discrete cycles"

    def quantities(self) -> Mapping[str, Quantity]:
        """Return the quantities as they are predicted in whole cycles."""
        return IN_CYCLES

    def columns(self, data: Observations) -> dict[str, Array]:
        columns = super().columns(data)
        whole = ("time", "entry") if np.all(data.lower < 2**53) else ()
        return columns | {name: columns[name].astype(np.int64) for name in whole}

    def rewritten(self, derived: pd.DataFrame) -> dict[str, dict[int, str]]:
        """Write a q that is very near 1 as "1 - x", since its own digits would all be nines."""
        if not derived.loc["q", "estimate"] > 0.9999:
            return {}
        short = [f"1 - {number(-np.expm1(-value), 4)}" for value in derived.loc["neg_log_q"]]
        return {"q": {0: short[0], 2: short[3], 3: short[2]}}

    def failure_intervals(self, data: Observations) -> tuple[Array, Array]:
        """Turn a failure in cycle k into the interval (k - 1, k], whose probability is f(k)."""
        lower, upper = data.within_window()
        return lower - (lower == upper), upper

    def is_complete(self, group: Group) -> bool:
        return not group.window and bool(np.all(group.times.upper - group.times.lower == 1))

    def groups(self, data: Observations) -> Iterator[Group]:
        """Keep the failures whose cycle is known apart from those in wider censoring intervals."""
        for group in super().groups(data):
            one_cycle = group.times.upper - group.times.lower == 1
            if group.window or one_cycle.all() or not one_cycle.any():
                yield group
                continue
            for rows in (one_cycle, ~one_cycle):
                weight = None if group.weight is None else group.weight[rows]
                yield Group(np.asarray(group.rows)[rows], group.times.take(rows), weight)

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        reason = super().why_no_maximum(data, free, fixed)
        return reason and reason.replace(
            "one failure time would fit every row's interval",
            "all failure times are equal or in two adjacent cycles, and no unit outlived them",
        )

    def distribution(self, params: Predictors) -> Lifetime:
        return CycleLifetime(FamilyLifetime(WEIBULL, params))

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        """Return He's q = exp(-scale^-shape), and -log q, which keeps its digits near q = 1."""
        log_neg_log_q = WEIBULL.log_cumhazard(0.0, *params)
        return {"q": Derived(-log_neg_log_q, _LOG_LOG), "neg_log_q": Derived(log_neg_log_q)}


def _require_whole_cycles(data: Observations, time: Column, others: Mapping[str, Column]) -> None:
    """Refuse fractional times."""
    columns = (time, others.get("upper"), others.get("entry"), others.get("right_truncation"))
    for column, values in zip(
        columns, (data.lower, data.upper, data.entry, data.limit), strict=True
    ):
        if column is not None and values is not None:
            fix = (
                "Count whole cycles (np.ceil gives a failure's cycle), or fit Weibull to "
                "continuous times."
            )
            column.forbid(values != np.floor(values), "has a fractional number of cycles", fix)
            too_many = (values > 2.0**53) & (values < np.inf)
            column.forbid(
                too_many, "has more cycles than a float can count", "Fit Weibull instead."
            )
