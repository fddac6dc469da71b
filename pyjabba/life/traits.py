"""The numbers that describe a life history. ``LifeHistory`` explains and checks them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyjabba.life.inputs import AtAge, BySex

#: The default of a field that is filled in, or else refused, before anything reads it.
_UNSET: Any = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Traits:
    Linf: BySex | None = None
    k: BySex | None = None
    t0: BySex | None = None
    L1: BySex | None = None
    L2: BySex | None = None
    A1: BySex | None = None
    A2: BySex | None = None
    schnute_b: BySex | None = None
    aW: BySex | None = None
    bW: BySex | None = None
    mat: Sequence[float] | None = None
    mat_by: str | None = None
    M: BySex | AtAge = _UNSET
    h: float = _UNSET
    survival_beta: float | None = None
    amin: int = 0
    amax: int = _UNSET
    plus_group: bool = False
    length_at_age: AtAge | None = None
    weight_at_age: AtAge | None = None
    maturity_at_age: AtAge | None = None
    fecundity_at_age: AtAge | None = None
    catch_weight_at_age: AtAge | None = None
    nsexes: int = _UNSET
    female_fraction: float = 0.5

    @property
    def maturity_names(self) -> tuple[str, str]:
        """What the two numbers in ``mat`` are called when they are drawn."""
        return ("A50", "A95") if self.mat_by == "age" else ("L50", "L95")
