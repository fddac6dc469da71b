"""``delta_mvln``: draws of stock status from a model that reports only estimates and errors."""

import os
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyjabba.base import Array, InputError, MissingResultError, PathLike, checks, warn
from pyjabba.bridges.ss3.run import SS3Run, read_ss3
from pyjabba.bridges.ss3.status import Powers, b_powers, f_powers

# A multivariate lognormal with given means and covariance.
#
# This is the delta-MVLN of Ducharme-Barth and Vincent's appendix, section 1.5. It matches the
# moments exactly, where their Eqs. 14 and 15 are series that agree with it to first order.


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


# The joint distribution of a Stock Synthesis run's status, year by year.


def ss3_lognormals(run: SS3Run, year: int | None) -> dict[int, Lognormal]:
    """For each year up to ``year``, SSB/SSBmsy, F/Fmsy and SSB over the virgin SSB."""
    first, last = int(run.years[0]), int(run.years[-1])
    last = checks.integer("year", last if year is None else year, at_least=first, at_most=last)
    run.covariance([])  # which explains a run that lacks a Hessian or its covar.sso
    points = run.reference_points["Value"]
    if "SSB0" not in points:
        raise MissingResultError(
            f"The run {run.name} does not report SSB_Virgin, which B/B0 needs."
        )
    means = run.status.loc[:last, ["BtoBmsy", "FtoFmsy"]]
    means["BtoB0"] = means["BtoBmsy"] * points["SSBmsy"] / points["SSB0"]
    relative = _relative_covariances(run, means)
    if np.isnan(relative[last]).any() or means.loc[last].isna().any():
        raise MissingResultError(
            f"The run {run.name} does not report the covariance of B/Bmsy and F/Fmsy in {last}. "
            "Widen the years of its sd report in starter.ss, or choose an earlier year."
        )
    if (meaning := run.basis["MSY"]).startswith("not the peak"):  # status warns of a proxy
        warn(f"In the run {run.name}, MSY is {meaning}. Its status is relative to that.")
    years = means.dropna().index.tolist()
    if unknown := [year for year in years if np.isnan(relative[year]).any()]:
        warn(
            f"The run {run.name} reports no uncertainty for a ratio in {len(unknown)} of its "
            f"years, from {unknown[0]} to {unknown[-1]}. There, its draws equal its estimate."
        )
    return {year: _lognormal(means.loc[year].to_numpy(), relative[year]) for year in years}


def _relative_covariances(run: SS3Run, means: pd.DataFrame) -> dict[int, Array]:
    """By year, the covariance of the three ratios, each divided by its estimate.

    A ratio is a product of powers p of reported quantities x, so by the delta method this is
    p C p', where C is the covariance of x / estimate. It is NaN where the run lacks what it needs.
    """
    table, estimates = run.output.table("CoVar"), run.output.quantities["Value"]
    reported = set(table.loc[table["label.j"] == "_", "label.i"]) & set(estimates.index)
    unknown = run.output.quantities["StdDev"].filter(regex=r"^(SSB|F|Bratio)_\d+$").isna()
    reported -= set(unknown.index[unknown])  # unlike a reference point, these are never fixed
    virgin = run.reference_points.at["SSB0", "Label"]
    if not {virgin, f"SSB_{means.index[-1]}"} <= reported:
        warn(f"The run {run.name} has no covariance for {virgin}, so SSBmsy/SSB0 is held fixed.")
        virgin = None
    ratios = {year: _ratios(run, year, F, virgin) for year, F in means["FtoFmsy"].items()}
    needed = pd.Index(sorted({x for three in ratios.values() for ratio in three for x in ratio}))
    covariance = run.covariance([x for x in needed if x in reported])
    scale = estimates[covariance.index].where(lambda x: x > 0).to_numpy()
    known = (covariance / np.outer(scale, scale)).reindex(index=needed, columns=needed).to_numpy()

    def entry(a: Powers, b: Powers) -> float:
        block = known[np.ix_(needed.get_indexer(list(a)), needed.get_indexer(list(b)))]
        return float(np.array(list(a.values())) @ block @ np.array(list(b.values())))

    for year, three in ratios.items():
        used = needed.get_indexer(list({x for ratio in three for x in ratio}))
        _require_positive_definite(known[np.ix_(used, used)], run, year)
    return {y: np.array([[entry(a, b) for a in x] for b in x]) for y, x in ratios.items()}


def _ratios(run: SS3Run, year: int, F: float, virgin: str | None) -> list[Powers]:
    stock = b_powers(run.output, year)
    harvest = {} if F == 0 else f_powers(run.output, year)  # without catch, F is exactly 0
    return [stock, harvest, stock if virgin is None else {f"SSB_{year}": 1, virgin: -1}]


def _require_positive_definite(covariance: Array, run: SS3Run, year: int) -> None:
    if np.isfinite(covariance).all() and (
        np.linalg.eigvalsh(correlation_of(covariance))[0] < -ROUNDING
    ):
        raise InputError(
            f"In the run {run.name}, the covariance behind the status in {year} is not positive "
            "definite. Check that the run converged, and that its covar.sso is complete."
        )


def _lognormal(mean: Array, relative: Array) -> Lognormal:
    # A ratio of nearly equal quantities, such as the first year's depletion, has a variance that
    # is all rounding error, and may be below 0.
    variances, axes = np.linalg.eigh(np.nan_to_num(relative))
    varies = np.diag(relative) > 0
    covariance = (axes * np.maximum(variances, 0) @ axes.T) * np.outer(varies, varies)
    return matched(mean, mean * np.sqrt(np.diag(covariance)), correlation_of(covariance))


# The draws, from a run or from moments that the user gives.

