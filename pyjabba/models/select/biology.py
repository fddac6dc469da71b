"""From the life history and the selectivities to the parts of JABBA-Select's model.

Each draw of the life history gives an Hmsy and an m for each selectivity. Their moments make the
priors on Hmsy1, m and the ratios of Hmsy (Winker et al. 2020, section 2.1.4).
"""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pyjabba.base import Array, InputError, Nodes, warn
from pyjabba.contract import Tables, node_labels
from pyjabba.life import (
    OK,
    Distributions,
    Equilibrium,
    Exposure,
    LifeHistory,
    Prior,
    Selectivity,
    Source,
    Stock,
    checked_life,
    draw_parameters,
    exposure,
    own_values,
    plain_distribution,
    read,
    report_failures,
    solve,
    solve_draws,
    surplus_production,
    warn_of_overrides,
    warn_of_replaced,
)
from pyjabba.models.jabba.fleets import FleetProduction, RatioCurve
from pyjabba.models.jabba.observations import Indices, table_values
from pyjabba.models.select import fleets
from pyjabba.models.select.exploitable import depleting_f, index_curves
from pyjabba.models.select.fleets import Assignment, Select, Selex

# Priors keep this much relative spread, so that they stay proper where the draws have none, as
# for the ratio between two equal selectivities.
_LEAST_SPREAD = 1e-3
#: The user is told if the choice of the first selectivity moves the prior on Hmsy by more.
_NOTABLE_SHIFT = 0.03


@dataclass(frozen=True)
class Maturity(Selectivity):
    """The selectivity that takes spawners alone, so that EB is SB in every draw."""

    def __post_init__(self) -> None:
        """There are no parameters to check."""

    def of(self, stock: Stock, drawn: Nodes | None = None) -> Array:
        selected = np.zeros(stock.M.shape)
        selected[:, :1] = stock.maturity
        return selected


def productivity_draws(
    life: LifeHistory,
    working: Mapping[str, Selectivity],
    idle: Mapping[str, Selectivity],
    parameters: pd.DataFrame,
) -> pd.DataFrame:
    """Each usable draw of ``parameters``, with the Hmsy1, m and ratios dHmsy that it implies.

    The ``working`` selectivities share one m, the mean of their own, and so one SBmsy, again their
    mean. Then Hmsy[s] = MSY[s] / SBmsy (the paper's Table 1), which keeps each selectivity's MSY,
    and dHmsy[s] = MSY[s] / MSY[1]. A draw is usable if each of them has a yield peak in it.

    An ``idle`` selectivity has taken no catch. It only adds a ratio, NaN where it has no peak.
    """
    solved = {name: solve_draws(life, x, parameters, "SB") for name, x in working.items()}
    status, *others = (x["status"] for x in solved.values())
    for other in others:
        status = status.where(status != OK, other)
    failing = [repr(name) for name, x in solved.items() if (x["status"] != OK).any()]
    report_failures(status, f"for selectivity {' or '.join(failing)}")
    usable = status == OK
    MSY, SBmsy, m = ([x[key][usable] for x in solved.values()] for key in ("MSY", "SBmsy", "m"))
    for name, selectivity in idle.items():
        own = solve_draws(life, selectivity, parameters[usable], "SB")
        report_failures(own["status"], f"for the ratio of {name!r}, which has no catch,")
        MSY.append(own["MSY"].where(own["status"] == OK))
    labels = node_labels("dHmsy", len(MSY) - 1)
    ratios = {label: x / MSY[0] for label, x in zip(labels, MSY[1:], strict=True)}
    return parameters[usable].assign(
        Hmsy1=MSY[0] / np.mean(SBmsy, axis=0), m=np.mean(m, axis=0), **ratios
    )


