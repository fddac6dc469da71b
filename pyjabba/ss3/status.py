"""Reference points, and stock status relative to MSY whatever basis the run reported it on."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError, MissingResultError, warn
from pyjabba.ss3 import series
from pyjabba.ss3.output import Output

# Each reference point's label in SS3 3.30, then in earlier versions.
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
    "SSB_Btgt": ["SSB_Btgt", "SSB_F01"],
    "F_Btgt": ["annF_Btgt", "Fstd_Btgt", "annF_F01", "Fstd_F01"],
    "catch_Btgt": ["Dead_Catch_Btgt", "TotYield_Btgt", "Dead_Catch_F01"],
    "SSB_SPRtgt": ["SSB_SPR", "SSB_SPRtgt"],
    "F_SPRtgt": ["annF_SPR", "Fstd_SPR", "Fstd_SPRtgt"],
    "catch_SPRtgt": ["Dead_Catch_SPR", "TotYield_SPRtgt"],
}
# What SS3 divided F by, as the start of its label for the basis.
_F_DIVISORS = {
    r"_abs_F": None,
    r"\(F\)/\(Fmsy\)": "Fmsy",
    r"\(F\)/\(F[\d.]+%SPR\)": "F_SPRtgt",
    r"\(F\)/\(F_at_B[\d.]+%\)": "F_Btgt",
}

#: A ratio as a product of derived quantities: the power of each, by its label.
Powers = dict[str, int]


def reference_points(output: Output) -> pd.DataFrame:
    """The reference points that the run calculated, under names that suit every version."""
    labels = {name: label for name in _LABELS if (label := _label(output, name))}
    table = output.quantities.loc[list(labels.values())].reset_index()
    return table.set_axis(pd.Index(labels, name="name"))[["Value", "StdDev", "Label"]]


def _label(output: Output, name: str) -> str | None:
    """A reference point's label. SS3 writes 0 for those that it was not asked to calculate."""
    values = output.quantities["Value"]
    return next((label for label in _LABELS[name] if values.get(label, 0) > 0), None)


def _needed(output: Output, name: str) -> str:
    if label := _label(output, name):
        return label
    raise MissingResultError(
        f"The run {output.name} has no {_LABELS[name][0]}. Switch on benchmarks in forecast.ss."
    )


def _msy_meaning(output: Output) -> str:
    """Whether the run's "MSY" is the highest yield, or something that stands in for it."""
    stated = output.elements.get("Kobe_MSY_basis", "").removeprefix("MSY_basis:_")
    points = reference_points(output)["Value"]
    if "MSY" not in points:
        return "not calculated"
    if re.search("set_Fmsy|MEY|profit", stated):
        return f"a proxy: {stated}"
    for target in ("F_Btgt", "F_SPRtgt"):  # older r4ss objects lack the statement
        if not stated and points.get(target, -1) == points.get("Fmsy"):
            return f"a proxy: {target}"
    if "equil_yield" in output.elements:
        excess = series.yield_curve(output)["catch"].max() / points["MSY"] - 1
        if excess > 0.05:
            return f"not the peak: the run's yield curve rises {excess:.0%} higher"
    return "the highest equilibrium yield"


def basis(output: Output) -> dict[str, str]:
    """How the run defines its ratios, in its own words, and how the status is found from them."""
    try:
        powers = f_powers(output, "year")
        f_ratio = " ".join(f"{'*' if p > 0 else '/'} {x}" for x, p in powers.items())[2:]
    except MissingResultError as error:
        f_ratio = f"unavailable. {error}"
    return {
        "BtoBmsy": "SSB_year / SSB_MSY" if _label(output, "SSBmsy") else "unavailable",
        "FtoFmsy": f_ratio,
        "MSY": _msy_meaning(output),
        "reported Bratio": output.elements.get("Bratio_denominator", "not stated"),
        "reported F": output.elements.get("F_std_basis", "not stated"),
    }


def b_powers(output: Output, year: object) -> Powers:
    """The reported Bratio is used only where it is B/Bmsy, for its standard deviation."""
    direct = output.elements.get("Bratio_denominator") == "100%*B_MSY"
    if direct and output.quantities["Value"].get(f"Bratio_{year}", 0) > 0:
        return {f"Bratio_{year}": 1}
    return {f"SSB_{year}": 1, _needed(output, "SSBmsy"): -1}


def f_powers(output: Output, year: object) -> Powers:
    stated = output.elements.get("F_std_basis", "")
    divisors = [name for start, name in _F_DIVISORS.items() if re.match(start, stated)]
    if not divisors or re.search(";log|;multi|no_F_report", stated):
        raise MissingResultError(
            f"The run {output.name} reports F as {stated or 'nothing stated'!r}, which does not "
            "give each year's F/Fmsy. Set F_std_basis to 2 in starter.ss."
        )
    powers = {f"F_{year}": 1}
    if divisors[0] not in (None, "Fmsy"):
        powers[_needed(output, str(divisors[0]))] = 1
    if divisors[0] != "Fmsy":
        powers[_needed(output, "Fmsy")] = -1
    return powers


