"""A table of dates to times and statuses."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

from survem import DataError, Weibull, from_dates

TEXT = pd.DataFrame(
    [
        ["2024-01-15", "2024-02-14", None],
        ["2024-01-20", None, None],
        ["2024-02-25", "2025-03-20", None],
        ["2024-03-13", "2024-06-19", "2024-03-23"],
        ["2024-04-14", "2024-04-24", "2024-04-24"],
        ["2024-12-21", "2024-12-31", None],
        ["2024-12-22", None, "2025-02-17"],
    ],
    list("abcdefg"),
    ["installed", "failed", "scrapped"],
)
PUMPS = TEXT.apply(pd.to_datetime)
TIMES, STATUSES = [30, 346, 310, 10, 10, 10, 9], [1, 0, 0, 0, 1, 1, 0]
ROLES = {"start": "installed", "failure": "failed", "removed": "scrapped", "as_of": "2024-12-31"}


def converted(frame, **options):
    return from_dates(frame, **ROLES | options)


def written(form):
    return PUMPS.apply(lambda dates: dates.dt.strftime(form))


def with_cell(row, column, value):
    frame = TEXT.astype(object)
    frame.loc[row, column] = value
    return frame


FORMS = [
    *("%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d"),
    *("%d%b%Y", "%Y/%m/%d", " %Y-%m-%d 00:00 ", "%m/%d/%Y 12:00:00 AM", "%Y-%m-%dT00:00:00.000Z"),
]


@pytest.mark.parametrize(
    "frame",
    [
        TEXT,
        TEXT.astype("category"),
        TEXT.astype("string").fillna("-"),
        TEXT.fillna("9999-12-31"),
        TEXT.set_axis([0] * 7),
        *(PUMPS.astype(f"datetime64[{unit}]") for unit in ("s", "ms", "us", "ns")),
        PUMPS.astype({"installed": "datetime64[ns]", "failed": "datetime64[s]"}).fillna(
            {"failed": np.datetime64("9999-12-31", "s")}
        ),
        PUMPS.apply(lambda dates: dates.dt.date),
        PUMPS.apply(lambda dates: dates.dt.to_period("D")),
        PUMPS.apply(lambda dates: dates.dt.tz_localize("Asia/Tokyo")),
        written("%Y%m%d").astype(float),
        with_cell("a", "failed", datetime.datetime(2024, 2, 14)),
        *map(written, FORMS),
    ],
)
def test_the_forms_in_which_dates_arrive(frame):
    before = frame.copy()
    rows = converted(frame)
    assert (rows["time"].tolist(), rows["status"].tolist()) == (TIMES, STATUSES)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(rows.drop(columns=["time", "status"]), before)


@pytest.mark.parametrize(
    "as_of",
    ["seen", "31 Dec 2024", datetime.date(2024, 12, 31), np.datetime64("2024-12-31"), 20241231],
)
def test_as_of_is_a_date_or_a_column(as_of):
    frame = PUMPS.assign(seen=[None, *["2024-12-31"] * 6])
    assert converted(frame, as_of=as_of, time_unit="h")["time"].tolist() == [24 * t for t in TIMES]


def test_no_failures_and_one_start_for_all():
    rows = from_dates(pd.DataFrame({"failed": [np.nan] * 2}), "2024-01-01", "failed", "2024-01-08")
    assert rows[["time", "status"]].to_numpy().tolist() == [[7, 0], [7, 0]]


def test_centuries_do_not_overflow():
    frame = pd.DataFrame({"built": np.array(["1700-06-01"], "M8[ns]"), "failed": ["2400-06-01"]})
    days = (datetime.date(2400, 6, 1) - datetime.date(1700, 6, 1)).days
    assert from_dates(frame, "built", "failed", "2500-01-01")["time"].item() == days


def test_time_zones_give_the_time_that_elapsed():
    # The clocks in Berlin went forward on 31 March 2024.
    start = pd.to_datetime(["2024-03-30 12:00"] * 2).tz_localize("Europe/Berlin")
    frame = pd.DataFrame({"on": start, "off": ["2024-03-31T06:00:00-04:00", None]})
    rows = from_dates(frame, "on", "off", "2024-04-01 00:00Z", time_unit="h")
    assert rows["time"].tolist() == [23, 37]
    with pytest.raises(DataError, match="as_of has no time zone"):
        from_dates(frame, "on", "off", "2024-04-01")
    local = from_dates(frame.assign(off=None), "on", "off", "2024-04-01", time_unit="h")
    assert local["time"].tolist() == [35, 35]


def test_records_that_start_late():
    with pytest.warns(UserWarning, match="dropped: 2, labelled 'a', 'd'"):
        rows = converted(PUMPS, records_start="2024-03-23")
    assert rows["entry"].to_dict() == {"b": 63, "c": 27, "e": 0, "f": 0, "g": 0}
    assert rows["time"].tolist() == [346, 310, 10, 10, 9]
    for early in ("installed", "1900-01-01"):
        assert not converted(PUMPS, records_start=early)["entry"].any()


def test_a_fleet_without_its_early_failures_gives_the_true_life():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2005-01-01") + pd.to_timedelta(rng.integers(0, 6500, 4000), "D")
    fleet = pd.DataFrame({"on": start})
    fleet["off"] = start + pd.to_timedelta(np.ceil(3000 * rng.weibull(1.5, 4000)), "D")
    fleet = fleet[fleet["off"] > "2018-01-01"]
    rows = from_dates(fleet, "on", "off", "2024-01-01", records_start="2018-01-01")
    fit = Weibull.from_formula("time ~ 1", rows, status="status", entry="entry").fit()
    for name, truth in {"scale": 3000, "shape": 1.5}.items():
        assert abs(fit.params[name] - truth) < 3 * fit.bse[name]


def test_a_real_start_on_a_placeholders_day():
    frame = pd.DataFrame({"on": ["1970-01-01", "1971-01-01"], "off": None})
    assert from_dates(frame, "on", "off", "1980-01-01")["time"].tolist() == [3652, 3287]


def test_empty_rows_and_replaced_columns_are_reported():
    with pytest.warns(UserWarning, match="wholly empty were dropped: 1"):
        assert converted(TEXT.reindex(list("abcxdefg")))["time"].tolist() == TIMES
    with pytest.warns(UserWarning, match="already has a column 'status'"):
        assert converted(TEXT.assign(status="active"))["status"].tolist() == STATUSES


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (with_cell("c", "failed", "2024-01-01"), {}, "'failed' is before the start.*row 'c'"),
        (with_cell("c", "scrapped", "2024-01-01"), {}, "'scrapped' is before the start.*row 'c'"),
        (TEXT, {"as_of": "2024-12-01"}, "rows 'f', 'g'.*had not started"),
        (with_cell("c", "installed", None), {}, "'installed' has no date, in row 'c'"),
        (TEXT.assign(seen=None), {"as_of": "seen"}, "'seen' has no date, in row 'b'"),
        (TEXT.fillna("1900-01-01"), {}, "1900-01-01.*placeholder.*empty"),
        *(
            (with_cell("b", "installed", day), {}, f"{day}.*placeholder.*row 'b'")
            for day in ("0001-01-01", "1899-12-31", "1900-01-01", "1970-01-01", "9999-12-31")
        ),
        (TEXT.assign(seen="9999-12-31"), {"as_of": "seen"}, "placeholder"),
        (TEXT.assign(installed=45306), {}, "Excel.*1899-12-30"),
        (TEXT.assign(installed="01/02/2024"), {}, "could be confused.*format"),
        (TEXT.assign(installed=["13/01/2024", *["01/14/2024"] * 6]), {}, "day first in some"),
        (with_cell("b", "failed", "unknown"), {}, "not dates.*'unknown'.*row 'b'"),
        (with_cell("b", "failed", "2024-02-30"), {}, "not dates"),
        (with_cell("b", "failed", "2024-05"), {}, "not dates with a day"),
        (with_cell("b", "failed", "2024-05-01 10:00+02:00"), {}, "time zone in some cells"),
        (
            PUMPS.assign(failed=PUMPS["failed"].dt.tz_localize("UTC")),
            {},
            "'failed' has a time zone",
        ),
        (TEXT, {"as_of": "01/02/2025"}, "neither a column nor a date"),
        (TEXT.iloc[:0], {}, "no rows"),
        (TEXT, {"as_of": None}, "as_of must be a column or a date"),
        (TEXT, {"start": "instaled"}, "Did you mean 'installed'"),
        (TEXT, {"records_start": "2026-01-01"}, "Every unit had ended"),
        (TEXT, {"time_unit": "M"}, "fixed length"),
        (pd.read_csv(io.StringIO(TEXT.to_csv(sep=";"))), {}, "semicolons"),
    ],
)
def test_a_message_names_the_cause_and_the_fix(frame, options, message):
    with pytest.raises(DataError, match=message):
        converted(frame, **options)
