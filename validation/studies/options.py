"""What a production lag and AR(1) errors buy, on age-structured stocks whose truth is known.

Every estimator gets the same replicates. The recipe was chosen on other replicates of white marlin
alone, so the other two stocks test it.
"""

import math
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

import pyjabba as jb
from validation.experiments import kob, mako, marlin
from validation.experiments.claims import all_hold

REPLICATES, QUICK_REPLICATES = 200, 6
QUANTITIES = ["SB/SBmsy", "EB/EBmsy", "F/Fmsy", "MSY"]
BASE = "JABBA v2"
#: With a lag of half the age at maturity.
RECIPE = {"harvest_walk": "all", "q_dist": "loguniform", "sigma_prior": (0.1, 0.3)}


def run(quick: bool) -> bool:
    claims = {}
    for name, (truth, base) in stocks().items():
        with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
            test = jb.simulation_test(
                truth,
                estimators(base, truth.life),
                QUICK_REPLICATES if quick else REPLICATES,
                ni=500,
                nb=100,
                nc=1,
                cores=1,
                verbose=False,
            )
        table = scores(test)
        print(f"\n{name}\n{table.round(3).to_string()}", flush=True)
        claims[f"{name}: no fit fails"] = not test.convergence["failed"].any()
        if name == "White marlin" and not quick:
            claims |= halves_the_bias(table)
    return all_hold(claims)


def stocks() -> dict[str, tuple[jb.OperatingModel, Mapping[str, object]]]:
    """Each operating model, with the arguments of JABBA v2 for it."""
    one_selectivity = kob.CORRECT.replace(selectivity_changes=None)
    for_kob = marlin.estimators()["EB"] | {
        "r_prior": jb.asem_prior(one_selectivity.life, kob.EARLY, cv={"M": 0.25, "h": 0.1}),
        "K_prior": (35_000, 2),
    }
    return {
        "White marlin": (marlin.OPERATING_MODEL, marlin.estimators()["EB"]),
        "Silver kob": (one_selectivity, for_kob),
        "Mako-like": (mako.OPERATING_MODEL, mako.estimator()),
    }


def estimators(base: Mapping[str, object], life: jb.LifeHistory) -> dict[str, dict[str, object]]:
    half = math.floor(life.age_half_mature / 2 + 0.5)
    changes: dict[str, dict[str, object]] = {
        BASE: {},
        "rho": {"proc_rho": 0.75},
        "lag": {"lag": "maturity"},
        "lag, rho": {"lag": "maturity", "proc_rho": 0.75},
        "recipe": {"lag": half, **RECIPE},
    }
    return {name: {**base, **change} for name, change in changes.items()}


def scores(test: jb.SimulationTest) -> pd.DataFrame:
    """The last year's bias with its bootstrap error, accuracy and coverage, over all fits."""
    errors = test.in_year(fits="all").groupby(["quantity", "estimator"], observed=True)["error"]
    table = test.summary(fits="all").assign(se=errors.apply(_se_of_median))
    return table[["n", "MRE", "se", "MARE", "cover95"]]


def halves_the_bias(table: pd.DataFrame) -> dict[str, bool]:
    bias = table["MRE"].abs()
    return {
        f"White marlin: the recipe halves the bias in {x}": bias[x, "recipe"] < bias[x, BASE] / 2
        for x in ("EB/EBmsy", "F/Fmsy")
    }


def _se_of_median(values: pd.Series) -> float:
    resampled = np.random.default_rng(1).choice(values, (2000, len(values)))
    return float(np.median(resampled, axis=1).std())
