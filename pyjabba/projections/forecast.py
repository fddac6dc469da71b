"""Forecasts under given catches or harvest rates."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError, warn
from pyjabba.model.dynamics import Dynamics
from pyjabba.projections import strategies
from pyjabba.projections.draws import shared_labels
from pyjabba.projections.layout import ForecastTable
from pyjabba.projections.pool import Pool, pool_fits
from pyjabba.projections.simulate import Controls, simulate
from pyjabba.projections.strategies import CONTROLS, Strategy, short

_MULTIPLIERS = (0.8, 0.9, 1.0, 1.1, 1.2)


@checks.suggests_arguments
def fw_jabba(
    jabba: Any,
    quant: str = "F",
    type: str = "msy",
    initial: Any = None,
    imp_yr: int | None = None,
    imp_values: Any = None,
    nyears: int = 10,
    nsq: int = 3,
    stochastic: bool = True,
    AR1: bool = False,
    ndevs: int = 1,
    sigma_proc: float | None = None,
    rho: float | None = None,
    run: str | None = None,
    thin: int = 1,
    seed: int | None = 123,
    *,
    weights: Any = None,
    fleet_mix: Any = None,
) -> pd.DataFrame:
    """Project every posterior draw forward under constant catches or harvest rates.

    Args:
        jabba: A fit, or a list or dict of fits to pool.
        quant: What is held constant: "Catch", or "F", the harvest rate catch / B.
        type: What ``imp_values`` are: "abs" for absolute, "ratio" for multiples of the status
            quo, or "msy" for multiples of the median MSY or Fmsy, which adds a status quo run.
        initial: The absolute catch or F before ``imp_yr``: one value, or one for each of those
            years. The default is the status quo.
        imp_yr: The forecast year in which ``imp_values`` start; 1 is the year after the data.
            The default follows the years in ``initial``, or is 2.
        imp_values: One value for each run. Multiples default to 0.8, 0.9, ..., 1.2.
        nyears: The number of forecast years.
        nsq: The number of final years whose mean catch or F is the status quo.
        stochastic: Whether to draw new process errors.
        AR1: Whether process errors are autocorrelated, starting from the fitted ones.
        ndevs: The number of final years whose mean deviation starts the AR(1) errors.
        sigma_proc: A process sd to use in place of each draw's own.
        rho: The autocorrelation for ``AR1``. The default is that of the fitted deviations.
        run: The name of the fitted years' run: by default the scenario, or "joint" for a pool.
        thin: Use one draw in this many.
        seed: Seeds the process errors; None draws fresh ones.
        weights: The weights of pooled fits, equal by default. Each fit supplies draws in
            proportion to its weight, so that all rows count equally.
        fleet_mix: For JABBA-Select, how the future catch is shared among fleets.

    Returns:
        A row for each run, year and draw, with the columns of ``fit.kbtrj``, and ``shortfall``:
        the part of the catch asked for that the stock could not supply.
    """
    pool = pool_fits(jabba, weights, thin, fleet_mix)
    checks.choice("quant", quant, ("Catch", "F"))
    checks.choice("type", type, ("ratio", "msy", "abs"))
    values = _values(imp_values, absolute=type == "abs")
    status_quo, at_msy = ("Csq", "MSY") if quant == "Catch" else ("Fsq", "Fmsy")
    if type != "abs":
        names = [f"{short(100 * value)}%" for value in values]
    elif quant == "Catch":
        names = strategies.catch_names(values)
    else:
        names = [f"F{short(value)}" for value in values]
    kind = {"abs": quant, "ratio": status_quo, "msy": at_msy}[type]
    targets = [(status_quo, status_quo, 1.0)] if type == "msy" else []
    targets += [(name, kind, value) for name, value in zip(names, values, strict=True)]
    plans = strategies.constant_strategies(targets, initial, imp_yr, nyears)
    errors = _process_errors(pool, stochastic, AR1, ndevs, sigma_proc, rho, seed)
    return _forecast(pool, plans, nsq, errors, run)


@checks.suggests_arguments
def fw_jabba_ctrl(
    jabba: Any,
    fwdctrl: Any = None,
    quant: str = "Fmsy",
    initial: Any = None,
    imp_yr: int | None = None,
    imp_values: Any = None,
    nyears: int = 5,
    nsq: int = 3,
    stochastic: bool = True,
    AR1: bool = False,
    ndevs: int = 1,
    sigma_proc: float | None = None,
    rho: float | None = None,
    run: str | None = None,
    seed: int | None = 123,
    thin: int = 1,
    *,
    weights: Any = None,
    fleet_mix: Any = None,
) -> pd.DataFrame:
    """Project forward under control tables, which can mix catches and harvest rates by year.

    Args:
        fwdctrl: A table with the columns year, quant and value, and a row for each year from
            the one after the data; or a list or dict of tables, one for each run. It takes the
            place of ``quant``, ``initial``, ``imp_yr``, ``imp_values`` and ``nyears``.
        quant: "Catch" or "F" for absolute values; "Fmsy" or "MSY" for multiples of their
            medians; "Fsq" or "Csq" for multiples of the status quo.

    The other arguments and the result are those of ``fw_jabba``.
    """
    pool = pool_fits(jabba, weights, thin, fleet_mix)
    if fwdctrl is None:
        checks.choice("quant", quant, CONTROLS)
        values = _values(imp_values, absolute=quant in ("Catch", "F"))
        names = [strategies.step_name(quant, value) for value in values]
        names = strategies.catch_names(values) if quant == "Catch" else names
        targets = [(name, quant, value) for name, value in zip(names, values, strict=True)]
        plans = strategies.constant_strategies(targets, initial, imp_yr, nyears)
    elif initial is None and imp_yr is None and imp_values is None:
        plans = strategies.table_strategies(fwdctrl, pool.last_year)
    else:
        raise InputError("fwdctrl sets every year, so leave out initial, imp_yr and imp_values.")
    errors = _process_errors(pool, stochastic, AR1, ndevs, sigma_proc, rho, seed)
    return _forecast(pool, plans, nsq, errors, run)


def _values(imp_values: Any, absolute: bool) -> list[float]:
    if imp_values is None and absolute:
        raise InputError("Give imp_values: absolute catches or harvest rates have no default.")
    return strategies.amounts("imp_values", _MULTIPLIERS if imp_values is None else imp_values)


@dataclass(frozen=True)
class _ProcessErrors:
    #: None keeps each draw's own sd.
    sigma: float | None
    rho: float
    ndevs: int
    seed: int | None

    def applied_to(self, dynamics: Dynamics) -> Dynamics:
        if self.sigma is None:
            return dynamics
        return dataclasses.replace(dynamics, sigma=np.full_like(dynamics.K, self.sigma))


def _process_errors(
    pool: Pool, stochastic: Any, AR1: Any, ndevs: Any, sigma: Any, rho: Any, seed: Any
) -> _ProcessErrors:
    if sigma is not None:
        sigma = checks.number("sigma_proc", sigma, at_least=0)
    if rho is not None:
        rho = checks.number("rho", rho, at_least=-1, at_most=1)
    if not checks.flag("AR1", AR1):
        if rho:
            warn("rho is not used unless AR1 is true.")
        rho = 0.0
    return _ProcessErrors(
        sigma=sigma if checks.flag("stochastic", stochastic) else 0.0,
        rho=pool.autocorrelation() if rho is None else rho,
        ndevs=pool.recent_years("ndevs", ndevs),
        seed=None if seed is None else checks.integer("seed", seed, at_least=0),
    )


def _forecast(
    pool: Pool, plans: list[Strategy], nsq: int, errors: _ProcessErrors, run: str | None
) -> pd.DataFrame:
    names = _run_names(pool, plans, run)
    controls = _controls(pool, plans, pool.recent_years("nsq", nsq))
    nyears = controls.values.shape[1]
    table = ForecastTable(pool, names, nyears)
    noise = np.random.default_rng(errors.seed).standard_normal((nyears, pool.draws))
    for member, draws in table.fill():
        start = {name: member.history[name][:, -1] for name in ("BB0", "Catch")}
        start["Bdev"] = member.history["Bdev"][:, -errors.ndevs :].mean(axis=1)
        out = {name: table.future(name)[..., draws] for name in (*member.history, "shortfall")}
        dynamics = errors.applied_to(member.dynamics)
        simulate(dynamics, controls, start, noise[:, draws], errors.rho, out)
    _report_shortfalls(names[1:], table.future("shortfall"))
    forecast = table.frame()
    forecast.attrs = shared_labels([member.fit for member in pool.members])
    return forecast


def _run_names(pool: Pool, plans: list[Strategy], run: str | None) -> list[str]:
    if run is None:
        run = pool.members[0].fit.scenario if len(pool.members) == 1 else "joint"
    names = pd.Index([str(run), *(plan.name for plan in plans)])
    if names.has_duplicates:
        raise InputError(
            f"Two runs would be named {names[names.duplicated()][0]!r}. Give each value once, "
            "name control tables in a dict, or rename the fitted years with run."
        )
    return list(names)


def _controls(pool: Pool, plans: list[Strategy], nsq: int) -> Controls:
    kinds = {kind for plan in plans for kind, _ in plan.steps}
    units = {kind: strategies.unit(pool, kind, nsq) for kind in kinds}
    return Controls(
        values=np.array([[units[kind] * value for kind, value in plan.steps] for plan in plans]),
        by_rate=np.array([[CONTROLS[kind] == "F" for kind, _ in plan.steps] for plan in plans]),
    )


def _report_shortfalls(names: list[str], shortfall: Array) -> None:
    shares = (shortfall > 0).any(axis=1).mean(axis=1)
    failing = [f"{name} ({100 * x:.3g}%)" for name, x in zip(names, shares, strict=True) if x]
    if failing:
        warn(
            f"The catch asked for exceeds the whole stock in some draws of {', '.join(failing)}. "
            "Those draws give up what there is and collapse; see the shortfall column."
        )
