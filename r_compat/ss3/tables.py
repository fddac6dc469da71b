"""Finding a table by its keyword, and turning its lines into a DataFrame."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from r_compat.errors import FormatError
from r_compat.ss3 import names

# What SS3 writes for "not applicable", and what C++ libraries write for NaN and infinity.
_MISSING = re.compile(
    r"|_+|-|&|NA|XX|BYCATCH|[-+]?(nan(\(\w*\))?|1\.#(IND|QNAN|INF)\d*)", re.IGNORECASE
)
# A blank line ends a table, except for one that 3.30.01 put inside SPAWN_RECRUIT.
_BLANK_LINE = re.compile(r"\n[ \t]*\n(?!\S+ init_eq)")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Section:
    """The lines from a keyword to the next blank line."""

    keyword: str
    first_line: int
    text: str

    def rows(self) -> Iterator[Row]:
        """The number and words of each line that is not blank or a comment."""
        for number, line in enumerate(self.text.split("\n"), self.first_line):
            words = line.split()
            if words and not words[0].startswith("#"):
                yield number, words

    def setting(self, label: str) -> str | None:
        """The rest of the line that starts with the pattern ``label``."""
        found = re.search(rf"^[ \t]*(?:{label}):?[ \t]+(\S.*)", self.text, re.MULTILINE)
        return found[1].strip() if found else None

    def table(self, element: str) -> tuple[list[str], list[Row]]:
        """The column names and the rows below them. The header is known by its names."""
        needed = names.TABLES[element][1]
        rows = self.rows()
        for _, words in rows:
            named = itertools.takewhile(lambda word: word != "//", words)  # which starts a comment
            header = names.current_names(element, list(named))
            if sum(name in header for name in needed) > len(needed) / 2:
                return header, list(rows)
        raise FormatError(f"the {self.keyword} table at line {self.first_line} has no header")


def find_sections(text: str, keywords: Sequence[str]) -> dict[str, Section]:
    """The first section under each keyword that the text has."""
    choices = "|".join(map(re.escape, keywords))
    pattern = re.compile(rf"\n({choices})(?=[\s(]|_in_endyr)")
    starts: dict[str, int] = {}
    for match in pattern.finditer(text, _end_of_contents(text)):
        starts.setdefault(match[1], match.start() + 1)
    sections, line, counted = {}, 1, 0
    for (keyword, start), limit in zip(
        starts.items(), [*starts.values(), len(text)][1:], strict=True
    ):
        blank = _BLANK_LINE.search(text, start, limit)
        line, counted = line + text.count("\n", counted, start), start
        sections[keyword] = Section(keyword, line, text[start : blank.start() if blank else limit])
    return sections


def _end_of_contents(text: str) -> int:
    """Where the tables start. Some versions list the bare keywords above them."""
    first = re.search(r"\nDEFINITIONS[^\n]*\n(?:#[^\n]*\n)*\s*N_seasons", text)
    return first.start() if first else 0


def to_frame(
    element: str, header: list[str], rows: list[Row], *, ragged: bool = False
) -> pd.DataFrame:
    """Type the rows by column name. Unless ``ragged``, a row of the wrong length is an error."""
    keyword, width = names.TABLES[element][0], len(header)
    cells = np.empty((len(rows), width), dtype=object)
    if ragged:
        rows = [(number, (words + [""] * width)[:width]) for number, words in rows]
    for number, words in rows:
        if len(words) != width:
            raise FormatError(
                f"line {number}, in the {keyword} table, has {len(words)} values for {width} "
                "columns. The file is truncated or damaged"
            )
    if rows:
        cells[:] = [words for _, words in rows]
    columns = [
        column if name in names.TEXT_COLUMNS else _numbers(column, rows, f"{name} of {keyword}")
        for name, column in zip(header, cells.T, strict=True)
    ]
    return names.standardised(element, zip(header, columns, strict=True))


def _numbers(column: np.ndarray, rows: list[Row], place: str) -> np.ndarray:
    try:
        return column.astype(float)
    except ValueError:
        return np.array(
            [
                number(word, f"line {line}, column {place},")
                for word, (line, _) in zip(column, rows, strict=True)
            ]
        )


def number(word: str, place: str) -> float:
    """A number as SS3 writes it, or NaN where it wrote none."""
    try:
        return float(word)
    except ValueError:
        if _MISSING.fullmatch(word):
            return np.nan
        raise FormatError(f"{place} has {word[:40]!r} where a number belongs") from None
