"""From the arguments of ``fit`` to its record and its warnings."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

import pandas as pd

from survem._dask.clusters import groups_in_partitions
from survem._errors import DataError, warn
from survem._estimators.covariance import SANDWICHES
from survem._estimators.estimate import require_valid_start
from survem._estimators.methods import Settings, estimate_by
from survem._estimators.starts import start_from
from survem._inference.clusters import numbered_groups, read_groups
from survem._inference.diagnostics import diagnostics_of
from survem._inference.fit import Fit
from survem._likelihood.model_frame import ModelFrame, require_counts
from survem._progress import showing_passes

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
) -> Fit:
    """Fit, and warn of what the user must know."""
    likelihood = data.likelihood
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
    report = callback and (lambda theta: callback(pd.Series(layout.params(theta), layout.names)))
    with showing_passes("Fit"):
        run, estimate = estimate_by(settings, likelihood, start, report)
        fit = Fit.of(data, settings, run, estimate, cov_type, groups, correct)
    diagnostics = list(diagnostics_of(fit, run, start is not None, cov_type))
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
