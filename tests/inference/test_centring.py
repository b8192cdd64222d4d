"""Standard errors do not depend on where a covariate's zero lies."""

import numpy as np
import pytest
from cases import CASES

import survem


def with_hazard(frame, **keywords):
    rows = {"status": "status", "entry": "entry", "formulas": {"hazard": "year"}}
    return survem.Weibull.from_formula("time ~ 1", frame, **rows, **keywords)


MODELS = {
    "hazard": ("Weibull", with_hazard),
    "histories": ("Weibull", lambda frame: with_hazard(frame, unit_id=frame.index)),
    "pair": ("Freund", lambda frame: CASES["Freund"].model(frame, "year")),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_calendar_year(name):
    case, model = MODELS[name]
    frame = CASES[case].frame("right")
    times, noise = frame.filter(like="time").iloc[:, 0], np.random.default_rng(0).normal(0, 3, 150)
    found = []
    for zero in (0, 2000):
        fit = model(frame.assign(year=zero + noise + times)).fit()
        rows = {"year": [zero - 2.0, zero + 5.0]}
        found.append(
            [
                *fit.forecast([0.2, 1])["se"],
                *fit.get_prediction(rows, "survival", 1.0).se,
                *fit.get_prediction(rows, average="population").se,
            ]
        )
    np.testing.assert_allclose(*found, rtol=1e-6)
