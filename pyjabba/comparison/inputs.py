"""How the inputs of two fits differ, in whatever shapes their posteriors."""

from typing import Any

import numpy as np

from pyjabba.model.base import ModelInput

#: Labels and projections leave the posterior alone; the rest repeat entries of ``jagsdata``.
_NO_EFFECT = {
    *("assessment", "scenario", "catch.metric", "harvest.label", "cols", "params", "se.headers"),
    *("projection", "TAC.implementation", "TAC", "TACint", "nTAC", "pyrs"),
    *("BmsyK", "catch.cv", "model.id", "proc.dev.all", "psi.prior.raw", "SE.I", "sigma.proc"),
    *("slope.HS", "b.yr", "pen.P", "pen.bk", "obs.pen", "proc.pen", "K.pen"),
}
_AUXILIARY_ONLY = ("auxiliary.type", "auxiliary.lag", "auxiliary.sigma")


def input_differences(a: ModelInput, b: ModelInput) -> list[str]:
    """One sentence for each entry of the data and settings in which they differ."""
    if not np.array_equal(a.years, b.years):
        return [f"years: {a.years[0]} to {a.years[-1]} against {b.years[0]} to {b.years[-1]}"]
    first, second = _entries(a), _entries(b)
    found = (_difference(n, first.get(n), second.get(n), a) for n in dict.fromkeys(first | second))
    return [sentence for sentence in found if sentence]


def _entries(jbinput: ModelInput) -> dict[str, Any]:
    entries = {"q.dist": "uniform"} | jbinput.settings | jbinput.jagsdata
    unused = _NO_EFFECT.union(() if entries["Auxiliary"] else _AUXILIARY_ONLY)
    for variance, values in (("SE2", "I"), ("A.SE2", "A")):
        if variance in entries:  # a variance matters only beside a value
            entries[variance] = np.where(np.isnan(entries[values]), np.nan, entries[variance])
    return {name: value for name, value in entries.items() if name not in unused}


def _difference(name: str, a: Any, b: Any, jbinput: ModelInput) -> str | None:
    x, y = np.asarray(a), np.asarray(b)
    if x.size != y.size or not {x.dtype.kind, y.dtype.kind} <= set("biuf"):
        return None if np.array_equal(x, y) else f"{name}: {_shown(a)} against {_shown(b)}"
    # R finds a beta's shapes on a grid with steps of 0.001.
    on_grid = name == "psi.pr" and jbinput.settings["psi.dist"] == "beta"
    tolerance = 1e-3 / x.flat[0] if on_grid else 1e-9
    y = y.reshape(x.shape)
    differs = ~np.isclose(x, y, rtol=tolerance, atol=0, equal_nan=True)
    if not differs.any():
        return None
    if x.size <= 4 or len(x) != len(jbinput.years):
        return f"{name}: {_shown(a)} against {_shown(b)}"
    first = tuple(np.argwhere(differs)[0])
    return (
        f"{name}: {differs.sum()} of {x.size} values, the first in {jbinput.years[first[0]]}, "
        f"{x[first]:.6g} against {y[first]:.6g}"
    )


def _shown(value: Any) -> str:
    array = np.asarray(value)
    if value is None or array.dtype.kind not in "iuf":
        return "none" if value is None else str(value)
    if array.size > 20:
        return f"a table of {' by '.join(map(str, array.shape))}"
    text = ", ".join(f"{x:.6g}" for x in array.flat)
    return text if array.size == 1 else f"({text})"
