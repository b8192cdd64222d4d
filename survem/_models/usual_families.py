"""Fitting many families to one table, and ranking them."""

import importlib
import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import patsy

from survem._api.comparison import Comparison, require_comparable
from survem._api.model import LifetimeModel
from survem._api.results import LifetimeResults
from survem._errors import DataError, NoMaximumError, collecting_warnings, quietly, warn
from survem._families.parameters import HAZARD
from survem._formula.expressions import split_formula
from survem._formula.offsets import without_offsets
from survem._progress import progress_bar
from survem._types import Frame

_USUAL = (
    "Exponential",
    "Weibull",
    "Gamma",
    "LogNormal",
    "LogLogistic",
    "Gompertz",
    "GeneralizedGamma",
)
_FIT_KEYWORDS = set(inspect.signature(LifetimeModel.fit).parameters) - {"self", "options"}

#: A model class, or a class with keywords of its own.
Choice = type[LifetimeModel] | tuple[type[LifetimeModel], Mapping[str, Any]]


class _Candidate(NamedTuple):
    """A model to fit. ``own`` is None if the user named only the class."""

    model: type[LifetimeModel]
    own: Mapping[str, Any] | None

    @classmethod
    def of(cls, given: Any) -> "_Candidate":
        is_pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)
        model, own = given if is_pair else (given, None)
        if not (isinstance(model, type) and issubclass(model, LifetimeModel)):
            raise DataError(
                "Each of families must be a model class, such as survem.Weibull, or a class with "
                f'its keywords, such as (survem.Cure, {{"mixture": False}}), not {given!r}.'
            )
        return cls(model, own)

    @property
    def label(self) -> str:
        own = [f"{k}={getattr(x, '__name__', x)}" for k, x in (self.own or {}).items()]
        return self.model.__name__ + f"({', '.join(own)})" * bool(own)

    def fitted(self, formula: str, data: Frame, shared: Mapping[str, Any]) -> LifetimeResults:
        keywords = {**shared, **(self.own or {})}
        formula = keywords.pop("formula", formula)
        if self.own is None and self.model is _public("Gompertz"):
            formula, keywords["formulas"] = _on_hazard(formula, keywords.get("formulas") or {})
        settings = {name: keywords.pop(name) for name in _FIT_KEYWORDS & set(keywords)}
        return self.model.from_formula(formula, data, **keywords).fit(**settings)


def _public(name: str) -> type[LifetimeModel]:
    """Return a model class as users find it, so that no model's module imports another's."""
    return getattr(importlib.import_module("survem"), name)


def _on_hazard(formula: str, formulas: Mapping[str, str]) -> tuple[str, Mapping[str, str]]:
    """Move the main formula's terms to the hazard. Offsets stay on log time."""
    times, right = split_formula(formula)
    terms, offsets = without_offsets(right)
    if terms == "1":
        return formula, formulas
    main = " + ".join(["1", *(f"offset({each})" for each in offsets)])
    both = " + ".join(filter(None, [formulas.get(HAZARD.name), terms]))
    return f"{' + '.join(times)} ~ {main}", {**formulas, HAZARD.name: both}


def _candidates(families: Any) -> dict[str, _Candidate]:
    if families is None:
        families = list(map(_public, _USUAL))
    if isinstance(families, Mapping):
        labelled = [(str(label), _Candidate.of(each)) for label, each in families.items()]
    else:
        listed = families if isinstance(families, list | tuple) else [families]
        labelled = [(each.label, each) for each in map(_Candidate.of, listed)]
    if not labelled or len(dict(labelled)) < len(labelled):
        raise DataError("families must list at least one model, and none of them twice.")
    return dict(labelled)


@quietly
def compare_families(
    formula: str,
    data: Frame,
    families: Sequence[Choice] | Mapping[str, Choice] | None = None,
    *,
    eval_env: int | patsy.EvalEnvironment = 0,
    **keywords: Any,
) -> Comparison:
    """Fit several families to the same rows, and rank them by AIC.

    Parameters
    ----------
    formula : str
        The time and the covariates, such as ``"days ~ hormone"``.
    data : DataFrame
        The rows.
    families : list or mapping, optional
        Model classes, or a mapping from labels to them. By default they are the exponential,
        Weibull, gamma, lognormal, log-logistic, Gompertz and generalized gamma. ``Gompertz`` takes
        the covariates on its hazard, as in flexsurv. A pair such as ``(survem.Cure, {"mixture":
        False})`` gives one model its own keywords or ``formula``, and is fitted as it is written.
    eval_env : int or patsy.EvalEnvironment
        Where to find variables that are not columns. By default, in the caller.
    **keywords
        The arguments of ``from_formula``, such as ``status``, and of ``fit``, such as ``method``.

    Returns
    -------
    Comparison
        The ranking, with ``table``, ``predict`` and ``plot``. A family that has no maximum, or did
        not converge, is listed with its reason in ``failed``. So is one of the default families
        that refuses a keyword.

    Raises
    ------
    DataError
        If the data are wrong, or if a family that you gave refuses a keyword.
    NoMaximumError
        If no family has a maximum.

    Examples
    --------
    >>> trial = survem.datasets.load("gbsg")
    >>> comparison = survem.compare_families("days ~ hormone", trial, status="status")
    >>> comparison.fits.index[:2].tolist()
    ['GeneralizedGamma', 'LogNormal']
    """
    # One more frame stands between this function and its caller: that of ``quietly``.
    keywords["eval_env"] = -1 if eval_env == -1 else patsy.EvalEnvironment.capture(eval_env, 2)
    candidates, fits = _candidates(families), dict[str, LifetimeResults]()
    failed: dict[str, Exception] = {}
    warned: dict[tuple[str, type[Warning]], list[str]] = {}
    with progress_bar(len(candidates), "Families") as bar:
        for label, candidate in candidates.items():
            try:
                with collecting_warnings() as own:
                    fit = candidate.fitted(formula, data, keywords)
            except (NoMaximumError, DataError) as error:
                if families is not None and isinstance(error, DataError):
                    raise DataError(f"{label}: {error}") from None
                failed[label] = error
                continue
            finally:
                bar.update()
            if not fit.converged:
                failed[label] = NoMaximumError(" ".join(fit.record.diagnostics))
                continue
            fits[label] = fit
            for warning in own:
                warned.setdefault(warning, []).append(label)
    if not fits:
        label, first = next(iter(failed.items()))
        raise (
            first
            if isinstance(first, DataError)
            else NoMaximumError(f"No family could be fitted. {label}: {first}")
        )
    for (message, category), labels in warned.items():
        warn(f"{', '.join(labels)}: " * (len(labels) < len(fits)) + message, category)
    require_comparable(fits, "Give families that describe the same rows in the same way.")
    return Comparison(fits, True, {key: str(x) for key, x in failed.items()})
