"""How well chains have mixed, and the rule by which the engines stop and a fit warns.

R-hat compares the spread of the chains as well as their location, and the tail ESS is the lesser of
those of the 5% and 95% quantiles (Vehtari et al. 2021).
"""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from pyjabba.arrays import Array, Nodes
from pyjabba.engines.mcmc import Sample, Schedule
from pyjabba.engines.rank_statistics import bulk_ess, halves, quantile_ess, rhat
from pyjabba.errors import ConvergenceWarning, warn
from pyjabba.model.model import Model

#: A fit warns beyond the first pair. The second is what Vehtari et al. ask of final results.
RHAT_WARNING, ESS_WARNING = 1.05, 100
RHAT_GOAL, ESS_GOAL = 1.01, 400
#: The R-hat to which the worst of many quantities is held, since chance alone makes it higher.
WORST_RHAT_GOAL = 1.02
#: The share of draws that may diverge.
DIVERGENCE_LIMIT = 0.01

#: The rows of a fit's table that stand for many quantities, and what they are called in words.
WORST_ROWS = {"P_worst": "biomass in some year", "other_worst": "one of the other parameters"}

_TAILS = (0.05, 0.95)
_BATCHES = 8
_TABLES: WeakKeyDictionary[Sample, pd.DataFrame] = WeakKeyDictionary()


def key_quantities(nodes: Nodes, n_years: int) -> dict[str, Array]:
    """Draws of the quantities that advice rests on, leaving out any that is fixed."""
    quantities = {name: nodes[name] for name in ("K", "r", "sigma2", "MSY")}
    quantities |= {f"{name}_last": nodes[name][:, n_years - 1] for name in ("BtoBmsy", "HtoHmsy")}
    return {name: draws for name, draws in quantities.items() if np.ptp(draws) > 0}


def mixing_table(draws: Mapping[str, Array], chains: int) -> pd.DataFrame:
    """R-hat and the bulk and tail ESS of each quantity, whose draws run chain after chain."""
    stacked = np.stack([values.reshape(chains, -1) for values in draws.values()])
    columns = {
        "rhat": rhat(stacked if chains > 1 else halves(stacked)),  # one chain is set against itself
        "ess_bulk": bulk_ess(stacked),
        "ess_tail": np.minimum(*(quantile_ess(stacked, level) for level in _TAILS)),
    }
    return pd.DataFrame(columns, index=list(draws))


def model_mixing(model: Model, nodes: Nodes, chains: int) -> pd.DataFrame:
    """``mixing_table`` of the key quantities, and of the worst of the states and of the rest."""
    keys = key_quantities(nodes, len(model.years))
    table = mixing_table(keys, chains)
    others = [name for name in model.sampled if name not in (*keys, "P", "estC")]
    for row, names in zip(WORST_ROWS, (["P"], others), strict=True):
        found = [x for name in names if (x := nodes.get(name)) is not None]
        if found and (suspects := _suspects(np.column_stack(found).T, chains)):
            theirs = mixing_table(suspects, chains)
            table.loc[row] = theirs.min().to_dict() | {"rhat": theirs["rhat"].max()}
    return table


def known_mixing(sample: Sample) -> pd.DataFrame | None:
    """The table by which ``shortfall`` judged a sample, if it did, so a fit need not redo it."""
    return _TABLES.get(sample)


def shortfall(model: Model, sample: Sample) -> str | None:
    """How the draws miss the stopping rule; None if they meet it."""
    pooled = {name: x.reshape(-1, *x.shape[2:]) for name, x in sample.draws.items()}
    _TABLES[sample] = model_mixing(model, model.derive(pooled), sample.schedule.nc)
    table = _TABLES[sample].fillna({"rhat": np.inf}).fillna(0)
    return _faults(table, _rhat_goals(table), ESS_GOAL)


def warn_at_cap(engine: str, schedule: Schedule, shortfall: str) -> None:
    """Say that an engine gave up on the stopping rule."""
    warn(
        f"{engine} stopped at its cap of {schedule.ni:,} iterations a chain, where {shortfall}. "
        "Give a larger ni, or look for priors that are vague or at odds with the data.",
        ConvergenceWarning,
    )


def mixing_problem(table: pd.DataFrame, remedy: str) -> str | None:
    """In plain words, why the draws cannot be trusted yet; None if they can."""
    faults = _faults(table, RHAT_WARNING, ESS_WARNING)
    return faults and f"The estimates are not reliable yet: {faults}. {remedy}"


def _rhat_goals(table: pd.DataFrame) -> pd.Series:
    goals = np.where(table.index.isin(list(WORST_ROWS)), WORST_RHAT_GOAL, RHAT_GOAL)
    return pd.Series(goals, table.index)


def _faults(table: pd.DataFrame, most_rhat: float | pd.Series, least_ess: int) -> str | None:
    faults, named = [], table.rename(index=WORST_ROWS)
    excess = table["rhat"] - most_rhat
    if excess.max() >= 0:
        at = excess.argmax()
        faults.append(
            f"the chains disagree about {named.index[at]} (R-hat {table['rhat'].iloc[at]:.3f}; "
            f"aim below {_rhat_goals(table).iloc[at]})"
        )
    for column, part in {"ess_bulk": "", "ess_tail": "a tail of "}.items():
        if (ess := named[column]).min() <= least_ess:
            faults.append(
                f"{part}{ess.idxmin()} rests on only {ess.min():.0f} effective draws (aim above "
                f"{ESS_GOAL})"
            )
            break
    return ", and ".join(faults) or None


def _suspects(rows: Array, chains: int) -> dict[str, Array]:
    """Of many quantities, the one whose median mixes worst, and the one whose tail does.

    Ranking the draws of every year would take as long as a NUTS fit. So each chain is cut into
    batches, and a quantile is suspect as far as the share of draws below it differs between them.
    """
    rows = rows[np.ptp(rows, axis=1) > 0]
    if not len(rows):
        return {}
    length = max(rows.shape[1] // chains // _BATCHES, 1)
    ordered = np.sort(rows[:, :: 1 + rows.shape[1] // 1000], axis=1)

    def unevenness(level: float) -> Array:
        quantile = ordered[:, [int(level * ordered.shape[1])]]
        below = (rows <= quantile).reshape(len(rows), chains, -1)
        whole = below[..., : below.shape[-1] // length * length]
        share = below.mean(axis=(1, 2))  # a subsample's quantile is not quite at its level
        between = whole.reshape(len(rows), -1, length).mean(axis=-1).var(axis=-1)
        return between / np.maximum(share * (1 - share), 1e-9)

    in_tails = np.maximum(*map(unevenness, _TAILS))
    return {str(i): rows[i] for i in (unevenness(0.5).argmax(), in_tails.argmax())}
