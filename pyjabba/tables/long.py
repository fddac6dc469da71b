"""Tables with a row for each year and series, as databases export them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyjabba.errors import InputError, warn
from pyjabba.tables import vocabulary as words
from pyjabba.tables.clean import numbers_by_column
from pyjabba.tables.columns import spare_columns
from pyjabba.tables.companions import error_kind, with_owners
from pyjabba.tables.grid import Column, Grid
from pyjabba.tables.labels import column_named, distinct, find_labels, is_named, texts
from pyjabba.tables.names import listed, matched, spelling_of
from pyjabba.tables.reading import Options, Reading
from pyjabba.tables.relations import find_sums
from pyjabba.tables.strata import measured, series_keys, series_units
from pyjabba.tables.years import row_years, to_year

_MAX_PARTS = 200


def long_labels(
    grid: Grid, year: Column, options: Options, reading: Reading
) -> list[Column] | None:
    """The columns of labels if the table is long, or else None."""
    counts = Counter(map(to_year, year.cells))
    repeats = sum(count > 1 for value, count in counts.items() if value is not None)
    columns = spare_columns(grid, year)
    asked = [column_named(grid, name) for name in options.series or []]
    if grid.across:
        return [column for column in columns if column.position >= 0]
    labels = find_labels(columns, repeats > 0)
    labels = asked + [c for c in labels if c not in asked and not _is_picked(c, options)]
    if asked or (repeats and options.series is not None):
        return labels
    if options.series is not None:
        return None
    varying = [c for c in labels if len(distinct(c)) > 1 and not words.NOTES.occur_in(c.name)]
    known = [c for c in varying if is_named(c, words.SERIES | words.STRATUM | words.STOCK)]
    if repeats:  # One repeated year is more likely a slip.
        return labels if known or (varying and repeats > 1) else None
    blocks = [c for c in varying if len(distinct(c)) <= len(year.cells) / 2 and "" not in texts(c)]
    values = [c for c in columns if c not in labels and not error_kind(c.name)]
    if any(c in known for c in blocks) and len(_measures(values) or values) == 1:
        return labels
    for column in blocks[:1]:
        reading.not_an_index = (
            f"{column.label} changes between {listed(distinct(column))}, so the rows may belong to "
            f'different series. Split them with the option series="{column.name}", or keep them '
            "as one with series=[]."
        )
    return None


def _is_picked(column: Column, options: Options) -> bool:
    """A column of codes that the user names among the values is a value."""
    named = any(spelling_of(name, [column.name]) for name in options.columns or [])
    return named and all(to_year(cell) is not None for cell in set(column.cells))


def pivoted(
    grid: Grid, year: Column, labels: list[Column], options: Options, reading: Reading
) -> pd.DataFrame:
    """A row for each year, and a column for each series and each of its values."""
    values, wanted = _value_columns(grid, year, labels, options)
    years = row_years(grid, year, values)
    rows = pd.DataFrame(numbers_by_column(grid, values, years, options.decimal, reading), [*years])
    by_row = pd.Series(years)
    keys, kinds = series_keys(grid, labels, by_row, options, reading)
    owner = _joined(keys, rows.index)
    series = _joined(keys + kinds, rows.index)
    if grid.across:
        series = _tell_errors_apart(series, pd.Series(grid.row_numbers)[rows.index])
        owner = owner if kinds else series
    if wanted:
        what = f"column or series of {grid.origin.name}"
        known = [*dict.fromkeys([*owner, *series]), *(column.name for column in values)]
        wanted = [matched(name, known, what) for name in wanted]
        rows = rows[owner.isin(wanted) | series.isin(wanted)]
    layout = "years across the top" if grid.across else "a long table"
    by = f", with a series for each {listed([c.name for c in keys + kinds])}" if keys else ""
    by *= not grid.across or len(keys) > 1
    reading.notes.append(layout + by + ("" if grid.across else f", from {listed(rows.columns)}"))
    within = [c for c in labels if c not in keys + kinds and len(distinct(c)) > 1]
    within = [column for column in within if not words.NOTES.occur_in(column.name)]
    units = series_units(grid, labels, series[rows.index])
    main = [name for name in rows if not error_kind(name)] or list(rows)
    groups = dict(list(rows.groupby(series[rows.index], sort=False)))
    if len(rows) > len(set(zip(series[rows.index], by_row[rows.index], strict=True))):
        _check_summing(grid, rows, by_row, series, within, options, reading)
        _announce_blanks(grid, rows[main[0]])
        parts = _joined([c for c in within if not is_named(c, words.RECORD)], rows.index)
        groups = {x: _without_totals(grid, g, by_row, parts, main[0]) for x, g in groups.items()}
    data = {}
    for label, group in _in_order(groups, owner, wanted):
        for name, column in _by_year(group, by_row).items():
            title = label if label and [name] == main else f"{label} {name}".strip()
            data[title] = column
            reading.series[title] = owner[group.index[0]] or title
            reading.units |= {title: units[label]} if label in units else {}
            reading.fractions += [title] if name in reading.fractions else []
            is_chosen = label in wanted or (wanted and not kinds)
            reading.named += [title] if is_chosen and [name] == main else []
    data = {name: column for name, column in data.items() if column.notna().any()} or data
    table = pd.DataFrame(data).sort_index().rename_axis(year.name or "year")
    return table.reset_index(allow_duplicates=True)


def _joined(columns: Sequence[Column], rows: pd.Index) -> pd.Series:
    labels = [texts(column) for column in columns]
    return pd.Series([" ".join(filter(None, (x[row] for x in labels))) for row in rows], rows)


def _tell_errors_apart(series: pd.Series, lines: pd.Series) -> pd.Series:
    """In a wide table, each of several rows called "CV" belongs to the row above it."""
    by_line = series.groupby(lines, sort=False).first()
    return lines.map(dict(zip(by_line.index, with_owners(list(by_line)), strict=True)))


def _in_order(
    groups: dict[str, pd.DataFrame], owner: pd.Series, wanted: list[str]
) -> list[tuple[str, pd.DataFrame]]:
    def rank(item: tuple[str, pd.DataFrame]) -> int:
        label = item[0] if item[0] in wanted else owner[item[1].index[0]]
        return wanted.index(label) if wanted else 0

    return sorted((item for item in groups.items() if len(item[1])), key=rank)


def _by_year(group: pd.DataFrame, years: pd.Series) -> dict[str, pd.Series]:
    """Amounts add up. An error does not, and is kept only where the rows agree on it."""
    rows = group.groupby(years[group.index])
    return {
        name: rows[name].first().where(rows[name].nunique() == 1)
        if error_kind(name)
        else rows[name].sum(min_count=1)
        for name in group.columns
    }


def _measures(columns: Sequence[Column]) -> list[Column]:
    return [c for c in columns if measured(c.name) or words.AMOUNT.make_up(c.name, words.FILLER)]


def _value_columns(
    grid: Grid, year: Column, labels: list[Column], options: Options
) -> tuple[list[Column], list[str]]:
    """The columns that hold the values, and those of the user's names that must mean series."""
    numeric = [c for c in spare_columns(grid, year) if c not in labels]
    by_name = {column.name: column for column in numeric}
    others = [year.name, *(column.name for column in labels if not grid.across)]
    names = [name for name in options.columns or [] if not spelling_of(name, others)]
    wanted = [name for name in names if not spelling_of(name, by_name)]
    what = f"column of {grid.origin.name}"
    if picked := [by_name[matched(name, by_name, what)] for name in names if name not in wanted]:
        return picked, wanted
    numeric = [column for column in numeric if set(column.cells) - {"", "NA"}]
    amounts = [column for column in numeric if not error_kind(column.name)]
    main = _measures(amounts) or amounts
    if not numeric:
        raise InputError(f"There is no column of numbers besides the years in {grid.origin.name}.")
    kinds = [measured(column.name) for column in main]
    if len(main) > 1 and (None in kinds or len(set(kinds)) < len(kinds)):
        raise InputError(
            f"In {grid.origin.name} the years are repeated, as in a long table, but "
            f"{listed(column.name for column in main)} could each hold its values. Name those to "
            f'use with the columns option, as in columns=["{main[0].name}"].'
        )
    if unused := [column.name for column in amounts if column not in main]:
        warn(
            f"In {grid.origin.name}, the values were taken from {listed(c.name for c in main)}, "
            f"and not from {listed(unused)}. Name them with the columns option to say which."
        )
    return [column for column in numeric if column in main or column not in amounts], wanted


