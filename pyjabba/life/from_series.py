"""R JABBA's helpers for time series: scaled indices, catch curves and CMSY's priors."""

import os
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pyjabba.base import Array, InputError, PathLike, checks, warn
from pyjabba.life.distributions import RESILIENCE, range2prior
from pyjabba.tables import catch_table, read_table, year_table

_COLUMNS = ["year", "age", "data"]

# The first B/K range for early catches below each fraction of the peak. Low catches mean a
# lightly fished stock, unless the series is recent and the stock productive: then a depleted one.
_LIGHTLY_FISHED = {0.1: (0.9, 1.0), 0.25: (0.8, 1.0), 0.33: (0.6, 1.0), 0.66: (0.4, 0.8)}
_DEPLETED = {0.1: (0.01, 0.2), 0.25: (0.01, 0.3), 0.33: (0.01, 0.4)}


@checks.r_function
def normIndex(cpue: pd.DataFrame | PathLike) -> pd.DataFrame:
    """The table of indices, with each index divided by its mean.

    Args:
        cpue: A table or its path, with the years first. Every value must be above 0.
    """
    table = year_table(cpue, "the cpue table")
    indices = table.iloc[:, 1:]
    for row, column in np.argwhere(indices.to_numpy() <= 0)[:1]:
        raise InputError(
            f"{indices.columns[column]} is {indices.iat[row, column]:g} in {table.iat[row, 0]}, "
            "but an index must be above 0. Leave the cell empty to mark a gap."
        )
    return table.iloc[:, :1].join(indices / indices.mean())


@checks.r_function
def zage(ca: pd.DataFrame | PathLike, ages: checks.Numbers | str | None = None) -> pd.DataFrame:
    """Total mortality Z in each year, from a catch curve: minus the slope of log catch on age.

    Catches of 0 are left out, with a warning.

    Args:
        ca: A table or its path, with the columns year, age and data (the catch in numbers).
        ages: The ages to regress on. By default they run from the age with the highest mean
            catch to the last but one, which leaves out a plus group.

    Returns:
        The columns year, age ("all") and data (Z), as in R.
    """
    table = _catch_at_age(ca)
    if ages is None or str(ages) == "missing":  # R's default
        fully_selected = table.groupby("age")["data"].mean().idxmax()
        used = table[table["age"].between(fully_selected, table["age"].max(), inclusive="left")]
    else:
        used = table[table["age"].isin(checks.several("ages", ages))]
    if used["age"].nunique() < 2:
        raise InputError("A catch curve needs at least two ages that are in ca. Choose other ages.")
    caught = used[used["data"] > 0]
    if len(caught) < len(used):
        warn(f"zage left out {len(used) - len(caught)} catches at age that are 0 or missing.")
    years = np.unique(table["year"])
    Z = pd.Series([_decline(caught[caught["year"] == year]) for year in years])
    if Z.isna().any():
        lacking = ", ".join(map(str, years[Z.isna()]))
        warn(f"Z is missing for {lacking}, where fewer than two of the ages were caught.")
    return pd.DataFrame({"year": years, "age": "all", "data": Z})


def _catch_at_age(ca: pd.DataFrame | PathLike) -> pd.DataFrame:
    table = read_table(ca, by_year=False) if isinstance(ca, str | os.PathLike) else pd.DataFrame(ca)
    missing = [name for name in _COLUMNS if name not in table]
    if missing:
        raise InputError(f"ca needs the columns year, age and data, but lacks {missing[0]}.")
    given = table[_COLUMNS]
    table = given.apply(pd.to_numeric, errors="coerce").astype(float)
    gap = given["data"].isna()
    usable = (table["year"] % 1 == 0) & np.isfinite(table["age"])
    usable &= gap | table["data"].between(0, np.inf, inclusive="left")
    for row in np.flatnonzero(~usable)[:1]:
        raise InputError(
            f"Row {row + 1} of ca must hold a year, an age and a catch of 0 or more, "
            f"not {given.iloc[row].tolist()}."
        )
    return table.astype({"year": int})


def _decline(catches: pd.DataFrame) -> float:
    if catches["age"].nunique() < 2:
        return np.nan
    return float(-np.polyfit(catches["age"], np.log(catches["data"]), 1)[0])


# CMSY's default priors, from a stock's resilience and its early catches.


class DepletionPrior(NamedTuple):
    """A prior on the first year's B/K, as a range and as (mean, CV)."""

    range: tuple[float, float]
    mu_cv: tuple[float, float]


@checks.r_function
def cmsy_rprior(res: checks.Choice) -> tuple[float, float]:
    """CMSY's range of r for a class of resilience, as (lower, upper).

    Args:
        res: The resilience in FishBase: "High", "Medium", "Low" or "Very low".
    """
    return RESILIENCE[checks.first_choice("The resilience", res, RESILIENCE)]


@checks.r_function
def cmsy_bkprior(
    catch: pd.DataFrame | PathLike, bw: float = 3, prior_r: tuple[float, float] = (0.05, 0.5)
) -> DepletionPrior:
    """CMSY++'s prior on initial depletion, from the first three years' catch relative to the peak.

    Args:
        catch: A table or its path, with the years first. Its other columns are summed.
        bw: The bandwidth, in years, of the normal kernel that smooths the catch.
        prior_r: The range of r, as ``cmsy_rprior`` gives.

    Returns:
        The prior on the first year's B/K, as a ``range`` and as the mean and CV in ``mu_cv``.
    """
    highest_r = checks.interval("prior_r", prior_r, above=0)[1]
    table = catch_table(catch).to_numpy(dtype=float)
    years, totals = table[:, 0], table[:, 1:].sum(axis=1)
    smooth = _smooth(years, totals, checks.number("bw", bw, above=0))
    early = smooth[:3].mean() / smooth.max()
    ranges = _LIGHTLY_FISHED | (_DEPLETED if years[0] >= 1980 and highest_r > 0.3 else {})
    otherwise = (0.4, 0.8) if years[0] <= 1960 else (0.2, 0.6)
    bounds = next((bounds for limit, bounds in ranges.items() if early < limit), otherwise)
    return DepletionPrior(bounds, range2prior(*bounds)[:2])


def _smooth(years: Array, values: Array, bandwidth: float) -> Array:
    """R's ksmooth: a normal kernel with quartiles at a quarter of the bandwidth, cut at 4 sd."""
    z = (years[:, None] - years) * ndtri(0.75) / (bandwidth / 4)
    weights = np.exp(-(z**2) / 2) * (np.abs(z) <= 4)
    return weights @ values / weights.sum(axis=1)
