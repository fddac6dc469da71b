"""A true stock with ages, which steps forward with the age-structured model's dynamics.

Status is spawning output and F, each relative to the equilibrium at MSY under the selectivity of
the years to come.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyjabba.base import Array, InputError, JabbaWarning, MissingResultError, warn
from pyjabba.bridges import (
    ChosenIndices,
    RunStock,
    SS3Run,
    assumptions,
    choose_indices,
    msy_meaning,
    run_numbers,
    run_stock,
    step_notes,
)
from pyjabba.contract import joined, recent
from pyjabba.life import Equilibrium, Stock, find_fmsy, total
from pyjabba.models import AgedDynamics, Cohorts, advance, depletion, fishing_mortality, state_of
from pyjabba.studies.mse.loop import Fished, IndexNoise, References, Trial
from pyjabba.studies.mse.procedures import Record
from pyjabba.studies.simulation.operating import Noise, OperatingModel


@dataclass(frozen=True, eq=False, kw_only=True)
class AgedStock:
    #: The biology, the selectivity and Fmsy.
    at_msy: Equilibrium
    R0: float
    sigma: float
    rho: float = 0.0
    #: For R0 = 1, with axes (year, 1, sex, age): the last years of the data, or the one after.
    numbers: Array
    #: The F of the last of those years, or None if it is the year after the data.
    last_F: float | None
    #: What one fish of each sex and age adds to each index.
    per_fish: Mapping[str, Array]
    errors: Mapping[str, IndexNoise]
    record: Record
    status: tuple[Array, Array]

    @property
    def references(self) -> References:
        peak = self.at_msy
        return References(self.R0 * peak.spawning_output.item(), self.R0 * peak.catch.item())

    def past(self) -> tuple[Array, Array]:
        return self.status

    def start(self, trial: Trial, noise: Array) -> "_Living":
        return _Living(self, trial, noise)


def checked_peak(at_msy: Equilibrium) -> Equilibrium:
    """Refuse a stock that has no Fmsy."""
    if np.isnan(at_msy.F).any():
        raise InputError(
            "The stock has no true status, because its yield rises with F without a peak. Check "
            "the selectivity against maturity, and the steepness."
        )
    return at_msy


def simulated_stock(model: OperatingModel, noise: Noise) -> AgedStock:
    """The replicate that ``model.simulate`` gives for the same seed and number."""
    history = model.driven_by(noise)
    population, fishery = history.population, history.population.fishery
    peak, stock = checked_peak(fishery.at_msy[fishery.periods[-1]]), fishery.stock
    R0, settings = float(population.R0), model.index_settings
    indices = {name: values[:, 0] for name, values in history.indices.items()}
    se = {name: np.where(np.isnan(x), np.nan, history.se[name]) for name, x in indices.items()}
    peaks = np.array([[x.spawning_output, x.F] for x in fishery.at_msy])[fishery.periods, :, 0]
    numbers = population.numbers / R0
    return AgedStock(
        at_msy=peak,
        R0=R0,
        sigma=model.sigma_R,
        numbers=numbers[-int(stock.ages[0]) - 1 :],
        last_F=population.F[-1].item(),
        per_fish={
            name: x.q
            * stock.weight
            * (x.selectivity.of(stock) if x.selectivity else peak.selectivity)
            for name, x in settings.items()
        },
        errors={name: IndexNoise(x.sigma) for name, x in settings.items()},
        record=Record(history.years, population.catch[:, 0], indices, se),
        status=(
            stock.spawning_output(numbers)[:, 0] / peaks[:, 0],
            population.F[:, 0] / peaks[:, 1],
        ),
    )


class _Living:
    def __init__(self, source: AgedStock, trial: Trial, noise: Array) -> None:
        self._source, self._trial, self._noise = source, trial, iter(noise)
        stock, R0 = source.at_msy.stock, np.array([source.R0])
        sigma = np.array([source.sigma])
        self._usual = AgedDynamics(
            K=R0 * stock.unfished_output, R0=R0, at_msy=source.at_msy, sigma=sigma, rho=source.rho
        )
        self._year, lag = int(source.record.years[-1]), int(stock.ages[0])
        past = [np.ones(1)] * lag + list(depletion(stock, source.numbers[:-1]))
        cohorts = Cohorts(source.numbers[-1].copy(), tuple(past[len(past) - max(lag - 1, 0) :]))
        state, dynamics = state_of(stock, cohorts, sigma * next(self._noise)), self._next_year()
        if source.last_F is None:
            deviation, strength = dynamics.recruitment(state, next(self._noise))
            cohorts.numbers[..., 0] *= strength
            self._states = [state_of(stock, cohorts, deviation)]
        else:
            self._states = [dynamics.step_at(state, source.last_F, next(self._noise))]

    @property
    def stock(self) -> float:
        return (self._states[-1].P * self._usual.K / self._usual.Bmsy).item()

    def catch_at(self, harvest: float) -> float:
        return self._usual.catch_at(self._states[-1], harvest * self._usual.Hmsy).item()

    def fish(self, asked: float, max_harvest: float) -> Fished:
        usual, state = self._usual, self._states[-1]
        F = usual.rate_of(state, np.minimum(asked, max_harvest * usual.exploitable(state)))
        self._states.append(self._next_year().step_at(state, F, next(self._noise)))
        return Fished(usual.catch_at(state, F).item(), (F / usual.Hmsy).item())

    def indices(self) -> dict[str, Array]:
        numbers = self._source.R0 * np.array([state.memory[0] for state in self._states])[:-1]
        return {name: total(x, numbers)[:, 0] for name, x in self._source.per_fish.items()}

    def _next_year(self) -> AgedDynamics:
        """Move on a year, and return the dynamics that bring its recruits."""
        self._year += 1
        trial = self._trial.in_year(self._year)
        rho = self._usual.rho if trial.autocorrelation is None else trial.autocorrelation
        return replace(self._usual, productivity=trial.recruitment, rho=rho)


# A true stock that starts from the last numbers at age of a Stock Synthesis run.


#: The fleets share the catch, and select, as they did in this many final years.
_FISHERY_YEARS = 3
#: An index's catchability and error are measured on this many final values.
_INDEX_VALUES = 10
#: Over so many years of the run's forecast, spawning output may stray this far without a warning.
_FORECAST_YEARS, _TOLERANCE = 10, 0.02
_FORECAST_CAUSES = (
    "other recruits than the stock-recruit curve's mean",
    "other mortality at age than the last years' selectivity, catch weights and M give",
    "other weights, maturity or timing of spawning than the last year",
)


def synthesis_stock(run: SS3Run) -> AgedStock:
    """The run's last biology, its recent selectivity, and its estimates taken as known."""
    output, last = run.output, int(run.years[-1])
    annual = run.timeseries
    fished = annual.index[annual["dead_catch"] > 0][-_FISHERY_YEARS:]
    try:
        own = run_stock(output, (fished[0], fished[-1]) if len(fished) else None)
    except MissingResultError as error:
        reason = str(error).removesuffix(" Give h.")
        raise InputError(f"{reason} Describe the stock in an OperatingModel instead.") from error
    stock = own.life.at_age()
    selectivity = own.selectivity.of(stock)
    peak = checked_peak(Equilibrium(stock, selectivity, find_fmsy(stock, selectivity)))
    R0, numbers = run_numbers(output, stock, forecast_years=1)
    at_end = numbers[len(annual) - 1]
    scale = stock.spawning_output(at_end).item() / annual["spawning_output"][last]
    _warn_of_departures(run, own, _forecast_gap(run, peak))
    record = _record(run, chosen := choose_indices(output, None))
    indices = {name: _index(run, chosen, name, stock, record, numbers) for name in record.indices}
    last_F = fishing_mortality(stock, selectivity, at_end, annual["dead_catch"][last]).item()
    stock_status = annual["spawning_output"].to_numpy() * scale / (R0 * peak.spawning_output)
    return AgedStock(
        at_msy=peak,
        R0=R0,
        sigma=output.parameter("SR_sigmaR") or 0.0,
        rho=output.parameter("SR_autocorr") or 0.0,
        numbers=numbers[-1:] / R0,
        last_F=last_F if len(numbers) == len(annual) else None,
        per_fish={name: per_fish for name, (per_fish, _) in indices.items()},
        errors={name: noise for name, (_, noise) in indices.items()},
        record=record,
        status=(stock_status, _past_harvest(run)),
    )


