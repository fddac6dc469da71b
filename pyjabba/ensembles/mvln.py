"""``delta_mvln``: draws of stock status from a model that reports only estimates and errors."""

import os
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.ensembles.lognormal import Lognormal, matched
from pyjabba.ensembles.ss3_status import ss3_lognormals
from pyjabba.errors import InputError, warn
from pyjabba.files import PathLike
from pyjabba.ss3.run import SS3Run, read_ss3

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
        sd: Their standard deviations.
        correlation: The matrix; or one number for two quantities; or for three, those of the
            first and second, the first and third, and the second and third.
        log_depletion: Whether the third mean, sd and correlations are those of log(B/B0).
        year: The year of the estimates. For a run, the last year to draw; by default its last.
        n: The number of draws for each year.
        seed: Makes the draws repeatable.
        run: A name for plots and tables; by default that of the Stock Synthesis run.

    Returns:
        A table laid out like ``fit.kbtrj``, with the columns stock, harvest and, given a third
        quantity, BB0. Each year has its own distribution; an ``iter`` is not a trajectory.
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


def _as_run(given: object) -> SS3Run:
    if isinstance(given, str | os.PathLike | Mapping):
        return read_ss3(given)
    if not isinstance(given, SS3Run):
        raise InputError(
            f"The first argument must be a Stock Synthesis run, not a {type(given).__name__}. "
            "Give estimates by name, as mean, sd and correlation."
        )
    return given


def _from_moments(mean: object, sd: object, correlation: object, log_depletion: bool) -> Lognormal:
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


def _correlation_matrix(given: object, size: int) -> Array:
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
