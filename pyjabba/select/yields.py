"""The equilibrium yield of each selectivity, beside the production curve that stands for it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyjabba.life import msy
from pyjabba.life.equilibrium import Equilibrium
from pyjabba.life.pella_tomlinson import surplus_production
from pyjabba.life.selectivity import Selectivity
from pyjabba.select.biology import central_stock
from pyjabba.select.exploitable import depleting_f
from pyjabba.select.productivity import Maturity


def yield_curves(arguments: Mapping[str, Any], names: Sequence[str]) -> pd.DataFrame:
    """By selectivity and F: P = SB / SB0, and the ASEM's yield and Eq. 4's, both over SB0.

    Each selectivity's Eq. 4 has its own Hmsy and m, as in the paper's Figure 1a.
    """
    stock, frames = central_stock(arguments), []
    for name in names:
        selectivity = Selectivity(**arguments["selex"][name]) if arguments["SELECT"] else Maturity()
        selected = selectivity.of(stock)
        state = Equilibrium(stock, selected, depleting_f(stock, selected, least=0.001, points=101))
        peak = msy.solve(stock, selected, "SB").iloc[0]
        P, r = state.SB / state.unfished.SB, peak["m"] * peak["MSY"] / peak["SBmsy"]
        curves = {"yield": state.catch / state.unfished.SB}
        curves["pella"] = surplus_production(np.maximum(P, 1e-300), r, peak["m"])
        frames.append(pd.DataFrame({"selectivity": name, "F": state.F, "P": P} | curves))
    return pd.concat(frames, ignore_index=True)
