"""Every draw of a stock at the start of one year, and what a year's fishing makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pyjabba.arrays import Array, Real
from pyjabba.model.dynamics import Dynamics
from pyjabba.projections.pool import Pool


@dataclass(frozen=True, eq=False)
class Outlook:
    """The draws of one model or of several, one after another."""

    year: int
    dynamics: Sequence[Dynamics]
    states: Sequence[Array]
    #: Each draw's catch and biomass in the year before.
    last_catch: Array
    last_biomass: Array

    @classmethod
    def after_data(cls, pool: Pool, noise: Array) -> Self:
        """In the year after the data. ``noise`` is standard normal, by draw."""
        dynamics = [member.dynamics for member in pool.members]
        last = [(x.history["BB0"][:, -1], x.history["Catch"][:, -1]) for x in pool.members]
        steps = [member.last_dynamics for member in pool.members]
        return cls(
            year=pool.last_year + 1,
            dynamics=dynamics,
            states=[
                np.exp(step.log_mean(P, catch) + step.process_sd(P) * z)
                for step, (P, catch), z in zip(steps, last, _split(noise, dynamics), strict=True)
            ],
            last_catch=np.concatenate([catch for _, catch in last]),
            last_biomass=np.concatenate(
                [P * x.K for (P, _), x in zip(last, dynamics, strict=True)]
            ),
        )

    @cached_property
    def biomass(self) -> Array:
        return np.concatenate([x.K * P for x, P in zip(self.dynamics, self.states, strict=True)])

    @cached_property
    def stock(self) -> Array:
        """B / Bmsy."""
        return self.biomass / np.concatenate([x.Bmsy for x in self.dynamics])

    @cached_property
    def Hmsy(self) -> Array:
        return np.concatenate([x.Hmsy for x in self.dynamics])

    @property
    def last_rate(self) -> Array:
        """The harvest rate of the year before, which is the "current F"."""
        return self.last_catch / self.last_biomass

    def catch_at(self, harvest: float) -> Array:
        """Each draw's catch where the median F is ``harvest`` times the median Fmsy.

        One multiplier scales every draw's current F. After a closure there is none to scale, so
        it scales the F of a very small catch.
        """
        rate = self.last_rate if np.median(self.last_catch) > 0 else 1 / self.last_biomass
        multiplier = harvest * np.median(self.Hmsy) / np.median(rate)
        return self.taken(multiplier * rate * self.biomass)

    def taken(self, asked: Real) -> Array:
        """The catch asked for, or all that a draw has."""
        pairs = zip(self.dynamics, self.states, strict=True)
        most = np.concatenate([x.K * np.maximum(x.remaining(P, 0.0), 0) for x, P in pairs])
        return np.minimum(asked, most)

    def after(self, asked: Real, noise: Array) -> "Outlook":
        """A year later."""
        catch = self.taken(asked)
        catches, noises = _split(catch, self.dynamics), _split(noise, self.dynamics)
        states = [
            np.exp(x.log_mean(P, C) + x.process_sd(P) * z)
            for x, P, C, z in zip(self.dynamics, self.states, catches, noises, strict=True)
        ]
        return Outlook(self.year + 1, self.dynamics, states, catch, self.biomass)

    def through(self, catches: Sequence[float | None], noise: Array) -> "Outlook":
        """After some years with given catches. In a year with None, F stays as it was."""
        outlook = self
        for catch, z in zip(catches, noise, strict=True):
            asked = outlook.last_rate * outlook.biomass if catch is None else catch
            outlook = outlook.after(asked, z)
        return outlook


def _split(values: Array, dynamics: Sequence[Dynamics]) -> list[Array]:
    return np.split(values, np.cumsum([len(x.K) for x in dynamics[:-1]], dtype=int))
