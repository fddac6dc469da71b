"""Turning the bytes of a text file or a workbook into rows of cells."""

import codecs
import csv
import datetime
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from pyjabba.base import InputError, checks, reachable, warn
from pyjabba.tables.grid import (
    MAX_FILE_MB,
    MAX_LINES,
    MAX_UNPACKED_MB,
    Cell,
    Origin,
    Row,
    collect_rows,
    enforce_limit,
    is_number,
    quoted,
)
from pyjabba.tables.vocabulary import RAISED_DIGITS, Words, matched, spelling_of
from pyjabba.tables.years import heading_year

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\x1f\x8b": "a compressed or R data file",
    b"\xfd7zXZ": "a compressed or R data file",
    b"%PDF": "a PDF document",
}
SAVE_AS = "Save the table as CSV or xlsx."


def read_bytes(name: str) -> bytes:
    """A file's bytes. A file beyond the size limit is refused."""
    try:
        with reachable(Path(_on_disk(name)).expanduser()).open("rb") as file:
            data = file.read(MAX_FILE_MB * 10**6 + 1)
    except (OSError, ValueError, RuntimeError) as error:
        # Of a folder, Windows says that permission is denied. Path.is_dir could raise again.
        reason = "Is a directory" if os.path.isdir(name) else getattr(error, "strerror", error)  # noqa: PTH112
        if re.search(r"[\a\b\f\n\r\t\v]", name):  # Python and TOML read "data\new.csv" so
            name, reason = repr(name), f"{reason}. In a path, write / in place of \\"
        raise InputError(f"Cannot read {name}: {reason}.") from error
    enforce_limit(name, len(data) / 10**6, MAX_FILE_MB, "MB")
    return data


def _on_disk(name: str) -> str:
    """The name by which to open a file. Under an ASCII locale, other scripts are taken as UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return name


def decode(data: bytes, source: str, encoding: str | None) -> str:
    """A file's text, with \\n as its line end. A byte-order mark overrides ``encoding``."""
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{source} is {kind}. {SAVE_AS}")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text, guessed = data.decode(known or "utf-8"), False
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. Usual ones are 'utf-8', 'cp1252' and 'shift_jis'."
        ) from None
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{source} is not valid {known} text ({error}). "
                "Save it as CSV UTF-8, or give the right encoding."
            ) from error
        text, guessed = data.decode("cp1252", errors="replace"), True
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{source} is not a text file or a workbook. {SAVE_AS}")
    if re.match(r"\s*<(!doctype|html|table|\?xml)", text.lstrip("\ufeff"), re.IGNORECASE):
        raise InputError(f"{source} is a web page or XML, whatever its extension. {SAVE_AS}")
    if guessed:
        _announce_code_page(text, source)
    return re.sub("[\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}]", "", text)


def _unmarked_utf16(data: bytes) -> str | None:
    """The UTF-16 encoding of data in which every other byte is zero, or else None."""
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _announce_code_page(text: str, source: str) -> None:
    number, line = next(item for item in enumerate(text.split("\n"), 1) if not item[1].isascii())
    word = next(word for word in re.split(r"[,;\t]", line) if not word.isascii())
    warn(
        f"{source} is not UTF-8, so it was read as Western European text (cp1252), which gives "
        f"{quoted(word)} on line {number}. Set encoding to confirm that or to name another, "
        "such as 'cp1251' or 'shift_jis'."
    )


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
    enforce_limit(source, text.count("\n"), MAX_LINES, "lines")
    lines = text.split("\n")
    enforce_limit(source, max(map(len, lines)), _MAX_LINE_LENGTH, "characters on one line")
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
            # The first line that is split holds the names, or else is a title with a date in it.
            parted[delimiter] = sum(is_number(cell) for row in rows[1:] for cell in row)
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


_SAMPLE_ROWS = 200
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_RAISE = str.maketrans("0123456789", RAISED_DIGITS)
# A run of text that xlsx raises, or one to which ods gives a style.
_RAISED_RUN = re.compile(
    rb"""(?P<start>vertAlign val=["']superscript["'](?:[^<>]*>\s*<){1,20}?(?:\w+:)?t(?: [^<>]*)?>"""
    rb"""|<text:span text:style-name="(?P<style>[^"<]*)">)(?P<text>[^<&]*)"""
)
_ODS_STYLE = re.compile(rb'style:name="([^"<]*)"[^<>]*>\s*<[^<>]*text-position="(super|\d+)')


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterator[Row]]


def is_workbook(data: bytes) -> bool:
    """Whether a file is in one of the two containers that workbooks use, whatever its name."""
    return data.startswith((_ZIP, _OLD_EXCEL))


