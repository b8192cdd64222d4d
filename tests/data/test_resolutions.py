"""Dates and timedeltas give the same fit and predictions at every resolution."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pytest

from survem import Weibull
from survem._formula.columns import Column, numbers

UNITS = ["s", "ms", "us", "ns"]
RNG = np.random.default_rng(0)
DAYS, AGES = np.ceil(400 * RNG.weibull(1.5, 40)).astype(int), RNG.integers(0, 700, 40)
PLAIN = pd.DataFrame({"t": DAYS, "age": AGES})
CLEAN = Weibull.from_formula("t ~ age", PLAIN).fit()


def converted(values, time_unit):
    return numbers(Column("t", values, lambda: pd.RangeIndex(len(values))), time_unit)


def durations(days, unit):
    return np.asarray(days).astype("m8[D]").astype(f"m8[{unit}]")


def dates(days, unit, origin="2020-01-01"):
    return (np.datetime64(origin) + durations(days, "D")).astype(f"M8[{unit}]")


@pytest.mark.parametrize("unit", ["D", "h", "m", *UNITS])
@pytest.mark.parametrize(("time_unit", "per_day"), [("W", 1 / 7), ("h", 24), ("ns", 864e11)])
def test_timedeltas_in_any_unit(unit, time_unit, per_day):
    days = np.array([1, -3, 100_000 if unit == "ns" else 3_000_000])
    values = np.append(durations(days, unit), np.timedelta64("NaT", unit))
    np.testing.assert_allclose(converted(values, time_unit), [*days * per_day, np.nan], rtol=1e-15)


@pytest.mark.parametrize(
    "box",
    [
        lambda cells: pd.Series(cells, dtype=object),
        lambda cells: pd.Series([np.timedelta64(cells[0]), None, cells[2]], dtype=object),
        lambda cells: pd.Series(np.array(cells, "m8[s]")).astype("category"),
        lambda cells: pd.Series(pd.arrays.ArrowExtensionArray(_arrow().array(cells))),
    ],
)
def test_centuries_in_other_containers(box):
    cells = [datetime.timedelta(hours=12), None, datetime.timedelta(days=400_000)]
    np.testing.assert_array_equal(converted(box(cells), "D"), [0.5, np.nan, 400_000])


def _arrow():
    return pytest.importorskip("pyarrow")


def test_nanoseconds_are_kept():
    cells = pd.Series([pd.Timedelta(1, "ns"), pd.Timedelta(1500, "ns")], dtype=object)
    np.testing.assert_array_equal(converted(cells, "us"), [0.001, 1.5])


@pytest.mark.parametrize("term", ["age", "I(age / pd.Timedelta(days=1))", "I(age + age - age)"])
@pytest.mark.parametrize("unit", UNITS)
def test_timedeltas_on_new_rows(term, unit):
    frame = pd.DataFrame({"t": durations(DAYS, unit), "age": durations(AGES, unit)})
    fit = Weibull.from_formula(f"t ~ {term}", frame, time_unit="D").fit()
    expected = CLEAN.predict({"age": [10, 500]})
    for new in [*(durations([10, 500], each) for each in UNITS), [10, 500]]:
        np.testing.assert_allclose(fit.predict({"age": new}), expected, rtol=1e-6)


@pytest.mark.parametrize(("first", "second"), list(itertools.product(UNITS, ["s", "ns"])))
def test_dates_that_are_centuries_apart(first, second):
    frame = pd.DataFrame(
        {"start": dates(0 * DAYS, first, "1700-01-01"), "end": dates(DAYS, second)}
    )
    model = Weibull.from_formula("I(end - start) ~ 1", frame, time_unit="D")
    gap = (datetime.date(2020, 1, 1) - datetime.date(1700, 1, 1)).days
    np.testing.assert_array_equal(np.ravel(model.endog), DAYS + gap)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    "term", ["I(made - pd.Timestamp('2020-01-01'))", "I(made - base)", "I(made.astype('int64'))"]
)
def test_dates_on_new_rows(term, unit):
    frame = pd.DataFrame({"t": DAYS, "made": dates(AGES, unit), "base": dates(0 * AGES, "ns")})
    fit = Weibull.from_formula(f"t ~ {term}", frame, time_unit="D").fit()
    expected, made = CLEAN.predict({"age": [10, 500]}), dates([10, 500], "D")
    for new in [*(dates([10, 500], each) for each in UNITS), made.astype(str), made.tolist()]:
        found = fit.predict({"made": new, "base": dates([0, 0], "s")})
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_date_objects_beyond_the_range_of_nanoseconds():
    start, end = (dates(days, "D", "2500-01-01").tolist() for days in (AGES, AGES + DAYS))
    frame = pd.DataFrame({"start": start, "end": end})
    model = Weibull.from_formula("I(end - start) ~ 1", frame, time_unit="D")
    np.testing.assert_array_equal(np.ravel(model.endog), DAYS)


def test_a_product_of_timedeltas_beyond_the_range_of_nanoseconds():
    frame = pd.DataFrame({"t": durations(DAYS, "ns")})
    model = Weibull.from_formula("I(t * 1000) ~ 1", frame, time_unit="D")
    np.testing.assert_array_equal(np.ravel(model.endog), DAYS * 1000)


def test_survivors_without_a_date_are_not_dropped_in_silence():
    frame = pd.DataFrame({"installed": dates(AGES, "s"), "failed": dates(AGES + DAYS, "s")})
    frame.loc[:9, "failed"] = pd.NaT
    with pytest.warns(UserWarning, match="no status is given.*from_dates"):
        Weibull.from_formula("I(failed - installed) ~ 1", frame, time_unit="D")
    Weibull.from_formula("I(failed - installed) ~ 1", frame, time_unit="D", status=1)
    Weibull.from_formula("t ~ age", PLAIN.assign(age=PLAIN["age"].mask(DAYS > 500)))
