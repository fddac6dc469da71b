"""JABBA-Select against its authors' script, the truth, Stock Synthesis and JABBA, and its speed.

Two values agree if they are within four combined Monte Carlo standard errors. For swordfish, H is
the catch over the female spawners in JABBA-Select, and over the whole stock in the Stock Synthesis
run. That run also has age structure, and fits indices of single ages.
"""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import pyjabba as jb
from pyjabba.analysis.comparison import agreement_table, compared_logs
from pyjabba.contract.inputs import ModelInput
from pyjabba.models.jabba.inputs import with_lists
from pyjabba.results.posteriors import Posteriors
from validation import select_kob, select_swordfish
from validation.select_cases import SILVER_KOB, build_select_case

PRIOR_SECONDS = 2.0
RHAT_LIMIT = 1.01

#: The options that the silver kob example leaves out.
_OTHER_OPTIONS = {
    "proc_dev_all": 10,
    "proc_type": "lnorm",
    "psi_dist": "beta",
    "psi_prior": (0.85, 0.1),
    "q_dist": "loguniform",
}


def run(quick: bool) -> bool:
    kob = build_select_case("kob_sim")
    fit = _fit(kob, "nuts")
    met = [
        _shown("Silver kob: priors against the script's", select_kob.prior_table(kob)),
        _shown("EB/SB curves against the script's", select_kob.curve_table(kob)),
        _shown("NUTS posterior against the script's", select_kob.posterior_table(fit)),
    ]
    _truth(fit)
    met += [_engines(fit, quick), _pella_tomlinson(kob), _swordfish(quick), _speed(kob, quick)]
    return all(met)


def _fit(jbinput: ModelInput, engine: str, **options: Any) -> jb.JabbaFit:
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        return jb.fit_jabba(jbinput, engine=engine, verbose=False, **options)


def _shown(title: str, table: pd.DataFrame) -> bool:
    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)
    return bool(table["agrees"].all())


def _truth(fit: jb.JabbaFit) -> None:
    """One simulated stock cannot show bias or coverage, so this sets no target."""
    table = select_kob.truth_table(fit)
    print(f"\nAgainst the truth\n{table.iloc[[0, 9, 19, 29, 39]].round(3).to_string()}")
    for node in ("SB", "P"):
        error = (table[node, "median"] / table[node, "true"] - 1).abs().median()
        covered = table[node, "covered"].sum()
        print(f"{node}: median absolute error {error:.1%}; {covered} of {len(table)} years covered")


def _engines(nuts: jb.JabbaFit, quick: bool) -> bool:
    lengths = {"ni": 6000, "nb": 1000, "nt": 2} if quick else {}
    pairs = {"the example": (nuts, _fit(nuts.input, "jags", **lengths))}
    met = [_shown("JAGS against the script", select_kob.posterior_table(pairs["the example"][1]))]
    if not quick:
        other = nuts.input.rebuild(**_OTHER_OPTIONS)
        pairs[str(_OTHER_OPTIONS)] = _fit(other, "nuts"), _fit(other, "jags")
    for name, fits in pairs.items():
        a, b = map(select_kob.summarised_logs, fits)
        met.append(_shown(f"JAGS against NUTS: {name}", agreement_table(a, b, None)))
    return all(met)


def _pella_tomlinson(kob: jb.SelectInput) -> bool:
    """With selectivity equal to maturity, JABBA's equations give the same numbers from each draw.

    The one difference is the bias correction, which JABBA's process deviations lack.
    """
    biology = SILVER_KOB.parameters()
    at_maturity = jb.Selectivity(biology["A50"], biology["A95"], by="age")
    select = _fit(kob.rebuild(selex=at_maturity, select=None, SBmsy_SB0=None), "nuts")
    data, ours = with_lists(select.input).data, select.posteriors
    catch = data["catch"].iloc[:, :1].assign(catch=select.catch)
    plain = jb.build_jabba(
        catch, data["cpue"], data["se"], model_type="Pella_m", add_catch_CV=False, verbose=False
    )
    draws = {name: ours[name] for name in ("K", "m", "psi", "sigma2", "q", "tau2", "P")}
    jabba = Posteriors(plain.model, draws | {"r": ours["Hmsy1"] * ours["m"]}, 0)
    names = ("Ihat", "TOE", "MSY", "BtoBmsy", "HtoHmsy")
    gaps = {name: np.abs(ours[name] / jabba[name] - 1).max() for name in names}
    corrected = jabba["Proc.Dev"] + ours["sigma2"][:, None] / 2
    gaps["Proc.Dev"] = np.abs(ours["Proc.Dev"] - corrected).max()
    print("\nSelectivity equal to maturity: the greatest gap from JABBA's Pella-Tomlinson model")
    print(", ".join(f"{name} {gap:.1g}" for name, gap in gaps.items()))
    return all(gap < 1e-9 for gap in gaps.values())


def _swordfish(quick: bool) -> bool:
    swordfish = build_select_case("swordfish")
    fit = _fit(swordfish, "nuts")
    table, diverged = jb.convergence_table(fit), fit.sampler_stats["diverging"]
    print(
        f"\nSwordfish: R-hat at most {table['rhat'].max():.4f} ({table['rhat'].idxmax()}), for SB0 "
        f"{table.loc['K', 'rhat']:.4f}; ESS at least {table['ess_bulk'].min():.0f}; "
        f"{diverged.sum()} of {diverged.size} draws diverged; {fit.run.seconds:.1f} s"
    )
    print(fit.estimates.loc[["K", "MSY", "B_Bmsy.cur", "H_Hmsy.cur"]].round(2).to_string())
    print(select_swordfish.comparison(fit, quick).round(2).to_string(), flush=True)
    converged = bool(table["rhat"].max() < RHAT_LIMIT)
    if quick:
        return converged
    order = select_swordfish.order_table(swordfish)
    print(f"\nWith each selectivity first\n{order.round(3).to_string()}", flush=True)
    converged &= bool(order.loc["joint", "agrees"].all())
    jags = _fit(fit.input, "jags")
    rhat = jb.convergence_table(jags)["rhat"].nlargest(2).round(4).to_dict()
    agreement = agreement_table(compared_logs(fit, fit.yr), compared_logs(jags, fit.yr), None)
    return _shown(f"JAGS against NUTS; its highest R-hats are {rhat}", agreement) and converged


def _speed(kob: jb.SelectInput, quick: bool) -> bool:
    """The median of some runs. The engine was compiled by the fits before."""
    rows = []
    for seed in range(1 if quick else 5):
        wall, cpu = time.perf_counter(), time.process_time()
        kob.rebuild(seed=seed)
        row = {
            "priors, wall s": time.perf_counter() - wall,
            "priors, CPU s": time.process_time() - cpu,
        }
        wall, cpu = time.perf_counter(), time.process_time()
        ess = _fit(kob, "nuts", seed=seed).mixing.loc["K", "ess_bulk"]  # type: ignore[union-attr]
        row |= {"fit, wall s": time.perf_counter() - wall, "fit, CPU s": time.process_time() - cpu}
        rows.append(row | {"ESS of SB0": ess, "ESS per wall s": ess / row["fit, wall s"]})
    medians = pd.DataFrame(rows).median()
    print(f"\nSpeed on silver kob\n{medians.round(2).to_string()}")
    return bool(medians["priors, wall s"] < PRIOR_SECONDS)
