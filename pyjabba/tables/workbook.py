"""From an xlsx workbook to the rows of one sheet."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.tables import limits
from pyjabba.tables.cells import Cell, is_number
from pyjabba.tables.decoding import SAVE_AS
from pyjabba.tables.grid import Origin, Row, collect_rows

_SAMPLE_ROWS = 200


def is_workbook(data: bytes) -> bool:
    """Whether a file is a zip archive, as every xlsx workbook is, whatever its name."""
    return data.startswith(b"PK\x03\x04")


def sheet_rows(
    data: bytes, source: str, sheet: str | int | None, by_year: bool
) -> tuple[Origin, list[Row]]:
    """The rows of the sheet asked for, or else of the only sheet that holds a table."""
    import openpyxl  # Slow to import, and most tables are text.

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never unpacks more than a member declares.
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.enforce(source, unpacked / 10**6, limits.MAX_UNPACKED_MB, "MB of unpacked data")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            title = _choose_sheet(values.worksheets, source, sheet)
            name = source if len(values.worksheets) == 1 else f"{source} (sheet {title!r})"
            return Origin(name), collect_rows(_rows(values[title], formulas[title]), name, by_year)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the zip and XML readers.
        raise InputError(f"{source} is damaged, or is not an xlsx workbook. {SAVE_AS}") from error


def _choose_sheet(sheets: list[Any], source: str, wanted: str | int | None) -> str:
    titles: list[str] = [sheet.title for sheet in sheets]
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs record a range that leaves data out.
    if isinstance(wanted, str):
        checks.known_names([wanted], titles, f"sheet of {source}")
        return wanted
    if wanted is not None:
        name = f"The sheet number for {source}, which counts from 1,"
        return titles[checks.integer(name, wanted, at_least=1, at_most=len(titles)) - 1]
    tables = [s.title for s in sheets if s.sheet_state == "visible" and _holds_numbers(s)]
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on several sheets: {', '.join(map(repr, tables))}. "
            f"Choose one, as in sheet={tables[0]!r}."
        )
    return (tables or titles)[0]


def _holds_numbers(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(values_only=True), _SAMPLE_ROWS)
    return any(is_number(_cell(value)) for row in rows for value in row)


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    """A formula that was never calculated is kept as text, lest it pass for a missing value."""
    formulas.reset_dimensions()
    pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    for number, (results, entries) in enumerate(pairs, 1):
        cells = [
            "=(a formula with no saved result)"
            if entry.data_type == "f" and result.value is None and result.data_type != "str"
            else _cell(result.value)
            for result, entry in zip(results, entries, strict=True)
        ]
        yield Row(number, cells)


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()
