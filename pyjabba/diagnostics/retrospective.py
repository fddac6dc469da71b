"""Retrospective consistency: how the estimates of a year change as later data arrive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.diagnostics.arguments import Hindcast, fits_by_peel
from pyjabba.results.fit import JabbaFit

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
    """By year. ``sel`` would take a hundred times as long."""
    series = fit.timeseries
    return series.to_numpy()[:, 0, series.indexes["quantity"].get_loc(quantity)]
