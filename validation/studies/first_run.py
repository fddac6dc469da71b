"""What the first run on a computer costs: the job of ``whole_job``, with nothing compiled.

For each engine and seed, the job runs with an empty cache, and then again with the cache that this
left. The difference is the wait for compiling. ``--quick`` has one seed.
"""

import contextlib
import tempfile
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from validation.studies.whole_job import compile_bytecode, fresh_run, timed_laps, write_inputs

#: The peels with each engine. JAGS's would take a minute, whose noise would hide the wait.
ENGINES = {"nuts": 5, "jags": 0}


def run(quick: bool, engines: Iterable[str] = ENGINES) -> bool:
    seeds = [1] if quick else [1, 2, 3]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        compile_bytecode()
        rows = {(x, seed): _cold_then_warm(x, seed) for seed in seeds for x in engines}
    table = pd.DataFrame(rows).T.rename_axis(["engine", "seed"]).sort_index()
    print(table.round(1), table.groupby("engine").median().round(1), sep="\n\nThe medians:\n")
    return not table["compiled again"].any()


def _cold_then_warm(engine: str, seed: int) -> dict[str, float]:
    cache, peels = Path(f"cache_{engine}_{seed}").absolute(), ENGINES[engine]

    def job() -> tuple[float, dict[Path, float]]:
        lap = timed_laps(["env", f"NUMBA_CACHE_DIR={cache}", *fresh_run(peels, seed, engine)])[-1]
        return lap["wall s"], {path: path.stat().st_mtime for path in cache.rglob("*.nbc")}

    (cold, first), (warm, second) = job(), job()
    times = {"first s": cold, "later s": warm, "wait s": cold - warm}
    return times | {"compiled": len(first), "compiled again": len(second.items() - first.items())}
