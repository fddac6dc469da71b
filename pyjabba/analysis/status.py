"""Summaries of draws of status: limits, Kobe and Majuro zones, strategy matrices and risks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyjabba.analysis.draws import (
    DYNAMIC,
    Groups,
    OutsideRun,
    Run,
    Runs,
    by_run_and_year,
    catch_asked,
    in_years,
    known_median,
    named_runs,
    projected,
    quantiles_by_year,
    status_draws,
)
from pyjabba.base import InputError, MissingResultError, checks
from pyjabba.results import TRAJECTORY_NODES, JabbaFit

# Biomass limits, and a harvest control rule.


_RATIOS = {"bmsy": "stock", "b0": "BB0"}


class BiomassLimit(NamedTuple):
    """The result of ``addBfrac``."""

    #: The draws, with the limit (Bref) and biomass relative to it (BBfrac).
    kb: pd.DataFrame
    #: The limit's median and interval: mu, lci and uci.
    bref: pd.DataFrame


@checks.r_function
def addBfrac(
    kb: Runs,
    bfrac: float = 0.5,
    bref: checks.Choice = "bmsy",
    quantiles: Sequence[float] = (0.025, 0.975),
) -> BiomassLimit:
    """Add a biomass limit, such as Blim or MSST, to a table of draws.

    Args:
        kb: A fit, a forecast, a table like ``fit.kbtrj``, or a list or dict of them.
        bfrac: The limit, as a fraction of ``bref``.
        bref: "bmsy" or "b0".
        quantiles: The lower and upper ends of the limit's interval.

    Returns:
        Two tables. ``kb`` has the draws, with the limit (Bref) and the biomass relative to it
        (BBfrac). ``bref`` has the limit's median and interval (mu, lci and uci).
    """
    levels = [0.5, *checks.interval("quantiles", quantiles, at_least=0, at_most=1)]
    table = status_draws(kb, ("B",))
    ratio = limit_ratio(table, bfrac, bref)
    table = table.assign(BBfrac=ratio, Bref=table["B"] / ratio)
    summary = pd.DataFrame([table["Bref"].quantile(levels).tolist()], columns=["mu", "lci", "uci"])
    return BiomassLimit(table, summary)


def limit_ratio(table: pd.DataFrame, bfrac: float, bref: checks.Choice) -> pd.Series:
    """B / (bfrac Bmsy), or B / (bfrac B0)."""
    column = _RATIOS[checks.first_choice("bref", bref, _RATIOS)]
    if column not in table:
        raise MissingResultError(f"bref = {bref!r} needs the column {column!r}.")
    return table[column] / checks.number("bfrac", bfrac, above=0)


@checks.r_function
def jb_hockeystick(
    fwd: Runs,
    fyr: int = 3,
    btrigger: float = 0.5,
    fmsy: float = 1,
    bmin: float = 0,
    fmin: float = 0.001,
    uncertainty: bool = False,
) -> pd.Series:
    """The F/Fmsy that a hockey-stick control rule sets, for each run of a forecast.

    It is ``fmin`` up to B/Bmsy = ``bmin``, rises in a straight line, and is ``fmsy`` from
    ``btrigger`` on.

    Args:
        fwd: A forecast.
        fyr: The forecast year whose B/Bmsy is used; 1 is the year after the data.
        btrigger: The B/Bmsy below which F is reduced.
        fmsy: The target F/Fmsy.
        bmin: The B/Bmsy at which the fishery closes.
        fmin: The F/Fmsy of a closed fishery.
        uncertainty: Average the rule over draws, rather than apply it to the median B/Bmsy.

    Returns:
        F/Fmsy by run. With ``uncertainty``, R JABBA averages over all the runs together instead.
    """
    bmin = checks.number("bmin", bmin, at_least=0)
    btrigger = checks.number("btrigger", btrigger, at_least=bmin)
    fmin = checks.number("fmin", fmin, at_least=0)
    fmsy = checks.number("fmsy", fmsy, at_least=fmin)
    table = projected(fwd, ("stock",))
    years = np.sort(table["year"].unique())
    fyr = checks.integer("fyr", fyr, at_least=1, at_most=len(years))
    table = table[table["year"] == years[fyr - 1]]

    def rule(stock: pd.Series) -> float:
        b = stock.to_numpy() if checks.flag("uncertainty", uncertainty) else stock.median()
        return float(
            np.mean(np.where(b <= bmin, fmin, np.interp(b, [bmin, btrigger], [fmin, fmsy])))
        )

    return table["stock"].groupby(table["run"].astype(str), sort=False).agg(rule).rename("FFmsy")


# Probabilities of the Kobe quadrants, and of what may go wrong in a forecast.

_STATUS = ("stock", "harvest")


@checks.suggests_arguments
def kobe_probabilities(kb: Runs, years: checks.Numbers | None = None) -> pd.DataFrame:
    """The share of draws in each quadrant of the Kobe plot, by run and year.

    Green is B >= Bmsy and F <= Fmsy; yellow has B below Bmsy, orange has F above Fmsy, and red
    has both. Draws that lack either ratio are left out.

    Args:
        kb: A fit, a forecast, a table like ``fit.kobe`` or ``fit.kbtrj``, or a list or dict.
        years: The years to report. By default, a fit's last year or all the years of a table.

    Example:
        >>> jb.kobe_probabilities(fit).columns.tolist()
        ['green', 'yellow', 'orange', 'red']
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
    return _shares(by_run_and_year(table), quadrants)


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
    return _shares(by_run_and_year(table), {"green": green, "yellow": ~green & ~red, "red": red})


