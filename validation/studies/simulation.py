"""The simulation experiments of the white marlin and JABBA-Select papers, beside their results.

The full study makes 2,400 fits. To be able to resume it, name a folder in PYJABBA_RESUME; empty
that folder when the code changes.

Each fit is two NUTS chains of 2,000 iterations, which is short for a vague prior on the process
variance. The kob paper's age-structured estimators report a mode with a normal approximation,
whereas ``fit_aspm`` samples the posterior. The authors' public code also holds the index's
additional variance near 0, so the correct model is fitted both ways.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyjabba.base.errors import ConvergenceWarning
from pyjabba.studies.simulation.operating import OperatingModel
from pyjabba.studies.simulation.testing import LEVELS, SimulationTest, simulation_test
from validation.experiments import kob, marlin
from validation.experiments.claims import all_hold

REPLICATES, QUICK_REPLICATES = 100, 6
CHAINS: dict[str, Any] = {"ni": 2000, "nb": 400, "nc": 2}
#: The bias that the EB model is known to have, which must not grow. The paper claims none.
KNOWN_BIAS = {"EB/EBmsy": 0.14, "MSY": 0.05}
#: The sd of a median relative error, times the root of the number of replicates.
SCATTER = {"EB/EBmsy": 0.3, "MSY": 0.15}
#: The largest median relative error in Hmsy that counts as the paper's "unbiased".
UNBIASED = 0.1


def run(quick: bool) -> bool:
    return all_hold(white_marlin(quick) | silver_kob(quick))


def white_marlin(quick: bool) -> dict[str, bool]:
    estimators = marlin.estimators()
    if not quick:
        estimators |= {f"{x}, B <= K": estimators[x] | marlin.OLD_BOUND for x in ("EB", "SB")}
    quantities = ["SB/SBmsy", "EB/EBmsy", "F/Fmsy", "MSY"]
    test = tested("White marlin", marlin.OPERATING_MODEL, estimators, quantities, quick)
    table = beside(test, marlin.TABLE_3)
    status, harvest = table.loc["SB/SBmsy"], table.loc["F/Fmsy"]
    claims = {
        "No fit fails": not test.convergence["failed"].any(),
        "The SB model overestimates SB/SBmsy, and by more than the EB model": (
            status["MRE"]["SB"] > abs(status["MRE"]["EB"])
        ),
        "It underestimates F/Fmsy, and by more": -harvest["MRE"]["SB"] > abs(harvest["MRE"]["EB"]),
        "The EB model is the more accurate in SB/SBmsy": status["MARE"]["EB"]
        < status["MARE"]["SB"],
    }
    claims |= bias_limits(table)
    if not quick:
        claims |= {
            "Its 95% intervals cover SB/SBmsy": covers(status.loc["EB"]),
            "Those of the SB model fall far short of F/Fmsy": harvest["cover95"]["SB"] < 0.75,
        }
    return {f"White marlin: {claim}": holds for claim, holds in claims.items()}


def bias_limits(table: pd.DataFrame) -> dict[str, bool]:
    """The EB model's known bias, plus three standard errors."""
    claims = {}
    for quantity, known in KNOWN_BIAS.items():
        scores = table.loc[quantity, "EB"]
        limit = known + 3 * SCATTER[quantity] / np.sqrt(scores["n"])
        claims[f"The EB model's bias in {quantity} is under {limit:.0%}"] = (
            abs(scores["MRE"]) < limit
        )
    return claims


def silver_kob(quick: bool) -> dict[str, bool]:
    claims: dict[str, bool] = {}
    for name, model in list(kob.OPERATING_MODELS.items())[: 1 if quick else None]:
        estimators = kob.ESTIMATORS | (kob.FIXED_VARIANCE if name == "CSM" and not quick else {})
        test = tested(
            f"Silver kob, {name}", model, estimators, ["SB", "SB/SB0", "Hmsy", "MSY"], quick
        )
        table = beside(test, kob.TABLE_4[name], kob.FINAL_MARE if name == "CSM" else None)
        found = {"No fit fails": not test.convergence["failed"].any()}
        points = figure_8(test)
        print(f"\nFigure 8: the last year of each selectivity\n{points.round(3)}")
        if name in ("CSM", "ISM3") and not quick:  # for the other two, see the manual
            found["JABBA-Select's Hmsy is unbiased under both selectivities"] = finds_Hmsy(points)
        if name == "CSM":
            found |= correct_model(table.loc["SB/SB0"], quick)
        if not quick:
            coverage = table.loc["SB/SB0", "cover95"][list(kob.ESTIMATORS)]
            found["ASPM-det covers SB/SB0 worst"] = coverage.idxmin() == "ASPM-det"
        claims |= {f"{name}: {claim}": holds for claim, holds in found.items()}
    if not quick:
        jabbas = {name: kob.ESTIMATORS[name] for name in ("JABBA-PTM", "JABBA-Select")}
        title = "Silver kob, as in the authors' script"
        test = tested(title, kob.AS_SCRIPTED, jabbas, ["SB", "SB/SB0"], quick)
        beside(test, kob.TABLE_4["CSM"], kob.FINAL_MARE)
    return claims


