"""Tables of time ratios, hazard ratios and odds ratios, where those are constant.

A coefficient b on log time has the time ratio exp(b), and one on the log hazard has the hazard
ratio exp(b). If the cumulative hazard is a power k of the time, as a Weibull's is, each has the
other ratio too: log(hazard ratio) = -k log(time ratio). The odds of a log-logistic are such a
power. A flexible baseline has no time ratio, and its hazard ratio or odds ratio is exp(-b).
"""

from functools import partial

import numpy as np
import pandas as pd

from survem import _advice
from survem._errors import DataError, listing
from survem._inference.delta_method import standard_error
from survem._inference.fit import Fit
from survem._inference.limit_fit import LimitFit
from survem._inference.limit_ratios import receding_ratios
from survem._likelihood.known_terms import formulas_by_parameter, free_columns
from survem._likelihood.law import HazardRatios
from survem._likelihood.layout import coefficient_name
from survem._likelihood.model_frame import ModelFrame
from survem._numerics.autodiff import Jet
from survem._types import Array, Value

_ADVICE = {
    "time": "",
    "hazard": ' formulas={"hazard": ...} gives proportional hazards.',
    "odds": f" {_advice.PROPORTIONAL_ODDS}",
}


def _log_ratios(fit: Fit, kind: str, link_scale: Array) -> dict[str, Jet]:
    """Return the log of each ratio by its label, with its derivatives by the link values."""
    law, layout, data = fit.law, fit.layout, fit.data
    what, of_time = f"{kind} ratio", kind == "time"
    if of_time and law.thresholds:
        raise DataError(
            "No time ratio is constant: the main formula stretches only the time since the "
            "threshold. Use contrast."
        )
    log_ratios = {}
    for name in (*law.locations, *law.hazards):
        if not layout.by_name[name].n_regressors:
            continue
        owner = law.constituent_with(name) if name in law.hazards else None
        location, direct = (
            owner.location if owner else name,
            kind == ("hazard" if owner else "time"),
        )
        power = _power(fit, location, kind, link_scale)
        if (not direct and power is None) or (of_time and not law.stretches_time(location)):
            continue
        _require_alone(data, name, what)
        for column in free_columns(data.specification, data.terms)[name]:
            if column not in ("Intercept", "const"):
                label = coefficient_name(law, name, column)
                position = layout.names.index(label)
                log_ratio = Jet.variable(link_scale[position], position)
                if not direct:
                    log_ratio = -log_ratio * power ** (-1.0 if of_time else 1.0)
                log_ratios[owner.name(column) if owner else label] = log_ratio
    if not log_ratios:
        raise DataError(
            f"This model has no term with a constant {what}.{_ADVICE[kind]} Use contrast."
        )
    return log_ratios


def ratio_table(fit: Fit, kind: str, alpha: float) -> pd.DataFrame:
    """Return each coefficient's ratio, with its delta-method interval on the log scale.

    ``kind`` is "time", "hazard" or "odds".
    """
    layout, log_ratios = fit.layout, _log_ratios(fit, kind, fit.link_scale)
    gradients = np.array(
        [[each.grad.get(i, 0.0) for i in range(layout.size)] for each in log_ratios.values()]
    )
    gradients = gradients @ layout.to_coefficients
    logs = np.array([each.value for each in log_ratios.values()])
    errors = standard_error(gradients, fit.covariance)
    half_width = fit.quantile(alpha) * errors
    columns = np.exp([logs, logs + np.log(errors), logs - half_width, logs + half_width])
    if isinstance(fit, LimitFit):
        recedes, ends = receding_ratios(fit, partial(_log_ratios, fit, kind), alpha)
        errors[recedes], columns[1, recedes], columns[2:, recedes] = np.nan, np.nan, np.exp(ends.T)
    names = ["estimate", "se", "ci_lower", "ci_upper", "pvalue"]
    return pd.DataFrame(
        np.transpose([*columns, fit.two_sided(logs / errors)]), list(log_ratios), names
    )


def _power(fit: Fit, location: str, kind: str, link_scale: Array) -> Value:
    """Return the power k, with its derivative by its link value, or None if rows differ in it."""
    law = fit.law
    if not isinstance(law, HazardRatios):
        return None
    power = law.odds_power() if kind == "odds" else law.hazard_power(location)
    if not isinstance(power, str):
        return power
    if fit.layout.by_name[power].basis or power in fit.layout.offsets:
        return None
    if power in fit.layout.known:
        return np.exp(fit.layout.known[power])
    position = fit.layout.names.index(power)
    return np.exp(Jet.variable(link_scale[position], position))  # type: ignore[call-overload]


def _require_alone(data: ModelFrame, parameter: str, what: str) -> None:
    """Refuse a ratio if a covariate also acts on another parameter of the same component."""
    law, formulas = data.law, formulas_by_parameter(data.law, data.terms)
    used = {
        name: each.names if each.formula is None else each.inputs
        for name, each in data.terms.items()
    }
    labels = {each.name: each.label for each in law.parameters}
    inputs = set(used[formulas[parameter]]) - {"const"}
    for name, formula in formulas.items():
        shared = [each for each in used[formula] if each in inputs]
        if shared and name != parameter and labels[name] == labels[parameter]:
            raise DataError(
                f"{listing(shared)} acts on both {parameter} and {name}, so its {what} is not "
                "constant. Use contrast at the times or the quantiles that matter."
            )
