"""The catch: that of the data, known or lognormal about what was reported, and that to project.

Fleets change slowly, so the harvest rate H = C / B may be made to follow a random walk, as in SPiCT
(Pedersen and Berg 2017, Fish and Fisheries 18: 226-243):

    log H[t] ~ Normal(log H[t-1], walk_sd^2)

A fall in catch then speaks for a fall in biomass, and an unreported catch can be estimated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyjabba.base import Array, InputError, Nodes, Real, Years, checks, warn
from pyjabba.contract import Frozen, Model, Rule, Shapes, normal_log_density
from pyjabba.life import Prior
from pyjabba.models.jabba.part import (
    Arguments,
    Context,
    Entries,
    Key,
    Option,
    Part,
    Reader,
    Rows,
    span,
)
from pyjabba.models.jabba.process import SurplusDynamics
from pyjabba.tables import MAX_SERIES, MAX_YEARS, year_list

WALK_SD_PRIOR = Prior("lognormal", 0.3, 1.0)


def true_catch(reported: Real, sd: Real, error: Real) -> Array:
    """C = reported * exp(sd * error), where the error is standard normal. A catch of 0 stays 0."""
    return reported * np.exp(sd * error)


@dataclass(frozen=True, eq=False, kw_only=True)
class CatchError(Frozen):
    #: The log sd of each year's catch.
    sd: Array
    #: Whether the true catch is never below the reported one, which makes the error half-normal.
    under_reported: bool = False


@dataclass(frozen=True, kw_only=True)
class HarvestWalk:
    #: Position of the walk's first year. With None, it only leads into and out of gaps.
    start: int | None
    sd: Prior = WALK_SD_PRIOR


@dataclass(frozen=True, eq=False, kw_only=True)
class Catch(Part):
    """The catch in the data. The node estC is the true catch, and H is the harvest rate C / B."""

    #: The total of all fleets, by year, with NaN in a gap.
    reported: Array
    error: CatchError | None = None
    walk: HarvestWalk | None = None

    @property
    def gaps(self) -> NDArray[np.bool_]:
        return np.isnan(self.reported)

    @property
    def centre(self) -> Array:
        """``reported``, with each gap bridged from the catches beside it, as a place to start."""
        fished = np.flatnonzero(self.reported > 0)
        bridged = np.interp(np.arange(len(self.reported)), fished, self.reported[fished])
        return np.where(self.gaps, bridged, self.reported)

    @property
    def is_uncertain(self) -> bool:
        return self.error is not None or bool(self.gaps.any())

    @property
    def under_reported(self) -> bool:
        return self.error is not None and self.error.under_reported

    @property
    def steps(self) -> Years:
        """The walk's steps, as rows of positions (from, to). It steps over a closure."""
        fished = np.flatnonzero(self.reported != 0)
        steps = np.column_stack([fished[:-1], fished[1:]])
        start = None if self.walk is None else self.walk.start
        return steps[self.gaps[steps].any(axis=1) | (start is not None and steps[:, 0] >= start)]

    @property
    def sampled(self) -> Shapes:
        shapes: Shapes = {"estC": self.reported.shape} if self.is_uncertain else {}
        return shapes | dict.fromkeys(self.priors, ())

    @property
    def priors(self) -> dict[str, Prior]:
        return {} if self.walk is None else {"walk_sd": self.walk.sd}

    def walk_log_density(self, nodes: Nodes) -> Array:
        """By draw. A step over several years has the variance of that many."""
        before, after = self.steps.T
        change = np.log(nodes["H"][:, after] / nodes["H"][:, before])
        sd = np.outer(nodes["walk_sd"], np.sqrt(after - before))
        return normal_log_density(change, sd).sum(axis=1)

    def described(self, years: Years) -> Rows:
        if self.error is None:
            yield "Catch", "Known exactly"
        else:
            floor = ", and never below the reported catch" * self.under_reported
            yield "Catch", f"Uncertain, with a log sd of {span(self.error.sd[~self.gaps])}{floor}"
        yield from super().described(years)
        if self.walk is not None:  # which gaps need too, whatever harvest_walk is
            when = (
                "across the gaps" if self.walk.start is None else f"from {years[self.walk.start]}"
            )
            yield "Harvest rate", f"A random walk on the log scale, {when}"


