"""An assessment's TOML file. All of it is checked here, before anything is sampled."""

import sys
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyjabba.analysis import (
    DEFAULT_MEMBERS,
    LIMIT,
    RULE_KEYS,
    Design,
    Ensemble,
    HarvestRule,
    catch_advice,
    check_forecast,
    checked_plan,
    combined,
    design_members,
    fw_jabba,
    jackknife_inputs,
    lineage,
    peel_inputs,
    scenario_input,
    years_of,
)
from pyjabba.app.toml.document import (
    TABLES,
    Keys,
    argument_names,
    checked_table,
    data_keys,
    picked,
    read_data,
    read_document,
)
from pyjabba.app.toml.joining import (
    BridgePlan,
    PoolPlan,
    only_bridged,
    read_bridge,
    read_pool,
    require_one_end,
)
from pyjabba.app.toml.life import (
    ASPM_KEYS,
    ASPM_LIFE_KEYS,
    Biology,
    aspm_input,
    prior_from_section,
    priors_from_section,
    read_biology,
    select_input,
)
from pyjabba.base import InputError, JabbaWarning, PathLike, blamed_on, checks, warn
from pyjabba.bridges import read_ss3
from pyjabba.contract import ModelInput
from pyjabba.engines import Request, engine_name
from pyjabba.life import AsemPrior
from pyjabba.models import EXPOSURE_KEYS, R_FILES, SPICT_KEYS, build_jabba, build_spict, unset_dists
from pyjabba.report import Style, checked_style
from pyjabba.results import fit_jabba

# The tables of a TOML file that switch on what follows a fit.


_LENGTHS = ("ni", "nt", "nb", "nc")
_MCMC = ("quickmcmc", *_LENGTHS)

STEP_KEYS = {
    "retrospective": ("peels", *_MCMC),
    "jackknife": ("index", *_MCMC),
    "projection": argument_names(fw_jabba, without=("jabba", "weights", "run")),
    "advice": (*RULE_KEYS, *argument_names(catch_advice, without=("fit", "rule", "weights"))),
}


@dataclass(frozen=True)
class Step:
    """The arguments of one step, and the scenarios to which it applies."""

    arguments: Keys
    scenarios: list[str]


def read_steps(
    document: Keys, inputs: Mapping[str, ModelInput], pool: PoolPlan | None
) -> dict[str, Step]:
    """The steps that the file switches on, each checked against the scenarios' inputs."""
    steps = {}
    for name in (name for name in STEP_KEYS if name in document):
        arguments = checked_table(document[name], name, [*STEP_KEYS[name], "scenarios"])
        with blamed_on(f"In [{name}]"):
            chosen = checks.sequence(arguments.pop("scenarios", list(inputs)))
            if name == "retrospective":
                arguments["peels"] = _peels(arguments.get("peels", 5))
            if name == "advice":
                rule = HarvestRule(**{x: arguments.pop(x) for x in picked(arguments, RULE_KEYS)})
                arguments["rule"] = rule
            pooled = pool.weights if pool and name in ("projection", "advice") else ()
            for scenario in [*chosen, *pooled]:
                _check(name, inputs[checks.choice("scenarios", scenario, inputs)], arguments)
        steps[name] = Step(arguments, chosen)
    return steps


def _peels(peels: int | list[int]) -> list[int]:
    if isinstance(peels, list):
        return peels
    return list(range(1, checks.integer("peels", peels, at_least=1, at_most=1000) + 1))


def _check(name: str, jbinput: ModelInput, arguments: Keys) -> None:
    Request(**picked(arguments, _LENGTHS))
    if name == "retrospective":
        peel_inputs(jbinput, arguments["peels"])
    elif name == "jackknife":
        jackknife_inputs(jbinput, arguments.get("index"))
    elif name == "advice":
        _check_advice(jbinput, arguments)
    else:
        check_forecast(jbinput, arguments)


