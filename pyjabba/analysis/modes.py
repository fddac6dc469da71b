"""Diagnostics at the posterior's mode: one-step-ahead residuals, profiles and jitter.

A one-step-ahead residual is an observation's normal quantile under its predictive distribution,
given all earlier observations and the parameters at their mode (Thygesen et al. 2017,
Environmental and Ecological Statistics 24: 317-339). Under the model these are independent standard
normals, which the ordinary residuals of a state-space model are not.
"""

import contextlib
import functools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from pyjabba.analysis.residuals import by_p_value
from pyjabba.analysis.subjects import SeriesChoice, require_fit
from pyjabba.base import Array, MissingResultError, Nodes, SamplerError, checks
from pyjabba.contract import Model, Parameter, Prediction, Target
from pyjabba.engines import Marginal, Mode, estimates_at, known_modes, optimum, refined, scattered
from pyjabba.results import JabbaFit


@functools.lru_cache(maxsize=4)  # the residuals, jitter and profiles of a fit share one search
def _modes(model: Model) -> list[Mode]:
    """The posterior's modes, heaviest first."""
    return known_modes(model.target())[1]


def _converged_mode(model: Model) -> Mode:
    """The heaviest mode, for results that would mean nothing away from one."""
    if not (mode := _modes(model)[0]).converged:
        raise MissingResultError(
            "The search for the posterior's mode does not converge, as happens where the stock "
            "may have collapsed unseen."
        )
    return mode


# One-step-ahead residuals, and their tests.

#: The lags of the test of autocorrelation.
LAGS = 4
#: The step of a derivative, in sds of the states.
_STEP = 1e-3


@checks.suggests_arguments
def osa_residuals(fit: JabbaFit, index: SeriesChoice = None) -> pd.DataFrame:
    """The one-step-ahead residual of each observation.

    A residual is the observation's normal quantile under its prediction from all earlier
    observations (Thygesen et al. 2017). Within a year, the series come in order of their timing,
    and then of their columns. Catches have no residuals in JABBA. Under ``harvest_walk``, each
    prediction is given all the catches.

    Args:
        fit: A fit from any engine. The parameters are those at its model's mode.
        index: The series to return, by name or by position from 1; by default all.

    Returns:
        The columns series, year and residual. A residual is NaN where the Hessian of the states is
        not positive definite.

    Raises:
        MissingResultError: For a catch-only fit, or if the search for the mode does not converge.

    Example:
        >>> jb.osa_residuals(fit, index="Survey").columns.tolist()
        ['series', 'year', 'residual']
    """
    table = _at_the_mode(require_fit(fit).model)
    known = dict.fromkeys([*(x.name for x in fit.model.data_series), *table["series"]])
    names = checks.chosen("index", index, list(known))
    return table[table["series"].isin(names)].reset_index(drop=True)


@checks.suggests_arguments
def osa_tests(fit: JabbaFit, index: SeriesChoice = None) -> pd.DataFrame:
    """Test each series' one-step-ahead residuals. The arguments are those of ``osa_residuals``.

    The tests close up gaps in the years, as SPiCT's do. The test that SPiCT labels ``LBox`` is
    Box-Pierce with 4 lags and 3 degrees of freedom. The test here is Ljung-Box with 4 lags and 4
    degrees of freedom. Either p-value can be the smaller.

    Returns:
        A row for each ``series`` and ``test``: "bias" (t test), "autocorrelation" (Ljung-Box) and
        "normality" (Shapiro-Wilk). It gives the number of residuals ``n``, the ``statistic`` and
        ``p``. The ``status`` is "warn" below p = 0.05, "fail" below 0.01, and "skipped" for too few
        residuals.

    Example:
        >>> jb.osa_tests(fit, index="Survey")["test"].tolist()
        ['bias', 'autocorrelation', 'normality']
    """
    chosen, tests = osa_residuals(fit, index)["series"], _tested(fit.model)
    return tests[tests["series"].isin(chosen)].reset_index(drop=True)


@functools.lru_cache(maxsize=4)  # a report has them in its checklist, a table and a plot
def _tested(model: Model) -> pd.DataFrame:
    return residual_tests(_at_the_mode(model))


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
    """The autocorrelations of x at lags 1 and up. As in SPiCT, a gap in the years is closed up."""
    x = x - x.mean()
    return np.correlate(x, x, "full")[len(x) : len(x) + lags] / (x @ x)


def _ljung_box(x: Array) -> tuple[float, float]:
    n = len(x)
    Q = n * (n + 2) * np.sum(autocorrelations(x, LAGS) ** 2 / (n - np.arange(1, LAGS + 1)))
    return Q, special.chdtrc(LAGS, Q)


