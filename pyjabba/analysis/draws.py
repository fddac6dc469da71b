"""Draws of stock status as one long table, from fits, forecasts and other programs' runs."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pyjabba.base import Array, InputError, MissingResultError, Years, checks
from pyjabba.contract import Labels
from pyjabba.results import JabbaFit

# The draws of each run and year in a long table, found quickly where they lie together.


#: By (run, year), the positions of its rows.
Groups: TypeAlias = dict[tuple[str, int], slice | np.ndarray]


def by_run_and_year(table: pd.DataFrame) -> Groups:
    """The rows of each run and year, in order. A forecast's are slices, so none is copied."""
    runs, years = table["run"], table["year"].to_numpy()
    if isinstance(runs.dtype, pd.CategoricalDtype) and years.dtype.kind == "i" and len(years):
        codes = runs.array.codes
        starts = np.flatnonzero(np.r_[True, (codes[1:] != codes[:-1]) | (years[1:] != years[:-1])])
        keys = pd.MultiIndex.from_arrays([runs.array[starts], years[starts]])
        if keys.is_unique and codes.min() >= 0:
            rows = map(slice, starts, [*starts[1:], len(years)])
            return {(str(run), year): at for (run, year), at in zip(keys, rows, strict=True)}
    scattered = table.groupby(["run", "year"], observed=True).indices.items()
    return {(str(run), year): at for (run, year), at in sorted(scattered, key=lambda x: x[1][0])}


def known_median(draws: np.ndarray) -> float:
    """The median of the draws that are not NaN, or NaN if there are none."""
    known = draws[~np.isnan(draws)]
    return float(np.median(known)) if len(known) else np.nan


# What counts as a run, and its name, labels and years.

#: A fit, or a table of draws such as a forecast.
Run: TypeAlias = JabbaFit | pd.DataFrame
Runs: TypeAlias = Run | Sequence[Run] | Mapping[str, Run]
Fits: TypeAlias = JabbaFit | Sequence[JabbaFit] | Mapping[str, JabbaFit]

#: The columns of B/Bmsy, F/Fmsy and B/B0, and that of B / B(F=0).
STATUS, DYNAMIC = ("stock", "harvest", "BB0"), "BBF0"


@runtime_checkable
class OutsideRun(Protocol):
    """An assessment by a program that reports estimates and errors, such as Stock Synthesis."""

    #: The program's short name, and how its quantities differ from those of a fit.
    program: str
    caveat: str

    @property
    def name(self) -> str: ...

    def status_draws(self, n: int = ..., seed: int = ..., dynamic: bool = ...) -> pd.DataFrame:
        """Draws laid out like ``fit.kbtrj``. ``dynamic`` adds the column of B / B(F=0)."""

    def moments(self) -> dict[str, tuple[pd.Series, pd.Series]]:
        """The estimates and sds of "B", "B/Bmsy" and "F/Fmsy" by year, and of the "estimates"."""


def named_fits(given: Fits) -> dict[str, JabbaFit]:
    """Fits by name, as ``named_runs`` names them. Tables are refused."""
    runs = named_runs(given)
    fits = {name: run for name, run in runs.items() if isinstance(run, JabbaFit)}
    if len(fits) < len(runs):
        raise InputError("This needs fits, not tables. jbplot_ensemble takes tables.")
    return fits


def named_runs(given: Runs) -> dict[str, Run]:
    """Fits or tables by name: a dict's keys, or else whatever tells the fits apart."""
    if isinstance(given, Mapping):
        runs = {str(name): item for name, item in given.items()}
    else:
        items = [given] if isinstance(given, pd.DataFrame) else checks.sequence(given)
        runs = dict(zip(_own_names(items), items, strict=True))
    if not runs or not all(isinstance(item, JabbaFit | pd.DataFrame) for item in runs.values()):
        raise InputError(
            "Give a fit, a table laid out like fit.kbtrj or fit.kobe, or a list or dict of them, "
            f"not {type(given).__name__}."
        )
    return runs


def _own_names(items: list[Run]) -> list[str]:
    fits = [item if isinstance(item, JabbaFit) else None for item in items]
    short = [fit.scenario if fit else "run" for fit in fits]
    long = [f"{fit.assessment} {fit.scenario}" if fit else "run" for fit in fits]
    return distinct_names(short, long)


