"""Reading a file or a DataFrame into a clean table of years and numbers."""

import os
import re
from collections.abc import Mapping, Sequence

import pandas as pd

from pyjabba.base import InputError, PathLike, checks, warn
from pyjabba.tables import vocabulary
from pyjabba.tables.columns import (
    filtered,
    find_labels,
    plain_frame,
    spare_columns,
    without_codes,
    yearly_frame,
)
from pyjabba.tables.companions import SCALES
from pyjabba.tables.formats import decode, is_workbook, read_bytes, sheet_rows, text_rows
from pyjabba.tables.grid import Grid, Options, Reading, Table, as_text, is_number
from pyjabba.tables.layout import as_frame, frame_grid, is_clean, to_grid
from pyjabba.tables.long import long_labels, pivoted, series_units
from pyjabba.tables.vocabulary import Words
from pyjabba.tables.years import announce_remarks, find_year_column, split_season, to_year

_Labels = str | float | Sequence[str | float]

#: The names by which a workbook's sheet is found for a table, when none is asked for.
_SHEETS = {
    "the catch table": vocabulary.CATCH,
    "the cpue table": vocabulary.INDEX,
    "the se table": vocabulary.SE | vocabulary.CV | vocabulary.LOG_SE,
}


@checks.suggests_arguments
def read_table(
    path: PathLike | pd.DataFrame,
    *,
    columns: str | Sequence[str] | None = None,
    year: str | None = None,
    series: str | Sequence[str] | None = None,
    where: Mapping[str, _Labels] | None = None,
    error_scale: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    by_year: bool = True,
) -> pd.DataFrame:
    """Read a table from a text file or from an .xlsx, .xls or .ods workbook.

    The table may have a row for each year, a row for each year and series (a long table), or the
    years across the top (a wide table). The delimiter, encoding, decimal mark, header row and year
    column are found from the file. Names of columns, sheets and labels match whatever their case,
    accents, spacing and punctuation, unless two names would then be the same.

    Titles, blank rows and row numbers are left out silently. Anything else that is left out or
    assumed gives a ``JabbaWarning``: for example a row of units, a comment, a total below the data,
    a column of text, or a line with too few cells. A repeated year or name is an error, and so is
    text such as "12 t" or "#DIV/0!" among numbers.

    A missing value is a blank cell, NA, N/A, NaN, #N/A, null, none, missing, no data, n.d., s/d, a
    question mark, dots or a dash. 0 and -999 are read as numbers.

    In a workbook, hidden and filtered rows are read, and a formula gives its saved result. A
    formula that failed or has no saved result is an error in .xlsx, but may read as a blank in .xls
    and .ods. A number with a raised footnote mark is an error in .xlsx and .ods. In .xls such a
    mark cannot be told from a digit, so numbers that are stored as text give a warning.

    Args:
        path: The file, or a DataFrame. The content of a file decides how it is read, and its
            extension does not. Text may be separated by commas, semicolons, tabs, vertical bars or
            spaces, and may start with Excel's ``sep=`` line.
        columns: The names of the value columns to keep, in order. Faults in the other columns are
            ignored, and a model uses these columns without questioning them. In a long or wide
            table, the names may also be those of series. By default every column of numbers is
            kept.
        year: The name of the year column. By default it is the column called Year, Yr, Año, Jahr or
            the like, or else one that holds calendar years, or else one that counts 1, 2, 3 and
            either comes first or has a name such as Time. A date gives its year, and marks such as
            those in "1998*", "1998 (prov.)" and R's "X1998" are ignored. Two-digit years may not
            cross 2000.
        series: The column or columns whose labels name the series of a long table. By default it is
            a column such as Fleet, Index or Survey. Without such a column, each combination of
            gear, flag, area and so on is a series. Series keep the order in which they first
            appear, and catches that share a year and a series are added up.
        where: The rows to keep, as in ``{"Species": "BET", "Stock": ["ATE", "ATW"]}``.
        error_scale: The scale of the table's standard errors or CVs: "log", "natural" (the scale of
            their series) or "percent". They are converted when a model is built, and not by this
            function.
        sheet: A workbook's sheet, by name or by number from 1. It is needed if several visible
            sheets hold numbers. A model that is given a workbook's path finds a sheet named like
            "catch", "cpue" or "se" by itself.
        encoding: The encoding of a text file that is not Unicode, such as "cp1251" or "shift_jis".
            By default such a file is read as cp1252, with a warning.
        decimal: The decimal mark, "." or ",". The other mark then separates thousands, as a space
            or an apostrophe always may. By default the other numbers in the column, or else in the
            table, settle how to read 1.234 or 1,234. If they do not, the point is the decimal mark,
            except in a file with semicolons, where the comma is. A number with the other mark is
            then an error.
        by_year: False for a table that is not by year, such as samples of fish. Its rows keep their
            order, and a column that is not wholly numeric stays text. Numbers in a mostly numeric
            column of text are rewritten so that ``pandas.to_numeric`` can read them. A row of units
            is left out only if the units are in brackets, as in "(cm)".

    Returns:
        A DataFrame with the years first (int64, ascending), and then the value columns (float64,
        with NaN for a missing value) under their names as typed. Its ``attrs["source"]`` is
        ``path``, as a string.

    Raises:
        InputError: If the file is faulty, ambiguous or beyond a limit. The message names the place.

    Example:
        >>> survey = jb.read_table("cpue.csv", columns=["Survey"])
        >>> list(survey.columns)
        ['Year', 'Survey']
    """
    if not isinstance(path, str | os.PathLike | pd.DataFrame):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    for option, value in {"year": year, "encoding": encoding}.items():
        if not isinstance(value, str | None):
            raise InputError(f"{option} must be a name, not {value!r}.")
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if not checks.flag("by_year", by_year) and (year, series) != (None, None):
        raise InputError(
            "A table read with by_year=False has no year column: leave year and series out."
        )
    options = Options(_names(columns), year, decimal, _names(series), _conditions(where))
    if isinstance(path, pd.DataFrame):
        grid = frame_grid(path, str(path.attrs.get("source", "the table")))
    else:
        grid = _file_grid(path, sheet, encoding, year, by_year)
    if not by_year:
        table = plain_frame(filtered(grid, options.where)[0], options.columns, decimal)
        table.attrs["source"] = _source(path, grid)
        return table
    scale = "" if error_scale is None else checks.choice("error_scale", error_scale, SCALES)
    return _by_year(grid, options, _source(path, grid), Reading(error_scale=scale))


