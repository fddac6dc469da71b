"""One-step-ahead residuals, and their tests.

Each is an observation's normal quantile under its predictive distribution, given all earlier
observations and the parameters at their mode (Thygesen et al. 2017, Environmental and Ecological
Statistics 24: 317-339). Under the model they are independent standard normals, which the ordinary
residuals of a state-space model are not.
"""

import functools
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.diagnostics.arguments import SeriesChoice, require_fit
from pyjabba.diagnostics.normality import shapiro_wilk
from pyjabba.diagnostics.verdicts import by_p_value
from pyjabba.engines.density import joint
from pyjabba.engines.laplace.marginal import Marginal
from pyjabba.engines.laplace.modes import converged_mode
from pyjabba.engines.laplace.optimum import nodes_at
from pyjabba.errors import MissingResultError
from pyjabba.model.catch import Catch
from pyjabba.model.model import Model
from pyjabba.model.series import Observations, Series
from pyjabba.results.fit import JabbaFit

LAGS = 4
#: An observation with this variance says nothing, and leaves the model's structure as it is.
_HIDDEN = 1e12
#: The step of a derivative, in sds of the states.
_STEP = 1e-3

Part = TypeVar("Part", bound=Observations)


@checks.suggests_arguments
def osa_residuals(fit: JabbaFit, index: SeriesChoice = None) -> pd.DataFrame:
    """The one-step-ahead residual of each observation, with the columns series, year and residual.

    A residual is NaN where the states' Hessian is not positive definite.

    Args:
        fit: A fit from any engine. The parameters are those at its model's mode.
        index: The series to return, by name or by position from 1; by default all.

    Raises:
        MissingResultError: For a catch-only fit, or if the search for the mode does not converge.
    """
    table = _at_the_mode(require_fit(fit).model)
    names = checks.chosen("index", index, [x.name for x in fit.model.data_series])
    return table[table["series"].isin(names)].reset_index(drop=True)


@checks.suggests_arguments
def osa_tests(fit: JabbaFit, index: SeriesChoice = None) -> pd.DataFrame:
    """Tests of each series' one-step-ahead residuals, which take the arguments of those.

    Returns:
        A row for each series and test: "bias" (t test), "autocorrelation" (Ljung-Box, 4 lags) and
        "normality" (Shapiro-Wilk). Its status is "warn" below p = 0.05, "fail" below 0.01, and
        "skipped" for too few residuals.
    """
    return residual_tests(osa_residuals(fit, index))


def residual_tests(residuals: pd.DataFrame) -> pd.DataFrame:
    """The table of ``osa_tests``, from that of ``osa_residuals``."""
    rows = []
    for name, values in residuals.groupby("series", sort=False)["residual"]:
        x = values.dropna().to_numpy()
        for test, (least, apply) in _TESTS.items():
            statistic, p = apply(x) if len(x) >= least and np.ptp(x) else (np.nan, np.nan)
            rows.append((name, test, len(x), statistic, p, by_p_value(p)))
    return pd.DataFrame(rows, columns=["series", "test", "n", "statistic", "p", "status"])


def autocorrelations(x: Array, lags: int) -> Array:
    """At lags 1 and up. As in SPiCT, a gap in the years is closed up."""
    x = x - x.mean()
    return np.correlate(x, x, "full")[len(x) : len(x) + lags] / (x @ x)


def _t_test(x: Array) -> tuple[float, float]:
    t = x.mean() / x.std(ddof=1) * np.sqrt(len(x))
    return t, 2 * special.stdtr(len(x) - 1, -abs(t))


def _ljung_box(x: Array) -> tuple[float, float]:
    n = len(x)
    Q = n * (n + 2) * np.sum(autocorrelations(x, LAGS) ** 2 / (n - np.arange(1, LAGS + 1)))
    return Q, special.chdtrc(LAGS, Q)


#: The fewest residuals that each test takes, and its statistic and p-value.
_TESTS = {
    "bias": (3, _t_test),
    "autocorrelation": (LAGS + 2, _ljung_box),
    "normality": (3, shapiro_wilk),
}


@functools.lru_cache(maxsize=4)  # a report asks for them in its checklist and in its plot
def _at_the_mode(model: Model) -> pd.DataFrame:
    if not model.data_series:
        raise MissingResultError("A catch-only fit has no index to compare the model with.")
    marginal, mode = converged_mode(model)
    return residuals_given(model, marginal, mode.u, mode.x)


def residuals_given(model: Model, marginal: Marginal, u: Array, x: Array) -> pd.DataFrame:
    """The residuals under the parameters u. x is a guess at the states."""
    order = sorted(
        (int(t), series.timing, i)
        for i, series in enumerate(model.series)
        for t in np.flatnonzero(~np.isnan(series.fitted) & (series.kind != "dummy"))
    )
    hidden = {series: series.variance.copy() for series in model.series}
    rng, rows = np.random.default_rng(0), []
    for t, _, i in reversed(order):  # backwards, so that the states move little at each step
        series = model.series[i]
        hidden[series][t] = _HIDDEN
        data = joint.target(_known_by(model, t, hidden), {}, rng).data
        x, spread = Marginal(replace(marginal.target, data=data)).spread(u, x)
        residual = np.nan
        if spread is not None:
            residual = _residual(model, marginal, np.r_[[x], x + _STEP * spread], series, t)
        rows.append((i, series.name, model.years[t], residual))
    return pd.DataFrame([row[1:] for row in sorted(rows)], columns=["series", "year", "residual"])


def _known_by(model: Model, position: int, variances: dict[Series, Array]) -> Model:
    """The model with these variances, and with nothing that later years would tell."""

    def hide(part: Part) -> Part:
        return replace(part, series=tuple(replace(x, variance=variances[x]) for x in part.series))

    return replace(
        model,
        indices=hide(model.indices),
        auxiliary=model.auxiliary and hide(model.auxiliary),
        catch=_unfished_after(model.catch, position),
        status_priors=tuple(x for x in model.status_priors if x.position <= position),
    )


def _unfished_after(catch: Catch, position: int) -> Catch:
    """Later catches would tell that the stock survived them. Those in a walk of F must stay."""
    last = position
    for before, after in catch.steps:
        last = after if before <= last < after else last
    later = np.arange(len(catch.reported)) > last
    return replace(catch, reported=np.where(later, 1e-6, 1) * catch.reported)


def _residual(model: Model, marginal: Marginal, x: Array, series: Series, t: int) -> float:
    """From x at the states' mode, followed by small steps along their spread."""
    nodes = nodes_at(model, marginal, x)
    log_expected = np.log(model.expected(nodes, series)[:, t])
    miss = np.log(series.fitted[t]) - log_expected[0]
    of_states = np.linalg.norm(log_expected[1:] - log_expected[0]) / _STEP
    of_error = model.observation_sd(nodes, series)[0, t]
    df = model.indices.df if series.kind == "index" else None
    if df is None:
        return float(miss / np.hypot(of_states, of_error))
    # A t error is a normal one whose precision is chi-square / df. Sum over its quantiles.
    z = np.linspace(-7, 7, 141)
    sd = np.sqrt(of_states**2 + of_error**2 * df / special.chdtri(df, special.ndtr(z)))
    tail = special.softmax(-z * z / 2) @ special.ndtr(-abs(miss) / sd)
    return float(-np.sign(miss) * special.ndtri(tail))
