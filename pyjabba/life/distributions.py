"""The prior distributions of the models, and conversions between their parameters."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from pyjabba.base import InputError, blamed_on, checks, warn
from pyjabba.tables import LARGEST_LOG_SD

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
    def pair(self) -> tuple[float, float]:
        """(a, b)."""
        return self.a, self.b

    @property
    def is_signed(self) -> bool:
        """Whether the quantity may be negative."""
        return self.family in ("normal", "stretched beta")

    def __str__(self) -> str:
        if self.family == "lognormal":
            return f"lognormal, median {self.a:.4g}, log sd {self.b:.3g}"
        return f"{self.family} ({self.a:.4g}, {self.b:.4g})"

    @property
    def distribution(self) -> "rv_frozen":
        """The frozen SciPy distribution."""
        from scipy import stats  # slow to import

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


class NamedPrior(Prior, Mapping[str, Any]):
    """A prior that a user gives by named numbers.

    It is also the mapping of those names, which is its form in TOML, in R and in a saved file.
    """

    _given: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return (self._given | {"family": self.family})[name]

    def __iter__(self) -> Iterator[str]:
        # A mean and a CV alone do not tell a lognormal from a beta.
        return iter(["family"] * ("mean" in self._given) + list(self._given))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and astuple(self) == astuple(other)

    __hash__ = Prior.__hash__

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{x}={y!r}' for x, y in self._given.items())})"

    __str__ = __repr__


class LogNormal(NamedPrior):
    """A lognormal prior, which is the same distribution whichever argument takes it.

    Give ``median`` and ``sd``, or ``median`` and ``cv``, or ``mean`` and ``cv``, or ``between``
    alone.

    Args:
        median: The median of the quantity.
        sd: The standard deviation of the quantity's logarithm.
        mean: The mean of the quantity, which is median * sqrt(1 + cv^2).
        cv: The coefficient of variation, so that sd = sqrt(log(1 + cv^2)).
        between: A range (lower, upper) that holds about 95% of the prior. On the log scale, each
            end is two sds from the median.

    Example:
        >>> K = jb.LogNormal(between=(50_000, 200_000))
        >>> K.median
        100000.0
        >>> informed = inp.rebuild(K_prior=K)
    """

    def __init__(
        self,
        *,
        median: float | None = None,
        sd: float | None = None,
        mean: float | None = None,
        cv: float | None = None,
        between: Sequence[float] | None = None,
    ) -> None:
        numbers = {"median": median, "mean": mean, "sd": sd, "cv": cv}
        given = {x: checks.number(x, y, above=0) for x, y in numbers.items() if y is not None}
        ends = {} if between is None else {"between": checks.interval("between", between, above=0)}
        self._given = {**given, **ends}
        match list(self._given):
            case ["median", "sd"]:
                a, b = given.values()
            case ["median", "cv"]:
                a, b = given["median"], log_sd(given["cv"])
            case ["mean", "cv"]:
                a, b = lognormal_from_mean(*given.values())
            case ["between"]:
                a, b = lognormal_from_range(*ends["between"])
            case names:
                raise InputError(
                    "A lognormal takes median and sd (of the log), median and cv, mean and cv, or "
                    f"between alone. This one has {' and '.join(names) or 'none of them'}."
                )
        super().__init__("lognormal", a, b)

    @property
    def median(self) -> float:
        """The median, whichever numbers were given."""
        return self.a

    @property
    def sd(self) -> float:
        """The standard deviation of the log."""
        return self.b


class Beta(NamedPrior):
    """A beta prior for ``psi_prior``, which keeps the first year's B/K between 0 and 1.

    Args:
        mean: The mean, between 0 and 1.
        cv: The coefficient of variation, which must be below sqrt((1 - mean) / mean).

    Example:
        >>> half_fished = inp.rebuild(psi_prior=jb.Beta(mean=0.5, cv=0.2))
        >>> print(half_fished.priors["psi"])
        beta (12, 12)
    """

    def __init__(self, *, mean: float, cv: float) -> None:
        self.mean, self.cv = checks.number("mean", mean), checks.number("cv", cv)
        self._given = {"mean": self.mean, "cv": self.cv}
        super().__init__("beta", *beta_shapes(self.mean, self.cv))


#: A ``LogNormal`` or ``Beta``, a mapping of its arguments, or a pair of numbers.
PriorLike: TypeAlias = Mapping[str, Any] | Sequence[float]


def read_prior(
    name: str,
    given: PriorLike | None,
    pair: str = "(median, log sd)",
    *,
    may_be_beta: bool = False,
    vague: float = LARGEST_LOG_SD,
) -> Prior:
    """The prior that an argument gives, in any of its forms.

    Args:
        name: The argument, for messages.
        given: Its value.
        pair: What two bare numbers mean: "(median, log sd)", "(median, CV)" or "(mean, CV)".
        may_be_beta: Whether the argument takes a beta as well as a lognormal.
        vague: A pair's second number above this draws a warning, since it may be in percent.
    """
    if isinstance(given, Mapping):
        with blamed_on(f"In {name}"):
            named = _named_prior(dict(given), may_be_beta)
        prior, second = Prior(*astuple(named)), named.get("sd", named.get("cv", 0))
        described = f"{name} is {named!r}"
    else:
        first, second = checks.pair(name, given, pair, above=0)
        median = lognormal_from_mean(first, second)[0] if "mean" in pair else first
        prior = Prior("lognormal", median, log_sd(second) if "CV" in pair else second)
        described = f"{name} is {pair}"
    if second > vague:
        warn(
            f"{described}, and {second:g} makes it very vague. If that is in percent, "
            f"give {second / 100:g}."
        )
    return prior


def _named_prior(given: dict[str, Any], may_be_beta: bool) -> NamedPrior:
    checks.known_names(given, ("median", "sd", "mean", "cv", "between", "family"), "name")
    if may_be_beta and given.keys() == {"mean", "cv"}:
        raise InputError('a mean and cv suit two families. Add family = "beta" or "lognormal".')
    family = checks.choice("family", given.pop("family", "lognormal"), ("lognormal", "beta"))
    if family == "lognormal":
        return LogNormal(**given)
    if not may_be_beta:
        raise InputError("the prior must be a lognormal, and this is a beta.")
    if given.keys() != {"mean", "cv"}:
        raise InputError("a beta takes a mean and a cv, and nothing else.")
    return Beta(**given)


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


# JABBA's conversions from a mean and CV, or a range, to a distribution's parameters.


@checks.r_function
def get_beta(
    mu: float, CV: float, Min: float = 0, Prior: str = "x", Plot: bool = False
) -> tuple[float, float]:
    """Return the two shapes of the beta distribution with this mean and CV.

    They are a = (1 - mu) / CV^2 - mu and b = a (1 - mu) / mu.

    Args:
        mu: The mean, between 0 and 1.
        CV: The coefficient of variation.
        Min: Where R starts its plot. It has no effect here.
        Prior: The label of R's plot. It has no effect here.
        Plot: Whether R draws a plot. Here, True only gives a warning.
    """
    _no_plot(Plot, "beta(a, b)")
    return beta_shapes(checks.number("mu", mu), checks.number("CV", CV))


@checks.r_function
def get_gamma(mu: float, CV: float, Prior: str = "x", Plot: bool = False) -> tuple[float, float]:
    """Return the shape, 1 / CV^2, and the rate, shape / mu, of a gamma distribution.

    Args:
        mu: The mean.
        CV: The coefficient of variation.
        Prior: The label of R's plot. It has no effect here.
        Plot: Whether R draws a plot. Here, True only gives a warning.
    """
    _no_plot(Plot, "gamma(shape, scale=1 / rate)")
    shape = checks.number("CV", CV, above=0) ** -2
    return shape, shape / checks.number("mu", mu, above=0)


@checks.r_function
def plot_lnorm(mu: float, CV: float, Prior: str = "x", Plot: bool = False) -> tuple[float, float]:
    """Return the median and the log sd, sqrt(log(1 + CV^2)), of a lognormal distribution.

    Args:
        mu: The median.
        CV: The coefficient of variation.
        Prior: The label of R's plot. It has no effect here.
        Plot: Whether R draws a plot. Here, True only gives a warning.
    """
    _no_plot(Plot, "lognorm(log_sd, scale=median)")
    return checks.number("mu", mu, above=0), log_sd(checks.number("CV", CV, above=0))


@checks.r_function
def range2prior(lo: float, hi: float) -> tuple[float, float, float]:
    """Turn a 95% interval into a mean and a CV, as R JABBA does.

    The mean is the midpoint, and the standard deviation is (hi - lo) / (2 * 1.96). A lognormal
    prior with this mean and CV has other 95% limits than ``lo`` and ``hi``. To keep the limits, use
    ``LogNormal(between=(lo, hi))``.

    Args:
        lo: The lower end of the interval.
        hi: The upper end of the interval.

    Returns:
        The mean, the CV, and the log sd of a lognormal with that CV.

    Example:
        >>> mean, cv, log_sd = jb.range2prior(0.5, 1)
        >>> mean, round(cv, 2)
        (0.75, 0.17)
    """
    lo, hi = checks.interval("The range", (lo, hi), at_least=0)
    mean = (lo + hi) / 2
    cv = (hi - lo) / (2 * 1.96) / mean
    return mean, cv, log_sd(cv)


def _no_plot(asked: bool, distribution: str) -> None:
    if checks.flag("Plot", asked):
        warn(f"No plot is drawn. The density is that of scipy.stats.{distribution}.")
