"""The age-structured equilibrium model (ASEM).

Source: Winker, Mourato and Chang (2020), "Unifying parameterizations between age-structured and
surplus production models", Eqs. 6 to 13.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pyjabba.base import Array, InputError, checks
from pyjabba.life.curves import equilibrium_recruits
from pyjabba.life.history import LifeHistory, checked_life
from pyjabba.life.pella_tomlinson import shape_for, surplus_production
from pyjabba.life.selectivity import SelectivityLike, as_selectivity
from pyjabba.life.stock import Rows, Stock, total


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The state that a stock settles in under constant fishing, for one unfished recruit (R0 = 1).

    ``selectivity`` has axes (draw, sex, age). ``F`` broadcasts against the draws: one value for
    each draw, or many values for a stock of one draw, which traces its curves. Each quantity is
    computed when first used, and has that broadcast shape.
    """

    stock: Stock
    selectivity: Array
    F: Array | float

    @cached_property
    def F_at_age(self) -> Array:
        """Selectivity times F."""
        return self.selectivity * np.asarray(self.F)[..., None, None]

    @cached_property
    def Z(self) -> Array:
        """Total mortality at age."""
        return self.stock.M + self.F_at_age

    @cached_property
    def per_recruit(self) -> Array:
        """Numbers per recruit, by sex and age."""
        return self.stock.survivors(self.Z)

    @cached_property
    def SPR(self) -> Array:
        """Spawning output per recruit, relative to the unfished stock."""
        return self.stock.spawning_output(self.per_recruit) / self.stock.unfished_output

    @cached_property
    def YPR(self) -> Array:
        """Yield per recruit: the sum of weight times the Baranov catch."""
        caught = self.per_recruit * harvested_fraction(self.F_at_age, self.Z)
        return total(self.stock.catch_weight, caught)

    @cached_property
    def recruits(self) -> Array:
        """R / R0, or 0 where the stock collapses."""
        return equilibrium_recruits(self.SPR, self.stock.h, self.stock.survival_beta)

    @cached_property
    def numbers(self) -> Array:
        """Numbers at the start of the year, by sex and age."""
        return self.per_recruit * self.recruits[..., None, None]

    @property
    def catch(self) -> Array:
        """The yield, in weight."""
        return self.YPR * self.recruits

    @property
    def SB(self) -> Array:
        """Spawning biomass, which in a two-sex stock is the females'."""
        return self.stock.spawning_biomass(self.numbers)

    @property
    def spawning_output(self) -> Array:
        """Total fecundity. It equals ``SB`` unless fecundity at age was given."""
        return self.stock.spawning_output(self.numbers)

    @property
    def EB(self) -> Array:
        """Exploitable biomass: the sum of selectivity times weight times numbers."""
        return total(self.selectivity * self.stock.weight, self.numbers)

    @property
    def EN(self) -> Array:
        """Exploitable numbers."""
        return total(self.selectivity, self.numbers)

    @property
    def TB(self) -> Array:
        """Total biomass."""
        return total(self.stock.weight, self.numbers)

    @cached_property
    def unfished(self) -> "Equilibrium":
        """The same stock at F = 0."""
        return Equilibrium(self.stock, self.selectivity, 0.0)


def harvested_fraction(F: Array, Z: Array) -> Array:
    """Baranov's share of the fish at the start of a year that is caught: F (1 - exp(-Z)) / Z."""
    return -F * np.expm1(-Z) / Z


# Reference points of the equilibrium model, and their Pella-Tomlinson equivalents.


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


# A life history's curves and reference points, as tables.


_CURVE_POINTS = 200


