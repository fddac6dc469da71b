"""The TOML file that repeats a fit which was made in Python or in R."""

import inspect
import warnings
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import tomli_w

from pyjabba.errors import InputError, JabbaWarning
from pyjabba.model.differences import input_differences
from pyjabba.model.inputs import ModelInput
from pyjabba.model.jabba import build_jabba
from pyjabba.projections.forecast import fw_jabba
from pyjabba.report.analysis import Analysis
from pyjabba.results.fit import JabbaFit

Keys = dict[str, object]

#: The tables of ``[data]``, and their files' names where those are R's.
_TABLES = ("catch", "cpue", "se", "auxiliary", "auxiliary_se", "catch_cv")
_FILE_NAMES = {"auxiliary_se": "auxiliary.se"}
_QUOTAS = ("projection", "TACs", "TACint", "imp_yr", "pyrs")
_LIFE_HISTORY = ("cv", "dist", "draws", "n", "seed")


def used_arguments(jbinput: ModelInput) -> Keys:
    """The arguments that built an input, without those that its model ignores."""
    model, given = jbinput.model, jbinput.arguments
    idle = {"verbose"}
    idle |= {"BmsyK"} if model.production.name in ("Schaefer", "Fox") else set()
    idle |= {"shape_CV"} if "m" not in model.priors else set()
    idle |= {"igamma"} if "sigma2" not in model.priors or given.get("sigma_prior") else set()
    idle |= {"catch_cv", "catch_error"} if model.catch.error is None else set()
    idle |= set(_QUOTAS) if model.quotas is None else set()
    if model.auxiliary is None:
        idle |= {x for x in given if x.startswith(("auxiliary", "qA_", "sets_varA"))}
    return {name: x for name, x in given.items() if x is not None and name not in idle}


def input_tables(jbinput: ModelInput) -> dict[str, pd.DataFrame]:
    """By the names of their files."""
    others = {name: jbinput.arguments.get(name) for name in ("catch_cv", "draws")}
    tables = {_FILE_NAMES.get(x, x): y for x, y in (vars(jbinput.tables) | others).items()}
    if jbinput.model.indices.catch_only:  # its index is a stand-in
        tables |= {"cpue": None, "se": None}
    return {name: x for name, x in tables.items() if isinstance(x, pd.DataFrame)}


def repeating_toml(analysis: Analysis) -> str:
    """A file for ``pyjabba run``, which reads the input tables that the report writes.

    Raises:
        InputError: With the reason, where no such file can be written.
    """
    fit = analysis.fit
    document = _model_tables(_unedited(fit.input), analysis.label)
    document["fit"] = _sampling(fit) | ({"peels": fit.input.peels} if fit.input.peels else {})
    if analysis.hindcast is not None:
        peels = {x.input.peels: x for x in analysis.hindcast.values() if x.input.peels}
        document["retrospective"] = {"peels": sorted(peels)} | _refitting([*peels.values()])
    if analysis.jackknife is not None:
        refits = list(analysis.jackknife.values())[1:]
        kept = [{series.name for series in x.model.series} for x in refits]
        left_out = [x.name for x in fit.model.series if any(x.name not in names for names in kept)]
        document["jackknife"] = {"index": left_out} | _refitting(refits)
    if analysis.forecast is not None and "arguments" in analysis.forecast.attrs:
        document["projection"] = _changed(analysis.forecast.attrs["arguments"], fw_jabba)
    return "\n".join(_table_text(name, keys) for name, keys in document.items())


def _unedited(jbinput: ModelInput) -> ModelInput:
    if not jbinput.arguments:
        raise InputError("the arguments that built it are not known")
    with warnings.catch_warnings(action="ignore", category=JabbaWarning):
        differences = input_differences(jbinput, jbinput.rebuild())
    if differences:
        raise InputError(f"its input was changed after it was built ({'; '.join(differences)})")
    return jbinput


def _model_tables(jbinput: ModelInput, label: str) -> dict[str, Keys]:
    arguments = used_arguments(jbinput)
    data: Keys = {}
    for name in _TABLES:
        if isinstance(table := arguments.get(name), pd.DataFrame):
            data[name] = f"Input_{_FILE_NAMES.get(name, name)}_{label}.csv"
            data[f"{name}_columns"] = list(table.columns[1:])
            del arguments[name]
    if jbinput.kind == "jabba":
        return {"data": data, "build": _changed(arguments, build_jabba)}
    if "draws" in arguments:
        arguments["draws"] = f"Input_draws_{label}.csv"
    life = jbinput.arguments["life"] | {x: arguments.pop(x, None) for x in _LIFE_HISTORY}
    select = {name: arguments.pop(name, None) for name in ("selex", "select")}
    del arguments["life"]
    return {"data": data, "build": arguments, "life_history": life, "select": select}


def _sampling(fit: JabbaFit) -> Keys:
    run = fit.run
    return {"engine": "jags" if run.engine == "R" else run.engine, "seed": run.seed} | _lengths(fit)


def _lengths(fit: JabbaFit) -> Keys:
    return {name: getattr(fit.run, name) for name in ("ni", "nb", "nt", "nc")}


def _refitting(refits: list[JabbaFit]) -> Keys:
    """Chains of different lengths ran until they converged, as they do by default."""
    first, *others = [_lengths(fit) for fit in refits] or [{}]
    return first if all(x == first for x in others) else {}


def _changed(arguments: Mapping[str, object], function: Callable[..., object]) -> Keys:
    """The arguments that are not at their defaults."""
    defaults = {x: p.default for x, p in inspect.signature(function).parameters.items()}
    return {x: y for x, y in arguments.items() if not _is_default(y, defaults.get(x))}


def _is_default(value: object, default: object) -> bool:
    return repr(_plain(value)) == repr(_plain(default))


def _plain(value: object) -> object:
    """A value in TOML's types. TOML has no None, so a list holds NaN in its place."""
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(x) for key, x in value.items() if x is not None}
    if isinstance(value, list | tuple | range):
        return [np.nan if x is None else _plain(x) for x in value]
    return value


def _table_text(name: str, keys: Keys) -> str:
    lines = (f"{key} = {_inline(_plain(x))}\n" for key, x in keys.items() if x is not None)
    return f"[{name}]\n{''.join(lines)}"


def _inline(value: object) -> str:
    """On one line, where tomli-w would give a line to each number of a list."""
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_inline(k)} = {_inline(x)}' for k, x in value.items())}}}"
    try:
        return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")
    except TypeError as error:
        raise InputError(f"TOML cannot hold its {type(value).__name__}") from error