@checks.suggests_arguments
def kobe_matrices(forecast: Runs, years: checks.Numbers | None = None) -> dict[str, pd.DataFrame]:
    """The Kobe II strategy matrices: probabilities with a row for each run and a column a year.

    Args:
        forecast: The result of ``fw_jabba``, or a fit that was built with ``projection=True``.
        years: The forecast years to report; all by default.

    Returns:
        A dict of three tables: the probabilities of B >= Bmsy ("stock"), of F <= Fmsy ("harvest")
        and of both ("green").

    Example:
        >>> forecast = jb.fw_jabba(fit, quant="Catch", type="ratio", imp_values=[0.8, 1], nyears=5)
        >>> jb.kobe_matrices(forecast)["green"].shape
        (2, 5)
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

    Example:
        >>> forecast = jb.fw_jabba(fit, quant="Catch", type="abs", imp_values=[5000, 6000])
        >>> risks = jb.forecast_risks(forecast, bfrac=0.2, bref="b0", years=2034)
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
    groups, asked = by_run_and_year(table), catch_asked(table).to_numpy(float)
    risks = _shares(groups, events)
    risks.insert(0, "Catch", [known_median(asked[at]) for at in groups.values()])
    return risks


@checks.suggests_arguments
def trajectory_summary(kb: Runs, quantiles: Sequence[float] = (0.025, 0.975)) -> pd.DataFrame:
    """The median (mu) and interval (lci, uci) of each column of the draws, by run and year.

    Args:
        kb: A fit, a forecast, a table like ``fit.kbtrj``, or a list or dict of them.
        quantiles: The lower and upper ends of the interval.
    """
    levels = [0.5, *checks.interval("quantiles", quantiles, at_least=0, at_most=1)]
    table = status_draws(kb)
    columns = [name for name in (*TRAJECTORY_NODES, "BBfrac") if name in table]
    summary = pd.concat(quantiles_by_year(table, columns, levels), names=["run", "year"])
    return summary.set_axis(pd.MultiIndex.from_product([columns, ["mu", "lci", "uci"]]), axis=1)


def _shares(groups: Groups, events: dict[str, pd.Series]) -> pd.DataFrame:
    """The share of each group's rows in which each event happens."""
    happened = np.stack([x.to_numpy(bool) for x in events.values()])
    shares = [happened[:, at].mean(axis=1) for at in groups.values()]
    return pd.DataFrame(shares, pd.MultiIndex.from_tuples(groups, names=["run", "year"]), [*events])


# Stock status in the zones of the Majuro plot.


#: The usual limit reference point, as a fraction of B0.
LIMIT = 0.2


