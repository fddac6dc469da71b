"""The ``[data]`` table of a TOML file: which files and columns to read."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from pyjabba import checks
from pyjabba.config.document import checked_table
from pyjabba.errors import InputError
from pyjabba.tables.read import read_table

TABLES = ("catch", "cpue", "se", "auxiliary", "auxiliary_se", "catch_cv")

#: Each applies to every table, or as in "cpue_sheet" to one.
_OPTIONS = ("year", "sheet", "encoding", "decimal")


def data_keys(tables: Collection[str] = TABLES) -> list[str]:
    """Every key that ``[data]`` may hold."""
    own = [f"{name}_{option}" for name in tables for option in ("columns", "missing", *_OPTIONS)]
    return ["file", *tables, *_OPTIONS, *own]


def read_data(
    section: object, folder: Path, tables: Collection[str] = TABLES
) -> dict[str, pd.DataFrame]:
    """The tables that the section names. Paths are taken from ``folder``."""
    keys = checked_table(section, "data", data_keys(tables))
    named = [n for n in tables if keys.keys() & {n, f"{n}_columns", f"{n}_sheet"}]
    if "catch" not in named:
        raise InputError(
            '[data] must name the catch: catch = "catch.csv", or file = "data.csv" with '
            'catch_columns = ["Catch"].'
        )
    return {name: _read(name, keys, folder) for name in named}


def _read(name: str, keys: dict[str, Any], folder: Path) -> pd.DataFrame:
    file = keys.get(name, keys.get("file"))
    if not isinstance(file, str):
        raise InputError(f'[data] needs a file for {name}, as in {name} = "{name}.csv".')
    options: dict[str, Any] = {x: keys.get(f"{name}_{x}", keys.get(x)) for x in _OPTIONS}
    table = read_table(
        folder / Path(file).expanduser(), columns=keys.get(f"{name}_columns"), **options
    )
    for code in checks.sequence(keys.get(f"{name}_missing", [])):
        values = table.iloc[:, 1:]
        table.iloc[:, 1:] = values.mask(values == checks.number(f"{name}_missing in [data]", code))
    return table
