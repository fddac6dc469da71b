"""SPiCT's three bundled stocks, fitted by SPiCT and by pyjabba under matched priors.

pyjabba's input is read from SPiCT's saved fit. The models differ, so the estimates have no target.
The checks are that every fit converges, and that the two programs apply the same advice rule.

Both programs have a Schaefer curve, a random walk in F, a catch sd of 0.1 and the priors in
spict.R. Status is for the last year of the data, and advice follows one intermediate year. The row
with annual steps has ``dteuler = 1`` and deterministic reference points.
"""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pyjabba as jb
from pyjabba.results.summary import convergence_problem
from validation.experiments.claims import all_hold
from validation.reference import ReferenceMissing

STOCKS = ("albacore", "hake", "lobster")
SHOWN = ["K", "r", "MSY", "stock", "harvest", "start_stock", "median_catch", "advice"]


def has_spict() -> bool:
    """Whether R is installed, with SPiCT."""
    check = "quit(status = !nzchar(system.file(package = 'spict')))"
    return bool(shutil.which("Rscript")) and not subprocess.run(["Rscript", "-e", check]).returncode


def run(quick: bool) -> bool:
    if not has_spict():
        raise ReferenceMissing("This study needs R with SPiCT (DTUAqua/spict).")
    stocks = STOCKS[:1] if quick else STOCKS
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, *stocks], check=True, stdout=subprocess.DEVNULL)
        return compared(Path(folder), stocks)


def compared(folder: Path, stocks: tuple[str, ...]) -> bool:
    tables = {stock: side_by_side(folder, stock) for stock in stocks}
    table = pd.concat(tables, names=["stock name", "program"])
    print(table[[*SHOWN, "converged"]].to_string(float_format="{:.4g}".format))
    theirs = table.dropna(subset="multiplier")
    ours = theirs["start_stock"].map(jb.HarvestRule.ices().harvest) / theirs["current_harvest"]
    claims = {
        "Every fit converged": table["converged"].all(),
        "On SPiCT's estimates, the rule gives SPiCT's multiplier of F": np.allclose(
            ours, theirs["multiplier"], atol=1e-6
        ),
    }
    return all_hold(claims)


def side_by_side(folder: Path, stock: str) -> pd.DataFrame:
    spict = pd.read_csv(folder / f"{stock}.csv").set_axis(["SPiCT", "SPiCT, annual steps"])
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        matched = jb.build_jabba(**jb.read_spict(folder / f"{stock}.rds"), verbose=False)
        variants = {"pyjabba": matched, "pyjabba, no walk": matched.rebuild(harvest_walk=None)}
        fits = {
            name: jb.fit_jabba(x, engine="nuts", cores=1, verbose=False)
            for name, x in variants.items()
        }
    rows = {name: summarised(fit) for name, fit in fits.items()}
    rows = {"pyjabba, mode": at_the_mode(fits["pyjabba"]), **rows}
    return pd.concat([spict, pd.DataFrame(rows.values(), index=list(rows))])


def at_the_mode(fit: jb.JabbaFit) -> dict[str, float]:
    """SPiCT reports a mode, and pyjabba a median. This row shows how much that explains."""
    record = jb.fit_jabba(fit.input, engine="laplace", verbose=False).run.laplace
    assert record is not None
    names = {"K": "K", "r": "r", "MSY": "MSY", "stock": "BtoBmsy_last", "harvest": "HtoHmsy_last"}
    return {x: record.optimum[names[x]][0] for x in names} | {"converged": record.converged}


def summarised(fit: jb.JabbaFit) -> dict[str, float]:
    advice = jb.catch_advice(fit)
    return {
        **fit.estimates["mu"][["K", "r", "MSY"]],
        **fit.kobe[["stock", "harvest"]].median(),
        "start_stock": advice.stock,
        "median_catch": advice.table["catch"]["Rule at the median"],
        "advice": advice.catch,
        "converged": convergence_problem(fit) is None,
    }
