"""Bounds on K and catchability that do not depend on the units of the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyjabba.arrays import Array

DEFAULT_K_BOUNDS = (0.01, 1e10)
DEFAULT_Q_BOUNDS = (1e-30, 1000.0)

_TINY = 1e-300  # stands in for a lower bound of 0, whose log a sampler cannot use


def unit_free_bounds(jagsdata: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Array]:
    """The bounds that the sampler applies, under their names in ``jagsdata``.

    A bound that the user set is taken as it stands. One left at R's default is meant never to
    bind, so it is read relative to the data: K in units of the mean catch, and a catchability
    in units of its series' mean over the mean catch (or over 1, for effort).
    """
    mean_catch = np.mean(jagsdata["TC"])
    q_unit = _range_of_means(jagsdata["I"]) / mean_catch
    units = {"K_bounds": (DEFAULT_K_BOUNDS, mean_catch), "q_bounds": (DEFAULT_Q_BOUNDS, q_unit)}
    if settings["q1.dist"] == "range":
        units["q1.pr"] = units["q_bounds"]
    if settings["Auxiliary"]:
        is_effort = settings["auxiliary.type"] == "effort"
        qA_unit = _range_of_means(jagsdata["A"]) if is_effort else 1.0
        units["qA_bounds"] = (DEFAULT_Q_BOUNDS, qA_unit)
    bounds = {"P_bound": jagsdata["P_bound"]}
    for name, (default, unit) in units.items():
        is_default = np.allclose(jagsdata[name], default, rtol=1e-9, atol=0)
        bounds[name] = np.multiply(default, unit) if is_default else jagsdata[name]
    return {name: np.maximum(pair, _TINY) for name, pair in bounds.items()}


def _range_of_means(table: Array) -> Array:
    """The least and the greatest column mean. A peel may have emptied some columns, or all."""
    means = [np.nanmean(column) for column in table.T if not np.isnan(column).all()] or [1.0]
    return np.array([min(means), max(means)])
