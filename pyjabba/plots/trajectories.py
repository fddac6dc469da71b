"""Plots of fitted trajectories, for one fit or for several side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from pyjabba import checks
from pyjabba.diagnostics.arguments import require_fit
from pyjabba.file_labels import claimed
from pyjabba.files import safe_name, write_csv
from pyjabba.plots import marks, palettes, style, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Painters, Sheet
from pyjabba.plots.options import Output
from pyjabba.plots.palettes import Colours
from pyjabba.plots.style import Look
from pyjabba.plots.subjects import axis_label, math
from pyjabba.projections.draws import Fits, named_fits, shared_labels
from pyjabba.results.fit import JabbaFit

TYPES = ("B", "F", "BBmsy", "FFmsy", "BB0", "procB", "SP")
SUMMARY_TYPES = ("B", "F", "BBmsy", "FFmsy", "BB0", "SP")


@dataclass(frozen=True, eq=False)
class Track:
    """One fit among several, and how to draw it."""

    name: str
    fit: JabbaFit
    look: Look
    #: The colour and opacity of its 95% interval, or None for no interval.
    band: tuple[ColorType, float] | None = None
    #: The number of final years to leave out.
    cut: int = 0
    #: Whether the interval's edges are drawn, to tell it from others.
    outlined: bool = False

    def series(self, quantity: str) -> pd.DataFrame:
        return pd.DataFrame(self.fit.timeseries.sel(quantity=quantity).to_pandas())

    @property
    def key(self) -> Artist:
        return marks.line_key(subjects.shown(self.name), **self.look)


def around_reference(
    fits: dict[str, JabbaFit], cols: Colours, interval: bool = True
) -> list[Track]:
    """The first fit in black with its interval, and the others in colour."""
    (name, reference), *others = fits.items()
    first = Track(
        name, reference, {"color": style.INK, "linewidth": 2}, (style.BAND, 1) if interval else None
    )
    looks = _line_looks(cols, len(others))
    return [first] + [
        Track(name, fit, look) for (name, fit), look in zip(others, looks, strict=True)
    ]


def _line_looks(cols: Colours, n: int) -> list[Look]:
    colours = palettes.colours(cols, n)
    if cols is None:  # black is the reference's
        colours = [style.MUTED if colour == "#000000" else colour for colour in colours]
    return [{"color": colours[i], "linestyle": style.dashes(i), "linewidth": 1.3} for i in range(n)]


def track_panels(
    tracks: Sequence[Track],
    types: checks.Choice,
    ylabs: checks.Choice | None,
    xlim: Sequence[float] | None,
) -> Painters:
    """For each of ``types``, the function that draws every track."""
    labels = shared_labels(track.fit for track in tracks)
    window = marks.year_window(xlim, np.concatenate([track.fit.yr for track in tracks]))
    defaults = {name: axis_label(name, labels) for name in checks.chosen("type", types, TYPES)}
    in_r = checks.sequence(ylabs)
    if len(in_r) > len(defaults):  # R has a label for every type, shown or not
        by_type = dict(zip(SUMMARY_TYPES if len(in_r) == 6 else TYPES, in_r, strict=False))
        ylabs = [by_type.get(name, default) for name, default in defaults.items()]
    return {
        name: partial(_draw_production, tracks, axis_label("B", labels), ylabel)
        if name == "SP"
        else partial(_draw_quantity, tracks, name, ylabel, window)
        for name, ylabel in subjects.own_labels(ylabs, defaults).items()
    }


def _draw_quantity(
    tracks: Sequence[Track], name: str, ylabel: str, window: tuple[float, float], ax: Axes
) -> None:
    for track in tracks:
        table = track.series(name).loc[window[0] : min(window[1], track.fit.yr[-1] - track.cut)]
        ends = table.index, table["lci"], table["uci"]
        if track.band and track.outlined:
            marks.outlined_band(ax, *ends, track.look, track.band[1])
        elif track.band:
            marks.band(ax, *ends, *track.band)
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
    dynamics = fit.model.dynamics(fit.posteriors)
    Bref, Fref = subjects.references(fit.labels)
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


def _scenario_tracks(fits: dict[str, JabbaFit], cols: Colours, intervals: bool) -> list[Track]:
    colours, alpha = palettes.colours(cols, len(fits)), min(0.12, 0.24 / len(fits))
    return [
        Track(
            name,
            fit,
            {"color": colours[i], "linestyle": style.own_dashes(i), "linewidth": 1.8},
            (colours[i], alpha) if intervals else None,
            outlined=True,
        )
        for i, (name, fit) in enumerate(fits.items())
    ]


@plot
def jbplot_trj(
    jabba: JabbaFit,
    type: checks.Choice = ("B", "F", "BBmsy", "FFmsy", "BB0"),
    ylabs: checks.Choice | None = None,
    xlim: Sequence[float] | None = None,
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
    sheet = Sheet(prefix, fit.labels.file_label(), panels, panel_file="{panel}_{label}")
    return sheet.render(output)


@plot
def jbplot_procdev(jabba: JabbaFit, **output: Unpack[Output]) -> Figure:
    """The process deviations of log biomass, with 95% intervals.

    Args:
        jabba: A fit.
    """
    fit = require_fit(jabba)
    panels = track_panels(_alone(fit), "procB", None, None)
    return Sheet("ProcDev", fit.labels.file_label(), panels).render(output)


@plot
def jbplot_summary(
    jabbas: Fits,
    type: checks.Choice = SUMMARY_TYPES,
    plotCIs: bool = True,
    ylabs: checks.Choice | None = None,
    prefix: str = "Summary",
    xlim: Sequence[float] | None = None,
    cols: Colours = None,
    *,
    save_summary: bool = False,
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
        save_summary: Write the trajectories to PREFIX_ASSESSMENT_SCENARIO.csv in ``output_dir``.
    """
    fits = named_fits(jabbas)
    intervals = checks.flag("plotCIs", plotCIs)
    if len(fits) == 1 and cols is None:
        tracks = _alone(next(iter(fits.values())), intervals)
    else:
        tracks = _scenario_tracks(fits, cols, intervals)
    key = [track.key for track in tracks] if len(tracks) > 1 else []
    label = shared_labels(fits.values()).file_label()
    sheet = Sheet(safe_name(prefix), label, track_panels(tracks, type, ylabs, xlim), key)
    figure = sheet.render(output)
    if checks.flag("save_summary", save_summary):
        tables = {name: fit.timeseries.to_series().unstack("stat") for name, fit in fits.items()}
        folder = output.get("output_dir") or "."
        path = Path(folder, f"{sheet.prefix}_{claimed(label, folder)}.csv")
        write_csv(pd.concat(tables, names=["run"]), path)
    return figure
