"""From the life history and the selectivities to the parts of the model."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.life.history import LifeHistory
from pyjabba.life.selectivity import Selectivity
from pyjabba.life.stock import Stock
from pyjabba.model.exploitable import RatioCurve
from pyjabba.model.fleet_production import FleetProduction
from pyjabba.model.indices import Indices
from pyjabba.model.labels import Tables
from pyjabba.model.series import table_values
from pyjabba.priors.distributions import Prior
from pyjabba.priors.joint_draws import Source
from pyjabba.priors.sampling import Distributions, draw_parameters
from pyjabba.select import fleets, productivity
from pyjabba.select.exploitable import index_curves
from pyjabba.select.fleets import Assignment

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
        life: object,
        selex: object,
        select: object,
        SELECT: bool,
        drawing: Drawing,
    ) -> Self:
        """Check the arguments of those names, and draw the parameters."""
        history = _life_history(life)
        named = fleets.selectivities(selex, history) if SELECT or selex is not None else {}
        names = list(tables.catch.columns[1:]), list(tables.cpue.columns[1:])
        assigned = fleets.assignments(select, list(named) or None, *names)
        parameters, repeatable = _draw(history, drawing)
        arguments = {"life": history.arguments(), "selex": fleets.plain(named) or None}
        arguments |= {"select": fleets.plain(assigned)}
        if not SELECT:
            named = {MATURITY: productivity.Maturity()}
            assigned = {name: Assignment(MATURITY, q=each.q) for name, each in assigned.items()}
        of_fleets, of_indices = ({name: assigned[name] for name in each} for each in names)
        return cls(
            history, parameters, named, of_fleets, of_indices, arguments | repeatable._asdict()
        )

    @property
    def fished(self) -> list[str]:
        """The selectivities of the catch. A survey's has no part in the stock's productivity."""
        used = {fleet.selectivity for fleet in self.fleets.values()}
        return [name for name in self.selex if name in used]

    @property
    def sets_q(self) -> list[int]:
        return fleets.q_groups(self.indices)

    def production(
        self, name: str, catch: pd.DataFrame, SB0: Prior, target: float | None
    ) -> tuple[FleetProduction, pd.DataFrame]:
        """The model's production, and the draws behind its priors."""
        fished = self.fished
        positions = {fleet: fished.index(x.selectivity) for fleet, x in self.fleets.items()}
        by_selectivity = table_values(catch) @ np.eye(len(fished))[list(positions.values())]
        selex = {name: self.selex[name] for name in fished}
        draws = productivity.productivity_draws(self.life, selex, self.parameters)
        mean, covariance, ratios = productivity.productivity_priors(draws, len(fished))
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
        stock, sets_q = central_stock(self.arguments), [x.scale_group for x in indices.series]
        curves, table = index_curves(stock, self.selex, self.indices, sets_q)
        return tuple(curves), table


def central_stock(arguments: Mapping[str, Any]) -> Stock:
    """The biology at the means of parameters with a CV, and the medians of other drawn ones."""
    life, draws = LifeHistory(**arguments["life"]), arguments["draws"]
    return (life if draws is None else life.at_draw(draws.median().to_dict())).at_age()


def catch_shares(catch: Array) -> Array:
    """Each column's share of each year's catch (Eq. 11).

    A year without catch keeps the shares of the last year with some, or else takes the first's.
    """
    table = pd.DataFrame(catch)
    return table.div(table.sum(axis=1), axis=0).ffill().bfill().to_numpy(copy=True)


def _life_history(life: object) -> LifeHistory:
    if isinstance(life, Mapping):
        return LifeHistory(**life)
    if not isinstance(life, LifeHistory):
        raise InputError(f"life must be a LifeHistory, not {type(life).__name__}.")
    return life


def _draw(life: LifeHistory, args: Drawing) -> tuple[pd.DataFrame, Drawing]:
    """The drawn parameters, and plain arguments that draw the same again.

    A file can change and a SciPy distribution cannot be saved, so their draws are kept.
    """
    seed = secrets.randbits(32) if args.seed is None else args.seed
    n = DEFAULT_DRAWS if args.n is None and args.draws is None else args.n
    parameters = draw_parameters(life, cv=args.cv, dist=args.dist, draws=args.draws, n=n, seed=seed)
    cv = dict(args.cv or {})
    kept = parameters.drop(columns=list(cv))
    dist = {name: family for name, family in (args.dist or {}).items() if name in cv}
    return parameters, Drawing(cv, dist, None if kept.empty else kept, args.n, seed)
