"""The age-structured production model, as the contract asks for it.

Biomass is spawning output. F is the highest fishing mortality of any sex and age, from all fleets
together. Besides the contract's nodes, and those of the uncertain biology, it has

    R0          mean unfished recruits
    F0          the F of the equilibrium before the first year
    F.fleet     by year and fleet, the F that multiplies the fleet's selectivity
    EB          by year and index, the abundance that the index sees
    Init.Dev    the deviations of the first year's cohorts, oldest first, without its recruits
    R           by year, recruits
"""

import importlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pyjabba.base import Array, InputError, Nodes, Real, Years, checks
from pyjabba.contract import (
    AtAge,
    FleetMix,
    Frozen,
    Inits,
    Labels,
    Model,
    Rule,
    Series,
    Shapes,
    State,
    Target,
    Terms,
    continued,
    joined,
    node_labels,
    plain_number,
)
from pyjabba.life import F_LIMIT, Equilibrium, Prior, Stock, total
from pyjabba.models.aspm.biology import Biology
from pyjabba.models.aspm.population import (
    F_CAP,
    AgedDynamics,
    Cohorts,
    advance,
    depletion,
    first_cohorts,
    peak,
    state_of,
)
from pyjabba.models.jabba.observations import VAGUE_VARIANCE

#: The fleets' mix, at the start and for reference points, is that of so many years with a catch.
_MIX_YEARS = 3
#: A warning names a fault that more than this share of the draws has.
_NOTABLE = 0.025
#: Above this F a fleet takes less than 90% of its catch.
_FAILING = 0.75 * F_CAP


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet(Frozen):
    name: str
    catch: Array
    #: By year, the position of its selectivity among the biology's curves.
    curves: Years
    #: The weight of a fish that it catches, by sex and age.
    weight: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class View(Frozen):
    """What an index sees: the sum of selectivity, ``per_fish`` and the numbers at its time."""

    #: As for a fleet; None for an index of spawning output.
    curves: Years | None
    per_fish: Array
    words: str


