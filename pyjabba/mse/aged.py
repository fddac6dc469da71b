"""A true stock with ages, which ``simulation/population.py`` steps forward.

Status is spawning output and F, each relative to the equilibrium at MSY under the selectivity of
the years to come. Recruits are lognormal about the stock-recruit curve, which is their mean:

    e[t] = rho e[t-1] + sqrt(1 - rho^2) sigma z[t],    strength = exp(e[t] - sigma^2 / 2)
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.life.equilibrium import Equilibrium
from pyjabba.life.msy import F_LIMIT
from pyjabba.life.stock import Stock, total
from pyjabba.mse.data import Record
from pyjabba.mse.stocks import Fished, IndexNoise
from pyjabba.mse.trials import Trial
from pyjabba.simulation.noise import Noise
from pyjabba.simulation.operating import OperatingModel
from pyjabba.simulation.population import advance, caught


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


def fishing_mortality(stock: Stock, selectivity: Array, numbers: Array, catch: float) -> float:
    """The F that takes a catch, or the highest F if none does."""

    def excess(F: float) -> float:
        return caught(stock, numbers, selectivity * F).item() - catch

    if catch == 0:
        return 0.0
    highest = F_LIMIT / selectivity.max()
    return highest if excess(highest) <= 0 else brentq(excess, 0, highest, xtol=1e-14)


class _Living:
    def __init__(self, source: AgedStock, trial: Trial, noise: Array) -> None:
        self._source, self._trial, self._noise = source, trial, iter(noise)
        self._stock, self._selectivity = source.at_msy.stock, source.at_msy.selectivity
        self._Fmsy = np.asarray(source.at_msy.F).item()
        self._numbers = np.pad(source.numbers, [(0, len(noise)), (0, 0), (0, 0), (0, 0)])
        self._now, self._year = len(source.numbers) - 1, int(source.record.years[-1])
        self._deviation = source.sigma * next(self._noise)
        # With the errors switched off, recruits are the curve's own, without a bias correction.
        self._sigma = source.sigma if noise.any() else 0.0
        if source.last_F is None:
            self._numbers[self._now, ..., 0] *= self._next_strength()
        else:
            self._advance(source.last_F)
        self._first = self._now

    @property
    def stock(self) -> float:
        output = self._stock.spawning_output(self._numbers[self._now])
        return (output / self._source.at_msy.spawning_output).item()

    def catch_at(self, harvest: float) -> float:
        return self._catch(harvest * self._Fmsy)

    def fish(self, asked: float, max_harvest: float) -> Fished:
        stock, numbers = self._stock, self._numbers[self._now]
        cap = max_harvest * total(self._selectivity * stock.catch_weight, numbers).item()
        F = fishing_mortality(stock, self._selectivity, numbers, min(asked / self._source.R0, cap))
        fished = Fished(self._catch(F), F / self._Fmsy)
        self._advance(F)
        return fished

    def indices(self) -> dict[str, Array]:
        numbers = self._source.R0 * self._numbers[self._first : self._now]
        return {name: total(x, numbers)[:, 0] for name, x in self._source.per_fish.items()}

    def _catch(self, F: float) -> float:
        per_recruit = caught(self._stock, self._numbers[self._now], self._selectivity * F)
        return self._source.R0 * per_recruit.item()

    def _advance(self, F: float) -> None:
        strength = np.array([self._next_strength()])
        advance(self._stock, self._numbers, self._now, self._selectivity * F, strength)
        self._now += 1

    def _next_strength(self) -> float:
        """That of next year's recruits."""
        self._year += 1
        trial, sigma = self._trial.in_year(self._year), self._sigma
        rho = self._source.rho if trial.autocorrelation is None else trial.autocorrelation
        self._deviation = rho * self._deviation + math.sqrt(1 - rho**2) * sigma * next(self._noise)
        return trial.recruitment * math.exp(self._deviation - sigma**2 / 2)
