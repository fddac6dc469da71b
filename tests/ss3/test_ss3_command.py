"""``pyjabba ss3``, and the assessment that it writes."""

import os
import tomllib

import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from pyjabba import build_jabba, ss3_to_jabba
from pyjabba.app.cli.main import main
from pyjabba.app.toml.assessment import read_assessment
from tests.ss3.synthetic import Run

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")


def ss3(*arguments):
    return CliRunner().invoke(main, ["ss3", *map(str, arguments)])


def test_the_written_assessment_is_the_one_that_python_builds(folder, tmp_path):
    conversion = ss3_to_jabba(folder, n=50, seed=7, cv={"M": 0.2})
    written = read_assessment(conversion.write(tmp_path)).input.jagsdata
    direct = build_jabba(**conversion.arguments(), verbose=False).jagsdata
    for name in "TC", "I", "SE2", "r.pr", "psi.pr", "mu.m":
        assert_allclose(written[name], direct[name], rtol=1e-4, err_msg=name)


def test_the_command_says_what_it_left_out_and_does_not_overwrite(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = ss3(folder, "--steepness", 0.6, "--years", 2005, 2008)
    assert result.exit_code == 0
    assert "Warning: Left out index Recdev" in result.stderr
    text = (tmp_path / "base_jabba/assessment.toml").read_text("utf-8")
    assert "# Left out index Recdev" in text
    assert tomllib.loads(text)["life_history"]["h"] == 0.6
    again = ss3(folder)
    assert again.exit_code == 2
    assert "--force" in again.stderr


def test_a_bad_file_exits_2_with_one_message_and_writes_nothing(tmp_path):
    (tmp_path / "Report.sso").write_text("year,catch\n")
    result = ss3(tmp_path, "-o", tmp_path / "out")
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("fleet", ["=1+1", 'a",b', "Yr", "year", "2"])
def test_awkward_names_stay_text(tmp_path, fleet):
    run = tmp_path / ("x'[select]" if os.name == "nt" else 'x"\n[select]')
    run.mkdir()
    (run / "Report.sso").write_text(Run().report(without=["AGE_SELEX"]).replace("2_PS", fleet))
    assert ss3(run, "-o", tmp_path, "--index", fleet).exit_code == 0
    data = read_assessment(tmp_path / "assessment.toml").input.jagsdata
    assert (data["TC"][0], data["I"][1, 0]) == (47, 20)
    assert ",=" not in (tmp_path / "catch.csv").read_text()
