"""A stock's biology at age, for many draws at once."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyjabba.arrays import Array
from pyjabba.life.recruitment import recruits

#: A stock whose maturity or selectivity stays below this "never" matures or is selected.
NEVER = 0.05

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Stock:
    """Biology with axes (draw, sex, age). Females come first; a one-sex stock has one row.

    ``maturity`` and ``fecundity`` (spawning output per female, maturity included) are the
    females' alone, so their sex axis has length 1. ``h`` and ``amax`` have one value per draw;
    no fish outlives its draw's ``amax``, unless that age is a plus group. ``sex_ratio`` is each
    sex's share of the recruits, and ``length`` is None for a stock given only by weight.
    ``survival_beta`` has one value per draw, or is None for Beverton-Holt recruitment.
    """

    ages: Array
    sex_ratio: Array
    plus_group: bool
    length: Array | None
    weight: Array
    catch_weight: Array
    maturity: Array
    fecundity: Array
    M: Array
    h: Array
    amax: Array
    survival_beta: Array | None = None

    def __len__(self) -> int:
        return len(self.h)

    def take(self, rows: Rows) -> "Stock":
        """Some of the draws."""
        names = ("length", "weight", "catch_weight", "maturity", "fecundity", "M", "h", "amax")
        arrays = {name: getattr(self, name) for name in (*names, "survival_beta")}
        if np.array_equal(rows, np.arange(len(self))):
            return self  # solvers mostly ask for all of them, and this keeps what is cached
        return dataclasses.replace(
            self, **{name: x[rows] for name, x in arrays.items() if x is not None}
        )

    def survivors(self, Z: Array) -> Array:
        """Numbers per recruit at the start of the year, under total mortality ``Z`` at age.

        N[a] = N[a - 1] exp(-Z[a - 1]), from each sex's share of one recruit. A plus group is
        divided by 1 - exp(-Z[amax]).
        """
        numbers = np.exp(Z - np.cumsum(Z, axis=-1)) * self._entering
        if self.plus_group:
            numbers /= np.where(self.ages == self.amax[:, None, None], -np.expm1(-Z), 1)
        return numbers

    def spawning_output(self, numbers: Array) -> Array:
        """The sum of fecundity over the females, which drives recruitment."""
        return total(self.fecundity, numbers[..., :1, :])

    def recruitment(self, depletion: Array) -> Array:
        """R / R0, for spawning output relative to unfished."""
        return recruits(depletion, self.h, self.survival_beta)

    def spawning_biomass(self, numbers: Array) -> Array:
        """The weight of the mature females, or of all mature fish in a one-sex stock."""
        return total(self.maturity * self.weight[:, :1], numbers[..., :1, :])

    @cached_property
    def unfished_output(self) -> Array:
        """Spawning output per recruit without fishing."""
        return self.spawning_output(self.survivors(self.M))

    def highest(self, at_age: Array) -> Array:
        """Each draw's largest value over the sexes and the ages that it lives to."""
        return np.where(self._entering > 0, at_age, 0).max(axis=(-2, -1))

    def viable(self, selectivity: Array) -> Mask:
        """Which draws are possible, can replace themselves, mature and are selected."""
        with np.errstate(all="ignore"):
            met = [
                self.h > 0.2,
                self.h <= 1 if self.survival_beta is None else self.survival_beta > 0,
                _throughout((self.M > 0) & np.isfinite(self.M)),
                _throughout((self.maturity >= 0) & (self.maturity <= 1)),
                _throughout((self.weight >= 0) & np.isfinite(self.weight)),
                _throughout((self.fecundity >= 0) & (selectivity >= 0)),
                self.highest(self.maturity) >= NEVER,
                self.highest(selectivity * (self.catch_weight > 0)) >= NEVER,
                self.unfished_output > 0,
            ]
        return np.logical_and.reduce(met)

    @cached_property
    def _entering(self) -> Array:
        """Each sex's share of a recruit, or 0 at the ages that a draw does not reach."""
        return self.sex_ratio[:, None] * (self.ages <= self.amax[:, None, None])


def total(per_fish: Array, numbers: Array) -> Array:
    """The sum over sexes and ages of a quantity times the numbers."""
    return np.einsum("...sa,...sa->...", per_fish, numbers)


def _throughout(met: Mask) -> Mask:
    return np.asarray(met.all(axis=(-2, -1)))