#: The fewest residuals that each test takes, and its statistic and p-value.
_TESTS = {
    "bias": (3, lambda x: stats.ttest_1samp(x, 0)),
    "autocorrelation": (LAGS + 2, _ljung_box),
    "normality": (3, stats.shapiro),
}


@functools.lru_cache(maxsize=4)
def _at_the_mode(model: Model) -> pd.DataFrame:
    if (own := model.own_residuals()) is not None:
        return own
    target = model.target()
    if target.predictions is None:
        raise MissingResultError("A catch-only fit has no index to compare the model with.")
    mode = _converged_mode(model)
    table, names = residuals_given(target, mode.u, mode.x), [x.name for x in model.data_series]
    return table.sort_values("series", key=lambda x: x.map(names.index), kind="stable")


def residuals_given(target: Target, u: Array, x: Array) -> pd.DataFrame:
    """The residuals under the parameters u, in order of time. x is a guess at the states."""
    assert target.predictions is not None
    rows = []
    for prediction in target.predictions():  # backwards, so the states move little at each step
        x, spread = Marginal(replace(target, data=prediction.data)).spread(u, x)
        residual = np.nan
        if spread is not None:
            residual = _residual(prediction, target.nodes_at(np.r_[[x], x + _STEP * spread]))
        rows.append((prediction.series, prediction.year, residual))
    return pd.DataFrame(rows[::-1], columns=["series", "year", "residual"])


def _residual(prediction: Prediction, nodes: Nodes) -> float:
    """One residual. ``nodes`` has the states' mode, then small steps along their spread."""
    expected, (of_error, *_) = prediction.moments(nodes)
    miss, df = prediction.observed - expected[0], prediction.df
    of_states = np.linalg.norm(expected[1:] - expected[0]) / _STEP
    if df is None:
        return float(miss / np.hypot(of_states, of_error))
    # A t error is a normal one whose precision is chi-square / df. Sum over its quantiles.
    z = np.linspace(-7, 7, 141)
    sd = np.sqrt(of_states**2 + of_error**2 * df / special.chdtri(df, special.ndtr(z)))
    tail = special.softmax(-z * z / 2) @ special.ndtr(-abs(miss) / sd)
    return float(-np.sign(miss) * special.ndtri(tail))


# Profiles of the posterior, split by what contributes to it.


TOTAL, REST = "total", "process error and bounds"
#: By default, this many values span this many standard errors on each side of the mode.
_POINTS, _REACH = 21, 3.0
_MOST_POINTS = 1000


@checks.suggests_arguments
def profile(fit: JabbaFit, parameter: str, values: checks.Numbers | None = None) -> pd.DataFrame:
    """Hold one quantity at each of several values, and maximise the posterior over the rest.

    The states are integrated out. Series whose columns are least at distant values are in conflict.
    A series' column is its fit to the most probable biomass path. What the series says through the
    dynamics is in the column for process error.

    Args:
        fit: A fit from any engine.
        parameter: A leading parameter, such as "K" or "r" (in JABBA-Select, "Hmsy1"); or
            "depletion", the last year's B/K.
        values: The values to hold it at; by default 21, within 3 standard errors of the mode.

    Returns:
        Minus the log posterior, less what it is at the mode, with a row for each value. The column
        "total" is the sum of the others: one for each series, one for each prior, and the process
        error with the bounds. A row is NaN where the search failed.

    Raises:
        MissingResultError: If the search for the mode itself does not converge.

    Example:
        >>> table = jb.profile(fit, "depletion", values=[0.2, 0.3, 0.4, 0.5])
        >>> preferred = table.idxmin()  # by each series and each prior
    """
    target = require_fit(fit).model.target()
    leading = [x.name for x in target.parameters if x.is_leading and not x.fixed]
    parameter = checks.choice("parameter", parameter, [*leading, *target.pins])
    given = [] if values is None else checks.sequence(values)
    checks.size("The values of a profile", len(given), _MOST_POINTS, "Give fewer.")
    grid = np.unique([] if values is None else checks.several("values", given, above=0))
    marginal, mode = Marginal(target), _converged_mode(fit.model)
    label = target.pins[parameter].estimate if parameter in target.pins else parameter
    best, error = optimum(marginal, mode)[label]
    if values is None:
        log_sd = min(error / best, 1) if error > 0 else 0.3
        grid = best * np.exp(log_sd * np.linspace(-_REACH, _REACH, _POINTS))

    held, rows = _Held(marginal, parameter), {}
    for outward in (grid[grid < best][::-1], grid[grid >= best]):
        start = mode.u[held.free], mode.x
        for value in (best, *outward):
            rows[value], start = held.terms(value, *start)
    table = pd.DataFrame.from_dict(rows, "index").reindex([best, *grid]).rename_axis(parameter)
    return (table.iloc[0] - table).iloc[1:]


