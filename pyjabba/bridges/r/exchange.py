"""``read_r``, ``write_r`` and ``to_rpy2``: JABBA's objects to and from R."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import pandas as pd

from pyjabba.analysis import Fits, named_runs
from pyjabba.base import InputError, PathLike, atomic_path, checks, warn
from pyjabba.bridges.r.draws import with_companion_draws
from pyjabba.bridges.r.elements import reading, translated_errors
from pyjabba.bridges.r.fit_from_r import fit_from_r, former_hindcast_from_r, typed_table
from pyjabba.bridges.r.input_from_r import input_from_r, warn_of_departures, warn_of_dropped_options
from pyjabba.bridges.r.to_r import fit_to_r, input_to_r
from pyjabba.bridges.ss3.run import SS3Run
from pyjabba.models import JabbaInput
from pyjabba.results import TRAJECTORY_NODES, JabbaFit
from r_compat.plain import RList, has_elements, to_python
from r_compat.rfiles import SUFFIXES, load_r_object, save_r_file
from r_compat.serial.objects import RObject, Type
from r_compat.session.live import from_live, is_live, to_live

if TYPE_CHECKING:
    from rpy2.rinterface import Sexp

#: What can be written for R.
RValue: TypeAlias = JabbaInput | JabbaFit | Fits | pd.DataFrame | SS3Run

# Forecasts, which in both languages are long tables of draws.


FORECAST_COLUMNS = ("year", "run", "type", "iter", "stock", "harvest")


def is_forecast(value: object) -> TypeGuard[pd.DataFrame]:
    """Whether a value is laid out like the result of ``fw_jabba``."""
    return isinstance(value, pd.DataFrame) and set(FORECAST_COLUMNS) <= set(value.columns)


def forecast_from_r(table: pd.DataFrame) -> pd.DataFrame:
    """R's forecast, with its runs in R's order. R does not record any shortfall of catch."""
    numeric = ["year", "iter", *table.columns.intersection(list(TRAJECTORY_NODES))]
    forecast = typed_table(table, numeric).reset_index(drop=True)
    return forecast.assign(run=_factor(table["run"]), type=_factor(table["type"]))


def forecast_to_r(forecast: pd.DataFrame) -> pd.DataFrame:
    """A forecast with only R's columns, since R cannot stack tables whose columns differ."""
    table = forecast.drop(columns="shortfall", errors="ignore").reset_index(drop=True)
    return table.assign(run=_factor(table["run"]), type=table["type"].astype(str))


def _factor(column: pd.Series) -> pd.Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    return pd.Categorical(column, categories=column.dropna().unique())


# Recognising JABBA's objects, and converting whichever one is given.
#
# Objects are recognised by their names alone, so nothing else in a workspace is ever converted.


_FIT = ("settings", "estimates", "timeseries")
_MARKS = {
    "input": ("data", "jagsdata", "settings"),
    "fit": _FIT,
    "forecast": FORECAST_COLUMNS,
    "former hindcast": ("peels", "timeseries", "yr"),
}

#: Objects that users may take for a fit, by the elements that mark them.
_NEAR_MISSES = {
    ("derived_quants",): "a Stock Synthesis run. Use read_ss3.",
    ("K", "SBmsy", "BtoBmsy"): "only the draws that JABBA saved beside a fit. Read the file whose "
    "name ends in _jabba.rdata.",
    ("refpts", "convergence"): "a result of mp_jabba, which keeps no draws or settings. "
    "Read its input, and fit that.",
    ("Data", "Pars", "Estimates"): "a summary by the scripts of JABBA 1, which keeps no draws or "
    "settings. Fit its tables again with build_jabba.",
}


def from_r(source: RObject, where: Path | str, name: str | None) -> object:
    """The JABBA object that ``source`` is, or holds as a workspace or a list."""
    with reading(where):
        kind = _kind(source)
        if kind is None or (name is not None and kind == "list of fits"):
            source = _member(source, name)
        kind, value = _kind(source), to_python(source)
        if kind == "fit" and isinstance(where, Path):
            value = with_companion_draws(value, where)
        return _READERS[kind](value)


def to_r(value: RValue, save_all: bool) -> tuple[str, object]:
    """The name that R's scripts usually give an object, and the object as plain data."""
    if isinstance(value, JabbaInput):
        warn_of_departures(value)
        warn_of_dropped_options([value])
        return "jbinput", input_to_r(value)
    if isinstance(value, JabbaFit):
        plain = fit_to_r(value, save_all)
        warn_of_dropped_options([value.input])
        return "jabba", plain
    if _is_several_fits(value):
        fits = named_runs(value)
        warn_of_dropped_options(fit.input for fit in fits.values())
        return "hc", {name: fit_to_r(fit, save_all) for name, fit in fits.items()}
    if isinstance(value, SS3Run):
        return "replist", value.to_r4ss()
    if is_forecast(value):
        return "prj", forecast_to_r(value)
    raise InputError(
        f"R JABBA has no counterpart of a {type(value).__name__}. Give the result of build_jabba, "
        "fit_jabba, hindcast_jabba, fw_jabba or read_ss3."
    )


