"""Recognising JABBA's objects, and converting whichever one is given."""

from collections.abc import Callable, Mapping
from typing import Any

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.model.jabba import JabbaInput
from pyjabba.projections.draws import named_runs
from pyjabba.r.departures import warn_of_departures
from pyjabba.r.elements import has, reading
from pyjabba.r.fit_from_r import fit_from_r
from pyjabba.r.fit_to_r import fit_to_r
from pyjabba.r.forecast import forecast_from_r, forecast_to_r, is_forecast
from pyjabba.r.input_from_r import input_from_r
from pyjabba.r.input_to_r import input_to_r
from pyjabba.results.fit import JabbaFit
from pyjabba.ss3.run import SS3Run
from r_compat.plain import RList
from r_compat.serial.objects import Type


def from_r(source: Any, where: object, name: str | None) -> Any:
    """The JABBA object that ``source`` is, or holds as a workspace or a list."""
    with reading(where):
        if _kind(source) is None or (name is not None and _kind(source) == "list of fits"):
            source = _member(source, name)
        return _READERS[_kind(source)](source)


def to_r(value: Any, save_all: bool) -> tuple[str, Any]:
    """The name that R's scripts usually give an object, and the object as plain data."""
    if isinstance(value, JabbaInput):
        warn_of_departures(value)
        return "jbinput", input_to_r(value)
    if isinstance(value, JabbaFit):
        return "jabba", fit_to_r(value, save_all)
    if _all(value, lambda member: isinstance(member, JabbaFit)):
        return "hc", {name: fit_to_r(fit, save_all) for name, fit in named_runs(value).items()}
    if isinstance(value, SS3Run):
        return "replist", value.to_r4ss()
    if is_forecast(value):
        return "prj", forecast_to_r(value)
    raise InputError(
        f"R JABBA has no counterpart of a {type(value).__name__}. Give the result of build_jabba, "
        "fit_jabba, hindcast_jabba, fw_jabba or read_ss3."
    )


def _fits_from_r(source: RList | list[RList]) -> dict[str, JabbaFit]:
    if isinstance(source, list):
        return named_runs([fit_from_r(member) for member in source])
    if len(source) < len(source.source.value):
        raise InputError("two of its fits have the same name. Rename one in R.")
    return {name: fit_from_r(member) for name, member in source.items()}


_READERS: dict[str | None, Any] = {
    "input": input_from_r,
    "fit": fit_from_r,
    "list of fits": _fits_from_r,
    "forecast": forecast_from_r,
}


def _kind(value: Any) -> str | None:
    if has(value, "data", "jagsdata", "settings"):
        return "input"
    if _is_fit(value):
        return "fit"
    if is_forecast(value):
        return "forecast"
    if isinstance(value, RList) and value.source.type is Type.PAIRLIST:
        return None  # a workspace
    return "list of fits" if _all(value, _is_fit) else None


def _is_fit(value: Any) -> bool:
    return has(value, "settings", "estimates", "timeseries")


def _all(collection: Any, test: Callable[[Any], bool]) -> bool:
    """Whether a value is a list or a mapping with members, which all pass a test."""
    if not isinstance(collection, Mapping | list | tuple) or not collection:
        return False
    return all(map(test, collection.values() if isinstance(collection, Mapping) else collection))


def _member(source: Any, name: str | None) -> Any:
    members = source if isinstance(source, Mapping) else {}
    kinds = {key: kind for key in members if (kind := _kind(members[key]))}
    if not kinds:
        raise InputError(_what_it_is(source))
    if name is not None:
        return source[checks.choice("name", name, kinds)]
    # A script's workspace holds the input beside the result, and the result contains it.
    results = [key for key, kind in kinds.items() if kind != "input"] or list(kinds)
    if len(results) > 1:
        listed = ", ".join(f"{key!r} ({kind})" for key, kind in kinds.items())
        raise InputError(f"it holds several JABBA objects: {listed}. Pick one by its name.")
    return source[results[0]]


def _what_it_is(source: Any) -> str:
    candidates = [source, *(source.values() if isinstance(source, Mapping) else [])]
    if any(has(x, "derived_quants") for x in candidates):
        return "it holds a Stock Synthesis run. Use read_ss3."
    if any(has(x, "peels", "timeseries", "diags") for x in candidates):
        return (
            "it holds a result of R's former jabba_hindcast, which kept no fits. Run "
            "hindcast_jabba on the assessment's input."
        )
    return "it holds no JABBA input, fit, hindcast or forecast."
