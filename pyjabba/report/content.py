"""A finished report, as each format receives it."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from pyjabba.report.blocks import Bullets, Heading, Paragraph
from pyjabba.report.grids import Grid
from pyjabba.report.pictures import Picture

Element: TypeAlias = Heading | Paragraph | Bullets | Grid | Picture

#: The shade of each tone. They differ in lightness too, and no cell relies on its shade alone.
TONES = {"pass": "D7EFEA", "warn": "FDF0BF", "fail": "F5C2AE"}


class Chapter(NamedTuple):
    title: str
    elements: list[Element]


@dataclass(frozen=True)
class Content:
    title: str
    subtitle: str
    chapters: list[Chapter]
