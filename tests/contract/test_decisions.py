"""Renewal forecasts and replacement ages follow from each fit's survival function, or are refused.

Their profile intervals are slow, and are tested apart. Here they take the normal limit.
"""

import numpy as np
import pytest
from agreement import comparing
from registry import each_fit, refusal, scenario_of
from scipy import integrate, signal

import survem
from survem._inference import replacement
from survem._inference.prediction import renewals

pytestmark = pytest.mark.filterwarnings("ignore:Replacing before failure never pays")


@pytest.fixture(autouse=True)
def without_profiles(monkeypatch):
    for module in (replacement, renewals):
        monkeypatch.setattr(module, "profile_to_use", lambda *_: None)


def asked(name, output, ask):
    """Return the one line of an output, or None if it is refused as declared."""
    if declared := refusal(name, output):
        with pytest.raises(survem.DataError, match=declared.message):
            ask()
        return None
    return ask().iloc[0]


def survival(scenario, times, given=None):
    return np.ravel(scenario.fit.predict(scenario.rows[:1], "survival", list(times), given=given))


@each_fit
def test_renewals_solve_the_renewal_equation(name):
    scenario = scenario_of(name)
    row, horizon = scenario.rows[:1], 2.5 * scenario.typical
    keywords = {"exog": row, "age": 0, "count": 30, "replace": True}
    found = asked(name, "renewals", lambda: scenario.fit.forecast(horizon, **keywords))
    if found is not None:
        # Each lifetime is rounded to the nearest of some evenly spaced times.
        steps = int(horizon) if scenario.case.discrete else 1500
        width = 1 if scenario.case.discrete else horizon / (steps + 0.5)
        masses = -np.diff(survival(scenario, (np.arange(steps + 1) + 0.5) * width), prepend=1)
        events = signal.lfilter([1], np.eye(1, steps + 1)[0] - masses, masses)
        assert found["expected"] == pytest.approx(30 * events.sum(), rel=1e-3)
        assert 0 < found["pi_lower"] < found["expected"] < found["pi_upper"] < np.inf


@each_fit
def test_no_age_costs_less_than_the_replacement_age(name):
    scenario = scenario_of(name)
    row, discount = scenario.rows[:1], 0.2 / scenario.typical
    found = asked(
        name, "replacement_age", lambda: scenario.fit.replacement_age(1, 12, row, discount)
    )
    if found is not None:
        ages = np.geomspace(1e-5, 100, 3000) * scenario.typical
        ages = np.unique([0, *ages, min(found["age"], ages[-1])])
        alive, weights = np.append(1, survival(scenario, ages[1:])), np.exp(-discount * ages)
        spent = (weights * alive)[1:] - 12 * integrate.cumulative_trapezoid(weights, alive)
        costs = spent / integrate.cumulative_trapezoid(weights * alive, ages)
        with comparing(1e-3) as agree:
            agree("least", found["cost_rate"], costs.min())
            agree("at the age", found["cost_rate"], np.interp(found["age"], ages[1:], costs))
            agree("run to failure", found["cost_rate_run_to_failure"], costs[-1])
        assert 0 <= found["ci_lower"] <= found["age"] <= found["ci_upper"]
