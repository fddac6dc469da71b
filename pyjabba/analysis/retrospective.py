"""What a hindcast shows: Mohn's rho, prediction skill, and its hidden years forecast afresh."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyjabba.analysis.draws import named_fits
from pyjabba.analysis.process_errors import ProcessErrors, fitted_autocorrelation, process_errors
from pyjabba.analysis.subjects import (
    Hindcast,
    SeriesChoice,
    chosen_series,
    fits_by_peel,
    observations,
)
from pyjabba.base import Array, InputError, checks, notebook_html, warn
from pyjabba.contract import Terms, median_and_interval
from pyjabba.results import JabbaFit, Plots, named_estimates, side_by_side

# Retrospective consistency: how a year's estimates change as later data arrive.

#: R's name for each quantity, and for its column of rho.
_COLUMNS = {
    "B": "B",
    "F": "F",
    "BBmsy": "Bmsy",
    "FFmsy": "Fmsy",
    "BB0": "BB0",
    "procB": "procB",
    "SP": "MSY",
}


class Retrospective(NamedTuple):
    """Each peel's relative error under its first hidden year, and their mean in the last row."""

    Mohns_rho: pd.DataFrame
    Forecast_rho: pd.DataFrame


@checks.r_function
def jbretro(
    hc: Hindcast,
    type: str | Sequence[str] = ("B", "F", "BBmsy", "FFmsy", "procB", "SP"),
    forecast: bool = True,
) -> Retrospective | pd.DataFrame:
    """Mohn's rho and forecast rho.

    rho is the mean over peels of (peel's median - full fit's median) / full fit's median, in the
    peel's last year of data (Mohn's) or in the year after (forecast). Mohn (1999), ICES Journal
    of Marine Science 56: 473-488.

    Args:
        hc: The result of ``hindcast_jabba``.
        type: Among "B", "F", "BBmsy", "FFmsy", "BB0", "procB" (compared as exp(deviation)) and
            "SP" (compared as MSY). As in R, the columns "Bmsy" and "Fmsy" hold B/Bmsy and F/Fmsy.
        forecast: Whether to return both tables, or Mohn's alone.

    Returns:
        The tables ``Mohns_rho`` and ``Forecast_rho``. Each has a row for each peel, under its first
        hidden year, and their mean in the last row. The columns follow ``type`` by name, whereas R
        JABBA fills them by position.

    Example:
        >>> hindcast = fit.hindcast(peels=[1, 2], engine="laplace", cores=1)
        >>> rho = jb.jbretro(hindcast).Mohns_rho.loc["rho.mu"]
    """
    fits = fits_by_peel(hc)
    quantities = [checks.choice("type", name, _COLUMNS) for name in checks.sequence(type)]
    mohns = rho_table(fits, quantities, ahead=0)
    if not checks.flag("forecast", forecast):
        return mohns
    return Retrospective(mohns, rho_table(fits, quantities, ahead=1))


def rho_table(fits: dict[int, JabbaFit], quantities: Sequence[str], ahead: int) -> pd.DataFrame:
    """The relative errors ``ahead`` years after each peel's data end, and their mean."""
    full = fits[0]
    rows = {
        str(full.yr[-peel]): [_error(fit, full, name, ahead) for name in quantities]
        for peel, fit in fits.items()
        if peel
    }
    mean = {"forecastrho.mu" if ahead else "rho.mu": pd.DataFrame(rows).mean(axis=1).tolist()}
    return pd.DataFrame.from_dict(rows | mean, "index", columns=[_COLUMNS[x] for x in quantities])


def _error(peel: JabbaFit, full: JabbaFit, quantity: str, ahead: int) -> float:
    if quantity == "SP":
        return np.nan if ahead else peel.refpts["msy"].iloc[0] / full.refpts["msy"].iloc[0] - 1
    position = len(full.yr) - 1 - peel.input.peels + ahead
    estimate, reference = (_medians(fit, quantity)[position].item() for fit in (peel, full))
    if quantity == "procB":
        return np.expm1(estimate - reference)
    return estimate / reference - 1 if reference else np.nan  # F is 0 in a closure


def _medians(fit: JabbaFit, quantity: str) -> Array:
    """A quantity's medians by year. ``sel`` would take a hundred times as long."""
    if node := fit.model.retrospective_nodes.get(quantity):
        return np.median(fit.posteriors[node], axis=0)
    series = fit.timeseries
    return series.to_numpy()[:, 0, series.indexes["quantity"].get_loc(quantity)]


