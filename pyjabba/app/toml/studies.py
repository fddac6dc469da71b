"""The TOML files of simulation tests and of closed-loop tests."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pyjabba.analysis import CONVERGED, RULE_KEYS, HarvestRule, checked_shares, pool_runs
from pyjabba.app.toml.assessment import BUILD_KEYS, Assessment, read_assessment
from pyjabba.app.toml.document import (
    Keys,
    argument_names,
    checked_table,
    picked,
    read_data,
    read_document,
)
from pyjabba.app.toml.life import SECTION as LIFE
from pyjabba.app.toml.life import (
    life_from_section,
    prior_from_section,
    uncertainty_from_section,
)
from pyjabba.base import InputError, JabbaWarning, PathLike, blamed_on, checks, quoted
from pyjabba.bridges import read_ss3
from pyjabba.contract import ModelInput
from pyjabba.results import AnyExecutor, JabbaFit, fit_jabba, fit_many, load_fit
from pyjabba.studies import (
    MODELS,
    PROCEDURE_KEYS,
    TABLES,
    CatchLimit,
    IndexRule,
    InputPool,
    MseResult,
    OneTruth,
    OperatingModel,
    Period,
    Procedure,
    Rule,
    Tuning,
    apply_procedure,
    builder_of,
    checked_goal,
    checked_period,
    load_mse,
    run_mse,
    simulation_test,
    tune,
)

# Simulation tests.


_SIMULATION_TABLES = (LIFE, "operating_model", "estimators", "simulation")

_OPERATING_KEYS = [name for name in OperatingModel.__dataclass_fields__ if name != "life"]
# The command decides what is written and where.
_SIMULATION_KEYS = argument_names(
    simulation_test, without={"operating_model", "estimators", "output_dir", "executor", "verbose"}
)


def read_simulation(path: PathLike) -> Keys:
    """The arguments of ``simulation_test`` that the file describes."""
    document, folder = read_document(path), Path(path).parent
    checks.known_names(document, _SIMULATION_TABLES, f"table in {path}")
    for name in _SIMULATION_TABLES[:3]:
        if not isinstance(document.get(name), Mapping):
            raise InputError(f"{path} has no [{name}] table, which a simulation test needs.")
    biology = document[LIFE]
    return checked_table(document.get("simulation", {}), "simulation", _SIMULATION_KEYS) | {
        "operating_model": operating_model(biology, document["operating_model"]),
        "estimators": {
            name: _estimator(f"estimators.{name}", table, biology, folder)
            for name, table in document["estimators"].items()
        },
    }


def operating_model(biology: Keys, table: Keys) -> OperatingModel:
    """The operating model that the tables [life_history] and [operating_model] describe."""
    truth: Keys = {"life": life_from_section(biology), "selectivity": biology.get("selectivity")}
    return OperatingModel(**truth | checked_table(table, "operating_model", _OPERATING_KEYS))


def _estimator(place: str, table: Any, biology: Keys, folder: Path) -> Keys:
    """An estimator's arguments. It has the true life history, but for its own ``life_history``."""
    model = table.get("model", "jabba") if isinstance(table, Mapping) else "jabba"
    function = MODELS[checks.choice(f"model in [{place}]", model, MODELS)]
    keys = argument_names(function, without={*TABLES, "life", "verbose"})
    arguments = checked_table(table, place, ["model", "split_at", LIFE, *keys])
    own = arguments.pop(LIFE, {})
    if not isinstance(own, Mapping):
        raise InputError(f"{LIFE} in [{place}] must be a table, such as {{ h = 0.7 }}.")
    if model == "jabba" and "r_prior" in arguments:
        if own:
            raise InputError(f"[{place}] has both r_prior and {LIFE}. Keep one.")
        return arguments
    try:
        return _from_biology(model, {**biology, **own}, folder) | arguments
    except InputError as error:
        raise InputError(f"The life history of [{place}] cannot be used. {error}") from error


def _from_biology(model: str, section: Keys, folder: Path) -> Keys:
    if model == "jabba":
        return {"r_prior": prior_from_section(section, folder)}
    life, selectivity = life_from_section(section), section.get("selectivity")
    if model == "aspm":
        return {"life": life, "selectivity": selectivity}
    selex = None if selectivity is None else {"fishery": selectivity}
    return {"life": life, "selex": selex} | uncertainty_from_section(section, folder)


