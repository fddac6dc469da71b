"""The constant-catch projections that ``build_jabba(projection=True)`` adds to a fit."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError, warn
from pyjabba.model.dynamics import Dynamics
from pyjabba.tables.align import Years
from pyjabba.tables.limits import MAX_SERIES, MAX_YEARS


def implementation_year(imp_yr: object, years: Years) -> int:
    """The first year of the TACs, by default the one after the data."""
    first = int(years[-1]) + 1
    return first if imp_yr is None else checks.integer("imp_yr", imp_yr, at_least=first)


def quota_data(args: SimpleNamespace, years: Years, catch: Array) -> dict[str, Any]:
    """The entries of ``jagsdata`` for projections: ``TAC`` has a row a year, a column a TAC."""
    if not args.projection:
        if args.TACs is not None:
            warn("TACs are not projected unless projection is true.")
        return {"nTAC": 1, "pyrs": 1, "TAC": float(catch[-1])}
    interim_years = implementation_year(args.imp_yr, years) - int(years[-1]) - 1
    pyrs = checks.integer("pyrs", 10 if args.pyrs is None else args.pyrs, at_most=MAX_YEARS)
    if pyrs <= interim_years:
        raise InputError(
            f"pyrs must be at least {interim_years + 1}, to reach the TACs' first year."
        )
    quotas = _default_quotas(catch) if args.TACs is None else _catches("TACs", args.TACs)
    if not len(set(quotas)) == len(quotas) <= MAX_SERIES:
        raise InputError(f"TACs must all differ, and the limit is {MAX_SERIES} of them.")
    interim = _catches("TACint", catch[-2:].mean() if args.TACint is None else args.TACint)
    if len(interim) not in (1, interim_years):
        raise InputError(
            f"TACint needs one catch, or one for each of the {interim_years} years before imp_yr, "
            f"not {len(interim)}."
        )
    TAC = np.tile(quotas, (pyrs, 1))
    TAC[:interim_years] = interim[:, None]
    return {"nTAC": len(quotas), "pyrs": pyrs, "TAC": TAC}


def project_quotas(
    dynamics: Dynamics, P: Array, last_catch: float, TAC: Array, noise: Array
) -> Array:
    """Depletion by draw, year and TAC, from the last data year's ``P`` and catch.

    ``noise`` is standard normal, by year and draw. All TACs share it, so that they differ by
    their catch alone.
    """
    P = np.tile(P, (TAC.shape[1], 1))
    path = []
    for catch, errors in zip(preceding_catch(last_catch, TAC), noise, strict=True):
        P = np.exp(dynamics.log_mean(P, catch[:, None]) + dynamics.process_sd(P) * errors)
        path.append(P)
    return np.moveaxis(np.array(path), -1, 0)


def preceding_catch(last_catch: float, TAC: Array) -> Array:
    """By projected year and TAC, the catch of the year before."""
    return np.vstack([np.full(TAC.shape[1], last_catch), TAC[:-1]])


def _default_quotas(catch: Array) -> Array:
    """50% to 120% of the last catch, in whole units unless that is too coarse."""
    if catch[-1] == 0:
        raise InputError("The default TACs are fractions of the last catch, which is 0. Give TACs.")
    decimals = max(0, 2 - int(np.floor(np.log10(catch[-1]))))
    return np.round(np.arange(5, 13) / 10 * catch[-1], decimals)


def _catches(name: str, given: object) -> Array:
    items = checks.sequence(given)
    if not items:
        raise InputError(f"{name} is empty. Give at least one catch.")
    return np.array([checks.number(f"Each of {name}", item, at_least=0) for item in items])