def checked_catch(table: pd.DataFrame, given: Arguments) -> Catch:
    """The total of a table with a column for each fleet. ``catch_cv`` is a number or a table."""
    reported, error = table.iloc[:, 1:].to_numpy(dtype=float).sum(axis=1), None
    if given.get("add_catch_CV"):
        kind = checks.choice("catch_error", given["catch_error"], ("random", "under"))
        cv = given["catch_cv"]
        sd = np.full(len(reported), cv.iloc[:, 1] if isinstance(cv, pd.DataFrame) else cv, float)
        error = CatchError(sd=sd, under_reported=kind == "under")
    walk = HarvestWalk(start=None) if np.isnan(reported).any() else None
    return Catch(reported=reported, error=error, walk=walk)


class WalkStart(Option[Catch]):
    """Makes the harvest rate a random walk, either in "all" years or from the first year that has
    an "index" value. A step across a closure has the variance of that many years.
    """

    name, annotation, part = "harvest_walk", str | None, Catch
    keys = {
        "walk.pr": Key((2,), is_set=False),
        "nwalk": Key(whole=True, repeats=True),
        **dict.fromkeys(("walk.from", "walk.to"), Key(("nwalk",), whole=True, repeats=True)),
        "walk.start": Key(whole=True),
    }

    def checked(self, part: Catch, given: Any, context: Context) -> Catch:
        if not given:
            return part
        from_index = checks.choice("harvest_walk", given, ("all", "index")) == "index"
        if from_index and context.first_index is None:
            raise InputError(
                'harvest_walk="index" starts with the first index, and there is none. Use "all".'
            )
        walking = replace(part, walk=HarvestWalk(start=context.first_index if from_index else 0))
        if not len(walking.steps):
            raise InputError("harvest_walk needs at least two years with a catch to walk between.")
        return walking

    def argument(self, part: Catch, years: Years) -> str | None:
        start = part.walk and part.walk.start
        return None if start is None else "index" if start else "all"

    def entries(self, part: Catch, years: Years) -> Entries:
        if (walk := part.walk) is None:
            return {}
        (before, after), start = part.steps.T + 1, 0 if walk.start is None else walk.start + 1
        values = np.array(walk.sd.pair), len(before), before, after, start
        return dict(zip(self.keys, values, strict=True))

    def read(self, part: Catch, entry: Reader) -> Catch:
        start, sd = int(entry("walk.start")), Prior("lognormal", *entry("walk.pr").tolist())
        walk = HarvestWalk(start=start - 1 if start else None, sd=sd)
        return replace(part, walk=walk) if sd.a else part


class CatchGaps(Option[Catch]):
    """With "estimate", the catch is estimated in each year that has no row or in which every fleet
    is blank. The model then runs from the first year with a catch or an index value to the last
    such year. Otherwise a year without a catch is an error.
    """

    name, annotation, part, heading = "catch_gaps", str | None, Catch, "Gaps in the catch"
    keys = {"C.centre": Key(("N",), repeats=True), "C.gap": Key(("N",))}

    @staticmethod
    def allowed(given: str | None) -> bool:
        """Whether the tables may have gaps, which is settled before they are read."""
        return checks.choice("catch_gaps", given or "error", ("estimate", "error")) == "estimate"

    def argument(self, part: Catch, years: Years) -> str | None:
        return "estimate" if part.gaps.any() else None

    def entries(self, part: Catch, years: Years) -> Entries:
        return {"C.centre": part.centre, "C.gap": 1.0 * part.gaps} if part.gaps.any() else {}

    def words(self, value: str, part: Catch, years: Years) -> str:
        return f"Estimated in {year_list(years[part.gaps])}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Quotas(Frozen):
    """The constant catches that ``projection=True`` projects along with a fit."""

    #: By projected year and TAC. The years before ``first_year`` hold the interim catch.
    catches: Array
    first_year: int

    def require_memory(self, draws: int, copies: int) -> None:
        """Refuse a projection if some copies of its draws would not fit in memory."""
        years, count = self.catches.shape
        checks.memory(
            f"{count} TACs over {years:,} years, in {draws:,} draws,",
            8 * copies * years * count * draws,
            "Give fewer TACs or pyrs, or use fw_jabba, which can thin the draws.",
        )

    def rules(self, model: Model, noise: Callable[[tuple[int, ...]], Array]) -> dict[str, Rule]:
        """R JABBA's projected nodes, each by draw, year and TAC."""
        return {
            "prP": lambda n: self._depletion(model, n, noise),
            "prB": lambda n: n["prP"] * n["K"][:, None, None],
            "prBtoBmsy": lambda n: n["prB"] / model.dynamics(n).Bmsy[:, None, None],
            "prHtoHmsy": lambda n: self.catches / n["prB"] / model.dynamics(n).Hmsy[:, None, None],
        }

    def columns(self, model: Model, nodes: Nodes) -> dict[str, dict[str, Array]]:
        """For each TAC's run, the projected columns of ``kbtrj``."""
        # Each row has 11 columns, is copied once, and rests on four projected nodes.
        self.require_memory(len(nodes["K"]), copies=26)
        return {
            f"C{x:.15g}": self._columns(model, nodes, i) for i, x in enumerate(self.catches[-1])
        }

    def _depletion(
        self, model: Model, nodes: Nodes, noise: Callable[[tuple[int, ...]], Array]
    ) -> Array:
        """All TACs share their process errors, so that they differ by their catch alone."""
        self.require_memory(len(nodes["K"]), copies=6)
        first, *later = noise((len(self.catches), len(nodes["K"])))
        state = model.next_state(nodes, first, model.catch_taken(nodes)[..., -1])
        dynamics, path = model.dynamics(nodes), [np.tile(state.P, (self.catches.shape[1], 1))]
        for catch, errors in zip(self.catches[:-1], later, strict=True):
            state = dynamics.step(state, catch[:, None], errors)
            path.append(state.P)
        return np.moveaxis(np.array(path), -1, 0)

    def _columns(self, model: Model, nodes: Nodes, column: int) -> dict[str, Array]:
        P, catch = nodes["prP"][:, :, column], self.catches[:, column]
        B, last = P * nodes["K"][:, None], model.state_in(nodes, len(model.years) - 1)
        path = np.vstack([*last.memory, last.P, P.T[:-1]])
        last_catch = np.broadcast_to(model.catch_taken(nodes)[..., -1], len(P))
        catch_before = np.vstack([last_catch, np.broadcast_to(catch[:-1, None], P.T[:-1].shape)])
        before, lagged = path[len(last.memory) :], path[: len(catch)]
        dynamics = cast(SurplusDynamics, model.dynamics(nodes))
        return {
            "stock": nodes["prBtoBmsy"][:, :, column],
            "harvest": nodes["prHtoHmsy"][:, :, column],
            "B": B,
            "H": catch / B,
            "Bdev": np.log(P) - dynamics.log_mean(before, catch_before, lagged=lagged).T,
            "Catch": np.broadcast_to(catch, P.shape),
            "BB0": P,
        }


