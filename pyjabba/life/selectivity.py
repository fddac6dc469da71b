"""Selectivity: logistic, dome-shaped, or a vector at age."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pyjabba.base import Array, InputError, Nodes, checks, warn
from pyjabba.life import curves, traits
from pyjabba.life.history import LifeHistory, checked_life
from pyjabba.life.stock import NEVER, Stock, by_sex, ogive, required

_RISING = ("SL50", "SL95")
_FALLING: dict[str, dict[str, float]] = {
    "SL_desc": {"above": 0},
    "CV_desc": {"above": 0},
    "min_desc": {"at_least": 0, "at_most": 1},
}


@dataclass(frozen=True)
class Selectivity(checks.SuggestsFields):
    """The share of the fish of each size or age that a fleet can catch.

    A function that takes a selectivity also takes its short forms: (SL50, SL95), the five numbers
    of a dome, the values at age, or a mapping of the arguments below. It refuses a selectivity that
    stays below 0.05 at every age, and warns of one that stays below 0.5.

    It also warns if the lengths seem to be ages, or to be in another unit than growth. That is
    when ``SL95`` lies below the smallest fish or below an eighth of the largest. It is also when
    ``SL95`` lies below a quarter of the largest fish and could be an age.

    Args:
        SL50, SL95: The lengths at 50% and 95% selection. Alone, they give a logistic curve.
        SL_desc, CV_desc, min_desc: These give JABBA-Select's dome. It is logistic up to the length
            ``SL_desc``. It then falls to the level ``min_desc``, along a half-normal curve whose
            sd is CV_desc * SL_desc. As in the authors' model, the half-normal is scaled to its
            largest value over the ages of each sex. NaN counts as not given, as in their tables.
        by: "length", or "age" if the parameters above are ages.
        at_age: In place of the parameters, values from 0 to 1 for each age of the life history,
            or a (female, male) pair of such vectors. They are not rescaled, so exploitable biomass
            is proportional to them.

    Example:
        >>> dome = jb.Selectivity(40, 50, SL_desc=90, CV_desc=0.3, min_desc=0.5)
        >>> by_age = jb.Selectivity(2, 3, by="age")
        >>> jb.life_table(life, by_age)["selectivity"].round(2).tolist()[1:4]
        [0.05, 0.5, 0.95]
    """

    SL50: float | None = None
    SL95: float | None = None
    SL_desc: float | None = None
    CV_desc: float | None = None
    min_desc: float | None = None
    by: str = "length"
    at_age: traits.AtAge | None = None

    def __post_init__(self) -> None:
        own = vars(self)
        checks.choice("The selectivity's by", self.by, ("length", "age"))
        own.update({name: None for name in _FALLING if checks.is_missing(own[name])})
        given = self.parameters()
        if self.at_age is not None:
            if given:
                raise InputError("Give the selectivity's parameters or at_age, not both.")
            own["at_age"] = traits.at_age("selectivity at age", self.at_age, at_least=0, at_most=1)
            return
        own["SL50"], own["SL95"] = traits.checked_ogive(
            "selectivity", _RISING, self.SL50, self.SL95
        )
        missing = [name for name in _FALLING if name not in given]
        if 0 < len(missing) < len(_FALLING):
            raise InputError(
                f"The dome-shaped selectivity lacks {' and '.join(missing)}. Give all of SL_desc, "
                "CV_desc and min_desc, or none of them for a logistic curve."
            )
        if not missing:
            own.update({x: checks.number(x, own[x], **limits) for x, limits in _FALLING.items()})
            checks.number("SL_desc, where the dome starts to fall,", self.SL_desc, above=self.SL50)

    def parameters(self) -> dict[str, float]:
        """The parameters that can be drawn, and their values."""
        values = {name: getattr(self, name) for name in (*_RISING, *_FALLING)}
        return {name: value for name, value in values.items() if value is not None}

    def _rising(self, drawn: Nodes) -> tuple[Array, Array]:
        return ogive(_RISING, [self.parameters()[name] for name in _RISING], drawn)

    def curve(self, x: Array, drawn: Nodes | None = None) -> Array:
        """The parametric curve at lengths (or ages) ``x``, with axes (draw, sex, x)."""
        drawn = drawn or {}
        rising = self._rising(drawn)
        if self.SL_desc is None:
            return curves.logistic(x, *rising)
        falling = [by_sex(name, getattr(self, name), 1, drawn) for name in _FALLING]
        return curves.dome(x, *rising, *falling)

    def doubt_unit(self, name: str, length: Array | None, oldest: float) -> None:
        """Warn if its lengths seem to be ages, or in a larger unit than ``length``."""
        if self.SL95 is not None and self.by == "length" and length is not None:
            cure = 'If it holds ages, give it as SL50 and SL95 with by set to "age".'
            traits.doubt_unit(name, self.SL95, length, oldest, cure)

    def at_draw(self, values: Mapping[str, float]) -> "Selectivity":
        """The selectivity that has the values of one draw of the parameters."""
        if self.at_age is not None:
            return self
        drawn = {name: np.array([x], dtype=float) for name, x in values.items()}
        rising = [x.item() for x in self._rising(drawn)]
        falling: dict[str, Any] = {name: values[name] for name in _FALLING if name in values}
        return dataclasses.replace(self, SL50=rising[0], SL95=rising[1], **falling)

    def resized(self, life: LifeHistory) -> "Selectivity":
        """A copy for another ``amax``, with any values at age cut or extended by the last one."""
        if self.at_age is None:
            return self
        return Selectivity(at_age=traits.resized(self.at_age, len(life.ages)))

    def of(self, stock: Stock, drawn: Nodes | None = None) -> Array:
        """Selectivity with axes (draw, sex, age). ``drawn`` may vary its parameters too."""
        if self.at_age is not None:
            values = traits.resized(self.at_age, len(stock.ages))
        elif self.by == "age":
            values = self.curve(stock.ages, drawn)
        else:
            values = self.curve(required(stock.length, "Selectivity at length"), drawn)
        return np.broadcast_to(values, stock.M.shape)


#: A ``Selectivity``, a mapping of its arguments, its two or five parameters, or values at age.
SelectivityLike: TypeAlias = Selectivity | Mapping[str, Any] | traits.AtAge


def as_selectivity(
    given: SelectivityLike, life: LifeHistory, name: str = "selectivity"
) -> Selectivity:
    """A ``Selectivity`` that suits ``life``. ``name`` is what an error calls it."""
    selectivity = _interpret(given, checked_life(life), name)
    if selectivity.at_age is not None:
        traits.at_age(name, selectivity.at_age, life.ages)
        if np.ndim(selectivity.at_age) > life.nsexes:
            raise InputError(f"{name} has two sexes, but the life history has one. Set nsexes=2.")
    stock = life.at_age()
    highest = (selectivity.of(stock) * (stock.catch_weight > 0)).max()
    problem = f"{name} is at most {highest:.2g} at any age"
    cure = "Check it against the growth, its units and amax."
    if highest < NEVER:
        raise InputError(f"The stock is never selected: {problem}. {cure}")
    if highest < 0.5:
        warn(f"The {problem}, which shrinks exploitable biomass and raises r. {cure}")
    selectivity.doubt_unit(name, stock.length, life.amax)
    return selectivity


def _interpret(given: SelectivityLike, life: LifeHistory, name: str) -> Selectivity:
    if isinstance(given, Selectivity):
        return given
    if isinstance(given, Mapping):
        return Selectivity(**given)
    items = np.asarray(given, dtype=object)
    if items.shape == life.ages.shape == (5,):
        raise InputError(
            f"With five ages, five numbers in {name} could be a dome or a vector at age. "
            "Name them: SL50, SL95, SL_desc, CV_desc and min_desc, or at_age."
        )
    if items.shape in ((2,), (5,)):
        return Selectivity(*items)
    if items.ndim == 2 or items.shape == life.ages.shape:
        return Selectivity(at_age=items)
    raise InputError(
        f"{name} must be (SL50, SL95), the five numbers of a dome, or {len(life.ages)} values "
        f"for ages {life.amin} to {life.amax}, not {given!r}."
    )
