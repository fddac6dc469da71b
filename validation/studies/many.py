"""Does ``fit_many`` survive a killed worker and a killed caller, and keep its memory flat?

Each part runs real, very short, JAGS fits of the bundled example.

Memory is that of the caller and its workers together. Its growth is a median over stretches of the
run, so that one fall cannot hide a leak.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import pyjabba as jb

SHORT: dict[str, Any] = {"ni": 130, "nb": 30, "nt": 1, "nc": 1, "engine": "jags"}

#: The most that memory may grow for each fit, as a share of the size of a fit's draws.
LARGEST_GROWTH = 0.1


def inputs(count: int) -> Iterator[jb.JabbaInput]:
    """The example under ``count`` priors for r."""
    tables = jb.example_data()
    for i in range(count):
        yield jb.build_jabba(**tables, r_prior=(0.2 + i / 10_000, 0.3), verbose=False)


def fit_all(count: int, folder: str | Path | None, **arguments: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        settings: dict[str, Any] = {"cores": 2, "verbose": False} | SHORT | arguments
        return jb.fit_many(inputs(count), output_dir=folder, **settings)


def _same_draws(ours: Any, theirs: Any) -> bool:
    return list(ours) == list(theirs) and all(
        np.array_equal(ours[name].draws["P"], theirs[name].draws["P"]) for name in ours
    )


def _start_batch(count: int, folder: Path) -> tuple[subprocess.Popen, list[psutil.Process]]:
    """A batch in another process, and its workers once it has saved a few fits."""
    script = f"import sys, {__name__} as study; study.fit_all({count}, sys.argv[1])"
    root = Path(__file__).parents[2]
    caller = subprocess.Popen(
        [sys.executable, "-c", script, folder], cwd=root, stderr=subprocess.DEVNULL
    )
    while len(list(folder.glob("[!.]*.json"))) < 4 and caller.poll() is None:
        time.sleep(0.02)
    return caller, _workers(caller.pid)


def _workers(pid: int) -> list[psutil.Process]:
    children = psutil.Process(pid).children()
    return [child for child in children if "popen_loky" in " ".join(child.cmdline())]


def survives_killed_worker(expected: Any, folder: Path) -> bool:
    caller, workers = _start_batch(len(expected), folder)
    workers[0].kill()
    exit_code = caller.wait()
    fits = fit_all(len(expected), folder)
    saved, same = (fits.log["status"] == "resumed").sum(), _same_draws(fits, expected)
    print(f"Worker killed: exit code {exit_code}, {saved} of {len(expected)} saved, same: {same}")
    return exit_code == 0 and saved == len(expected) and same


def survives_killed_caller(expected: Any, folder: Path) -> bool:
    caller, workers = _start_batch(len(expected), folder)
    caller.kill()
    caller.wait()
    _, left = psutil.wait_procs(workers, timeout=10)
    orphans = [worker for worker in left if worker.status() != psutil.STATUS_ZOMBIE]
    fits = fit_all(len(expected), folder)
    resumed, same = (fits.log["status"] == "resumed").sum(), _same_draws(fits, expected)
    print(f"Caller killed: {len(orphans)} workers left, {resumed} fits resumed, same: {same}")
    return not orphans and 4 <= resumed < len(expected) and same


def memory_is_flat(count: int, folder: Path) -> bool:
    megabytes = []

    def measure(name: int) -> int:
        """Called for each input as it is handed out."""
        everyone = [psutil.Process(), *_workers(os.getpid())]
        megabytes.append(sum(process.memory_info().rss for process in everyone) / 1e6)
        return name

    fits = fit_all(count, folder, seed=measure, ni=330, nc=2)
    size = sum(draws.nbytes for draws in fits[0].draws.values()) / 1e6
    fifths = [float(np.median(part)) for part in np.array_split(megabytes, 5)]
    growth = growth_per_fit(fifths, count)
    print(f"Memory of the caller and workers in each fifth of {len(fits)} fits, in MB:")
    print("  " + "  ".join(f"{value:.0f}" for value in fifths))
    print(f"It grows by {1e3 * growth:.0f} kB a fit, whose draws take {1e3 * size:.0f} kB.")
    return len(fits) == count and growth < LARGEST_GROWTH * size


def growth_per_fit(fifths: list[float], count: int) -> float:
    """From the median step after the start, so that one release of memory cannot hide a leak."""
    return float(np.median(np.diff(fifths[1:]))) / (count / 5)


def run(quick: bool) -> bool:
    expected = fit_all(24, None, cores=1)
    with tempfile.TemporaryDirectory() as scratch:
        passed = [
            survives_killed_worker(expected, Path(scratch, "worker")),
            survives_killed_caller(expected, Path(scratch, "caller")),
            memory_is_flat(100 if quick else 1000, Path(scratch, "memory")),
        ]
    return all(passed)
