"""The four words in which every check is graded, and a row of the checklist."""

import math
from typing import NamedTuple

#: From the best to the worst.
STATUSES = ("skipped", "pass", "warn", "fail")
#: A p-value below the first is a slight violation, and below the second a clear one.
SLIGHT, CLEAR = 0.05, 0.01


class Check(NamedTuple):
    """One row of the checklist."""

    check: str
    status: str
    result: str
    threshold: str = ""
    advice: str = ""
    #: The number that was judged.
    figure: float = math.nan


def graded(
    check: str,
    figure: float,
    result: str,
    threshold: str,
    advice: str,
    *,
    good: object,
    bad: object = False,
) -> Check:
    """Passing takes a true comparison, so that NaN cannot pass."""
    status = "fail" if bad else "pass" if good else "warn"
    return Check(check, status, result, threshold, "" if status == "pass" else advice, figure)


def skipped(check: str, why: str, advice: str = "") -> Check:
    return Check(check, "skipped", why, advice=advice)


def by_p_value(p: float) -> str:
    """The status of a test of one-step-ahead residuals."""
    return "skipped" if math.isnan(p) else "fail" if p < CLEAR else "warn" if p < SLIGHT else "pass"


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
