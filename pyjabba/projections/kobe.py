"""Probabilities of stock status: Kobe quadrants, strategy matrices and risks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.projections.draws import (
    Runs,
    catch_asked,
    in_years,
    projected,
    quantiles_by_year,
    status_draws,
)
from pyjabba.projections.grouping import by_run_and_year, known_median
from pyjabba.projections.reference_points import limit_ratio
from pyjabba.results.trajectories import TRAJECTORY_NODES

_STATUS = ("stock", "harvest")


@checks.suggests_arguments
def kobe_probabilities(kb: Runs, years: checks.Numbers | None = None) -> pd.DataFrame:
    """The share of draws in each quadrant of the Kobe plot, by run and year.

    Green is B >= Bmsy and F <= Fmsy; yellow has B below Bmsy, orange has F above Fmsy, and red
    has both. Draws that lack either ratio are left out.

    Args:
        kb: A fit, a forecast, a table like ``fit.kobe`` or ``fit.kbtrj``, or a list or dict.
        years: The years to report. By default a fit gives its last year, and a table all of its.
    """
    table = in_years(status_draws(kb, _STATUS, final=years is None), years)
    table = table[["run", "year", *_STATUS]].dropna()
    healthy, gentle = table["stock"] >= 1, table["harvest"] <= 1
    quadrants = {
        "green": healthy & gentle,
        "yellow": ~healthy & gentle,
        "orange": healthy & ~gentle,
        "red": ~healthy & ~gentle,
    }
    return _shares(table, quadrants)


@checks.suggests_arguments
def biplot_probabilities(kb: Runs, ftarget: float = 0.8, bthreshold: float = 0.2) -> pd.DataFrame:
    """The share of draws in each zone of ``jbplot_biplot``, by run and year.

    With x = min(1, (B/Bmsy - bthreshold) / (1 - bthreshold)), a draw is red where F/Fmsy > x,
    green where F/Fmsy < ftarget x, and yellow between.

    Args:
        kb: As for ``kobe_probabilities``.
        ftarget: The target F/Fmsy.
        bthreshold: The B/Bmsy below which no fishing is acceptable.
    """
    table = status_draws(kb, _STATUS, final=True)[["run", "year", *_STATUS]].dropna()
    bthreshold = checks.number("bthreshold", bthreshold, at_least=0, below=1)
    limit = np.minimum((table["stock"] - bthreshold) / (1 - bthreshold), 1)
    green = table["harvest"] < checks.number("ftarget", ftarget, above=0, at_most=1) * limit
    red = table["harvest"] > limit
    return _shares(table, {"green": green, "yellow": ~green & ~red, "red": red})


@checks.suggests_arguments
def kobe_matrices(forecast: Runs, years: checks.Numbers | None = None) -> dict[str, pd.DataFrame]:
    """The Kobe II strategy matrices: probabilities with a row for each run and a column a year.

    Args:
        forecast: The result of ``fw_jabba``, or a fit that was built with ``projection=True``.
        years: The forecast years to report; all by default.

    Returns:
        The probabilities of B >= Bmsy ("stock"), of F <= Fmsy ("harvest") and of both ("green").
    """
    shares = kobe_probabilities(in_years(projected(forecast, _STATUS), years))
    events = {
        "stock": shares["green"] + shares["orange"],
        "harvest": shares["green"] + shares["yellow"],
        "green": shares["green"],
    }
    return {name: x.unstack().reindex(shares.index.unique("run")) for name, x in events.items()}


@checks.suggests_arguments
def forecast_risks(
    forecast: Runs,
    bfrac: float = 0.5,
    bref: checks.Choice = "bmsy",
    years: checks.Numbers | None = None,
) -> pd.DataFrame:
    """By run and forecast year, the catch asked for and the probabilities of what may go wrong.

    Args:
        forecast: The result of ``fw_jabba``, or a fit that was built with ``projection=True``.
        bfrac: The biomass limit, as a fraction of ``bref``.
        bref: "bmsy" or "b0".
        years: The forecast years to report; all by default.

    Returns:
        The median catch asked for (Catch), and the probabilities of B < Bmsy (riskBmsy),
        F > Fmsy (riskFmsy), B below the limit (riskBfrac) and, where the forecast records it,
        a catch larger than the stock (riskShortfall).
    """
    table = projected(forecast, (*_STATUS, "Catch"), ("BB0", "shortfall"))
    table = in_years(table, years).dropna(subset=_STATUS)
    events = {
        "riskBmsy": table["stock"] < 1,
        "riskFmsy": table["harvest"] > 1,
        "riskBfrac": limit_ratio(table, bfrac, bref) < 1,
    }
    if "shortfall" in table:
        events["riskShortfall"] = table["shortfall"] > 0
    risks, asked = _shares(table, events), catch_asked(table).to_numpy(float)
    risks.insert(0, "Catch", [known_median(asked[at]) for at in by_run_and_year(table).values()])
    return risks


@checks.suggests_arguments
def trajectory_summary(kb: Runs, quantiles: Sequence[float] = (0.025, 0.975)) -> pd.DataFrame:
    """By run and year, each quantity's median (mu) and interval (lci, uci).

    Args:
        kb: A fit, a forecast, a table like ``fit.kbtrj``, or a list or dict of them.
        quantiles: The lower and upper ends of the interval.
    """
    levels = [0.5, *checks.interval("quantiles", quantiles, at_least=0, at_most=1)]
    table = status_draws(kb)
    columns = [name for name in (*TRAJECTORY_NODES, "BBfrac") if name in table]
    summary = pd.concat(quantiles_by_year(table, columns, levels), names=["run", "year"])
    return summary.set_axis(pd.MultiIndex.from_product([columns, ["mu", "lci", "uci"]]), axis=1)


def constant_catches(forecast: Runs) -> pd.Series:
    """Each run's TAC: the last year's catch where all draws ask for the same, otherwise NaN."""
    table = projected(forecast, ("Catch",), ("shortfall",))
    last = table[table["year"] == table["year"].max()]
    asked = catch_asked(last).groupby(last["run"].astype(str), sort=False)
    return asked.median().where(np.isclose(asked.min(), asked.max(), rtol=1e-9, atol=0))


def _shares(table: pd.DataFrame, events: dict[str, pd.Series]) -> pd.DataFrame:
    groups = by_run_and_year(table)
    happened = np.stack([x.to_numpy(bool) for x in events.values()])
    shares = [happened[:, at].mean(axis=1) for at in groups.values()]
    return pd.DataFrame(shares, pd.MultiIndex.from_tuples(groups, names=["run", "year"]), [*events])