def year_table(source: Table, label: str) -> pd.DataFrame:
    """What ``read_table`` gives, from a path or from a table in memory, which is left unchanged.

    ``label`` reads like "the cpue table". It names a table that has no ``attrs["source"]``.
    """
    if isinstance(source, int | float) or (isinstance(source, str) and is_number_text(source)):
        raise InputError(f"Give {label} as a table or its path, not as the number {source!r}.")
    if isinstance(source, str | os.PathLike):
        grid = _file_grid(source, usual_sheet=_SHEETS.get(label))
        return _by_year(grid, Options(), _source(source, grid), Reading())
    name = str(getattr(source, "attrs", {}).get("source", label))
    frame = as_frame(source, name)
    if not is_clean(frame):
        return _by_year(frame_grid(frame, name), Options(), name, Reading.of(frame))
    table = frame.copy()
    table.attrs = {"source": name}
    return Reading.of(frame).attach(table)


def is_number_text(text: str) -> bool:
    """Whether text is a number, perhaps in percent, rather than the name of a file."""
    return is_number(text.strip().rstrip("% ")) and not os.path.isfile(text)  # noqa: PTH113


def _names(given: _Labels | None) -> list[str] | None:
    if given is None:
        return None
    return [as_text(x) if isinstance(x, float) else str(x) for x in checks.sequence(given)]


def _conditions(where: Mapping[str, _Labels] | None) -> dict[str, list[str]]:
    if not isinstance(where, Mapping | None):
        raise InputError(f'where must look like {{"Species": "BET"}}, not {where!r}.')
    return {str(name): _names(labels) or [] for name, labels in (where or {}).items()}


def _file_grid(
    path: PathLike,
    sheet: str | int | None = None,
    encoding: str | None = None,
    year: str | None = None,
    by_year: bool = True,
    usual_sheet: Words | None = None,
) -> Grid:
    source = os.fsdecode(path)
    data = read_bytes(source)
    if is_workbook(data):
        origin, rows = sheet_rows(data, source, sheet, usual_sheet)
    elif sheet is None:
        origin, rows = text_rows(decode(data, source, encoding), source)
    else:
        raise InputError(f"{source} is not a workbook, so it has no sheet {sheet!r}.")
    return to_grid(rows, origin, year, by_year)


def _source(path: PathLike | pd.DataFrame, grid: Grid) -> str:
    return grid.origin.name if isinstance(path, pd.DataFrame) else os.fsdecode(path)


def _by_year(grid: Grid, options: Options, source: str, reading: Reading) -> pd.DataFrame:
    grid, kept = filtered(grid, options.where)
    sheet = grid.origin.name.removeprefix(source).strip(" ()")
    reading.notes += [*filter(None, [sheet]), *(f"only {rows}" for rows in kept)]
    year = find_year_column(grid, None if grid.across else options.year)
    if season := split_season(year.cells):
        rule = f"a split season counts as its first year, so {season!r} is {to_year(season)}"
        warn(f"In {grid.origin.name}, {rule}. Check that the other tables agree.")
        reading.notes.append(rule)
    announce_remarks(grid, year)
    labels = long_labels(grid, year, options, reading)
    if unit := vocabulary.stated_unit(re.sub(r"(?i)\w+ ?/ ?\w+|numbers? of", "", grid.title)):
        reading.units[""] = unit
    if labels is None:
        remarks = find_labels(spare_columns(grid, year), years_repeat=False)
        series_units(grid, remarks, pd.Series("", range(len(year.cells))))
        table = yearly_frame(
            grid if options.columns else without_codes(grid, year), year, options, reading
        )
    else:
        table = pivoted(grid, year, labels, options, reading)
    table.attrs["source"] = source
    return reading.attach(table)
