"""The ASEM's priors beside those published for white marlin and sailfish.

White marlin: Winker, Mourato and Chang (2020), Tables 1 and 2. Table 2 follows from the paper's
text (one length-weight curve and ages 0 to 20 for both sexes) rather than from Table 1's males.
Sailfish: Mourato et al. (2023), Tables A1 and A2.

The sailfish paper gives M a CV of 0.2 in Table A1 and 0.3 in its text, so both are tried. It does
not state the slope of selectivity, whether there is a plus group, or what became of failed draws.
Here there is one sex and no plus group, and draws that are not viable are left out. Those arise
because maturity and growth are drawn independently.
"""

import math
import warnings

import numpy as np
import pandas as pd

from pyjabba.base.errors import JabbaWarning
from pyjabba.life.asem import asem_grid, asem_prior, prior_table
from pyjabba.life.distributions import Prior, lognormal_from_mean
from pyjabba.life.draws import draw_parameters
from pyjabba.life.equilibrium import F_LIMIT, Equilibrium, find_fmsy, production_parameters
from pyjabba.life.history import LifeHistory
from pyjabba.life.selectivity import as_selectivity

QUANTITIES = ["r_mean", "r_log_sd", "BmsyK", "m"]

# The papers give a logistic curve's inverse slope. Its 95% point lies log(19) of those further on.
LOG_19 = math.log(19)

WHITE_MARLIN = LifeHistory(
    Linf=(172, 160.6),
    k=(0.32, 0.54),
    t0=-1,
    aW=5.21e-6,
    bW=3.2842,
    mat=(160.4, 160.4 + 8.2 * LOG_19),
    M=0.2,
    h=0.6,
    amax=20,
)
WHITE_MARLIN_SELECTIVITY = (140, 140 + 7 * LOG_19)
TABLE_2 = pd.DataFrame(
    [
        ["EB", 0.5, 0.158, 0.162, 0.42, 1.30],
        ["EB", 0.6, 0.183, 0.172, 0.39, 1.12],
        ["EB", 0.7, 0.201, 0.183, 0.36, 0.95],
        ["SB", 0.5, 0.256, 0.271, 0.34, 0.88],
        ["SB", 0.6, 0.285, 0.278, 0.30, 0.69],
        ["SB", 0.7, 0.305, 0.288, 0.26, 0.53],
    ],
    columns=["biomass", "h", *QUANTITIES],
).set_index(["biomass", "h"])
TOLERANCES = pd.Series({"r_mean": 0.04, "r_log_sd": 0.02, "BmsyK": 0.01, "m": 0.03})

SAILFISH = LifeHistory(
    Linf=206.8,
    k=0.36,
    t0=-0.24,
    aW=1.14e-6,
    bW=3.26,
    mat=(146.12, 146.12 * (1 + 0.05 * LOG_19)),
    M=0.35,
    h=0.75,
    amax=15,
)
# Table A1 gives no slope for selectivity. This is white marlin's: 5% of the length at 50%.
SAILFISH_SELECTIVITY = (119, 119 * (1 + 0.05 * LOG_19))
TABLE_A2 = pd.DataFrame(
    [
        [12, 0.65, 0.257, 0.115, 0.37, 1.01],
        [12, 0.75, 0.277, 0.160, 0.35, 0.92],
        [12, 0.85, 0.310, 0.216, 0.35, 0.95],
        [15, 0.65, 0.237, 0.146, 0.36, 0.97],
        [15, 0.75, 0.257, 0.189, 0.34, 0.87],
        [15, 0.85, 0.286, 0.247, 0.34, 0.89],
    ],
    columns=["amax", "h", *QUANTITIES],
).set_index(["amax", "h"])

#: A limit on Fmsy with which Table A2 is matched. It may be the end of the authors' search grid.
F_CAP = 0.5


