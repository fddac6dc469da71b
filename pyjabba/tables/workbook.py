"""From a workbook to the rows of one sheet."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.tables import limits
from pyjabba.tables.cells import Cell, is_number
from pyjabba.tables.decoding import SAVE_AS
from pyjabba.tables.grid import Origin, Row, collect_rows
from pyjabba.tables.names import Words, matched, spelling_of

_SAMPLE_ROWS = 200
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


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
            sheets = _xlsx_sheets(data) if _is_xlsx(data, source) else _other_sheets(data)
            chosen = _choose_sheet(sheets, source, sheet, usual)
            name = source if len(sheets) == 1 else f"{source} (sheet {chosen.title!r})"
            return Origin(name), collect_rows(chosen.rows(), name)
    except (InputError, KeyboardInterrupt, SystemExit, ImportError):
        raise
    except BaseException as error:  # Damage can surface anywhere, even as a panic of Rust's.
        raise InputError(
            f"{source} is damaged or has a password, or is not an .xlsx, .xls or .ods workbook. "
            f"{SAVE_AS}"
        ) from error


def _is_xlsx(data: bytes, source: str) -> bool:
    if not data.startswith(_ZIP):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than a member declares.
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.enforce(source, unpacked / 10**6, limits.MAX_UNPACKED_MB, "MB of unpacked data")
        return not {"content.xml", "xl/workbook.bin"} & set(archive.namelist())


def _xlsx_sheets(data: bytes) -> list[_Sheet]:
    """openpyxl shows formulas and error cells, which calamine gives as blanks."""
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


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()
