"""The posterior of a trend that several indices share.

The log of a common trend Y is a random walk with drift, and each index measures it with a scale:

    log Y[t + 1] ~ Normal(log Y[t] + drift, sigma2)
    log I[t, i]  ~ Normal(log q[i] + log Y[t], se[t, i]^2 + fixed_obsE^2 + tau2)

Given sigma2 and tau2, the posterior of everything else is normal. Those two are integrated out
on a grid, so the result needs no sampler and has no Monte Carlo error.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.special import ndtr, softmax

from pyjabba.arrays import Array

#: The shape and rate of the gamma prior on each precision, and the prior variance of the drift.
_VAGUE, _DRIFT_VARIANCE = 0.001, 1000.0
#: The grid's ends in log variance, its points a side, and the log density that it may ignore.
_LOG_VARIANCES, _POINTS, _NEGLIGIBLE = (-11.0, 5.0), 21, 12.0
_PASSES = 2


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of normals, with a row for each grid point and a column for each unknown."""

    weights: Array
    means: Array
    sds: Array
    #: The (sigma2, tau2) of each grid point.
    variances: Array

    @property
    def sd(self) -> Array:
        spread = (self.means - self.weights @ self.means) ** 2
        return np.sqrt(self.weights @ (self.sds**2 + spread))

    def quantile(self, p: float) -> Array:
        from scipy.optimize import elementwise  # slow to import

        def excess(x: Array, columns: np.ndarray | slice) -> Array:
            return self.weights @ ndtr((x - self.means[:, columns]) / self.sds[:, columns]) - p

        bracket = (self.means - 5 * self.sds).min(axis=0), (self.means + 5 * self.sds).max(axis=0)
        return elementwise.find_root(excess, bracket, args=(np.arange(self.means.shape[1]),)).x


@dataclass(frozen=True, eq=False)
class CommonTrend:
    """The observations, by year and index number from 0.

    The unknowns are log Y in each year, the drift, and log q for each index but the reference,
    whose q is 1. The level of log Y and each log q have flat priors, so units do not matter.
    """

    logs: Array
    variance: Array
    year: NDArray[np.intp]
    index: NDArray[np.intp]
    reference: int

    def posterior(self, sigma2: float | None, tau2: float | None) -> Mixture:
        """The posterior of the unknowns. A variance that is None is estimated."""
        fixed = (sigma2, tau2)
        ranges = np.array([_LOG_VARIANCES] * 2)
        for _ in range(_PASSES):  # each pass narrows the grid to where the posterior is
            axes = [
                np.exp(np.linspace(low, high, _POINTS)) if value is None else [value]
                for value, (low, high) in zip(fixed, ranges, strict=True)
            ]
            grid = np.array(list(itertools.product(*axes)))
            free = np.where([value is None for value in fixed], grid, 1)
            log_prior = -_VAGUE * (np.log(free) + 1 / free).sum(axis=1)
            density = log_prior + [self._given(*point)[2] for point in grid]
            kept = density > density.max() - _NEGLIGIBLE
            step, logs = np.diff(ranges)[:, 0] / (_POINTS - 1), np.log(free[kept])
            ranges = np.column_stack([logs.min(axis=0) - step, logs.max(axis=0) + step])
        means, sds = zip(*(self._moments(*point) for point in grid[kept]), strict=True)
        return Mixture(softmax(density[kept]), np.array(means), np.array(sds), grid[kept])

    def _moments(self, sigma2: float, tau2: float) -> tuple[Array, Array]:
        mean, factor, _ = self._given(sigma2, tau2)
        inverse = linalg.solve_triangular(factor, np.eye(len(mean)), lower=True)
        return mean, np.linalg.norm(inverse, axis=0)

    def _given(self, sigma2: float, tau2: float) -> tuple[Array, Array, float]:
        """The unknowns' mean, the Cholesky factor of their precision, and the log likelihood.

        Each observation, each step of the walk and the drift's prior is one row of a weighted
        regression, whose marginal likelihood is the usual one.
        """
        steps = np.full(self.year.max(), sigma2)
        weights = 1 / np.r_[self.variance + tau2, steps, _DRIFT_VARIANCE]
        target = np.r_[self.logs, np.zeros(len(steps) + 1)]
        weighted = self._design.T * weights
        factor = linalg.cholesky((weighted @ self._design).toarray(), lower=True)
        mean = linalg.cho_solve((factor, True), weighted @ target)
        misfit = weights @ (target - self._design @ mean) ** 2
        return mean, factor, (np.log(weights).sum() - misfit) / 2 - np.log(np.diag(factor)).sum()

    @cached_property
    def _design(self) -> sparse.csr_array:
        years, indices = (sparse.eye_array(x.max() + 1).tocsr() for x in (self.year, self.index))
        scales = indices[self.index][:, np.arange(indices.shape[0]) != self.reference]
        drift = -np.ones((years.shape[0] - 1, 1))
        blocks = [
            [years[self.year], None, scales],
            [years[1:] - years[:-1], drift, None],
            [None, np.ones((1, 1)), None],
        ]
        return sparse.block_array(blocks, format="csr")
