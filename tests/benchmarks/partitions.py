"""Fit a regression from Parquet files, on workers that together cannot hold it.

Run as ``python tests/benchmarks/partitions.py FOLDER [millions of rows]``. The files are written to
the folder unless they are there, and 50 million rows take 4.7 GB.
"""

import pickle
import sys
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
from common import FORMULA, SLOPES, duration, regression_frame
from distributed import Client, LocalCluster

import survem

ROWS_PER_FILE, MEMORY_LIMIT = 500_000, 1.5e9


def write_files(folder, count):
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(count):
        if not (path := folder / f"part.{number}.parquet").exists():
            regression_frame(ROWS_PER_FILE, seed=number).to_parquet(path, index=False)
    return [str(folder / f"part.{number}.parquet") for number in range(count)]


class Watched(Client):
    """Notes the size of all that comes back from the workers."""

    def gather(self, *args, **kwargs):
        result = super().gather(*args, **kwargs)
        self.returned.append(len(pickle.dumps(result)))
        return result


def fit_on(files, n_workers):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    cluster = LocalCluster(n_workers=n_workers, memory_limit=MEMORY_LIMIT, **options)
    with cluster, Watched(cluster) as client:
        client.returned = []
        began = time.perf_counter()
        model = survem.Weibull.from_formula(FORMULA, dd.read_parquet(files), status="status")
        reading, passes_to_read = time.perf_counter() - began, len(client.returned)
        fit = model.fit()
        seconds = time.perf_counter() - began
        assert np.all(np.abs(fit.params - [2, *SLOPES, 1.5]) < 5 * fit.bse)
        cells = [
            duration(seconds),
            duration(reading),
            f"{passes_to_read} + 1 + {fit.mle_retvals['evaluations']:.0f}",
            f"{client.returned[-1]:,}",
            f"{max(client.returned):,}",
        ]
    return seconds, cells, fit.params


if __name__ == "__main__":
    rows = 1e6 * float(sys.argv[2] if sys.argv[2:] else 50)
    files = write_files(Path(sys.argv[1]), int(rows // ROWS_PER_FILE))
    heads = "Workers | Time | Of which reading | Passes | Bytes per pass | Most bytes | Speed-up"
    print(f"| {heads} |\n" + "|---" * 7 + "|")
    runs = []
    for n_workers in (1, 2):
        runs.append(fit_on(files, n_workers))
        speed_up = runs[0][0] / runs[-1][0]
        print(f"| {n_workers} | {' | '.join(runs[-1][1])} | {speed_up:.2f} |", flush=True)
    assert runs[0][2].equals(runs[1][2])
