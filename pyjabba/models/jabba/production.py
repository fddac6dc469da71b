"""Surplus production: how fast the stock grows back.

    SP(P) = r / (m - 1) * P * (1 - P^(m - 1))

The curve is Pella and Tomlinson's, and ``life/pella_tomlinson.py`` computes it. It peaks at
Bmsy = K m^(-1 / (m - 1)), where the harvest rate Hmsy = r / m takes the maximum sustainable yield.

The options of production are a lag, regimes of r and a prior on MSY.
"""

import abc
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np

from pyjabba.base import Array, InputError, Nodes, Years, checks, warn
from pyjabba.contract import FleetMix, Rule, Shapes, continued, joined, node_labels, plain_number
from pyjabba.life import (
    RESILIENCE,
    AsemPrior,
    Prior,
    PriorLike,
    bmsy_over_k,
    hmsy,
    lognormal_from_range,
    read_prior,
)
from pyjabba.models.jabba.part import (
    OPTIONAL_NODES,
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

MODEL_TYPES = ("Schaefer", "Fox", "Pella", "Pella_m")

_FIXED_SHAPES = {"Schaefer": 2.0, "Fox": 1.001}
_DEFAULT_BMSYK = 0.4
_SHORTEST_REGIME = 5
_CURVES = {"Pella": "Pella-Tomlinson", "Pella_m": "Pella-Tomlinson", "Select": "JABBA-Select"}
# The model divides by m - 1, so 1 is left out of R's grid of shapes.
_SHAPE_GRID = np.delete(np.arange(100, 10001), 900) / 1000
_BMSYK_GRID = bmsy_over_k(_SHAPE_GRID)

#: Which of the model's years: one position, or a range of them.
When = int | slice


@dataclass(frozen=True, eq=False, kw_only=True)
class Production(Part, abc.ABC):
    """What JABBA's and JABBA-Select's production share."""

    #: The curve's name in tables, such as "Fox".
    name: str
    K: Prior
    #: The B/K below which production falls in proportion to biomass; 0 for none.
    Plim: float = 0.0
    #: A B/K that stands in for Bmsy/K in stock status.
    target: float | None = None
    #: The production of a year is that of the biomass this many years before; of psi, early on.
    lag: int = 0

    #: Names the model in saved files.
    kind: ClassVar[str]
    #: The nodes that make the rows of ``fit.pars``, and the columns of ``fit.pars_posterior``.
    parameter_nodes: ClassVar[tuple[str, ...]]
    posterior_nodes: ClassVar[tuple[str, ...]]
    #: The priors that tables list first.
    leading_priors: ClassVar[tuple[str, ...]]

    @property
    def rules(self) -> dict[str, Rule]:
        return {
            "Hmsy": lambda n: hmsy(n["r"], n["m"]),
            "SBmsy": lambda n: n["K"] * bmsy_over_k(n["m"]),
        }

    @property
    @abc.abstractmethod
    def central_m(self) -> float:
        """The shape, or the median of its prior."""

    @property
    @abc.abstractmethod
    def rate_prior(self) -> Prior:
        """The lognormal prior of r, or of the first r where there are several."""

    @abc.abstractmethod
    def rate(self, nodes: Nodes, when: When) -> Array:
        """The r of a year by draw; for a range of years, an array that broadcasts over them."""

    @abc.abstractmethod
    def over(self, count: int) -> Self:
        """This production over more years, which are like its last."""

    def future_rate(self, nodes: Nodes, fleet_mix: FleetMix = None) -> Array:
        """The r of the years to come, by draw. Only JABBA-Select's depends on ``fleet_mix``."""
        return self.rate(nodes, -1)

    def further_estimates(self, nodes: Nodes, years: Years) -> dict[str, Array]:
        """Draws for the rows that this production adds to R JABBA's ``estimates``."""
        return {}

    def regime_years(self, years: Years) -> list[str]:
        """The years of each regime of productivity, as in "1950 to 1989"; none if there is one."""
        return []

    def described(self, years: Years) -> Rows:
        m, curve = self.central_m, _CURVES.get(self.name, self.name)
        shape = f"m = {plain_number(m)}, so that Bmsy/K is {float(bmsy_over_k(m)):.3g}"
        yield "Production curve", f"{curve}, with {'m estimated' if 'm' in self.priors else shape}"
        yield from self._described_fleets()
        if self.target is not None:
            yield "Reference points", f"Those of a target of {self.target:g} K"
        yield from super().described(years)
        if self.Plim:
            yield "Depensation", f"Production falls with biomass below {self.Plim:g} K"

    def _described_fleets(self) -> Rows:
        yield from ()


@dataclass(frozen=True, eq=False, kw_only=True)
class PellaTomlinson(Production):
    """JABBA's production, with one r for all fleets."""

    r: Prior
    #: The shape, or its prior where it is estimated.
    m: float | Prior
    #: Each year's regime, from 0, where r changes (Mildenberger et al. 2020, ICES Journal of Marine
    #: Science 77: 174-187). The node r is the last regime's, and r_past holds the earlier ones.
    regimes: Years | None = None
    #: A prior on the last regime's MSY, which multiplies those on K, r and m.
    MSY: Prior | None = None

    kind = "jabba"
    parameter_nodes = ("K", "r", "q", "psi", "sigma2", "tau2", "m", *OPTIONAL_NODES)
    posterior_nodes = ("K", "r", "m", "psi", "q", "sigma2", "qA", *OPTIONAL_NODES)
    leading_priors = ("K", "r", "psi", "m")

    @property
    def central_m(self) -> float:
        return self.m.a if isinstance(self.m, Prior) else self.m

    @property
    def rate_prior(self) -> Prior:
        return self.r

    @property
    def past_regimes(self) -> int:
        return 0 if self.regimes is None else int(self.regimes[-1])

    @property
    def sampled(self) -> Shapes:
        scalars: Shapes = dict.fromkeys(["K", "r"] + ["m"] * isinstance(self.m, Prior), ())
        return scalars | ({"r_past": (self.past_regimes,)} if self.past_regimes else {})

    @property
    def priors(self) -> dict[str, Prior]:
        past = dict.fromkeys(node_labels("r_past", self.past_regimes), self.r)
        priors = {"K": self.K, "r": self.r, "m": self.m, **past, "MSY": self.MSY}
        return {label: prior for label, prior in priors.items() if isinstance(prior, Prior)}

    @property
    def rules(self) -> dict[str, Rule]:
        rules = super().rules
        if not isinstance(self.m, Prior):
            rules["m"] = lambda n: np.full_like(n["K"], self.central_m)
        if self.regimes is not None:
            rules["Hmsy.y"] = lambda n: hmsy(self.rate(n, slice(None)), n["m"]).T
            rules["HtoHmsy"] = lambda n: n["H"] / n["Hmsy.y"]
        return rules

    def rate(self, nodes: Nodes, when: When) -> Array:
        if self.regimes is None:
            return nodes["r"]
        return np.vstack([nodes["r_past"].T, nodes["r"]])[self.regimes[when]]

    def over(self, count: int) -> Self:
        regimes = self.regimes
        return self if regimes is None else replace(self, regimes=continued(regimes, count))

    def further_estimates(self, nodes: Nodes, years: Years) -> dict[str, Array]:
        """Each earlier regime's r, Hmsy and MSY, under its years, as in "MSY.1950-1989"."""
        rows: dict[str, Array] = {}
        for regime, span in enumerate(self.regime_years(years)[:-1]):
            r = nodes["r_past"][:, regime]
            Hmsy = hmsy(r, nodes["m"])
            points = {"r": r, "Hmsy": Hmsy, "MSY": Hmsy * nodes["SBmsy"]}
            rows |= {f"{name}.{span.replace(' to ', '-')}": x for name, x in points.items()}
        return rows

    def regime_years(self, years: Years) -> list[str]:
        count = 0 if self.regimes is None else self.past_regimes + 1
        return ["{} to {}".format(*years[self.regimes == i][[0, -1]]) for i in range(count)]


def shape_arguments(given: Arguments) -> dict[str, Any]:
    """``model_type``, ``BmsyK`` and ``shape_CV``, with defaults that an ASEM prior may set."""
    shape: dict[str, Any] = {"model_type": "Schaefer", "BmsyK": _DEFAULT_BMSYK, "shape_CV": 0.3}
    if isinstance(asem := given["r_prior"], AsemPrior):
        shape = {"model_type": "Pella", "BmsyK": asem.BmsyK, "shape_CV": asem.shape_CV}
    shape |= {name: given[name] for name in shape if given[name] is not None}
    name, BmsyK = checks.choice("model_type", shape["model_type"], MODEL_TYPES), shape["BmsyK"]
    if name in _FIXED_SHAPES and BmsyK not in (0, _DEFAULT_BMSYK):
        fixed = bmsy_over_k(_FIXED_SHAPES[name])
        if abs(checks.number("BmsyK", BmsyK) - fixed) > 0.005:
            warn(
                f"The {name} model fixes Bmsy/K at {fixed:.3f}, so BmsyK = {BmsyK:.3g} is not "
                'used. Set model_type to "Pella" to use it.'
            )
    return shape


def checked_production(given: Arguments, catch: Array) -> PellaTomlinson:
    """JABBA's production. A free m is the one on R's grid whose Bmsy/K is nearest to ``BmsyK``."""
    name = given["model_type"]
    K = _K_prior(given["K_prior"], given["K_dist"], catch)
    r = _r_prior(given["r_prior"], given["r_dist"])
    m: float | Prior | None = _FIXED_SHAPES.get(name)
    if m is None:
        BmsyK = checks.number("BmsyK", given["BmsyK"], at_least=0.078, at_most=0.774)
        m = nearest = float(_SHAPE_GRID[np.argmin(np.abs(_BMSYK_GRID - BmsyK))])
        if name == "Pella_m":
            m = Prior("lognormal", nearest, checked_sd("shape_CV", given["shape_CV"], above=0))
    Plim = checks.number("Plim", given["Plim"], at_least=0, below=1)
    return PellaTomlinson(name=name, K=K, r=r, m=m, Plim=Plim)


def _r_prior(prior: PriorLike | str, dist: str | None) -> Prior:
    """The prior on r, which may also be a range or a resilience."""
    dist = checks.choice("r_dist", dist or "lnorm", ("lnorm", "range"))
    if isinstance(prior, str):
        resilience = checks.choice("The resilience in r_prior", prior, RESILIENCE)
        return Prior("lognormal", *lognormal_from_range(*RESILIENCE[resilience]))
    if dist == "range":
        low, high = checks.interval("r_prior", prior, above=0)
        return Prior("lognormal", *lognormal_from_range(low, high))
    return read_prior("r_prior", prior)


def _K_prior(prior: PriorLike | float | None, dist: str | None, catch: Array) -> Prior:
    """The prior on K, by default about 8 times the largest catch. R shifts a range's median up."""
    if checks.choice("K_dist", dist or "lnorm", ("lnorm", "range")) == "range":
        centre, sd = lognormal_from_range(*checks.interval("K_prior", prior, above=0))
        return Prior("lognormal", centre * math.exp(sd**2 / 2), sd)
    numbers = [8 * catch.max()] if prior is None else checks.sequence(prior)
    given = [*numbers, 1] if len(numbers) == 1 and not isinstance(prior, Mapping) else prior
    hint = ' Set K_dist to "range" to give (lower, upper).'
    return checked_size("K_prior", cast(PriorLike, given), "median", catch, hint)


def checked_size(name: str, given: PriorLike, centre: str, catch: Array, hint: str = "") -> Prior:
    """A prior on unfished biomass, doubted where it looks wrong. A pair is (``centre``, CV)."""
    pair, size = f"({centre}, CV)", None
    if not isinstance(given, Mapping):
        size, cv = checks.pair(name, given, pair, above=0)
        if cv > 100:
            raise InputError(f"{name} is {pair}, and a CV of {cv:g} looks like a biomass.{hint}")
    prior = read_prior(name, given, pair, vague=10)
    centre, size = (centre, size) if size else ("median", prior.a)
    if size < catch.max():
        warn(
            f"The {centre} of {name}, {size:.4g}, is below the largest catch, {catch.max():.4g}. "
            "Check that the two are in the same units."
        )
    return prior


def oscillating_rate(lag: int) -> float:
    """The r above which an unfished stock cycles for ever: 2 cos(pi lag / (2 lag + 1)).

    Near K, the distance from it follows x[t+1] = x[t] - r x[t - lag] whatever the shape. Source:
    Levin and May (1976), Theoretical Population Biology 9: 178-187.
    """
    return 2 * math.cos(math.pi * lag / (2 * lag + 1))


def oscillation_problems(lag: int, r: float, whose: str) -> list[str]:
    """A sentence that says so if a stock with this r would cycle, and otherwise none."""
    if lag == 0 or r <= oscillating_rate(lag):
        return []
    return [
        f"With lag = {lag}, an unfished stock oscillates without end if r is above "
        f"{oscillating_rate(lag):.2g}, and the {whose} median of r is {r:.2g}. Check both: a stock "
        "that matures late seldom grows so fast."
    ]


class Lag(Option[Production]):
    """The number of years by which production follows biomass. "maturity" takes the age at 50%
    maturity, rounded, from the life history or from a prior that ``asem_prior`` or ``ss3_to_jabba``
    made.
    """

    name, annotation, default, part = "lag", int | str, 0, Production
    keys, heading = {"lag": Key(whole=True)}, "Production lag"

    def checked(self, part: Production, given: Any, context: Context) -> Production:
        if isinstance(given, str) and checks.from_text(given) is given:
            checks.choice("lag", given, ["maturity"])
            if context.life is None:
                raise InputError(
                    'lag="maturity" needs a life history. Give r_prior as the result of asem_prior '
                    "or ss3_to_jabba, or give the lag in years."
                )
            given = math.floor(context.life.age_half_mature + 0.5)
        return replace(part, lag=checks.integer("lag", given, at_least=0, below=len(context.years)))

    def read(self, part: Production, entry: Reader) -> Production:
        return replace(part, lag=int(entry("lag")))

    def words(self, value: int, part: Production, years: Years) -> str:
        return f"A year's production is that of the biomass {value} year{'s' * (value > 1)} earlier"


class Regimes(Option[PellaTomlinson]):
    """The years in which r takes a new value. Each value has the prior ``r_prior``. The status of a
    year uses that year's Fmsy, while r, Hmsy, MSY, ``MSY_prior`` and forecasts belong to the last
    regime. ``fit.estimates`` lists the earlier regimes under their years.
    """

    name, annotation, part = "regimes", Sequence[int] | None, PellaTomlinson
    keys = {"regime": Key(("N",), whole=True), "nregime": Key(whole=True)}
    heading = "Regimes of productivity"

    def checked(self, part: PellaTomlinson, given: Any, context: Context) -> PellaTomlinson:
        years, each = context.years, checks.sequence(given)
        limits = {"at_least": years[0], "at_most": years[-1]}
        starts = sorted(
            {years[0], *(checks.integer("Each year in regimes", x, **limits) for x in each)}
        )
        if len(starts) == 1:
            return part
        regimes = np.searchsorted(starts[1:], years, side="right")
        for first, length in zip(starts, np.bincount(regimes), strict=True):
            if length < _SHORTEST_REGIME:
                warn(
                    f"The regime that starts in {first} lasts {length} of the years, so its r is "
                    "little more than the prior."
                )
        return replace(part, regimes=regimes)

    def argument(self, part: PellaTomlinson, years: Years) -> list[int]:
        return [] if part.regimes is None else years[1:][np.diff(part.regimes) > 0].tolist()

    def entries(self, part: PellaTomlinson, years: Years) -> Entries:
        regimes = part.regimes
        return {} if regimes is None else {"regime": regimes + 1, "nregime": part.past_regimes + 1}

    def read(self, part: PellaTomlinson, entry: Reader) -> PellaTomlinson:
        regimes = entry("regime").astype(int)
        return replace(part, regimes=regimes - 1) if regimes.any() else part

    def words(self, value: list[int], part: PellaTomlinson, years: Years) -> str:
        return f"{joined(part.regime_years(years))}. MSY and Fmsy are the last one's"


class MsyPrior(Option[PellaTomlinson]):
    """A lognormal prior on MSY, which acts in addition to the priors on K, r and m. A pair is
    (median, log sd).
    """

    name, annotation, part = "MSY_prior", PriorLike | None, PellaTomlinson
    keys = {"MSY.pr": Key((2,))}

    def checked(self, part: PellaTomlinson, given: Any, context: Context) -> PellaTomlinson:
        prior, largest = read_prior("MSY_prior", given), context.catch.max()
        if not 0.01 < prior.a / largest < 100:
            warn(
                f"The median of MSY_prior, {prior.a:.4g}, is far from the largest catch, "
                f"{largest:.4g}. Check that the two are in the same units."
            )
        return replace(part, MSY=prior)

    def argument(self, part: PellaTomlinson, years: Years) -> tuple[float, float] | None:
        return None if part.MSY is None else part.MSY.pair

    def read(self, part: PellaTomlinson, entry: Reader) -> PellaTomlinson:
        return replace(part, MSY=Prior("lognormal", *entry("MSY.pr").tolist()))