def _is_several_fits(value: RValue) -> TypeGuard[Fits]:
    members = list(value.values()) if isinstance(value, Mapping) else value
    if not isinstance(members, list | tuple):
        return False
    return bool(members) and all(isinstance(member, JabbaFit) for member in members)


def _fits_from_r(source: RList | list[RList]) -> dict[str, JabbaFit]:
    """Several fits by their names in R, or by their scenarios if the names repeat."""
    if isinstance(source, RList):
        if len(source) == len(source.source.value) and "" not in source:
            return {name: fit_from_r(member) for name, member in source.items()}
        source = [RList(member) for member in source.source.value]
    return named_runs([fit_from_r(member) for member in source])


_READERS: dict[str | None, Callable[[Any], object]] = {
    "input": input_from_r,
    "fit": fit_from_r,
    "list of fits": _fits_from_r,
    "forecast": forecast_from_r,
    "former hindcast": former_hindcast_from_r,
}


def _kind(item: RObject) -> str | None:
    if item.type is not Type.LIST:
        return None
    if item.value and all(has_elements(member, *_FIT) for member in item.value):
        return "list of fits"
    return next((kind for kind, names in _MARKS.items() if has_elements(item, *names)), None)


def _member(source: RObject, name: str | None) -> RObject:
    members = RList(source).exact if has_elements(source) and source.strings("names") else {}
    unread = [key for key, member in members.items() if member.type is Type.UNREAD]
    kinds = {key: kind for key, member in members.items() if (kind := _kind(member))}
    if name in unread:
        raise InputError(f"{name!r} unpacks to more than the limit of 1 GB.")
    if name is None and unread:
        passed_over = (
            f"The workspace unpacks to more than the limit of 1 GB, so {', '.join(unread)} went "
            "unread. If that is what you need, give its name."
        )
        if not kinds:
            raise InputError(passed_over)
        warn(passed_over)
    if name in members and name not in kinds:
        raise InputError(f"{name!r} holds {_what_it_is([members[name]])}")
    if not kinds:
        raise InputError(f"it holds {_what_it_is([source, *members.values()])}")
    return members[_main_result(kinds) if name is None else checks.choice("name", name, kinds)]


def _main_result(kinds: dict[str, str]) -> str:
    """The name of a workspace's one result. An input beside it counts only if it is alone."""
    results = [key for key, kind in kinds.items() if kind not in ("input", "former hindcast")]
    results = results or [key for key, kind in kinds.items() if kind == "input"] or list(kinds)
    if len(results) > 1:
        listed = ", ".join(f"{key!r} ({kind})" for key, kind in kinds.items())
        raise InputError(f"it holds several JABBA objects: {listed}. Pick one by its name.")
    return results[0]


def _what_it_is(candidates: list[RObject]) -> str:
    for names, description in _NEAR_MISSES.items():
        if any(has_elements(candidate, *names) for candidate in candidates):
            return description
    return "no JABBA input, fit, hindcast or forecast."


# The public functions.


