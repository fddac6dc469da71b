"""Writing sections as one self-contained page, with each table and figure also in a file."""

import base64
import numbers
from collections.abc import Iterable
from pathlib import Path

import jinja2
import pandas as pd

from pyjabba import __version__
from pyjabba.files import write_csv, write_text
from pyjabba.plots import style
from pyjabba.plots.gallery import Exhibit
from pyjabba.report.blocks import Block, Heading, Section, Table
from pyjabba.results.summary import percent, rounded

REPORT = "report.html"

_DOTS_PER_INCH = 150


class Page:
    """A report in the making. Files are written as sections are added."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        #: Every file written so far.
        self.files: list[Path] = []
        self._sections: list[dict[str, object]] = []

    def add(self, section: Section, position: int | None = None) -> None:
        """Add a section, by default at the end. One without blocks is left out."""
        blocks = [self._rendered(block) for block in section.blocks]
        if blocks:
            at = len(self._sections) if position is None else position
            self._sections.insert(at, {"title": section.title, "blocks": blocks})

    def write(self, title: str) -> Path:
        """Write the page itself."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("pyjabba.report", ""),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        html = environment.get_template("template.html").render(
            title=title, sections=self._sections, version=__version__
        )
        return write_text(html, self._new_file(*REPORT.split(".")))

    def _rendered(self, block: Block) -> dict[str, object]:
        if isinstance(block, Exhibit):
            return self._figure(block)
        if isinstance(block, Table):
            return self._table(block)
        return {"kind": "heading" if isinstance(block, Heading) else "paragraph", **vars(block)}

    def _figure(self, exhibit: Exhibit) -> dict[str, object]:
        path = self._new_file(str(exhibit.figure.get_label() or exhibit.name), "png")
        style.save(exhibit.figure, path, _DOTS_PER_INCH)
        width, height = (round(100 * inches) for inches in exhibit.figure.get_size_inches())
        data = base64.b64encode(path.read_bytes()).decode()
        picture = {"data": data, "width": width, "height": height}
        return {"kind": "figure", "caption": exhibit.caption, "file": path.name, **picture}

    def _table(self, block: Table) -> dict[str, object]:
        path, table = self._new_file(block.name, "csv"), block.table
        labelled = not isinstance(table.index, pd.RangeIndex) or table.index.name is not None
        write_csv(table, path, index=labelled)
        rendered: dict[str, object] = {"kind": "table", "caption": block.caption, "file": path.name}
        if not block.shown:
            return rendered
        labels = table.index.to_frame(index=False) if labelled else pd.DataFrame()
        headers = [name if isinstance(name, str) else "" for name in labels.columns]
        headers += [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in table.columns]
        columns = [_cells(column, False) for _, column in labels.items()]
        columns += [_cells(column, block.percent) for _, column in table.items()]
        styles = [column[0]["style"] if column else "" for column in columns]
        return rendered | {
            "headers": list(zip(headers, styles, strict=True)),
            "rows": list(zip(*columns, strict=True)),
        }

    def _new_file(self, name: str, suffix: str) -> Path:
        """A path that no earlier block has, even on a disk that ignores case."""
        taken = {path.name.casefold() for path in self.files}
        names = (f"{name}{f'-{n}' * (n > 1)}.{suffix}" for n in range(1, len(taken) + 2))
        self.files.append(self.folder / next(n for n in names if n.casefold() not in taken))
        return self.files[-1]


def _cells(column: pd.Series, as_percent: bool) -> list[dict[str, str]]:
    numeric = column.dtype.kind in "iuf"
    whole = numeric and not as_percent and bool((column.dropna() % 1 == 0).all())
    return [
        {
            "text": _text(value, whole, as_percent),
            "style": "number" if numeric else "",
            "status": value if column.name == "status" else "",
        }
        for value in column
    ]


def _text(value: object, whole: bool, as_percent: bool) -> str:
    if isinstance(value, Iterable):
        return str(value)
    if value is None or value is pd.NA or value != value:
        return "\N{EN DASH}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    if as_percent:
        return percent(number)
    # A whole number below 10,000 may be a year, which takes no separator.
    return f"{number:.0f}" if whole and abs(number) < 10_000 else rounded(number)
