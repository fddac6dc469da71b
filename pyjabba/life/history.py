"""A species' life history, as the user describes it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyjabba.base import Array, InputError, Nodes, checks, warn
from pyjabba.life.stock import MAX_AGE, MIN_AGES, NEVER, Stock, expand, levels
from pyjabba.life.traits import (
    Traits,
    at_age,
    by_sex,
    checked_ogive,
    doubt_unit,
    is_vector,
    resized,
)

_BY_SEX: dict[str, dict[str, float]] = {
    **{name: {"above": 0} for name in ("Linf", "L1", "L2", "aW", "bW")},
    **{name: {} for name in ("k", "t0", "schnute_b", "A1", "A2")},
}
_AT_AGE: dict[str, dict[str, float]] = {
    "length_at_age": {"at_least": 0},
    "weight_at_age": {"at_least": 0},
    "catch_weight_at_age": {"at_least": 0},
    "maturity_at_age": {"at_least": 0, "at_most": 1},
    "fecundity_at_age": {"at_least": 0},
}
_FEMALE_ONLY = ("maturity_at_age", "fecundity_at_age")

#: The complete ways to describe each part of the biology. Growth may be left out.
_WAYS: dict[str, list[tuple[str, ...]]] = {
    "growth": [("Linf", "k", "t0"), ("L1", "L2", "A1", "A2", "k", "schnute_b"), ("length_at_age",)],
    "weight": [("aW", "bW"), ("weight_at_age",)],
    "maturity": [("mat",), ("maturity_at_age",)],
}


@dataclass(frozen=True, kw_only=True, repr=False)
class LifeHistory(Traits, checks.SuggestsFields):
    """The biology of a stock: its growth, weight, maturity, natural mortality and recruitment.

    Give ``M``, ``h`` and ``amax``, and describe weight and maturity in one way each. Growth can be
    left out if nothing depends on length. Any units of length and weight will do, but all lengths
    must be in the same unit.

    A pair is (female, male), and any pair makes it a two-sex stock. A vector at age has one value
    for each age from ``amin`` to ``amax``. For two sexes, give two vectors as rows or as columns.

    Args:
        Linf, k, t0: The parameters of von Bertalanffy growth.
        L1, L2, A1, A2, schnute_b: With ``k``, Schnute growth through length ``L1`` at age ``A1``
            and ``L2`` at ``A2``. ``schnute_b`` is 1 for von Bertalanffy and 0 for Gompertz.
        aW, bW: The parameters of weight = aW * length^bW.
        mat: The lengths at which 50% and 95% of the females are mature. As in R, a third number
            can say what they are: 0 for lengths, or 1 for ages.
        mat_by: "length" (the default) or "age", in place of that third number.
        M: Natural mortality per year: a number, a pair, a vector at age or a pair of vectors.
        h: Steepness: recruitment at 20% of unfished spawning output, relative to unfished. It is
            above 0.2, and for Beverton-Holt recruitment at most 1.
        survival_beta: The shape of survival-based recruitment, in place of Beverton-Holt. Above
            1, the survival of the young falls fastest near the unfished stock.
        amin, amax: The age of recruitment, and the oldest age. There must be three ages or more,
            and ``amax`` can be up to 500.
        plus_group: Whether ``amax`` also holds all older fish.
        length_at_age, weight_at_age, maturity_at_age: Vectors at the start of the year, in
            place of the parameters of growth, weight and female maturity.
        fecundity_at_age: Spawning output per female, with maturity included. It drives
            recruitment in place of the mature weight.
        catch_weight_at_age: The weight of caught fish, if it differs from the weight at the start
            of the year.
        nsexes: 1 or 2. By default it is 2 if any value is a pair.
        female_fraction: The females' share of the recruits in a two-sex stock.

    Raises:
        InputError: If a part is missing or impossible, or maturity stays below 0.05 at every age.

    Warns:
        JabbaWarning: If maturity stays below 0.5, or seems to be in another unit than growth.

    Example:
        >>> tuna = jb.LifeHistory(
        ...     Linf=110, k=0.35, t0=-0.6, aW=1.4e-5, bW=3.1, mat=(80, 92), M=0.37, h=0.65, amax=14
        ... )
        >>> round(tuna.age_half_mature, 1)
        3.2
        >>> tuna.replace(M=(0.37, 0.45)).nsexes
        2
    """

    def __post_init__(self) -> None:
        self._check_complete()
        self._clean_scalars()
        self._clean_by_sex_and_age()
        self._clean_maturity()
        self._check_biology(self.at_age())

    def __repr__(self) -> str:
        return f"LifeHistory({', '.join(f'{k}={v!r}' for k, v in self.arguments().items())})"

    @property
    def ages(self) -> Array:
        """The ages from ``amin`` to ``amax``."""
        return np.arange(self.amin, self.amax + 1.0)

    @property
    def age_half_mature(self) -> float:
        """The age at which the females' maturity first reaches half of its peak, interpolated."""
        return age_at_half(self.at_age().maturity.ravel(), self.ages)

    def arguments(self) -> dict[str, Any]:
        """The plain values from which ``LifeHistory(**arguments)`` rebuilds this object."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def replace(self, **changes: Any) -> "LifeHistory":
        """A copy with some arguments changed. A new ``amax`` cuts or extends vectors at age."""
        implied: dict[str, Any] = {"nsexes": None} if self.nsexes == 1 else {}
        if "amax" in changes:
            n_ages = self._checked_amax(changes["amax"]) - self.amin + 1
            implied |= {
                name: resized(value, n_ages)
                for name, value in self.arguments().items()
                if name in ("M", *_AT_AGE) and is_vector(value)
            }
        if len(checks.sequence(changes.get("mat"))) == 3:
            implied["mat_by"] = None
        return dataclasses.replace(self, **implied | changes)

    def parameters(self) -> dict[str, float]:
        """The parameters that can be drawn, and their values. M at age counts as its mean."""
        given = self.arguments()
        if is_vector(self.M):
            given["M"] = np.asarray(self.M).mean(axis=-1)
        found = {"h": self.h, "amax": float(self.amax)}
        if self.survival_beta is not None:
            found["survival_beta"] = self.survival_beta
        for name in ("M", *_BY_SEX):
            if name in given and name not in ("A1", "A2"):
                found |= levels(name, given[name], self.nsexes)
        return found | dict(zip(self.maturity_names, self.mat or (), strict=False))

    def at_age(self, drawn: Nodes | None = None) -> Stock:
        """The biology as arrays at age, or with ``drawn`` a set of arrays for each draw."""
        return expand(self, drawn or {})

    def at_draw(self, values: Mapping[str, float]) -> "LifeHistory":
        """The life history of one draw of the parameters, as vectors at age."""
        stock = self.at_age({name: np.array([x], dtype=float) for name, x in values.items()})
        alive = stock.ages <= self._checked_amax(stock.amax[0])
        vectors = {name: getattr(stock, name.removesuffix("_at_age")) for name in ("M", *_AT_AGE)}
        return LifeHistory(
            **{name: x[0][:, alive] for name, x in vectors.items() if x is not None},
            h=stock.h[0],
            survival_beta=values.get("survival_beta", self.survival_beta),
            amin=self.amin,
            amax=stock.amax[0],
            plus_group=self.plus_group,
            female_fraction=self.female_fraction,
        )

    def _set(self, **values: object) -> None:
        vars(self).update(values)

    def _check_complete(self) -> None:
        given = self.arguments().keys()
        for name, meaning in ("M", "natural mortality"), ("h", "steepness"), ("amax", "oldest age"):
            if name not in given:
                raise InputError(f"The life history needs {name}, the {meaning}.")
        for part, ways in _WAYS.items():
            used = given & {name for way in ways for name in way}
            if used not in map(set, ways) and (used or part != "growth"):
                options = "; or ".join(", ".join(way) for way in ways)
                raise InputError(
                    f"Describe {part} in exactly one of these ways: {options}. "
                    f"The life history has {', '.join(sorted(used)) or 'none of them'}."
                )

    def _checked_amax(self, amax: float) -> int:
        return checks.integer("amax", amax, at_least=self.amin + MIN_AGES - 1, at_most=MAX_AGE)

    def _clean_scalars(self) -> None:
        self._set(amin=checks.integer("amin", self.amin, at_least=0))
        if self.survival_beta is not None:
            self._set(survival_beta=checks.number("survival_beta", self.survival_beta, above=0))
        steepest = None if self.survival_beta else 1
        self._set(
            amax=self._checked_amax(self.amax),
            h=checks.number("Steepness h", self.h, above=0.2, at_most=steepest),
            plus_group=checks.flag("plus_group", self.plus_group),
            female_fraction=checks.number(
                "female_fraction", self.female_fraction, above=0, below=1
            ),
        )

    def _clean_by_sex_and_age(self) -> None:
        limits = _BY_SEX | _AT_AGE | {"M": {"above": 0}}
        if self.Linf is not None:
            limits["k"] = {"above": 0}
        pairs = []
        for name, value in self.arguments().items():
            if name in _AT_AGE or (name == "M" and is_vector(value)):
                clean: object = at_age(name, value, self.ages, **limits[name])
            elif name in limits:
                clean = by_sex(name, value, **limits[name])
            else:
                continue
            self._set(**{name: clean})
            if isinstance(clean, tuple) and len(clean) == 2:
                pairs.append(name)
        self._clean_sexes(pairs)

    def _clean_sexes(self, pairs: list[str]) -> None:
        for name in set(pairs) & set(_FEMALE_ONLY):
            raise InputError(f"{name} must be one vector, the females'.")
        nsexes = (2 if pairs else 1) if self.nsexes is None else self.nsexes
        self._set(nsexes=checks.integer("nsexes", nsexes, at_least=1, at_most=2))
        if self.nsexes == 1 and pairs:
            raise InputError(f"nsexes is 1, but {pairs[0]} is a (female, male) pair.")
        if self.nsexes == 1 and self.female_fraction != 0.5:
            raise InputError("female_fraction applies only to two sexes. Set nsexes to 2.")

    def _clean_maturity(self) -> None:
        if self.mat is None:
            return self._set(mat_by=None)
        items, by = checks.sequence(self.mat), self.mat_by
        if len(items) == 3:
            code = checks.integer("The third number of mat", items.pop(), at_least=0, at_most=1)
            by = ("length", "age")[code]
            if self.mat_by not in (None, by):
                raise InputError(f"The third number of mat says {by}, but mat_by does not.")
        self._set(mat_by=checks.choice("mat_by", "length" if by is None else by, ("length", "age")))
        points = checks.pair("mat", items, "(50% mature, 95% mature)")
        self._set(mat=checked_ogive("maturity", self.maturity_names, *points))

    def _check_biology(self, stock: Stock) -> None:
        if stock.length is not None and not np.isfinite(stock.length).all():
            raise InputError(
                "The Schnute curve does not give a length at every age. It needs L2 above L1 and "
                "A2 above A1; also check k and schnute_b."
            )
        highest = stock.maturity.max()
        cure = "Check the maturity against the growth, its units and amax."
        if highest < NEVER:
            raise InputError(f"The stock never matures: at most {highest:.1%} of an age. {cure}")
        if not 0 < stock.unfished_output[0] < np.inf:
            raise InputError("The stock never spawns. Check the weight, fecundity and M.")
        if self.mat is not None and self.mat_by == "length" and stock.length is not None:
            ages = 'If mat holds ages, set mat_by to "age".'
            doubt_unit("maturity", self.mat[1], stock.length[:, 0], self.amax, ages)
        if highest < 0.5:
            warn(f"At most {highest:.0%} of the females of any age are mature. {cure}")


def age_at_half(values: Array, ages: Array) -> float:
    """The age at which a curve first reaches half of its peak, interpolated."""
    rising = np.maximum.accumulate(values)
    reached = int(np.argmax(rising >= rising[-1] / 2))
    span = slice(max(reached - 1, 0), reached + 1)
    return float(np.interp(rising[-1] / 2, rising[span], ages[span]))


def checked_life(life: LifeHistory | None) -> LifeHistory:
    """``life`` itself, if it is a life history."""
    if not isinstance(life, LifeHistory):
        raise InputError(f"life must be a LifeHistory, not {type(life).__name__}.")
    return life
