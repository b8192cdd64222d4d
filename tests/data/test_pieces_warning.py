"""Rows that are pieces of one unit get a warning, and independent units do not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import table

import survem


def warns_of_pieces(frame):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        survem.Weibull(frame.time, status=frame.status, entry=frame.entry)
    return any("pieces of one unit" in str(each.message) for each in caught)


@pytest.mark.parametrize("late_share", [0.03, 0.1, 0.3, 0.6])
@pytest.mark.parametrize(("scale", "step"), [(6, 1), (20, 1), (60, 1), (2, 0.1)])
@pytest.mark.exhaustive
def test_independent_units_on_a_grid_of_times_seldom_warn(scale, step, late_share):
    rng, n_warned = np.random.default_rng(5), 0
    for _ in range(50):
        entry = rng.uniform(0, scale / 2, 200) * (rng.random(200) < late_share)
        life, end = entry + scale * rng.weibull(1.5, 200), entry + rng.uniform(0, scale, 200)
        times = {"entry": np.floor(entry / step), "time": np.ceil(np.minimum(life, end) / step)}
        n_warned += warns_of_pieces((pd.DataFrame(times) * step).assign(status=life <= end))
    assert n_warned <= 1


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("name", ["heart", "step_stress"])
def test_true_pieces_warn_in_any_order(name, shuffled):
    frame = table(name if name == "heart" else "hard/step_stress.csv")
    frame = frame.rename(columns={"start": "entry", "stop": "time"})
    assert warns_of_pieces(frame.sample(frac=1, random_state=0) if shuffled else frame)