def _check_advice(jbinput: ModelInput, arguments: Keys) -> None:
    """Refuse arguments that ``catch_advice`` would refuse, before any time is spent on the fit."""
    model = jbinput.model  # its own forecast starts after the last catch, whatever else was seen
    years = model.years[np.isfinite(model.reported_catch) | (not model.has_own_outlook)]
    checked_plan(int(years[-1]), **picked(arguments, argument_names(checked_plan)))
    checks.integer("seed", arguments.get("seed", 0), at_least=0)
    checks.flag("stochastic", arguments.get("stochastic", True))
    jbinput.model.check_fleet_mix(arguments.get("fleet_mix"))


# The ``[ensemble]`` table of a TOML file.


_BATCH = ("engine", "cores", *_LENGTHS)
_ENSEMBLE_KEYS = ("n", "grid", "ss3", "weights", "screen", "peels", "seed", "limit", *_BATCH)


@dataclass(frozen=True, eq=False)
class EnsemblePlan:
    """A checked ``[ensemble]`` table, with its members built and none fitted yet."""

    design: Design
    #: The weights, screen, peels and seed of ``fit_ensemble``.
    judging: Keys
    batch_arguments: Keys
    #: The limit reference point of the Majuro plot.
    limit: float

    def run(self, **batch_arguments: Any) -> Ensemble:
        """Fit the members, with further arguments of ``fit_many``."""
        arguments = batch_arguments | self.batch_arguments
        return self.design.run(**self.judging, **arguments)


def read_ensemble(
    document: Keys, jbinput: ModelInput, prior: AsemPrior | None, folder: Path
) -> EnsemblePlan:
    """Build the members from the model and its ASEM prior. Files are found from ``folder``."""
    section = checked_table(document["ensemble"], "ensemble", _ENSEMBLE_KEYS)
    with blamed_on("In [ensemble]"):
        seed = checks.integer("seed", section.get("seed", 123), at_least=0)
        n = section.get("n", None if "grid" in section else DEFAULT_MEMBERS)
        if n is not None and prior is None and jbinput.kind == "jabba":
            raise InputError(
                "Members drawn from the biology need a [biology] or [life_history] table. "
                "Add one, or give a grid and no n."
            )
        grid = _with_paths(_factors(section.get("grid")), folder)
        vary = partial(_member, document, folder)
        design = design_members(jbinput, None if n is None else prior, n, grid, seed, vary)
        require_one_end(design.inputs, document)
        design = design.with_others(_ss3_runs(section.get("ss3"), folder), seed)
        for name, run in design.finished.items():
            if not years_of(run) & set(jbinput.years):
                raise InputError(f"The run {name!r} has no year in common with the model.")
        judging = {"weights": _dotted(section.get("weights")), "screen": section.get("screen")}
        judging["peels"] = design.check_judging(**judging, peels=section.get("peels", 0))
        batch = picked(section, _BATCH)
        engine_name(batch.get("engine", "nuts"))
        Request(**{name: x for name, x in batch.items() if name != "engine"})
        design.require_memory(0, batch)
        limit = checks.number("limit", section.get("limit", LIMIT), above=0, below=1)
    return EnsemblePlan(design, judging | {"seed": seed}, batch, limit)


def _ss3_runs(paths: Keys | None, folder: Path) -> Keys | None:
    if paths is None:
        return None
    if not (isinstance(paths, Mapping) and all(isinstance(x, str) for x in paths.values())):
        raise InputError('ss3 must name each run\'s folder, as in ss3 = { SS3 = "runs/base" }.')
    return {name: read_ss3(folder / Path(path).expanduser()) for name, path in paths.items()}


def _factors(grid: Any) -> Any:
    """The grid, in which each key of a table has a name of its own, such as "data.catch"."""
    if not isinstance(grid, Mapping):
        return grid
    factors: Keys = {}
    for name, given in grid.items():
        has_levels = isinstance(given, Mapping) and all(
            isinstance(x, Mapping) for x in given.values()
        )
        factors |= (
            {name: {x: _dotted(given[x]) for x in given}} if has_levels else _dotted({name: given})
        )
    return factors


def _dotted(changes: Any) -> Any:
    if not isinstance(changes, Mapping):
        return changes
    flat: Keys = {}
    for name, keys in changes.items():
        is_table = name in MODEL_SECTIONS and isinstance(keys, Mapping)
        # JABBA-Select also has an argument named select.
        if is_table and (name != "select" or keys.keys() <= {"selex", "select"}):
            flat |= {f"{name}.{key}".removeprefix("build."): x for key, x in keys.items()}
        else:
            flat[name] = keys
    return flat


