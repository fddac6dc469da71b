"""The DEFINITIONS section: seasons and fleets, in each of the layouts that SS3 has used."""

import re

import numpy as np

from r_compat.errors import FormatError
from r_compat.ss3.names import Elements
from r_compat.ss3.tables import Section, number

# r4ss's name, the column of 3.30's table of fleets, and the start of 3.24's line of fleets.
_FLEET_SETTINGS = [
    ("fleet_area", "area", "fleet_area"),
    ("catch_units", "catch_units", r"Catch_units\S*"),
    ("survey_units", "survey_units", r"Survey_units\S*"),
    ("survey_error", "survey_error", r"Survey_error\S*"),
]
# Until 3.30.12 the header of that table was a comment.
_FLEET_HEADER = re.compile(r"(?:columns are:|\n(?=[ \t]*Fleet\s))(.*fleet_type.*survey_units.*)")


def read_definitions(section: Section) -> Elements:
    """Season lengths, and for each fleet its name, area and units."""
    durations = _numbers(_words(section, "Season_Durations"))
    table = _fleet_table(section)
    if table:
        fleet_names = table.get("fleet_name") or _words(section, "[Ff]leet_names?")
        settings = {name: table.get(column, []) for name, column, _ in _FLEET_SETTINGS}
        settings["fleet_type"] = table.get("fleet_type", [])
    else:
        fleet_names = _words(section, "[Ff]leet_names?")
        settings = {name: _words(section, label) for name, _, label in _FLEET_SETTINGS}
    if not fleet_names:
        raise FormatError("the DEFINITIONS table names no fleets")
    found: Elements = {"seasdurations": durations, "FleetNames": fleet_names}
    for name, words in settings.items():
        surveys = len(fleet_names) - len(words)  # 3.24 gives catch units for fisheries alone
        if surveys < 0 or (surveys and name != "catch_units"):
            raise FormatError(f"the DEFINITIONS table does not give {name} for each fleet")
        found[name] = _numbers(words + ["NA"] * surveys)
    return found


def _fleet_table(section: Section) -> dict[str, list[str]]:
    """The columns of the table with a row for each fleet, which 3.24 does not have."""
    found = _FLEET_HEADER.search(section.text)
    if found is None:
        return {}
    header = re.sub(r"\bunits\b", "catch_units", found[1].lower()).replace(",", " ").split()
    start = section.first_line + section.text.count("\n", 0, found.end())
    body = []
    for line, words in Section(section.keyword, start, section.text[found.end() :]).rows():
        if not words[0].isdigit():
            break
        if len(words) < len(header):
            raise FormatError(f"line {line}, in the DEFINITIONS table, is incomplete")
        body.append(words)
    return {name: [words[i] for words in body] for i, name in enumerate(header)}


def _words(section: Section, label: str) -> list[str]:
    return (section.setting(label) or "").split()


def _numbers(words: list[str]) -> np.ndarray:
    return np.array([number(word, "the DEFINITIONS table") for word in words])