def _by_year(run: SS3Run, table: pd.DataFrame) -> Array:
    """A table by sex and age as an array with axes (year, 1, sex, age)."""
    sexes = [table.xs(sex, level="sex").to_numpy() for sex in run.output.sex_names.values()]
    return np.stack(sexes, axis=1)[:, None]


def _forecast_gap(run: SS3Run, peak: Equilibrium) -> list[str]:
    """How far the stock strays from the run's forecast under its catches, and why, if it does.

    The run's own recruits, and then its own numbers, are put in turn in place of the stock's. Each
    closes a part of the gap, and the run's spawning output for each fish closes the rest.
    """
    stock, first = peak.stock, len(run.years) - 1
    R0, numbers = run_numbers(run.output, stock, _FORECAST_YEARS)
    rows = run.output.table("timeseries").groupby("Yr").sum(numeric_only=True)
    rows = rows.reindex(run.years[0] + np.arange(first, len(numbers)))
    catches, numbers = rows.filter(like="dead(B)").sum(axis=1).to_numpy(), numbers[first:] / R0

    def projected(own_recruits: bool) -> Array:
        years = list(numbers[:2].copy())
        for catch, theirs in zip(catches[1:], numbers[2:], strict=False):
            F = fishing_mortality(stock, peak.selectivity, years[-1], catch / R0)
            later = advance(stock, Cohorts(years[-1], ()), peak.selectivity * F, 1.0).numbers
            years.append(later if own_recruits else np.where(stock.ages == 0, theirs, later))
        return np.array(years)

    outputs = [stock.spawning_output(x)[:, 0] for x in (projected(True), projected(False), numbers)]
    logs = np.log([*outputs, rows["SpawnBio"].to_numpy()])
    logs -= logs[:, :1]
    at = int(np.abs(np.nan_to_num(logs[0] - logs[-1])).argmax())
    gap, parts = np.expm1(logs[0, at] - logs[-1, at]), np.expm1(-np.diff(logs[:, at]))
    if not abs(gap) > _TOLERANCE:
        return []
    causes = [
        f"{_FORECAST_CAUSES[i]} ({parts[i]:+.1%})"
        for i in np.argsort(-np.abs(parts))
        if abs(parts[i]) > abs(gap) / 5
    ]
    return [
        f"Under the run's forecast catches, its spawning output is {abs(gap):.1%} "
        f"{'above' if gap > 0 else 'below'} the run's in {rows.index[at]}, because that forecast "
        f"has {joined(causes)}."
    ]


