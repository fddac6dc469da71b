"""The process equation: how one year's biomass leads to the next.

    log P[1]   ~ Normal(log psi, sigma^2)
    log P[t+1] = log(P[t] + SP(P[t - lag]) - C[t] / K) + d[t+1]
    d[t+1]     ~ Normal(rho d[t], sd(P[t])^2 (1 - rho^2))

In JABBA v2 the lag and rho are 0. A lag stands for the years in which young fish add little to the
stock, and rho for runs of good or bad years; sd stays the marginal sd whatever rho is.

Sources: Winker, Carvalho and Kapur (2018), Fisheries Research 204: 275-288, and JABBA3's guide.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pyjabba.base import Array, InputError, Nodes, Real, Years, checks
from pyjabba.contract import Dynamics, Shapes, State
from pyjabba.life import (
    Prior,
    PriorLike,
    beta_shapes,
    bmsy_over_k,
    hmsy,
    read_prior,
    surplus_production,
)
from pyjabba.models.jabba.part import (
    Arguments,
    Context,
    Entries,
    Key,
    Option,
    Part,
    Reader,
    Rows,
    checked_sd,
)

#: The least expected depletion, in the fitted years and in projections.
FIT_FLOOR, PROJECTION_FLOOR = 0.001, 0.005


def remaining_stock(P: Array, production: Real, removal: Real) -> Array:
    """P + SP - C / K, which is negative where the catch exceeds the stock."""
    return P + production - removal


def log_median(remaining: Real, floor: float) -> Array:
    """The log of next year's median P. The floor keeps it defined whatever the catch."""
    return np.log(np.maximum(remaining, floor))


def variance_inflation(BtoBmsy: Array) -> Array:
    """What ``proc_dyn`` multiplies the process variance by: 1 / x + 1 / 100, at x = B / Bmsy."""
    return 1 / BtoBmsy + 0.01


def fresh_share(rho: Real) -> Real:
    """The share of a deviation's variance that is new each year: 1 - rho^2."""
    return 1 - rho * rho


def reference_depletion(m: Array, target: float | None) -> Real:
    """Bmsy / K, or the target that stands in for it."""
    return bmsy_over_k(m) if target is None else target


def reference_rate(r: Array, m: Array, target: float | None, Plim: float = 0.0) -> Array:
    """Hmsy, or the harvest rate SP(target) / target that holds the stock at a target."""
    return hmsy(r, m) if target is None else surplus_production(target, r, m, Plim) / target


@dataclass(frozen=True, eq=False, kw_only=True)
class SurplusDynamics(Dynamics):
    """The process equation. A state remembers P in the ``lag`` years before, oldest first."""

    r: Array
    m: Array
    Plim: float = 0.0
    #: Whether the process variance grows as biomass falls.
    proc_dyn: bool = False
    #: Whether the mean of log P carries a correction of -sd^2 / 2.
    bias_corrected: bool = False
    #: A B/K that stands in for Bmsy/K as the reference point of stock status.
    target: float | None = None

    @property
    def Bmsy(self) -> Array:
        return self.K * reference_depletion(self.m, self.target)

    @property
    def Hmsy(self) -> Array:
        return reference_rate(self.r, self.m, self.target, self.Plim)

    def remaining(self, P: Array, catch: Real, lagged: Array | None = None) -> Array:
        """What is left of P after a year's catch, and the production of ``lagged`` or of P."""
        production = surplus_production(P if lagged is None else lagged, self.r, self.m, self.Plim)
        return remaining_stock(P, production, catch / self.K)

    def available(self, state: State) -> Array:
        """The most that can be caught in a year: the stock and its production."""
        return self.K * np.maximum(self.remaining(state.P, 0.0, (*state.memory, state.P)[0]), 0)

    def process_sd(self, P: Array) -> Array:
        """The sd of next year's log P."""
        if not self.proc_dyn:
            return np.broadcast_to(self.sigma, np.shape(P))
        return self.sigma * np.sqrt(variance_inflation(P / bmsy_over_k(self.m)))

    def log_mean(
        self, P: Array, catch: Real, floor: float = PROJECTION_FLOOR, lagged: Array | None = None
    ) -> Array:
        """The mean of next year's log P, before its deviation."""
        median = log_median(self.remaining(P, catch, lagged), floor)
        return median - self.process_sd(P) ** 2 / 2 if self.bias_corrected else median

    def step(
        self, state: State, catch: Real, noise: Real, floor: float = PROJECTION_FLOOR
    ) -> State:
        """Next year's state, after this year's catch. ``noise`` is standard normal."""
        fresh = np.sqrt(fresh_share(self.rho)) * self.process_sd(state.P) * noise
        deviation = self.rho * state.deviation + fresh
        P = np.exp(self.log_mean(state.P, catch, floor, (*state.memory, state.P)[0]) + deviation)
        return State(P, deviation, (*state.memory, state.P)[1:])

    def with_productivity(self, factor: float) -> Self:
        return replace(self, r=self.r * factor)


