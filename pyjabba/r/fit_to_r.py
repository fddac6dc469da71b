"""A ``JabbaFit`` as the list that R JABBA's ``fit_jabba`` returns."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pyjabba.errors import InputError, MissingResultError
from pyjabba.model.jabba import JabbaInput
from pyjabba.r.fit_layout import (
    ELEMENTS,
    ORIGIN,
    PLACEHOLDERS,
    PROJECTION_NODES,
    RUN_ATTRIBUTE,
    SCALAR_NODES,
    STATS_ATTRIBUTE,
    python_name,
)
from pyjabba.r.input_layout import Entries
from pyjabba.r.input_to_r import input_to_r, r_typed
from pyjabba.results.fit import JabbaFit
from r_compat.plain import with_attributes

_DOUBLE_COLUMNS = {"diags": ["season", "retro.peels"], "flqs": ["year", "iter"], "stats": ["Value"]}


def fit_to_r(fit: JabbaFit, save_all: bool) -> dict[str, object]:
    """Plain data with R's names, order and types. An imported fit gets back the elements it had.

    ``save_all`` says whether to include ``posteriors``.
    """
    if not isinstance(fit.input, JabbaInput):
        raise InputError("R JABBA cannot read a JABBA-Select fit. Save it with fit.save(path).")
    origin = fit.stored.get(ORIGIN, {})
    inputs = input_to_r(fit.input)
    ready = origin.get("verbatim", {}) | {
        "settings": _settings(fit, inputs, origin.get("settings", {})),
        "inputseries": {name: inputs["data"][name] for name in ("cpue", "se", "catch")},
    }
    result: dict[str, object] = {}
    for name in origin.get("names", ELEMENTS):
        if name == "posteriors":
            value: object = _posteriors(fit, inputs["settings"]["params"]) if save_all else None
        else:
            value = ready[name] if name in ready else _element(fit, name)
        if value is not None:
            result[name] = value
    _divide_qA(result, origin.get("qA_divisor", 1.0))
    return result


def _settings(fit: JabbaFit, inputs: Entries, overrides: Entries) -> dict[str, object]:
    mcmc = r_typed(fit.settings["mcmc"])
    settings = inputs["jagsdata"] | inputs["settings"] | {"mcmc": mcmc} | overrides
    if fit.run.ordered:
        run = dataclasses.asdict(fit.run)
        note = json.dumps({name: run[name] for name in run if name not in mcmc})
        notes = {RUN_ATTRIBUTE: note, STATS_ATTRIBUTE: fit.sampler_stats or None}
        settings["mcmc"] = with_attributes(mcmc, **notes)
    return {name: value for name, value in settings.items() if value is not None}


def _element(fit: JabbaFit, name: str) -> object:
    try:
        value = getattr(fit, python_name(name))
    except MissingResultError:
        return None
    if value is None:
        return PLACEHOLDERS.get(name)
    if name in ("residuals", "std.residuals"):
        return _matrix(value.to_numpy(), [value.index, value.columns])
    if isinstance(value, xr.DataArray):
        labels = [value[dim].to_numpy() for dim in value.dims]
        # R takes the series' names from a data frame, and with one column that is a bare vector.
        unnamed = "name" in value.dims and value.sizes["name"] == 1
        return _matrix(value.to_numpy(), labels[:2] if unnamed else labels)
    if isinstance(value, pd.DataFrame):
        return value.astype(
            dict.fromkeys(value.columns.intersection(_DOUBLE_COLUMNS.get(name, [])), float)
        )
    return value


def _matrix(values: np.ndarray, labels: Sequence[ArrayLike]) -> xr.DataArray:
    """An array whose dimnames have no names."""
    dims = [f"dim_{axis}" for axis in range(values.ndim)]
    return xr.DataArray(values, dict(zip(dims, map(np.asarray, labels), strict=False)), dims)


def _posteriors(fit: JabbaFit, params: np.ndarray) -> dict[str, np.ndarray]:
    nodes = {}
    for name in sorted({*params.tolist(), "deviance"}):
        draws = fit.posteriors.get(name)
        if draws is not None:
            nodes[name] = draws[:, None] if name in SCALAR_NODES else draws
        elif name in PROJECTION_NODES:  # R monitors these even where it projects nothing
            nodes[name] = np.ones((len(fit.posteriors["K"]), 1))
    return nodes


def _divide_qA(result: dict[str, Any], divisor: float) -> None:
    """Give R back the qA that it saved."""
    if divisor == 1:
        return
    table = result["pars_posterior"]
    result["pars_posterior"] = table.assign(**table.filter(regex="^qA") / divisor)
    if "posteriors" in result:
        result["posteriors"]["qA"] = result["posteriors"]["qA"] / divisor
