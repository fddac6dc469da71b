"""The draws from which a forecast starts: those of one fit, or of several pooled."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyjabba import checks
from pyjabba.arrays import Array, Nodes
from pyjabba.errors import InputError
from pyjabba.model.dynamics import Dynamics
from pyjabba.projections.draws import Fits
from pyjabba.projections.process_errors import fitted_autocorrelation
from pyjabba.results.fit import JabbaFit
from pyjabba.results.trajectories import fitted_columns

#: A weight for each pooled fit, in order or by name.
Weights: TypeAlias = Iterable[float] | Mapping[str, float] | None
#: Each fleet's share of the catch, or the name of the one that takes it all.
FleetMix: TypeAlias = Mapping[str, float] | str | None


@dataclass(frozen=True, eq=False)
class Member:
    """One fit's share of a pool."""

    fit: JabbaFit
    weight: float
    dynamics: Dynamics
    #: The chosen draws of every node.
    nodes: Nodes
    #: The columns of ``kbtrj`` for the chosen draws, each as (draw, year).
    history: dict[str, Array]

    @property
    def draws(self) -> int:
        return len(self.dynamics.K)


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

    def median(self, quantity: Callable[[Dynamics], Array]) -> float:
        """The median of a reference point over all draws."""
        return float(np.median(np.concatenate([quantity(m.dynamics) for m in self.members])))

    def status_quo(self, quant: str, nsq: int) -> float:
        """The mean of the last ``nsq`` years' reported "Catch", or of their median "F"."""

        def recent(fit: JabbaFit) -> Array:
            if quant == "Catch":
                return fit.best_catch[-nsq:]
            return np.median(fit.posteriors["H"][:, len(fit.yr) - nsq : len(fit.yr)], axis=0)

        return self._average(lambda fit: recent(fit).mean())

    def autocorrelation(self) -> float:
        """The lag-1 correlation of the median process deviations, from the first index year."""
        return self._average(lambda fit: fitted_autocorrelation(fit, len(fit.yr)))

    def _average(self, quantity: Callable[[JabbaFit], float]) -> float:
        return float(sum(member.weight * quantity(member.fit) for member in self.members))


def pool_fits(jabba: Fits, weights: Weights, thin: int, fleet_mix: FleetMix) -> Pool:
    """Check the fits, and choose each one's draws."""
    fits = list(jabba.values()) if isinstance(jabba, Mapping) else checks.sequence(jabba)
    if not fits or not all(isinstance(fit, JabbaFit) for fit in fits):
        raise InputError("jabba must be a fit from fit_jabba, or a list or dict of fits.")
    ends = sorted({int(fit.yr[-1]) for fit in fits})
    if len(ends) > 1:
        raise InputError(f"Pooled fits must end in the same year, but these end in {ends}.")
    units = sorted({fit.labels.catch_metric for fit in fits})
    if len(units) > 1:
        raise InputError(f"Pooled fits must share one catch_metric, but these have {units}.")
    shares = checked_shares(weights, list(jabba) if isinstance(jabba, Mapping) else len(fits))
    thin = checks.integer("thin", thin, at_least=1)
    available = [np.arange(0, len(fit.posteriors["K"]), thin) for fit in fits]
    chosen = _allocate(available, shares)
    members = zip(fits, shares, chosen, strict=True)
    return Pool([_member(fit, share, rows, fleet_mix) for fit, share, rows in members if share > 0])


def _in_order(weights: dict[str, float], names: list[str]) -> list[float]:
    if set(weights) != set(names):
        raise InputError(f"weights must name the fits {names}, not {list(weights)}.")
    return [weights[name] for name in names]


def checked_shares(weights: Weights, fits: list[str] | int) -> Array:
    """Weights that sum to 1, for fits that are known by name or only counted."""
    count = fits if isinstance(fits, int) else len(fits)
    if isinstance(fits, list) and isinstance(weights, Mapping | pd.Series):
        weights = _in_order(dict(weights.items()), fits)
    given = [1.0] * count if weights is None else checks.sequence(weights)
    values = np.array([checks.number("Each of weights", x, at_least=0) for x in given])
    if len(values) != count or values.sum() == 0:
        raise InputError(f"weights needs one number for each of the {count} fits, not all 0.")
    return values / values.sum()


def _allocate(available: list[NDArray[np.intp]], shares: Array) -> list[NDArray[np.intp]]:
    """The largest evenly spaced samples whose sizes are in proportion to the shares.

    Every row of a forecast then counts equally, so no later summary can forget the weights.
    """
    pairs = list(zip(available, shares, strict=True))
    total = min(len(rows) / share for rows, share in pairs if share > 0)
    counts = [round(total * share) for share in shares]
    return [
        rows[np.arange(count) * len(rows) // max(count, 1)]
        for rows, count in zip(available, counts, strict=True)
    ]


def _member(fit: JabbaFit, weight: float, rows: NDArray[np.intp], fleet_mix: FleetMix) -> Member:
    every_draw = len(rows) == len(fit.posteriors["K"])
    nodes = fit.posteriors if every_draw else _Subset(fit.posteriors, rows)
    return Member(
        fit, weight, fit.model.dynamics(nodes, fleet_mix), nodes, fitted_columns(fit.model, nodes)
    )


class _Subset(Mapping[str, Array]):
    """Some draws of every node, taken only from the nodes that are asked for."""

    def __init__(self, nodes: Mapping[str, Array], rows: NDArray[np.intp]) -> None:
        self._nodes, self._rows = nodes, rows

    def __getitem__(self, name: str) -> Array:
        return self._nodes[name][self._rows]

    def __contains__(self, name: object) -> bool:
        return name in self._nodes

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    def __len__(self) -> int:
        return len(self._nodes)
