"""What the catch table and the tables of series share: setting columns aside, and saying so."""

from collections.abc import Collection, Iterable

import pandas as pd

from pyjabba.arrays import Array
from pyjabba.errors import InputError, warn
from pyjabba.tables import vocabulary as words
from pyjabba.tables.reading import Reading, how_to_pick, settled
from pyjabba.tables.strata import measured

_COUNTING = words.FILLER | words.NUMBER | words.TOTAL


class Sorting:
    """A table whose columns are being sorted into series and others."""

    def __init__(self, table: pd.DataFrame, role: str) -> None:
        self.table, self.role = table, role
        self.where: str = table.attrs["source"]
        self.reading = Reading.of(table)
        values = table.to_numpy(dtype=float)[:, 1:].T
        #: Every column but the years.
        self.columns: dict[str, Array] = dict(zip(table.columns[1:], values, strict=True))
        #: Those that still count as series.
        self.kept = dict(self.columns)
        #: Those that seem not to be series, which advice should not offer.
        self.suspects: set[str] = set()
        self._reasons: dict[str, str] = {}

    def is_open(self, name: str) -> bool:
        """Whether a guess may apply to a column."""
        return name in self.kept and name not in self.reading.named

    @property
    def is_settled(self) -> bool:
        """Whether there is nothing to guess."""
        return len(self.kept) == 1 or not any(map(self.is_open, self.kept))

    def leave_out(self, name: str, reason: str | None) -> None:
        """``reason`` reads like "is the sum of...". It is None for a column with another use."""
        del self.kept[name]
        if reason:
            self._reasons[name] = reason

    def doubt(self, name: str, reason: str, without: Collection[str] = ()) -> InputError:
        """The error for a column that may not be a series, or that casts doubt on ``without``."""
        unwanted = self.suspects | set(without or [name])
        others = [self.reading.series.get(x, x) for x in self.kept if x not in unwanted]
        kind = "series" if self.reading.series else "column"
        return InputError(
            f"In {self.where}, {kind} {name!r} {reason}. Name the columns to use, which are "
            f"then taken as they are: {how_to_pick(self.role, list(dict.fromkeys(others)))}."
        )

    def result(self) -> pd.DataFrame:
        """The series, under the names of their fleets or indices, with the rest on record."""
        notes = [f"left out {name!r}, which {reason}" for name, reason in self._reasons.items()]
        if notes:
            shown = "; ".join(notes[:8]) + "; and more" * (len(notes) > 8)
            warn(
                f"In {self.where}, {shown}. To choose the columns yourself, use "
                f"{how_to_pick(self.role, self.names(self.kept))}."
            )
        table = self.table[[self.table.columns[0], *self.kept]].copy()
        for name, values in self.kept.items():
            if values is not self.columns[name]:
                table[name] = values
        table.columns = pd.Index([table.columns[0], *self.names(self.kept)])
        return settled(table, *notes)

    def names(self, columns: Iterable[str]) -> list[str]:
        """In a long table, "LL catch" and "LL cpue" are both "LL" once they are parted."""
        short = [self.reading.series.get(name, name) for name in columns]
        return short if len(set(short)) == len(short) else list(columns)


def subject(name: str) -> str | None:
    """What a name says that its column holds, as in "effort"."""
    if words.LOG.make_up(name, words.INDEX | words.AMOUNT | words.CATCH):
        return "a logarithm"
    if words.SIDE_FACTS.make_up(name, words.MEAN):
        return "something else"
    if words.MORTALITY.occur_in(name):
        return "mortality"
    if kind := measured(name):
        return "a share" if kind == "catch" and words.DERIVED.occur_in(name) else kind
    if words.EFFORT_UNITS.make_up(name, _COUNTING):
        return "effort"
    if words.DERIVED.occur_in(name):
        return "a share"
    return "a quota or price" if words.MANAGEMENT.make_up(name, _COUNTING) else None
