"""How the inputs of two fits differ, in whatever shapes their posteriors."""

import numpy as np

from pyjabba.model.inputs import ModelInput
from pyjabba.model.model import Model
from pyjabba.model.to_layout import posterior_entries


def input_differences(a: ModelInput, b: ModelInput) -> list[str]:
    """One sentence for each entry of the data and settings in which they differ."""
    if not np.array_equal(a.years, b.years):
        return [f"years: {a.years[0]} to {a.years[-1]} against {b.years[0]} to {b.years[-1]}"]
    model = a.model
    first, second = posterior_entries(model), posterior_entries(b.model)
    found = (_difference(key, first.get(key), second.get(key), model) for key in first | second)
    return [sentence for sentence in found if sentence]


def _difference(name: str, a: object, b: object, model: Model) -> str | None:
    x, y = np.asarray(a), np.asarray(b)
    if x.size != y.size or not {x.dtype.kind, y.dtype.kind} <= set("biuf"):
        return None if np.array_equal(x, y) else f"{name}: {_shown(a)} against {_shown(b)}"
    # R finds a beta's shapes on a grid with steps of 0.001.
    on_grid = name.startswith("psi") and model.process.psi.family == "beta"
    tolerance = 1e-3 / x.flat[0] if on_grid else 1e-9
    y = y.reshape(x.shape)
    differs = ~np.isclose(x, y, rtol=tolerance, atol=0, equal_nan=True)
    if not differs.any():
        return None
    if x.size <= 4 or len(x) != len(model.years):
        return f"{name}: {_shown(a)} against {_shown(b)}"
    first = tuple(np.argwhere(differs)[0])
    return (
        f"{name}: {differs.sum()} of {x.size} values, the first in {model.years[first[0]]}, "
        f"{x[first]:.6g} against {y[first]:.6g}"
    )


def _shown(value: object) -> str:
    array = np.asarray(value)
    if value is None or array.dtype.kind not in "iuf":
        return "none" if value is None else str(value)
    if array.size > 20:
        return f"a table of {' by '.join(map(str, array.shape))}"
    text = ", ".join(f"{x:.6g}" for x in array.flat)
    return text if array.size == 1 else f"({text})"
