"""Which labels of a long table make its series, and which must never be mixed."""

import pandas as pd

from pyjabba.errors import InputError
from pyjabba.tables import vocabulary as words
from pyjabba.tables.companions import error_kind
from pyjabba.tables.grid import Column, Grid
from pyjabba.tables.labels import column_named, distinct, is_named, texts
from pyjabba.tables.limits import MAX_SERIES
from pyjabba.tables.names import Words, listed
from pyjabba.tables.reading import Options, Reading

# An index comes first, because "catch rate" is one.
_MEASURES = {"index": words.INDEX, "effort": words.EFFORT, "catch": words.CATCH}
_PER_EFFORT = words.EFFORT | words.EFFORT_UNITS | Words("h, hr, hour, day, set, haul, tow, trip")


def measured(name: str) -> str | None:
    """Whether a name says "index", "effort" or "catch"."""
    if "/" in name and _PER_EFFORT.occur_in(name.partition("/")[2]):
        return "index"
    return next((kind for kind, meaning in _MEASURES.items() if meaning.occur_in(name)), None)


def series_keys(
    grid: Grid, labels: list[Column], years: pd.Series, options: Options, reading: Reading
) -> tuple[list[Column], list[Column]]:
    """The columns that name the series, and any that say what each row measures."""
    asked = [column_named(grid, name) for name in options.series or []]
    chosen = asked + [column_named(grid, name) for name in options.where]
    varying = [column for column in labels if len(distinct(column)) > 1]
    _refuse_mixtures(grid, [column for column in varying if column not in chosen], reading)
    kinds = [column for column in varying if _says_what_is_measured(column)]
    kinds = [column for column in kinds if not _never_a_series(column)]
    if options.series is not None:
        return asked, [column for column in kinds if column not in asked]
    usable = [c for c in varying if c not in kinds and not _never_a_series(c)]
    if grid.across and not usable and not kinds:
        return sorted((c for c in labels if not _never_a_series(c)), key=_rank)[:1], []
    keys = _telling_apart(sorted(usable, key=_rank), kinds, years)
    for column in (c for c in keys if is_named(c, words.PART_OF_YEAR)):
        names = ", ".join(f'"{key.name}"' for key in keys)
        reading.not_an_index = (
            f"{column.label} divides the year, but an index has one value a year. Choose rows with "
            f"the where option, or make each part an index of its own with series=[{names}]."
        )
    return keys, kinds


def _rank(column: Column) -> tuple[int, bool]:
    """Series before strata before the rest, and words before numeric codes."""
    ranks = [words.SERIES, words.STRATUM, None, words.PART_OF_YEAR]
    rank = next((i for i, x in enumerate(ranks) if x and is_named(column, x)), ranks.index(None))
    return rank, all(label.isdigit() for label in distinct(column))


def _never_a_series(column: Column) -> bool:
    return is_named(column, words.UNIT | words.RECORD) or words.NOTES.occur_in(column.name)


def _says_what_is_measured(column: Column) -> bool:
    """Whether its labels are the likes of "catch", "cpue" and "se"."""
    labels = distinct(column)
    plain = words.CATCH | words.INDEX | words.EFFORT | words.AMOUNT
    kinds = [
        error_kind(x) or (plain.make_up(x, words.FILLER) and (measured(x) or x)) for x in labels
    ]
    are_errors = [bool(error_kind(label)) for label in labels]
    return all(kinds) and len(set(kinds)) > 1 and not all(are_errors)


def _telling_apart(ranked: list[Column], kinds: list[Column], years: pd.Series) -> list[Column]:
    """The columns named as series; failing those, as many of the others as tell rows apart."""

    def count(columns: list[Column], by_year: bool = False) -> int:
        labels = [pd.Series(texts(column))[years.index] for column in columns + kinds]
        return len(set(zip(years if by_year else years * 0, *labels, strict=True)))

    named = [column for column in ranked if is_named(column, words.SERIES)]
    keys: list[Column] = []
    for column in named or ranked:
        # Strata that never share a year are still different series, which a remark is not.
        by_year = bool(keys) and not is_named(column, words.SERIES | words.STRATUM)
        if count([*keys, column], by_year) > count(keys, by_year):
            keys.append(column)
    while keys and count(keys) > MAX_SERIES:
        keys.pop()
    return keys


def _refuse_mixtures(grid: Grid, columns: list[Column], reading: Reading) -> None:
    for column in columns:
        labels = distinct(column)
        if is_named(column, words.STOCK):
            raise InputError(
                f"In {grid.origin.name}, {column.label} has {listed(labels)}, which do not belong "
                f"in one assessment. Choose with the option {_where(column, labels[:1])}, or list "
                "all those that do."
            )
        within = [(a, b) for a in labels[:200] for b in labels[:200] if b.startswith(f"{a}.")]
        within = [(a, b) for a, b in within if a[:1].isdigit()]
        if within and is_named(column, words.STRATUM):
            reading.not_a_catch = (
                f"{column.label} has {within[0][1]!r}, which is part of {within[0][0]!r}. Choose "
                f"areas that do not overlap, with the option {_where(column, [within[0][0]])}."
            )
        alive = [label for label in labels if words.ALIVE.make_up(label, words.FILLER)]
        if alive and not is_named(column, words.SERIES | words.STRATUM):
            dead = [label for label in labels if label not in alive]
            reading.not_a_catch = (
                f"{column.label} has {alive[0]!r}, which marks fish that were released alive. "
                f"Choose what counts as catch with the option {_where(column, dead)}."
            )


def series_units(grid: Grid, labels: list[Column], series: pd.Series) -> dict[str, str]:
    """The unit of each series, if a column gives it. A series cannot have two."""
    for column in (c for c in labels if words.UNIT.occur_in(c.name)):
        by_series = pd.Series(texts(column))[series.index].groupby(series).unique()
        for name, units in by_series.items():
            if len({unit.casefold() for unit in units if unit}) > 1:
                raise InputError(
                    f"In {grid.origin.name}, {name or 'the series'!r} is in {listed(units)} by "
                    f"{column.label}. Convert them to one unit, or choose rows with the option "
                    f"{_where(column, list(units[:1]))}."
                )
        return {str(name): max(units).casefold() for name, units in by_series.items()}
    return {}


def _where(column: Column, labels: list[str]) -> str:
    shown = ", ".join(f'"{label}"' for label in labels)
    return f'where={{"{column.name}": [{shown}]}}'
