"""``catch_advice``: next year's catch under a harvest rule, and the alternatives to it.

The steps are those of SPiCT 1.3.9's ``manage(scenarios = "ices")``.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from pyjabba.analysis.draws import Fits
from pyjabba.analysis.pool import (
    Pool,
    WeightedRuns,
    Weights,
    default_thin,
    pool_fits,
    unreported_note,
    unreported_share,
)
from pyjabba.analysis.rules import HarvestRule, checked_rule
from pyjabba.base import Array, ConvergenceWarning, InputError, Nodes, Real, checks, printable, warn
from pyjabba.contract import Dynamics, FleetMix, Model, State
from pyjabba.results import JabbaFit, percent, rounded, target_note

# Every draw of a stock at the start of one year, and what a year's fishing makes of it.


@dataclass(frozen=True, eq=False)
class Outlook:
    """The draws of one model or of several, one after another."""

    year: int
    dynamics: Sequence[Dynamics]
    states: Sequence[State]
    #: Each draw's catch, F and biomass in the year before. That F is the "current F".
    last_catch: Array
    last_rate: Array
    last_biomass: Array

    @classmethod
    def after_data(
        cls, draws: Sequence[tuple[Model, Nodes]], noise: Array, fleet_mix: FleetMix = None
    ) -> Self:
        """The outlook in the year after the data. ``noise`` is standard normal, by draw."""
        dynamics = [model.dynamics(nodes, fleet_mix) for model, nodes in draws]
        noises = zip(draws, _split(noise, dynamics), strict=True)
        return cls(
            year=int(draws[0][0].years[-1]) + 1,
            dynamics=dynamics,
            states=[model.next_state(nodes, z) for (model, nodes), z in noises],
            last_catch=np.concatenate([nodes["estC"][:, -1] for _, nodes in draws]),
            last_rate=np.concatenate([nodes["H"][:, -1] for _, nodes in draws]),
            last_biomass=np.concatenate([n["SB"][:, len(model.years) - 1] for model, n in draws]),
        )

    @cached_property
    def biomass(self) -> Array:
        return np.concatenate([x.K * state.P for x, state in self._members])

    @cached_property
    def stock(self) -> Array:
        """B / Bmsy."""
        return self.biomass / np.concatenate([x.Bmsy for x in self.dynamics])

    @cached_property
    def Hmsy(self) -> Array:
        return np.concatenate([x.Hmsy for x in self.dynamics])

    def asked_at(self, rate: Array) -> Array:
        """The catch that each draw's F would take."""
        each = zip(self._members, self.by_model(rate), strict=True)
        return np.concatenate([x.catch_at(state, F) for (x, state), F in each])

    def catch_at(self, harvest: float) -> Array:
        """Each draw's catch where the median F is ``harvest`` times the median Fmsy.

        One multiplier scales every draw's current F. After a closure there is none to scale, so
        it scales the F of a very small catch. In one model it is harvest median(Fmsy) / median(F).

        In a pool those two medians can come from different models. So each model's Fmsy B is first
        scaled to that model's own median catch, and the multiplier makes the pool's median catch
        the median of those. The pool's median F/Fmsy under that catch is then ``harvest``.
        """
        fished = all(np.median(x) > 0 for x in self.by_model(self.last_catch))
        rate = self.last_rate if fished else 1 / self.last_biomass
        models = list(zip(*map(self.by_model, (rate, self.Hmsy)), strict=True))
        own = [harvest * np.median(Hmsy) / np.median(F) for F, Hmsy in models]
        multiplier = own[0]
        if len(models) > 1:
            current, at_Fmsy = self.asked_at(rate), self.asked_at(self.Hmsy)
            each = zip(own, self.by_model(current), self.by_model(at_Fmsy), strict=True)
            catches = [MSY * (x * np.median(C) / np.median(MSY)) for x, C, MSY in each]
            multiplier = np.median(np.concatenate(catches)) / np.median(current)
        return self.taken(self.asked_at(multiplier * rate))

    def by_model(self, draws: Array) -> list[Array]:
        """The draws, cut into those of each model."""
        return _split(draws, self.dynamics)

    def taken(self, asked: Real) -> Array:
        """The catch asked for, or all that a draw has."""
        return np.minimum(asked, np.concatenate([x.available(y) for x, y in self._members]))

    def after(self, asked: Real, noise: Array) -> "Outlook":
        """The outlook a year later, after the catch ``asked``."""
        catch = self.taken(asked)
        steps = list(zip(self._members, self.by_model(catch), self.by_model(noise), strict=True))
        rate = np.concatenate([x.rate_of(state, C) for (x, state), C, _ in steps])
        states = [x.step(state, C, z) for (x, state), C, z in steps]
        return Outlook(self.year + 1, self.dynamics, states, catch, rate, self.biomass)

    def through(self, catches: Sequence[float | None], noise: Array) -> "Outlook":
        """The outlook after some years' catches. In a year with None, F stays as it was."""
        outlook = self
        for catch, z in zip(catches, noise, strict=True):
            asked = outlook.asked_at(outlook.last_rate) if catch is None else catch
            outlook = outlook.after(asked, z)
        return outlook

    @property
    def _members(self) -> Iterator[tuple[Dynamics, State]]:
        return zip(self.dynamics, self.states, strict=True)


