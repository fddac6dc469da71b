"""Delimited files give the clean file's result, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pyjabba import InputError, JabbaWarning, read_table
from pyjabba.tables import formats

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "Year,LL,PS\n2001,1234.5,NA\n2002,987,0.25\n"
EXPECTED = pd.DataFrame({"Year": [2001, 2002], "LL": [1234.5, 987], "PS": [np.nan, 0.25]})

SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",,\r\n") + ",,,,\n",
    "decimal commas": "Year;LL;PS\n2001;1234,5;\n2002;987;0,25\n",
    "decimal commas and spaces": "Year LL PS\n2001 1234,5 NA\n2002 987 0,25\n",
    "thousands points": "Year;LL;PS\n2.001;1.234,5;-\n2.002;987;0,25\n",
    "thousands spaces": "Year;LL;PS\n2001;1\u202f234,5;#N/A\n2002;987;,25\n",
    "thousands commas": 'Year,LL,PS\n2001,"1,234.5",n/a\n2002,9.87E+02,.25\n',
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Catch; by fleet, in tonnes\nYear,2024\n\n" + CLEAN.replace("\n2002", "\n \n2002"),
    "group names": ",Catch,\n" + CLEAN,
    "years last, rows reversed": "LL,PS,Year\n987,0.25,2002.0\n1234.5,NA,2001.0\n",
    "dates": "Year,LL,PS\n2001-01-01,1234.5,NA\n31/12/2002,987,0.25\n",
    "write.csv": '"","Year","LL","PS"\n"7",2001,1234.5,NA\n"9",2002,987,0.25\n',
    "write.csv twice": '"","X","Year","LL","PS"\n"1",1,2001,1234.5,NA\n"2",2,2002,987,0.25\n',
    "write.table": '"Year" "LL" "PS"\n"1" 2001 1234.5 NA\n"2" 2002 987 0.25\n',
    "pandas twice": ",Unnamed: 0,Year,LL,PS\n0,0,2001,1234.5,\n1,1,2002,987,0.25\n",
    "a row of NA": CLEAN + "NA,NA,NA\n",
    "Markdown": "```\n|Year|LL|PS|\n|---|---|---|\n|2001|1234.5||\n|2002|987|0.25|\n```\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_clean_result_in_silence(read, content):
    assert_frame_equal(read(content), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total,2221.5,0.25\nSource: logbooks\n", "line 4"),
        (CLEAN.replace("PS\n", "PS\nyr,t,t\n"), "line 2 .'yr, t, t'"),
        (CLEAN.replace("\n2002", "\n#2001,5,5\n2002"), "line 3"),
        ("2000,1,2\n" + CLEAN, "line 1"),
        (CLEAN.replace(",NA", ""), "line 2 has fewer cells"),
        ('Area,Year,LL,PS\n"N,\nS",2001,1234.5,\nS,2002,987,0.25\n', "'Area', which holds text"),
        ("Year,LL,PS,Yr\n2001,1234.5,,2001\n2002,987,0.25,2002\n", "'Yr', which repeats"),
        ("Year,LL,PS\n1,2001,1234.5,NA\n2,2002,987,0.25\n", "one name too few"),
        ("Year;LL;PS\n2001;1234.5;\n2002;987;0,25\n", "'PS' with decimal commas"),
    ],
)
def test_says_what_it_assumed(read, content, message):
    with pytest.warns(JabbaWarning, match=message):
        assert_frame_equal(read(content), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("987", "9B7"), r"catch\.csv, column 'LL' has '9B7' in year 2002 \(line 3\)"),
        (CLEAN.replace("0.25", "0.25 t"), "column 'PS' has '0.25 t' in year 2002"),
        (CLEAN.replace("0.25", "$5"), "column 'PS'"),
        *[
            (CLEAN.replace("987", cell), "column 'LL' .* in year 2002")
            for cell in ("Inf", "1e999", "#DIV/0!", "9_87", "98\u00b2", "9 87", '"9,87"')
        ],
        ("Year,I\n2001,no survey\n2002,no survey\n2003,0.5\n", "'no survey' in year 2001"),
        (CLEAN.replace("2002", "2001"), "2001 is repeated .* line 2 and line 3"),
        (CLEAN.replace("2002", "2002/04"), "'2002/04' on line 3, which is not a year"),
        (CLEAN.replace("2002", "2002.5"), "not a year"),
        (CLEAN.replace("2002", "202"), "from 202 to 2001"),
        (CLEAN + ",2221.5,0.25\n", "line 4 has values but no year"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 2 has 4 cells"),
        ("Year,Catch\n2001,12,5\n2002,13,5\n", "line 2 has 3 cells"),
        ("Year LL PS\n2001 5\n2002 6 7\n", "Write NA"),
        ('Year,LL,Note\n2001,5,"new\n2002,6,\n2003,7,\n', "line 2 opens a quotation mark"),
        (CLEAN.replace("PS", "LL"), "more than one column is called 'LL'"),
        (CLEAN.replace("PS", ""), "column 3 has numbers but no name"),
        ("Year,LL,,Year,I\n2001,5,,2002,1\n", "could be the years"),
        ("Season,Catch\n99/00,5\n00/01,6\n", "'99/00', which is not a year"),
        ("<html><table><tr><td>Year</td></tr></table></html>", "web page"),
        ("LL,PS\n1600,5.5\n2100,6\n1900,7\n", "Cannot find the years"),
        (",Catch\n1,5.5\n2,6\n", "Cannot find the years"),
        ("2001,5\n2002,6\n", "row of column names"),
        ("Year\n2001\n", "no column of numbers"),
        ("Year,LL\n", "no rows of data"),
        ("\n \n", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save the table as CSV or xlsx"),
        (b"\x89PNG\x00\x00\x01\x02", "not a text file"),
    ],
)
def test_names_the_fault(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["Yr", "YEAR", "Año", "Année", "年", "Year (calendar)", "Time"])
def test_finds_the_years_under_their_usual_names(read, name):
    table = read(f"Catch,{name}\n5.5,1\n6,2\n")
    assert table.to_dict("list") == {name: [1, 2], "Catch": [5.5, 6]}


def test_finds_the_years_by_their_values(read):
    assert read(",Catch\n2001,5\n2002,6\n")["year"].tolist() == [2001, 2002]
    assert read("step,1,2\n1,5,6\n2,7,8\n").columns.tolist() == ["step", "1", "2"]
    with pytest.warns(JabbaWarning, match="'Saison' was taken for the years"):
        assert read("Catch,Saison\n5,2001\n6,2002\n").columns[0] == "Saison"
    assert read("Year,Start,C\n2002,2001,5\n", year="Start", columns="C").iloc[0, 0] == 2001


def test_columns_are_picked_in_order_and_the_rest_ignored(read, tmp_path):
    table = read("Year,A,B,B,C\n2001,1,x,2,-999\n", columns=["C", "Year", "A"])
    assert list(table.to_dict("list").items()) == [("Year", [2001]), ("C", [-999]), ("A", [1])]
    assert table.attrs["source"] == str(tmp_path / "catch.csv")


def test_an_empty_series_is_kept_for_the_caller_to_report(read):
    assert read("Year,A,B,Notes\n2001,1,,\n").columns.tolist() == ["Year", "A", "B"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["LLL"]}, "Did you mean 'LL'"),
        ({"columns": ["LL", "LL"]}, "twice"),
        ({"year": "yaer"}, "Did you mean 'Year'"),
        ({"colums": ["LL"]}, "Did you mean 'columns'"),
        ({"decimal": ";"}, "decimal cannot be"),
        ({"decimal": ","}, "'1234.5' in year 2001"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"sheet": "catch"}, "not a workbook"),
        ({"year": 0}, "must be a name"),
        ({"year": "Year", "by_year": False}, "no year column"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_a_path_that_cannot_be_read(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_table(path)


@pytest.mark.parametrize(
    ("content", "thousands"), [("Year;C\n2001;1.234\n", ","), ('Year,C\n2001,"1,234"\n', ".")]
)
def test_a_mark_that_could_be_thousands_needs_the_option(read, content, thousands):
    with pytest.raises(InputError, match=r"on line 2, which could be .*Set decimal"):
        read(content)
    assert read(content, decimal=thousands)["C"][0] == 1234


def test_the_rest_of_the_file_settles_a_mark(read):
    assert read("Year,C\n2001,1.234\n")["C"][0] == 1.234
    assert read("Year;C;I\n2001;1.234;0.5\n", columns="C")["C"][0] == 1.234
    assert read("Year;C\n2001;1.234\n2002;1.234.567\n")["C"][0] == 1234
    with pytest.warns(JabbaWarning, match=r"read as 1234 rather than 1\.234"):
        assert read("Year;C;I\n2001;1.234;0,5\n")["C"][0] == 1234
    with pytest.warns(JabbaWarning, match=r"read as 1\.234 rather than 1234"):
        assert read("Year;C\n2001;1,234\n")["C"][0] == 1.234


def test_a_last_row_with_another_delimiter_is_not_a_footnote(read):
    with pytest.warns(JabbaWarning), pytest.raises(InputError, match="line 4, which is not a year"):
        read(CLEAN + "2003;5;6\n")


def test_code_pages(read):
    with pytest.warns(JabbaWarning, match="'Côte' on line 1"):
        assert read("Year,Côte\n2001,5\n".encode("cp1252")).columns[1] == "Côte"
    russian = "Year,Улов\n2001,5\n".encode("cp1251")
    assert read(russian, encoding="cp1251").columns[1] == "Улов"
    with pytest.raises(InputError, match="not valid utf-8"):
        read(russian, encoding="utf-8")


def test_limits(read, tmp_path):
    def years(n):
        return "Yr,C\n" + "".join(f"{year + 1},5\n" for year in range(n))

    assert len(read(years(1000))) == 1000
    for n in (1001, 5000):
        with pytest.raises(InputError, match="1,000 years"):
            read(years(n))
    with pytest.raises(InputError, match="1,000 columns"):
        read("Year" + ",x" * 1000 + "\n2001" + ",1" * 1000)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(formats.MAX_FILE_MB * 10**6 + 1)
    with pytest.raises(InputError, match="50 MB"):
        read_table(tmp_path / "big.csv")


def test_a_table_that_is_not_by_year_keeps_its_order_and_text(read):
    content = "Samples\n\n;sex;age;length\n1;M;3;50,5\n2;;1;broken\n3;F;3;NA\n4;F;;7\n"
    table = read(content, by_year=False)
    assert table["age"].dtype == np.float64
    assert table.astype(object).fillna("gap").to_dict("list") == {
        "sex": ["M", "gap", "F", "F"],
        "age": [3, 1, 3, "gap"],
        "length": ["50.5", "broken", "gap", "7"],
    }


@pytest.mark.parametrize("top", ["", "# Source: survey\n", "Fish lengths\n"])
def test_one_column_with_decimal_commas(read, top):
    table = read(f"{top}length\n12,5\n13,5\n", by_year=False)
    assert table.to_dict("list") == {"length": [12.5, 13.5]}


def test_parameter_tables_keep_rows_without_numbers(read):
    table = read("Parameter,1,2\nSL50,30,50\nmin.desc,NA,NA\n", by_year=False)
    assert table["Parameter"].tolist() == ["SL50", "min.desc"]


def test_units_and_totals_are_not_samples(read):
    with pytest.warns(JabbaWarning, match="line 2 .* line 5"):
        table = read("sex,length\n-,(cm)\nF,10\nM,20\nTotal,30\n", by_year=False)
    assert table["length"].tolist() == [10, 20]


def test_real_files_agree_with_pandas(reference):
    patterns = ("user_files/*/*.csv", "data/*/*.csv", "select/*/c*.csv", "select/*/selex.csv")
    for pattern in patterns:
        paths = list(reference.glob(pattern))
        assert paths
        for path in paths:
            expected = pd.read_csv(path, sep=";" if b";" in path.read_bytes() else ",")
            table = read_table(path, by_year=path.stem != "selex")
            assert_frame_equal(table, expected, check_dtype=False, rtol=1e-13, atol=0)
