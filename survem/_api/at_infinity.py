"""What the results offer when the maximum is at infinity. Everything else is refused.

Most outputs rest on a normal approximation or on samples drawn from the fit. Both would take a
level without failures to be immortal for certain, so an output is refused until it is listed here.
"""

import functools
import inspect
from typing import Any

from survem._api.unconverged import RECORD_OF_THE_RUN, WarnsIfUnconverged
from survem._errors import DataError
from survem._inference.limit_fit import LimitFit, not_at_infinity

_OFFERED = RECORD_OF_THE_RUN | {
    *("bse", "tvalues", "pvalues", "cov_params", "normalized_cov_params", "conf_int"),
    *("t_test", "wald_test", "f_test", "wald_test_terms", "t_test_pairwise", "df_resid_inference"),
    *("aic", "aicc", "bic", "llr", "llr_pvalue", "compare_lr_test", "quasi_llf", "dispersion"),
    *("predict", "get_prediction", "contrast", "predictor", "fittedvalues", "get_distribution"),
    *("time_ratios", "hazard_ratios", "odds_ratios", "membership", "frailties"),
    *("plot_survival", "plot_hazard", "plot_probability", "plot_profile"),
    *("resid", "resid_martingale", "report", "reported_plots"),
}


class RefusesAtInfinity(WarnsIfUnconverged):
    """Wraps results, and refuses the outputs that infinite coefficients would make wrong."""

    def __getattribute__(self, name: str) -> Any:
        if not name.startswith("_") and name not in _OFFERED:
            results = self._results
            if isinstance(results.record, LimitFit) and hasattr(type(results), name):
                return _refused(name, getattr(type(results), name))
        return super().__getattribute__(name)


def _refused(name: str, member: Any) -> Any:
    if not inspect.isfunction(member):
        raise _error(name)

    @functools.wraps(member)
    def refusing_method(*args: Any, **kwargs: Any) -> Any:
        raise _error(name)

    return refusing_method


def _error(name: str) -> DataError:
    return not_at_infinity(
        name,
        "Use get_prediction, contrast or conf_int, whose intervals allow for that. Or fit the "
        "model without the term or the rows that make a coefficient infinite.",
    )
