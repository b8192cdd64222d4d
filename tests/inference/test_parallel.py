"""Replicates on several workers."""

import contextlib
import os
import pickletools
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


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading", "sequential"])
def test_the_numbers_do_not_depend_on_the_workers(backend):
    with joblib.parallel_config(backend=backend):
        found = results(2)
    assert_same(found)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_every_kind_of_replicate_under_multiprocessing():
    def answers(n_jobs):
        fit, null = fitted("WeibullCure", "x"), fitted("WeibullCure")
        study = survem.monte_carlo(
            survem.Weibull, [1, 2], 20, 2, rng=0, n_jobs=n_jobs, intervals="bca", n_bootstrap=3
        )
        return [
            fitted("MarshallOlkin").gof(3, rng=0, n_jobs=n_jobs),
            fit.compare_lr_test(null, method="bootstrap", nrep=3, n_jobs=n_jobs),
            fit.bootstrap(3, "case", rng=0, n_jobs=n_jobs).params.to_dict(),
            study.table.to_csv(),
        ]

    with joblib.parallel_config(backend="multiprocessing"):
        found = answers(2)
    assert found == answers(1)


SCRIPT = """
import pickle, sys, joblib, numpy as np, survem

class Rayleigh(survem.Family):
    parameters, survival = ("scale",), "exp(-(t/scale)^2)"
    def log_hazard(self, log_time, log_scale):
        return np.log(2) + log_time - 2 * log_scale
    def log_cumhazard(self, log_time, log_scale):
        return 2 * (log_time - log_scale)

class Mine(survem.LifetimeModel):
    family = Rayleigh()

def kelvin(celsius):
    return celsius + 273.15

frame, new = survem.datasets.load("capacitor"), {"temp_c": [175]}
model = Mine.from_formula("hours ~ kelvin(temp_c)", frame, status="status")
known = survem.Weibull.from_formula("hours ~ temp_c", frame, status="status", fixed={"shape": 2})
expected = known.fit().predict(new)
with joblib.Parallel(2) as workers:
    fits = workers(joblib.delayed(model.fit)(method) for method in ("em", "newton"))
    found = workers(joblib.delayed(lambda fit: fit.predict(new))(fit) for fit in fits)
assert all(type(fit.model) is Mine for fit in fits)
np.testing.assert_allclose(found, [expected] * 2, rtol=1e-6)
assert fits[0].bootstrap(4, rng=0, n_jobs=2).params.equals(fits[0].bootstrap(4, rng=0).params)

fits[0].save(sys.argv[1] + "/saved")
with open(sys.argv[1] + "/pickled", "wb") as file:
    pickle.dump(fits[0], file)
for name in ("/saved", "/pickled"):
    np.testing.assert_allclose(survem.load(sys.argv[1] + name).predict(new), expected, rtol=1e-6)
"""


def test_what_a_script_defines_reaches_its_workers_and_is_saved_by_name(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], cwd=HERE.parent, check=True)
    opcodes = list(pickletools.genops((tmp_path / "saved").read_bytes()))
    assert [text for _, text, _ in opcodes if isinstance(text, str)] == ["survem", "load"]
    for name in ("saved", "pickled"):
        with pytest.raises(survem.DataError, match="Define or import it first"):
            survem.load(tmp_path / name)


@pytest.mark.filterwarnings("ignore")
class TestOnADaskCluster:
    @pytest.fixture(scope="class")
    @classmethod
    def client(cls):
        from distributed import Client, LocalCluster

        cluster = LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        )
        with cluster, Client(cluster) as client:
            yield client

    def test_replicates(self, client):
        with joblib.parallel_config(backend="dask"):
            found = results(1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
        assert_same(found)

    @pytest.mark.exhaustive
    def test_a_worker_that_dies_in_mid_fit_changes_nothing(self, client, tmp_path):
        import dask.dataframe as dd

        def die_if_told(rows):
            with contextlib.suppress(FileNotFoundError):
                (tmp_path / "die").rename(tmp_path / "died")
                os._exit(1)
            return rows

        def tell_once(_):
            if not (tmp_path / "died").exists():
                (tmp_path / "die").touch()

        frame = survem.datasets.load("gbsg")
        spread = dd.from_pandas(frame, npartitions=3).map_partitions(die_if_told)
        options = {"cov_type": "cluster", "cov_kwds": {"groups": "age"}}
        found, expected = (
            survem.Weibull.from_formula("days ~ center(age) + C(grade)", rows, status="status").fit(
                start_params={"shape": 1}, callback=callback, **options
            )
            for rows, callback in ((spread, tell_once), (frame, None))
        )
        assert (tmp_path / "died").exists()
        assert found.mle_retvals["iterations"] == expected.mle_retvals["iterations"] > 1
        pd.testing.assert_frame_equal(found.cov_params(), expected.cov_params(), rtol=1e-8, atol=0)
        for read in (lambda fit: fit.params, lambda fit: fit.predict(spread).compute()):
            pd.testing.assert_series_equal(read(found), read(expected), rtol=1e-8, atol=0)
        pd.testing.assert_series_equal(found.resid.compute(), expected.resid, rtol=1e-8)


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
