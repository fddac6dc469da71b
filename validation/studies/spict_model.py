"""``build_spict`` beside SPiCT itself: twelve assessments, its examples, and 40 real stocks.

SPiCT's fits take about 20 minutes. PYJABBA_SPICT_CACHE names a folder that keeps them.

The real stocks have ten sets of priors and options, at steps from 1/16 to 1 year. A closure counts
as agreement where SPiCT's catch is below 0.001% of the largest. Robust errors can give the states
several modes, and the two programs may then end at different ones.
"""

import contextlib
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyjabba as jb
from pyjabba.models.spict.estimator import Estimate
from validation.experiments.claims import all_hold
from validation.reference import ReferenceMissing, reference_path
from validation.studies.spict import has_spict

LIMITS = {"objective": 0.001, "estimates": 0.01, "errors": 0.05, "advice": 0.01}
LEAST_SPEED = 20
#: The rows of ``fit.mode`` that stand for what SPiCT reports.
_REPORTED = {
    "logBmsy": "SBmsy",
    "logFmsy": "Hmsy",
    "logMSY": "MSY",
    "logBlBmsy": "BtoBmsy_last",
    "logFlFmsy": "HtoHmsy_last",
}
#: A parameter with a larger sd of its log lies on a plateau, where each search stops by chance.
_FLAT = 5
_CLOSED = 1e-5


def run(quick: bool) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("PYJABBA_SPICT_CACHE", scratch))
        if not has_spict():
            raise ReferenceMissing("This study needs R with SPiCT (DTUAqua/spict) and mgcv.")
        script, cases = Path(__file__).with_suffix(".R"), "albacore|robust|rjh" if quick else ""
        subprocess.run(["Rscript", script, folder, reference_path(), cases], check=True)
        return all_hold(claims(compared(folder)))


def compared(folder: Path) -> pd.DataFrame:
    """A row for each case that SPiCT has fitted."""
    paths = sorted(folder.glob("*.csv"))
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        side_by_side(paths[0])  # which loads the compiled code
        table = pd.DataFrame({x.stem: side_by_side(x) for x in paths}).T.infer_objects()
    print(table.to_string(float_format="{:.2g}".format, na_rep=""))
    return table


def claims(table: pd.DataFrame) -> dict[str, bool]:
    sound = table[table["SPiCT converged"].astype(bool)]
    missed = sound[(sound[list(LIMITS)] > pd.Series(LIMITS)).any(axis=1)]
    print(f"\n{len(sound) - len(missed)} of {len(sound)} agree. The largest differences:")
    print(sound.drop(missed.index)[list(LIMITS)].max().to_string(float_format="{:.1e}".format))
    print(missed[[*LIMITS, "gain", "cause"]].to_string(float_format="{:.2g}".format))
    speed = sound.loc[sound["dteuler"] == 1 / 16, "speed"]
    print(f"\nAt the default step, times as fast:\n{speed.describe().round().to_string()}")
    return {
        "Wherever SPiCT converges, the fits agree or the cause is known": missed["cause"].all(),
        "The residuals after the first agree within 0.01": not table["residuals"].max() > 0.01,
        "Mohn's rho agrees within 0.01": not table["rho"].max() > 0.01,
        f"The median fit with its advice is {LEAST_SPEED} times as fast": (
            speed.median() >= LEAST_SPEED
        ),
    }


def side_by_side(path: Path) -> dict[str, Any]:
    """The largest differences from SPiCT. Those of estimates, errors and advice are relative."""
    theirs = pd.read_csv(path).set_index("kind")
    run = theirs.loc[["run"]].set_index("name")["estimate"]
    row: dict[str, Any] = {"SPiCT converged": False, "residuals": np.nan, "rho": np.nan}
    if "parameter" not in theirs.index:
        return row
    start = time.process_time()
    fit: Any = jb.build_spict(path.with_suffix(".rds")).fit()
    advice = {"ices": _advice(fit)}
    seconds, ours = time.process_time() - start, fit.model.estimate
    if "interim" in theirs["name"].to_numpy():
        advice["interim"] = _advice(fit, intermediate_catch=ours.terms.settings.catch.value[-1])
    logs, theta = _logs(fit, theirs)
    known = logs[logs["se"] < _FLAT]
    row |= {
        "SPiCT converged": run["convergence"] == 0 and theirs.loc["parameter", "se"].notna().all(),
        "converged": ours.is_sound,
        "dteuler": ours.terms.settings.dt,
        "objective": abs(ours.surface.at(theta, ours.point.x, 1e-9).objective - run["objective"]),
        "gain": run["objective"] - ours.point.objective,
        "estimates": _largest(np.exp(known["ours"] - known["estimate"]), 1),
        "errors": _largest(known["our se"], known["se"]),
        "advice": _advice_difference(fit, advice, theirs.loc[["advice"]]),
        "flat": len(logs) - len(known),
        "ms": 1000 * seconds,
        "speed": run["seconds"] / seconds,
    }
    return row | _diagnostics(fit, theirs) | {"cause": _cause(ours, row)}


