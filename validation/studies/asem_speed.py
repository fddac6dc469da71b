"""Time and memory of ``asem_prior`` on the two-sex white marlin.

Each size runs in a new process, so that its peak memory is its own, with Python and the libraries.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from pyjabba.life.asem import asem_prior
from validation.studies.asem import WHITE_MARLIN, WHITE_MARLIN_SELECTIVITY
from validation.studies.speed import peak_memory

SECONDS, MEGABYTES = 1.0, 300
# Growth counts as linear if a draw costs at most this much more in the largest run.
LINEAR = 1.3


def measure(n: int, repeats: int) -> dict[str, float]:
    """The median seconds of some runs, and the process's peak resident memory."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        asem_prior(WHITE_MARLIN, WHITE_MARLIN_SELECTIVITY, cv={"M": 0.3, "h": 0.1}, n=n)
        times.append({"wall s": time.perf_counter() - wall, "CPU s": time.process_time() - cpu})
    return {**pd.DataFrame(times).median(), "peak MB": peak_memory() / 1e6}


def run(quick: bool) -> bool:
    sizes = [5000, 50_000] if quick else [5000, 10_000, 20_000, 50_000]
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        rows = [pool.submit(measure, n, 1 if quick else 3).result() for n in sizes]
    table = pd.DataFrame(rows, index=pd.Index(sizes, name="draws"))
    table["CPU µs per draw"] = 1e6 * table["CPU s"] / table.index
    print(table.round(2))

    first, last = table.iloc[0], table.iloc[-1]
    growth = last["CPU µs per draw"] / first["CPU µs per draw"]
    print(f"\nTargets: 5,000 draws in under {SECONDS:g} s and {MEGABYTES} MB.")
    print(f"A draw costs {growth:.2f} times as much at 50,000; the target is under {LINEAR}.")
    return bool(first["wall s"] < SECONDS and first["peak MB"] < MEGABYTES and growth < LINEAR)
