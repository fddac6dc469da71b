"""The functions of the R package. Each takes what R sent, and returns plain data in R's layout."""

import contextlib
import dataclasses
import inspect
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pyjabba as jb
from pyjabba import __version__
from pyjabba.app.r_service.values import (
    BUILT_HERE,
    Given,
    advice_to_r,
    aspm_to_r,
    bridge_to_r,
    comparison_to_r,
    in_r_words,
    limit_to_r,
    mse_to_r,
    pool_to_r,
    prior_to_r,
    python_name,
    spict_to_r,
    whole_fit_to_r,
)
from pyjabba.base import (
    ConvergenceWarning,
    InputError,
    JabbaWarning,
    OutputError,
    SamplerError,
    atomic_path,
    checks,
    own_name,
    prepare,
    warn,
)
from pyjabba.bridges import (
    fit_to_r,
    forecast_to_r,
    input_to_r,
    r_name,
    read_as_r_does,
    translated_errors,
    warn_of_dropped_options,
)
from pyjabba.contract import ModelInput
from pyjabba.models import options_in, with_lists
from r_compat.plain import from_python, with_attributes
from r_compat.rfiles import load_r_file, save_rdata, save_rds

T = TypeVar("T")

#: The arguments of ``build_jabba`` that R JABBA lacks. A fit takes them too, for an input of R's.
OPTIONS = tuple(
    name
    for name, parameter in inspect.signature(jb.build_jabba).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
)


def build_jabba(given: Given) -> object:
    arguments = given.arguments(jb.build_jabba)
    lenient = read_as_r_does({r_name(name): x for name, x in arguments.items()})
    read: dict[str, Any] = arguments | {x.replace(".", "_"): lenient[x] for x in lenient}
    jbinput = jb.build_jabba(**read)
    if given.beside_jabba:
        warn_of_dropped_options([jbinput])
    return with_attributes(input_to_r(jbinput), **{BUILT_HERE: True})


def build_aspm(given: Given) -> object:
    arguments = given.arguments(jb.build_aspm)
    arguments |= {x: _curves(arguments[x]) for x in arguments if x.endswith("selectivity")}
    if "life" in arguments:
        arguments["life"] = _made(jb.LifeHistory, "life", arguments["life"])
    return aspm_to_r(jb.build_aspm(**arguments))


def _curves(given: object) -> object:
    """Selectivities with Python's names for their parameters. A fleet's name keeps its dots."""
    if not isinstance(given, Mapping):
        return given
    own = {r_name(name): name for name in jb.Selectivity.__dataclass_fields__}
    return {own.get(name, name): _curves(x) for name, x in given.items()}


def build_spict(given: Given) -> object:
    return spict_to_r(jb.build_spict(**given.with_settings(jb.build_spict)))


def fit_jabba(given: Given) -> object:
    arguments = given.arguments(jb.fit_jabba, *OPTIONS)
    if options := _popped(arguments, *OPTIONS):
        arguments["jbinput"] = _with_options(arguments["jbinput"], options)
        if given.beside_jabba:
            warn_of_dropped_options([arguments["jbinput"]])
    folder = arguments.get("output_dir", ".")
    if saving := checks.flag("save_jabba", arguments.pop("save_jabba", False)):
        if not Path(folder).is_dir():
            raise InputError(f"output_dir {folder} is not a folder. Create it first.")
        prepare(folder)
    unwanted = [
        element
        for name, element in {"do_ppc": "PPC", "save_trj": "kbtrj"}.items()
        if not checks.flag(name, arguments.get(name, True))
    ]
    fit = jb.fit_jabba(**arguments)
    result: object
    if fit.input.kind == "jabba":
        result = {x: y for x, y in fit_to_r(fit, save_all=True).items() if x not in unwanted}
    else:
        result = whole_fit_to_r(fit)
    if saving:
        _save(result, Path(folder, own_name(f"{fit.labels.file_label()}_jabba.rdata", folder)))
    return result


def hindcast_jabba(given: Given) -> object:
    """Fit the peels, and return them without the full fit, which R already has."""
    arguments = given.arguments(jb.hindcast_jabba, "engine", "cores", *OPTIONS)
    options, jbinput, fit = _popped(arguments, *OPTIONS), arguments["jbinput"], arguments["fit"]
    if isinstance(fit, jb.JabbaFit) and isinstance(jbinput, jb.JabbaInput):
        # fit_jabba may have added options to this input.
        had = _options_of(jbinput)
        options = {
            name: x for name, x in _options_of(fit.input).items() if name not in had
        } | options
    if options:
        arguments["jbinput"] = _with_options(jbinput, options)
    _, *peels = jb.hindcast_jabba(**arguments).items()
    if fit.input.kind != "jabba":
        return {name: whole_fit_to_r(peel) for name, peel in peels}
    # Without every node's draws, a peel with options could not be read back whole.
    return {
        name: fit_to_r(peel, bool(options_in(with_lists(peel.input).model))) for name, peel in peels
    }


