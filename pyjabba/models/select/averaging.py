"""``average_indices``: the state-space tool of JABBA 1.1 that aligns and averages indices.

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
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.special import ndtr, softmax

from pyjabba.base import Array, InputError, checks, warn
from pyjabba.contract import Table
from pyjabba.models.jabba.observations import given_variance, table_values
from pyjabba.models.jabba.process import checked_fixed_sd
from pyjabba.tables import on_years, series_with_se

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


@dataclass(frozen=True, eq=False, repr=False)
class IndexAverage:
    """The result of ``average_indices``, which describes each element."""

    trend: pd.DataFrame
    q: pd.Series
    aligned: pd.DataFrame
    sigma: float
    tau: float

    @property
    def cpue(self) -> pd.DataFrame:
        """The trend in the observed years, as a ``cpue`` table for ``build_jabba``."""
        return self._observed("CPUE")

    @property
    def se(self) -> pd.DataFrame:
        """The ``se`` table that goes with it."""
        return self._observed("logSE")

    def _observed(self, column: str) -> pd.DataFrame:
        rows = self.trend[self.trend["observed"]].reset_index(drop=True)
        return pd.DataFrame({"Year": rows["Year"], "All": rows[column]})

    def __repr__(self) -> str:
        years = self.trend["Year"]
        return (
            f"IndexAverage({len(self.q)} indices, {years.iloc[0]} to {years.iloc[-1]}, "
            f"sigma={self.sigma:.3g}, tau={self.tau:.3g})"
        )


@checks.suggests_arguments
def average_indices(
    cpue: Table,
    se: Table | None = None,
    *,
    reference: str | None = None,
    fixed_obsE: float = 0.001,
    sigma_est: bool = True,
    sigma_proc: bool | float = True,
) -> IndexAverage:
    """Put abundance indices on one scale, and estimate the trend that they share.

    The log of the trend is a random walk with drift, and each index measures the trend on its own
    scale. No sampler is needed, so the result has no Monte Carlo error.

    Args:
        cpue: The indices by year, with gaps left empty: a DataFrame or a path.
        se: The log standard errors of the indices.
        reference: The index whose scale the trend takes; by default the one that starts first.
        fixed_obsE: A log sd added to that of every value, in quadrature.
        sigma_est: Whether to estimate an additional observation variance, shared by all indices.
        sigma_proc: True to estimate the sd of the trend's yearly changes, or a number to fix it.

    Returns:
        An object for ``jbplot_average``, whose ``cpue`` and ``se`` are tables for ``build_jabba``.
        ``trend`` has each year's median (CPUE), log sd (logSE) and 95% interval, and says whether
        any index was observed. ``q`` is the median scale of each index, relative to the reference.
        ``aligned`` has each observation divided by its q, with a 95% interval from its fixed error.
        ``sigma`` and ``tau`` are the posterior means of the process sd and of the additional
        observation sd.

    Example:
        >>> average = jb.average_indices("cpue.csv", "se.csv", sigma_est=False)
        >>> average.q.index.tolist()
        ['Longline', 'Survey']
        >>> inp = jb.build_jabba("catch.csv", average.cpue, average.se, verbose=False)
    """
    table, errors = series_with_se(cpue, se, "cpue", None)
    table = _observed_span(table)
    errors = None if errors is None else on_years(errors, table.iloc[:, 0].to_numpy())
    names, years, values = list(table.columns[1:]), table.iloc[:, 0], table_values(table)
    sigma_est, sigma = checks.flag("sigma_est", sigma_est), checked_fixed_sd(sigma_proc)
    variance = given_variance(table, errors, "fixed_obsE", fixed_obsE, sigma_est)
    rows, columns = np.nonzero(~np.isnan(values))
    if len(rows) < len(names) + 2:
        raise InputError(f"{len(names)} indices need {len(names) + 2} values to show a trend.")
    _warn_of_separate_periods(~np.isnan(values), names)
    reference = names[columns[0]] if reference is None else reference
    first, seen = names.index(checks.choice("reference", reference, names)), values[rows, columns]
    model = CommonTrend(np.log(seen), variance[rows, columns], rows, columns, first)
    posterior = model.posterior(sigma2=sigma**2 or None, tau2=None if sigma_est else 0.0)

    median, lci, uci = (np.exp(posterior.quantile(p)) for p in (0.5, 0.025, 0.975))
    N = len(years)
    q = np.insert(median[N + 1 :], first, 1.0)
    trend = {"CPUE": median, "logSE": posterior.sd, "lci": lci, "uci": uci}
    scaled, spread = seen / q[columns], np.exp(1.96 * np.sqrt(model.variance))
    aligned = {"name": np.array(names)[columns], "Year": years.to_numpy()[rows], "CPUE": scaled}
    return IndexAverage(
        pd.DataFrame({"Year": years} | {name: x[:N] for name, x in trend.items()}).assign(
            observed=~np.isnan(values).all(axis=1)
        ),
        pd.Series(q, index=names, name="q"),
        pd.DataFrame(aligned | {"lci": scaled / spread, "uci": scaled * spread}),
        *(posterior.weights @ np.sqrt(posterior.variances)).tolist(),
    )


def _observed_span(table: pd.DataFrame) -> pd.DataFrame:
    """The indices, with a row for every year from the first value to the last."""
    seen = table.iloc[:, 0][table.iloc[:, 1:].notna().any(axis=1)]
    if seen.min() == seen.max():
        raise InputError(f"{table.attrs['source']} has values in one year only, so no trend.")
    return on_years(table, np.arange(seen.min(), seen.max() + 1))


def _warn_of_separate_periods(seen: np.ndarray, names: list[str]) -> None:
    from scipy.sparse.csgraph import connected_components  # slow to import

    count, group = connected_components(seen.T @ seen)
    if count > 1:
        warn(
            f"No chain of shared years links {names[0]!r} with {names[np.argmax(group > 0)]!r}, so "
            "their relative scale rests only on the trend being smooth."
        )
