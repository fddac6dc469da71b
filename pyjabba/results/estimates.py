"""Tables of parameters, reference points and trajectories."""

import numpy as np
import pandas as pd
import xarray as xr

from pyjabba.arrays import Array, Nodes, Years
from pyjabba.life.pella_tomlinson import surplus_production
from pyjabba.model.labels import Labels
from pyjabba.model.model import Model
from pyjabba.model.nodes import node_labels
from pyjabba.results.stationarity import geweke_p, heidelberger_welch

INTERVAL = ["mu", "lci", "uci"]


def median_and_interval(draws: Array) -> Array:
    """The median and the 2.5% and 97.5% quantiles over draws, along a new last axis."""
    by_quantity = np.array(np.moveaxis(draws, 0, -1), order="C")  # sorts much faster this way
    by_quantity.sort()
    with np.errstate(invalid="ignore"):  # infinite draws, from a vague variance without data
        quantiles = np.quantile(by_quantity, [0.5, 0.025, 0.975], axis=-1, overwrite_input=True)
    return np.moveaxis(quantiles, 0, -1)


def labelled_draws(nodes: Nodes, names: tuple[str, ...]) -> pd.DataFrame:
    """A column for each element of those of the named nodes that the model has."""
    columns: dict[str, Array] = {}
    for name in (name for name in names if name in nodes):
        elements = nodes[name].reshape(len(nodes[name]), -1).T
        columns |= dict(zip(node_labels(name, len(elements)), elements, strict=True))
    return pd.DataFrame(columns)


def parameter_table(draws: pd.DataFrame, ordered: bool) -> pd.DataFrame:
    """R's ``pars``. The tests run on the logs of the chains laid end to end.

    They so detect both a drifting chain and chains at different levels. They are NaN where the
    order of the draws is lost.
    """
    table = pd.DataFrame(
        median_and_interval(draws.to_numpy()), index=draws.columns, columns=["Median", "LCI", "UCI"]
    )
    logs = [x if x.min() < 0 else np.log(np.clip(x, 1e-300, 1e300)) for x in draws.to_numpy().T]
    table["Geweke.p"] = [geweke_p(x) if ordered else np.nan for x in logs]
    table["Heidel.p"] = [heidelberger_welch(x).p if ordered else np.nan for x in logs]
    return table


def estimate_table(model: Model, nodes: Nodes) -> pd.DataFrame:
    """R's ``estimates``, at full precision."""
    years, last = model.years, len(model.years) - 1
    rows = {name: nodes[name] for name in ("K", "r", "psi")} | {"sigma.proc": nodes["sigma2"]}
    rows |= {name: nodes[name] for name in ("m", "Hmsy", "SBmsy", "MSY")}
    rows |= {
        "bmsyk": nodes["SBmsy"] / nodes["K"],
        f"P{years[0]}": nodes["P"][:, 0],
        f"P{years[-1]}": nodes["P"][:, last],
        "B_Bmsy.cur": nodes["BtoBmsy"][:, last],
        "H_Hmsy.cur": nodes["HtoHmsy"][:, last],
    }
    rows |= labelled_draws(nodes, ("rho", "creep", "walk_sd")).items()
    rows |= model.production.further_estimates(nodes, years)
    summary = median_and_interval(np.column_stack(list(rows.values())))
    table = pd.DataFrame(summary, index=list(rows), columns=INTERVAL)
    table.loc["sigma.proc"] **= 0.5
    return table


def timeseries(model: Model, nodes: Nodes) -> xr.DataArray:
    """R's ``timeseries``. SPt[t] = B[t] - B[t-1] + catch[t-1], and 0 in the first year."""
    N = len(model.years)
    labels = {"B": "SB", "F": "H", "BBmsy": "BtoBmsy", "FFmsy": "HtoHmsy", "BB0": "P"}
    draws = {label: nodes[node][:, :N] for label, node in (labels | {"procB": "Proc.Dev"}).items()}
    production = np.diff(draws["B"]) + model.catch.or_estimated(nodes)[..., :-1]
    draws["SPt"] = np.pad(production, [(0, 0), (1, 0)])
    return xr.DataArray(
        np.stack([median_and_interval(values) for values in draws.values()], axis=-1),
        coords={"year": model.years, "stat": INTERVAL, "quantity": list(draws)},
    )


def catch_table(years: Years, nodes: Nodes) -> pd.DataFrame:
    """R's ``est.catch``."""
    table = pd.DataFrame(median_and_interval(nodes["estC"]), columns=INTERVAL)
    table.insert(0, "yr", years)
    return table


def reference_points(labels: Labels, nodes: Nodes) -> pd.DataFrame:
    """R's ``refpts``: medians, and the sds of the logs."""
    columns = {"k": "K", "bmsy": "SBmsy", "fmsy": "Hmsy", "msy": "MSY"}
    summaries = {
        column: [np.median(nodes[node]), np.log(nodes[node]).std(ddof=1)]
        for column, node in columns.items()
    }
    return pd.DataFrame(run_labels(labels) | {"quant": ["hat", "logse"]} | summaries)


def production_curve(model: Model, labels: Labels, nodes: Nodes) -> pd.DataFrame:
    """R's ``pfunc``: surplus production at the median parameters, for 500 biomasses up to K."""
    K, Hmsy, m, MSY = (float(np.median(nodes[name])) for name in ("K", "Hmsy", "m", "MSY"))
    P = np.arange(1, 501) / 500
    production = K * surplus_production(P, Hmsy * m, m, model.production.Plim)
    curve = {"SB_i": K * P, "SP": production, "Hmsy": Hmsy, "r": Hmsy * m, "m": m, "MSY": MSY}
    return pd.DataFrame(run_labels(labels) | curve | {"SB0": K, "Cmsy": K * P * Hmsy})


def flr_table(years: Years, quantities: dict[str, Array]) -> pd.DataFrame:
    """Yearly values in the long layout of FLR's FLQuants; a series that ends early gains NaN."""
    padded = [np.r_[x, np.full(len(years) - len(x), np.nan)] for x in quantities.values()]
    names = list(quantities)
    return pd.DataFrame(
        {"age": "all", "year": np.tile(years, len(names))}
        | {"unit": "unique", "season": "all", "area": "unique", "iter": 1}
        | {"data": np.concatenate(padded)}
        | {"qname": pd.Categorical(np.repeat(names, len(years)), categories=names)}
    )


def run_labels(labels: Labels) -> dict[str, str]:
    """The columns with which R's tables name their assessment and scenario."""
    return {"factor": labels.assessment, "level": labels.scenario}
