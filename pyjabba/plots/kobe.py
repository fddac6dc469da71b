"""Phase plots over the Kobe colours: B/Bmsy against F/Fmsy, and production against biomass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from pyjabba.analysis import (
    Runs,
    assessed,
    biplot_probabilities,
    joint_draws,
    kobe_probabilities,
    named_runs,
    require_fit,
    shared_labels,
    shared_year,
    status_draws,
    status_in,
)
from pyjabba.base import Array, InputError, MissingResultError, checks
from pyjabba.plots import marks, style, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Output, Sheet
from pyjabba.plots.marks import credible_regions
from pyjabba.plots.style import Colours, Look
from pyjabba.plots.subjects import shown
from pyjabba.results import JabbaFit, percent
from pyjabba.tables import Years

ZONE_ALPHA = 0.8
_STATUS = ["stock", "harvest"]
_REGIONS = {0.95: "#7d7a70", 0.8: "#b9b6ab", 0.5: "#f1eee2"}
_PATH: Look = {"color": style.INK, "linewidth": 0.8, "marker": "o", "markersize": 2.8}
_milestone = partial(marks.point, markersize=8, markeredgewidth=1)

_CURVE: Look = {"color": "#00456e", "linewidth": 2}


@dataclass(frozen=True, eq=False)
class Status:
    """One run's median stock and harvest by year, and the draws of its last year."""

    path: pd.DataFrame
    final: pd.DataFrame


@plot
def jbplot_kobe(
    jabba: Runs,
    ylab: str | None = None,
    xlab: str | None = None,
    joint: bool = False,
    cols: Colours = None,
    **output: Unpack[Output],
) -> Figure:
    """The Kobe plot: the median path, and the last year's credible regions and probabilities.

    The regions hold 50%, 80% and 95%, and ``kobe_probabilities`` has the numbers. Several runs get
    a colour each, with the outline of their 80% region in the last year that all of them share.

    Args:
        jabba: A fit, a table like ``fit.kobe`` or ``fit.kbtrj``, or a list or dict of them. A
            table needs the columns year, stock and harvest, and may hold one row a year.
        ylab: The y label.
        xlab: The x label.
        joint: Pool all runs into one, as in ``jbplot_ensemble``.
        cols: A colour for each run.
    """
    labels = shared_labels(named_runs(jabba).values())
    runs = _statuses(joint_draws(jabba, _STATUS, "Joint") if checks.flag("joint", joint) else jabba)
    first = next(iter(runs.values()))
    colours = style.colours(cols, len(runs))

    def draw(ax: Axes) -> None:
        right, top = (axis_reach(runs.values(), column) for column in _STATUS)
        corners = {"yellow": (0, 0), "green": (1, 0), "red": (0, 1), "orange": (1, 1)}
        alpha = ZONE_ALPHA if len(runs) == 1 else 0.35
        for name, (x, y) in corners.items():
            size = (right if x else 1, top if y else 1)
            ax.add_patch(Rectangle((x, y), *size, lw=0, color=style.KOBE[name], alpha=alpha))
        if len(runs) == 1:
            draw_status(ax, first, *_STATUS)
        else:
            for i, run in enumerate(runs.values()):
                _draw_among_others(ax, run, colours[i], style.marker(i), len(runs))
        _finish(ax, right, top)
        x_label, y_label = (subjects.axis_label(column, labels) for column in _STATUS)
        style.label(ax, xlab or x_label, ylab or y_label)

    if len(runs) == 1:
        key = status_key(first, kobe_probabilities(first.final))
    else:
        key = [_run_key(*run, colours[i], style.marker(i)) for i, run in enumerate(runs.items())]
    label = labels.file_label(list(runs))
    return Sheet("KobeJoint" if joint else "Kobe", label, {"all": draw}, key, (6, 4.8)).render(
        output
    )


@plot
def jbplot_biplot(
    jabba: Runs, ftarget: float = 0.8, bthreshold: float = 0.2, **output: Unpack[Output]
) -> Figure:
    """Biomass against fishing mortality, over the three zones of a harvest control rule.

    Args:
        jabba: A fit, or a table of one run like ``fit.kobe`` or ``fit.kbtrj``.
        ftarget: The target F/Fmsy, which bounds the green zone.
        bthreshold: The B/Bmsy below which no fishing is acceptable.
    """
    labels = shared_labels(named_runs(jabba).values())
    runs = _statuses(jabba)
    if len(runs) > 1:
        raise InputError("jbplot_biplot shows one run. jbplot_kobe can compare several.")
    (run,) = runs.values()
    key = status_key(run, biplot_probabilities(run.final, ftarget, bthreshold))

    def draw(ax: Axes) -> None:
        top, right = (axis_reach([run], column) for column in _STATUS)
        stock, limit = [0, bthreshold, 1, top], np.array([0, 0, 1, 1])
        edges = {
            "green": (0, ftarget * limit),
            "yellow": (ftarget * limit, limit),
            "red": (limit, right),
        }
        for name, (left, end) in edges.items():
            ax.fill_betweenx(stock, left, end, color=style.KOBE[name], alpha=ZONE_ALPHA, lw=0)
        draw_status(ax, run, "harvest", "stock")
        _finish(ax, right, top)
        style.label(
            ax, subjects.axis_label("harvest", labels), subjects.axis_label("stock", labels)
        )

    label = labels.file_label(list(runs))
    return Sheet("Biplot", label, {"all": draw}, key, (6, 4.8)).render(output)


