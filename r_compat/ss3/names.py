"""One set of names and types for the tables of every SS3 and r4ss version."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from r_compat.errors import FormatError

#: A run's tables, vectors and settings under r4ss's names, as they came from its files.
Elements = dict[str, Any]

_AT_AGE = "Sex Morph Yr Seas Beg/Mid Era"
_TABLES = {
    "likelihoods_by_fleet": ("LIKELIHOOD", "Label"),
    "parameters": ("PARAMETERS", "Label Value"),
    "derived_quants": ("DERIVED_QUANTITIES", "Label Value StdDev"),
    "catch": ("CATCH", "Fleet Yr Seas Obs"),
    "timeseries": ("TIME_SERIES", "Area Yr Era Seas Bio_all Bio_smry SpawnBio"),
    "Kobe": ("Kobe_Plot", "Yr"),
    "recruit": ("SPAWN_RECRUIT", "Yr SpawnBio exp_recr pred_recr dev era"),
    "cpue": ("INDEX_2", "Fleet Yr Seas Vuln_bio Obs Exp SE"),
    "sizeselex": ("LEN_SELEX", "Factor Fleet Yr Sex"),
    "ageselex": ("AGE_SELEX", "Factor Fleet Yr Seas Sex Morph"),
    "natage": ("NUMBERS_AT_AGE", _AT_AGE),
    "batage": ("BIOMASS_AT_AGE", _AT_AGE),
    "biology": ("BIOLOGY", "Len_mean"),
    "Growth_Parameters": ("Growth_Parameters", "Yr Sex Linf K A_a_L0 WtLen1 WtLen2"),
    "endgrowth": (
        "Biology_at_age",
        "Seas Morph Sex int_Age M Len_Beg Len_Mid SD_Mid Wt_Beg Wt_Mid Len_Mat Age_Mat Mat*Fecund",
    ),
    "mean_body_wt": ("MEAN_BODY_WT", "Morph Yr Seas"),
    "equil_yield": ("SPR/YPR_Profile", "F_std SSB SSB/Bzero Tot_Catch"),
    "Dynamic_Bzero": ("Dynamic_Bzero", "Yr"),
    "CoVar": ("covar.sso", "label.i label.j corr"),
}

#: By r4ss's name for each table: its keyword in Report.sso, and the columns that it must have.
TABLES = {name: (keyword, needed.split()) for name, (keyword, needed) in _TABLES.items()}

TEXT_COLUMNS = {
    *("Label", "Era", "era", "Factor", "Fleet_name", "Fleet_Name", "Beg/Mid", "SuprPer"),
    *("Status", "Pr_type", "Par..i", "Par..j", "label.i", "label.j"),
}
_WHOLE_COLUMNS = {
    *("Fleet", "Area", "Yr", "Seas", "Subseas", "Sex", "Morph", "Platoon", "Bio_Pattern"),
    *("BirthSeas", "Settlement", "int_Age", "Use", "GP", "Bin", "Count", "Iter", "SPRloop"),
    *("active.i", "active.j", "all.i", "all.j"),
}
_MAY_BE_BLANK = {("ageselex", "Fleet")}  # its fecundity rows belong to no fleet

_RENAMED = {
    "LABEL": "Label", "label": "Label", "factor": "Factor", "fleet": "Fleet", "morph": "Morph",
    "year": "Yr", "Year": "Yr", "seas": "Seas", "Yr.S": "Time", "Yr.frac": "Time",
    "Gender": "Sex", "gender": "Sex", "SubMorph": "Platoon", "BirthSeason": "BirthSeas",
}  # fmt: skip
_RENAMED_IN = {
    "likelihoods_by_fleet": {"Fleet:": "Label"},
    "parameters": {"PR_type": "Pr_type"},
    "catch": {"Name": "Fleet_Name", "kill_bio": "dead_bio", "kill_num": "dead_num"},
    "Kobe": {"B/Bmsy": "B.Bmsy", "F/Fmsy": "F.Fmsy"},
    "recruit": {"spawn_bio": "SpawnBio", "adjusted": "bias_adjusted", "biasadj": "biasadjuster"},
    "cpue": {"Name": "Fleet_name", "Supr_Per": "SuprPer"},
    "biology": {
        "Low": "Len_lo", "Mean_Size": "Len_mean", "Wt_len": "Wt_F", "Wt_len_F": "Wt_F",
        "Mat_len": "Mat", "Spawn": "Mat*Fec", "Wt_len_M": "Wt_M", "Fecundity": "Fec",
    },
    "endgrowth": {"Age": "int_Age"},
    "equil_yield": {"F_report": "F_std", "Depletion": "SSB/Bzero", "Catch": "Tot_Catch"},
    "CoVar": {
        "active-i": "active.i", "active-j": "active.j", "all-i": "all.i", "all-j": "all.j",
        "Par?-i": "Par..i", "Par?-j": "Par..j", "label-i": "label.i", "label-j": "label.j",
    },
}  # fmt: skip


def current_names(element: str, header: list[str]) -> list[str]:
    """A table's column names as r4ss spells them today."""
    renamed = _RENAMED | _RENAMED_IN.get(element, {})
    return [name if renamed.get(name) in header else renamed.get(name, name) for name in header]


def from_frame(element: str, table: pd.DataFrame) -> pd.DataFrame:
    """``standardised`` for a table that was typed elsewhere, perhaps leaving numbers as text."""
    columns = [
        (name, column.to_numpy(object) if name in TEXT_COLUMNS else as_numbers(column))
        for name, column in table.items()
    ]
    return standardised(element, columns)


def as_numbers(values: pd.Series) -> np.ndarray:
    """Floats, with NaN for SS3's marks for a missing value."""
    if values.dtype.kind not in "biuf":
        values = pd.to_numeric(values.astype(object), errors="coerce")
    return values.to_numpy(float)


def standardised(element: str, columns: Iterable[tuple[Hashable, np.ndarray]]) -> pd.DataFrame:
    """Check a table's columns, make its keys integers, and update 3.24's SPB_ labels."""
    keyword, needed = TABLES[element]
    table: dict[str, np.ndarray] = {}
    for name, values in columns:
        table.setdefault(str(name), values)
    for name in needed:
        if name not in table:
            raise FormatError(f"the {keyword} table has no column {name}")
    for name in _WHOLE_COLUMNS.intersection(table):
        values = table[name]
        if (abs(values) < 2**31).all() and (values == values.round()).all():
            table[name] = values.astype(int)
        elif name in needed and (element, name) not in _MAY_BE_BLANK:
            raise FormatError(f"column {name} of the {keyword} table must hold whole numbers")
    for name in {"Label", "label.i", "label.j"}.intersection(needed):
        codes, labels = pd.factorize(table[name], use_na_sentinel=False)
        table[name] = np.array([re.sub("^SPB_", "SSB_", str(x)) for x in labels], object)[codes]
    if element == "CoVar":  # converting its many labels to pandas' text type is slow
        return pd.DataFrame({name: pd.Series(x, dtype=x.dtype) for name, x in table.items()})
    return pd.DataFrame(table)
