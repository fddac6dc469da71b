"""What a user waits for: bigeye built, fitted, peeled five times, projected and reported.

Each side is a new process, timed from outside. R JABBA runs once, and is timed to the end of its
forecast and to the end of its figures. pyjabba runs once to warm its caches, and then shows the
median of three runs. ``--quick`` shortens R's chains and has one peel, so it checks no target.
"""

import compileall
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import psutil
import tomli_w

import pyjabba
import r_compat
from pyjabba.engines.mixing import mixing_table
from r_compat.host.install import install_package
from validation.reference import reference_path, require_r_jabba

SCRIPT_RATIO, JOB_RATIO, MOST_MB = 20, 25, 600

_SCRIPT = Path(__file__).with_suffix(".R")
Lap = dict[str, float]


def run(quick: bool) -> bool:
    require_r_jabba()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        table, together = _measure(quick)
    print(table.round(1).to_string(na_rep=""))
    print(f"\nAll the processes of pyjabba run held {together:.0f} MB at once, at most.")
    ours = table.xs("pyjabba", level=1)
    theirs = table.xs("R JABBA", level=1)
    times = theirs["wall s"] / ours["wall s"]
    targets = {
        f"the R script is {times['script']:.1f} times faster with the prefix; the target is "
        f"{SCRIPT_RATIO}": times["script"] >= SCRIPT_RATIO,
        "and has more effective draws": ours.at["script", "ESS"] > theirs.at["script", "ESS"],
        f"the whole job is {times['job']:.1f} times faster; the target is {JOB_RATIO}": times["job"]
        >= JOB_RATIO,
        f"in a process of {MOST_MB} MB or less": ours.at["job", "peak MB"] <= MOST_MB,
    }
    print("", *(f"{'met ' if met else 'MISS'} {name}" for name, met in targets.items()), sep="\n")
    return quick or all(targets.values())


def _measure(quick: bool) -> tuple[pd.DataFrame, float]:
    _write_inputs(peels=1 if quick else 5)
    libraries = [str(install_package(Path("library"))), os.environ.get("R_LIBS", "")]
    rscript = ("env", f"R_LIBS={os.pathsep.join(libraries)}", "Rscript")
    words, repeats = ["quick"] * quick, range(1 if quick else 3)

    script, job, end = _laps([*rscript, "unprefixed.R", "unprefixed", *words])
    rows = {("script", "R JABBA"): script | {"ESS": _least_ess()}}
    rows["job", "R JABBA"] = job | {"peak MB": end["peak MB"]}
    if not quick:
        _warm_caches()
    together = _peak_of_all(_fresh_run())
    rows["job", "pyjabba"] = _median([_laps(_fresh_run())[-1] for _ in repeats])
    prefixed = _median([_laps([*rscript, str(_SCRIPT), *words])[0] for _ in repeats])
    rows["script", "pyjabba"] = prefixed | {"ESS": _least_ess()}
    return pd.DataFrame(rows).T.sort_index(), together


def _warm_caches() -> None:
    """pip compiles Python's bytecode, which a clone lacks where PYTHONDONTWRITEBYTECODE is set."""
    for package in pyjabba, r_compat:
        compileall.compile_dir(package.__path__[0], quiet=1)
    _laps(_fresh_run())


def _fresh_run() -> list[str]:
    """The command, once the last results are gone: it would otherwise reuse their peels."""
    shutil.rmtree("results", ignore_errors=True)
    return [sys.executable, "-m", "pyjabba", "run", "assessment.toml", "--quiet"]


def _write_inputs(peels: int) -> None:
    files = {name: f"{name}.csv" for name in ("catch", "cpue", "se")}
    for file in files.values():
        shutil.copy(reference_path("data/bet", file), file)
    steps = {"fit": {"engine": "nuts"}, "retrospective": {"peels": peels}, "projection": {}}
    assessment = {"data": files, "build": {"model_type": "Fox"}, **steps}
    Path("assessment.toml").write_text(tomli_w.dumps(assessment))
    unprefixed = _SCRIPT.read_text().replace("pyjabba::", "").replace(', engine = "nuts"', "")
    Path("unprefixed.R").write_text(unprefixed)


def _laps(command: Sequence[str]) -> list[Lap]:
    """The times at each LAP that a command prints, and at its end, with its largest process."""
    laps, started = [], time.perf_counter()
    with (
        Path("log.txt").open("w") as log,
        psutil.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        for line in process.stdout:
            if line == "LAP\n":
                laps.append({"wall s": time.perf_counter() - started, "CPU s": _cpu(process)})
        _, status, used = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed:\n{Path('log.txt').read_text()}")
    end = {"wall s": time.perf_counter() - started, "CPU s": used.ru_utime + used.ru_stime}
    return [*laps, end | {"peak MB": used.ru_maxrss * 1024 / 1e6}]


def _cpu(r: psutil.Process) -> float:
    """That of an R, and of the Python that serves it, which is not among its descendants."""
    times = [r.cpu_times()]
    for process in psutil.process_iter(["cmdline", "cpu_times"]):
        command = process.info["cmdline"] or []
        if "pyjabba.r_service" in command and command[-1] == str(r.pid):
            times.append(process.info["cpu_times"])
    return sum(each.user + each.system for each in times)


def _peak_of_all(command: Sequence[str]) -> float:
    """In MB, with shared pages counted once. Looking takes time, so this run is not timed."""
    peak = 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_full_info().pss for each in family))
            time.sleep(0.1)
    return peak / 1e6


def _median(laps: list[Lap]) -> Lap:
    return pd.DataFrame(laps).median().to_dict()


def _least_ess() -> float:
    """Among K, r, sigma2, MSY and final B/Bmsy and F/Fmsy, in the last script's main fit."""
    chains, *draws = pd.read_csv("draws.csv").to_numpy().T
    table = mixing_table({str(i): x for i, x in enumerate(draws)}, int(chains[0]))
    return table["ess_bulk"].min()
