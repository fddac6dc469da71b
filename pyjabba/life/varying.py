"""How draws of named parameters replace a life history's own values.

For a stock with two sexes, ``Linf_f`` and ``Linf_m`` each set one sex, and ``Linf`` sets the
females and moves the males in proportion. ``M_3``, ``M_f_3`` and ``M_m_3`` set a value at age 3.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pyjabba.arrays import Array, Nodes
from pyjabba.life.inputs import resized

SEXES = ("_f", "_m")

#: These can be 0 or negative, so the males keep their difference from the females, not the ratio.
SIGNED = ("t0", "schnute_b")


def count(drawn: Nodes) -> int:
    """The number of draws, which is 1 when nothing varies."""
    return max(map(len, drawn.values()), default=1)


def levels(name: str, value: ArrayLike, nsexes: int) -> dict[str, float]:
    """The names under which a parameter can be drawn, with the value that each stands for."""
    female, male = np.broadcast_to(value, 2).tolist()
    if nsexes == 1:
        return {name: female}
    return {name: female, name + SEXES[0]: female, name + SEXES[1]: male}


def by_sex(name: str, value: ArrayLike, nsexes: int, drawn: Nodes) -> Array:
    """A parameter with axes (draw, sex, 1)."""
    own = np.broadcast_to(np.asarray(value, dtype=float), nsexes)
    result = np.tile(own, (count(drawn), 1))
    if name in drawn:
        female = drawn[name][:, None]
        shifts = name in SIGNED or own[0] == 0
        result = female + (own - own[0]) if shifts else female * (own / own[0])
    for sex, suffix in enumerate(SEXES[:nsexes]):
        result[:, sex] = drawn.get(name + suffix, result[:, sex])
    return result[..., None]


def ogive(names: tuple[str, str], points: Sequence[float], drawn: Nodes) -> tuple[Array, Array]:
    """An ogive's 50% and 95% points. Unless it is drawn too, the second follows the first."""
    x50, x95 = (by_sex(name, x, 1, drawn) for name, x in zip(names, points, strict=True))
    if names[1] not in drawn:
        x95 = x95 * (x50 / points[0]) if points[0] > 0 else x95 + x50
    return x50, x95


def names_at_age(name: str, ages: Iterable[float]) -> list[str]:
    """The columns that hold draws of a whole vector at age."""
    return [f"{name}_{age:g}" for age in ages]


def at_age(name: str, values: Array, ages: Array, drawn: Nodes) -> Array:
    """``values`` with axes (draw, sex, age), after any drawn vectors have replaced them."""
    result = values.copy()
    for suffix, sexes in ("", slice(None)), (SEXES[0], slice(1)), (SEXES[1], slice(1, 2)):
        columns = [drawn[key] for key in names_at_age(name + suffix, ages) if key in drawn]
        if columns:
            result[:, sexes] = resized(np.column_stack(columns), len(ages))[:, None]
    return result