def _warn_of_departures(run: SS3Run, own: RunStock, gap: list[str]) -> None:
    notes = [*gap, *assumptions(run.output, own, True)]
    if msy_meaning(run.output).startswith("a proxy"):
        notes.append("Its status is relative to the highest yield, where the run has a proxy.")
    if run.output.elements["nareas"] > 1:
        notes.append("The run's areas are taken as one.")
    notes += step_notes(run.output)
    notes = [x.replace("The prior", "The true stock").replace("the prior", "it") for x in notes]
    if notes:
        warn(f"The true stock departs from the run {run.name}. {' '.join(notes)}")


def _record(run: SS3Run, chosen: ChosenIndices) -> Record:
    """The catch and the indices that ``ss3_to_jabba`` gives."""
    indices, se = (
        {name: x.reindex(run.years).to_numpy(float) for name, x in series.items()}
        for series in (chosen.values, chosen.errors)
    )
    return Record(run.years.to_numpy(), run.timeseries["dead_catch"].to_numpy(), indices, se)


def _index(
    run: SS3Run, chosen: ChosenIndices, name: str, stock: Stock, record: Record, numbers: Array
) -> tuple[Array, IndexNoise]:
    """What a fish adds to an index, and its error: the reported one, or the residuals' if more."""
    fleet, units, observed = chosen.fleets[name], chosen.units[name], record.indices[name]
    if units == "spawning output":
        per_fish = stock.fecundity * (np.arange(len(stock.sex_ratio)) == 0)[:, None]
    else:
        curves = run.selectivity_at_age.loc[fleet].swaplevel().fillna(0)
        per_fish = _by_year(run, curves)[-1] * (stock.weight if units == "biomass" else 1)
    seen = np.flatnonzero(np.isfinite(observed))[-_INDEX_VALUES:]
    log_q = np.log(observed[seen] / total(per_fish, numbers[seen])[:, 0])
    sd = max(recent(record.se[name], observed), float(log_q.std(ddof=1)))
    return per_fish * np.exp(log_q.mean()), IndexNoise(sd)


def _past_harvest(run: SS3Run) -> Array:
    """The run's F/Fmsy by year. Only plots show it, so it is NaN if the run lacks it."""
    try:
        with warnings.catch_warnings(action="ignore", category=JabbaWarning):
            return run.status["FtoFmsy"].to_numpy()
    except MissingResultError:
        return np.full(len(run.years), np.nan)
