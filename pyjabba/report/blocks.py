"""What a report is made of. All text is plain, and is escaped when the page is written."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from pyjabba.plots.gallery import Exhibit


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    #: "lead" for a conclusion, "warning", "code" for preformatted text, or "" for neither.
    style: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """A table, which is also written to NAME.csv."""

    #: The file's name, already made safe.
    name: str
    caption: str
    table: pd.DataFrame
    #: Whether the page shows it, or only links to the file.
    shown: bool = True
    #: Whether the page shows its numbers as percentages.
    percent: bool = False


#: An ``Exhibit`` is also written to a PNG file, named after its figure's label.
Block: TypeAlias = Heading | Paragraph | Table | Exhibit


@dataclass(frozen=True)
class Section:
    """One part of the page. Its blocks may be a generator, so that one figure exists at a time."""

    title: str
    blocks: Iterable[Block]