def _member(document: Keys, folder: Path, base: ModelInput, name: str, cell: Keys) -> ModelInput:
    """A cell of the grid. Its changes to the file make a scenario, which the rest then vary."""
    own: Keys = {}
    rest = {}
    for key, value in cell.items():
        table, dot, inner = key.partition(".")
        if dot and table in MODEL_SECTIONS:
            own.setdefault(table, {})[inner] = value
        elif key == "based_on" or ("model" in cell and not isinstance(value, Path)):
            own[key] = value
        else:
            rest[key] = value
    if own:
        tables = _scenario_tables(document, base.labels.scenario) | {name: own}
        base = _scenario(document, folder, name, tables)
    return scenario_input(base, name, rest) if rest or not own else base


def _with_paths(value: Any, folder: Path, key: str = "") -> Any:
    """The grid, with the files of its tables found from ``folder``."""
    if isinstance(value, Mapping):
        return {name: _with_paths(x, folder, name) for name, x in value.items()}
    if isinstance(value, list):
        return [_with_paths(x, folder, key) for x in value]
    return folder / Path(value).expanduser() if key in TABLES and isinstance(value, str) else value


# The whole file, and its scenarios.


#: The tables that define a model, which a scenario may change.
MODEL_SECTIONS = ("data", "build", "life_history", "select")
SECTIONS = (
    *(*MODEL_SECTIONS, "biology", "fit", "scenarios"),
    *("ensemble", "pool", "bridge", "report", *STEP_KEYS),
)
#: The keys of a scenario that take data away from the model that its other keys build.
_CUTS = ("drop_index", "last_year")

BUILD_KEYS = argument_names(build_jabba, without={*TABLES, "verbose"} - {"catch_cv"})
_JABBA_KEYS = (*BUILD_KEYS, "exposure")
# The command decides what is written and where.
FIT_KEYS = argument_names(
    fit_jabba, without={"jbinput", "verbose", "save_jabba", "save_csvs", "output_dir", "jagsdir"}
)


@dataclass(frozen=True)
class Assessment:
    """What a TOML file asks for."""

    input: ModelInput
    #: Arguments of ``fit_jabba``.
    fit_arguments: Keys
    #: The inputs of the further scenarios, by name.
    scenarios: dict[str, ModelInput]
    #: What follows the fits, by the name of its table.
    steps: dict[str, Step]
    #: The priors from life history, one for each cell of its grid, for the report.
    priors: list[AsemPrior]
    #: What was estimated from samples of fish.
    biology: Biology | None
    ensemble: EnsemblePlan | None
    pool: PoolPlan | None
    bridge: BridgePlan | None
    #: What ``[report]`` asks of the summary.
    style: Style

    @property
    def sources(self) -> list[str]:
        """What was taken from each file, and then what each scenario takes otherwise."""
        base = self.input.sources
        return [*base] + [
            f"Scenario {name!r}: {sentence}"
            for name, jbinput in self.scenarios.items()
            for sentence in jbinput.sources
            if sentence not in base
        ]


def read_assessment(
    path: PathLike, check: Callable[[Assessment], None] = lambda _: None, verbose: bool = False
) -> Assessment:
    """Read the file and the tables that it names, and build every scenario's input.

    A ``[biology]`` table has to be sampled for that. So the file, and the caller's own ``check``,
    are first tried with a stand-in for the biology. ``verbose`` says what each file gave.
    """
    document, folder = read_document(path), Path(path).parent
    checks.known_names(document, SECTIONS, f"table in {path}")
    if "biology" not in document:
        check(assessment := _assessment(document, folder, None))
    else:
        plan = read_biology(document, folder)
        with warnings.catch_warnings(action="ignore", category=JabbaWarning):
            check(_assessment(document, folder, plan.rehearse()))
        assessment = _assessment(document, folder, plan.run(verbose))
    if verbose:
        print(*assessment.sources, sep="\n", file=sys.stderr)
    return assessment