@checks.suggests_arguments
def majuro_probabilities(
    kb: Runs | OutsideRun,
    limit: float = LIMIT,
    years: checks.Numbers | None = None,
    dynamic: bool = False,
) -> pd.DataFrame:
    """The share of draws in each zone of the Majuro plot, by run and year.

    Red is B/B0 below the limit, whatever F is. Otherwise orange is F > Fmsy, and green is the rest.
    B0 is a fit's K, or a Stock Synthesis run's virgin spawning biomass.

    Args:
        kb: A fit, a forecast, a table like ``fit.kobe`` or ``fit.kbtrj``, or a list or dict of
            them; or a Stock Synthesis run.
        limit: The limit reference point, as a fraction of B0.
        years: The years to report. By default, a fit's last year or all the years of a table.
        dynamic: Whether B0 is each year's biomass without fishing; see ``dynamic_depletion``.

    Example:
        >>> jb.majuro_probabilities(fit, limit=0.2).columns.tolist()
        ['green', 'orange', 'red']
    """
    limit, column = checks.number("limit", limit, above=0, below=1), depletion_column(dynamic)
    runs = with_depletion(kb, dynamic, final=years is None)
    table = in_years(status_draws(runs, (column, "harvest"), final=years is None), years)
    table = table.dropna(subset=[column, "harvest"])
    red, overfishing = table[column] < limit, table["harvest"] > 1
    zones = pd.DataFrame({"green": ~red & ~overfishing, "orange": ~red & overfishing, "red": red})
    return zones.groupby([table["run"].astype(str), table["year"]], sort=False).mean()


@checks.suggests_arguments
def dynamic_depletion(run: JabbaFit | OutsideRun, seed: int = 123) -> pd.DataFrame:
    """Draws of stock status, with biomass over what it would have been without fishing.

    Each draw of a fit is replayed from K without catch, under its own process deviations. Any
    depletion before the first year counts as an effect of fishing. The deviations also absorb what
    the model gets wrong, and are assumed to be the same in an unfished stock.

    A Stock Synthesis run has its own table, Dynamic_Bzero. The run reports no error for that table,
    so it is given the relative error of the virgin stock.

    Args:
        run: A fit, or a Stock Synthesis run with its covar.sso. For an ensemble, pool the tables of
            its members with ``pool_runs``, as the example does.
        seed: Seeds the draws for a Stock Synthesis run.

    Returns:
        A table laid out like ``fit.kbtrj``, without projected years. The ratio is the column BBF0.

    Example:
        >>> ensemble = jb.pool_runs({"base": fit})
        >>> tables = {x: jb.dynamic_depletion(ensemble.members[x]) for x in ensemble.counted}
        >>> pool = jb.pool_runs(tables, weights=ensemble.weights)
        >>> zones = jb.majuro_probabilities(pool.kobe, dynamic=True)
    """
    if isinstance(run, OutsideRun):
        return run.status_draws(seed=seed, dynamic=True)
    if not isinstance(run, JabbaFit):
        raise InputError(
            f"Dynamic depletion needs a fit or a Stock Synthesis run, not a {type(run).__name__}. "
            "For an ensemble, pool the members' tables from dynamic_depletion with pool_runs."
        )
    table = run.kbtrj[run.kbtrj["run"] == run.kbtrj["run"].iloc[0]]  # without any TAC's run
    depletion = run.posteriors["P"][:, : len(run.yr)] / run.model.unfished(run.posteriors)
    draw, year = table.groupby("year").cumcount(), table["year"] - run.yr[0]
    table = table.assign(**{DYNAMIC: depletion[draw, year]})
    table.attrs.update(run.labels.entries())
    return table


def depletion_column(dynamic: bool) -> str:
    """The column of B/B0, or with ``dynamic`` that of B / B(F=0)."""
    return DYNAMIC if checks.flag("dynamic", dynamic) else "BB0"


def with_depletion(given: Runs | OutsideRun, dynamic: bool, final: bool = False) -> Runs:
    """The runs, each with ``depletion_column``. ``final`` keeps a new table's last year alone."""

    def drawn(run: Run | OutsideRun) -> Run:
        if isinstance(run, pd.DataFrame):
            if dynamic and DYNAMIC not in run:
                raise InputError("This table has no dynamic depletion. Use dynamic_depletion(fit).")
            return run
        if dynamic:
            table = dynamic_depletion(run)
        elif isinstance(run, JabbaFit):
            return run
        else:
            table = run.status_draws()
        return table[table["year"] == table["year"].max()] if final else table

    if isinstance(given, OutsideRun | JabbaFit | pd.DataFrame):
        return drawn(given)
    return {name: drawn(run) for name, run in named_runs(given).items()} if dynamic else given
