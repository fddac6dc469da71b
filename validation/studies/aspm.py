"""The age-structured model on white marlin, the mako and silver kob, with JABBA beside it.

The full study makes about 2,000 short fits. To be able to resume it, name a folder in
PYJABBA_RESUME; empty that folder when the code changes.
"""

import json
import os
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyjabba as jb
from pyjabba.life import Selectivity, as_selectivity, draw_parameters
from pyjabba.studies.simulation.operating import Replicates
from pyjabba.studies.simulation.testing import Recipe
from validation.experiments import kob, mako, marlin
from validation.experiments.claims import all_hold

REPLICATES, FEWER, QUICK_REPLICATES = 100, 20, 2
CHAIN: dict[str, Any] = {"ni": 700, "nb": 200, "nc": 1, "cores": 1, "verbose": False}
STOCKS = {"marlin": marlin.OPERATING_MODEL, "mako": mako.OPERATING_MODEL, "kob": kob.CORRECT}
#: F rises to 0.3 of Fmsy by year 26, so the index says little of the stock's size.
LIGHT = marlin.OPERATING_MODEL.replace(effort=None, F=np.interp(range(50), [0, 25], [0.002, 0.056]))
TRUTHS = STOCKS | {"light marlin": LIGHT}
QUANTITIES = {"SB/SBmsy": "BtoBmsy", "F/Fmsy": "HtoHmsy", "MSY": "MSY"}
CV = {"M": 0.2, "h": 0.1, "SL50": 0.1}
#: For each case, the largest median error and the least coverage of 95% intervals.
TARGETS = {"known": (0.07, 0.88), "priors": (0.1, 0.88), "late": (0.2, 0.85)}
#: The cases without a target, which get fewer replicates.
FURTHER = {"steepness": list(STOCKS), "dome": ["mako"], "catch sd 0.1": list(STOCKS)}
FURTHER |= {"known": ["light marlin"], "late": ["light marlin"]}
WRONG_STEEPNESS = {"marlin": 0.75, "mako": 0.42, "kob": 0.65}


def run(quick: bool) -> bool:
    return judge(pd.DataFrame(fits(QUICK_REPLICATES if quick else REPLICATES, not quick)), quick)


def judge(rows: pd.DataFrame, quick: bool = False) -> bool:
    """Print the scores. A quick run is too small for any claim but that on divergences."""
    table = scores(rows)
    print(table.round(3).to_string())
    calm = (rows.query("model == 'ASPM'")["diverging"] < 0.01).mean()
    claims = {f"Under 1% of the draws diverge in 95% of the fits ({calm:.1%})": calm >= 0.95}
    for case, (error, cover) in () if quick else TARGETS.items():
        for stock in STOCKS:
            own = table.loc[case, stock, "ASPM"]
            worst, least = own.filter(like="error").abs().max(), own.filter(like="cover").min()
            claims[f"{case}, {stock}: errors within {error:.0%} ({worst:.1%})"] = worst <= error
            claims[f"{case}, {stock}: coverage of {cover:.0%} ({least:.0%})"] = least >= cover
    return all_hold(claims)


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Over every fit, converged or not: the last year's median relative error, and coverage."""
    summaries = {f"error {x}": "median" for x in QUANTITIES} | {
        f"cover {x}": "mean" for x in QUANTITIES
    }
    groups = rows.groupby(["case", "stock", "model"])
    return groups.agg(summaries | {"diverging": "max"}).assign(n=groups.size())


def fits(count: int, resumable: bool) -> Iterator[dict[str, Any]]:
    """A row for each fit, replicate by replicate."""
    folder = os.environ.get("PYJABBA_RESUME") if resumable else None
    path = Path(folder or "") / "aspm.jsonl"
    lines = path.read_text().splitlines() if folder and path.exists() else []
    done = {tuple(row.values())[:4]: row for row in map(json.loads, lines)}
    wanted = [
        (n, x, y, z)
        for n in range(1, count + 1)
        for x in TARGETS
        for y in STOCKS
        for z in ("ASPM", "JABBA")
    ]
    wanted += [
        (n, x, y, "ASPM")
        for n in range(1, min(count, FEWER) + 1)
        for x in FURTHER
        for y in FURTHER[x]
    ]
    for key in sorted(wanted, key=lambda key: key[0]):
        if key not in done:
            done[key] = dict(zip(("replicate", "case", "stock", "model"), key, strict=True)) | fit(
                *key
            )
            if folder:
                with path.open("a") as file:
                    print(json.dumps(done[key]), file=file)
        yield done[key]


def fit(replicate: int, case: str, stock: str, model: str) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        found = jbinput(replicate, case, stock, model).fit("nuts", seed=replicate, **CHAIN)
    truth, last = replicates(stock).truth.loc[replicate].iloc[-1], len(found.yr) - 1
    row = {"diverging": float(found.sampler_stats["diverging"].mean())}
    for name, node in QUANTITIES.items():
        draws = found.posteriors[node] if node == "MSY" else found.posteriors[node][:, last]
        median, low, high = np.quantile(draws, [0.5, 0.025, 0.975]) / truth[name]
        row |= {f"error {name}": median - 1, f"cover {name}": float(low <= 1 <= high)}
    return row


def jbinput(replicate: int, case: str, stock: str, model: str) -> Any:
    """Both models get the same data, the same biology, and the same prior on the first year."""
    truth, tables, psi = TRUTHS[stock], replicates(stock).data(replicate), None
    life, curves = biology(replicate, case, stock)
    if case == "late":
        first = round(0.4 * truth.years)
        tables = {name: table.iloc[first:] for name, table in tables.items()}
        typical = replicates(stock).truth["SB/SB0"].xs(first + 1, level="year").median()
        psi = jb.LogNormal(median=typical, sd=0.4)
    if model == "ASPM":
        return jb.build_aspm(
            **tables,
            life=life,
            selectivity=curves,
            cv=CV if case == "priors" else None,
            sigma_R=truth.sigma_R,
            psi_prior=psi,
            catch_cv=0.1 * (case == "catch sd 0.1"),
            verbose=False,
        )
    arguments = {
        "r_prior": jb.asem_prior(life, curves[max(curves)], cv=CV, n=300),
        "K_prior": (truth.reference_points[["SB0", "EB0"]].to_numpy().mean(), 2),
        "psi_prior": psi or (1, 0.1),
        "igamma": (0.001, 0.001),
        "add_catch_CV": False,
    }
    return Recipe("jabba", list(curves)[1:], arguments)(**tables)


def biology(replicate: int, case: str, stock: str) -> tuple[jb.LifeHistory, dict[int, Selectivity]]:
    """The life history and the selectivity by year that the estimators are told."""
    truth, life = TRUTHS[stock], TRUTHS[stock].life
    given = {1: truth.selectivity} | (truth.selectivity_changes or {})
    curves = {year: as_selectivity(curve, life) for year, curve in given.items()}
    if case == "steepness":
        life = life.replace(h=WRONG_STEEPNESS[stock])
    if case == "dome":
        curves = {year: Selectivity(x.SL50, x.SL95, by=x.by) for year, x in curves.items()}
    if case == "priors":
        for year, curve in curves.items():
            seed = 1000 * replicate + year
            centre = draw_parameters(life, curve.parameters(), cv=CV, n=2, seed=seed).iloc[0]
            curves[year] = curve.at_draw({"SL50": centre["SL50"]})
        life = life.replace(M=centre["M"], h=min(centre["h"], 0.95))  # or its beta has no mode
    return life, curves


@cache
def replicates(stock: str) -> Replicates:
    return TRUTHS[stock].simulate(REPLICATES)
