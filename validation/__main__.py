"""Run one study, and exit non-zero if it misses a target."""

import argparse
import importlib
import pkgutil
import sys

import pandas as pd

from validation import studies
from validation.reference import ReferenceMissing


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("study", choices=[m.name for m in pkgutil.iter_modules(studies.__path__)])
    parser.add_argument("--quick", action="store_true", help="run a short subset")
    parser.add_argument("--engine", help="run one engine's side, in a study that has two")
    arguments = parser.parse_args()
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