def distinct_names(short: list[str], long: list[str]) -> list[str]:
    """The short names if they all differ, else the long ones, else the short ones numbered."""
    numbered = [f"{name} {i}" for i, name in enumerate(short, 1)]
    return next(names for names in (short, long, numbered) if len(set(names)) == len(names))


def shared_labels(items: Iterable[Run]) -> Labels:
    """The labels of some fits or forecasts, for their plots and files.

    Names are joined, a unit is kept only if all agree on it, and a target if any has one. A
    forecast carries its labels in its ``attrs``.
    """
    runs = list(items)
    each = [x.labels if isinstance(x, JabbaFit) else Labels.from_entries(x.attrs) for x in runs]
    units = _distinct(labels.catch_metric for labels in each)
    harvests = _distinct(labels.harvest_label for labels in each)
    biomasses = {labels.biomass_label for labels in each if labels != Labels()} or {None}
    meanings = {x.model.meanings["B"] for x in runs if isinstance(x, JabbaFit)}
    alike = len(biomasses) == 1 and len(meanings) <= 1
    return Labels(
        biomass_label=biomasses.pop() if alike else "Each model's own biomass",
        assessment="-".join(_distinct(labels.assessment for labels in each)),
        scenario="-".join(_distinct(labels.scenario for labels in each)),
        catch_metric=units[0] if len(units) == 1 else "",
        harvest_label=harvests[0] if len(harvests) == 1 else "",
        target=next((labels.target for labels in each if labels.target is not None), None),
    )


def shared_year(spans: Iterable[Collection[int] | Years]) -> int | None:
    """The last year that is in all the spans, which is where their statuses are compared."""
    return max(set.intersection(*({int(year) for year in span} for span in spans)), default=None)


def status_in(fit: JabbaFit, year: int) -> pd.DataFrame | None:
    """``fit.kobe``'s stock and harvest for any year; None if R saved no draws of that year."""
    if year == fit.yr[-1]:
        return fit.kobe
    nodes = {"stock": "BtoBmsy", "harvest": "HtoHmsy"}
    try:
        draws = {name: fit.posteriors[node][:, year - fit.yr[0]] for name, node in nodes.items()}
    except MissingResultError:
        return None
    return pd.DataFrame({"yr": year} | draws)


def _distinct(words: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, words)))


# Any runs as one table, and parts of that table.


def status_draws(given: Runs, needs: Sequence[str] = (), *, final: bool = False) -> pd.DataFrame:
    """A table with the columns year, run, type and ``needs``, in the layout of ``kbtrj``.

    With ``final``, a fit supplies only its last year, from ``fit.kobe``.
    """
    runs = named_runs(given)
    tables = [_as_table(item, name, needs, final) for name, item in runs.items()]
    if len(tables) == 1 and not isinstance(given, Mapping):
        return tables[0]
    return pd.concat(_renamed(runs, tables, isinstance(given, Mapping)), ignore_index=True)


def _renamed(
    runs: dict[str, Run], tables: list[pd.DataFrame], keyed: bool
) -> Iterator[pd.DataFrame]:
    """The tables, with run names that keep the draws of different sources apart."""
    own = [[str(run) for run in table["run"].unique()] for table in tables]
    clash = len({run for names in own for run in names}) < sum(map(len, own))
    for name, table, names in zip(runs, tables, own, strict=True):
        if len(names) == 1 and (keyed or clash):
            yield table.assign(run=name)
        elif keyed or clash:
            yield table.assign(run=f"{name}: " + table["run"].astype(str))
        else:
            yield table


def _as_table(item: Run, name: str, needs: Sequence[str], final: bool) -> pd.DataFrame:
    table = (item.kobe if final else item.kbtrj) if isinstance(item, JabbaFit) else item
    aliases = {"yr": "year", "level": "run", "bk": "BB0"}
    table = table.rename(columns={old: new for old, new in aliases.items() if new not in table})
    absent = [column for column in ("year", *needs) if column not in table]
    if absent:
        raise MissingResultError(
            f"The table lacks the column {absent[0]!r}. Lay it out like fit.kbtrj or fit.kobe."
        )
    if table.empty:
        raise InputError("The table of draws has no rows.")
    defaults = {"run": name, "type": "fit"}
    return table.assign(**{key: value for key, value in defaults.items() if key not in table})


