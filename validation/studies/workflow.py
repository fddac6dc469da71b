"""The procedure of Mourato et al. (2023) for Atlantic sailfish, run on the white marlin data.

The sailfish tables are not public, so there is no published figure to match. The settings are
the paper's. Its second scenario leaves out one fleet's two indices, and so does the one here.
"""

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

import pyjabba as jb
from validation.reference import reference_path

#: The paper's tables and figures, by the start of the files that correspond to them.
EXHIBITS = {
    "Table 1": "Scenarios",
    "Table 2": "MohnsRho",
    "Figure 1": "Landings",
    "Figure 2": "IndexTrends",
    "Figures 3 and 4, left": "Fits",
    "Figures 3 and 4, right": "ResRunsTests",
    "Figure 5": "Residuals",
    "Figure 6": "ProcDev",
    "Figure 7": "Posteriors",
    "Figure 8": "Summary",
    "Figure 9": "Retro",
    "Figure 10": "hcxval",
    "Figure 11": "Jackknife",
    "Figure 12": "Kobe",
    "Projections": "KobeII",
}


def run(quick: bool) -> bool:
    folder = Path(tempfile.mkdtemp(prefix="pyjabba-workflow-"))
    (folder / "assessment.toml").write_text(tomli_w.dumps(_assessment(quick)))
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):  # the report has them
        fits = jb.run_assessment(folder / "assessment.toml", folder, verbose=False)
    print(*fits.values(), sep="\n\n")
    for kind in ("Checklist", "MohnsRho", "Jackknife"):
        for path in sorted(folder.glob(f"{kind}_*.csv")):
            table = pd.read_csv(path).drop(columns=["threshold", "advice"], errors="ignore")
            print(f"\n{path.stem}\n{table.round(3).to_string(index=False, max_colwidth=70)}")
    missing = [name for name, start in EXHIBITS.items() if not any(folder.glob(f"{start}_*"))]
    rhat = max(jb.convergence_table(fit)["rhat"].max() for fit in fits.values())
    print(f"\nMissing exhibits: {', '.join(missing) or 'none'}. Largest R-hat: {rhat:.3f}.")
    print(f"It took {time.perf_counter() - started:.0f} s. The report is {folder / 'report.html'}")
    return not missing and rhat < 1.05


def _assessment(quick: bool) -> dict[str, Any]:
    """``--quick`` uses NUTS and two peels in place of the paper's JAGS chains and five."""
    files = {
        name: str(reference_path("data/whm", f"{name}.csv")) for name in ("catch", "cpue", "se")
    }
    indices = list(jb.read_table(files["cpue"]).columns[1:])
    chains = {"engine": "jags", "ni": 30000, "nb": 5000, "nt": 5, "nc": 3}
    return {
        "data": files,
        "build": {"assessment": "WHM", "scenario": "S1", "model_type": "Pella"}
        | {"r_prior": [0.257, 0.189], "BmsyK": 0.34, "psi_dist": "beta", "psi_prior": [0.99, 0.05]}
        | {"igamma": [0.001, 0.001], "fixed_obsE": 0.05, "catch_cv": 0.01},
        "fit": {"engine": "nuts"} if quick else chains,
        "scenarios": {"S2": {"drop_index": [name for name in indices if "VEN" in name.upper()]}},
        "retrospective": {"peels": 2 if quick else 5},
        "jackknife": {"scenarios": ["S1"]} | ({"index": indices[:2]} if quick else {}),
        "projection": {"quant": "Catch", "type": "abs", "imp_values": [0, 400, 800, 1200, 1600]},
    }
