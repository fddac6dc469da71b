"""``fw_jabba`` and ``fw_jabba_ctrl``: forecasts under given catches or harvest rates."""

import inspect
import json
import warnings
from collections.abc import Collection, Iterator, Mapping
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyjabba.analysis import strategies
from pyjabba.analysis.draws import Fits
from pyjabba.analysis.pool import (
    Member,
    Pool,
    WeightedRuns,
    Weights,
    pool_fits,
    unlike_nodes,
    unreported_note,
    unreported_share,
)
from pyjabba.analysis.process_errors import ProcessErrors, process_errors
from pyjabba.analysis.strategies import CONTROLS, ControlTables, Strategy
from pyjabba.base import Array, InputError, JabbaWarning, checks, warn
from pyjabba.contract import Dynamics, FleetMix, ModelInput, State, joined
from pyjabba.results import TRAJECTORY_NODES, percent

# A forecast's table, allocated once so that millions of rows are never copied.


_COLUMNS = (*TRAJECTORY_NODES, "shortfall")
_BYTES_PER_ROW = 8 * (len(_COLUMNS) + 3)


class ForecastTable:
    """R's layout: the fitted years under the first name, then each strategy from the last of them.

    Within a run the rows go year by year, and within a year draw by draw.
    """

    def __init__(self, pool: Pool, names: list[str], nyears: int) -> None:
        self._pool, self._names = pool, names
        self._past_years = pool.years
        self._future_shape = (len(names) - 1, nyears + 1, pool.draws)
        rows = (self._past_years + (len(names) - 1) * (nyears + 1)) * pool.draws
        cure = "Raise thin, or ask for fewer years or values."
        checks.memory(f"This forecast's {rows:,} rows", rows * _BYTES_PER_ROW, cure)
        self._columns = {name: np.zeros(rows) for name in _COLUMNS}

    def future(self, column: str) -> Array:
        """A writable view of the forecast years, as (strategy, year, draw)."""
        return self._strategies(column)[:, 1:]

    def fill(self) -> Iterator[tuple[Member, slice]]:
        """Write each member's fitted years, and yield it with its place among the draws."""
        start = 0
        for member in self._pool.members:
            draws = slice(start, start := start + member.draws)
            for column, history in member.history.items():
                self._past(column)[:, draws] = history[:, -self._past_years :].T
                self._strategies(column)[:, 0, draws] = history[:, -1]
            yield member, draws

    def frame(self) -> pd.DataFrame:
        runs, years, draws = self._future_shape
        offset = np.r_[np.arange(1 - self._past_years, 1), np.tile(np.arange(years), runs)]
        run = np.repeat(np.arange(runs + 1), [self._past_years] + [years] * runs)

        def labels(codes: np.ndarray, names: list[str]) -> pd.Categorical:
            short = pd.Categorical.from_codes(codes.astype(int), names)
            return pd.Categorical.from_codes(short.codes.repeat(draws), names, validate=False)

        keys = {
            "year": np.repeat(self._pool.last_year + offset, draws),
            "run": labels(run, self._names),
            "type": labels(offset > 0, ["fit", "prj"]),
            "iter": np.tile(np.arange(1, draws + 1), len(offset)),
        }
        return pd.DataFrame(keys | self._columns, copy=False)

    def _past(self, column: str) -> Array:
        size = self._past_years * self._pool.draws
        return self._columns[column][:size].reshape(self._past_years, -1)

    def _strategies(self, column: str) -> Array:
        size = self._past_years * self._pool.draws
        return self._columns[column][size:].reshape(self._future_shape)


# Stepping every draw and strategy forward at once.


#: For each strategy and year: whether a harvest rate is set, and that rate or else the catch.
Controls: TypeAlias = list[list[tuple[bool, float]]]


