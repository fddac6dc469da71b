"""A run's biomass by age group (Winker, Carvalho and Kerwath, section 2.1)."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.ss3.run import SS3Run

#: The (youngest, oldest) of each group. None means no limit.
AgeGroups: TypeAlias = Sequence[Sequence[int | None]]

_USUAL_GROUPS = 4


def stock_biomass(run: SS3Run) -> pd.DataFrame:
    """By year: ages 1 and over; the spawners, at the last year's maturity; and spawning output."""
    spawners = run.output.sex_names[1]
    at_age = run.biomass_at_age.xs(spawners, level="sex")
    mature = (at_age * run.biology.loc[spawners, "maturity"]).sum(axis=1)
    return pd.DataFrame(
        {
            "Ages 1 and over": run.biomass((1, None)),
            "Mature females" if spawners == "female" else "Mature fish": mature,
            "Spawning output": run.timeseries["spawning_output"],
        }
    )


def by_age_group(run: SS3Run, ages: AgeGroups | None = None) -> pd.DataFrame:
    """Biomass by year, with a column for each group."""
    plus_group, columns = int(run.biomass_at_age.columns[-1]), {}
    for group in _usual(run, plus_group) if ages is None else checks.sequence(ages):
        biomass, (youngest, oldest) = run.biomass(group), group
        end = "and over" if oldest in (None, plus_group) else f"to {oldest:g}"
        columns[f"Ages {youngest or 0:g} {end}"] = biomass
    if not columns:
        raise InputError("ages is empty. Give groups such as [(3, 10), (3, None)].")
    return pd.DataFrame(columns)


def _usual(run: SS3Run, plus_group: int) -> list[tuple[int, int]]:
    """Ever wider groups, from the age at which the fishery first reaches half of its selection."""
    selected = run.catch_weighted_selectivity().max()
    first = int((selected >= 0.5).idxmax())
    ends = np.linspace(first, plus_group, _USUAL_GROUPS + 1)[1:].round()
    return [(first, int(end)) for end in np.unique(ends)]
