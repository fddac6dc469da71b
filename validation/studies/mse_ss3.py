"""Stock Synthesis stocks, projected in the closed loop at each run's own forecast catches.

The true stock takes its weights, selectivity and recruitment from the last years of the data, and a
forecast may use others. So the study passes if each large error is given in a warning.
"""

import warnings

import numpy as np
import pandas as pd

import pyjabba as jb
from validation.reference import reference_path

#: Over this many forecast years, a run must be followed this closely, or a warning give the error.
YEARS, TOLERANCE = 10, 0.02


def departure(ss: jb.SS3Run) -> dict[str, object]:
    """The largest relative error in spawning output, each relative to the last year of data."""
    years = ss.to_r4ss()["timeseries"].groupby("Yr").sum(numeric_only=True).loc[ss.years[-1] :]
    catches, output = years.filter(like="dead(B)").sum(axis=1)[1:][:YEARS], years["SpawnBio"]
    with warnings.catch_warnings(record=True, action="always") as told:
        result = jb.run_mse(
            ss, {"": 0}, len(catches) + 1, 1, interim_catch=catches, stochastic=False, verbose=False
        )
    ours = result.arrays("")["stock"][0, :-1] / result.past("stock")[0, -1]
    errors = ours / (output[catches.index] / output.iloc[0]).to_numpy() - 1
    error = errors[np.abs(errors).argmax()]
    warns = any(f"{abs(error):.1%}" in str(x.message) for x in told)
    return {"years": len(catches), "error": error, "warns": warns}


def run(quick: bool) -> bool:
    folders = sorted(reference_path("ss3").iterdir())[: 3 if quick else None]
    sources = {x.name: x if any(x.glob("Report.sso*")) else next(x.glob("r4ss*")) for x in folders}
    rows = {}
    for name, path in sources.items():
        try:
            rows[name] = departure(jb.read_ss3(path))
        except jb.InputError as error:
            print(f"Refused. {error}")
    table = pd.DataFrame(rows.values(), index=list(rows))
    print(table.to_string(float_format="{:.2%}".format))
    return bool((table["warns"] | (table["error"].abs() < TOLERANCE)).all())
