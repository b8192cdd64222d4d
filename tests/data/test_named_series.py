"""A Series keeps its name through arithmetic, and new rows must not be read by that name."""

import pickle

import numpy as np
import pandas as pd
import pytest

import survem
from survem import DataError, Weibull

FRAME = pd.DataFrame({"t": [9, 14, 22, 31, 38, 55], "size": [2, 3, 4, 6, 7, 9]})
LOG_SIZE = np.log(FRAME["size"])


def fitted(frame=FRAME, **keywords):
    return Weibull.from_formula("t ~ 1", frame, **keywords).fit()


MEDIAN = fitted(offset="np.log(size)").predict({"size": [9]}).item()


@pytest.mark.parametrize(
    "make",
    [
        lambda: fitted(offset=LOG_SIZE),
        lambda: fitted(offset=LOG_SIZE.to_numpy()),
        lambda: Weibull(FRAME["t"], offset=LOG_SIZE).fit(),
        lambda: pickle.loads(pickle.dumps(fitted(offset=LOG_SIZE))),
    ],
)
def test_an_offset_is_not_read_from_the_column_that_it_was_computed_from(make):
    fit = make()
    with pytest.raises(DataError, match="column named 'offset'"):
        fit.predict({"size": [9]})
    new = pd.DataFrame({"size": [9], "offset": [np.log(9)]})
    assert fit.predict(new).item() == pytest.approx(MEDIAN) == pytest.approx(47.6, abs=0.05)


def test_a_name_that_is_true_or_new_is_kept():
    frame = FRAME.assign(log_size=LOG_SIZE)
    for fit in (fitted(frame, offset=frame["log_size"]), fitted(offset=frame["log_size"])):
        assert fit.predict({"log_size": [np.log(9)]}).item() == pytest.approx(MEDIAN)


@pytest.mark.parametrize("subset", [None, FRAME["t"] > 9])
def test_a_model_from_arrays_reads_the_column_that_was_its_offset(subset):
    frame = FRAME.assign(log_size=LOG_SIZE)
    fit = Weibull(frame["t"], offset=frame["log_size"], subset=subset).fit()
    right = fitted(offset="np.log(size)", subset=subset).predict({"size": [9, 9000]})
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(each.predict({"log_size": np.log([9, 9000])}), right)


@pytest.mark.parametrize("factor", [1, -1, 0.5])
def test_an_offset_whose_name_no_frame_confirms_is_read_with_a_warning(factor):
    fit = Weibull(FRAME["t"], offset=factor * LOG_SIZE.rename("log_size")).fit()
    right = fit.predict({"offset": [1.0], "log_size": [2.0]}).item()
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.warns(UserWarning, match="column named 'offset'"):
            assert each.predict({"log_size": [1.0]}).item() == right


def test_a_size_that_could_pass_for_its_log_is_not_used_in_silence():
    with pytest.warns(UserWarning, match="computed from the column"):
        Weibull(FRAME["t"], offset=LOG_SIZE).fit().predict({"size": [2]})


def test_a_dask_frame_of_new_rows_gets_the_same_warning():
    from_pandas = pytest.importorskip("dask.dataframe").from_pandas
    fit, new = Weibull(FRAME["t"], offset=LOG_SIZE).fit(), FRAME.iloc[:2]
    with pytest.warns(UserWarning, match="computed from the column"):
        fit.predict(from_pandas(new, 2))
    lazy = fit.predict(from_pandas(FRAME.assign(offset=LOG_SIZE), 2))
    assert lazy.compute().iloc[-1] == pytest.approx(MEDIAN)


def test_a_column_that_is_named_offset_is_not_taken_on_trust():
    frame = FRAME.rename(columns={"size": "offset"})
    fit = fitted(frame, offset=LOG_SIZE.to_numpy())
    with pytest.raises(DataError, match="'offset_values'"):
        fit.predict(frame)
    assert fit.predict(frame.assign(offset_values=LOG_SIZE)).iloc[-1] == pytest.approx(MEDIAN)


def test_an_offset_is_not_read_from_a_variable_of_the_formula():
    size = FRAME["size"]
    fit = Weibull.from_formula("t ~ size", FRAME[["t"]], offset=np.log(size)).fit()
    with pytest.raises(DataError, match="column named 'offset'"):
        fit.predict({"size": [9]})


def test_an_offset_for_new_rows_may_be_a_series_of_any_name():
    assert fitted(offset=LOG_SIZE).predict({"offset": LOG_SIZE}).iloc[-1] == pytest.approx(MEDIAN)


def test_a_design_is_not_read_from_the_column_that_it_was_computed_from():
    trial = survem.datasets.load("gbsg")
    fit, right = (
        Weibull.from_formula("days ~ nodes", trial, status="status", formulas={"shape": x}).fit()
        for x in (np.log(trial[["nodes"]]), "0 + np.log(nodes)")
    )
    with pytest.raises(DataError, match="column named 'shape_nodes'"):
        fit.predict(trial)
    new = trial.assign(shape_nodes=np.log(trial["nodes"]))
    np.testing.assert_allclose(fit.predict(new), right.predict(trial), rtol=1e-6)
    with pytest.raises(DataError, match="acts on both"):
        fit.time_ratios()


def test_designs_of_one_name_can_be_given_as_a_mapping():
    trial = survem.datasets.load("gbsg")
    designs = {"scale": trial[["nodes"]].assign(const=1), "shape": np.log(trial[["nodes"]])}
    formulas = {"shape": designs["shape"]}
    fit = Weibull(trial["days"], designs["scale"], status=trial["status"], formulas=formulas).fit()
    np.testing.assert_allclose(fit.predict(designs), fit.predict())


def test_a_fitted_column_is_the_frames_and_not_an_entry_computed_from_it():
    fit = fitted(entry=FRAME["size"] / 2)
    np.testing.assert_allclose(
        fit.predict(which="remaining", given="size"),
        fit.predict(FRAME, "remaining", given="size"),
    )


def test_a_history_is_not_read_from_the_column_that_its_entry_was_computed_from():
    heart = survem.datasets.load("heart")
    fit = Weibull.from_formula(
        "I(stop / 30) ~ transplant",
        heart,
        status="status",
        entry=heart["start"] / 30,
        unit_id=heart["patient"].astype(str),
    ).fit()
    plan = heart[heart["patient"] == 4]
    with pytest.raises(DataError, match="A history needs 'entry'"):
        fit.predict(plan)
    planned = fit.predict(plan.assign(entry=plan["start"] / 30)).item()
    assert planned == pytest.approx(fit.predict()["4"])


def test_a_status_that_is_named_like_the_time_hides_no_missing_time():
    frame = FRAME.assign(t=FRAME["t"].mask(FRAME["size"] == 4))
    status = frame["t"] < 40
    assert Weibull.from_formula("t ~ 1", frame, status=status).n_dropped == 1
    assert Weibull(frame["t"], status=status, missing="drop").n_dropped == 1


def test_a_status_that_was_turned_round_is_not_doubted_for_its_old_name():
    frame = FRAME.assign(censored=[0, 0, 1, 0, 0, 1])
    assert (
        fitted(frame, status=1 - frame["censored"]).llf == fitted(frame, status="censored == 0").llf
    )
