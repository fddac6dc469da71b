"""From a Stock Synthesis run to the five tables and the priors of JABBA-Select."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyjabba.base import (
    Array,
    InputError,
    JabbaWarning,
    PathLike,
    checks,
    printable,
    warn,
)
from pyjabba.bridges.ss3 import series
from pyjabba.bridges.ss3.ages import fleet_curves
from pyjabba.bridges.ss3.convert import (
    PSI_CV,
    Section,
    data_section,
    omissions,
    run_stock,
    ss3_to_jabba,
    write_assessment,
)
from pyjabba.bridges.ss3.indices import ChosenIndices, choose_indices
from pyjabba.bridges.ss3.run import SS3Run, read_ss3
from pyjabba.life import LifeHistory, Selectivity, curves, required

# JABBA-Select's five-parameter selectivity, fitted to values at length.


#: A dome must lower the root mean square error by this much to be preferred to a logistic.
_WORTH_A_DOME = 0.005

# The limits of SL50, SL95 - SL50, SL_desc - SL50 (all relative to the greatest length), CV_desc
# and min_desc.
_LOWER, _UPPER = np.array([[0, 1e-3, 1e-3, 0.01, 0], [2, 2, 2, 10, 1]])


class SelexFit(NamedTuple):
    selectivity: Selectivity
    #: The root mean square of the fitted minus the given values.
    rmse: float


def fit_selectivity(length: Array, selected: Array) -> SelexFit:
    """The logistic or dome that is nearest to ``selected`` by least squares.

    Both arrays have the axes (sex, age). The dome has a kink, and so local optima, which a few
    starting points get past.
    """
    from scipy.optimize import least_squares  # slow to import

    longest = length.max()

    def parameters(x: Array) -> list[Any]:
        return [*(longest * (x[0] + np.r_[0, x[1:3]])), *x[3:]]

    def misses(x: Array) -> Array:
        curve: Any = curves.logistic if len(x) == 2 else curves.dome
        return (curve(length, *parameters(x)) - selected).ravel()

    def best(starts: list[list[float]]) -> SelexFit:
        bounds = _LOWER[: len(starts[0])], _UPPER[: len(starts[0])]
        search = partial(least_squares, misses, bounds=bounds, ftol=1e-6, max_nfev=60)
        fits = (search(np.clip(x, *bounds)) for x in starts)
        fit = min(fits, key=lambda fit: fit.cost)
        return SelexFit(Selectivity(*parameters(fit.x)), float(np.sqrt(np.mean(fit.fun**2))))

    half, full = (
        length[selected >= share * selected.max()].min() / longest for share in (0.5, 0.95)
    )
    rises = [[0.9 * half, width] for width in (0.03, 0.15)]
    peaks = np.linspace(full, 0.9, 4) - 0.9 * half
    logistic = best(rises)
    dome = best(
        [[*rise, peak, cv, 0.1] for rise, peak, cv in itertools.product(rises, peaks, (0.1, 0.4))]
    )
    return dome if dome.rmse < logistic.rmse - _WORTH_A_DOME else logistic


# The fleets of a Stock Synthesis run, grouped by selectivity, as the selex and select tables.


#: Curves that are nowhere further apart than this are one selectivity.
_SAME = 0.02
#: The user is told of a change over the years, or an error of the fit, beyond these.
_CHANGE, _POOR_FIT = 0.2, 0.1
_PARAMETERS = ["SL50", "SL95", "SL.desc", "CV.desc", "min.desc"]


def run_fleets(
    run: SS3Run, life: LifeHistory, tables: Mapping[str, pd.DataFrame], chosen: ChosenIndices
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables selex and select for the series of catch and cpue, and notes on them.

    The curves are fitted to the run's selectivity at age, against the lengths at which the
    equilibrium model applies them. They so include selection by age, and the spread of length
    at age, which the run's own length curves leave out.
    """
    catch, cpue = (tables[x].set_index(tables[x].columns[0]) for x in ("catch", "cpue"))
    # A column may have another name than the run's fleet, but the order is the same.
    fleets = dict(zip(catch, run.catch.columns[(run.catch > 0).any()], strict=True))
    fleets |= dict(zip(cpue, chosen.fleets.values(), strict=True))
    units = dict(zip(cpue, chosen.units.values(), strict=True))
    names, at_age, stock = list(fleets), run.selectivity_at_age, life.at_age()
    curves, notes = {}, []
    for name, fleet in fleets.items():
        if units.get(name) == "spawning output":
            curves[name] = np.broadcast_to(stock.maturity[0], stock.M[0].shape)
            notes.append(f"{name} measures spawning output, so its selectivity follows maturity.")
            continue
        weights = catch[name] if name in catch else cpue[name].notna()
        weights = weights[weights > 0].astype(float)
        yearly = fleet_curves(run.output, at_age, fleet, weights.index)
        mean = np.average(yearly, axis=0, weights=weights)
        curves[name] = mean / mean.max()
        if (change := np.abs(yearly - mean).max()) > _CHANGE:
            notes.append(
                f"The selectivity of {name} changes over the years, by up to {change:.2f} from the "
                "mean that is used. To follow that, give each period a column of its own."
            )
    groups = _groups(curves)
    selex = _selex(required(stock.length, "Selectivity at length")[0], curves, groups, notes)
    number = {name: i for i, group in enumerate(groups, 1) for name in group}
    select = {
        "Fleet.id": range(1, len(names) + 1),
        "Fleet": names,
        "Selectivity": [number[name] for name in names],
        "CPUE.units": [int(units.get(name) != "numbers") for name in names],
        "Catch": [name in catch for name in names],
        "CPUE": [name in cpue for name in names],
        "q": [list(cpue).index(name) + 1 if name in cpue else 0 for name in names],
    }
    return {"selex": selex, "select": pd.DataFrame(select)}, notes