def productivity_priors(
    draws: pd.DataFrame, count: int, joint: bool = False
) -> tuple[Array, Array, tuple[Prior, ...]]:
    """The priors for ``count`` selectivities, by matching the draws' moments.

    In the paper, (log Hmsy1, log m) is bivariate normal (Eq. 13), and each ratio has an independent
    gamma, whose shape is mean^2 / variance and whose rate is mean / variance. If ``joint``, the
    logs of the ratios join that normal. Another first selectivity is then only a linear change of
    variables, which leaves the prior as it is.

    Returns:
        The mean and covariance of the normal, and the gammas.
    """
    ratios = draws[node_labels("dHmsy", count - 1)]
    logs = np.log(draws[["Hmsy1", "m", *(ratios if joint else [])]].to_numpy())
    if logs[:, :2].std(axis=0).max() < _LEAST_SPREAD:
        raise InputError(
            "Hmsy and m are the same in every draw, so their prior has no spread. Give M and h "
            'CVs, as in cv={"M": 0.25, "h": 0.1}, or give joint draws.'
        )
    # The least spread goes to each selectivity's own Hmsy, so that it too ignores the order.
    to_ratios = np.eye(logs.shape[1])
    to_ratios[2:, 0] = -1
    logs = _completed(logs)
    covariance = np.cov(logs, rowvar=False) + _LEAST_SPREAD**2 * to_ratios @ to_ratios.T
    mean = ratios.mean()
    variance = np.maximum(ratios.var(ddof=0), (_LEAST_SPREAD * mean) ** 2)
    gammas = [] if joint else zip(mean**2 / variance, mean / variance, strict=True)
    return logs.mean(axis=0), covariance, tuple(Prior("gamma", *pair) for pair in gammas)


def _completed(logs: Array) -> Array:
    """The logs with each gap filled by regression on the whole columns, to keep the moments."""
    known, logs = ~np.isnan(logs), logs.copy()
    whole = np.column_stack([np.ones(len(logs)), logs[:, known.all(axis=0)]])
    for column, seen in zip(logs.T, known.T, strict=True):
        if not seen.all():
            column[~seen] = whole[~seen] @ np.linalg.lstsq(whole[seen], column[seen], rcond=None)[0]
    return logs


def order_effect(draws: pd.DataFrame, shares: Array, count: int) -> float:
    """How far the choice of the first selectivity can move the paper's prior on Hmsy.

    Independent ratios give the whole fleet's log Hmsy the first selectivity's dependence on log m,
    and that one's remaining variance plus the ratios' own. With z1 and z2 standard normal, it is

        mean + a z1 + b z2,        where log m = its mean + its sd z1.

    Returns the greatest relative difference between two choices, at two sds from the centre.
    ``shares`` has the share of all catch of each working selectivity, of ``count`` in all.
    """
    ratios = draws[node_labels("dHmsy", count - 1)].to_numpy()[:, : len(shares) - 1]
    own = np.log(np.column_stack([np.ones(len(draws)), ratios]) * draws[["Hmsy1"]].to_numpy())
    own, shape = own - own.mean(axis=0), np.log(draws["m"].to_numpy())
    a = (shape - shape.mean()) @ own / len(own) / np.hypot(shape.std(), _LEAST_SPREAD)
    of_ratios = [(own - first[:, None]).var(axis=0) @ shares**2 for first in own.T]
    b = np.sqrt(own.var(axis=0) - a**2 + of_ratios)
    return float(np.expm1(2 * np.hypot(a - a[:, None], b - b[:, None]).max()))


def warn_if_order_matters(effect: float, selectivities: Sequence[str]) -> None:
    """Warn if ``effect``, the result of ``order_effect``, is large."""
    if effect > _NOTABLE_SHIFT:
        warn(
            f"The order of selex matters here. Its first selectivity with catch, "
            f"{selectivities[0]!r}, is the reference, and the others' Hmsy are independent ratios "
            f"to it, as in the paper. Another reference would move the limits of the prior on Hmsy "
            f"by up to {effect:.0%}, and the estimates with them. Set joint_prior to true for a "
            "prior that is the same in any order."
        )


