"""JABBA's conversions from a mean and CV, or a range, to a distribution's parameters."""

from pyjabba import checks
from pyjabba.priors.distributions import beta_shapes, log_sd


@checks.suggests_arguments
def get_beta(mu: float, CV: float) -> tuple[float, float]:
    """The two shapes of the beta distribution with mean ``mu`` and this ``CV``."""
    return beta_shapes(checks.number("mu", mu), checks.number("CV", CV))


@checks.suggests_arguments
def get_gamma(mu: float, CV: float) -> tuple[float, float]:
    """(shape, rate) of the gamma with mean ``mu`` and this ``CV``: 1 / CV^2 and shape / mu."""
    shape = checks.number("CV", CV, above=0) ** -2
    return shape, shape / checks.number("mu", mu, above=0)


@checks.suggests_arguments
def range2prior(lo: float, hi: float) -> tuple[float, float, float]:
    """(mean, CV, log sd) of a prior whose 95% interval runs from ``lo`` to ``hi``.

    The mean is the midpoint, and the standard deviation is (hi - lo) / (2 * 1.96).
    """
    lo, hi = checks.interval("The range", (lo, hi), at_least=0)
    mean = (lo + hi) / 2
    cv = (hi - lo) / (2 * 1.96) / mean
    return mean, cv, log_sd(cv)
