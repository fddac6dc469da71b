import datetime
import io
import zipfile

import openpyxl
import pytest
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from pyjabba import InputError, JabbaWarning
from pyjabba.tables import formats

pytestmark = pytest.mark.filterwarnings("error")

CATCH = [["Year", "C"], [2001, 1.234], [2002, 5]]
EXPECTED = {"Year": [2001, 2002], "C": [1.234, 5]}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def old_excel(**sheets):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                sheet.write(i, j, value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def open_document(**sheets):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell office:value-type="{kind}">{text}</table:table-cell>'

    tables = "".join(
        f'<table:table table:name="{title}">'
        + "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        + "</table:table>"
        for title, rows in sheets.items()
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")
    return file.getvalue()


def edited(data, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file, "w") as target:
        parts = {name: source.read(name) for name in source.namelist()}
        assert any(old in part for part in parts.values())
        for name, part in parts.items():
            target.writestr(name, part.replace(old, new), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def test_a_table_among_titles_margins_and_notes(read):
    rows = [["Landings"], [], [None, "Year", "C"], [None, "2001", 1.234], [], [None, 2002, " 5 "]]
    assert read(workbook(notes=[["Read me"]], data=rows)).to_dict("list") == EXPECTED


calamine = pytest.mark.not_in_wine("Wine 8 cannot load python-calamine")


@calamine
@pytest.mark.parametrize("save", [old_excel, open_document])
def test_older_and_open_formats(read, save):
    data = save(notes=[["Read me"]], data=[["Landings"], *([None, *row] for row in CATCH)])
    assert read(data).to_dict("list") == EXPECTED
    with pytest.raises(InputError, match=r"'n/k' in year 2003 \(row 4\)"):
        read(save(data=[*CATCH, [2003, "n/k"]]))
    with pytest.raises(InputError, match="damaged"):
        read(data[:600])


def test_several_tables_need_a_sheet(read):
    data = workbook(cpue=[["Year", "I"], [2001, 1]], catch=CATCH)
    with pytest.raises(InputError, match="several sheets: 'cpue', 'catch'"):
        read(data)
    for sheet in ("catch", " CATCH", 2, "2"):
        assert read(data, sheet=sheet).to_dict("list") == EXPECTED
    with pytest.raises(InputError, match="Did you mean 'catch'"):
        read(data, sheet="cacth")
    with pytest.raises(InputError, match="counts from 1"):
        read(data, sheet=0)


@pytest.mark.parametrize("cell", [datetime.date(2020, 5, 1), True, "#REF!", "=B2*2"])
def test_cells_that_are_not_numbers_are_refused(read, cell):
    with pytest.raises(InputError, match=r"column 'C' has .* in year 2003 \(row 4\)"):
        read(workbook(data=[*CATCH, [2003, cell]]))


def test_formulas_give_their_saved_results(read):
    data = workbook(data=[["Year", "C"], [2001, "=1+1"], [2002, 5]])
    empty = b'<c r="B2"><f>1+1</f><v /></c>'
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if empty not in archive.read("xl/worksheets/sheet1.xml"):  # as lxml writes it
            empty = empty.replace(b"<v />", b"<v></v>")
    assert read(edited(data, empty, b'<c r="B2"><f>1+1</f><v>2</v></c>'))["C"][0] == 2
    assert read(edited(data, empty, b'<c r="B2" t="str"><f>""</f><v></v></c>'))["C"].isna()[0]


def test_a_wrong_recorded_range_loses_nothing(read):
    assert read(edited(workbook(data=CATCH), b"A1:B3", b"A1:A2")).to_dict("list") == EXPECTED


def test_a_damaged_workbook(read):
    data = workbook(data=CATCH)
    for damaged in (data[:500], edited(data, b"</sheetData>", b"")):
        with pytest.raises(InputError, match="damaged"):
            read(damaged)


def test_a_workbook_that_unpacks_hugely(read, monkeypatch):
    monkeypatch.setattr(formats, "MAX_UNPACKED_MB", 1)
    data = edited(workbook(data=CATCH), b"<sheetData>", b"<sheetData>" + b" " * 10**6)
    with pytest.raises(InputError, match="1 MB of unpacked data"):
        read(data)


@calamine
def test_a_raised_footnote_mark_is_not_a_digit(read):
    mark = TextBlock(InlineFont(vertAlign="superscript", sz=8), "1")
    xlsx = workbook(data=[*CATCH, [2003, CellRichText("1670", mark)]])
    style = '<style:style style:name="T1"><style:text-properties style:text-position="33% 58%"/>'
    ods = open_document(data=[*CATCH, [2003, '1670<text:span text:style-name="T1">1</text:span>']])
    ods = edited(
        ods, b"<office:spreadsheet>", f"{style}</style:style><office:spreadsheet>".encode()
    )
    for data in (xlsx, ods):
        with pytest.raises(InputError, match="'1670¹' in year 2003"):
            read(data)
    assert read(edited(ods, b"33% 58%", b"0% 100%"))["C"][2] == 16701
    dated = workbook(data=[*CATCH[:2], [CellRichText("2002", mark), 5]])
    assert read(dated).to_dict("list") == EXPECTED
    with pytest.warns(JabbaWarning, match="'16701' on row 4.*footnote"):
        read(old_excel(data=[*CATCH, [2003, "16701"]]))