@checks.suggests_arguments
def read_r(path: "PathLike | Sexp", name: str | None = None) -> Any:
    """Read an input, fit, hindcast or forecast that R JABBA made, in any release since March 2020.

    Reading a file needs no R, and runs none of the code that the file may hold. Only the object
    that is returned is converted, so the rest of a workspace does not matter.

    An input is checked as ``build_jabba`` checks it. As in R, every column of its tables is a
    series, with a warning if a column looks like a total or a CV. Values that R accepts without
    documenting them are read as R reads them, with a warning:

    - A switch that is not a logical, such as ``sigma.est = 0.05``, is false unless it is 1 or
      "TRUE".
    - An unknown word means "lnorm" in a ``*.dist``, and "Hmsy" in ``harvest.label``.
    - Surplus numbers in ``sets.q``, ``sets.var``, ``igamma`` or a pair of bounds are ignored.
    - ``sigma.proc = FALSE`` gives a process sd of 0.001. While ``sigma.proc`` is TRUE, an edit to
      ``sigma.fixed`` has no effect.

    A soft bound of ``Inf`` is no bound, and ``NA`` in an unused setting means the default.

    An object from an older release gets the settings that describe what that release did, and a fit
    shows the summaries that R saved. These cases need care:

    - The code of March 2020 had no ``sigma.est``. It is inferred for a fit, and is false for an
      input, with a warning.
    - Before July 2023, the harvest rate came from the reported catch. That rate is kept.
    - The releases of May 2022 had other equations for auxiliary series of type "z" or "f", and for
      a lag above 1. Whatever is computed from the draws uses the current equations.
    - pyjabba has no ``catch.error = "fdev"``. A warning says that a new fit uses "random".
    - Where ``SPt`` is missing, it is approximated from the median biomass, with a warning and
      without an interval. Where ``pars`` was rounded, its quantiles come from the draws.
    - ``jabba_hindcast``, used before April 2022, kept no draws. Its result becomes a dict of the
      tables "timeseries", "refpts", "pfunc" and "diags", each with a column "peel". ``jbretro``,
      ``jbmase`` and the plots need a new hindcast.

    Args:
        path: An ``.rds`` or ``.rdata`` file, or a live rpy2 object. A file may be compressed with
            gzip, bzip2 or xz.
        name: The object to take from a workspace, or the fit to take from a list of fits. It is not
            needed if a workspace holds one result, with or without its input. In a workspace of
            over 1 GB, the objects that do not fit are skipped with a warning, unless one is named
            here.

    Returns:
        A ``JabbaInput``, a ``JabbaFit``, a dict of fits for a hindcast or another list of fits, or
        a DataFrame for a forecast.

    Raises:
        InputError: If the file is damaged, or the object is over 1 GB when unpacked or needs an R
            package to unpack it. Also if the file holds no such object: ``mp_jabba`` and the
            scripts of JABBA 1 kept only summaries, which cannot be read.

    Example:
        >>> path = jb.write_r(inp, "input.rds")  # as saveRDS(jbinput, "input.rds") does in R
        >>> from_r = jb.read_r(path)
        >>> from_r.differences(inp)
        []
    """
    with translated_errors():
        if is_live(path):
            return from_r(from_live(path), "the R object", name)
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"read_r needs a path or an rpy2 object, not a {type(path).__name__}.")
        source = load_r_object(path, only=name)
        is_workspace = source.type is Type.PAIRLIST
        if is_workspace and name is not None and name not in source.strings("names"):
            source = load_r_object(path)  # to say which names there are
        return from_r(source, Path(path), name)


@checks.suggests_arguments
def write_r(
    value: RValue, path: PathLike, name: str | None = None, *, save_all: bool = True
) -> Path:
    """Write an input, fit, hindcast or forecast as R JABBA 2.3.5 would have saved it.

    This needs no R. A fit from an older release of R JABBA gains the current settings and columns.
    A forecast loses its column "shortfall", which R does not have.

    Args:
        value: The result of ``build_jabba``, ``fit_jabba``, ``hindcast_jabba`` or ``fw_jabba``. The
            result of ``read_ss3`` is written as a list with r4ss's names.
        path: An ``.rds`` file for R's ``readRDS``, or an ``.rdata`` file for R's ``load``.
        name: The object's name in an ``.rdata`` file. The default is "jbinput" for an input,
            "jabba" for a fit, "hc" for several fits, "prj" for a forecast and "replist" for a Stock
            Synthesis run.
        save_all: Whether a fit includes ``posteriors``, which holds all the draws. With them,
            ``read_r`` restores the chains, NUTS's divergences and the Laplace optimum. They make up
            most of the file, and R's plots and forecasts do not need them.

    Returns:
        The path of the file.

    Raises:
        InputError: If R JABBA has no such object, as for a JABBA-Select fit, or if the file cannot
            be written.

    Example:
        >>> path = jb.write_r(fit, "fit.rds", save_all=False)  # in R: fit <- readRDS("fit.rds")
    """
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in SUFFIXES:
        shown = repr(os.fspath(path)) if isinstance(path, str | os.PathLike) else "that"
        raise InputError(f"write_r needs a path that ends in .rds or .rdata, not {shown}.")
    if name is not None and not (isinstance(name, str) and name):
        raise InputError(f'name must be the name of an R object, such as "fit", not {name!r}.')
    usual_name, plain = to_r(value, checks.flag("save_all", save_all))
    with translated_errors(), atomic_path(path) as scratch:
        save_r_file(plain, scratch, name or usual_name)
    return Path(path)


@checks.suggests_arguments
def to_rpy2(value: RValue, *, save_all: bool = True) -> Any:
    """Convert a result into a live R object, in the R that rpy2 embeds in this process.

    Do not load rjags, R2jags or JABBA in that R if you also fit with pyjags, because they break it.
    ``fit_in_r`` runs them in a separate process.

    Args:
        value: Anything that ``write_r`` can write.
        save_all: Whether a fit includes ``posteriors``, as in ``write_r``.

    Returns:
        An rpy2 object with the same content as the file that ``write_r`` writes, whichever of
        rpy2's converters is active. ``read_r`` converts it back.

    Raises:
        InputError: If R JABBA has no such object, or if R or rpy2 is missing.

    Example:
        >>> from rpy2 import robjects  # doctest: +SKIP
        >>> robjects.globalenv["fit"] = jb.to_rpy2(fit)  # doctest: +SKIP
    """
    with translated_errors():
        return to_live(to_r(value, checks.flag("save_all", save_all))[1])
