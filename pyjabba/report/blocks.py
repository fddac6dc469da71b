"""What a report is made of. All text is plain, and stays text in every format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import pandas as pd

from pyjabba.plots.gallery import Exhibit


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    #: "lead" is for a conclusion, and "code" for preformatted text.
    style: Literal["", "lead", "warning", "code"] = ""
    #: Opening words, in bold.
    lead_in: str = ""


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


class Cell(NamedTuple):
    """A table's cell. A tone of "pass", "warn" or "fail" shades it."""

    text: str
    tone: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """A table for the reader, in the field's words. Its cells are text, numbers or ``Cell``s.

    An index that is named, or is not a mere count, becomes the first columns.
    """

    caption: str
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class DataFile:
    """A table for a program, under R's names. It is written as NAME.csv, and is not shown."""

    #: Already made safe.
    name: str
    description: str
    table: pd.DataFrame


@dataclass(frozen=True)
class FigureFile:
    """A figure that is written but not shown, since the report says the same in another way."""

    exhibit: Exhibit


#: An ``Exhibit`` is shown, and is also written to a PNG file that is named after its label.
Block: TypeAlias = Heading | Paragraph | Bullets | Table | Exhibit | DataFile | FigureFile


@dataclass(frozen=True)
class Section:
    """One part of the report. Its blocks may be a generator, so one figure exists at a time."""

    title: str
    blocks: Iterable[Block]
