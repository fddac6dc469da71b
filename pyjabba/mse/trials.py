"""Robustness trials: what goes wrong from some year on, unknown to the procedures."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from pyjabba import checks
from pyjabba.arrays import Array, Years
from pyjabba.errors import InputError, blamed_on

#: The name of the run in which nothing changes.
REFERENCE = "reference"

_LIMITS: dict[str, dict[str, float]] = {
    "recruitment": {"at_least": 0, "at_most": 10},
    "autocorrelation": {"above": -1, "below": 1},
    "catchability": {"above": 0},
    "q_creep": {"at_least": -0.2, "at_most": 0.2},
    "unreported": {"at_least": 0, "at_most": 5},
}


@dataclass(frozen=True)
class Trial:
    from_year: int = 0
    #: Multiplies recruitment, or the surplus production of a JABBA stock.
    recruitment: float = 1.0
    #: Replaces the autocorrelation of the recruitment or process errors.
    autocorrelation: float | None = None
    #: Multiplies every index's catchability, which then also grows by ``q_creep`` a year.
    catchability: float = 1.0
    q_creep: float = 0.0
    #: Catch that is taken besides the limit and never reported, as a share of what is.
    unreported: float = 0.0

    def in_year(self, year: int) -> "Trial":
        """What holds in a year."""
        return self if year >= self.from_year else _NO_CHANGE

    def q_factor(self, years: Years) -> Array:
        factor = self.catchability * (1 + self.q_creep) ** np.maximum(years - self.from_year + 1, 0)
        return np.where(years >= self.from_year, factor, 1.0)

    def __str__(self) -> str:
        words = {
            "recruitment": f"recruitment times {self.recruitment:g}",
            "autocorrelation": f"autocorrelation of {self.autocorrelation}",
            "catchability": f"catchability times {self.catchability:g}",
            "q_creep": f"catchability changing by {100 * self.q_creep:+g}% a year",
            "unreported": f"a further {100 * self.unreported:g}% of the catch unreported",
        }
        changed = [text for x, text in words.items() if getattr(self, x) != getattr(_NO_CHANGE, x)]
        return f"From {self.from_year}, {' and '.join(changed)}" if changed else "No change"


_NO_CHANGE = Trial()


def checked_trials(trials: object, years: Years) -> dict[str, Trial]:
    """The reference run, followed by the trials."""
    trials = {} if trials is None else trials
    if not isinstance(trials, Mapping) or not all(isinstance(x, Mapping) for x in trials.values()):
        raise InputError(
            'trials must map names to changes, as in {"poor years": {"recruitment": 0.7}}.'
        )
    if REFERENCE in trials:
        raise InputError(f"{REFERENCE!r} names the run without changes. Rename that trial.")
    return {REFERENCE: _NO_CHANGE} | {str(x): _trial(x, trials[x], years) for x in trials}


def _trial(name: object, changes: Mapping[str, object], years: Years) -> Trial:
    with blamed_on(f"Trial {name!r}"):
        checks.known_names(changes, [field.name for field in fields(Trial)], "change")
        first = changes.get("from_year", years[0])
        return Trial(
            checks.integer("from_year", first, at_least=years[0], at_most=years[-1]),
            **{x: checks.number(x, changes[x], **_LIMITS[x]) for x in changes if x in _LIMITS},
        )
