"""One request from R: its value, warnings and error, all as data."""

import contextlib
import sys
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path

from pyjabba import __version__
from pyjabba.errors import ConvergenceWarning, InputError, JabbaWarning, SamplerError
from pyjabba.r.elements import translated_errors
from pyjabba.r_service.calls import CALLS
from pyjabba.r_service.given import Given
from pyjabba.r_service.wording import in_r_words
from r_compat.plain import from_python
from r_compat.rfiles import load_r_file, save_rds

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


def _condition(problem: object) -> dict[str, str]:
    kind = next((word for base, word in _KINDS.items() if isinstance(problem, base)), "python")
    return {"kind": kind, "message": in_r_words(str(problem) or type(problem).__name__)}
