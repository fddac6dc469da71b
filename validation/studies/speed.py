"""Effective draws per second of both engines and of R JABBA.

The measure is the least bulk ESS among K, r, sigma2, MSY and final B/Bmsy and F/Fmsy, over the
wall time of a whole default ``fit_jabba`` call. Each implementation runs in a fresh process, with
its libraries loaded before the clock starts, and the median over the same seeds is shown: R's
ESS is small, and one seed can halve it.
"""

import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import psutil

import pyjabba as jb
from pyjabba.bridges.r.running import measured_fit_in_r
from pyjabba.life.pella_tomlinson import surplus_production
from validation.cases import build_case
from validation.reference import require_r_jabba

CASES = ("bet_fox", "whm_pella", "swos_pella")
TARGET_RATIOS = {"jags": 6, "nuts": 200}
_SEEDS = (123, 124, 125)


def run(quick: bool) -> bool:
    require_r_jabba()
    rows = {
        (case, engine): _measure(build_case(case), engine)
        for case in CASES[: 1 if quick else None]
        for engine in ("R", "jags", "nuts")
    }
    table = pd.DataFrame(rows).T.rename_axis(["case", "engine"])
    table["times R"] = table["ESS/s"] / table["ESS/s"].xs("R", level="engine")
    waited = table["seconds"] + table["start-up s"]
    table["as a first fit"] = table["times R"] * table["seconds"] / waited
    print(table.round(2).to_string())
    if not quick:
        print(f"\nHow cost grows, on simulated stocks:\n{_growth().round(2).to_string()}")
    return _meets_targets(table)


def _meets_targets(table: pd.DataFrame) -> bool:
    ours, theirs = table.loc["bet_fox", "jags"], table.loc["bet_fox", "R"]
    first_call = ours["seconds"] + ours["start-up s"]
    targets = {
        f"{engine} reaches {ratio} times R": table["times R"].xs(engine, level=1).min() >= ratio
        for engine, ratio in TARGET_RATIOS.items()
    }
    share = first_call / theirs["seconds"]
    targets[f"a first bigeye fit takes a third of R's time or less ({share:.2f})"] = share <= 1 / 3
    targets["and less memory"] = ours["peak MB"] < theirs["peak MB"]
    print("", *(f"{'met ' if met else 'MISS'} {name}" for name, met in targets.items()), sep="\n")
    return all(targets.values())


def _measure(jbinput: jb.JabbaInput, engine: str) -> dict[str, float]:
    if engine != "R":
        return in_fresh_process(_time_fits, jbinput, engine, _SEEDS, {})
    fits = (measured_fit_in_r(jbinput, seed=seed) for seed in _SEEDS)
    runs = [_efficiency(x.fit, x.seconds) | {"peak MB": x.peak_memory / 1e6} for x in fits]
    return pd.DataFrame(runs).median().to_dict()


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _time_fits(
    jbinput: jb.JabbaInput, engine: str, seeds: tuple[int, ...], lengths: dict[str, int]
) -> dict[str, float]:
    warnings.simplefilter("ignore", jb.JabbaWarning)

    def timed(**arguments: Any) -> tuple[jb.JabbaFit, float]:
        started = time.perf_counter()
        fit = jb.fit_jabba(jbinput, engine=engine, verbose=False, **arguments)
        return fit, time.perf_counter() - started

    # The first call of a process also loads libraries, and the second shows what else it cost.
    first, second = (timed(ni=30, nb=20, nt=1)[1] for _ in range(2))
    runs = pd.DataFrame([_efficiency(*timed(seed=seed, **lengths)) for seed in seeds])
    return runs.median().to_dict() | {"peak MB": peak_memory() / 1e6, "start-up s": first - second}


def _efficiency(fit: jb.JabbaFit, seconds: float) -> dict[str, float]:
    mixing = pd.DataFrame(fit.mixing)
    ess = mixing["ess_bulk"].min()
    return {"seconds": seconds, "ESS": ess, "R-hat": mixing["rhat"].max(), "ESS/s": ess / seconds}


def peak_memory() -> int:
    """In bytes. Linux's own figure is used there, as ``getrusage`` counts the parent's peak too."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform != "linux":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open("/proc/self/status") as status:  # noqa: PTH123
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def _growth() -> pd.DataFrame:
    """JAGS runs a fixed 3,000 iterations here, and NUTS to convergence."""
    sizes = {"50 years, 2 indices": (50, 2), "500 years": (500, 2), "20 indices": (50, 20)}
    settings = {"jags": {"ni": 3000, "nb": 500}, "nuts": {}}
    rows = {
        (engine, size): in_fresh_process(
            _time_fits, simulated_stock(*shape), engine, (123,), lengths
        )
        for engine, lengths in settings.items()
        for size, shape in sizes.items()
    }
    table = pd.DataFrame(rows).T.drop(columns="start-up s")
    return table.assign(
        growth=table["seconds"] / table["seconds"].groupby(level=0).transform("first")
    )


def simulated_stock(years: int, indices: int) -> jb.JabbaInput:
    """A Schaefer stock that is fished down and left to recover every 50 years."""
    rng = np.random.default_rng(1)
    harvest = 0.12 * (1 - np.cos(2 * np.pi * np.arange(years) / 50)) + 0.01
    P = np.ones(years)
    for t in range(years - 1):
        P[t + 1] = P[t] * (1 - harvest[t]) + surplus_production(P[t], 0.3, 2)
        P[t + 1] *= rng.lognormal(0, 0.05)
    year = {"Year": np.arange(years) + 1500}
    cpue = {f"index {i}": P * rng.lognormal(0, 0.2, years) for i in range(indices)}
    catch = pd.DataFrame(year | {"Catch": 1e5 * P * harvest})
    return jb.build_jabba(catch, pd.DataFrame(year | cpue), r_prior=(0.3, 0.5), verbose=False)
