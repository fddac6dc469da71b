"""A simulation test's TOML file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyjabba import checks
from pyjabba.config.document import Keys, argument_names, checked_table, read_document
from pyjabba.config.life import (
    SECTION,
    life_from_section,
    prior_from_section,
    uncertainty_from_section,
)
from pyjabba.errors import InputError
from pyjabba.files import PathLike
from pyjabba.simulation.estimators import MODELS, TABLES
from pyjabba.simulation.operating import OperatingModel
from pyjabba.simulation.testing import simulation_test

SECTIONS = (SECTION, "operating_model", "estimators", "simulation")

_OPERATING_KEYS = [name for name in OperatingModel.__dataclass_fields__ if name != "life"]
# The command decides what is written and where.
_SIMULATION_KEYS = argument_names(
    simulation_test, without={"operating_model", "estimators", "output_dir", "executor", "verbose"}
)


def read_simulation(path: PathLike) -> Keys:
    """The arguments of ``simulation_test`` that the file describes."""
    document, folder = read_document(path), Path(path).parent
    checks.known_names(document, SECTIONS, f"table in {path}")
    for name in SECTIONS[:3]:
        if not isinstance(document.get(name), Mapping):
            raise InputError(f"{path} has no [{name}] table, which a simulation test needs.")
    biology = document[SECTION]
    return checked_table(document.get("simulation", {}), "simulation", _SIMULATION_KEYS) | {
        "operating_model": operating_model(biology, document["operating_model"]),
        "estimators": {
            name: _estimator(f"estimators.{name}", table, biology, folder)
            for name, table in document["estimators"].items()
        },
    }


def operating_model(biology: Keys, table: object) -> OperatingModel:
    """From the tables [life_history] and [operating_model]."""
    truth: Keys = {"life": life_from_section(biology), "selectivity": biology.get("selectivity")}
    return OperatingModel(**truth | checked_table(table, "operating_model", _OPERATING_KEYS))


def _estimator(place: str, table: Any, biology: Keys, folder: Path) -> Keys:
    """An estimator assumes the true life history, but for the keys of its own ``life_history``."""
    model = table.get("model", "jabba") if isinstance(table, Mapping) else "jabba"
    function = MODELS[checks.choice(f"model in [{place}]", model, MODELS)]
    keys = argument_names(function, without={*TABLES, "life", "verbose"})
    arguments = checked_table(table, place, ["model", "split_at", SECTION, *keys])
    own = arguments.pop(SECTION, {})
    if not isinstance(own, Mapping):
        raise InputError(f"{SECTION} in [{place}] must be a table, such as {{ h = 0.7 }}.")
    if model == "jabba" and "r_prior" in arguments:
        if own:
            raise InputError(f"[{place}] has both r_prior and {SECTION}. Keep one.")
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
