"""A table as rows of text, measured so that it can be fitted to a page or a phone."""

import dataclasses
import numbers
import re
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from pyjabba.report.blocks import Cell, Table
from pyjabba.results.summary import rounded

MISSING = "\N{EN DASH}"

#: In characters: the width of a printed page and of a phone, and the margins of a column.
PAGE, _PHONE, _PADDING = 104, 48, 2
#: A longer word may be broken. Text is not wrapped to less than the second, if it is that long.
LONG_WORD, _NARROWEST_TEXT = 36, 17

_NUMBER = re.compile(rf"([-+<>]?\d[\d,.]*(e[-+]\d+)?%?|[ (){MISSING}]|to|fixed)*+")


class Column(NamedTuple):
    header: str
    cells: list[Cell]
    #: Whether it names the rows.
    is_label: bool = False

    @property
    def is_numeric(self) -> bool:
        return not self.is_label and all(_NUMBER.fullmatch(cell.text) for cell in self.cells)

    @property
    def is_prose(self) -> bool:
        return not self.is_numeric and any(len(x.text) > _NARROWEST_TEXT for x in self.cells)

    @property
    def least(self) -> float:
        """The characters that it needs."""
        texts = [cell.text for cell in self.cells]
        word = max((len(x) for text in [self.header, *texts] for x in text.split()), default=1)
        wrapped = 0 if self.is_numeric else min(_NARROWEST_TEXT, max(map(len, texts), default=0))
        return max(min(word, LONG_WORD), wrapped) + _PADDING

    @property
    def most(self) -> float:
        """The characters that it could use."""
        lines = [x for cell in self.cells for x in cell.text.splitlines()]
        return max(self.least, *(len(x) + _PADDING for x in [self.header[:30], *lines]))


@dataclass(frozen=True)
class Grid:
    """A table that is ready to be set. Its number is given last, when its place is known."""

    caption: str
    columns: list[Column]
    number: int = 0

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def fits_a_phone(self) -> bool:
        return sum(column.least for column in self.columns) <= _PHONE

    @property
    def parts(self) -> list["Grid"]:
        """Runs of columns that each fit a page, and each start with the rows' names."""
        labels = [column for column in self.columns if column.is_label]
        values = self.columns[len(labels) :]
        room = PAGE - sum(column.least for column in labels)
        for count in range(1, len(values) + 1):
            size = -(-len(values) // count)
            runs = [values[i : i + size] for i in range(0, len(values), size)]
            if size == 1 or all(sum(column.least for column in run) <= room for run in runs):
                return [dataclasses.replace(self, columns=labels + run) for run in runs]
        return [self]


def has_labels(table: pd.DataFrame) -> bool:
    """Whether a table's index says more than the rows' order."""
    return not isinstance(table.index, pd.RangeIndex) or table.index.name is not None


def as_grid(block: Table) -> Grid:
    table, columns = block.table, []
    for level, name in enumerate(table.index.names if has_labels(table) else ()):
        names = table.index.get_level_values(level).to_series()
        columns.append(Column(str(name or ""), _cells(names), is_label=True))
    for name, values in table.items():
        header = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        columns.append(Column(header, _cells(values)))
    return Grid(block.caption, columns)


def _cells(column: pd.Series) -> list[Cell]:
    whole = column.dtype.kind in "iuf" and bool((column.dropna() % 1 == 0).all())
    return [x if isinstance(x, Cell) else Cell(_text(x, whole)) for x in column]


def _text(value: object, whole: bool) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return MISSING
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    # A whole number below 10,000 may be a year, which takes no separator.
    return f"{number:.0f}" if not number or (whole and abs(number) < 10_000) else rounded(number)
