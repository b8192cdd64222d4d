"""One group that holds every row has the fit's own estimates and predictions."""

import numpy as np
import pytest
from agreement import comparing
from helpers import boundaries_allowed
from outputs import question
from registry import scenario_of, tables_of

import survem


# A joint fit is slow to search, so a few fits stand for the keywords that it must carry over.
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name",
    [
        "Weibull: entry, sampling_weights, offset, fixed_coefficient, second_formula",
        "Weibull: interval, hazard_formula, threshold",
        "Weibull: entry, unit_id, frailty",
        "WeibullCure: boundary",
        "DiscreteWeibull: known_design",
    ],
)
def test_one_group_with_common_parameters_is_the_fit(name):
    scenario = scenario_of(name)
    fit, labels = scenario.fit, np.zeros(len(scenario.frame), int)
    # All the other parameters become coefficients of the group's indicator.
    single = ("shape", "sigma", "threshold", "width", "frailty_variance")
    common = [x for x in fit.params.index if x.endswith(single) or fit.params[x] == 0]
    if "known_design" in name:
        with pytest.raises(survem.DataError, match="cannot share the unseen units"):
            fit.model.fit_groups(labels, common)
        return
    with boundaries_allowed():
        groups = fit.model.fit_groups(labels, common)
    found = groups.get_prediction(
        **question(scenario, "survival"), given="lived", exog=scenario.rows
    )
    with comparing(2e-5, atol=2e-8) as agree:
        agree("params", groups.params.iloc[0], fit.params)
        agree("bse", groups.bse.iloc[0].fillna(-1), fit.bse.fillna(-1))
        agree("survival", found.summary_frame().loc[0], tables_of(name)["predict survival"])
