"""No output depends on how the data were written down, or on how the fit was kept."""

import copy
import io
import pickle
from dataclasses import replace

import numpy as np
import pytest
from agreement import comparing
from cases import CASES
from outputs import suffix_of
from registry import each_fit, offered, scenario_of, tables_of
from scenario import TIME_COLUMNS, built, life_table

import survem


def another_time_unit(scenario):
    # A cycle has no unit. A power of 2 keeps the failures at the edge of a known width there.
    factor, frame = 1.0 if scenario.case.discrete else 2.0**17, scenario.frame
    given = scenario.case.options | scenario.keywords
    times = {name: given.get(name) for name in ("width", "start", "threshold", "max_age")}
    times = {name: time * factor for name, time in times.items() if isinstance(time, float)}
    times |= {name: np.multiply(given[name], factor) for name in {"knots", "breaks"} & set(given)}
    if "background" in given:
        times["background"] = life_table(scenario.typical * factor)
    frame = frame.assign(**frame.filter(TIME_COLUMNS) * factor)
    return replace(scenario, frame=frame, stretch=factor).using(**times)


def _recoded(scenario, **recodings):
    frame, new = (
        rows.assign(
            **{name: recode(rows[name]) for name, recode in recodings.items() if name in rows}
        )
        for rows in (scenario.frame, scenario.new)
    )
    return replace(scenario, frame=frame, new=new)


def shifted_covariates(scenario):
    """``x`` and ``h`` become calendar years."""
    shifts = {"x": 2000, "h": 2000, "z": 50, "known": 3}
    return _recoded(scenario, **{name: lambda x, by=by: x + by for name, by in shifts.items()})


def rescaled_covariates(scenario):
    return _recoded(scenario, x=lambda x: -20 * x, h=lambda h: 10 * h)


def another_reference_level(scenario):
    return _recoded(scenario, g=lambda g: g.replace("a", "c"))


def repeated_rows(scenario):
    """Write each row out as often as its count. A repeated unit needs an id of its own."""
    if "freq_weights" not in scenario.frame:
        return scenario
    frame = scenario.frame.loc[scenario.frame.index.repeat(scenario.frame["freq_weights"])]
    if "unit" in frame:
        frame = frame.assign(unit=frame["unit"] + frame.groupby(level=0).cumcount().to_numpy() / 10)
    return replace(scenario, frame=frame.drop(columns="freq_weights"))


def another_row_order(scenario):
    return replace(scenario, frame=scenario.frame.sample(frac=1, random_state=0))


def saved(fit):
    fit.save(file := io.BytesIO())
    return survem.load(io.BytesIO(file.getvalue()))


def pickled(fit):
    return pickle.loads(pickle.dumps(fit))


CHANGES = [
    another_time_unit,
    rescaled_covariates,
    shifted_covariates,
    another_reference_level,
    repeated_rows,
    another_row_order,
]
KEEPERS = [copy.copy, copy.deepcopy, pickled, saved]


def check_unchanged(name, changes):
    scenario = scenario_of(name)
    for change in changes:
        scenario = change(scenario)
    fit = scenario.fit
    for keep in KEEPERS:
        fit = keep(fit)
    with comparing(2e-5, atol=2e-8) as agree:
        for key, output in offered(name, scenario).items():
            table, expected = output.table(fit), tables_of(name)[key]
            in_time = table.columns != "pvalue"
            agree(key, table / scenario.stretch ** (output.power * in_time), expected)
        # A censored row draws its residual, which therefore follows the order of the rows.
        agree("resid", fit.resid, scenario.fit.resid)
        agree("fittedvalues", fit.fittedvalues, scenario.fit.fittedvalues)


@each_fit
def test_all_changes_at_once(name):
    """To see which change is at fault, put the name in the next test."""
    check_unchanged(name, CHANGES)


@pytest.mark.parametrize("name", ["Weibull: right"])
@pytest.mark.parametrize("change", CHANGES)
def test_each_change_alone(name, change):
    check_unchanged(name, [change])


def test_the_one_exception_warns():
    """Without an intercept, a lognormal's hazard ratio depends on its covariate's zero."""
    scenario = built(CASES["LogNormal"], "no_covariates").using(formulas={"hazard": "x"})
    ratios = []
    for each in (scenario, shifted_covariates(scenario)):
        with pytest.warns(UserWarning, match="no intercept"):
            ratios.append(each.model().fit().hazard_ratios().loc["x", "estimate"])
    assert abs(ratios[0] - ratios[1]) > 0.01


@each_fit
def test_the_fitted_rows_passed_explicitly(name):
    scenario = scenario_of(name)
    fit, time = scenario.fit, scenario.typical
    with comparing(1e-7) as agree:
        for average in (False, True, "population"):
            implicit, explicit = (
                fit.get_prediction(rows, "survival", time, average=average).summary_frame()
                for rows in (None, scenario.frame)
            )
            agree(f"average={average}", explicit.sort_index(), implicit.sort_index())


@each_fit
def test_the_survivors_passed_explicitly(name):
    scenario = scenario_of(name)
    fit, units, horizon = scenario.fit, scenario.units, scenario.typical / 2
    ended = units["upper"] < np.inf if "upper" in units else units.filter(like="status").any(axis=1)
    asked = {"exog": units[~ended].reset_index(), "age": units.filter(like="time").columns[0]}
    if "unit_id" in scenario.keywords:
        # A survivor's last row does not tell its past, and a forecast reads no history.
        with pytest.raises(survem.DataError, match="constant covariates"):
            fit.forecast(horizon, **asked)
    elif "frailty" in scenario.keywords:
        with pytest.warns(UserWarning, match="new cluster"):
            fit.forecast(horizon, **asked)
    else:
        expected = tables_of(name)["forecast survivors" + suffix_of(scenario.observed)]
        with comparing(1e-7) as agree:
            agree("forecast", fit.forecast(horizon, **asked, **scenario.observed), expected)