# Prediction skill: how well each peel predicts the next, hidden, observation.


_RESIDUAL_COLUMNS = [
    *("Year", "Index", "Pred.Res", "Naive.Res", "n.eval", "Pred.obs", "Pred.hat"),
    *("Naive.obs", "Naive.hat", "Model.Res", "Model.StdRes"),
]


class Skill(NamedTuple):
    """The MASE of each series, and the predictions behind it on the log scale."""

    mase: pd.DataFrame
    resids: pd.DataFrame


@checks.r_function
def jbmase(
    hc: Hindcast,
    naive_min: float = 0.1,
    index: SeriesChoice = None,
    residuals: bool = False,
    verbose: bool = True,
) -> pd.DataFrame | Skill:
    """The mean absolute scaled error of each series' one-year-ahead predictions.

    MASE = mean |log predicted - log observed| / mean |log previous observation - log observed|.
    Below 1, the model predicts better than a random walk. Kell et al. (2021), ICES Journal of
    Marine Science 78: 2244-2255.

    A series needs two observations in the hidden years. With a single peel of one year, which R
    JABBA refuses, one is enough.

    Args:
        hc: The result of ``hindcast_jabba`` or ``jbhcxval``.
        naive_min: The floor on each naive error in "MASE.adj", or on their mean for "joint".
        index: The series to score, by name or by number from 1; by default all.
        residuals: Whether to return each prediction too.
        verbose: Whether to warn when no series has enough observations in the peeled years.

    Returns:
        A row for each series and a "joint" one. The columns are Index, MASE, MASE.adj, the mean
        errors of the model (MAE.PR) and of the random walk (MAE.base), and the number of
        predictions (n.eval). With ``residuals``, that table is ``mase``, and ``resids`` has a row
        for each prediction, on the log scale. R JABBA lists the predictions in the reverse order of
        their years and swaps Naive.obs with Naive.hat. Here each row describes its own year.

    Example:
        >>> hindcast = fit.hindcast(peels=[1, 2], engine="laplace", cores=1)
        >>> joint = jb.jbmase(hindcast).set_index("Index").at["joint", "MASE"]
    """
    naive_min = checks.number("naive_min", naive_min, at_least=0)
    skill = prediction_skill(fits_by_peel(hc), naive_min, index)
    if checks.flag("verbose", verbose) and skill.resids.empty:
        warn("No series has enough observations in the peeled years for MASE. Use more peels.")
    return skill if checks.flag("residuals", residuals) else skill.mase


def prediction_skill(
    fits: dict[int, JabbaFit], naive_min: float = 0.1, index: SeriesChoice = None
) -> Skill:
    """The MASE of each series and the predictions behind it, from a hindcast's fits by peel."""
    names = chosen_series(fits[0], index)
    rows = [row for name in names for row in _predictions(fits, name)]
    resids = pd.DataFrame(rows, columns=_RESIDUAL_COLUMNS)
    resids["n.eval"] = resids.groupby("Index")["Year"].transform("size")
    scores = [_score(name, resids[resids["Index"] == name], naive_min) for name in names]
    return Skill(pd.DataFrame([*scores, _score("joint", resids, naive_min, joint=True)]), resids)


def _predictions(fits: dict[int, JabbaFit], name: str) -> list[dict[str, object]]:
    """A row for each hidden observation that follows another one in the peeled window."""
    full, last = fits[0], fits[0].yr[-1]
    window = np.log(_by_year(full, name)["obs"]).loc[last - max(fits) :]
    # R asks for two hidden observations, which a single peel cannot offer.
    if len(window.loc[last - max(fits) + 1 :]) < min(2, max(fits)):
        return []
    rows = []
    for year, naive in window.shift().iloc[1:].items():
        if peel := fits.get(last - year + 1):
            observed, predicted = window[year], np.log(_by_year(peel, name).at[year, "hat"])
            rows.append(
                {"Year": year, "Index": name}
                | {"Pred.Res": predicted - observed, "Pred.obs": observed, "Pred.hat": predicted}
                | {"Naive.Res": naive - observed, "Naive.obs": observed, "Naive.hat": naive}
                | {"Model.Res": pd.DataFrame(full.residuals).at[name, year]}
                | {"Model.StdRes": pd.DataFrame(full.std_residuals).at[name, year]}
            )
    return rows


def _by_year(fit: JabbaFit, name: str) -> pd.DataFrame:
    table = observations(fit)
    return table[table["name"] == name].set_index("year")


