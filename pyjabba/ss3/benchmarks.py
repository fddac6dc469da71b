"""A run's reference points, and what the one that it calls MSY really is."""

import re

import numpy as np
import pandas as pd

from pyjabba.errors import MissingResultError
from pyjabba.life.recruitment import equilibrium_recruits
from pyjabba.ss3 import recruits, series
from pyjabba.ss3.output import Output

# Each reference point's label in SS3 3.30, then in earlier versions. SSB_F01 is not among them:
# SS3 divides it by the unfished spawning output, so it is no biomass.
_LABELS = {
    "SSB0": ["SSB_Virgin"],
    "R0": ["Recr_Virgin"],
    "SSB_unfished": ["SSB_unfished", "SSB_Unfished"],
    "total_biomass_unfished": ["Totbio_unfished", "TotBio_Unfished"],
    "summary_biomass_unfished": ["SmryBio_unfished", "SmryBio_Unfished"],
    "SSBmsy": ["SSB_MSY"],
    "Fmsy": ["annF_MSY", "Fstd_MSY"],
    "MSY": ["Dead_Catch_MSY", "TotYield_MSY"],
    "SPRmsy": ["SPR_MSY"],
    "SSB_Btgt": ["SSB_Btgt"],
    "F_Btgt": ["annF_Btgt", "Fstd_Btgt", "annF_F01", "Fstd_F01"],
    "catch_Btgt": ["Dead_Catch_Btgt", "TotYield_Btgt", "Dead_Catch_F01"],
    "SSB_SPRtgt": ["SSB_SPR", "SSB_SPRtgt"],
    "F_SPRtgt": ["annF_SPR", "Fstd_SPR", "Fstd_SPRtgt"],
    "catch_SPRtgt": ["Dead_Catch_SPR", "TotYield_SPRtgt"],
}
TRUE_MSY = "the highest equilibrium yield"
_PROFIT = "a proxy: the highest profit (MEY)"
#: How far the peak of the run's yield curve may be from its MSY.
_PEAK_TOLERANCE = 0.05
#: No change of biology or recruitment is expected to move the unfished stock by this factor.
_OTHER_SCALE = 5
#: How far SSBmsy / SSB0 may be from where the run's stock-recruit curve puts it.
_OFF_CURVE = 0.02


def label(output: Output, name: str) -> str | None:
    """A reference point's label. SS3 writes 0 for those that it was not asked to calculate."""
    values = output.quantities["Value"]
    return next((label for label in _LABELS[name] if values.get(label, 0) > 0), None)


def needed(output: Output, name: str) -> str:
    """A reference point's label, or an error that says how to get it."""
    if found := label(output, name):
        return found
    raise MissingResultError(
        f"The run {output.name} has no {_LABELS[name][0]}. Switch on benchmarks in forecast.ss."
    )


def _value(output: Output, name: str) -> float:
    return output.quantities["Value"].get(label(output, name), np.nan)


def reference_points(output: Output) -> pd.DataFrame:
    """The reference points that the run calculated, under names that suit every version."""
    labels = {name: found for name in _LABELS if (found := label(output, name))}
    table = output.quantities.loc[list(labels.values())].reset_index()
    table = table.set_axis(pd.Index(labels, name="name"))[["Value", "StdDev", "Label"]]
    if "MSY" in labels and msy_meaning(output) == _PROFIT:
        table.loc["MSY", ["Value", "StdDev"]] = np.nan
    return table


def msy_meaning(output: Output) -> str:
    """Whether the run's "MSY" is the highest yield, or something that stands in for it."""
    if not (label(output, "MSY") or label(output, "SSBmsy")):
        return "not calculated"
    if proxy := _proxy(output):
        return proxy
    if (excess := _peak_over_msy(output) - 1) > _PEAK_TOLERANCE:
        bycatch = (series.fleets(output)["type"] == "bycatch").any()
        hint = ", perhaps because MSY leaves out a bycatch fleet" if bycatch else ""
        return f"not the peak: the run's yield curve rises {excess:.0%} higher{hint}"
    return TRUE_MSY


def _proxy(output: Output) -> str | None:
    """What the run has in place of MSY.

    Under Do_MSY 5, SS3's statement is that of the next MSY_units, and blank for profit. So the
    numbers decide: Dead_Catch_MSY holds whatever was maximised.
    """
    line = output.elements.get("Kobe_MSY_basis")  # absent from older r4ss objects
    stated = (line or "").removeprefix("MSY_basis:").strip("_")
    if "set_Fmsy" in stated:
        return f"a proxy: {stated}"
    for target in ("F_Btgt", "F_SPRtgt"):
        if not stated and _value(output, target) == _value(output, "Fmsy"):
            return f"a proxy: {target}"
    is_retained = _value(output, "MSY") == output.quantities["Value"].get("Ret_Catch_MSY")
    if is_retained:
        differs = "retained" in stated and series.discarded_dead(output) > 0
        return "a proxy: the highest retained catch" if differs else None
    if line is None:
        is_profit = _peak_over_msy(output) < 1 - _PEAK_TOLERANCE
    else:
        is_profit = not stated or bool(re.search("MEY|profit", stated))
    return _PROFIT if is_profit else None


def _peak_over_msy(output: Output) -> float:
    if "equil_yield" not in output.elements:
        return np.nan
    return series.yield_curve(output)["catch"].max() / _value(output, "MSY")


def unfished_meaning(output: Output) -> str:
    """How the unfished stock behind the benchmarks compares with the virgin one."""
    ratio = _unfished_over_virgin(output)
    if np.isnan(ratio):
        return "not calculated"
    if abs(ratio - 1) < 0.005:
        return "the virgin stock"
    return f"{ratio:.0%} of SSB0, with the biology and recruitment of the benchmark years"


def _unfished_over_virgin(output: Output) -> float:
    return _value(output, "SSB_unfished") / _value(output, "SSB0")


def cautions(output: Output) -> list[str]:
    """What a user must know before taking the reference points for those of MSY."""
    found, meaning, ratio = [], msy_meaning(output), _unfished_over_virgin(output)
    if meaning.startswith("a proxy"):
        blank = " Its Dead_Catch_MSY is money, so MSY is left blank." if meaning == _PROFIT else ""
        found.append(
            f"In the run {output.name}, MSY is {meaning}. Its status is relative to that.{blank}"
        )
    if ratio > _OTHER_SCALE or ratio < 1 / _OTHER_SCALE:
        found.append(
            f"In the run {output.name}, the benchmarks' unfished spawning output is {ratio:.3g} "
            "times the virgin one, so its B/Bmsy may compare two scales. Check its fecundity."
        )
    return found + off_the_curve(output)


def off_the_curve(output: Output) -> list[str]:
    """SS3 before 2026 misplaced the exponent beta in the survival-based function's equilibrium."""
    if (beta := recruits.survival_beta(output)) is None:
        return []
    try:
        SPR, h = _value(output, "SPRmsy"), recruits.steepness(output)
    except MissingResultError:
        return []
    reported = _value(output, "SSBmsy") / _value(output, "SSB_unfished")
    implied = SPR * equilibrium_recruits(np.asarray(SPR), h, beta)
    if not abs(reported - implied) > _OFF_CURVE:
        return []
    return [
        f"The benchmarks of the run {output.name} do not lie on its own survival-based recruitment "
        f"curve: fishing at its Fmsy would leave {implied:.0%} of unfished spawning output, not "
        f"{reported:.0%}. Stock Synthesis before 2026 has this fault unless beta is 1. Run it "
        "again with a current version before relying on its MSY or status."
    ]
