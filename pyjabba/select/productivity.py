"""The priors on Hmsy, m and the ratios of Hmsy between selectivities (section 2.1.4)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyjabba.arrays import Array, Nodes
from pyjabba.errors import InputError
from pyjabba.life import msy
from pyjabba.life.history import LifeHistory
from pyjabba.life.selectivity import Selectivity
from pyjabba.life.stock import Stock
from pyjabba.model.nodes import node_labels
from pyjabba.priors.asem import report_failures, solve_draws
from pyjabba.priors.distributions import Prior

# Priors keep this much relative spread, so that they stay proper where the draws have none, as
# for the ratio between two equal selectivities.
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True)
class Maturity(Selectivity):
    """The selectivity that takes spawners alone, so that EB is SB in every draw."""

    def __post_init__(self) -> None:
        """There are no parameters to check."""

    def of(self, stock: Stock, drawn: Nodes | None = None) -> Array:
        selected = np.zeros(stock.M.shape)
        selected[:, :1] = stock.maturity
        return selected


def productivity_draws(
    life: LifeHistory, selex: Mapping[str, Selectivity], parameters: pd.DataFrame
) -> pd.DataFrame:
    """Each usable draw of ``parameters``, with the Hmsy1, m and ratios dHmsy that it implies.

    All selectivities share one m, the mean of their own, and so one SBmsy, again their mean.
    Then Hmsy[s] = MSY[s] / SBmsy (the paper's Table 1), which keeps each selectivity's MSY, and
    dHmsy[s] = MSY[s] / MSY[1]. A draw is usable if every selectivity has a yield peak in it.
    """
    solved = [solve_draws(life, selectivity, parameters, "SB") for selectivity in selex.values()]
    status = solved[0]["status"]
    for other in solved[1:]:
        status = status.where(status != msy.OK, other["status"])
    failing = [
        repr(name) for name, x in zip(selex, solved, strict=True) if (x["status"] != msy.OK).any()
    ]
    report_failures(status, f"for selectivity {' or '.join(failing)}")
    usable = (status == msy.OK).to_numpy()
    MSY, SBmsy, m = (np.array([x[name][usable] for x in solved]) for name in ("MSY", "SBmsy", "m"))
    ratios = zip(node_labels("dHmsy", len(selex) - 1), MSY[1:] / MSY[0], strict=True)
    return parameters[usable].assign(
        Hmsy1=MSY[0] / SBmsy.mean(axis=0), m=m.mean(axis=0), **dict(ratios)
    )


def productivity_priors(draws: pd.DataFrame, count: int) -> tuple[Array, Array, tuple[Prior, ...]]:
    """The priors for ``count`` selectivities, by matching the draws' moments.

    Returns:
        The mean and covariance of (log Hmsy1, log m), which is bivariate normal (Eq. 13), and
        each ratio's gamma, whose shape is mean^2 / variance and whose rate is mean / variance.
    """
    logs = np.log(draws[["Hmsy1", "m"]].to_numpy())
    if logs.std(axis=0).max() < _LEAST_SPREAD:
        raise InputError(
            "Hmsy and m are the same in every draw, so their prior has no spread. Give M and h "
            'CVs, as in cv={"M": 0.25, "h": 0.1}, or give joint draws.'
        )
    covariance = np.cov(logs, rowvar=False) + _LEAST_SPREAD**2 * np.eye(2)
    ratios = draws[node_labels("dHmsy", count - 1)].to_numpy()
    mean = ratios.mean(axis=0)
    variance = np.maximum(ratios.var(axis=0), (_LEAST_SPREAD * mean) ** 2)
    gammas = zip(mean**2 / variance, mean / variance, strict=True)
    return logs.mean(axis=0), covariance, tuple(Prior("gamma", *pair) for pair in gammas)