#: The columns for B/Bmsy, F/Fmsy and B/B0.
STATUS = ("stock", "harvest", "BB0")

_MAX_ROWS = 50_000_000


@checks.suggests_arguments
def delta_mvln(
    ss3: SS3Run | PathLike | None = None,
    *,
    mean: ArrayLike | None = None,
    sd: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    log_depletion: bool = False,
    year: int | None = None,
    n: int = 10_000,
    seed: int = 123,
    run: str | None = None,
) -> pd.DataFrame:
    """Draw B/Bmsy, F/Fmsy and B/B0 from a multivariate lognormal with a model's moments.

    Give either a Stock Synthesis run, or ``mean``, ``sd``, ``correlation`` and ``year``.

    Args:
        ss3: The result of ``read_ss3``, or a path for it. The run needs its covar.sso.
        mean: The estimates of (B/Bmsy, F/Fmsy), or of (B/Bmsy, F/Fmsy, B/B0).
        sd: The standard deviations of those estimates.
        correlation: Their correlation matrix. For two quantities, one number will do. For three,
            you can give the correlations of the first with the second, the first with the third,
            and the second with the third.
        log_depletion: Whether the third mean, sd and correlations are those of log(B/B0).
        year: The year of the estimates. For a run, the last year to draw; by default its last.
        n: The number of draws for each year.
        seed: The seed of the draws.
        run: A name for plots and tables; by default that of the Stock Synthesis run.

    Returns:
        A table laid out like ``fit.kbtrj``. Its column stock is B/Bmsy, harvest is F/Fmsy, and BB0
        is B/B0 if there is a third quantity. Each year is drawn from its own distribution, so the
        rows of one ``iter`` are not a trajectory.

    Example:
        >>> draws = jb.delta_mvln(mean=(1.2, 0.8), sd=(0.2, 0.15), correlation=-0.7, year=2024)
        >>> print(draws[["stock", "harvest"]].mean().round(1).tolist())
        [1.2, 0.8]
    """
    n = checks.integer("n, the number of draws,", n, at_least=2)
    rng = np.random.default_rng(checks.integer("seed", seed, at_least=0))
    given = {"mean": mean, "sd": sd, "correlation": correlation}
    if ss3 is None:
        for name in (name for name, x in (given | {"year": year}).items() if x is None):
            raise InputError(f"delta_mvln needs {name}, or else a Stock Synthesis run.")
        logged = checks.flag("log_depletion", log_depletion)
        by_year = {checks.integer("year", year): _from_moments(mean, sd, correlation, logged)}
    elif log_depletion or any(x is not None for x in given.values()):
        raise InputError("Give a Stock Synthesis run, or mean, sd and correlation, but not both.")
    else:
        ss3 = _as_run(ss3)
        by_year = ss3_lognormals(ss3, year)
    name = str(run or (ss3.name if ss3 else "delta-MVLN"))
    checks.integer("n times the number of years", n * len(by_year), at_most=_MAX_ROWS)
    last = by_year[max(by_year)]
    if not last.exact:
        warn(
            f"In {name}, no lognormal has correlations as strong as those of {max(by_year)} at "
            "their CVs. The draws keep the means and sds, and their logs have those correlations."
        )
    normal = rng.standard_normal((n, len(last.mean)))
    draws = np.vstack([each.at(normal) for each in by_year.values()])
    labels = {"year": np.repeat(list(by_year), n), "run": name, "type": "fit"}
    labels["iter"] = np.tile(np.arange(1, n + 1), len(by_year))
    return pd.DataFrame(labels | dict(zip(STATUS, draws.T, strict=False)))


def _as_run(given: SS3Run | PathLike) -> SS3Run:
    if isinstance(given, str | os.PathLike | Mapping):
        return read_ss3(given)
    if not isinstance(given, SS3Run):
        raise InputError(
            f"The first argument must be a Stock Synthesis run, not a {type(given).__name__}. "
            "Give estimates by name, as mean, sd and correlation."
        )
    return given


def _from_moments(
    mean: ArrayLike | None, sd: ArrayLike | None, correlation: ArrayLike | None, log_depletion: bool
) -> Lognormal:
    means, sds = checks.sequence(mean), checks.sequence(sd)
    if len(means) != len(sds) or len(means) not in ((3,) if log_depletion else (2, 3)):
        raise InputError(
            "mean and sd each need two numbers, for B/Bmsy and F/Fmsy, or three with B/B0."
        )
    logged = np.array([False, False, log_depletion][: len(means)])
    for name, x, s, is_log in zip(STATUS, means, sds, logged, strict=False):
        checks.number(f"The mean of {name}", x, above=None if is_log else 0)
        checks.number(f"The sd of {name}", s, above=0)
    matrix = _correlation_matrix(correlation, len(means))
    return matched(np.array(means, dtype=float), np.array(sds, dtype=float), matrix, logged)


def _correlation_matrix(given: ArrayLike | None, size: int) -> Array:
    pairs = np.triu_indices(size, 1)
    shapes = f"{len(pairs[0])} number{'s' * (size > 2)}, or a {size} by {size} matrix"
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"correlation must be {shapes}.") from error
    if matrix.ndim < 2 and matrix.size == len(pairs[0]):
        values, matrix = matrix, np.eye(size)
        matrix[pairs] = matrix.T[pairs] = values
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"correlation must be {shapes}.")
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise InputError("A correlation matrix is symmetric, with 1 on its diagonal. This is not.")
    if (least := np.linalg.eigvalsh(matrix)[0]) <= 1e-12:
        raise InputError(
            f"These correlations give a covariance that is not positive definite (an eigenvalue "
            f"is {least:.2g}). Each must lie strictly between -1 and 1, and three must be possible "
            "together: check their signs and order, and copy them with more digits."
        )
    return matrix
