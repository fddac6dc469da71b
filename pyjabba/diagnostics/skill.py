"""Prediction skill: how well each peel predicts the next, hidden, observation."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.diagnostics.arguments import (
    Hindcast,
    SeriesChoice,
    chosen_series,
    fits_by_peel,
    observations,
)
from pyjabba.errors import warn
from pyjabba.results.fit import JabbaFit

_RESIDUAL_COLUMNS = [
    *("Year", "Index", "Pred.Res", "Naive.Res", "n.eval", "Pred.obs", "Pred.hat"),
    *("Naive.obs", "Naive.hat", "Model.Res", "Model.StdRes"),
]


class Skill(NamedTuple):
    """The MASE of each series, and the predictions behind it on the log scale."""

    mase: pd.DataFrame
    resids: pd.DataFrame


@checks.r_function
def jbmase(
    hc: Hindcast,
    naive_min: float = 0.1,
    index: SeriesChoice = None,
    residuals: bool = False,
    verbose: bool = True,
) -> pd.DataFrame | Skill:
    """The mean absolute scaled error of each series' one-year-ahead predictions.

    MASE = mean |log predicted - log observed| / mean |log previous observation - log observed|.
    Below 1, the model predicts better than a random walk. Kell et al. (2021), ICES Journal of
    Marine Science 78: 2244-2255.

    Args:
        hc: The result of ``hindcast_jabba`` or ``jbhcxval``.
        naive_min: The floor on each naive error in "MASE.adj", or on their mean for "joint".
        index: The series to score, by name or by number from 1; by default all.
        residuals: Whether to return each prediction too.
        verbose: Whether to warn when no series has enough observations in the peeled years.
    """
    naive_min = checks.number("naive_min", naive_min, at_least=0)
    skill = prediction_skill(fits_by_peel(hc), naive_min, index)
    if checks.flag("verbose", verbose) and skill.resids.empty:
        warn("No series has enough observations in the peeled years for MASE. Use more peels.")
    return skill if checks.flag("residuals", residuals) else skill.mase


def prediction_skill(
    fits: dict[int, JabbaFit], naive_min: float = 0.1, index: SeriesChoice = None
) -> Skill:
    """Both tables, from the fits of a hindcast by peel."""
    names = chosen_series(fits[0], index)
    rows = [row for name in names for row in _predictions(fits, name)]
    resids = pd.DataFrame(rows, columns=_RESIDUAL_COLUMNS)
    resids["n.eval"] = resids.groupby("Index")["Year"].transform("size")
    scores = [_score(name, resids[resids["Index"] == name], naive_min) for name in names]
    return Skill(pd.DataFrame([*scores, _score("joint", resids, naive_min, joint=True)]), resids)


def _predictions(fits: dict[int, JabbaFit], name: str) -> list[dict[str, object]]:
    """A row for each hidden observation that follows another one in the peeled window."""
    full, last = fits[0], fits[0].yr[-1]
    window = np.log(_by_year(full, name)["obs"]).loc[last - max(fits) :]
    # R asks for two hidden observations, which a single peel cannot offer.
    if len(window.loc[last - max(fits) + 1 :]) < min(2, max(fits)):
        return []
    rows = []
    for year, naive in window.shift().iloc[1:].items():
        if peel := fits.get(last - year + 1):
            observed, predicted = window[year], np.log(_by_year(peel, name).at[year, "hat"])
            rows.append(
                {"Year": year, "Index": name}
                | {"Pred.Res": predicted - observed, "Pred.obs": observed, "Pred.hat": predicted}
                | {"Naive.Res": naive - observed, "Naive.obs": observed, "Naive.hat": naive}
                | {"Model.Res": pd.DataFrame(full.residuals).at[name, year]}
                | {"Model.StdRes": pd.DataFrame(full.std_residuals).at[name, year]}
            )
    return rows


def _by_year(fit: JabbaFit, name: str) -> pd.DataFrame:
    table = observations(fit)
    return table[table["name"] == name].set_index("year")


def _score(name: str, resids: pd.DataFrame, floor: float, joint: bool = False) -> dict[str, object]:
    naive = resids["Naive.Res"].astype(float).abs()
    error, base = np.float64(resids["Pred.Res"].astype(float).abs().mean()), naive.mean()
    floored = np.maximum(base, floor) if joint else naive.clip(lower=floor).mean()
    with np.errstate(divide="ignore", invalid="ignore"):  # a series that never changes
        scores = {"MASE": error / base, "MASE.adj": error / floored}
    return {"Index": name} | scores | {"MAE.PR": error, "MAE.base": base, "n.eval": len(resids)}
