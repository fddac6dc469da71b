"""From the life history and the selectivities to the data of the model."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd

from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.life.history import LifeHistory
from pyjabba.life.selectivity import Selectivity
from pyjabba.life.stock import Stock
from pyjabba.priors.sampling import draw_parameters
from pyjabba.select import fleets, productivity
from pyjabba.select.exploitable import index_curves
from pyjabba.select.fleets import Assignment

#: The name of the one selectivity that is left when SELECT is false.
MATURITY = "maturity"
#: The number of Monte Carlo draws in the paper.
DEFAULT_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Biology:
    """The stock, its drawn parameters, and how each fleet and index selects from it."""

    life: LifeHistory
    parameters: pd.DataFrame
    selex: dict[str, Selectivity]
    fleets: dict[str, Assignment]
    indices: dict[str, Assignment]
    #: The arguments of ``build_jabba_select`` that say all this, as plain data.
    arguments: dict[str, Any]

    @classmethod
    def from_arguments(cls, args: SimpleNamespace) -> Self:
        """Check the arguments, whose tables have been read, and draw the parameters."""
        life = _life_history(args.life)
        needed = args.SELECT or args.selex is not None
        selex = fleets.selectivities(args.selex, life) if needed else {}
        names = list(args.catch.columns[1:]), list(args.cpue.columns[1:])
        select = fleets.assignments(args.select, list(selex) or None, *names)
        parameters, drawing = _draw(life, args)
        plain = {"selex": fleets.plain(selex) or None, "select": fleets.plain(select)}
        if not args.SELECT:
            selex = {MATURITY: productivity.Maturity()}
            select = {name: Assignment(MATURITY, q=each.q) for name, each in select.items()}
        of_fleets, of_indices = ({name: select[name] for name in each} for each in names)
        arguments = {"life": life.arguments()} | plain | drawing
        return cls(life, parameters, selex, of_fleets, of_indices, arguments)

    @property
    def fished(self) -> list[str]:
        """The selectivities of the catch. A survey's has no part in the stock's productivity."""
        used = {fleet.selectivity for fleet in self.fleets.values()}
        return [name for name in self.selex if name in used]

    @property
    def sets_q(self) -> list[int]:
        return fleets.q_groups(self.indices)

    def fleet_data(self, catch: Array) -> tuple[dict[str, Any], pd.DataFrame]:
        """The entries of ``jagsdata`` for productivity, and the draws behind its priors."""
        fished = self.fished
        sets = np.array([fished.index(fleet.selectivity) for fleet in self.fleets.values()])
        selex = {name: self.selex[name] for name in fished}
        draws = productivity.productivity_draws(self.life, selex, self.parameters)
        data = {"sets.C": sets + 1, "share": catch_shares(catch @ np.eye(len(fished))[sets])}
        return data | productivity.productivity_data(draws, len(fished)), draws

    def index_data(self, sets_q: Sequence[int]) -> tuple[dict[str, Array], pd.DataFrame]:
        """The entries of ``jagsdata`` for the indices' EB/SB curves, and the curves as a table."""
        curves, table = index_curves(
            central_stock(self.arguments), self.selex, self.indices, sets_q
        )
        floors = np.array([curve.floor for curve in curves])
        return {"coefT": np.array(curves).T, "EB.floor": floors}, table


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


def _draw(life: LifeHistory, args: SimpleNamespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The drawn parameters, and plain arguments that draw the same again.

    A file can change and a SciPy distribution cannot be saved, so their draws are kept.
    """
    seed = secrets.randbits(32) if args.seed is None else args.seed
    n = DEFAULT_DRAWS if args.n is None and args.draws is None else args.n
    parameters = draw_parameters(life, cv=args.cv, dist=args.dist, draws=args.draws, n=n, seed=seed)
    cv = dict(args.cv or {})
    kept = parameters.drop(columns=list(cv))
    return parameters, {
        "cv": cv,
        "dist": {name: family for name, family in (args.dist or {}).items() if name in cv},
        "draws": None if kept.empty else kept,
        "n": args.n,
        "seed": seed,
    }
