"""What a user waits for: bigeye built, fitted, peeled five times, projected and reported.

Each side is a new process, timed from outside. R JABBA runs once, and is timed to the end of its
forecast and to the end of its figures. It is paused at intervals while pyjabba takes a turn under a
new seed, so that a machine whose speed drifts treats both alike. ``--quick`` shortens R's chains
and has one peel, so it checks no target.
"""

import compileall
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
import tomli_w

import jags_models
import pyjabba
import r_compat
from pyjabba import __version__
from pyjabba.engines.convergence import mixing_table
from r_compat.host.install import install_package
from validation.reference import reference_path, require_r_jabba

SCRIPT_RATIO, JOB_RATIO, MOST_MB = 20, 20, 600

_SCRIPT = Path(__file__).with_suffix(".R")
_FILES = {name: f"{name}.csv" for name in ("catch", "cpue", "se")}
_SECONDS_A_TURN = 20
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
    write_inputs()
    libraries = [str(install_package(__version__, Path("library"))), os.environ.get("R_LIBS", "")]
    rscript = ("env", f"R_LIBS={os.pathsep.join(libraries)}", "Rscript")
    peels, jobs, scripts = 1 if quick else 5, list[Lap](), list[Lap]()

    def our_turn() -> None:
        seed = len(jobs) + 1
        jobs.append(timed_laps(fresh_run(peels, seed))[-1])
        lap = timed_laps([*rscript, str(_SCRIPT), "prefixed", str(peels), str(seed)])[0]
        scripts.append(lap | {"ESS": _least_ess("prefixed.csv")})

    compile_bytecode()
    together = _peak_of_all(fresh_run(peels))  # which also warms the caches
    our_turn()
    script, job, end = timed_laps(
        [*rscript, "unprefixed.R", "unprefixed", str(peels), "123"], our_turn
    )
    rows = {
        ("job", "R JABBA"): job | {"peak MB": end["peak MB"]},
        ("job", "pyjabba"): _summary(jobs),
        ("script", "R JABBA"): script | {"ESS": _least_ess("unprefixed.csv")},
        ("script", "pyjabba"): _summary(scripts),
    }
    return pd.DataFrame(rows).T, together


def compile_bytecode() -> None:
    """pip does this, and a clone lacks it where PYTHONDONTWRITEBYTECODE is set."""
    for package in pyjabba, jags_models, r_compat:
        compileall.compile_dir(package.__path__[0], quiet=1)


def fresh_run(peels: int, seed: int = 123, engine: str = "nuts") -> list[str]:
    """The command, once the last results are gone: it would otherwise reuse their peels."""
    shutil.rmtree("results", ignore_errors=True)
    assessment = {
        "data": _FILES,
        "build": {"model_type": "Fox"},
        "fit": {"engine": engine, "seed": seed},
        "projection": {},
    } | ({"retrospective": {"peels": peels}} if peels else {})
    Path("assessment.toml").write_text(tomli_w.dumps(assessment))
    return [sys.executable, "-m", "pyjabba", "run", "assessment.toml", "--quiet"]


def write_inputs() -> None:
    for file in _FILES.values():
        shutil.copy(reference_path("data/bet", file), file)
    unprefixed = _SCRIPT.read_text().replace("pyjabba::", "").replace(', engine = "nuts"', "")
    Path("unprefixed.R").write_text(unprefixed)


def timed_laps(command: Sequence[str], meanwhile: Callable[[], None] | None = None) -> list[Lap]:
    """The times at each LAP that a command prints, and at its end, with its largest process."""
    laps, started = [], time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as log,
        psutil.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        with _paused_for(meanwhile, process) as pauses:
            for line in process.stdout:
                if line == "LAP\n":
                    wall = time.perf_counter() - started - sum(pauses)
                    laps.append({"wall s": wall, "CPU s": _cpu(process)})
        _, status, used = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            raise RuntimeError(f"{command} failed:\n{log.read()}")
    wall = time.perf_counter() - started - sum(pauses)
    end = {"wall s": wall, "CPU s": used.ru_utime + used.ru_stime}
    return [*laps, end | {"peak MB": used.ru_maxrss * 1024 / 1e6}]


@contextlib.contextmanager
def _paused_for(work: Callable[[], None] | None, process: psutil.Process) -> Iterator[list[float]]:
    """Stop a process at intervals to do other work. Gives the seconds of each pause so far."""
    pauses, ended = list[float](), threading.Event()

    def take_turns() -> None:
        while work and not ended.wait(_SECONDS_A_TURN):
            started = time.perf_counter()
            process.suspend()
            try:
                work()
            finally:
                pauses.append(time.perf_counter() - started)
                process.resume()

    with ThreadPoolExecutor(1) as thread:
        turns = thread.submit(take_turns)
        try:
            yield pauses
        finally:
            ended.set()
    turns.result()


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


def _summary(laps: list[Lap]) -> Lap:
    """The medians, but for the most memory; and the range of the times."""
    table = pd.DataFrame(laps)
    most = table.filter(["peak MB"]).max().to_dict()
    spread = {"runs": len(laps), "fastest": table["wall s"].min(), "slowest": table["wall s"].max()}
    return table.median().to_dict() | most | spread


def _least_ess(file: str) -> float:
    """Among K, r, sigma2, MSY and final B/Bmsy and F/Fmsy, in a script's main fit."""
    chains, *draws = pd.read_csv(file).to_numpy().T
    table = mixing_table({str(i): x for i, x in enumerate(draws)}, int(chains[0]))
    return table["ess_bulk"].min()
