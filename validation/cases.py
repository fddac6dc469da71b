"""The reference cases: R JABBA's inputs and results on public data."""

import json
import warnings
from typing import Any

import pandas as pd

import pyjabba as jb
from validation.reference import REFERENCE, reference_path


def cases() -> dict[str, dict[str, Any]]:
    """Each case's tables, its arguments under R's names, and the length of R's long run."""
    return json.loads(reference_path("cases.json").read_text())


#: For parametrising tests, which must be collected, and then skip, without the reference data.
CASE_NAMES = list(cases()) if REFERENCE.is_dir() else ["no reference data"]


def case_arguments(name: str) -> dict[str, Any]:
    """The arguments of ``build_jabba`` for one case."""
    case = cases()[name]
    tables = {key: reference_path(path) for key, path in case["tables"].items()}
    arguments = {key.replace(".", "_"): value for key, value in (tables | case["args"]).items()}
    return {"scenario": name, "verbose": False} | arguments


def build_case(name: str, **changes: Any) -> jb.JabbaInput:
    """One case's input, without the notices that its tables give rise to."""
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        return jb.build_jabba(**case_arguments(name) | changes)


def r_chains(name: str) -> pd.DataFrame:
    """R's long run of one case, in chain order."""
    return pd.read_csv(reference_path("jabba", name, "chains.csv.gz"))
