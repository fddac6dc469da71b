"""The operating model: a stock whose truth is known, and the data that it gives.

Sources: Winker, Mourato and Chang (2020), section 2.2; Winker et al. (2020), "JABBA-Select",
section 2.4.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyjabba.base import Array, InputError, Nodes, checks
from pyjabba.life import F_LIMIT, LifeHistory, Selectivity, as_selectivity
from pyjabba.studies.simulation.population import (
    Fishery,
    Fishing,
    Population,
    checked_changes,
    fishery_of,
    project,
)

# The parts of an operating model that act on the stock and observe it: effort and indices.


@dataclass(frozen=True)
class Effort:
    """Effort that grows while the stock is above a bioeconomic equilibrium, and falls below it.

    F[y] = F[y - 1] (SB[y - 1] / (depletion SB0))^rate shock[y], which is Eq. 16 in section 2.2.1
    of Winker, Mourato and Chang (2020), with their delta as ``depletion`` and lambda as ``rate``.
    """

    F1: float
    rate: float
    depletion: float

    @classmethod
    def checked(cls, given: Any) -> Self:
        given = _settings(cls, given, "effort")
        return cls(
            checks.number("F1 in effort", given["F1"], above=0, at_most=F_LIMIT),
            checks.number("rate in effort", given["rate"], at_least=0, at_most=10),
            checks.number("depletion in effort", given["depletion"], above=0, at_most=1),
        )

    def fishing(self, shocks: Array) -> Fishing:
        """The rule for one projection. ``shocks`` has axes (year, replicate)."""
        planned = np.full(shocks.shape[1], self.F1)

        def fish(year: int, depletion: Array) -> Array:
            nonlocal planned
            F = np.minimum(planned * shocks[year], F_LIMIT) if year else planned
            planned = F * (depletion / self.depletion) ** self.rate
            return F

        return fish


@dataclass(frozen=True)
class Schedule:
    """A mean F for each year, whatever becomes of the stock."""

    F: tuple[float, ...]

    @classmethod
    def checked(cls, given: Any, years: Sequence[int]) -> Self:
        F = [checks.number("F", x, at_least=0, at_most=F_LIMIT) for x in checks.sequence(given)]
        if len(F) not in (1, len(years)):
            raise InputError(
                f"F must be one number or one for each of the {len(years)} years, not {len(F)}."
            )
        return cls(tuple(F * (len(years) // len(F))))

    def fishing(self, shocks: Array) -> Fishing:
        """The rule for one projection. ``shocks`` has axes (year, replicate)."""
        return lambda year, depletion: self.F[year] * shocks[year]


@dataclass(frozen=True)
class Index:
    """An abundance index: log I ~ Normal(log(q EB), sigma^2), from ``start`` to ``end``."""

    sigma: float
    q: float = 1.0
    #: The log standard error that is reported with each value; by default ``sigma``.
    se: float | None = None
    start: int | None = None
    end: int | None = None
    #: None for the fishery's own, changes included.
    selectivity: Selectivity | None = None

    @classmethod
    def checked(cls, name: str, given: Any, life: LifeHistory, years: Sequence[int]) -> Self:
        place = f"index {name!r}"
        given = _settings(cls, given, place)
        sigma = checks.number(f"sigma of {place}", given["sigma"], at_least=0, at_most=5)
        within = {"at_least": years[0], "at_most": years[-1]}
        start = checks.integer(f"start of {place}", given.get("start", years[0]), **within)
        within["at_least"] = start
        own = given.get("selectivity")
        return cls(
            sigma=sigma,
            q=checks.number(f"q of {place}", given.get("q", cls.q), above=0),
            se=checks.number(f"se of {place}", given.get("se", sigma), at_least=0),
            start=start,
            end=checks.integer(f"end of {place}", given.get("end", years[-1]), **within),
            selectivity=None
            if own is None
            else as_selectivity(own, life, f"selectivity of {place}"),
        )


def _settings(kind: Any, given: Any, place: str) -> dict[str, Any]:
    """The fields of a dataclass that are given, once they are known to be the right ones."""
    names = [field.name for field in fields(kind)]
    if not isinstance(given, Mapping):
        raise InputError(f"{place} must be a mapping with keys among {names}, not {given!r}.")
    checks.known_names(given, names, f"key for {place}")
    for field in fields(kind):
        if field.default is MISSING and given.get(field.name) is None:
            raise InputError(f"{place} needs {field.name}.")
    return {name: value for name, value in given.items() if value is not None}


# What an operating model gave: each replicate's data, and the truth behind them.


@dataclass(frozen=True, eq=False, repr=False)
class Replicates:
    """The replicates of an operating model, numbered from 1."""

    years: NDArray[np.int64]
    population: Population
    #: Each index with axes (year, replicate), and the standard error that is reported with it.
    indices: Nodes
    se: Mapping[str, Any]
    #: The log of recruitment over its stock-recruit curve, with axes (year, replicate).
    deviations: Array

    def __len__(self) -> int:
        return self._catch.shape[1]

    def __repr__(self) -> str:
        return f"<Replicates: {len(self)}, of the years {self.years[0]} to {self.years[-1]}>"

    def data(self, replicate: int = 1) -> dict[str, pd.DataFrame]:
        """One replicate's tables "catch", "cpue" and "se", ready for ``build_jabba``."""
        column = checks.integer("replicate", replicate, at_least=1, at_most=len(self)) - 1
        cpue = {name: values[:, column] for name, values in self.indices.items()}
        se = {name: np.where(np.isnan(cpue[name]), np.nan, self.se[name]) for name in cpue}
        tables = {"catch": {"Catch": self._catch[:, column]}, "cpue": cpue, "se": se}
        return {name: pd.DataFrame({"Year": self.years} | each) for name, each in tables.items()}

    @cached_property
    def truth(self) -> pd.DataFrame:
        """By replicate and year: catch, biomass, F, recruitment, status, reference points."""
        quantities = {"catch": self._catch} | self.population.quantities()
        quantities["deviation"] = self.deviations
        rows = pd.MultiIndex.from_product(
            [range(1, len(self) + 1), self.years], names=["replicate", "year"]
        )
        return pd.DataFrame({name: x.T.ravel() for name, x in quantities.items()}, index=rows)

    @cached_property
    def _catch(self) -> Array:
        return self.population.catch