def _split(values: Array, dynamics: Sequence[Dynamics]) -> list[Array]:
    return np.split(values, np.cumsum([len(x.K) for x in dynamics[:-1]], dtype=int))


# The advice, and its table of other catches.

_MOST_INTERMEDIATE_YEARS = 20
#: The levels at which a scenario's quantiles are kept. They hold the ends of the usual intervals.
_LEVELS = np.linspace(0, 1, 201)


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """The result of ``catch_advice``.

    Attributes:
        catch: The advised catch.
        year: The year that it is for.
        rule: The rule that gave it.
        stock: The median B/Bmsy at the start of that year, which the rule reads.
        harvest: The F/Fmsy that the rule sets.
        unbounded: The catch before the rule's bounds on change and size.
        previous: The advice or catch that changes are measured from.
        table: A row for each catch scenario: the advice, the rule at the median, F = Fmsy, F
            unchanged, catch unchanged, no catch, and each of ``catches``. The ``catch`` is taken
            in every draw. ``F/Fmsy`` is the median in the advice year, and ``B/Bmsy`` is the median
            at the start of the next. ``below_Bmsy`` and ``below_limit`` are the chances at that
            time. ``biomass_change`` is the change over the advice year, and ``catch_change`` is
            that from ``previous``, both as shares. A scenario in F is first turned into its median
            catch, since a catch is what gets set. Its F/Fmsy can therefore differ a little from
            the F that it names.
        basis: A row for each year from the last with data to the advice year: the medians that
            the advice assumes.
        unit: The unit of catch, as the fit labels it.
        note: What Bmsy and Fmsy mean, where a target stands in for them.
        unreported: With ``catch_error="under"``, the share that unreported catch added to the
            reported one over the last three years with a catch. Every catch here includes it.
        weights: The weight of each fit that the advice rests on, by name.
        collapse: The chance that the stock cannot supply an intermediate catch or the advised one.
        quantiles: By scenario and level, the quantiles behind ``intervals``.
    """

    catch: float
    year: int
    rule: HarvestRule
    stock: float
    harvest: float
    unbounded: float
    previous: float
    table: pd.DataFrame
    basis: pd.DataFrame
    unit: str
    note: str
    unreported: float = 0.0
    weights: Mapping[str, float] = field(default_factory=dict)
    collapse: float = 0.0
    quantiles: pd.DataFrame | None = None

    def intervals(self, interval: float = 0.95) -> pd.DataFrame:
        """The lower and upper ends of the table's F/Fmsy and B/Bmsy, for each scenario.

        Args:
            interval: The probability of the central interval.
        """
        _, *levels = checks.interval_levels(interval)
        if self.quantiles is None:
            return pd.DataFrame(index=self.table.index)
        by_level = self.quantiles.pivot(index="level", columns="scenario")
        ends = by_level.apply(lambda x: np.interp(levels, by_level.index, x))
        table = ends.set_axis(["lower", "upper"]).T.unstack(0).swaplevel(axis=1)
        return table.sort_index(axis=1).reindex(self.table.index)

    @property
    def headline(self) -> str:
        """The advice in one sentence."""
        if self.catch == 0:
            return f"There should be no catch in {self.year}."
        amount = f"{rounded(self.catch)} {self.unit.strip('()')}".rstrip()
        which = ", reported or not," * bool(self.unreported)
        return f"Catch in {self.year}{which} should be no more than {amount}."

    @property
    def reason(self) -> str:
        """Which part of the rule gave the advice."""
        text = f"{self.note}B/Bmsy at the start of {self.year} is {self.stock:.3g}"
        text += self.rule.reading(self.stock)
        held = self.rule.bounds.effect(self.unbounded, self.previous)
        return f"{text} That gives {rounded(self.unbounded)}, but {held}." if held else text

    def __repr__(self) -> str:
        table = self.table.to_string(float_format=rounded, na_rep="")
        currency = [unreported_note(self.unreported)] if self.unreported else []
        return printable("\n".join([self.headline, self.reason, *currency, table]))


