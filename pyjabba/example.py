"""The bundled example: a simulated stock, with an assessment file that runs as it is."""

from pathlib import Path

from pyjabba.files import PathLike, write_csv, write_text
from pyjabba.simulation.example import example_data
from pyjabba.staging import staged

_ASSESSMENT = """\
# An assessment of a simulated stock. Run it with:  pyjabba run assessment.toml -o results

[data]
catch = "catch.csv"
cpue = "cpue.csv"
se = "se.csv"

[build]  # any argument of build_jabba
assessment = "example"
scenario = "base"
model_type = "Fox"
r_prior = [0.25, 0.3]    # median, log sd
psi_prior = [1.0, 0.1]   # B/K in the first year: median, CV

[fit]  # any argument of fit_jabba
seed = 123

# Each table below is optional.

[scenarios.Schaefer]  # a variation: any argument of [build]
model_type = "Schaefer"

[retrospective]
peels = 3
scenarios = ["base"]     # by default, all

[projection]  # any argument of fw_jabba
quant = "Catch"
type = "abs"
imp_values = [5000, 6000, 7000, 8000]
scenarios = ["base"]
"""


def write_example(folder: PathLike, force: bool = False) -> Path:
    """Write the example's tables and its assessment.toml, and return the path of the latter."""
    with staged(folder, force=force) as new:
        for name, table in example_data().items():
            write_csv(table, new / f"{name}.csv", index=False)
        write_text(_ASSESSMENT, new / "assessment.toml")
    return Path(folder, "assessment.toml")
