"""Runs tests: are the residuals in a random order?"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.diagnostics.arguments import SeriesChoice, chosen_series, require_fit
from pyjabba.errors import InputError
from pyjabba.results.fit import JabbaFit

LEVEL = 0.05
_LEAST_POINTS = 4

#: What R JABBA reports where all values have one sign, which leaves the test undefined.
_P_FOR_ONE_RUN = 0.001

#: Control-chart constants for moving ranges of two: mean range / sd, and upper limit / mean range.
_D2, _D4 = 1.128, 3.267

_COLUMNS = ["Index", "runs.p", "test", "sigma3.lo", "sigma3.hi"]


class RunsTest(NamedTuple):
    """The 3-sigma limits of a series, and the p-value of its runs test to three decimals."""

    sig3lim: tuple[float, float]
    p_runs: float


@checks.r_function
def jbruns_sig3(
    x: ArrayLike, type: checks.Choice | None = None, mixing: checks.Choice = "less"
) -> RunsTest:
    """The runs test and the 3-sigma limits of one series.

    sigma = mean moving range / 1.128, without ranges of 3.267 times the mean or more.

    Args:
        x: The values in order. Gaps (NaN) are skipped.
        type: "resid" (the default) tests about 0, and "observations" about the mean.
        mixing: "less" looks for too few runs (positive autocorrelation), "greater" for too many,
            and "two.sided" for either.
    """
    kind = checks.first_choice("type", "resid" if type is None else type, ("resid", "observations"))
    values = _series(x)
    centre = 0.0 if kind == "resid" else float(values.mean())
    ranges = np.abs(np.diff(values))
    usual = ranges[ranges < _D4 * ranges.mean()]
    spread = 3 * float(usual.mean()) / _D2 if usual.size else 0.0
    p = runs_p(values[values != centre] > centre, mixing)
    return RunsTest((centre - spread, centre + spread), round(float(p), 3))


@checks.r_function
def jbrunstest(
    jabba: JabbaFit, index: SeriesChoice = None, mixing: checks.Choice = "less"
) -> pd.DataFrame:
    """The runs test of each series' log residuals, with their 3-sigma limits.

    Args:
        jabba: A fit.
        index: The series to test, by name or by number from 1; by default all.
        mixing: As in ``jbruns_sig3``.

    Returns:
        R's table. ``test`` is "Failed" below p = 0.05, and "Excluded" for 3 points or fewer.
    """
    names, residuals = chosen_series(jabba, index), pd.DataFrame(jabba.residuals)
    rows = [_row(name, residuals.loc[name].dropna().to_numpy(), mixing) for name in names]
    return pd.DataFrame(rows, columns=_COLUMNS)


@checks.suggests_arguments
def process_runstest(fit: JabbaFit, mixing: str = "less") -> pd.DataFrame:
    """Runs tests of the process deviations, from the first year that has an observation.

    The row "median" tests the yearly medians, which are what a plot shows. They are smoothed by
    the observations, so they often fail under a correct model. The row "by draw" gives the median
    p-value and limits over draws, whose deviations a correct model does make independent.

    Args:
        fit: A fit.
        mixing: As in ``jbruns_sig3``.
    """
    seen = np.any([~np.isnan(series.fitted) for series in require_fit(fit).model.series], axis=0)
    years = slice(int(np.argmax(seen)), len(fit.yr) - fit.input.peels)
    draws = fit.posteriors["Proc.Dev"][:, years]
    rows = [_row("median", np.median(draws, axis=0), mixing)]
    spaced = draws[:: max(1, len(draws) // 500)]
    each = pd.DataFrame([_row("", draw, mixing) for draw in spaced], columns=_COLUMNS)
    p, low, high = each[["runs.p", "sigma3.lo", "sigma3.hi"]].median()
    return pd.DataFrame([*rows, ("by draw", p, _verdict(p), low, high)], columns=_COLUMNS)


def runs_p(above: NDArray[np.bool_], mixing: checks.Choice) -> float:
    """The p-value of Wald and Wolfowitz's test on a sequence of signs, by normal approximation.

    With a signs of one kind, b of the other and n = a + b, the number of runs has mean
    1 + 2ab/n and variance 2ab(2ab - n) / (n^2 (n - 1)).
    """
    mixing = checks.first_choice("mixing", mixing, ("less", "greater", "two.sided"))
    n, a = len(above), int(np.sum(above))
    mixed = 2 * a * (n - a)
    if mixed == 0:
        return 1.0 if mixing == "greater" else _P_FOR_ONE_RUN
    if mixed == n:  # one sign of each kind always makes two runs
        return np.nan
    runs = 1 + np.count_nonzero(np.diff(above))
    z = (runs - 1 - mixed / n) / np.sqrt(mixed * (mixed - n) / (n**2 * (n - 1)))
    if mixing == "two.sided":
        return 2 * special.ndtr(-abs(z))
    return special.ndtr(z if mixing == "less" else -z)


def _series(x: ArrayLike) -> Array:
    try:
        values = np.asarray(x, dtype=float).squeeze()  # a row of fit.residuals may be 2-D
    except (TypeError, ValueError) as error:
        raise InputError(f"x must hold numbers ({error}).") from error
    if values.ndim != 1 or np.isinf(values).any() or np.isfinite(values).sum() < 2:
        raise InputError("x must be one series of at least two finite numbers.")
    return values[~np.isnan(values)]


def _row(name: str, values: Array, mixing: checks.Choice) -> tuple[str, float, str, float, float]:
    if len(values) < _LEAST_POINTS:
        return name, np.nan, _verdict(np.nan), np.nan, np.nan
    limits, p = jbruns_sig3(values, mixing=mixing)
    return name, p, _verdict(p), *limits


def _verdict(p: float) -> str:
    if np.isnan(p):
        return "Excluded"
    return "Failed" if p < LEVEL else "Passed"
