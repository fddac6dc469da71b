"""The mako paper's projections again, with a production lag.

The run has no forecast, but without fishing its spawning biomass for the next 22 years follows from
its last numbers at age, whatever recruitment does. That is the projection to match.
"""

import warnings

import pandas as pd

import pyjabba as jb
from validation.experiments.claims import all_hold
from validation.reference import reference_path
from validation.studies import mako

LAGS, YEARS = (0, 10, 20), [2020, 2025, 2030, 2035]


def run(quick: bool) -> bool:
    ss = jb.read_ss3(reference_path("ss3", "mako_r4ss_3.30.08", "r4ss.rds"))
    cohorts, last = mako.unfished_spawners(ss), ss.years[-1]
    truth = cohorts[YEARS] / cohorts[last]
    known = mako.biomasses(ss, (10,))
    cpue = ss.indices.pivot(index="Yr", columns="Fleet_name", values="Obs").reset_index()
    data: dict[str, tuple[pd.DataFrame, dict[str, object]]] = {"catch rates": (cpue, {})}
    data |= {x: (known[x], mako.KNOWN_BIOMASS) for x in (mako.SPAWNING, mako.NARROWEST)}
    rows = {
        (name, lag): _projected(mako.build(ss, table, **changes, lag=lag), truth)
        for name, (table, changes) in data.items()
        for lag in (LAGS[::2] if quick else LAGS)
    }
    table = pd.DataFrame(rows).T.rename_axis(["fitted to", "lag"])
    without_lag = table["gap"].xs(0, level="lag")
    table["gap closed"] = 1 - table["gap"].div(without_lag, level="fitted to")
    print(f"Biomass over that of {last}, without fishing. Stock Synthesis:\n{truth.round(2)}")
    print(f"Its MSY is {ss.reference_points['Value']['MSY']:,.0f} t.\n{table.round(3).to_string()}")
    return all_hold({"Without a lag, every projection is too hopeful": (without_lag > 0).all()})


def _projected(jbinput: jb.JabbaInput, truth: pd.Series) -> dict[object, float]:
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        fit = jb.fit_jabba(jbinput, engine="nuts", verbose=False)
    medians, estimates = mako.projected(fit), fit.estimates["mu"]
    path = medians.loc[YEARS, 0] / estimates[f"P{fit.yr[-1]}"]
    return {
        **estimates[["r", "MSY"]].to_dict(),
        **path.to_dict(),
        "gap": (path - truth).mean(),
        "B/K 2070, 3000 t": medians.loc[mako.HORIZON, 3000],
        "R-hat": pd.DataFrame(fit.mixing)["rhat"].max(),
    }
