"""The draws that releases of 2020 saved in a file of their own, with ``save.all = TRUE``."""

from pathlib import Path

import numpy as np

from r_compat.errors import FormatError
from r_compat.plain import RList, from_python, has_elements
from r_compat.rfiles import load_r_object
from r_compat.serial.objects import RObject

_FIT_ENDING, _DRAWS_ENDING = "_jabba.rdata", "_posteriors.rdata"


def with_companion_draws(fit: RList, path: Path) -> RList:
    """The fit with the ``posteriors`` that lie beside its file, if they come from the same run."""
    if "posteriors" in fit or not path.name.endswith(_FIT_ENDING):
        return fit
    draws = _saved_draws(path.with_name(path.name.removesuffix(_FIT_ENDING) + _DRAWS_ENDING))
    if draws is None or not np.array_equal(RList(draws)["K"].ravel(), fit["pars_posterior"]["K"]):
        return fit
    return RList(from_python(fit.exact | {"posteriors": draws}))


def _saved_draws(path: Path) -> RObject | None:
    try:
        workspace = load_r_object(path)
    except FormatError:  # absent or damaged: the fit is whole without it
        return None
    draws = RList(workspace).exact["posteriors"] if has_elements(workspace, "posteriors") else None
    return draws if draws is not None and has_elements(draws, "K") else None