def _assessment(document: Keys, folder: Path, biology: Biology | None) -> Assessment:
    if biology is not None:
        document = document | {"life_history": biology.life_history}
    fit_arguments = checked_table(document.get("fit", {}), "fit", FIT_KEYS)
    base = _model_input(document, folder)
    _, *names = tables = _scenario_tables(document, base.labels.scenario)
    scenarios = {name: _scenario(document, folder, name, tables) for name in names}
    bridge = read_bridge(document, base, scenarios, folder)
    scenarios = {x: scenarios[x] for x in scenarios if x not in only_bridged(document)}
    pool = read_pool(document, {base.labels.scenario: base} | scenarios)
    steps = read_steps(document, {base.labels.scenario: base} | scenarios, pool)
    has_priors = "life_history" in document and base.kind == "jabba"
    priors = priors_from_section(document["life_history"], folder) if has_priors else []
    ensemble = None
    if "ensemble" in document:
        prior = prior_from_section(document["life_history"], folder) if has_priors else None
        ensemble = read_ensemble(document, base, prior, folder)
    style = _style(
        document.get("report", {}), {base.labels.scenario: base} | scenarios, steps, pool
    )
    return Assessment(
        base, fit_arguments, scenarios, steps, priors, biology, ensemble, pool, bridge, style
    )


def _style(
    table: Keys, inputs: Mapping[str, ModelInput], steps: Mapping[str, Step], pool: PoolPlan | None
) -> Style:
    """The ``[report]`` table, with its goal checked against the years that will be projected."""
    keys, step = (
        checked_table(table, "report", argument_names(checked_style)),
        steps.get("projection"),
    )
    projected = []
    for name, jbinput in inputs.items():
        if step and name in [*step.scenarios, *(pool.weights if pool else ())]:
            projected.append(check_forecast(jbinput, step.arguments))
        elif jbinput.model.has_projections:
            after = int(jbinput.years[-1]) + 1
            projected.append(range(after, after + int(jbinput.entries()["pyrs"])))
    with blamed_on("In [report]"):
        style = checked_style(**keys)
        style.check_goal(projected)
    return style


def _model_input(document: Keys, folder: Path) -> ModelInput:
    build = checked_table(document.get("build", {}), "build")
    return _builder(build.pop("model", "jabba")).build(document | {"build": build}, folder)


def _jabba_input(document: Keys, folder: Path) -> ModelInput:
    if "select" in document:
        return select_input(document, folder)
    arguments = checked_table(document.get("build", {}), "build", _JABBA_KEYS)
    exposure = _exposure(arguments.pop("exposure", None))
    tables = read_data(document.get("data", {}), folder)
    for name in tables.keys() & arguments.keys():
        raise InputError(f"{name} is in both [data] and [build]. Keep one.")
    if "life_history" in document:
        for name in arguments.keys() & {"r_prior", "r_dist", "BmsyK"}:
            raise InputError(f"[life_history] takes the place of {name} in [build]. Keep one.")
        arguments["r_prior"] = prior_from_section(document["life_history"], folder)
    jbinput = build_jabba(**tables, **arguments, verbose=False)
    return replace(jbinput, settings=exposure | jbinput.settings)


def _exposure(given: object) -> dict[str, float]:
    """What the checks on the choice of model need, in a file that has no life history."""
    if given is None:
        return {}
    if len(values := checks.sequence(given)) != len(EXPOSURE_KEYS):
        raise InputError(
            "exposure in [build] must be three numbers: the ages at 50% selection and at 50% "
            f"maturity, and the share of spawners that have outgrown the gear. It is {given!r}."
        )
    return {
        key: checks.number(f"{key} in exposure", x, at_least=0, at_most=most)
        for key, x, most in zip(EXPOSURE_KEYS, values, (None, None, 1), strict=True)
    }


def _spict_input(document: Keys, folder: Path) -> ModelInput:
    """From the tables of ``[data]``, from a list in R's file, or from the list in ``[build]``."""
    if "select" in document:
        raise InputError('[select] is for JABBA-Select. Leave it out, or model = "spict".')
    data, settings = checked_table(document.get("data", {}), "data"), document["build"]
    checks.known_names(settings, _BUILDERS["spict"].keys, "key in [build]")
    source = data.get("catch", data.get("file"))
    if isinstance(source, str) and Path(source).suffix.casefold() in R_FILES and len(data) == 1:
        return build_spict(folder / Path(source).expanduser(), **settings)
    return build_spict(
        **read_data(data, folder, _BUILDERS["spict"].tables) if data else {}, **settings
    )


