"""The models for pairs."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from survem._api.model import LifetimeModel
from survem._data.sample import Request
from survem._errors import DataError
from survem._likelihood.law import Law
from survem._models.pairs.law import PairLaw
from survem._models.pairs.marshall_olkin import ShockLaw
from survem._models.pairs.results import PairResults
from survem._models.pairs.shared_load import BlockBasuLaw, FreundLaw, ProschanSulloLaw


class PairModel(LifetimeModel):
    """Two times and two statuses in each row."""

    _options = ()
    results_class = PairResults
    _law_class: ClassVar[type[PairLaw]]

    @classmethod
    def _law(cls, fixed: dict[str, Any], formulas: Collection[str], **options: Any) -> Law:
        return cls._law_class(fixed, formulas)

    @classmethod
    def _check_request(cls, request: Request, rows: Mapping[str, Any]) -> None:
        name = cls.__name__
        if len(request.times) != 2:
            raise DataError(f'{name} takes two times for each row, as in "x + y ~ 1".')
        for keyword in ("upper", "entry", "right_truncation"):
            if rows[keyword] is not None:
                raise DataError(
                    f"{name} takes no {keyword}=: it supports neither interval censoring nor "
                    "truncation of pairs. Fit each member with Weibull instead."
                )


class MarshallOlkinWeibull(PairModel):
    """Pairs of lifetimes that a common shock can end together (Bedar).

    S(x, y) = exp(-rate1 x^shape - rate2 y^shape - rate12 max(x, y)^shape).

    The arguments are those of :class:`LifetimeModel`, with two times and two statuses:
    ``"x + y ~ 1"`` and ``status=("sx", "sy")``. Intervals and truncation are refused.

    Examples
    --------
    >>> goals = survem.datasets.load("uefa_goals")
    >>> fit = survem.MarshallOlkinWeibull.from_formula("kick_goal + home_goal ~ 1", goals).fit()
    >>> print(round(fit.derived.loc["tie_probability", "estimate"], 3))
    0.401
    """

    __module__ = "survem"
    _law_class = ShockLaw


class ProschanSulloWeibull(PairModel):
    """Pairs that share a load, and that a common shock can end together.

    On the clock t^shape, the members fail at ``rate1`` and ``rate2``, and together at ``rate12``.
    Once alone, a member fails at ``rate1_after`` or ``rate2_after``. The arguments are those of
    :class:`MarshallOlkinWeibull`, which is a special case. A pair has one censoring time.

    Examples
    --------
    >>> goals = survem.datasets.load("uefa_goals")
    >>> fit = survem.ProschanSulloWeibull.from_formula("kick_goal + home_goal ~ 1", goals).fit()
    >>> print(round(fit.derived.loc["tie_probability", "estimate"], 3))
    0.378
    """

    __module__ = "survem"
    _law_class = ProschanSulloLaw


class FreundWeibull(PairModel):
    """Pairs that share a load: :class:`ProschanSulloWeibull` without ``rate12``, and so no ties.

    Examples
    --------
    >>> truth = {"rate1": 1, "rate2": 1, "rate1_after": 3, "rate2_after": 3, "shape": 2}
    >>> pumps = survem.FreundWeibull.rvs(truth, 5000, rng=0)
    >>> fit = survem.FreundWeibull.from_formula("time1 + time2 ~ 1", pumps).fit()
    >>> print(round(fit.derived.loc["load_factor1", "estimate"]))
    3
    """

    __module__ = "survem"
    _law_class = FreundLaw


class BlockBasuWeibull(PairModel):
    """The part of :class:`MarshallOlkinWeibull` that has no ties, with the same parameters.

    It is :class:`FreundWeibull` with rate (1 + rate12 / (rate1 + rate2)) for each member while both
    run, and rate + rate12 once it is alone.

    Examples
    --------
    >>> pairs = survem.BlockBasuWeibull.rvs([1, 1, 2, 1.5], 500, rng=0)
    >>> fit = survem.BlockBasuWeibull.from_formula("time1 + time2 ~ 1", pairs).fit()
    >>> fit.params.round(1).to_dict()
    {'rate1': 0.6, 'rate2': 0.7, 'rate12': 2.6, 'shape': 1.5}
    """

    __module__ = "survem"
    _law_class = BlockBasuLaw
