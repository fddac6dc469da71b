"""A clean table from a file or a DataFrame."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.files import PathLike
from pyjabba.tables.clean import plain_frame, yearly_frame
from pyjabba.tables.decoding import decode, read_bytes
from pyjabba.tables.delimited import text_rows
from pyjabba.tables.frames import as_frame, frame_grid, is_clean
from pyjabba.tables.layout import to_grid
from pyjabba.tables.workbook import is_workbook, sheet_rows


@checks.suggests_arguments
def read_table(
    path: PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    year: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    by_year: bool = True,
) -> pd.DataFrame:
    """Read a table as people save it: CSV, TSV or other delimited text, or an xlsx workbook.

    The delimiter, encoding, decimal mark, header row and year column are found from the file.
    Whatever is assumed or left out, other than titles, blank rows and row numbers, is announced
    with a ``JabbaWarning``.

    Args:
        path: The file. Its content decides how it is read, not its extension.
        columns: The names of the value columns to keep, in order. Faults in the others are
            ignored. By default, every column of numbers.
        year: The name of the year column, if it is not found unaided.
        sheet: A workbook's sheet, by name or by number from 1. Needed if several hold tables.
        encoding: The encoding of a text file that is not Unicode, such as "cp1251" or "shift_jis".
        decimal: The decimal mark, "." or ",". The other is then read as a thousands separator.
        by_year: False for a table that does not have one row a year, such as fish samples. Its
            rows keep their order, and a column that is not wholly numeric is kept as text.

    Returns:
        The years (int64, ascending), then the value columns (float64, with NaN where missing),
        under their names as typed. ``attrs["source"]`` is ``path``, as a string.

    Raises:
        InputError: If the file is faulty, ambiguous or beyond a limit. The message names the place.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    source = os.fsdecode(path)
    names = None if columns is None else [str(name) for name in checks.sequence(columns)]
    _check_options(year, encoding, decimal, checks.flag("by_year", by_year))

    data = read_bytes(source)
    if is_workbook(data):
        origin, rows = sheet_rows(data, source, sheet, by_year)
    elif sheet is None:
        origin, rows = text_rows(decode(data, source, encoding), source, by_year)
    else:
        raise InputError(f"{source} is not an xlsx workbook, so it has no sheet {sheet!r}.")
    grid = to_grid(rows, origin, year, by_year)
    table = (
        yearly_frame(grid, names, year, decimal) if by_year else plain_frame(grid, names, decimal)
    )
    table.attrs["source"] = source
    return table


def _check_options(year: object, encoding: object, decimal: object, by_year: bool) -> None:
    for option, value in {"year": year, "encoding": encoding}.items():
        if not isinstance(value, str | None):
            raise InputError(f"{option} must be a name, not {value!r}.")
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if year is not None and not by_year:
        raise InputError("A table read with by_year=False has no year column: leave year out.")


def year_table(source: Any, label: str) -> pd.DataFrame:
    """What ``read_table`` gives, from a path or from a table in memory, which is left unchanged.

    ``label`` reads like "the cpue table". It names a table that has no ``attrs["source"]``.
    """
    if isinstance(source, str | os.PathLike):
        return read_table(source)
    name = str(getattr(source, "attrs", {}).get("source", label))
    frame = as_frame(source, name)
    table = frame.copy() if is_clean(frame) else yearly_frame(frame_grid(frame, name))
    table.attrs = {"source": name}
    return table
