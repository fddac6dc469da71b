"""The prior distributions of the models, and conversions between their parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import special

from pyjabba.arrays import Array
from pyjabba.errors import InputError

#: Ranges of r for FishBase's resilience classes (Froese et al. 2017, Fish and Fisheries 18: 506).
RESILIENCE = {
    "High": (0.6, 1.5),
    "Medium": (0.2, 0.8),
    "Low": (0.05, 0.5),
    "Very low": (0.015, 0.1),
}

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


@dataclass(frozen=True)
class Prior:
    """A prior on one quantity.

    (a, b) is (median, log sd) for a lognormal, the two shapes for a beta, (shape, rate) for a
    gamma or for the precision of an inverse gamma, the bounds for a uniform or log-uniform,
    and (mean, sd) for a normal. A "stretched beta" is a beta that runs from -1 to 1.
    """

    family: Literal[
        "lognormal",
        "beta",
        "gamma",
        "inverse gamma",
        "uniform",
        "log-uniform",
        "normal",
        "stretched beta",
    ]
    a: float
    b: float

    @property
    def is_signed(self) -> bool:
        """Whether the quantity may be negative."""
        return self.family in ("normal", "stretched beta")

    def __str__(self) -> str:
        if self.family == "lognormal":
            return f"lognormal, median {self.a:.4g}, log sd {self.b:.3g}"
        return f"{self.family} ({self.a:.4g}, {self.b:.4g})"

    def quantiles(self, levels: Sequence[float]) -> Array:
        """The values below which these shares of it lie."""
        match self.family:
            case "lognormal":
                return self.a * np.exp(self.b * special.ndtri(levels))
            case "inverse gamma":
                return self.b / special.gammainccinv(self.a, levels)
        return self.distribution.ppf(levels)

    def density(self, x: Array) -> Array:
        """The probability density, which is 0 outside its support."""
        if self.family not in ("lognormal", "inverse gamma"):
            return self.distribution.pdf(x)
        a, b, inside = self.a, self.b, np.where(x > 0, x, 1)
        if self.family == "lognormal":
            logs = -0.5 * (np.log(inside / a) / b) ** 2 - math.log(b * math.sqrt(2 * math.pi))
        else:
            logs = a * np.log(b / inside) - b / inside - math.lgamma(a)
        return np.where(x > 0, np.exp(logs) / inside, 0)

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and variance, which may be infinite."""
        a, b = self.a, self.b
        match self.family:
            case "lognormal":
                with np.errstate(over="ignore"):
                    mean = a * np.exp(b**2 / 2)
                    return mean, mean**2 * np.expm1(b**2)
            case "inverse gamma":
                mean = b / (a - 1) if a > 1 else math.inf
                return mean, mean**2 / (a - 2) if a > 2 else math.inf
        return self.distribution.stats("mv")

    @property
    def distribution(self) -> "rv_frozen":
        """The frozen SciPy distribution.

        It takes half a second to import, so the methods above do without it for JABBA's defaults.
        """
        from scipy import stats

        match self.family:
            case "lognormal":
                return stats.lognorm(self.b, scale=self.a)
            case "beta":
                return stats.beta(self.a, self.b)
            case "stretched beta":
                return stats.beta(self.a, self.b, loc=-1, scale=2)
            case "normal":
                return stats.norm(self.a, self.b)
            case "gamma":
                return stats.gamma(self.a, scale=1 / self.b)
            case "inverse gamma":
                return stats.invgamma(self.a, scale=self.b)
            case "uniform":
                return stats.uniform(self.a, self.b - self.a)
            case "log-uniform":
                return stats.loguniform(self.a, self.b)


def log_sd(cv: float) -> float:
    """The log sd of a lognormal with this CV: sqrt(log(1 + CV^2))."""
    return math.sqrt(math.log1p(cv**2))


def lognormal_from_mean(mean: float, cv: float) -> tuple[float, float]:
    """(median, log sd) of the lognormal with this mean and CV: median = mean / sqrt(1 + CV^2)."""
    return mean / math.hypot(1, cv), log_sd(cv)


def lognormal_from_range(low: float, high: float) -> tuple[float, float]:
    """(median, log sd) of the lognormal that has ``low`` and ``high`` two sds from its centre."""
    return math.sqrt(low * high), math.log(high / low) / 4


def beta_shapes(mean: float, cv: float, name: str = "A beta distribution") -> tuple[float, float]:
    """The shapes of the beta with this mean and CV.

    a = (1 - mean) / CV^2 - mean and b = a (1 - mean) / mean, by matching moments.
    """
    if not 0 < mean < 1:
        raise InputError(f"{name} needs a mean between 0 and 1, not {mean:g}.")
    largest_cv = math.sqrt((1 - mean) / mean)
    if not 0 < cv < largest_cv:
        raise InputError(
            f"{name} with mean {mean:g} needs a CV between 0 and {largest_cv:.3g}, not {cv:g}."
        )
    a = (1 - mean) / cv**2 - mean
    return a, a * (1 - mean) / mean
