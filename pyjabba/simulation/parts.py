"""The parts of an operating model that act on the stock and observe it: effort and indices."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, Self

import numpy as np

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.life.history import LifeHistory
from pyjabba.life.msy import F_LIMIT
from pyjabba.life.selectivity import Selectivity, as_selectivity
from pyjabba.simulation.population import Fishing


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