def white_marlin(n: int) -> pd.DataFrame:
    """The six priors of Table 2."""
    grids = [
        asem_grid(
            WHITE_MARLIN,
            WHITE_MARLIN_SELECTIVITY,
            h=TABLE_2.index.unique("h"),
            cv={"M": 0.3},
            biomass=biomass,
            n=n,
        )
        for biomass in TABLE_2.index.unique("biomass")
    ]
    return pd.concat(grids).set_index(TABLE_2.index.names)


def sailfish(n: int, cv_of_M: float) -> pd.DataFrame:
    """The six priors of Table A2, with the uncertainties of Table A1."""
    cv = {"M": cv_of_M, "Linf": 0.1, "k": 0.1, "t0": 0.2, "L50": 0.2, "amax": 0.2}
    # The inverse slope of maturity is 5% of L50, times a lognormal error of its own.
    error = Prior("lognormal", *lognormal_from_mean(1, 0.2)).distribution.rvs(n, random_state=1)
    priors = []
    for amax, h in TABLE_A2.index:
        life = SAILFISH.replace(h=h, amax=amax)
        draws = draw_parameters(life, cv=cv, dist={"M": "lognormal", "k": "normal"}, n=n)
        draws["L95"] = draws["L50"] * (1 + 0.05 * error * LOG_19)
        with warnings.catch_warnings(action="ignore", category=JabbaWarning):  # the table counts
            priors.append(asem_prior(life, SAILFISH_SELECTIVITY, draws=draws))
    return prior_table(priors).set_axis(TABLE_A2.index)


def capped_sailfish(n: int, cap: float) -> pd.DataFrame:
    """Table A2 with only M varying, knife-edge selection, and Fmsy held at ``cap`` or below."""
    rows = []
    for amax, h in TABLE_A2.index:
        life = SAILFISH.replace(h=h, amax=amax)
        stock = life.at_age({"M": draw_parameters(life, cv={"M": 0.2}, n=n)["M"].to_numpy()})
        selected = as_selectivity((119, 119.01), life).of(stock)
        F = np.fmin(find_fmsy(stock, selected), cap)
        found = production_parameters(Equilibrium(stock, selected, F), "EB")
        log_r = np.log(found["r"])
        rows.append(
            {"r_median": np.exp(log_r.mean()), "r_mean": found["r"].mean(), "r_log_sd": log_r.std()}
            | {name: np.median(found[name]) for name in ("BmsyK", "m")}
            | {"capped": np.mean(cap <= F)}
        )
    return pd.DataFrame(rows, index=TABLE_A2.index)


def differences(ours: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Ours minus the paper's; relative for r."""
    return (ours[QUANTITIES] - published).assign(r_mean=ours["r_mean"] / published["r_mean"] - 1)


def show(title: str, ours: pd.DataFrame, published: pd.DataFrame) -> None:
    parts = {
        "pyjabba": ours.filter(["r_median", *QUANTITIES]),
        "paper": published,
        "difference (r: relative)": differences(ours, published),
        "draws": ours.filter(["not_viable", "no_yield_peak", "capped"]),
    }
    print(f"\n{title}\n{pd.concat(parts, axis=1).round(3).to_string()}")


def run(quick: bool) -> bool:
    n = 5000
    marlin = white_marlin(n)
    show(f"White marlin, Table 2 ({n:,} draws)", marlin, TABLE_2)
    worst = differences(marlin, TABLE_2).abs().max(skipna=False)
    print(f"\n{pd.DataFrame({'largest difference': worst, 'allowed': TOLERANCES}).round(4)}")

    n = 1000 if quick else n
    for cv_of_M, source in (0.2, "Table A1"), (0.3, "the text"):
        title = f"Sailfish, Table A2, with the CV of M in {source}, {cv_of_M} ({n:,} draws)"
        show(title, sailfish(n, cv_of_M), TABLE_A2)
    for cap in F_CAP, F_LIMIT:
        title = f"Sailfish, with only M varying and F at most {cap:g} ({n:,} draws)"
        show(title, capped_sailfish(n, cap), TABLE_A2)
    print("\nThe sailfish paper does not give all its settings, so these have no target.")
    return bool((worst <= TOLERANCES).all())