def simulate(
    dynamics: Dynamics, controls: Controls, first: State, noise: Array, out: dict[str, Array]
) -> None:
    """Project from the year after the data, writing the forecast's columns into ``out``.

    A year's catch cannot exceed the stock plus its production, B + SP. What is asked beyond
    that is the ``shortfall``. The stock then falls to the floor, as it does in R JABBA.

    Args:
        dynamics: The process equation of each draw.
        controls: What each strategy asks for.
        first: The state at the start of the first forecast year.
        noise: Standard normal errors, by later year and draw. All strategies share them, so that
            they differ by their catches alone.
        out: Arrays laid out as (strategy, year, draw).
    """
    K, Bmsy, Hmsy = dynamics.K, dynamics.Bmsy, dynamics.Hmsy
    # One strategy at a time keeps a year's arrays in the processor's cache.
    for run, steps in enumerate(controls):
        state = first
        for year, (by_rate, value) in enumerate(steps):
            B = state.P * K
            asked = dynamics.catch_at(state, value) if by_rate else value
            catch = np.minimum(asked, dynamics.available(state))
            H = dynamics.rate_of(state, catch)
            columns = {"stock": B / Bmsy, "harvest": H / Hmsy, "B": B, "H": H, "Catch": catch}
            columns |= {"Bdev": state.deviation, "BB0": state.P, "shortfall": asked - catch}
            for name, draws in columns.items():
                out[name][run, year] = draws
            if year < len(noise):
                state = dynamics.step(state, catch, noise[year])


# The public functions.


@checks.r_function
def fw_jabba(
    jabba: Fits | WeightedRuns,
    quant: checks.Choice = "F",
    type: checks.Choice = "msy",
    initial: checks.Numbers | None = None,
    imp_yr: int | None = None,
    imp_values: checks.Numbers | None = None,
    nyears: int = 10,
    nsq: int = 3,
    stochastic: bool = True,
    AR1: bool | None = None,
    ndevs: int = 1,
    sigma_proc: float | None = None,
    rho: float | None = None,
    run: str | None = None,
    thin: int = 1,
    seed: int | None = 123,
    *,
    weights: Weights = None,
    fleet_mix: FleetMix = None,
) -> pd.DataFrame:
    """Project every posterior draw forward under constant catches or harvest rates.

    Args:
        jabba: A fit, a list or dict of fits to pool, or an ensemble. A fit from R must hold its
            trajectories.
        quant: What is held constant: "Catch", or "F", the harvest rate catch / B.
        type: What ``imp_values`` are: "abs" for absolute, "ratio" for multiples of the status
            quo, or "msy" for multiples of the median MSY or Fmsy, which adds a status quo run.
        initial: The absolute catch or F before ``imp_yr``: one value, or one for each of those
            years. The default is the status quo.
        imp_yr: The forecast year in which ``imp_values`` start; 1 is the year after the data.
            The default follows the years in ``initial``, or is 2.
        imp_values: One value for each run. Multiples default to 0.8, 0.9, ..., 1.2.
        nyears: The number of forecast years.
        nsq: The number of final years whose mean catch, or mean of the median F, is the status
            quo. With ``catch_error="under"``, the catch is the median of the estimated one.
        stochastic: Whether to draw new process errors. Without them, the draws still differ in
            their parameters and their last state.
        AR1: Whether process errors are autocorrelated, starting from the fitted ones. By default
            they are if the model has ``proc_rho``.
        ndevs: The number of final years whose mean deviation starts the AR(1) errors.
        sigma_proc: A process sd to use in place of each draw's own.
        rho: The autocorrelation for ``AR1``. The default is the model's own, or else the lag-1
            correlation of the median fitted deviations.
        run: The name of the fitted years' run: by default the scenario, or "joint" for a pool.
        thin: Use one draw in this many.
        seed: Seeds the process errors; None draws fresh ones.
        weights: The weights of pooled fits, equal by default. Each fit supplies draws in
            proportion to its weight, so that all rows count equally.
        fleet_mix: For JABBA-Select, the fleets' shares of the catch in every forecast year,
            including those before ``imp_yr``.

    Returns:
        A table with a row for each ``run``, ``year`` and draw (``iter``, from 1). The fitted years
        come first, as a run of their own, and each other run starts from the last of them. ``type``
        is "fit" or "prj". ``stock``, ``harvest`` and ``BB0`` are B/Bmsy, F/Fmsy and B/K, where a
        JABBA-Select target takes the place of MSY. ``B`` is the biomass at the start of the year,
        ``H`` the harvest rate and ``Bdev`` the process deviation. ``Catch`` is the catch taken, and
        ``shortfall`` is the further catch that was asked for but was not there.

        Runs have names such as "C60000", "F0.2" and "80%", or "Csq" and "Fsq" for the status quo.
        As in R, catches are named in thousands ("C60") once any of them reaches 100,000.

    Example:
        >>> forecast = jb.fw_jabba(fit, quant="Catch", type="abs", imp_values=[5000, 6000])
        >>> forecast.query("type == 'prj'")["run"].unique().tolist()
        ['C5000', 'C6000']
    """
    arguments = {x: y for x, y in locals().items() if x not in ("jabba", "weights", "run")}
    pool = pool_fits(jabba, weights, thin, fleet_mix)
    plans = strategies.typed_strategies(quant, type, initial, imp_yr, imp_values, nyears)
    errors = process_errors(pool.years, stochastic, AR1, ndevs, sigma_proc, rho, seed)
    forecast = _forecast(pool, plans, nsq, errors, run)
    forecast.attrs["arguments"] = _as_plain_data(arguments)
    return forecast


