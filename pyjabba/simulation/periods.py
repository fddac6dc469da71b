"""Periods of years with their own selectivity."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pyjabba import checks
from pyjabba.arrays import Nodes
from pyjabba.errors import InputError
from pyjabba.life.history import LifeHistory
from pyjabba.life.selectivity import Selectivity, as_selectivity
from pyjabba.simulation.population import Fishery


def change_years(name: str, given: Iterable[object], years: Sequence[int]) -> list[int]:
    """Years in which a new period starts. Digits count as a year, since TOML's keys are text."""
    limits = {"above": int(years[0]), "at_most": int(years[-1])}
    spelt = (int(year) if isinstance(year, str) and year.isdecimal() else year for year in given)
    starts = [checks.integer(f"Each year in {name}", year, **limits) for year in spelt]
    if len(set(starts)) < len(starts):
        raise InputError(f"{name} has a year twice. Keep one.")
    return starts


def period_of(years: Sequence[int], starts: Iterable[int]) -> NDArray[np.intp]:
    """For each year, how many of the ``starts`` have been reached."""
    return np.searchsorted(sorted(starts), years, side="right")


def checked_changes(
    changes: object, life: LifeHistory, years: Sequence[int]
) -> dict[int, Selectivity]:
    """The argument ``selectivity_changes``, in order of year."""
    changes = {} if changes is None else changes
    if not isinstance(changes, Mapping):
        raise InputError(
            "selectivity_changes must map the first year of each new selectivity to that "
            f"selectivity, as in {{{years[-1]}: (SL50, SL95)}}, not {changes!r}."
        )
    starts = change_years("selectivity_changes", changes, years)
    by_year = dict(zip(starts, changes.values(), strict=True))
    return {y: as_selectivity(by_year[y], life, f"selectivity from {y}") for y in sorted(starts)}


def fishery_of(
    life: LifeHistory,
    first: Selectivity,
    changes: Mapping[int, Selectivity],
    years: Sequence[int],
    drawn: Nodes | None = None,
) -> Fishery:
    """The arrays at age, for the life history itself or for each draw of its parameters."""
    stock = life.at_age(drawn)
    selectivities = np.array([each.of(stock) for each in (first, *changes.values())])
    return Fishery(stock, selectivities, period_of(years, changes))