def draw_path(ax: Axes, x: ArrayLike, y: ArrayLike) -> None:
    """A path through the years, with three of them marked."""
    x, y = np.asarray(x), np.asarray(y)
    ax.plot(x, y, zorder=4, **_PATH)
    for at, marker in _milestones(len(x)).items():
        ax.plot(x[at], y[at], zorder=5, clip_on=False, **_milestone(marker=marker))


def path_key(years: Sequence[int] | Years, name: str) -> list[Artist]:
    """The legend entries of ``draw_path``."""
    return [marks.line_key(name, **_PATH)] * (len(years) > 1) + [
        marks.line_key(str(years[at]), **_milestone(marker=marker, markersize=7))
        for at, marker in _milestones(len(years)).items()
    ]


def _milestones(n: int) -> dict[int, str]:
    return {0: "s", round(0.7 * (n - 1)): "o", n - 1: "^"}


def _statuses(given: Runs) -> dict[str, Status]:
    """Several runs end in the last year that they share, if there is one."""
    sources = named_runs(given)
    fits = {name: source for name, source in sources.items() if isinstance(source, JabbaFit)}
    if len(fits) == len(sources):  # which need not hold the draws of earlier years
        year = shared_year(fit.yr for fit in fits.values())
        return {name: _status_of(fit, year or fit.yr[-1]) for name, fit in fits.items()}
    table = assessed(status_draws(given, _STATUS)).dropna(subset=_STATUS)
    if table.empty:
        raise MissingResultError("No draw has both B/Bmsy (stock) and F/Fmsy (harvest).")
    if year := shared_year(table.groupby("run", observed=True)["year"].unique()):
        table = table[table["year"] <= year]
    return {
        str(name): Status(
            run.groupby("year")[_STATUS].median(), run[run["year"] == run["year"].max()]
        )
        for name, run in table.groupby("run", observed=True, sort=False)
    }


def _status_of(fit: JabbaFit, year: int) -> Status:
    medians = fit.timeseries.sel(stat="mu", quantity=["BBmsy", "FFmsy"]).to_pandas()
    path, final = pd.DataFrame(medians).set_axis(_STATUS, axis=1), status_in(fit, year)
    path = path.loc[:year]
    return Status(path, path.tail(1).assign(year=year) if final is None else final)


def axis_reach(runs: Iterable[Status], column: str) -> float:
    return 1.06 * max(
        1.9, *(max(x.path[column].max(), x.final[column].quantile(0.99)) for x in runs)
    )


def draw_status(ax: Axes, run: Status, x: str, y: str) -> None:
    regions = credible_regions(run.final[x].to_numpy(), run.final[y].to_numpy(), list(_REGIONS))
    for i, (share, colour) in enumerate(_REGIONS.items()):
        if regions is None:  # as in a closed fishery, whose draws all have F = 0
            ends = run.final[[x, y]].quantile([0.5 - share / 2, 0.5 + share / 2])
            ax.plot(ends[x], ends[y], color=colour, linewidth=6, clip_on=False, zorder=3)
        else:
            ax.contourf(*regions[:3], levels=[regions.heights[i], np.inf], colors=[colour])
    draw_path(ax, run.path[x], run.path[y])


def _draw_among_others(ax: Axes, run: Status, colour: ColorType, marker: str, count: int) -> None:
    stock, harvest = (run.final[column].to_numpy() for column in _STATUS)
    regions = credible_regions(stock, harvest, [0.8])
    if regions is not None:
        ax.contour(*regions[:3], levels=regions.heights, colors=[colour], linewidths=1.3)
    ax.plot(*run.path.to_numpy().T, color=colour, linewidth=0.8, alpha=0.8 if count < 5 else 0.35)
    ax.plot(*run.path.iloc[-1], zorder=5, **_milestone(marker=marker, markerfacecolor=colour))


def _finish(ax: Axes, right: float, top: float) -> None:
    ax.axhline(1, **marks.REFERENCE)
    ax.axvline(1, **marks.REFERENCE)
    ax.set(xlim=(0, right), ylim=(0, top))


def status_key(run: Status, shares: pd.DataFrame) -> list[Artist]:
    edge = {"edgecolor": style.MUTED, "linewidth": 0.4}
    regions = [marks.patch_key(f"{x:.0%} region", _REGIONS[x], **edge) for x in sorted(_REGIONS)]
    zones = [
        marks.patch_key(f"{name.title()} {percent(share)}", style.KOBE[name], alpha=ZONE_ALPHA)
        for name, share in shares.iloc[0].items()
    ]
    uncertain = len(run.final) > 1
    return path_key(run.path.index, "Median") + (regions + zones) * uncertain


