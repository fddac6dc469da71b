"""Biomass limits, and a harvest control rule."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.errors import MissingResultError
from pyjabba.projections.draws import Runs, projected, status_draws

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
