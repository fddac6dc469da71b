"""Simulation-based calibration of NUTS on the age-structured model, and its speed.

Stocks are drawn from the prior, indices from the model, and the indices are fitted. The rank of
each true value among its draws is then uniform (Talts et al. 2018).
"""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import pyjabba as jb
from pyjabba.base import Array, Nodes
from pyjabba.contract import labelled
from pyjabba.models.aspm.population import F_CAP
from validation.cases import build_case
from validation.experiments.claims import all_hold
from validation.studies.calibration import FALSE_ALARM, uniformity

STOCKS, QUICK_STOCKS = 100, 10
#: A fit may take this many times as long as one of bigeye in JABBA.
SLOWEST = 20
#: (years, ages). The second is the size that the target is for.
SIZES = ((30, 15), (60, 30), (120, 60))

LIFE = jb.LifeHistory(
    Linf=110, k=0.35, t0=-0.6, aW=1.4e-5, bW=3.1, mat=(80, 92), M=0.37, h=0.65, amax=8
)
_YEARS = np.arange(2001, 2021)
_DOME = (45, 55, 70, 0.3, 0.2)
#: So many draws from the lognormal prior on size are made for each stock that is wanted.
_PROPOSALS = 1000


def run(quick: bool) -> bool:
    table = calibrate(QUICK_STOCKS if quick else STOCKS)
    print(table.round(3).to_string(), flush=True)
    p_values = table[["p location", "p spread"]].to_numpy()
    least, limit = p_values.min(), FALSE_ALARM / p_values.size
    claims = {
        f"The least of {p_values.size} p-values ({least:.2g}) is above {limit:.2g}": least > limit
    }
    return all_hold(claims if quick else claims | speed())


def calibrate(count: int, **wrong: Any) -> pd.DataFrame:
    """``wrong`` changes the model that is fitted, to show that the study can fail."""
    template, rng, ranks = _template(), np.random.default_rng(0), []
    model, truths = template.model, _prior_draws(template, count, rng)
    for i in range(count):
        truth, cpue = (
            model.derive({x: y[[i]] for x, y in truths.items()}),
            template.tables.cpue.copy(),
        )
        for x in model.series:
            errors = model.observation_sd(truth, x)[0] * rng.standard_normal(len(_YEARS))
            cpue[x.name] *= model.expected(truth, x)[0] * np.exp(errors)
        with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
            fit = template.rebuild(cpue=cpue, **wrong).fit(
                ni=1000, nb=200, nc=1, seed=i, verbose=False
            )
        true, drawn = _quantities(truth), _quantities(fit.posteriors)
        ranks.append(
            {x: (np.sum(y < true[x]) + rng.random()) / (len(y) + 1) for x, y in drawn.items()}
        )
    return uniformity(pd.DataFrame(ranks))


def _template() -> jb.AspmInput:
    """A model with every option, whose indices show only where there are observations."""
    catch = np.r_[np.linspace(300, 1100, 12), np.linspace(1000, 500, 8)]
    fleets = {"Year": _YEARS, "Line": 0.7 * catch, "Net": 0.3 * catch * (_YEARS > 2004)}
    cpue = {"Year": _YEARS, "Line": 1.0, "Eggs": np.where(_YEARS > 2010, 1.0, np.nan)}
    return jb.build_aspm(
        pd.DataFrame(fleets),
        pd.DataFrame(cpue).assign(Line=np.linspace(1, 1.001, 20)),
        life=LIFE.replace(Linf=(110, 100), plus_group=True),
        selectivity={"Line": {2001: (70, 84), 2012: (60, 75)}, "Net": _DOME},
        index_selectivity={"Eggs": "spawning"},
        index_units={"Line": "numbers"},
        index_timing={"Line": 0.5},
        cv={"M": 0.2, "h": 0.1, "SL50_Line_2012": 0.1, "SL_desc": 0.05},
        sigma_R=0.4,
        proc_rho=0.4,
        psi_prior=jb.LogNormal(median=0.7, sd=0.3),
        catch_cv=0.1,
        fixed_obsE=0.1,
        verbose=False,
    )