class _Held:
    """A posterior with one quantity held: a parameter, or one of the target's pins."""

    def __init__(self, whole: Marginal, name: str) -> None:
        self._target, self._name = whole.target, name
        names = [parameter.name for parameter in whole.target.parameters]
        self._at = None if name in whole.target.pins else names.index(name)
        self._estimated = whole.links["at"]
        #: Which of the whole model's free parameters stay free.
        self.free = self._estimated != self._at

    def terms(
        self, value: float, u: Array, x: Array
    ) -> tuple[dict[str, float], tuple[Array, Array]]:
        """The log posterior's terms at its greatest, and the u and x for the next search."""
        marginal = Marginal(self._holding(value))
        try:
            mode = refined(marginal, u, x)
        except SamplerError:
            return {TOTAL: math.nan}, (u, x)
        if not mode.converged:
            return {TOTAL: math.nan}, (u, x)
        held = 0.0 if self._at is None else _prior(self._target.parameters[self._at], value)
        own = self._target.terms(self._target.nodes_at(mode.x)) if self._target.terms else {}
        terms = self._priors(marginal, mode, held) | own
        terms = dict(sorted(terms.items(), key=lambda term: term[0].startswith("prior on ")))
        total = mode.value + held
        return {TOTAL: total} | terms | {REST: total - sum(terms.values())}, (mode.u, mode.x)

    def _holding(self, value: float) -> Target:
        if self._at is None:
            return replace(self._target, data=self._target.pins[self._name].data(value))
        parameters = list(self._target.parameters)
        parameters[self._at] = Parameter(value, fixed=True)
        return replace(self._target, parameters=parameters)

    def _priors(self, marginal: Marginal, mode: Mode, held: float) -> dict[str, float]:
        each = dict(zip(marginal.links["at"], marginal.at(mode.u, mode.x).priors[0], strict=True))
        terms: dict[str, float] = defaultdict(float)
        for at in self._estimated:
            terms[f"prior on {self._target.parameters[at].name}"] += each.get(at, held)
        return terms


def _prior(held: Parameter, value: float) -> float:
    """The log prior of a held parameter's log, with its bounds, which no link now applies."""
    density = held.prior.distribution.logpdf(value) + math.log(value) if held.prior else 0.0
    if beyond := math.log(value / np.clip(value, *held.bounds)):
        density -= 0.5 * (beyond / held.softness) ** 2 if held.softness else math.inf
    return float(density)


# Whether the starting values change the estimates.


@checks.suggests_arguments
def jitter(fit: JabbaFit, n: int = 30, seed: int = 123) -> pd.DataFrame:
    """Search for the mode again, from starts that move every parameter by up to a factor of 4.5.

    Any other mode that the Laplace engine's own search finds is among the starts.

    Args:
        fit: A fit from any engine.
        n: The number of starts.
        seed: The seed of the starts.

    Returns:
        A row for each run, after a row 0 for the model's own mode. The columns are the starting K,
        whether the search ``converged``, its ``log_posterior`` less that of row 0, and its
        estimates of the leading parameters, MSY and final status. ``change`` is the greatest
        relative difference of those estimates from row 0.

    Example:
        >>> largest = jb.jitter(fit, n=5).query("converged")["change"].max()
    """
    model = require_fit(fit).model
    rng = np.random.default_rng(checks.integer("seed", seed, at_least=0))
    count = checks.integer("n", n, at_least=1, at_most=10_000)
    runs = model.own_jitter(count, rng)
    runs = _searches(model, count, rng) if runs is None else runs
    estimates = runs.iloc[:, 3:]
    change = (estimates / estimates.loc[0] - 1).abs().max(axis=1)
    return runs.assign(change=change).rename_axis("run")


def _searches(model: Model, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """The runs of ``jitter`` on the model's density, without their changes."""
    target = model.target()
    marginal, known = Marginal(target), _modes(model)
    best = known[0]
    # Scattered starts seldom leave the best mode's basin, so each rival is a start too.
    starts = np.r_[[mode.u for mode in known], scattered(best.u, count, rng)][: count + 1]
    modes = {0: best}
    for run in range(1, count + 1):
        with contextlib.suppress(SamplerError):
            modes[run] = refined(marginal, starts[run], marginal.x)
    found = estimates_at(target, np.array([mode.x for mode in modes.values()]))
    estimates = pd.DataFrame(found, index=list(modes))[list(target.headline or found)]
    runs = {
        f"start_{target.parameters[marginal.links['at'][0]].name}": pd.Series(np.exp(starts[:, 0])),
        "converged": pd.Series([run in modes and modes[run].converged for run in range(count + 1)]),
        "log_posterior": pd.Series({run: mode.value - best.value for run, mode in modes.items()}),
    }
    return pd.DataFrame(runs).join(estimates)
