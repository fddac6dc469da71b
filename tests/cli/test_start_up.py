"""What the command imports, which is a quarter of a whole assessment's time."""

import subprocess
import sys

import pyjabba as jb

SCRIPT = """
import sys
from pyjabba.cli import main
{before}
main(["run", "a.toml", "--quiet", "--force"], standalone_mode=False)
print({{"arviz_stats", "dask", "docx", "pyjags", "scipy.stats"}} & set(sys.modules))
import dask
"""
ASSESSMENT = """
data = { catch = "catch.csv", cpue = "cpue.csv" }
fit = { engine = "nuts" }
retrospective = { peels = 2 }
projection = { nyears = 2 }
"""


def last_line(folder, before=""):
    command = [sys.executable, "-c", SCRIPT.format(before=before)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_a_run_imports_only_what_it_uses_and_leaves_dask_to_its_caller(tmp_path):
    for name, table in jb.example_data().items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "a.toml").write_text(ASSESSMENT)
    assert last_line(tmp_path) == "set()"
    assert "dask" in last_line(tmp_path, before="import xarray")  # which has found it by then
