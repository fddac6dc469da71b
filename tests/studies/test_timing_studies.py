"""The studies that are timed against R JABBA pass neither without it nor when they are slow."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from validation.reference import ReferenceMissing
from validation.studies import first_run, speed, whole_job


@pytest.mark.parametrize("study", [speed, whole_job])
def test_there_is_no_result_without_r(study, tmp_path, monkeypatch):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    with pytest.raises(ReferenceMissing, match="runs R JABBA"):
        study.run(quick=True)


@pytest.mark.parametrize("fault", [{}, {"wall s": 5.5}, {"ESS": 50}, {"peak MB": 700}])
def test_the_whole_job_misses_on_any_fault(fault, monkeypatch):
    theirs = {"wall s": 100, "ESS": 100, "peak MB": 1000}
    sides = {"R JABBA": theirs, "pyjabba": {"wall s": 3, "ESS": 2000, "peak MB": 500} | fault}
    rows = {(part, name): row for part in ("script", "job") for name, row in sides.items()}
    monkeypatch.setattr(whole_job, "require_r_jabba", lambda: None)
    monkeypatch.setattr(whole_job, "_measure", lambda quick: (pd.DataFrame(rows).T, 0))
    assert whole_job.run(quick=False) == (not fault)


@pytest.mark.skipif(sys.platform != "linux", reason="the study runs on Linux")
def test_laps_are_read_from_a_process_and_its_failure_is_raised(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lap, end = whole_job.timed_laps(["sh", "-c", "echo other; echo LAP"])
    assert (set(lap), set(end)) == ({"wall s", "CPU s"}, {"wall s", "CPU s", "peak MB"})
    with pytest.raises(RuntimeError, match="no such stock"):
        whole_job.timed_laps(["sh", "-c", "echo no such stock >&2; exit 1"])


@pytest.mark.skipif(sys.platform != "linux", reason="the study runs on Linux")
def test_a_process_stands_still_during_the_other_sides_turn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(whole_job, "_SECONDS_A_TURN", 0.01)
    states = []

    def look():
        time.sleep(0.1)  # for the signal to arrive
        children = psutil.Process().children()
        states.extend(x.status() for x in children if "turn" in "".join(x.cmdline()))
        (tmp_path / "turn").touch()

    whole_job.timed_laps(["sh", "-c", "until [ -e turn ]; do :; done"], look)
    assert states[0] == psutil.STATUS_STOPPED


def test_the_ess_of_a_script_is_that_of_its_worst_quantity(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    free = np.random.default_rng(1).normal(size=80_000)
    pd.DataFrame({"": 2, "a": free, "b": np.repeat(free[:8000], 10)}).to_csv(
        "draws.csv", index=False
    )
    assert whole_job._least_ess("draws.csv") == pytest.approx(8000, rel=0.2)  # its sd is about 4%


@pytest.mark.parametrize("keeps_its_code", [True, False])
def test_the_first_run_misses_if_the_next_one_compiles_again(keeps_its_code, monkeypatch):
    def job(command):
        cache = Path(command[1].removeprefix("NUMBA_CACHE_DIR="))
        cache.mkdir(exist_ok=True)
        if not (keeps_its_code and any(cache.iterdir())):
            (cache / f"{len(list(cache.iterdir()))}.nbc").touch()
        return [{"wall s": 1.0}]

    monkeypatch.setattr(first_run, "timed_laps", job)
    for step in ("write_inputs", "compile_bytecode"):
        monkeypatch.setattr(first_run, step, lambda: None)
    assert first_run.run(quick=True) == keeps_its_code