@checks.suggests_arguments
def life_table(life: LifeHistory, selectivity: SelectivityLike | None = None) -> pd.DataFrame:
    """A life history as a table by sex and age.

    Args:
        life: The stock's biology.
        selectivity: A selectivity to show beside it, in any form that ``asem_prior`` takes.

    Returns:
        The columns length, weight, maturity, fecundity, M and selectivity. The males' maturity and
        fecundity play no part in the model, and are NaN.
    """
    stock = checked_life(life).at_age()
    columns = {x: getattr(stock, x) for x in ("length", "weight", "maturity", "fecundity", "M")}
    if selectivity is not None:
        columns["selectivity"] = as_selectivity(selectivity, life).of(stock)
    sexes = ["female", "male"] if life.nsexes == 2 else ["both"]
    index = pd.MultiIndex.from_product([sexes, life.ages.astype(int)], names=["sex", "age"])
    flat = {name: pd.Series(x.ravel()) for name, x in columns.items() if x is not None}
    return pd.DataFrame(flat).set_axis(index)


@checks.suggests_arguments
def asem_refpts(life: LifeHistory, selectivity: SelectivityLike, biomass: str = "EB") -> pd.Series:
    """The reference points of the equilibrium model, without uncertainty.

    Args:
        life, selectivity, biomass: As for ``asem_prior``.

    Returns:
        r, m, Hmsy and BmsyK of the matching production curve, and Fmsy and SPRmsy. It also has MSY,
        SBmsy, SB0, EBmsy and EB0, each for one unfished recruit.

    Raises:
        InputError: If the yield has no peak.

    Example:
        >>> points = jb.asem_refpts(life, selectivity=(70, 84))
        >>> print(points[["r", "BmsyK"]].round(2).to_dict())
        {'r': 0.25, 'BmsyK': 0.37}
    """
    chosen, stock = as_selectivity(selectivity, life), life.at_age()
    biomass = checks.choice("biomass", biomass, BIOMASSES)
    row = solve(stock, chosen.of(stock), biomass).iloc[0]
    if row["status"] != OK:
        raise InputError(
            f"The yield curve has no peak below F = {F_LIMIT:g}, as when fish spawn well "
            "before they are caught. Check the selectivity, the maturity and the steepness."
        )
    return row.drop("status").astype(float).rename(None)


@checks.suggests_arguments
def yield_curve(
    life: LifeHistory,
    selectivity: SelectivityLike,
    biomass: str = "EB",
    F: checks.Numbers | None = None,
) -> pd.DataFrame:
    """The equilibrium at each F, per unfished recruit, beside its Pella-Tomlinson approximation.

    Args:
        life, selectivity, biomass: As for ``asem_prior``.
        F: The fishing mortalities. By default, they take the stock from unfished to collapse.

    Returns:
        The columns F, yield, recruits, SPR, YPR, SB, EB, EN (exploitable numbers) and TB (total
        biomass). BB0 is the chosen biomass relative to unfished. The column pella is the
        approximate yield at that BB0, or NaN if the yield has no peak.

    Example:
        >>> curve = jb.yield_curve(life, (70, 84), F=[0.1, 0.2, 0.4])
        >>> curve["BB0"].is_monotonic_decreasing
        True
    """
    stock = checked_life(life).at_age()
    selected = as_selectivity(selectivity, life).of(stock)
    biomass = checks.choice("biomass", biomass, BIOMASSES)
    if F is None:
        found = find_f(stock, selected, np.linspace(1, 1e-6, _CURVE_POINTS))
        F = np.unique(np.nan_to_num(found, nan=F_LIMIT / stock.highest(selected)[0]))
    F = np.array([checks.number("Each F", x, at_least=0) for x in checks.sequence(F)])
    state = Equilibrium(stock, selected, F)
    depletion = getattr(state, biomass) / getattr(state.unfished, biomass)
    peak = solve(stock, selected, biomass).iloc[0]
    K = peak["MSY"] / (peak["Hmsy"] * peak["BmsyK"])
    pella = K * surplus_production(np.maximum(depletion, 1e-300), peak["r"], peak["m"])
    others = {x: getattr(state, x) for x in ("recruits", "SPR", "YPR", "SB", "EB", "EN", "TB")}
    return pd.DataFrame({"F": F, "yield": state.catch, **others, "BB0": depletion, "pella": pella})