#: The name of the one selectivity that is left when SELECT is false.
MATURITY = "maturity"
#: The number of Monte Carlo draws in the paper.
DEFAULT_DRAWS = 1000


class Drawing(NamedTuple):
    """The arguments that say how the life history's parameters are drawn."""

    cv: Mapping[str, float] | None
    dist: Distributions | None
    draws: Source | None
    n: int | None
    seed: int | None

    def parameters(self, life: LifeHistory) -> pd.DataFrame:
        """A row for each draw, and a column for each parameter that varies."""
        n = DEFAULT_DRAWS if self.n is None and self.draws is None else self.n
        return draw_parameters(life, **self._replace(n=n)._asdict())


@dataclass(frozen=True, eq=False)
class Biology:
    """The stock, its drawn parameters, and how each fleet and index selects from it."""

    life: LifeHistory
    parameters: pd.DataFrame
    selex: dict[str, Selectivity]
    fleets: dict[str, Assignment]
    indices: dict[str, Assignment]
    #: The arguments of ``build_jabba_select`` that say all this, as plain data.
    arguments: dict[str, object]

    @classmethod
    def checked(
        cls,
        tables: Tables,
        life: LifeHistory | Mapping[str, Any] | None,
        selex: Selex | None,
        select: Select | None,
        SELECT: bool,
        drawing: Drawing,
    ) -> Self:
        """Check the arguments of those names, and draw the parameters."""
        history = LifeHistory(**life) if isinstance(life, Mapping) else checked_life(life)
        named = fleets.selectivities(selex, history) if SELECT or selex is not None else {}
        names = list(tables.catch.columns[1:]), list(tables.cpue.columns[1:])
        assigned, entries = fleets.assignments(select, list(named) or None, *names)
        parameters, repeatable = _draw(history, drawing)
        arguments = {"life": history.arguments(), "selex": fleets.plain(named) or None}
        arguments |= {"select": entries}
        if not SELECT:
            named = {MATURITY: Maturity()}
            assigned = {name: Assignment(MATURITY, q=each.q) for name, each in assigned.items()}
        of_fleets, of_indices = ({name: assigned[name] for name in each} for each in names)
        return cls(
            history, parameters, named, of_fleets, of_indices, arguments | repeatable._asdict()
        )

    @property
    def sets_q(self) -> list[int]:
        return fleets.q_groups(self.indices)

    def production(
        self, name: str, catch: pd.DataFrame, SB0: Prior, target: float | None, joint: bool
    ) -> tuple[FleetProduction, pd.DataFrame]:
        """The model's production, and the draws behind its priors.

        A survey's selectivity has no part in it. One whose fleets have no catch comes last.
        """
        caught = table_values(catch)
        uses = [fleet.selectivity for fleet in self.fleets.values()]
        active = {x for x, total in zip(uses, caught.sum(axis=0), strict=True) if total > 0}
        working = {x: self.selex[x] for x in self.selex if x in active}
        idle = {x: self.selex[x] for x in self.selex if x in uses and x not in active}
        fished = [*working, *idle]
        positions = {fleet: fished.index(x.selectivity) for fleet, x in self.fleets.items()}
        by_selectivity = caught @ np.eye(len(fished))[list(positions.values())]
        draws = productivity_draws(self.life, working, idle, self.parameters)
        mean, covariance, ratios = productivity_priors(draws, len(fished), joint)
        if not joint:
            shares = by_selectivity.sum(axis=0)[: len(working)] / caught.sum()
            effect = order_effect(draws, shares, len(fished))
            warn_if_order_matters(effect, fished)
        production = FleetProduction(
            name=name,
            K=SB0,
            target=target,
            selectivities=tuple(fished),
            fleets=positions,
            shares=catch_shares(by_selectivity),
            log_mean=mean,
            log_covariance=covariance,
            ratios=ratios,
        )
        return production, draws

    def curves(self, indices: Indices) -> tuple[tuple[RatioCurve, ...], pd.DataFrame]:
        """Each index's EB/SB curve, and the equilibria that they were fitted to."""
        stock, sets_q = self._central.at_age(), [x.scale_group for x in indices.series]
        curves, table = index_curves(stock, self.selex, self.indices, sets_q)
        return tuple(curves), table

    def main_exposure(self, production: FleetProduction, catch: Array) -> Exposure:
        """When the females are fished by the selectivity that has taken the most catch."""
        main = production.selectivities[np.argmax(catch @ production.shares)]
        return exposure(self._central, self.selex[main])

    @cached_property
    def _central(self) -> LifeHistory:
        return central_life(self.arguments)