def _check_summing(
    grid: Grid,
    rows: pd.DataFrame,
    years: pd.Series,
    series: pd.Series,
    within: list[Column],
    options: Options,
    reading: Reading,
) -> None:
    """Rows of one year and series are parts of a catch only if something tells them apart."""
    place = pd.DataFrame({"y": years, "s": series, "p": _joined(within, years.index)})
    place = place.loc[rows.index]
    pasted_twice = place.join(rows, rsuffix="_").duplicated(keep=False).mean() > 0.5
    if (options.series is None or pasted_twice) and place.duplicated().any():
        second = place.index[place.duplicated()][0]
        first = place.index[(place == place.loc[second]).all(axis=1)][0]
        lines = " and ".join(grid.origin.row(grid.row_numbers[row]) for row in (first, second))
        cure = "" if pasted_twice else ", or name the series option to have their rows added up"
        raise InputError(
            f"In {grid.origin.name}, the year {years[second]} is repeated for "
            f"{series[second] or rows.columns[0]!r}, on {lines}, and no column tells the two "
            f"apart. Give each year and series one row{cure}."
        )
    over = f" over {listed(column.name for column in within)}" if within else ""
    reading.notes.append(f"rows added up{over}")
    reading.not_an_index = (
        f"a series has several rows in a year, and only a catch can be added up{over}. Choose rows "
        "with the where option, or name every column that tells the series apart with series."
    )


def _announce_blanks(grid: Grid, values: pd.Series) -> None:
    """Once rows are added up, a blank one leaves no gap to show for it."""
    blank = values.index[values.isna()]
    if len(blank) and not grid.across:
        first = grid.origin.row(grid.row_numbers[blank[0]])
        warn(
            f"In {grid.origin.name}, {first} has no value ({len(blank)} such rows in all), and "
            "adds nothing to its year."
        )


def _without_totals(
    grid: Grid, group: pd.DataFrame, years: pd.Series, parts: pd.Series, value: str
) -> pd.DataFrame:
    """The rows of one series, without those that are already the sum of others."""
    parts = parts[group.index]
    if parts.nunique() < 2:
        return group
    table = group[value].groupby([years[group.index], parts]).sum(min_count=1).unstack()
    columns = {str(name): np.array(table[name]) for name in table.columns[:_MAX_PARTS]}
    totals = [found.name for found in find_sums(columns) if found.sure]
    if totals:
        warn(f"In {grid.origin.name}, left out the rows of {listed(totals)}, which add up others.")
    for name in (x for x in table.columns if x not in totals and words.TOTAL.occur_in(x)):
        raise InputError(
            f"In {grid.origin.name}, the rows labelled {name!r} look like totals, but are not the "
            "sum of the others. Choose the rows to add up with the where option."
        )
    return group[~parts.isin(totals)]
