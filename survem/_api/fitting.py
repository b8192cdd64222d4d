"""From the arguments of ``fit`` to its record and its warnings."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from survem import _advice
from survem._dask.clusters import groups_in_partitions
from survem._errors import BoundaryWarning, DataError, NoMaximumError, warn
from survem._estimators.covariance import SANDWICHES
from survem._estimators.estimate import require_valid_start
from survem._estimators.limiting_model import LimitingModel, limiting_model
from survem._estimators.methods import Settings, estimate_by
from survem._estimators.starts import start_from
from survem._inference.bounds.methods import allows_calibration
from survem._inference.clusters import numbered_groups, read_groups
from survem._inference.diagnostics import diagnostics_of
from survem._inference.fit import Fit
from survem._inference.limit_fit import LimitFit
from survem._likelihood.model_frame import ModelFrame, require_counts
from survem._likelihood.recession import LimitLayout
from survem._progress import showing_passes
from survem._types import Array

_Method = TypeVar("_Method", bound=Callable[..., Any])


def in_statsmodels_order(fit: _Method) -> _Method:
    """Let ``fit`` take statsmodels' positional arguments too, which begin with the start."""
    names = ("start_params", "method", "maxiter", "full_output", "disp", "callback")

    @functools.wraps(fit)
    def wrapper(model: object, *args: Any, **kwargs: Any) -> Any:
        if args and not isinstance(args[0], str) and len(args) <= len(names):
            return fit(model, **dict(zip(names, args, strict=False)), **kwargs)
        return fit(model, *args, **kwargs)

    return cast(_Method, wrapper)


def fit_model(
    data: ModelFrame,
    settings: Settings,
    start_params: Any,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
    disp: bool,
    callback: Callable[[pd.Series], object] | None,
    allow_infinite: bool = False,
) -> Fit:
    """Fit, and warn of what the user must know."""
    likelihood = data.likelihood
    _check_allow_infinite(allow_infinite, settings)
    cov_type = settings.covariance(cov_type, data.sampled)
    if cov_type not in SANDWICHES:
        require_counts(data, f'cov_type="{cov_type}"')
    else:
        data.law.check_sandwich(likelihood, data.layout.size)
    coded = groups_in_partitions if data.partitioned else numbered_groups
    groups, correct = read_groups(data, cov_type, cov_kwds or {}, coded)
    layout = likelihood.layout
    if callback is not None and not callable(callback):
        raise DataError(f"callback must be a function of params, not {callback!r}.")
    start = None if start_params is None else start_from(likelihood, start_params)
    if start is not None:
        require_valid_start(likelihood, start)

    def fitted(
        own: ModelFrame, start: Array | None, params_of: Callable[[Array], Array]
    ) -> tuple[Fit, list[tuple[str, type[Warning] | None]]]:
        report = callback and (lambda theta: callback(pd.Series(params_of(theta), layout.names)))
        with showing_passes("Fit"):
            run, estimate = estimate_by(settings, own.likelihood, start, report)
            fit = Fit.of(own, settings, run, estimate, cov_type, groups, correct)
        return fit, list(diagnostics_of(fit, run, start is not None, cov_type))

    try:
        fit, diagnostics = fitted(data, start, layout.params)
    except NoMaximumError as error:
        limit = _limit_to_fit(error, data, settings, allow_infinite)
        limits, start = (
            LimitLayout(layout, limit.cones),
            None if start is None else limit.own_theta(start),
        )
        fit, diagnostics = fitted(limit.data, start, lambda x: limits.params(limit.whole_theta(x)))
        fit = LimitFit.lifted(fit, limit, data)
        diagnostics = [(text.removesuffix(_advice.BOOTSTRAP), kind) for text, kind in diagnostics]
        advice = _advice.CALIBRATE * (fit.at_maximum and allows_calibration(data))
        diagnostics.insert(0, (fit.description + advice, BoundaryWarning))
    estimate = fit.estimate
    for message, category in diagnostics:
        if category is not None:
            warn(message, category)
    if disp:
        ending = "converged" if estimate.converged else "stopped"
        print(
            f"{settings.method} {ending} after {estimate.iterations} iterations, at a "
            f"log-likelihood of {estimate.values[-1]:.6f}."
        )
    return replace(fit, diagnostics=[message for message, _ in diagnostics]) if diagnostics else fit


def _reaches_limits(settings: Settings) -> bool:
    return settings.search and settings.safeguard and settings.method != "quasi"


def _check_allow_infinite(allow_infinite: object, settings: Settings) -> None:
    if not isinstance(allow_infinite, bool | np.bool_):
        raise DataError(f"allow_infinite must be True or False, not {allow_infinite!r}.")
    if allow_infinite and not _reaches_limits(settings):
        raise DataError(
            "allow_infinite=True needs the search for the maximum likelihood, so it cannot be "
            'combined with search=False, safeguard=False or method="quasi".'
        )


def _limit_to_fit(
    error: NoMaximumError, data: ModelFrame, settings: Settings, allow_infinite: bool
) -> LimitingModel:
    """Return the limiting model, or raise the error. It names the keyword only if that works."""
    if allow_infinite and data.partitioned:
        data.require_rows(f"{error} allow_infinite=True")
    limit = limiting_model(data) if _reaches_limits(settings) else None
    if limit is None:
        raise error
    if not allow_infinite:
        raise NoMaximumError(
            f"{error} Or use fit(allow_infinite=True), which returns the limit and bounds the "
            "infinite coefficients."
        ) from None
    return limit
