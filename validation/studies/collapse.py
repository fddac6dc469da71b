"""The chance that a stock ends below a tenth of K: NUTS against exact, independent draws.

A catch-only posterior is the prior less the paths that break a bound or ``b_prior``, so rejection
sampling draws from it exactly. These fits are the hardest for NUTS, since no index holds the path.
"""

import warnings

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import pyjabba as jb
from pyjabba.comparison.agreement import STANDARD_ERRORS
from validation.cases import build_case
from validation.studies.calibration import prior_draws
from validation.trials import report

_DEPLETION = 0.1


def run(quick: bool) -> bool:
    rows = {"rising catch": compare(rising_catch(), 4000)}
    if not quick:
        rows["bigeye"] = compare(build_case("bet_catch_only"), 2000)
    table = pd.DataFrame(rows).T
    print(table.round(4).to_string())
    return report({"NUTS agrees with rejection": (table["z"].abs() <= STANDARD_ERRORS).all()})


def rising_catch() -> jb.JabbaInput:
    """Twenty years of a catch that ends near MSY, for a stock thought to be much depleted."""
    catch = pd.DataFrame({"Year": np.arange(2001, 2021), "Catch": np.linspace(20, 100, 20)})
    return jb.build_jabba(
        catch, K_prior=(800, 0.4), r_prior=(0.3, 0.3), b_prior=(0.1, 0.5), verbose=False
    )


def compare(jbinput: jb.JabbaInput, count: int) -> dict[str, float]:
    """The chance by ``count`` exact draws and by a default fit, and their difference in errors."""
    last = len(jbinput.years) - 1
    exact = np.mean(
        prior_draws(jbinput.model, count, np.random.default_rng(0))["P"][:, last] < _DEPLETION
    )
    exact_error = np.sqrt(exact * (1 - exact) / count)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = jb.fit_jabba(jbinput, engine="nuts", seed=0, verbose=False)
    below = 1.0 * (fit.draws["P"][..., last] < _DEPLETION)
    error = array_stats.mcse(below, method="mean")
    return {
        "exact": exact,
        "exact error": exact_error,
        "NUTS": below.mean(),
        "NUTS error": error,
        "z": (below.mean() - exact) / np.hypot(error, exact_error),
        "diverged": fit.sampler_stats["diverging"].mean(),
        "warnings": len(caught),
    }
