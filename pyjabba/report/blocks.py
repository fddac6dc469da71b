"""The blocks that a report is made of. All text is plain, and stays text in every format."""

import dataclasses
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import pandas as pd

from pyjabba.base import MissingResultError, warn
from pyjabba.plots import Exhibit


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
    """A table's cell. A tone of "pass", "warn", "fail" or a Kobe quadrant's colour shades it."""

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


def fit_for_xml(text: str) -> str:
    """The text, with a mark in place of each character that XML cannot hold, even escaped."""
    illegal = "[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"
    return re.sub(illegal, "\N{REPLACEMENT CHARACTER}", text)


def captioned(name: str | None, blocks: Iterable[Block]) -> Iterator[Block]:
    """The blocks, with a scenario's name in each caption, so that it can be quoted alone."""
    for block in blocks:
        if name is not None and isinstance(block, Table):
            yield dataclasses.replace(block, caption=f"{block.caption} {name}.")
        elif name is not None and isinstance(block, Exhibit):
            yield block._replace(caption=f"{block.caption} {name}.")
        else:
            yield block


def filed(exhibits: Iterable[Exhibit], but: Iterable[str] = ()) -> Iterator[Block]:
    """Mark figures to be written to files and not shown, except those named in ``but``."""
    return (x if x.name in but else FigureFile(x) for x in exhibits)


def as_far_as_known(blocks: Iterable[Block]) -> Iterator[Block]:
    """Yield the blocks, and stop with a warning at one that needs draws which R did not save."""
    try:
        yield from blocks
    except MissingResultError as error:
        warn(f"Part of the report is left out. {error}")
