"""Warranty charts as spreadsheets hold them."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import table

import survem
from survem import DataError, from_nevada

CHART = table("hard/nevada.csv").set_index("month")
PAST = table("hard/nevada_past_warranty.csv").set_index("Unnamed: 0")
CSV = CHART.to_csv()
TOTALS = CHART.iloc[:, 1:].sum(axis=1)


def expected_rows(skipped=(), max_age=99):
    """Write out the rows of CHART, in which lot i starts at column i."""
    rows = []
    for i, (size, *returns) in enumerate(CHART.to_numpy()):
        if i not in skipped:
            seen = returns[i:][:max_age]
            rows += [[age, age + 1, count] for age, count in enumerate(seen)]
            rows.append([len(seen), np.inf, size - sum(seen)])
    return sorted(rows)


def rows_of(chart, **options):
    before = chart.copy()
    rows = from_nevada(chart, **options)
    pd.testing.assert_frame_equal(chart, before)
    return sorted(rows[["lower", "upper", "count"]].to_numpy().tolist())


def labelled(lots, periods):
    return CHART.set_axis(list(lots)).set_axis(["shipped", *periods], axis=1)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), index_col=0, **options)


def with_row(chart, position, label, cells=np.nan):
    row = pd.DataFrame(cells, [label], chart.columns)
    return pd.concat([chart.iloc[:position], row, chart.iloc[position:]])


MONTHS = pd.date_range("2024-10-01", periods=7, freq="MS")
WEEKS = pd.date_range("2020-12-07", periods=7, freq="7D")
QUARTERS = pd.period_range("2024Q2", periods=7, freq="Q")
MONTH_FORMATS = [
    *("%Y-%m", "%b %Y", "%B %Y", "%b-%y", "%b%y", "%b '%y", "%y-%b", "%Y%m", "%m/%Y", "%m/%y"),
    *("%y-%m", "%Y/%m", "%Y.%m", "%m.%Y", "%YM%m", "%Y %b", "%b", "%B", "Returns %b %Y"),
    *("%m%Y", "%y%m", "Cohort %Y-%m", "n_%Y_%m"),
]
DAY_FORMATS = [
    *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d-%b-%y", "%b %d, %Y"),
    *("%Y%m%d", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z", "%d-%b", "%b %d", "%a %d %B %Y"),
]
LABELS = [
    *(MONTHS.strftime(each) for each in MONTH_FORMATS + DAY_FORMATS),
    *((MONTHS + pd.offsets.MonthEnd()).strftime(each) for each in DAY_FORMATS),
    *(WEEKS.strftime(each) for each in [*DAY_FORMATS, "%G-W%V", "W%V %G", "Week %V", "%G%V"]),
    *(
        QUARTERS.strftime(each)
        for each in ("%YQ%q", "Q%q %Y", "Q%q-%y", "%qQ%y", "FY%y Q%q", "Q%q")
    ),
    *(MONTHS, MONTHS.date, MONTHS.tz_localize("Asia/Tokyo"), MONTHS.to_period("M"), QUARTERS),
    *(WEEKS, WEEKS.to_period("W"), QUARTERS.to_timestamp(), QUARTERS.to_timestamp(how="end")),
    pd.date_range("2024-02-26", periods=7).strftime("%d/%m/%Y"),
    (MONTHS - pd.Timestamp("1899-12-30")).days,
    MONTHS.year * 100 + MONTHS.month,
    np.arange(2018, 2025),
    ["Okt 24", "Nov 24", "Dez 24", "Jan 25", "Feb 25", "Mär 25", "Apr 25"],
    ["2024-10", "Nov 2024", "Dec-24", "01/2025", "202502", "March 2025", "2025-4"],
]


@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: repr(labels[0]))
def test_ages_come_from_the_dates(labels):
    for periods in (labels[1:], labels[:-1]):
        chart = labelled(labels[:-1], periods)
        assert rows_of(chart) == expected_rows()
        chart = chart.drop(chart.index[2])
        assert rows_of(chart) == rows_of(read(chart.to_csv())) == expected_rows(skipped=[2])


@pytest.mark.parametrize(
    "chart",
    [
        CHART.assign(notes=np.nan),
        CHART.assign(notes=["recall", None, None, "new plant", None, None]),
        CHART.assign(returned=TOTALS),
        CHART.assign(returned=TOTALS)[["returned", *CHART.columns]],
        read(CSV.replace("\n", ",\n")),
        read(CSV.replace(",", ";"), sep=";"),
        CHART.iloc[::-1, ::-1],
        with_row(CHART, 3, np.nan),
        with_row(CHART, 6, "Source: service desk"),
        with_row(CHART, 0, "Total", [CHART.sum()]),
        with_row(CHART, 6, "Summe", [CHART.sum()]),
        labelled(MONTHS[:-1] + pd.to_timedelta([3, 27, 0, 9, 14, 30], "D"), MONTHS[1:]),
        labelled(WEEKS[:-1], WEEKS[1:] + pd.Timedelta(days=6)),
        CHART.set_axis(pd.MultiIndex.from_product([[2025], range(1, 7)])).iloc[::-1],
        CHART.set_axis(pd.MultiIndex.from_product([["east"], CHART.index])).iloc[::-1],
    ],
)
def test_what_surrounds_the_counts_changes_nothing(chart):
    assert rows_of(chart) == expected_rows()


@pytest.mark.parametrize(
    "lots", ["ABCDEF", range(6), range(2001, 2013, 2), range(30001, 30007), CHART.index]
)
@pytest.mark.parametrize(
    "periods",
    [
        range(6),
        "uvwxyz",
        [f"Week {i}" for i in range(1, 7)],
        [f"{i}-{i + 1}" for i in range(6)],
        CHART.columns[1:],
    ],
)
def test_labels_that_are_not_dates_are_read_by_position(lots, periods):
    chart = labelled(lots, periods)
    assert rows_of(chart) == expected_rows()
    assert rows_of(chart.assign(notes=np.nan, back=TOTALS.to_numpy())) == expected_rows()


@pytest.mark.parametrize("prefix", ["Q", "Week "])
@pytest.mark.parametrize("first", [1, 40])
def test_numbering_that_runs_past_a_year(prefix, first):
    names = [f"{prefix}{i}" for i in range(first, first + 25)]
    chart = PAST.set_axis(names[:-1]).set_axis(["sold", *names[1:]], axis=1)
    assert rows_of(chart, shipped="sold", max_age=12) == rows_of(PAST, shipped="sold", max_age=12)


def test_more_than_a_year_of_month_names():
    names = pd.date_range("2022-01-01", periods=25, freq="MS").strftime("%b")
    chart = read(PAST.set_axis(names[:-1]).set_axis(["sold", *names[1:]], axis=1).to_csv())
    assert rows_of(chart, shipped="sold", max_age=12) == rows_of(PAST, shipped="sold", max_age=12)


@pytest.mark.parametrize(
    ("chart", "message"),
    [
        (CHART.reindex(columns=[*CHART, "2025-08", "2025-09"]), "'2025-08'.*drop their.*zeros"),
        (PAST.rename(columns={"sold": "shipped"}), "max_age=12.*zeros"),
        (CHART.assign(price=80), "'price' holds numbers.*drop it"),
        (CHART.assign(total=TOTALS + 1), "not the sum"),
        (CHART.rename(columns={"2025-07": "Jull 2025"}), "'Jull 2025'.*Correct its label"),
        (CHART.rename(index={"2025-03": "Mrach"}), "'Mrach' is not a date"),
        (CHART.assign(**{"Q1 2025": 1}), "'Q1 2025'.*subtotal"),
        (CHART.drop(columns="2025-04"), "'2025-03' and '2025-05' are not consecutive"),
        (CHART.drop(columns="2025-02"), "more than one period after lot '2025-01'"),
        (read(CSV.replace("2025-04", "2025-03", 1)), "same period"),
        (read(CSV.replace(",", ";")), "semicolons.*sep=';'"),
        (read(CSV.replace(",", "\t")), "tabs"),
        (read(CSV.replace("\n", ",\n").replace(",\n", "\n", 1)), "index_col=False"),
        (CHART.T, "Transpose"),
        (read("Returns,,,,,,,\n" + CSV), "title.*skiprows"),
        (pd.read_csv(io.StringIO("Returns\n" + CSV)), "title.*skiprows"),
        (with_row(CHART.set_axis(list("ABCDEF")), 3, np.nan), "blank row"),
        (CHART.reset_index()[[*CHART, "month"]], r"set_index\('month'\)"),
        (labelled(CHART.index, range(6)).drop("2025-03"), "'2025-04' is not one period after"),
        (labelled(QUARTERS[2:8].append(QUARTERS[:1]), MONTHS[:-1]), "span several"),
        (labelled(WEEKS[:-1] + pd.to_timedelta(range(6), "D"), WEEKS[1:]), "not a whole number"),
        (labelled(["13/01/2025", *["01/14/2025"] * 5], CHART.columns[1:]), "not clear"),
    ],
)
def test_a_message_names_the_cause_and_the_fix(chart, message):
    with pytest.raises(DataError, match=message):
        from_nevada(chart)


def test_blanks_are_zeros_where_few_returns_are_predicted():
    # One return for each 1,000 units and period: the blank period should hold size / 500.
    def chart(size):
        returns = {"a": [size // 1000, None], "b": [size // 1000] * 2, "c": None}
        return pd.DataFrame({"shipped": size, **returns})

    assert from_nevada(chart(4000))["lower"].max() == 3
    with pytest.raises(DataError, match="about 12 returns"):
        from_nevada(chart(6000))
    assert from_nevada(chart(6000).fillna(0))["lower"].max() == 3


def test_a_blank_first_age_is_pointed_out():
    with pytest.warns(UserWarning, match="drop the column '2025-02'"):
        assert from_nevada(CHART.iloc[1:].assign(**{"2025-02": np.nan}))["lower"].min() == 1
    assert rows_of(CHART.iloc[1:].drop(columns="2025-02")) == expected_rows(skipped=[0])


def test_survivors_are_censored_at_max_age():
    assert rows_of(CHART, max_age=3) == expected_rows(max_age=3)
    rows = from_nevada(PAST, "sold", max_age=12)
    fit = survem.Weibull.from_formula("lower ~ 1", rows, upper="upper", freq_weights="count").fit()
    assert fit.params["shape"] == pytest.approx(1.509, abs=5e-4)


@pytest.mark.parametrize("max_age", [0, 2.5, np.nan, "12", True, np.timedelta64(12, "D")])
def test_max_age_is_a_number_of_periods(max_age):
    with pytest.raises(DataError, match="whole number of periods"):
        from_nevada(CHART, max_age=max_age)


BY_AGE = pd.DataFrame(
    [[size, *np.roll(returns, -i)] for i, (size, *returns) in enumerate(CHART.to_numpy())],
    CHART.index,
    ["shipped", *range(1, 7)],
)


def test_columns_of_ages():
    for chart in (BY_AGE, BY_AGE.iloc[::-1, ::-1], read(BY_AGE.assign(total=TOTALS).to_csv())):
        assert rows_of(chart, layout="age") == expected_rows()
    assert rows_of(BY_AGE.drop("2025-03"), layout="age", max_age=2) == expected_rows([2], 2)
    gaps = pd.DataFrame({"shipped": [50], "M1": None, "M2": 3, "M3": 0, "M4": None})
    assert rows_of(gaps, layout="age") == [[1, 2, 3], [3, np.inf, 47]]


@pytest.mark.parametrize(
    ("chart", "layout", "message"),
    [
        (BY_AGE, "calendar", 'layout="age"'),
        (CHART, "age", 'layout="calendar"'),
        (BY_AGE.drop(columns=3), "age", "a column for every age"),
        (BY_AGE, "ages", "Did you mean 'age'"),
    ],
)
def test_the_wrong_layout(chart, layout, message):
    with pytest.raises(DataError, match=message):
        from_nevada(chart, layout=layout)
