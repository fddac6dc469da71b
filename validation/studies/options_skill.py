"""Whether the options beyond JABBA v2 predict real indices any better.

Each stock with a survey or a catch rate is fitted without its last one to five observed years, and
the first hidden value is predicted. Every option gets the same stocks, peels and seeds, so each
difference is paired, and its error comes from the spread among stocks.
"""

import warnings

import numpy as np
import pandas as pd

import pyjabba as jb
from validation import stocks
from validation.experiments.claims import all_hold

PEELS, QUICK_STOCKS = 5, 4
BASE = "JABBA v2"
OPTIONS: dict[str, dict[str, object]] = {
    BASE: {},
    "lag 3": {"lag": 3},
    "rho 0.75": {"proc_rho": 0.75},
    "rho estimated": {"proc_rho": "estimate"},
    "harvest walk": {"harvest_walk": "index"},
    "mid-year index": {"index_timing": 0.5},
    "Student t": {"obs_df": 4},
    "wider sigma prior": {"sigma_prior": (0.15, 0.5), "sigmaproc_bound": 1},
}


def run(quick: bool) -> bool:
    catalogue = stocks.catalogue(with_gaps=True)
    names = catalogue.index[catalogue["index_kind"].isin(["survey", "cpue"])]
    predictions = pd.concat(map(stock_predictions, names[: QUICK_STOCKS if quick else None]))
    table = scores(predictions)
    print(f"{predictions['stock'].nunique()} stocks\n{table.round(3).to_string()}")
    return all_hold(claims(predictions))


def claims(predictions: pd.DataFrame) -> dict[str, bool]:
    """Which option is best is an open question. These show that the predictions are sound."""
    table = scores(predictions)
    return {
        "Every prediction is finite": np.isfinite(predictions["error"]).all(),
        "No option errs half as much again as last year's value": (table["MASE"] < 1.5).all(),
        "The 95% intervals hold three values in four or more": (table["in 95%"] >= 0.75).all(),
    }


def stock_predictions(name: str) -> pd.DataFrame:
    """A row for each option and predicted year."""
    whole, rows = stocks.build_stock(name), []
    observed = np.log(whole.model.series[0].observed)
    seen = np.flatnonzero(~np.isnan(observed))
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        for option, changes in OPTIONS.items():
            jbinput = whole.rebuild(**changes)
            for before, year in zip(seen[-PEELS - 1 : -1], seen[-PEELS:], strict=True):
                naive = observed[before] - observed[year]
                labels = {"stock": name, "option": option, "naive": naive}
                rows.append(labels | _predicted(jbinput, year, observed[year]))
    return pd.DataFrame(rows)


def scores(predictions: pd.DataFrame) -> pd.DataFrame:
    """By option: MASE over stocks, and coverage, each with its paired difference from JABBA v2."""
    sizes = predictions.assign(error=predictions["error"].abs(), naive=predictions["naive"].abs())
    by_stock = sizes.groupby(["option", "stock"], sort=False).mean()
    log_MASE = np.log(by_stock["error"] / by_stock["naive"]).unstack("option")[list(OPTIONS)]
    log_MASE = log_MASE[np.isfinite(log_MASE).all(axis=1)]  # an index that never moved has none
    covered = by_stock["in 95%"].unstack("option")[list(OPTIONS)]
    gain, wider = log_MASE.sub(log_MASE[BASE], axis=0), covered.sub(covered[BASE], axis=0)
    return pd.DataFrame(
        {
            "MASE": np.exp(log_MASE.mean()),
            "log ratio": gain.mean(),
            "its se": gain.sem(),
            "MASE below 1": (log_MASE < 0).mean(),
            "in 80%": by_stock["in 80%"].groupby("option").mean(),
            "in 95%": covered.mean(),
            "difference": wider.mean(),
            "se": wider.sem(),
        }
    ).loc[list(OPTIONS)]


def _predicted(jbinput: jb.JabbaInput, year: int, observed: float) -> dict[str, object]:
    peeled = jbinput.peeled(len(jbinput.years) - year)
    # The error of one short chain is far below that of a prediction.
    fit = jb.fit_jabba(peeled, ni=400, nb=100, nc=1, engine="nuts", seed=int(year), verbose=False)
    series = fit.model.series[0]
    rank = np.mean(np.log(fit.posteriors.predictive(series)[:, year]) < observed)
    error = np.log(np.median(fit.posteriors.expected(series)[:, year])) - observed
    return {"error": error, "in 80%": abs(rank - 0.5) < 0.4, "in 95%": abs(rank - 0.5) < 0.475}