#: The process variance before process error starts: an sd of 0.01.
QUIET_VARIANCE = 1e-4
#: The prior of an estimated rho: centred on 0, with 95% of it between -0.81 and 0.81.
RHO_PRIOR = Prior("stretched beta", 2, 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessError(Part):
    """Where the stock starts, and how far each year's biomass strays from the process equation."""

    #: The prior of the depletion that is expected in the first year.
    psi: Prior
    #: sigma^2, or its prior where it is estimated.
    variance: float | Prior
    #: How many years pass before process error starts.
    quiet_years: int = 0
    #: Whether the variance grows as biomass falls (R's ``proc.dyn``).
    grows_when_depleted: bool = False
    #: Whether the error has a mean of 1, as in JABBA-Select, and not a median of 1.
    bias_corrected: bool = False
    #: The correlation of each deviation with the one before, or its prior. Quiet years have none.
    rho: float | Prior | None = None

    @property
    def sampled(self) -> Shapes:
        return dict.fromkeys(["psi", "sigma2"] + ["rho"] * isinstance(self.rho, Prior), ())

    @property
    def priors(self) -> dict[str, Prior]:
        priors = {"psi": self.psi, "sigma2": self.variance, "rho": self.rho}
        return {label: prior for label, prior in priors.items() if isinstance(prior, Prior)}

    def correlation(self, nodes: Nodes) -> Real:
        """rho, by draw where it is estimated."""
        return nodes["rho"] if isinstance(self.rho, Prior) else self.rho or 0.0

    def described(self, years: Years) -> Rows:
        variance = self.variance
        size = "Estimated sd" if isinstance(variance, Prior) else f"Fixed sd of {variance**0.5:.3g}"
        clauses = [size, f"from {years[self.quiet_years]}"]
        clauses += ["growing as the stock is depleted"] * self.grows_when_depleted
        yield "Process error", ", ".join(clauses + ["with a mean of 1"] * self.bias_corrected)
        yield from super().described(years)


def checked_process(
    given: Arguments, years: Years, indices: Array, usual: Callable[[], Prior], psi_pair: str
) -> ProcessError:
    """The process error. ``psi_pair`` is as in ``checked_psi_prior``.

    An estimated variance has the ``usual`` prior, or is left at 0 for ``SigmaPrior`` to set.
    """
    psi = checked_psi_prior(given["psi_prior"], given["psi_dist"], psi_pair)
    fixed = checked_fixed_sd(given["sigma_proc"]) ** 2
    return ProcessError(
        psi=psi,
        variance=usual() if not fixed and given["sigma_prior"] is None else fixed,
        quiet_years=first_process_year(given["proc_dev_all"], years, indices) - int(years[0]),
        grows_when_depleted=given.get("proc_dyn", False),
    )


def checked_psi_prior(prior: PriorLike, dist: str | None, pair: str = "(median, CV)") -> Prior:
    """The prior on psi. ``pair`` says what a lognormal's bare pair means; a beta's has the mean."""
    is_beta = checks.choice("psi_dist", dist or "lnorm", ("lnorm", "beta")) == "beta"
    if is_beta and not isinstance(prior, Mapping):
        mean, cv = checks.pair("psi_prior", prior, "(mean, CV)")
        return Prior("beta", *beta_shapes(mean, cv, "A beta psi_prior"))
    return read_prior("psi_prior", prior, pair, may_be_beta=True)


def checked_fixed_sd(sigma_proc: bool | float) -> float:
    """The process sd where ``sigma_proc`` fixes it, and 0 where it is to be estimated."""
    if not isinstance(sigma_proc, bool | np.bool_):
        return checked_sd("sigma_proc", sigma_proc, above=0)
    if not sigma_proc:
        raise InputError("sigma_proc is true to estimate process error, or its sd, such as 0.05.")
    return 0.0


def checked_inverse_gamma(name: str, prior: PriorLike) -> Prior:
    """The prior on a variance, from the shape and rate of its precision's gamma prior."""
    return Prior("inverse gamma", *checks.pair(name, prior, "(shape, rate)", above=0))


def squared(prior: Prior, power: float = 2) -> Prior:
    """A variance's prior from the lognormal one of its sd; with a power of 0.5, the reverse."""
    return Prior("lognormal", prior.a**power, power * prior.b)


def first_process_year(proc_dev_all: bool | int, years: Years, indices: Array) -> int:
    """The first year with process error: the first of all, of the indices, or the one given."""
    if isinstance(proc_dev_all, bool | np.bool_):
        return int(years[0] if proc_dev_all else years[~np.isnan(indices).all(axis=1)][0])
    limits = {"at_least": years[0], "at_most": years[-1]}
    return checks.integer("A year in proc_dev_all", proc_dev_all, **limits)


class ProcRho(Option[ProcessError]):
    """The autocorrelation of the process errors, between -1 and 1, or "estimate". It applies from
    the first year of process error.
    """

    name, annotation, default, part = "proc_rho", float | str, 0, ProcessError
    keys, heading = {"rho": Key(), "rho.pr": Key((2,))}, "Autocorrelation of process error"

    def checked(self, part: ProcessError, given: Any, context: Context) -> ProcessError:
        if isinstance(given, str) and checks.from_text(given) is given:
            checks.choice("proc_rho", given, ["estimate"])
            return replace(part, rho=RHO_PRIOR)
        return replace(part, rho=checks.number("proc_rho", given or 0, above=-1, below=1) or None)

    def argument(self, part: ProcessError, years: Years) -> float | str | None:
        return "estimate" if isinstance(part.rho, Prior) else part.rho

    def entries(self, part: ProcessError, years: Years) -> Entries:
        if isinstance(part.rho, Prior):
            return {"rho.pr": np.array(part.rho.pair, dtype=float)}
        return {} if part.rho is None else {"rho": part.rho}

    def read(self, part: ProcessError, entry: Reader) -> ProcessError:
        a, b = entry("rho.pr").tolist()
        return replace(part, rho=Prior("stretched beta", a, b) if a else float(entry("rho")))

    def words(self, value: float | str, part: ProcessError, years: Years) -> str:
        return f"{'Estimated' if isinstance(value, str) else f'Fixed at {value:g}'}, as AR(1)"


class SigmaPrior(Option[ProcessError]):
    """A lognormal prior on the process sd, in place of ``igamma`` or of JABBA-Select's ``pr_proc``.
    A pair is (median, log sd).
    """

    name, annotation, part = "sigma_prior", PriorLike | None, ProcessError
    keys = {"sigma.pr": Key((2,))}

    def checked(self, part: ProcessError, given: Any, context: Context) -> ProcessError:
        if part.variance:
            raise InputError(
                "sigma_proc fixes the process sd, which sigma_prior estimates. Give one."
            )
        return replace(part, variance=squared(read_prior("sigma_prior", given)))

    def argument(self, part: ProcessError, years: Years) -> tuple[float, float] | None:
        prior = part.priors.get("sigma2")
        return squared(prior, 0.5).pair if prior and prior.family == "lognormal" else None

    def read(self, part: ProcessError, entry: Reader) -> ProcessError:
        prior = Prior("lognormal", *entry("sigma.pr").tolist())
        return replace(part, variance=part.variance or squared(prior))
