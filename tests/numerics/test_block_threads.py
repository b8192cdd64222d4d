"""Sums over many rows, on threads."""

import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import skip_unless_numpy_repeats_itself
from threadpoolctl import threadpool_info, threadpool_limits

import survem
from survem._numerics import threads

MANY = 70_000


@pytest.fixture
def cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    # The test runner's own workers are no reason to hold back.
    monkeypatch.setattr(threads.multiprocessing, "parent_process", lambda: None)
    with threadpool_limits(8):
        yield lambda count: monkeypatch.setattr(threads, "_cores", lambda: count)


def whereabouts(_=None):
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return threading.current_thread().name, min(blas, default=1)


def threads_in_use():
    return {name for name, _ in threads.in_order(whereabouts, range(4), MANY)}


@pytest.mark.parametrize("method", ["newton", "em"])
def test_results_do_not_depend_on_the_number_of_threads(cores, method):
    skip_unless_numpy_repeats_itself()
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(MANY, 3)), columns=list("abc"))
    frame["time"] = np.exp(0.3 * frame["a"]) * rng.weibull(1.5, MANY)
    frame["status"] = rng.random(MANY) < 0.9
    fits = []
    for count in (1, 2, 3):
        cores(count)
        model = survem.Weibull.from_formula("time ~ a + b + c", frame, status="status")
        fits.append(model.fit(method))
    for fit in fits[1:]:
        assert fit.llf == fits[0].llf
        assert fit.params.equals(fits[0].params)
        assert fit.cov_params().equals(fits[0].cov_params())


def test_blas_has_one_thread_meanwhile_and_gets_its_own_back(cores):
    cores(2)
    with threadpool_limits(2):
        before = whereabouts()
        seen = list(threads.in_order(whereabouts, range(4), MANY))
        assert whereabouts() == before
    assert all(name.startswith("survem") and blas == 1 for name, blas in seen)


def test_omp_num_threads_is_the_most(cores, monkeypatch):
    cores(4)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads_in_use() == {"MainThread"}


def test_threadpool_limits_is_the_most(cores):
    cores(4)
    with threadpool_limits(1):
        assert threads_in_use() == {"MainThread"}
    assert threads.thread_count() == 4


def test_a_worker_starts_no_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(threads, "_cores", lambda: 2)
    in_threads = joblib.Parallel(2, backend="threading")([joblib.delayed(threads_in_use)()] * 2)
    assert not any(name.startswith("survem") for name in set().union(*in_threads))
    assert joblib.Parallel(2)([joblib.delayed(threads.thread_count)()] * 2) == [1, 1]
