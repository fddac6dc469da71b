"""Long and wide tables give the clean table's result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pyjabba as jb
from tests.tables.made_up import CATCH, CPUE, CV_A, HAULS, SE, YEARS, A, table

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")


def long(frame, series="Fleet", value="value"):
    return frame.melt("Year", var_name=series, value_name=value).dropna()


def wide(frame, heading="{}", series="Fleet"):
    across = frame.set_index("Year").T.rename(columns=heading.format)
    return across.rename_axis(index=series, columns=None).reset_index()


def halves(frame, column, labels, value="value"):
    parts = [
        frame.assign(**{column: x, value: frame[value] * w})
        for x, w in zip(labels, (0.25, 0.75), strict=True)
    ]
    return pd.concat(parts)


TOTALLED = CATCH.assign(Total=CATCH["LL"] + CATCH["PS"])
CATCHES = {
    "long": long(CATCH),
    "shuffled": long(CATCH).sample(frac=1, random_state=1).iloc[:, ::-1].sort_values("Fleet"),
    "Spanish": long(CATCH, "Flota", "Captura (t)").rename(columns={"Year": "Año"}),
    "Japanese": long(CATCH, "漁法", "漁獲量").rename(columns={"Year": "年"}),
    "unknown words": long(CATCH, "Floti", "Magn"),
    "flags": halves(long(CATCH), "Flag", ["JPN", "ESP"]).assign(Species="BET", Unit="t"),
    "retyped labels": long(CATCH).assign(Fleet=["LL", "ll", "LL."] * 4 + ["PS", "P S"] * 6),
    "quarters": halves(long(CATCH), "Quarter", [1, 2]),
    "ids": long(CATCH, value="Qty_t").assign(
        Decade=lambda x: x["Year"] // 10 * 10, RecID=range(50, 74)
    ),
    "total rows": long(TOTALLED),
    "subtotal rows": pd.concat([halves(long(CATCH), "Flag", "AB"), long(CATCH).assign(Flag="All")]),
    "with effort": long(CATCH, value="Catch").assign(Effort=np.tile(HAULS, 2)),
    "wide": wide(CATCH),
    "wide, FAO": wide(CATCH, "[{}]").assign(Unit="t").set_index(["Unit", "Fleet"]).reset_index(),
    "wide, from R": wide(CATCH, "X{}"),
    "wide, called Year": wide(CATCH, series="Year"),
    "wide, backwards": wide(CATCH[::-1]),
    "wide, labels last": wide(CATCH).iloc[:, ::-1],
    "wide, totals both ways": wide(TOTALLED).assign(Total=lambda x: x.iloc[:, 1:].sum(axis=1)),
    "wide, seasons": wide(CATCH).rename(columns={f"{y}": f"{y}/{y + 1}" for y in YEARS}),
    "seasons": CATCH.assign(Year=[f"{y}/{y % 100 + 1:02}" for y in YEARS]),
    "brackets": CATCH.assign(Year=[f"[{y}]" for y in YEARS]),
}


@pytest.mark.parametrize("frame", CATCHES.values(), ids=CATCHES)
def test_catch(join, frame):
    text = frame.to_csv(index=False)
    for source in (frame, text, f"Landings, 2001-2012\n\n{text}Source: logbooks\n"):
        assert_frame_equal(join(catch=source)["catch"].set_axis(CATCH.columns, axis=1), CATCH)
        assert list(join(catch=source)["catch"].columns[1:]) == ["LL", "PS"]


def test_frames_as_pandas_reshapes_them(join):
    for frame in (CATCH.set_index("Year").T, long(CATCH).groupby(["Fleet", "Year"]).sum()):
        assert_frame_equal(join(catch=frame)["catch"], CATCH)


BOTH = long(CPUE, "Index", "Value").assign(CV=long(SE)["value"])
STACKED = pd.concat([long(CPUE).assign(Type="index"), long(SE).assign(Type="cv")])
INDICES = {
    "long": BOTH,
    "with more": BOTH.assign(Flag="JPN", n=np.tile(HAULS, 2), lower=BOTH["Value"] / 2),
    "stacked": STACKED,
    "with the catch": pd.concat([STACKED, long(CATCH).assign(Type="catch")]),
    "wide": STACKED.pivot(index=["Fleet", "Type"], columns="Year", values="value").reset_index(),
    "rows called CV": wide(table(A=A, x=CV_A, B=CPUE["B"], y=SE["B"])).replace(["x", "y"], "CV"),
    "columns called CV": pd.concat([CPUE, SE], axis=1)
    .iloc[:, [0, 1, 4, 2, 5]]
    .set_axis(["Year", "A", "CV", "B", "CV"], axis=1),
}


@pytest.mark.parametrize("frame", INDICES.values(), ids=INDICES)
def test_indices_with_their_errors(join, frame):
    for source in (frame, frame.to_csv(index=False)):
        joined = join(catch=CATCH, cpue=source)
        assert_frame_equal(joined["cpue"], CPUE)
        assert_frame_equal(joined["se"], SE)


@pytest.mark.parametrize(
    "names", [",A,,B,\nYear,Index,CV,Index,CV", "Year,A,,B,\n,Index,CV,Index,CV"]
)
def test_names_on_two_rows(join, names):
    joined = join(
        catch=CATCH,
        cpue=names + "\n" + INDICES["columns called CV"].to_csv(index=False, header=False),
    )
    assert_frame_equal(joined["cpue"], CPUE)
    assert_frame_equal(joined["se"], SE)


def test_stock_synthesis_tables(join):
    catch = long(CATCH).replace({"LL": 1, "PS": 2}).assign(seas=1, catch_se=0.01)
    rows = catch[["Year", "seas", "Fleet", "value", "catch_se"]].to_csv(
        sep=" ", index=False, header=False
    )
    cpue = (
        BOTH.replace({"A": 3, "B": 4})
        .assign(month=7)
        .set_axis(["year", "index", "obs", "se_log", "month"], axis=1)
    )
    joined = join(
        catch=f"#_year seas fleet catch catch_se\n-999 1 1 50 0.01\n{rows}-9999 0 0 0 0\n",
        cpue=cpue,
    )
    for role, expected in {"catch": CATCH, "cpue": CPUE, "se": SE}.items():
        assert_allclose(joined[role], expected)


SPLICED = table(Fleet=["A"] * 6 + ["B"] * 6, value=A)


@pytest.mark.parametrize("labels", [SPLICED["Fleet"], [3] * 6 + [4] * 6])
def test_series_that_share_no_year_stay_apart(join, labels):
    cpue = join(catch=CATCH, cpue=SPLICED.assign(Fleet=labels))["cpue"]
    assert cpue.count().tolist() == [12, 6, 6]
    assert jb.read_table(SPLICED, series=[]).shape == (12, 2)


def test_a_fleet_without_a_row_caught_nothing_but_a_year_without_one_is_a_fault(join):
    with pytest.warns(jb.JabbaWarning, match="'PS' is empty in 2012, .*no catch"):
        assert join(catch=long(CATCH)[:-1])["catch"]["PS"].iloc[-1] == 0
    with pytest.raises(jb.InputError, match="no row for 2005"):
        join(catch=long(CATCH).query("Year != 2005"))


def test_a_blank_among_rows_that_are_added_up_is_announced(read):
    with pytest.warns(jb.JabbaWarning, match="line 3 has no value"):
        read("Year,Fleet,Flag,Catch\n2001,LL,A,5\n2001,LL,B,\n2001,PS,A,7\n")


def test_rows_and_series_are_chosen_whatever_their_case():
    export = pd.concat([long(CATCH).assign(Species="BET"), long(CPUE).assign(Species="YFT")])
    picked = jb.read_table(export, where={"species": "bet"}, series="FLEET", columns=["ps", "l l"])
    assert_frame_equal(picked, CATCH[["Year", "PS", "LL"]])
    with pytest.raises(jb.InputError, match="could mean 'a b' or 'A_B'"):
        jb.read_table(table({"a b": A, "A_B": A}), columns="ab")


@pytest.mark.parametrize(
    ("role", "frame", "message"),
    [
        ("catch", halves(long(CATCH), "Species", ["BET", "YFT"]), "'Species' has .*where="),
        ("catch", halves(long(CATCH), "Unit", ["t", "kg"]), "'LL' is in 't' and 'kg'"),
        ("catch", long(CATCH).assign(Unit=["t"] * 12 + ["no"] * 12), "cannot be added"),
        ("catch", halves(long(CATCH), "CatchTypeCode", ["L", "DL"]), "released alive"),
        ("catch", halves(long(CATCH), "Flag", ["JPN", "Total"]), "look like totals"),
        ("catch", halves(long(CATCH), "Status", ["final", "provisional"]), "2001 is repeated"),
        ("catch", halves(long(CATCH), "Area", ["27", "27.4"]), "'27.4', which is part of '27'"),
        ("catch", pd.concat([long(CATCH)] * 2), "2001 is repeated for 'LL'"),
        ("catch", long(CATCH, value="x").assign(y=1.5), "'x' and 'y' could each hold"),
        ("catch", wide(CATCH).rename(columns={"2005": "205"}), "'205' in column 6 is not a year"),
        ("catch", wide(CATCH).rename(columns={"2005": "2004"}), "across .* 2004 is repeated"),
        ("cpue", halves(long(CPUE), "Area", "NS"), "only a catch can be added up over 'Area'"),
        ("cpue", halves(table(value=A), "Month", [1, 7]), "'Month' divides the year"),
        ("cpue", SPLICED.rename(columns={"Fleet": "Skip"}), "'Skip' changes .*series="),
        ("se", halves(long(SE), "Area", "NS"), "only a catch can be added up"),
    ],
)
def test_names_the_cause(join, role, frame, message):
    with pytest.raises(jb.InputError, match=message):
        join(**{"catch": CATCH, "cpue": CPUE, role: frame.to_csv(index=False)})


def test_the_rule_for_split_seasons_is_stated(read):
    with pytest.warns(jb.JabbaWarning, match="'1999/00' is 1999"):
        assert read("Season,C\n1999/00,5\n2000-01,6\n2001/2002,7\n")["Season"].tolist() == [
            1999,
            2000,
            2001,
        ]


def test_a_pivot_table_with_merged_labels_and_subtotals(join):
    rows = ["Flag,Gear,2001,2002,Total", "JPN,LL,100,150,250", ",PS,15,26,41"]
    rows += ["JPN Total,,115,176,291", "ESP,LL,50,60,110", "Grand Total,,165,236,401"]
    catch = join(catch="\n".join(rows))["catch"].set_index("Year")
    assert catch.to_dict("list") == {"JPN LL": [100, 150], "JPN PS": [15, 26], "ESP LL": [50, 60]}


def test_catches_near_2000_are_not_years_across(read):
    assert read("Year,A,B\n2001,2002,2003\n2002,5,6\n")["B"].tolist() == [2003, 6]
