"""Goodness of fit, series by series: RMSE, posterior predictive p-values and PSIS-LOO."""

import warnings

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.diagnostics.arguments import SeriesChoice, chosen_series, observations
from pyjabba.errors import MissingResultError, warn
from pyjabba.results.fit import JabbaFit

_LEAST_DRAWS_FOR_LOO = 100


@checks.suggests_arguments
def rmse_table(fit: JabbaFit) -> pd.DataFrame:
    """The root mean squared log residual of each series, and of all, in percent.

    RMSE = 100 sqrt(sum(residual^2) / DF). For one series DF is its number of observations. The
    row "Combined" is JABBA's RMSE of ``fit.stats``, whose DF is less the number of parameters.

    Args:
        fit: A fit.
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

    Warns:
        JabbaWarning: If an observation is too influential for the approximation (Pareto k).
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