def _advice(fit: Any, **arguments: Any) -> float:
    with contextlib.suppress(jb.MissingResultError):
        return jb.catch_advice(fit, **arguments).catch
    return np.nan


def _logs(fit: Any, theirs: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Both programs' log estimates and their errors; and SPiCT's vector of parameters."""
    ours, given = fit.model.estimate, theirs.loc[["parameter"]].reset_index()
    at = given["name"].map(ours.terms.settings.positions) + given.groupby("name").cumcount()
    theta, se = ours.terms.theta.copy(), np.zeros(len(ours.terms.theta))
    theta[at], se[ours.free] = given["estimate"], np.linalg.norm(ours.root, axis=1)
    parameters = given.assign(ours=ours.point.theta[at], **{"our se": se[at]})
    reported = theirs.loc[["reported"]].groupby("name").last().loc[list(_REPORTED)]
    mode = fit.mode.loc[list(_REPORTED.values())].set_axis(reported.index)
    own = {"ours": np.log(mode["estimate"]), "our se": mode["se"] / mode["estimate"]}
    return pd.concat([parameters, reported.assign(**own).dropna(subset="estimate")]), theta


def _largest(ours: pd.Series, theirs: pd.Series | float) -> float:
    """A number that only SPiCT has is an infinite difference."""
    return (ours / theirs - 1).abs().fillna(np.inf).max()


def _advice_difference(fit: Any, ours: dict[str, float], theirs: pd.DataFrame) -> float:
    """SPiCT closes a fishery by making F very small."""
    catches = theirs.set_index("name")["estimate"].dropna()
    floor = _CLOSED * np.nanmax(fit.catch)
    return _largest(pd.Series(ours)[catches.index].clip(lower=floor), catches.clip(lower=floor))


def _diagnostics(fit: Any, theirs: pd.DataFrame) -> dict[str, float]:
    if "rho" not in theirs.index:
        return {}
    residuals = jb.osa_residuals(fit)["residual"].to_numpy()
    rho: Any = jb.jbretro(
        jb.hindcast_jabba(fit.input, fit, peels=range(1, 6), cores=1), forecast=False
    )
    ours = rho.loc["rho.mu", ["Fmsy", "Bmsy"]].to_numpy()
    return {
        "residuals": np.abs(residuals - theirs.loc["residual", "estimate"].to_numpy())[1:].max(),
        "rho": np.abs(ours - theirs.loc["rho", "estimate"]).max(),
    }


def _cause(ours: Estimate, row: dict[str, Any]) -> str:
    """Why this case may differ from SPiCT."""
    settings = ours.terms.settings
    if any(x.name == "logFFmsy" for x in settings.priors):
        return "SPiCT counts the prior on logFFmsy twice"
    if any(x.robust for x in settings.series) and row["objective"] > LIMITS["objective"]:
        return "robust errors give the states several modes"
    if row["objective"] > LIMITS["objective"]:
        return ""
    if row["gain"] > LIMITS["objective"]:
        return "a better optimum than SPiCT's"
    if any(row[name] > LIMITS[name] for name in ("estimates", "errors")):
        return "the optimum is as good, on a plateau" * bool(
            row["flat"] > 0 and row["gain"] > -1e-4
        )
    if settings.phases.max() > 1:
        return "get.TAC holds the parameters of later phases fixed"
    if settings.regime.any():
        return "get.TAC takes the lower limit of Fmsy for Fmsy, where there are two regimes"
    return "get.TAC divides Fmsy by the input's ffac" * bool(settings.shifts.any())
