"""Run one study. It exits with 1 if it misses a target, and 2 if the reference data are absent."""

import argparse
import importlib
import pkgutil
import sys
from collections.abc import Sequence
from typing import NoReturn

import pandas as pd

from validation import studies
from validation.reference import ReferenceMissing

#: argparse's own status for a wrong command is 2, which callers take for absent data and excuse.
USAGE = 64


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(USAGE, f"{self.format_usage()}error: {message}\n")


def main(words: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="python -m validation", description=__doc__)
    parser.add_argument("study", choices=[m.name for m in pkgutil.iter_modules(studies.__path__)])
    parser.add_argument("--quick", action="store_true", help="run a short subset")
    parser.add_argument("--engine", help="run one engine's side, in a study that has two")
    arguments = parser.parse_args(words)
    pd.set_option("display.width", 200, "display.max_rows", None, "display.max_columns", None)
    study = importlib.import_module(f"{studies.__name__}.{arguments.study}")
    if arguments.engine and arguments.engine not in getattr(study, "ENGINES", ()):
        parser.error(f"{arguments.study} has no side for the engine {arguments.engine}")
    engines = {"engines": [arguments.engine]} if arguments.engine else {}
    try:
        passed = study.run(quick=arguments.quick, **engines)
    except ReferenceMissing as error:
        parser.exit(2, f"{error}\n")
    print("\nAll targets met." if passed else "\nA target was missed.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
