"""A multivariate lognormal with given means and covariance.

This is the delta-MVLN of Ducharme-Barth and Vincent's appendix, section 1.5. It matches the
moments exactly, where their Eqs. 14 and 15 are series that agree with it to first order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyjabba.arrays import Array

#: Rounding in a model's output can take an eigenvalue of a correlation matrix this far below 0.
ROUNDING = 1e-3


class Lognormal(NamedTuple):
    """The means, sds and correlation matrix of the logs."""

    mean: Array
    sd: Array
    correlation: Array
    #: False if no lognormal has the correlations asked for, which the logs then have instead.
    exact: bool

    def at(self, normal: Array) -> Array:
        """Draws, from rows of independent standard normal numbers."""
        variances, axes = np.linalg.eigh(self.correlation)
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        root /= np.linalg.norm(root, axis=0)
        return np.exp(self.mean + self.sd * (normal @ root))


def matched(mean: Array, sd: Array, correlation: Array, logged: ArrayLike = False) -> Lognormal:
    """The lognormal with these moments. ``logged`` marks those that are already a log's.

    With CV = sd / mean, the logs have variance log(1 + CV^2), mean log(mean) - variance / 2 and
    covariance log(1 + rho CV CV'). Beside a log z, the covariance is rho CV sd(z).
    """
    is_log = np.broadcast_to(logged, mean.shape).astype(bool)
    with np.errstate(all="ignore"):
        spread = np.where(is_log | (sd == 0), sd, sd / mean)
        first_order = correlation * np.outer(spread, spread)
        covariance = np.where(is_log | is_log[:, None], first_order, np.log1p(first_order))
        variance = np.diag(covariance)
        log_mean = np.where(is_log, mean, np.log(mean) - variance / 2)
    of_logs = correlation_of(covariance)
    exact = bool(np.isfinite(of_logs).all() and np.linalg.eigvalsh(of_logs)[0] > -ROUNDING)
    return Lognormal(log_mean, np.sqrt(variance), of_logs if exact else correlation, exact)


def correlation_of(covariance: Array) -> Array:
    """The correlation matrix, in which a constant is uncorrelated with everything."""
    sd = np.sqrt(np.diag(covariance))
    scale = np.outer(sd, sd)
    return np.divide(covariance, scale, out=np.eye(len(sd)), where=scale > 0)
