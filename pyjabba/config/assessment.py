"""An assessment's TOML file. All of it is checked here, before anything is sampled."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyjabba import checks
from pyjabba.config.data import TABLES, read_data
from pyjabba.config.document import argument_names, checked_table, read_document
from pyjabba.config.life import prior_from_section
from pyjabba.errors import InputError
from pyjabba.files import PathLike
from pyjabba.fitting import fit_jabba
from pyjabba.model.base import ModelInput
from pyjabba.model.build import build_jabba

SECTIONS = ("data", "build", "fit", "life_history", "select")

BUILD_KEYS = argument_names(build_jabba, without={*TABLES, "verbose"} - {"catch_cv"})
# The command decides what is written and where.
FIT_KEYS = argument_names(
    fit_jabba, without={"jbinput", "verbose", "save_jabba", "save_csvs", "output_dir", "jagsdir"}
)


@dataclass(frozen=True)
class Assessment:
    """What a TOML file asks for."""

    input: ModelInput
    #: Arguments of ``fit_jabba``.
    fit_arguments: dict[str, Any]


def read_assessment(path: PathLike) -> Assessment:
    """Read the file and the tables that it names, and build the model's input."""
    document, folder = read_document(path), Path(path).parent
    checks.known_names(document, SECTIONS, f"table in {path}")
    fit_arguments = checked_table(document.get("fit", {}), "fit", FIT_KEYS)
    return Assessment(_model_input(document, folder), fit_arguments)


def _model_input(document: dict[str, Any], folder: Path) -> ModelInput:
    if "select" in document:
        from pyjabba.config.select import select_input

        return select_input(document, folder)
    arguments = checked_table(document.get("build", {}), "build", BUILD_KEYS)
    tables = read_data(document.get("data", {}), folder)
    for name in tables.keys() & arguments.keys():
        raise InputError(f"{name} is in both [data] and [build]. Keep one.")
    if "life_history" in document:
        for name in arguments.keys() & {"r_prior", "r_dist", "BmsyK"}:
            raise InputError(f"[life_history] takes the place of {name} in [build]. Keep one.")
        arguments["r_prior"] = prior_from_section(document["life_history"], folder)
    return build_jabba(**tables, **arguments, verbose=False)
