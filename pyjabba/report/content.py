"""A finished report as each format receives it, with tables as text and figures as PNG."""

import dataclasses
import io
import math
import numbers
import re
import warnings
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from matplotlib import rc_context, rcParams
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from PIL import Image

from pyjabba.plots import style
from pyjabba.report.blocks import Bullets, Cell, Heading, Paragraph, Table
from pyjabba.results import rounded

MISSING = "\N{EN DASH}"

#: In characters: the width of a printed page and of a phone, and the margins of a column.
PAGE, _PHONE, _PADDING = 104, 48, 2
#: In characters: the longest word that is never broken, and the least width of wrapped text.
LONG_WORD, _NARROWEST_TEXT = 36, 17

_NUMBER = re.compile(rf"([-+<>]?\d[\d,.]*(e[-+]\d+)?%?|[ (){MISSING}]|to|fixed)*+")

_DOTS_PER_INCH, _EXACT = 150, 64

#: The inches of a printed page that a figure may take, leaving room for its caption.
PAGE_WIDTH, PAGE_HEIGHT = 6.7, 8.4

#: The shade of each tone. They differ in lightness too, and no cell relies on its shade alone.
TONES = {"pass": "D7EFEA", "warn": "FDF0BF", "fail": "F5C2AE"}
#: The Kobe quadrants, in paler shades of the Kobe plot's colours.
TONES |= {"green": "B1E5D9", "yellow": "FDF7C1", "orange": "F8C68C", "red": "E39A9E"}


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
        """The least width of the column, in characters."""
        texts = [cell.text for cell in self.cells]
        word = max((len(x) for text in [self.header, *texts] for x in text.split()), default=1)
        wrapped = 0 if self.is_numeric else min(_NARROWEST_TEXT, max(map(len, texts), default=0))
        return max(min(word, LONG_WORD), wrapped) + _PADDING

    @property
    def most(self) -> float:
        """The width at which nothing in the column would wrap, in characters."""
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
        """The table split into groups of columns that fit a page, each with the rows' names."""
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


class Png(NamedTuple):
    data: bytes
    #: In inches.
    width: float
    height: float


@dataclass(frozen=True)
class Picture:
    """A figure that is ready to be set. Its number is given last, when its place is known."""

    caption: str
    #: From top to bottom. A figure that is too tall for a page has several.
    parts: list[Png]
    number: int = 0

    @property
    def printed_width(self) -> float:
        """The width in inches. A single panel is made smaller, so that two fit on a page."""
        width, height = self.parts[0].width, max(part.height for part in self.parts)
        return min(width * (0.78 if width <= 6 else 0.95), PAGE_WIDTH, PAGE_HEIGHT * width / height)


def drawn(figure: Figure) -> tuple[Png, list[Png]]:
    """A figure as one PNG, and as the parts in which a page shows it.

    It is cut between rows of panels where shrinking it would make it unreadable. Its 256 colours
    take a third of the space of full colour.
    """
    image = _in_256_colours(style.pixels(figure, _DOTS_PER_INCH))
    whole = _encoded(image)
    printed = whole.height * min(1, PAGE_WIDTH / whole.width)
    rows = _row_tops(figure, image.height) if printed > 1.12 * PAGE_HEIGHT else []
    if len(rows) < 2:
        return whole, [whole]
    step = math.ceil(len(rows) / math.ceil(printed / PAGE_HEIGHT))
    cuts = pairwise([0, *rows[step::step], image.height])
    return whole, [_encoded(image.crop((0, top, image.width, end))) for top, end in cuts]


def submit_drawing(figure: Figure, pool: Executor) -> Future:
    """Ask a worker for ``drawn(figure)``, under this process's settings of Matplotlib."""
    vars(figure).pop("table", None)  # the worker has no use for it
    settings = {name: rcParams[name] for name in rcParams if name != "backend"}
    return pool.submit(partial(_drawn_in_worker, figure, settings))


def _drawn_in_worker(figure: Figure, settings: dict[Any, Any]) -> tuple[Png, list[Png]]:
    """Draw a figure. A missing font or letter raises, since the caller may have loaded it."""
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        findfont(FontProperties(), fallback_to_default=False)
        return drawn(figure)


def _row_tops(figure: Figure, height: int) -> list[int]:
    """Where each row of panels starts, with its titles, in pixels from the top."""
    tops: dict[int, float] = {}
    for ax in figure.axes:
        if (place := ax.get_subplotspec()) and (box := ax.get_tightbbox()):
            row = place.rowspan.start
            tops[row] = min(tops.get(row, 1), 1 - box.y1 / figure.bbox.height)
    return [round(share * height) - 3 for share in sorted(tops.values())]


def _in_256_colours(rgba: np.ndarray) -> Image.Image:
    """Reduce an image to a palette. The commonest colours stay exact, to keep pale bands' hue.

    The work is done on runs of one colour, which are far fewer than the pixels.
    """
    pixels = rgba.view("<u4").ravel()
    starts = np.flatnonzero(np.r_[True, pixels[1:] != pixels[:-1]])
    runs, lengths = pixels[starts], np.diff(starts, append=len(pixels))
    strip = Image.frombytes("RGB", (len(runs), 1), runs.data, "raw", "RGBX")
    rough = strip.quantize(256 - _EXACT, Image.Quantize.FASTOCTREE)
    palette, codes = np.zeros((256, 3), np.uint8), np.array(rough).ravel()
    own = np.reshape(rough.getpalette() or [], (-1, 3))[: 256 - _EXACT]
    palette[: len(own)] = own

    common = _commonest(runs[lengths > 1], lengths[lengths > 1])
    places = np.searchsorted(common, runs).clip(max=len(common) - 1)
    exact = common[places] == runs
    codes[exact] = 256 - _EXACT + places[exact]
    palette[256 - _EXACT :][: len(common)] = common.view(np.uint8).reshape(-1, 4)[:, :3]
    result = Image.fromarray(codes.repeat(lengths).reshape(rgba.shape[:2]))
    result.putpalette(palette.tobytes())
    return result


def _commonest(runs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The colours that cover most pixels, in ascending order."""
    colours, places = np.unique(runs, return_inverse=True)
    return np.sort(colours[np.argsort(np.bincount(places, lengths))[-_EXACT:]])


def _encoded(image: Image.Image) -> Png:
    buffer = io.BytesIO()
    image.save(buffer, "png", dpi=(_DOTS_PER_INCH, _DOTS_PER_INCH))
    return Png(buffer.getvalue(), image.width / _DOTS_PER_INCH, image.height / _DOTS_PER_INCH)


Element: TypeAlias = Heading | Paragraph | Bullets | Grid | Picture


class Chapter(NamedTuple):
    title: str
    elements: list[Element]


@dataclass(frozen=True)
class Content:
    title: str
    subtitle: str
    chapters: list[Chapter]
