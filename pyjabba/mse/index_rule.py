"""A rule that sets the catch from an index, with no model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.mse.data import Data


@dataclass(frozen=True)
class IndexRule:
    """limit = multiplier * catch * (recent index / target)^gain

    The defaults follow the trend: the last limit, times the mean of the last two values over the
    mean of the three before.

    Args:
        index: The index's name. By default, the geometric mean of the ratios of all that go on.
        target: The index value to compare with. By default, the mean of the ``earlier`` values.
        catch: The limit when the index is at the target. By default, the last limit.
        recent: How many of the last values are averaged.
        earlier: How many before those are averaged, where there is no ``target``.
        gain: How strongly the limit follows the ratio.
        multiplier: A factor on the result, such as 0.95 for caution.
    """

    index: str | None = None
    target: float | None = None
    catch: float | None = None
    recent: int = 2
    earlier: int = 3
    gain: float = 1.0
    multiplier: float = 1.0

    def __new__(cls, *_: object, **arguments: object) -> Self:
        checks.known_names(arguments, cls.__dataclass_fields__, "argument of IndexRule")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        own = vars(self)
        own |= {x: checks.integer(x, own[x], at_least=1) for x in ("recent", "earlier")}
        own |= {x: checks.number(x, own[x], at_least=0) for x in ("gain", "multiplier")}
        own |= {
            x: checks.number(x, own[x], above=0) for x in ("target", "catch") if own[x] is not None
        }

    def followed(self, continuing: list[str]) -> list[str]:
        """Those of the indices that go on which the rule reads."""
        if not continuing:
            raise InputError("An IndexRule needs an index that goes on, and there is none.")
        if self.index is not None:
            return [checks.named("Among the indices that go on, index", self.index, continuing)]
        if self.target is not None and len(continuing) > 1:
            raise InputError(f"A target is for one index. Give index: {' or '.join(continuing)}.")
        return continuing

    def limit(self, data: Data, names: list[str]) -> float | None:
        """None if the indices have too few values."""
        ratios = [x for name in names if (x := self._ratio(data, name)) is not None]
        if not ratios:
            return None
        base = data.previous if self.catch is None else self.catch
        return self.multiplier * base * float(np.exp(self.gain * np.log(ratios).mean()))

    def _ratio(self, data: Data, name: str) -> float | None:
        values = data.record.indices[name]
        values = values[np.isfinite(values)]
        if len(values) < self.recent + (self.earlier if self.target is None else 0):
            return None
        reference = self.target or values[-self.recent - self.earlier : -self.recent].mean()
        return float(values[-self.recent :].mean() / reference)

    def __str__(self) -> str:
        base = "the last limit" if self.catch is None else f"{self.catch:,.6g}"
        reference = f"{self.target:.4g}" if self.target else f"that of the {self.earlier} before"
        return (
            f"Set {f'{self.multiplier:.3g} times ' * (self.multiplier != 1)}{base} times the mean "
            f"of the last {self.recent} values of {self.index or 'the indices'} over {reference}"
            f"{f', to the power {self.gain:.3g}' * (self.gain != 1)}."
        )