def central_life(arguments: Mapping[str, Any]) -> LifeHistory:
    """The biology at the means of parameters with a CV, and the medians of other drawn ones."""
    life, drawn = LifeHistory(**arguments["life"]), _replacing_draws(arguments)
    return life if drawn.empty else life.at_draw(drawn.median().to_dict())


def warn_of_lost_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """Name the changes of ``life`` between two inputs' arguments that the same draws undo."""
    old, new = _replacing_draws(before), _replacing_draws(after)
    same = [name for name in new if name in old and new[name].equals(old[name])]
    was, now = (own_values(LifeHistory(**x["life"]), same) for x in (before, after))
    changed = [x for x in now if not np.isclose(was[x], now[x], rtol=1e-9, atol=0)]
    warn_of_replaced({x: f"{now[x]:.4g}, changed from {was[x]:.4g}" for x in changed})


def _replacing_draws(arguments: Mapping[str, Any]) -> pd.DataFrame:
    """The draws that owe nothing to the values in ``life``: those of parameters without a CV."""
    drawing = Drawing(*(arguments[name] for name in Drawing._fields))
    return drawing.parameters(LifeHistory(**arguments["life"])).drop(columns=list(arguments["cv"]))


def catch_shares(catch: Array) -> Array:
    """Each column's share of each year's catch (Eq. 11).

    A year without catch keeps the shares of the last year with some, or else takes the first's.
    """
    table = pd.DataFrame(catch)
    return table.div(table.sum(axis=1), axis=0).ffill().bfill().to_numpy(copy=True)


def _draw(life: LifeHistory, given: Drawing) -> tuple[pd.DataFrame, Drawing]:
    """The drawn parameters, and plain arguments that draw the same again.

    A file can change and a SciPy distribution cannot be saved, so their contents are kept.
    """
    seed = secrets.randbits(32) if given.seed is None else given.seed
    table = None if given.draws is None else read(given.draws, life, life.parameters())
    parameters = given._replace(draws=table, seed=seed).parameters(life)
    cv = dict(given.cv or {})
    warn_of_overrides(life, {}, parameters, cv)
    dist = {x: plain_distribution(y, parameters[x]) for x, y in (given.dist or {}).items()}
    return parameters, Drawing(cv, dist, table, given.n, seed)


def yield_curves(arguments: Mapping[str, Any], names: Sequence[str]) -> pd.DataFrame:
    """By selectivity and F: P = SB / SB0, and the ASEM's yield and Eq. 4's, both over SB0.

    Each selectivity's Eq. 4 has its own Hmsy and m, as in the paper's Figure 1a.
    """
    stock, frames = central_life(arguments).at_age(), []
    for name in names:
        selectivity = Selectivity(**arguments["selex"][name]) if arguments["SELECT"] else Maturity()
        selected = selectivity.of(stock)
        state = Equilibrium(stock, selected, depleting_f(stock, selected, least=0.001, points=101))
        peak = solve(stock, selected, "SB").iloc[0]
        P, r = state.SB / state.unfished.SB, peak["m"] * peak["MSY"] / peak["SBmsy"]
        curves = {"yield": state.catch / state.unfished.SB}
        curves["pella"] = surplus_production(np.maximum(P, 1e-300), r, peak["m"])
        frames.append(pd.DataFrame({"selectivity": name, "F": state.F, "P": P} | curves))
    return pd.concat(frames, ignore_index=True)
