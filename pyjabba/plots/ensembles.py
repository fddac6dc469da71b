"""The Majuro plot, an ensemble's members, a bridge's steps, and a comparison's overlays."""

from collections.abc import Mapping
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pyjabba.analysis import (
    LIMIT,
    RATIOS,
    Bridge,
    Ensemble,
    Runs,
    Subject,
    assessed,
    depletion_column,
    fits_among,
    majuro_probabilities,
    named_runs,
    require_bridge,
    require_ensemble,
    shared_labels,
    status_draws,
    unlike_nodes,
    with_depletion,
)
from pyjabba.base import Array, InputError
from pyjabba.bridges import SS3Run
from pyjabba.contract import Labels
from pyjabba.plots import marks, style, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Output, Sheet
from pyjabba.plots.kobe import ZONE_ALPHA, Status, axis_reach, draw_status, jbplot_kobe, status_key
from pyjabba.plots.marks import density
from pyjabba.plots.subjects import axis_label, shown, with_unit
from pyjabba.results import percent

#: More members than this are too many to name on an axis.
_MOST_NAMED = 30
_KEPT, _DROPPED = style.colour(0), style.colour(1)

Subjects = Mapping[str, Subject]


@plot
def jbplot_majuro(
    jabba: Runs | SS3Run, limit: float = LIMIT, dynamic: bool = False, **output: Unpack[Output]
) -> Figure:
    """The Majuro plot: depletion against F/Fmsy, over the zones of a limit reference point.

    Args:
        jabba: A fit, a Stock Synthesis run, or a table of one run like an ensemble's ``kbtrj``.
        limit: The limit reference point, as a fraction of B0.
        dynamic: Whether B0 is each year's biomass without fishing; see ``dynamic_depletion``.
    """
    depletion, jabba = depletion_column(dynamic), with_depletion(jabba, dynamic)
    columns = [depletion, "harvest"]
    labels = shared_labels(named_runs(jabba).values())
    table = assessed(status_draws(jabba, columns)).dropna(subset=columns)
    names = [str(name) for name in table["run"].unique()]
    if len(names) != 1:
        raise InputError("jbplot_majuro shows one run. Join several with pool_runs.")
    final = table[table["year"] == table["year"].max()]
    run = Status(table.groupby("year")[columns].median(), final)
    key = status_key(run, majuro_probabilities(final, limit, dynamic=dynamic))

    def draw(ax: Axes) -> None:
        top = axis_reach([run], "harvest")
        right = 1.04 * max(1, run.path[depletion].max(), final[depletion].quantile(0.99))
        zones = {
            "red": ((0, 0), limit, top),
            "green": ((limit, 0), right, 1),
            "orange": ((limit, 1), right, top),
        }
        for name, box in zones.items():
            ax.add_patch(Rectangle(*box, color=style.KOBE[name], alpha=ZONE_ALPHA, linewidth=0))
        draw_status(ax, run, *columns)
        ax.axvline(limit, **marks.REFERENCE)
        ax.plot([limit, right], [1, 1], **marks.REFERENCE)
        ax.set(xlim=(0, right), ylim=(0, top))
        x = subjects.math("B/B_{F=0}") if dynamic else subjects.axis_label("BB0", labels)
        style.label(ax, x, subjects.axis_label("harvest", labels))

    label = labels.file_label(names)
    return Sheet(
        "MajuroDynamic" if dynamic else "Majuro", label, {"all": draw}, key, (6, 4.8)
    ).render(output)


@plot
def jbplot_members(ensemble: Ensemble, **output: Unpack[Output]) -> Figure:
    """Each member's status in the last year, beside the pooled median and 95% interval.

    Args:
        ensemble: The result of ``fit_ensemble`` or ``pool_runs``.
    """
    table = require_ensemble(ensemble).table.dropna(subset="stock").sort_values("stock")
    labels, status, variance = (
        shared_labels([ensemble.kbtrj]),
        ensemble.status,
        ensemble.variance,
    )
    names = [subjects.shown(name, 36) for name in table.index]
    named = len(table) <= _MOST_NAMED

    def draw(column: str, ax: Axes) -> None:
        ax.axvspan(*status.loc[column, ["lci", "uci"]], color=style.BAND, alpha=0.7, linewidth=0)
        ax.axvline(status.at[column, "median"], color=style.INK, linewidth=1.2)
        ax.axvline(1, **marks.REFERENCE)
        _draw_members(ax, table, column, size=16 if named else 5)
        ax.set_yticks(range(len(table)) if named else [], names if named else [])
        ax.tick_params(labelleft=column == "stock")
        ax.set(xlim=(0, None), ylim=(-1, len(table)))
        members = "" if named or column != "stock" else f"{len(table)} members, in order of biomass"
        style.label(ax, f"{subjects.axis_label(column, labels)} in {ensemble.years[-1]}", members)
        share = percent(variance.at[column, "between_share"], 0)
        marks.note(ax, f"{share} of the variance is between members")

    key = [marks.line_key("Member, with 95% interval", color=_KEPT, marker="o", markersize=4)]
    if not table["weight"].all():
        key.append(marks.line_key("Not counted", color=_DROPPED, marker="x", markersize=4))
    key += [marks.line_key("Pooled median"), marks.patch_key("Pooled 95% interval", style.BAND)]
    lines = max(name.count("\n") + 1 for name in names)
    size = (4.6, max(2.6, 0.9 + 0.19 * lines * len(table))) if named else (4.0, 4.6)
    panels = {column: partial(draw, column) for column in ("stock", "harvest")}
    label = labels.file_label(["ensemble"])
    return Sheet("Members", label, panels, key, size).render(output)


