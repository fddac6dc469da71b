"""R-hat and effective sample size, and what they mean for a fit.

Both are the rank-normalised forms of Vehtari et al. (2021), Bayesian Analysis 16: 667-718,
computed by ArviZ.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pyjabba.arrays import Array, Nodes

#: A fit warns beyond the first pair. The second is what Vehtari et al. ask of final results.
RHAT_WARNING, ESS_WARNING = 1.05, 100
RHAT_GOAL, ESS_GOAL = 1.01, 400
#: The share of draws that may diverge.
DIVERGENCE_LIMIT = 0.01


def key_quantities(nodes: Nodes, n_years: int) -> dict[str, Array]:
    """Draws of the quantities that advice rests on, leaving out any that is fixed."""
    quantities = {name: nodes[name] for name in ("K", "r", "sigma2", "MSY")}
    quantities |= {f"{name}_last": nodes[name][:, n_years - 1] for name in ("BtoBmsy", "HtoHmsy")}
    return {name: draws for name, draws in quantities.items() if np.ptp(draws) > 0}


def mixing_table(draws: Mapping[str, Array], chains: int) -> pd.DataFrame:
    """R-hat and bulk ESS for each quantity, whose draws run chain after chain."""
    from arviz_stats.base import array_stats  # slow to import

    stacked = np.stack([values.reshape(chains, -1) for values in draws.values()])
    # A single chain is compared with itself, as two halves.
    for_rhat = stacked if chains > 1 else _halves(stacked[:, 0])
    columns = {"rhat": array_stats.rhat(for_rhat), "ess_bulk": array_stats.ess(stacked)}
    return pd.DataFrame(columns, index=list(draws))


def mixing_problem(table: pd.DataFrame, remedy: str) -> str | None:
    """In plain words, why the draws cannot be trusted yet; None if they can."""
    faults = []
    if table["rhat"].max() > RHAT_WARNING:
        name, rhat = table["rhat"].idxmax(), table["rhat"].max()
        faults.append(f"the chains disagree about {name} (R-hat {rhat:.2f}; aim below {RHAT_GOAL})")
    if table["ess_bulk"].min() < ESS_WARNING:
        name, ess = table["ess_bulk"].idxmin(), table["ess_bulk"].min()
        faults.append(f"{name} rests on only {ess:.0f} effective draws (aim above {ESS_GOAL})")
    return (
        f"The estimates are not reliable yet: {', and '.join(faults)}. {remedy}" if faults else None
    )


def _halves(chains: Array) -> Array:
    half = chains.shape[-1] // 2
    return np.stack([chains[:, :half], chains[:, -half:]], axis=1)
