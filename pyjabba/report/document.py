"""A report in the making: its sections, and the files that go with them."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pyjabba import checks
from pyjabba.files import atomic_path, write_csv, write_text
from pyjabba.plots.gallery import Exhibit
from pyjabba.plots.style import for_pixels_only
from pyjabba.report.blocks import Block, DataFile, FigureFile, Paragraph, Section, Table
from pyjabba.report.content import Chapter, Content, Element
from pyjabba.report.grids import Grid, as_grid, has_labels
from pyjabba.report.painter import Painted, paint
from pyjabba.report.pictures import Picture
from pyjabba.report.web import web_page

REPORT, WORD_REPORT = "report.html", "report.docx"


def report_names(format: object) -> list[str]:
    """The files that a format writes. The last is the one that was asked for."""
    wants_word = checks.choice("format", format, ("html", "docx")) == "docx"
    return [REPORT, WORD_REPORT] if wants_word else [REPORT]


class _Pending(NamedTuple):
    """A figure that is being drawn. One without a caption is only written to its file."""

    painted: Callable[[], Painted]
    path: Path
    caption: str | None


class Document:
    """Figures are started as sections are added. Tables are written while the last are drawn."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._sections: list[tuple[str, list[Element | _Pending]]] = []
        #: What each file holds, by its name.
        self._guide: dict[str, str] = {}
        self._tables: dict[Path, pd.DataFrame] = {}

    def add(self, section: Section) -> None:
        """Add a section. One that shows nothing is left out, though its files are written."""
        self.reserve(section.title)(section.blocks)

    def reserve(self, title: str) -> Callable[[Iterable[Block]], None]:
        """Keep the place of a section, and return what fills it later."""
        elements: list[Element | _Pending] = []
        self._sections.append((title, elements))

        def fill(blocks: Iterable[Block]) -> None:
            with for_pixels_only():
                elements.extend(x for block in blocks for x in self._set(block))

        return fill

    def list_file(self, name: str, description: str) -> Path:
        """Enter a file in the guide to the folder, and return the path at which to write it.

        Its name is one that no earlier file has, even on a disk that ignores case.
        """
        stem, dot, suffix = name.rpartition(".") if "." in name else (name, "", "")
        taken = {earlier.casefold() for earlier in self._guide}
        names = (f"{stem}{f'-{n}' * (n > 1)}{dot}{suffix}" for n in itertools.count(1))
        free = next(x for x in names if x.casefold() not in taken)
        self._guide[free] = description
        return self.folder / free

    def write(self, title: str, format: str = "html", subtitle: str = "") -> Path:
        """Write the report, which ends with the guide to its folder, and return its path."""
        names = report_names(format)
        guide = dict.fromkeys(names, "This report") | self._guide
        for path, table in self._tables.items():
            write_csv(table, path, index=has_labels(table))
        self._collect_figures()
        chapters = [(name, list(_finished(elements))) for name, elements in self._sections]
        shown = [Chapter(name, elements) for name, elements in chapters if elements]
        content = Content(title, subtitle, _numbered([*shown, _guide_chapter(guide)]))
        write_text(web_page(content), self.folder / REPORT)
        if WORD_REPORT in names:
            from pyjabba.report.word import word_document  # slow to import

            _write_bytes(word_document(content), self.folder / WORD_REPORT)
        return self.folder / names[-1]

    def _collect_figures(self) -> None:
        """From the end, so this process draws the last while the other is on the first."""
        for _, elements in reversed(self._sections):
            for element in reversed(elements):
                if isinstance(element, _Pending):
                    element.painted()

    def _set(self, block: Block) -> Iterator[Element | _Pending]:
        if isinstance(block, Exhibit):
            yield self._draw(block, block.caption)
        elif isinstance(block, FigureFile):
            yield self._draw(block.exhibit, None)
        elif isinstance(block, DataFile):
            self._tables[self.list_file(f"{block.name}.csv", block.description)] = block.table
        else:
            yield as_grid(block) if isinstance(block, Table) else block

    def _draw(self, exhibit: Exhibit, caption: str | None) -> _Pending:
        vars(exhibit.figure).pop("table", None)  # the painter would import all that it needs
        stem = exhibit.figure.get_label() or exhibit.name
        subject = exhibit.caption.partition(". ")[0].partition(": ")[0]
        return _Pending(paint(exhibit.figure), self.list_file(f"{stem}.png", subject), caption)


def _finished(elements: list[Element | _Pending]) -> Iterator[Element]:
    for element in elements:
        if not isinstance(element, _Pending):
            yield element
            continue
        whole, parts = element.painted()
        _write_bytes(whole.data, element.path)
        if element.caption is not None:
            yield Picture(element.caption, parts)


def _write_bytes(data: bytes, path: Path) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(data)


def _guide_chapter(guide: dict[str, str]) -> Chapter:
    """The files, with those of one kind in one row: reports and fits, then tables, then figures."""
    rows: dict[tuple[int, str], list[str]] = {}
    for name, description in guide.items():
        kind = {".csv": 1, ".png": 2}.get(Path(name).suffix, 0)
        rows.setdefault((kind, description.rstrip(".")), []).append(name)
    in_order = sorted(rows, key=lambda row: row[0])
    table = pd.DataFrame(
        [("\n".join(rows[row]), row[1]) for row in in_order], columns=["File", "Content"]
    )
    opening = Paragraph(
        "The report needs no other file. These were written beside it, for those who want the "
        "numbers in full or a figure alone. The CSV files use R JABBA's names, in which mu is the "
        "median, and lci and uci are the ends of the 95% interval."
    )
    return Chapter("Files", [opening, as_grid(Table("The files in the report's folder.", table))])


def _numbered(chapters: list[Chapter]) -> list[Chapter]:
    counts = {Grid: itertools.count(1), Picture: itertools.count(1)}

    def numbered(element: Element) -> Element:
        if isinstance(element, Grid | Picture):
            return dataclasses.replace(element, number=next(counts[type(element)]))
        return element

    return [Chapter(title, list(map(numbered, elements))) for title, elements in chapters]
