"""Writing a converted run as CSV tables and an ``assessment.toml`` that can be run and edited."""

import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from pyjabba import checks
from pyjabba.files import PathLike, write_csv, write_text
from pyjabba.staging import staged

_WIDTH = 100

#: The keys and values of one table of the TOML file.
Section = Mapping[str, object]


def data_section(tables: Mapping[str, pd.DataFrame]) -> Section:
    """The ``[data]`` table. Naming the columns keeps a fleet from being taken for a total or CV."""
    columns = {f"{name}_columns": list(table.columns[1:]) for name, table in tables.items()}
    return {**{name: f"{name}.csv" for name in tables}, **columns}


def life_sections(arguments: Section, **parts: Section) -> dict[str, Section]:
    """The ``[life_history]`` table, and those inside it."""
    inner = {f"life_history.{name}": part for name, part in parts.items()}
    return {"life_history": arguments, **inner}


def write_assessment(
    folder: PathLike,
    run_name: str,
    tables: Mapping[str, pd.DataFrame],
    sections: Mapping[str, Section],
    remarks: Iterable[str],
    force: bool,
) -> Path:
    """Write each table as NAME.csv, and then the TOML file, whose path is returned."""
    text = _toml_text([f"Made from the Stock Synthesis run {run_name}.", *remarks], sections)
    with staged(folder, force=checks.flag("force", force)) as new:
        for name, table in tables.items():
            write_csv(table, new / f"{name}.csv", index=False)
        write_text(text, new / "assessment.toml")
    return Path(folder, "assessment.toml")


def _toml_text(remarks: Iterable[str], sections: Mapping[str, Section]) -> str:
    """TOML with the remarks as opening comments, and vectors wrapped rather than one a line."""
    lines = []
    for remark in remarks:
        printable = "".join(letter if letter.isprintable() else " " for letter in remark)
        lines += textwrap.wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent="#   ")
    for name, keys in sections.items():
        lines += ["", f"[{name}]", *(_entry(key, value) for key, value in keys.items())]
    return "\n".join([*lines, ""])


def _entry(key: str, value: object) -> str:
    values = np.asarray(value)
    if values.ndim == 0 or values.dtype.kind == "U":
        return tomli_w.dumps({key: values.tolist()}).rstrip("\n")
    if values.ndim == 1:
        return _wrapped(f"{key} = ", values)
    return "\n".join(
        [f"{key} = [  # female, male", *(f"{_wrapped('  ', x)}," for x in values), "]"]
    )


def _wrapped(start: str, vector: Iterable[float]) -> str:
    numbers = ", ".join(f"{x:.6g}" for x in vector)  # the digits that Stock Synthesis prints
    return textwrap.fill(
        f"{start}[{numbers}]", _WIDTH - 1, subsequent_indent="   ", break_on_hyphens=False
    )
