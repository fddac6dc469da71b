"""Harvest rules: from the state of a stock to the fishing that it is to have."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self, TypeAlias

from pyjabba.base import InputError, checks

#: The most that a catch limit may change, as a share: one number, or (down, up).
MaxChange: TypeAlias = float | tuple[float, float] | None


@dataclass(frozen=True)
class ChangeBounds:
    """How far a catch limit may move from the one before, and its smallest and largest size."""

    down: float = 1.0
    up: float = math.inf
    least: float = 0.0
    most: float = math.inf

    @classmethod
    def checked(cls, max_change: MaxChange) -> Self:
        if max_change is None:
            return cls()
        given = checks.sequence(max_change)
        both = given * 2 if len(given) == 1 else max_change
        down, up = checks.pair("max_change", both, "(down, up)", at_least=0)
        if down > 1:
            raise InputError(
                f"max_change is a share, and a catch cannot fall by {down:g} times itself. "
                "Write 20% as 0.2."
            )
        return cls(down, up)

    def changed(self, catch: float, previous: float) -> float:
        """The catch within the bounds on change. A closure and a reopening are exempt."""
        if catch == 0 or previous == 0:
            return catch
        return min(max(catch, previous * (1 - self.down)), previous * (1 + self.up))

    def applied(self, catch: float, previous: float) -> float:
        """The catch within all bounds. The smallest and largest catch have the last word."""
        return min(max(self.changed(catch, previous), self.least), self.most)

    def effect(self, catch: float, previous: float) -> str:
        """In words, which bound sets the limit. It is empty if none does."""
        held, final = self.changed(catch, previous), self.applied(catch, previous)
        if final != held:
            return f"the {'smallest' if final > held else 'largest'} catch is {final:,.10g}"
        return "" if held == catch else f"change is held to {100 * (held / previous - 1):+.3g}%"

    def __str__(self) -> str:
        return f"Changes are held between -{100 * self.down:g}% and +{100 * self.up:g}%."


@dataclass(frozen=True)
class HarvestRule(checks.SuggestsFields):
    """A hockey-stick harvest rule, for ``catch_advice`` and for a ``Procedure``.

    With b = B / Bmsy at the start of the advice year,

        F / Fmsy = target * min(1, b / trigger),  or 0 where b < limit.

    The line runs to the origin and is cut off at the limit, as in SPiCT's guidelines. The
    defaults are ICES's rule for production models. With a ``floor``, the rule has the shape of
    ICCAT's for northern albacore:

        F / Fmsy = floor + (target - floor) * clip((b - limit) / (trigger - limit), 0, 1).

    Args:
        target: F / Fmsy for a stock at or above the trigger.
        trigger: The B / Bmsy below which F is reduced; 0 for none.
        limit: The B / Bmsy below which the fishery closes; 0 for none.
        fractile: The quantile of the predicted catch that is advised; 0.5 is the median.
        max_change: The most that the advice may differ from the one before, as a share: one
            number, or (down, up). A closure, and the reopening after it, are exempt.
        floor: F / Fmsy at and below the limit, from which F rises in a line to the trigger.
        min_catch: The smallest catch that is advised, even where the rule closes the fishery. It
            overrides ``max_change``, and the next change is measured from it.
        max_catch: The largest catch that is advised. It too overrides ``max_change``.

    Example:
        >>> rule = jb.HarvestRule(target=0.8, trigger=1, limit=0.4, floor=0.1, max_catch=50_000)
        >>> round(rule.harvest(0.7), 2)
        0.45
    """

    target: float = 1.0
    trigger: float = 0.5
    limit: float = 0.3
    fractile: float = 0.35
    max_change: MaxChange = None
    _: KW_ONLY
    floor: float | None = None
    min_catch: float | None = None
    max_catch: float | None = None
    bounds: ChangeBounds = field(init=False, repr=False)

    def __post_init__(self) -> None:
        bounds = ChangeBounds.checked(self.max_change)
        clean = {
            "target": checks.number("target, a multiple of Fmsy,", self.target, **_MULTIPLE),
            "trigger": checks.number("trigger, a multiple of Bmsy,", self.trigger, **_MULTIPLE),
            "limit": checks.number("limit, a multiple of Bmsy,", self.limit, **_MULTIPLE),
            "fractile": checks.number("fractile, such as 0.35,", self.fractile, above=0, below=1),
            "max_change": None if self.max_change is None else (bounds.down, bounds.up),
        }
        own = vars(self)
        own |= clean | {
            name: checks.number(name, own[name], **limits)
            for name, limits in _OPTIONAL.items()
            if own[name] is not None
        }
        own["bounds"] = replace(
            bounds, least=self.min_catch or 0.0, most=self.max_catch or math.inf
        )
        for low, high in ("floor", "target"), ("min_catch", "max_catch"):
            if None not in (own[low], own[high]) and own[low] > own[high]:
                raise InputError(f"{low}, {own[low]:g}, is above {high}, {own[high]:g}. Lower it.")
        if self.limit > self.trigger > 0:
            raise InputError(
                f"The limit, {self.limit:g}, is above the trigger, {self.trigger:g}. Lower the "
                "limit, or set trigger to 0 for a rule without a slope."
            )

    @classmethod
    def ices(cls) -> Self:
        """ICES's rule for production models, which the defaults also give."""
        return cls()

    def harvest(self, stock: float) -> float:
        """The F / Fmsy that the rule sets at this B / Bmsy."""
        if stock < self.limit or (stock == self.limit and self.floor is not None):
            return self.floor or 0.0
        if stock >= self.trigger:
            return self.target
        start, low = (0.0, 0.0) if self.floor is None else (self.limit, self.floor)
        return low + (self.target - low) * ((stock - start) / (self.trigger - start))

    def reading(self, stock: float) -> str:
        """Where a B / Bmsy lies on the rule, as the end of a sentence that gives it."""
        then = f", so F is set to {self.harvest(stock):.3g} Fmsy."
        if stock < self.limit:
            return f", below the limit of {self.limit:g}{'.' if self.floor is None else then}"
        side = "below" if stock < self.trigger else "at or above"
        return f", {side} the trigger of {self.trigger:g}" * (self.trigger > 0) + then

    def __str__(self) -> str:
        parts = [f"Fish at {self.target:.5g} Fmsy"]
        parts += [f"less below {self.trigger:.3g} Bmsy"] * (self.trigger > 0)
        if self.floor:
            parts += [f"and at {self.floor:.3g} Fmsy from {self.limit:.3g} Bmsy down"]
        elif self.limit > 0:
            falling = "falling to nothing at" if self.floor == 0 else "not at all below"
            parts += [f"{falling} {self.limit:.3g} Bmsy"]
        text = f"{', '.join(parts)}. Advise the {self.fractile:g} quantile of the predicted catch"
        sizes = {"at least": self.min_catch, "at most": self.max_catch}
        text += "".join(f", {words} {x:,.10g}" for words, x in sizes.items() if x)
        return f"{text}." if self.max_change is None else f"{text}. {self.bounds}"


RULE_KEYS = tuple(name for name, x in HarvestRule.__dataclass_fields__.items() if x.init)

#: A number beyond this is a biomass or a percentage, given by mistake.
_MULTIPLE = {"at_least": 0, "at_most": 10}
_OPTIONAL = {"floor": _MULTIPLE, "min_catch": {"at_least": 0}, "max_catch": {"above": 0}}


def checked_rule(rule: HarvestRule | None) -> HarvestRule:
    """The rule, which is ICES's by default."""
    if rule is None:
        return HarvestRule.ices()
    if not isinstance(rule, HarvestRule):
        raise InputError(f"rule must be a HarvestRule, such as HarvestRule.ices(), not {rule!r}.")
    return rule