def figure_8(test: SimulationTest) -> pd.DataFrame:
    """Accuracy and bias by quantity and estimator, just before the change and in the last year."""
    years = {"early": kob.CHANGE - 1, "late": None}
    scores = {name: test.summary(year, "all")[["MARE", "MRE"]] for name, year in years.items()}
    return pd.concat(scores, axis=1).swaplevel(axis=1).sort_index(axis=1)


def finds_Hmsy(points: pd.DataFrame) -> bool:
    return bool((points["MRE"].loc["Hmsy", "JABBA-Select"].abs() < UNBIASED).all())


def correct_model(depletion: pd.DataFrame, quick: bool) -> dict[str, bool]:
    plain, select = depletion.loc["JABBA-PTM"], depletion.loc["JABBA-Select"]
    claims = {"JABBA-PTM is more optimistic than JABBA-Select": plain["MRE"] > select["MRE"]}
    if quick:
        return claims | {"Every MARE of SB/SB0 is below 0.6": depletion["MARE"].max() < 0.6}
    return claims | {
        "JABBA-Select is the more accurate of the two": select["MARE"] < plain["MARE"],
        "Its 95% intervals cover SB/SB0": covers(select),
    }


def covers(scores: pd.Series) -> bool:
    """Whether the coverage is no more than three binomial errors short of 95%."""
    return scores["cover95"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / scores["n"])


def tested(
    title: str,
    model: OperatingModel,
    estimators: Mapping[str, Any],
    quantities: Sequence[str],
    quick: bool,
) -> SimulationTest:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # printed below
        test = simulation_test(
            model,
            estimators,
            QUICK_REPLICATES if quick else REPLICATES,
            quantities=quantities,
            output_dir=None if quick else os.environ.get("PYJABBA_RESUME"),
            verbose=not quick,
            **CHAINS,
        )
    print(f"\n{title}: {len(test.replicates)} replicates\n{test.convergence}")
    return test


def beside(
    test: SimulationTest,
    coverage: Mapping[tuple[str, str], Sequence[float]],
    MARE: Mapping[tuple[str, str], float] | None = None,
) -> pd.DataFrame:
    """Print the last year's scores over all fits, with the paper's in brackets, and return them.

    A star marks a difference of over two standard errors, allowing for the paper's own.
    """
    table, errors = test.summary(fits="all"), test.in_year(fits="all")
    shown = table[["MARE", "MRE"]].map("{:.3f}".format)
    shown["MRE if converged"] = test.summary()["MRE"].map("{:.3f}".format)
    for (quantity, estimator), row in table.iterrows():
        key = quantity, estimator.split(",")[0]  # a variant is compared with its original
        for i, level in enumerate(LEVELS):
            ours = row[f"cover{level}"]
            cell = f"{ours:.2f}"
            if key in coverage:
                pooled = (ours + coverage[key][i]) / 2
                cell += _bracket(ours, coverage[key][i], np.sqrt(pooled * (1 - pooled)), row["n"])
            shown.loc[(quantity, estimator), f"{level}%"] = cell
        if MARE and key in MARE:
            own = errors[(errors["quantity"] == quantity) & (errors["estimator"] == estimator)]
            sd = _sd_of_median(own["error"].abs().to_numpy()) * np.sqrt(row["n"])
            shown.loc[(quantity, estimator), "MARE"] += _bracket(
                row["MARE"], MARE[key], sd, row["n"]
            )
    print(shown)
    return table


def _bracket(ours: float, theirs: float, sd: float, n: int) -> str:
    differs = abs(ours - theirs) > 2 * sd * np.sqrt(1 / n + 1 / REPLICATES)
    return f" ({theirs:g}){'*' if differs else ' '}"


def _sd_of_median(values: np.ndarray) -> float:
    resampled = np.random.default_rng(1).choice(values, (2000, len(values)))
    return float(np.median(resampled, axis=1).std())
