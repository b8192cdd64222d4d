"""Derived quantities that are 0 or infinite."""

import io

import numpy as np
import pytest
from cases import CASES
from helpers import boundaries_allowed
from scipy import optimize, stats

import survem


@pytest.mark.parametrize("unit", [1, 8760])
@boundaries_allowed()
def test_a_tie_probability_of_0_has_its_profile_interval_in_any_time_unit(unit):
    case, frame = CASES["MarshallOlkin"], CASES["Freund"].frame("right", 60)
    fit = case.model(frame.assign(**frame.filter(like="time") * unit)).fit()
    line, plain = fit.derived.loc["tie_probability"], case.model(frame).fit()

    def drop(share):
        def loss(logs):
            one, other, shape = np.exp(logs)
            return -plain.model.loglike([one, other, (one + other) * share / (1 - share), shape])

        return 2 * (plain.llf + optimize.minimize(loss, np.zeros(3)).fun)

    assert line["estimate"] == line["ci_lower"] == 0
    assert drop(line["ci_upper"]) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    assert drop(line["se"]) == pytest.approx(1, abs=1e-4)
    fresh = fit.model.fit()
    fresh.save(file := io.BytesIO(), remove_data=True)
    assert survem.load(io.BytesIO(file.getvalue())).derived.loc["tie_probability"].equals(line)


def test_an_infinite_mean_of_the_susceptible_has_an_infinite_error():
    design, family = survem.Design(stats.uniform(50, 500)), {"family": survem.LogLogistic}
    frame = survem.Cure.rvs({"cure": 0.3, "scale": 1, "shape": 0.7}, 300, design, 0, **family)
    fit = survem.Cure(frame["time"], status=frame["status"], **family).fit()
    assert fit.derived.loc["mean_susceptible"].tolist() == [np.inf, np.inf, 0, np.inf]
