"""``jbhcxval``: the hidden years of a hindcast, forecast afresh from each peel's last year."""

import dataclasses
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.diagnostics.arguments import Hindcast, fits_by_peel, observations
from pyjabba.errors import InputError
from pyjabba.model.dynamics import Dynamics
from pyjabba.projections.simulate import Controls, simulate
from pyjabba.results.estimates import median_and_interval
from pyjabba.results.fit import JabbaFit

#: Nodes that an imported fit may hold, and that follow from biomass in the hidden years.
_STALE_NODES = {
    *("SB", "H", "BtoBmsy", "HtoHmsy", "Proc.Dev", "Ihat", "CPUE", "Ahat", "AUXI"),
    *("prP", "prBtoBmsy", "prHtoHmsy"),
}

#: Elements that describe the fit to the years that were not hidden.
_UNCHANGED = ("pars", "refpts", "pfunc", "residuals", "std_residuals", "stats")


@dataclass(frozen=True)
class _Errors:
    """The process errors of a forecast. None stands for the peel's own estimate."""

    sigma: float | None
    rho: float | None
    ndevs: int
    seed: int


@checks.suggests_arguments
def jbhcxval(
    hindcasts: Hindcast,
    stochastic: bool = True,
    AR1: bool = True,
    sigma_proc: float | None = None,
    rho: float | None = None,
    ndevs: int = 1,
    seed: int = 123,
) -> dict[str, JabbaFit]:
    """Forecast each peel's hidden years under the reported catches, with other process errors.

    A peel's own forecast has independent errors. Where productivity comes in runs, autocorrelated
    errors may predict better: pass the result to ``jbmase`` or ``jbretro`` to see.

    Args:
        hindcasts: The result of ``hindcast_jabba``, which is left unchanged.
        stochastic: Whether to add new process error.
        AR1: Whether the errors carry on from the last fitted deviations.
        sigma_proc: The process sd; by default each draw's own.
        rho: The autocorrelation; by default that of the peel's median deviations.
        ndevs: How many of the last fitted deviations to average as the starting error.
        seed: The seed of the errors.

    Returns:
        A hindcast with the same names.
    """
    fits = fits_by_peel(hindcasts)
    if sigma_proc is not None:
        sigma_proc = checks.number("sigma_proc", sigma_proc, at_least=0)
    if rho is not None:
        rho = checks.number("rho", rho, at_least=-1, at_most=1)
    errors = _Errors(
        sigma=sigma_proc if checks.flag("stochastic", stochastic) else 0.0,
        rho=rho if checks.flag("AR1", AR1) else 0.0,
        ndevs=checks.integer("ndevs", ndevs, at_least=1, at_most=len(fits[0].yr) - max(fits)),
        seed=checks.integer("seed", seed, at_least=0),
    )
    return {
        name: _reforecast(fit, errors) if fit.input.peels else fit
        for name, fit in hindcasts.items()
    }


def _reforecast(fit: JabbaFit, errors: _Errors) -> JabbaFit:
    seen, draws = len(fit.yr) - fit.input.peels, {}
    for name, values in _forecast(fit, seen, errors).items():
        if name in fit.draws:
            joined = np.hstack([fit.posteriors[name][:, :seen], values])
            draws[name] = joined[:, : fit.draws[name].shape[-1]].reshape(fit.draws[name].shape)
    kept = {name: x for name, x in fit.draws.items() if name not in _STALE_NODES}
    stored = {name: getattr(fit, name) for name in _UNCHANGED}
    forecast = dataclasses.replace(fit, draws=kept | draws, stored=stored)
    stored["diags"] = _with_predictions(observations(fit), forecast)
    return forecast


def _forecast(fit: JabbaFit, seen: int, errors: _Errors) -> dict[str, Array]:
    """Depletion and catch by draw, from the first hidden year to one past the data."""
    nodes, N = fit.posteriors, len(fit.yr)
    deviations = nodes["Proc.Dev"][:, :seen]
    state = {"BB0": nodes["P"][:, seen - 1], "Catch": nodes["estC"][:, seen - 1]}
    state["Bdev"] = deviations[:, -errors.ndevs :].mean(axis=1)
    catch = np.append(fit.catch[seen:], 0.0)
    noise = np.random.default_rng(errors.seed).standard_normal((catch.size, len(deviations)))
    rho = _autocorrelation(fit, deviations) if errors.rho is None else errors.rho
    states = []
    # A year at a time, because JABBA-Select's productivity follows each year's mix of fleets.
    for year, asked, z in zip(range(seen, N + 1), catch, noise, strict=True):
        before, now = (_dynamics(fit, at, errors.sigma) for at in (year - 1, min(year, N - 1)))
        out: dict[str, Array] = defaultdict(lambda: np.empty((1, 1, len(deviations))))
        controls = Controls(np.array([[asked]]), np.array([[False]]))
        simulate(now, controls, state, z[None], rho, out, first_step=before)
        state = {name: draws[0, 0] for name, draws in out.items()}
        states.append(state)
    return {
        node: np.column_stack([state[name] for state in states])
        for node, name in {"P": "BB0", "estC": "Catch"}.items()
    }


def _dynamics(fit: JabbaFit, position: int, sigma: float | None) -> Dynamics:
    dynamics = fit.input.dynamics_in(fit.posteriors, position)
    if sigma is None:
        return dynamics
    return dataclasses.replace(dynamics, sigma=np.full_like(dynamics.K, sigma))


def _autocorrelation(fit: JabbaFit, deviations: Array) -> float:
    first = np.isfinite(fit.input.jagsdata["I"]).any(axis=1).argmax()
    rho = pd.Series(np.median(deviations[:, first:], axis=0)).autocorr()
    if deviations.shape[1] - first < 4 or np.isnan(rho):
        raise InputError(f"Peel {fit.input.peels} has too few years to estimate rho. Give rho.")
    return rho


def _with_predictions(diags: pd.DataFrame, forecast: JabbaFit) -> pd.DataFrame:
    """``diags`` with the forecast's expected values in the rows that were hidden."""
    table = diags.copy()
    for series in forecast.input.series:
        hidden = table["hindcast"] & (table["name"] == series.name)
        columns = np.searchsorted(forecast.yr, table.loc[hidden, "year"])
        if columns.size:
            expected = forecast.posteriors.expected(series)[:, columns]
            table.loc[hidden, ["hat", "hat.lci", "hat.uci"]] = median_and_interval(expected)
    return table.assign(residual=np.log(table["obs"] / table["hat"]))
