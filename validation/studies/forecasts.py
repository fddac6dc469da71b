"""``fw_jabba`` against R JABBA's three deterministic forecasts, from R's own draws."""

import warnings
from typing import Any

import pandas as pd

import pyjabba as jb
from validation.reference import reference_path

FORECASTS: dict[str, dict[str, Any]] = {
    "fw_catch_abs": {"quant": "Catch", "type": "abs", "initial": (77000, 76000), "imp_yr": 3}
    | {"imp_values": (60000, 80000)},
    "fw_f_msy_ar1": {"quant": "F", "type": "msy", "imp_yr": 2, "imp_values": (0.8, 1.2)}
    | {"AR1": True, "rho": 0.6},
    "fw_catch_ratio": {"quant": "Catch", "type": "ratio", "imp_yr": 1, "imp_values": (0.6, 1)},
}
TOLERANCE = 1e-10


def largest_difference(name: str) -> float:
    """The largest relative difference of any median, over all runs, years and quantities."""
    theirs = pd.read_csv(reference_path("jabba", "bet_fox", f"{name}.csv"), index_col=0)
    theirs = theirs.set_index(["run", "year"])
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):  # a few collapse
        fit = jb.read_r(reference_path("jabba", "bet_fox", "fit.rds"))
        forecast = jb.fw_jabba(fit, stochastic=False, **FORECASTS[name])
    ours = jb.trajectory_summary(forecast).xs("mu", axis=1, level=1)
    return float(abs(ours.loc[theirs.index, theirs.columns] / theirs - 1).to_numpy().max())


def run(quick: bool) -> bool:
    differences = {name: largest_difference(name) for name in FORECASTS}
    for name, difference in differences.items():
        print(f"{name:15} largest relative difference {difference:.1e} (allowed {TOLERANCE:.0e})")
    return all(difference < TOLERANCE for difference in differences.values())
