"""A clean table from a file or a DataFrame."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.files import PathLike


@checks.suggests_arguments
def read_table(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    year: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    by_year: bool = True,
) -> pd.DataFrame:
    """Read a delimited file, with its years first."""
    try:
        table = pd.read_csv(
            path, sep=None, engine="python", encoding=encoding or "utf-8-sig", dtype=str
        )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    for name in table:
        try:
            table[name] = table[name].astype(float)
        except ValueError:
            continue
    table.attrs["source"] = os.fspath(path)
    first = [year or table.columns[0]] if by_year else []
    if columns is not None:
        checks.known_names(columns, list(table.columns), f"column in {path}")
        table = table[[*first, *columns]]
    return year_table(table, "") if by_year else table


def year_table(source: Any, label: str) -> pd.DataFrame:
    """A clean table from a path or a DataFrame."""
    if isinstance(source, str | os.PathLike):
        return read_table(source)
    frame = pd.DataFrame(source)
    year = frame.columns[0]
    table = frame.astype(float).astype({year: "int64"}).sort_values(year, ignore_index=True)
    table.attrs = {"source": frame.attrs.get("source") or source.attrs.get("source", label)}
    return table