class _Builder(NamedTuple):
    """How the file describes one kind of model."""

    #: Those of ``[build]``, and the tables of ``[data]``.
    keys: Collection[str]
    tables: Collection[str]
    build: Callable[[Keys, Path], ModelInput]
    #: The keys of ``[life_history]``, if it takes only some.
    life: Collection[str] = ()


#: By the key ``model``.
_BUILDERS = {
    "jabba": _Builder(_JABBA_KEYS, TABLES, _jabba_input),
    "aspm": _Builder(ASPM_KEYS, ("catch", "cpue", "se"), aspm_input, ASPM_LIFE_KEYS),
    "spict": _Builder(
        ("index_timing", "name", *SPICT_KEYS), ("catch", "cpue", "se", "effort"), _spict_input
    ),
}


def _builder(model: object) -> _Builder:
    return _BUILDERS[checks.choice("model", model, _BUILDERS)]


def _for_model(document: Keys, model: str, scenario: str) -> Keys:
    """The file without the keys that only another model takes. A warning names them."""
    builder, build = _builder(model), document.get("build", {})
    # proc_rho belongs to biomass in one model and to recruitment in another.
    unlike = {"proc_rho"} | (set() if build.get("add_catch_CV", True) else {"catch_cv"})
    known: dict[str, Collection[str]] = {"build": {*builder.keys, "model"} - unlike, "select": ()}
    known["data"] = data_keys(builder.tables)
    known |= {"life_history": builder.life} if builder.life else {}
    kept = {x: picked(document[x], keys) for x, keys in known.items() if x in document}
    if dropped := [f"{x}.{key}" for x in kept for key in document[x] if key not in kept[x]]:
        warn(
            f'Scenario {scenario!r}: model = "{model}" does not take '
            f"{', '.join(dropped)}. They are left out."
        )
    return {name: x for name, x in (document | kept).items() if name != "select"}


def _scenario_tables(document: Keys, base: str) -> dict[str, Keys]:
    """Each scenario's changes by its name. That of ``[build]`` comes first, and has none."""
    tables: dict[str, Keys] = {base: {}}
    for name, table in checked_table(document.get("scenarios", {}), "scenarios").items():
        tables[name] = checked_table(table, f"scenarios.{name}")
        if name == base or "scenario" in table:
            raise InputError(
                f"[scenarios.{name}] is named by its heading, which must differ from the scenario "
                "of [build]. That one is always fitted."
            )
    return tables


def _scenario(document: Keys, folder: Path, name: str, tables: Mapping[str, Keys]) -> ModelInput:
    """A scenario's input: the file, with the changes of those that it is based on and its own."""
    changes = lineage(name, tables)
    with blamed_on(f"Scenario {name!r}"):
        for each in changes:
            keys = {key: x for key, x in each.items() if key not in _CUTS}
            document = _changed(document, keys | {"scenario": name})
        jbinput = _model_input(document, folder)
    cuts = picked(combined(changes), _CUTS)
    return scenario_input(jbinput, name, cuts) if any(x != [] for x in cuts.values()) else jbinput


def _changed(document: Keys, changes: Keys) -> Keys:
    """The file with a scenario's changes: sub-tables go to their tables, other keys to [build]."""
    tables = {name: checked_table(changes[name], name) for name in changes.keys() & MODEL_SECTIONS}
    own = {key: value for key, value in changes.items() if key not in tables}
    tables["build"] = tables.get("build", {}) | own
    model = document.get("build", {}).get("model", "jabba")
    if tables["build"].get("model", model) != model:
        document = _for_model(document, tables["build"]["model"], own["scenario"])
    changed = document | {name: document.get(name, {}) | keys for name, keys in tables.items()}
    for name in unset_dists(tables["build"]).keys() - tables["build"].keys():
        changed["build"].pop(name, None)
    if "r_prior" in own and "life_history" not in tables:
        changed.pop("life_history", None)
    return changed
