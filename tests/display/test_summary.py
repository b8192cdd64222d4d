"""What a summary and a prediction say about themselves."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survem
from survem import Weibull
from survem._display.tables import count

GBSG = survem.datasets.load("gbsg")


def model(terms="hormone + age", cls=Weibull, frame=GBSG, **keywords):
    return cls.from_formula(f"days ~ {terms}", frame, status="status", **keywords)


def text(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return " ".join(str(fit.summary()).split())


def test_the_covariates_are_tested_against_the_fit_without_them():
    fit, null = model().fit(), model("1").fit()
    ratio = 2 * (fit.llf - null.llf)
    for shown in (text(fit), " ".join(str(fit.summary2()).split())):
        assert f"LL-Null: {null.llf:.3f}" in shown
        assert f"LLR chi2(2): {ratio:.3f}" in shown
        assert f"LLR p-value: {stats.chi2.sf(ratio, 2):#.4g}" in shown
    assert "LLR" not in text(null)


@pytest.mark.parametrize("way", ["remove_data", "pickle", "save", "save without data"])
def test_the_test_is_kept_even_if_no_summary_was_asked_for(way):
    fit, file = model().fit(), io.BytesIO()
    if way == "remove_data":
        fit.remove_data()
    elif way == "pickle":
        fit = pickle.loads(pickle.dumps(fit))
    else:
        fit.save(file, remove_data=way != "save")
        fit = survem.load(io.BytesIO(file.getvalue()))
    assert "LLR p-value" in text(fit) and text(fit) == text(model().fit())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make",
    [
        lambda: model(sampling_weights="age").fit(),
        lambda: model("age - 1").fit(),
        lambda: model().fit(cov_type="HC0"),
        lambda: model().fit(start_params=[6, 0, 0, 3], maxiter=1),
    ],
)
def test_a_test_that_is_not_valid_is_left_out(make):
    assert "LL" not in text(make())


def test_a_null_model_without_a_maximum_is_left_out(monkeypatch):
    def diverge(likelihood):
        raise survem.NoMaximumError("The shape runs to infinity.")

    fit = model().fit()
    monkeypatch.setattr("survem._inference.null_model.maximise", diverge)
    assert "LLR" not in text(fit)
    fit.remove_data()
    assert "LLR" not in text(fit)


def test_a_file_without_rows_or_llnull_still_prints():
    fit = model().fit()
    fit.remove_data()
    fit.record.findings.llnull = None
    assert "LLR" not in text(fit) and "Log-Likelihood" in text(fit)


@pytest.mark.parametrize(
    ("value", "shown"),
    [(9.5, "9.5"), (20 - 1e-12, "20"), (1 / 3, "0.333333"), (12345678.5, "12345678"), (7.0, "7")],
)
def test_counts_have_no_trailing_zeros(value, shown):
    assert count(value) == shown


def test_the_unusual_lines_are_explained_only_where_they_are_printed():
    times, status = [0, 1, 2, 4, 7, 9], [0, 1, 1, 1, 0, 1]
    shown = text(Weibull(times, status=status).fit("em"))
    assert '"Fraction missing" is' in shown and '"No information" counts' in shown
    assert 'conf_int(method="calibrated")' in shown
    shown = text(Weibull(times[1:], status=status[1:]).fit("newton"))
    assert "Fraction missing" not in shown and "No information" not in shown
    assert "infinite" not in shown


def test_an_infinite_mean_has_its_reason():
    cure = model("1", survem.WeibullCure).fit()
    never = cure.predict(which="survival", times=1e12).item()
    assert f"mean is infinite because a proportion {never:.3g} of the units never" in text(cure)
    heavy = model("1", survem.LogLogistic, fixed={"shape": 0.9}).fit()
    assert "mean is infinite because the tail is heavy" in text(heavy)
    for fit in (cure, heavy):
        assert np.isfinite(fit.predict(which="rmst", times=1000).item())


def test_link_is_another_name_for_the_wald_interval_of_a_prediction():
    fit, rows = model().fit(), GBSG[:3]
    for found in (
        fit.get_prediction(rows, "survival", [100, 900]),
        fit.get_prediction(rows, "median", average="population"),
        fit.contrast(rows, rows[:1], kind="ratio"),
    ):
        pd.testing.assert_frame_equal(found.summary_frame(method="link"), found.summary_frame())
        np.testing.assert_array_equal(found.conf_int(method="link"), found.conf_int())


def test_a_prediction_shows_what_was_asked_and_its_first_values():
    fit = model().fit()
    lines = repr(fit.get_prediction(which="survival", times=[100, 900])).splitlines()
    assert "'survival' for 686 rows" in lines[0] and "summary_frame()" in lines[0]
    expected = fit.predict(which="survival", times=[100, 900])[:5]
    assert lines[1:] == [*expected.to_string().splitlines(), "..."]
    assert repr(fit.contrast(GBSG[:1], GBSG[1:2], kind="ratio")).startswith("<Ratio of 'median'")
    assert "for 0 rows" in repr(fit.get_prediction(GBSG[:0]))


def test_a_dask_fit_keeps_its_test_when_saved_and_prints_when_its_source_is_gone():
    dask = pytest.importorskip("dask")
    import dask.dataframe as dd

    source = {"rows": GBSG}
    frame = dd.from_map(lambda _: source["rows"], [0], meta=GBSG[:0])
    with dask.config.set(scheduler="synchronous"):
        assert text(pickle.loads(pickle.dumps(model(frame=frame).fit()))) == text(model().fit())
        fit = model(frame=frame).fit()
        source.clear()
        assert f"Log-Likelihood: {fit.llf:.3f}" in text(fit)
