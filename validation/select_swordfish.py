"""JABBA-Select on North Atlantic swordfish, beside the Stock Synthesis run behind its data."""

import warnings

import pandas as pd

import pyjabba as jb
from pyjabba.model.inputs import ModelInput
from validation.reference import reference_path

#: The run lets the catchability of these indices follow an environmental series.
_ENVIRONMENTAL = ("CAN_LATE_4", "MOR_10")
_YEARS = (1980, 1990, 2000, 2010, 2017)


def comparison(fit: jb.JabbaFit, quick: bool) -> pd.DataFrame:
    """The run, the fit, and fits that each remove one difference between the two."""
    run = jb.read_ss3(reference_path("ss3", "swordfish_r4ss_3.24", "r4ss.RData"))
    columns = {"SS3": _of_run(run), "JABBA-Select": _of_fit(fit)}
    if not quick:
        with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
            variants = _variants(fit.input, run)
        for name, jbinput in variants.items():
            columns[name] = _of_fit(jb.fit_jabba(jbinput, engine="nuts", verbose=False))
    return pd.DataFrame(columns)


def _variants(jbinput: ModelInput, run: jb.SS3Run) -> dict[str, ModelInput]:
    observed = jbinput.data["cpue"].set_index("Yr")
    modelled = run.to_r4ss()["cpue"].pivot(index="Yr", columns="Fleet_name", values="Vuln_bio")
    vulnerable = modelled.reindex_like(observed).where(observed.notna()).reset_index()
    first, second = _ENVIRONMENTAL
    return {
        "log-uniform q": jbinput.rebuild(q_dist="loguniform"),
        "without 2 indices": jbinput.without_index(first).without_index(second),
        "run's vulnerable stock": jbinput.rebuild(cpue=vulnerable),
        "ss3_to_select": jb.build_jabba_select(**jb.ss3_to_select(run).arguments(), verbose=False),
    }


def _of_run(run: jb.SS3Run) -> dict[str, float]:
    points, status = run.reference_points["Value"], run.status.iloc[-1]
    depletion = run.timeseries["spawning_output"] / points["SSB0"]
    values = points["SSB0"], points["MSY"], points["SSBmsy"] / points["SSB0"]
    return _rows(*values, depletion, status["BtoBmsy"], status["FtoFmsy"])


def _of_fit(fit: jb.JabbaFit) -> dict[str, float]:
    medians = fit.estimates["mu"]
    depletion = fit.timeseries.sel(stat="mu", quantity="BB0").to_series()
    status = medians["B_Bmsy.cur"], medians["H_Hmsy.cur"]
    return _rows(medians["K"], medians["MSY"], medians["bmsyk"], depletion, *status)


def _rows(
    SB0: float, MSY: float, shape: float, depletion: pd.Series, stock: float, harvest: float
) -> dict[str, float]:
    path = {f"SB/SB0 in {year}": depletion[year] for year in _YEARS}
    status = {"SB/SBmsy in 2017": stock, "H/Hmsy in 2017": harvest}
    return {"SB0": SB0, "MSY": MSY, "SBmsy/SB0": shape} | path | status
