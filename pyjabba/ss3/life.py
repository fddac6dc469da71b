"""A run's biology and fishery as the inputs of the age-structured equilibrium model (ASEM)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError, MissingResultError
from pyjabba.life.equilibrium import Equilibrium
from pyjabba.life.history import LifeHistory
from pyjabba.life.msy import find_fmsy
from pyjabba.life.selectivity import Selectivity, as_selectivity
from pyjabba.ss3 import ages, benchmarks, recruits, selectivity, series
from pyjabba.ss3.output import Output

#: How far the ASEM's MSY or SSBmsy/SSB0 may be from the run's before the user is told.
_MSY_TOLERANCE = 0.2
#: The share of the selected catch that may survive before the user is told.
_FEW_SURVIVORS = 0.05


@dataclass(frozen=True)
class RunStock:
    """The life history and the catch-weighted selectivity of a run."""

    life: LifeHistory
    selectivity: Selectivity

    def at_msy(self) -> dict[str, float]:
        """SSBmsy / SSB0, and MSY for one unfished recruit. Both are NaN if yield has no peak."""
        stock = self.life.at_age()
        curve = self.selectivity.of(stock)
        peak = Equilibrium(stock, curve, find_fmsy(stock, curve))
        return {
            "SSBmsy/SSB0": (peak.spawning_output / peak.unfished.spawning_output).item(),
            "MSY": peak.catch.item(),
        }

    def default_cv(self) -> Mapping[str, float]:
        """M's CV is that of the white marlin paper, and h's that of JABBA-Select's swordfish.

        A steepness near 1 leaves no room for a beta distribution, and is held fixed.
        """
        return {"M": 0.3, "h": 0.1} if self.life.h <= 0.95 else {"M": 0.3}


def run_stock(
    output: Output, years: Sequence[int] | None = None, h: float | None = None
) -> RunStock:
    """The biology of the last year, and the fishery of ``years``.

    A fault in the arguments is an InputError; one in the run is a MissingResultError.
    """
    steepest = None if recruits.survival_beta(output) else 1
    h = None if h is None else checks.number("h", h, above=0.2, at_most=steepest)
    _, terms = selectivity.weighted_by_fleet(output, years)
    if output.changes_sex:
        raise MissingResultError(
            "The run's fish are hermaphrodites, and the equilibrium model has no change of sex."
        )
    h = recruits.steepness(output) if h is None else h
    try:
        life = _life_history(output, terms, h)
        at_age = _by_sex(output, selectivity.combined(terms).clip(lower=0))
        return RunStock(life, as_selectivity(Selectivity(at_age=at_age), life))
    except InputError as error:
        raise MissingResultError(str(error)) from error


def _life_history(output: Output, terms: pd.DataFrame, h: float) -> LifeHistory:
    biology = ages.biology(output)
    females = biology.reindex(list(output.sex_names.values())[:1], level="sex")
    at_age = {name: biology[name].unstack("age") for name in ("length", "weight", "M")}
    if biology["weight"].isna().any():
        raise MissingResultError(f"The run {output.name} reports no weights at age.")
    return LifeHistory(
        length_at_age=_by_sex(output, at_age["length"]),
        weight_at_age=_by_sex(output, at_age["weight"]),
        catch_weight_at_age=_by_sex(output, _catch_weight(output, terms, biology)),
        M=_by_sex(output, at_age["M"]),
        maturity_at_age=females["maturity"].to_numpy(),
        fecundity_at_age=females["fecundity"].to_numpy(),
        h=h,
        survival_beta=recruits.survival_beta(output),
        amax=len(females) - 1,
        plus_group=True,
        female_fraction=ages.female_fraction(output),
    )


def _catch_weight(output: Output, terms: pd.DataFrame, biology: pd.DataFrame) -> pd.DataFrame:
    """The mean weight of caught fish at each age, which selection by length raises or lowers."""
    weights = ages.selected_weight(output).reindex(index=terms.index, columns=terms.columns)
    terms = terms.where(weights > 0, 0)
    mean = (terms * weights).groupby("sex").sum() / terms.groupby("sex").sum()
    return mean.combine_first(biology["mid_weight"].fillna(biology["weight"]).unstack("age"))


def _by_sex(output: Output, table: pd.DataFrame) -> Array:
    return table.reindex(output.sex_names.values()).to_numpy().squeeze()


def assumptions(output: Output, stock: RunStock, own_steepness: bool) -> list[str]:
    """Where the ASEM departs from the run. It is an error if its yield has no peak."""
    if np.isnan(stock.at_msy()["MSY"]):
        raise MissingResultError(
            f"With the run's biology and h = {stock.life.h:g}, yield has no peak. Give a lower h."
        )
    notes, model = [], recruits.model(output)
    if output.elements["nseasons"] > 1:
        notes.append("The prior treats the run's seasons as one year, with spawning at its start.")
    if (alive := series.discarded_alive(output)) > _FEW_SURVIVORS:
        notes.append(
            f"Of the selected catch, {alive:.0%} is discarded alive. The catch leaves that out, "
            "but the prior's selectivity takes those fish as killed."
        )
    if not own_steepness:
        return notes
    followed = ("Beverton-Holt", "flat-topped Beverton-Holt", "Shepherd")
    if model not in followed and stock.life.survival_beta is None:
        notes.append(
            f"Recruitment is {model}. The prior uses Beverton-Holt with the same recruitment at "
            f"20% of unfished spawning output, h = {stock.life.h:.3g}."
        )
    return [*notes, *_disagreements(output, stock.at_msy()), *benchmarks.off_the_curve(output)]


def _disagreements(output: Output, ours: Mapping[str, float]) -> list[str]:
    """The run's own benchmarks test the ASEM against every option at once."""
    names = ["R0", "MSY", "SSBmsy", "SSB_unfished"]
    R0, MSY, SSBmsy, unfished = benchmarks.reference_points(output)["Value"].reindex(names)
    ratios = {"MSY": ours["MSY"] * R0 / MSY}
    if benchmarks.msy_meaning(output) == benchmarks.TRUE_MSY:
        ratios["SSBmsy/SSB0"] = ours["SSBmsy/SSB0"] * unfished / SSBmsy
    return [
        f"The equilibrium model behind the prior gives {ratio:.0%} of the run's {name}."
        for name, ratio in ratios.items()
        if abs(ratio - 1) > _MSY_TOLERANCE
    ]
