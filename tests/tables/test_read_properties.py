"""Any table, saved in any dialect, comes back exactly; nothing but InputError is raised."""

import contextlib
import csv
import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from pyjabba import InputError
from pyjabba.tables.read import year_table

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
# Each example overwrites the one file.
one_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

NAMES = ["LL", "Côte d'Ivoire", "2_PS", "Age-5+", "Catch, t", "a;b", "延縄", 'US "rec"']
VALUES = st.one_of(
    st.floats(allow_infinity=False),
    st.integers(0, 10**7).map(lambda n: n / 1000),
    st.just(math.nan),
)
PIECES = [
    *',,;\t \n\n\n"|#.-',
    "Year",
    "C",
    "2001",
    "2002",
    "1",
    "2",
    "1,234",
    "0.5",
    "NA",
    "Total",
]


@st.composite
def tables(draw):
    years = sorted(draw(st.sets(st.integers(1950, 2030), min_size=1, max_size=6)))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=3, unique=True))
    return pd.DataFrame({"Year": years} | {name: [draw(VALUES) for _ in years] for name in names})


@one_file
@given(tables(), st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]), st.randoms())
def test_a_saved_table_comes_back_exactly(read, table, dialect, random):
    delimiter, decimal = dialect
    gap = random.choice(["", "NA", "NaN", "#N/A", "-"])
    rows = [list(table.columns)] + [
        [gap if math.isnan(x) else repr(x).replace(".", decimal) for x in row]
        for row in random.sample(list(table.itertuples(index=False)), len(table))
    ]
    place = random.randrange(table.shape[1])
    text = io.StringIO()
    text.write(random.choice(["", "Landings, by fleet\n", "Source: ICCAT; 2024\n\n"]))
    writer = csv.writer(text, delimiter=delimiter, quoting=random.choice([0, csv.QUOTE_ALL]))
    writer.writerows([*row[1 : place + 1], row[0], *row[place + 1 :]] for row in rows)
    content = text.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
    try:
        result = read(content)
    except InputError as error:
        assert "Set decimal" in str(error)
        result = read(content, decimal=decimal)
    assert_frame_equal(result, table, check_exact=True)


@pytest.mark.parametrize("text", ["Year,a;b\n1950,\n", "a;b|Year\nNA|1950\n"])
def test_a_date_in_a_title_does_not_choose_the_delimiter(read, text):
    table = read(f"Source: ICCAT; 2024\n\n{text}".encode())
    assert_frame_equal(table, pd.DataFrame({"Year": [1950], "a;b": [math.nan]}))


@given(tables())
def test_the_quick_path_agrees_with_the_full_reading(table):
    for source in (table, table.astype(object)):
        assert_frame_equal(year_table(source, "the table"), table, check_exact=True)


@settings(one_file, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary(), st.booleans())
def test_any_file_gives_a_clean_table_or_an_input_error(read, content, by_year):
    with contextlib.suppress(InputError):
        table = read(content, by_year=by_year)
        assert table.columns.is_unique and not table.empty
        if by_year:
            assert table.dtypes.tolist() == [np.int64] + [np.float64] * (table.shape[1] - 1)
            assert (np.diff(table.iloc[:, 0]) > 0).all()