def _score(name: str, resids: pd.DataFrame, floor: float, joint: bool = False) -> dict[str, object]:
    naive = resids["Naive.Res"].astype(float).abs()
    error, base = np.float64(resids["Pred.Res"].astype(float).abs().mean()), naive.mean()
    floored = np.maximum(base, floor) if joint else naive.clip(lower=floor).mean()
    with np.errstate(divide="ignore", invalid="ignore"):  # a series that never changes
        scores = {"MASE": error / base, "MASE.adj": error / floored}
    return {"Index": name} | scores | {"MAE.PR": error, "MAE.base": base, "n.eval": len(resids)}


# Refits by name, as a dict that a notebook shows as tables.


class Refits(dict[str, JabbaFit]):
    """The fits of a hindcast, a jackknife or some scenarios, by name."""

    @property
    def plot(self) -> Plots:
        """The plots that overlay the fits, as in ``hindcast.plot.retro()``."""
        peeled = any(fit.input.peels for fit in self.values())
        own = ("retro", "hcxval") if peeled else ("jackknife",)
        return Plots(dict.fromkeys(("kobe", "ensemble", "summary", *own), self))

    def _repr_html_(self) -> str | None:
        if not self or not all(isinstance(fit, JabbaFit) for fit in self.values()):
            return None
        try:
            peels = fits_by_peel(self)
        except InputError:
            table = side_by_side({name: named_estimates(fit) for name, fit in self.items()})
            return notebook_html("Medians and 95% intervals", [table])
        skill = prediction_skill(peels).mase.set_index("Index")[["MASE", "n.eval"]]
        tables = [retrospective_errors(self), skill.rename(columns={"n.eval": "Predictions"})]
        return notebook_html(f"Hindcast of {peels[0].scenario}", tables)


def retrospective_errors(hindcast: Hindcast) -> pd.DataFrame:
    """``jbretro``'s tables as one, in text and in the field's words."""
    rho, forecast_rho = jbretro(hindcast)
    terms = Terms(fits_by_peel(hindcast)[0].labels)
    names = {"B": "B", "F": terms.F, "Bmsy": terms.stock, "Fmsy": terms.harvest, "MSY": "MSY"}
    rows = [f"Data to {int(year) - 1}" for year in rho.index[:-1]]
    table = pd.concat([rho, forecast_rho.tail(1)])[list(names)].rename(columns=names)
    table.index = pd.Index([*rows, "Mohn's rho", "Forecast rho"], name="Peel")
    return table.map("{:+z.3f}".format, na_action="ignore")


# ``jbhcxval``: the hidden years of a hindcast, forecast afresh from each peel's last year.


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
        rho: The autocorrelation; by default the model's own, or that of the peel's deviations.
        ndevs: How many of the last fitted deviations to average as the starting error.
        run: R ignores it. A whole number in this place is the seed.
        seed: The seed of the errors.

    Returns:
        A hindcast with the same names.

    Example:
        >>> hindcast = fit.hindcast(peels=[1, 2], engine="laplace", cores=1)
        >>> skill = jb.jbmase(jb.jbhcxval(hindcast, AR1=True))
    """
    fits = fits_by_peel(hindcasts)
    if "P" not in fits[0].model.sampled:
        fits[0].model.lacks("sampled biomass for jbhcxval to replace")
    fewest_years = len(fits[0].yr) - max(fits)
    seed = int(run) if isinstance(run, int | np.integer) else seed
    errors = process_errors(fewest_years, stochastic, AR1, ndevs, sigma_proc, rho, seed)
    return Refits(
        (name, _reforecast(fit, errors) if fit.input.peels else fit)
        for name, fit in named_fits(hindcasts).items()
    )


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
    model, nodes, N = fit.model, fit.posteriors, len(fit.yr)
    errors = errors.with_fallback(lambda: fitted_autocorrelation(fit, seen))
    noise = np.random.default_rng(errors.seed).standard_normal((N - seen + 1, len(nodes["K"])))
    asked = model.catch_taken(nodes)
    states, catches = [errors.state_after(model, nodes, seen - 1, noise[0])], []
    for year, z in zip(range(seen, N), noise[1:], strict=True):
        dynamics = errors.applied_to(model.dynamics_in(nodes, year))
        catches.append(np.minimum(asked[..., year], dynamics.available(states[-1])))
        states.append(dynamics.step(states[-1], catches[-1], z))
    return {"P": np.column_stack([state.P for state in states]), "estC": np.column_stack(catches)}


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
