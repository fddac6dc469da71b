"""Exceptional circumstances: whether new data lie outside what a procedure's test simulated."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pyjabba.base import Array, InputError, checks, warn
from pyjabba.contract import Table, joined
from pyjabba.studies.mse.adoption import by_year, warn_of_summing
from pyjabba.studies.mse.loop import REFERENCE
from pyjabba.studies.mse.results import CATCH, SAME_SCALE, MseResult, require_result
from pyjabba.tables import fleets, series_with_se, year_list, year_table

#: A value that was simulated without error must not fall outside by rounding.
_ROUNDING = 1e-9


@checks.suggests_arguments
def exceptional_circumstances(
    result: MseResult,
    procedure: str,
    *,
    cpue: Table | None = None,
    catch: Table | None = None,
    interval: float = 0.95,
    trial: str = REFERENCE,
) -> pd.DataFrame:
    """Set new index values and catches against those that a procedure's test simulated.

    An index that is standardised again comes back on another scale. So where ``cpue`` has years
    of the test's own data, the simulated values are scaled to have the same mean in those years.

    Args:
        result: The result of ``run_mse`` or ``load_mse``.
        procedure: The name of the adopted procedure in it.
        cpue: The indices, under the names that they had in the test.
        catch: The reported catch.
        interval: The central share of the simulated values that counts as expected.
        trial: Which trial to compare with.

    Returns:
        A row for each ``series`` and ``year`` since the test's data: the ``observed`` value, the
        ``lower`` and ``upper`` quantile of those simulated, and whether it is ``outside`` them.

    Warns:
        JabbaWarning: If an index has a new scale or has stopped, or the replicates are too few.

    Example:
        >>> result = jb.run_mse(fit, {"Constant": 6000}, years=5, n=10, cores=1, verbose=False)
        >>> import pandas as pd
        >>> new = pd.DataFrame({"Year": [2025], "Catch": [15000]})
        >>> jb.exceptional_circumstances(result, "Constant", catch=new)["outside"].tolist()
        [True]
    """
    ranges = expected_ranges(result, procedure, cpue, catch, interval, trial)
    table = ranges[ranges["year"] >= result.years[0]].dropna(subset="observed")
    return table.drop(columns="median").reset_index(drop=True)


def expected_ranges(
    result: MseResult,
    procedure: str,
    cpue: Table | None,
    catch: Table | None,
    interval: float,
    trial: str,
) -> pd.DataFrame:
    """The table of ``exceptional_circumstances`` in all years, with the simulated median."""
    simulated = require_result(result).simulated(procedure, trial)
    tail = (1 - checks.number("interval, such as 0.95,", interval, above=0, below=1)) / 2
    tables = {}
    for name, observed, values in _compared(result, simulated, cpue, catch):
        bounds = np.nanquantile(values, [tail, 0.5, 1 - tail], axis=0).T
        table = pd.DataFrame(bounds, result.years, ["lower", "median", "upper"])
        tables[name] = observed.rename("observed").to_frame().join(table, how="outer")
    if not any(x["observed"].reindex(result.years).notna().any() for x in tables.values()):
        raise InputError(
            f"The test simulated {result.years[0]} to {result.years[-1]}, and there is no value of "
            "those years to compare. Give cpue or catch with new years."
        )
    table = pd.concat(tables, names=["series", "year"]).reset_index()
    low, high = table["lower"] * (1 - _ROUNDING), table["upper"] * (1 + _ROUNDING)
    table["outside"] = (table["observed"] < low) | (table["observed"] > high)
    _warn_of_weak_checks(table, result, 2 * tail)
    return table[table["year"] <= result.years[-1]]


def _compared(
    result: MseResult, simulated: dict[str, Array], cpue: Table | None, catch: Table | None
) -> Iterator[tuple[str, pd.Series, Array]]:
    """Each series' name, its observed values by year, and those simulated by replicate and year."""
    if cpue is not None:
        table = year_table(cpue, "the cpue table").dropna(axis=1, how="all")
        given = by_year(series_with_se(table, None, "cpue", None)[0])
        new = given.loc[result.years[0] :].dropna(axis=1, how="all")
        if not (shared := [name for name in result.indices if name in given]):
            tested = joined(result.indices) or "none"
            raise InputError(f"cpue has none of the indices that went on in the test: {tested}.")
        if lost := [name for name in result.indices if name not in new and not new.empty]:
            warn(f"The test expected {joined(lost)} to go on, but there is no new value.")
        if untested := [name for name in new if name not in shared]:
            warn(f"The test did not simulate {joined(untested)}, so there is nothing to compare.")
        for name in shared:
            observed = given[name].dropna()
            yield name, observed, simulated[name] * _scales(result, name, observed)[:, None]
    if catch is not None:
        table = fleets(year_table(catch, "the catch table"))
        warn_of_summing(table)
        parts = by_year(table).dropna(how="all")
        if (bad := ~(np.isfinite(parts) & (parts >= 0)).all(axis=1)).any():
            years = year_list(parts.index[bad].to_numpy())
            raise InputError(f"The catch of {years} must be 0 or more in every column.")
        yield CATCH, parts.sum(axis=1), simulated[CATCH]


def _scales(result: MseResult, name: str, observed: pd.Series) -> Array:
    scales = result.index_scales(name, observed)
    if abs((usual := np.median(scales)) - 1) > SAME_SCALE:
        warn(
            f"The past values of {name} are now {usual:.3g} times those of the test, so its "
            "simulated values are scaled likewise."
        )
    return scales


def _warn_of_weak_checks(table: pd.DataFrame, result: MseResult, nominal: float) -> None:
    # One more replicate falls between the quantiles of n with a chance near p (n - 1) / (n + 1).
    if (chance := 1 - (1 - nominal) * (result.n - 1) / (result.n + 1)) > 2 * nominal:
        warn(
            f"With only {result.n} replicates, about {chance:.0%} of ordinary values fall outside "
            f"the range, and not {nominal:.0%}. Test with more."
        )
    if (table["year"] > result.years[-1]).any():
        warn(f"The test ends in {result.years[-1]}, so later values cannot be checked.")
    fixed = table[table["outside"] & np.isclose(table["lower"], table["upper"], _ROUNDING, 0)]
    for name, years in fixed.groupby("series")["year"]:
        warn(
            f"In {year_list(years.to_numpy())}, the test gave {name} one value without error, so "
            "any other is outside."
        )
