"""Every fit scores right-censored rows by its own likelihood and predictions, or refuses."""

from dataclasses import replace

import numpy as np
import pytest
from registry import each_fit, refusal, scenario_of

import survem


@each_fit
def test_validation_follows_from_the_likelihood_and_the_predictions(name):
    scenario = scenario_of(name)
    fit, frame, time = scenario.fit, scenario.frame, scenario.typical
    if declared := refusal(name, "validate"):
        with pytest.raises(survem.DataError, match=declared.message):
            fit.validate(frame, time)
        return
    frame = frame.drop(columns=["entry", "right_truncation"], errors="ignore")
    if "upper" in frame:
        frame = frame.assign(time=frame["upper"].where(frame["upper"] < np.inf, frame["time"]))
    llf = replace(scenario, frame=frame).fit_at(fit.params).llf
    assert fit.validate(frame, time).llf == pytest.approx(llf, rel=1e-9)
    # Without censoring, the Brier score is a plain mean.
    failures = frame[frame["upper"] < np.inf if "upper" in frame else frame["status"] == 1]
    survival = fit.predict(failures, "survival", time, component=fit.record.law.members[0])
    errors = (survival - (failures["time"] > time)) ** 2
    brier = np.average(errors, weights=scenario.weights[failures.index])
    assert fit.validate(failures, time).brier.item() == pytest.approx(brier, rel=1e-9)
