"""Which columns of a table hold its values."""

import re
from collections import Counter

from pyjabba.errors import InputError, warn
from pyjabba.tables.cells import is_missing, is_number, is_text, meant_as_number
from pyjabba.tables.grid import Column, Grid
from pyjabba.tables.names import matched
from pyjabba.tables.years import are_consecutive, may_name_rows, mentions_year, to_year

_NOTES = re.compile(r"(note|comment|remark|source)s?", re.IGNORECASE)
_NO_NAME = re.compile(r"|Unnamed: [\d.]+|\.\.\.\d+")


def picked_columns(grid: Grid, names: list[str], year: Column | None) -> list[Column]:
    """The columns asked for, in that order. The years come anyway, so naming them is harmless."""
    source = grid.origin.name
    known = [column.name for column in grid.columns if column.name]
    names = [matched(name, known, f"column of {source}") for name in names]
    if repeated := _repeated(names):
        raise InputError(f"The columns chosen from {source} list {repeated!r} twice.")
    wanted = [name for name in names if year is None or name != year.name]
    return _distinct([c for name in wanted for c in grid.columns if c.name == name], source)


def value_columns(grid: Grid, year: Column | None) -> list[Column]:
    """All the columns but the years and row names; a table by year loses its text too."""
    source = grid.origin.name
    kept, dropped = [], []
    for column in _after_row_names(grid):
        if column is year or _is_unused(column):
            continue
        if _is_words(column) and (year is not None or not column.name):
            dropped.append(f"{column.label}, which holds text")
        elif year is not None and _repeats_years(column, year):
            dropped.append(f"{column.label}, which repeats the years")
        elif not column.name:
            raise InputError(
                f"In {source}, {column.label} has numbers but no name. Name it or delete it, "
                "or choose the others with the columns option."
            )
        else:
            kept.append(column)
    _distinct(kept if year is None else [year, *kept], source)
    if dropped:
        warn(f"In {source}, left out {', and '.join(dropped)}.")
    return kept


def spare_columns(grid: Grid, year: Column) -> list[Column]:
    """The columns that could be labels or values: not years, row names or empty margins."""
    return [
        column
        for column in _after_row_names(grid)
        if column is not year and not _is_unused(column) and not _repeats_years(column, year)
    ]


def _after_row_names(grid: Grid) -> list[Column]:
    """Row names come first, though a table that was saved twice has two sets."""
    start = 0
    while start < len(grid.columns) - 1 and _names_rows(grid.columns[start]):
        start += 1
    return grid.columns[start:]


def _names_rows(column: Column) -> bool:
    """Whether a column numbers the rows. A subset saved by R or pandas has gaps in its numbers."""
    if not may_name_rows(column.name):
        return False
    if not _NO_NAME.fullmatch(column.name):
        return are_consecutive(column.cells)
    numbers = [cell for cell in column.cells if is_number(cell)]
    whole = all(re.fullmatch(r"\d+(\.0)?", str(cell)) for cell in numbers)
    return whole and len(set(numbers)) == len(column.cells)


def _is_unused(column: Column) -> bool:
    """An empty index is a fault for the caller to report, but an empty margin is not."""
    is_margin = _NOTES.fullmatch(column.name) or _NO_NAME.fullmatch(column.name)
    return bool(is_margin) and all(map(is_missing, column.cells))


def _is_words(column: Column) -> bool:
    """One number is enough to make a column numeric: a sparse index must not vanish."""
    return not any(map(meant_as_number, column.cells)) and any(map(is_text, column.cells))


def _repeats_years(column: Column, year: Column) -> bool:
    return mentions_year(column.name) and all(
        to_year(cell) == to_year(other)
        for cell, other in zip(column.cells, year.cells, strict=True)
    )


def _distinct(columns: list[Column], source: str) -> list[Column]:
    if repeated := _repeated([column.name for column in columns]):
        raise InputError(
            f"In {source}, more than one column is called {repeated!r}. Give each its own name."
        )
    return columns


def _repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)
