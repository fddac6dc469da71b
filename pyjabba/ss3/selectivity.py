"""A run's selectivity, and the lag between being caught and maturing."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError, MissingResultError
from pyjabba.ss3 import ages, series
from pyjabba.ss3.output import Output, by_bin

#: The lag, in years, from which a warning is given. It is half the shortest lag in the paper.
LONG_LAG = 4.0

_KEYS = ["Fleet", "Sex", "Yr"]
_FULLY_SELECTED = 0.95
_ALL_FLEETS = "all fleets"


def at_length(output: Output) -> pd.DataFrame:
    """Selectivity by fleet, sex and year, at the middle of each length bin."""
    return _named(output, _factor(output, "sizeselex", "Lsel", "length"))


def at_age(output: Output) -> pd.DataFrame:
    """Selectivity by fleet, sex and year at age, including the effect of selection by length.

    Where the report does not combine the two, as for 3.24's surveys, length at age is normal.
    """
    combined = _factor(output, "ageselex", "Asel2", "age")
    by_age = _factor(output, "ageselex", "Asel", "age")
    by_age = by_age[~by_age.index.isin(combined.index)]
    if len(by_age) and {"sizeselex", "endgrowth"} <= output.elements.keys():
        combined = pd.concat([combined, by_age * _length_effect(output, by_age)])
    return _named(output, combined)


def _factor(output: Output, element: str, factor: str, bins: str) -> pd.DataFrame:
    rows = output.in_data_years(element)
    rows = rows[rows["Factor"] == factor].dropna(subset="Fleet").astype({"Fleet": int})
    return output.every_year(by_bin(rows, _KEYS, bins).groupby(_KEYS).mean())


def _length_effect(output: Output, by_age: pd.DataFrame) -> Array:
    """Selectivity at length, averaged over the mid-year lengths at each age."""
    by_length = _factor(output, "sizeselex", "Lsel", "length").reindex(by_age.index)
    middles = by_length.columns.to_numpy()
    edges = np.r_[-np.inf, (middles[1:] + middles[:-1]) / 2, np.inf][:, None]
    biology, effect = ages.biology(output), np.full(by_age.shape, np.nan)
    for number, sex in output.sex_names.items():
        size = biology.reindex(pd.MultiIndex.from_product([[sex], by_age.columns]))
        with np.errstate(all="ignore"):
            z = (edges - size["mid_length"].to_numpy()) / size["mid_length_sd"].to_numpy()
        rows = by_age.index.get_level_values("Sex") == number
        effect[rows] = by_length.to_numpy()[rows] @ np.diff(ndtr(z), axis=0)
    return effect


def _named(output: Output, table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(index=output.fleet_names, level="Fleet")
    table = table.rename(index=output.sex_names, level="Sex")
    return table.rename_axis(["fleet", "sex", "year"]).sort_index()


def catch_weighted(output: Output, years: object = None) -> pd.DataFrame:
    """The fishery's selectivity by sex and age, with a peak of 1.

    s = the sum over fleets and years of C s / max(s), where C is dead catch in biomass.
    """
    return combined(weighted_by_fleet(output, years)[1])


def weighted_by_fleet(output: Output, years: object) -> tuple[pd.Series, pd.DataFrame]:
    """Each fleet's catch, and its term of the sum in ``catch_weighted``."""
    first, last = _year_range(output, years)
    catch = series.catch(output).loc[first:last].unstack()
    catch = catch[catch > 0]
    if catch.empty:
        raise InputError(f"The run {output.name} has no catch from {first} to {last}.")
    curves = _named(output, _factor(output, "ageselex", "Asel2", "age"))
    peaks = curves.max(axis=1).groupby(["fleet", "year"]).max().reindex(catch.index)
    if not (peaks > 0).all():
        fleet, year = peaks.index[~(peaks > 0)][0]
        raise MissingResultError(f"The run {output.name} has no selectivity for {fleet} in {year}.")
    weights = (catch / peaks).reindex(curves.index.droplevel("sex")).to_numpy()
    terms = curves.mul(weights, axis=0).dropna(how="all").groupby(["fleet", "sex"]).sum()
    return catch.groupby("fleet", sort=False).sum(), terms


def _year_range(output: Output, years: object) -> tuple[int, int]:
    first, last = int(output.years[0]), int(output.years[-1])
    if years is None:
        return first, last
    start, end = checks.pair("years", years, "(first, last)", at_least=first, at_most=last)
    return checks.integer("The first year", start), checks.integer(
        "The last year", end, at_least=start
    )


def combined(terms: pd.DataFrame) -> pd.DataFrame:
    """The sum of the fleets' terms, scaled to a peak of 1."""
    curves = terms.groupby("sex").sum()
    return curves / curves.to_numpy().max()


def lag(output: Output, years: object = None) -> pd.DataFrame:
    """The years from full selection of females to 50% maturity, by fleet and for all fleets.

    This is the lag of Winker, Carvalho and Kerwath, section 2.2. Ages are interpolated.
    """
    catch, terms = weighted_by_fleet(output, years)
    female = output.sex_names[1]
    curves = terms.xs(female, level="sex").reindex(catch.index)
    curves = pd.concat([curves, curves.sum().to_frame(_ALL_FLEETS).T])
    table = pd.DataFrame(
        {
            "catch_share": [*(catch / catch.sum()), 1.0],
            "age_half_selected": [_age_reaching(row, 0.5) for _, row in curves.iterrows()],
            "age_fully_selected": [
                _age_reaching(row, _FULLY_SELECTED) for _, row in curves.iterrows()
            ],
            "age_half_mature": _age_reaching(ages.biology(output).loc[female, "maturity"], 0.5),
        },
        index=curves.index.rename("fleet"),
    )
    table.iloc[:, 1:] *= output.step
    return table.assign(lag=table["age_half_mature"] - table["age_fully_selected"])


def _age_reaching(curve: pd.Series, share: float) -> float:
    """The age at which a curve first reaches a share of its peak."""
    values, level = curve.to_numpy(), share * curve.max()
    if not level > 0:
        return np.nan
    reached = int(np.argmax(values >= level))
    span = slice(max(reached - 1, 0), reached + 1)
    return float(np.interp(level, values[span], curve.index[span]))


def lag_warning(table: pd.DataFrame) -> str | None:
    """The warning for a table from ``lag``, if the lag of the whole fishery is long."""
    whole = table.iloc[-1]
    if not whole["lag"] >= LONG_LAG:
        return None
    return (
        f"Females are fully selected at age {whole['age_fully_selected']:.1f} but half mature only "
        f"at {whole['age_half_mature']:.1f}, a lag of {whole['lag']:.1f} years. Plain JABBA "
        "cannot follow such a lag: it tends to overestimate r and MSY, and its projections are too "
        'optimistic (Winker, Carvalho and Kerwath, on shortfin mako). Try lag="maturity", which '
        "delays production by the age at maturity."
    )
