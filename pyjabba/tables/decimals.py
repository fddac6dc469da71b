"""Whether a table's decimal mark is the point or the comma."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from pyjabba.errors import InputError, warn
from pyjabba.tables.cells import as_text, quoted, to_ascii, to_number
from pyjabba.tables.grid import Column, Grid

_OTHER = {".": ",", ",": "."}


class _Marked(NamedTuple):
    """A number whose reading depends on the decimal mark, with each mark that can read it."""

    column: Column
    row: int
    text: str
    marks: str


def find_decimals(grid: Grid, wanted: list[Column]) -> list[str]:
    """The decimal mark of each wanted column.

    Only a number like 1.234 or 1,234 can be read both ways, a thousandfold apart. The rest of its
    column settles it, or else the other wanted columns do, or else the whole table.
    """
    numbers = [list(_marked_numbers([column])) for column in wanted]
    marks = [_commonest_mark(column) for column in numbers]
    shown = {mark: column for mark, column in zip(marks, wanted, strict=True) if mark}
    if len(shown) > 1:
        warn(
            f"In {grid.origin.name}, {shown['.'].label} was read with decimal points, but "
            f"{shown[','].label} with decimal commas. Check both, and use one mark throughout."
        )
    unclear = [
        column[0] for column, mark in zip(numbers, marks, strict=True) if column and not mark
    ]
    usual = "."
    if unclear:
        evidence = set(shown) or {n.marks for n in _marked_numbers(grid.columns)} - {".,"}
        usual = evidence.pop() if len(evidence) == 1 else _customary_mark(grid, unclear)
    decimals = [mark or usual for mark in marks]
    for column, decimal in zip(numbers, decimals, strict=True):
        _announce_thousands(grid, column, decimal)
    return decimals


def _commonest_mark(numbers: list[_Marked]) -> str | None:
    votes = Counter(number.marks for number in numbers if len(number.marks) == 1)
    return max(votes, key=lambda mark: votes[mark], default=None)


def _marked_numbers(columns: list[Column]) -> Iterator[_Marked]:
    for column in columns:
        for row, cell in enumerate(column.cells):
            if isinstance(cell, str):
                point, comma = to_number(cell, "."), to_number(cell, ",")
                if point != comma:
                    marks = "." * (point is not None) + "," * (comma is not None)
                    yield _Marked(column, row, to_ascii(cell), marks)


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
    if grouped and all(len(number.marks) == 2 for number in grouped):
        _announce(grid, grouped[0], decimal)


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
