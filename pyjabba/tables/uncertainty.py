"""Putting standard errors and CVs on the log scale, and catching those that are not on it."""

import numpy as np

from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.tables import companions
from pyjabba.tables import vocabulary as words
from pyjabba.tables.reading import Reading

SCALES = ("log", "natural", "percent")
#: A log sd of 3 puts a 95% interval at 1/360 to 360 times the value, which no one means.
LARGEST_LOG_SD = 3

#: What was done to a column, for each scale.
DONE = {"log": "", "natural": " divided by its series", "percent": " divided by 100"}
_OPTION = (
    'Set the option error_scale to "percent" to divide by 100, to "natural" to divide by the '
    'series, or to "log" to take the values as they are.'
)


def fraction(name: str, value: float, limit: float = LARGEST_LOG_SD) -> float:
    """A CV or log sd, unless it is so large that it must be in percent."""
    if value > limit:
        raise InputError(
            f"{name} is {value:g}, which looks like a percentage. Give it as a fraction: "
            f"{value / 100:g} for {value:g} percent."
        )
    return value


def on_log_scale(values: Array, series: Array, scale: str) -> Array:
    """A CV stands for a log sd as it is, as in R JABBA: se / value approximates either."""
    if scale == "natural":
        return np.divide(values, series, out=np.full(len(values), np.nan), where=series > 0)
    return values / 100 if scale == "percent" else values


def stated_scale(
    name: str, values: Array, reading: Reading, where: str, limit: float = LARGEST_LOG_SD
) -> str:
    """The scale of a column that the user gave as log standard errors or CVs."""
    typical = _typical(values)
    if name in reading.fractions:
        return "log"
    if reading.error_scale:
        return reading.error_scale
    # A workbook stores 20% as 0.2, under a name that still says percent.
    if words.PERCENT.occur_in(name) and typical > 1:
        return "percent"
    if typical > limit:
        raise InputError(
            f"In {where}, column {name!r} is typically {typical:.3g}, which is too large for a CV "
            f"or a standard error on the log scale. It may be in percent. {_OPTION}"
        )
    return "log"


def found_scale(name: str, values: Array, series: Array, reading: Reading, where: str) -> str:
    """The scale of a column that is called a standard error, from its size beside its series."""
    if reading.error_scale or name in reading.fractions or words.PERCENT.occur_in(name):
        return stated_scale(name, values, reading, where)
    as_log = companions.looks_like_cv(values)
    ratios = on_log_scale(values, series, "natural")
    # No one knows a survey to the same number of tonnes in every year.
    is_constant = len(set(values[values > 0])) == 1
    as_natural = companions.looks_like_cv(ratios) and not is_constant
    if as_log != as_natural:
        return "log" if as_log else "natural"
    raise InputError(
        f"In {where}, column {name!r} looks like a standard error, but its scale is unclear: it is "
        f"typically {_typical(values):.3g}, and {_typical(ratios):.3g} of its series. {_OPTION} "
        "Or name the series with the columns option."
    )


def _typical(values: Array) -> float:
    given = values[values > 0]
    return float(np.median(given)) if given.size else 0.0
