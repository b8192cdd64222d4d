"""What a user must know about a fit before trusting it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from survem._errors import BoundaryWarning, listing
from survem._fitting.fit import Fit
from survem._fitting.inference import Inference
from survem._laws.early_failure import covers_every_row, failures_at_start
from survem._laws.finite_mixture import FiniteMixtureLaw

_FEW_FAILURES = 5


def cautions_of(fit: Fit, inference: Inference) -> Iterator[tuple[str, type[Warning] | None]]:
    """Yield each message with its warning category, or None if it is for the summary alone."""
    estimate, layout = fit.estimate, inference.layout
    if not estimate.converged:
        message = (
            f"The fit did not converge in {len(estimate.path) - 1} iterations, so these are not "
            'the estimates but the last iterate. Raise maxiter, or use method="newton".'
        )
        yield message, ConvergenceWarning
    if estimate.face is not None:
        yield f"The maximum is on a boundary: {estimate.face.description}.", BoundaryWarning
    at_start = (
        failures_at_start(fit.likelihood.law, fit.likelihood.data)
        if "width" in estimate.held
        else 0
    )
    if at_start > 1:
        message = (
            f"{at_start:,.0f} failures are exactly at the start, so the likelihood is unbounded "
            "as the width shrinks, and this is the best positive width. If they are "
            "instantaneous, use width=0."
        )
        yield message, UserWarning
    if covers_every_row(fit.likelihood.law, fit.likelihood.data, layout.known):
        message = (
            "Every row lies within the width, so the likelihood is unbounded as the main "
            "component narrows onto one failure, and this is the best local maximum. Check the "
            "width and its unit."
        )
        yield message, UserWarning
    yield from ((message, None) for message in _thin_components(fit))
    sizes = np.abs(inference.params)
    lost = inference.regular & ((sizes > 1e300) | ((sizes < 1e-300) & (inference.linked < -1)))
    if lost.any():
        message = (
            f"{listing(np.array(layout.names)[lost])} cannot be held in a float, though the fit "
            "and its predictions are right. Use a time unit near the lifetimes, and centre the "
            "covariates."
        )
        yield message, UserWarning
    for remark in fit.remarks:
        yield remark, UserWarning


def _thin_components(fit: Fit) -> Iterator[str]:
    likelihood = fit.likelihood
    if not isinstance(likelihood.law, FiniteMixtureLaw) or likelihood.law.k == 1:
        return
    owned = likelihood.law.failures_owned(
        likelihood.data, likelihood.row_predictors(fit.estimate.theta)
    )
    for number, count in enumerate(owned.sum(axis=1), 1):
        if count < _FEW_FAILURES:
            yield (
                f"Component {number} rests on only {count:.1f} failures, which may lie close "
                "together by chance. Test it against a smaller k with compare_lr_test."
            )
