"""Finding the row of column names, below any titles."""

import re
import statistics
from collections.abc import Callable
from typing import NamedTuple

from pyjabba.errors import InputError
from pyjabba.tables.cells import Cell, as_text, is_number, is_text
from pyjabba.tables.grid import Origin, Row
from pyjabba.tables.names import spelling_of
from pyjabba.tables.years import are_calendar_years, is_year_name, to_year

_SEARCH_ROWS = 200


class Header(NamedTuple):
    """Which of the rows holds the names, and which of its cells, if any, names the years."""

    row: int
    year: int | None = None


def find_header(rows: list[Row], origin: Origin, year: str | None, by_year: bool) -> Header:
    """The row that names the years, or else the row of words that heads the table."""
    if not rows:
        raise InputError(f"{origin.name} is empty.")
    top = rows[:_SEARCH_ROWS]
    names_years = is_year_name if year is None else lambda x: bool(spelling_of(year, [as_text(x)]))
    header = (_by_year_name(top, names_years) if by_year else None) or _by_shape(top)
    if header is None:
        raise InputError(
            f"Cannot find a row of column names in {origin.name}, which starts with "
            f"{rows[0].excerpt}. Put a name above each column, as in 'Year,Catch'."
        )
    return header


def _by_year_name(rows: list[Row], names_years: Callable[[Cell], bool]) -> Header | None:
    found: Header | None = None
    for index, row in enumerate(rows):
        if found is not None and starts_with_digit(row.at(found.year or 0)):
            break
        position = next((i for i, cell in enumerate(row.cells) if names_years(cell)), None)
        if position is not None and (found is None or not _gives_units(row, rows[found.row])):
            found = Header(index, position)
    return found


def _gives_units(row: Row, above: Row) -> bool:
    """Whether "yr, t" follows "Year, Catch", rather than the names following "Year, 2024"."""
    return (
        row.number == above.number + 1
        and len(row.filled) <= len(set(above.filled))
        and _is_words(above)
    )


def _by_shape(rows: list[Row]) -> Header | None:
    width = statistics.median_high(row.extent for row in rows)
    found: int | None = None
    for index, row in enumerate(rows):
        # R leaves the name of its row names out, so a header may be one cell short.
        if _is_words(row) and row.extent >= max(width - 1, min(width, 2)):
            after_gap = index > 0 and row.number > rows[index - 1].number + 1
            if found is None or after_gap or _is_title(rows[found], row):
                found = index
        elif _is_data(row, width) and (found is not None or sum(map(is_number, row.cells)) > 1):
            break
    if found is not None:
        return Header(found)
    # Names may be numbers, as fleets often are, if something tells them from the data.
    if len(rows) < 2 or is_number(rows[0].at(0)):
        return None
    numbered = [as_text(cell) for cell in rows[0].cells[1:]] == [str(n) for n in range(1, width)]
    if (
        is_number(rows[1].at(0))
        or (numbered and width > 2)
        or are_calendar_years(rows[0].cells[1:])
    ):
        return Header(0)
    return None


def _is_title(row: Row, below: Row) -> bool:
    """Whether a row of words is a title or comment over the names, rather than the names."""
    is_comment = as_text(row.at(0)).startswith("# ")
    return is_comment or len(row.filled) < max(len(below.filled), 2)


def _is_words(row: Row) -> bool:
    return all(is_text(cell) and to_year(cell) is None for cell in row.filled)


def _is_data(row: Row, width: int) -> bool:
    """Whether a row is more than an export detail such as "Rows, 40"."""
    is_keyed = is_number(row.at(0)) or to_year(row.at(0)) is not None
    return is_keyed or (width > 2 and len(row.cells) >= width and row.extent > 2)


def starts_with_digit(cell: Cell) -> bool:
    """Whether a cell is, or was meant to be, a year or date."""
    return bool(re.match(r"\d", as_text(cell))) or to_year(cell) is not None