@dataclass(frozen=True, eq=False, kw_only=True)
class AgeStructuredModel(Model):
    biology: Biology
    fleets: tuple[Fleet, ...]
    indices: tuple[Series, ...]
    views: tuple[View, ...]
    K_prior: Prior
    #: Whether ``K_prior`` is multiplied by Jeffreys's prior. See ``jeffreys_position``.
    has_jeffreys: bool
    #: None starts the stock unfished.
    psi_prior: Prior | None
    sigma_R: float
    rho: float
    catch_sd: float
    estimates_variance: bool

    family = "ASPM"
    procedure_engine = "nuts"
    deviating = "recruitment"
    remedies: ClassVar[Mapping[str, str]] = {
        "divergences": "Look for years in which the stock can hardly supply its catch. Check the "
        "selectivity, and give M and steepness firmer priors.",
        "bias": "Check the priors on M, steepness and the first year's depletion.",
        "autocorrelation": "Look for a change in catchability or selectivity, or raise sigma_R.",
        "curve": "Check steepness, and the selectivity against maturity.",
    }
    state_nodes = ("P", "estC", "Proc.Dev", "Init.Dev", "F0", "F.fleet", "EB", "R")

    # Parameters, states and the density

    @property
    def sampled(self) -> Shapes:
        N, biology = len(self.years), self.biology.nodes
        shapes: Shapes = {"K": (), "R0": ()} | ({} if self.psi_prior is None else {"psi": ()})
        shapes |= {node: (len(x),) if len(x) > 1 else () for node, x in biology.items()}
        shapes["q"] = (self.scale_groups,)
        if self.estimates_variance:
            shapes["tau2"] = (self.variance_groups,)
        shapes |= dict.fromkeys(("P", "estC", "Proc.Dev", "R"), (N,))
        shapes |= {"Init.Dev": (len(self.stock.ages) - 1,), "F0": ()}
        return shapes | {"F.fleet": (N, len(self.fleets)), "EB": (N, len(self.indices))}

    @cached_property
    def priors(self) -> dict[str, Prior]:
        psi = {} if self.psi_prior is None else {"psi": self.psi_prior}
        biology = {label: self.biology.likeness(x) for label, x in self._biology_labels.items()}
        variances = node_labels("tau2", self.variance_groups * self.estimates_variance)
        return {"K": self.K_prior} | psi | biology | dict.fromkeys(variances, VAGUE_VARIANCE)

    @cached_property
    def jeffreys_position(self) -> int | None:
        """The position of the year whose F gives Jeffreys's prior on log K, if it is used.

        It is the last year with a catch, up to the last index value. The prior is the rate at
        which the log indices change with log K. Without it the many large stocks that no index can
        tell apart weigh too much, and medians are too optimistic. If catches c leave B = K - c, the
        rate is c / B, which is proportional to F. It grows faster than that in a stock that is
        fished down. The exact rate needs a second pass through the years, so we approximate it by

            F (1 + F / (2 Fmsy))
        """
        seen = np.flatnonzero(np.isfinite([x.fitted for x in self.indices]).any(axis=0))
        fished = np.flatnonzero(self.reported_catch[: seen.max(initial=-1) + 1])
        return int(fished[-1]) if self.has_jeffreys and len(fished) else None

    def posterior(self) -> Any:
        """This model's ``posterior.Posterior``, which needs numba."""
        return importlib.import_module("pyjabba.models.aspm.posterior").Posterior(self)

    def target(self, inits: Inits | None = None) -> Target:
        for name in (name for name in inits or () if name != "K"):
            raise InputError(f"The age-structured model takes no init_{name}. Leave it out.")
        return self.described(self.posterior().target((inits or {}).get("K")))

    @property
    def rules(self) -> dict[str, Rule]:
        return super().rules | {
            "H": self._highest_F,
            "at MSY": lambda n: self._reference_points(n, len(self.years)),
            "Hmsy": lambda n: n["at MSY"][:, 0],
            "SBmsy": lambda n: n["at MSY"][:, 1],
            "MSY": lambda n: n["at MSY"][:, 2],
            "at MSY.y": self._by_era,
            "Hmsy.y": lambda n: n["at MSY.y"][..., 0],
            "MSY.y": lambda n: n["at MSY.y"][..., 2],
            "HtoHmsy": lambda n: n["H"] / n["Hmsy.y"],
        }

    @property
    def idle(self) -> list[str]:
        seen = [series for series in self.indices if series.has_data]
        q, tau2 = node_labels("q", self.scale_groups), node_labels("tau2", self.variance_groups)
        informed = [q[x.scale_group] for x in seen] + [tau2[x.variance_group] for x in seen]
        return [label for label in q + tau2 if label not in informed]

    @cached_property
    def stock(self) -> Stock:
        """The biology at the centre of its prior."""
        return self.biology.central[0]

    @property
    def scale_groups(self) -> int:
        return 1 + max(series.scale_group for series in self.indices)

    @property
    def variance_groups(self) -> int:
        return 1 + max(series.variance_group for series in self.indices)

    @cached_property
    def first_mix(self) -> Array:
        """Each fleet's share of F0: the F's that take the first catches from an unfished stock."""
        first = np.flatnonzero(self.reported_catch)[:_MIX_YEARS]
        mix = self._mix_for([fleet.catch[first].sum() for fleet in self.fleets], first[0])[0]
        return mix / mix.sum()

    @cached_property
    def central_peak(self) -> Equilibrium:
        """At the centre of the prior, the equilibrium at MSY under the fleets' whole catches."""
        last = len(self.years) - 1
        mix = self._mix_for([fleet.catch.sum() for fleet in self.fleets], last)
        return peak(*self._fishery(self.biology.central, mix, last))

    # Data

    @cached_property
    def reported_catch(self) -> Array:
        return np.sum([fleet.catch for fleet in self.fleets], axis=0)

    @property
    def series(self) -> tuple[Series, ...]:
        return self.indices

    def expected(self, nodes: Nodes, series: Series) -> Array:
        return nodes["q"][:, [series.scale_group]] * nodes["EB"][:, :, series.column]

    def observation_sd(self, nodes: Nodes, series: Series) -> Array:
        if not self.estimates_variance:
            return super().observation_sd(nodes, series)
        return np.sqrt(series.variance + nodes["tau2"][:, [series.variance_group]])

    def extended(self, years: Years, catch: Array, indices: Mapping[str, Array]) -> Self:
        """The fleets share the later catches as they did the last ones."""
        later, recent = years > self.years[-1], self._fished_before(len(self.years))
        count, whole = len(self.years) + later.sum(), self.reported_catch[recent].sum()
        fleets = [
            replace(
                x,
                catch=np.append(x.catch, catch[later] * x.catch[recent].sum() / whole),
                curves=continued(x.curves, count),
            )
            for x in self.fleets
        ]
        views = [
            x if x.curves is None else replace(x, curves=continued(x.curves, count))
            for x in self.views
        ]
        return replace(
            self,
            years=np.append(self.years, years[later]),
            fleets=tuple(fleets),
            indices=tuple(x.extended(self.years, years, indices) for x in self.indices),
            views=tuple(views),
        )

    def with_series(self, series: Sequence[Series]) -> Self:
        return replace(self, indices=tuple(series))

    # The stock, and the years to come

    def dynamics(self, nodes: Nodes, fleet_mix: FleetMix = None) -> AgedDynamics:
        """Each fleet keeps its share of F. With ``fleet_mix``, those are the shares that would
        have split the last year's catch in that way.
        """
        last, at_age = len(self.years) - 1, self.biology.at_age(nodes)
        if fleet_mix is None:
            mix = self._recent_mix(nodes, last + 1)
            return self._dynamics(nodes, *self._fishery(at_age, mix, last), nodes["Hmsy"])
        numbers = self.state_in(nodes, last).memory[0]
        mix = self._mix_for(self._catch_shares(fleet_mix), last, at_age, numbers)
        stock, selectivity = self._fishery(at_age, mix, last)
        return self._dynamics(nodes, stock, selectivity, np.asarray(peak(stock, selectivity).F))

    def check_fleet_mix(self, fleet_mix: FleetMix) -> None:
        if fleet_mix is not None:
            self._catch_shares(fleet_mix)

    def dynamics_in(self, nodes: Nodes, position: int) -> AgedDynamics:
        if not self.reported_catch[position]:
            return self.dynamics(nodes)
        fishery = self._fishery(self.biology.at_age(nodes), nodes["F.fleet"][:, position], position)
        return self._dynamics(nodes, *fishery, nodes["Hmsy"])

    def state_in(self, nodes: Nodes, position: int) -> State:
        stock, cohorts = next(islice(self.cohorts(nodes), position, None))
        return state_of(stock, cohorts, nodes["Proc.Dev"][:, position])

    def looks_past(self, position: int) -> bool:
        """An index sees only the cohorts of its own year, whatever its timing."""
        return False

    def cohorts(self, nodes: Nodes, fished: bool = True) -> Iterator[tuple[Stock, Cohorts]]:
        """The fitted stock at the start of each year; or without fishing, then or before."""
        stock, curves = self.biology.at_age(nodes)
        deviations = np.hstack([nodes["Init.Dev"], nodes["Proc.Dev"]])
        strength, ages = np.exp(deviations - self.sigma_R**2 / 2), len(stock.ages)
        first = self._F_at_age(curves, fished * np.outer(nodes["F0"], self.first_mix), 0)
        psi = nodes["psi"] if fished and self.psi_prior else 1.0
        cohorts = first_cohorts(stock, strength[:, ages - 1 :: -1], first, psi)
        yield stock, cohorts
        for year, recruits in enumerate(strength[:, ages:].T):
            F = self._F_at_age(curves, nodes["F.fleet"][:, year], year) if fished else 0.0
            cohorts = advance(stock, cohorts, F, recruits)
            yield stock, cohorts

    def unfished(self, nodes: Nodes) -> Array:
        years = self.cohorts(nodes, fished=False)
        return np.column_stack([depletion(stock, cohorts.numbers) for stock, cohorts in years])

    def recruits(self, nodes: Nodes) -> Array:
        return nodes["R"]

    def at_age(self, nodes: Nodes) -> AtAge:
        """A curve is named by its fleets, or else by its indices, and by the year it starts."""
        stock, curves = self.biology.at_age(nodes)
        indices = [(x.name, y.curves) for x, y in zip(self.indices, self.views, strict=True)]
        named: dict[int, str] = {}
        for users in [(x.name, x.curves) for x in self.fleets], indices:
            found: dict[int, list[str]] = {}
            for name, by_year in ((x, y) for x, y in users if y is not None):
                for i, first in zip(*np.unique(by_year, return_index=True), strict=True):
                    since = f" from {self.years[first]}" * bool(np.ptp(by_year))
                    found.setdefault(i, []).append(name + since)
            named |= {i: joined(names) for i, names in found.items() if i not in named}
        selectivity = {name: curves[i][:, 0] for i, name in named.items()}
        return AtAge(stock.ages, stock.maturity[:, 0], selectivity)

    def expected_after(
        self, nodes: Nodes, states: Sequence[State], catches: Sequence[float]
    ) -> dict[str, Array]:
        dynamics, curves = self.dynamics(nodes), self.biology.at_age(nodes)[1]
        past = State(*states[0][:2], (np.array([state.memory[0] for state in states]),))
        F = dynamics.rate_of(past, np.c_[[*catches, 0.0]])
        Z, found = dynamics.stock.M + dynamics.at_age(F), {}
        for series, view in zip(self.indices, self.views, strict=True):
            seen = view.per_fish * (1 if view.curves is None else curves[view.curves[-1]])
            abundance = nodes["R0"] * total(seen, past.memory[0] * np.exp(-series.timing * Z))
            found[series.name] = nodes["q"][0, series.scale_group] * abundance[:-1, 0]
        return found

    def prior_stocks(self, count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Array]:
        """A stock fails in the year in which a fleet falls a tenth short of its catch."""
        nodes = self.derive(self.posterior().prior_nodes(count, rng))
        failed = np.logical_or.accumulate(~(nodes["F.fleet"].max(axis=2) < _FAILING), axis=1)
        after = self.next_state(nodes, rng.standard_normal(count)).P
        P = np.c_[nodes["P"][:, 0], np.where(failed, 0, np.c_[nodes["P"][:, 1:], after])]
        draws = {"K": nodes["K"], "psi": nodes.get("psi")} | self.biology.by_name(nodes)
        draws["MSY"] = nodes["MSY"]
        return pd.DataFrame({name: x for name, x in draws.items() if x is not None}), P

    def _F_at_age(self, curves: Array, F: Array, position: int) -> Array:
        """From each fleet's F, as (draw, fleet), with the selectivities of a year."""
        parts = zip(self.fleets, F.T, strict=True)
        return sum(
            (own[:, None, None] * curves[x.curves[position]] for x, own in parts), np.zeros(1)
        )

    def _highest_F(self, nodes: Nodes) -> Array:
        curves, F = self.biology.at_age(nodes)[1], nodes["F.fleet"]
        by_year = (self._F_at_age(curves, F[:, t], t) for t in range(len(self.years)))
        return np.column_stack([each.max(axis=(1, 2)) for each in by_year])

    def _fishery(
        self, at_age: tuple[Stock, Array], mix: Array, position: int
    ) -> tuple[Stock, Array]:
        """The fleets as one, from their F's: the stock with their catch weight, and a curve."""
        stock, curves = at_age
        F = self._F_at_age(curves, mix, position)
        weight = sum(
            own[:, None, None] * curves[fleet.curves[position]] * fleet.weight
            for fleet, own in zip(self.fleets, mix.T, strict=True)
        )
        stock = stock.take(np.arange(len(F)) % len(stock))
        stock = replace(stock, catch_weight=weight / np.where(F > 0, F, 1))
        return stock, F / F.max(axis=(1, 2), keepdims=True)

    def _mix_for(
        self,
        catches: Sequence[float],
        position: int,
        at_age: tuple[Stock, Array] | None = None,
        numbers: Array | None = None,
    ) -> Array:
        """F's, as (draw, fleet), that take small catches in this ratio. By default from the
        unfished stock at the centre of the prior.
        """
        stock, curves = at_age or self.biology.central
        numbers = stock.survivors(stock.M) if numbers is None else numbers
        exposed = numbers * -np.expm1(-stock.M) / stock.M
        seen = [
            total(fleet.weight * curves[fleet.curves[position]], exposed) for fleet in self.fleets
        ]
        return np.asarray(catches) / np.column_stack(seen)

    def _catch_shares(self, fleet_mix: FleetMix) -> list[float]:
        names = [fleet.name for fleet in self.fleets]
        given = {fleet_mix: 1} if isinstance(fleet_mix, str) else fleet_mix
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(f"fleet_mix must be a fleet's name, or shares by name, not {given!r}.")
        shares = dict.fromkeys(names, 0.0)
        for name, share in given.items():
            fleet = checks.named("A fleet in fleet_mix", str(name), names)
            shares[fleet] += checks.number(
                f"The share of {fleet!r} in fleet_mix", share, at_least=0
            )
        if not any(shares.values()):
            raise InputError("fleet_mix must give some fleet a share above 0.")
        return list(shares.values())

    def _fished_before(self, end: int) -> Years:
        """The positions of the last years with a catch before one, or else of the first after."""
        fished = np.flatnonzero(self.reported_catch)
        return fished[: max(np.searchsorted(fished, end), 1)][-_MIX_YEARS:]

    def _recent_mix(self, nodes: Nodes, end: int) -> Array:
        return nodes["F.fleet"][:, self._fished_before(end)].mean(axis=1)

    def _reference_points(self, nodes: Nodes, end: int) -> Array:
        """Fmsy, Bmsy and MSY by draw, for the fishery as it was just before a position."""
        at_age, mix = self.biology.at_age(nodes), self._recent_mix(nodes, end)
        if len(at_age[0]) == 1 and np.count_nonzero(mix.any(axis=0)) == 1:
            mix = mix[:1]  # every draw has the same equilibrium
        at_msy = peak(*self._fishery(at_age, mix, end - 1))
        scaled = nodes["R0"] * at_msy.spawning_output, nodes["R0"] * at_msy.catch
        return np.column_stack(np.broadcast_arrays(at_msy.F, *scaled))

    def _by_era(self, nodes: Nodes) -> Array:
        """Reference points by draw and year. An era ends where a fleet's selectivity changes."""
        curves = np.array([fleet.curves for fleet in self.fleets if fleet.catch.any()])
        ends = 1 + np.flatnonzero(np.diff(curves).any(axis=0))
        points = [*(self._reference_points(nodes, int(end)) for end in ends), nodes["at MSY"]]
        return np.stack(points, axis=1)[:, np.searchsorted(ends, range(len(self.years)), "right")]

    def _dynamics(
        self, nodes: Nodes, stock: Stock, selectivity: Array, Fmsy: Array
    ) -> AgedDynamics:
        return AgedDynamics(
            K=nodes["K"],
            R0=nodes["R0"],
            at_msy=Equilibrium(stock, selectivity, Fmsy),
            sigma=np.full(len(nodes["K"]), self.sigma_R),
            rho=self.rho,
        )

    # Words and tables

    @property
    def name(self) -> str:
        return "Age-structured"

    @property
    def meanings(self) -> dict[str, str]:
        biomass = "spawning biomass" if self.biology.by_weight else "spawning output"
        return {"B": biomass, "F": "the highest fishing mortality at any age"}

    def names(self, labels: Labels) -> dict[str, str]:
        terms, by_weight = Terms(labels), self.biology.by_weight
        unit = terms.in_unit if by_weight else str
        found = {"K": unit("Unfished spawning " + ("biomass" if by_weight else "output") + " K")}
        found |= {"SBmsy": unit("Bmsy"), "R0": "Unfished recruits", "psi": "Initial B/K"}
        found |= {label: self.biology.in_words(x) for label, x in self._biology_labels.items()}
        for node, group, count, words in (
            ("q", "scale_group", self.scale_groups, "Catchability"),
            ("tau2", "variance_group", self.variance_groups, "Additional variance"),
        ):
            for i, label in enumerate(node_labels(node, count)):
                members = joined(x.name for x in self.indices if getattr(x, group) == i)
                found[label] = f"{words} of {members}"
        return super().names(labels) | found

    def described_settings(self) -> dict[str, str]:
        life, sigma = self.biology.life, self.sigma_R
        curve = "Beverton-Holt" if life.survival_beta is None else "Survival-based"
        noise = f"log sd {sigma:g}" + f", autocorrelation {self.rho:g}" * bool(self.rho)
        sexes, ages = ("One sex", "Two sexes")[life.nsexes - 1], f"{life.amin} to {life.amax}"
        output = "Spawning biomass" if self.biology.by_weight else "Spawning output"
        return super().described_settings() | {
            "Stock": f"{sexes}, ages {ages}{'+' * life.plus_group}",
            "Biomass": f"{output}{' of the females' * (life.nsexes == 2)}",
            "F": "The highest fishing mortality at any age, from all fleets",
            "Recruitment": f"{curve}, {noise if sigma else 'deterministic'}",
            "First year": "Unfished" if self.psi_prior is None else "An equilibrium under fishing",
            "Catches": f"Log sd {self.catch_sd:g}" if self.catch_sd else "Exact",
            **{
                f"Fleet {x.name}": self.biology.curves_in_words(x.curves, self.years)
                for x in self.fleets
            },
            **{f"Index {x.name}": y.words for x, y in zip(self.indices, self.views, strict=True)},
        }

    def described_priors(self, labels: Labels) -> dict[str, str]:
        found = super().described_priors(labels)
        if self.jeffreys_position is not None:
            year = self.years[self.jeffreys_position]
            found[self.names(labels)["K"]] += f", times F (1 + F / (2 Fmsy)) in {year}"
        if self.psi_prior is not None and self.psi_prior.family == "lognormal":
            found[self.names(labels)["psi"]] += ", cut at 1"
        for name, draws in self.biology.prior.items():
            middle, low, high = (plain_number(x, 3) for x in draws.quantile([0.5, 0.025, 0.975]))
            found[self.biology.in_words(str(name))] = f"Median {middle} (95% from {low} to {high})"
        return found | {"Catchabilities": "Flat on the log scale"}

    def production_curve(self, nodes: Nodes) -> dict[str, Real]:
        """The equilibrium yield at the median parameters, for 500 biomasses up to K."""
        medians = {x: np.median(nodes[x], axis=0)[None] for x in (*self.biology.nodes, "F.fleet")}
        K, Hmsy, MSY = (float(np.median(nodes[x])) for x in ("K", "Hmsy", "MSY"))
        mix, last = self._recent_mix(medians, len(self.years)), len(self.years) - 1
        fishery = self._fishery(self.biology.at_age(medians), mix, last)
        settled = Equilibrium(*fishery, np.r_[np.geomspace(F_LIMIT, 1e-4, 600), 0])
        reached, P = settled.spawning_output / fishery[0].unfished_output, np.arange(1, 501) / 500
        production = (
            K
            / fishery[0].unfished_output
            * np.interp(P, np.r_[0, reached], np.r_[0, settled.catch])
        )
        return {"SB_i": K * P, "SP": production, "Hmsy": Hmsy, "MSY": MSY, "SB0": K}

    def problems(self, nodes: Nodes) -> list[str]:
        found, failing = [], (nodes["F.fleet"].max(axis=2) > _FAILING).mean(axis=0)
        if failing.max() > _NOTABLE:
            found.append(
                f"In {failing.max():.0%} of the draws the stock cannot supply the catch of "
                f"{self.years[failing.argmax()]}, and the model takes less. Check the selectivity "
                "against the growth, and the units of SB0_prior, or loosen the indices."
            )
        if (endless := np.mean(nodes["Hmsy"] > 0.999 * F_LIMIT)) > _NOTABLE:
            found.append(
                f"In {endless:.0%} of the draws the yield rises with F without a peak. They take "
                f"Fmsy to be {F_LIMIT:g}, so their status says little. Check the selectivity "
                "against maturity, and the steepness."
            )
        return found

    @cached_property
    def _biology_labels(self) -> dict[str, str]:
        """From labels in ``fit.pars`` to the names that ``cv`` uses."""
        return {
            label: name
            for node, names in self.biology.nodes.items()
            for label, name in zip(node_labels(node, len(names)), names, strict=True)
        }
