"""Plots of fitted trajectories, for one fit or for several side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyjabba import checks
from pyjabba.diagnostics.arguments import require_fit
from pyjabba.files import file_label, safe_name
from pyjabba.plots import marks, style, subjects
from pyjabba.plots.canvas import Output, Sheet, plot
from pyjabba.plots.subjects import axis_label, math
from pyjabba.projections.draws import named_runs, shared_labels
from pyjabba.results.fit import JabbaFit

TYPES = ("B", "F", "BBmsy", "FFmsy", "BB0", "procB", "SP")
SUMMARY_TYPES = ("B", "F", "BBmsy", "FFmsy", "BB0", "SP")


@dataclass(frozen=True, eq=False)
class Track:
    """One fit among several, and how to draw it."""

    name: str
    fit: JabbaFit
    look: dict[str, Any]
    #: The colour and opacity of its 95% interval, or None for no interval.
    band: tuple[Any, float] | None = None
    #: The number of final years to leave out.
    cut: int = 0

    def series(self, quantity: str) -> pd.DataFrame:
        return pd.DataFrame(self.fit.timeseries.sel(quantity=quantity).to_pandas())

    @property
    def key(self) -> Any:
        return marks.line_key(subjects.shown(self.name), **self.look)


def around_reference(fits: dict[str, JabbaFit], cols: Any, interval: bool = True) -> list[Track]:
    """The first fit in black with its interval, and the others in colour."""
    (name, reference), *others = fits.items()
    first = Track(
        name, reference, {"color": style.INK, "linewidth": 2}, (style.BAND, 1) if interval else None
    )
    looks = _line_looks(cols, len(others), avoid_black=True)
    return [first] + [
        Track(name, fit, look) for (name, fit), look in zip(others, looks, strict=True)
    ]


def _line_looks(cols: Any, n: int, avoid_black: bool = False) -> list[dict[str, Any]]:
    colours = marks.colours(cols, n)
    if avoid_black and cols is None:
        colours = [style.MUTED if colour == "#000000" else colour for colour in colours]
    return [{"color": colours[i], "linestyle": style.dashes(i), "linewidth": 1.3} for i in range(n)]


def track_panels(tracks: Sequence[Track], types: Any, ylabs: Any, xlim: Any) -> dict[str, Any]:
    """For each of ``types``, the function that draws every track."""
    labels = shared_labels(track.fit for track in tracks)
    window = marks.year_window(xlim, np.concatenate([track.fit.yr for track in tracks]))
    defaults = {name: axis_label(name, labels) for name in checks.chosen("type", types, TYPES)}
    return {
        name: partial(_draw_production, tracks, axis_label("B", labels), ylabel)
        if name == "SP"
        else partial(_draw_quantity, tracks, name, ylabel, window)
        for name, ylabel in subjects.own_labels(ylabs, defaults).items()
    }


def _draw_quantity(tracks: Sequence[Track], name: str, ylabel: str, window: Any, ax: Axes) -> None:
    for track in tracks:
        table = track.series(name).loc[window[0] : min(window[1], track.fit.yr[-1] - track.cut)]
        if track.band:
            marks.band(ax, table.index, table["lci"], table["uci"], *track.band)
        ax.plot(table["mu"], **track.look)
    marks.year_axes(ax, ylabel, window)
    if name in ("BBmsy", "FFmsy"):
        marks.reference_line(ax, 1)
    elif len(tracks) == 1 and name != "procB":
        marks.reference_line(ax, *_reference_level(tracks[0].fit, name))
    if name == "procB":
        marks.about_zero(ax, 0.1)
    else:
        marks.from_zero(ax)


def _reference_level(fit: JabbaFit, name: str) -> tuple[float, str]:
    """The median reference point of "B", "BB0" or "F", and its symbol."""
    dynamics = fit.input.dynamics(fit.posteriors)
    Bref, Fref = subjects.references(fit.input.settings)
    levels = {"B": dynamics.Bmsy, "BB0": dynamics.Bmsy / dynamics.K, "F": dynamics.Hmsy}
    return float(np.median(levels[name])), math(Fref if name == "F" else Bref)


def _draw_production(tracks: Sequence[Track], xlabel: str, ylabel: str, ax: Axes) -> None:
    for track in tracks:
        B, SP = (track.fit.pfunc[column].to_numpy() for column in ("SB_i", "SP"))
        ax.plot(B, SP, marker="o", markersize=4.5, markevery=[int(SP.argmax())], **track.look)
    ax.set_xlim(0, 1.02 * ax.dataLim.xmax)
    marks.from_zero(ax)
    marks.plain_numbers(ax.xaxis, 4)
    marks.plain_numbers(ax.yaxis)
    style.label(ax, xlabel, ylabel)


def _alone(fit: JabbaFit, interval: bool = True) -> list[Track]:
    return around_reference({fit.scenario: fit}, None, interval)


@plot
def jbplot_trj(
    jabba: Any,
    type: Any = ("B", "F", "BBmsy", "FFmsy", "BB0"),
    ylabs: Any = None,
    xlim: Any = None,
    **output: Unpack[Output],
) -> Figure:
    """Median trajectories with 95% intervals. As in R, each is saved to a file of its own.

    Args:
        jabba: A fit.
        type: One or more of "B", "F", "BBmsy", "FFmsy" and "BB0".
        ylabs: A y label for each.
        xlim: The first and last years to show.
    """
    fit = require_fit(jabba)
    panels = track_panels(_alone(fit), type, ylabs, xlim)
    prefix = next(iter(panels)) if len(panels) == 1 else "Trajectories"
    output.setdefault("single_plots", len(panels) > 1)
    sheet = Sheet(prefix, file_label(fit.input.settings), panels, panel_file="{panel}_{label}")
    return sheet.render(output)


@plot
def jbplot_procdev(jabba: Any, **output: Unpack[Output]) -> Figure:
    """The process deviations of log biomass, with 95% intervals.

    Args:
        jabba: A fit.
    """
    fit = require_fit(jabba)
    panels = track_panels(_alone(fit), "procB", None, None)
    return Sheet("ProcDev", file_label(fit.input.settings), panels).render(output)


@plot
def jbplot_summary(
    jabbas: Any,
    type: Any = SUMMARY_TYPES,
    plotCIs: bool = True,
    ylabs: Any = None,
    prefix: str = "Summary",
    xlim: Any = None,
    cols: Any = None,
    **output: Unpack[Output],
) -> Figure:
    """The trajectories and production curves of one fit, or of several scenarios.

    Args:
        jabbas: A fit, or a list or dict of fits.
        type: The panels: any of "B", "F", "BBmsy", "FFmsy", "BB0", "procB" and "SP".
        plotCIs: Draw 95% intervals.
        ylabs: A y label for each panel.
        prefix: The start of the file's name.
        xlim: The first and last years to show.
        cols: A colour for each fit.
    """
    fits = {name: require_fit(fit) for name, fit in named_runs(jabbas).items()}
    intervals = checks.flag("plotCIs", plotCIs)
    if len(fits) == 1 and cols is None:
        tracks = _alone(next(iter(fits.values())), intervals)
    else:
        alpha = min(0.2, 0.6 / len(fits))
        tracks = [
            Track(name, fit, look, (look["color"], alpha) if intervals else None)
            for (name, fit), look in zip(fits.items(), _line_looks(cols, len(fits)), strict=True)
        ]
    key = [track.key for track in tracks] if len(tracks) > 1 else []
    label = file_label(shared_labels(fits.values()))
    return Sheet(safe_name(prefix), label, track_panels(tracks, type, ylabs, xlim), key).render(
        output
    )