# Closed-loop tests.


#: Where ``pyjabba mse`` saves its test, in its folder of results.
TEST = "test.nc"

_MSE_TABLES = ("truth", "procedures", "trials", "mse", "advise", "data")
_ONLY = "the stock"
_SOURCES = ("fit", "assessment", "ss3", "operating_model")
_RULES = {"catch": ("catch",), "index": tuple(IndexRule.__dataclass_fields__), "model": RULE_KEYS}
_TUNE_KEYS = ("control", "between", "goal", "period")
# The command decides what is written and where.
_OWN_TABLES = {"truth", "procedures", "weights", "trials", "output_dir", "executor", "verbose"}
_MSE_KEYS = [*argument_names(run_mse, without=_OWN_TABLES), "periods"]
_REAL_TABLES = ("catch", "cpue", "se")
_APPLY_KEYS = argument_names(apply_procedure, without={"procedure", *_REAL_TABLES})
_ADVISE_KEYS = ["procedure", "test", *_APPLY_KEYS]


@dataclass(frozen=True, eq=False)
class MsePlan:
    """What the file asks for. An assessment among the truths is not fitted yet."""

    truth: Mapping[str, OneTruth | Assessment]
    procedures: Mapping[str, Procedure]
    #: The arguments of ``tune``, for the procedures that have them.
    tuning: Mapping[str, Keys]
    arguments: Keys
    periods: list[Period] | None
    #: Each procedure's table, as the file has it.
    definitions: Mapping[str, Keys]

    def run(
        self, folder: Path, executor: AnyExecutor, verbose: bool, changes: Keys
    ) -> tuple[MseResult, dict[str, Tuning]]:
        """Tune, and then test all procedures together. ``folder`` keeps what is finished."""
        batch: Keys = {"output_dir": folder, "executor": executor, "verbose": verbose}
        truth = {name: _fitted(x, batch) for name, x in self.truth.items()}
        arguments = self.arguments | changes | batch
        self._rehearse(truth)
        tunings = {}
        for name, search in self.tuning.items():
            with blamed_on(f"In [procedures.{name}.tune]"):
                plain: Keys = arguments | {"trials": None}
                tunings[name] = tune(truth, self.procedures[name], **search, **plain)
        procedures = {**self.procedures, **{name: x.procedure for name, x in tunings.items()}}
        result = run_mse(truth, procedures, **arguments)
        return replace(result, definitions=self.definitions), tunings

    def _rehearse(self, truth: Mapping[str, OneTruth]) -> None:
        """Run one replicate, so that a mistake is refused before the long wait."""
        brief: Keys = self.arguments | {"n": 1, "cores": 1, "verbose": False}
        with warnings.catch_warnings(action="ignore", category=JabbaWarning):
            years = run_mse(truth, self.procedures, **brief).years
        for period in [*(self.periods or ()), *(x.get("period") for x in self.tuning.values())]:
            checked_period(period, years)


def _fitted(truth: OneTruth | Assessment, batch: Keys) -> OneTruth:
    if not isinstance(truth, Assessment):
        return truth
    if truth.pool is not None:
        inputs = {truth.input.labels.scenario: truth.input} | truth.scenarios
        fits = fit_many(picked(inputs, truth.pool.weights), **truth.fit_arguments, **batch)
        unscreened = dict.fromkeys(CONVERGED, False)
        return pool_runs(dict(fits), weights=truth.pool.weights, screen=unscreened)
    if truth.ensemble is not None:
        return truth.ensemble.run(**batch)
    return fit_jabba(truth.input, **truth.fit_arguments, verbose=batch["verbose"])


def read_mse(path: PathLike) -> MsePlan:
    """Read the file, and those that it names."""
    document, folder = read_document(path), Path(path).parent
    checks.known_names(document, _MSE_TABLES, f"table in {path}")
    for name in (name for name in _MSE_TABLES[:2] if not document.get(name)):
        raise InputError(f"{path} has no [{name}] table, which a closed-loop test needs.")
    checked_table(document.get("advise", {}), "advise", _ADVISE_KEYS)
    truths = _truth_tables(document["truth"])
    arguments = checked_table(document.get("mse", {}), "mse", _MSE_KEYS)
    arguments["weights"] = [table.get("weight", 1) for table in truths.values()]
    arguments["trials"] = _tables(document.get("trials", {}), "trials")
    plan = mse_plan({}, document["procedures"], arguments, folder)
    return replace(plan, truth={name: _truth(name, x, folder) for name, x in truths.items()})


