"""The tables of one assessment, checked against each other and joined on year."""

import os
from typing import Any

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError, warn
from pyjabba.tables import align
from pyjabba.tables.read import year_table


def joined_tables(
    catch: object,
    cpue: object,
    se: object,
    auxiliary: object,
    auxiliary_se: object,
    catch_cv: object,
) -> dict[str, Any]:
    """The user's tables over the catch years, under their argument names."""
    if catch is None:
        raise InputError("build_jabba needs catch: a table of years and catches, or its path.")
    catch = align.catch_table(catch)
    years = catch.iloc[:, 0].to_numpy()
    if catch.shape[1] > 2:
        warn(
            f"The {catch.shape[1] - 1} catch columns of {catch.attrs['source']} are summed as "
            f"fleets: {', '.join(catch.columns[1:])}. If they are alternatives, pick one with "
            "read_table(path, columns=[...]), or with catch_columns in the TOML file."
        )
    tables: dict[str, Any] = {"catch": catch, "catch_cv": _catch_cv(catch_cv, catch)}
    given = {("cpue", "se"): (cpue, se), ("auxiliary", "auxiliary_se"): (auxiliary, auxiliary_se)}
    for (name, se_name), (series, se) in given.items():
        if series is None and se is not None:
            raise InputError(f"{se_name} was given without {name}. Give both, or neither.")
        if series is not None:
            series = align.series_table(series, f"the {name} table", years)
        if se is not None:
            se = align.se_table(se, f"the {se_name} table", series)
        tables |= {name: series, se_name: se}
    if cpue is not None and auxiliary is not None:
        for name in tables["cpue"].columns[1:].intersection(tables["auxiliary"].columns[1:]):
            raise InputError(f"{name!r} names both an index and an auxiliary series. Rename one.")
    return tables


def _catch_cv(cv: Any, catch: pd.DataFrame) -> float | pd.DataFrame:
    """One CV for all years, or a table with one for each."""
    years = catch.iloc[:, 0].to_numpy()
    if isinstance(cv, list | tuple | np.ndarray):
        if np.shape(cv) != years.shape:
            raise InputError(f"catch_cv has {np.size(cv)} values, for {len(years)} years of catch.")
        cv = pd.DataFrame({"Year": years, "cv": cv})
    if not isinstance(cv, pd.DataFrame | pd.Series | dict | str | os.PathLike):
        return checks.number("catch_cv", cv, at_least=0)
    table = align.on_years(year_table(cv, "the catch_cv table"), years)
    where = table.attrs["source"]
    if table.shape[1] != 2:
        raise InputError(f"In {where} there must be a year column and one column of catch CVs.")
    by_year = table.iloc[:, 1].to_numpy()
    unusable = ~np.isfinite(by_year) | (by_year < 0)
    if unusable.any():
        raise InputError(
            f"In {where}, column {table.columns[1]!r} needs a CV of 0 or more in "
            f"{align.year_list(years[unusable])}."
        )
    return table
