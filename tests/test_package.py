import importlib.metadata
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyjabba as jb
from pyjabba.base import safe_name, write_csv
from r_compat.session.requirements import RPY2


@pytest.mark.parametrize("name", jb.__all__)
def test_every_public_name_imports_and_is_documented(name):
    assert getattr(jb, name).__doc__


def test_import_and_help_are_silent_and_load_nothing_heavy(pytestconfig):
    if pytestconfig.getoption("--seed-offset"):
        pytest.skip("the offset loads NumPy in every process")
    script = (
        "import sys, pyjabba, pyjabba.app.cli.main\n"
        "pyjabba.app.cli.main.main(['--help'], standalone_mode=False)\n"
        "print({'numpy', 'pyjags', 'rpy2'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-Wall", "-c", script], capture_output=True, text=True)
    assert (done.stdout.splitlines()[-1], done.stderr) == ("set()", "")


@given(st.text(), st.text())
def test_safe_names_stay_in_their_folder_and_stay_distinct(first, second):
    name = safe_name(first)
    assert name and not set(name) & set('/\\:*?"<>|\0') and not name.startswith(".")
    assert (name == safe_name(second)) == (first == second)


def test_csv_cells_are_never_formulas(tmp_path):
    table = pd.DataFrame({"=name": ["@sum", "LL"], "value": [-1.5, 2]}, index=["+a", "b"])
    text = write_csv(table, tmp_path / "t.csv").read_text()
    assert text.splitlines() == [",'=name,value", "'+a,'@sum,-1.5", "b,LL,2.0"]


def test_a_name_outside_the_terminals_code_page_does_not_stop_a_command(tmp_path):
    command = [sys.executable, "-m", "pyjabba", "example", "\N{CJK UNIFIED IDEOGRAPH-9BAA}"]
    western = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, cwd=tmp_path, env=western, capture_output=True)
    assert (done.returncode, done.stdout[:12]) == (0, rb"Wrote \u9baa")


def test_advice_names_the_rpy2_that_the_extra_installs():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"]["r"] == [RPY2]


def test_whatever_the_product_imports_is_declared():
    root = Path(jb.__file__).parents[1]
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    declared = {re.split("[<>;]", line)[0] for line in project["dependencies"]}
    assert "arviz-stats[xarray]" in declared  # psense needs what the extra brings
    ours, of_extras = {"pyjabba", "jags_models", "r_compat"}, {"distributed", "rpy2"}
    source = "\n".join(path.read_text("utf-8") for x in ours for path in (root / x).rglob("*.py"))
    imports = re.findall(
        r"^ *(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as |$|  #))", source, re.M
    )
    names = {"".join(x) for x in imports} - ours - of_extras - sys.stdlib_module_names
    providers = importlib.metadata.packages_distributions()
    needed = {providers[name][0].lower().replace("_", "-") for name in names}
    assert needed - {name.partition("[")[0] for name in declared} == set()