def _run_key(name: str, run: Status, colour: ColorType, marker: str) -> Artist:
    text = f"{shown(name)}, {run.path.index[-1]}"
    if len(run.final) > 1:
        text += f": {percent(kobe_probabilities(run.final)['green'].iloc[0])} green"
    return marks.line_key(text, color=colour, marker=marker, markeredgecolor=style.INK)


@plot
def jbplot_spphase(jabba: JabbaFit, **output: Unpack[Output]) -> Figure:
    """Catch against biomass, over the surplus production curve and the Kobe colours.

    In the hatched area F exceeds Fmsy, yet the catch is below the production, so biomass grows.

    Args:
        jabba: A fit.
    """
    fit = require_fit(jabba)
    low, high = fit.estimates.loc["MSY", ["lci", "uci"]]

    def draw(ax: Axes) -> None:
        _draw_phase(ax, fit, fit.best_catch, 0, high)
        ax.axhspan(low, high, color="white", alpha=0.45, linewidth=0, zorder=1.5)
        ax.set_ylabel(subjects.with_unit("Catch and surplus production", fit.labels))

    key = [
        marks.line_key("Surplus production", **_CURVE),
        marks.patch_key("95% interval of MSY", "#eeeeee", linewidth=0.5, edgecolor=style.MUTED),
        *path_key(fit.yr, "Catch"),
    ]
    label = fit.labels.file_label()
    return Sheet("SPphase", label, {"all": draw}, key, (6, 4.5)).render(output)


@plot
def jbplot_spdyn(jabba: JabbaFit, **output: Unpack[Output]) -> Figure:
    """Each year's realised production, B[t+1] - B[t] + catch[t], against its biomass B[t].

    Args:
        jabba: A fit.
    """
    fit = require_fit(jabba)
    # SPt is dated by the year in which the production shows, one after the biomass that made it.
    realised = fit.timeseries.sel(stat="mu", quantity="SPt").to_numpy()[1:]

    def draw(ax: Axes) -> None:
        _draw_phase(ax, fit, realised, min(0, 1.15 * realised.min()), 0)
        ax.axhline(0, color=style.INK, linewidth=0.5)

    key = [marks.line_key("Expected", **_CURVE), *path_key(fit.yr[:-1], "Realised")]
    label = fit.labels.file_label()
    return Sheet("SPdyn", label, {"all": draw}, key, (6, 4.5)).render(output)


def _draw_phase(ax: Axes, fit: JabbaFit, y: Array, bottom: float, least_top: float) -> None:
    B = fit.timeseries.sel(stat="mu", quantity="B").to_numpy()[: len(y)]
    biomass, production = (fit.pfunc[column].to_numpy() for column in ("SB_i", "SP"))
    MSY, target = production.max(), fit.labels.target
    Bref = biomass[production.argmax()] if target is None else target * biomass[-1]
    Fref = np.interp(Bref, biomass, production) / Bref
    right, top = (
        1.04 * max(biomass.max(), B.max()),
        1.1 * max(y.max(), MSY * max([1, *_past_regimes(fit).values()]), least_top),
    )
    for span, below, above in ((0, Bref), "yellow", "red"), ((Bref, right), "green", "orange"):
        at_Fmsy = np.multiply(span, Fref)
        marks.band(ax, span, bottom, at_Fmsy, style.KOBE[below], ZONE_ALPHA)
        marks.band(ax, span, at_Fmsy, np.maximum(at_Fmsy, top), style.KOBE[above], ZONE_ALPHA)
    at_Fmsy = biomass * Fref
    hatched: Look = {"facecolor": "none", "edgecolor": style.KOBE["yellow"], "lw": 0}
    growing = (production > at_Fmsy) & (biomass < Bref)
    ax.fill_between(biomass, at_Fmsy, production, growing, hatch="||||", **hatched)
    ax.plot(biomass, production, **_CURVE)
    _draw_past_regimes(ax, fit, biomass, production)
    ax.vlines(Bref, bottom, Bref * Fref, **marks.REFERENCE)
    marks.reference_line(ax, MSY, "MSY")
    draw_path(ax, B, y)
    ax.set(xlim=(0, right), ylim=(bottom, top))
    marks.plain_numbers(ax.xaxis, 5)
    marks.plain_numbers(ax.yaxis)
    style.label(ax, *(subjects.axis_label(name, fit.labels) for name in ("B", "SP")))


def _past_regimes(fit: JabbaFit) -> dict[str, float]:
    """Each earlier regime's median r relative to the last regime's, keyed by its years."""
    r = fit.estimates["mu"]
    return {name[2:]: r[name] / r["r"] for name in r.index if name.startswith("r.")}


def _draw_past_regimes(ax: Axes, fit: JabbaFit, biomass: Array, production: Array) -> None:
    peak = production.argmax()
    for years, ratio in _past_regimes(fit).items():
        ax.plot(biomass, ratio * production, color=_CURVE["color"], linewidth=1, linestyle=":")
        ax.text(biomass[peak], ratio * production[peak], years, ha="center", va="bottom", size=8)