# Random numbers that depend only on a seed, a replicate's number and their use.


@dataclass(frozen=True)
class Noise:
    """Random numbers with axes (time, replicate), from a stream for each replicate and use."""

    #: Their numbers, from 0.
    replicates: range
    seed: int

    def streams(self, stream: int) -> list[np.random.RandomState]:
        """A generator for each replicate."""
        # NumPy freezes RandomState's normals, so a seed gives the same stock in every version.
        bits = (np.random.PCG64([self.seed, replicate, stream]) for replicate in self.replicates)
        return [np.random.RandomState(x) for x in bits]

    def normal(self, stream: int, length: int) -> Array:
        return np.array([random.standard_normal(length) for random in self.streams(stream)]).T

    def with_mean_one(self, stream: int, length: int, sigma: float) -> Array:
        return np.exp(sigma * self.normal(stream, length) - sigma**2 / 2)


# The operating model itself.


_YEARS = {"at_least": 5, "at_most": 1000}
#: Numbers at age are held for every year and replicate: at most 400 MB of them.
_MAX_CELLS = 50_000_000
_RECRUITMENT, _EFFORT, _FIRST_INDEX = range(3)


@dataclass(frozen=True, kw_only=True, eq=False)
class OperatingModel(checks.SuggestsFields):
    """An age-structured stock that starts unfished, with its fishery and its abundance indices.

    It is the truth of a ``simulation_test``, and it can be that of ``run_mse``.

    Args:
        life: The stock's biology, as a ``LifeHistory``.
        selectivity: The fishery's selectivity, in any form that ``asem_prior`` takes.
        selectivity_changes: A mapping from a year to the selectivity that starts in it.
        years: How many years to simulate.
        first_year: The number of the first year.
        R0: The mean number of recruits without fishing. It sets the scale of the catch.
        SB0: The mean spawning biomass without fishing, in place of ``R0``.
        sigma_R: The log sd of recruitment about the stock-recruit curve, which is its mean.
        effort: {"F1": ..., "rate": ..., "depletion": ...}, for an F that starts at ``F1`` and is
            multiplied each year by (SB / (depletion SB0))^rate.
        F: In place of ``effort``, the mean F: one number, or one for each year.
        sigma_F: The log sd of the shocks to F. They accumulate with ``effort``, but not with ``F``.
        indices: A mapping from the name of each index to its settings. ``sigma`` is the log sd of
            its error, and is required. ``q`` is its catchability, by default 1. ``se`` is the
            standard error that is reported with it, by default ``sigma``. ``start`` and ``end``
            are its first and last years, and ``selectivity`` replaces the fishery's.

    Example:
        >>> truth = jb.OperatingModel(
        ...     life=life,
        ...     selectivity=(70, 84),
        ...     years=30,
        ...     SB0=80_000,
        ...     F=0.2,
        ...     indices={"CPUE": {"sigma": 0.2}},
        ... )
        >>> replicates = truth.simulate(n=10)
        >>> len(replicates.truth)
        300
        >>> inp = jb.build_jabba(**replicates.data(1), verbose=False)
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
        """The true Fmsy, MSY, SBmsy, SB0, EBmsy and EB0, by the year each selectivity starts."""
        fishery, rows = self._fishery, []
        for peak in fishery.at_msy:
            per_recruit = {"MSY": peak.catch, "SBmsy": peak.SB, "SB0": peak.unfished.SB}
            per_recruit |= {"EBmsy": peak.EB, "EB0": peak.unfished.EB}
            scaled = {name: self._R0 * value.item() for name, value in per_recruit.items()}
            rows.append({"Fmsy": np.asarray(peak.F).item()} | scaled)
        starts = np.array(self._years)[np.unique(fishery.periods, return_index=True)[1]]
        return pd.DataFrame(rows, index=pd.Index(starts, name="from_year"))

    def simulate(self, n: int = 1, seed: int = 123) -> Replicates:
        """Simulate histories of the stock, and the data that each would give.

        Args:
            n: The number of replicates.
            seed: The seed. A replicate depends only on the seed and on its own number, whatever
                ``n`` and the version of NumPy.

        Returns:
            The replicates, numbered from 1. Their ``data(number)`` gives one replicate's tables
            "catch", "cpue" and "se", in which the catch column is called Catch. Their ``truth`` has
            the catch, biomass, F, recruitment, status and reference points, by replicate and year.
        """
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
