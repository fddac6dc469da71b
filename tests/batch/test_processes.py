"""Workers and callers that die, and a Dask cluster on this machine."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

from pyjabba import BatchError, ConvergenceWarning, InputError, SamplerError, fit_many
from pyjabba.results import workers as executors
from pyjabba.results import workers as pool

# It has no __main__ guard. Inputs from 4 on note their worker and wait for the file "go".
SCRIPT = """
import os, time
import pyjabba as jb

def square(x):
    if x >= 4:
        open(f"{os.getpid()}.pid", "w").close()
        while not os.path.exists("go"):
            time.sleep(0.02)
    return x * x

fits = jb.fit_many(range(8), estimator=square, cores=2, output_dir="out", verbose=False)
print(fits, sum(fits.values()))
"""


def test_a_killed_worker_is_replaced_and_a_fit_that_kills_two_fails_alone(tmp_path):
    def die(x):
        with (tmp_path / x).open("a") as attempts:
            attempts.write("x")
        if x == "always" or (x == "once" and (tmp_path / x).read_text() == "x"):
            psutil.Process().kill()
        return x

    inputs = {x: x for x in ("a", "once", "always", "b")}
    with pytest.raises(BatchError, match=r"'always' \(seed 123\).*worker process died") as caught:
        fit_many(inputs, estimator=die, cores=2, verbose=False)
    assert list(caught.value.fits) == ["a", "once", "b"]
    assert [len((tmp_path / x).read_text()) for x in inputs] == [1, 2, 2, 1]


def test_the_death_of_a_worker_is_noticed_after_an_idle_spell(monkeypatch):
    monkeypatch.setattr(pool, "_IDLE_SECONDS", 0.1)
    monkeypatch.setattr(pool, "_idle", [])
    with pool.LocalPool(1) as workers:
        first = workers.submit(os.getpid).result()
        wait_until(lambda: not psutil.pid_exists(first))
        with pytest.raises(SamplerError, match="worker process died"):
            workers.submit(lambda: psutil.Process().kill()).result(timeout=60)


def test_a_worker_that_dies_while_it_returns_a_long_result_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "_idle", [])

    class Fuse:
        def __reduce__(self):
            if not (tmp_path / "lit").exists():
                (tmp_path / "lit").touch()
                threading.Timer(0.1, psutil.Process().kill).start()
            return int, ()

    with pool.LocalPool(1) as workers:
        long, _ = workers.submit(lambda: (bytes(10**8), Fuse())).result(timeout=120)
    assert len(long) == 10**8


def test_workers_follow_the_caller_to_another_folder(tmp_path, monkeypatch):
    for folder in (Path.cwd(), tmp_path):
        monkeypatch.chdir(folder)
        fits = fit_many(range(2), estimator=lambda _: Path.cwd(), cores=2, verbose=False)
        assert set(fits.values()) == {folder.resolve()}


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_script_leaves_no_workers_and_resumes(tmp_path, stop):
    # A shell starts background jobs with SIGINT ignored, which a child would inherit.
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    (tmp_path / "script.py").write_text(heed + SCRIPT)
    command = [sys.executable, "script.py"]
    place = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}}
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **place) as caller:
        try:
            wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
            wait_until(lambda: len(list(tmp_path.glob("out/[!.]*.json"))) == 4)
            caller.send_signal(getattr(signal, stop))
            assert caller.wait(240) != 0
        finally:
            caller.kill()
    wait_until(lambda: all(is_gone(int(path.stem)) for path in tmp_path.glob("*.pid")))
    if stop == "SIGKILL":
        (tmp_path / "go").touch()
        (tmp_path / "script.py").write_text(SCRIPT.replace("cores=2", "cores=1"))
        rerun = subprocess.run(command, capture_output=True, text=True, check=True, **place)
        assert rerun.stdout == "<Fits: 8 finished (4 resumed), 0 failed> 140\n"


def test_an_executor_that_breaks_midway_keeps_what_it_finished():
    with ThreadPoolExecutor(1) as thread:

        def inputs():
            yield 1
            thread.shutdown()
            yield 2

        with pytest.raises(BatchError, match="1 of 2") as caught:
            fit_many(inputs(), estimator=abs, executor=thread, verbose=False)
    assert dict(caught.value.fits) == {0: 1}


dask_clock = pytest.mark.not_in_wine("Dask waits for ever for a clock that ticks as Windows's does")


@dask_clock
def test_a_dask_cluster_gives_the_same_fits_with_their_warnings_and_failures(example_input):
    distributed = pytest.importorskip("distributed")
    inputs = [example_input, example_input.peeled(1)]
    short = {"ni": 60, "nb": 20, "nt": 1, "verbose": False}
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**loopback, threads_per_worker=2) as cluster,
        executors.scheduler_client(cluster.scheduler_address) as client,
    ):
        with pytest.warns(ConvergenceWarning, match="Fit [01]: "):
            there = fit_many(inputs, executor=client, **short)
        with pytest.raises(BatchError, match="1 of 9") as caught:
            fit_many(range(9), estimator=lambda x: 1 / x, executor=client, verbose=False)
        assert client.status == "running"
    assert len(caught.value.fits) == 8
    with pytest.warns(ConvergenceWarning):
        here = fit_many(inputs, cores=1, **short)
    for name, fit in here.items():
        np.testing.assert_array_equal(there[name].draws["P"], fit.draws["P"])


def test_no_scheduler_means_the_local_pool():
    with executors.scheduler_client(None) as executor:
        assert executor is None


@dask_clock
def test_a_scheduler_that_cannot_be_reached_is_explained(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_CONNECTION_SECONDS", 0.2)
    with socket.socket() as deaf:  # our own port, on which nothing listens
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask"), executors.scheduler_client(address):
            pass


@pytest.mark.parametrize(("address", "message"), [(" ", "is empty"), ("x", "needs Dask")])
def test_an_empty_address_or_missing_dask_is_explained(monkeypatch, address, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=message), executors.scheduler_client(address):
        pass