def status(output: Output) -> pd.DataFrame:
    """B/Bmsy and F/Fmsy by year, with standard deviations where the run allows."""
    stock = series.timeseries(output)
    B = stock["spawning_output"] / output.quantities["Value"][_needed(output, "SSBmsy")]
    _, B_gradient = _linearised(output, [b_powers(output, year) for year in output.years])
    table = pd.DataFrame({"BtoBmsy": B, "FtoFmsy": np.nan})
    table = table.assign(BtoBmsy_sd=_deviations(output, B_gradient), FtoFmsy_sd=np.nan)
    try:
        F, F_gradient = _linearised(output, [f_powers(output, year) for year in output.years])
    except MissingResultError as error:
        warn(f"{error} F/Fmsy is left blank.")
        return table
    return table.assign(
        FtoFmsy=_filled(output, F, stock), FtoFmsy_sd=_deviations(output, F_gradient)
    )


def _filled(output: Output, F: np.ndarray, stock: pd.DataFrame) -> np.ndarray:
    """F/Fmsy with the years that SS3 omits: those before fishing, or outside its report range.

    Where F is the exploitation rate, it follows from the series, if the reported years agree.
    """
    F = np.where(np.isnan(F) & (stock["dead_catch"] == 0), 0, F)
    missing, Fmsy = np.isnan(F), _label(output, "Fmsy")
    if Fmsy and "Exploit(bio)" in output.elements["F_std_basis"]:
        rate = stock["dead_catch"] / stock["summary_biomass"] / output.quantities["Value"][Fmsy]
        if np.allclose(rate[~missing], F[~missing], rtol=1e-3):
            return np.where(missing, rate, F)
    if missing.any():
        years = output.years[missing]
        warn(
            f"The run {output.name} reports no F for {len(years)} of its years, from {years[0]} to "
            f"{years[-1]}. Widen the years of its sd report in starter.ss."
        )
    return F


def status_covariance(output: Output, year: int) -> pd.DataFrame:
    """The covariance of B/Bmsy and F/Fmsy in one year, by the delta method: J C J'."""
    _, gradient = _linearised(output, [b_powers(output, year), f_powers(output, year)])
    J, names = gradient.to_numpy(), ["BtoBmsy", "FtoFmsy"]
    matrix = J @ covariance(output, list(gradient.columns)).to_numpy() @ J.T
    return pd.DataFrame(matrix, index=names, columns=names)


def _linearised(output: Output, ratios: Sequence[Powers]) -> tuple[np.ndarray, pd.DataFrame]:
    """Each ratio y = prod(x^p), and its gradient dy/dx = p y / x. Both are NaN without every x."""
    powers = pd.DataFrame(ratios).fillna(0)
    x = output.quantities["Value"].reindex(powers.columns).to_numpy()
    with np.errstate(all="ignore"):
        values = np.prod(x ** powers.to_numpy(), axis=1)
        return values, (powers * values[:, None] / x).where(powers != 0, 0)


def _deviations(output: Output, gradient: pd.DataFrame) -> np.ndarray:
    """Each ratio's standard deviation; NaN if it needs a correlation that is unknown."""
    sd = output.quantities["StdDev"].reindex(gradient.columns).to_numpy()
    known = _correlation(output, list(gradient.columns)).to_numpy()
    deviations = []
    for row in gradient.to_numpy():
        used = row != 0
        scaled = row[used] * sd[used]
        deviations.append(np.sqrt(np.maximum(scaled @ known[np.ix_(used, used)] @ scaled, 0)))
    return np.array(deviations)


def covariance(output: Output, labels: Sequence[str]) -> pd.DataFrame:
    """The covariance of derived quantities or parameters, from covar.sso."""
    if not output.has_hessian:
        raise MissingResultError(
            f"The run {output.name} has no Hessian, so its uncertainty is unavailable. "
            "Run Stock Synthesis without -nohess, and check that it converges."
        )
    if "CoVar" not in output.elements:
        raise MissingResultError(
            f"The run {output.name} has no covar.sso. Put that file beside Report.sso."
        )
    table = output.table("CoVar")
    sd = table[table["label.j"] == "_"].drop_duplicates("label.i").set_index("label.i")["corr"]
    checks.known_names(labels, list(sd.index.astype(str)), "label in covar.sso")
    if len(set(labels)) < len(labels):
        raise InputError(f"A label is given twice in {list(labels)}.")
    scale = sd[list(labels)].to_numpy()
    # A quantity that no parameter moves has no correlations, and a covariance of 0.
    return (_correlation(output, labels) * np.outer(scale, scale)).mask(
        np.outer(scale, scale) == 0, 0
    )


def _correlation(output: Output, labels: Sequence[str]) -> pd.DataFrame:
    index = pd.Index(labels)
    matrix = np.where(np.eye(len(index)), 1, np.nan)
    if "CoVar" in output.elements:
        table = output.table("CoVar")
        i, j = index.get_indexer(table["label.i"]), index.get_indexer(table["label.j"])
        wanted = (i >= 0) & (j >= 0) & (i != j)
        i, j = i[wanted], j[wanted]
        matrix[i, j] = matrix[j, i] = table["corr"].to_numpy()[wanted]
    return pd.DataFrame(matrix, index=index, columns=index)
