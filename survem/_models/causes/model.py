"""The public class of competing risks."""

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from scipy import stats

from survem._api.model import LifetimeModel
from survem._api.stages import Arguments
from survem._data.sample import Sample
from survem._errors import DataError, require_choice
from survem._families.full import FullFamily, family_of
from survem._families.weibull import WEIBULL
from survem._formula.global_statistics import Wanted
from survem._likelihood.law import Law
from survem._likelihood.specification import Specification
from survem._limits import CAUSES, require_count
from survem._models.causes.law import CausesLaw
from survem._models.causes.masking import label_of, read_candidate_sets, why_unidentified
from survem._models.causes.results import CausesResults
from survem._types import Exog, PerRow

_MOST_LABELS = 10_000


class CompetingRisks(LifetimeModel):
    """A unit that fails from the first of several independent causes, which may be masked.

    Each cause has its own parameters and its own coefficients of the main formula, such as
    ``wear_Intercept`` and ``wear_shape``.

    Parameters
    ----------
    endog, exog : array_like
        As in :class:`LifetimeModel`.
    cause : array_like or str
        Each failure's label. ``"a|b"`` means one of those, and an empty cell means any.
    families : mapping, optional
        A model class or ``Family`` by label. The other causes are Weibull. The ``knots``, ``link``
        or ``breaks`` of a flexible family are given beside it, as one value or a mapping by label.
    causes : sequence, optional
        The labels, in the order of ``params``. By default those that the failures name.
    **kwargs
        The keywords of :class:`LifetimeModel`. ``rvs`` and ``monte_carlo`` also take ``masked``,
        the share of the failures whose cause goes unrecorded.

    Examples
    --------
    >>> patients = survem.datasets.load("mgus")
    >>> fit = survem.CompetingRisks.from_formula(
    ...     "months ~ 1", patients, status="status", cause="cause"
    ... ).fit()
    >>> fit.predict(which="incidence", times=120, component="progression").round(3).tolist()
    [0.065]
    """

    __module__ = "survem"
    _options = ("families", "causes", "masked")
    results_class = CausesResults

    def __init__(
        self,
        endog: ArrayLike | stats.CensoredData,
        exog: Exog = None,
        *,
        cause: PerRow = None,
        families: Mapping[Any, Any] | None = None,
        causes: Sequence[Any] | None = None,
        **kwargs: Any,
    ) -> None:
        if cause is None:
            raise DataError("CompetingRisks needs cause=, which holds each failure's label.")
        super().__init__(endog, exog, cause=cause, families=families, causes=causes, **kwargs)

    @classmethod
    def _specified(
        cls,
        read: Callable[..., Sample],
        fixed: Any,
        formulas: Collection[str],
        options: dict[str, Any],
    ) -> tuple[Specification, Sample]:
        sample = read(None, cause=options.pop("cause"))
        cause, failed, counted = sample.labels["cause"], sample.data.failed, sample.data.counts > 0
        kinds = {"failed": failed, "counted": failed & counted}
        sample.table.show(
            "causes", lambda: {k: Wanted(cause.values, _MOST_LABELS, x) for k, x in kinds.items()}
        )
        listed = None if options["causes"] is None else _labels(options["causes"])
        causes, candidate_sets = read_candidate_sets(cause, failed, sample.has_status, listed)
        specification = cls.specify(fixed, formulas, options | {"causes": causes})
        sample.data, law = replace(sample.data, candidate_sets=candidate_sets), specification.law
        free = {
            x.label for x in law.parameters if not (x.is_shift or x.name in specification.fixed)
        }
        has_free = [cause in free for cause in causes]
        if reason := why_unidentified(sample.data, causes, has_free):
            raise DataError(reason[0].upper() + reason[1:])
        return specification, sample

    @classmethod
    def _baselines(cls, options: Mapping[str, Any]) -> dict[str, FullFamily]:
        if options.get("causes") is None:
            raise DataError("Give the parameters by name, or list the labels in causes=.")
        causes, given = _labels(options["causes"]), options.get("families") or {}
        if not isinstance(given, Mapping):
            raise DataError('families must be a mapping, as in {"wear": survem.LogNormal}.')
        families: dict[str, FullFamily] = dict.fromkeys(causes, WEIBULL)
        for key, family in given.items():
            require_choice("cause in families,", label_of(key), causes)
            families[label_of(key)] = family_of(family, "Each of families")
        return families

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        masked = arguments.options.get("masked", 0.0)
        if not (isinstance(masked, numbers.Real) and 0 <= float(masked) < 1):
            raise DataError(
                f"masked must be a share (a proportion) from 0 up to 1, not {masked!r}."
            )
        return CausesLaw(families, float(masked))

    @classmethod
    def _options_for(cls, params: Any, options: dict[str, Any]) -> dict[str, Any]:
        names = map(str, params.keys() if hasattr(params, "keys") else ())
        endings = "_scale", "_rate", "_Intercept", "_median", "_gamma0", "_rate1"
        found = [name.rpartition("_")[0] for name in names if name.endswith(endings)]
        return super()._options_for(params, {"causes": found or None, **options})


def _labels(given: Any) -> tuple[str, ...]:
    labels = tuple(dict.fromkeys(map(label_of, [given] if isinstance(given, str) else given)))
    require_count("The number of causes", len(labels), CAUSES, least=2)
    return labels