@checks.suggests_arguments
def catch_advice(
    fit: Fits | WeightedRuns,
    rule: HarvestRule | None = None,
    *,
    year: int | None = None,
    intermediate_catch: checks.Numbers | None = None,
    previous_advice: float | None = None,
    catches: checks.Numbers | Mapping[str, float] = (),
    stochastic: bool = True,
    seed: int = 123,
    weights: Weights = None,
    fleet_mix: FleetMix = None,
) -> Advice:
    """Apply a harvest rule to a fit, as ICES does.

    Every draw is projected to the start of the advice year. The rule reads the median B/Bmsy there,
    and sets F/Fmsy. One multiplier then scales each draw's current F to that level. The advice is
    the rule's fractile of the catches that result, within the rule's bounds.

    A SPiCT fit by its own estimator takes these steps by the delta method, as SPiCT does. Its
    default year is that of its management interval.

    Args:
        fit: A fit, an ensemble, or a list or dict of fits to pool.
        rule: A ``HarvestRule``. By default it is ICES's.
        year: The year that the advice is for. By default it is two after the data, which leaves
            one intermediate year; or it follows the years of ``intermediate_catch``.
        intermediate_catch: The catch between the data and ``year``: one number, or one for each
            of up to 20 years. By default, F stays as in the last year of the data.
        previous_advice: What changes are measured from. By default, the last intermediate catch
            that was given, or else the last catch in the data.
        catches: Further catches for the table of scenarios, in a list or by name.
        stochastic: Whether to draw process errors for the years to come.
        seed: The seed of those errors.
        weights: The weights of pooled fits, as in ``fw_jabba``.
        fleet_mix: The fleets' shares of the catch, as in ``fw_jabba``.

    Returns:
        An ``Advice``. Printing it shows the advised catch, its reason and the scenarios.

    Warns:
        JabbaWarning: If the last catches of pooled fits differ by over 5%, or if an intermediate
            catch exceeds the whole stock in some draws.

    Example:
        >>> rule = jb.HarvestRule(target=0.8, max_change=0.2)
        >>> advice = jb.catch_advice(fit, rule, intermediate_catch=7000, catches={"Plan": 9000})
        >>> advice.year, advice.previous
        (2026, 7000.0)
    """
    rule = checked_rule(rule)
    alone = [*fit.values()] if isinstance(fit, dict) else fit if isinstance(fit, list) else [fit]
    if len(alone) == 1 and isinstance(only := alone[0], JabbaFit) and _has_own_advice(only):
        only.model.check_fleet_mix(fleet_mix)
        if not checks.flag("stochastic", stochastic):
            raise InputError(f"{only.model.family}'s own advice is always stochastic.")
        plan = checked_plan(0, None, intermediate_catch, previous_advice, catches)
        return _own_advice(only, rule, year, plan)
    pool = pool_fits(fit, weights, default_thin(fit), fleet_mix)
    plan = checked_plan(pool.last_year, year, intermediate_catch, previous_advice, catches)
    random = np.random.default_rng(checks.integer("seed", seed, at_least=0))
    noise = random.standard_normal((len(plan.intermediate) + 2, pool.draws))
    noise *= checks.flag("stochastic", stochastic)
    draws = [(member.fit.model, member.nodes) for member in pool.members]
    outlooks = [Outlook.after_data(draws, noise[0], fleet_mix)]
    for catch, z in zip(plan.intermediate, noise[1:-1], strict=True):
        outlooks.append(outlooks[-1].through([catch], z[None]))
        _warn_of_shortfall(catch, outlooks[-1])
    start = outlooks[-1]
    previous, unchanged = _unchanged(pool, start, plan.previous)
    unbounded = advised_catch(rule, start)
    advised = rule.bounds.applied(unbounded, previous)
    stock, labels = float(np.median(start.stock)), pool.labels
    medians = [float(np.median(start.catch_at(x))) for x in (rule.harvest(stock), 1.0)]
    scenarios = (
        dict(zip(_STANDARD, [advised, *medians, *unchanged, 0.0], strict=True)) | plan.catches
    )
    ends = {name: start.after(asked, noise[-1]) for name, asked in scenarios.items()}
    asked = zip([*plan.intermediate, advised], [*outlooks[1:], ends["Advice"]], strict=True)
    ratios = [x.last_rate / start.Hmsy for x in ends.values()], [x.stock for x in ends.values()]
    short = [after.last_catch < (catch or 0) for catch, after in asked]
    return Advice(
        catch=advised,
        year=start.year,
        rule=rule,
        stock=stock,
        harvest=rule.harvest(stock),
        unbounded=unbounded,
        previous=previous,
        table=_scenario_table(scenarios, start, ends, rule.limit, previous),
        basis=_basis(pool, outlooks),
        unit=labels.catch_metric,
        note=target_note(labels.target),
        unreported=pool.average(lambda member: unreported_share(member.fit)),
        weights={member.name: member.weight for member in pool.members},
        collapse=float(np.mean(np.any(short, axis=0))),
        quantiles=_quantile_table(list(ends), *(np.quantile(x, _LEVELS, axis=1).T for x in ratios)),
    )


