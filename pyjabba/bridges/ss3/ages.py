"""A run's numbers, biomass, biology and selectivity at age."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pyjabba.base import Array, InputError, MissingResultError, checks, warn
from pyjabba.bridges.ss3 import series
from pyjabba.bridges.ss3.series import Output, by_bin

#: (youngest, oldest), with None for no limit.
AgeRange = Sequence[int | None] | None
#: (first, last), or None for all years.
YearRange = Sequence[int] | None

#: How far biomass summed over the ages may be from the run's own total.
_TOLERANCE = 0.005
_MORPH_KEYS = ["Sex", "Morph", "int_Age"]


def numbers_at_age(output: Output, forecast_years: int = 0) -> pd.DataFrame:
    """Numbers at the start of each year, by sex and age; also in any forecast years asked for."""
    return _by_year_and_sex(output, _at_start(output, "natage", forecast_years))


def biomass_at_age(output: Output) -> pd.DataFrame:
    """Biomass at the start of each year, by sex and age. For 3.24 it is numbers times weight."""
    if "batage" in output.elements:
        biomass = _at_start(output, "batage")
    else:
        numbers = _at_start(output, "natage")
        weights = _body_weights(output).reindex(numbers.index.droplevel("Sex"))
        biomass = numbers * weights.reindex(columns=numbers.columns).to_numpy()
    biomass = _by_year_and_sex(output, biomass)
    total = biomass.groupby("year").sum().sum(axis=1).reindex(output.years)
    agrees = np.isclose(total, series.timeseries(output)["total_biomass"], rtol=_TOLERANCE)
    if not agrees.all():
        raise MissingResultError(
            f"In the run {output.name}, biomass at age in {output.years[~agrees][0]} does not add "
            "up to the total in TIME_SERIES, so it cannot be trusted."
        )
    return biomass


def _body_weights(output: Output) -> pd.DataFrame:
    """Weight at age at the start of each year, by morph."""
    rows = output.in_data_years("mean_body_wt").query("Seas == 1")
    weights = by_bin(rows, ["Morph", "Yr"], "age").groupby(["Morph", "Yr"]).first()
    return output.every_year(weights)


def _at_start(output: Output, element: str, forecast_years: int = 0) -> pd.DataFrame:
    rows = output.table(element)
    rows = rows[rows["Yr"].between(output.years[0], output.years[-1] + forecast_years)]
    rows = rows[(rows["Seas"] == 1) & (rows["Beg/Mid"] == "B")]
    return by_bin(rows, ["Sex", "Morph", "Yr"], "age")


def _by_year_and_sex(output: Output, values: pd.DataFrame) -> pd.DataFrame:
    totals = values.groupby(["Yr", "Sex"]).sum(min_count=1)
    return totals.rename(index=output.sex_names, level="Sex").rename_axis(["year", "sex"])


def biomass(output: Output, ages: AgeRange, sex: str | None) -> pd.Series:
    """B = the sum of N w over some ages and sexes (Winker, Carvalho and Kerwath, section 2.1)."""
    table = biomass_at_age(output)
    if sex is not None:
        if len(output.sex_names) == 1 and sex != "all":
            raise InputError(f"The run {output.name} does not separate the sexes. Leave out sex.")
        if checks.choice("sex", sex, ["female", "male", "all"]) != "all":
            table = table.xs(sex, level="sex")
    youngest, oldest = _age_range(ages, int(table.columns[-1]))
    return table.loc[:, youngest:oldest].sum(axis=1).groupby("year").sum().rename("biomass")


def _age_range(ages: AgeRange, plus_group: int) -> tuple[int, int]:
    ends = [None, None] if ages is None else checks.sequence(ages)
    if len(ends) != 2 or isinstance(ages, range):
        raise InputError(f"ages must be (youngest, oldest), with None for no limit, not {ages!r}.")
    youngest, oldest = 0 if ends[0] is None else ends[0], plus_group if ends[1] is None else ends[1]
    youngest = checks.integer("The youngest age", youngest, at_least=0, at_most=plus_group)
    name = f"The oldest age (this run's plus group is {plus_group})"
    return youngest, checks.integer(name, oldest, at_least=youngest, at_most=plus_group)


def biology_at_age(output: Output) -> pd.DataFrame:
    """Biology by sex and age in the last year. M is per step, as the ages are."""
    rows = _with_last_weights(output, output.table("endgrowth"))
    rows = rows.assign(maturity=rows["Len_Mat"] * rows["Age_Mat"], M=rows["M"] * output.step)
    at_start = {
        "Len_Beg": "length",
        "Wt_Beg": "weight",
        "maturity": "maturity",
        "Mat*Fecund": "fecundity",
    }
    all_year = {
        "M": "M",
        "Len_Mid": "mid_length",
        "SD_Mid": "mid_length_sd",
        "Wt_Mid": "mid_weight",
    }
    table = _averaged(output, rows[rows["Seas"] == 1], at_start).join(
        _averaged(output, rows, all_year)
    )
    table.loc[table.index.get_level_values("sex") == "male", ["maturity", "fecundity"]] = np.nan
    return table.assign(maturity=_maturity(output, table))


def _with_last_weights(output: Output, rows: pd.DataFrame) -> pd.DataFrame:
    """The growth table with the last year's empirical weights, where it holds others."""
    if output.elements["wtatage_switch"] and "mean_body_wt" in output.elements:
        last = _body_weights(output).xs(output.years[-1], level="Yr").stack()
        weights = last.reindex(pd.MultiIndex.from_frame(rows[["Morph", "int_Age"]])).to_numpy()
        start = (rows["Seas"] == 1).to_numpy()
        if not np.allclose(weights[start], rows.loc[start, "Wt_Beg"], rtol=1e-4):
            rows = rows.assign(Wt_Beg=weights, Wt_Mid=np.nan)
    blank = [name for name in ("Wt_Beg", "Wt_Mid") if not (rows[name] > 0).any()]
    return rows.assign(**dict.fromkeys(blank, np.nan))