def fw_jabba(given: Given) -> object:
    return forecast_to_r(jb.fw_jabba(**given.arguments(jb.fw_jabba)))


def asem_prior(given: Given) -> object:
    arguments = given.arguments(jb.asem_prior)
    arguments["life"] = _made(jb.LifeHistory, "life", arguments["life"])
    if isinstance(arguments["selectivity"], Mapping):
        arguments["selectivity"] = _made(jb.Selectivity, "selectivity", arguments["selectivity"])
    return prior_to_r(jb.asem_prior(**arguments))


def catch_advice(given: Given) -> object:
    arguments = given.arguments(jb.catch_advice)
    arguments["rule"] = _made(jb.HarvestRule, "rule", arguments.get("rule") or {})
    return advice_to_r(jb.catch_advice(**arguments))


def write_report(given: Given) -> object:
    return jb.write_report(**given.arguments(jb.write_report)).name


def summary_table(given: Given) -> object:
    table = jb.summary_table(**given.arguments(jb.summary_table))
    return table.rename_axis(None).assign(year=table.attrs["year"])


def write_sag(given: Given) -> object:
    return str(jb.write_sag(**given.arguments(jb.write_sag)))


def run_mse(given: Given) -> object:
    """Do what ``pyjabba mse`` does, with lists in place of the TOML file's tables."""
    from pyjabba.app.toml.studies import TEST, mse_plan  # slow to import
    from pyjabba.report import prepare_report

    arguments = given.arguments(jb.run_mse, "periods")
    truth, folder = arguments.pop("truth"), Path(arguments.pop("output_dir")).absolute()
    prepare_report(folder)
    prepare(folder, [TEST])
    if not isinstance(truth, Mapping):
        truth = {f"Fit {i}": x for i, x in enumerate(checks.sequence(truth), 1)}
    arguments["trials"] = _keys_by_name(arguments.get("trials", {}))
    procedures, verbose = _keys_by_name(arguments.pop("procedures")), arguments.pop("verbose", True)
    plan = mse_plan(truth, procedures, arguments, Path())
    result, tunings = plan.run(folder / "replicates", None, verbose, {})
    file = result.save(folder / TEST)
    jb.write_mse_report(result, folder, periods=plan.periods, tunings=tunings)
    return mse_to_r(result, {name: x.value for name, x in tunings.items()}, file)


def apply_procedure(given: Given) -> object:
    from pyjabba.app.toml.studies import read_procedure  # slow to import

    arguments = given.arguments(jb.apply_procedure, "result", "estimator")
    procedure, own = arguments.pop("procedure"), _popped(arguments, "estimator")
    if "result" in arguments and isinstance(procedure, str) and not own:
        return limit_to_r(_saved_test(arguments).apply(procedure, **arguments))
    if "result" in arguments or not isinstance(procedure, Mapping) or "tune" in procedure:
        raise InputError(
            "Give the result of run_mse and the name of a procedure in it; or, without result, a "
            'procedure that needs no tuning, such as list(rule = "index"), and any estimator.'
        )
    return limit_to_r(read_procedure("given", _keys(procedure) | own, Path()).apply(**arguments))


def exceptional_circumstances(given: Given) -> object:
    arguments = given.arguments(jb.exceptional_circumstances, "output_dir")
    result, output = _saved_test(arguments), _popped(arguments, "output_dir")
    if output:
        jb.jbplot_mse_exceptions(result, **arguments | output)
    return jb.exceptional_circumstances(result, **arguments)


def pool_runs(given: Given) -> object:
    return pool_to_r(jb.pool_runs(**given.arguments(jb.pool_runs)))


def fw_jabba_ctrl(given: Given) -> object:
    return forecast_to_r(jb.fw_jabba_ctrl(**given.arguments(jb.fw_jabba_ctrl)))


def kobe_matrices(given: Given) -> object:
    matrices = jb.kobe_matrices(**given.arguments(jb.kobe_matrices))
    return {name: x.rename(index=str, columns=str) for name, x in matrices.items()}


def compare(given: Given) -> object:
    arguments = given.arguments(jb.compare)
    if isinstance(runs := arguments.pop("runs"), Mapping):
        arguments, runs = {"names": list(runs)} | arguments, runs.values()
    return comparison_to_r(jb.compare(*runs, **arguments))


def bridge(given: Given) -> object:
    sampling = ("engine", "cores", "seed", "quickmcmc", "ni", "nt", "nb", "nc", "verbose")
    return bridge_to_r(jb.bridge(**given.arguments(jb.bridge, *sampling)))


