"""The fleets of a Stock Synthesis run, grouped by selectivity, as the selex and select tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pyjabba.arrays import Array
from pyjabba.errors import MissingResultError
from pyjabba.life.expand import required
from pyjabba.life.history import LifeHistory
from pyjabba.select.selex_fit import fit_selectivity
from pyjabba.ss3.run import SS3Run

#: Curves that are nowhere further apart than this are one selectivity.
_SAME = 0.02
#: The user is told of a change over the years, or an error of the fit, beyond these.
_CHANGE, _POOR_FIT = 0.2, 0.1
_PARAMETERS = ["SL50", "SL95", "SL.desc", "CV.desc", "min.desc"]


@dataclass
class RunFleets:
    """The authors' two tables, and what the user should know about them."""

    selex: pd.DataFrame
    select: pd.DataFrame
    notes: list[str] = field(default_factory=list)


def run_fleets(
    run: SS3Run, life: LifeHistory, catch: pd.DataFrame, cpue: pd.DataFrame
) -> RunFleets:
    """A selectivity for each column of the two tables, whose first columns are the years.

    The curves are fitted to the run's selectivity at age, against the lengths at which the
    equilibrium model applies them. They so include selection by age, and the spread of length
    at age, which the run's own length curves leave out.
    """
    catch, cpue = (table.set_index(table.columns[0]) for table in (catch, cpue))
    names = list(dict.fromkeys([*catch, *cpue]))
    fleets, at_age, stock = run.fleets, run.selectivity_at_age, life.at_age()
    units = {name: fleets.loc[_fleet(name, fleets.index), "index_units"] for name in cpue}
    curves, notes = {}, []
    for name in names:
        if name not in catch and units[name] == "spawning output":
            curves[name] = np.broadcast_to(stock.maturity[0], stock.M[0].shape)
            notes.append(f"{name} measures spawning output, so its selectivity follows maturity.")
            continue
        weights = catch[name] if name in catch else cpue[name].notna()
        curves[name], change = _mean_curve(run, at_age, _fleet(name, fleets.index), weights)
        if change > _CHANGE:
            notes.append(
                f"The selectivity of {name} changes over the years, by up to {change:.2f} from the "
                "mean that is used. To follow that, give each period a column of its own."
            )
    groups = _groups(curves)
    selex = _selex(required(stock.length, "Selectivity at length")[0], curves, groups, notes)
    number = {name: i for i, group in enumerate(groups, 1) for name in group}
    select = {
        "Fleet.id": range(1, len(names) + 1),
        "Fleet": names,
        "Selectivity": [number[name] for name in names],
        "CPUE.units": [int(units.get(name) != "numbers") for name in names],
        "Catch": [name in catch for name in names],
        "CPUE": [name in cpue for name in names],
        "q": [list(cpue).index(name) + 1 if name in cpue else 0 for name in names],
    }
    return RunFleets(selex, pd.DataFrame(select), notes)


def _fleet(series: str, fleets: pd.Index) -> str:
    """The fleet behind a column, whose name the conversion may have added to."""
    return (
        series if series in fleets else re.sub(r"^fleet |( from \d+)?( season \d+)?$", "", series)
    )


def _mean_curve(
    run: SS3Run, at_age: pd.DataFrame, fleet: str, weights: pd.Series
) -> tuple[Array, float]:
    """A weighted mean over years by sex and age, with a peak of 1, and any year's greatest gap."""
    weights = weights[weights > 0].astype(float)
    sexes = list(run.output.sex_names.values())
    rows = at_age.reindex(pd.MultiIndex.from_product([[fleet], sexes, weights.index]))
    yearly = rows.to_numpy().reshape(len(sexes), len(weights), -1).swapaxes(0, 1).clip(min=0)
    peaks = yearly.max(axis=(1, 2), keepdims=True)
    if not (peaks > 0).all():
        year = weights.index[np.argmin(peaks.ravel() > 0)]
        raise MissingResultError(f"The run {run.name} has no selectivity for {fleet} in {year}.")
    mean = np.average(yearly / peaks, axis=0, weights=weights)
    return mean / mean.max(), float(np.abs(yearly / peaks - mean).max())


def _groups(curves: Mapping[str, Array]) -> list[list[str]]:
    groups: list[list[str]] = []
    for name, curve in curves.items():
        alike = [group for group in groups if np.abs(curves[group[0]] - curve).max() <= _SAME]
        if alike:
            alike[0].append(name)
        else:
            groups.append([name])
    return groups


def _selex(
    length: Array, curves: Mapping[str, Array], groups: list[list[str]], notes: list[str]
) -> pd.DataFrame:
    """The selex table. A note is added for each poor fit."""
    table = pd.DataFrame({"Parameter": _PARAMETERS})
    for number, group in enumerate(groups, 1):
        fit = fit_selectivity(length, np.mean([curves[name] for name in group], axis=0))
        values = fit.selectivity.parameters().values()
        table[f"S{number}"] = pd.Series([float(f"{round(value, 9):.6g}") for value in values])
        if fit.rmse > _POOR_FIT:
            notes.append(
                f"Five parameters fit the selectivity of {', '.join(group)} poorly (S{number}, "
                f"root mean square error {fit.rmse:.2f}). selex can also give it as values at age."
            )
    return table
