"""``make_ebsb``: the ratio of exploitable to spawning biomass, as R JABBA lays it out."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.life.equilibrium import Equilibrium
from pyjabba.life.history import LifeHistory
from pyjabba.life.jbio import Biology, SelectivityAtAge
from pyjabba.life.selectivity import Selectivity, as_selectivity
from pyjabba.life.stock import Stock, total
from pyjabba.model.exploitable import RatioCurve
from pyjabba.select.ratio_fit import fit_ratio

_FEWEST_POINTS = 6


@dataclass(frozen=True, eq=False)
class EbSb:
    """What ``make_ebsb`` found.

    Attributes:
        curve: By selectivity and F: spawning and exploitable biomass per recruit (SBPR, EBPR),
            relative recruitment (Rrel), SB/SB0 (P), the ratio (EB_SB) and its fit (EB_SB_fit).
        pars: By selectivity, the fitted curve: it is u1 at P1 and u2 at P2, with curvature u3.
        selex: The selectivities, by name.
        settings: The other arguments.
    """

    curve: pd.DataFrame
    pars: pd.DataFrame
    selex: dict[str, Any]
    settings: dict[str, object]

    @property
    def by_selectivity(self) -> dict[str, dict[str, pd.DataFrame]]:
        """Each selectivity's rows of ``curve`` and ``pars``."""
        tables = {"curve": self.curve, "pars": self.pars}
        return {
            name: {key: table[table["selectivity"] == name] for key, table in tables.items()}
            for name in self.selex
        }


@checks.suggests_arguments
def make_ebsb(
    stk: Biology | LifeHistory,
    selex: object,
    Fgrid: object = None,
    sex_ratio: object = None,
    plus_group: bool | None = None,
    fit_curve: bool = True,
) -> EbSb:
    """EB/SB at equilibrium against SB/SB0, with Eq. 12 of Winker et al. (2020) fitted to it.

    Args:
        stk: The result of ``jbio``, in which both sexes count as spawners, as in R; or a
            ``LifeHistory``, in which only the females of two sexes do, as in JABBA-Select.
        selex: A result of ``jselex`` or anything that ``asem_prior`` takes as a selectivity; a
            mapping from names to those; or a list of ``jselex`` or ``Selectivity`` objects.
        Fgrid: The fishing mortalities; by default 100 from 0 to 5. Those under which the stock
            collapses are left out.
        sex_ratio: The (female, male) shares of the recruits of two sexes.
        plus_group: Whether the last age is a plus group. By default it is for ``jbio``, and a
            ``LifeHistory`` keeps its own setting.
        fit_curve: Whether to fit the curve, by least squares.
    """
    life, stock = _stock(stk, sex_ratio, plus_group)
    grid = np.linspace(0, 5, 100) if Fgrid is None else checks.sequence(Fgrid)
    F = np.array([checks.number("Each F in Fgrid", x, at_least=0) for x in grid])
    named, fitted = _named(selex), checks.flag("fit_curve", fit_curve)
    curves, pars = [], []
    for name, given in named.items():
        if isinstance(given, SelectivityAtAge):
            given = Selectivity(at_age=given.Sel.T[: life.nsexes])
        curve = _equilibria(stock, as_selectivity(given, life, f"selectivity {name!r}"), F, name)
        row = _fit(curve, name) if fitted else RatioCurve(*[np.nan] * 5)
        if fitted:
            curve["EB_SB_fit"] = row.at(curve["P"])
        curves.append(curve)
        pars.append([name, *row])
    return EbSb(
        pd.concat(curves, ignore_index=True),
        pd.DataFrame(pars, columns=["selectivity", "u1", "u2", "u3", "P1", "P2"]),
        named,
        {"Fgrid": F, "plus_group": life.plus_group, "sex_ratio": sex_ratio, "fit_curve": fitted},
    )


class _BothSexesSpawn(Stock):
    """R's stock, whose ``maturity`` has a row for each sex."""

    def spawning_biomass(self, numbers: Array) -> Array:
        return total(self.maturity * self.weight, numbers)

    spawning_output = spawning_biomass


def _stock(stk: object, sex_ratio: object, plus_group: bool | None) -> tuple[LifeHistory, Stock]:
    if not isinstance(stk, Biology | LifeHistory):
        raise InputError(f"stk must come from jbio or be a LifeHistory, not {type(stk).__name__}.")
    life = _as_life_history(stk) if isinstance(stk, Biology) else stk
    if plus_group is not None:
        life = life.replace(plus_group=plus_group)
    if sex_ratio is not None and len(checks.sequence(sex_ratio)) * life.nsexes != 1:
        females, males = checks.pair("sex_ratio", sex_ratio, "(female, male)", above=0)
        life = life.replace(female_fraction=females / (females + males))
    stock = life.at_age()
    if isinstance(stk, Biology):
        fields = {field.name: getattr(stock, field.name) for field in dataclasses.fields(stock)}
        fields["maturity"] = stk.Mat.T[None, : stk.nsexes]
        stock = _BothSexesSpawn(**fields)
    return life, stock


def _as_life_history(stk: Biology) -> LifeHistory:
    by_sex: dict[str, Any] = {"length_at_age": stk.La, "weight_at_age": stk.Wa, "M": stk.M}
    return LifeHistory(
        **{name: values.T[: stk.nsexes].squeeze() for name, values in by_sex.items()},
        maturity_at_age=stk.Mat[:, 0],
        h=stk.h,
        amin=stk.age[0],
        amax=stk.age[-1],
        plus_group=True,
    )


def _named(selex: object) -> dict[str, Any]:
    if isinstance(selex, Mapping) and selex:
        return {str(name): given for name, given in selex.items()}
    items = checks.sequence(selex)
    if items and items[0] is not selex and isinstance(items[0], SelectivityAtAge | Selectivity):
        return {f"sel{i}": given for i, given in enumerate(items, 1)}
    return {"selex": selex}


def _equilibria(stock: Stock, selectivity: Selectivity, F: Array, name: str) -> pd.DataFrame:
    state = Equilibrium(stock, selectivity.of(stock), F)
    SBPR = stock.spawning_biomass(state.per_recruit)
    EBPR = total(state.selectivity * stock.weight, state.per_recruit)
    table = pd.DataFrame(
        {"selectivity": name, "F": F, "SBPR": SBPR, "EBPR": EBPR, "Rrel": state.recruits}
    ).assign(P=state.SB / state.unfished.SB)
    table = table[table["P"] > 0].sort_values("P")
    table = table[~table["P"].round(6).duplicated()]
    return table.assign(EB_SB=table["EBPR"] / table["SBPR"])


def _fit(curve: pd.DataFrame, name: str) -> RatioCurve:
    if len(curve) < _FEWEST_POINTS:
        raise InputError(
            f"With selectivity {name!r}, the stock survives only {len(curve)} of the Fs, and the "
            f"curve needs {_FEWEST_POINTS}. Give Fgrid more small values."
        )
    return fit_ratio(curve["P"].to_numpy(), curve["EB_SB"].to_numpy())