def _groups(curves: Mapping[str, Array]) -> list[list[str]]:
    groups: list[list[str]] = []
    for name, curve in curves.items():
        alike = [group for group in groups if np.abs(curves[group[0]] - curve).max() <= _SAME]
        if alike:
            alike[0].append(name)
        else:
            groups.append([name])
    return groups


def _selex(
    length: Array, curves: Mapping[str, Array], groups: list[list[str]], notes: list[str]
) -> pd.DataFrame:
    """The selex table. A note is added for each poor fit."""
    table = pd.DataFrame({"Parameter": _PARAMETERS})
    for number, group in enumerate(groups, 1):
        fit = fit_selectivity(length, np.mean([curves[name] for name in group], axis=0))
        values = fit.selectivity.parameters().values()
        table[f"S{number}"] = pd.Series([float(f"{round(value, 9):.6g}") for value in values])
        if fit.rmse > _POOR_FIT:
            notes.append(
                f"Five parameters fit the selectivity of {', '.join(group)} poorly (S{number}, "
                f"root mean square error {fit.rmse:.2f}). selex can also give it as values at age."
            )
    return table


# The conversion.


#: SB0's prior takes only its order of magnitude from the run, whose data are fitted again.
_SB0_CV = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class SelectConversion:
    """What ``ss3_to_select`` made of a run. That function describes each attribute."""

    name: str
    tables: dict[str, pd.DataFrame]
    life: LifeHistory
    cv: Mapping[str, float]
    priors: dict[str, tuple[float, float]]
    remarks: tuple[str, ...]

    def arguments(self) -> dict[str, Any]:
        """The arguments for ``build_jabba_select(**arguments)``."""
        return (
            self.tables | self.priors | {"life": self.life, "cv": self.cv, "assessment": self.name}
        )

    def summary(self) -> str:
        """Which series share each selectivity."""
        groups = self.tables["select"].groupby("Selectivity")["Fleet"].agg(", ".join)
        lines = [f"  S{number}: {names}" for number, names in groups.items()]
        return "\n".join([f"{self.name}: years {len(self.tables['catch'])}, selectivities", *lines])

    def write(self, folder: PathLike, *, force: bool = False) -> Path:
        """Write the tables and an ``assessment.toml`` for ``pyjabba run``, and return its path.

        Args:
            folder: Where to write them.
            force: Whether to replace files that exist.
        """
        sections: dict[str, Section] = {
            "data": data_section({name: self.tables[name] for name in ("catch", "cpue", "se")}),
            "select": {name: f"{name}.csv" for name in ("selex", "select")},
            "build": {"assessment": self.name, **self.priors},
            "fit": {"engine": "nuts", "seed": 123},
            "life_history": self.life.arguments() | {"cv": self.cv},
        }
        return write_assessment(folder, self.name, self.tables, sections, self.remarks, force)

    def __repr__(self) -> str:
        return printable("\n".join([self.summary(), *self.remarks]))


