"""A TOML file with a ``[select]`` table, which makes its model JABBA-Select."""

from pathlib import Path

from pyjabba.config.data import read_data
from pyjabba.config.document import Keys, argument_names, checked_table
from pyjabba.config.life import SECTION, life_from_section, uncertainty_from_section
from pyjabba.errors import InputError
from pyjabba.select.build import SelectInput, build_jabba_select, refuse_options_of_jabba

_TABLES = ("catch", "cpue", "se")
_SELECT_KEYS = ("selex", "select")
_FROM_LIFE_HISTORY = ("life", "cv", "dist", "draws", "n", "seed")

BUILD_KEYS = argument_names(
    build_jabba_select, without={*_TABLES, *_SELECT_KEYS, *_FROM_LIFE_HISTORY, "verbose"}
)

#: Keys of [life_history] that only JABBA's r prior uses, and what to do in their place.
_UNUSED = {
    "selectivity": "Give the selectivities as selex in [select].",
    "biomass": "Its biomass is always spawning biomass, so remove that key.",
    "grid": "Give h and amax one value each.",
}


def select_input(document: Keys, folder: Path) -> SelectInput:
    """The model's input. Files are found from ``folder``."""
    if SECTION not in document:
        raise InputError(f"JABBA-Select needs a [{SECTION}] table beside [select].")
    refuse_options_of_jabba(checked_table(document.get("build", {}), "build"))
    life = life_from_section(document[SECTION])
    for key in _UNUSED.keys() & document[SECTION].keys():
        raise InputError(f"JABBA-Select does not use {key} in [{SECTION}]. {_UNUSED[key]}")
    selection: Keys = {
        key: folder / Path(value).expanduser() if isinstance(value, str) else value
        for key, value in checked_table(document["select"], "select", _SELECT_KEYS).items()
    }
    return build_jabba_select(
        **read_data(document.get("data", {}), folder, _TABLES),
        life=life,
        **uncertainty_from_section(document[SECTION], folder),
        **selection,
        **checked_table(document.get("build", {}), "build", BUILD_KEYS),
        verbose=False,
    )