def mse_plan(
    truth: Mapping[str, OneTruth], section: Keys, arguments: Keys, folder: Path
) -> MsePlan:
    """The plan for the procedures of a [procedures] table, and the arguments of [mse]."""
    tables, periods = _tables(section, "procedures"), arguments.pop("periods", None)
    procedures = {name: read_procedure(name, x, folder) for name, x in tables.items()}
    return MsePlan(
        truth=truth,
        definitions=tables,
        procedures=procedures,
        tuning={
            name: _tuning(name, x["tune"], procedures[name])
            for name, x in tables.items()
            if "tune" in x
        },
        arguments=arguments,
        periods=None if periods is None else checks.sequence(periods),
    )


def _tables(section: Keys, name: str) -> dict[str, Keys]:
    return {
        key: checked_table(x, f"{name}.{key}") for key, x in checked_table(section, name).items()
    }


def _truth_tables(section: Keys) -> dict[str, Keys]:
    """The truths' tables by name. One may stand in [truth] itself, several in [truth.NAME]."""
    table = checked_table(section, "truth")
    several = all(isinstance(x, Mapping) for x in table.values()) and LIFE not in table
    return _tables(table, "truth") if several else {_ONLY: table}


def _truth(name: str, table: Keys, folder: Path) -> OneTruth | Assessment:
    place = "truth" if name == _ONLY else f"truth.{name}"
    checked_table(table, place, [*_SOURCES, LIFE, "weight"])
    kinds = [kind for kind in _SOURCES if kind in table]
    with blamed_on(f"In [{place}]"):
        if len(kinds) != 1 or (LIFE in table) != (kinds == ["operating_model"]):
            raise InputError(
                f"Give one of fit, assessment and ss3; or the tables operating_model and {LIFE}."
            )
        if LIFE in table:
            return operating_model(checked_table(table[LIFE], LIFE), table["operating_model"])
        path = folder / str(table[kinds[0]])
        if "assessment" in table:
            return read_assessment(path)
        return load_fit(path) if "fit" in table else read_ss3(path)


def read_procedure(name: str, table: Keys, folder: Path) -> Procedure:
    """The procedure of a [procedures.NAME] table, before any tuning."""
    place = f"procedures.{name}"
    kind = checks.choice(f"rule in [{place}]", table.get("rule"), _RULES)
    checked_table(table, place, [*PROCEDURE_KEYS, *_RULES[kind], "tune"])
    own = picked(table, _RULES[kind])
    rest = {key: x for key, x in table.items() if key not in (*own, "rule", "tune")}
    with blamed_on(f"In [{place}]"):
        if isinstance(rest.get("estimator"), Mapping):
            rest["estimator"] = _procedure_estimator(
                f"{place}.estimator", rest["estimator"], folder
            )
        if isinstance(rest.get("fallback"), Mapping):
            rest["fallback"] = IndexRule(**rest["fallback"])
        return Procedure(_rule(kind, own), **rest)


def _rule(kind: str, keys: Keys) -> Rule:
    if kind == "catch":
        return checks.number("catch", keys.get("catch"), at_least=0)
    return IndexRule(**keys) if kind == "index" else HarvestRule(**keys)


def _procedure_estimator(place: str, table: Keys, folder: Path) -> ModelInput | InputPool | Keys:
    """The model of a saved fit, scenarios of an assessment, or the arguments of a builder."""
    if "fit" in table:
        return load_fit(folder / str(checked_table(table, place, ["fit"])["fit"])).input
    if "assessment" in table:
        checked_table(table, place, ["assessment", "weights"])
        assessment = read_assessment(folder / str(table["assessment"]))
        inputs = {assessment.input.labels.scenario: assessment.input} | assessment.scenarios
        weights = checked_table(table.get("weights", {next(iter(inputs)): 1}), f"{place}.weights")
        checks.known_names(weights, inputs, "scenario in weights")
        shares = checked_shares(weights, weights, True).loc[lambda x: x > 0]
        return InputPool(tuple(inputs[name] for name in shares.index), tuple(shares))
    model = table.get("model", "jabba")
    builder_of(model)  # Another model's builder checks its own keys.
    keys = ["model", *BUILD_KEYS, LIFE] if model == "jabba" else None
    arguments = checked_table(table, place, keys)
    if LIFE in arguments:
        if "r_prior" in arguments:
            raise InputError(f"The estimator has both r_prior and {LIFE}. Keep one.")
        return _from_biology(model, checked_table(arguments.pop(LIFE), LIFE), folder) | arguments
    return arguments


