"""Depletion against the biomass that there would have been without fishing, B(F=0)."""

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.ensembles.mvln import delta_mvln
from pyjabba.errors import InputError
from pyjabba.model.dynamics import FIT_FLOOR, log_median
from pyjabba.model.to_layout import label_entries
from pyjabba.results.fit import JabbaFit
from pyjabba.ss3.run import SS3Run

#: The column of B / B(F=0).
DYNAMIC = "BBF0"


@checks.suggests_arguments
def dynamic_depletion(run: JabbaFit | SS3Run, seed: int = 123) -> pd.DataFrame:
    """Draws of stock status, with biomass over its dynamic unfished value in the column BBF0.

    Each draw of a fit is replayed from K without catch, under its own process deviations. A Stock
    Synthesis run has its own table of unfished spawning output, which is given the relative error
    of the virgin stock since the run reports none for it.

    Args:
        run: A fit, or a Stock Synthesis run with its covar.sso.
        seed: Seeds the draws for a Stock Synthesis run.

    Returns:
        A table laid out like ``fit.kbtrj``, without projected years.
    """
    if isinstance(run, SS3Run):
        unfished = run.dynamic_b0["unfished"] / run.reference_points.at["SSB0", "Value"]
        table = delta_mvln(run, seed=seed)
        return table.assign(**{DYNAMIC: table["BB0"] / table["year"].map(unfished)})
    if not isinstance(run, JabbaFit):
        raise InputError(
            f"Dynamic depletion needs a fit or a Stock Synthesis run, not a {type(run).__name__}. "
            "For an ensemble, pool the members' tables from dynamic_depletion with pool_runs."
        )
    table = run.kbtrj.query("type == 'fit'")
    depletion = run.posteriors["P"][:, : len(run.yr)] / unfished_stock(run)
    draw, year = table.groupby("year").cumcount(), table["year"] - run.yr[0]
    table = table.assign(**{DYNAMIC: depletion[draw, year]})
    table.attrs.update(label_entries(run.labels))
    return table


def unfished_stock(fit: JabbaFit) -> Array:
    """B(F=0) / K by draw and year: U[1] = exp(d[1]), U[t+1] = (U[t] + SP(U[t - lag])) exp(d[t+1]).

    d is the fitted log P less the log of its expected value. The first deviation is about psi, so
    any depletion before the first year counts as the effect of fishing.
    """
    model, nodes, N = fit.model, fit.posteriors, len(fit.yr)
    deviations = model.deviations(nodes, N)
    if model.process.bias_corrected:
        deviations[:, model.process.quiet_years :] -= nodes["sigma2"][:, None] / 2
    shocks, lag = np.exp(deviations.T), model.production.lag
    U = [*np.ones((lag, len(deviations))), shocks[0]]
    for year in range(N - 1):
        remaining = model.dynamics_in(nodes, year).remaining(U[-1], 0.0, U[year])
        U.append(np.exp(log_median(remaining, FIT_FLOOR)) * shocks[year + 1])
    return np.column_stack(U[lag:])
