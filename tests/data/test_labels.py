"""Labels of causes, groups and clusters, and habits from other libraries."""

import numpy as np
import pandas as pd
import pytest

import survem
from survem import CompetingRisks, DataError, Weibull

KIDNEY = survem.datasets.load("kidney")
IDS = "P" + KIDNEY["patient"].astype(str)
EVERY_OTHER = np.arange(len(KIDNEY)) % 2 == 0


def kidney(frame=KIDNEY, **keywords):
    return Weibull.from_formula("days ~ age", frame, status="status", **keywords)


def with_causes(labels, **keywords):
    return CompetingRisks(np.arange(1.0, 1 + 4 * len(labels)), cause=labels * 4, **keywords)


@pytest.mark.parametrize(
    "label", ["censor", "none", "None", "S", "OK", "no_failure", "right-censored", "susp.", "-"]
)
def test_a_cause_that_may_mean_no_failure_warns(label):
    with pytest.warns(UserWarning, match="still running.*status="):
        with_causes(["wear", "leak", label])
    assert with_causes(["wear", "leak", label], causes=["wear", "leak", label]).nparams == 6


@pytest.mark.parametrize("label", ["a/b", "a,b", "a; b", "A or B", "a+c", "a & b"])
def test_a_cause_that_joins_others_warns(label):
    with pytest.warns(UserWarning, match=r"write '\w\|\w'"):
        with_causes(["a", "b", label], status=1)


@pytest.mark.parametrize("labels", [["A", "B", "C"], ["I/O", "disk", "nut and bolt"]])
def test_ordinary_causes_are_silent(labels):
    assert with_causes(labels).nparams == 6


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("drops", [False, True])
def test_groups_lose_the_spaces_around_their_labels(dtype, drops):
    frame = KIDNEY.assign(age=KIDNEY["age"].mask(drops & (KIDNEY.index < 2)))
    sex = frame["sex"].astype(object)
    spaced = frame.assign(sex=sex.mask(EVERY_OTHER, sex + " ").astype(dtype))
    found, clean = (kidney(each).fit_groups("sex").params for each in (spaced, frame))
    assert list(found.index) == ["female", "male"]
    np.testing.assert_allclose(found, clean)


USES = {
    "frailty": lambda ids: kidney(frailty=ids).loglike([5.0, 0.0, 1.0, 0.5]),
    "groups": lambda ids: kidney().fit(cov_type="cluster", cov_kwds={"groups": ids}).bse,
    "by": lambda ids: kidney().fit_groups(ids.str.replace(r"\d", "", regex=True)).params,
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_every_column_of_labels_follows_the_rule_of_the_formulas(use):
    np.testing.assert_allclose(use(IDS.mask(EVERY_OTHER, " " + IDS)), use(IDS))
    respelt = IDS.mask(EVERY_OTHER, IDS.str.lower())
    with pytest.warns(UserWarning, match="differ only in spelling.*category"):
        use(respelt)
    with pytest.raises(DataError, match=r"missing|No complete row"):
        use(IDS.str[:0])


def test_a_categorical_declares_that_its_spellings_differ():
    respelt = IDS.mask(EVERY_OTHER, IDS.str.lower())
    with pytest.warns(UserWarning, match="differ only in spelling"):
        kidney(unit_id=respelt)
    assert kidney(unit_id=respelt.astype("category")).nobs == len(KIDNEY)


@pytest.mark.parametrize(
    "status",
    [
        KIDNEY["status"] + 1,
        KIDNEY["status"].to_numpy(),
        KIDNEY[["status"]].to_numpy(bool),
        KIDNEY["status"].tolist(),
    ],
)
def test_a_status_in_the_place_of_exog_warns(status):
    with pytest.warns(UserWarning, match=r"Weibull\(time, status=status\)"):
        Weibull(KIDNEY["days"], status)
    assert Weibull(KIDNEY["days"], status, status=1).nparams == 2


@pytest.mark.parametrize("status", ["status", KIDNEY["status"], KIDNEY["status"] == 1])
def test_a_status_in_the_place_of_subset_warns(status):
    with pytest.warns(UserWarning, match="status='status'"):
        Weibull.from_formula("days ~ 1", KIDNEY, status)


def test_status_words_in_the_place_of_exog_name_the_right_call():
    with pytest.warns(UserWarning, match="status=status"), pytest.raises(DataError):
        Weibull([1, 2, 3], ["failed", "censored", "failed"])


@pytest.mark.parametrize(
    ("keyword", "right"),
    [
        ("event", "status="),
        ("event_observed", "status="),
        ("event_col", "status="),
        ("weights", "freq_weights="),
        ("cluster_col", "cov_kwds"),
    ],
)
def test_a_keyword_of_lifelines_names_ours(keyword, right):
    with pytest.raises(TypeError, match=right):
        Weibull.from_formula("days ~ 1", KIDNEY, **{keyword: "status"})


def test_a_later_edit_of_the_frame_does_not_reach_the_model():
    frame = KIDNEY.copy()
    model = kidney(frame)
    frame.loc[EVERY_OTHER, "sex"] = "male"
    frame.loc[:, "patient"] = frame["patient"] % 3
    pd.testing.assert_frame_equal(model.fit_groups("sex").params, kidney().fit_groups("sex").params)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "patient"}}
    pd.testing.assert_series_equal(model.fit(**clustered).bse, kidney().fit(**clustered).bse)
