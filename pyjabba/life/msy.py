"""Reference points of the equilibrium model, and their Pella-Tomlinson equivalents."""

import numpy as np
import pandas as pd

from pyjabba.arrays import Array
from pyjabba.life.equilibrium import Equilibrium
from pyjabba.life.pella_tomlinson import shape_for
from pyjabba.life.stock import Rows, Stock

BIOMASSES = ("EB", "SB")
OK, NOT_VIABLE, NO_PEAK = STATUSES = ("ok", "not viable", "no yield peak")

#: The highest F searched, at the most selected age. It leaves 1 such fish in 22,000 each year.
F_LIMIT = 10.0

# The scan only brackets the peaks. It is finer where a dome or a second sex can add another.
_SCAN = np.log(np.r_[np.geomspace(1e-9, 1e-3, 4), np.geomspace(0.01, F_LIMIT, 16)])
_BEYOND = 1e-3


def find_fmsy(stock: Stock, selectivity: Array) -> Array:
    """The F of the highest yield for each viable draw; NaN if yield is highest at ``F_LIMIT``.

    Every peak that a scan brackets is refined by Chandrupatla's method, to about 1e-7 in log F.
    Rounding error in the yield, which is flat there, hides anything finer.
    """
    from scipy.optimize import elementwise  # slow to import

    scale = stock.highest(selectivity)

    def loss(log_F: Array, rows: Rows) -> Array:
        return -Equilibrium(stock.take(rows), selectivity[rows], np.exp(log_F) / scale[rows]).catch

    # A last point just past the limit shows whether the yield is still rising there.
    scan = np.append(_SCAN, _SCAN[-1] + _BEYOND)
    yields = np.array([Equilibrium(stock, selectivity, F / scale).catch for F in np.exp(scan)])
    step, rows = np.nonzero((yields[1:-1] >= yields[:-2]) & (yields[1:-1] > yields[2:]))
    peaks = elementwise.find_minimum(
        loss,
        (scan[step], scan[step + 1], scan[step + 2]),
        args=(rows,),
        tolerances={"xatol": 1e-7, "xrtol": 0},
    )
    highest = yields[-1].copy()
    np.maximum.at(highest, rows, -peaks.f_x)
    best = -peaks.f_x == highest[rows]
    Fmsy = np.full(len(stock), np.nan)
    Fmsy[rows[best]] = np.exp(peaks.x[best])
    return Fmsy / scale


def find_f(stock: Stock, selectivity: Array, depletion: Array | float) -> Array:
    """The F at which SB / SB0 equals ``depletion``; NaN if even ``F_LIMIT`` leaves more.

    ``depletion`` broadcasts against the draws.
    """
    from scipy.optimize import elementwise  # slow to import

    SB0 = Equilibrium(stock, selectivity, 0.0).SB

    def excess(F: Array, rows: Rows, target: Array) -> Array:
        return Equilibrium(stock.take(rows), selectivity[rows], F).SB / SB0[rows] - target

    bracket = (0.0, F_LIMIT / stock.highest(selectivity))
    root = elementwise.find_root(excess, bracket, args=(np.arange(len(stock)), depletion))
    return np.where(root.success, root.x, np.nan)


def production_parameters(at_msy: Equilibrium, biomass: str) -> dict[str, Array]:
    """The Pella-Tomlinson curve with the same peak, in exploitable or spawning biomass B.

    Hmsy = MSY / Bmsy, m solves Bmsy / B0 = m^(-1 / (m - 1)), and r = m Hmsy. A production model's
    biomass has both sexes, so a two-sex stock's female SB is first divided by the females' share
    of the recruits (Eqs. 2, 5 and 14 of Winker, Mourato and Chang 2020).
    """
    Bmsy, B0 = getattr(at_msy, biomass), getattr(at_msy.unfished, biomass)
    counted = at_msy.stock.sex_ratio[0] if biomass == "SB" else 1.0
    Hmsy, m = at_msy.catch * counted / Bmsy, shape_for(Bmsy / B0)
    return {"r": m * Hmsy, "m": m, "Hmsy": Hmsy, "BmsyK": Bmsy / B0}


def solve(stock: Stock, selectivity: Array, biomass: str) -> pd.DataFrame:
    """One row per draw: its production parameters, reference points for R0 = 1, and ``status``.

    A draw that is not viable or has no yield peak keeps its row, with NaN for every number.
    """
    status = np.full(len(stock), NOT_VIABLE, dtype=object)
    viable = np.flatnonzero(stock.viable(selectivity))
    Fmsy = find_fmsy(stock.take(viable), selectivity[viable])
    peaked = np.isfinite(Fmsy)
    status[viable] = np.where(peaked, OK, NO_PEAK)
    rows = viable[peaked]
    peak = Equilibrium(stock.take(rows), selectivity[rows], Fmsy[peaked])
    columns = production_parameters(peak, biomass) | {
        "Fmsy": Fmsy[peaked],
        "MSY": peak.catch,
        "SPRmsy": peak.SPR,
        "SBmsy": peak.SB,
        "SB0": peak.unfished.SB,
        "EBmsy": peak.EB,
        "EB0": peak.unfished.EB,
    }
    table = pd.DataFrame(columns, index=rows).reindex(range(len(stock)))
    return table.assign(status=pd.Categorical(status, STATUSES))
