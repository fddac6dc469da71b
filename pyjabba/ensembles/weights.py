"""The weights of an ensemble's members."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError

BY_SKILL = "mase"

#: Numbers in order or by name.
_Numbers = Sequence[float] | Mapping[str, float]
#: For the members; for the levels of some factors; or ``BY_SKILL``. None means equal weights.
Weights = _Numbers | Mapping[str, _Numbers | float] | str | None


def given_weights(weights: Weights, design: pd.DataFrame, factors: Sequence[str]) -> pd.Series:
    """A weight for each row of ``design``: equal, by member, or by the levels of some factors."""
    members = design.index
    if weights is None:
        return pd.Series(1.0, index=members)
    if isinstance(weights, str):
        checks.choice("weights", weights, [BY_SKILL])
    if isinstance(weights, Mapping) and set(weights) & set(factors):
        found = _by_level(weights, design, factors)
    else:
        found = _for_each(weights, members, "member", factors)
    if not found.any():
        raise InputError("The weights are all 0.")
    return found.astype(float)


def skill_weights(mase: pd.Series) -> pd.Series:
    """1 / MASE, which favours the members that predict the indices best."""
    if (unknown := ~(mase > 0)).any():
        raise InputError(
            f"Weighting by MASE needs it for every member, but {unknown.idxmax()!r} has none. "
            "It needs a fit with peels, and observations in the peeled years."
        )
    return 1 / mase


def _by_level(
    weights: Mapping[str, object], design: pd.DataFrame, factors: Sequence[str]
) -> pd.Series:
    """The product of a member's levels' weights. A run from outside the grid needs its own."""
    crossed = design[list(factors)].dropna()
    by_factor = [
        crossed[name].map(_for_each(weights[name], crossed[name].unique(), f"level of {name}"))
        for name in factors
        if name in weights
    ]
    by_name = {name: weight for name, weight in weights.items() if name not in factors}
    outside = _for_each(by_name, design.index.difference(crossed.index), "member", factors)
    return pd.concat([pd.concat(by_factor, axis=1).prod(axis=1), outside]).reindex(design.index)


def _for_each(
    given: object, names: Iterable[str], what: str, other_names: Sequence[str] = ()
) -> pd.Series:
    names = list(names)
    if isinstance(given, Mapping | pd.Series):
        by_name = {str(name): weight for name, weight in given.items()}
        checks.known_names(by_name, [*names, *other_names], f"{what} in weights")
        for name in (name for name in names if name not in by_name):
            raise InputError(f"weights has nothing for the {what} {name!r}.")
        given = [by_name[name] for name in names]
    values = [checks.number("Each weight", x, at_least=0) for x in checks.sequence(given)]
    if len(values) != len(names):
        raise InputError(f"weights needs {len(names)} numbers, one for each {what}.")
    return pd.Series(np.array(values), index=names)
