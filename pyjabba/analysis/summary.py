"""The numbers of an executive summary, for a fit or for a pool."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from pyjabba.analysis.advice import Outlook
from pyjabba.analysis.draws import Fits, Runs, assessed, named_fits, projected, status_draws
from pyjabba.analysis.ensemble import CONVERGED, Ensemble
from pyjabba.analysis.ensemble_fitting import pool_runs
from pyjabba.analysis.pool import Weights, default_thin, pool_fits, weighted_fits
from pyjabba.base import Array, InputError, checks, warn
from pyjabba.results import JabbaFit

Assessed: TypeAlias = JabbaFit | Ensemble

_STATS = ["median", "lower", "upper"]
#: A stock has collapsed below this share of its unfished biomass.
COLLAPSED = 0.01


def fit_or_pool(given: Fits | Ensemble, weights: Weights = None) -> Assessed:
    """A fit or an ensemble as it is, and several fits as their pool, without screening."""
    if isinstance(given, Ensemble):
        if weights is not None:
            raise InputError("An ensemble has its own weights. Change them with weighted().")
        return given
    items = list(given.values()) if isinstance(given, Mapping) else checks.sequence(given)
    if not items or not all(isinstance(item, JabbaFit) for item in items):
        raise InputError(
            "fit must be a fit, a list or dict of fits to pool, or an ensemble, not a "
            f"{type(given).__name__}."
        )
    fits, shares = weighted_fits(given, weights)
    if len(fits) == 1:
        return next(iter(fits.values()))
    return pool_runs(named_fits(fits), weights=shares, screen=dict.fromkeys(CONVERGED, False))


@checks.suggests_arguments
def summary_table(
    fit: Fits | Ensemble, interval: float = 0.95, *, weights: Weights = None
) -> pd.DataFrame:
    """The reference points and the last year's status, as an executive summary gives them.

    Args:
        fit: A fit of any model, an ensemble, or a list or dict of fits to pool.
        interval: The probability of the central interval.
        weights: The weights of pooled fits, equal by default.

    Returns:
        The columns median, lower and upper, in the rows MSY, Fmsy, Bmsy, F/Fmsy, B/Bmsy and B/B0.
        ``attrs["year"]`` is the year of the status. A pool lacks the rows that its members do not
        share. Where a target stands in for Bmsy, the rows Fref and Bref are added, and the ratios
        are F/Fref and B/Bref.

    Example:
        >>> list(jb.summary_table(fit, interval=0.8).index)
        ['MSY', 'Fmsy', 'Bmsy', 'F/Fmsy', 'B/Bmsy', 'B/B0']
    """
    levels, source = checks.interval_levels(interval), fit_or_pool(fit, weights)
    points, final = source.refpts_posterior, source.kobe.rename(columns={"bk": "BB0"})
    draws: dict[str, pd.Series | Array | None] = {x: points.get(x) for x in ("MSY", "Fmsy", "Bmsy")}
    basis = "msy" if source.labels.target is None else "ref"
    if basis == "ref":
        draws |= {"Fref": source.posteriors.get("Href"), "Bref": source.posteriors.get("SBref")}
    draws |= {f"F/F{basis}": final["harvest"], f"B/B{basis}": final["stock"]}
    draws["B/B0"] = final.get("BB0")
    rows = {name: np.nanquantile(x, levels) for name, x in draws.items() if x is not None}
    table = pd.DataFrame.from_dict(rows, "index", columns=_STATS).rename_axis("quantity")
    table.attrs.update(year=int(source.yr[-1]), interval=float(interval))
    return table


def yearly_status(source: Assessed, interval: float) -> pd.DataFrame:
    """By year, B/Bmsy (stock) and F/Fmsy (harvest), each with its median, lower and upper.

    The last row is the start of the year after the data, which has biomass alone. Its draws are
    those with which ``catch_advice`` and ``fw_jabba`` start under their default seed.
    """
    levels, last = checks.interval_levels(interval), int(source.yr[-1])
    draws = assessed(status_draws(source.kbtrj, ("stock", "harvest")))
    by_year = draws[draws["year"] <= last].groupby("year")[["stock", "harvest"]]
    table = pd.concat({x: by_year.quantile(q) for x, q in zip(_STATS, levels, strict=True)}, axis=1)
    table = table.swaplevel(axis=1)[["stock", "harvest"]]
    if isinstance(source, Ensemble) and not all(
        isinstance(source.members[x], JabbaFit) for x in source.counted
    ):
        warn(f"The pool has no biomass for {last + 1}, since not every member can be projected.")
        return table
    pool = pool_fits(source, None, default_thin(source), None)
    noise = np.random.default_rng(123).standard_normal(pool.draws)
    after = Outlook.after_data([(x.fit.model, x.nodes) for x in pool.members], noise)
    table.loc[last + 1] = [*np.quantile(after.stock, levels), *[np.nan] * len(levels)]
    return table


def collapse_risks(forecast: Runs) -> pd.Series:
    """By run, the share of draws in which the stock collapses in some projected year.

    A draw collapses if it cannot supply the catch asked for, or falls below 1% of B0.
    """
    table = projected(forecast, (), ("shortfall", "BB0"))
    known = table.reindex(columns=["shortfall", "BB0"])
    failed = (known["shortfall"] > 0) | (known["BB0"] < COLLAPSED)
    draw = table.groupby(["run", "year"], observed=True).cumcount()
    ever = failed.groupby([table["run"], draw], observed=True, sort=False).any()
    return ever.groupby(level="run", observed=True, sort=False).mean().rename(str)
