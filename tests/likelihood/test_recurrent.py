"""The likelihood of recurrent events, and how their rows are read."""

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import assert_same_fit, check_em
from likelihood.test_likelihood import check_derivatives
from likelihood.test_linked import FAMILIES
from repairs import each_frailty, fleet, model_of, plain_llf, valve_seats

import survem
from survem import DataError, Weibull
from survem._likelihood import blocks

HAZARD = {"formulas": {"hazard": "0 + z"}}
each_family = pytest.mark.parametrize(
    "name", [FAMILIES[0], *(pytest.param(x, marks=pytest.mark.exhaustive) for x in FAMILIES[1:])]
)


@each_family
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("links", each_frailty[::2], ids=str)
def test_the_likelihood_and_its_derivatives(name, links, varying, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 20)
    case, frame = CASES[name], fleet(9, varying=varying)
    frame[["start", "stop"]] /= 3
    model = model_of(frame, case.cls, **HAZARD, **links)
    values = case.params | {"Intercept": -0.1, "x": 0.2, "hazard_z": -0.3, "frailty_variance": 0.6}
    params = {name: values[name] for name in model.exog_names}
    assert model.loglike(params) == pytest.approx(plain_llf(case, frame, params, **links), 1e-10)
    check_derivatives(model, np.array(list(params.values())))


@pytest.mark.parametrize("varying", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_em_and_louis_formula_with_a_frailty(varying):
    check_em(model_of(fleet(varying=varying), frailty="site", **HAZARD))


@pytest.mark.exhaustive
@pytest.mark.parametrize("frailty", [None, "site"])
def test_flexible_baselines_hold_the_power_law_and_the_constant_rate(frailty):
    frame = fleet()
    for cls, options, simple in [
        (survem.RoystonParmar, {"knots": 0}, Weibull),
        (survem.PiecewiseExponential, {"breaks": []}, survem.Exponential),
    ]:
        flexible = model_of(frame, cls, frailty=frailty, **options).fit("em")
        plain = model_of(frame, simple, "1", frailty=frailty, formulas={"hazard": "x"}).fit()
        assert flexible.llf == pytest.approx(plain.llf, abs=1e-7)
        np.testing.assert_allclose(flexible.forecast(1), plain.forecast(1), rtol=1e-5)


def test_one_system_has_crows_closed_form():
    times, end = np.array([12.0, 40, 95, 110, 180, 260, 275]), 300
    for stop, status in ((times, 1), ([*times, end], [1] * 7 + [0])):
        shape = 7 / np.log(stop[-1] / times).sum()
        fit = Weibull(stop, status=status, unit_id=1, recurrent=True).fit()
        np.testing.assert_allclose(fit.params, [stop[-1] / 7 ** (1 / shape), shape], rtol=1e-7)


def test_without_entry_a_row_begins_where_the_last_ended():
    frame = fleet().sort_values(["unit", "start", "stop"])
    frame["start"] = frame.groupby("unit")["stop"].shift(fill_value=0)
    frame = frame.sample(frac=1, random_state=0)
    given, implied = model_of(frame).fit(), model_of(frame, entry=None).fit()
    assert_same_fit(given, implied)
    assert (implied.nobs, implied.model.data.model_frame.counts.failures) == (
        30,
        frame["status"].sum(),
    )
    for fit in (given, implied):
        np.testing.assert_allclose(
            fit.predict(frame, "cumhazard", 2).sort_index(),
            given.predict(None, "cumhazard", 2).sort_index(),
            rtol=1e-6,
        )


@pytest.mark.parametrize("links", each_frailty[::2], ids=str)
def test_a_count_repeats_a_unit(links):
    frame = fleet(15, varying=False).assign(count=lambda rows: 1 + rows["unit"] % 2)
    copies = pd.concat([frame, frame.query("count == 2").eval("unit = unit + 100")])
    cov_type = "nonrobust" if links else "HC0"
    counted = model_of(frame, freq_weights="count", **links).fit(cov_type=cov_type)
    assert_same_fit(counted, model_of(copies, **links).fit(cov_type=cov_type))


def test_the_sandwich_is_by_unit():
    frame = fleet(varying=False).assign(length=lambda rows: rows["stop"] - rows["start"])
    fit = model_of(frame, survem.Exponential, "1").fit(cov_type="HC0")
    events, length = frame.groupby("unit")[["status", "length"]].sum().to_numpy().T
    scores = events - length * events.sum() / length.sum()
    relative = np.linalg.norm(scores) / events.sum()
    assert fit.bse["scale"] == pytest.approx(relative * length.sum() / events.sum())


def test_the_rate_can_be_tested_against_a_constant():
    statistic, _, df = valve_seats().fit().compare_lr_test(valve_seats(survem.Exponential).fit())
    days = survem.datasets.load("valve_seat").groupby("engine")["days"].max().sum()
    assert (statistic, df) == pytest.approx((2 * (-346.4902989 - 48 * np.log(48 / days) + 48), 1))


def pumps(**changes):
    rows = {"unit": list("aabbb"), "start": [0, 2, 1, 3, 5], "stop": [2, 6, 3, 4, 7]}
    return pd.DataFrame(rows | {"status": [1, 0, 1, 1, 0]} | changes)


@pytest.mark.parametrize(
    ("changes", "keywords", "message"),
    [
        ({"start": [0, 2, 1, 2, 5]}, {}, "'unit' 'b' overlap"),
        ({"start": 0}, {}, "'a'.*'b' overlap"),
        ({"start": [0, 2, 3, 3, 5]}, {}, "'b' have an event at an age at which"),
        ({"status": [1, 0, 0, 1, 0]}, {"entry": None}, "'b' have an event after the end"),
        ({"stop": [0, 6, 3, 4, 7]}, {}, "failure at time 0"),
        ({}, {"unit_id": None}, "needs unit_id="),
        ({}, {"recurrent": "unit"}, "True or False"),
        ({}, {"recurrent": False}, "go on after a failure.*recurrent=True"),
        ({}, {"recurrent": False, "entry": None}, "overlap.*recurrent=True"),
        ({}, {"threshold": True}, "cannot be combined"),
        ({}, {"cls": survem.WeibullCure}, "recurrent= applies only"),
        ({}, {"right_truncation": 9}, "neither interval censoring nor right truncation"),
        ({"w": [1, 1, 1, 2, 1]}, {"freq_weights": "w"}, "'b' differ in their weight"),
    ],
)
def test_refusals(changes, keywords, message):
    with pytest.raises(DataError, match=message):
        model_of(pumps(**changes), terms="1", **keywords)


def test_events_that_all_come_last_have_no_maximum():
    frame = pumps(stop=[6, 6, 3, 4, 6], start=[0, 6, 1, 3, 5], status=[1, 1, 0, 0, 1])
    with pytest.raises(survem.NoMaximumError):
        model_of(frame, terms="1").fit()


def test_repairs_without_the_keyword_warn():
    frame, lifetimes = fleet().query("stop > start"), {"recurrent": False, "unit_id": None}
    with pytest.warns(UserWarning, match="recurrent=True and unit_id='unit'"):
        model_of(frame.query("status == 1"), frailty="unit", **lifetimes)
    # In whole months, some residents enter at the age at which a neighbour dies.
    home = survem.datasets.load("channing").assign(floor=lambda rows: rows.index % 40)
    Weibull.from_formula("exit ~ 1", home, status="status", entry="entry", frailty="floor")
