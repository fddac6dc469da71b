"""Fits at the stated limits, each in a fresh process, under a cap on time and memory."""

import time
import warnings
from collections.abc import Sequence

import pandas as pd

import pyjabba as jb
from validation.studies.speed import in_fresh_process, peak_memory, simulated_stock
from validation.trials import ENGINES, load_engine, report

#: For each engine: years, indices, and ni where the limit is that for a run of a given length.
CORNERS: dict[str, list[tuple[int, int, int | None]]] = {
    "nuts": [(1000, 20, None), (100, 200, None)],
    "jags": [(12, 200, None), (1000, 2, None), (1000, 20, 60), (100, 200, 60)],
}
MOST_SECONDS, MOST_MB = 900, 2000


def run(quick: bool, engines: Sequence[str] = ENGINES) -> bool:
    rows = {
        (engine, years, indices, ni or "any"): in_fresh_process(measure, engine, years, indices, ni)
        for engine in engines
        for years, indices, ni in CORNERS[engine][: 1 if quick else None]
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.rename_axis(["engine", "years", "indices", "ni"]).round(2).to_string())
    return report(
        {
            f"each takes under {MOST_SECONDS} CPU-seconds": table["seconds"].max() < MOST_SECONDS,
            f"and under {MOST_MB} MB": table["peak MB"].max() < MOST_MB,
        }
    )


def measure(engine: str, years: int, indices: int, ni: int | None) -> dict[str, float]:
    """One fit on one core, with its main tables."""
    load_engine(simulated_stock(20, 1), engine)
    jbinput, started = simulated_stock(years, indices), time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = jb.fit_jabba(jbinput, ni=ni, engine=engine, cores=1, verbose=False)
        _ = fit.estimates, fit.timeseries
    return {
        "seconds": time.process_time() - started,
        "peak MB": peak_memory() / 1e6,
        "iterations": fit.run.ni,
        "warnings": len(caught or ()),
    }