def _tuning(name: str, table: Keys, procedure: Procedure) -> Keys:
    place = f"procedures.{name}.tune"
    search = checked_table(table, place, _TUNE_KEYS)
    with blamed_on(f"In [{place}]"):
        checked_goal(search.get("goal"))
        for value in checks.interval("between", search.get("between")):
            procedure.with_control(search.get("control", ""), value)
    return search


# An adopted procedure.


@dataclass(frozen=True, eq=False)
class AdvicePlan:
    """A procedure, the real data, and the saved test of the procedure if there is one."""

    name: str
    procedure: Procedure
    test: MseResult | None
    tables: Keys
    arguments: Keys

    def limit(self) -> CatchLimit:
        """Apply the procedure, as it was tested."""
        with blamed_on("In [advise]"):
            if self.test is None:
                return self.procedure.apply(**self.tables, **self.arguments)
            return self.test.apply(self.name, **self.tables, **self.arguments)


def read_advice(path: PathLike) -> AdvicePlan:
    """Read the tables [advise] and [data] of a procedure's file, and the test that goes with it."""
    document, path = read_document(path), Path(path)
    checks.known_names(document, _MSE_TABLES, f"table in {path}")
    keys = checked_table(document.get("advise", {}), "advise", _ADVISE_KEYS)
    tables = read_data(document.get("data", {}), path.parent, _REAL_TABLES, needs_catch=False)
    if not tables:
        raise InputError(f'{path} needs a [data] table, with files such as catch = "catch.csv".')
    saved = path.parent / str(keys.get("test", f"{path.stem}_results/{TEST}"))
    test = load_mse(saved) if "test" in keys or saved.exists() else None
    written = _tables(document.get("procedures", {}), "procedures")
    names = list(written or (test.procedures if test else ()))
    if not names or ("procedure" not in keys and len(names) > 1):
        raise InputError(
            f"{path} must say which procedure to apply. Describe it in [procedures.NAME], and "
            'among several, name it with procedure = "NAME" in [advise].'
        )
    name = checks.choice("procedure in [advise]", keys.get("procedure", names[0]), names)
    if test is None:
        procedure = _untested(name, written[name], document, path)
    elif written and test.definitions.get(name) != written[name]:
        raise InputError(
            f"[procedures.{name}] is not what was tested in {saved}. Undo the change, or test it "
            f"with: pyjabba mse {quoted(path)} --force"
        )
    else:
        procedure = test.procedures[name]
    return AdvicePlan(name, procedure, test, tables, picked(keys, _APPLY_KEYS))


def _untested(name: str, table: Keys, document: Keys, path: Path) -> Procedure:
    """A procedure from its table alone. By default, it fits the model of a lone true stock."""
    if "tune" in table:
        raise InputError(
            f"[procedures.{name}] has yet to be tuned. Run: pyjabba mse {quoted(path)}. If that "
            f'was done, name the file in [advise], as in test = "results/{TEST}".'
        )
    procedure = read_procedure(name, table, path.parent)
    if not isinstance(procedure.rule, HarvestRule) or procedure.estimator is not None:
        return procedure
    truths = _truth_tables(document["truth"]) if document.get("truth") else {}
    if len(truths) == 1:
        truth = _truth(*truths.popitem(), path.parent)
        single = isinstance(truth, Assessment) and not (truth.ensemble or truth.pool)
        if isinstance(truth, JabbaFit | Assessment) and (single or isinstance(truth, JabbaFit)):
            return replace(procedure, estimator=truth.input)
    raise InputError(f'[procedures.{name}] needs an estimator, such as {{ fit = "fit.nc" }}.')
