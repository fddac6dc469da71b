"""Reading samples of fish. Nothing here samples."""

import numpy as np
import pandas as pd
import pytest

from pyjabba.biology.fitting import prepare
from pyjabba.errors import InputError, JabbaWarning

pytestmark = pytest.mark.filterwarnings("error")


def model_of(name, table, columns=None, codes=None):
    return prepare(None, {name: table}, columns, codes, None, None)[name][0]


def same_data(a, b):
    return a.data.keys() == b.data.keys() and all(np.allclose(a.data[x], b.data[x]) for x in a.data)


@pytest.mark.parametrize(
    ("sexes", "states", "codes"),
    [
        (("Female", " male"), ("M", "I"), None),
        (("f", "m"), (1, 0), None),
        (("♀", "♂"), (True, False), None),
        (("Hembra", "Macho"), ("Yes", "no"), None),
        ((2, 1), ("IV", "I"), {"female": 2, "male": 1, "mature": ["iii", "IV"], "immature": "I"}),
    ],
)
@pytest.mark.parametrize("saved", [False, True])
def test_codes(fish, tmp_path, sexes, states, codes, saved):
    table = fish["maturity"].assign(
        sex=lambda x: np.where(x["sex"] == "F", *sexes),
        maturity=lambda x: np.where(x["maturity"] == "mature", *states),
    )
    if saved:
        table.to_csv(tmp_path / "fish.csv", index=False, sep=";")
        table = tmp_path / "fish.csv"
    assert same_data(
        model_of("maturity", table, codes=codes), model_of("maturity", fish["maturity"])
    )


def test_numbers_for_sex_are_announced_or_refused(fish):
    female = fish["growth"]["sex"] == "F"
    with pytest.warns(JabbaWarning, match="sex 1 is taken as female"):
        model = model_of("growth", fish["growth"].assign(sex=female.astype(int)))
    assert same_data(model, model_of("growth", fish["growth"]))
    with pytest.raises(InputError, match="codes '2', '1', whose meaning differs"):
        model_of("growth", fish["growth"].assign(sex=female + 1))


@pytest.mark.parametrize("stages", [[1, 2, 3, 4], ["I", "II", "III", "IV"]])
def test_a_scale_of_stages_is_not_guessed(fish, stages):
    table = fish["maturity"].assign(maturity=np.resize(stages, len(fish["maturity"])))
    with pytest.raises(InputError, match="List those for mature and those for immature"):
        model_of("maturity", table)


def test_unusable_rows_are_counted(fish, tmp_path):
    extra = "F,3,\nM,,120\nU,2,100\nF,-1,90\nM,4,-999\nF,4,12o\n,5,150\nU,1,80\n"
    path = tmp_path / "aged.csv"
    path.write_text(fish["growth"].to_csv(index=False) + extra)
    with pytest.warns(JabbaWarning, match=r"8 of the 309 fish in .*aged.csv cannot be used"):
        model = model_of("growth", path)
    assert model.fish.left_out["fish"].to_dict() == {
        "no length": 1,
        "no age": 1,
        "unknown sex": 2,
        "a negative age": 1,
        "a length of 0 or less": 1,
        "unreadable length": 1,
        "no sex": 1,
    }
    assert model.fish.left_out.at["unknown sex", "rows"] == "data rows 304, 309"
    assert same_data(model, model_of("growth", fish["growth"]))


def test_headings(fish):
    plain = model_of("growth", fish["growth"])
    table = fish["growth"].set_axis(["SEX", "Age_years", "LJFL (cm)"], axis=1)
    assert same_data(model_of("growth", table), plain)
    with pytest.raises(InputError, match=r"both 'LJFL \(cm\)' and 'TL' could be length"):
        model_of("growth", table.assign(TL=1.0))
    assert same_data(model_of("growth", table.assign(TL=1.0), {"length": "LJFL (cm)"}), plain)
    with pytest.raises(InputError, match="has no column 'LJFL'"):
        model_of("growth", table, {"length": "LJFL"})
    with pytest.raises(InputError, match="has no weight column"):
        model_of("length_weight", table)


def test_tables_may_have_different_headings(fish):
    tables = {
        "growth": fish["growth"].rename(columns={"length": "LCurv"}),
        "maturity": fish["maturity"],
    }
    prepared = prepare(None, tables, {"length": ["LCurv", "length"]}, None, None, None)
    assert same_data(prepared["growth"][0], model_of("growth", fish["growth"]))
    assert same_data(prepared["maturity"][0], model_of("maturity", fish["maturity"]))


def test_one_table_serves_every_model_that_it_can(fish):
    prepared = prepare(fish["maturity"], {"growth": fish["growth"]}, None, None, None, None)
    assert list(prepared) == ["maturity", "sex_ratio", "growth"]
    assert prepared["maturity"][0].data["n"].sum() == 685


def test_lengths_are_grouped(fish):
    table = fish["sex_ratio"]
    exact = model_of("sex_ratio", table).data
    assert exact["n.groups"] == table["length"].nunique()
    jittered = table.assign(length=table["length"] + np.linspace(0, 0.9, len(table)))
    with pytest.warns(JabbaWarning, match="grouped into 500 classes"):
        classed = model_of("sex_ratio", jittered).data
    for data in exact, classed:
        assert data["n"].sum() == 47_506
        assert data["successes"].sum() == (table["sex"] == "F").sum()


def test_samples_that_cannot_inform_a_curve(fish):
    staged = fish["maturity"]
    swapped = {"mature": "immature", "immature": "mature"}
    cases = [
        ("maturity", staged.assign(maturity="mature"), "have the same maturity"),
        ("maturity", staged.assign(maturity=staged["maturity"].map(swapped)), "Check the codes"),
        ("maturity", staged.assign(sex="M"), "has 0 usable"),
        ("growth", fish["growth"].head(187), "3 usable male fish"),
        ("growth", fish["growth"].assign(age=2), "1 different ages"),
        ("growth", pd.DataFrame({"age": [], "length": []}), "has 0 usable"),
    ]
    for name, table, message in cases:
        with pytest.raises(InputError, match=message):
            model_of(name, table)
