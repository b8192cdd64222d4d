"""What a model sends to a cluster, and what it notices between one pass and the next."""

import threading

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
from distributed import Client, LocalCluster

import survem
from survem import DataError


def units(size=60):
    rng = np.random.default_rng(0)
    time = 1 + rng.weibull(1.5, size)
    columns = {
        "t": time,
        "u": time + rng.random(size),
        "e": rng.random(size),
        "limit": time + 2,
        "n": rng.integers(1, 4, size),
        "x": rng.normal(size=size),
        "balanced": np.resize([-1.0, 1.0], size),
        "shift": rng.normal(size=size) / 9,
        "cluster": np.resize(["a", "b", "c"], size),
    }
    return pd.DataFrame(columns)


def local_cluster(processes):
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(host="127.0.0.1", protocol="tcp", processes=processes, **options)


def test_only_the_variables_in_use_are_sent():
    formula = "t ~ C(cluster) + bs(x, df=size) + I(shift.clip(0) * (cluster != 'lock'))"
    with local_cluster(processes=False) as cluster, Client(cluster):
        unpicklable = dict.fromkeys(["lock", "df", "clip", "drop", "C"], threading.Lock())
        scope = patsy.EvalEnvironment([unpicklable | {"cluster": cluster, "size": 3}])
        frame = dd.from_pandas(units(), npartitions=2)
        found = survem.Weibull.from_formula(formula, frame, eval_env=scope)
        with pytest.raises(DataError, match=r"'lock' is no column .* cannot be sent"):
            survem.Weibull.from_formula("t ~ C(lock)", frame, eval_env=scope)
        expected = survem.Weibull.from_formula(formula, units(), eval_env=scope).fit()
        np.testing.assert_allclose(found.loglike(expected.params), expected.llf, rtol=1e-12)


def test_a_dask_variable_in_an_expression_is_refused():
    frame = dd.from_pandas(units(), npartitions=2)
    with pytest.raises(DataError, match="'frame' is a Dask object"):
        survem.Weibull.from_formula("t ~ frame.x", frame)


@pytest.mark.exhaustive
def test_a_fit_after_a_restart():
    expected = survem.Weibull.from_formula("t ~ x", units()).fit()
    with local_cluster(processes=True) as cluster, Client(cluster) as client:
        model = survem.Weibull.from_formula("t ~ x", dd.from_pandas(units(), npartitions=2))
        before = model.fit()
        client.restart()
        np.testing.assert_allclose(model.fit().params, expected.params, rtol=1e-8)
        client.restart()
        np.testing.assert_allclose(before.llnull, expected.llnull, rtol=1e-8)
        np.testing.assert_allclose(before.resid.compute(), expected.resid, rtol=1e-7)
    np.testing.assert_allclose(model.fit().params, expected.params, rtol=1e-8)
