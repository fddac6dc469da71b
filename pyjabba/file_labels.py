"""The part of a file's name that says whose it is: ASSESSMENT_SCENARIO, as R JABBA writes it."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pyjabba.files import PathLike, safe_name, writing_to


class FileLabel(str):
    """Names joined by "_". It remembers them, since ("a_b", "c") reads the same as ("a", "b_c")."""

    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Sequence[str]) -> Self:
        label = cls("_".join(map(safe_name, names)))
        label.names = tuple(names)
        return label


def claimed(label: str, folder: PathLike) -> str:
    """The label to use in a folder.

    The first pair of names to use a label there keeps it, and any other pair gains a digest.
    Only a label that can be read in two ways leaves a record, as a hidden file.
    """
    if not isinstance(label, FileLabel) or len(label.names) < 2 or label.count("_") < 2:
        return label
    owner = hashlib.sha256(repr(label.names).encode(errors="replace")).hexdigest()[:6]
    record = Path(folder, f".{label}.owner")
    with writing_to(f"to {folder}"):
        record.parent.mkdir(parents=True, exist_ok=True)
        try:
            with record.open("x") as file:
                file.write(owner)
        except FileExistsError:
            if record.read_text(errors="replace") not in (owner, ""):
                return f"{label}-{owner}"
    return label
