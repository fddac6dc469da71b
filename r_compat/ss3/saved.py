"""The list that ``r4ss::SS_output`` returns, from any r4ss version, in the form of a report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from r_compat.errors import FormatError
from r_compat.plain import RList, has_elements
from r_compat.serial.objects import RObject
from r_compat.ss3 import names
from r_compat.ss3.names import Elements
from r_compat.ss3.text import version_of

_NEEDED = ("timeseries", "derived_quants", "FleetNames")
_VECTORS = (
    "seasdurations",
    "fleet_type",
    "fleet_area",
    "catch_units",
    "survey_units",
    "survey_error",
)
_TEXTS = ("StartTime", "SPRratioLabel", "F_std_basis", "Bratio_denominator", "Kobe_MSY_basis")
_WHOLE_NUMBERS = ("summary_age", "SRRtype", "Retro_year", "Maturity_option", "F_std_multi")


def find_run(contents: object) -> Mapping[str, object]:
    """The one r4ss object in an R file, which may be a workspace."""
    if isinstance(contents, Mapping) and _is_run(contents):
        return contents
    objects = contents if isinstance(contents, Mapping) else {}
    # Unconverted, so that an odd neighbour cannot stop the run from being read.
    items = objects.exact if isinstance(objects, RList) else objects
    found = [name for name, item in items.items() if _is_run(item)]
    if len(found) > 1:
        raise FormatError(f"it holds several runs ({', '.join(found)}). In R, saveRDS one of them")
    if found:
        return objects[found[0]]
    if "modelnames" in objects:
        raise FormatError("it is a summary of several runs. Save the result of SS_output instead")
    raise FormatError(f"it holds no result of r4ss::SS_output, with {', '.join(_NEEDED)}")


def _is_run(value: object) -> bool:
    if isinstance(value, Mapping):
        return all(name in value for name in _NEEDED)
    return isinstance(value, RObject) and has_elements(value, *_NEEDED)


def from_r4ss(saved: Mapping[str, object]) -> Elements:
    """Take the elements that a report gives, and leave the rest unconverted."""
    version = _first(saved.get("SS_version"))
    run: Elements = {
        "SS_version": version_of(f"{version}\nStock Synthesis") or "unknown",
        "FleetNames": [str(name) for name in _flat(saved["FleetNames"])],
        "wtatage_switch": _first(saved.get("wtatage_switch")) in (True, 1),
    }
    for name in _VECTORS:
        if saved.get(name) is not None:
            run[name] = names.as_numbers(pd.Series(_flat(saved[name])))
    for name in _TEXTS:
        if isinstance(text := _first(saved.get(name)), str):
            run[name] = text.strip()
    for name in _WHOLE_NUMBERS:
        if np.isfinite(value := names.as_numbers(pd.Series([_first(saved.get(name))]))[0]):
            run[name] = int(value)
    for element in names.TABLES:
        table = saved.get(element)
        if isinstance(table, pd.DataFrame) and len(table):
            run[element] = _table(element, table)
    return run | _bases(saved.get("managementratiolabels"))


def _flat(value: object) -> np.ndarray:
    return np.asarray(value).ravel()


def _first(value: object) -> object:
    values = _flat(value)
    return values[0] if len(values) else None


def _bases(labels: object) -> dict[str, str]:
    """The bases of the ratios. Older r4ss keeps them whole in this table alone."""
    if not isinstance(labels, pd.DataFrame) or labels.shape != (3, 2):
        return {}
    bases = (str(label).strip() for label in labels.iloc[:, 1])
    return dict(zip(("SPRratioLabel", "F_std_basis", "Bratio_denominator"), bases, strict=True))


def _table(element: str, table: pd.DataFrame) -> pd.DataFrame:
    header = list(table.columns)
    if element != "likelihoods_by_fleet":  # its columns are the user's fleet names
        header = names.current_names(element, header)
    return names.from_frame(element, table.set_axis(header, axis=1))
