"""Putting the draws of an R fit back in the order in which its chains made them."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from pyjabba.r.fit_from_r import known_parameters
from pyjabba.r.fit_layout import ORIGIN
from pyjabba.results.estimates import parameter_table
from pyjabba.results.fit import JabbaFit

#: The elements whose rows run over draws, in one block or several.
_BY_DRAW = ("refpts_posterior", "kobe", "bppd", "PPC", "kbtrj")


def in_chain_order(fit: JabbaFit, rows: np.ndarray, **run: Any) -> JabbaFit:
    """A shuffled fit with its chains restored, and with further facts about its ``run``.

    ``rows`` gives, by iteration and chain, the place of each draw among the shuffled, from 1.
    """
    order = rows.T.astype(np.int64) - 1
    draws = {node: shuffled[0][order] for node, shuffled in fit.draws.items()}
    stored = fit.stored | {
        name: _reordered(fit.stored[name], order.ravel())
        for name in _BY_DRAW
        if fit.stored.get(name) is not None
    }
    ordered = JabbaFit(fit.input, draws, dataclasses.replace(fit.run, ordered=True, **run))
    # The convergence tests now mean something, so R's are not kept.
    stored["pars"] = pars = fit.stored["pars"].copy()
    pars.update(parameter_table(known_parameters(ordered), ordered=True))
    origin = fit.stored[ORIGIN]
    verbatim = {x: value for x, value in origin["verbatim"].items() if x != "pars"}
    stored[ORIGIN] = origin | {"verbatim": verbatim}
    return dataclasses.replace(ordered, stored=stored)


def _reordered(element: pd.DataFrame | np.ndarray, order: np.ndarray) -> pd.DataFrame | np.ndarray:
    rows = np.arange(len(element)).reshape(-1, len(order))[:, order].ravel()
    if not isinstance(element, pd.DataFrame):
        return element[rows]
    table = element.iloc[rows].reset_index(drop=True)
    return table.assign(iter=element["iter"].to_numpy()) if "iter" in table else table