#: An unbounded estimate has an sd whose intervals would overflow.
_LARGEST_LOG = 300


def _has_own_advice(fit: JabbaFit) -> bool:
    return fit.model.has_own_outlook and fit.run.engine == fit.input.engines[0]


def _own_advice(fit: JabbaFit, rule: HarvestRule, year: int | None, plan: "Plan") -> Advice:
    """The advice from a model's own forecast, in which B/Bmsy is lognormal."""
    start = fit.model.own_outlook(year, [x for x in plan.intermediate if x is not None])
    if start.problem:
        warn(start.problem, ConvergenceWarning)
    reported, harvest = fit.model.reported_catch, rule.harvest(start.stock)
    last = [*start.basis["catch"].dropna()[:1], *reported[np.isfinite(reported)]][-1]
    previous = float(last) if plan.previous is None else plan.previous
    unbounded = start.catch_at(harvest, rule.fractile)
    advised = rule.bounds.applied(unbounded, previous)
    standard = [advised, *map(start.catch_at, (harvest, 1.0, None)), previous, 0.0]
    scenarios = dict(zip(_STANDARD, standard, strict=True)) | plan.catches
    catch = np.array(list(scenarios.values()))
    fishing, stock, sd = start.after(catch)
    z = special.ndtri(_LEVELS.clip(1e-6, 1 - 1e-6))
    by_level = (
        np.outer(fishing, np.exp((start.harvest_sd * z).clip(max=_LARGEST_LOG))),
        stock[:, None] * np.exp(np.outer(sd, z).clip(max=_LARGEST_LOG)),
    )
    columns = {
        "catch": catch,
        "F/Fmsy": fishing,
        "B/Bmsy": stock,
        "biomass_change": stock / start.stock - 1,
        "catch_change": catch / previous - 1 if previous else np.nan,
        "below_Bmsy": special.ndtr(-np.log(stock) / sd),
        "below_limit": special.ndtr(np.log(rule.limit / stock) / sd) if rule.limit else np.nan,
    }
    return Advice(
        catch=advised,
        year=start.year,
        rule=rule,
        stock=start.stock,
        harvest=harvest,
        unbounded=unbounded,
        previous=previous,
        table=pd.DataFrame(columns, index=pd.Index(scenarios, name="scenario")),
        basis=start.basis,
        unit=fit.labels.catch_metric,
        note=start.note,
        weights={fit.scenario: 1.0},
        quantiles=_quantile_table(list(scenarios), *by_level),
    )


def advised_catch(rule: HarvestRule, start: Outlook) -> float:
    """The rule's catch for the year that starts, before any bounds on change."""
    catches = start.catch_at(rule.harvest(float(np.median(start.stock))))
    return float(np.quantile(catches, rule.fractile))


class Plan(NamedTuple):
    """What ``catch_advice`` assumes and compares."""

    #: The catch of each intermediate year, or None where F stays as it was.
    intermediate: list[float | None]
    previous: float | None
    catches: dict[str, float]


def checked_plan(
    last_year: int,
    year: int | None = None,
    intermediate_catch: checks.Numbers | None = None,
    previous_advice: float | None = None,
    catches: checks.Numbers | Mapping[str, float] = (),
) -> Plan:
    """Check the arguments of ``catch_advice`` that have these names, and return its plan."""
    given: list[float | None] = [None]
    if intermediate_catch is not None:
        given = [*checks.several("intermediate_catch", intermediate_catch, at_least=0)]
        cure = "Give one for each year between the data and the advice."
        checks.size("The values of intermediate_catch", len(given), _MOST_INTERMEDIATE_YEARS, cure)
    count = len(given)
    if year is not None:
        limits = {"above": last_year, "at_most": last_year + 1 + _MOST_INTERMEDIATE_YEARS}
        place = f"With data to {last_year}, the year of the advice"
        count = checks.integer(place, year, **limits) - last_year - 1
    if intermediate_catch is not None and (count == 0 or len(given) not in (1, count)):
        raise InputError(
            f"intermediate_catch has {len(given)} values, but {count} years lie between the data, "
            f"which end in {last_year}, and the advice for {year}. Change one or the other."
        )
    previous = given[-1]
    if previous_advice is not None:
        previous = checks.number("previous_advice", previous_advice, at_least=0)
    return Plan(given * count if len(given) == 1 else given, previous, _named_catches(catches))


