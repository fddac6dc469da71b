"""Simulation-based calibration of both engines (Talts et al. 2018).

Parameters and states are drawn from the prior, data from the model, and the data are fitted. If
an engine samples the posterior, the rank of each true value among its draws is uniform. The
truth comes from simulating the model forward, which neither engine does.

The soft bounds and ``b_prior`` are applied to the prior's draws by rejection. Each quantity gets
two Kolmogorov-Smirnov tests: one of the ranks, for bias, and one of their distances from the
middle, for a wrong spread. The study fails if any p-value is below ``FALSE_ALARM`` divided by their
number.
"""

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pyjabba as jb
from pyjabba.base.arrays import Array, Nodes
from pyjabba.contract.nodes import labelled_draws
from pyjabba.models.jabba.bounds import SOFT_BOUND_SD, distance_beyond
from pyjabba.models.jabba.model import JabbaModel, draw_parameters, draw_paths, log_weights
from pyjabba.results.posteriors import Posteriors

STOCKS, QUICK_STOCKS = 200, 10
#: The chance that correct engines fail the whole study.
FALSE_ALARM = 0.01

_YEARS = np.arange(2001, 2021)
_COMMON: dict[str, Any] = {
    "K_prior": (1000, 0.3),
    "r_prior": (0.3, 0.3),
    "fixed_obsE": 0.1,
    "verbose": False,
}
_MODELS: dict[str, dict[str, Any]] = {
    "defaults": {"model_type": "Fox", "q_bounds": (0.001, 0.003)},
    "options": {
        "model_type": "Pella_m",
        "psi_dist": "beta",
        "psi_prior": (0.8, 0.15),
        "catch_error": "under",
        "Plim": 0.4,
        "proc_dyn": True,
        "b_prior": (1, 0.4, 2015, "bbmsy"),
        "q_dist": "loguniform",
        "q_bounds": (1e-4, 0.01),
        "auxiliary_type": "z",
        "auxiliary_lag": 2,
        "auxiliary_sigma": False,
        "auxiliary_obsE": 0.2,
    },
    # Between them, the last two have every option beyond JABBA v2.
    "dynamics": {
        "lag": 2,
        "proc_rho": "estimate",
        "sigma_prior": (0.08, 0.3),
        "regimes": [2011],
        "MSY_prior": (80, 0.3),
        "b_prior": [(0.8, 0.4, 2008, "bk"), (1, 0.5, 2018, "ffmsy")],
        "proc_dev_all": 2004,
        "q_bounds": (0.001, 0.003),
    },
    "observations": {
        "harvest_walk": "all",
        "catch_gaps": "estimate",
        "proc_rho": 0.5,
        "index_timing": {"long": 0.5, "short": 0.9},
        "q_creep": {"long": (0.01, 0.02), "short": 0.03},
        "obs_df": 4,
        "q_priors": {"long": (0.002, 0.3), "short": (0.01, 0.3)},
    },
}
_LENGTHS: dict[str, dict[str, Any]] = {
    "jags": {"ni": 5000, "nb": 1000, "nt": 10, "nc": 1},
    "nuts": {"ni": 1750, "nb": 250, "nc": 1},
}


def run(quick: bool) -> bool:
    count, tables = QUICK_STOCKS if quick else STOCKS, {}
    for model, engine in itertools.product(_MODELS, _LENGTHS):
        tables[model, engine] = table = calibrate(model, engine, count)
        print(f"\n{model}, {engine}, {count} stocks\n{table.round(3).to_string()}", flush=True)
    p_values = pd.concat(tables)[["p location", "p spread"]].to_numpy()
    limit = FALSE_ALARM / p_values.size
    print(f"\nThe least of {p_values.size} p-values is {p_values.min():.2g} (limit {limit:.2g}).")
    return bool(p_values.min() > limit)


def calibrate(model: str, engine: str, count: int, **wrong: object) -> pd.DataFrame:
    """The uniformity of one engine's ranks. Both engines get the same ``count`` stocks.

    ``wrong`` changes the model that is fitted, to show that the study can fail.
    """
    template = _template(_MODELS[model])
    rng = np.random.default_rng(list(_MODELS).index(model))
    truths = prior_draws(template.model, count, rng)
    stocks = [_simulate(template, truths, i, rng) for i in range(count)]
    ranks = [
        _ranks(jbinput, jbinput.rebuild(**wrong), truth, engine, seed, rng)
        for seed, (jbinput, truth) in enumerate(stocks)
    ]
    return uniformity(pd.DataFrame(ranks))


def uniformity(ranks: pd.DataFrame) -> pd.DataFrame:
    """Kolmogorov-Smirnov tests of ranks between 0 and 1, and of their distances from 1/2.

    The first detects a biased posterior, and the second one that is too wide or too narrow.
    """
    folded = (2 * ranks - 1).abs()
    return pd.DataFrame(
        {
            "mean rank": ranks.mean(),
            "in 50%": (folded < 0.5).mean(),
            "in 95%": (folded < 0.95).mean(),
            "p location": stats.kstest(ranks, "uniform").pvalue,
            "p spread": stats.kstest(folded, "uniform").pvalue,
        }
    )


