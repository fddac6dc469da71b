"""A report in the making: its sections, and the files that go with them."""

import base64
import csv
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from pyjabba.base import (
    PathLike,
    atomic_path,
    checks,
    distinct_name,
    prepare,
    reachable,
    write_csv,
    write_text,
)
from pyjabba.plots import Exhibit
from pyjabba.report.blocks import Block, DataFile, FigureFile, Paragraph, Section, Table
from pyjabba.report.content import (
    LONG_WORD,
    TONES,
    Chapter,
    Content,
    Element,
    Grid,
    Picture,
    Png,
    as_grid,
    drawn,
    has_labels,
    submit_drawing,
)

REPORT, WORD_REPORT = "report.html", "report.docx"
_GUIDE = "Files.csv"
#: With more figures than this waiting for a worker, this process draws the next itself.
_BACKLOG = 8
_ON_FILES = (
    f"The report needs no other file. {_GUIDE} lists those that were written beside it, with the "
    "numbers in full and each figure alone. The CSV files use R JABBA's names, in which mu is the "
    "median, and lci and uci are the ends of the 95% interval."
)


def web_page(content: Content) -> str:
    """The report as one HTML file, with no script and no link to anything outside it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pyjabba.report", ""),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["kind"] = lambda element: type(element).__name__
    environment.tests["unwieldy"] = lambda text: any(len(x) > LONG_WORD for x in text.split())
    return environment.get_template("template.html").render(content=content, tones=TONES)


def report_names(format: str) -> list[str]:
    """The files that a format writes. The last is the one that was asked for."""
    wants_word = checks.choice("format", format, ("html", "docx")) == "docx"
    return [REPORT, WORD_REPORT] if wants_word else [REPORT]


def prepare_report(folder: PathLike, format: str = "html", force: bool = True) -> None:
    """Before any long work, make sure that a report can replace the one that is in a folder."""
    try:
        guide = reachable(Path(folder, _GUIDE)).read_text("utf-8-sig", errors="replace")
        earlier = [row[0] for row in csv.reader(guide.splitlines()) if row]
    except (OSError, ValueError, csv.Error):
        earlier = []
    prepare(folder, report_names(format), force=force, earlier=[_GUIDE, *earlier])


class _Pending(NamedTuple):
    """A figure that has yet to be turned into pixels."""

    figure: Figure
    #: A worker's drawing of it, if it was offered to one.
    future: Future | None
    path: Path
    #: Its ``Picture``'s list of parts, which is empty until then.
    parts: list[Png]


class Document:
    """A report that is being written in ``folder``. A ``pool`` shares the drawing of figures."""

    def __init__(self, folder: Path, pool: Executor | None = None) -> None:
        self.folder, self._pool = folder, pool
        self._pending: list[_Pending] = []
        self._sections: list[tuple[str, list[Element]]] = []
        #: What each file holds, by its name.
        self._guide: dict[str, str] = {}
        self._tables: dict[Path, pd.DataFrame] = {}

    def add(self, section: Section) -> None:
        """Add a section. One that shows nothing is left out, though its files are written."""
        self.reserve(section.title)(section.blocks)

    def reserve(self, title: str) -> Callable[[Iterable[Block]], None]:
        """Keep the place of a section, and return what fills it later."""
        elements: list[Element] = []
        self._sections.append((title, elements))

        def fill(blocks: Iterable[Block]) -> None:
            elements.extend(x for block in blocks for x in self._set(block))

        return fill

    def list_file(self, name: str, description: str) -> Path:
        """Enter a file in the guide to the folder, and return the path at which to write it.

        Its name is one that no earlier file has, even on a disk that ignores case.
        """
        suffix = Path(name).suffix
        free = distinct_name(name.removesuffix(suffix), self._guide, suffix)
        self._guide[free] = description
        return self.folder / free

    def write(self, title: str, format: str = "html", subtitle: str = "") -> Path:
        """Write the report and the guide to its folder, and return the report's path."""
        names = report_names(format)
        guide = pd.Series(dict.fromkeys(names, "The report") | self._guide, name="content")
        write_csv(guide.str.rstrip(".").rename_axis("file").to_frame(), self.folder / _GUIDE)
        for path, table in self._tables.items():
            write_csv(table, path, index=has_labels(table))
        while self._pending:  # from the newest, while the worker is on the oldest
            _finish(self._pending.pop())
        shown = [Chapter(name, elements) for name, elements in self._sections if elements]
        shown[-1].elements.append(Paragraph(_ON_FILES, lead_in="Files."))
        content = Content(title, subtitle, _numbered(shown))
        write_text(web_page(content), self.folder / REPORT)
        if WORD_REPORT in names:
            from pyjabba.report.word import word_document  # slow to import

            _write_bytes(word_document(content), self.folder / WORD_REPORT)
        return self.folder / names[-1]

    def _set(self, block: Block) -> Iterator[Element]:
        if isinstance(block, Exhibit):
            yield Picture(block.caption, self._start(block))
        elif isinstance(block, FigureFile):
            self._start(block.exhibit)
        elif isinstance(block, DataFile):
            self._tables[self.list_file(f"{block.name}.csv", block.description)] = block.table
        else:
            yield as_grid(block) if isinstance(block, Table) else block

    def _start(self, exhibit: Exhibit) -> list[Png]:
        """Queue a figure, and return the list that will hold its parts."""
        figure, stem = exhibit.figure, exhibit.figure.get_label() or exhibit.name
        subject = exhibit.caption.partition(". ")[0].partition(": ")[0]
        future = submit_drawing(figure, self._pool) if self._pool else None
        new = _Pending(figure, future, self.list_file(f"{stem}.png", subject), [])
        self._pending.append(new)
        while self._pending and ((oldest := self._pending[0].future) is None or oldest.done()):
            _finish(self._pending.pop(0))
        if len(self._pending) > _BACKLOG:
            _finish(self._pending.pop())
        return new.parts


def _finish(pending: _Pending) -> None:
    """Write a figure's file. It is drawn here if no worker has started it, or if one failed."""
    figure, future, path, parts = pending
    undrawn = future is None or future.cancel() or future.exception()
    whole, parts[:] = future.result() if future and not undrawn else drawn(figure)
    _write_bytes(whole.data, path)


def _write_bytes(data: bytes, path: Path) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(data)


def _numbered(chapters: list[Chapter]) -> list[Chapter]:
    counts = {Grid: itertools.count(1), Picture: itertools.count(1)}

    def numbered(element: Element) -> Element:
        if isinstance(element, Grid | Picture):
            return dataclasses.replace(element, number=next(counts[type(element)]))
        return element

    return [Chapter(title, list(map(numbered, elements))) for title, elements in chapters]
