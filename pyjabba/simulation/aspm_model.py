"""An age-structured production model as a least-squares problem.

The vector x holds log SB0, log(M / its prior mean), each index's log q, log F in each year that
has a catch, and with stochastic recruitment a deviation for each cohort. Minus twice the log
posterior is the sum of squares of ``residuals``. With F estimated, and the catch fitted closely
rather than subtracted, every x gives a living stock.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyjabba.arrays import Array
from pyjabba.life.history import LifeHistory
from pyjabba.life.msy import F_LIMIT
from pyjabba.life.selectivity import Selectivity
from pyjabba.simulation.periods import fishery_of
from pyjabba.simulation.population import Population, project

#: How far M may move from its prior mean, on the log scale, while the search finds its way.
_M_RANGE = 3.0


@dataclass(frozen=True)
class Weights:
    """What one round of least squares holds fixed."""

    catch_sd: float
    #: Each index's additional variance.
    tau2: Array
    #: The share of each recruitment deviation's prior variance that the data have removed.
    informed: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class AspmModel:
    """The data and priors. Methods take many vectors x at once, one to a row."""

    life: LifeHistory
    selectivity: Selectivity
    changes: Mapping[int, Selectivity]
    years: range
    catch: Array
    #: For each index, its own selectivity, or None for the fishery's.
    index_selectivity: Mapping[str, Selectivity | None]
    #: The indices and their fixed variances, with axes (year, index) and NaN for gaps.
    indices: Array
    variances: Array
    sigma_R: float
    M_cv: float
    #: (median, log sd).
    SB0_prior: tuple[float, float]

    @cached_property
    def at(self) -> dict[str, slice]:
        """Where each block lies in x."""
        cohorts = len(self.life.ages) + len(self.years) - 1
        sizes = {"SB0": 1, "M": int(self.M_cv > 0), "q": self.indices.shape[1]}
        sizes |= {"F": np.count_nonzero(self.catch), "deviations": cohorts * (self.sigma_R > 0)}
        ends = np.cumsum(list(sizes.values()))
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    @cached_property
    def observed(self) -> tuple[NDArray[np.intp], ...]:
        """The year and the index of each observation. They are the first of the residuals."""
        return np.nonzero(~np.isnan(self.indices))

    def start(self) -> Array:
        """A stock large enough for its catches, and about half fished down."""
        x = np.zeros(self.at["deviations"].stop)
        SB0 = max(self.SB0_prior[0], 5 * self.catch.max())
        x[self.at["SB0"]] = np.log(SB0)
        x[self.at["F"]] = np.log(2 * self.catch[self.catch > 0] / SB0)
        x[self.at["q"]] = np.nanmean(np.log(2 * self.indices / SB0), axis=0)
        return x

    def bounds(self) -> tuple[Array, Array]:
        """Limits that keep the arithmetic finite. A fit that ends on one has not converged."""
        lower, upper = np.full((2, self.at["deviations"].stop), [[-np.inf], [np.inf]])
        lower[self.at["M"]], upper[self.at["M"]] = -_M_RANGE, _M_RANGE
        upper[self.at["F"]] = np.log(F_LIMIT)
        return lower, upper

    def M(self, x: Array) -> Array:
        """Natural mortality. Where it varies by sex or age, all of it moves with this level."""
        return self.life.parameters()["M"] * np.exp(x[:, self.at["M"]].sum(axis=1))

    def population(self, x: Array, informed: Array) -> Population:
        """The stock with each cohort at its posterior mean strength.

        If a deviation's posterior is Normal(d, (1 - informed) sigma_R^2), the mean of
        exp(deviation - sigma_R^2 / 2) is exp(d - informed sigma_R^2 / 2).
        """
        drawn = {"M": self.M(x)}
        fishery = fishery_of(self.life, self.selectivity, self.changes, self.years, drawn)
        F = np.zeros((len(self.years), len(x)))
        F[self.catch > 0] = np.exp(x[:, self.at["F"]].T)
        strength = np.ones((fishery.cohorts, len(x)))
        if self.sigma_R > 0:
            strength = np.exp(x[:, self.at["deviations"]] - informed * self.sigma_R**2 / 2).T
        R0 = np.exp(x[:, 0]) / fishery.unfished.SB
        return project(fishery, R0, strength, lambda year, depletion: F[year])

    def index_sd(self, tau2: Array) -> Array:
        """The total log sd of each observation."""
        return np.sqrt(self.variances + tau2)[self.observed]

    def residuals(self, x: Array, weights: Weights) -> Array:
        """The standardised residuals of the indices, the catches and the priors."""
        population = self.population(x, weights.informed)
        stock, fished = population.fishery.stock, self.catch > 0
        own = (None if s is None else s.of(stock) for s in self.index_selectivity.values())
        EB = np.stack([population.exploitable(selectivity).T for selectivity in own], axis=-1)
        misses = np.log(self.indices / EB) - x[:, None, self.at["q"]]
        u = x[:, self.at["M"]]
        return np.hstack(
            [
                misses[:, ~np.isnan(self.indices)] / self.index_sd(weights.tau2),
                np.log(self.catch[fished] / population.catch[fished].T) / weights.catch_sd,
                (x[:, self.at["SB0"]] - np.log(self.SB0_prior[0])) / self.SB0_prior[1],
                # A gamma prior's log density in u is -(exp(u) - 1 - u) / CV^2.
                np.sign(u) * np.sqrt(2 * (np.expm1(u) - u)) / self.M_cv,
                x[:, self.at["deviations"]] / self.sigma_R,
            ]
        )