def checked_quotas(given: Arguments, years: Years, landings: Catch) -> Quotas | None:
    """The catches to project; None without ``projection``."""
    TACs, TACint, imp_yr, pyrs = (given[name] for name in ("TACs", "TACint", "imp_yr", "pyrs"))
    if not given["projection"]:
        if TACs is not None:
            warn("TACs are not projected unless projection is true.")
        return None
    catch, after_data = landings.centre, int(years[-1]) + 1
    imp_yr = after_data if imp_yr is None else imp_yr
    first_year = checks.integer("imp_yr", imp_yr, at_least=after_data)
    interim_years = first_year - after_data
    length = checks.integer("pyrs", 10 if pyrs is None else pyrs, at_most=MAX_YEARS)
    if length <= interim_years:
        raise InputError(
            f"pyrs must be at least {interim_years + 1}, to reach the TACs' first year."
        )
    quotas = _default_quotas(catch) if TACs is None else checks.several("TACs", TACs, at_least=0)
    if not len(set(quotas)) == len(quotas) <= MAX_SERIES:
        raise InputError(f"TACs must all differ, and the limit is {MAX_SERIES} of them.")
    interim_given = TACint is not None and interim_years > 0
    interim = checks.several("TACint", TACint if interim_given else catch[-2:].mean(), at_least=0)
    if len(interim) not in (1, interim_years):
        raise InputError(
            f"TACint needs one catch, or one for each of the {interim_years} years before imp_yr, "
            f"not {len(interim)}."
        )
    if landings.under_reported and (TACs is None or (interim_years and not interim_given)):
        warn(
            'With catch_error="under", TACs and TACint include unreported catch, but their '
            "defaults come from the reported catch alone. Give them, or use fw_jabba."
        )
    catches = np.tile(quotas, (length, 1))
    catches[:interim_years] = np.array(interim)[:, None]
    return Quotas(catches=catches, first_year=first_year)


def _default_quotas(catch: Array) -> Array:
    """50% to 120% of the last catch, in whole units unless that is too coarse."""
    if catch[-1] == 0:
        raise InputError("The default TACs are fractions of the last catch, which is 0. Give TACs.")
    decimals = max(0, 2 - int(np.floor(np.log10(catch[-1]))))
    return np.round(np.arange(5, 13) / 10 * catch[-1], decimals)
