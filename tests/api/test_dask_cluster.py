"""What a model sends to a cluster, and what it notices between one pass and the next."""

import threading

import dask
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


def test_dask_variables_in_an_expression():
    frame = dd.from_pandas(units(), npartitions=2)
    mean = frame["x"].mean()  # noqa: F841
    found = survem.Weibull.from_formula("t ~ I(x - mean)", frame)
    expected = survem.Weibull.from_formula("t ~ center(x)", units())
    np.testing.assert_allclose(found.loglike([0, 1, 1]), expected.loglike([0, 1, 1]), rtol=1e-12)
    with pytest.raises(DataError, match="'frame' is a Dask Series or frame"):
        survem.Weibull.from_formula("t ~ frame.x", frame)


def restart(client):
    client.restart(timeout=300)
    # Without a worker, a fit would wait for ever.
    client.wait_for_workers(1, timeout=120)


@pytest.mark.exhaustive
def test_a_fit_after_a_restart():
    expected = survem.Weibull.from_formula("t ~ x", units()).fit()
    with local_cluster(processes=True) as cluster, Client(cluster) as client:
        model = survem.Weibull.from_formula("t ~ x", dd.from_pandas(units(), npartitions=2))
        before = model.fit()
        restart(client)
        np.testing.assert_allclose(model.fit().params, expected.params, rtol=1e-8)
        restart(client)
        np.testing.assert_allclose(before.llnull, expected.llnull, rtol=1e-8)
        np.testing.assert_allclose(before.resid.compute(), expected.resid, rtol=1e-7)
    np.testing.assert_allclose(model.fit().params, expected.params, rtol=1e-8)


class TestChangedRows:
    @pytest.fixture
    def stored(self):
        """Rows that each pass reads again, as it would a file."""
        with dask.config.set(scheduler="sync"):
            yield {"rows": units()}

    def model(self, stored, cls=survem.Weibull, **keywords):
        frame = dd.from_delayed([dask.delayed(lambda: stored["rows"])()], units()[:0])
        keywords |= {"upper": "u", "entry": "e", "right_truncation": "limit", "freq_weights": "n"}
        return cls.from_formula("t ~ x + balanced", frame, missing="raise", **keywords)

    @pytest.mark.parametrize("name", list(units()))
    def test_two_values_that_change_places(self, stored, name):
        stored["rows"].loc[1, ["t", "u", "limit", "n"]] = stored["rows"].loc[0, "t"] + 1e-3, 8, 9, 5
        stored["rows"].loc[0, ["u", "limit"]] = 7, 10
        model = self.model(stored, offset="shift", formulas={"shape": "cluster"})
        params = [0, 0, 0, 0, 0, 0]
        assert np.isfinite(model.loglike(params))
        stored["rows"].loc[[0, 1], name] = stored["rows"].loc[[1, 0], name].to_numpy()
        with pytest.raises(DataError, match="no longer has the rows"):
            model.loglike(params)

    @pytest.mark.parametrize(
        "change",
        [
            lambda rows: rows.assign(x=-rows["x"]),
            lambda rows: rows.assign(balanced=-rows["balanced"]),
            lambda rows: rows.assign(t=-rows["t"]),
            lambda rows: rows.assign(e=rows["e"] * 0.999),
            lambda rows: rows.assign(u=rows["u"] * 1.001),
            lambda rows: rows.assign(x=rows["x"].mask(rows.index == 3)),
            lambda rows: rows.assign(cluster=rows["cluster"].replace("a", "d")),
            lambda rows: rows.assign(cluster=rows["cluster"].replace({"a": "b", "b": "a"})),
            lambda rows: rows[1:],
        ],
    )
    def test_other_changes(self, stored, change):
        model = self.model(stored, survem.CompetingRisks, cause="cluster")
        stored["rows"] = change(stored["rows"])
        with pytest.raises(DataError, match="no longer has the rows"):
            model.loglike(np.ones(len(model.exog_names)))

    @pytest.mark.parametrize("label", ["d", None])
    def test_a_lazy_result_meets_a_new_level_or_an_empty_cell(self, stored, label):
        model = self.model(stored, formulas={"shape": "cluster"})
        stored["rows"].loc[30, "cluster"] = label
        with pytest.raises(DataError, match="no longer has the rows"):
            model.loglikeobs(np.zeros(6)).compute()

    def test_another_order_and_rounding_are_no_change(self, stored):
        model, params = self.model(stored), [0, 0, 0, 1]
        before = model.loglike(params)
        stored["rows"] = stored["rows"][::-1].assign(x=lambda rows: rows["x"] / 3 * 3 + 1e-16)
        np.testing.assert_allclose(model.loglike(params), before, rtol=1e-12)
