"""Pooling the members' draws, and splitting the variance of the result."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pyjabba.ensembles.dynamic import DYNAMIC
from pyjabba.ensembles.mvln import STATUS
from pyjabba.errors import InputError, MissingResultError, warn
from pyjabba.projections.draws import Run, assessed, status_draws
from pyjabba.results.fit import JabbaFit
from pyjabba.results.trajectories import TRAJECTORY_NODES, fitted_columns, long_table

#: The pool holds at most this many draws a year, which fixes a probability to about 0.004.
POOLED_DRAWS = 20_000


def as_member(run: Run, name: str) -> Run:
    """A fit as it is, if it has trajectories; anything else as a checked table of draws."""
    if not isinstance(run, JabbaFit):
        return status_table(run, name)
    try:
        if run.stored:
            status_table(run, name)
    except MissingResultError:
        table = status_table(run.kobe, name)
        warn(f"R saved {name!r} without its trajectories, so the pool covers its last year only.")
        return table
    return run


def status_table(member: Run, name: str) -> pd.DataFrame:
    """A table of draws as a member: one run, with as many draws in each of its years."""
    table = assessed(status_draws(member, STATUS[:2])).dropna(subset=list(STATUS[:2]))
    if table["run"].nunique() != 1 or table["year"].value_counts().nunique() != 1:
        raise InputError(
            f"The member {name!r} must hold one run, with as many draws of stock and harvest in "
            "each year."
        )
    return table.sort_values("year", kind="stable")


def years_of(member: Run) -> set[int]:
    return set(map(int, member.yr if isinstance(member, JabbaFit) else member["year"].unique()))


def draw_count(member: Run) -> int:
    if isinstance(member, JabbaFit):
        return len(member.posteriors["K"])
    return len(member) // member["year"].nunique()


def shared_years(members: Mapping[str, Run]) -> list[int]:
    """The years that every member covers."""
    covered = [years_of(member) for member in members.values()]
    years = sorted(set.intersection(*covered))
    if not years:
        raise InputError("The members have no year in common, so they cannot be pooled.")
    if (latest := max(map(max, covered))) > years[-1]:
        warn(
            f"Some members run to {latest}, but status is for {years[-1]}, the last that all have."
        )
    return years


def spaced_draws(member: Run, count: int, years: Sequence[int]) -> pd.DataFrame:
    """``count`` of a member's draws, evenly spaced, in each of some years."""
    total = draw_count(member)
    rows = np.arange(count) * total // count
    if isinstance(member, JabbaFit) and not member.stored:
        # Trajectories are derived for these draws alone, and are not left on the fit.
        draws = {x: v.reshape(1, total, *v.shape[2:])[:, rows] for x, v in member.draws.items()}
        thinned = dataclasses.replace(member, draws=draws)
        table = long_table(member.yr, "", "fit", fitted_columns(member.model, thinned.posteriors))
    else:
        table = status_table(member, "") if isinstance(member, JabbaFit) else member
        by_year = table.groupby("year").indices.values()
        table = table.iloc[np.concatenate([at[rows * len(at) // total] for at in by_year])]
    kept = ["year", *(x for x in (*TRAJECTORY_NODES, DYNAMIC) if x in table)]
    return table.loc[table["year"].isin(years), kept]


def pooled(members: Mapping[str, Run], weights: pd.Series, years: Sequence[int]) -> pd.DataFrame:
    """Draws in proportion to the weights, so that every row counts equally."""
    weights = weights[weights > 0]
    total = min(POOLED_DRAWS, *(draw_count(members[name]) / w for name, w in weights.items()))
    # Rounding the running total keeps many small weights from all rounding the same way.
    counts = np.diff(np.rint(total * weights.cumsum()), prepend=0).astype(int)
    parts = [
        spaced_draws(members[name], count, years).assign(member=name)
        for name, count in zip(weights.index, counts, strict=True)
        if count
    ]
    table = pd.concat(parts, join="inner").sort_values("year", kind="stable", ignore_index=True)
    table.insert(1, "iter", table.groupby("year").cumcount() + 1)
    return table.astype({"member": "category"})


def variance_split(
    final: Mapping[str, pd.DataFrame], weights: pd.Series, factors: pd.DataFrame
) -> pd.DataFrame:
    """The law of total variance: total = sum w (mean_i - mean)^2 + sum w variance_i.

    A factor's share is the variance of the means of its levels, over the total.
    """
    columns = [x for x in STATUS if all(x in draws for draws in final.values())]
    means = pd.DataFrame({name: x[columns].mean() for name, x in final.items()}).T
    variances = pd.DataFrame({name: x[columns].var(ddof=0) for name, x in final.items()}).T
    departures = means - weights @ means
    between, within = weights @ departures**2, weights @ variances
    total = between + within
    table = {"total": total, "between": between, "within": within, "between_share": between / total}
    for name, levels in factors.items():
        level_weights = weights.groupby(levels).sum()
        sums = departures.mul(weights, axis=0).groupby(levels).sum()
        table[f"share_of_{name}"] = (sums**2).div(level_weights, axis=0).sum() / total
    return pd.DataFrame(table)
