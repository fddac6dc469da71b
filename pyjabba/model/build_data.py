"""The tables and error settings of ``build_jabba``, checked and turned into the model's data."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError, warn
from pyjabba.model.observation import lagged_mean
from pyjabba.tables import align
from pyjabba.tables.align import Years


def dummy_index(catch: pd.DataFrame) -> pd.DataFrame:
    """What stands in for the indices of a catch-only fit: 1 in the first year."""
    first_year_only = np.r_[1.0, np.full(len(catch) - 1, np.nan)]
    return pd.DataFrame({"Year": catch.iloc[:, 0], "Dummy Index": first_year_only})


def index_data(args: SimpleNamespace, cpue: pd.DataFrame) -> dict[str, Any]:
    """The entries of ``jagsdata`` that describe the indices."""
    catch_only = args.cpue is None
    sets_q = groups("sets_q", None if catch_only else args.sets_q, cpue)
    sets_var = groups("sets_var", None if catch_only else args.sets_var, cpue)
    if not (catch_only or args.sigma_est) and args.se is None and args.fixed_obsE == 0.001:
        warn(
            "Without se and with sigma_est false, the indices' log sd is fixed_obsE alone, and "
            "its default of 0.001 makes them nearly exact. Give fixed_obsE, such as 0.2."
        )
    return {
        "I": values(cpue),
        "SE2": fixed_variance(cpue, args.se, "fixed_obsE", args.fixed_obsE, args.sigma_est),
        "nq": int(sets_q.max()),
        "nI": len(sets_q),
        "nvar": int(sets_var.max()),
        "sets.var": sets_var,
        "sets.q": sets_q,
        "obs.pen": np.zeros(sets_var.max()),
    }


def auxiliary_data(args: SimpleNamespace, catch: Array) -> dict[str, Any]:
    """The entries of ``jagsdata`` that describe the auxiliary series."""
    table = args.auxiliary
    lag = checks.integer("auxiliary_lag", args.auxiliary_lag, at_least=0, below=len(catch))
    if args.auxiliary_type in ("effort", "f", "ffmsy"):
        _refuse_fishing_without_catch(table, lagged_mean(catch, lag))
    floor = args.auxiliary_obsE
    if floor is None:
        floor = 0.1 if args.auxiliary_se is None else 0.001
    data = {
        "A": values(table),
        "A.SE2": fixed_variance(
            table, args.auxiliary_se, "auxiliary_obsE", floor, args.auxiliary_sigma
        ),
        "qA_bounds": np.array(checks.interval("qA_bounds", args.qA_bounds, at_least=0)),
        "nA": table.shape[1] - 1,
    }
    if lag > 0:
        data["A.lag"] = lag
    if args.auxiliary_sigma:
        data |= {"sets.varA": groups("sets_varA", args.sets_varA, table), "nAvar": data["nA"]}
    if args.auxiliary_type != "effort":
        data["qA.cv"] = checks.number("qA_cv", args.qA_cv, above=0)
    return data


def process_data(args: SimpleNamespace, years: Years, indices: Array) -> dict[str, Any]:
    """The entries of ``jagsdata`` that describe process and catch error."""
    Plim = checks.number("Plim", args.Plim, at_least=0, below=1)
    data: dict[str, Any] = {
        "sigma.fixed": fixed_sigma(args.sigma_proc),
        "Plim": Plim,
        "slope.HS": 1 / Plim if Plim else 1e10,
        "stI": first_process_year(args.proc_dev_all, years, indices) - int(years[0]) + 1,
    }
    if args.add_catch_CV:
        by_year = isinstance(args.catch_cv, pd.DataFrame)
        data["CV.C"] = (
            values(args.catch_cv)[:, 0] if by_year else np.full(len(years), args.catch_cv)
        )
    return data


def penalty_data(years: Years) -> dict[str, Any]:
    """JAGS applies a penalty by "observing" a zero whose mean is the distance beyond the bound."""
    yearly = {name: np.zeros(len(years)) for name in ("pen.P", "pen.bk")}
    return yearly | {"proc.pen": 0.0, "K.pen": 0.0}


def first_process_year(proc_dev_all: object, years: Years, indices: Array) -> int:
    """The first year with process error: the first of all, of the indices, or the one given."""
    if not isinstance(proc_dev_all, bool | np.bool_):
        return checks.integer(
            "A year in proc_dev_all", proc_dev_all, at_least=years[0], at_most=years[-1]
        )
    return int(years[0] if proc_dev_all else years[~np.isnan(indices).all(axis=1)][0])


def values(table: pd.DataFrame) -> Array:
    """A table's numbers, without its years."""
    return np.ascontiguousarray(table.to_numpy(dtype=float)[:, 1:])


def groups(name: str, sets: object, table: pd.DataFrame) -> NDArray[np.int64]:
    """A group number for each series in the table; by default each has its own."""
    count = table.shape[1] - 1
    if sets is None:
        return np.arange(1, count + 1)
    numbers = [checks.integer(f"Each of {name}", x, at_least=1) for x in checks.sequence(sets)]
    if len(numbers) != count:
        raise InputError(
            f"{name} has {len(numbers)} numbers, but needs one for each of the {count} series: "
            f"{', '.join(table.columns[1:])}."
        )
    if len(set(numbers)) != max(numbers):
        raise InputError(f"{name} must number its groups 1, 2, ... without gaps, not {numbers}.")
    return np.array(numbers)


def fixed_variance(
    table: pd.DataFrame, se: pd.DataFrame | None, name: str, floor: object, estimated: bool
) -> Array:
    """SE2 = se^2 + floor^2. ``estimated`` says whether the model adds a variance to it."""
    sd = checks.number(name, floor, at_least=0)
    if se is None:
        return np.full(values(table).shape, sd**2 or 1e-10)
    variance = np.nan_to_num(values(se), nan=align.MISSING_SE) ** 2 + sd**2
    exact = (variance == 0) & ~np.isnan(values(table))
    if exact.any() and not estimated:
        row, column = np.argwhere(exact)[0]
        raise InputError(
            f"In {se.attrs['source']}, column {se.columns[column + 1]!r} is 0 in "
            f"{se.iloc[row, 0]}, which leaves no observation error. Set {name} above 0."
        )
    return np.where(variance > 0, variance, 1e-10)


def fixed_sigma(sigma_proc: object) -> float:
    """The fixed process sd, or 0 where it is estimated."""
    if sigma_proc is True or sigma_proc is np.True_:
        return 0.0
    if sigma_proc is False or sigma_proc is np.False_:
        raise InputError("sigma_proc is true to estimate process error, or its sd, such as 0.05.")
    return checks.number("sigma_proc", sigma_proc, above=0)


def _refuse_fishing_without_catch(table: pd.DataFrame, lagged_catch: Array) -> None:
    for row, column in np.argwhere(~np.isnan(values(table)) & (lagged_catch == 0)[:, None]):
        raise InputError(
            f"In {table.attrs['source']}, column {table.columns[column + 1]!r} shows fishing in "
            f"{table.iloc[row, 0]}, but the catch that it is compared with is 0. Leave that cell "
            "empty, or change auxiliary_lag."
        )
