"""A life history's curves and reference points, as tables."""

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.life import msy
from pyjabba.life.equilibrium import Equilibrium
from pyjabba.life.history import LifeHistory, checked_life
from pyjabba.life.pella_tomlinson import surplus_production
from pyjabba.life.selectivity import SelectivityLike, as_selectivity

_CURVE_POINTS = 200


@checks.suggests_arguments
def life_table(life: LifeHistory, selectivity: SelectivityLike | None = None) -> pd.DataFrame:
    """Length, weight, maturity, fecundity, M and any ``selectivity`` of ``life``, by sex and age.

    The males' maturity and fecundity play no part in the model, and are NaN.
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
    """r, m, Hmsy, BmsyK and the reference points per unfished recruit, without uncertainty.

    The arguments are those of ``asem_prior``.
    """
    chosen, stock = as_selectivity(selectivity, life), life.at_age()
    biomass = checks.choice("biomass", biomass, msy.BIOMASSES)
    row = msy.solve(stock, chosen.of(stock), biomass).iloc[0]
    if row["status"] != msy.OK:
        raise InputError(
            f"The yield curve has no peak below F = {msy.F_LIMIT:g}, as when fish spawn well "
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
        F, yield, recruits, SPR, YPR, SB, EB, EN (exploitable numbers), TB (total biomass), BB0
        (the chosen biomass relative to unfished) and pella (the approximate yield at that BB0,
        or NaN if the yield has no peak).
    """
    stock = checked_life(life).at_age()
    selected = as_selectivity(selectivity, life).of(stock)
    biomass = checks.choice("biomass", biomass, msy.BIOMASSES)
    if F is None:
        found = msy.find_f(stock, selected, np.linspace(1, 1e-6, _CURVE_POINTS))
        F = np.unique(np.nan_to_num(found, nan=msy.F_LIMIT / stock.highest(selected)[0]))
    F = np.array([checks.number("Each F", x, at_least=0) for x in checks.sequence(F)])
    state = Equilibrium(stock, selected, F)
    depletion = getattr(state, biomass) / getattr(state.unfished, biomass)
    peak = msy.solve(stock, selected, biomass).iloc[0]
    K = peak["MSY"] / (peak["Hmsy"] * peak["BmsyK"])
    pella = K * surplus_production(np.maximum(depletion, 1e-300), peak["r"], peak["m"])
    others = {x: getattr(state, x) for x in ("recruits", "SPR", "YPR", "SB", "EB", "EN", "TB")}
    return pd.DataFrame({"F": F, "yield": state.catch, **others, "BB0": depletion, "pella": pella})
