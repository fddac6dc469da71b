"""Stock status relative to MSY, whatever basis the run reported it on."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError, MissingResultError, warn
from pyjabba.ss3 import benchmarks, series
from pyjabba.ss3.output import Output

# What SS3 divided F by, as the start of its label for the basis.
_F_DIVISORS = {
    r"_abs_F": None,
    r"\(F\)/\(Fmsy\)": "Fmsy",
    r"\(F\)/\(F[\d.]+%SPR\)": "F_SPRtgt",
    r"\(F\)/\(F_at_B[\d.]+%\)": "F_Btgt",
}

#: A ratio as a product of derived quantities: the power of each, by its label.
Powers = dict[str, int]


def basis(output: Output) -> dict[str, str]:
    """How the run defines its ratios, in its own words, and how the status is found from them."""
    try:
        powers = f_powers(output, "year")
        f_ratio = " ".join(f"{'*' if p > 0 else '/'} {x}" for x, p in powers.items())[2:]
    except MissingResultError as error:
        f_ratio = f"unavailable. {error}"
    return {
        "BtoBmsy": "SSB_year / SSB_MSY" if benchmarks.label(output, "SSBmsy") else "unavailable",
        "FtoFmsy": f_ratio,
        "MSY": benchmarks.msy_meaning(output),
        "SSB_unfished": benchmarks.unfished_meaning(output),
        "reported Bratio": output.elements.get("Bratio_denominator", "not stated"),
        "reported F": output.elements.get("F_std_basis", "not stated"),
    }


def b_powers(output: Output, year: object) -> Powers:
    """The reported Bratio is used only where it is B/Bmsy, for its standard deviation."""
    direct = output.elements.get("Bratio_denominator") == "100%*B_MSY"
    if direct and output.quantities["Value"].get(f"Bratio_{year}", 0) > 0:
        return {f"Bratio_{year}": 1}
    return {f"SSB_{year}": 1, benchmarks.needed(output, "SSBmsy"): -1}


def f_powers(output: Output, year: object) -> Powers:
    """F/Fmsy from the reported F, which must be neither a log nor a mean over years."""
    stated = output.elements.get("F_std_basis", "")
    if (years := output.elements.get("F_std_multi", 0)) > 1 and ";multi" not in stated:
        stated += f";multi:{years}"  # as every version after 3.30.16 writes it
    divisors = [name for start, name in _F_DIVISORS.items() if re.match(start, stated)]
    if not divisors or re.search(";log|;multi|no_F_report", stated):
        kind = ", an average over years" if ";multi" in stated else ""
        cure = "F_std_units above 0" if "no_F_report" in stated else "F_std_basis to 2"
        raise MissingResultError(
            f"The run {output.name} reports F as {stated or 'nothing stated'!r}{kind}, which does "
            f"not give each year's F/Fmsy. Set {cure} in starter.ss."
        )
    powers = {f"F_{year}": 1}
    if divisors[0] not in (None, "Fmsy"):
        powers[benchmarks.needed(output, str(divisors[0]))] = 1
    if divisors[0] != "Fmsy":
        powers[benchmarks.needed(output, "Fmsy")] = -1
    return powers


def status(output: Output) -> pd.DataFrame:
    """B/Bmsy and F/Fmsy by year, with standard deviations where the run allows."""
    stock = series.timeseries(output)
    B = stock["spawning_output"] / output.quantities["Value"][benchmarks.needed(output, "SSBmsy")]
    for caution in [*benchmarks.cautions(output), *_cautions(output)]:
        warn(caution)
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


def _cautions(output: Output) -> Iterator[str]:
    given, last = output.elements, output.years[-1]
    if 0 < given.get("Retro_year", last) < last:
        yield (
            f"The run {output.name} is a retrospective one. After {given['Retro_year']} it fits "
            "nothing but the catch, so its status there is a projection."
        )
    if given["SS_version"].startswith("3.30.16") and "F_std_multi" not in given:
        yield (
            f"The run {output.name} does not say whether F is an average over years. Check that "
            "F_report_basis is below 10 in starter.ss, or read a Report.sso with EXPLOITATION."
        )
    if output.has_hessian and output.quantities["StdDev"].filter([f"SSB_{last}"]).isna().any():
        yield (
            f"The run {output.name} has a Hessian, but a standard deviation of 0 for SSB_{last}. "
            "Each such 0 is taken as unknown, and left blank."
        )


def _filled(output: Output, F: np.ndarray, stock: pd.DataFrame) -> np.ndarray:
    """F/Fmsy with the years that SS3 omits: those before fishing, or outside its report range.

    Where F is the exploitation rate, it follows from the series, if the reported years agree.
    """
    F = np.where(np.isnan(F) & (stock["dead_catch"] == 0), 0, F)
    missing, Fmsy = np.isnan(F), benchmarks.label(output, "Fmsy")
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
    for label in output.quantities["StdDev"].filter([f"SSB_{year}"]).loc[pd.isna].index:
        raise MissingResultError(f"The run {output.name} has no standard deviation for {label}.")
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
