"""The bundled example: a simulated stock, with an assessment file that runs as it is."""

from pathlib import Path

import numpy as np
import pandas as pd

from pyjabba.files import PathLike, atomic_path, refuse_overwrite, write_csv
from pyjabba.model.production import surplus_production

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
"""


def example_data() -> dict[str, pd.DataFrame]:
    """The tables "catch", "cpue" and "se" of a simulated stock, ready for ``build_jabba``."""
    rng = np.random.default_rng(2024)
    years = np.arange(1985, 2025)
    harvest = np.interp(years, [1985, 2008, 2014, 2024], [0.02, 0.42, 0.4, 0.17])
    harvest *= rng.lognormal(0, 0.08, len(years))
    P = np.ones(len(years))
    for t in range(len(years) - 1):
        P[t + 1] = P[t] * (1 - harvest[t]) + surplus_production(P[t], 0.25, 1.0)
        P[t + 1] *= rng.lognormal(0, 0.05)
    se = pd.DataFrame({"Longline": 0.15, "Survey": 0.2}, index=pd.Index(years, name="Year"))
    se = se.where(years[:, None] >= [1990, 2003])
    cpue = P[:, None] * [2.0, 40.0] * np.exp(se * rng.standard_normal(se.shape))
    catch = pd.DataFrame({"Year": years, "Catch": np.round(100_000 * P * harvest)})
    return {"catch": catch, "cpue": cpue.round(3).reset_index(), "se": se.reset_index()}


def write_example(folder: PathLike, force: bool = False) -> Path:
    """Write the example's tables and its assessment.toml, and return the path of the latter."""
    tables = {Path(folder, f"{name}.csv"): table for name, table in example_data().items()}
    assessment = Path(folder, "assessment.toml")
    refuse_overwrite([assessment, *tables], force)
    for path, table in tables.items():
        write_csv(table, path, index=False)
    with atomic_path(assessment) as scratch:
        scratch.write_text(_ASSESSMENT, encoding="utf-8")
    return assessment