@checks.r_function
def fw_jabba_ctrl(
    jabba: Fits | WeightedRuns,
    fwdctrl: ControlTables | None = None,
    quant: checks.Choice = "Fmsy",
    initial: checks.Numbers | None = None,
    imp_yr: int | None = None,
    imp_values: checks.Numbers | None = None,
    nyears: int = 5,
    nsq: int = 3,
    stochastic: bool = True,
    AR1: bool | None = None,
    ndevs: int = 1,
    sigma_proc: float | None = None,
    rho: float | None = None,
    run: str | None = None,
    seed: int | None = 123,
    thin: int = 1,
    *,
    weights: Weights = None,
    fleet_mix: FleetMix = None,
) -> pd.DataFrame:
    """Project forward under control tables, which can mix catches and harvest rates by year.

    The result, and the arguments that are not described here, are those of ``fw_jabba``.

    Args:
        fwdctrl: A table with the columns year, quant and value, and a row for each year from
            the one after the data; or a list or dict of tables, one for each run. It takes the
            place of ``quant``, ``initial``, ``imp_yr``, ``imp_values`` and ``nyears``.
        quant: "Catch" or "F" for absolute values; "Fmsy" or "MSY" for multiples of their
            medians; "Fsq" or "Csq" for multiples of the status quo.

    Example:
        >>> plan = {"year": [2025, 2026], "quant": ["Csq", "Fmsy"], "value": [1, 0.8]}
        >>> forecast = jb.fw_jabba_ctrl(fit, {"step down": plan})
    """
    pool = pool_fits(jabba, weights, thin, fleet_mix)
    if fwdctrl is None:
        plans = strategies.control_strategies(quant, initial, imp_yr, imp_values, nyears)
    else:
        plans = strategies.table_strategies(fwdctrl, pool.last_year)
        if any(unused is not None for unused in (initial, imp_yr, imp_values)):
            warn("fwdctrl sets every year, so initial, imp_yr and imp_values are not used.")
    errors = process_errors(pool.years, stochastic, AR1, ndevs, sigma_proc, rho, seed)
    return _forecast(pool, plans, nsq, errors, run)


