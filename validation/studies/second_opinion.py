"""How wrong JABBA and JABBA-Select are, by the years from selection to maturity and by a dome.

The checklist's limits for a stock that needs the age-structured model come from this study. The
data have little noise, so that a few fits show the bias. Both have the true life history.
"""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pyjabba as jb
from validation.experiments.claims import all_hold

#: Steepness by the age at maturity, from a tuna's to a shark's. M and growth follow that age.
STEEPNESS = {3: 0.7, 6: 0.65, 9: 0.55, 13: 0.45, 20: 0.35}
#: The age at 50% selection over that at maturity, and the level to which a dome falls.
SELECTED_AT, FALLS_TO = (1, 0.6, 0.2), (1, 0.5, 0.05)
#: F/Fmsy in the years 0, 25, 35 and 59. F never passes twice M.
HISTORIES = {"overfishing": (0.05, 1, 4, 4), "recovery": (0.05, 2, 2, 0.7)}
QUANTITIES = {"SB/SBmsy": "BtoBmsy_last", "F/Fmsy": "HtoHmsy_last", "MSY": "MSY"}
CELL = ["mature at", "selected at", "falls to", "history"]
REPLICATES, WRONG = 3, 0.25


def run(quick: bool) -> bool:
    """One replicate is too few for the short-lived stocks, so a quick run has only the sharks."""
    ages = (20,) if quick else STEEPNESS
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        cells = itertools.product(ages, SELECTED_AT, FALLS_TO)
        rows = pd.DataFrame(x for y in cells for x in fits(*y, 1 if quick else REPLICATES))
    verdicts = []
    for model, own in rows.groupby("model"):
        print(f"\n{model}")
        verdicts.append(judge(own.drop(columns="model")))
    return all(verdicts)


def judge(rows: pd.DataFrame) -> bool:
    """A stock's error is the largest of its median errors, in any quantity and history."""
    medians = rows.groupby(CELL).median()
    stocks = medians[list(QUANTITIES)].abs().groupby(CELL[:3]).max()
    stocks["worst"] = stocks.max(axis=1)
    stocks = stocks.join(medians[["lag", "delay", "flagged"]].groupby(CELL[:3]).max())
    print(stocks.round(2).to_string())
    print(stocks.groupby("flagged")[[*QUANTITIES, "worst"]].agg(["median", "max"]).round(2))
    flagged, passed = stocks.query("flagged > 0"), stocks.query("flagged == 0")
    wrong = (flagged["worst"] > WRONG).mean()
    return all_hold(
        {
            f"Most flagged stocks are over a quarter out ({wrong:.0%})": wrong > 0.5,
            "So is their median MSY": flagged["MSY"].median() > WRONG,
        }
        | ({"That of the others is not": passed["MSY"].median() < WRONG} if len(passed) else {})
    )


def fits(mature: int, selected_at: float, falls_to: float, count: int) -> Iterator[dict[str, Any]]:
    """A row for each fit, with the relative errors of its mode."""
    M, first = 1.6 / mature, selected_at * mature
    growth: dict[str, Any] = {
        "Linf": 200,
        "k": 1.3 / mature,
        "t0": -0.12 * mature,
        "aW": 1e-5,
        "bW": 3,
    }
    ages: dict[str, Any] = {
        "mat": (mature, 1.25 * mature, 1),
        "amax": 3 * mature,
        "plus_group": True,
    }
    life = jb.LifeHistory(**growth, **ages, M=M, h=STEEPNESS[mature])
    dome = (first + 0.3 * mature, 0.3 * mature / (first + 0.3 * mature), falls_to)
    curve = jb.Selectivity(first, first + 0.15 * mature, *dome, by="age")
    drawing: dict[str, Any] = {"cv": {"M": 0.2, "h": 0.1}, "n": 100}
    prior = jb.asem_prior(life, curve, **drawing)
    Fmsy = jb.asem_refpts(life, curve)["Fmsy"]
    for history, levels in HISTORIES.items():
        truth = jb.OperatingModel(
            life=life,
            selectivity=curve,
            years=60,
            SB0=100_000,
            sigma_R=0.1,
            F=np.interp(range(60), [0, 25, 35, 59], np.minimum(Fmsy * np.array(levels), 2 * M)),
            indices={"CPUE": {"q": 0.05, "sigma": 0.1, "se": 0.1, "start": 21}},
        )
        replicates = truth.simulate(count)
        K, SB0 = (
            jb.LogNormal(median=truth.reference_points[x].mean(), sd=1) for x in ("EB0", "SB0")
        )
        builders: dict[str, partial[Any]] = {
            "JABBA": partial(
                jb.build_jabba, r_prior=prior, K_prior=K, igamma=(0.001, 0.001), add_catch_CV=False
            ),
            "JABBA-Select": partial(
                jb.build_jabba_select, life=life, selex=curve, SB0_prior=SB0, **drawing
            ),
        }
        for n, model in itertools.product(range(1, count + 1), builders):
            jbinput = builders[model](**replicates.data(n), psi_prior=(1, 0.05), verbose=False)
            mode = pd.DataFrame(jbinput.fit("laplace", ni=100, verbose=False).mode)["estimate"]
            true = replicates.truth.loc[n].iloc[-1]
            cell: dict[str, Any] = dict(
                zip(CELL, (mature, selected_at, falls_to, history), strict=True)
            )
            checked = jbinput.model.assumptions
            cell |= dict(zip(("lag", "delay"), (x.figure for x in checked), strict=True))
            cell |= {"model": model, "flagged": not all(x.holds for x in checked)}
            yield cell | {x: mode[y] / true[x] - 1 for x, y in QUANTITIES.items()}
