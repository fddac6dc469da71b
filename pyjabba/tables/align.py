"""Checking catch, index and standard-error tables, and joining them on year."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyjabba.errors import InputError, warn
from pyjabba.tables.limits import MAX_SERIES, MAX_YEARS
from pyjabba.tables.read import year_table

#: What R JABBA takes for a missing standard error.
MISSING_SE = 0.09

Years = NDArray[np.int64]

_GAP = "To mark a gap, leave the cell empty or write NA."
_SE_AFFIX = re.compile(r"^(log)?(se|cv|sd)|(log)?(se|cv|sd)$")


def catch_table(source: Any) -> pd.DataFrame:
    """A catch table that has a usable catch in every column of every year."""
    table = _limited(year_table(source, "the catch table"), "catch columns")
    years = table.iloc[:, 0].to_numpy()
    where = table.attrs["source"]
    if not 2 <= years[-1] - years[0] + 1 <= MAX_YEARS:
        raise InputError(
            f"In {where} the years run from {years[0]} to {years[-1]}, but a model needs at "
            f"least 2 years and the limit is {MAX_YEARS:,}. Check the first and the last year."
        )
    absent = np.setdiff1d(np.arange(years[0], years[-1] + 1), years)
    if absent.size:
        raise InputError(
            f"In {where} there is no row for {year_list(absent)}. Every year needs a catch; "
            "write 0 for a year without fishing."
        )
    values = _values(table)
    cure = "Write 0 where nothing was caught"
    cure += ", or pick the columns to use." if values.shape[1] > 1 else "."
    _refuse(table, np.isnan(values), "has no catch", cure)
    _refuse(table, (values < 0) | np.isinf(values), "has a catch of {}", "Catch must be 0 or more.")
    if not values.any():
        raise InputError(f"In {where} every catch is 0, so the stock's size cannot be estimated.")
    return table


def series_table(source: Any, label: str, years: Years) -> pd.DataFrame:
    """Indices or auxiliary series over the catch years, with NaN for gaps."""
    table = _limited(year_table(source, label), "series")
    values = _values(table)
    _refuse(
        table,
        (values <= 0) | np.isinf(values),
        "is {}",
        f"The model takes logs, so values must be positive. {_GAP}",
    )
    outside = ~np.isin(table.iloc[:, 0].to_numpy(), years)
    _refuse(
        table,
        ~np.isnan(values) & outside[:, None],
        "has a value",
        f"The catches run from {years[0]} to {years[-1]}: extend them, or remove those values.",
    )
    for name in table.columns[1:][np.isnan(values).all(axis=0)]:
        raise InputError(
            f"In {table.attrs['source']}, column {name!r} has no data. Remove the column, or "
            "pick the columns to use."
        )
    return on_years(table, years)


def se_table(source: Any, label: str, series: pd.DataFrame) -> pd.DataFrame:
    """Standard errors with the rows, columns and names of ``series``, and NaN where none is."""
    given = on_years(year_table(source, label), series.iloc[:, 0].to_numpy())
    pairs = _pair_columns(given, series)
    values = _values(given.reindex(columns=[given.columns[0], *pairs]))
    observed = ~np.isnan(_values(series))
    own_names = [own or name for own, name in zip(pairs, series.columns[1:], strict=True)]
    table = _frame(given, given.iloc[:, 0].to_numpy(), values, own_names)
    invalid = (values < 0) | np.isinf(values)
    _refuse(table, invalid & observed, "is {}", f"A standard error cannot be negative. {_GAP}")
    values = np.where(invalid, np.nan, values)
    _warn_of_doubtful_se(table, observed)
    return _frame(given, given.iloc[:, 0].to_numpy(), values, list(series.columns[1:]))


def on_years(table: pd.DataFrame, years: Years) -> pd.DataFrame:
    """The table with exactly these years as its rows; a year that it lacks is all NaN."""
    rows = pd.Index(table.iloc[:, 0]).get_indexer(years)
    values = np.where(rows[:, None] >= 0, _values(table)[rows], np.nan)
    return _frame(table, years, values, list(table.columns[1:]))


def year_list(years: Iterable[int], most: int = 6) -> str:
    """Years as text, with runs joined: "1990 to 1993, 1998"."""
    ordered = np.unique(list(years))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    texts = [f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    return ", ".join(texts[:most]) + (" and later years" if len(texts) > most else "")


def _pair_columns(se: pd.DataFrame, series: pd.DataFrame) -> list[str | None]:
    """For each series, the name of its column in ``se``, or None if it has none."""
    offered, wanted = list(se.columns[1:]), list(series.columns[1:])
    pairs = [_column_for(name, offered, wanted) for name in wanted]
    unused = [name for name in offered if name not in pairs]
    if None not in pairs or not unused:
        return pairs
    where, others = se.attrs["source"], series.attrs["source"]
    if len(offered) == len(wanted) and all(
        found in (None, name) for found, name in zip(pairs, offered, strict=True)
    ):
        listed = ", ".join(f"{a!r} for {b!r}" for a, b in zip(offered, wanted, strict=True))
        warn(f"The names in {where} and {others} differ, so they are paired by position: {listed}.")
        return offered
    unmatched = [name for name, found in zip(wanted, pairs, strict=True) if found is None]
    raise InputError(
        f"Cannot pair the {len(offered)} columns of {where} with the {len(wanted)} of {others}: "
        f"no column is named after {unmatched[0]!r}, and {unused[0]!r} names no series. Give the "
        "columns the same names, or pick the same number of each, in the same order."
    )


def _column_for(name: str, offered: list[str], wanted: list[str]) -> str | None:
    """The column with this name, or else the only one that is named like "se_NAME"."""
    if name in offered:
        return name
    key = _letters(name)
    if sum(_letters(other) == key for other in wanted) > 1:
        return None
    similar = [
        column
        for column in offered
        if column not in wanted and key in (_letters(column), *_without_affix(_letters(column)))
    ]
    return similar[0] if len(similar) == 1 else None


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _without_affix(name: str) -> list[str]:
    return [name[: found.start()] + name[found.end() :] for found in _SE_AFFIX.finditer(name)]


def _warn_of_doubtful_se(table: pd.DataFrame, observed: NDArray[np.bool_]) -> None:
    years, where = table.iloc[:, 0].to_numpy(), table.attrs["source"]
    for name, se, seen in zip(table.columns[1:], _values(table).T, observed.T, strict=True):
        missing = seen & np.isnan(se)
        if missing.any():
            warn(
                f"In {where}, {name!r} has no standard error in {year_list(years[missing])}; "
                f"{MISSING_SE} is used, as in R JABBA."
            )
        given = se[seen & ~missing]
        if given.size and (np.median(given) > 1 or given.max() > 3):
            warn(
                f"In {where}, {name!r} reaches {given.max():.3g}. Standard errors must be on the "
                "log scale (close to a CV); if these are not, divide them by the index."
            )


def _limited(table: pd.DataFrame, what: str) -> pd.DataFrame:
    count = table.shape[1] - 1
    if table.empty or not 1 <= count <= MAX_SERIES:
        raise InputError(
            f"In {table.attrs['source']} there are {count} {what} and {len(table)} years. It needs "
            f"a year column and at least one more, and the limit is {MAX_SERIES}."
        )
    return table


def _refuse(table: pd.DataFrame, faulty: NDArray[np.bool_], fault: str, cure: str) -> None:
    """Raise for the first column with a faulty cell. ``fault`` may hold {} for the value."""
    if not faulty.any():
        return
    column = int(np.argmax(faulty.any(axis=0)))
    values = _values(table)[faulty[:, column], column]
    years = table.iloc[:, 0].to_numpy()[faulty[:, column]]
    if "{}" in fault:
        years = years[values == values[0]]
    raise InputError(
        f"In {table.attrs['source']}, column {table.columns[column + 1]!r} "
        f"{fault.format(f'{values[0]:g}')} in {year_list(years)}. {cure}"
    )


def _values(table: pd.DataFrame) -> NDArray[np.float64]:
    return table.to_numpy(dtype=float)[:, 1:]


def _frame(like: pd.DataFrame, years: Years, values: Any, names: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(values, columns=names)
    table.insert(0, like.columns[0], years, allow_duplicates=True)
    table.attrs["source"] = like.attrs["source"]
    return table
