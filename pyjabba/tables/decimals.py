"""Whether a table's decimal mark is the point or the comma."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from pyjabba.errors import InputError, warn
from pyjabba.tables.cells import as_text, quoted, to_number
from pyjabba.tables.grid import Column, Grid

_OTHER = {".": ",", ",": "."}


class _Marked(NamedTuple):
    """A number whose reading depends on the decimal mark, with each mark that can read it."""

    column: Column
    row: int
    text: str
    marks: str


def find_decimal(grid: Grid, wanted: list[Column]) -> str:
    """The decimal mark of the wanted columns, or else of the others if those leave it open.

    Only a number like 1.234 or 1,234 can be read both ways, a thousandfold apart.
    """
    numbers = list(_marked_numbers(wanted))
    votes = Counter(number.marks for number in numbers if len(number.marks) == 1)
    unclear = [number for number in numbers if len(number.marks) == 2]
    if unclear and not votes:
        others = {n.marks for n in _marked_numbers(grid.columns) if len(n.marks) == 1}
        if len(others) != 1:
            return _customary_mark(grid, unclear)
        votes.update(others)
    decimal = max(".,", key=lambda mark: votes[mark])
    _announce_thousands(grid, numbers, decimal)
    return decimal


def _marked_numbers(columns: list[Column]) -> Iterator[_Marked]:
    for column in columns:
        for row, cell in enumerate(column.cells):
            if isinstance(cell, str):
                point, comma = to_number(cell, "."), to_number(cell, ",")
                if point != comma:
                    marks = "." * (point is not None) + "," * (comma is not None)
                    yield _Marked(column, row, cell, marks)


def _customary_mark(grid: Grid, unclear: list[_Marked]) -> str:
    """The mark that goes with the delimiter, provided that the table uses no other."""
    origin = grid.origin
    decimal = "," if origin.delimiter == ";" else "."
    for number in unclear:
        if decimal not in number.text:
            readings = " or ".join(_reading(number, mark) for mark in ".,")
            cure = (
                "Set decimal to '.' or ',', whichever is the file's decimal mark."
                if origin.is_file
                else "Convert the column to numbers."
            )
            raise InputError(f"{_place(grid, number)}, which could be {readings}. {cure}")
    if origin.is_file and origin.delimiter not in (",", " "):
        _announce(grid, unclear[0], decimal)
    return decimal


def _announce_thousands(grid: Grid, numbers: list[_Marked], decimal: str) -> None:
    """Unless its column has the likes of 1,234.5, a 1,234 may be a slip for 1.234."""
    grouped = [number for number in numbers if _OTHER[decimal] in number.text]
    settled = {number.column.position for number in grouped if number.marks == decimal}
    for number in grouped:
        if len(number.marks) == 2 and number.column.position not in settled:
            _announce(grid, number, decimal)
            settled.add(number.column.position)


def _announce(grid: Grid, number: _Marked, decimal: str) -> None:
    warn(
        f"{_place(grid, number)}, which was read as {_reading(number, decimal)} rather than "
        f"{_reading(number, _OTHER[decimal])}. If that is right, set decimal={decimal!r} to say so."
    )


def _reading(number: _Marked, decimal: str) -> str:
    return as_text(to_number(number.text, decimal) or 0.0)


def _place(grid: Grid, number: _Marked) -> str:
    row = grid.origin.row(grid.row_numbers[number.row])
    return f"In {grid.origin.name}, {number.column.label} has {quoted(number.text)} on {row}"
