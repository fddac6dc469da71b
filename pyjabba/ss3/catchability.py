"""What a run assumed about an index that JABBA's I = q B does not.

The report's fitted values show it in every version, whichever options brought it about:
Exp = Calc_Q Vuln_bio for an index that is proportional to abundance.
"""

from collections.abc import Iterator

import pandas as pd

#: Values that are no further apart than this factor count as one.
_SAME = 1.01


def _varies(values: pd.Series) -> bool:
    sizes = values.abs()
    return bool(sizes.max() > _SAME * sizes.min())


def pools_years(rows: pd.DataFrame) -> pd.Series:
    """Which rows belong to a super-period of several years, whose one value is their mean."""
    marks = rows["SuprPer"].astype(str)
    period = marks.str.startswith("beg").cumsum().where(marks.str.endswith("SuprPer"), 0)
    return (period > 0) & (rows.groupby(period)["Yr"].transform("nunique") > 1)


def departure(rows: pd.DataFrame) -> str | None:
    """How an index departs from I = q B, in a way that splitting it does not cure."""
    single = rows[~rows["SuprPer"].astype(str).str.endswith("SuprPer")]
    if _varies(single["Exp"] / (single["Calc_Q"] * single["Vuln_bio"])):
        return "the run takes it as non-linear in abundance, with a power or an offset"
    if _varies(rows["Calc_Q"]) and not _in_blocks(rows):
        return "the run lets its catchability change from year to year"
    return None


def _in_blocks(rows: pd.DataFrame) -> bool:
    """Whether most of the years share their catchability with another year."""
    return bool((rows.groupby("Calc_Q")["Yr"].transform("nunique") > 1).mean() > 0.5)


def blocks(name: str, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """An index in parts that each have one catchability, named by their first year."""
    if not (_varies(rows["Calc_Q"]) and _in_blocks(rows)):
        yield name, rows
        return
    for _, part in rows.groupby("Calc_Q", sort=False):
        yield f"{name} from {part['Yr'].min()}", part
