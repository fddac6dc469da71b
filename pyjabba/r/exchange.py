"""``read_r``, ``write_r`` and ``to_rpy2``: JABBA's objects to and from R."""

import os
from pathlib import Path
from typing import Any

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.files import PathLike, atomic_path
from pyjabba.r.elements import translated_errors
from pyjabba.r.objects import from_r, is_workspace, to_r
from r_compat.rfiles import SUFFIXES, load_r_object, save_r_file
from r_compat.session.live import from_live, is_live, to_live


@checks.suggests_arguments
def read_r(path: object, name: str | None = None) -> Any:
    """Read an input, fit, hindcast or forecast that R JABBA made, in this or an older release.

    Reading a file needs no R, and runs none of the code that the file may hold.

    Args:
        path: An ``.rds`` or ``.rdata`` file, or a live rpy2 object.
        name: Which object to take from a workspace or a named list that holds several.

    Returns:
        What ``build_jabba``, ``fit_jabba``, ``hindcast_jabba`` or ``fw_jabba`` would return.

    Raises:
        InputError: If the file is damaged, over 1 GB when unpacked, or holds no such object.
    """
    with translated_errors():
        if is_live(path):
            return from_r(from_live(path), "the R object", name)
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"read_r needs a path or an rpy2 object, not a {type(path).__name__}.")
        source = load_r_object(path, only=name)
        if name is not None and name not in source.strings("names") and is_workspace(source):
            source = load_r_object(path)  # to say which names there are
        return from_r(source, Path(path), name)


@checks.suggests_arguments
def write_r(
    value: object, path: PathLike, name: str | None = None, *, save_all: bool = True
) -> Path:
    """Write an input, fit, hindcast or forecast as R JABBA would have saved it. Needs no R.

    Args:
        value: The result of ``build_jabba``, ``fit_jabba``, ``hindcast_jabba`` or ``fw_jabba``;
            or of ``read_ss3``, which is written as a list with r4ss's names.
        path: An ``.rds`` file for R's ``readRDS``, or an ``.rdata`` file for ``load``.
        name: The object's name in an ``.rdata`` file. By default it is "jbinput", "jabba",
            "hc", "prj" or "replist".
        save_all: Whether a fit includes ``posteriors``, the draws of every node. R's plots and
            forecasts do not need them, and they make most of the file.

    Raises:
        InputError: If R has no such object, or the file cannot be written.
    """
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in SUFFIXES:
        shown = repr(os.fspath(path)) if isinstance(path, str | os.PathLike) else "that"
        raise InputError(f"write_r needs a path that ends in .rds or .rdata, not {shown}.")
    if name is not None and not (isinstance(name, str) and name):
        raise InputError(f'name must be the name of an R object, such as "fit", not {name!r}.')
    usual_name, plain = to_r(value, checks.flag("save_all", save_all))
    with translated_errors(), atomic_path(path) as scratch:
        save_r_file(plain, scratch, name or usual_name)
    return Path(path)


@checks.suggests_arguments
def to_rpy2(value: object, *, save_all: bool = True) -> Any:
    """Make a live R object, in the R that rpy2 embeds in this process. ``read_r`` reverses it.

    Do not load rjags, R2jags or JABBA's fitting functions in that R: they break pyjags. Use
    ``fit_in_r``, which runs them in a process of their own.

    Args:
        value: The result of ``build_jabba``, ``fit_jabba``, ``hindcast_jabba`` or ``fw_jabba``.
        save_all: Whether a fit includes ``posteriors``.

    Raises:
        InputError: If R has no such object, or R or rpy2 is missing.
    """
    with translated_errors():
        return to_live(to_r(value, checks.flag("save_all", save_all))[1])