def sheet_rows(
    data: bytes, source: str, sheet: str | int | None, usual: Words | None
) -> tuple[Origin, list[Row]]:
    """The rows of the sheet asked for, or else of the only table, or the one with a usual name."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            # Either default will do, and python-calamine before 0.12 has no such argument.
            warnings.filterwarnings("ignore", "The default load_merged_cells")
            reader = _xlsx_sheets if _is_xlsx(data, source) else _other_sheets
            sheets = reader(_with_raised_digits(data) if data.startswith(_ZIP) else data)
            chosen = _choose_sheet(sheets, source, sheet, usual)
            name = source if len(sheets) == 1 else f"{source} (sheet {chosen.title!r})"
            rows = collect_rows(chosen.rows(), name)
    except (InputError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except ImportError as error:
        raise InputError(
            f"The library that reads {source} cannot be loaded here ({error}). {SAVE_AS}"
        ) from error
    except BaseException as error:  # Damage can surface anywhere, even as a panic of Rust's.
        raise InputError(
            f"{source} is damaged or has a password, or is not an .xlsx, .xls or .ods workbook. "
            f"{SAVE_AS}"
        ) from error
    if data.startswith(_OLD_EXCEL):
        _announce_numbers_as_text(rows, name)
    return Origin(name), rows


def _with_raised_digits(data: bytes) -> bytes:
    """The workbook with "1670¹" for 1670 and a raised 1, which its readers would join as 16701."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    styles = parts.get("content.xml", b"") + parts.get("styles.xml", b"")
    raised = {name for name, height in _ODS_STYLE.findall(styles) if height.strip(b"0")}

    def rewrite(run: re.Match[bytes]) -> bytes:
        if run["style"] is not None and run["style"] not in raised:
            return run[0]
        return run["start"] + run["text"].decode().translate(_RAISE).encode()

    marked = {
        name: _RAISED_RUN.sub(rewrite, part)
        for name, part in parts.items()
        if name.endswith(".xml") and (raised or b"superscript" in part)
    }
    if not marked:
        return data
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, part in (parts | marked).items():
            archive.writestr(name, part)
    return file.getvalue()


def _announce_numbers_as_text(rows: list[Row], source: str) -> None:
    """Warn of numbers that are stored as text, which in an .xls file may hide a raised mark."""
    typed = [(x, row.number) for row in rows for x in row.cells if isinstance(x, str)]
    typed = [(text, number) for text, number in typed if is_number(text) and not heading_year(text)]
    if typed:
        typed.sort(key=lambda item: -len(item[0]))
        shown = ", ".join(f"{text!r} on row {number}" for text, number in typed[:5])
        warn(
            f"In {source}, numbers are stored as text: {shown}. A raised footnote mark in such a "
            "cell is read as one more digit. Check them, or save the workbook as xlsx."
        )


def _is_xlsx(data: bytes, source: str) -> bool:
    if not data.startswith(_ZIP):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than a member declares.
        unpacked = sum(member.file_size for member in archive.infolist())
        enforce_limit(source, unpacked / 10**6, MAX_UNPACKED_MB, "MB of unpacked data")
        return not {"content.xml", "xl/workbook.bin"} & set(archive.namelist())


def _xlsx_sheets(data: bytes) -> list[_Sheet]:
    """The sheets of an xlsx file. Unlike calamine, openpyxl shows formulas and error cells."""
    import openpyxl  # Slow to import, and most tables are text.

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )

    def reader(title: str) -> Callable[[], Iterator[Row]]:
        def rows() -> Iterator[Row]:
            for book in (values, formulas):
                book[title].reset_dimensions()  # Some programs record too small a range.
            pairs = zip(values[title].iter_rows(), formulas[title].iter_rows(), strict=True)
            for number, (results, entries) in enumerate(pairs, 1):
                # A formula that was never calculated must not pass for a missing value.
                cells = [
                    "=(a formula with no saved result)"
                    if entry.data_type == "f" and result.value is None and result.data_type != "str"
                    else _cell(result.value)
                    for result, entry in zip(results, entries, strict=True)
                ]
                yield Row(number, cells)

        return rows

    return [_Sheet(s.title, s.sheet_state == "visible", reader(s.title)) for s in values.worksheets]


def _other_sheets(data: bytes) -> list[_Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def reader(title: str) -> Callable[[], Iterator[Row]]:
        def rows() -> Iterator[Row]:
            table = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            return (Row(n, [_cell(value) for value in row]) for n, row in enumerate(table, 1))

        return rows

    return [
        _Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, reader(sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _choose_sheet(
    sheets: list[_Sheet], source: str, wanted: str | int | None, usual: Words | None
) -> _Sheet:
    titles = [sheet.title for sheet in sheets]
    if isinstance(wanted, str):
        if not (wanted.strip().isdecimal() and int(wanted) <= len(titles)) or spelling_of(
            wanted, titles
        ):
            return sheets[titles.index(matched(wanted, titles, f"sheet of {source}"))]
        wanted = int(wanted)
    if wanted is not None:
        name = f"The sheet number for {source}, which counts from 1,"
        return sheets[checks.integer(name, wanted, at_least=1, at_most=len(sheets)) - 1]
    tables = [sheet for sheet in sheets if sheet.visible and _holds_numbers(sheet)]
    named = [sheet for sheet in tables if usual and usual.make_up(sheet.title)]
    if len(named) == 1:
        return named[0]
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on several sheets: {', '.join(repr(s.title) for s in tables)}. "
            f"Choose one, as in sheet={tables[0].title!r}."
        )
    return (tables or sheets)[0]


def _holds_numbers(sheet: _Sheet) -> bool:
    rows = itertools.islice(sheet.rows(), _SAMPLE_ROWS)
    return any(is_number(cell) for row in rows for cell in row.cells)


def _cell(value: str | float | datetime.date | datetime.time | datetime.timedelta | None) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()
