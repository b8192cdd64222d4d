"""The warning that goes with everything computed from a fit that did not converge."""

import functools
import inspect
from typing import Any

from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from survem._errors import warn

#: What records the run, does not rest on it, or says itself that it did not converge.
RECORD_OF_THE_RUN = frozenset(
    {
        *("params", "llf", "history", "converged", "method", "mle_retvals", "mle_settings"),
        *("model", "record", "endog", "exog", "nobs", "cov_type", "cov_kwds", "use_t", "scale"),
        *("df_model", "df_modelwc", "df_resid", "k_constant", "llnull"),
        *("summary", "summary2", "plot_convergence", "save", "load", "remove_data"),
    }
)


class WarnsIfUnconverged(LikelihoodResultsWrapper):
    """Wraps results, and warns at each use of an output that rests on the last iterate."""

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        if name.startswith("_") or name in RECORD_OF_THE_RUN or self._results.converged:
            return found
        if not inspect.ismethod(found):
            _warn(name)
            return found

        @functools.wraps(found)
        def warning_method(*args: Any, **kwargs: Any) -> Any:
            output = found(*args, **kwargs)
            _warn(name)
            return output

        return warning_method


def _warn(name: str) -> None:
    warn(
        f"The fit did not converge, so {name} is computed from its last iterate, and not from "
        "the estimates. The notes of summary() say what to try.",
        ConvergenceWarning,
    )