def projected(given: Runs, needs: Sequence[str], wants: Sequence[str] = ()) -> pd.DataFrame:
    """The forecast years of a forecast, or of a fit that was built with ``projection=True``.

    Of the columns of draws, only ``needs`` and any of ``wants`` are copied.
    """
    table = status_draws(given, needs)
    columns = table.columns.intersection(["year", "run", "type", *needs, *wants])
    future = table[columns][table["type"] == "prj"]
    if future.empty:
        raise MissingResultError(
            "There are no projected years. Give the result of fw_jabba, or a fit that was built "
            "with projection=True."
        )
    return future


def catch_asked(table: pd.DataFrame) -> pd.Series:
    """Each draw's catch, with whatever the stock could not supply."""
    return table["Catch"] + table["shortfall"].fillna(0) if "shortfall" in table else table["Catch"]


def assessed(table: pd.DataFrame) -> pd.DataFrame:
    """The runs that project nothing; or all runs, if the table holds only projections."""
    rest = ~table["run"].isin(table.loc[table["type"] == "prj", "run"].unique())
    return table[rest] if rest.any() else table


def in_years(table: pd.DataFrame, years: checks.Numbers | None) -> pd.DataFrame:
    """The rows of some years, all of which must be there; None keeps all."""
    if years is None:
        return table
    first, last = table["year"].min(), table["year"].max()
    wanted = [
        checks.integer("Each of years", year, at_least=first, at_most=last)
        for year in checks.sequence(years) or [None]
    ]
    return table[table["year"].isin(wanted)]


def quantiles_by_year(
    table: pd.DataFrame, columns: Sequence[str], levels: Sequence[float]
) -> dict[str, pd.DataFrame]:
    """For each run, a table by year whose columns are (column, level). NaN draws are left out."""
    values = [table[column].to_numpy(dtype=float) for column in columns]
    rows: dict[str, dict[int, Array]] = {str(run): {} for run in table["run"].unique()}
    for (run, year), at in by_run_and_year(table).items():
        rows[run][year] = np.concatenate([_quantiles(x[at], levels) for x in values])
    header = pd.MultiIndex.from_product([columns, levels])
    return {
        run: pd.DataFrame(list(found.values()), index=list(found), columns=header).sort_index()
        for run, found in rows.items()
    }


def _quantiles(draws: Array, levels: Sequence[float]) -> Array:
    known = np.sort(draws[np.isfinite(draws)])
    if not len(known):
        return np.full(len(levels), np.nan)
    return np.interp(np.multiply(levels, len(known) - 1), np.arange(len(known)), known)


# Arrays of draws as the long tables that FLR's kobe package reads.


@checks.r_function
def kobeJabba(x: ArrayLike) -> pd.DataFrame:
    """The columns iter, year, stock and harvest, from an array by draw, year and quantity.

    The quantities are B/K, B/Bmsy and F/Fmsy. Draws and years are numbered from 1, unless ``x``
    is a DataArray that labels them.
    """
    return _long(x, ["iter", "year"]).drop(columns="bk")


@checks.r_function
def kobeJabbaProj(x: ArrayLike) -> pd.DataFrame:
    """As ``kobeJabba``, from an array by draw, year, TAC and quantity. It adds tac and bk."""
    return _long(x, ["iter", "year", "tac"])


def _long(x: ArrayLike, keys: list[str]) -> pd.DataFrame:
    array = xr.DataArray(x)
    if array.ndim != len(keys) + 1 or array.shape[-1] < 3:
        raise InputError(
            f"x must be an array by {', '.join(keys)} and quantity (B/K, B/Bmsy, F/Fmsy), not one "
            f"of shape {array.shape}. fit.kbtrj is such a table already."
        )
    labels = [array.indexes.get(dim, np.arange(1, n + 1)) for dim, n in array.sizes.items()][:-1]
    columns = dict(zip(keys, np.meshgrid(*labels, indexing="ij"), strict=True))
    columns |= {name: array.values[..., i] for name, i in (("stock", 1), ("harvest", 2), ("bk", 0))}
    return pd.DataFrame({name: values.ravel(order="F") for name, values in columns.items()})
