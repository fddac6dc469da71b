"""Choosing the indices of a run that a production model can use, and making them annual."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pyjabba.base import Array, MissingResultError, checks
from pyjabba.bridges.ss3 import series
from pyjabba.bridges.ss3.ages import selectivity_at_age
from pyjabba.bridges.ss3.series import Output

# What an index measures.
#
# Version 3.30 states it in the index's units. Version 3.24 has the selectivity patterns 30 to 34
# for those that are not of biomass or numbers, and its report does not give the pattern. There it
# shows only in the abundance, Vuln_bio, that the run set against the index.


def described_fleets(output: Output) -> pd.DataFrame:
    """The table of fleets, whose index_units says what each index measures in every version."""
    table = series.fleets(output)
    if not output.elements["SS_version"].startswith("3.2"):
        return table
    fitted = _observations(output).query("Use > 0 and Vuln_bio > 0")
    for number, rows in fitted[fitted["Yr"].isin(output.years)].groupby("Fleet"):
        name = output.fleet_names[number]
        for units, candidates in _special_values(output, rows["Yr"], table["area"][name]).items():
            if np.isclose(rows["Vuln_bio"], candidates, rtol=1e-4, atol=0).any(axis=0).all():
                # An ordinary survey of age 0 at the start of the year also sees the recruits.
                if units != "recruitment" or _single_ages(_selectivities(output)).get(name) != 0:
                    table.loc[name, "index_units"] = units
                break
    return table


def _special_values(output: Output, years: pd.Series, area: int) -> dict[str, Array]:
    """By units, the values that patterns 30 to 34 can give, with axes (alternative, year).

    An index sees the spawners of its own area or of all, and in a season before spawning it sees
    those of the year before. Outside the main years of deviations, it sees a deviation of 0.
    """
    stock = output.table("timeseries")
    recruit = output.elements.get("recruit", pd.DataFrame(columns=["Yr", "dev", "pred_recr"]))
    lags = (0, 1) if output.elements["nseasons"] > 1 else (0,)

    def latest(rows: pd.DataFrame, column: str) -> Array:
        by_year = rows.groupby("Yr")[column].sum()
        return np.array([by_year.reindex(years - lag) for lag in lags], dtype=float)

    spawners = np.vstack(
        [latest(x, "SpawnBio") for x in (stock, stock[stock["Area"].isin([area])])]
    )
    strengths = np.exp([np.zeros(len(years)), latest(recruit, "dev")[0]])
    return {
        "spawning output": spawners,
        "recruitment deviations": strengths,
        "spawning output times recruitment deviations": np.vstack(
            [x * spawners for x in strengths]
        ),
        "recruitment": latest(recruit, "pred_recr"),
        "depletion": spawners / series.virgin(output)["spawning_output"],
    }


# What a run assumed about an index that JABBA's I = q B does not.
#
# The report's fitted values show it in every version, whichever options brought it about:
# Exp = Calc_Q Vuln_bio for an index that is proportional to abundance.


#: Values that are no further apart than this factor count as one.
_SAME = 1.01


def _varies(values: pd.Series) -> bool:
    sizes = values.abs()
    return bool(sizes.max() > _SAME * sizes.min())


def pools_years(rows: pd.DataFrame) -> pd.Series:
    """Which rows belong to a super-period of several years, whose one value is their mean."""
    marks = rows["SuprPer"].astype(str)
    period = marks.str.startswith("beg").cumsum().where(marks.str.endswith("SuprPer"), 0)
    return (period > 0) & (rows.groupby(period)["Yr"].transform("nunique") > 1)


def catchability_departure(rows: pd.DataFrame) -> str | None:
    """How an index departs from I = q B, in a way that splitting it does not cure."""
    single = rows[~rows["SuprPer"].astype(str).str.endswith("SuprPer")]
    if _varies(single["Exp"] / (single["Calc_Q"] * single["Vuln_bio"])):
        return "the run takes it as non-linear in abundance, with a power or an offset"
    if _varies(rows["Calc_Q"]) and not _in_blocks(rows):
        return "the run lets its catchability change from year to year"
    return None


def _in_blocks(rows: pd.DataFrame) -> bool:
    """Whether most of the years share their catchability with another year."""
    return bool((rows.groupby("Calc_Q")["Yr"].transform("nunique") > 1).mean() > 0.5)


def catchability_blocks(name: str, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """An index in parts that each have one catchability, named by their first year."""
    if not (_varies(rows["Calc_Q"]) and _in_blocks(rows)):
        yield name, rows
        return
    for _, part in rows.groupby("Calc_Q", sort=False):
        yield f"{name} from {part['Yr'].min()}", part


# Choosing the indices.


_ABUNDANCE_UNITS = ("biomass", "numbers", "spawning output")
#: An index follows one age if no other age is selected this much, relative to that one.
_ONE_AGE = 0.01
#: The user is told when selectivity at some age moves by this share of its peak.
_CHANGE = 0.4
#: With a lambda below this, an index's standard errors would grow over tenfold.
_TOKEN_LAMBDA = 0.01


@dataclass
class ChosenIndices:
    """Annual values and log standard errors by index name, and an account of the choice."""

    values: dict[str, pd.Series] = field(default_factory=dict)
    errors: dict[str, pd.Series] = field(default_factory=dict)
    #: The run's fleet behind each index, and the mean time of year of its values.
    fleets: dict[str, str] = field(default_factory=dict)
    timing: dict[str, float] = field(default_factory=dict)
    #: What every model takes each index to follow: "biomass", "numbers" or "spawning output".
    units: dict[str, str] = field(default_factory=dict)
    #: By year, the abundance that the run set against each index.
    modelled: dict[str, pd.Series] = field(default_factory=dict)
    left_out: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def choose_indices(
    output: Output, wanted: Sequence[str] | None, aged: bool = False
) -> ChosenIndices:
    """The indices named in ``wanted``, or else those of abundance that the run fitted.

    ``aged`` is for a model with ages, which can follow an index's selectivity and units.
    """
    fleets, observations = described_fleets(output), _observations(output)
    fleets = fleets[fleets["number"].isin(observations["Fleet"])]
    checks.known_names(wanted or (), list(fleets.index), "index")
    curves, chosen = None if aged else _selectivities(output), ChosenIndices()
    single_ages = _single_ages(curves)
    for name, fleet in fleets.iterrows():
        rows = observations[observations["Fleet"] == fleet["number"]]
        departure = catchability_departure(rows[rows["Use"] > 0])
        if wanted is None:
            reason = _objection(fleet, single_ages.get(str(name))) or departure
        else:
            reason = None if name in wanted else "it was not asked for"
        if reason:
            chosen.left_out.append((f"index {name}", reason))
            continue
        if departure:
            chosen.notes.append(f"{name} is kept as observed, although {departure}.")
        if (units := fleet["index_units"]) not in _ABUNDANCE_UNITS:
            taken = fleet["index_units"] = "spawning output" if units == "depletion" else "biomass"
            chosen.notes.append(f"{name} measures {units}, but is taken as an index of {taken}.")
        if _add(chosen, fleet, rows := _usable(chosen, str(name), rows, output.years)):
            chosen.notes += _own_cautions(fleet, curves, rows["Yr"])
    chosen.notes += [] if aged else _of_other_units(chosen)
    if output.elements["nareas"] > 1 and chosen.values:
        chosen.notes.append("Each index covers one area, but is taken to follow the whole stock.")
    return chosen


def _observations(output: Output) -> pd.DataFrame:
    """The indices with what the run assumed of them, which is blank where it does not say."""
    table = output.elements.get("cpue", pd.DataFrame())
    return table.reindex(columns=[*series.INDEX_COLUMNS, "Vuln_bio", "Calc_Q", "SuprPer", "Time"])


def _objection(fleet: pd.Series, single_age: int | None) -> str | None:
    if fleet["index_units"] not in _ABUNDANCE_UNITS:
        return f"it measures {fleet['index_units']}, not the abundance of the stock"
    if fleet["index_weight"] == 0:
        return "the run gave it no weight (its lambda is 0)"
    if fleet["index_weight"] < _TOKEN_LAMBDA:
        return f"the run gave it almost no weight (its lambda is {fleet['index_weight']:g})"
    if single_age is not None and fleet["index_units"] != "spawning output":
        return f"it follows age {single_age} alone, not the abundance of the stock"
    return None


def _selectivities(output: Output) -> pd.DataFrame | None:
    try:
        return selectivity_at_age(output)
    except MissingResultError:
        return None


def _single_ages(at_age: pd.DataFrame | None) -> dict[str, int]:
    """The fleets that select one age only, with that age."""
    if at_age is None:
        return {}
    curves = at_age.groupby("fleet").max()
    selected = curves.gt(_ONE_AGE * curves.max(axis=1), axis=0)
    return selected[selected.sum(axis=1) == 1].idxmax(axis=1).to_dict()


def _usable(chosen: ChosenIndices, name: str, rows: pd.DataFrame, years: pd.Index) -> pd.DataFrame:
    faults = {
        "they are a super-period, with one value for several years": pools_years(rows),
        "the run did not fit them": ~(rows["Use"] > 0),
        "they are outside the years of the run": ~rows["Yr"].isin(years),
        "a value or its standard error is not positive": ~(rows[["Obs", "SE"]] > 0).all(axis=1),
    }
    kept = pd.Series(True, index=rows.index)
    for reason, faulty in faults.items():
        if (kept & faulty).any():
            listed = ", ".join(map(str, rows.loc[kept & faulty, "Yr"].unique()))
            chosen.left_out.append((f"values of {name} in {listed}", reason))
        kept &= ~faulty
    return rows[kept]


def _add(chosen: ChosenIndices, fleet: pd.Series, rows: pd.DataFrame) -> bool:
    """Add an index, in as many parts as it has catchabilities. False if nothing was added."""
    name, before = str(fleet.name), len(chosen.values)
    if fleet["index_error"] == "normal" and len(rows):
        rows = rows.assign(SE=np.sqrt(np.log1p((rows["SE"] / rows["Obs"]) ** 2)))
        chosen.notes.append(f"The normal standard errors of {name} became log standard errors.")
    if fleet["index_weight"] > 0:  # a normal likelihood to the power lambda has variance / lambda
        rows = rows.assign(SE=rows["SE"] / np.sqrt(fleet["index_weight"]))
    blocks = list(catchability_blocks(name, rows))
    if len(blocks) > 1:
        chosen.notes.append(f"The catchability of {name} has blocks, so each became an index.")
    for label, part in (piece for block in blocks for piece in _by_season(chosen, *block)):
        if part["Yr"].nunique() < 2:
            chosen.left_out.append((f"index {label}", "it has fewer than two years, so no trend"))
            continue
        chosen.fleets[label], chosen.timing[label] = name, (part["Time"] - part["Yr"]).mean()
        chosen.units[label] = fleet["index_units"]
        chosen.modelled[label] = part.groupby("Yr")["Vuln_bio"].mean()
        if part["Yr"].duplicated().any():
            chosen.notes.append(f"Values of {label} in the same year were averaged.")
            part = _averaged(part)
        part = part.set_index("Yr")
        chosen.values[label], chosen.errors[label] = part["Obs"], part["SE"]
    return len(chosen.values) > before


def _by_season(
    chosen: ChosenIndices, name: str, rows: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame]]:
    """An index split by season if seasons share a year, since each needs its own q."""
    if not (rows.groupby("Yr")["Seas"].nunique() > 1).any():
        if rows["Seas"].nunique() > 1:
            chosen.notes.append(f"{name} changes season between years, which the model cannot see.")
        yield name, rows
        return
    chosen.notes.append(f"{name} has several seasons in a year, so each became an index.")
    for season, part in rows.groupby("Seas"):
        yield f"{name} season {season}", part


def _averaged(rows: pd.DataFrame) -> pd.DataFrame:
    """Each year's inverse-variance weighted mean of the logs, and its standard error."""
    precision = rows["SE"] ** -2
    total = precision.groupby(rows["Yr"]).sum()
    mean = (precision * np.log(rows["Obs"])).groupby(rows["Yr"]).sum() / total
    return pd.DataFrame({"Obs": np.exp(mean), "SE": total**-0.5}).reset_index()


def _own_cautions(fleet: pd.Series, at_age: pd.DataFrame | None, years: pd.Series) -> Iterator[str]:
    name, weight = fleet.name, fleet["index_weight"]
    if np.isnan(weight):
        yield f"The run does not state the lambda of {name}, so it is taken as 1."
    elif weight <= 0:
        yield f"{name} has the full weight of its errors, although the run gave it none."
    elif weight != 1:
        yield f"The run weights {name} by a lambda of {weight:g}, so its variance is divided by it."
    if at_age is None or fleet["index_units"] == "spawning output":
        return
    keys = at_age.index.to_frame()
    curves = at_age[(keys["fleet"] == fleet.name) & keys["year"].isin(years)].groupby("sex")
    if (curves.max() - curves.min()).max(axis=None) > _CHANGE * curves.max().max(axis=None):
        yield f"{fleet.name} selects other ages in some years, which JABBA cannot see."


def _of_other_units(chosen: ChosenIndices) -> list[str]:
    fleets = pd.Series(chosen.fleets, dtype=object).drop_duplicates()
    return [
        f"JABBA takes these indices of {units} as proportional to biomass: {', '.join(same)}."
        for units, same in fleets.groupby(chosen.units)
        if units != "biomass"
    ]