def check_forecast(jbinput: ModelInput, arguments: Mapping[str, Any]) -> range:
    """Refuse what ``fw_jabba`` would refuse, before any fit. Return the strategies' years."""
    parameters = inspect.signature(fw_jabba).parameters
    checks.known_names(arguments, parameters, "argument of fw_jabba")
    x = SimpleNamespace(**{name: p.default for name, p in parameters.items()} | dict(arguments))
    years = len(jbinput.years)
    with warnings.catch_warnings(action="ignore", category=JabbaWarning):  # fw_jabba gives them
        plans = strategies.typed_strategies(
            x.quant, x.type, x.initial, x.imp_yr, x.imp_values, x.nyears
        )
        process_errors(years, x.stochastic, x.AR1, x.ndevs, x.sigma_proc, x.rho, x.seed)
    _run_names(jbinput.labels.scenario if x.run is None else x.run, plans)
    checks.integer("nsq", x.nsq, at_least=1, at_most=years)
    checks.integer("thin", x.thin, at_least=1)
    jbinput.model.check_fleet_mix(x.fleet_mix)
    last, first = int(jbinput.years[-1]), x.imp_yr or len(checks.sequence(x.initial)) + 1
    return range(last + int(min(first, x.nyears)), last + int(x.nyears) + 1)


def _forecast(
    pool: Pool, plans: list[Strategy], nsq: int, errors: ProcessErrors, run: str | None
) -> pd.DataFrame:
    if run is None:
        run = pool.members[0].fit.scenario if len(pool.members) == 1 else "joint"
    names = _run_names(run, plans)
    nsq, nyears = checks.integer("nsq", nsq, at_least=1, at_most=pool.years), len(plans[0].steps)
    table = ForecastTable(pool, names, nyears)
    errors = errors.with_fallback(pool.autocorrelation)
    noise = np.random.default_rng(errors.seed).standard_normal((nyears, pool.draws))
    for member, draws in table.fill():
        last = len(member.fit.yr) - 1
        first = errors.state_after(member.fit.model, member.nodes, last, noise[0, draws])
        out = {name: table.future(name)[..., draws] for name in (*member.history, "shortfall")}
        controls = _controls(pool, member, plans, nsq)
        simulate(errors.applied_to(member.dynamics), controls, first, noise[1:, draws], out)
    _report_shortfalls(names[1:], table.future("shortfall"))
    if unreported := pool.average(lambda member: unreported_share(member.fit)):
        warn(unreported_note(unreported))
    unlike = unlike_nodes({x.fit.model.name: x.fit for x in pool.members})
    if mixed := {x: unlike[node] for x, node in (("B", "SB"), ("H", "H")) if node in unlike}:
        warn(
            f"The forecast's {joined(mixed)} mix unlike quantities: {'; '.join(mixed.values())}. "
            "Use the catch, and the ratios to each model's own reference points."
        )
    forecast = table.frame()
    forecast.attrs.update({"mixed": list(mixed)} if mixed else {})
    forecast.attrs.update(pool.labels.entries())
    return forecast


def _as_plain_data(arguments: Mapping[str, object]) -> object:
    """The arguments without arrays, which pandas cannot compare in a table's ``attrs``."""

    def plain(value: object) -> object:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        if value is arguments["fleet_mix"] and isinstance(value, Mapping | pd.Series):
            return dict(value)
        return list(value) if isinstance(value, Collection) else str(value)

    return json.loads(json.dumps(arguments, default=plain, skipkeys=True))


def _run_names(run: str, plans: list[Strategy]) -> list[str]:
    names = pd.Index([str(run), *(plan.name for plan in plans)])
    if names.has_duplicates:
        raise InputError(
            f"Two runs would be named {names[names.duplicated()][0]!r}. Give each value once, "
            "name control tables in a dict, or rename the fitted years with run."
        )
    return list(names)


def _controls(pool: Pool, member: Member, plans: list[Strategy], nsq: int) -> Controls:
    kinds = {kind for plan in plans for kind, _ in plan.steps}
    units = {kind: strategies.unit(pool, member, kind, nsq) for kind in kinds}
    return [[(CONTROLS[x] == "F", units[x] * value) for x, value in plan.steps] for plan in plans]


def _report_shortfalls(names: list[str], shortfall: Array) -> None:
    shares = (shortfall > 0).any(axis=1).mean(axis=1)
    failing = [f"{name} ({percent(x)})" for name, x in zip(names, shares, strict=True) if x]
    if failing:
        warn(
            f"The catch asked for exceeds the whole stock in some draws of {', '.join(failing)}. "
            "Those draws give up what there is and collapse; see the shortfall column."
        )