def _draw_members(ax: Axes, table: pd.DataFrame, column: str, size: float) -> None:
    counted = table["weight"].to_numpy() > 0
    for chosen, colour, marker in (counted, _KEPT, "o"), (~counted, _DROPPED, "x"):
        rows, y = table[chosen], np.flatnonzero(chosen)
        ax.hlines(y, rows[f"{column}_lci"], rows[f"{column}_uci"], color=colour, linewidth=0.7)
        ax.scatter(rows[column], y, s=size, color=colour, marker=marker, zorder=3)


@plot
def jbplot_bridge(bridge: Bridge, **output: Unpack[Output]) -> Figure:
    """Status and MSY at each step of a bridge, and which steps moved them by more than chance.

    Args:
        bridge: The result of ``bridge``.
    """
    labels, steps = require_bridge(bridge).labels, bridge.table.index
    names, y = [shown(name, 24) for name in steps], np.arange(len(steps))

    def draw(quantity: str, ax: Axes) -> None:
        rows = bridge.details.xs(quantity, level="quantity")
        before, moved = rows["mu"].shift(), rows["moved"].to_numpy()
        ax.barh(y, 2 * rows["limit"], 0.7, before - rows["limit"], color=style.BAND, linewidth=0)
        ax.hlines(y, rows["lci"], rows["uci"], color=style.INK, linewidth=0.6, alpha=0.6)
        ax.vlines(before, y - 1, y, color=style.INK, linewidth=0.6, linestyle=":")
        ax.hlines(y[moved], before[moved], rows["mu"][moved], color=_DROPPED, linewidth=3)
        ax.scatter(rows["mu"], y, s=24, color=np.where(moved, _DROPPED, _KEPT), zorder=3)
        for at, row in zip(y[moved], rows[moved].itertuples(), strict=True):
            offset, side = ((4, 4), "left") if row.change > 0 else ((-4, 4), "right")
            text = f"{row.change:+.0%}"
            ax.annotate(text, (row.mu, at), offset, "data", "offset points", ha=side, size="small")
        if quantity in RATIOS:
            ax.axvline(1, **marks.REFERENCE)
            title = f"{axis_label(quantity.replace('/', ''), labels)} in {bridge.year}"
        else:
            title = with_unit(quantity, labels)
        ax.set_yticks(y, names)
        ax.tick_params(labelleft=quantity == RATIOS[0])
        ax.set_ylim(len(y) - 0.4, -0.7)
        marks.plain_numbers(ax.xaxis, 3)
        style.label(ax, title)

    key = [
        marks.line_key("Median and 95% interval", color=_KEPT, marker="o", markersize=4),
        marks.line_key("Moved by more than Monte Carlo error", color=_DROPPED, linewidth=3),
        marks.patch_key("Reach of that error", style.BAND),
    ]
    panels = {x: partial(draw, x) for x in bridge.details.index.unique("quantity")}
    size = (2.6, 1.1 + 0.38 * len(y))
    return Sheet("Bridge", labels.file_label(), panels, key, size, ncols=3).render(output)


def overlays(subjects: Subjects, year: int) -> dict[str, Figure]:
    """Trajectories, posteriors (with the ratios in ``year``) and Kobe status."""
    fits = fits_among(subjects)
    labels, unlike = shared_labels(fits.values()), unlike_nodes(fits)
    key = [marks.line_key(shown(name), color=style.colour(i)) for i, name in enumerate(subjects)]
    paths = {
        quantity: partial(_trajectories, subjects, quantity, labels) for quantity in ("B", *RATIOS)
    }
    names = {ratio: f"{axis_label(ratio.replace('/', ''), labels)} in {year}" for ratio in RATIOS}
    names |= {"MSY": with_unit("MSY", labels), "K": with_unit("K", labels), "r": "r (per year)"}
    names |= {"sigma.proc": "Process sd"}
    draws = {name: [subject.draws(name, year) for subject in subjects.values()] for name in names}
    densities = {
        name: partial(_densities, samples, names[name])
        for name, samples in draws.items()
        if any(map(_varies, samples)) and name.replace("sigma.proc", "sigma2") not in unlike
    }
    return {
        "trajectories": Sheet("Compare", "trj", paths, key, (6.5, 2.3), ncols=1).render({}),
        "posteriors": Sheet(
            "Compare", "pars", densities or {"none": Axes.set_axis_off}, key
        ).render({}),
        "kobe": jbplot_kobe({name: subject.status_draws() for name, subject in subjects.items()}),
    }


def _trajectories(subjects: Subjects, quantity: str, labels: Labels, ax: Axes) -> None:
    for i, subject in enumerate(subjects.values()):
        path = subject.trajectory(quantity)
        marks.band(ax, path.index, path["lci"], path["uci"], style.colour(i), alpha=0.15)
        ax.plot(path.index, path["mu"], color=style.colour(i), linewidth=1.4)
    years = np.concatenate([subject.years for subject in subjects.values()])
    marks.year_axes(ax, axis_label(quantity.replace("/", ""), labels), years)
    if quantity in RATIOS:
        marks.reference_line(ax, 1)
    marks.from_zero(ax)


def _densities(samples: list[Array | None], label: str, ax: Axes) -> None:
    ends: list[float] = []
    for i, sample in enumerate(samples):
        if sample is not None and _varies(sample):
            ax.plot(*density(sample), color=style.colour(i), linewidth=1.4)
            ends += list(np.quantile(sample, [0.001, 0.998]))
    ax.set(xlim=(min(ends), max(ends)), ylim=(0, None), yticks=[])
    marks.plain_numbers(ax.xaxis, 3)
    style.label(ax, label, "Density")


def _varies(draws: Array | None) -> bool:
    return draws is not None and bool(np.ptp(draws) > 1e-9 * np.max(draws))
