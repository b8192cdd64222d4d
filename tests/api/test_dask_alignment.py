"""Series arguments and lazy results belong to the right rows of a Dask frame."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import survem
from survem import DataError


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def units(size=80):
    rng = np.random.default_rng(0)
    x = rng.normal(size=size)
    life, end = np.exp(0.5 * x) * rng.weibull(1.5, size), rng.uniform(0.5, 3, size)
    time = np.minimum(life, end)
    columns = {"x": x, "t": time, "s": (life <= end).astype(int), "e": time * rng.random(size) / 2}
    return pd.DataFrame(columns | {"row": np.arange(size), "site": np.arange(size) % 7})


def in_files(frame, folder):
    """Four partitions, each of which counts its rows from 0."""
    for i, rows in enumerate(np.array_split(np.arange(len(frame)), 4)):
        frame.iloc[rows].to_csv(folder / f"part{i}.csv", index=False)
    return dd.read_csv(folder / "part*.csv")


def in_parquet(frame, folder):
    """Dask merges these partitions when few of their columns are read."""
    wide = frame.assign(**{f"unused{i}": 0.0 for i in range(12)})
    dd.from_pandas(wide, npartitions=5).to_parquet(folder)
    return dd.read_parquet(folder)


SLOW = pytest.mark.exhaustive
LAYOUTS = {
    "from_pandas": lambda frame, _: dd.from_pandas(frame, npartitions=4),
    "no divisions": lambda frame, _: dd.from_pandas(frame, npartitions=4).clear_divisions(),
    "csv": in_files,
    "csv, joined": lambda frame, folder: in_files(frame, folder).repartition(npartitions=2),
    "repeated index": lambda frame, _: dd.from_pandas(frame.set_axis(frame["row"] // 2), 3),
    "parquet": in_parquet,
}


def weibull(frame, **keywords):
    return survem.Weibull.from_formula("t ~ x", frame, **{"status": "s"} | keywords)


def assert_same_likelihood(found, expected):
    params = [0.1, 0.4, 1.3]
    np.testing.assert_allclose(found.loglike(params), expected.loglike(params), rtol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_series_made_from_the_frame(layout, tmp_path):
    frame = LAYOUTS[layout](units(), tmp_path)
    found = weibull(frame, status=frame["s"] == 1, entry=frame["e"] / 2, subset=frame["x"] > -1)
    assert_same_likelihood(found, weibull(units(), entry="e / 2", subset="x > -1"))


@SLOW
@pytest.mark.parametrize("layout", ["from_pandas", "no divisions", "parquet"])
@pytest.mark.parametrize(
    "elsewhere",
    [
        lambda frame: frame["s"].repartition(npartitions=2),
        lambda _: dd.from_pandas(units()["s"][::-1], npartitions=3, sort=False),
        lambda _: dd.from_pandas(units()["s"].reindex(range(-9, 99), fill_value=1), npartitions=3),
    ],
)
def test_other_series_are_matched_by_unique_labels(layout, elsewhere, tmp_path):
    frame = LAYOUTS[layout](units(), tmp_path)
    assert_same_likelihood(weibull(frame, status=elsewhere(frame)), weibull(units()))


def test_a_sorted_index_that_repeats_alike_in_both():
    frame = LAYOUTS["repeated index"](units(), None)
    found = weibull(frame, status=frame["s"].repartition(npartitions=2))
    assert_same_likelihood(found, weibull(units()))


@pytest.mark.parametrize(
    "elsewhere",
    [
        lambda frame: frame["s"].repartition(npartitions=2),
        lambda frame: frame["s"].repartition(npartitions=1),
        lambda frame: frame["s"].partitions[[1, 0, 2, 3]],
        lambda frame: frame["s"].partitions[0],
        lambda _: dd.from_pandas(units()["s"], npartitions=4),
    ],
)
def test_labels_that_repeat_are_refused(elsewhere, tmp_path):
    frame = in_files(units(), tmp_path)
    with pytest.raises(DataError, match=r"'status' cannot be matched .* by labels that repeat"):
        weibull(frame, status=elsewhere(frame))
    with pytest.raises(DataError, match="'freq_weights' cannot be matched"):
        weibull(frame, status=frame["s"] == 1, freq_weights=elsewhere(frame))


@pytest.mark.parametrize("keyword", ["given", "times", "groups"])
def test_labels_that_repeat_are_refused_after_the_model_is_made(keyword, tmp_path):
    frame = in_files(units(), tmp_path)
    model, series = weibull(frame), frame["site"].repartition(npartitions=2)
    with pytest.raises(DataError, match=f"'{keyword}' cannot be matched"):
        if keyword == "groups":
            model.fit(cov_type="cluster", cov_kwds={"groups": series})
        model.predict([0, 0, 1], frame, "survival", **{"times": 9.0} | {keyword: series})


@pytest.mark.parametrize("layout", ["from_pandas", "csv"])
def test_a_series_must_cover_the_rows_that_are_used(layout, tmp_path):
    frame = LAYOUTS[layout](units(), tmp_path)
    entry = frame["e"][frame["row"] != 7]
    with pytest.raises(DataError, match="'entry' lacks labels that the Dask frame has, in row 7"):
        weibull(frame, entry=entry)
    subset = "(row != 7) & (x > x.min())"
    found = weibull(frame, entry=entry, subset=subset)
    assert_same_likelihood(found, weibull(units(), entry="e", subset=subset))


def test_a_series_does_not_hide_a_variable_named_as_its_keyword():
    frame, entry = dd.from_pandas(units(), npartitions=2), 3.0
    found = survem.Weibull.from_formula("t ~ I(x * entry)", frame, entry=frame["e"] / 2)
    expected = weibull(units().assign(x=units()["x"] * entry), status=None, entry="e / 2")
    assert_same_likelihood(found, expected)


def test_a_dask_series_beside_a_pandas_frame_is_matched_by_label():
    frame, shuffled = dd.from_pandas(units(), npartitions=3), units().sample(frac=1, random_state=0)
    found = weibull(shuffled, status=frame["s"], subset=frame["x"] > -1)
    assert_same_likelihood(found, weibull(units(), subset="x > -1"))
    fit = found.fit()
    found = fit.predict(shuffled, "cdf", times=frame["t"], given=frame["e"])
    np.testing.assert_allclose(found, fit.predict(shuffled, "cdf", times="t", given="e"))


def by_row(fit):
    return {
        "resid": fit.resid,
        "fitted": fit.fittedvalues,
        "left": fit.predict(which="remaining", given="t"),
        "se": fit.get_prediction().summary_frame()["se"],
        "cured": fit.membership.iloc[:, 0],
    }


@pytest.mark.filterwarnings("ignore::survem.BoundaryWarning")
@pytest.mark.parametrize(
    "layout",
    [name if name == "csv, joined" else pytest.param(name, marks=SLOW) for name in LAYOUTS],
)
def test_lazy_results_line_up_when_rows_were_dropped(layout, tmp_path):
    whole = units()
    whole.loc[[0, 5, 26, 79], "x"] = np.nan
    frame = LAYOUTS[layout](whole, tmp_path)
    keywords = {"status": "s", "subset": "~row.between(40, 59)", "fixed": {"cure": 0.1}}
    found, expected = (
        survem.WeibullCure.from_formula("t ~ x", rows, **keywords).fit() for rows in (frame, whole)
    )
    beside = frame.assign(**by_row(found), llf=found.model.loglikeobs(found.params))
    llf = pd.Series(expected.model.loglikeobs(expected.params), expected.resid.index)
    expected = whole.assign(**by_row(expected), llf=llf)
    np.testing.assert_allclose(beside[list(expected)].compute(), expected, rtol=1e-7)
    last = beside[["row", "resid"]].tail(3)
    np.testing.assert_allclose(last, expected[["row", "resid"]].tail(3), rtol=1e-7)


def test_a_lazy_result_serves_as_an_argument(tmp_path):
    whole = units()
    whole.loc[[3, 50], "x"] = np.nan
    found, expected = (weibull(rows).fit() for rows in (in_files(whole, tmp_path), whole))
    found, expected = (x.predict(given=x.fittedvalues) for x in (found, expected))
    np.testing.assert_allclose(found.compute(), expected, rtol=1e-8)
