"""The process equation: how one year's biomass leads to the next."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyjabba.arrays import Array
from pyjabba.model.production import bmsy_over_k, hmsy, surplus_production

#: The least expected depletion, in the fitted years and in projections.
FIT_FLOOR, PROJECTION_FLOOR = 0.001, 0.005


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The process equation of Winker, Carvalho and Kapur (2018), for many draws at once.

    With P = B / K:  log P[t+1] ~ Normal(log(P[t] + SP(P[t]) - C[t] / K), sd(P[t])^2).

    The parameters have one value per draw, and the methods take arrays whose *last* axis runs
    over draws.
    """

    K: Array
    r: Array
    m: Array
    sigma: Array
    Plim: float = 0.0
    #: Whether the process variance grows as biomass falls.
    proc_dyn: bool = False
    #: Whether the mean of log P carries a correction of -sd^2 / 2.
    bias_corrected: bool = False
    #: A B/K that stands in for Bmsy/K as the reference point of stock status.
    target: float | None = None

    @property
    def Bmsy(self) -> Array:
        """Bmsy, or the target biomass that stands in for it."""
        return self.K * (bmsy_over_k(self.m) if self.target is None else self.target)

    @property
    def Hmsy(self) -> Array:
        """The harvest rate that holds the stock at ``Bmsy``."""
        if self.target is None:
            return hmsy(self.r, self.m)
        return surplus_production(self.target, self.r, self.m, self.Plim) / self.target

    def remaining(self, P: Array, catch: ArrayLike) -> Array:
        """P + SP(P) - C / K, which is negative where the catch exceeds the stock."""
        return P + surplus_production(P, self.r, self.m, self.Plim) - np.asarray(catch) / self.K

    def process_sd(self, P: Array) -> Array:
        """sigma, or with ``proc_dyn`` sigma / sqrt(x / (1 + x / 100)), where x = B / Bmsy."""
        if not self.proc_dyn:
            return np.broadcast_to(self.sigma, np.shape(P))
        return self.sigma * np.sqrt(bmsy_over_k(self.m) / P + 0.01)

    def log_mean(self, P: Array, catch: ArrayLike, floor: float = PROJECTION_FLOOR) -> Array:
        """The mean of next year's log P."""
        mean = np.log(np.maximum(self.remaining(P, catch), floor))
        return mean - self.process_sd(P) ** 2 / 2 if self.bias_corrected else mean
