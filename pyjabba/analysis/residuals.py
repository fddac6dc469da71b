"""Goodness of fit, series by series: RMSE, predictive p-values, PSIS-LOO and runs tests."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from pyjabba.analysis.subjects import SeriesChoice, chosen_series, observations, require_fit
from pyjabba.base import Array, InputError, MissingResultError, checks, warn
from pyjabba.results import JabbaFit

_LEAST_DRAWS_FOR_LOO = 100


@checks.suggests_arguments
def rmse_table(fit: JabbaFit) -> pd.DataFrame:
    """The root mean squared log residual of each series, and of all, in percent.

    RMSE = 100 sqrt(sum(residual^2) / DF). For one series DF is its number of observations. The
    row "Combined" is JABBA's RMSE of ``fit.stats``, whose DF is less the number of parameters.

    Args:
        fit: A fit.

    Returns:
        The columns Index, RMSE, nobs (the number of observations) and DF.
    """
    residuals = pd.DataFrame(fit.residuals).loc[chosen_series(fit, None)]
    counts = residuals.count(axis=1)
    rmse = 100 * np.sqrt((residuals**2).mean(axis=1))
    rows = [(name, rmse[name], counts[name], counts[name]) for name in residuals.index]
    stats = fit.stats.set_index(fit.stats.columns[0])["Value"]
    rows.append(("Combined", stats["RMSE"], counts.sum(), int(stats["DF"])))
    return pd.DataFrame(rows, columns=["Index", "RMSE", "nobs", "DF"])


@checks.suggests_arguments
def ppc_table(fit: JabbaFit, index: SeriesChoice = None) -> pd.DataFrame:
    """Posterior predictive p-values: how often a replicate fits worse than the data do.

    Near 0, the series is noisier than the model allows; near 1, it is smoother. As in R's
    ``jbplot_PPC``, the row "Combined" pools the comparisons of all the series.

    Args:
        fit: A fit.
        index: The series to check, by name or by number from 1; by default all.

    Returns:
        The columns Index, Bayesian.p and nobs (the number of observations).
    """
    names = chosen_series(fit, index)
    if fit.PPC is None:
        raise MissingResultError("This fit holds no predictive checks. In R, use do.ppc = TRUE.")
    worse = (fit.PPC["Dy"] > fit.PPC["Dx"]).groupby(fit.PPC["name"]).mean()
    counts = observations(fit)["name"].value_counts()
    rows = [(name, worse.get(name, np.nan), counts[name]) for name in names]
    rows.append(("Combined", worse.reindex(names).mean(), counts[names].sum()))
    return pd.DataFrame(rows, columns=["Index", "Bayesian.p", "nobs"])


@checks.suggests_arguments
def loo_table(fit: JabbaFit, pointwise: bool = False) -> pd.DataFrame:
    """Leave-one-out predictive accuracy by Pareto-smoothed importance sampling, through ArviZ.

    Of two models of the same observations, the one with the higher elpd fills a gap better. It
    says nothing of forecasts; ``jbmase`` does. Vehtari, Gelman and Gabry (2017), Statistics and
    Computing 27: 1413-1432.

    Args:
        fit: A fit.
        pointwise: Whether to give a row for each observation, rather than for each series.

    Returns:
        The columns Index, elpd (the expected log predictive density), p_loo (the effective number
        of parameters), pareto_k and unreliable. The row of a series has the largest Pareto k and
        counts its unreliable observations. It adds the standard error of elpd (se), and nobs.

    Warns:
        JabbaWarning: If an observation is too influential for the approximation (Pareto k).

    Example:
        >>> elpd = jb.loo_table(fit).set_index("Index").at["Combined", "elpd"]
    """
    checks.flag("pointwise", pointwise)
    points = _pointwise_loo(fit)
    if unreliable := int(points["unreliable"].sum()):
        warn(
            f"PSIS-LOO is unreliable for {unreliable} of {len(points)} observations, which each "
            "sway the fit too much. loo_table(fit, pointwise=True) shows which."
        )
    if pointwise:
        return points
    groups = [*points.groupby("Index", sort=False), ("Combined", points)]
    return pd.DataFrame([{"Index": name} | _loo_summary(group) for name, group in groups])


def _pointwise_loo(fit: JabbaFit) -> pd.DataFrame:
    from arviz_stats.base import array_stats  # slow to import

    observations(fit)
    if len(fit.posteriors["K"]) < _LEAST_DRAWS_FOR_LOO:
        raise MissingResultError(f"PSIS-LOO needs at least {_LEAST_DRAWS_FOR_LOO} draws. Raise ni.")
    rows = []
    for series in fit.model.data_series:
        years = fit.yr[~np.isnan(series.fitted)]
        for year, draws in zip(years, fit.posteriors.log_likelihood(series).T, strict=True):
            chains = draws.reshape(fit.chains, -1)
            efficiency = array_stats.ess(np.exp(chains - chains.max()), method="mean") / chains.size
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # see "unreliable"
                elpd, k, p_loo = array_stats.loo(chains, r_eff=float(efficiency))
            rows.append((series.name, year, float(elpd), float(p_loo), float(k)))
    table = pd.DataFrame(rows, columns=["Index", "year", "elpd", "p_loo", "pareto_k"])
    largest_k = min(1 - 1 / np.log10(len(fit.posteriors["K"])), 0.7)
    return table.assign(unreliable=~(table["pareto_k"] <= largest_k))


def _loo_summary(points: pd.DataFrame) -> dict[str, float]:
    return {
        "elpd": points["elpd"].sum(),
        "se": np.sqrt(len(points) * points["elpd"].var(ddof=0)),
        "p_loo": points["p_loo"].sum(),
        "pareto_k": points["pareto_k"].max(),
        "unreliable": points["unreliable"].sum(),
        "nobs": len(points),
    }


# Runs tests: are the residuals in a random order?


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

    R JABBA tests observations about 0 too, and gives one long run p = 0.001 under
    ``mixing="greater"``. Here that run has p = 1.

    Args:
        x: The values in order. Gaps (NaN) are skipped.
        type: "resid" (the default) tests about 0, and "observations" about the mean.
        mixing: "less" looks for too few runs (positive autocorrelation), "greater" for too many,
            and "two.sided" for either.

    Returns:
        The lower and upper limit (``sig3lim``), and the p-value to three decimals (``p_runs``).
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
        The columns Index, runs.p, test, sigma3.lo and sigma3.hi. ``test`` is "Passed", or "Failed"
        below p = 0.05, or "Excluded" for 3 points or fewer.

    Example:
        >>> jb.jbrunstest(fit, index="Survey").columns.tolist()
        ['Index', 'runs.p', 'test', 'sigma3.lo', 'sigma3.hi']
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

    Returns:
        Those two rows, with the columns of ``jbrunstest``.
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


# The p-values of the tests of one-step-ahead residuals, in words.

#: A p-value below the first is a slight violation, and below the second a clear one.
SLIGHT, CLEAR = 0.05, 0.01


def by_p_value(p: float) -> str:
    """The status of a test of one-step-ahead residuals."""
    return "skipped" if np.isnan(p) else "fail" if p < CLEAR else "warn" if p < SLIGHT else "pass"


def p_value(p: float) -> str:
    """A p-value as text, such as "p = 0.032"."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
