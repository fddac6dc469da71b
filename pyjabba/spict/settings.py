"""SPiCT's options: those with a counterpart, and the names of the rest."""

import numpy as np
import pandas as pd

from pyjabba.errors import InputError
from pyjabba.spict.elements import Conversion
from pyjabba.spict.series import Data

_READ = {
    *("obsC", "timeC", "dtc", "stdevfacC", "obsI", "timeI", "stdevfacI", "obsE", "timeE", "dte"),
    *("mapq", "mapsdi", "onesdi", "priors", "phases", "ini", "catchunit", "robflagi", "MSYregime"),
}
#: The options that change SPiCT's model or forecast, each with the value at which it is idle.
#: ``check.inp`` fills them in, beside many elements that it derives and nobody set.
_IDLE: dict[str, object] = {
    "dteuler": 1, "msytype": "d", "robflagc": 0, "robflage": 0, "stdevfacE": 1, "efforttype": 1,
    "effortmodel": "RW", "timevaryinggrowth": 0, "logmcovflag": 0, "simple": 0, "nspinup": 0,
    "ffac": 1, "fcon": 0, "nseasons": 1,
}  # fmt: skip
_MANAGEMENT = "maninterval (give catch_advice the year)"
#: The degrees of freedom that stand in for SPiCT's mixture of two normals.
_ROBUST_DF = 4


def convert_settings(conversion: Conversion, data: Data) -> None:
    """Add SPiCT's structure and options to the arguments, and list those that JABBA lacks."""
    inp, arguments = conversion.inp, conversion.arguments
    arguments |= {"harvest_walk": "all", "q_dist": "loguniform"}
    if unit := "".join(map(str, _items(inp.get("catchunit", "")))):
        arguments["catch_metric"] = f"({unit})"
    if conversion.numbers("robflagi").any():
        arguments["obs_df"] = _ROBUST_DF
        conversion.notes.append(
            f"robflagi gives every index Student t errors, with {_ROBUST_DF} df."
        )
    _regimes(conversion, data)
    checked = "scriptname" in inp
    for name in (name for name in inp if name not in _READ):
        idle = name in _IDLE and all(x == _IDLE[name] for x in _items(inp[name]))
        if name == "maninterval":
            conversion.left_out.append(_MANAGEMENT)
        elif not idle and (name in _IDLE or not checked):
            conversion.left_out.append(name)
    fixed = conversion.part("phases")
    if not checked and (starts := [name for name in conversion.part("ini") if name not in fixed]):
        conversion.left_out.append(f"the starting values of {', '.join(starts)}")


def _items(value: object) -> list[object]:
    return [] if value is None else np.asarray(value, dtype=object).ravel().tolist()


def _regimes(conversion: Conversion, data: Data) -> None:
    """``MSYregime`` has a level for each of the model's time steps."""
    levels = pd.factorize(pd.Series(_items(conversion.inp.get("MSYregime"))))[0]
    changes, times = np.flatnonzero(np.diff(levels)) + 1, conversion.numbers("time")
    if not len(changes):
        return
    if len(times) < len(levels):
        raise InputError("MSYregime needs the model's time steps. Save the result of check.inp.")
    conversion.arguments["regimes"] = np.rint(times[changes] - data.origin).astype(int).tolist()
    if len(changes) > levels.max():
        conversion.notes.append("A regime that returns gets an r of its own each time.")
