"""From text to rows of cells."""

import csv
import re
from collections.abc import Iterator

from pyjabba.errors import InputError
from pyjabba.tables import limits
from pyjabba.tables.cells import is_number
from pyjabba.tables.grid import Origin, Row, collect_rows

# In order of trust: commas and spaces also occur inside numbers and names.
_DELIMITERS = "\t;|, "
# ASCII's unit separator stands in as the delimiter of a file that has one column.
_NO_DELIMITER = "\x1f"
_SAMPLE_LINES = 200
_MAX_LINE_LENGTH = 100_000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_MARKDOWN = re.compile(r"```\w*\s*|\s*\|[ :|]*---[-:| ]*")


def text_rows(text: str, source: str) -> tuple[Origin, list[Row]]:
    """Split text at the delimiter that it declares, or else at the one that it uses."""
    limits.enforce(source, text.count("\n"), limits.MAX_LINES, "lines")
    lines = text.split("\n")
    limits.enforce(source, max(map(len, lines)), _MAX_LINE_LENGTH, "characters on one line")
    hint = _EXCEL_HINT.fullmatch(lines[0])
    if hint:
        lines[0] = ""
    lines = ["" if _MARKDOWN.fullmatch(line) else line for line in lines]
    delimiter = hint[1] if hint and hint[1] != '"' else _find_delimiter(lines)
    rows = collect_rows(_split(lines, delimiter, source), source)
    return Origin(source, delimiter), rows


def _find_delimiter(lines: list[str]) -> str:
    """The most trusted delimiter that splits a line of names and sets many numbers apart."""
    sample = [line for line in lines[: 10 * _SAMPLE_LINES] if line.strip()][:_SAMPLE_LINES]
    with_digits = sum(bool(re.search(r"\d", line)) for line in sample)
    split: dict[str, int] = {}
    parted: dict[str, int] = {}
    for delimiter in _DELIMITERS:
        rows = [next(_reader([line], delimiter)) for line in sample]
        rows = [[cell.strip() for cell in row] for row in rows if len(row) > 1]
        # Without a line of names, commas are more likely the decimal marks of a single column.
        if any(len(row) > 3 or not cell[:1].isdigit() for row in rows for cell in row):
            split[delimiter] = len(rows)
            parted[delimiter] = sum(is_number(cell) for row in rows for cell in row)
    # Spaces set the numbers in a note apart too, so they never outvote another delimiter.
    most = max((count for delimiter, count in parted.items() if delimiter != " "), default=0)
    too_few = max(most / 2, with_digits / 4)
    by_numbers = (delimiter for delimiter, count in parted.items() if count > too_few)
    by_lines = (d for d, count in split.items() if d != " " and count > len(sample) / 2)
    return next(by_numbers, None) or next(by_lines, _NO_DELIMITER)


def _reader(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    tidy = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    return csv.reader((f"{line}\n" for line in tidy), delimiter=delimiter, skipinitialspace=True)


def _split(lines: list[str], delimiter: str, source: str) -> Iterator[Row]:
    number = 1
    try:
        for cells in _reader(lines, delimiter):
            continued = "".join(cells).count("\n")
            if continued and _swallows_data(cells, delimiter):
                raise csv.Error
            yield Row(number, [cell.strip() for cell in cells])
            number += 1 + continued
    except csv.Error:
        raise InputError(
            f'In {source}, line {number} opens a quotation mark (") that it does not close. '
            "Close or remove it."
        ) from None


def _swallows_data(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell runs on over lines that look like rows of their own."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            parts = [part.strip() for part in line.split(delimiter)]
            if len(parts) >= len(cells) and any(map(is_number, parts)):
                return True
    return False