def _named_catches(catches: checks.Numbers | Mapping[str, float]) -> dict[str, float]:
    if isinstance(catches, Mapping):
        named = {
            str(k): checks.number(f"The catch {k!r}", x, at_least=0) for k, x in catches.items()
        }
        for name in named.keys() & set(_STANDARD):
            raise InputError(f"The table has a scenario {name!r} already. Rename it in catches.")
        return named
    values = [checks.number("Each of catches", x, at_least=0) for x in checks.sequence(catches)]
    return {f"Catch = {value:.10g}": value for value in values}


_STANDARD = (
    "Advice",
    "Rule at the median",
    "F = Fmsy",
    "F unchanged",
    "Catch unchanged",
    "No catch",
)


def _unchanged(pool: Pool, start: Outlook, previous: float | None) -> tuple[float, list[Real]]:
    """The catch that changes are measured from; and those with F, and with the catch, unchanged.

    Members whose last catches differ each keep their own, so the last two are then by draw.
    """
    same_F = start.taken(start.asked_at(start.last_rate))
    last = [member.status_quo("Catch", 1) for member in pool.members]
    if min(last) == max(last):
        previous = last[0] if previous is None else previous
        return previous, [float(np.median(same_F)), previous]
    if max(last) > 1.05 * min(last):
        warn(
            f"The members' catches in {pool.last_year} run from {rounded(min(last))} to "
            f"{rounded(max(last))}. Each keeps its own status quo where F or the catch is "
            "unchanged, and the table shows the mean. Every other catch is the same for all."
        )
    draws = [member.draws for member in pool.members]
    own_F = np.repeat([np.median(x) for x in start.by_model(same_F)], draws)
    same_catch = np.repeat(last, draws) if previous is None else previous
    return float(np.mean(same_catch)), [own_F, same_catch]


def _scenario_table(
    catches: Mapping[str, Real],
    start: Outlook,
    ends: Mapping[str, Outlook],
    limit: float,
    previous: float,
) -> pd.DataFrame:
    def row(name: str) -> dict[str, object]:
        end, catch = ends[name], float(np.mean(catches[name]))
        return {
            "catch": catch,
            "F/Fmsy": np.median(end.last_rate / start.Hmsy),
            "B/Bmsy": np.median(end.stock),
            "biomass_change": np.median(end.biomass / start.biomass) - 1,
            "catch_change": catch / previous - 1 if previous else np.nan,
            "below_Bmsy": np.mean(end.stock < 1),
            "below_limit": np.mean(end.stock < limit) if limit else np.nan,
        }

    return pd.DataFrame(map(row, catches), index=pd.Index(catches, name="scenario"))


def _quantile_table(scenarios: list[str], harvest: Array, stock: Array) -> pd.DataFrame:
    """One long table, from the quantiles of F/Fmsy and of B/Bmsy by scenario and level."""
    keys = pd.MultiIndex.from_product([scenarios, _LEVELS], names=["scenario", "level"])
    return pd.DataFrame({"F/Fmsy": harvest.ravel(), "B/Bmsy": stock.ravel()}, keys).reset_index()


def _basis(pool: Pool, outlooks: list[Outlook]) -> pd.DataFrame:
    stock, harvest = (
        np.concatenate([member.history[name][:, -1] for member in pool.members])
        for name in ("stock", "harvest")
    )
    by_draw = {
        "B/Bmsy": [stock, *(x.stock for x in outlooks)],
        "F/Fmsy": [harvest, *(x.last_rate / x.Hmsy for x in outlooks[1:])],
        "catch": [x.last_catch for x in outlooks],
    }
    table = pd.DataFrame({name: pd.Series(np.median(x, axis=1)) for name, x in by_draw.items()})
    return table.set_axis(pd.Index(table.index + pool.last_year, name="year"))


def _warn_of_shortfall(asked: float | None, after: Outlook) -> None:
    if asked is not None and (share := float(np.mean(after.last_catch < asked))):
        warn(
            f"The intermediate catch of {after.year - 1} exceeds the whole stock in "
            f"{percent(share)} of the draws, which collapse. Check its units."
        )
