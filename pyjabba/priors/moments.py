"""JABBA's conversions from a mean and CV, or a range, to a distribution's parameters."""

from pyjabba import checks
from pyjabba.errors import warn
from pyjabba.priors.distributions import beta_shapes, log_sd


@checks.r_function
def get_beta(
    mu: float, CV: float, Min: float = 0, Prior: str = "x", Plot: bool = False
) -> tuple[float, float]:
    """The two shapes of the beta distribution with mean ``mu`` and this ``CV``.

    The other arguments steer a plot in R, and change nothing here.
    """
    _no_plot(Plot, "beta(a, b)")
    return beta_shapes(checks.number("mu", mu), checks.number("CV", CV))


@checks.r_function
def get_gamma(mu: float, CV: float, Prior: str = "x", Plot: bool = False) -> tuple[float, float]:
    """(shape, rate) of the gamma with mean ``mu`` and this ``CV``: 1 / CV^2 and shape / mu."""
    _no_plot(Plot, "gamma(shape, scale=1 / rate)")
    shape = checks.number("CV", CV, above=0) ** -2
    return shape, shape / checks.number("mu", mu, above=0)


@checks.r_function
def plot_lnorm(mu: float, CV: float, Prior: str = "x", Plot: bool = False) -> tuple[float, float]:
    """(median, log sd) of the lognormal with median ``mu`` and this ``CV``."""
    _no_plot(Plot, "lognorm(log_sd, scale=median)")
    return checks.number("mu", mu, above=0), log_sd(checks.number("CV", CV, above=0))


@checks.r_function
def range2prior(lo: float, hi: float) -> tuple[float, float, float]:
    """(mean, CV, log sd) of a prior whose 95% interval runs from ``lo`` to ``hi``.

    The mean is the midpoint, and the standard deviation is (hi - lo) / (2 * 1.96).
    """
    lo, hi = checks.interval("The range", (lo, hi), at_least=0)
    mean = (lo + hi) / 2
    cv = (hi - lo) / (2 * 1.96) / mean
    return mean, cv, log_sd(cv)


def _no_plot(asked: bool, distribution: str) -> None:
    if checks.flag("Plot", asked):
        warn(f"No plot is drawn. The density is that of scipy.stats.{distribution}.")
