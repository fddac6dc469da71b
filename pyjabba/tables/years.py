"""Finding the year column, and reading its cells."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from pyjabba import checks
from pyjabba.errors import InputError, warn
from pyjabba.tables import limits
from pyjabba.tables.cells import Cell, is_missing, quoted, to_number
from pyjabba.tables.grid import Column, Grid

_YEAR_WORDS = {
    *("year", "years", "yr", "yrs", "yyyy", "yearc", "ano", "anos", "anio", "anno", "annee"),
    *("annees", "jahr", "jaar", "aar", "vuosi", "rok", "tahun", "год", "年", "年度", "年份"),
}
# These might also name a fleet or an amount, so they count only over cells that are years.
_TIME_WORDS = {"time", "t", "y", "yy", "an", "ar", "season", "date", "period", "fy"}
_ROW_NAME = re.compile(
    r"|Unnamed: [\d.]+|\.\.\.\d+|X(\.\d+)?|index|level_0|(?i:row[._ ]?(names?)?|id|no\.?|obs|#)"
)
_DATE = re.compile(r"(\d{4})([-/])\d\d?\2\d\d?(?:[ T][\d:.+Z]+)?|\d\d?([-/.])\d\d?\3(\d{4})")


@functools.lru_cache(maxsize=4096)
def _words(name: str) -> tuple[str, ...]:
    """The words of a name, without case, accents or a bracketed remark."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=.)[(\[].*", "", name[:100]).casefold())
    return tuple(
        re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))
    )


def is_year_name(name: Cell) -> bool:
    """Whether a name means "year" and nothing else."""
    return isinstance(name, str) and " ".join(_words(name)) in _YEAR_WORDS


def mentions_year(name: str) -> bool:
    """Whether a name, such as "Fishing year", has a word that means "year"."""
    return not _YEAR_WORDS.isdisjoint(_words(name))


def may_name_rows(name: str) -> bool:
    """Whether a name is one that R, pandas or people give to a column of row numbers."""
    return bool(_ROW_NAME.fullmatch(name))


def to_year(cell: Cell) -> int | None:
    """The year in a cell that holds a whole number or a date, or else None."""
    if isinstance(cell, str) and (date := _DATE.fullmatch(cell)):
        return int(date[1] or date[4])
    # A number format may have turned 2001 into "2,001" or "2001,0".
    for decimal in ".,":
        number = to_number(cell, decimal)
        if number is not None and number.is_integer() and 0 <= number <= 9999:
            return int(number)
    return None


def _distinct_years(cells: Sequence[Cell]) -> list[int]:
    """The sorted years of a column. A few faults are let through, to be reported as such."""
    years = [to_year(cell) for cell in cells if not is_missing(cell)]
    found = [year for year in years if year is not None]
    return sorted(set(found)) if len(found) > 0.7 * len(years) else []


def are_calendar_years(cells: Sequence[Cell]) -> bool:
    """Whether cells are plausible years, and closer together than catches would be."""
    years = _distinct_years(cells)
    if not years or years[0] < 1500 or years[-1] > 2200:
        return False
    return years[-1] - years[0] <= 5 * len(years) and len(years) >= min(2, len(cells))


def are_consecutive(cells: Sequence[Cell]) -> bool:
    """Whether cells count up in ones, in any order."""
    years = _distinct_years(cells)
    return bool(years) and len(cells) == len(years) == years[-1] - years[0] + 1


def find_year_column(grid: Grid, asked: str | None) -> Column:
    """The column asked for, or else the one named as years, or else the one that holds them."""
    source = grid.origin.name
    if asked is not None:
        checks.known_names([asked], [c.name for c in grid.columns if c.name], f"column of {source}")
    named = [
        c for c in grid.columns if (is_year_name(c.name) if asked is None else c.name == asked)
    ]
    if named:
        return _only(named, source)
    return _by_content(grid.columns, source)


def _by_content(columns: list[Column], source: str) -> Column:
    calendar = [column for column in columns if are_calendar_years(column.cells)]
    hinted = [column for column in calendar if _suggests_time(column.name)]
    if hinted:
        return _only(hinted, source)
    if columns and columns[0] in calendar:
        return columns[0]
    if calendar:
        return _assumed(_only(calendar, source), source)
    if counters := [c for c in columns if _suggests_time(c.name) and are_consecutive(c.cells)]:
        return _only(counters, source)
    # R takes the first column, whose years may be 1, 2, 3...
    first = next((column for column in columns if not may_name_rows(column.name)), None)
    if first is not None and (years := _distinct_years(first.cells)):
        if are_consecutive(first.cells) or _suggests_time(first.name):
            return first
        if years == [to_year(cell) for cell in first.cells] and years[-1] <= 5 * len(years):
            return _assumed(first, source)
    if are_calendar_years([column.name for column in columns[1:]]):
        raise InputError(f"In {source}, the years run across. Transpose it to one row a year.")
    names = ", ".join(quoted(column.name) for column in columns[:10])
    raise InputError(
        f"Cannot find the years in {source}, whose columns are {names}. "
        "Call the year column 'Year', or name it with the year option."
    )


def _suggests_time(name: str) -> bool:
    return mentions_year(name) or " ".join(_words(name)) in _TIME_WORDS


def _assumed(column: Column, source: str) -> Column:
    warn(f"In {source}, {column.label} was taken for the years. Call it 'Year' to confirm that.")
    return column


def _only(candidates: list[Column], source: str) -> Column:
    first, *others = candidates
    for other in others:
        if list(map(to_year, other.cells)) != list(map(to_year, first.cells)):
            raise InputError(
                f"In {source}, both {first.label} and {other.label} could be the years, and they "
                "differ. Keep one, or name one with the year option."
            )
    return first


def read_years(grid: Grid, column: Column, values: list[Column]) -> dict[int, int]:
    """The position of each year's row, by ascending year. Rows that hold nothing are left out."""
    origin = grid.origin
    rows: dict[int, int] = {}
    for row, (number, cell) in enumerate(zip(grid.row_numbers, column.cells, strict=True)):
        year = to_year(cell)
        if is_missing(cell):
            if all(is_missing(other.cells[row]) for other in values):
                continue
            raise InputError(
                f"In {origin.name}, {origin.row(number)} has values but no year in "
                f"{column.label}. Give its year, or delete it if it is a total."
            )
        if year is None:
            raise InputError(
                f"In {origin.name}, {column.label} has {quoted(cell)} on {origin.row(number)}, "
                "which is not a year. Write one whole number, such as 1998."
            )
        if year in rows:
            raise _repeated(grid, column, year, rows[year], row)
        rows[year] = row
    if not rows:
        raise InputError(f"There are no years in {column.label} of {origin.name}.")
    check_span(min(rows), max(rows), origin.name)
    return dict(sorted(rows.items()))


def _repeated(grid: Grid, column: Column, year: int, *rows: int) -> InputError:
    places = " and ".join(grid.origin.row(grid.row_numbers[row]) for row in rows)
    is_long = sum(count > 1 for count in Counter(column.cells).values()) > 1
    cure = ", with a column for each fleet or index" if is_long else ""
    return InputError(
        f"In {grid.origin.name}, the year {year} is repeated in {column.label}, on {places}. "
        f"Give each year one row{cure}."
    )


def check_span(first: int, last: int, source: str) -> None:
    """Refuse more years than the limit, as a mistyped year may give."""
    if last - first >= limits.MAX_YEARS:
        raise InputError(
            f"In {source}, the years run from {first} to {last}, but the limit is "
            f"{limits.MAX_YEARS:,} years. Check the first and the last."
        )