def female_fraction(output: Output) -> float:
    """The females' share of the recruits. Version 3.24 shows it only in the numbers at age."""
    if len(output.sex_names) == 1:
        return 0.5
    if (stated := output.parameter("FracFemale.*")) is not None:
        return stated
    if "natage" not in output.elements:
        return 0.5
    by_sex = virgin_numbers(output).groupby("Sex").sum()
    youngest = by_sex.iloc[:, int(np.argmax(by_sex.sum() > 0))]
    return round(float(youngest[1] / youngest.sum()), 4)


def selected_weight(output: Output) -> pd.DataFrame:
    """The mean weight at age of the fish that each fleet selects, by fleet and sex."""
    rows = output.table("endgrowth")
    columns = {f"SelWt:_{number}": name for number, name in output.fleet_names.items()}
    table = _averaged(output, rows.reindex(columns=[*_MORPH_KEYS, "Seas", *columns]), columns)
    return table.rename_axis(columns="fleet").stack(future_stack=True).unstack("age").swaplevel()


def _averaged(output: Output, rows: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """Means by sex and age: over seasons by their length, and morphs by their unfished numbers."""
    rows = rows.set_index(_MORPH_KEYS)
    durations = rows["Seas"].map(dict(enumerate(output.elements["seasdurations"], 1)))
    weights, keys = durations * _unfished_numbers(output, rows.index), ["Sex", "int_Age"]
    totals = rows[list(columns)].mul(weights.to_numpy(), axis=0).groupby(keys).sum(min_count=1)
    table = totals.div(weights.groupby(keys).sum(), axis=0).rename(columns=columns)
    return table.rename(index=output.sex_names, level="Sex").rename_axis(["sex", "age"])


def _unfished_numbers(output: Output, morphs: pd.Index) -> np.ndarray:
    """Unfished numbers by morph and age, kept above 0 so that unborn morphs count equally."""
    if "natage" not in output.elements:
        return np.ones(len(morphs))
    return virgin_numbers(output).stack().reindex(morphs).fillna(0).to_numpy() + 1e-100


def virgin_numbers(output: Output, season: int | None = None) -> pd.DataFrame:
    """Unfished numbers by sex and morph, and by age: in one season, or summed over them all."""
    rows = output.table("natage")
    rows = rows if season is None else rows[rows["Seas"] == season]
    rows = rows[(rows["Era"] == "VIRG") & (rows["Beg/Mid"] == "B")]
    return by_bin(rows, ["Sex", "Morph"], "age").groupby(["Sex", "Morph"]).sum()


def _maturity(output: Output, table: pd.DataFrame) -> pd.Series:
    """Maturity at age. A run that was given fecundity at age has only placeholders for it.

    There, maturity is taken as spawning output per unit weight, relative to its highest value.
    """
    stated, fecundity = table["maturity"], table["fecundity"]
    if _reads_fecundity(output) or not stated.dropna().between(0, 1 + 1e-6).all():
        per_weight = (fecundity / table["weight"]).mask(fecundity == 0, 0)
        return per_weight / per_weight.max()
    return stated.clip(upper=1).mask(fecundity == 0, 0)


def _reads_fecundity(output: Output) -> bool:
    """Whether the run was given fecundity at age. Its maturity at length is then 0.5."""
    if output.elements["wtatage_switch"] or output.elements.get("Maturity_option") in (4, 5):
        return True
    by_length = output.table("endgrowth").query("Sex == 1")["Len_Mat"]
    return bool(np.allclose(by_length, 0.5, atol=1e-3))


def growth(output: Output) -> pd.DataFrame:
    """The von Bertalanffy and length-weight parameters of each sex's first growth pattern."""
    rows = output.table("Growth_Parameters")
    rows = rows[rows["Yr"] <= output.years[-1]].sort_values("Yr", ascending=False, kind="stable")
    table = rows.drop_duplicates("Sex").set_index("Sex").sort_index()
    names = {"Linf": "Linf", "K": "k", "A_a_L0": "t0", "WtLen1": "aW", "WtLen2": "bW"}
    table = table[list(names)].rename(index=output.sex_names, columns=names).rename_axis("sex")
    if output.elements["wtatage_switch"]:
        warn(f"The run {output.name} uses empirical weights, so aW and bW are left blank.")
        table[["aW", "bW"]] = np.nan
    other_curve = "(Richards|Age_K|Cessation)_.*"
    if "parameters" in output.elements and output.parameter(other_curve) is not None:
        warn(f"Growth in the run {output.name} is not von Bertalanffy, so k and t0 are left blank.")
        table[["k", "t0"]] = np.nan
    return table


# A run's selectivity, and the lag between being caught and maturing.


#: The lag, in years, from which a warning is given. It is half the shortest lag in the paper.
LONG_LAG = 4.0

_KEYS = ["Fleet", "Sex", "Yr"]
_FULLY_SELECTED = 0.95
_ALL_FLEETS = "all fleets"


def at_length(output: Output) -> pd.DataFrame:
    """Selectivity by fleet, sex and year, at the middle of each length bin."""
    return _named(output, _factor(output, "sizeselex", "Lsel", "length"))


def selectivity_at_age(output: Output) -> pd.DataFrame:
    """Selectivity by fleet, sex and year at age, including the effect of selection by length.

    Where the report does not combine the two, as for 3.24's surveys, length at age is normal.
    """
    combined = _factor(output, "ageselex", "Asel2", "age")
    by_age = _factor(output, "ageselex", "Asel", "age")
    by_age = by_age[~by_age.index.isin(combined.index)]
    if len(by_age) and {"sizeselex", "endgrowth"} <= output.elements.keys():
        combined = pd.concat([combined, by_age * _length_effect(output, by_age)])
    return _named(output, combined)


def yearly_array(output: Output, table: pd.DataFrame, years: pd.Index) -> Array:
    """Rows by sex and year, as an array with axes (year, sex, age)."""
    sexes = list(output.sex_names.values())
    rows = table.reindex(pd.MultiIndex.from_product([sexes, years]))
    return rows.to_numpy().reshape(len(sexes), len(years), -1).swapaxes(0, 1)


def fleet_curves(output: Output, at_age: pd.DataFrame, fleet: str, years: pd.Index) -> Array:
    """A fleet's selectivity with axes (year, sex, age), and a peak of 1 in each year."""
    own = at_age[at_age.index.get_level_values("fleet") == fleet].droplevel("fleet")
    curves = yearly_array(output, own, years).clip(min=0)
    peaks = curves.max(axis=(1, 2), keepdims=True)
    for year in years[~(peaks.ravel() > 0)]:
        raise MissingResultError(f"The run {output.name} has no selectivity for {fleet} in {year}.")
    return curves / peaks


def fleet_factor(output: Output, factor: str) -> pd.DataFrame:
    """One of AGE_SELEX's factors by fleet, sex and year, with a column for each age."""
    return _named(output, _factor(output, "ageselex", factor, "age"))


def closing_factor(output: Output, factor: str) -> pd.DataFrame:
    """A factor that AGE_SELEX gives only for one year after the data, by fleet and sex."""
    rows = output.table("ageselex").query("Factor == @factor").astype({"Fleet": int})
    return _named(output, by_bin(rows, _KEYS, "age")).groupby(["fleet", "sex"]).mean()


def _factor(output: Output, element: str, factor: str, bins: str) -> pd.DataFrame:
    rows = output.in_data_years(element)
    rows = rows[rows["Factor"] == factor].dropna(subset="Fleet").astype({"Fleet": int})
    return output.every_year(by_bin(rows, _KEYS, bins).groupby(_KEYS).mean())


def _length_effect(output: Output, by_age: pd.DataFrame) -> Array:
    """Selectivity at length, averaged over the mid-year lengths at each age."""
    by_length = _factor(output, "sizeselex", "Lsel", "length").reindex(by_age.index)
    middles = by_length.columns.to_numpy()
    edges = np.r_[-np.inf, (middles[1:] + middles[:-1]) / 2, np.inf][:, None]
    biology, effect = biology_at_age(output), np.full(by_age.shape, np.nan)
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


def catch_weighted(output: Output, years: YearRange = None) -> pd.DataFrame:
    """The fishery's selectivity by sex and age, with a peak of 1.

    s = the sum over fleets and years of C s / max(s), where C is dead catch in biomass.
    """
    return combined(weighted_by_fleet(output, years)[1])


def weighted_by_fleet(output: Output, years: YearRange) -> tuple[pd.Series, pd.DataFrame]:
    """Each fleet's catch, and its term of the sum in ``catch_weighted``."""
    first, last = _year_range(output, years)
    catch = series.catch(output).loc[first:last].unstack()
    catch = catch[catch > 0]
    if catch.empty:
        raise InputError(f"The run {output.name} has no catch from {first} to {last}.")
    curves = fleet_factor(output, "Asel2")
    peaks = curves.max(axis=1).groupby(["fleet", "year"]).max().reindex(catch.index)
    if not (peaks > 0).all():
        fleet, year = peaks.index[~(peaks > 0)][0]
        raise MissingResultError(f"The run {output.name} has no selectivity for {fleet} in {year}.")
    weights = (catch / peaks).reindex(curves.index.droplevel("sex")).to_numpy()
    terms = curves.mul(weights, axis=0).dropna(how="all").groupby(["fleet", "sex"]).sum()
    return catch.groupby("fleet", sort=False).sum(), terms


def _year_range(output: Output, years: YearRange) -> tuple[int, int]:
    first, last = int(output.years[0]), int(output.years[-1])
    if years is None:
        return first, last
    start, end = checks.pair("years", years, "(first, last)", at_least=first, at_most=last)
    first = checks.integer("The first year", start)
    return first, checks.integer("The last year", end, at_least=start)


def combined(terms: pd.DataFrame) -> pd.DataFrame:
    """The sum of the fleets' terms, scaled to a peak of 1."""
    curves = terms.groupby("sex").sum()
    return curves / curves.to_numpy().max()


def lag(output: Output, years: YearRange = None) -> pd.DataFrame:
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
            "age_half_mature": _age_reaching(biology_at_age(output).loc[female, "maturity"], 0.5),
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
        "delays production by the age at maturity, and get a second opinion from build_aspm."
    )