@checks.suggests_arguments
def ss3_to_select(
    run: SS3Run | PathLike,
    *,
    indices: Sequence[str] | None = None,
    h: float | None = None,
    cv: Mapping[str, float] | None = None,
) -> SelectConversion:
    """The tables, biology and priors with which JABBA-Select can assess the stock of an SS3 run.

    Each fleet's selectivity at age is averaged over the years, with its catches as weights. Fleets
    whose curves are within 0.02 at every age form a group. A logistic curve, or a dome where that
    fits better, is fitted to each group against length at age. The selectivity of an index of
    spawning output follows maturity. If that index belongs to a fleet with catch, its column is
    called "NAME spawners", so that it can have its own selectivity.

    Args:
        run, indices, h, cv: As for ``ss3_to_jabba``.

    Returns:
        An object whose ``arguments()`` go to ``build_jabba_select``, and whose ``write(folder,
        force=False)`` makes the files for ``pyjabba run``. Its ``tables`` are catch, cpue, se,
        selex and select. ``life`` is the run's biology, and ``cv`` has the CVs of its parameters.
        ``priors`` has SB0_prior and psi_prior, whose means are the run's values and whose CVs are
        2 and 0.25. ``remarks`` repeats the warnings, and ``name`` is that of the run.

    Warns:
        JabbaWarning: For each thing that is left out or assumed, for a curve that fits poorly, and
            for a selectivity that moves by over 0.2 from its mean over the years.

    Example:
        >>> made = jb.ss3_to_select("base_case")  # doctest: +SKIP
        >>> print(made.tables["selex"])  # doctest: +SKIP
        >>> fit = jb.build_jabba_select(**made.arguments()).fit("nuts")  # doctest: +SKIP
    """
    run = run if isinstance(run, SS3Run) else read_ss3(run)
    stock = run_stock(run.output, h=h)
    with warnings.catch_warnings(action="ignore", category=JabbaWarning):  # those that apply follow
        plain = ss3_to_jabba(run, indices=indices, h=h, cv=cv, n=100)
    if plain.cpue is None or plain.se is None or plain.prior is None:
        raise InputError(
            f"JABBA-Select needs an index and the biology of the run {run.name}. "
            + " ".join(omissions(plain.left_out.to_numpy()))
        )
    chosen = choose_indices(run.output, None if indices is None else checks.sequence(indices))
    # One name has one selectivity, so an index of spawners cannot share that of a fleet with catch.
    apart = {
        name: f"{name} spawners"
        for name, units in zip(plain.cpue.columns[1:], chosen.units.values(), strict=True)
        if units == "spawning output" and name in plain.catch
    }
    cpue, se = (table.rename(columns=apart) for table in (plain.cpue, plain.se))
    tables = {"catch": plain.catch, "cpue": cpue, "se": se}
    selection, notes = run_fleets(run, stock.life, tables, chosen)
    # Unlike JABBA, this model knows what an index measures.
    remarks = [remark for remark in plain.remarks() if "as proportional to biomass" not in remark]
    result = SelectConversion(
        name=run.name,
        tables=tables | selection,
        life=stock.life,
        cv=stock.default_cv() if cv is None else cv,
        priors=_priors(run, stock.life),
        remarks=(*remarks, *notes),
    )
    for remark in result.remarks:
        warn(remark)
    return result


def _priors(run: SS3Run, life: LifeHistory) -> dict[str, tuple[float, float]]:
    """Priors on SB0 and psi. SB0 is a share of total biomass, as the run's may be in eggs."""
    stock, virgin = life.at_age(), series.virgin(run.output)
    unfished = stock.survivors(stock.M)
    spawners = stock.spawning_biomass(unfished).item() / (stock.weight * unfished).sum()
    SB0 = float(f"{spawners * virgin['total_biomass']:.3g}")
    psi = min(run.timeseries["spawning_output"].iloc[0] / virgin["spawning_output"], 1.0)
    return {"SB0_prior": (SB0, _SB0_CV), "psi_prior": (round(float(psi), 3), PSI_CV)}
