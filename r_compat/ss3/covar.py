"""covar.sso: the standard deviations and correlations of parameters and derived quantities."""

import csv
import io
import re
from pathlib import Path

import pandas as pd

from r_compat.errors import FormatError
from r_compat.ss3 import names
from r_compat.ss3.text import TRUNCATED, read_text, start_time, supported_version


def read_covar(path: Path) -> tuple[pd.DataFrame | None, str | None]:
    """The table, or None if the run had no Hessian; and when that run started."""
    supported_version(path)
    text = read_text(path)
    found = re.search(r"\n[ \t]*(active-i[^\n]*)\n(Variances)?", text)
    if found is None:
        raise FormatError("it has no table of correlations")
    if found[2]:
        return None, start_time(text)
    table = _table(names.current_names("CoVar", found[1].split()), text[found.end() :])
    n = int((table["label.j"] == "_").sum())  # each quantity's row for its standard deviation
    if not text.endswith("\n") or len(table) != n * (n + 1) // 2:
        raise FormatError(TRUNCATED)
    return table, start_time(text)


def _table(header: list[str], body: str) -> pd.DataFrame:
    """The rows grow with the square of the model's size, so they go to pandas' parser."""
    try:
        table = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+",
            header=None,
            dtype={i: object for i, name in enumerate(header) if name in names.TEXT_COLUMNS},
            na_filter=False,
            quoting=csv.QUOTE_NONE,
            low_memory=False,
        ).set_axis(header, axis=1)
    except ValueError as error:
        raise FormatError("its table is truncated or damaged") from error
    return names.from_frame("CoVar", table)