def jbplot_bridge(given: Given) -> object:
    arguments: dict[str, Any] = {"output_dir": "."} | given.arguments(jb.jbplot_bridge)
    return f"{jb.jbplot_bridge(**arguments, as_png=True).get_label()}.png"


CALLS: dict[str, Callable[[Given], object]] = {
    call.__name__: call
    for call in (
        *(build_jabba, build_aspm, build_spict, fit_jabba, hindcast_jabba, fw_jabba),
        *(asem_prior, catch_advice, write_report, summary_table, write_sag),
        *(run_mse, apply_procedure, exceptional_circumstances),
        *(pool_runs, fw_jabba_ctrl, kobe_matrices, compare, bridge, jbplot_bridge),
    )
}


def _popped(arguments: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: arguments.pop(name) for name in names if name in arguments}


def _saved_test(arguments: dict[str, Any]) -> "jb.MseResult":
    if not isinstance(path := arguments.pop("result"), str | Path):
        raise InputError("result must be the result of run_mse, or the path of its file.")
    return jb.load_mse(path)


def _keys(table: Any) -> Any:
    """A named list as a TOML table, with underscores for dots. Names of the user's own stay."""
    if not isinstance(table, Mapping):
        return table
    nested = ("estimator", "fallback", "tune", "goal")
    return {x.replace(".", "_"): _keys(y) if x in nested else y for x, y in table.items()}


def _keys_by_name(tables: Any) -> Any:
    return {x: _keys(y) for x, y in tables.items()} if isinstance(tables, Mapping) else tables


def _options_of(jbinput: ModelInput) -> dict[str, object]:
    q_dist = jbinput.arguments.get("q_dist", "uniform")
    return options_in(with_lists(jbinput).model) | (
        {} if q_dist == "uniform" else {"q_dist": q_dist}
    )


def _with_options(jbinput: ModelInput, options: Mapping[str, object]) -> jb.JabbaInput:
    if not isinstance(jbinput, jb.JabbaInput):
        raise InputError("jbinput must be the result of build_jabba.")
    return jbinput.rebuild(**options)


def _made(kind: Callable[..., T], name: str, parts: object) -> T:
    """A dataclass from R's named list of its fields."""
    known = [field.name for field in dataclasses.fields(kind) if field.init]  # type: ignore[arg-type]
    if not isinstance(parts, Mapping):
        raise InputError(f"{name} must be a named list, such as list({known[0]} = ...).")
    return kind(**{python_name(x, known, f"element of {name}"): parts[x] for x in parts})


def _save(fit: object, path: Path) -> None:
    """Save a fit for R. A failure only warns, so that the fit is not lost."""
    try:
        with atomic_path(path) as scratch:
            save_rdata({"jabba": fit}, scratch)
    except OutputError as error:
        warn(f"{error} The fit is returned, so save it yourself.")


# Answering one request from R. Its value, warnings and error all go back as data.


#: The word in the class of each condition in R, as in pyjabba_input_error.
_KINDS = {
    InputError: "input",
    SamplerError: "sampler",
    ConvergenceWarning: "convergence",
    JabbaWarning: "assumption",
}


def answer(request: Path, reply: Path) -> None:
    """Carry out the call in one file, and write what came of it to another."""
    outcome: dict[str, object] = {}
    with _conditions() as heard:
        try:
            outcome["value"] = from_python(_value(request))
        except Exception as error:
            if not isinstance(error, InputError | SamplerError | OSError):
                traceback.print_exc(file=sys.stderr)  # a fault of ours
            outcome["error"] = _condition(error)
    save_rds(outcome | {"warnings": heard}, reply, compress=False)


def _value(path: Path) -> object:
    with translated_errors():
        request = load_r_file(path)
        if (version := request["version"].item()) != __version__:
            raise InputError(
                f"The R package is version {version}, but its Python has pyjabba {__version__}. "
                "Run `pyjabba install-r` again, and restart R."
            )
        with contextlib.chdir(request["folder"].item()):
            return CALLS[request["name"].item()](Given(request))


@contextlib.contextmanager
def _conditions() -> Iterator[list[dict[str, str]]]:
    """Each distinct warning of the block, once it has ended."""
    heard: list[dict[str, str]] = []
    with warnings.catch_warnings(record=True, action="always", category=JabbaWarning) as caught:
        yield heard
    distinct = {str(each.message): each.message for each in caught}
    heard += map(_condition, distinct.values())


def _condition(problem: Exception | str) -> dict[str, str]:
    kind = next((word for base, word in _KINDS.items() if isinstance(problem, base)), "python")
    return {"kind": kind, "message": in_r_words(str(problem) or type(problem).__name__)}
