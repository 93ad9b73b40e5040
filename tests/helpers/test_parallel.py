import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import joblib
import numpy as np
import pytest
from support.helpers import FIXED
from threadpoolctl import threadpool_info

import crcfast
from crcfast import simulate
from crcfast.helpers.threads import thread_count
from crcfast.helpers.workers import Workers

SEARCH = crcfast.Paper(cv=crcfast.CrossValidation(repeats=3))
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def everything(method, periods=1, **options):
    result = crcfast.fit(simulate.draw("b", 500, periods=periods), method=method, n_boot=7, **options)
    return result.tidy().to_numpy().tobytes() + result.cv.score.tobytes()


@pytest.mark.parametrize(("method", "periods"), [("adaptive", 2), (SEARCH, 1), (SEARCH, 2)])
def test_threads_and_workers_change_no_bit(method, periods):
    settings = ({"n_threads": 1}, {"n_threads": 2}, {"n_jobs": 2}, {"n_jobs": 3})
    assert len({everything(method, periods, **options) for options in settings}) == 1


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing", "sequential"])
def test_every_joblib_backend(backend):
    method = replace(SEARCH, weight=lambda u: 1 / (1 + u * u))
    with joblib.parallel_config(backend=backend):
        shared = everything("adaptive", n_jobs=2), everything(method, n_jobs=2)
    assert shared == (everything("adaptive"), everything(method))


def test_concurrent_fits_agree_and_restore_blas():
    methods = ["adaptive", SEARCH] * 3
    expected, pools = list(map(everything, methods)), threadpool_info()
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(everything, methods)) == expected
    assert threadpool_info() == pools


def test_progress_bar(capsys):
    crcfast.fit(simulate.draw("a", 300), method=FIXED, n_boot=3, progress=True)
    assert "bootstrap" in capsys.readouterr().err
    crcfast.fit(simulate.draw("a", 300), method=FIXED, n_boot=3)
    assert capsys.readouterr().err == ""


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=True).stdout


@posix_only
def test_fit_after_fork():
    code = """
import os, signal, crcfast
panel, method = crcfast.simulate.draw("a", 60_000), crcfast.Paper(bandwidth=0.3, sieve_dim=3)
before = crcfast.fit(panel, method=method, n_threads=2).mean()
if os.fork() == 0:
    signal.alarm(60)
    os._exit(crcfast.fit(panel, method=method, n_threads=2).mean() != before)
print(os.wait()[1])
"""
    assert python(code).strip() == "0"


@pytest.mark.skipif(sys.platform != "linux", reason="needs GNU OpenMP")
def test_fork_after_a_bare_import_when_another_library_used_openmp():
    code = """
import ctypes, os, signal, crcfast
idle = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
ctypes.CDLL("libgomp.so.1").GOMP_parallel(idle, None, 2, 0)
if os.fork() == 0:
    signal.alarm(60)
    crcfast.fit(crcfast.simulate.draw("a", 60_000), n_threads=2)
    os._exit(0)
print(os.wait()[1])
"""
    assert python(code).strip() == "0"


@posix_only
def test_ctrl_c_interrupts_a_kernel():
    """One kernel call that would run for many minutes."""
    code = """
import os, signal, threading, numpy as np
from crcfast import kernels
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.random.default_rng(0).normal(size=20_000)
threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    kernels.regression_cf(x, x, np.arange(2000), neighbors=9000)
except KeyboardInterrupt:
    print("stopped")
"""
    assert python(code).strip() == "stopped"


def test_import_is_light_and_changes_nothing():
    code = """
import os, sys, warnings, numpy as np, scipy.linalg
state = lambda: (dict(os.environ), list(warnings.filters), np.geterr(), np.float64(1e-310) * 2)
before = state()
import crcfast
crcfast.fit, crcfast.Panel, crcfast.kernels
assert state() == before
print(sorted({"pandas", "matplotlib", "pyarrow", "joblib", "scipy.stats", "scipy.optimize"} & set(sys.modules)))
"""
    assert python(code).strip() == "[]"


class Payload:
    """Leaves a mark each time that a process unpickles it."""

    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.folder / str(os.getpid()), "a") as marks:
            marks.write("x")


def report_threads(payload, item):
    return thread_count()


def test_data_goes_to_each_worker_once_without_extra_threads(tmp_path):
    counts = Workers(2).map(partial(report_threads, Payload(tmp_path)), range(40), "")
    assert sum(len(path.read_text()) for path in tmp_path.iterdir()) == 2
    assert max(counts) <= max(1, thread_count() // 2)


@posix_only
def test_dask_cluster_survives_a_killed_worker():
    from distributed import Client, LocalCluster

    panel = simulate.draw("b", 1000)
    expected = crcfast.fit(panel, n_boot=400).tidy()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        victim, killed = next(iter(client.run(os.getpid).items())), threading.Event()

        def kill_when_busy():
            deadline = time.monotonic() + 60
            while time.monotonic() < deadline and not client.processing().get(victim[0]):
                time.sleep(0.02)
            if client.processing().get(victim[0]):
                os.kill(victim[1], signal.SIGKILL)
                killed.set()

        serial = everything(SEARCH), crcfast.study("a", n=300, replications=3).summary()
        with joblib.parallel_config(backend="dask"):
            assert (
                everything(SEARCH, n_jobs=2),
                crcfast.study("a", n=300, replications=3, n_jobs=2).summary(),
            ) == serial
            (killer := threading.Thread(target=kill_when_busy)).start()
            result = crcfast.fit(panel, n_boot=400, n_jobs=2)
            killer.join()
    assert killed.is_set()
    assert result.tidy().equals(expected)


@pytest.mark.parametrize("waves", [4, 20])
def test_a_dask_frame_that_is_partitioned_by_unit_is_scored_as_in_one_process(waves):
    import dask.dataframe as dd
    import pandas as pd
    from distributed import Client, LocalCluster

    rng, n = np.random.default_rng(0), 1500
    unit, week = np.divmod(np.arange(n * waves), waves)
    x = rng.normal(size=len(unit))
    y = np.sin(week) + x * rng.normal(1, 0.5, n)[unit] + rng.normal(size=len(unit))
    table = pd.DataFrame({"id": unit, "week": week, "x": x, "y": y}).sample(frac=0.9, random_state=0)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        frame = dd.from_pandas(table, npartitions=5).shuffle("id")
        sample = frame[frame.id % 3 == 0].compute()
        if waves == 4:
            result = crcfast.fit(crcfast.Panel.from_long(sample, y="y", x="x", id="id", time="week"), method="mixture")
        else:
            result = crcfast.regress("y ~ 1 | id[x] + week", sample, time="week")
        scored = frame.map_partitions(result.unit_slopes, meta=result.unit_slopes(sample)).compute()
    assert len(scored) == n
    pd.testing.assert_frame_equal(scored.sort_index(), result.unit_slopes(table), rtol=1e-9)
