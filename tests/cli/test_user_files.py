"""Real users' tables, each awkward in its own way."""

import json

import numpy as np
import pytest

import pyjabba as jb
from pyjabba.config.assessment import read_assessment


@pytest.fixture
def build(reference, tmp_path):
    def build(folder, **keys):
        files = {"file", "catch", "cpue", "se"} & keys.keys()
        keys |= {key: str(reference / "user_files" / folder / keys[key]) for key in files}
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        (tmp_path / "a.toml").write_text("\n".join(["[data]", *lines]))
        return read_assessment(tmp_path / "a.toml").input

    return build


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
def test_squat_lobster_equals_its_authors_input(build, reference):
    ours = build(
        "squat_lobster",
        file="lam_sur_1979-2021.csv",
        catch_columns="Catch",
        cpue_columns=["CPUE", "Bv"],
        se_columns=["seBv", "seCPUE"],
    )
    theirs = jb.read_r(reference / "saved_fits/squat_lobster_2022.rdata").input
    for name in ("TC", "I"):
        np.testing.assert_allclose(ours.jagsdata[name], theirs.jagsdata[name])


def test_anchoveta_needs_its_zeros_marked_as_gaps(build):
    keys = {"file": "ACS.csv", "catch_columns": "landings", "se_columns": ["ses", "sef"]}
    keys["cpue_columns"] = ["surveysummer", "surveyfall"]
    with pytest.raises(jb.InputError, match=r"ACS\.csv, column 'surveysummer' is 0 in 1997"):
        build("anchoveta", **keys)
    with pytest.warns(jb.JabbaWarning, match="by position"):
        assert np.isnan(build("anchoveta", **keys, cpue_missing=0).jagsdata["I"][0]).all()


def test_halibut_has_standard_errors_that_cannot_be_paired(build):
    files = {name: f"{name}Halibut.csv" for name in ("catch", "cpue", "se")}
    with (
        pytest.warns(jb.JabbaWarning, match="summed.*Gestion, Civile"),
        pytest.raises(jb.InputError, match=r"the 16 columns.*the 19"),
    ):
        build("halibut", **files)


def test_blue_shark_needs_one_catch_series_and_lacks_one_se(build):
    files = {"catch": "CatchBSH_IOTC.csv", "cpue": "cpueBSH_IOTC.csv", "se": "seBSH_IOTC.csv"}
    with pytest.raises(jb.InputError, match=r"'EUROPA' has no catch in 1950.*pick the columns"):
        build("blue_shark", **files)
    with pytest.warns(jb.JabbaWarning, match="'JPN_LL2' has no standard error"):
        jbinput = build("blue_shark", **files, catch_columns="GAM")
    assert jbinput.jagsdata["TC"][0] == 142.2
