"""Pooling: which runs may be pooled, their weights, and the draws that each supplies.

Lists of fits, scenarios and ensembles are all pooled here. Members supply evenly spaced draws in
proportion to their weights, so every pooled draw counts equally and no later summary can forget
the weights. ``pooled_draws`` gives the pool's status, and ``pool_fits`` what projections need.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyjabba.analysis.draws import (
    Fits,
    Run,
    Runs,
    assessed,
    named_fits,
    named_runs,
    shared_labels,
    status_draws,
)
from pyjabba.analysis.process_errors import fitted_autocorrelation
from pyjabba.base import Array, InputError, MissingResultError, Nodes, checks, warn
from pyjabba.contract import DerivedNodes, Dynamics, FleetMix, Labels, Terms, joined
from pyjabba.results import TRAJECTORY_NODES, JabbaFit, fitted_columns, long_table, percent

#: A weight for each pooled fit, in order or by name.
Weights: TypeAlias = Iterable[float] | Mapping[str, float] | None

#: An ensemble is thinned to about this many draws, which fix a probability to about 0.004.
ENSEMBLE_DRAWS = 20_000

_REFERENCE_POINTS = ("K", "Hmsy", "SBmsy", "MSY", "SBref", "Href", "Yref")
_PARAMETERS = ("r", "psi", "sigma2", "m", "rho")
#: The nodes whose meaning follows from what a model calls biomass, and F.
_MEASURED_IN = {"B": ("K", "SBmsy", "SBref", "SB"), "F": ("Hmsy", "Href", "H")}


@runtime_checkable
class WeightedRuns(Protocol):
    """What pooling needs of an ``Ensemble``, whose module imports this one."""

    @property
    def members(self) -> Mapping[str, Run]: ...

    @property
    def weights(self) -> pd.Series: ...


def require_alike(labels: Mapping[str, Labels]) -> None:
    """Refuse members whose status or catch, by their labels, means different things."""
    references = {
        "MSY" if x.target is None else f"a target of {x.target:g} B0": name
        for name, x in labels.items()
    }
    if len(references) > 1:
        (one, first), (other, second), *_ = references.items()
        raise InputError(
            f"Status is relative to {one} in {first!r}, but to {other} in {second!r}, so they "
            "cannot be pooled. Give every member the same SBmsy_SB0, or compare them as scenarios."
        )
    units = {unit: name for name, x in labels.items() if (unit := Terms(x).unit)}
    if len(units) > 1:
        (one, first), (other, second), *_ = units.items()
        raise InputError(
            f"Catch is in {one} in {first!r}, but in {other} in {second!r}, so they cannot be "
            "pooled. Build every member with the same catch_metric, and its catch in that unit."
        )


def labels_by_name(members: Mapping[str, Run]) -> dict[str, Labels]:
    return {name: shared_labels([member]) for name, member in members.items()}


def weights_of(
    names: Iterable[str], given: Weights, what: str, other_names: Sequence[str] = ()
) -> pd.Series:
    """A weight for each name, from numbers in order or by name. ``what`` reads like "member"."""
    names = list(names)
    if isinstance(given, Mapping | pd.Series):
        by_name = {str(name): weight for name, weight in given.items()}
        checks.known_names(by_name, [*names, *other_names], f"{what} in weights")
        for name in (name for name in names if name not in by_name):
            raise InputError(f"weights has nothing for the {what} {name!r}.")
        given = [by_name[name] for name in names]
    listed = [1.0] * len(names) if given is None else checks.sequence(given)
    if len(listed) != len(names):
        raise InputError(f"weights needs {len(names)} numbers, one for each {what}.")
    values = [checks.number("Each weight", x, at_least=0) for x in listed]
    return pd.Series(values, index=names, dtype=float)


def checked_shares(weights: Weights, names: Iterable[str], keyed: bool) -> pd.Series:
    """Weights that sum to 1. A Series goes by position unless the members are ``keyed``."""
    in_order = isinstance(weights, pd.Series) and not keyed
    values = weights_of(names, checks.sequence(weights) if in_order else weights, "member")
    if not values.any():
        raise InputError("The weights are all 0.")
    return values / values.sum()


def _draw_counts(available: Sequence[int], shares: Array, most: int | None = None) -> list[int]:
    """The largest samples whose sizes are in proportion to the shares, with ``most`` in all."""
    total = min(np.divide(available, shares))
    if most is None:
        return [round(total * share) for share in shares]
    # Rounding the running total keeps to the cap, however many small weights there are.
    return np.diff(np.rint(min(total, most) * shares.cumsum()), prepend=0).astype(int).tolist()


def _spaced(count: int, total: int) -> NDArray[np.intp]:
    return np.arange(count) * total // count


def years_of(member: Run) -> set[int]:
    return set(map(int, member.yr if isinstance(member, JabbaFit) else member["year"].unique()))


def shared_years(members: Iterable[Run]) -> list[int]:
    """The years that every member covers."""
    covered = [years_of(member) for member in members]
    years = sorted(set.intersection(*covered))
    if not years:
        raise InputError("The members have no year in common, so they cannot be pooled.")
    if (latest := max(map(max, covered))) > years[-1]:
        warn(
            f"Some members run to {latest}, but status is for {years[-1]}, the last that all have."
        )
    return years


def _draw_count(member: Run) -> int:
    if isinstance(member, JabbaFit):
        return len(member.posteriors["K"])
    return len(member) // member["year"].nunique()


def spaced_draws(member: Run, years: Sequence[int], count: int | None = None) -> pd.DataFrame:
    """A table of ``count`` of a member's draws, or of all, in each of some years."""
    total = _draw_count(member)
    rows = _spaced(count or total, total)
    if isinstance(member, JabbaFit) and not member.stored:
        # Trajectories are derived for these draws alone, and are not left on the fit.
        draws = {x: v.reshape(1, total, *v.shape[2:])[:, rows] for x, v in member.draws.items()}
        thinned = dataclasses.replace(member, draws=draws)
        table = long_table(member.yr, "", "fit", fitted_columns(member.model, thinned.posteriors))
    else:
        table = assessed(status_draws(member)) if isinstance(member, JabbaFit) else member
        by_year = table.groupby("year").indices.values()
        table = table.iloc[np.concatenate([at[rows * len(at) // total] for at in by_year])]
    return table[table["year"].isin(years)]


def pooled_draws(
    members: Mapping[str, Run], shares: pd.Series, years: Sequence[int], most: int | None = None
) -> pd.DataFrame:
    """The members' draws by year, each with its ``member``, in the columns that all have."""
    counts = _draw_counts([_draw_count(members[x]) for x in shares.index], shares.to_numpy(), most)
    parts = [
        spaced_draws(members[name], years, count).assign(member=name)
        for name, count in zip(shares.index, counts, strict=True)
        if count
    ]
    table = pd.concat(parts, join="inner").sort_values("year", kind="stable", ignore_index=True)
    return table.assign(iter=table.groupby("year").cumcount() + 1).astype({"member": "category"})


def unlike_nodes(fits: Mapping[str, JabbaFit]) -> dict[str, str]:
    """The nodes that do not mean the same in all these fits, each with the reason."""
    reasons: dict[str, str] = {}
    for symbol, nodes in _MEASURED_IN.items():
        meanings = {fit.model.meanings[symbol]: name for name, fit in fits.items()}
        if len(meanings) > 1:
            each = joined(f"{words} in {name!r}" for words, name in meanings.items())
            reasons |= dict.fromkeys(nodes, f"{symbol} is {each}")
    if len(deviating := sorted({fit.model.deviating for fit in fits.values()})) > 1:
        reasons["Proc.Dev"] = f"the deviations are those of {joined(deviating)}"
    if len({fit.input.kind for fit in fits.values()}) > 1:
        reasons |= dict.fromkeys(_PARAMETERS, "each model defines it in its own way")
    elif len({int(fit.yr[0]) for fit in fits.values()}) > 1:
        reasons["psi"] = "the members start in different years"
    return reasons


def unlike_note(fits: Mapping[str, JabbaFit]) -> str:
    """A caution for fits that are shown together. It is empty if they mean the same by B and F."""
    unlike = [reason for node, reason in unlike_nodes(fits).items() if node in ("SB", "H")]
    cure = "Compare the models only by their ratios and their catches."
    return ". ".join([*unlike, cure]) if unlike else ""


def unlike_columns(runs: Mapping[str, Run]) -> list[str]:
    """The columns of ``kbtrj`` that do not mean the same in all the fits among these runs."""
    unlike = unlike_nodes({name: x for name, x in runs.items() if isinstance(x, JabbaFit)})
    return [column for column, node in TRAJECTORY_NODES.items() if node in unlike]


class PooledNodes(dict[str, Array]):
    """A pool's draws by node. Asking for one that it lacks says why it does."""

    def __init__(self, nodes: Nodes, reasons: Mapping[str, str]) -> None:
        super().__init__(nodes)
        self.reasons = reasons

    def __missing__(self, name: str) -> Array:
        why = self.reasons.get(name, "not every member has draws of it")
        raise MissingResultError(f"The pool has no {name}, since {why}.")


def pooled_nodes(members: Mapping[str, Run], shares: pd.Series, table: pd.DataFrame) -> PooledNodes:
    """The draws of an ensemble's ``kbtrj`` as nodes, with the parameters of the same draws."""
    years = table["year"].nunique()
    nodes = {
        node: table[column].to_numpy().reshape(years, -1).T
        for column, node in TRAJECTORY_NODES.items()
        if column in table
    }
    fits = {name: x for name in shares.index if isinstance(x := members[name], JabbaFit)}
    reasons, counts = unlike_nodes(fits), table["member"].value_counts() // years
    for node in (*_REFERENCE_POINTS, *_PARAMETERS) if len(fits) == len(shares) else ():
        each = {name: fit.posteriors.get(node) for name, fit in fits.items()}
        found = {name: x for name, x in each.items() if x is not None and x.ndim == 1}
        if len(found) == len(fits) and node not in reasons:
            chosen = [
                x[_spaced(counts[name], len(x))] for name, x in found.items() if name in counts
            ]
            nodes[node] = np.concatenate(chosen)
    return PooledNodes(nodes, reasons)


def joint_draws(given: Runs, needs: Sequence[str], name: str) -> pd.DataFrame:
    """One run that pools all others, over the years and the quantities that they share.

    Several fits or tables count equally. The rows of one table are pooled as they stand, since
    their numbers may express weights.
    """
    runs = named_runs(given)
    require_alike(labels_by_name(runs))
    tables = {key: assessed(status_draws(run, needs)) for key, run in runs.items()}
    each_run = (x[["year", "run"]].groupby("run", observed=True) for x in tables.values())
    years = shared_years(rows for groups in each_run for _, rows in groups)
    tables = {key: table[table["year"].isin(years)] for key, table in tables.items()}
    pooled = pooled_draws(tables, checked_shares(None, tables, keyed=True), years)
    return pooled.drop(columns=["member", *unlike_columns(runs)], errors="ignore").assign(run=name)


# Unreported catch, which projections include.


def catch_taken(fit: JabbaFit) -> Array:
    """The median catch by year, with any that went unreported, as projections count it."""
    return np.median(np.atleast_2d(fit.model.catch_taken(fit.posteriors)), axis=0)


def unreported_share(fit: JabbaFit) -> float:
    """What unreported catch adds to the reported one, over the last three years that have one."""
    recent = np.flatnonzero(fit.catch > 0)[-3:]
    if not (fit.model.under_reported and recent.size):
        return 0.0
    return float(catch_taken(fit)[recent].sum() / fit.catch[recent].sum() - 1)


def unreported_note(share: float) -> str:
    """Which catch is meant, where unreported catch adds this share to the reported one."""
    return (
        "Every catch here, whether given or found, includes unreported catch, as MSY does. That "
        f"has lately added {percent(share, 0)} to the reported catch, so divide by {1 + share:.3g} "
        "for a limit on reported catch."
    )


# The draws that forecasts and advice project.


@dataclass(frozen=True, eq=False)
class Member:
    """One fit's share of a pool."""

    name: str
    fit: JabbaFit
    weight: float
    dynamics: Dynamics
    #: The chosen draws of every node.
    nodes: Nodes

    @property
    def draws(self) -> int:
        return len(self.dynamics.K)

    @cached_property
    def history(self) -> dict[str, Array]:
        """The columns of ``kbtrj`` for the chosen draws, each as (draw, year)."""
        return fitted_columns(self.fit.model, self.nodes)

    def status_quo(self, quant: str, nsq: int) -> float:
        """The mean of the last ``nsq`` years' "Catch", or of their median "F"."""
        fit, years = self.fit, len(self.fit.yr)
        if quant == "Catch":
            return float(catch_taken(fit)[-nsq:].mean())
        return float(np.median(fit.posteriors["H"][:, years - nsq : years], axis=0).mean())


@dataclass(frozen=True, eq=False)
class Pool:
    """Fits that end in the same year, with draws in proportion to their weights."""

    members: list[Member]

    @property
    def last_year(self) -> int:
        return int(self.members[0].fit.yr[-1])

    @property
    def years(self) -> int:
        """The number of years that every fit covers."""
        return min(len(member.fit.yr) for member in self.members)

    @property
    def draws(self) -> int:
        return sum(member.draws for member in self.members)

    @property
    def labels(self) -> Labels:
        return shared_labels(member.fit for member in self.members)

    @cached_property
    def Fmsy(self) -> dict[str, float]:
        """By what F means in their models, the median over all the draws of such members."""
        draws: dict[str, list[Array]] = {}
        for member in self.members:
            draws.setdefault(member.fit.model.meanings["F"], []).append(member.dynamics.Hmsy)
        return {meaning: float(np.median(np.concatenate(x))) for meaning, x in draws.items()}

    @cached_property
    def MSY(self) -> float:
        """The median over all draws."""
        return float(np.median(np.concatenate([x.dynamics.MSY for x in self.members])))

    def autocorrelation(self) -> float:
        """The lag-1 correlation of the median process deviations, from the first index year."""
        return self.average(lambda x: fitted_autocorrelation(x.fit, len(x.fit.yr)))

    def average(self, quantity: Callable[[Member], float]) -> float:
        """The weighted mean of a quantity of each member."""
        values, weights = zip(*((quantity(x), x.weight) for x in self.members), strict=True)
        return values[0] if len(set(values)) == 1 else float(np.average(values, weights=weights))


def weighted_fits(
    source: Fits | WeightedRuns, weights: Weights = None
) -> tuple[dict[str, JabbaFit], pd.Series]:
    """The fits that have some weight, by name, and their weights, which sum to 1."""
    if isinstance(source, WeightedRuns):
        if weights is not None:
            raise InputError("An ensemble is projected with its own weights. Use weighted() first.")
        return {x: _projectable(x, source.members[x]) for x in source.weights.index}, source.weights
    given = list(source.values()) if isinstance(source, Mapping) else checks.sequence(source)
    if not given or not all(isinstance(fit, JabbaFit) for fit in given):
        raise InputError(
            "jabba must be a fit from fit_jabba, a list or dict of fits, or an ensemble."
        )
    fits = named_fits(source if isinstance(source, Mapping) else given)
    shares = checked_shares(weights, fits, isinstance(source, Mapping)).loc[lambda x: x > 0]
    return {name: fits[name] for name in shares.index}, shares


def _projectable(name: str, member: Run) -> JabbaFit:
    """A copy of an ensemble's fit, so that what is derived is not left on it."""
    if not isinstance(member, JabbaFit):
        raise InputError(
            f"The member {name!r} has draws of status but no dynamics, so it cannot be "
            "projected. Give it a weight of 0 to project the others."
        )
    return dataclasses.replace(member)


def default_thin(source: Fits | WeightedRuns) -> int:
    """The ``thin`` that keeps about 20,000 draws of an ensemble, and all of anything else."""
    if not isinstance(source, WeightedRuns):
        return 1
    draws = min(_draw_count(source.members[x]) / weight for x, weight in source.weights.items())
    return math.ceil(draws / ENSEMBLE_DRAWS)


def pool_fits(
    source: Fits | WeightedRuns, weights: Weights, thin: int, fleet_mix: FleetMix
) -> Pool:
    """Check the fits, and choose each one's draws."""
    fits, shares = weighted_fits(source, weights)
    require_alike(labels_by_name(fits))
    ends = sorted({int(fit.yr[-1]) for fit in fits.values()})
    if len(ends) > 1:
        raise InputError(f"Pooled fits must end in the same year, but these end in {ends}.")
    thin = checks.integer("thin", thin, at_least=1)
    available = [math.ceil(_draw_count(fit) / thin) for fit in fits.values()]
    counts, members = _draw_counts(available, shares.to_numpy()), []
    for (name, fit), count, total in zip(fits.items(), counts, available, strict=True):
        if count:
            whole = count == _draw_count(fit)
            nodes = fit.posteriors if whole else _rows(fit.posteriors, thin * _spaced(count, total))
            dynamics = fit.model.dynamics(nodes, fleet_mix)
            members.append(Member(name, fit, float(shares[name]), dynamics, nodes))
    return Pool(members)


def _rows(nodes: Nodes, rows: NDArray[np.intp]) -> Nodes:
    """Some draws of every node, taken only from the nodes that are asked for."""
    return DerivedNodes({}, {x: partial(lambda name, _: nodes[name][rows], x) for x in nodes})