def prior_draws(model: JabbaModel, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Independent draws from the joint prior, with its further factors by rejection.

    Under a walk, the first catch is given, and the later ones are simulated like any other data.
    """
    batches: list[dict[str, Array]] = []
    while sum(len(batch["K"]) for batch in batches) < count:
        nodes = draw_parameters(model, 2000, rng)
        nodes |= draw_paths(model, nodes, rng, walking=model.catch.steps[:, 1])
        with np.errstate(all="ignore"):  # a collapsed stock, which is rejected
            chance = np.exp(log_weights(model, nodes) + _log_path_weights(model, nodes))
        kept = rng.random(len(chance)) < chance
        batches.append({name: values[kept] for name, values in nodes.items()})
    return {name: np.concatenate([b[name] for b in batches])[:count] for name in batches[0]}


def _log_path_weights(model: JabbaModel, draws: Nodes) -> Array:
    """The soft bounds on P and the priors on status, each scaled to peak at 1."""
    nodes = model.derive(draws)
    misses = [distance_beyond(np.log(nodes["P"][:, :-1]), *model.bounds.log_P) / SOFT_BOUND_SD]
    misses += [np.log(x.draws(nodes) / x.prior.a) / x.prior.b for x in model.status_priors]
    return -0.5 * np.square(np.column_stack(misses)).sum(axis=1)


def _template(arguments: dict[str, Any]) -> jb.JabbaInput:
    """An input whose series show only where there are observations."""
    catch = np.r_[np.linspace(20, 110, 12), np.linspace(100, 50, 8)]
    if "catch_gaps" in arguments:
        catch[[4, 9, 10, 19]] = 0, np.nan, np.nan, np.nan  # a closure, and gaps
    tables: dict[str, dict[str, Any]] = {
        "catch": {"catch": catch},
        "cpue": {"long": 1.0, "short": np.where(_YEARS > 2010, 1.0, np.nan)},
    }
    if "auxiliary_type" in arguments:
        tables["auxiliary"] = {"z": np.where(_YEARS > 2005, 1.0, np.nan)}
    frames: dict[str, Any] = {k: pd.DataFrame({"Year": _YEARS} | v) for k, v in tables.items()}
    return jb.build_jabba(**frames | _COMMON | arguments)


def _simulate(
    template: jb.JabbaInput, truths: Nodes, i: int, rng: np.random.Generator
) -> tuple[jb.JabbaInput, Nodes]:
    truth = {name: values[[i]] for name, values in truths.items()}
    model, tables = template.model, dict[str, pd.DataFrame]()
    nodes = Posteriors(model, truth, int(rng.integers(2**31)))
    for series in model.series:
        name = "cpue" if series.kind == "index" else "auxiliary"
        table = tables.setdefault(name, pd.DataFrame({"Year": _YEARS}))
        table[series.name] = series.observed * nodes.predictive(series)[0]
    if model.catch.walk is not None and model.catch.error is not None:
        catch, walked = model.catch.reported.copy(), model.catch.steps[:, 1]
        seen = nodes["estC"][0] * rng.lognormal(0, model.catch.error.sd)
        catch[walked] = np.where(model.catch.gaps, np.nan, seen)[walked]
        tables["catch"] = pd.DataFrame({"Year": _YEARS, "catch": catch})
    return template.rebuild(**tables), truth


def _ranks(
    jbinput: jb.JabbaInput,
    fitted: jb.JabbaInput,
    truth: Nodes,
    engine: str,
    seed: int,
    rng: np.random.Generator,
) -> dict[str, float]:
    """Each true value's rank among the draws, spread evenly over (0, 1). Every fit counts."""
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        fit = jb.fit_jabba(fitted, engine=engine, seed=seed, verbose=False, **_LENGTHS[engine])
    true = _quantities(Posteriors(jbinput.model, truth, 0), jbinput.model)
    return {
        name: (np.sum(draws < true[name]) + rng.random()) / (len(draws) + 1)
        for name, draws in _quantities(fit.posteriors, jbinput.model).items()
    }


def _quantities(nodes: Nodes, model: JabbaModel) -> dict[str, Array]:
    """The deviance is among them because it exposes an engine that ignores the data."""
    last = len(_YEARS) - 1
    drawn = labelled_draws(nodes, (*model.sampled.keys() - {"P", "estC"},))
    parameters = {name: drawn[name].to_numpy() for name in model.priors if name in drawn}
    return parameters | {
        "MSY": nodes["MSY"],
        "deviance": nodes["deviance"],
        "estC_last": nodes["estC"][:, last],
        "BtoBmsy_last": nodes["BtoBmsy"][:, last],
        "HtoHmsy_last": nodes["HtoHmsy"][:, last],
        "P_next": nodes["P"][:, last + 1],
    }
