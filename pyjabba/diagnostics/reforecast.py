"""``jbhcxval``: the hidden years of a hindcast, forecast afresh from each peel's last year."""

import dataclasses
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.diagnostics.arguments import Hindcast, fits_by_peel, observations
from pyjabba.projections.draws import named_fits
from pyjabba.projections.process_errors import ProcessErrors, fitted_autocorrelation, process_errors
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


@checks.r_function
def jbhcxval(
    hindcasts: Hindcast,
    stochastic: bool = True,
    AR1: bool = True,
    sigma_proc: float | None = None,
    rho: float | None = None,
    ndevs: int = 1,
    run: str | int | None = None,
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
        run: R ignores it. A whole number in this place is the seed.
        seed: The seed of the errors.

    Returns:
        A hindcast with the same names.
    """
    fits = fits_by_peel(hindcasts)
    fewest_years = len(fits[0].yr) - max(fits)
    seed = int(run) if isinstance(run, int | np.integer) else seed
    errors = process_errors(fewest_years, stochastic, AR1, ndevs, sigma_proc, rho, seed)
    return {
        name: _reforecast(fit, errors) if fit.input.peels else fit
        for name, fit in named_fits(hindcasts).items()
    }


def _reforecast(fit: JabbaFit, errors: ProcessErrors) -> JabbaFit:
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


def _forecast(fit: JabbaFit, seen: int, errors: ProcessErrors) -> dict[str, Array]:
    """Depletion and catch by draw, from the first hidden year to one past the data."""
    nodes, N = fit.posteriors, len(fit.yr)
    deviations = nodes["Proc.Dev"][:, :seen]
    state = {"BB0": nodes["P"][:, seen - 1], "Catch": nodes["estC"][:, seen - 1]}
    state["Bdev"] = deviations[:, -errors.ndevs :].mean(axis=1)
    catch = np.append(fit.catch[seen:], 0.0)
    noise = np.random.default_rng(errors.seed).standard_normal((catch.size, len(deviations)))
    rho = fitted_autocorrelation(fit, seen) if errors.rho is None else errors.rho
    # A year at a time, because JABBA-Select's productivity follows each year's mix of fleets.
    years = [*range(seen - 1, N), N - 1]  # the year past the data keeps the last one's mix
    dynamics = (errors.applied_to(fit.model.dynamics_in(nodes, year)) for year in years)
    states = []
    for (before, now), asked, z in zip(pairwise(dynamics), catch, noise, strict=True):
        out: dict[str, Array] = defaultdict(lambda: np.empty((1, 1, len(deviations))))
        controls = Controls(np.array([[asked]]), np.array([[False]]))
        simulate(now, controls, state, z[None], rho, out, first_step=before)
        state = {name: draws[0, 0] for name, draws in out.items()}
        states.append(state)
    return {
        node: np.column_stack([state[name] for state in states])
        for node, name in {"P": "BB0", "estC": "Catch"}.items()
    }


def _with_predictions(diags: pd.DataFrame, forecast: JabbaFit) -> pd.DataFrame:
    """``diags`` with the forecast's expected values in the rows that were hidden."""
    table = diags.copy()
    for series in forecast.model.series:
        hidden = table["hindcast"] & (table["name"] == series.name)
        columns = np.searchsorted(forecast.yr, table.loc[hidden, "year"])
        if columns.size:
            expected = forecast.posteriors.expected(series)[:, columns]
            table.loc[hidden, ["hat", "hat.lci", "hat.uci"]] = median_and_interval(expected)
    return table.assign(residual=np.log(table["obs"] / table["hat"]))