def _prior_draws(template: jb.AspmInput, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Rejection brings in Jeffreys's prior, and the penalty on a catch that cannot be taken."""
    nodes = template.model.posterior().prior_nodes(_PROPOSALS * count, rng)
    with np.errstate(divide="ignore"):
        shortfalls = np.log1p(-((nodes["F.fleet"] / F_CAP) ** 8)) / 0.1
    F, Fmsy = nodes["F.fleet"][:, -1].sum(axis=1), template.model.central_peak.F
    weights = F * (1 + F / (2 * Fmsy)) * np.exp(-0.5 * (shortfalls**2).sum(axis=(1, 2)))
    kept = np.flatnonzero(np.nanmax(weights) * rng.random(len(F)) < weights)
    logs = np.linspace(-12, 1, 5000)  # of tau2: an inverse gamma, with a soft bound at 1
    density = -0.001 * (logs + np.exp(-logs)) - 0.5 * (np.maximum(logs, 0) / 0.1) ** 2
    tau2 = np.exp(rng.choice(logs, (count, 2), p=special.softmax(density)))
    return {name: x[kept[:count]] for name, x in nodes.items()} | {"tau2": tau2}


def _quantities(nodes: Nodes) -> dict[str, Array]:
    found = labelled(nodes, ("K", "psi", "M", "h", "SL50", "SL_desc", "q", "tau2", "MSY"))
    found |= {f"{x} last": nodes[x][:, -1] for x in ("BtoBmsy", "HtoHmsy")}
    return found | {f"{x} 2010": nodes[x][:, 9] for x in ("P", "Proc.Dev", "estC")}


def speed() -> dict[str, bool]:
    """Default fits, in processor time."""
    bigeye = build_case("bet_fox")
    reference = np.median([_timed(bigeye)[0] for _ in range(4)][1:])
    rows = {size: _timed(_sized(*size)) for size in SIZES}
    table = pd.DataFrame.from_dict(rows, "index", columns=["seconds", "iterations"])
    table["per bigeye"] = table["seconds"] / reference
    table["ms per year and age"] = 1000 * table["seconds"] / np.prod(SIZES, axis=1)
    print(f"\nBigeye in JABBA: {reference:.2f} s\n{table.round(2)}")
    ratio, cost = table["per bigeye"].iloc[1], table["ms per year and age"].to_numpy()
    return {
        f"A fit takes at most {SLOWEST} times as long as bigeye ({ratio:.1f})": ratio <= SLOWEST,
        "Four times the years and ages cost at most six times as much": cost[2] < 1.5 * cost[1],
    }


def _timed(jbinput: Any) -> tuple[float, int]:
    start = time.process_time()
    fit = jbinput.fit("nuts", verbose=False, cores=1)
    return time.process_time() - start, fit.run.ni


def _sized(years: int, ages: int) -> jb.AspmInput:
    life = LIFE.replace(amax=ages - 1, plus_group=True)
    F = np.interp(np.linspace(0, 1, years), [0, 0.2, 0.7, 1], [0.01, 0.05, 0.6, 0.3])
    truth = jb.OperatingModel(
        life=life,
        selectivity=(70, 84),
        years=years,
        SB0=1e4,
        F=F,
        indices={"Line": {"sigma": 0.2, "se": 0.1}},
    )
    tables = truth.simulate().data()
    catch = tables["catch"].pop("Catch")
    tables["catch"] = tables["catch"].assign(Line=0.8 * catch, Net=0.2 * catch)
    selectivity = {"Line": (70, 84), "Net": _DOME}
    return jb.build_aspm(
        **tables, life=life, selectivity=selectivity, cv={"M": 0.2, "h": 0.1}, verbose=False
    )
