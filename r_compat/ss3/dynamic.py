"""The two Dynamic_Bzero tables of a report, joined as r4ss joins them."""

import re

import pandas as pd

from r_compat.ss3.tables import number

_COLUMNS = {"SSB": "2", "SSB_nofishing": "1"}
_ROW = re.compile(r"[ \t]*(\d{1,9})[ \t]+(VIRG|INIT|TIME|FORE)((?:[ \t]+\S+)+)[ \t]*")


def read_dynamic_b0(text: str) -> pd.DataFrame | None:
    """Spawning output with and without fishing, summed over areas and growth patterns."""
    columns = {name: _output(text, report) for name, report in _COLUMNS.items()}
    fished, unfished = columns.values()
    if not fished or fished.keys() != unfished.keys():  # the report is cut among its last tables
        return None
    return pd.DataFrame(columns).rename_axis(["Yr", "Era"]).reset_index()


def _output(text: str, report: str) -> dict[tuple[int, str], float]:
    start = text.rfind(f"\nSpawning_Biomass_Report_{report}")
    found: dict[tuple[int, str], float] = {}
    for line in re.compile(r"\n(.*)").finditer(text, start) if start >= 0 else ():
        if row := _ROW.fullmatch(line[1]):
            place = f"year {row[1]} of Dynamic_Bzero"
            found[int(row[1]), row[2]] = sum(number(word, place) for word in row[3].split())
        elif found:
            break
    return found
