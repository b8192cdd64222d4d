"""A message advises a method only if the fit then accepts that method."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import survem

pytestmark = pytest.mark.filterwarnings("ignore")
KINDS = ["plain", "sampling_weights", "freq_weights", "dask"]


def model_of(cls, formula, frame, kind, **keywords):
    frame = frame.assign(w=1.5)
    if kind.endswith("weights"):
        keywords[kind] = "w"
    data = dd.from_pandas(frame, npartitions=2) if kind == "dask" else frame
    return cls.from_formula(formula, data, **keywords)


def is_accepted(call):
    try:
        call()
    except survem.DataError:
        return False
    return True


@pytest.mark.parametrize("kind", [*KINDS, "quasi"])
def test_the_extension_advises_calibration_where_it_works(kind):
    model = model_of(survem.WeibullExtension, "time ~ 1", survem.datasets.load("wang"), kind)
    fit = model.fit(method="quasi" if kind == "quasi" else "newton")
    notes = fit.summary().extra_txt
    assert "curved ridge" in notes
    works = is_accepted(lambda: fit.conf_int(0.4, "calibrated", "lower", nrep=9))
    assert ("calibrated" in notes) == works == (kind == "plain")


@pytest.mark.parametrize("kind", KINDS)
def test_too_few_failures_advise_the_bootstrap_where_it_works(kind):
    frame = pd.DataFrame({"t": [1.0, 2.5, 1.7, *[50.0] * 20], "x": np.sin(np.arange(23))})
    model = model_of(survem.WeibullCure, "t ~ x", frame.assign(s=frame.t < 50), kind, status="s")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit()
    (message,) = [str(each.message) for each in caught if "fewer terms" in str(each.message)]
    works = is_accepted(lambda: fit.bootstrap(10, rng=0))
    assert ("bootstrap()" in message) == works == (kind == "plain")


@pytest.mark.parametrize(("count", "method"), [(2, "calibrated"), (1.5, "profile")])
def test_weibayes_advises_a_bound_that_works(count, method):
    model = survem.Weibull(
        [0, 2, 5], upper=[2, 4, np.inf], freq_weights=[count] * 3, fixed={"shape": 2}
    )
    with pytest.raises(survem.DataError, match=f'method="{method}"'):
        model.weibayes()
    fit = model.fit()
    assert 0 < fit.conf_int(method=method, side="lower", nrep=99).iloc[0, 0] < fit.params["scale"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_advice_for_no_failures_states_its_condition(kind):
    frame = pd.DataFrame({"t": [3.0, 4.0, 5.0, 6.0], "s": 0})
    model = model_of(survem.Weibull, "t ~ 1", frame, kind, status="s", fixed={"shape": 2})
    with pytest.raises(survem.NoMaximumError, match="in memory, without sampling_weights"):
        model.fit()
    meets_it = kind not in ("sampling_weights", "dask")
    assert is_accepted(model.weibayes) == meets_it
    assert is_accepted(lambda: model.fit_bayes(draws=50, rng=0)) == meets_it
