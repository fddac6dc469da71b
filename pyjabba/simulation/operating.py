"""The operating model: a stock whose truth is known, and the data that it gives.

Sources: Winker, Mourato and Chang (2020), section 2.2; Winker et al. (2020), "JABBA-Select",
section 2.4.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.life.selectivity import as_selectivity
from pyjabba.simulation.noise import Noise
from pyjabba.simulation.parts import Effort, Index, Schedule
from pyjabba.simulation.periods import checked_changes, fishery_of
from pyjabba.simulation.population import Fishery, Population, project
from pyjabba.simulation.replicates import Replicates

_YEARS = {"at_least": 5, "at_most": 1000}
#: Numbers at age are held for every year and replicate: at most 400 MB of them.
_MAX_CELLS = 50_000_000
_RECRUITMENT, _EFFORT, _FIRST_INDEX = range(3)


@dataclass(frozen=True, kw_only=True, eq=False)
class OperatingModel:
    """An age-structured stock that starts unfished, its fishery and its abundance indices.

    Args:
        life: The stock's biology.
        selectivity: The fishery's: anything that ``asem_prior`` takes, logistic or dome-shaped.
        selectivity_changes: A mapping from a year to the selectivity that starts in it.
        years: How many years to simulate.
        first_year: The number of the first of them.
        R0: The mean number of recruits without fishing. It sets the scale of the catch.
        SB0: The mean spawning biomass without fishing, in place of ``R0``.
        sigma_R: The log sd of recruitment about the stock-recruit curve, which is its mean.
        effort: {"F1": ..., "rate": ..., "depletion": ...}, for an F that starts at ``F1`` and is
            multiplied each year by (SB / (depletion SB0))^rate.
        F: In place of ``effort``, the mean F: one number, or one for each year.
        sigma_F: The log sd of F about either. With ``effort`` these shocks accumulate.
        indices: A mapping from each index's name to its settings: ``sigma``, the log sd of its
            error; and if needed ``q`` (1), the ``se`` reported with it (``sigma``), the years
            ``start`` and ``end``, and a ``selectivity`` of its own.
    """

    life: Any = None
    selectivity: Any = None
    selectivity_changes: Any = None
    years: int = 50
    first_year: int = 1
    R0: float | None = None
    SB0: float | None = None
    sigma_R: float = 0.5
    effort: Any = None
    F: Any = None
    sigma_F: float = 0.1
    indices: Any = None

    def __new__(cls, **arguments: Any) -> "OperatingModel":
        checks.known_names(arguments, cls.__dataclass_fields__, "argument of OperatingModel")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        checks.integer("years", self.years, **_YEARS)
        checks.integer("first_year", self.first_year, at_least=1)
        for name in ("sigma_R", "sigma_F"):
            checks.number(name, getattr(self, name), at_least=0, at_most=5)
        for first, second in ("R0", "SB0"), ("effort", "F"):
            if (getattr(self, first) is None) == (getattr(self, second) is None):
                raise InputError(f"The operating model needs {first} or {second}, but not both.")
        for part in ("_fishery", "_R0", "_fishing", "index_settings"):  # each checks its arguments
            getattr(self, part)

    def replace(self, **changes: Any) -> "OperatingModel":
        """A copy with some arguments changed."""
        return dataclasses.replace(self, **changes)

    @property
    def reference_points(self) -> pd.DataFrame:
        """The true reference points of each selectivity, under the year in which it starts."""
        fishery, rows = self._fishery, []
        for peak in fishery.at_msy:
            per_recruit = {"MSY": peak.catch, "SBmsy": peak.SB, "SB0": peak.unfished.SB}
            per_recruit |= {"EBmsy": peak.EB, "EB0": peak.unfished.EB}
            scaled = {name: self._R0 * value.item() for name, value in per_recruit.items()}
            rows.append({"Fmsy": np.asarray(peak.F).item()} | scaled)
        starts = np.array(self._years)[np.unique(fishery.periods, return_index=True)[1]]
        return pd.DataFrame(rows, index=pd.Index(starts, name="from_year"))

    def simulate(self, n: int = 1, seed: int = 123) -> Replicates:
        """Simulate ``n`` replicates. Each depends on the seed and its number, and not on ``n``."""
        most = _MAX_CELLS // (len(self._years) * self._fishery.stock.M.size)
        replicates = range(checks.integer("n", n, at_least=1, at_most=most))
        return self.driven_by(Noise(replicates, checks.integer("seed", seed, at_least=0)))

    def driven_by(self, noise: Noise) -> Replicates:
        """The replicates that these random numbers give."""
        fishery = self._fishery
        strength = noise.with_mean_one(_RECRUITMENT, fishery.cohorts, self.sigma_R)
        shocks = noise.with_mean_one(_EFFORT, len(self._years), self.sigma_F)
        population = project(fishery, self._R0, strength, self._fishing.fishing(shocks))
        observed = {
            name: self._observed(index, population, noise.normal(stream, len(self._years)))
            for stream, (name, index) in enumerate(self.index_settings.items(), _FIRST_INDEX)
        }
        se = {name: index.se for name, index in self.index_settings.items()}
        return Replicates(
            np.array(self._years), population, observed, se, np.log(strength[-len(self._years) :])
        )

    def _observed(self, index: Index, population: Population, normal: Array) -> Array:
        own = None if index.selectivity is None else index.selectivity.of(self._fishery.stock)
        values = index.q * population.exploitable(own) * np.exp(index.sigma * normal)
        years = np.array(self._years)[:, None]
        return np.where((years >= index.start) & (years <= index.end), values, np.nan)

    @property
    def _years(self) -> range:
        return range(int(self.first_year), int(self.first_year + self.years))

    @cached_property
    def _fishery(self) -> Fishery:
        first = as_selectivity(self.selectivity, self.life)
        changes = checked_changes(self.selectivity_changes, self.life, self._years)
        return fishery_of(self.life, first, changes, self._years)

    @cached_property
    def _R0(self) -> float:
        if self.R0 is not None:
            return checks.number("R0", self.R0, above=0)
        return checks.number("SB0", self.SB0, above=0) / self._fishery.unfished.SB.item()

    @cached_property
    def _fishing(self) -> Effort | Schedule:
        return (
            Effort.checked(self.effort) if self.F is None else Schedule.checked(self.F, self._years)
        )

    @cached_property
    def index_settings(self) -> dict[str, Index]:
        """``indices``, checked and with its defaults filled in."""
        if not isinstance(self.indices, Mapping) or not self.indices:
            raise InputError(
                "indices must map the name of each abundance index to its settings, as in "
                f'{{"CPUE": {{"sigma": 0.2}}}}, not {self.indices!r}.'
            )
        if any(str(name).casefold() == "year" for name in self.indices):
            raise InputError("An index cannot be called Year, as the first column is. Rename it.")
        return {
            str(name): Index.checked(name, settings, self.life, self._years)
            for name, settings in self.indices.items()
        }
