"""Simulation-based calibration of both engines (Talts et al. 2018).

Parameters and states are drawn from the prior, data from the model, and the data are fitted. If
an engine samples the posterior, the rank of each true value among its draws is uniform. The
truth comes from the model's NumPy equations, which neither engine uses to sample.
"""

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pyjabba as jb
from pyjabba.arrays import Array, Nodes
from pyjabba.model.bounds import SOFT_BOUND_SD
from pyjabba.model.dynamics import FIT_FLOOR
from pyjabba.model.model import UNSET_STATUS_SD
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
}
_LENGTHS: dict[str, dict[str, Any]] = {
    "jags": {"ni": 5000, "nb": 1000, "nt": 10, "nc": 1},
    "nuts": {"nc": 2},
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


def calibrate(model: str, engine: str, count: int) -> pd.DataFrame:
    """The uniformity of one engine's ranks. Both engines get the same ``count`` stocks."""
    template = _template(_MODELS[model])
    rng = np.random.default_rng(list(_MODELS).index(model))
    truths = prior_draws(template, count, rng)
    stocks = [_simulate(template, truths, i, rng) for i in range(count)]
    ranks = [_ranks(*stock, engine, seed, rng) for seed, stock in enumerate(stocks)]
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


def prior_draws(jbinput: jb.JabbaInput, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Independent draws from the joint prior, with the soft bounds and ``b_prior`` by rejection."""
    model = jbinput.model
    batches: list[dict[str, Array]] = []
    terms = len(jbinput.years) + 2 + model.indices.variance_groups
    ceiling = terms * stats.norm.logpdf(0, scale=SOFT_BOUND_SD)
    status_sd = model.status_priors[0].prior.b if model.status_priors else UNSET_STATUS_SD
    ceiling += len(jbinput.years) * stats.norm.logpdf(0, scale=status_sd)
    while sum(len(batch["K"]) for batch in batches) < count:
        nodes = _proposals(jbinput, 2000, rng)
        log_chance = model.penalty_log_density(model.derive(nodes)) - ceiling
        kept = rng.random(len(log_chance)) < np.exp(log_chance)
        batches.append({name: values[kept] for name, values in nodes.items()})
    return {name: np.concatenate([b[name] for b in batches])[:count] for name in batches[0]}


def _proposals(jbinput: jb.JabbaInput, n: int, rng: np.random.Generator) -> dict[str, Array]:
    model, priors = jbinput.model, jbinput.priors
    data = jbinput.jagsdata
    nodes = {"m": np.full(n, data["mu.m"])}
    for name in _estimated(jbinput):
        nodes[name] = priors[name].distribution.rvs(size=n, random_state=rng)
    nodes["q"] = np.column_stack(
        [prior.distribution.rvs(size=n, random_state=rng) for prior in model.q_priors]
    )
    nodes["tau2"] = _index_variances(jbinput, (n, data["nvar"]), rng)
    if jbinput.settings["Auxiliary"]:
        nodes["qA"] = rng.lognormal(0, data["qA.cv"], (n, data["nA"]))
    error = rng.standard_normal((n, data["N"]))
    under = jbinput.settings["catch.error"] == "under"
    nodes["estC"] = data["TC"] * np.exp(data["CV.C"] * (np.abs(error) if under else error))

    dynamics = model.dynamics(nodes)
    P = [nodes["psi"] * np.exp(dynamics.sigma * rng.standard_normal(n))]
    for catch in nodes["estC"].T:
        sd = np.minimum(dynamics.process_sd(P[-1]), 10)  # only a collapsed stock reaches this
        noise = sd * rng.standard_normal(n)
        P.append(np.exp(dynamics.log_mean(P[-1], catch, FIT_FLOOR) + noise))
    return nodes | {"P": np.column_stack(P)}


def _estimated(jbinput: jb.JabbaInput) -> list[str]:
    return [name for name in ("K", "r", "m", "psi", "sigma2") if name in jbinput.priors]


def _index_variances(jbinput: jb.JabbaInput, shape: tuple[int, int], rng: Any) -> Array:
    """The prior of tau2, cut off so far beyond its soft bound that no such draw could be kept."""
    a, b = (0.001, 0.001) if jbinput.settings["sigma.est"] else (4, 0.01)
    precision = stats.gamma(a, scale=1 / b)
    least = (1.3 * jbinput.jagsdata["sigmaobs_bound"]) ** -2
    return 1 / precision.isf(precision.sf(least) * (1 - rng.random(shape)))


def _template(arguments: dict[str, Any]) -> jb.JabbaInput:
    """An input whose series show only where there are observations."""
    catch = np.r_[np.linspace(20, 110, 12), np.linspace(100, 50, 8)]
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
    nodes = Posteriors(template.model, truth, 0)
    tables: dict[str, pd.DataFrame] = {}
    for series in template.model.series:
        noise = nodes.total_sd(series)[0] * rng.standard_normal(len(_YEARS))
        name = "cpue" if series.kind == "index" else "auxiliary"
        table = tables.setdefault(name, pd.DataFrame({"Year": _YEARS}))
        table[series.name] = series.observed * nodes.expected(series)[0] * np.exp(noise)
    return template.rebuild(**tables), truth


def _ranks(
    jbinput: jb.JabbaInput, truth: Nodes, engine: str, seed: int, rng: np.random.Generator
) -> dict[str, float]:
    """Each true value's rank among the draws, spread evenly over (0, 1). Every fit counts."""
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        fit = jb.fit_jabba(jbinput, engine=engine, seed=seed, verbose=False, **_LENGTHS[engine])
    true = _quantities(jbinput, Posteriors(jbinput.model, truth, 0))
    return {
        name: (np.sum(draws < true[name]) + rng.random()) / (len(draws) + 1)
        for name, draws in _quantities(jbinput, fit.posteriors).items()
    }


def _quantities(jbinput: jb.JabbaInput, nodes: Nodes) -> dict[str, Array]:
    """The deviance is among them because it exposes an engine that ignores the data."""
    last = len(_YEARS) - 1
    return {name: nodes[name] for name in (*_estimated(jbinput), "MSY", "deviance")} | {
        "q.1": nodes["q"][:, 0],
        "tau2.1": nodes["tau2"][:, 0],
        "estC_last": nodes["estC"][:, last],
        "BtoBmsy_last": nodes["BtoBmsy"][:, last],
        "HtoHmsy_last": nodes["HtoHmsy"][:, last],
        "P_next": nodes["P"][:, last + 1],
    }
