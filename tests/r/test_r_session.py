"""R through rpy2: in a child process, and live."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from r_compat.errors import RError, RUnavailableError
from r_compat.session import requirements
from r_compat.session.child import run_r

PROJECT = Path(__file__).parents[2]


@pytest.fixture
def call(rpy2, tmp_path):
    def run(source, packages=(), **arguments):
        (tmp_path / "task.R").write_text(source)
        return run_r(tmp_path / "task.R", arguments, packages)

    return run


def test_values_and_warnings_cross_as_data_from_a_thread(call):
    text = '"); stop("ran") # é `x` \\'
    catch = pd.DataFrame({text: pd.array([1, None], "Int64")})
    source = "function(catch, text) { warning(text); list(catch, sum(is.na(catch))) }"
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(call, source, catch=catch, text=text).result()
    assert reply.warnings == (text,)
    np.testing.assert_array_equal(reply.value[0][text], [1, np.nan])
    assert reply.value[1] == [1]


def test_peak_memory_is_the_childs_own(call):
    ballast = np.ones(50_000_000)  # 400 MB here must not count
    reply = call("function() { x <- rep(1, 1e7); NULL }")
    assert 80e6 < reply.peak_memory < ballast.nbytes


def test_errors_come_back_with_their_warnings(call):
    with pytest.raises(RError, match="R stopped: no catch It also warned: careful"):
        call('function() { warning("careful"); stop("no\\ncatch") }')


def test_an_r_that_dies_is_reported(call):
    with pytest.raises(RError, match="ended unexpectedly, with status 3: last words"):
        call('function() { cat("last words"); quit("no", 3) }')


def test_a_missing_package_is_named(call):
    with pytest.raises(RUnavailableError, match="cannot load the package absent"):
        call("function() 1", packages=["stats", "absent"])


@pytest.mark.parametrize(
    ("variable", "advice"), [("R_HOME", "R_HOME is set to .* holds no R"), ("PATH", "Install R")]
)
def test_no_r_says_what_to_install(monkeypatch, tmp_path, variable, advice):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv(variable, str(tmp_path))
    with pytest.raises(RUnavailableError, match=advice):
        run_r(tmp_path / "task.R")


OLD_RPY2 = {"rpy2": (3, 5, 17)}
NEW_RPY2 = {"rpy2": (3, 6, 9), "rpy2-rinterface": (3, 6, 7), "rpy2-robjects": (3, 6, 6)}


@pytest.mark.parametrize(
    ("r", "installed", "cause", "wanted"),
    [
        ((4, 2), NEW_RPY2, "need R 4.5, and this is R 4.2", "rpy2==3.5.17"),
        ((4, 6), OLD_RPY2, "R 4.6 needs rpy2 3.6.7", "rpy2>=3.6.7"),
        ((4, 6), NEW_RPY2 | {"rpy2-rinterface": (3, 6, 2)}, "R 4.6 needs", "rpy2>=3.6.7"),
        ((4, 4), NEW_RPY2 | OLD_RPY2, "installed over each other", "rpy2==3.5.17"),
        ((4, 2), {"rpy2": (3, 4, 5)}, "3.5.17 or later", "rpy2==3.5.17"),
        ((4, 2), OLD_RPY2, None, "rpy2==3.5.17"),
        ((4, 5), OLD_RPY2, None, "rpy2>=3.6.7"),
        ((4, 6), NEW_RPY2, None, "rpy2>=3.6.7"),
    ],
)
def test_each_mismatch_of_r_and_rpy2_has_its_cure(monkeypatch, r, installed, cause, wanted):
    monkeypatch.setattr(requirements, "r_version", lambda: r)
    monkeypatch.setattr(requirements, "rpy2_versions", lambda: installed)
    failure = str(requirements.load_failure("no symbol"))
    assert (cause or "built for another R") in failure
    assert f"pip uninstall -y {' '.join(installed)}`" in failure
    assert f'--no-cache-dir "{wanted}' in failure
    assert (requirements.rpy2_caution() is None) == (cause is None)


def test_a_c_library_that_is_too_old_is_named():
    assert "same conda environment" in str(requirements.load_failure("`CXXABI_1.3.15' not found"))


def test_the_versions_are_those_that_run(call):
    running = call("function() unlist(getRversion())[1:2]").value
    assert requirements.r_version() == tuple(running)
    assert requirements.rpy2_versions()["rpy2"] >= (3, 5, 17)


def test_the_child_has_no_input_to_wait_on(call):
    assert call('function() length(readLines("stdin"))').value == [0]


def _wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
def test_r_does_not_outlive_its_parent(rpy2, tmp_path, ending):
    (tmp_path / "task.R").write_text("function(mark) { file.create(mark); repeat {} }")
    # A script as users write it, with no __main__ guard.
    (tmp_path / "script.py").write_text(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from pathlib import Path\n"
        "from r_compat.session.child import run_r\n"
        "run_r(Path('task.R'), {'mark': str(Path('running').resolve())})"
    )
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    environment = os.environ | {"TMPDIR": str(scratch), "PYTHONPATH": str(PROJECT)}
    command = [sys.executable, "script.py"]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE) as parent:
        try:
            _wait_until(lambda: (tmp_path / "running").exists() or parent.poll() is not None)
            (child,) = psutil.Process(parent.pid).children()
        finally:
            parent.send_signal(signal.Signals[ending])
        complaint = parent.communicate()[1].decode()
    assert ("KeyboardInterrupt" in complaint) == (ending == "SIGINT")
    _wait_until(lambda: _has_ended(child))
    assert not list(scratch.iterdir())


def _has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
