"""The age-structured equilibrium model (ASEM).

Source: Winker, Mourato and Chang (2020), "Unifying parameterizations between age-structured and
surplus production models", Eqs. 6 to 13.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyjabba.arrays import Array
from pyjabba.life.recruitment import equilibrium_recruits
from pyjabba.life.stock import Stock, total


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The state that a stock settles in under constant fishing, for one unfished recruit (R0 = 1).

    ``selectivity`` has axes (draw, sex, age). ``F`` broadcasts against the draws: one value for
    each draw, or many values for a stock of one draw, which traces its curves. Each quantity is
    computed when first used, and has that broadcast shape.
    """

    stock: Stock
    selectivity: Array
    F: Array | float

    @cached_property
    def F_at_age(self) -> Array:
        """Selectivity times F."""
        return self.selectivity * np.asarray(self.F)[..., None, None]

    @cached_property
    def Z(self) -> Array:
        """Total mortality at age."""
        return self.stock.M + self.F_at_age

    @cached_property
    def per_recruit(self) -> Array:
        """Numbers per recruit, by sex and age."""
        return self.stock.survivors(self.Z)

    @cached_property
    def SPR(self) -> Array:
        """Spawning output per recruit, relative to the unfished stock."""
        return self.stock.spawning_output(self.per_recruit) / self.stock.unfished_output

    @cached_property
    def YPR(self) -> Array:
        """Yield per recruit: the sum of weight times the Baranov catch."""
        caught = self.per_recruit * harvested_fraction(self.F_at_age, self.Z)
        return total(self.stock.catch_weight, caught)

    @cached_property
    def recruits(self) -> Array:
        """R / R0, or 0 where the stock collapses."""
        return equilibrium_recruits(self.SPR, self.stock.h, self.stock.survival_beta)

    @cached_property
    def numbers(self) -> Array:
        """Numbers at the start of the year, by sex and age."""
        return self.per_recruit * self.recruits[..., None, None]

    @property
    def catch(self) -> Array:
        """The yield, in weight."""
        return self.YPR * self.recruits

    @property
    def SB(self) -> Array:
        """Spawning biomass, which in a two-sex stock is the females'."""
        return self.stock.spawning_biomass(self.numbers)

    @property
    def spawning_output(self) -> Array:
        """Total fecundity. It equals ``SB`` unless fecundity at age was given."""
        return self.stock.spawning_output(self.numbers)

    @property
    def EB(self) -> Array:
        """Exploitable biomass: the sum of selectivity times weight times numbers."""
        return total(self.selectivity * self.stock.weight, self.numbers)

    @property
    def EN(self) -> Array:
        """Exploitable numbers."""
        return total(self.selectivity, self.numbers)

    @property
    def TB(self) -> Array:
        """Total biomass."""
        return total(self.stock.weight, self.numbers)

    @cached_property
    def unfished(self) -> "Equilibrium":
        """The same stock at F = 0."""
        return Equilibrium(self.stock, self.selectivity, 0.0)


def harvested_fraction(F: Array, Z: Array) -> Array:
    """Baranov's share of the fish at the start of a year that is caught: F (1 - exp(-Z)) / Z."""
    return -F * np.expm1(-Z) / Z
