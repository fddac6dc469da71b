"""The time to project 10,000 draws, and to draw and save every plot of a fit."""

import dataclasses
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import pyjabba as jb
from validation.cases import build_case

DRAWS, TACS, YEARS = 10_000, 15, 20
PROJECTION_SECONDS, PLOT_SECONDS = 1.0, 15.0


def sized_fit(case: str) -> jb.JabbaFit:
    """A short fit whose draws are repeated to the default number, on which the times depend."""
    fit = jb.fit_jabba(build_case(case), ni=450, nb=200, nt=1, engine="jags", verbose=False)
    rows = np.resize(np.arange(250), DRAWS // fit.chains)
    return dataclasses.replace(fit, draws={name: x[:, rows] for name, x in fit.draws.items()})


def project(fit: jb.JabbaFit) -> None:
    TACs = np.linspace(30_000, 100_000, TACS)
    jb.fw_jabba(fit, "Catch", "abs", imp_values=TACs, nyears=YEARS)


def save_plots(fit: jb.JabbaFit) -> None:
    with tempfile.TemporaryDirectory() as folder:
        jb.jabba_plots(fit, folder, statusplot="both")


def measure(task: Callable[[jb.JabbaFit], None], fit: jb.JabbaFit, repeats: int) -> pd.Series:
    """Median seconds. Each run starts from a fit that has computed none of its tables."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        task(dataclasses.replace(fit))
        times.append({"wall s": time.perf_counter() - wall, "CPU s": time.process_time() - cpu})
    table = pd.DataFrame(times)
    return pd.Series({**table.median(), "first, wall s": table["wall s"].iloc[0]})


def run(quick: bool) -> bool:
    plots = partial(measure, save_plots, repeats=1 if quick else 3)
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        bigeye = sized_fit("bet_fox")
        rows = {f"{DRAWS:,} draws, {TACS} TACs, {YEARS} years": measure(project, bigeye, 5)}
        rows["All plots, 2 indices"] = plots(bigeye)
        rows["All plots, 13 indices"] = plots(sized_fit("whm_pella"))
    table = pd.DataFrame(rows).T
    table["target s"] = [PROJECTION_SECONDS] + [PLOT_SECONDS] * (len(table) - 1)
    print(table.round(2).to_string())
    return bool((table["wall s"] < table["target s"]).all())
