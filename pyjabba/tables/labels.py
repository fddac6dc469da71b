"""The columns that say what a row is about: its fleet, index, flag, gear, stock or unit."""

import itertools
from collections.abc import Mapping, Sequence

from pyjabba.errors import InputError
from pyjabba.tables import vocabulary as words
from pyjabba.tables.cells import Cell, as_text, is_missing, is_text, meant_as_number
from pyjabba.tables.companions import error_kind
from pyjabba.tables.grid import Column, Grid
from pyjabba.tables.names import Words, listed, matched
from pyjabba.tables.years import to_year

_CODED = words.SERIES | words.STRATUM | words.PART_OF_YEAR | words.STOCK | words.UNIT | words.RECORD
_ALSO_VALUES = words.INDEX | words.SURVEY


def texts(column: Column) -> list[str]:
    """The label in each row. One that is written only where it changes is carried down."""
    cells = [as_text(cell) for cell in column.cells]
    if "" in cells and cells[0] and _is_merged(cells):
        for row, cell in enumerate(cells):
            cells[row] = cell or cells[row - 1]
    return cells


def _is_merged(cells: list[str]) -> bool:
    return all(a != b or not a for a, b in itertools.pairwise(cells))


def distinct(column: Column) -> list[str]:
    """A column's labels, in the order in which they appear."""
    return list(dict.fromkeys(texts(column)))


def is_named(column: Column, meaning: Words) -> bool:
    """Whether a column's name has that meaning, as "Fleet" and "FleetCode" do for a series."""
    return meaning.make_up(column.name, words.CODE)


def find_labels(columns: Sequence[Column], years_repeat: bool) -> list[Column]:
    """The columns of text, and those of numeric codes, such as Stock Synthesis's fleets."""
    text = [c for c in columns if _is_text(c, years_repeat)]
    codes = [c for c in columns if c not in text and _is_code(c, years_repeat)]
    if all(
        c in text + codes or error_kind(c.name) for c in columns
    ):  # Something must be the value.
        codes = [c for c in codes[:-1] if not _ALSO_VALUES.occur_in(c.name)]
    return [column for column in columns if column in text + codes]


def _is_text(column: Column, years_repeat: bool) -> bool:
    cells = {cell for cell in column.cells if not is_missing(cell)}
    numbers = sum(map(meant_as_number, cells))
    if years_repeat and is_named(column, _CODED) and not _ALSO_VALUES.occur_in(column.name):
        return any(map(is_text, cells))
    return bool(cells) and (numbers < len(cells) / 2 if years_repeat else not numbers)


def _is_code(column: Column, years_repeat: bool) -> bool:
    if not is_named(column, _CODED):
        return False
    if years_repeat and not _ALSO_VALUES.occur_in(column.name):
        return True
    codes = {to_year(_unsigned(cell)) for cell in column.cells}
    return len(codes) <= len(column.cells) / 3 and all(x is not None and x < 100 for x in codes)


def _unsigned(cell: Cell) -> str:
    return as_text(cell).removeprefix("-")


def column_named(grid: Grid, name: str) -> Column:
    """The column that a user's name means."""
    known = [column.name for column in grid.columns if column.name]
    name = matched(name, known, f"column of {grid.origin.name}")
    return next(column for column in grid.columns if column.name == name)


def filtered(grid: Grid, where: Mapping[str, Sequence[str]]) -> tuple[Grid, list[str]]:
    """The rows that have one of the wanted labels in each column, and clauses that say so."""
    rows, notes = list(range(len(grid.row_numbers))), []
    for name, wanted in where.items():
        column = column_named(grid, name)
        labels, what = texts(column), f"label in {column.label} of {grid.origin.name}"
        known = distinct(column)
        kept = [matched(label, known, what) for label in wanted]
        rows = [row for row in rows if labels[row] in kept]
        notes.append(f"the rows whose {column.name!r} is {listed(kept, 'or')}")
    if not rows:
        raise InputError(f"In {grid.origin.name}, nothing is among {' and '.join(notes)}.")
    return (with_rows(grid, rows) if where else grid), notes


def with_rows(grid: Grid, rows: Sequence[int]) -> Grid:
    """Some rows of a grid. Labels are carried down first, lest a row lose its own."""
    columns = []
    for column in grid.columns:
        is_label = is_named(column, _CODED) and _is_text(column, False)
        cells = texts(column) if is_label else column.cells
        columns.append(column._replace(cells=[cells[row] for row in rows]))
    return grid._replace(columns=columns, row_numbers=[grid.row_numbers[row] for row in rows])
