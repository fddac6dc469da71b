"""Writing a converted run as CSV tables and an ``assessment.toml`` that can be run and edited."""

import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from pyjabba.config.life import SECTION
from pyjabba.files import atomic_path, refuse_overwrite, write_csv

if TYPE_CHECKING:
    from pyjabba.ss3.convert import SS3Conversion

_WIDTH = 100


def write_assessment(conversion: "SS3Conversion", folder: Path, force: bool) -> Path:
    """Write the tables, then the TOML file, whose path is returned."""
    named = {name: getattr(conversion, name) for name in ("catch", "cpue", "se")}
    files = {name: f"{name}.csv" for name, table in named.items() if table is not None}
    path = folder / "assessment.toml"
    refuse_overwrite([path, *(folder / file for file in files.values())], force)
    sections: dict[str, Any] = {
        "data": files,
        "build": {"assessment": conversion.name, "psi_prior": conversion.psi_prior},
        "fit": {"seed": 123},
    }
    remarks = [f"Made from the Stock Synthesis run {conversion.name}.", *conversion.remarks()]
    text = toml_text(remarks, sections | _life_sections(conversion))
    for name, file in files.items():
        write_csv(named[name], folder / file, index=False)
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
    return path


def _life_sections(conversion: "SS3Conversion") -> dict[str, Any]:
    if conversion.prior is None:
        return {}
    life, selectivity = conversion.prior.life, conversion.prior.selectivity
    arguments = {**life.arguments(), **conversion.drawing}
    return {
        SECTION: {name: value for name, value in arguments.items() if name != "cv"},
        f"{SECTION}.cv": arguments["cv"],
        f"{SECTION}.selectivity": {"at_age": selectivity.at_age},
    }


def toml_text(remarks: Iterable[str], sections: Mapping[str, Mapping[str, Any]]) -> str:
    """TOML with the remarks as opening comments, and vectors wrapped rather than one a line."""
    lines = []
    for remark in remarks:
        printable = "".join(letter if letter.isprintable() else " " for letter in remark)
        lines += textwrap.wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent="#   ")
    for name, keys in sections.items():
        lines += ["", f"[{name}]", *(_entry(key, value) for key, value in keys.items())]
    return "\n".join([*lines, ""])


def _entry(key: str, value: Any) -> str:
    if np.ndim(value) == 0:
        return tomli_w.dumps({key: np.asarray(value).item()}).rstrip("\n")
    if np.ndim(value) == 1:
        return _wrapped(f"{key} = ", value)
    return "\n".join([f"{key} = [  # female, male", *(f"{_wrapped('  ', x)}," for x in value), "]"])


def _wrapped(start: str, vector: Iterable[float]) -> str:
    numbers = ", ".join(f"{x:.6g}" for x in vector)  # the digits that Stock Synthesis prints
    return textwrap.fill(
        f"{start}[{numbers}]", _WIDTH - 1, subsequent_indent="   ", break_on_hyphens=False
    )
