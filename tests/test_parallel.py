"""Replicates on several workers."""

import contextlib
import signal
import subprocess
import sys
import time

import joblib
import pandas as pd
import psutil
import pytest
from helpers import HERE, fitted

import survem


def results(n_jobs):
    study = survem.monte_carlo(
        survem.PerturbedWeibull, [0.3, 1, 2], 60, 6, width=0.2, rng=0, n_jobs=n_jobs
    )
    return study.estimates, fitted("Weibull", "g").bootstrap(12, rng=0, n_jobs=n_jobs).params


def assert_same(found):
    for one, other in zip(found, results(1), strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_the_numbers_do_not_depend_on_the_workers():
    assert_same(results(2))


@pytest.mark.filterwarnings("ignore")
def test_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            found = results(1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert_same(found)


INTERRUPTED = """
import signal, sys, survem
signal.signal(signal.SIGINT, signal.default_int_handler)
survem.monte_carlo(survem.Weibull, [1, 2], 50, 4, rng=0, n_jobs=2)
print("started", flush=True)
try:
    survem.monte_carlo(survem.Weibull, [1, 2], 50_000, 1_000_000, rng=0, n_jobs=2)
except KeyboardInterrupt:
    print("interrupted", flush=True)
    sys.stdin.read()
"""


def processor_time(process):
    total = 0.0
    for child in process.children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            total += child.cpu_times().user
    return total


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_workers_while_the_program_lives_on():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", INTERRUPTED], cwd=HERE.parent, **pipes) as program:
        assert program.stdout.readline() == "started\n"
        process = psutil.Process(program.pid)
        idle = processor_time(process)
        while processor_time(process) < idle + 0.5 and program.poll() is None:
            time.sleep(0.1)
        program.send_signal(signal.SIGINT)
        assert program.stdout.readline() == "interrupted\n"
        before = processor_time(process)
        time.sleep(1)
        assert processor_time(process) <= before + 0.05
