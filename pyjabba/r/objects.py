"""Recognising JABBA's objects, and converting whichever one is given.

Objects are recognised by their names alone, so nothing else in a workspace is ever converted.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pyjabba import checks
from pyjabba.errors import InputError, warn
from pyjabba.model.jabba import JabbaInput
from pyjabba.projections.draws import named_runs
from pyjabba.r.companion import with_companion_draws
from pyjabba.r.departures import warn_of_departures, warn_of_dropped_options
from pyjabba.r.elements import reading
from pyjabba.r.fit_from_r import fit_from_r
from pyjabba.r.fit_to_r import fit_to_r
from pyjabba.r.forecast import FORECAST_COLUMNS, forecast_from_r, forecast_to_r, is_forecast
from pyjabba.r.former_hindcast import former_hindcast_from_r
from pyjabba.r.input_from_r import input_from_r
from pyjabba.r.input_to_r import input_to_r
from pyjabba.results.fit import JabbaFit
from pyjabba.ss3.run import SS3Run
from r_compat.plain import RList, has_elements, to_python
from r_compat.serial.objects import RObject, Type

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


def is_workspace(source: RObject) -> bool:
    return source.type is Type.PAIRLIST


def to_r(value: object, save_all: bool) -> tuple[str, object]:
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


def _is_several_fits(value: object) -> bool:
    members = list(value.values()) if isinstance(value, Mapping) else value
    if not isinstance(members, list | tuple):
        return False
    return bool(members) and all(isinstance(member, JabbaFit) for member in members)


def _fits_from_r(source: RList | list[RList]) -> dict[str, JabbaFit]:
    """By their names in R, or by their scenarios where R's names do not tell them apart."""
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
    """A script's workspace holds the input beside the result, and the result contains it."""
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
